import numpy as np
import pandas as pd
import pytest

from skrecip import ReciprocityRegression, ReciprocityWarning, as_network
from skrecip._reporting import ReportOptions, build_record
from skrecip.datasets import make_p1

PLAN = np.resize(["free", "paid", "free", "trial"], 200)
A = make_p1(200, rho=2.0, mean_degree=25, random_state=0).toarray()


def build_network(plan, matrix=A):
    network = as_network(matrix)
    network.node_attributes["plan"] = plan
    network.node_attributes["age"] = np.arange(len(plan)) % 9
    return network


def fit_levels(network, vary_with):
    """Return the estimator, and its factor's table and p-value as the JSON has them."""
    fitted = ReciprocityRegression().fit(network, vary_with=vary_with)
    (record,) = build_record(fitted._result, ReportOptions())["levels"]
    return fitted, pd.DataFrame(record["levels"]).set_index("level"), record["pvalue"]


@pytest.mark.parametrize("text", ["factor(plan)", "nodefactor(plan)"])
def test_a_factor_counts_the_nodes_of_each_level_but_the_most_common(text):
    actual = ReciprocityRegression().fit(build_network(PLAN), vary_with=[text, "sum(age)"]).results_
    counts = {f"factor(plan={x})": np.add.outer(*[(x == PLAN) * 1] * 2) for x in ("paid", "trial")}
    expected = ReciprocityRegression().fit(
        build_network(PLAN), vary_with=[counts, "sum(age)"], adjust_for="plan"
    )
    pd.testing.assert_frame_equal(actual, expected.results_, rtol=1e-6)


def test_with_a_term_for_every_stratum_a_level_has_the_rho_of_its_own_members():
    plan = np.where(PLAN == "paid", "paid", "free")
    _, levels, _ = fit_levels(build_network(plan), ["factor(plan)", "same(plan)"])
    for level, row in levels.iterrows():
        separate = ReciprocityRegression().fit(A[np.ix_(plan == level, plan == level)]).results_
        assert row.tolist() == pytest.approx(
            [np.sum(plan == level), *separate.iloc[0, [0, 1, 3, 4]]]
        )


def test_the_test_of_two_levels_is_that_of_their_one_term():
    fitted, _, pvalue = fit_levels(build_network(PLAN == "paid"), "factor(plan)")
    assert pvalue == pytest.approx(fitted.results_["pvalue"].iloc[1])


def test_a_level_that_returns_fewer_ties_is_found():
    rng, is_paid = np.random.default_rng(0), (PLAN == "paid") * 1
    is_cut = np.triu(rng.random(A.shape) > np.exp(-np.add.outer(is_paid, is_paid)))
    network = build_network(PLAN, A * ~((is_cut | is_cut.T) & (A * A.T > 0)))
    fitted, levels, _ = fit_levels(network, "factor(plan)")
    expected = pd.Series({"free": 2.0, "paid": 0.0, "trial": 2.0})
    assert expected.between(levels["low"], levels["high"]).all()
    assert "so they differ" in fitted.summary()


def test_a_level_without_cycles_is_excluded_and_the_others_are_as_without_it():
    plan, matrix = np.where(np.arange(200) < 3, "staff", PLAN), A.copy()
    matrix[:3] = 0  # so that they are in no mutual dyad
    terms = ["factor(plan)", "sum(age)"]
    with pytest.warns(ReciprocityWarning, match=r"no coefficient for 'factor\(plan=staff\)'"):
        fitted = ReciprocityRegression().fit(build_network(plan, matrix), vary_with=terms)
    others = build_network(plan, matrix).subnetwork(range(3, 200))
    expected = ReciprocityRegression().fit(others, vary_with=terms)
    pd.testing.assert_frame_equal(fitted.results_.dropna(), expected.results_, rtol=1e-6)
    assert np.isnan(fitted.predict([(0, 5), (4, 5)])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("plan", "message"),
    [(np.arange(200) % 31, "31 levels.*`groups='plan'`"), (np.ones(200), "only the level")],
)
def test_too_many_levels_or_only_one_are_refused(plan, message):
    with pytest.raises(ValueError, match=message):
        ReciprocityRegression().fit(build_network(plan), vary_with="factor(plan)")
