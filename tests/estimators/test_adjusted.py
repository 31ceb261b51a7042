import pickle
from itertools import product

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.model_selection import GridSearchCV, KFold

from skrecip import (
    SCORE,
    GroupedReciprocity,
    ReciprocityEstimator,
    ReciprocityTest,
    ReciprocityWarning,
    WholeNetwork,
    as_network,
)
from skrecip.counts import count
from skrecip.datasets import make_p1
from tests import naive
from tests.inference import naive as robust
from tests.networks import draw_matrices, make_random_matrix

ENGINES = ("sparse", "dense")
TEAMS = np.arange(300) // 100
PLANTED = make_p1(300, rho=2.0, mean_degree=15, groups=TEAMS, theta=2.5, random_state=0)

ignore_warnings = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def get_numbers(fitted):
    return fitted.rho_, fitted.stderr_


def fit(A=PLANTED, adjust_for=None, **parameters):
    return ReciprocityEstimator(**parameters).fit(A, adjust_for=adjust_for)


@pytest.mark.slow
@ignore_warnings
@settings(max_examples=20)
@given(draw_matrices(8, 11, gaps=True), st.integers(1, 3))
def test_the_estimate_and_its_variances_equal_the_brute_force(A, n_groups):
    groups = np.arange(len(A)) ** 2 // 7 % n_groups
    if expected := naive.estimate_adjusted(A, groups):
        expected["robust"] = robust.compute_variance(A, groups)
    for method, engine in product(["finite", "plugin", "robust"], ENGINES):
        fitted = fit(A, groups, variance_method=method, engine=engine)
        if expected is None:
            assert np.isnan(fitted.stderr_)
        else:
            assert (fitted.rho_, fitted.variance_) == pytest.approx(
                (expected["rho"], expected[method]), nan_ok=True
            )


@ignore_warnings
@pytest.mark.parametrize(
    ("seed", "groups"), [*((seed, np.arange(14) % 2) for seed in range(3)), (0, None)]
)
def test_fourteen_nodes_equal_the_brute_force(seed, groups):
    A = make_random_matrix(14, 0.3, seed)
    expected = naive.estimate_adjusted(A, groups)["rho"], robust.compute_variance(A, groups)
    for engine in ENGINES:
        fitted = fit(A, groups, variance_method="robust", engine=engine)
        # The variance is NaN if a node has leverage 1.
        assert (fitted.rho_, fitted.variance_) == pytest.approx(expected, nan_ok=True)


def test_the_summary_shows_the_interval_of_the_attributes():
    eager = np.arange(300) % 10 == 0
    A = PLANTED.toarray() | PLANTED.toarray().T * (eager[:, None] | eager)
    intervals = set()
    for variance_method in ("robust", "finite"):
        test = ReciprocityTest(variance_method=variance_method).fit(A, adjust_for=TEAMS)
        intervals.add(interval := "{:.3f} to {:.3f}".format(*test.confidence_interval()))
        assert f"{test.stderr_:.3f} (95% interval {interval})" in test.summary().splitlines()[0]
    assert len(intervals) == 2


def test_one_group_gives_the_unadjusted_estimate():
    assert get_numbers(fit(adjust_for=["all"] * 300)) == pytest.approx(get_numbers(fit()))


def test_planted_groups_inflate_the_unadjusted_estimate_and_not_the_adjusted_ones():
    assert fit().confidence_interval().low > 2.5
    for fitted in (fit(adjust_for=TEAMS), fit(find_communities=True, random_state=0)):
        assert abs(fitted.rho_ - 2) < 3 * fitted.stderr_ < 0.4
        assert fitted.counts_ == count(PLANTED)
        assert "adjusted for" in fitted.summary().splitlines()[0]


def test_every_form_of_labels_gives_the_same_groups():
    names = [f"p{k}" for k in range(300)]
    network = as_network(pd.DataFrame(PLANTED.toarray(), names, names))
    network.node_attributes["team"], network.node_attributes["odd"] = TEAMS, np.arange(300) % 2
    series = pd.Series(TEAMS, names)[::-1]
    for form in ("team", ["team"], list(TEAMS), series, series.to_dict(), series.to_frame()):
        assert get_numbers(fit(network, form)) == get_numbers(fit(adjust_for=TEAMS))
    for form in (["team", "odd"], network.node_attributes[::-1]):
        assert get_numbers(fit(network, form)) == pytest.approx(
            get_numbers(fit(adjust_for=2 * TEAMS + np.arange(300) % 2))
        )
    with pytest.raises(ValueError, match="no attribute 'teem'"):
        fit(network, ["odd", "teem"])


def test_nodes_without_a_label_form_one_group_and_the_summary_says_so():
    fitted = fit(adjust_for=[None if team == 1 else team for team in TEAMS])
    assert get_numbers(fitted) == pytest.approx(get_numbers(fit(adjust_for=TEAMS)))
    assert "Without a label: 100 nodes" in " ".join(fitted.summary().split())


def test_strata_show_rho_within_and_between_groups():
    strata = fit(adjust_for=np.array(["a", "b", "c"])[TEAMS]).strata_.set_index(["first", "second"])
    assert strata.index.tolist() == [tuple(pair) for pair in ("aa", "ab", "ac", "bb", "bc", "cc")]
    within = GroupedReciprocity().fit(PLANTED, groups=TEAMS).results_
    columns = ["n_arcs", "n_mutual", "q_a", "q_b", "rho", "stderr"]
    np.testing.assert_allclose(strata.iloc[[0, 3, 5]][columns], within[columns])
    alone = np.where(TEAMS[:, None] + TEAMS == 1, PLANTED.toarray(), np.nan)
    assert tuple(strata.loc["a", "b"][["rho", "stderr"]]) == pytest.approx(get_numbers(fit(alone)))
    assert strata["n_arcs"].sum() == PLANTED.nnz


def test_tiny_groups_warn_that_little_is_left():
    with pytest.warns(ReciprocityWarning, match="cost much precision"):
        assert fit(adjust_for=np.arange(300) // 3).stderr_ > 0
    with pytest.warns(ReciprocityWarning, match="too small to hold"):
        assert np.isnan(fit(adjust_for=np.arange(300)).rho_)


@pytest.mark.slow
@ignore_warnings
def test_a_hundred_thousand_groups_take_no_table_of_all_pairs():
    A = make_p1(200_000, rho=8.0, mean_degree=2, random_state=0)
    assert len(fit(A, np.arange(200_000) // 2).strata_) <= A.nnz


@ignore_warnings
def test_strata_times_nodes_may_pass_32_bits():
    # Each added group is a star of three arcs: a stratum to count, which holds no cycle.
    n_added = 2**17
    stars = sparse.kron(sparse.eye(n_added // 4), np.outer([1, 0, 0, 0], [0, 1, 1, 1]))
    A = sparse.block_diag([stars, as_network(PLANTED).adjacency], format="csr")
    groups = np.concatenate([np.arange(n_added) // 4, n_added + TEAMS])
    assert get_numbers(fit(A, groups)) == pytest.approx(get_numbers(fit(adjust_for=TEAMS)))


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_passes_the_labels_on(routing, tmp_path):
    with sklearn.config_context(enable_metadata_routing=routing):
        test = ReciprocityTest(memory=str(tmp_path))
        test = test.set_fit_request(adjust_for=True) if routing else test
        for cv, labels in (
            (WholeNetwork(), TEAMS),
            (KFold(3, shuffle=True, random_state=0), pd.Series(TEAMS)),
        ):
            search = GridSearchCV(test, {"rho0": [1, 2, 3]}, cv=cv, error_score="raise")
            assert search.fit(PLANTED, adjust_for=labels).best_params_ == {"rho0": 2}


def test_memory_tells_labels_and_seeds_apart(tmp_path):
    cases = [{"adjust_for": TEAMS}, {"adjust_for": TEAMS // 2}, {"variance_method": "plugin"}]
    cases += [{"find_communities": True, "random_state": seed} for seed in (0, 1)]
    expected = [get_numbers(fit(**case)) for case in cases]
    assert len(set(expected)) == len(cases)
    for _ in range(2):
        assert [get_numbers(fit(**case, memory=str(tmp_path))) for case in cases] == expected


@pytest.mark.slow
def test_found_communities_depend_on_the_seed_and_not_on_the_workers():
    first = fit(find_communities=True, random_state=0)
    with joblib.parallel_config(backend="loky"):
        on_processes = fit(find_communities=True, random_state=0, n_jobs=2)
    for other in (
        fit(find_communities=True, random_state=0, n_jobs=2, engine="sparse"),
        on_processes,
    ):
        assert get_numbers(other) == get_numbers(first)
        np.testing.assert_array_equal(other.communities_, first.communities_)
    assert pd.crosstab(first.communities_, TEAMS).max(axis=1).sum() > 290


@pytest.mark.parametrize("seed", range(3))
def test_without_communities_the_estimate_is_the_unadjusted_one_and_says_so(seed):
    A = make_p1(300, rho=2.0, mean_degree=15, random_state=seed)
    fitted = fit(A, find_communities=True, random_state=seed)
    assert get_numbers(fitted) == get_numbers(fit(A))
    assert "No communities were found" in fitted.summary()


def test_found_communities_combine_with_known_groups_and_unobserved_dyads():
    A = PLANTED.toarray().astype(float)
    A[np.random.default_rng(0).random(A.shape) < 0.02] = A[7] = np.nan
    halves = np.arange(300) % 2
    fitted = fit(A, halves, find_communities=True, random_state=0, variance_method="robust")
    assert abs(fitted.rho_ - 2) < 3 * fitted.stderr_ < 0.6
    assert fitted.rho_ != fit(A, find_communities=True, random_state=0).rho_


@ignore_warnings
@settings(max_examples=25)
@given(draw_matrices(gaps=True))
def test_finding_communities_copes_with_any_small_network(A):
    assert len(fit(A, find_communities=True, random_state=0).communities_) == len(A)


def test_the_exact_test_holds_the_groups_fixed():
    A, teams = PLANTED[::4, ::4], TEAMS[::4]
    test = ReciprocityTest(2.0, method="exact", n_resamples=199, random_state=0)
    assert test.fit(A).pvalue_ < 0.05 < test.fit(A, adjust_for=teams).pvalue_
    assert "adjusted for 3 groups" in test.summary()


def test_an_adjusted_fit_survives_pickling_and_leaves_nothing_behind():
    fitted = fit(adjust_for=TEAMS)
    assert pickle.loads(pickle.dumps(fitted)).summary() == fitted.summary()
    assert fitted.fit(PLANTED).summary() == fit().summary()
    assert not hasattr(fitted, "strata_")


@pytest.mark.parametrize(
    ("parameters", "A", "adjust_for", "remedy"),
    [
        ({}, PLANTED, SCORE(3), "find_communities=True"),
        ({}, PLANTED, TEAMS[1:], "one per node"),
        ({}, count(PLANTED), TEAMS, "the network itself"),
        ({"variance_method": "simplified"}, PLANTED, TEAMS, '"robust"'),
        ({"method": "lrt"}, PLANTED, TEAMS, 'method="wald"'),
        ({"method": "exact", "find_communities": True}, PLANTED, None, "no one partition"),
        (
            {"n_shards": 3, "variance_method": "simplified"},
            PLANTED,
            None,
            "without groups or shards",
        ),
        ({"n_shards": 3, "method": "exact"}, PLANTED, None, "never hold"),
        ({"n_shards": 3}, count(PLANTED), None, "the network itself"),
        ({"find_communities": 3}, PLANTED, None, "True or False"),
    ],
)
def test_what_does_not_combine_names_what_does(parameters, A, adjust_for, remedy):
    with pytest.raises(ValueError, match=remedy):
        ReciprocityTest(**parameters).fit(A, adjust_for=adjust_for)


def test_a_large_adjusted_fit_does_not_depend_on_the_threads(tmp_path):
    A, team = make_p1(12_000, rho=3.0, mean_degree=10, random_state=0), np.arange(12_000) % 3
    alone, counts = ReciprocityEstimator().fit(A, adjust_for=team), count(A)
    for n_jobs in (2, 5):
        fitted = ReciprocityEstimator(n_jobs=n_jobs).fit(A, adjust_for=team)
        assert (fitted.rho_, fitted.stderr_, fitted.counts_) == (alone.rho_, alone.stderr_, counts)
        pd.testing.assert_frame_equal(fitted.strata_, alone.strata_)
        cached = ReciprocityTest(n_jobs=n_jobs, memory=str(tmp_path)).fit(A, adjust_for=team)
        assert cached.rho_ == alone.rho_
