"""The robust errors of every comparison, against the listed cycles."""

import numpy as np
import pytest

from skrecip import (
    GroupedReciprocity,
    ReciprocityRegression,
    ReciprocityWarning,
    analyze,
    as_network,
    compare,
)
from skrecip.datasets import make_p1
from tests import naive
from tests.inference import naive as robust
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
NUMBERS = ["stderr", "pvalue", "low", "high"]


def make_uneven(n, seed, density=0.3):
    """A third of the nodes return all ties among them, so the finite error is too small."""
    A, is_eager = make_random_matrix(n, density, seed, returned=0.1), np.arange(n) % 3 == 0
    return A | (A.T & np.logical_or.outer(is_eager, is_eager) & (np.arange(n) < n / 2))


def make_waves(n, density=0.3):
    A = make_uneven(n, 0, density)
    return A, np.where(np.add.outer(np.arange(n), np.arange(n)) % 2, A, make_uneven(n, 1, density))


@pytest.mark.slow
def test_the_regression_equals_the_brute_force():
    A = make_random_matrix(15, 0.3, 0).astype(float)
    A[2, 5] = np.nan
    network, team, age = as_network(A), np.arange(15) % 2, np.arange(15) * 7 % 11
    network.node_attributes[["team", "age"]] = np.column_stack([team, age])
    terms = [team[:, None] == team, age[:, None] + age]
    theta, errors = naive.fit_regression(A, terms, team)
    distributions = map(
        robust.build_distribution,
        theta,
        errors**2,
        robust.compute_deltas(A, terms, theta, team).T,
        strict=True,
    )
    found = ReciprocityRegression().fit(network, vary_with=["same(team)", "sum(age)"]).results_
    np.testing.assert_allclose(found, list(map(robust.summarize, distributions)), rtol=1e-6)
    assert (found["stderr"] > 1.01 * errors).any()


def test_a_comparison_of_two_networks_equals_the_brute_force_wherever_it_is_made():
    A, B = make_waves(14)
    first, second = naive.estimate_adjusted(A), naive.estimate_adjusted(B)
    finite = naive.compute_finite_variance(second["u"] - first["u"], second["w"] - first["w"])
    distribution = robust.build_distribution(
        second["rho"] - first["rho"], finite, robust.compute_deltas(B) - robust.compute_deltas(A)
    )
    expected, result = robust.summarize(distribution), compare(A, B)
    found = result.difference, result.stderr, result.pvalue, *result.confidence_interval()
    assert found == pytest.approx(expected)

    assert compare(A, B, variance_method="finite").stderr == pytest.approx(finite**0.5)
    answer = analyze([A, B], changes=True, pool=True, no_check=True).answer
    assert [answer.changes[0][key] for key in NUMBERS] == pytest.approx(expected[1:])
    assert [answer.pooled["pairwise"][0][key] for key in NUMBERS[:2]] == pytest.approx(
        expected[1:3]
    )
    assert answer.pooled["heterogeneity_pvalue"] == pytest.approx(expected[2])


@pytest.mark.slow
def test_groups_their_difference_and_their_pooled_value_equal_the_brute_force():
    parts = [make_uneven(11, seed) for seed in (2, 4)]
    fits, deltas = (
        list(map(naive.estimate_adjusted, parts)),
        list(map(robust.compute_deltas, parts)),
    )
    A, labels = make_random_matrix(23), np.repeat(["a", "b", None], [11, 11, 1])
    A[:11, :11], A[11:22, 11:22] = parts
    apart = np.where(labels[:22, None] == labels[:22], A[:22, :22], np.nan)
    whole = naive.estimate_adjusted(apart, labels[:22])
    pooled = robust.build_distribution(
        whole["rho"], whole["finite"], robust.compute_deltas(apart, groups=labels[:22])
    )
    contrast = fits[0]["rho"] - fits[1]["rho"], fits[0]["finite"] + fits[1]["finite"]
    difference = robust.summarize(robust.build_distribution(*contrast, np.concatenate(deltas)))
    for result in (GroupedReciprocity().fit(A, groups=labels), GroupedReciprocity().fit(parts)):
        for row, fit, own in zip(result.results_.itertuples(), fits, deltas, strict=True):
            distribution = robust.build_distribution(fit["rho"], fit["finite"], own)
            assert (row.low, row.high) == pytest.approx(distribution.interval(0.95))
        assert result.confidence_interval() == pytest.approx(pooled.interval(0.95))
        pair = result.pairwise().loc[0, ["difference", "stderr", "pvalue"]]
        assert pair.tolist() == pytest.approx(difference[:3])
        assert result.heterogeneity_pvalue_ == pytest.approx(difference[2])


def test_a_tiny_group_does_not_hide_that_large_ones_differ():
    networks = [make_p1(200, rho=rho, mean_degree=15, random_state=rho) for rho in (1, 2)]
    result = GroupedReciprocity().fit([*networks, make_random_matrix(12)])
    assert (result.n_compared_, result.heterogeneity_pvalue_ < 1e-4) == (3, True)


def test_copies_of_a_network_agree_and_pool_to_that_network():
    A = make_uneven(40, 0)
    once, thrice = (GroupedReciprocity().fit([A] * n_copies) for n_copies in (1, 3))
    assert thrice.confidence_interval() == pytest.approx(once.confidence_interval())
    assert (thrice.heterogeneity_pvalue_, set(thrice.pairwise()["pvalue"])) == (1, {1})


def test_a_term_that_rests_on_one_node_has_no_error_and_the_others_keep_theirs():
    network = as_network(make_random_matrix(60))
    network.node_attributes["boss"] = np.arange(60) == 0
    network.node_attributes["age"] = np.arange(60) % 7
    with pytest.warns(ReciprocityWarning, match=r"sum\(boss"):
        found = ReciprocityRegression().fit(network, vary_with=["sum(boss)", "sum(age)"]).results_
    assert found["coef"].notna().all()
    assert found[NUMBERS].isna().to_numpy().tolist() == [[False] * 4, [True] * 4, [False] * 4]


def test_a_network_that_rests_on_one_node_has_no_robust_difference():
    A = np.zeros((30, 30), int)
    A[[0, 1, 2, 5, 6], [1, 2, 3, 6, 5]] = 1
    with pytest.warns(ReciprocityWarning, match="leverage 1"):
        result = compare(A, make_random_matrix(30))
    assert np.isfinite(result.difference)
    assert np.isnan([result.stderr, result.pvalue]).all()
    assert "no robust stderr" in " ".join(result.summary().split())


@pytest.mark.slow
def test_a_coin_for_each_node_is_seldom_significant_where_nodes_differ():
    rng, n = np.random.default_rng(0), 120
    propensity = rng.choice([0.05, 0.95], n)
    A = rng.random((n, n)) < 0.15
    A |= A.T & (rng.random((n, n)) < np.outer(propensity, propensity))
    network, pvalues = as_network(A & ~np.eye(n, dtype=bool)), []
    for _ in range(60):
        network.node_attributes["coin"] = rng.integers(2, size=n)
        fits = (ReciprocityRegression(variance_method=method) for method in ("finite", "robust"))
        pvalues.append(
            [one.fit(network, vary_with="sum(coin)").results_.iloc[1, 2] for one in fits]
        )
    finite, robustly = (np.array(pvalues) <= 0.05).mean(axis=0)
    assert robustly <= 0.1 < 0.2 <= finite
