"""A term that follows homophily or a hierarchy has no effect on ρ, which is 2 throughout."""

import numpy as np
import pandas as pd
import pytest

from skrecip import ReciprocityRegression, ReciprocityWarning, analyze, as_network
from skrecip._reporting import ReportOptions, build_record
from skrecip.datasets import make_p1

SEARCH = {"find_communities": True, "random_state": 0}

pytestmark = pytest.mark.filterwarnings("ignore:.*under ten:skrecip.ReciprocityWarning")


def fit_without_and_with_communities(network, terms):
    return (
        ReciprocityRegression(**options).fit(network, vary_with=terms).results_
        for options in ({}, SEARCH)
    )


def get_net_allowance(results):
    """Return the upper allowance less the lower one."""
    return results["low"] + results["high"] - 2 * results["coef"]


@pytest.fixture(scope="module")
def half_ranked():
    """Among the odd nodes, arcs tend to run down a ranking."""
    rng, n = np.random.default_rng(0), 500
    ranks, is_ranked = rng.normal(size=n), np.arange(n) % 2
    logits = -4 + 2 * np.sign(ranks[:, None] - ranks) * np.outer(is_ranked, is_ranked)
    states = np.stack([0 * logits, logits, logits.T, logits + logits.T + 2])
    state = np.triu((states + rng.gumbel(size=states.shape)).argmax(axis=0), 1)
    network = as_network((state % 2 == 1) | (state >= 2).T)
    network.node_attributes["ranked"] = is_ranked
    return network


def test_a_term_that_only_follows_the_communities_has_no_adjusted_effect():
    A = make_p1(240, rho=2.0, mean_degree=14, groups=3, theta=3.5, random_state=1)
    community = np.arange(240) // 80
    terms = {"apart": (community[:, None] != community) * 1.0}
    with pytest.warns(ReciprocityWarning, match="Ties depend on 'apart'"):
        unadjusted, adjusted = fit_without_and_with_communities(A, terms)
    assert unadjusted["coef"].iloc[1] < -3 * unadjusted["stderr"].iloc[1]
    assert min(unadjusted["pvalue"].iloc[1], adjusted["pvalue"].iloc[1]) > 0.05
    assert abs(get_net_allowance(adjusted).iloc[1]) < get_net_allowance(unadjusted).iloc[1] / 2
    assert adjusted["low"].iloc[0] < 2 < adjusted["high"].iloc[0]


def test_residual_homophily_may_move_each_slope_further_as_the_communities_did():
    rng = np.random.default_rng(0)
    x, coin = rng.random(400), rng.integers(2, size=400)
    A = rng.random((400, 400)) < 0.3 * np.exp(-15 * np.abs(x[:, None] - x))
    network = as_network(A | (A.T & (rng.random(A.shape) < 0.2)))
    network.node_attributes[["coin", "die"]] = np.column_stack([coin, rng.integers(6, size=400)])
    terms = ["sum(die)", "sum(coin)"]
    unadjusted, adjusted = fit_without_and_with_communities(network, terms)
    allowances = get_net_allowance(adjusted)
    shares = (allowances / (adjusted["coef"] - unadjusted["coef"]))[1:]
    assert allowances["intercept"] < 0 < shares.iloc[0] == pytest.approx(shares.iloc[1])
    assert shares.iloc[0] <= 1 + 1e-9


def test_the_intervals_allow_for_a_numeric_attribute_on_which_ties_depend():
    network = as_network(make_p1(300, rho=2.0, mean_degree=12, groups=3, theta=1.5, random_state=0))
    network.node_attributes["x"] = np.arange(300)
    with pytest.warns(ReciprocityWarning, match=r"Ties depend on the attribute of 'absdiff\(x\)'"):
        actual = ReciprocityRegression().fit(network, vary_with="absdiff(x)").results_
    binned = ReciprocityRegression().fit(
        network, vary_with="absdiff(x)", adjust_for=np.arange(300) // 100
    )
    change = binned.results_["coef"] - actual["coef"]
    np.testing.assert_allclose(get_net_allowance(actual), 1.25 * change)
    np.testing.assert_allclose(get_net_allowance(binned.results_), 0, atol=1e-12)
    assert actual["coef"].iloc[1] + 3 * actual["stderr"].iloc[1] < 0 < actual["high"].iloc[1]


def test_a_level_with_a_hierarchy_does_not_differ_from_the_other(half_ranked):
    records = [
        build_record(
            ReciprocityRegression(**options).fit(half_ranked, vary_with="factor(ranked)")._result,
            ReportOptions(),
        )
        for options in ({}, SEARCH)
    ]
    unadjusted, adjusted = (record["levels"][0] for record in records)
    assert unadjusted["pvalue"] < 0.01 < 0.05 < adjusted["pvalue"]
    assert records[1]["regression"][1]["pvalue"] > 0.05
    assert all(level["low"] < 2 < level["high"] for level in adjusted["levels"])


def test_the_hierarchy_allowance_does_not_depend_on_the_order_of_the_nodes(half_ranked):
    expected, actual = (
        ReciprocityRegression(**SEARCH).fit(network, vary_with="factor(ranked)").results_
        for network in (half_ranked, half_ranked.subnetwork(half_ranked.nodes[::-1]))
    )
    assert get_net_allowance(expected).iloc[1] > 0
    np.testing.assert_allclose(actual, expected, rtol=1e-8)


def draw_matrix_term(effect):
    """Return a network, and noise plus `effect` for each arc, which acts on ties and not on ρ."""
    A = make_p1(300, rho=2.0, mean_degree=12, random_state=0).toarray() * 1.0
    noise = np.triu(np.random.default_rng(0).normal(size=A.shape), 1)
    return A, 3 + noise + noise.T + effect * (A + A.T)


@pytest.mark.parametrize("effect", [-0.6, 0.6])
def test_a_matrix_that_only_makes_ties_likelier_has_no_significant_slope(effect):
    A, matrix = draw_matrix_term(effect)
    with pytest.warns(ReciprocityWarning, match="Ties depend on 'x'"):
        intercept, slope = ReciprocityRegression().fit(A, vary_with={"x": matrix}).results_.iloc
    assert abs(slope["coef"]) > 5 * slope["stderr"]
    assert slope["low"] < 0 < slope["high"]
    assert intercept["low"] < 2 < intercept["high"]
    assert -get_net_allowance(slope) == pytest.approx(1.25 * effect, rel=0.15)


def test_a_matrix_that_ties_do_not_depend_on_has_no_allowance():
    A, matrix = draw_matrix_term(0)
    results = ReciprocityRegression().fit(A, vary_with={"x": matrix}).results_
    np.testing.assert_allclose(get_net_allowance(results), 0, atol=1e-12)


def test_a_table_of_the_tied_pairs_alone_cannot_show_the_effect_on_ties():
    A, matrix = draw_matrix_term(0.6)
    first, second = np.nonzero(np.triu(A + A.T))
    pairs = pd.DataFrame({"from": first, "to": second, "x": matrix[first, second]})
    with pytest.warns(ReciprocityWarning, match="also the untied ones"):
        analyze(A, pairs=pairs, vary_with="x")
