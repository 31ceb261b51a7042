"""Whether ρ in each window of a log is unusual, given the windows before it.

Let m and s² be the mean and variance of ρ̂ over the last k complete windows that have enough dyads,
v̄ the mean of their "finite" variances, and v that of the new window. Then

    t = (ρ̂ − m) / √(s²·(1 + 1/k) + max(v − v̄, 0)),    on k − 1 degrees of freedom.

All windows are counted in one pass, as the components of one graph, so that the time depends on
the number of events and not on the number of windows.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skrecip._inference import (
    ESTIMATED_STATUSES,
    Covariance,
    Diagnostic,
    InferenceResult,
    classify_status,
    compute_influence,
    estimate_parts,
    is_one_way,
)
from skrecip._runtime import check_integer, check_probability, format_count, require_memory
from skrecip.counts import MUTUAL, list_dyads
from skrecip.network import FloatArray, IndexArray, build_arcs, encode_pairs
lazy from skrecip.io import Events, Timeline

BYTES_PER_EVENT = 300
MIN_BASELINE_DYADS = 10  # mutual ones, and one-way ones; with 50, small logs would have no baseline
# The first or last window is partial if, in the part of it that lies outside the log, most of its
# neighbours have more than this share, and more than this number, of their events.
MAX_UNCOVERED_SHARE = 0.01
MAX_UNCOVERED_EVENTS = 3
NEIGHBOUR_COUNT = 8
MIN_ACTIVE_NEIGHBOUR_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class MonitorResult:
    """`inference` is each window's ρ̂, and `prediction` what its baseline predicts for that."""

    topic: ClassVar[str] = "monitor"
    inference: InferenceResult
    prediction: InferenceResult
    tested_values: FloatArray  # ρ̂; on the boundary, the estimate with one more dyad or cycle
    sizes: pd.DataFrame  # n_arcs and n_mutual
    window_length: str
    baseline_size: int
    confidence_level: float
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def latest_index(self) -> int:
        """The index of the last complete window; of the last window, if none is complete."""
        is_complete = np.array(self.inference.statuses) != "partial"
        return len(is_complete) - 1 - int(is_complete[::-1].argmax())

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each window. ``low`` and ``high`` are the expected band."""
        low, high = self.prediction.confidence_interval(self.confidence_level)
        statistics, pvalues = self.prediction.test_hypothesis(self.tested_values)  # type: ignore[arg-type]
        columns = {
            "rho": self.inference.estimates,
            "stderr": self.inference.stderrs,
            "baseline": self.prediction.estimates,
            "low": low,
            "high": high,
            "statistic": 0 - statistics,
            "pvalue": pvalues,
            "is_alert": pvalues < 1 - self.confidence_level,
            "status": list(self.inference.statuses),
        }
        return self.sizes.assign(**columns)


def monitor_windows(
    events: Events,
    every: Any,
    *,
    baseline_size: int = 8,
    confidence_level: float = 0.95,
    engine: str = "auto",
    n_jobs: int | None = None,
) -> MonitorResult:
    """Test each window that has an event against the `baseline_size` usable windows before it."""
    check_integer("baseline_size", baseline_size, 2)
    check_probability("confidence_level", confidence_level)
    if not (event_count := len(events.tails)):
        raise ValueError("The log has no event between two different nodes that has a time.")
    subject = f"a log of {format_count(event_count, 'event')}"
    require_memory(BYTES_PER_EVENT * event_count, subject, "Keep only its recent windows.")
    every = 1 if events.are_waves else every
    event_windows, labels = events.times.assign_labelled_windows(every)
    table = _estimate_windows(events, event_windows, engine, n_jobs)
    table.index = pd.Index(labels, name="window")
    table.loc[_find_partial_windows(events.times, every), "status"] = "partial"

    rho, statuses = table["rho"].to_numpy(), table["status"].tolist()
    covariance = Covariance.from_variances("robust", table["robust"], table["df"].to_numpy())
    baselines = _compute_baselines(table, baseline_size)
    prediction, tested_values = _predict_windows(table, baselines, baseline_size)
    diagnostics = []
    if np.isnan(prediction.estimates).all():
        values = {
            "n_usable": int(_is_usable(table).sum()),
            "n_windows": len(table),
            "size": baseline_size,
            "n_dyads": MIN_BASELINE_DYADS,
        }
        advice = {"every": ...} if not events.are_waves else {}
        diagnostics.append(Diagnostic("monitor.no_baseline", values, advice))
    if events.n_left_out:
        diagnostics.append(Diagnostic("monitor.unobserved", {"n": events.n_left_out}))
    return MonitorResult(
        InferenceResult.build(table.index, rho, covariance, statuses),
        prediction,
        tested_values,
        table[["n_arcs", "n_mutual"]],
        events.times.describe_window_size(every),
        baseline_size,
        confidence_level,
        tuple(diagnostics),
    )


def _estimate_windows(
    events: Events, event_windows: IndexArray, engine: str, n_jobs: int | None
) -> pd.DataFrame:
    """Return each window's ρ̂, variances and counts. A node has a copy in each of its windows."""
    n_nodes = len(events.nodes)
    keys = encode_pairs(event_windows, np.stack([events.tails, events.heads]), n_nodes)
    copies, copy_keys = pd.factorize(keys.ravel(), sort=True)
    copy_windows = copy_keys // n_nodes
    (dyads,) = list_dyads(build_arcs(len(copy_keys), *copies.reshape(2, -1)))
    node_counts = np.bincount(copy_windows)
    influence = compute_influence(dyads, copy_windows, engine, n_jobs)
    parts = estimate_parts(dyads, influence, copy_windows, node_counts)

    n_mutual, n_one_way = (
        np.bincount(parts.dyad_parts[mask], minlength=len(node_counts))
        for mask in (dyads.kind == MUTUAL, is_one_way(dyads))
    )
    n_arcs = n_one_way + 2 * n_mutual
    robust = parts.compute_covariance("robust")
    min_counts = np.minimum(n_mutual, n_one_way)
    columns = {
        "rho": parts.rho,
        "finite": parts.compute_covariance("finite").variances,
        "robust": robust.variances,
        "df": robust.degrees_of_freedom,
        "q_a": parts.q_a * n_arcs,  # the influences are in units of 1 / n_arcs
        "q_b": parts.q_b * n_arcs,
        "n_arcs": n_arcs,
        "n_mutual": n_mutual,
        "min_count": min_counts,
        "status": list(
            map(
                classify_status, node_counts.tolist(), parts.q_a, parts.q_b, min_counts, strict=True
            )
        ),
    }
    return pd.DataFrame(columns)


def _find_partial_windows(times: Timeline, every: Any) -> IndexArray:
    """Return a mask that marks the first and the last window if the log covers only part of it.

    No log starts or ends exactly on a boundary: its times may be dates, or its weekends idle. So
    the uncovered part of a window counts only if neighbouring windows have events in that part.
    """
    event_windows, numbers = times.assign_windows(every)
    window_count = len(numbers)
    is_partial = np.zeros(window_count, bool)
    for ranks, direction in (event_windows, 1), (window_count - 1 - event_windows, -1):
        is_near = ranks <= NEIGHBOUR_COUNT
        near_ranks, values = ranks[is_near], times.values[is_near]
        bounds = times.compute_window_bounds(every, numbers[::direction][: NEIGHBOUR_COUNT + 1])
        # Distances to the bound on the side of the log's end, and to the other one. Both are
        # compared, because months differ in length.
        outer, inner = (np.abs(values - bound[near_ranks]) for bound in bounds[::direction])
        is_own = near_ranks == 0
        is_uncovered = (outer < outer[is_own].min()) & (inner > inner[is_own].max())
        uncovered, totals = np.bincount(near_ranks, is_uncovered), np.bincount(near_ranks)
        limits = np.maximum(MAX_UNCOVERED_SHARE * totals, MAX_UNCOVERED_EVENTS)
        is_active = (uncovered > limits)[1:]
        if len(is_active) and is_active.mean() >= MIN_ACTIVE_NEIGHBOUR_SHARE:
            is_partial[::direction][0] = True
    return is_partial


def _is_usable(table: pd.DataFrame) -> pd.Series:
    """Return a mask of the windows that may enter a baseline."""
    return table["status"].isin(ESTIMATED_STATUSES) & (table["min_count"] >= MIN_BASELINE_DYADS)


def _compute_baselines(table: pd.DataFrame, baseline_size: int) -> FloatArray:
    """Return the rows m, v̄ and s², with a column for each window; NaN if it has no baseline."""
    is_usable = _is_usable(table)
    rolling = table.loc[is_usable, ["rho", "finite"]].rolling(baseline_size)
    moments = np.column_stack([rolling.mean(), rolling.var()["rho"]])
    # Row r is the baseline of a window that follows r usable ones.
    return np.vstack([np.full(3, np.nan), moments]).take(is_usable.cumsum() - is_usable, axis=0).T


def _predict_windows(
    table: pd.DataFrame, baselines: FloatArray, baseline_size: int
) -> tuple[InferenceResult, FloatArray]:
    """Return what its baseline predicts for each window, and the values to test against that."""
    means, mean_variances, spreads = baselines.copy()
    means[~table["status"].isin([*ESTIMATED_STATUSES, "boundary"])] = np.nan

    values, variances = _get_tested_values(table, means)
    variances = spreads * (1 + 1 / baseline_size) + np.maximum(variances - mean_variances, 0)
    variances[np.isnan(means)] = np.nan
    covariance = Covariance.from_variances("finite", variances, baseline_size - 1)
    return InferenceResult.build(table.index, means, covariance, table["status"]), values


def _get_tested_values(table: pd.DataFrame, means: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return ρ̂ and its variance, or their substitutes for a window on the boundary.

    A window without any reply must raise an alert too. It is tested as if it had one mutual dyad,
    which lies in at most two cycles per arc; or, if Qb is 0, one cycle of Qb. The logarithm of a
    count of 1 has a variance of 1. Such a value bounds ρ̂ on one side only, so it is not allowed to
    pass the baseline.
    """
    rho, finite, q_a, q_b, n_arcs = (
        table[name].to_numpy() for name in ("rho", "finite", "q_a", "q_b", "n_arcs")
    )
    bounds = np.log(np.where(q_a > 0, q_a, 2 * n_arcs) / np.where(q_b > 0, q_b, 1))
    bounds = np.where(q_a > 0, np.maximum(bounds, means), np.minimum(bounds, means))
    is_interior = (q_a > 0) & (q_b > 0)
    return np.where(is_interior, rho, bounds), np.where(is_interior, finite, 1.0)
