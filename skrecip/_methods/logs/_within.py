"""ρ within pairs: each pair is compared with itself, in windows that are some lags apart."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from skrecip._inference import BiasAllowances, Covariance, Diagnostic, InferenceResult
from skrecip._methods.logs._returns import ReturnCurve, build_return_curve
from skrecip._runtime import map_tasks
from skrecip.io import Events, Timeline
from skrecip.network import FloatArray, IndexArray
lazy from skrecip._methods.logs._windows import PairedEvents, Windows, sum_by_pair

type Every = str | float

# The estimate uses the middle two. A reply that crosses midnight would count as apart at a lag of
# 1, and over long lags friendships begin and end.
LAGS = ((1, 1), (2, 3), (4, 7), (8, 14))
MIN_WINDOWS = 4  # with fewer, all lags are used
TARGET_WINDOW_COUNT = 20
MIN_PAIRS = 10  # together and apart, for an interval
MIN_EVENT_TIMES = 20  # fewer distinct times suggest the waves of a survey
MIN_REPORTED_DRIFT = 0.3
RESIDUAL_ACTIVITY = 1 / 8  # the share of the correction for activity that simulations show missed
MAX_CANDIDATE_WINDOWS = 6
MAX_RETRIED_EVENTS = 10**6  # with more, only one candidate is tried on the whole log


class PairEstimate(NamedTuple):
    """The log ratio of "together" to "apart" over some lags, and the pairs in each sum."""

    rho: float
    variance: float
    n_together: int
    n_apart: int
    unweighted_rho: float = math.nan  # without the weights for the nodes' activity

    @property
    def status(self) -> str:
        """How far the Wald interval can be trusted."""
        if not (self.n_together and self.n_apart):
            return "boundary" if self.n_together or self.n_apart else "no information"
        return "few dyads" if min(self.n_together, self.n_apart) < MIN_PAIRS else "ok"


class Alternative(NamedTuple):
    """Another window. An adequate one gives an interval without comparing adjacent windows."""

    every: Every
    estimate: PairEstimate
    is_adequate: bool


@dataclass(frozen=True, eq=False)
class WithinPairsResult:
    """The estimate, whose lower allowance is for drift; the same by lag; and the return curve."""

    topic: ClassVar[str] = "logs"

    inference: InferenceResult
    n_together: int
    n_apart: int
    by_lag: InferenceResult
    lag_counts: IndexArray  # n_together and n_apart, a row for each of LAGS
    returns: ReturnCurve
    every: Every
    window_name: str | None  # `every` in words; None if each network of a series is a window
    n_windows: int

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """All that limits the estimate."""
        return self.inference.diagnostics

    @property
    def has_drift(self) -> bool:
        """Whether ρ is much higher at long lags, as it is if the pairs' affinities change."""
        return bool(self.inference.allowances.lower[0] > MIN_REPORTED_DRIFT)

    def tabulate_lags(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Return a row for each range of lags."""
        table = self.by_lag.to_frame(confidence_level).rename(columns={"estimate": "rho"})
        table[["n_together", "n_apart"]] = self.lag_counts
        return table[["rho", "stderr", "low", "high", "n_together", "n_apart", "status"]]


def estimate_within_pairs(
    events: Events, every: object = None, *, n_jobs: int | None = None
) -> WithinPairsResult:
    """Estimate ρ within pairs. If `every` is None or "auto", the window is selected."""
    log, is_automatic = PairedEvents.from_events(events), every is None or every == "auto"
    if is_automatic:
        every = 1 if events.are_waves else _select_window(log.times)
    every = log.times.normalize_window_size(every)
    estimate, by_lag, numbers = estimate_lags(log, every, n_jobs)
    alternative = None if events.are_waves else _find_better_window(log, estimate)
    if is_automatic and alternative and alternative.is_adequate:
        every, alternative = alternative.every, None
        estimate, by_lag, numbers = estimate_lags(log, every, n_jobs)

    diagnostics = [
        *_diagnose_pairs(estimate, len(log.two_way), len(numbers), alternative),
        *_diagnose_log(events, log.times, numbers, has_estimate=not math.isnan(estimate.rho)),
    ]
    drift = _measure_drift(by_lag[1], by_lag[3])
    if drift > MIN_REPORTED_DRIFT:
        values = {"short": by_lag[1].rho, "long": by_lag[3].rho}
        diagnostics.append(Diagnostic("logs.drift", values))
    inference = replace(
        _build_inference(pd.Index(["rho"]), [estimate]),
        allowances=BiasAllowances.from_sizes(drift, 0 * drift, 1),
        diagnostics=tuple(diagnostics),
    )
    names = [f"{first} to {last}" if last > first else str(first) for first, last in LAGS]
    return WithinPairsResult(
        inference,
        estimate.n_together,
        estimate.n_apart,
        by_lag=_build_inference(pd.Index(names, name="lag"), by_lag),
        lag_counts=np.array([(row.n_together, row.n_apart) for row in by_lag]),
        returns=build_return_curve(log, is_thinned=True),
        every=every,
        window_name=None
        if events.are_waves and every == 1
        else log.times.describe_window_size(every),
        n_windows=len(numbers),
    )


def _estimate_from_sums(sums: FloatArray, endpoints: IndexArray) -> PairEstimate:
    """Reduce the rows of `sum_by_pair`, whose pairs have these endpoints."""
    n_together, n_apart = (int(np.count_nonzero(sums[:, k])) for k in (0, 1))
    if not (n_together and n_apart):
        return PairEstimate(math.nan, math.nan, n_together, n_apart)
    q_a, q_b, unweighted_a, unweighted_b = map(_sum_exactly, sums.T)
    rho, unweighted = math.log(q_a / q_b), math.log(unweighted_a / unweighted_b)
    influence = _round_to_grid(sums[:, 0] / q_a - sums[:, 1] / q_b)
    n_nodes = int(endpoints.max()) + 1
    deltas = np.add(*(np.bincount(end, influence, n_nodes) for end in endpoints.T))
    by_pair, by_node = _sum_exactly(influence**2), _sum_exactly(deltas[deltas != 0] ** 2)
    variance = max(by_pair, by_node - by_pair) + (RESIDUAL_ACTIVITY * (unweighted - rho)) ** 2
    # If every pair has equal shares of both sums, as a single pair has, the variance is unknown.
    return PairEstimate(rho, variance if by_pair else math.nan, n_together, n_apart, unweighted)


def _round_to_grid(values: FloatArray) -> FloatArray:
    """Round the values so that every sum of them is exact, and so independent of their order."""
    bound = np.abs(values).max(initial=0) * np.count_nonzero(values)
    step = math.ldexp(1, math.frexp(bound)[1] - 52)
    return np.rint(values / step) * step


def _sum_exactly(values: FloatArray) -> float:
    return float(_round_to_grid(values).sum())


def _build_inference(names: pd.Index, rows: Sequence[PairEstimate]) -> InferenceResult:
    # With few pairs the estimate can be far too low while its variance is small, so none is given.
    variances = [row.variance if row.status == "ok" else math.nan for row in rows]
    covariance = Covariance.from_variances("robust", variances)
    return InferenceResult.build(
        names, [row.rho for row in rows], covariance, [row.status for row in rows]
    )


def _measure_drift(short: PairEstimate, long: PairEstimate) -> float:
    """Return the rise of ρ from short to long lags: 0 if within chance, NaN if not measurable."""
    rise, stderr = long.rho - short.rho, math.sqrt(np.maximum(short.variance, long.variance))
    return math.nan if math.isnan(stderr) else rise if rise > 2 * stderr else 0.0


def estimate_lags(
    log: PairedEvents, every: Every, n_jobs: int | None
) -> tuple[PairEstimate, list[PairEstimate], FloatArray]:
    """Return the estimate, one for each of LAGS, and the windows' numbers."""
    windows = Windows.from_log(log, every)
    by_lag, middle = list[PairEstimate](), np.zeros((len(windows.endpoints), 4))
    for sums in map_tasks(sum_by_pair, windows, LAGS, n_jobs=n_jobs, local=True):
        if LAGS[len(by_lag)] in LAGS[1:3]:
            middle += sums
        by_lag.append(_estimate_from_sums(sums, windows.endpoints))
        del sums  # otherwise two are held at once
    if len(windows.numbers) < MIN_WINDOWS:
        middle = _sum_used_lags(windows)
    return _estimate_from_sums(middle, windows.endpoints), by_lag, windows.numbers


def _sum_used_lags(windows: Windows) -> FloatArray:
    is_short = len(windows.numbers) < MIN_WINDOWS
    return sum_by_pair(windows, (1, math.inf) if is_short else (LAGS[1][0], LAGS[2][1]))


def _select_window(times: Timeline) -> Every:
    """Return the longest standard window that gives enough windows, or else the most."""
    target, counts = min(TARGET_WINDOW_COUNT, len(times.distinct)), {}
    for every in times.list_default_windows():
        counts[every] = times.count_windows(every, target)
        if counts[every] == target:
            break
    return max(counts, key=counts.__getitem__)


def _find_better_window(log: PairedEvents, estimate: PairEstimate) -> Alternative | None:
    """If `estimate` has too few pairs, return a standard window that has more."""
    if estimate.status == "ok" or not len(log.two_way):
        return None
    is_undefined, fallback = math.isnan(estimate.rho), None
    candidates = _list_candidate_windows(log.select_two_way(), 1 if is_undefined else MIN_PAIRS)
    for every in candidates if len(log.arcs) < MAX_RETRIED_EVENTS else candidates[:1]:
        windows = Windows.from_log(log, every)
        trial = _estimate_from_sums(_sum_used_lags(windows), windows.endpoints)
        if len(windows.numbers) >= MIN_WINDOWS and trial.status == "ok":
            return Alternative(every, trial, is_adequate=True)
        if is_undefined and not math.isnan(trial.rho):
            fallback = fallback or Alternative(every, trial, is_adequate=False)
    return fallback


def _list_candidate_windows(two_way: PairedEvents, min_pairs: int) -> list[Every]:
    """Return the standard windows with `min_pairs` together and apart, the most promising first.

    That needs only the two-way pairs. Whether their weights are positive needs the whole log.
    """
    counts = {
        every: two_way.times.count_windows(every) for every in two_way.times.list_default_windows()
    }
    # Windows that split the times alike differ only in their lags, so the longest represents them.
    by_count = {count: every for every, count in reversed(counts.items()) if count > 1}
    nearest = sorted(by_count, key=lambda count: abs(math.log(count / TARGET_WINDOW_COUNT)))
    pair_counts = {}
    for every in map(by_count.__getitem__, nearest[:MAX_CANDIDATE_WINDOWS]):
        unweighted = _sum_used_lags(Windows.from_log(two_way, every))[:, 2:]
        pair_counts[every] = np.count_nonzero(unweighted, axis=0).min()
    candidates = [every for every, count in pair_counts.items() if count >= min_pairs]
    return sorted(candidates, key=lambda every: pair_counts[every] < MIN_PAIRS)


def _diagnose_pairs(
    estimate: PairEstimate,
    n_two_way: int,
    n_windows: int,
    alternative: Alternative | None,
) -> Iterator[Diagnostic]:
    if estimate.status == "ok":
        return
    if not n_two_way:
        code = "logs.never_returned"
    elif estimate.status == "few dyads":
        code = "logs.few_pairs"
    else:
        code = "logs.one_window" if n_windows < 2 else "logs.no_estimate"
    values = {"n_together": estimate.n_together, "n_apart": estimate.n_apart}
    if alternative is None:
        yield Diagnostic(code, values)
    else:
        every, trial, _ = alternative
        values |= {"better_together": trial.n_together, "better_apart": trial.n_apart}
        yield Diagnostic(code, values, {"every": every})


def resembles_waves(events: Events) -> bool:
    """Return whether the log has as few distinct times as the waves of a survey."""
    return events.are_waves or 1 < len(events.times.distinct) < MIN_EVENT_TIMES


def _diagnose_log(
    events: Events, times: Timeline, numbers: FloatArray, *, has_estimate: bool
) -> Iterator[Diagnostic]:
    if resembles_waves(events):
        yield Diagnostic("logs.waves", {"n_times": len(times.distinct)})
    if has_estimate and len(numbers) < MIN_WINDOWS:
        yield Diagnostic("logs.few_windows", {"n_windows": len(numbers)})
    elif has_estimate and numbers[-1] - numbers[0] < LAGS[-1][0]:
        yield Diagnostic("logs.no_long_lag", {"n_windows": len(numbers), "lag": LAGS[-1][0]})
    if events.n_left_out:
        yield Diagnostic("logs.unobserved", {"n_events": events.n_left_out})
