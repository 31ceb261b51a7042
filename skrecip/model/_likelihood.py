"""Maximum likelihood by degree classes: Newton's method, its steps solved by conjugate gradients.

Where the maximum lies at infinity, Newton's steps keep their length while the gain vanishes. That
distinguishes an estimate that does not exist from one that has converged.

The log-likelihood is θ·T − Σ log Z over dyads, where T holds the degrees and the mutual dyads,
and Z = 1 + f + b + e^ρ·f·b with f = μ_k·ν_l and b = μ_l·ν_k. Its gradient is T − E T and its
curvature Cov T. Each kernel takes O(classes²) time and O(classes) memory.

A node of class k has ``partners[l]`` dyads with class l. `observed` is empty if every dyad was
observed; otherwise each node is a class, and it is their mask of observed dyads.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
lazy from scipy.optimize import brentq
lazy from scipy.sparse.linalg import LinearOperator, cg
lazy from scipy.special import logit

from skrecip._runtime import inlined, require_memory, summing_kernel
from skrecip.model._parameters import INFINITE_EFFECT, Parameters, SufficientStatistics, bin_effects
from skrecip.network import FloatArray

MAX_ITER = 200
TOLERANCE = 1e-10
MAX_RHO = 42.0  # about 2 log n, the limit of ρ̂, at a billion nodes; well below INFINITE_EFFECT
# A standard error of 100 on the log-odds means that the data do not bound the coefficient.
DIVERGENT_VARIANCE = 1e4
MAX_STEP = 4.0  # in log-odds; far from the maximum Newton's step overshoots
# At a finite maximum the last step is near 0, and toward an infinite one it stays near 1.
DIVERGENT_STEP = 0.05
# Only μ_i·ν_j is identified, so the information is singular. This is just above rounding error.
RIDGE = 1e-13

type Mask = NDArray[np.bool_]

ALL_OBSERVED = np.empty((0, 0), bool)
# Past its square in nodes, those in one bin of μ and of ν are merged; a mean degree is within 1 %.
MERGED_BINS = 64

# Rows of `compute_class_moments`, each for one node of a class.
MEAN_OUT, MEAN_IN, MEAN_MUTUAL, VAR_OUT, VAR_IN, COV_OUT_IN, VAR_MUTUAL = range(7)


class Fit(NamedTuple):
    """A maximum. `theta` is (log μ, log ν) by class, then ρ and the coefficients of any terms."""

    theta: FloatArray
    is_free: Mask
    log_likelihood: float
    n_iter: int
    converged: bool
    is_interior: bool


class Likelihood:
    """The likelihood of one network. Nodes with equal degrees form a class, unless `by_node`."""

    def __init__(self, statistics: SufficientStatistics, *, by_node: bool = False) -> None:
        self.statistics, self._observed = statistics, ALL_OBSERVED
        degrees, partners = statistics.degrees, statistics.count_partners()
        if by_node or len(statistics.unobserved):
            job = f"The likelihood of {len(degrees):,} nodes with scattered unobserved dyads"
            require_memory(2 * len(degrees) ** 2, job, "Drop the nodes that have them.")
            self._observed = statistics.build_observed_mask()
            self._classes = np.arange(len(degrees))
        else:
            degrees, self._classes = np.unique(degrees, axis=0, return_inverse=True)
        self.n_classes, self._sizes = len(degrees), np.bincount(self._classes).astype(np.float64)
        self._degrees, self._partners = degrees.T.ravel(), np.tile(partners[: len(degrees)], 2)
        self._totals = np.append(self._degrees * np.tile(self._sizes, 2), statistics.n_mutual)
        self._is_finite = (self._degrees > 0) & (self._degrees < self._partners)
        self.n_extreme_degrees = int(np.tile(self._sizes, 2) @ ~self._is_finite)

    def maximize(
        self, rho: float | None, max_iter: int = MAX_ITER, tolerance: float = TOLERANCE
    ) -> Fit:
        """Fit the model, with ρ fixed unless it is None."""
        if rho is not None and abs(rho) > MAX_RHO:
            raise ValueError(f"The likelihood needs a rho within ±{MAX_RHO:g}; got {rho!r}.")
        theta = self._make_start(rho or 0.0)
        return self._run_newton(theta, self._get_free_mask(rho), max_iter, tolerance)

    def fit_effects(self, coefficients: FloatArray, start: Fit | None = None) -> Fit:
        """Fit only the node effects, with ρ and the other `coefficients` fixed."""
        effects = (start.theta if start else self._make_start(0.0))[: len(self._is_finite)]
        is_free = np.append(self._is_finite, np.zeros(len(coefficients), bool))
        return self._run_newton(np.append(effects, coefficients), is_free, MAX_ITER, TOLERANCE)

    def estimate_rho(self, fit: Fit) -> tuple[float, float]:
        """Return a free fit's ρ̂ and variance. ρ̂ is ±inf if it diverges, NaN if unidentified."""
        unit = np.append(np.zeros(len(self._is_finite)), 1.0)
        _, moments = self._compute_gradient(fit.theta)
        variance = self._solve_information(fit.theta, moments, fit.is_free, unit, 1e-7)[-1]
        if 0 < variance < DIVERGENT_VARIANCE:
            return float(fit.theta[-1]), float(variance)
        excess = float(self._compute_gradient(self.maximize(0.0).theta)[0][-1])
        return (math.nan if abs(excess) < 1e-7 else excess * math.inf), math.nan

    def get_parameters(self, fit: Fit) -> Parameters:
        """Return ρ and the effects by node; a node with no observed dyad gets no tie."""
        n_effects = len(self._degrees)
        effects = np.full((2, self.statistics.n_nodes), -INFINITE_EFFECT)
        effects[:, self.statistics.present] = fit.theta[:n_effects].reshape(2, -1)[:, self._classes]
        return Parameters(float(fit.theta[n_effects]), effects[0], effects[1])

    def _run_newton(self, theta: FloatArray, is_free: Mask, max_iter: int, tolerance: float) -> Fit:
        value = self._compute_log_likelihood(theta)
        for n_iter in range(1, max_iter + 1):
            gradient, step = self._compute_newton_step(theta, is_free)
            gain = float(gradient @ step)
            theta, value = self._search_line(theta, value, step, gain)
            if gain < tolerance:
                is_interior = (
                    not self.n_extreme_degrees and self._measure_step(step) < DIVERGENT_STEP
                )
                return Fit(theta, is_free, value, n_iter, converged=True, is_interior=is_interior)
        return Fit(theta, is_free, value, max_iter, converged=False, is_interior=False)

    def _get_free_mask(self, rho: float | None) -> Mask:
        return np.append(self._is_finite, rho is None)

    def _get_max_step(self, theta: FloatArray) -> float:
        return MAX_STEP

    def _make_start(self, rho: float) -> FloatArray:
        effects = np.where(self._degrees > 0, INFINITE_EFFECT, -INFINITE_EFFECT)
        odds = self._degrees[self._is_finite] / (self._partners - self._degrees)[self._is_finite]
        n_arcs = self.statistics.degrees[:, 0].sum()
        mean_odds = (n_arcs + 1) / (self._sizes @ self._partners[: self.n_classes] - n_arcs + 1)
        effects[self._is_finite] = np.log(odds) - math.log(mean_odds) / 2
        return np.append(effects, rho)

    def _get_kernel_arguments(
        self, theta: FloatArray
    ) -> tuple[FloatArray, FloatArray, float, FloatArray, Mask]:
        mu, nu = np.exp(theta[:-1]).reshape(2, -1)
        return mu, nu, math.exp(theta[-1]), self._sizes, self._observed

    def _compute_log_likelihood(self, theta: FloatArray) -> float:
        return float(
            theta @ self._totals - compute_log_partition(*self._get_kernel_arguments(theta))
        )

    def _compute_gradient(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        moments = compute_class_moments(*self._get_kernel_arguments(theta)) * self._sizes
        expected = np.append(moments[[MEAN_OUT, MEAN_IN]], moments[MEAN_MUTUAL].sum() / 2)
        return self._totals - expected, moments

    def _compute_newton_step(
        self, theta: FloatArray, is_free: Mask
    ) -> tuple[FloatArray, FloatArray]:
        """Return the gradient and the step."""
        gradient, moments = self._compute_gradient(theta)
        return gradient, self._solve_information(theta, moments, is_free, gradient, 1e-4)

    def _solve_information(
        self, theta: FloatArray, moments: FloatArray, is_free: Mask, right: FloatArray, rtol: float
    ) -> FloatArray:
        """Return the inverse information times `right`, in the free coordinates."""
        arguments = self._get_kernel_arguments(theta)
        var_out, var_in = moments[[VAR_OUT, VAR_IN]] + RIDGE
        # The preconditioner is each class's own 2 × 2 block, shrunk slightly to stay invertible.
        cov = 0.999 * moments[COV_OUT_IN] * is_free[:-1].reshape(2, -1).all(axis=0)
        determinant = var_out * var_in - cov**2
        var_mutual = moments[VAR_MUTUAL].sum() / 2 + RIDGE

        def multiply(vector: FloatArray) -> FloatArray:
            return (multiply_information(*arguments, vector) + RIDGE * vector) * is_free

        def precondition(vector: FloatArray) -> FloatArray:
            out, into = vector[:-1].reshape(2, -1)
            blocks = np.stack([var_in * out - cov * into, var_out * into - cov * out]) / determinant
            return np.append(blocks, vector[-1] / var_mutual)

        shape = (len(theta), len(theta))
        matrix, inverse = (LinearOperator(shape, f, dtype=float) for f in (multiply, precondition))
        # Iterating below the rounding error of the gradient gains nothing.
        atol = 1e-15 * float(np.linalg.norm(self._totals)) * len(theta) ** 0.5 + 1e-14
        with np.errstate(all="ignore"):
            solution, _ = cg(matrix, right * is_free, rtol=rtol, atol=atol, maxiter=300, M=inverse)
        return np.asarray(np.nan_to_num(solution))

    def _search_line(
        self, theta: FloatArray, value: float, step: FloatArray, gain: float
    ) -> tuple[FloatArray, float]:
        """Halve the step until it achieves a tenth of its predicted `gain` (Armijo's rule)."""
        rounding = 1e-13 * float(np.abs(theta) @ np.abs(self._totals) + 1)
        length = min(1.0, self._get_max_step(theta) / (np.abs(step).max() + 1e-300))
        while length > 1e-12:
            trial = theta + length * step
            trial_value = self._compute_log_likelihood(trial)
            if trial_value >= value + 0.1 * length * gain - rounding:
                return trial, trial_value
            length /= 2
        return theta, value

    def _measure_step(self, step: FloatArray) -> float:
        """Return the largest change in a coefficient, or in any log μ_i + log ν_j."""
        d_mu, d_nu, rest = np.split(step, [self.n_classes, 2 * self.n_classes])
        sums = [d_mu.max() + d_nu.max(), d_mu.min() + d_nu.min()] if self.n_classes else []
        return float(np.abs([*sums, *rest]).max())


@inlined
def _set_partners(k: int, sizes: FloatArray, observed: Mask, partners: FloatArray) -> None:
    if observed.size:
        for other in range(len(sizes)):
            partners[other] = observed[k, other]
    else:
        partners[k - 1] = sizes[k - 1]
        partners[k] = sizes[k] - 1


@inlined
def _compute_probabilities(
    forward: float, backward: float, odds: float
) -> tuple[float, float, float, float]:
    null = 1 / (1 + forward + backward + odds * forward * backward)
    return odds * forward * backward * null, forward * null, backward * null, null


@summing_kernel
def compute_log_partition(
    mu: FloatArray, nu: FloatArray, odds: float, sizes: FloatArray, observed: Mask
) -> float:
    """Return Σ log Z."""
    total, partners = 0.0, sizes.copy()
    for k in range(len(sizes)):
        _set_partners(k, sizes, observed, partners)
        row = 0.0
        for other in range(k + 1):
            forward, backward = mu[k] * nu[other], mu[other] * nu[k]
            log_z = np.log1p(forward + backward + odds * forward * backward)
            row += partners[other] * log_z * (0.5 if other == k else 1.0)
        total += sizes[k] * row
    return total


@summing_kernel
def compute_class_moments(
    mu: FloatArray, nu: FloatArray, odds: float, sizes: FloatArray, observed: Mask
) -> FloatArray:
    """Return the means and variances of each class's out-, in- and mutual degrees."""
    result, partners = np.empty((7, len(sizes))), sizes.copy()
    for k in range(len(sizes)):
        _set_partners(k, sizes, observed, partners)
        out = into = mutual = var_out = var_in = cov = var_mutual = 0.0
        for other in range(len(sizes)):
            both, sent, received, null = _compute_probabilities(
                mu[k] * nu[other], mu[other] * nu[k], odds
            )
            weight = partners[other]
            out += weight * (sent + both)
            into += weight * (received + both)
            mutual += weight * both
            var_out += weight * (sent + both) * (received + null)
            var_in += weight * (received + both) * (sent + null)
            cov += weight * (both * null - sent * received)
            var_mutual += weight * both * (sent + received + null)
        result[MEAN_OUT, k], result[MEAN_IN, k], result[MEAN_MUTUAL, k] = out, into, mutual
        result[VAR_OUT, k], result[VAR_IN, k] = var_out, var_in
        result[COV_OUT_IN, k], result[VAR_MUTUAL, k] = cov, var_mutual
    return result


@summing_kernel
def multiply_information(
    mu: FloatArray,
    nu: FloatArray,
    odds: float,
    sizes: FloatArray,
    observed: Mask,
    direction: FloatArray,
) -> FloatArray:
    """Return Cov T times a vector that is laid out as (log μ, log ν, ρ)."""
    n_classes = len(sizes)
    d_mu, d_nu, d_rho = direction[:n_classes], direction[n_classes:-1], direction[-1]
    result, partners = np.zeros(len(direction)), sizes.copy()
    for k in range(n_classes):
        _set_partners(k, sizes, observed, partners)
        out = into = mutual = 0.0
        for other in range(n_classes):
            both, sent, received, _ = _compute_probabilities(
                mu[k] * nu[other], mu[other] * nu[k], odds
            )
            d_sent, d_received = d_mu[k] + d_nu[other], d_mu[other] + d_nu[k]
            d_both = d_sent + d_received + d_rho
            mean = sent * d_sent + received * d_received + both * d_both
            out += partners[other] * sent * (d_sent - mean)
            into += partners[other] * received * (d_received - mean)
            mutual += partners[other] * both * (d_both - mean)
        result[k], result[n_classes + k] = sizes[k] * (out + mutual), sizes[k] * (into + mutual)
        result[-1] += sizes[k] * mutual / 2
    return result


def compute_mean_degree(parameters: Parameters, copies: float = 1.0) -> float:
    """Return the expected arcs per node, if each node represents `copies` nodes."""
    return _sum_mean_degree(*_merge_nodes(parameters, copies), parameters.rho)


def calibrate_mean_degree(parameters: Parameters, target: float, copies: float = 1.0) -> Parameters:
    """Return the parameters with γ shifted so that a node sends `target` arcs on average."""
    mu, nu, sizes = _merge_nodes(parameters, copies)

    def compute_degree(gamma: float) -> float:
        scale = np.exp(gamma / 2)
        return _sum_mean_degree(mu * scale, nu * scale, sizes, parameters.rho)

    return parameters.shift_gamma(solve_gamma(compute_degree, target))


def solve_gamma(compute_degree: Callable[[float], float], target: float) -> float:
    """Return the increment of γ at which `compute_degree` gives the mean degree `target`."""
    compute_degree = cache(compute_degree)
    maximum = compute_degree(INFINITE_EFFECT)
    if not compute_degree(-INFINITE_EFFECT) < target < maximum * (1 - 1e-12):
        raise ValueError(
            f"`mean_degree=` must lie strictly between 0 and {maximum:,.0f}, the "
            f"maximum for these nodes; got {target!r}."
        )

    def compute_excess(gamma: float) -> float:
        # The log-odds of the density are nearly linear in γ, so few steps suffice.
        shares = np.clip(np.divide([compute_degree(gamma), target], maximum), 1e-300, 1 - 1e-15)
        return float(np.subtract(*logit(shares)))

    return float(brentq(compute_excess, -INFINITE_EFFECT, INFINITE_EFFECT, xtol=1e-9))


def _sum_mean_degree(mu: FloatArray, nu: FloatArray, sizes: FloatArray, rho: float) -> float:
    sent = compute_class_moments(mu, nu, np.exp(rho), sizes, ALL_OBSERVED)[MEAN_OUT]
    return float(sent @ sizes / sizes.sum())


def _merge_nodes(
    parameters: Parameters, copies: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return μ, ν and the size of classes, few enough that the cost is linear in the nodes."""
    mu, nu = np.exp(parameters.log_mu), np.exp(parameters.log_nu)
    if len(mu) <= MERGED_BINS**2:
        return mu, nu, np.full(len(mu), float(copies))
    mu_bins, nu_bins = (bin_effects(x, MERGED_BINS) for x in (parameters.log_mu, parameters.log_nu))
    cells = mu_bins * (MERGED_BINS + 2) + nu_bins
    sizes = np.bincount(cells).astype(np.float64)
    is_used = sizes > 0
    mean_mu, mean_nu = (np.bincount(cells, part)[is_used] / sizes[is_used] for part in (mu, nu))
    return mean_mu, mean_nu, sizes[is_used] * copies
