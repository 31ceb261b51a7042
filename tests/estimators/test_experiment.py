"""ReciprocityExperiment against a literal twin, and on treatments whose effect is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.base import clone

from skrecip import ReciprocityExperiment, ReciprocityWarning, datasets, read_network
from skrecip._methods.experiment import compare_arms, count_weighted_cycles
from skrecip.network import get_arcs
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def make_naive_statistic(A, arms, arm=1, units=None):
    """Return z(τ), from dense sums over the cycles of each dyad."""
    one_way, null = A * (1 - A.T), (1 - A) * (1 - A.T) - np.eye(len(A))
    a = A * A.T * np.einsum("jk,kl,li->ij", null, one_way + one_way.T, null, optimize=True)
    b = one_way * np.einsum("li,jk,kl->ij", one_way, one_way, null, optimize=True)
    degrees = np.maximum(A.sum(axis=0) + A.sum(axis=1), 1)
    weights = 1 / np.sqrt(np.outer(degrees, degrees))
    a, b = weights * a, weights * (b + b.T)
    x = (arms == arm).astype(float)
    units = np.arange(len(A)) if units is None else units
    members = np.array([units == unit for unit in np.unique(units[np.isin(arms, [0, arm])])])
    unit_x = members @ x / members.sum(axis=1)
    share = unit_x.mean()

    def compute_statistic(effect):
        unit_a = members @ a.sum(axis=1)
        unit_b = members @ (b * np.exp(effect * np.add.outer(x, x) / 2)).sum(axis=1)
        residuals = unit_a / unit_a.sum() - unit_b / unit_b.sum()
        variance = max(
            (unit_x - share) ** 2 @ residuals**2, share * (1 - share) * sum(residuals**2)
        )
        return (unit_x - share) @ residuals / np.sqrt(variance)

    return compute_statistic


def thin_mutual_dyads(A, node_effects, seed):
    """Keep each mutual dyad with probability e^(the mean of its nodes' effects)."""
    A = A.toarray().astype(bool)
    chances = np.exp(np.add.outer(node_effects, node_effects) / 2)
    is_dropped = np.triu(np.random.default_rng(seed).random(A.shape) > chances) & A & A.T
    return A & ~(is_dropped | is_dropped.T)


@pytest.fixture(scope="module")
def network():
    return datasets.make_p1(200, rho=2.0, mean_degree=15, random_state=0)


@pytest.mark.parametrize("engine", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("arms", "units"),
    [
        (np.arange(40) % 2, None),
        ((np.arange(40) < 11).astype(int), None),
        (np.arange(40) % 3, None),
        (np.arange(40) // 2 % 2, np.arange(40) // 2),
    ],
)
def test_the_estimate_test_and_interval_equal_the_literal_ones(arms, units, engine):
    A = make_random_matrix(40, 0.15, seed=1)
    compute_statistic = make_naive_statistic(A, arms, units=units)
    fitted = ReciprocityExperiment(engine=engine).fit(A, treatment=arms, unit=units)
    assert fitted.results_.loc[1, "statistic"] == pytest.approx(compute_statistic(0), abs=1e-9)
    assert fitted.effect_ == pytest.approx(optimize.brentq(compute_statistic, -30, 30), abs=1e-8)
    ends = [compute_statistic(end) for end in fitted.confidence_interval(0.5)]
    assert ends == pytest.approx(stats.norm.ppf([0.75, 0.25]), abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_the_interval_spans_exactly_the_effects_that_are_not_rejected(seed):
    A, arms = make_random_matrix(14, 0.2, seed, returned=0.15), np.arange(14) % 2
    fitted = ReciprocityExperiment().fit(A, treatment=arms)
    grid = np.linspace(-40, 40, 321)
    statistics = np.array(list(map(make_naive_statistic(A, arms), grid)))
    accepted = grid[np.abs(statistics) < stats.norm.ppf(0.95)]
    ends = np.clip(fitted.confidence_interval(0.9), -40, 40)
    assert ends == pytest.approx([accepted.min(), accepted.max()], abs=0.25)


def test_an_effect_is_recovered_whatever_a_third_arm_does():
    arms = np.arange(1500) % 3
    A = datasets.make_p1(1500, rho=4.0, mean_degree=80, random_state=0)
    A = thin_mutual_dyads(A, np.array([0, -1.0, -4.0])[arms], seed=0)
    results = ReciprocityExperiment().fit(A, treatment=arms).results_.iloc[1:]
    assert (np.abs(results["effect"] - [-1, -4]) < 3 * results["stderr"]).all()
    assert results["stderr"].max() < 0.15


def test_a_placebo_for_a_small_arm_is_rarely_significant_on_a_real_network(data):
    arcs = get_arcs(read_network(data / "CollegeMsg.txt.gz"))
    counts, nodes = count_weighted_cycles(arcs, "auto", None), np.arange(arcs.n_nodes)
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(200):
        arms = rng.permutation(nodes < 40).astype(int)
        pvalues.append(
            compare_arms(counts, pd.RangeIndex(2), arms, nodes, arms).get_row()["pvalue"]
        )
    assert np.mean(np.less(pvalues, 0.05)) <= 0.05


def test_several_arms_get_holms_correction(network):
    fitted = ReciprocityExperiment().fit(network, treatment=["b", "control", "a", "control"] * 50)
    results = fitted.results_
    assert results.index.tolist() == ["control", "a", "b"]
    smaller, larger = sorted(results["pvalue_uncorrected"].iloc[1:])
    expected = np.minimum([2 * smaller, max(2 * smaller, larger)], 1)
    assert sorted(results["pvalue"].iloc[1:]) == pytest.approx(expected)
    assert (fitted.effect_, fitted.pvalue_) == tuple(results.loc["a", ["effect", "pvalue"]])


def test_each_arm_has_its_activity_and_follow_back_rate(network):
    A, is_treated = network.toarray().astype(bool), np.arange(200) < 60
    row = ReciprocityExperiment().fit(A, treatment=is_treated).results_.iloc[1]
    assert row["n_nodes"] == 60
    assert row["activity"] == pytest.approx(A[is_treated].sum() / 60)
    expected = (A & A.T)[is_treated].sum() / A[:, is_treated].sum()
    assert row["follow_back_rate"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("labels", "control"),
    [
        ([False, True], None),
        ([0.0, 1.0], None),
        (["Control", "B"], None),
        (["0", "1"], None),
        (["old", "new"], "old"),
        ([2, 1], "2"),
        ([2.0, 1.0], "2"),
        ([1, 0], 1),
    ],
)
def test_the_control_is_found_in_any_spelling(network, labels, control):
    expected = ReciprocityExperiment().fit(network, treatment=[0, 1] * 100).effect_
    fitted = clone(ReciprocityExperiment(control)).fit(network, treatment=labels * 100)
    assert fitted.effect_ == pytest.approx(expected)


def test_a_node_without_an_arm_counts_as_one_in_a_third_arm(network):
    arms = pd.Series(np.arange(200) % 3)
    expected = ReciprocityExperiment().fit(network, treatment=arms).effect_
    fitted = ReciprocityExperiment().fit(network, treatment=arms.where(arms < 2))
    assert fitted.effect_ == pytest.approx(expected)
    assert "Without an arm: 66 nodes" in fitted.summary()


def test_arms_are_matched_to_a_table_by_label(network):
    source, target = network.nonzero()
    table = pd.DataFrame({"source": source + 500, "target": target + 500}).iloc[::-1]
    arms = pd.Series(np.arange(200) % 2, np.arange(200) + 500)
    expected = ReciprocityExperiment().fit(network, treatment=arms.to_numpy()).effect_
    assert ReciprocityExperiment().fit(table, treatment=arms).effect_ == pytest.approx(expected)
    with pytest.raises(ValueError, match="treatment"):
        ReciprocityExperiment().fit(table, treatment=arms.to_numpy())


def test_an_arm_that_returns_nothing_has_a_pvalue_but_no_estimate(network):
    arms = np.arange(200) % 2
    with pytest.warns(ReciprocityWarning, match="no finite estimate"):
        fitted = ReciprocityExperiment().fit(
            thin_mutual_dyads(network, -1000.0 * arms, seed=0), treatment=arms
        )
    assert np.isnan(fitted.effect_)
    assert (fitted.status_, fitted.pvalue_ < 1e-6) == ("no root", True)
    low, high = fitted.confidence_interval()
    assert low == -np.inf
    assert high < -2


def test_three_clusters_give_an_unbounded_interval(network):
    units = np.arange(200) % 3
    with pytest.warns(ReciprocityWarning, match="unbounded"):
        fitted = ReciprocityExperiment().fit(network, treatment=units > 0, unit=units)
    assert (fitted.status_, fitted.confidence_interval()) == ("unbounded", (-np.inf, np.inf))
    assert np.isfinite([fitted.effect_, fitted.pvalue_]).all()


@pytest.mark.parametrize("A", [np.zeros((6, 6)), 1 - np.eye(6), np.eye(6, k=1)])
def test_a_network_without_both_kinds_of_cycle_has_no_information(A):
    fitted = ReciprocityExperiment().fit(A, treatment=[0, 1] * 3)
    assert fitted.status_ == "no information"
    assert np.isnan([fitted.effect_, fitted.pvalue_, *fitted.confidence_interval()]).all()


@pytest.mark.parametrize(
    ("control", "arguments", "message"),
    [
        (None, {"treatment": ["a", "b"] * 100}, "not evident: the arms are 'a', 'b'"),
        (None, {"treatment": ["0", "control"] * 100}, "not evident"),
        ("c", {"treatment": ["a", "b"] * 100}, "'c' does not identify an arm"),
        (None, {"treatment": [0] * 200}, "has 1 arm"),
        (None, {"treatment": np.arange(200)}, "has 200 arms"),
        (None, {"treatment": None}, "is None"),
        (None, {"treatment": "arm"}, "no attribute 'arm'"),
        (None, {"treatment": [0, 1] * 100, "unit": np.arange(200) // 2}, "several arms"),
        (None, {"treatment": [0, 1] * 100, "unit": [None, 1] * 100}, "has no label for '0'"),
    ],
)
def test_an_invalid_design_is_refused(network, control, arguments, message):
    with pytest.raises(ValueError, match=message):
        ReciprocityExperiment(control).fit(network, **arguments)
