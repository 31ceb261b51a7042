"""From a network and its terms to coefficients, their covariance and the fitted model.

With terms, each node is a class, and Newton's steps are solved directly. Every term is centered and
scaled, so that neither its unit nor its origin affects the steps or the tolerances.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skrecip._runtime import format_count, require_memory
from skrecip.model._design import (
    MAX_CLASSES,
    Design,
    FactoredInformation,
    compute_correction,
    compute_rho_bias,
)
from skrecip.model._likelihood import DIVERGENT_VARIANCE, MAX_STEP, Fit, Likelihood, Mask
from skrecip.model._parameters import INFINITE_EFFECT, Parameters, SufficientStatistics
from skrecip.network import Arcs, FloatArray, Term

MIN_GAIN = 1e-6  # a smaller gain in log-likelihood could come from the tolerance of two fits


def check_dense_size(arcs: Arcs, n_terms: int) -> None:
    """Raise ValueError if the network is too large for a likelihood with terms."""
    n_nodes = arcs.n_nodes - len(arcs.absent)
    advice = "The cycle-count estimate takes `adjust_for=` and `vary_with=` at any size."
    if n_nodes > MAX_CLASSES:
        raise ValueError(
            f"The likelihood with terms takes at most {MAX_CLASSES:,} nodes, as its cost grows "
            f"with their cube; this network has {n_nodes:,}. {advice}"
        )
    job = f"The likelihood of {n_nodes:,} nodes with {format_count(n_terms, 'term')}"
    require_memory(8 * (n_terms + 8) * n_nodes**2, job, advice)


class DenseLikelihood(Likelihood):
    """A likelihood whose terms are matrices over the present nodes, those on ρ first."""

    def __init__(self, statistics: SufficientStatistics, terms: FloatArray, n_on_rho: int) -> None:
        super().__init__(statistics, by_node=True)
        self.design = Design(self._sizes, self._observed, terms[:n_on_rho], terms[n_on_rho:])
        # The totals of the terms matter only if their coefficients are free.
        self._totals = np.append(self._degrees, np.zeros(len(terms)))

    def _compute_log_likelihood(self, theta: FloatArray) -> float:
        return float(theta @ self._totals - self.design.compute_log_partition(theta))

    def _compute_newton_step(
        self, theta: FloatArray, is_free: Mask
    ) -> tuple[FloatArray, FloatArray]:
        expected, matrix, _ = self.design.compute_curvature(theta)
        gradient = self._totals - expected
        return gradient, FactoredInformation(matrix, is_free).solve(gradient)

    def _get_max_step(self, theta: FloatArray) -> float:
        # A term that separates by a narrow gap needs a huge coefficient, so the steps may grow.
        return max(MAX_STEP, np.abs(theta[len(self._degrees) :]).max() / 2)


class TermLikelihood(DenseLikelihood):
    """Its coefficients are ρ, those on ρ and those on the arcs. A given `rho` fixes the first."""

    def __init__(
        self, arcs: Arcs, rho_terms: Sequence[Term], arc_terms: Sequence[Term], rho: float | None
    ) -> None:
        statistics, n_on_rho = SufficientStatistics.from_arcs(arcs), 1 + len(rho_terms)
        self._rho_terms, self._arc_terms = rho_terms, arc_terms
        terms, self._centers, scales = _standardize_terms(statistics, rho_terms, arc_terms, rho)
        super().__init__(statistics, terms, n_on_rho)
        self._n_coefficients = len(terms)
        # This maps the coefficients of the standardized terms to those of the original ones.
        self.to_original = np.diag(1 / scales)
        self.to_original[0, 1:n_on_rho] = -(self._centers / scales)[1:n_on_rho]
        ties = arcs.drop_absent_nodes().matrix().toarray()
        self._totals = self.design.sum_statistics(slice(None), 1.0 * ties, 1.0 * (ties & ties.T))

        self.is_absorbed, start = np.zeros(len(terms), bool), self._make_start(rho or 0.0)
        information = self._factor_information(start, self._get_free_mask(rho))
        self.is_absorbed = information.find_absorbed(len(terms))
        if self.is_absorbed.any():
            del information
            information = self._factor_information(start, self._get_free_mask(rho))
        # Nearly collinear terms have a large variance from the start, without diverging.
        initial = np.abs(self._transform_covariance(information).diagonal())
        self._max_variances = DIVERGENT_VARIANCE * np.maximum(initial, scales**-2.0)

    def get_coefficients(self, fit: Fit) -> FloatArray:
        """Return the coefficients of the standardized terms."""
        return fit.theta[-self._n_coefficients :]

    def compute_covariance(self, fit: Fit) -> tuple[FloatArray, Mask]:
        """Return the original coefficients' covariance, and a mask of the unbounded ones."""
        covariance = self._transform_covariance(self._factor_information(fit.theta, fit.is_free))
        is_large = np.abs(covariance.diagonal()) > self._max_variances
        return covariance, is_large & fit.is_free[-self._n_coefficients :]

    def get_parameters(self, fit: Fit) -> Parameters:
        """Return the fit by node, for the original terms."""
        values, n_on_rho = self.to_original @ self.get_coefficients(fit), 1 + len(self._rho_terms)
        plain, offset = super().get_parameters(fit), values[n_on_rho:] @ self._centers[n_on_rho:]
        return replace(
            plain,
            rho=float(values[0]),
            log_mu=plain.log_mu - offset * (np.abs(plain.log_mu) != INFINITE_EFFECT),
            rho_terms=tuple(zip(self._rho_terms, values[1:n_on_rho].tolist(), strict=True)),
            arc_terms=tuple(zip(self._arc_terms, values[n_on_rho:].tolist(), strict=True)),
        )

    def _factor_information(self, theta: FloatArray, is_free: Mask) -> FactoredInformation:
        return FactoredInformation(self.design.compute_curvature(theta).information, is_free)

    def _transform_covariance(self, information: FactoredInformation) -> FloatArray:
        covariance = information.compute_covariance(self._n_coefficients)
        return self.to_original @ covariance @ self.to_original.T

    def _make_start(self, rho: float) -> FloatArray:
        return np.append(super()._make_start(rho), np.zeros(self._n_coefficients - 1))

    def _get_free_mask(self, rho: float | None) -> Mask:
        is_free = ~self.is_absorbed
        is_free[0] &= rho is None
        return np.append(self._is_finite, is_free)


def _standardize_terms(
    statistics: SufficientStatistics,
    rho_terms: Sequence[Term],
    arc_terms: Sequence[Term],
    rho: float | None,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a matrix of ones and one per term, 0 where it has no effect; their centers and scales.

    Those are the median and the median absolute deviation, which a few outliers do not move.
    """
    nodes, degrees = statistics.present, statistics.degrees.T
    observed = statistics.build_observed_mask()
    is_possible = observed & np.outer(*(degrees > 0))
    is_uncertain = is_possible & np.outer(*(degrees < statistics.count_partners()))
    terms = np.ones((1 + len(rho_terms) + len(arc_terms), len(nodes), len(nodes)))
    centers, scales = np.zeros(len(terms)), np.ones(len(terms))
    for k, term in enumerate((*rho_terms, *arc_terms), 1):
        is_on_arcs = k > len(rho_terms)
        mask = is_uncertain if is_on_arcs else is_possible & is_possible.T
        values = term.values(nodes[:, None], nodes)[mask]
        if len(values) and (is_on_arcs or rho is None):  # centering would shift a fixed ρ
            centers[k] = np.median(values)
        distances = np.abs(values - centers[k])
        distances = distances[distances > 1e-12 * abs(centers[k])]
        scales[k] = np.median(distances) if len(distances) else abs(centers[k]) or 1.0
        terms[k] = 0.0
        terms[k, mask] = (values - centers[k]) / scales[k]
    return terms, centers, scales


class ModelEstimate(NamedTuple):
    """ρ, then the coefficients on ρ and on the arcs: ±inf if divergent, NaN if unidentified.

    If they are corrected for bias, the effects in `parameters` are refitted to them, while
    `covariance` and `fit` stay those of the maximum.
    """

    coefficients: FloatArray
    covariance: FloatArray
    is_corrected: bool
    is_absorbed: Mask
    fit: Fit
    n_extreme_degrees: int
    parameters: Parameters


def estimate_plain_model(
    likelihood: Likelihood, rho: float | None, max_iter: int, tol: float, correct_bias: bool
) -> ModelEstimate:
    """Fit the p1 model without terms, with ρ fixed unless it is None."""
    fit = likelihood.maximize(rho, max_iter, tol)
    rho, variance = likelihood.estimate_rho(fit) if rho is None else (rho, math.nan)
    parameters, is_corrected = likelihood.get_parameters(fit), False
    if correct_bias and fit.converged and variance > 0:
        bias, _ = compute_rho_bias(parameters, likelihood.statistics)
        if is_corrected := _is_correction_reliable(rho, bias, variance):
            rho -= bias
            parameters = likelihood.get_parameters(likelihood.maximize(rho))
    return ModelEstimate(
        np.array([rho], float),
        np.array([[variance]]),
        is_corrected,
        np.zeros(1, bool),
        fit,
        likelihood.n_extreme_degrees,
        parameters,
    )


def estimate_with_terms(
    arcs: Arcs,
    rho_terms: Sequence[Term],
    arc_terms: Sequence[Term],
    rho: float | None,
    max_iter: int,
    tol: float,
    correct_bias: bool,
) -> ModelEstimate:
    """Fit the p1 model with terms on ρ and on the arcs, with ρ fixed unless it is None."""
    likelihood = TermLikelihood(arcs, rho_terms, arc_terms, rho)
    fit = final_fit = likelihood.maximize(rho, max_iter, tol)
    covariance, is_unbounded = likelihood.compute_covariance(fit)
    if correct_bias and fit.converged and not is_unbounded.any():
        step, _ = compute_correction(likelihood.design, fit.theta, fit.is_free)
        standardized, to_original = likelihood.get_coefficients(fit), likelihood.to_original
        if _is_correction_reliable(
            to_original @ standardized, to_original @ step, np.diag(covariance)
        ):
            final_fit = likelihood.fit_effects(standardized + step, fit)
    coefficients = likelihood.to_original @ likelihood.get_coefficients(final_fit)
    estimate = ModelEstimate(
        coefficients,
        covariance,
        final_fit is not fit,
        likelihood.is_absorbed,
        fit,
        likelihood.n_extreme_degrees,
        likelihood.get_parameters(final_fit),
    )
    del likelihood  # frees its n × n terms before the fits below build their own
    for k in np.flatnonzero(is_unbounded):
        # It diverges if the fit is worse without it; otherwise the likelihood is flat in it.
        reduced_rho = rho if k else 0.0
        reduced = TermLikelihood(
            arcs,
            [term for index, term in enumerate(rho_terms, 1) if index != k],
            [term for index, term in enumerate(arc_terms, 1 + len(rho_terms)) if index != k],
            reduced_rho,
        ).maximize(reduced_rho, max_iter, tol)
        diverges = fit.log_likelihood - reduced.log_likelihood > MIN_GAIN
        coefficients[k] = math.copysign(math.inf, coefficients[k]) if diverges else math.nan
    coefficients[estimate.is_absorbed] = math.nan
    undefined = np.flatnonzero(is_unbounded | ~fit.is_free[-len(coefficients) :])
    covariance[undefined, undefined] = math.nan
    return estimate


def _is_correction_reliable(
    estimates: FloatArray | float, biases: FloatArray | float, variances: FloatArray | float
) -> bool:
    """Return whether no bias exceeds the size of its estimate plus its standard error."""
    return not np.any(np.abs(biases) > np.abs(estimates) + np.sqrt(np.abs(variances)))
