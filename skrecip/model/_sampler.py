"""Exact draws from the p1 model in O(n + m) expected time and memory.

A dyad is null, forward, backward or mutual with weights 1 : f : b : d, and each of f = μ_i·ν_j,
b = ν_i·μ_j and d = e^ρ·η_i·η_j is a product of one factor per node. So three Bernoulli trials, with
probabilities f/(1+f), b/(1+b) and d/(1+d), can each be run for a whole row by geometric skips down
a sorted list (Miller and Hagberg, 2011). The probability that at least one succeeds is between that
of a non-null dyad and three times it. One more draw thins the candidates to the exact distribution.
"""

import numpy as np

from skrecip._runtime import inlined, kernel
from skrecip.model._parameters import INFINITE_EFFECT, Parameters, iterate_row_blocks
from skrecip.network import Arcs, FloatArray, IndexArray, build_arcs


class Sampler:
    """Draws networks from fixed parameters without terms, which it sorts once."""

    def __init__(self, parameters: Parameters) -> None:
        mu, nu = np.exp(parameters.log_mu), np.exp(parameters.log_nu)
        eta = mu * nu * np.exp(parameters.rho / 2)
        self._factors = np.column_stack([mu, nu, eta])
        partner = np.stack([nu, mu, eta])
        self._order = np.argsort(-partner, axis=1, kind="stable").astype(np.int32)
        self._sorted_factors = np.take_along_axis(partner, self._order, axis=1)

    def draw_endpoints(self, rng: np.random.Generator) -> tuple[IndexArray, IndexArray]:
        """Return the tails and heads of one network."""
        ends = _draw_endpoints(self._factors, self._sorted_factors, self._order, rng)
        return ends[:, 0], ends[:, 1]

    def draw_arcs(self, rng: np.random.Generator) -> Arcs:
        """Return one network."""
        return build_arcs(len(self._factors), *self.draw_endpoints(rng))


def draw_network(parameters: Parameters, rng: np.random.Generator) -> Arcs:
    """Draw one network. With terms it takes O(n²) time; a dyad where one is NaN has no tie."""
    if not parameters.has_terms:
        return Sampler(parameters).draw_arcs(rng)
    nodes = np.flatnonzero(np.maximum(parameters.log_mu, parameters.log_nu) != -INFINITE_EFFECT)
    ends = [np.empty((2, 0), np.int64)]
    for rows in iterate_row_blocks(len(nodes)):
        i, j = np.broadcast_arrays(nodes[rows, None], nodes)
        pairs = np.stack([i[i < j], j[i < j]])
        mutual, forward, backward, *_ = parameters.compute_probabilities(*pairs)
        uniform = rng.random(len(mutual))
        ends.append(pairs[:, uniform < forward + mutual])
        ends.append(pairs[::-1, (forward <= uniform) & (uniform < forward + mutual + backward)])
    return build_arcs(len(parameters.log_mu), *np.hstack(ends))


@kernel
def _draw_endpoints(
    factors: FloatArray, sorted_factors: FloatArray, order: IndexArray, rng: np.random.Generator
) -> IndexArray:
    n_nodes = len(factors)
    ends, n_arcs = np.empty((4 * n_nodes, 2), np.int32), 0
    candidates, last_row = np.empty(n_nodes, np.int32), np.full(n_nodes, -1, np.int32)
    for i in range(n_nodes):
        n_candidates = _propose_row(i, factors, sorted_factors, order, rng, candidates, last_row)
        if n_arcs + 2 * n_candidates > len(ends):
            ends = np.concatenate((ends, np.empty_like(ends)))
        n_arcs = _thin_row(i, factors, candidates[:n_candidates], rng, ends, n_arcs)
    return ends[:n_arcs]


@inlined
def _to_probability(weight: float) -> float:
    return weight / (1 + weight)


@kernel
def _propose_row(
    i: int,
    factors: FloatArray,
    sorted_factors: FloatArray,
    order: IndexArray,
    rng: np.random.Generator,
    candidates: IndexArray,
    last_row: IndexArray,
) -> int:
    """List once each j > i for which a trial succeeds, and return their number."""
    n_nodes, n_candidates = len(factors), 0
    for state in range(3):
        rank, bound = 0, factors[i, state] * sorted_factors[state, 0]
        while bound > 0:
            # Skip the failures before the next success, at the rate of the previous trial.
            skip = rng.standard_exponential() / np.log1p(bound)
            if not skip < n_nodes - rank:
                break
            rank += int(skip)
            j, weight = order[state, rank], factors[i, state] * sorted_factors[state, rank]
            if (
                j > i
                and last_row[j] != i
                and rng.random() * _to_probability(bound) < _to_probability(weight)
            ):
                candidates[n_candidates], last_row[j] = j, i
                n_candidates += 1
            rank, bound = rank + 1, weight
    return n_candidates


@kernel
def _thin_row(
    i: int,
    factors: FloatArray,
    candidates: IndexArray,
    rng: np.random.Generator,
    ends: IndexArray,
    n_arcs: int,
) -> int:
    """Give each candidate dyad its state, append its arcs, and return the new number of arcs."""
    for j in candidates:
        forward, backward, mutual = (
            factors[i, 0] * factors[j, 1],
            factors[i, 1] * factors[j, 0],
            factors[i, 2] * factors[j, 2],
        )
        proposal_rate = _to_probability(forward) + (
            _to_probability(backward) + _to_probability(mutual) / (1 + backward)
        ) / (1 + forward)
        uniform = rng.random() * proposal_rate * (1 + forward + backward + mutual)
        if uniform < forward + mutual:
            ends[n_arcs, 0], ends[n_arcs, 1] = i, j
            n_arcs += 1
        if forward <= uniform < forward + mutual + backward:
            ends[n_arcs, 0], ends[n_arcs, 1] = j, i
            n_arcs += 1
    return n_arcs
