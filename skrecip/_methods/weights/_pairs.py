"""The pairs that have a value in both directions, and their residuals from the node effects.

With B the pairs × nodes matrix that has 1 at a pair's first node and `sign` at its second, the
residuals of y are y − Bx, where BᵀB·x = Bᵀy. BᵀB is the degrees plus `sign` times the adjacency
matrix. It loses one rank on each component for differences (sign −1), and on each bipartite
component for sums (sign +1); the residuals are still unique.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
lazy from scipy.sparse import csgraph, linalg

from skrecip._runtime import require_memory
from skrecip.network import Arcs, FloatArray, Groups, IndexArray, encode_pairs

BYTES_PER_PAIR = 240  # the measured peak of a fit is 200

# Relative to the norm of the values. The residuals are then right to 1e-4 up to a condition number
# of a million, and the error of r is the square of that.
SOLVER_TOLERANCE = 1e-7
INITIAL_ITERATIONS = 300  # social networks take 10 to 200; chains and lattices take far more
MAX_ITERATIONS = 50_000  # a square lattice of a million nodes takes about 5,000
MAX_FILL_RATIO = 30  # entries of a direct factor per entry of the matrix, to keep memory linear
MIN_PRUNED_SHARE = 0.02  # a pass that removes fewer of the pairs costs more than it saves
COLLINEARITY_TOLERANCE = 1e-7  # a covariate often has only seven digits


class Pairs(NamedTuple):
    """Pairs with first < second, and the values of first → second and of second → first."""

    first: IndexArray
    second: IndexArray
    forward: FloatArray
    backward: FloatArray

    def sum_by_node(self, values: FloatArray) -> Any:
        """Return, for each node, the sum of `values` over its pairs."""
        at_second = np.bincount(self.second, values)
        return np.bincount(self.first, values, len(at_second)) + at_second


def list_mutual_pairs(arcs: Arcs) -> Pairs:
    """Return the pairs that are tied both ways, in time linear in the arcs."""
    # Each entry holds its arc's index plus 1, in the high bits if the arc runs to a lower node. So
    # one sparse sum aligns the two arcs of every pair.
    is_forward, halves = arcs.tails() < arcs.heads, []
    for is_kept, shift in ((is_forward, 0), (~is_forward, 32)):
        kept = np.flatnonzero(is_kept)
        parts = (kept + 1) << shift, arcs.heads[kept], np.searchsorted(kept, arcs.indptr)
        halves.append(sparse.csr_array(parts, shape=(arcs.n_nodes, arcs.n_nodes)))
    packed = (halves[0] + halves[1].T.tocsr()).data
    forward, backward = packed & (2**32 - 1), packed >> 32
    is_mutual = (forward > 0) & (backward > 0)
    forward, backward = forward[is_mutual] - 1, backward[is_mutual] - 1
    weights = np.ones(len(arcs.heads)) if arcs.weights is None else arcs.weights
    values = (weights[indices].astype(np.float64, copy=False) for indices in (forward, backward))
    return Pairs(arcs.heads[backward], arcs.heads[forward], *values)


def list_observed_pairs(arcs: Arcs) -> Pairs:
    """Return every observed pair, with 0 for an absent arc."""
    n_pairs = arcs.n_nodes * (arcs.n_nodes - 1) // 2
    require_memory(
        BYTES_PER_PAIR * n_pairs,
        f'`zeros="value"` takes all {n_pairs:,} pairs of nodes, and so',
        'Use `zeros="absent"`, which takes only the pairs that are tied both ways.',
    )
    first, second = (end.astype(np.int32) for end in np.nonzero(np.triu(arcs.observed())))
    values = arcs.weight_matrix().toarray()
    return Pairs(first, second, values[first, second], values[second, first])


def split_nodes_by_group(pairs: Pairs, groups: Groups | None) -> tuple[IndexArray, IndexArray]:
    """Return the endpoints, with a copy of each node for each group that its partners are in."""
    if groups is None:
        return pairs.first, pairs.second
    endpoints = np.concatenate([pairs.first, pairs.second])
    partner_groups = groups.codes[np.concatenate([pairs.second, pairs.first])]
    copies = pd.factorize(encode_pairs(endpoints, partner_groups, len(groups.names)))[0]
    return copies[: len(pairs.first)], copies[len(pairs.first) :]


class CovariateBasis(NamedTuple):
    """The covariates after the node effects are removed, as orthonormal rows."""

    directions: FloatArray
    to_slopes: FloatArray  # from coordinates along the directions to the covariates' coefficients
    is_identified: IndexArray  # False for a covariate that the others or the nodes determine


class PairGraph:
    """The graph of the pairs, with its pendant trees pruned.

    A node with one pair fits that pair exactly, which changes neither the other residuals nor the
    degrees of freedom. `kept` indexes the pairs that remain.
    """

    def __init__(self, first: IndexArray, second: IndexArray) -> None:
        self.kept = np.arange(len(first))
        degrees = np.bincount(np.concatenate([first, second]))
        while np.count_nonzero(is_leaf := degrees == 1) > MIN_PRUNED_SHARE * len(first):
            is_kept = ~(is_leaf[first] | is_leaf[second])
            first, second, self.kept = first[is_kept], second[is_kept], self.kept[is_kept]
            degrees = np.bincount(np.concatenate([first, second]))
        indices = np.cumsum(degrees > 0, dtype=np.int32) - 1
        self.n_nodes = int(np.count_nonzero(degrees))
        if self.n_nodes:
            self._build_system(indices[first], indices[second], degrees[degrees > 0])

    def _build_system(self, first: IndexArray, second: IndexArray, degrees: IndexArray) -> None:
        """Index the nodes in reverse breadth-first order, for cache locality and a narrow band."""
        n = self.n_nodes
        adjacency = _build_symmetric(np.ones(len(first)), first, second, n)
        order, components, has_odd_depth = _search_breadth_first(adjacency)
        indices = np.empty(n, np.int32)
        indices[order[::-1]] = np.arange(n)
        self._first, self._second = indices[first], indices[second]
        self._root_degrees = np.sqrt(degrees[order[::-1]])
        entries = 1 / (self._root_degrees[self._first] * self._root_degrees[self._second])
        self._scaled = _build_symmetric(entries, self._first, self._second, n)
        # By sign, one node of each component on which the effects are not identified.
        roots = np.empty(components.max() + 1, np.int32)
        roots[components] = indices
        not_bipartite = components[first[has_odd_depth[first] == has_odd_depth[second]]]
        self._free_nodes = {-1: roots, 1: np.delete(roots, not_bipartite)}

    def get_degrees_of_freedom(self, sign: int) -> int:
        """Return the number of pairs, less the rank of the node effects."""
        return len(self.kept) and len(self.kept) - self.n_nodes + len(self._free_nodes[sign])

    def compute_residuals(self, values: FloatArray, sign: int) -> FloatArray:
        """Return the residuals of the kept pairs' sums (sign +1) or differences (sign −1)."""
        # The node effects of the sums include a constant, which would use up digits.
        centered = values - values.mean() if sign > 0 else values
        residuals = self._project(centered, sign)
        # If the nodes explain nearly everything, the tolerance was coarse relative to the rest.
        if np.linalg.norm(residuals) < 1e-2 * np.linalg.norm(centered):
            residuals = self._project(residuals, sign)
        return residuals

    def orthogonalize(self, covariates: Iterable[FloatArray]) -> CovariateBasis:
        """Return the Gram-Schmidt basis of symmetric covariates, which enter only the sums."""
        directions, triangle, is_identified = np.empty((0, len(self.kept))), np.empty((0, 0)), []
        for column in covariates:
            unit = np.abs(column).max() or 1.0
            residuals = self.compute_residuals(column / unit, 1)
            coordinates = directions @ residuals
            residuals = residuals - coordinates @ directions
            norm = np.linalg.norm(residuals)
            scale = math.sqrt(len(column)) * max(float(np.ptp(column / unit)), 1e-4)
            is_identified.append(norm > COLLINEARITY_TOLERANCE * scale)
            if is_identified[-1]:
                triangle = np.pad(triangle, (0, 1))
                triangle[:, -1] = unit * np.append(coordinates, norm)
                directions = np.vstack([directions, residuals / norm])
        to_slopes = np.asarray(np.linalg.inv(triangle), np.float64)
        return CovariateBasis(directions, to_slopes, np.array(is_identified, bool))

    def _project(self, values: FloatArray, sign: int) -> FloatArray:
        root, tolerance = self._root_degrees, SOLVER_TOLERANCE * float(np.linalg.norm(values))
        for scaled in self._iter_solutions(self._sum_by_node(values, sign) / root, sign, tolerance):
            effects = scaled / root
            residuals = values - effects[self._first] - sign * effects[self._second]
            # The solver's running estimate of its error drifts, so the true error is checked.
            if np.linalg.norm(self._sum_by_node(residuals, sign) / root) <= 10 * tolerance:
                return np.asarray(residuals)
        raise ValueError(
            f"The node effects did not converge in {MAX_ITERATIONS:,} iterations: the pairs form "
            "very long chains. Analyze a well-connected part of the network."
        )

    def _iter_solutions(self, sums: FloatArray, sign: int, tolerance: float) -> Iterator[Any]:
        """Yield solutions of the equations, scaled to a unit diagonal, in order of cost."""
        band = self._scaled
        system = linalg.LinearOperator(band.shape, lambda x: x + sign * (band @ x), dtype=float)
        start = linalg.cg(system, sums, rtol=0, atol=tolerance, maxiter=INITIAL_ITERATIONS)[0]
        yield start
        # A graph that converges slowly is long and thin, and so has a narrow band to factorize.
        widths = np.arange(self.n_nodes) - np.minimum.reduceat(band.indices, band.indptr[:-1])
        if widths.clip(0).sum() <= MAX_FILL_RATIO * band.nnz:
            diagonal = np.ones(self.n_nodes)
            diagonal[self._free_nodes[sign]] = 2  # which fixes their effects at 0
            matrix = sparse.csc_array(sparse.diags_array(diagonal) + sign * band)
            yield linalg.splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0).solve(sums)
        yield linalg.cg(system, sums, start, rtol=0, atol=tolerance, maxiter=MAX_ITERATIONS)[0]

    def _sum_by_node(self, values: FloatArray, sign: int) -> Any:
        at_first = np.bincount(self._first, values, self.n_nodes)
        return at_first + sign * np.bincount(self._second, values, self.n_nodes)


def _build_symmetric(
    entries: FloatArray, first: IndexArray, second: IndexArray, n: int
) -> sparse.csr_array:
    half = sparse.csr_array((entries, (first, second)), (n, n))
    return half + half.T


def _search_breadth_first(graph: sparse.csr_array) -> tuple[IndexArray, IndexArray, IndexArray]:
    """Return the breadth-first order by component, and each node's component and depth mod 2."""
    # The graph is symmetric, so strong components are the components, and need no transpose.
    n, components = graph.shape[0], csgraph.connected_components(graph, connection="strong")[1]
    roots = np.empty(components.max() + 1, graph.indices.dtype)
    roots[components] = np.arange(n)  # any node of each
    # An extra node, adjacent to each root, lets one search reach every component.
    heads, indptr = np.append(graph.indices, roots), np.append(graph.indptr, graph.nnz + len(roots))
    rooted = sparse.csr_array((np.ones(len(heads)), heads, indptr), (n + 1, n + 1))
    order, ancestors = csgraph.breadth_first_order(rooted, n)
    ancestors[n], is_odd = n, np.arange(n + 1) < n
    while (ancestors < n).any():  # pointer jumping
        is_odd, ancestors = is_odd ^ is_odd.take(ancestors), ancestors.take(ancestors)
    return order[1:][np.argsort(components[order[1:]], kind="stable")], components, is_odd
