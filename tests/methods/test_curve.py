"""ρ among the arcs of at least each weight."""

import json

import numpy as np
import pytest

from skrecip import (
    Network,
    ReciprocityEstimator,
    ReciprocityWarning,
    analyze,
    as_network,
    read_network,
    reciprocity_curve,
)
from skrecip._adjustment import Adjustment
from skrecip._methods.weights import analyze_weights
from skrecip._reporting import ReportOptions, build_section
from skrecip.datasets import make_p1, make_weighted

AMOUNTS = make_weighted(60, groups=2, random_state=0).toarray()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("groups", [None, np.arange(60) // 30])
@pytest.mark.parametrize("variance_method", ["finite", "robust"])
def test_each_row_is_the_fit_of_the_arcs_that_are_strong_enough(groups, variance_method):
    W = AMOUNTS.copy()
    W[0, 1] = W[7] = np.nan
    thresholds = [8, W[2, 3], 2]
    curve = reciprocity_curve(W, thresholds, groups, variance_method=variance_method)
    assert curve["threshold"].tolist() == thresholds
    for row in curve.itertuples():
        A = np.where(np.isnan(W), np.nan, row.threshold <= W)
        fitted = ReciprocityEstimator(variance_method=variance_method).fit(A, adjust_for=groups)
        assert (row.rho, row.stderr) == pytest.approx((fitted.rho_, fitted.stderr_))
        assert (row.low, row.high) == pytest.approx(fitted.confidence_interval())
        assert (row.n_arcs, row.n_mutual) == (fitted.counts_.n_arcs, fitted.counts_.n_mutual)


@pytest.mark.filterwarnings("ignore:One of the two cycle counts")
def test_the_default_thresholds_keep_ever_fewer_arcs():
    shares = reciprocity_curve(AMOUNTS)["n_arcs"] / (60 * 59)
    assert shares.tolist() == pytest.approx([1, 0.75, 0.5, 0.25, 0.1, 0.05])
    ratings = make_weighted(60, kind="ratings", random_state=0)
    assert reciprocity_curve(ratings)["threshold"].tolist() == [1, 2, 3, 4, 5]
    counts = make_weighted(60, kind="counts", mean=0.5, random_state=0)
    curve = reciprocity_curve(counts)
    assert curve["threshold"].tolist()[:3] == [1, 2, 3]
    assert curve["n_arcs"].is_unique


def test_thresholds_are_on_the_sums_of_repeated_arcs():
    i, j = np.nonzero(AMOUNTS)
    halves = Network.from_edges([*i, *i], [*j, *j], weights=np.tile(AMOUNTS[i, j] / 2, 2))
    assert reciprocity_curve(halves, [5]).equals(reciprocity_curve(AMOUNTS, 5))


@pytest.mark.filterwarnings("ignore:The network has weights")
def test_a_clipped_row_is_warned_of_once_and_not_printed_as_an_estimate():
    symmetric = AMOUNTS + AMOUNTS.T
    symmetric[0, 1:9] = 0
    with pytest.warns(ReciprocityWarning, match=r"thresholds \[5.0, 9.0\].*clipped") as caught:
        curve = reciprocity_curve(symmetric, [5, 9, 1e9])
    assert len(caught) == 1
    assert curve["status"].tolist() == ["boundary", "boundary", "no information"]
    result = analyze_weights(as_network(symmetric), Adjustment())
    rows = [
        row for row in build_section(result, ReportOptions()).tables[0].rows if "boundary" in row
    ]
    assert rows
    assert all(row.count("n/a") == 4 for row in rows)


def test_a_network_without_weights_gives_one_row_and_a_warning():
    with pytest.warns(ReciprocityWarning, match="no weights"):
        assert reciprocity_curve(AMOUNTS > 5)["threshold"].tolist() == [1]


@pytest.mark.parametrize("thresholds", [[], [np.nan], ["3"], [[1, 2]]])
def test_thresholds_that_are_no_numbers_are_refused(thresholds):
    with pytest.raises(ValueError, match="thresholds must be"):
        reciprocity_curve(AMOUNTS, thresholds)


@pytest.mark.filterwarnings("ignore:The network has weights")
def test_the_residence_hall_gives_the_reference_curve(data):
    expected = json.loads((data / "reference-weighted.json").read_text())["curve"].values()
    network = read_network(data / "weighted/residence-hall-ratings.csv")
    curve = reciprocity_curve(network, [1, 3, 4], variance_method="finite")
    assert curve["rho"].tolist() == pytest.approx([row["rho"] for row in expected], abs=1e-6)
    assert curve["stderr"].tolist() == pytest.approx([row["stderr"] for row in expected], abs=1e-6)


def test_the_default_error_is_the_robust_one():
    robust = reciprocity_curve(AMOUNTS, [5], variance_method="robust")
    assert reciprocity_curve(AMOUNTS, [5]).equals(robust)
    assert np.isfinite(robust["df"]).all()


@pytest.fixture(scope="module")
def weights_in_teams():
    A = make_p1(300, rho=2.0, mean_degree=20, groups=3, theta=2.5, random_state=0).toarray()
    return A * np.random.default_rng(0).choice([1, 2], A.shape, p=[0.1, 0.9])


@pytest.mark.filterwarnings("ignore:Unlike the answer, r is not adjusted")
@pytest.mark.filterwarnings("ignore:The weights take only 2 values")
def test_each_row_of_an_analysis_is_the_answer_for_its_arcs_alone(weights_in_teams):
    record = analyze(weights_in_teams, weighted=True).to_dict()
    assert [row["threshold"] for row in record["weighted"]["curve"]] == [1, 2]
    for row in record["weighted"]["curve"]:
        expected = analyze(weights_in_teams >= row["threshold"]).to_dict()["answer"]
        for key in ("rho", "stderr", "low", "high", "closeness_left", "hierarchy_allowance"):
            assert row[key] == pytest.approx(expected[key])
    first = record["weighted"]["curve"][0]
    assert first["low"] < 2 < first["high"] < record["unadjusted"]["low"]


def test_the_function_searches_for_communities_only_on_request(weights_in_teams):
    plain = reciprocity_curve(weights_in_teams, [2])
    searched = reciprocity_curve(weights_in_teams, [2], find_communities=True, random_state=0)
    assert searched["rho"][0] == pytest.approx(analyze(weights_in_teams >= 2).answer.rho)
    assert searched["high"][0] < plain["low"][0]
    assert "closeness_left" not in plain
