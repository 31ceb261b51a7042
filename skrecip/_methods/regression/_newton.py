"""Solve Σ z·(a − e^(z·θ)·b) = 0 over the tied dyads, where z holds a 1 and the terms.

That is the gradient of the concave Σ a·(z·θ) − b·e^(z·θ), so Newton's method with step halving
finds the one root if it exists. The terms are centered and scaled, so their units do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skrecip._inference import DyadInfluence, compute_dot_product, is_one_way, multiply_rows
from skrecip._runtime import format_values
from skrecip.counts import MUTUAL, Dyads
from skrecip.network import FloatArray, Term

# A step lowers the ρ of an outlying dyad by about 1, and an outlier of 10^k needs 5k steps.
MAX_ITERATIONS = 150
MAX_INCREASE = 3.0  # of any dyad's ρ above the highest, in one step; it prevents overflow
STEP_TOLERANCE = 1e-5  # the error after a step this small is about its square
SINGULAR_TOLERANCE = 1e-11  # the relative curvature that rounding leaves in a flat direction
COLLINEARITY_TOLERANCE = 1e-9  # the share of a term's variance that the earlier ones leave


class Solution(NamedTuple):
    """The standardized design, with a row for the intercept and for each term, and its root."""

    z: FloatArray
    theta: FloatArray
    to_coefficients: FloatArray  # from θ to the terms' own units

    @property
    def coefficients(self) -> FloatArray:
        """The intercept and the slopes, in the terms' own units."""
        return self.to_coefficients @ self.theta

    def compute_odds(self, influence: DyadInfluence) -> FloatArray:
        """Return each dyad's e^ρ. An outlier in no cycle did not affect θ, and is capped."""
        rho = _predict_rho(self.z, self.theta)
        return np.asarray(np.exp(np.minimum(rho, rho[influence.b > 0].max() + MAX_INCREASE)))


def solve_terms(dyads: Dyads, terms: Sequence[Term], influence: DyadInfluence) -> Solution:
    """Fit the terms; raise ValueError for one that is constant, collinear or separating."""
    if not (influence.a.any() and influence.b.any()):
        raise ValueError("The strata lack one of the two cycles.")
    names = [term.name for term in terms]
    z, to_coefficients = _standardize_terms(dyads, terms, influence)
    _check_collinearity(z, influence, names)
    return Solution(z, _find_root(z, influence, names), to_coefficients)


def compute_gram_matrix(z: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weighted Σ z zᵀ over the dyads."""
    return np.asarray(multiply_rows(z * weights, z))


def _standardize_terms(
    dyads: Dyads, terms: Sequence[Term], influence: DyadInfluence
) -> tuple[FloatArray, FloatArray]:
    is_tied, is_counted = is_one_way(dyads) | (dyads.kind == MUTUAL), influence.a + influence.b > 0
    z, to_coefficients = np.ones((len(terms) + 1, len(is_tied))), np.eye(len(terms) + 1)
    for k, term in enumerate(terms, 1):
        values = np.where(is_tied, term.values(dyads.first, dyads.second), 0.0)
        counted = values[is_counted]
        if counted.min() == counted.max():
            raise ValueError(
                f"The term {format_values([term.name])} is {counted[0]:g} on every tied dyad that "
                "is counted, so it is collinear with the intercept. Remove it."
            )
        center = np.median(counted)  # medians, so that an outlier does not shrink the rest
        scale = np.median(np.abs(counted[counted != center] - center))
        z[k] = (values - center) / scale
        to_coefficients[0, k], to_coefficients[k, k] = -center / scale, 1 / scale
    return z, to_coefficients


def _predict_rho(z: FloatArray, theta: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ki,k", z, theta))


def _check_collinearity(z: FloatArray, influence: DyadInfluence, names: list[str]) -> None:
    # Each dyad has equal weight, so that an outlier cannot hide a collinearity.
    gram = compute_gram_matrix(z, np.sign(influence.a + influence.b) / (z**2).sum(axis=0))
    for k in range(2, len(z)):
        slopes = np.linalg.solve(gram[:k, :k], gram[:k, k])
        if gram[k, k] - slopes @ gram[:k, k] < COLLINEARITY_TOLERANCE * gram[k, k]:
            others = [names[index] for index in np.flatnonzero(np.abs(slopes[1:]) > 1e-6)]
            raise ValueError(
                f"The term {format_values([names[k - 1]])} is collinear with "
                f"{format_values(others)} on the tied dyads. Remove one of them."
            )


def _find_root(z: FloatArray, influence: DyadInfluence, names: list[str]) -> FloatArray:
    target = np.einsum("ki,i", z, influence.a)
    z, b = z[:, influence.b > 0], influence.b[influence.b > 0]

    def compute_objective(theta: FloatArray) -> float:
        return float(target @ theta) - compute_dot_product(b, np.exp(_predict_rho(z, theta)))

    theta = np.zeros(len(z))
    theta[0] = np.log(target[0] / b.sum())
    for _ in range(MAX_ITERATIONS):
        rho = _predict_rho(z, theta)
        expected = b * np.exp(rho)
        curvature = compute_gram_matrix(z, expected)
        units = np.sqrt(np.maximum(np.diag(curvature), 1e-300))
        eigenvalues, axes = np.linalg.eigh(curvature / np.outer(units, units))
        if eigenvalues[0] <= SINGULAR_TOLERANCE * eigenvalues[-1]:
            step = axes[:, 0]
            break
        gradient = target - np.einsum("ki,i", z, expected)
        step = axes @ (gradient / units @ axes / eigenvalues) / units
        increase = _predict_rho(z, step)
        if np.abs(increase[expected > 0]).max() < STEP_TOLERANCE:
            return np.asarray(theta + step)
        length = 1 / max(1.0, (increase / (rho.max() + MAX_INCREASE - rho)).max())
        floor = compute_objective(theta) - 1e-12 * target[0]
        while compute_objective(theta + length * step) < floor and length > 1e-9:
            length /= 2
        theta = theta + length * step
    sizes = np.abs(step[1:])
    diverging = [names[index] for index in np.flatnonzero(sizes > 0.1 * sizes.max())]
    raise ValueError(
        f"The term {format_values(diverging)} separates mutual from one-way dyads, so its "
        "coefficient is infinite. Remove it, merge its rare values, or clip its extreme ones."
    )
