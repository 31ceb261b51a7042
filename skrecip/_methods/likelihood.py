"""The p1 model by maximum likelihood, with or without terms, and the likelihood-ratio test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skrecip._inference import (
    Covariance,
    Diagnostic,
    InferenceResult,
    classify_status,
    compute_normal_quantile,
)
from skrecip._runtime import (
    check_choice,
    check_finite,
    check_integer,
    check_probability,
    format_values,
)
from skrecip.model import Parameters, SufficientStatistics
from skrecip.network import FloatArray, IndexArray, Network, Term, get_arcs, parse_terms
lazy from skrecip.model import (
    MAX_CLASSES,
    Likelihood,
    LikelihoodRatioDistribution,
    ModelEstimate,
    Predictor,
    check_dense_size,
    diagnose_ratio_test,
    estimate_plain_model,
    estimate_with_terms,
    fit_predictor,
)


@dataclass(frozen=True, eq=False)
class LikelihoodResult:
    """The fitted model. `inference` has the rows "rho", "rho:TERM" and then the terms on arcs.

    A coefficient is ±inf if it diverges, and NaN if it is unidentified. `exists` says whether every
    parameter is finite. `log_likelihood` is that of the maximum, even if `is_corrected`.
    """

    topic: ClassVar[str] = "likelihood"

    inference: InferenceResult
    is_corrected: bool
    log_likelihood: float
    exists: bool
    converged: bool
    n_iter: int
    n_extreme_degrees: int
    nodes: pd.Index
    parameters: Parameters
    statistics: SufficientStatistics
    diagnostics: tuple[Diagnostic, ...]

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient with its standard error, and the two-sided p-value of its being 0."""
        frame = self.inference.to_frame().rename(columns={"estimate": "coef"})
        return frame[["coef", "stderr", "pvalue"]]

    @cached_property
    def predictor(self) -> Predictor:
        """The model with finite node effects. It costs another fit, so it is built on first use."""
        return fit_predictor(self.parameters, self.statistics)


def fit_likelihood(
    network: Network,
    *,
    bias_correction: bool | str = "auto",
    covariates: Any = None,
    vary_with: Any = None,
    rho: float | None = None,
    max_iter: int = 200,
    tol: float = 1e-10,
    cycle_estimate: InferenceResult | None = None,
) -> LikelihoodResult:
    """Fit the model, with ρ fixed unless it is None.

    Given the unadjusted `cycle_estimate`, a diagnostic reports if the two disagree.
    """
    if rho is not None:
        check_finite("rho", rho)
    check_integer("max_iter", max_iter)
    check_probability("tol", tol)
    if not isinstance(bias_correction, np.bool_):
        check_choice("bias_correction", bias_correction, ("auto", True, False))
    arcs, diagnostics = get_arcs(network), []
    statistics, correct_bias = SufficientStatistics.from_arcs(arcs), bool(bias_correction)
    rho_terms = parse_terms(network, vary_with, name="vary_with", symmetric=True)
    arc_terms = parse_terms(network, covariates, name="covariates", symmetric=False)
    n_requested = 1 + len(rho_terms) + len(arc_terms)
    if n_requested > 1:
        check_dense_size(arcs, 2 * len(rho_terms) + len(arc_terms))
        arc_terms = _add_rho_terms(arc_terms, rho_terms, statistics.present)
        estimate = estimate_with_terms(arcs, rho_terms, arc_terms, rho, max_iter, tol, correct_bias)
    else:
        likelihood = Likelihood(statistics)
        if correct_bias and rho is None and likelihood.n_classes > MAX_CLASSES:
            if bias_correction != "auto":
                raise ValueError(
                    f"The bias correction takes at most {MAX_CLASSES:,} degree classes, "
                    f"and this network has {likelihood.n_classes:,}. Use "
                    "ReciprocityEstimator, whose estimate needs no correction."
                )
            values = {"n_classes": likelihood.n_classes, "limit": MAX_CLASSES}
            correct_bias, diagnostics = False, [Diagnostic("likelihood.too_large", values)]
        estimate = estimate_plain_model(likelihood, rho, max_iter, tol, correct_bias)

    names = ["rho", *(f"rho:{term.name}" for term in rho_terms), *(term.name for term in arc_terms)]
    # A term that is on the arcs only because it is on ρ has no row if the node effects absorb it.
    rows = np.flatnonzero(~estimate.is_absorbed | (np.arange(len(names)) < n_requested))
    index = pd.Index([names[row] for row in rows], name="term")
    inference = _build_inference(index, estimate, rows, statistics)
    diagnostics += _diagnose_fit(index, estimate, rows)
    if not estimate.is_corrected and inference.covariance.has_variance.any():
        if correct_bias and estimate.fit.converged:
            diagnostics.append(Diagnostic("likelihood.correction_failed"))
        elif not bias_correction:
            diagnostics.append(Diagnostic("likelihood.uncorrected", {}, {"bias_correction": True}))
    elif estimate.is_corrected and n_requested == 1 and cycle_estimate is not None:
        diagnostics += _compare_estimates(inference, cycle_estimate)
    return LikelihoodResult(
        inference=inference,
        is_corrected=estimate.is_corrected,
        log_likelihood=estimate.fit.log_likelihood,
        exists=estimate.fit.is_interior and bool(np.isfinite(inference.estimates).all()),
        converged=estimate.fit.converged,
        n_iter=estimate.fit.n_iter,
        n_extreme_degrees=estimate.n_extreme_degrees,
        nodes=network.nodes,
        parameters=estimate.parameters,
        statistics=statistics,
        diagnostics=tuple(diagnostics),
    )


def apply_likelihood_ratio_test(
    result: InferenceResult, network: Network, *, null_values: Sequence[float], alternative: str
) -> InferenceResult:
    """Return `result` with the uncorrected MLE, the likelihood-ratio test and their diagnostics."""
    likelihood = Likelihood(SufficientStatistics.from_arcs(get_arcs(network)))
    estimate = estimate_plain_model(likelihood, None, 200, 1e-10, correct_bias=False)
    if not estimate.fit.converged:
        raise ValueError('The likelihood has not converged. Use `method="exact"`.')
    diagnostics = _diagnose_fit(pd.Index(["rho"]), estimate, np.arange(1))
    if math.isfinite(rho := float(estimate.coefficients[0])):
        diagnostics += diagnose_ratio_test(likelihood, rho, null_values, alternative)
    method = result.covariance.method or "finite"
    return replace(
        result,
        estimates=estimate.coefficients,
        covariance=Covariance.from_variances(method, estimate.covariance[0]),
        diagnostics=tuple(diagnostics),
        distribution=LikelihoodRatioDistribution(
            likelihood.statistics, estimate.fit.log_likelihood
        ),
    )


def _add_rho_terms(arc_terms: list[Term], rho_terms: list[Term], nodes: IndexArray) -> list[Term]:
    """Put each term on ρ on the arcs too, or ρ would absorb its effect on the number of ties."""
    terms, grid = {term.name: term for term in arc_terms}, (nodes[:, None], nodes)
    for term in rho_terms:
        other = terms.setdefault(term.name, term)
        if other is not term and not np.array_equal(other.values(*grid), term.values(*grid), True):
            raise ValueError(
                f"`covariates=` and `vary_with=` each have a term {format_values([term.name])}, "
                "and the two differ. Give each its own name."
            )
    return list(terms.values())


def _build_inference(
    names: pd.Index, estimate: ModelEstimate, rows: IndexArray, statistics: SufficientStatistics
) -> InferenceResult:
    coefficients: FloatArray = estimate.coefficients[rows]
    matrix = estimate.covariance[np.ix_(rows, rows)]
    has_variance, matrix = matrix.diagonal() > 0, np.nan_to_num(matrix)
    n_one_way = int(statistics.degrees[:, 0].sum()) - 2 * statistics.n_mutual
    n_nodes, n_dyads = len(statistics.present), min(statistics.n_mutual, n_one_way)
    # An infinite coefficient corresponds to one cycle count of zero, and NaN to both.
    statuses = [
        classify_status(n_nodes, x > -math.inf, x < math.inf, n_dyads) for x in coefficients
    ]
    covariance = Covariance("finite", has_variance, matrix, matrix)
    return InferenceResult.build(names, coefficients, covariance, statuses)


def _diagnose_fit(names: pd.Index, estimate: ModelEstimate, rows: IndexArray) -> list[Diagnostic]:
    """Diagnose a fit that stopped early, and the coefficients that are not finite."""
    if not estimate.fit.converged:
        return [Diagnostic("likelihood.not_converged", {"n_iter": estimate.fit.n_iter})]
    diagnostics = []
    for name, row in zip(names, rows, strict=True):
        if math.isfinite(value := float(estimate.coefficients[row])):
            continue
        kind = "rho_term" if name.partition(":")[0] == "rho" else "arc_term"
        cause = "flat" if math.isnan(value) else "divergent"
        if len(names) == 1:
            kind = "rho"
        elif estimate.is_absorbed[row] and row:
            cause = "absorbed"
        elif math.isnan(value):
            kind = "term"
        options = {"method": "exact"} if (cause, kind) == ("divergent", "rho") else {}
        values = {"terms": [name], "value": value}
        diagnostics.append(Diagnostic(f"likelihood.{cause}_{kind}", values, options))
    return diagnostics


def _compare_estimates(corrected: InferenceResult, cycles: InferenceResult) -> list[Diagnostic]:
    # Under the p1 model the likelihood is efficient, so the difference varies less than the larger
    # standard error. benchmarks/disagreement.py measures the level and the power.
    difference = corrected.estimates[0] - cycles.estimates[0]
    threshold = compute_normal_quantile(0.95) * np.maximum(corrected.stderrs[0], cycles.stderrs[0])
    if not abs(difference) > threshold:
        return []
    return [Diagnostic(f"likelihood.{'above' if difference > 0 else 'below'}_cycle_estimate")]
