"""The parameters of the p1 model, its sufficient statistics, and its dyad probabilities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from skrecip._runtime import check_finite
from skrecip.network import Arcs, FloatArray, IndexArray, Term

# Represents an infinite effect: e^-100 is negligible, and a product of six such factors is finite.
INFINITE_EFFECT = 100.0
# A log-weight that excludes a state, even against coefficients that diverge.
LOG_ZERO = -1e8
BLOCK_CELLS = 2**14  # few enough pairs that the arrays over them stay in the CPU cache

type FittedTerms = tuple[tuple[Term, float], ...]  # each with its coefficient


class DyadProbabilities(NamedTuple):
    """The probabilities of a dyad's four states, and the log of the sum of their weights."""

    mutual: FloatArray
    forward: FloatArray
    backward: FloatArray
    null: FloatArray
    log_z: FloatArray


class SufficientStatistics(NamedTuple):
    """All that the likelihood without terms needs of a network."""

    n_nodes: int
    present: IndexArray  # the nodes with an observed dyad; the other fields number them from 0
    degrees: IndexArray  # a row of out- and in-degree for each
    n_mutual: int
    unobserved: IndexArray

    @classmethod
    def from_arcs(cls, arcs: Arcs) -> Self:
        """Compute them."""
        observed = arcs.drop_absent_nodes()
        degrees = np.column_stack([observed.out_degrees(), observed.in_degrees()])
        return cls(arcs.n_nodes, arcs.present(), degrees, arcs.count_mutual(), observed.unobserved)

    def count_partners(self) -> IndexArray:
        """Return each present node's number of observed dyads."""
        n_present = len(self.present)
        return n_present - 1 - np.bincount(self.unobserved.ravel(), minlength=n_present)

    def build_observed_mask(self) -> IndexArray:
        """Return the dense mask of the observed dyads among the present nodes."""
        mask, (first, second) = ~np.eye(len(self.present), dtype=bool), self.unobserved.T
        mask[first, second] = mask[second, first] = False
        return mask


@dataclass(frozen=True, eq=False)
class Parameters:
    """ρ; log μ = γ/2 + α and log ν = γ/2 + β by node; and any terms on ρ and on the arcs."""

    rho: float
    log_mu: FloatArray
    log_nu: FloatArray
    rho_terms: FittedTerms = ()
    arc_terms: FittedTerms = ()

    @classmethod
    def from_effects(cls, rho: float, gamma: float, alpha: ArrayLike, beta: ArrayLike) -> Self:
        """Validate a user's parameters. An α or β may be infinite, as in an extended estimate."""
        check_finite("rho", rho)
        check_finite("gamma", gamma)
        alpha, beta = np.asarray(alpha, np.float64), np.asarray(beta, np.float64)
        if alpha.ndim != 1 or alpha.shape != beta.shape or not len(alpha):
            raise ValueError(
                f"alpha and beta need one value per node each; their shapes are {alpha.shape} "
                f"and {beta.shape}."
            )
        if np.isnan(alpha).any() or np.isnan(beta).any():
            raise ValueError("alpha and beta must not contain NaN. Remove those nodes.")
        rho = float(np.clip(rho, -INFINITE_EFFECT, INFINITE_EFFECT))
        return cls(rho, alpha, beta).shift_gamma(gamma)

    @property
    def has_terms(self) -> bool:
        """Whether there is more than ρ, μ and ν."""
        return bool(self.rho_terms or self.arc_terms)

    def shift_gamma(self, increment: float) -> Self:
        """Return the parameters with `increment` added to γ."""
        log_mu, log_nu = (
            np.clip(effects + increment / 2, -INFINITE_EFFECT, INFINITE_EFFECT)
            for effects in (self.log_mu, self.log_nu)
        )
        return replace(self, log_mu=log_mu, log_nu=log_nu)

    def compute_probabilities(self, i: Any, j: Any) -> DyadProbabilities:
        """Return the probabilities of the states of the dyads (i, j), which are broadcast."""
        rho = self.rho + sum_terms(self.rho_terms, i, j)
        return normalize_weights(self._compute_log_odds(i, j), self._compute_log_odds(j, i), rho)

    def _compute_log_odds(self, i: Any, j: Any) -> FloatArray:
        """Return the log-odds of i → j without j → i. No term outweighs an infinite effect."""
        sender, receiver = self.log_mu[i], self.log_nu[j]
        log_odds = sender + receiver + sum_terms(self.arc_terms, i, j)
        for sign in (1, -1) if self.has_terms else ():
            is_infinite = (sender == sign * INFINITE_EFFECT) | (receiver == sign * INFINITE_EFFECT)
            log_odds = np.where(is_infinite, -sign * LOG_ZERO, log_odds)
        return np.asarray(log_odds)


def sum_terms(terms: FittedTerms, i: Any, j: Any) -> Any:
    """Return the terms' linear predictor on the pairs (i, j)."""
    return sum(coefficient * term.values(i, j) for term, coefficient in terms)


def normalize_weights(
    forward: FloatArray,
    backward: FloatArray,
    rho: Any,
    no_forward: Any = 0.0,
    no_backward: Any = 0.0,
) -> DyadProbabilities:
    """Return probabilities from the log-weights of each arc, of both, and of each arc's absence."""
    states = forward + backward + rho, forward + no_backward, backward + no_forward
    weights = np.stack(np.broadcast_arrays(*states, no_forward + no_backward))
    maximum = weights.max(axis=0)
    weights -= maximum
    np.exp(weights, out=weights)
    total = weights.sum(axis=0)
    weights /= total
    return DyadProbabilities(*weights, maximum + np.log(total))  # type: ignore[call-arg]


def iterate_row_blocks(n: int) -> Iterator[slice]:
    """Yield the rows of an n × n matrix, a few at a time."""
    height = max(1, BLOCK_CELLS // max(n, 1))
    return (slice(start, min(start + height, n)) for start in range(0, n, height))


def bin_effects(effects: FloatArray, n_bins: int) -> IndexArray:
    """Cut the finite effects into equal bins, from 1. The infinite ones get 0 and `n_bins` + 1."""
    finite = effects[np.abs(effects) < INFINITE_EFFECT / 2]  # `shift_gamma` moves infinite ones
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    return np.digitize(effects, np.linspace(low, high + 1e-9, n_bins + 1))
