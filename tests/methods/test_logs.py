"""ρ within pairs and the curve of returns, against a brute force."""

import json
import math
import pickle
import re
from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skrecip import Network, ReciprocityWarning, WithinPairReciprocity, return_times
from skrecip._methods.logs import estimate_within_pairs
from skrecip._methods.logs._windows import PairedEvents
from skrecip._methods.logs._within import estimate_lags
from skrecip._reporting import ReportOptions, build_answer, build_record
from skrecip.datasets import make_log
from skrecip.io import as_events

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def estimate_naively(log, lags):
    """Return ρ, its error, and the pairs together and apart, from sets of arcs."""
    windows = {}
    for i, j, time in log.itertuples(index=False):
        if i != j:
            windows.setdefault(math.floor(time), set()).add((i, j))
    n = Counter(frozenset(arc) for arcs in windows.values() for arc in arcs)
    a, b, unweighted_a, unweighted_b = Counter(), Counter(), 0, 0
    for s, t in permutations(windows, 2):
        if abs(s - t) not in lags:
            continue
        S, T = windows[s], windows[t]
        P, Q = (
            [(i, j) for i, j in X if (j, i) not in X and not {(i, j), (j, i)} & Y]
            for X, Y in ((S, T), (T, S))
        )
        oP, gP, oQ, gQ = (Counter(arc[end] for arc in X) for X in (P, Q) for end in (0, 1))
        for i, j in S:
            pair = frozenset((i, j))
            W = n[pair] * (len(P) + len(Q)) * (oP[j] + oQ[j]) * (gP[i] + gQ[i])
            state = ((j, i) in S, (i, j) in T, (j, i) in T)
            if state == (True, False, False):
                unweighted_a += 1 / n[pair]
                a[pair] += W and oQ[j] * gQ[i] * len(P) / W
            if state == (False, False, True):
                unweighted_b += 1 / n[pair]
                b[pair] += W and oP[j] * gP[i] * len(Q) / W
    if not (+a and +b):
        return math.nan, math.nan, len(+a), len(+b)
    rho, u, U = math.log(a.total() / b.total()), [], Counter()
    for pair in n:
        u.append(a[pair] / a.total() - b[pair] / b.total())
        U.update(dict.fromkeys(pair, u[-1]))
    by_pair, by_node = (sum(x**2 for x in values) for values in (u, U.values()))
    missed = (math.log(unweighted_a / unweighted_b) - rho) / 8
    return rho, math.sqrt(max(by_pair, by_node - by_pair) + missed**2), len(+a), len(+b)


def make_random_log(seed, n_nodes, n_events, times):
    """With self-loops, repeats, and windows that are empty or nearly so."""
    rng = np.random.default_rng(seed)
    source, target = (n_nodes * rng.random((2, n_events)) ** 2).astype(int)
    return pd.DataFrame({"source": source, "target": target, "time": rng.choice(times, n_events)})


def estimate_log(log, every=1, **options):
    events = as_events(log, time="time", source=None, target=None, every=every)
    return estimate_within_pairs(events, every, **options)


def estimate_rows(log, every=1):
    events = as_events(log, time="time", source=None, target=None, every=every)
    return estimate_lags(PairedEvents.from_events(events), every, None)[:2]


def fit_with_warnings(log, every="auto"):
    with pytest.warns(ReciprocityWarning) as caught:
        fitted = WithinPairReciprocity(every).fit(log)
    return fitted, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("n_nodes", "n_events", "times", "lags"),
    [
        (12, 500, np.arange(-3, 9, 0.5), range(2, 8)),
        (9, 900, np.arange(45), range(2, 8)),
        (60, 1500, np.r_[np.arange(70), [3, 6] * 60], range(2, 8)),
        (15, 600, [0, 1, 3, 4, 9, 17, 18, 21, 10**6, 10**6 + 2], range(2, 8)),
        (15, 250, [0, 1, 40], range(1, 41)),
        (15, 200, [5, 6], [1]),
    ],
)
def test_the_estimate_and_each_lag_equal_the_brute_force(n_nodes, n_events, times, lags):
    log = make_random_log(n_events, n_nodes, n_events, times)
    estimate, by_lag = estimate_rows(log)
    actual = [(row.rho, row.variance**0.5, *row[2:4]) for row in (estimate, *by_lag)]
    ranges = lags, [1], [2, 3], range(4, 8), range(8, 15)
    np.testing.assert_allclose(actual, [estimate_naively(log, band) for band in ranges], atol=1e-10)


def test_public_logs_have_their_reference_values(data):
    for name, expected in json.loads((data / "reference-within.json").read_text()).items():
        estimate, _ = estimate_rows(data / name, 604_800)
        actual = estimate._asdict() | {"stderr": estimate.variance**0.5}
        actual["rho_without_activity"] = estimate.unweighted_rho
        assert {key: actual[key] for key in expected} == pytest.approx(expected, abs=1e-9)


@pytest.fixture(scope="module")
def friends():
    return make_log(120, rho=0.0, liking=1.5, spells=0.5, random_state=0)


def test_no_digit_depends_on_the_order_of_the_rows_or_on_n_jobs(friends):
    first, second = (
        estimate_log(friends),
        estimate_log(friends.sample(frac=1, random_state=0), n_jobs=2),
    )
    for build in (build_record, build_answer):
        assert build(first, ReportOptions()) == build(second, ReportOptions())


def test_friends_who_do_not_answer_show_no_reciprocity(friends):
    fitted = clone(WithinPairReciprocity()).fit(friends)
    low, high = fitted.confidence_interval(0.99)
    assert -0.5 < low < 0 < high < 0.5
    assert fitted.pvalue_ == pytest.approx(2 * stats.norm.sf(abs(fitted.rho_ / fitted.stderr_)))
    assert (fitted.every_, fitted.status_, fitted._result.diagnostics) == (1, "ok", ())
    assert pickle.loads(pickle.dumps(fitted)).summary() == fitted.summary()


def test_the_simulator_has_its_degree_and_its_rho():
    log = make_log(200, rho=2.0, liking=1.5, random_state=0)
    assert len(log) / (200 * 24) == pytest.approx(4, rel=0.05)
    assert estimate_log(log).inference.estimates[0] == pytest.approx(2, abs=0.2)


def test_networks_and_files_give_what_their_table_gives(friends, tmp_path):
    windows = [rows for _, rows in friends.groupby(friends["time"] // 1)]
    networks = [Network.from_edges(rows["source"], rows["target"]) for rows in windows]
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for start, path in enumerate(paths):
        friends[start::2].to_csv(path, index=False)
    expected = estimate_log(friends).inference.estimates[0]
    assert WithinPairReciprocity().fit(paths).rho_ == expected
    for log in (networks, dict(enumerate(networks))):
        fitted, messages = fit_with_warnings(log)
        assert fitted.rho_ == expected
        assert "Ties that last" in messages


def test_a_pair_that_was_ever_unobserved_is_excluded():
    waves = (np.random.default_rng(0).random((10, 12, 12)) < 0.3).astype(float)
    with_gaps, without = waves.copy(), waves.copy()
    with_gaps[3, 0, :] = with_gaps[5, 1, 2] = np.nan
    without[:, 0, :] = without[:, :, 0] = without[:, 1, 2] = without[:, 2, 1] = 0
    fitted, messages = fit_with_warnings(list(with_gaps))
    assert fitted.rho_ == pytest.approx(WithinPairReciprocity().fit(list(without)).rho_)
    assert "excluded at all times" in messages


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (pd.date_range("2000-01-01", "2019-06-01", periods=200), "year"),
        (pd.date_range("2001-01-01", "2019-06-01", periods=200), "month"),
        (pd.date_range("2024-01-01", periods=200, freq="D"), "week"),
        (pd.date_range("2024-01-01", periods=200, freq="3h").astype(str), "day"),
        (1_700_000_000_000 + 600_000 * np.arange(200), "hour"),
        (pd.date_range("2024-01-01", periods=200, freq="min"), "10min"),
        (pd.date_range("2020-03-01", periods=4, freq="365D").repeat(50), "year"),
        (np.arange(200) * 15, 100),  # not years, although the middle is 1,500
        (np.arange(200) / 200, 0.05),
    ],
)
def test_the_default_window_is_the_longest_that_gives_twenty(times, expected):
    log = make_random_log(0, 10, 200, [0]).assign(
        target=lambda rows: rows["source"] + 1, time=times
    )
    assert WithinPairReciprocity().fit(log).every_ == expected


def test_the_interval_and_the_test_allow_for_drift():
    fitted, messages = fit_with_warnings(make_log(200, liking=2, steadiness=0.93, random_state=0))
    rise = fitted.by_lag_.loc["8 to 14", "rho"] - fitted.by_lag_.loc["2 to 3", "rho"]
    low, high = fitted.confidence_interval()
    assert "drift" in messages
    assert low + high == pytest.approx(2 * fitted.rho_ - rise)
    assert low < 2 < fitted.rho_ - 3 * fitted.stderr_
    answer = build_answer(fitted._result, ReportOptions(null_values=(low,)))
    assert (answer["low"], answer["pvalue"], answer["drifts"]) == (low, pytest.approx(0.05), True)


def test_the_default_window_gives_way_to_one_that_has_enough_pairs(friends):
    # A few late events make the log so long that the usual rule would put the rest in one window.
    late = pd.DataFrame({"source": 0, "target": 1, "time": 50 * np.arange(1, 25)})
    log = pd.concat([friends, late])
    fitted = WithinPairReciprocity().fit(log)
    assert WithinPairReciprocity(50).fit(log).status_ != fitted.status_ == "ok"
    assert fitted.rho_ == WithinPairReciprocity(fitted.every_).fit(log).rho_


def test_a_pipeline_can_fit_a_log_and_name_its_columns(friends):
    log = friends.rename(columns={"time": "when"}).assign(step=1)
    pipeline = make_pipeline(WithinPairReciprocity())
    pipeline.fit(log, np.zeros(len(log)), withinpairreciprocity__time="when")
    assert pipeline[-1].rho_ == WithinPairReciprocity().fit(friends).rho_


def test_a_positional_time_is_refused_with_the_keyword(friends):
    with pytest.raises(TypeError, match="Use time='time'"):
        WithinPairReciprocity().fit(friends, "time")


def test_time_format_decides_between_day_and_month():
    log = pd.DataFrame({"from": [1, 2], "to": [2, 1], "time": ["01/02/2024", "01/03/2024"]})
    delays = [return_times(log, time_format=text)["delay"][0] for text in ("%m/%d/%Y", "%d/%m/%Y")]
    assert delays == [pd.Timedelta("1D"), pd.Timedelta("29D")]


def test_waves_and_few_pairs_are_warned_of(data):
    _, messages = fit_with_warnings(data / "logs/s50-waves.csv")
    assert "Ties that last" in messages
    assert "only 3 windows, adjacent ones" in messages
    fitted, messages = fit_with_warnings(data / "logs/grooming.csv.gz", 604_800)
    assert "(apart) in 4." in messages
    assert fitted.status_ == "few dyads"
    assert np.isnan([fitted.stderr_, fitted.pvalue_, *fitted.confidence_interval()]).all()


def test_a_short_log_cannot_show_drift(friends):
    assert "cannot be detected" in fit_with_warnings(friends[friends["time"] < 8], 1)[1]


@pytest.mark.parametrize("every", [100, 0.0001])
def test_without_an_estimate_the_advised_window_gives_one(friends, every):
    fitted, messages = fit_with_warnings(friends, every)
    assert np.isnan([fitted.rho_, fitted.stderr_, fitted.pvalue_]).all()
    advised = re.search(r"`every=(.+?)`", messages)[1]
    assert WithinPairReciprocity(advised).fit(friends).status_ == "ok"


@pytest.mark.parametrize("target", [[1, 2, 3, 0], [0, 1, 2, 3]])
def test_a_log_with_no_return_says_so(target):
    log = pd.DataFrame({"source": range(4), "target": target, "time": [1, 5, 6, 9]})
    fitted, messages = fit_with_warnings(log)
    assert fitted.status_ == "no information"
    assert "No pair has a tie in each direction" in messages
    assert "No tie was returned" in fitted.summary()
    assert return_times(log).empty


@pytest.mark.parametrize("log", [np.eye(5), [], [np.eye(5)], {"a": "a.csv", "b": "b.csv"}])
def test_what_is_no_log_is_refused(log):
    with pytest.raises(ValueError, match="A log is a table"):
        WithinPairReciprocity().fit(log)


def test_the_curve_of_returns_is_scipys():
    log = make_random_log(0, 40, 900, np.arange(300)).query("source != target")
    first, end = log.groupby(["source", "target"])["time"].min().to_dict(), log["time"].max()
    delays = [abs(t - first[j, i]) for (i, j), t in first.items() if i < j and (j, i) in first]
    censored = [end - t for (i, j), t in first.items() if (j, i) not in first]
    expected = stats.ecdf(stats.CensoredData(delays, right=censored)).cdf
    band, curve = expected.confidence_interval(method="log-log"), return_times(log)
    assert curve["delay"].tolist() == sorted(set(delays))
    for name, function in {"returned": expected, "low": band.low, "high": band.high}.items():
        np.testing.assert_allclose(curve[name], function.evaluate(curve["delay"]))
    assert curve["waiting"].tolist() == [
        sum(x >= d for x in delays + censored) for d in curve.delay
    ]
    record = build_record(estimate_log(log), ReportOptions())
    assert record["half_returned_by"] == np.quantile(delays, 0.5, method="inverted_cdf")
    assert record["n_simultaneous"] == delays.count(0)
    shown = pd.DataFrame(record["returned"])
    assert 25 < len(shown.merge(curve)) == len(shown) <= 50 < len(curve)
    assert shown["delay"].iloc[[0, -1]].tolist() == [min(delays), max(delays)]


@pytest.mark.parametrize(
    ("times", "delay"),
    [
        ([0.1, 0.2, 0.2, 0.3], 0.1),
        ([1_700_000_000_001 + k for k in (0, 7, 100, 107)], pd.Timedelta("7ms")),
        (["2024-01-01", "2024-01-03", "2024-02-28", "2024-03-01"], pd.Timedelta("2D")),
        (["9:00", "9:30", "9:45", "10:15"], pd.Timedelta("30min")),
    ],
)
def test_equal_delays_are_one_row_in_the_times_own_kind(times, delay):
    log = pd.DataFrame({"from": list("abbc"), "to": list("bacb"), "time": times})
    assert return_times(log).to_numpy().tolist() == [[delay, 1, 0, 1, 2]]
