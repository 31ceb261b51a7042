"""ReciprocityMonitor against a fit of each window, and on logs that end within a window."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrecip import Network, ReciprocityEstimator, ReciprocityMonitor, ReciprocityWarning, datasets

MONDAY = pd.Timestamp("2024-01-01")


@pytest.fixture(scope="module")
def log():
    return datasets.make_log(150, n_windows=12, mean_degree=6, random_state=0)


def get_partial_windows(log, every="week"):
    with warnings.catch_warnings(action="ignore", category=ReciprocityWarning):  # of no baseline
        results = ReciprocityMonitor(every, 3).fit(log[::12]).results_
    return np.flatnonzero(results["status"] == "partial").tolist()


def convert_to_dates(log, days_per_week=7):
    weeks, fractions = np.divmod(log["time"], 1)
    return log.assign(time=MONDAY + pd.to_timedelta(7 * weeks + days_per_week * fractions, "D"))


def test_each_window_is_tested_by_the_formula_on_separate_fits(log):
    results = ReciprocityMonitor(1, 4, 0.9).fit(log).results_
    windows = [
        Network.from_edges(rows["source"], rows["target"])
        for _, rows in log.groupby(log["time"] // 1)
    ]
    fits = [ReciprocityEstimator(variance_method="finite").fit(window) for window in windows]
    rho, variances = np.array([(fit.rho_, fit.variance_) for fit in fits]).T
    assert results["rho"].to_numpy() == pytest.approx(rho)
    assert results["stderr"].iloc[5] == pytest.approx(
        ReciprocityEstimator().fit(windows[5]).stderr_
    )
    assert results["pvalue"].iloc[:4].isna().all()
    for index in range(4, 12):
        baseline = slice(index - 4, index)
        excess = max(variances[index] - variances[baseline].mean(), 0)
        expected = stats.t(
            3, rho[baseline].mean(), np.sqrt(rho[baseline].var(ddof=1) * 1.25 + excess)
        )
        pvalue = 2 * min(expected.cdf(rho[index]), expected.sf(rho[index]))
        row = results.iloc[index]
        assert [row["low"], row["high"]] == pytest.approx(expected.interval(0.9))
        assert row["pvalue"] == pytest.approx(pvalue)
        assert row["is_alert"] == (pvalue < 0.1)


def test_the_order_of_the_rows_and_repeated_events_change_nothing(log):
    shuffled = pd.concat([log, log.iloc[::3]]).sample(frac=1, random_state=0)
    expected, actual = (ReciprocityMonitor(1).fit(table).results_ for table in (log, shuffled))
    pd.testing.assert_frame_equal(actual, expected)


def test_a_window_without_any_reply_raises_an_alert(log):
    is_reply = (log["time"] >= 11) & (log["source"] > log["target"])
    fitted = ReciprocityMonitor(1).fit(log[~is_reply])
    assert fitted.results_["status"].iloc[-1] == "boundary"
    assert fitted.is_alert_
    assert fitted.summary().startswith("11 is unusually low")


def test_a_window_too_small_to_expect_a_reply_raises_no_alert_and_enters_no_baseline(log):
    path = pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 3], "time": 9.5})
    table = pd.concat([log[log["time"] // 1 != 9], path])
    results = ReciprocityMonitor(1).fit(table).results_
    assert results.iloc[9][["status", "is_alert"]].tolist() == ["boundary", False]
    assert results["baseline"].iloc[10] == results["baseline"].iloc[9]


def test_partial_windows_raise_no_alert_and_enter_no_baseline(log):
    is_reply = (log["time"] >= 11) & (log["source"] > log["target"])
    fitted = ReciprocityMonitor().fit(
        convert_to_dates(log[log["time"].between(0.5, 11.6) & ~is_reply])
    )
    results = fitted.results_
    assert results["status"].iloc[[0, -1]].tolist() == ["partial", "partial"]
    assert not results["is_alert"].iloc[-1]
    assert results["pvalue"].notna().tolist() == [False] * 9 + [True, True, False]
    assert results["baseline"].iloc[9] == pytest.approx(results["rho"].iloc[1:9].mean())
    assert fitted.summary().startswith("2024-W11 is ")


@pytest.mark.parametrize("days_per_week", [5, 7])
@pytest.mark.parametrize("resolution", ["s", "D"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_week_is_partial_only_if_it_lacks_a_working_day(log, days_per_week, resolution, zone):
    table = convert_to_dates(log, days_per_week)
    table["time"] = table["time"].dt.floor(resolution).dt.tz_localize(zone)
    dates = table["time"].dt.normalize()
    assert get_partial_windows(table) == []
    assert get_partial_windows(table[dates < dates.max()]) == [11]
    assert get_partial_windows(table[dates > dates.min()]) == [0]


@pytest.mark.parametrize("frequency", ["MS", "ME"])
@pytest.mark.parametrize("start", ["2023-02-01", "2023-03-01", "2023-04-01"])
def test_months_with_one_date_each_are_complete(log, start, frequency):
    dates = pd.date_range(start, periods=12, freq=frequency)
    assert get_partial_windows(log.assign(time=dates[log["time"].astype(int)]), "month") == []


def test_a_list_of_networks_is_a_log_of_complete_windows(log):
    networks = [rows[["source", "target"]] for _, rows in log.groupby(log["time"] // 1)]
    expected = ReciprocityMonitor(1).fit(log).results_
    pd.testing.assert_frame_equal(ReciprocityMonitor().fit(networks).results_, expected)


@pytest.mark.parametrize("every", [3, 100])
def test_a_log_shorter_than_the_baseline_warns_and_tests_nothing(log, every):
    with pytest.warns(ReciprocityWarning, match="No window was tested"):
        fitted = ReciprocityMonitor(every).fit(log)
    assert not fitted.is_alert_
    assert "was not tested" in fitted.summary().splitlines()[0]


@pytest.mark.parametrize(
    ("name", "value"), [("baseline_size", 1), ("baseline_size", 2.5), ("confidence_level", 95)]
)
def test_an_invalid_parameter_is_refused(log, name, value):
    with pytest.raises(ValueError, match=name):
        ReciprocityMonitor(1, **{name: value}).fit(log)
