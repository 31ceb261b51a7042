"""Leave-one-node-out changes of several estimates: δ_i = (H − H_i)⁻¹ U_i.

H is the information, Σ z zᵀ e^(z·θ) b over the dyads, and H_i its part on node i's dyads. U_i is
what the cycles through i add to the estimating equation. A single ρ̂ has z = 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skrecip._inference._covariance import Covariance
from skrecip._inference._influence import DyadInfluence, sum_by_node
from skrecip._inference._ratio import MAX_LEVERAGE, compute_deltas, compute_log_ratio
from skrecip.counts import Dyads
from skrecip.network import FloatArray, IndexArray

MAX_BATCH_CELLS = 2**21  # of the nodes' H_i


class PartEstimates(NamedTuple):
    """One ρ̂ for each part of a network whose parts share neither a node nor a dyad."""

    rho: FloatArray
    q_a: FloatArray
    q_b: FloatArray
    has_unit_leverage: IndexArray
    node_parts: IndexArray
    dyad_parts: IndexArray
    u: FloatArray  # these two by dyad, in units of the part's Qa
    w: FloatArray
    deltas: FloatArray  # by node

    def has_variance(self, variance_method: str | None) -> IndexArray:
        """Return a mask of the parts whose variance by this method is defined."""
        is_interior = (self.q_a > 0) & (self.q_b > 0)
        return is_interior & ~self.has_unit_leverage if variance_method == "robust" else is_interior

    def compute_covariance(self, variance_method: str | None) -> Covariance:
        """Return the covariance of the parts, which are independent."""
        part_count, squares = len(self.rho), self.deltas**2
        plugin = np.bincount(self.dyad_parts, self.u**2, part_count)
        finite = plugin - np.bincount(self.dyad_parts, self.u * self.w, part_count)
        moments = [np.bincount(self.node_parts, x, part_count) for x in (squares, squares**2)]
        terms = np.where(self.has_variance(variance_method), [finite, plugin, *moments], np.nan)
        return Covariance.from_terms(variance_method, terms)


def estimate_parts(
    dyads: Dyads, influence: DyadInfluence, node_parts: IndexArray, node_counts: IndexArray
) -> PartEstimates:
    """Estimate ρ in each part. `node_counts` has an entry for each, and sets its limit."""
    dyad_parts, part_count = node_parts.take(dyads.first), len(node_counts)
    q_a, q_b = (np.bincount(dyad_parts, column, part_count) for column in influence[:2])
    rho, is_interior = compute_log_ratio(q_a, q_b, node_counts), (q_a > 0) & (q_b > 0)
    odds, scale = np.where(is_interior, np.exp(rho), 0), 1 / np.where(is_interior, q_a, np.inf)
    u, w = influence.evaluate(odds.take(dyad_parts))
    for column in (u, w):
        column *= scale.take(dyad_parts)
    b_by_node = sum_by_node(dyads, influence.b)
    cycles = sum_by_node(dyads, u) + b_by_node * (odds * scale).take(node_parts)
    leverages = b_by_node / np.where(is_interior, q_b, np.inf).take(node_parts)
    deltas = compute_deltas(cycles, leverages)
    is_unit = np.isnan(deltas)
    deltas[is_unit] = 0
    has_unit_leverage = np.bincount(node_parts, is_unit, part_count) > 0
    return PartEstimates(rho, q_a, q_b, has_unit_leverage, node_parts, dyad_parts, u, w, deltas)


def compute_coefficient_deltas(
    dyads: Dyads, z: FloatArray, expected: FloatArray, u: FloatArray, whitening: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the coefficients' δ, a column per node; and the directions with unit leverage.

    `z` and `u` have a row for each term, and `expected` is each dyad's e^(z·θ) b. `whitening` takes
    z to units in which H is the identity, and the results are in those units.
    """
    cycles = [sum_by_node(dyads, own + row * expected) for row, own in zip(z, u, strict=True)]
    deltas = np.einsum("jk,ki->ji", whitening, cycles)
    rows, term_count = np.flatnonzero(expected), len(z)
    endpoints = np.concatenate([dyads.first.take(rows), dyads.second.take(rows)])
    incidence = sparse.csr_array(
        (np.tile(expected.take(rows), 2), (endpoints, np.tile(np.arange(len(rows)), 2))),
        (dyads.n_nodes, len(rows)),
    )
    values = np.einsum("jk,ki->ij", whitening, z[:, rows], order="C")
    unit_directions = [np.empty((0, term_count))]
    informative = np.flatnonzero(np.diff(incidence.indptr))
    batch_size = MAX_BATCH_CELLS // term_count**2 + 1
    for nodes in np.split(informative, range(batch_size, len(informative), batch_size)):
        information = _compute_node_information(incidence[nodes], values)
        remaining = np.eye(term_count) - information
        # The traces add up to twice the terms, so few nodes can hold a whole direction.
        for node in np.flatnonzero(np.einsum("ijj->i", information) > MAX_LEVERAGE):
            eigenvalues, directions = np.linalg.eigh(remaining[node])
            unit_directions.append(directions.T[eigenvalues < 1 - MAX_LEVERAGE])
            remaining[node] += unit_directions[-1].T @ unit_directions[-1]
        deltas[:, nodes] = np.linalg.solve(remaining, deltas[:, nodes].T[..., None])[..., 0].T
    return deltas, np.concatenate(unit_directions).T


def _compute_node_information(incidence: sparse.csr_array, values: FloatArray) -> FloatArray:
    """Return H_i for some nodes, from their dyads' weights and each dyad's row of terms."""
    weighted, rows = incidence.copy(), []
    for term in values.T:
        weighted.data = incidence.data * term[incidence.indices]
        rows.append(weighted @ values)
    return np.stack(rows, axis=1)
