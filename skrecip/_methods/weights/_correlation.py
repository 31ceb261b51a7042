"""The dyadic correlation r of the social relations model, on any set of pairs.

In y_ij = α_i + β_j + ε_ij, r is the correlation of ε_ij with ε_ji. A pair's sum and its difference
make two separate least-squares problems, whose residual variances are in the ratio
(1 + r) : (1 − r). On a complete matrix this is the estimate of Warner, Kenny and Stoto (1979).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
lazy from scipy import special

from skrecip._adjustment import Adjustment
from skrecip._inference import (
    AdjustmentInfo,
    ConfidenceInterval,
    Covariance,
    Diagnostic,
    HypothesisTest,
    InferenceResult,
)
from skrecip._methods.weights._curve import ReciprocityCurve, estimate_curve
from skrecip._methods.weights._pairs import (
    CovariateBasis,
    PairGraph,
    Pairs,
    list_mutual_pairs,
    list_observed_pairs,
    split_nodes_by_group,
)
from skrecip._runtime import check_choice
from skrecip.network import (
    Arcs,
    FloatArray,
    Groups,
    Network,
    Term,
    get_arcs,
    parse_terms,
)

MAX_LINEAR_RANGE = 10  # weights that span a larger factor are counts or amounts, not ratings
ROUNDING_TOLERANCE = 1e-10  # of a residual, relative to the values; the solver loses a few digits
MAX_RATING_LEVELS = 11  # a rating scale runs from 0 to 10 at most
# docs/evidence/weights.md has the simulations behind the next three.
MIN_DEGREES_OF_FREEDOM = 10  # six nodes leave 9, and r = 0.5 is biased by 0.04 there
# Poisson noise, as a share of the residual variance. Counts with a mean of 100 pass the first, and
# lose a twentieth of r. Past the second, the weights vary far less than counts would.
MIN_NOISE_SHARE, MAX_NOISE_SHARE = 0.03, 2.0
MAX_VARIANCE_RATIO = 3.0  # to the variance under normal errors; t(5) errors give this


@dataclass(frozen=True)
class CorrelationF:
    """The distribution of r = tanh z: with normal errors, e^(2(ẑ − z)) has an F distribution.

    `scale` is the ratio of the sandwich standard error of ẑ to that under normal errors.
    """

    name: ClassVar[str] = "wald"

    sums_df: int
    differences_df: int
    scale: float = 1.0

    def test_hypothesis(
        self, estimates: FloatArray, covariance: Covariance, null_values: Any, alternative: str
    ) -> HypothesisTest:
        """Test r against its null value; the statistic is F."""
        with np.errstate(divide="ignore"):
            ratios = np.exp(2 * (np.arctanh(estimates) - np.arctanh(null_values)) / self.scale)
        df = self.sums_df, self.differences_df
        less, greater = special.fdtr(*df, ratios), special.fdtrc(*df, ratios)
        two_sided = np.minimum(2 * np.minimum(less, greater), 1)
        return HypothesisTest(
            ratios, {"less": less, "greater": greater}.get(alternative, two_sided)
        )

    def compute_interval(
        self, estimates: FloatArray, covariance: Covariance, confidence_level: float
    ) -> ConfidenceInterval:
        """Return the values of r that the two-sided test does not reject."""
        levels = [(1 + confidence_level) / 2, (1 - confidence_level) / 2]
        quantiles = special.fdtri(self.sums_df, self.differences_df, levels)
        with np.errstate(divide="ignore"):
            ends = np.arctanh(estimates) - self.scale * np.log(quantiles)[:, None] / 2
        return ConfidenceInterval(*np.tanh(ends))


@dataclass(frozen=True, eq=False)
class WeightsResult:
    """The correlation r, the covariates' slopes, and the options that gave them."""

    topic: ClassVar[str] = "weights"

    inference: InferenceResult
    scale: str  # "log" or "linear", as selected
    zeros: str
    n_nodes: int
    n_pairs: int
    n_one_way: int  # these two count the excluded pairs
    n_unobserved: int
    slopes: InferenceResult | None = None  # NaN for a covariate that is not identified
    # Both directions' residuals, for each pair that a node of its own does not fit exactly.
    residuals: FloatArray = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    curve: ReciprocityCurve | None = None

    @property
    def status(self) -> str:
        """One of "ok", "boundary" (r is ±1), "no weights", "too few pairs" and "no spread"."""
        return self.inference.statuses[0]

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """All that limits r."""
        return self.inference.diagnostics

    @property
    def response(self) -> str:
        """The name of what was correlated."""
        if self.scale == "linear":
            return "weight"
        return "log weight" if self.zeros == "absent" else "log(1 + weight)"


def has_varying_weights(network: Network) -> bool:
    """Return whether the network has weights, and not the same one on every arc."""
    weights = get_arcs(network, weighted=True).weights
    return weights is not None and len(weights) > 0 and bool(weights.min() < weights.max())


def analyze_weights(
    network: Network,
    adjustment: Adjustment,
    *,
    covariates: object = None,
    scale: str = "auto",
    zeros: str = "absent",
    **curve_options: Any,
) -> WeightsResult:
    """Estimate r, and the curve of ρ by threshold; `curve_options` go to `estimate_curve`."""
    result = correlate_weights(network, adjustment.groups, covariates, scale=scale, zeros=zeros)
    return replace(result, curve=estimate_curve(network, None, adjustment, **curve_options))


def correlate_weights(
    network: Network,
    groups: Groups | None = None,
    covariates: object = None,
    *,
    scale: str = "auto",
    zeros: str = "absent",
) -> WeightsResult:
    """Estimate r. If the data do not identify it, the status and a diagnostic say why."""
    check_choice("scale", scale, ("auto", "log", "linear"))
    check_choice("zeros", zeros, ("absent", "value"))
    terms = parse_terms(network, covariates, name="covariates", symmetric=True)
    arcs = get_arcs(network, weighted=True)
    pairs = list_mutual_pairs(arcs) if zeros == "absent" else list_observed_pairs(arcs)
    n_pairs, unknown = len(pairs.first), np.full(len(terms), np.nan)
    names = [term.name for term in terms]
    result = WeightsResult(
        _build_inference(["correlation"], [math.nan], [math.nan], AdjustmentInfo(groups)),
        _select_scale(scale, zeros, arcs, pairs),
        zeros,
        n_nodes=network.n_nodes,
        n_pairs=n_pairs,
        n_one_way=len(arcs.heads) - 2 * n_pairs if zeros == "absent" else 0,
        n_unobserved=arcs.n_unobserved,
        slopes=_build_inference(names, unknown, unknown) if terms else None,
    )
    if zeros == "absent" and len(arcs.heads) and not has_varying_weights(network):
        return _set_status(result, "no weights")
    graph = PairGraph(*split_nodes_by_group(pairs, groups))
    if min(graph.get_degrees_of_freedom(1), graph.get_degrees_of_freedom(-1)) < 1:
        return _set_status(result, "too few pairs")
    return _fit_pairs(result, graph, Pairs(*(column[graph.kept] for column in pairs)), terms)


def _select_scale(scale: str, zeros: str, arcs: Arcs, pairs: Pairs) -> str:
    weights = np.ones(1) if arcs.weights is None else arcs.weights
    if not np.isfinite(weights).all():
        raise ValueError("The weights of a repeated arc add up to infinity. Use a larger unit.")
    minimum = min(pairs.forward.min(initial=1), pairs.backward.min(initial=1))
    has_logarithms = minimum > 0 if zeros == "absent" else minimum >= 0
    if scale == "auto":
        positive = weights[weights > 0]
        is_wide = len(positive) and positive.max() / MAX_LINEAR_RANGE > positive.min()
        return "log" if is_wide and has_logarithms and weights.min() >= 0 else "linear"
    if scale == "log" and not has_logarithms:
        raise ValueError(
            f'`scale="log"` is undefined for the weight {minimum:g}. Use `scale="linear"`, or keep '
            "only the positive weights with `min_weight=`."
        )
    return scale


def _build_inference(
    names: Sequence[str], estimates: Any, variances: Any, info: AdjustmentInfo | None = None
) -> InferenceResult:
    covariance = Covariance.from_variances("robust", variances)
    return InferenceResult.build(
        names, estimates, covariance, ["no information"] * len(names), info
    )


def _update_inference(
    result: WeightsResult, *diagnostics: Diagnostic, **fields: Any
) -> WeightsResult:
    fields["diagnostics"] = (*result.diagnostics, *diagnostics)
    return replace(result, inference=replace(result.inference, **fields))


def _set_status(result: WeightsResult, status: str) -> WeightsResult:
    """Return the result with a status that gives no estimate, and its diagnostic."""
    options = {"zeros": "value"} if result.zeros == "absent" and status != "no weights" else {}
    code = f"weights.{status.replace(' ', '_')}"
    diagnostic = Diagnostic(code, {"n_pairs": result.n_pairs}, options)
    return _update_inference(result, diagnostic, statuses=(status,))


def _fit_pairs(
    result: WeightsResult, graph: PairGraph, pairs: Pairs, terms: Sequence[Term]
) -> WeightsResult:
    values = weights = np.array([pairs.forward, pairs.backward])
    if result.scale == "log":
        values = np.log(weights) if result.zeros == "absent" else np.log1p(weights)
    unit = float(np.abs(values).max()) or 1.0  # so that no square overflows or underflows
    forward, backward = values = values / unit
    basis = graph.orthogonalize(term.values(pairs.first, pairs.second) for term in terms)
    if absorbed := [
        term.name for term, ok in zip(terms, basis.is_identified, strict=True) if not ok
    ]:
        result = _update_inference(result, Diagnostic("weights.absorbed", {"terms": absorbed}))
    df = graph.get_degrees_of_freedom(1) - len(basis.directions), graph.get_degrees_of_freedom(-1)
    if df[0] < 1:
        return _set_status(result, "too few pairs")
    sums = graph.compute_residuals(forward + backward, 1)
    coordinates = basis.directions @ sums
    sums = sums - coordinates @ basis.directions
    differences = graph.compute_residuals(forward - backward, -1)

    rounding = ROUNDING_TOLERANCE * math.sqrt(len(sums)) * max(float(np.ptp(values)), 1e-4)
    sum_variance, difference_variance = (
        float(errors @ errors) / count if np.linalg.norm(errors) > rounding else 0.0
        for errors, count in zip((sums, differences), df, strict=True)
    )
    if not (total := sum_variance + difference_variance):
        return _set_status(result, "no spread")
    if result.slopes and sum_variance:  # a covariate is in both directions, so twice in the sum
        errors = sums * (unit / 2 * math.sqrt(len(sums) / df[0]))
        slopes = _estimate_slopes(result.slopes.names, basis, pairs, coordinates * unit / 2, errors)
        result = replace(result, slopes=slopes)
    residuals = np.column_stack([sums + differences, sums - differences]) * (unit / 2)
    result = replace(result, residuals=residuals)
    r = (sum_variance - difference_variance) / total
    if not (sum_variance and difference_variance):
        diagnostic = Diagnostic("weights.symmetric" if r > 0 else "weights.fixed_sum")
        return _update_inference(
            result, diagnostic, estimates=np.array([r]), statuses=("boundary",)
        )
    distribution, z_variance = _fit_distribution(pairs, sums, differences, *df)
    return _update_inference(
        result,
        *_diagnose_fit(distribution, weights, result.scale, math.sqrt(total) * unit / 2),
        estimates=np.array([r]),
        covariance=Covariance.from_variances("robust", (1 - r**2) ** 2 * z_variance),
        statuses=("ok",),
        distribution=distribution,
    )


def _estimate_slopes(
    names: pd.Index, basis: CovariateBasis, pairs: Pairs, coordinates: FloatArray, errors: Any
) -> InferenceResult:
    """Return the slopes, each with the largest of the classical and the two sandwich variances."""
    loadings = np.zeros((len(names), len(errors)))
    loadings[basis.is_identified] = basis.to_slopes @ basis.directions
    influence = loadings * errors
    classical = (loadings**2).sum(axis=1) * np.mean(errors**2)
    by_pair = np.diag(np.maximum(classical, (influence**2).sum(axis=1)))
    deltas = np.array([pairs.sum_by_node(row) for row in influence])
    covariance = Covariance.from_deltas("robust", basis.is_identified, by_pair, by_pair, deltas)
    slopes = np.full(len(names), np.nan)
    slopes[basis.is_identified] = basis.to_slopes @ coordinates
    statuses = ("ok" if ok else "no information" for ok in basis.is_identified)
    return InferenceResult.build(names, slopes, covariance, statuses)


def _fit_distribution(
    pairs: Pairs, sums: FloatArray, differences: FloatArray, sums_df: int, differences_df: int
) -> tuple[CorrelationF, float]:
    """Return the distribution of r, and the variance of z: the normal one or a larger sandwich."""
    influence = (sums**2 / (sums @ sums) - differences**2 / (differences @ differences)) / 2
    normal, by_pair = (1 / sums_df + 1 / differences_df) / 2, float(influence @ influence)
    by_node = pairs.sum_by_node(influence)
    variance = max(normal, by_pair, float(by_node @ by_node) - by_pair)
    return CorrelationF(sums_df, differences_df, math.sqrt(variance / normal)), variance


def _diagnose_fit(
    distribution: CorrelationF, weights: FloatArray, scale: str, deviation: float
) -> Iterator[Diagnostic]:
    """Yield what limits an interior estimate; `deviation` is that of the residuals."""
    # The first weights nearly always show that there are many levels, which avoids sorting all.
    if all(len(np.unique(x)) <= MAX_RATING_LEVELS for x in (weights[:, :1000], weights)):
        yield Diagnostic("weights.few_levels", {"n_levels": len(np.unique(weights))})
    elif weights.min() >= 0 and (weights == np.rint(weights)).all():
        # A Poisson count's variance is its mean. That of its logarithm is by the delta method.
        noise = weights if scale == "linear" else weights / (1 + weights) / (1 + weights)
        share = float((noise / deviation).mean()) / deviation
        if MIN_NOISE_SHARE < share < MAX_NOISE_SHARE:
            yield Diagnostic("weights.count_noise", {"share": min(share, 1.0)})
    if (df := min(distribution.sums_df, distribution.differences_df)) < MIN_DEGREES_OF_FREEDOM:
        yield Diagnostic("weights.few_degrees", {"df": df})
    if distribution.scale**2 > MAX_VARIANCE_RATIO:
        options = {"scale": "log"} if scale == "linear" and weights.min() >= 0 else {}
        yield Diagnostic("weights.heavy_tails", {"scale": distribution.scale}, options)
