"""The search for communities, and its bias allowances, on networks with planted structure."""

import math
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from hypothesis import given, settings

from skrecip import Network, ReciprocityEstimator, ReciprocityTest, ReciprocityWarning
from skrecip._adjustment.communities import _blend, _splits
from skrecip.counts import count
from skrecip.datasets import make_p1
from tests.adjustment.networks import (
    HIERARCHY,
    SAME_SIDE,
    SAME_TEAM,
    SIDES,
    TEAMS,
    draw_network,
    fit_adjusted,
    get_stderr,
    get_team_path,
    search_path,
)
from tests.networks import draw_matrices, make_random_matrix


def test_the_estimate_is_adjusted_for_planted_communities():
    path, unadjusted = get_team_path(), ReciprocityEstimator().fit(draw_network(2.5 * SAME_TEAM))
    table, weight = path.table, path.table.weight
    assert table.iloc[0].tolist()[:3] == pytest.approx([0, unadjusted.rho_, unadjusted.stderr_])
    assert unadjusted.rho_ > 2.7
    assert abs(path.estimate.rho - 2) < 2.5 * get_stderr(path) < 0.5
    assert (weight[0], table.chosen.idxmax()) == (0, weight.idxmax())
    blended = [weight.sum(), weight @ table.rho, weight @ table.closeness_left]
    assert blended == pytest.approx([1, path.estimate.rho, path.homophily_allowance])
    assert path.homophily_allowance < get_stderr(path) < table.closeness_left[0]
    assert (path.found, path.has_two_sides, path.diagnostics) == (True, False, ())


@pytest.mark.slow
def test_finer_resolutions_adjust_for_crossed_groups():
    one, other = np.arange(600) % 6, np.arange(600) // 100
    gain = 2.5 * (one[:, None] == one) + 2 * (other[:, None] == other)
    path = search_path(draw_network(gain, 16))
    assert path.table.set_index("resolution").rho[1] > 2.4
    assert abs(path.estimate.rho - 2) < path.homophily_allowance + 2.5 * get_stderr(path) < 0.6


@pytest.mark.parametrize("with_teams", [False, True])
def test_the_estimate_is_adjusted_for_two_sides(with_teams):
    path = search_path(draw_network(2.5 * with_teams * SAME_TEAM - 4 * SAME_SIDE))
    assert path.table.rho[0] > 2.6
    assert abs(path.estimate.rho - 2) < 2.5 * get_stderr(path) < 0.5
    assert (path.found, path.has_two_sides) == (True, True)
    assert (path.table.resolution.max() > 1) == with_teams


def test_every_resolution_is_adjusted_for_known_groups():
    A = draw_network(2.5 * SAME_TEAM + 1.5 * SAME_SIDE)
    rho = search_path(A, SIDES).table.rho
    assert rho[0] == ReciprocityEstimator().fit(A, adjust_for=SIDES).rho_
    assert (rho[1:3] < search_path(A).table.rho[1:3] - 0.15).all()


@pytest.mark.parametrize("asymmetry", [0, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_the_p1_model_has_no_communities_sides_or_hierarchy(asymmetry, seed):
    alpha = asymmetry * (2 * SIDES - 1)
    A = make_p1(300, rho=2.0, alpha=alpha, beta=-alpha, mean_degree=12, random_state=seed)
    path = search_path(A, seed=seed)
    assert path.table.chosen.tolist() == [True]
    assert path.estimate.rho == ReciprocityEstimator().fit(A).rho_
    assert (path.found, path.has_two_sides, path.diagnostics) == (False, False, ())
    assert path.hierarchy_allowance < get_stderr(path)


def test_clusters_without_a_cycle_are_a_warning_and_are_not_adjusted_for():
    with pytest.warns(ReciprocityWarning) as caught:
        fitted = fit_adjusted(np.triu(draw_network(2.5 * SAME_TEAM)))
    assert any("too few cycles to adjust" in str(item.message) for item in caught)
    assert len(fitted.ladder_) == 1
    assert "were found" not in fitted.summary()


def test_cliques_that_are_too_small_to_adjust_for_give_an_interval_that_covers():
    clique = np.arange(400) // 5
    A = draw_network(5.5 * (clique[:, None] == clique), degree=9)
    with pytest.warns(ReciprocityWarning, match="Homophily .* could account for"):
        test = ReciprocityTest(2, "greater", find_communities=True, random_state=0).fit(A)
    low, high = test.confidence_interval()
    assert low < 2 < test.rho_ - 3 * test.stderr_
    assert test.rho_ - test.closeness_left_ - low == pytest.approx(
        high - test.hierarchy_allowance_ - test.rho_
    )
    assert test.statistic_ == pytest.approx((test.rho_ - test.closeness_left_ - 2) / test.stderr_)
    assert test.still_falling_


@pytest.mark.parametrize("with_teams", [False, True])
def test_a_hierarchy_raises_the_upper_end_until_it_covers(with_teams):
    team = np.arange(300) % 3
    A = draw_network(2.5 * HIERARCHY + 2.5 * with_teams * (team[:, None] == team), degree=20)
    with pytest.warns(ReciprocityWarning) as caught:
        fitted = fit_adjusted(A)
    assert any("tiers" in str(item.message) for item in caught)
    high = fitted.confidence_interval().high
    assert high - fitted.hierarchy_allowance_ < 2 < high


@pytest.mark.parametrize("tier_count", [2, 4])
def test_few_tiers_keep_an_allowance_for_the_hierarchy_inside_them(tier_count):
    A = draw_network(2.5 * HIERARCHY, degree=20)
    path = search_path(A, np.arange(300) * tier_count // 300)
    high = path.estimate.rho + 2 * get_stderr(path)
    assert high < 2 < high + path.hierarchy_allowance


def test_groups_without_a_mutual_dyad_inside_need_no_allowance_for_their_ranking():
    gain = np.where(SAME_SIDE, -np.inf, 1.5 * np.subtract.outer(SIDES, SIDES))
    assert search_path(draw_network(gain, degree=20), SIDES).hierarchy_allowance < 0.1


def test_known_ranks_in_tiers_remove_the_bias_and_most_of_the_allowance():
    A = draw_network(1.5 * HIERARCHY, degree=20)
    fitted = fit_adjusted(A, np.arange(300) * 16 // 300)
    assert abs(fitted.rho_ - 2) < 2.5 * fitted.stderr_ < 0.7
    assert fitted.hierarchy_allowance_ < search_path(A).hierarchy_allowance / 5


def test_row_order_id_types_isolates_and_leaves_do_not_change_the_answer():
    rng, (tails, heads) = np.random.default_rng(0), np.nonzero(draw_network(2.5 * SAME_TEAM))
    order, hub, leaves = rng.permutation(len(tails)), np.full(5000, 7), np.arange(1000, 6000)
    networks = [
        Network.from_edges(tails[order].astype(str), heads[order].astype(str)),
        Network.from_edges(tails * 1.0, heads * 1.0, nodes=rng.permutation(9000)),
        Network.from_edges(np.r_[leaves, hub[::2], tails], np.r_[hub, leaves[::2], heads]),
    ]
    path = get_team_path()
    expected = [path.estimate.rho, get_stderr(path), path.homophily_allowance]
    for fitted in map(fit_adjusted, networks):
        actual = [fitted.rho_, fitted.stderr_, fitted.closeness_left_]
        assert actual == pytest.approx(expected, abs=1e-12)
    assert fitted.ladder_.rho[0] > path.table.rho[0] + 0.5  # the leaves do count at resolution 0


def test_row_order_does_not_change_the_hierarchy_allowance():
    arcs = np.argwhere(draw_network(1.5 * HIERARCHY))
    shuffled = np.random.default_rng(0).permutation(arcs).astype(str)
    first, second = (search_path(Network.from_edges(*rows.T)) for rows in (arcs, shuffled))
    assert first.hierarchy_allowance == second.hierarchy_allowance > 0.3


@pytest.mark.parametrize("make_label", [lambda k: (k, "a"), lambda k: f"é{k}", lambda k: k + 0.5])
def test_any_type_of_label_has_a_hash(make_label):
    ends = [[make_label(k) for k in end] for end in np.nonzero(make_random_matrix(25))]
    first, second = (
        search_path(Network.from_edges(*(x[::step] for x in ends))) for step in (1, -1)
    )
    assert first.table.iloc[0].tolist() == pytest.approx(second.table.iloc[0].tolist())


@pytest.mark.slow
@pytest.mark.parametrize(("max_class_ties", "max_error"), [(10**9, 0.1), (1, 0.2)])
def test_a_very_large_network_is_counted_on_one_class_or_one_fold(
    monkeypatch, max_class_ties, max_error
):
    limits = {"MAX_REPEATED_TIES": 1, "MAX_CLUSTERED_TIES": 1, "SWAPPED_TIES": 200}
    for name, ties in (limits | {"MAX_CLASS_TIES": max_class_ties}).items():
        monkeypatch.setattr(_splits, name, ties)
    planted = {"rho": 2, "mean_degree": 20, "groups": 8, "theta": 3}
    paths = [search_path(make_p1(2000, **planted, random_state=k), seed=k) for k in range(20)]
    assert all(path.repeat_count == 1 and path.table.rho[0] > 3 for path in paths)
    rho, stderr = np.mean([(path.estimate.rho, get_stderr(path)) for path in paths], axis=0)
    assert abs(rho - 2) < 2.5 * stderr / math.sqrt(len(paths)) < max_error


@pytest.mark.parametrize(
    ("backend", "engine"),
    [
        ("threading", "sparse"),
        ("threading", "dense"),
        pytest.param("loky", "auto", marks=pytest.mark.slow),
    ],
)
def test_the_path_has_the_same_bits_with_any_engine_and_workers(backend, engine):
    with joblib.parallel_config(backend=backend):
        path = search_path(draw_network(2.5 * SAME_TEAM), engine=engine, n_jobs=2)
    pd.testing.assert_frame_equal(path.table, get_team_path().table, check_exact=True)
    assert pickle.loads(pickle.dumps(path)).estimate == get_team_path().estimate


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_path():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, **options), joblib.parallel_config(backend="dask"):
        path = search_path(draw_network(2.5 * SAME_TEAM), n_jobs=-1)
    pd.testing.assert_frame_equal(path.table, get_team_path().table, check_exact=True)


def test_repeats_are_added_while_the_seed_matters_and_keep_the_resolutions(monkeypatch):
    initial = get_team_path()
    monkeypatch.setattr(_blend, "TARGET_SEED_SPREAD", 0)
    monkeypatch.setattr(_blend, "MAX_SEED_SPREAD", 0)
    path = search_path(draw_network(2.5 * SAME_TEAM))
    assert (initial.repeat_count, path.repeat_count) == (12, 48)
    assert path.table.resolution.equals(initial.table.resolution)
    (diagnostic,) = path.diagnostics
    assert 0 < diagnostic.values["spread"] < get_stderr(path)
    monkeypatch.setattr(_splits, "MAX_INITIAL_REPEATS", 48)
    at_once = search_path(draw_network(2.5 * SAME_TEAM)).table
    assert path.table.rho[:3].tolist() == pytest.approx(at_once.rho[:3].tolist(), abs=1e-12)


def test_one_progress_bar_is_shown_and_finished(capsys):
    search_path(draw_network(3 * SAME_TEAM[::3, ::3]), verbose=True)
    (line,) = capsys.readouterr().err.splitlines()
    assert "100%" in line


@settings(max_examples=20)
@given(draw_matrices(gaps=True))
def test_a_tiny_network_gets_its_unadjusted_counts(A):
    assert search_path(A).estimate.q_a == count(A).q_a


def test_the_communities_are_numbered_from_the_largest():
    A = draw_network(3 * SAME_TEAM)[:250, :250]
    A[0] = A[:, 0] = False
    labels = fit_adjusted(A).communities_
    assert labels[0] == -1
    assert np.mean(labels[200:] == 2) > 0.9
    assert pd.crosstab(labels, TEAMS[:250]).max(axis=1).sum() > 240
