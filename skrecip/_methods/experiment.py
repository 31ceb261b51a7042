"""The effect on ρ of a treatment that was assigned to nodes, or to clusters of nodes, at random.

With x_i = 1 for a treated node, ρ_ij = ρ + τ·(x_i + x_j)/2. Each dyad's a and b are weighted by
1 / √(d_i·d_j), and b also by e^(τ·(x_i + x_j)/2). The residual R_i(τ) of a unit is its share of a
minus its share of b, among the units of the two arms, and

    z(τ) = Σ x_i·R_i / √max(Σ (x_i − x̄)²·R_i²,  x̄·(1 − x̄)·Σ R_i²).

The first variance allows the arms to differ in spread. The second is that of the randomization,
which a small arm cannot underestimate. With y = e^(τ/2), each R_i is a quadratic in y up to a
common factor, so one count gives the test, the estimate and the interval in closed form.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from skrecip._inference import (
    ConfidenceInterval,
    Covariance,
    Diagnostic,
    HypothesisTest,
    InferenceResult,
    apply_holm_correction,
    compute_influence,
    compute_normal_pvalue,
    compute_normal_quantile,
    sum_by_node,
)
from skrecip._runtime import format_count, format_values, truncate_text
from skrecip.counts import MUTUAL, Dyads, list_dyads
from skrecip.network import (
    NO_LABEL,
    Arcs,
    FloatArray,
    IndexArray,
    Network,
    build_adjustment_groups,
    format_labels,
    get_arcs,
)

MAX_ARMS = 100
MAX_EFFECT = 200.0  # z is at its limit beyond this size of τ, and y⁴ does not yet overflow
CONTROL_LABELS = ("0", "false", "control")
VARIANCE_METHOD = "randomization"


class WeightedCounts(NamedTuple):
    """The degree-weighted a and b, which do not depend on the assignment."""

    a_by_node: FloatArray
    middle_arcs: Dyads  # the dyads whose b is not 0
    b: FloatArray
    arcs_by_node: tuple[IndexArray, ...]  # sent, received and returned


class ScoreFunction(NamedTuple):
    """z(τ) of one arm, as polynomials in y = e^(τ/2), with the constant term first."""

    numerator: FloatArray  # shape (3,)
    variances: FloatArray  # shape (5, 2): a column for each of the two variances

    def compute_statistic(self, effects: Any) -> Any:
        """Return z at each effect; NaN where all residuals are 0."""
        y = np.exp(np.clip(effects, -MAX_EFFECT, MAX_EFFECT) / 2)
        variance = polynomial.polyval(y, self.variances).max(axis=0)
        variance = np.where(variance > 0, variance, np.nan)
        return polynomial.polyval(y, self.numerator) / np.sqrt(variance)

    def estimate_effect(self) -> tuple[float, float]:
        """Return the root of z and its delta-method variance; NaN if there is no root."""
        constant, linear, quadratic = self.numerator  # constant ≥ 0 ≥ quadratic
        slope = math.sqrt(linear**2 - 4 * constant * quadratic)  # of the numerator, at its root
        if linear < 0 < constant:
            y = 2 * constant / (slope - linear)
        elif quadratic < 0 < linear + slope:
            y = (linear + slope) / (-2 * quadratic)
        else:
            return math.nan, math.nan
        variance = max(polynomial.polyval(y, self.variances).max(), 0)
        return 2 * math.log(y), variance / (slope * y / 2) ** 2

    def compute_interval(self, quantile: float) -> tuple[float, float]:
        """Return the least and the greatest effect with |z| below `quantile`; NaN if none is."""
        square = np.convolve(self.numerator, self.numerator)
        roots = np.concatenate(
            [polynomial.polyroots(square - quantile**2 * column) for column in self.variances.T]
        ).real
        # |z| crosses the quantile only at these points, so one value decides each segment.
        crossings = np.unique(2 * np.log(roots[roots > 0]))
        ends = np.concatenate([[-np.inf], crossings, [np.inf]])
        padded = np.clip(ends, crossings.min(initial=0) - 2, crossings.max(initial=0) + 2)
        statistics = self.compute_statistic((padded[:-1] + padded[1:]) / 2)
        accepted = np.flatnonzero(np.abs(statistics) < quantile)
        return (ends[accepted[0]], ends[accepted[-1] + 1]) if len(accepted) else (np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """The reference distribution of the effects: z(τ) is standard normal at the true τ."""

    name: ClassVar[str] = "score"
    functions: tuple[ScoreFunction, ...]

    def test_hypothesis(
        self,
        estimates: FloatArray,
        covariance: Covariance,
        null_values: FloatArray,
        alternative: str,
    ) -> HypothesisTest:
        """Test each arm's effect against its null value."""
        pairs = zip(self.functions, null_values, strict=True)
        statistics = np.array([function.compute_statistic(value) for function, value in pairs])
        pvalues = [compute_normal_pvalue(statistic, alternative) for statistic in statistics]
        return HypothesisTest(statistics, np.array(pvalues))

    def compute_interval(
        self, estimates: FloatArray, covariance: Covariance, confidence_level: float
    ) -> ConfidenceInterval:
        """Return the range of the effects that the two-sided test does not reject."""
        quantile = compute_normal_quantile(confidence_level)
        intervals = [function.compute_interval(quantile) for function in self.functions]
        return ConfidenceInterval(*np.array(intervals).T)


@dataclass(frozen=True, eq=False)
class ExperimentResult:
    """`inference` has a row for each arm but the control; `arms` describes all, control first."""

    topic: ClassVar[str] = "experiment"
    inference: InferenceResult
    arms: pd.DataFrame
    n_unassigned: int
    is_clustered: bool
    diagnostics: tuple[Diagnostic, ...] = ()

    def build_effects(
        self,
        confidence_level: float = 0.95,
        null_value: float = 0.0,
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Return a row for each treated arm, in which ``pvalue`` has Holm's correction."""
        frame = self.inference.to_frame(confidence_level, null_value, alternative)
        frame.insert(len(frame.columns) - 1, "pvalue_uncorrected", frame["pvalue"])
        frame["pvalue"] = apply_holm_correction(frame["pvalue"].to_numpy())
        is_unbounded = np.isinf(frame[["low", "high"]]).any(axis=1) & (frame["status"] == "ok")
        frame.loc[is_unbounded, "status"] = "unbounded"
        return frame.rename(columns={"estimate": "effect"})

    def to_frame(self, *hypothesis: Any) -> pd.DataFrame:
        """Return `arms` with the columns of `build_effects`, which takes the same arguments."""
        effects = self.build_effects(*hypothesis).set_axis(range(1, len(self.arms)))
        effects = effects.reindex(range(len(self.arms))).fillna({"status": "control"})
        return pd.concat([self.arms, effects.set_axis(self.arms.index)], axis=1)


def estimate_effect(
    network: Network,
    treatment: Any,
    *,
    control: Any = None,
    unit: Any = None,
    engine: str = "auto",
    n_jobs: int | None = None,
) -> ExperimentResult:
    """Compare each arm of `treatment` with `control`; `unit` labels the randomized clusters."""
    node_arms, names = _encode_arms(network, treatment, control)
    node_units, unit_arms = _encode_units(network, unit, node_arms)

    counts = count_weighted_cycles(get_arcs(network), engine, n_jobs)
    inference = compare_arms(counts, names, node_arms, node_units, unit_arms)
    arms = _describe_arms(names, node_arms, unit_arms, counts.arcs_by_node)
    n_unassigned = int(np.count_nonzero(node_arms < 0))
    result = ExperimentResult(inference, arms, n_unassigned, unit is not None)
    return replace(result, diagnostics=_diagnose(result))


def count_weighted_cycles(arcs: Arcs, engine: str, n_jobs: int | None) -> WeightedCounts:
    """Count once, for any assignment and any effect."""
    (dyads,) = list_dyads(arcs)
    influence = compute_influence(dyads, None, engine, n_jobs)
    sent, received = arcs.out_degrees(), arcs.in_degrees()
    returned = sum_by_node(dyads, (dyads.kind == MUTUAL).astype(np.float64))
    scales = 1 / np.sqrt(np.maximum(sent + received, 1))
    weights = scales.take(dyads.first) * scales.take(dyads.second)
    rows = np.flatnonzero(influence.b)
    return WeightedCounts(
        sum_by_node(dyads, weights * influence.a),
        dyads.take(rows),
        weights.take(rows) * influence.b.take(rows),
        (sent, received, returned),
    )


def compare_arms(
    counts: WeightedCounts,
    names: pd.Index,
    node_arms: IndexArray,
    node_units: IndexArray,
    unit_arms: IndexArray,
) -> InferenceResult:
    """Return the effect of each arm against arm 0."""
    functions = []
    for arm in range(1, len(names)):
        b_by_node = _sum_by_treated_endpoints(counts.middle_arcs, counts.b, node_arms == arm)
        by_unit = np.array(
            [
                _sum_by_code(node_units, row, len(unit_arms))
                for row in (counts.a_by_node, *b_by_node)
            ]
        )
        is_compared = (unit_arms == 0) | (unit_arms == arm)
        functions.append(_build_score(by_unit[:, is_compared], unit_arms[is_compared] == arm))
    effects, variances = np.array([function.estimate_effect() for function in functions]).T
    statuses = [
        "no information" if not function.numerator.any() else "no root" if is_missing else "ok"
        for function, is_missing in zip(functions, np.isnan(effects), strict=True)
    ]
    covariance = Covariance.from_variances(VARIANCE_METHOD, variances)
    inference = InferenceResult.build(names[1:], effects, covariance, statuses)
    return replace(inference, distribution=ScoreTest(tuple(functions)))


def _encode_labels(network: Network, values: Any, name: str) -> tuple[IndexArray, pd.Index]:
    """Return each node's code, which is -1 if it has no label, and the labels."""
    groups = build_adjustment_groups(network, values, name)
    if groups is None:
        raise ValueError(f"{name} is None. Give a label for each node, or name a node attribute.")
    if not groups.n_unlabelled:
        return groups.codes, groups.names
    is_labelled = np.array([NO_LABEL not in str(label) for label in groups.names])
    codes = np.where(is_labelled, np.cumsum(is_labelled) - 1, -1)
    return codes[groups.codes], groups.names[is_labelled].infer_objects()


def _encode_arms(network: Network, treatment: Any, control: Any) -> tuple[IndexArray, pd.Index]:
    """Return each node's arm, which is 0 for the control and -1 for none, and the arms' labels."""
    codes, names = _encode_labels(network, treatment, "`treatment=`")
    if not 2 <= len(names) <= MAX_ARMS:
        raise ValueError(
            f"`treatment=` has {format_count(len(names), 'arm')} ({format_values(names, 3)}), but "
            f"an experiment needs 2 to {MAX_ARMS}, including the control."
        )
    texts = format_labels(names)
    if control is None:
        is_control = texts.str.casefold().isin(CONTROL_LABELS)
    else:
        is_control = np.array([name == control for name in names.tolist()])
        is_control |= texts == format_labels(pd.Index([control]))[0]
    if np.count_nonzero(is_control) != 1:
        cause = (
            "The control arm is not evident"
            if control is None
            else f"The control '{truncate_text(control)}' does not identify an arm"
        )
        raise ValueError(f"{cause}: the arms are {format_values(texts)}. Name one with `control=`.")
    order = np.argsort(~is_control, kind="stable")
    return np.append(np.argsort(order), -1)[codes], names[order].rename("arm")


def _encode_units(
    network: Network, unit: Any, node_arms: IndexArray
) -> tuple[IndexArray, IndexArray]:
    """Return each node's unit, which is -1 if it has no arm, and each unit's arm."""
    if unit is None:
        return np.arange(len(node_arms)), node_arms
    codes, names = _encode_labels(network, unit, "`unit=`")
    has_arm = node_arms >= 0
    if (is_missing := has_arm & (codes < 0)).any():
        raise ValueError(
            f"`unit=` has no label for {format_values(network.nodes[is_missing], 3)}. Every node "
            "with an arm needs the label of the cluster in which it was randomized."
        )
    unit_arms = np.full(len(names), -1)
    unit_arms[codes[has_arm]] = node_arms[has_arm]
    if (is_mixed := has_arm & (unit_arms[codes] != node_arms)).any():
        raise ValueError(
            f"`unit=` has clusters with nodes in several arms: "
            f"{format_values(names[np.unique(codes[is_mixed])], 3)}. If nodes were randomized "
            "individually, omit it."
        )
    return np.where(has_arm, codes, -1), unit_arms


def _sum_by_code(codes: IndexArray, values: Any, code_count: int) -> FloatArray:
    """Return the sum of `values` for each code, ignoring the code -1."""
    return np.bincount(codes + 1, values, code_count + 1)[1:]


def _sum_by_treated_endpoints(dyads: Dyads, b: FloatArray, is_treated: IndexArray) -> FloatArray:
    """Return each node's sum of b, in a row for the dyads with 0, 1 and 2 treated endpoints."""
    counts = np.add(is_treated.take(dyads.first), is_treated.take(dyads.second), dtype=np.int64)
    offsets, size = counts * dyads.n_nodes, 3 * dyads.n_nodes
    first, second = (np.bincount(offsets + end, b, size) for end in (dyads.first, dyads.second))
    return (first + second).reshape(3, -1)


def _build_score(sums: FloatArray, is_treated: IndexArray) -> ScoreFunction:
    """Return z(τ) from four rows by unit: a, and b by the number of treated endpoints."""
    if not (sums[0].any() and sums[1:].any()):
        return ScoreFunction(np.zeros(3), np.zeros((5, 2)))
    a, b = sums[0] / sums[0].sum(), sums[1:] / sums[1:].sum()
    # In this form, a coefficient that is 0 is exactly 0, and gives no spurious root.
    numerator = a[is_treated].sum() * b[:, ~is_treated].sum(axis=1)
    numerator -= a[~is_treated].sum() * b[:, is_treated].sum(axis=1)
    residuals, share = b.sum(axis=1, keepdims=True) * a - b, is_treated.mean()
    variances = np.zeros((5, 2))
    for column, factors in enumerate([(is_treated - share) ** 2, share * (1 - share)]):
        products = np.einsum("ji,ki", factors * residuals, residuals)
        np.add.at(variances[:, column], np.add.outer(range(3), range(3)), products)
    return ScoreFunction(numerator, variances)


def _describe_arms(
    names: pd.Index,
    node_arms: IndexArray,
    unit_arms: IndexArray,
    arcs_by_node: tuple[IndexArray, ...],
) -> pd.DataFrame:
    """Return each arm's size, arcs sent per node, and share of incoming arcs returned."""
    sent, received, returned = (_sum_by_code(node_arms, arcs, len(names)) for arcs in arcs_by_node)
    n_nodes = _sum_by_code(node_arms, None, len(names))
    columns = {
        "n_nodes": n_nodes,
        "n_units": _sum_by_code(unit_arms, None, len(names)),
        "activity": sent / n_nodes,
        "follow_back_rate": returned / np.where(received > 0, received, np.nan),
    }
    return pd.DataFrame(columns, names)


def _diagnose(result: ExperimentResult) -> tuple[Diagnostic, ...]:
    statuses = result.build_effects()["status"]
    diagnostics = [
        Diagnostic(f"experiment.{status.replace(' ', '_')}", {"arms": arms})
        for status in ("no information", "no root", "unbounded")
        if (arms := statuses.index[statuses == status].tolist())
    ]
    if result.n_unassigned:
        diagnostics.append(Diagnostic("experiment.unassigned", {"n": result.n_unassigned}))
    return tuple(diagnostics)
