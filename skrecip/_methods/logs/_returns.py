"""The delay until a pair's first arc is returned, by the estimate of Kaplan and Meier."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skrecip._inference import compute_normal_quantile
from skrecip.io import Events
from skrecip.network import FloatArray
lazy from skrecip._methods.logs._windows import PairedEvents

MAX_STORED_DELAYS = 50


@dataclass(frozen=True, eq=False)
class ReturnCurve:
    """`steps` has delay, returned, waiting, and Greenwood's error on the log-log scale."""

    steps: pd.DataFrame
    is_in_seconds: bool
    n_pairs: int
    n_returned: int
    n_simultaneous: int
    median_delay: float  # among the pairs that were returned

    def to_frame(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Return delay, returned, low, high and waiting for each step."""
        survival = 1 - self.steps["returned"].to_numpy()
        power = np.exp(compute_normal_quantile(confidence_level) * self.steps["error"].to_numpy())
        low, high = 1 - survival ** (1 / power), 1 - survival**power
        if len(survival) and not survival[-1]:  # it has no error, but the last bound still holds
            low[-1], high[-1] = low[-2] if len(survival) > 1 else 0, 1
        table = self.steps.assign(low=low, high=high)
        return table[["delay", "returned", "low", "high", "waiting"]]


def estimate_return_times(events: Events) -> ReturnCurve:
    """Return the curve with a step for every distinct delay."""
    return build_return_curve(PairedEvents.from_events(events), is_thinned=False)


def build_return_curve(log: PairedEvents, *, is_thinned: bool) -> ReturnCurve:
    """Return the curve; a thinned one has few enough steps to be stored."""
    delays, censored = _compute_delays(log)
    steps = _estimate_survival(delays, censored)
    return ReturnCurve(
        _thin_steps(steps) if is_thinned and len(steps) > MAX_STORED_DELAYS else steps,
        is_in_seconds=log.times.kind != "numbers",
        n_pairs=len(log.lows),
        n_returned=len(delays),
        n_simultaneous=int(np.count_nonzero(delays == 0)),
        median_delay=float(delays[(len(delays) - 1) // 2]) if len(delays) else math.nan,
    )


def _compute_delays(log: PairedEvents) -> tuple[FloatArray, FloatArray]:
    """Return the sorted delays of the returned pairs, and the censored ones of the others."""
    upward, downward = log.compute_first_times().T
    first, reply = np.minimum(upward, downward), np.maximum(upward, downward)
    is_returned, times = reply < np.inf, log.times.distinct
    if not len(times):
        return first, reply
    delays = np.minimum(reply, times[-1], out=reply) - first
    # Rounding errors would separate equal delays, as 0.3 − 0.2 from 0.2 − 0.1.
    largest = max(abs(times[0]), abs(times[-1]), 1e-280)
    np.round(delays, max(math.floor(-math.log10(4 * math.ulp(largest))), 0), out=delays)
    return np.sort(delays[is_returned]), np.sort(delays[~is_returned])


def _estimate_survival(delays: FloatArray, censored: FloatArray) -> pd.DataFrame:
    # SciPy's `ecdf` gives the same curve, but not the numbers at risk, which are most of the work.
    starts = np.flatnonzero(np.diff(delays, prepend=-1))
    returns, delay = np.diff(starts, append=len(delays)), delays[starts]
    at_risk = len(delays) - starts + len(censored) - np.searchsorted(censored, delay)
    survival = np.cumprod(1 - returns / at_risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.cumsum(returns / at_risk / (at_risk - returns))) / -np.log(survival)
    return pd.DataFrame(
        {"delay": delay, "returned": 1 - survival, "waiting": at_risk, "error": error}
    )


def _thin_steps(steps: pd.DataFrame) -> pd.DataFrame:
    """Return steps that are evenly spaced along the curve, over a logarithmic axis of delays."""
    delays, returned = steps["delay"].to_numpy(), steps["returned"].to_numpy()
    log_delays = np.log(np.maximum(delays, delays[1] / 2))
    arc_length = sum((x - x[0]) / (x[-1] - x[0]) for x in (log_delays, returned))
    rows = np.searchsorted(arc_length, np.linspace(0, 2, MAX_STORED_DELAYS))
    return steps.iloc[np.unique(rows)].reset_index(drop=True)
