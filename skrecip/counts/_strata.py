"""Turn the strata into the connected components of one graph.

A node gets one copy for each stratum in which it has a listed dyad, and each dyad joins two copies.
So there are as many dyads as before, and at most twice as many nodes as dyads.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skrecip.counts._dyads import BACKWARD, FORWARD, Array, Dyads, find_run_starts
from skrecip.network import encode_pairs

type CopyNumbering = Callable[[Array, Array, int, int], tuple[Array, Array]]


class StrataGraph(NamedTuple):
    """Dyads between copies of nodes, which are numbered stratum by stratum."""

    sizes: Array  # by stratum: the copies in its lower group, and its higher; (n, 0) within a group
    stratum: Array  # this and the rest are indexed by dyad
    first: Array
    second: Array
    kind: Array

    def compute_degrees(self) -> Array:
        """Return the number of listed dyads at each copy."""
        return np.bincount(np.concatenate([self.first, self.second]), minlength=self.sizes.sum())


def build_strata_graph(
    dyads: Dyads, dyad_counts: Array, groups: Array | None, number_copies: CopyNumbering
) -> StrataGraph:
    """Copy the nodes of consecutive strata. A stratum has a side for each of its two groups."""
    stratum = np.arange(len(dyad_counts), dtype=np.int32).repeat(dyad_counts)
    nodes, sides = np.concatenate([dyads.first, dyads.second]), np.tile(2 * stratum, (2, 1))
    if groups is not None:
        labels = groups.take(nodes).reshape(2, -1)
        sides += labels > labels[::-1]
    sizes, copies = number_copies(nodes, sides.ravel(), dyads.n_nodes, 2 * len(dyad_counts))
    first, second = copies.reshape(2, -1)
    return StrataGraph(sizes.reshape(-1, 2), stratum, first, second, dyads.kind)


def number_copies_by_sorting(
    nodes: Array, sides: Array, n_nodes: int, n_sides: int
) -> tuple[Array, Array]:
    """Do what the sparse engine's `number_copies` does, more slowly but without Numba."""
    keys, copies = factorize(encode_pairs(sides, nodes, n_nodes))
    return np.diff(np.searchsorted(keys, np.arange(n_sides + 1) * n_nodes)), copies


def count_consecutive_arcs(dyads: Dyads, dyad_counts: Array) -> tuple[Array, Array]:
    """Return the rows of the one-way dyads, and how many in its stratum precede or follow each."""
    stratum = np.arange(len(dyad_counts), dtype=np.int32).repeat(dyad_counts)
    rows = np.flatnonzero((dyads.kind == FORWARD) | (dyads.kind == BACKWARD))
    ends = np.stack([dyads.first.take(rows), dyads.second.take(rows)])
    ends = np.where(dyads.kind.take(rows) == FORWARD, ends, ends[::-1])
    copies, copy = factorize(encode_pairs(stratum.take(rows), ends, dyads.n_nodes).ravel())
    tails, heads = copy.reshape(2, -1)
    n_in, n_out = (np.bincount(end, minlength=len(copies)) for end in (heads, tails))
    return rows, n_in.take(tails) + n_out.take(heads)


def factorize(keys: Array) -> tuple[Array, Array]:
    """Return ``np.unique(keys, return_inverse=True)``, but faster. It may overwrite `keys`."""
    span = int(keys.max(initial=0)) + 1
    if span <= 2 * len(keys):  # a table of all values is then no larger than the keys
        occurs = np.zeros(span, bool)
        occurs[keys] = True
        return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1).take(keys)
    ordered, order = sort_with_indices(keys, span)
    is_new, numbers = find_run_starts(ordered), np.empty(len(keys), np.int32)
    increments = is_new.astype(np.int32)
    increments[:1] = 0
    numbers[order] = np.cumsum(increments, out=increments)
    return ordered.compress(is_new), numbers


def sort_with_indices(keys: Array, span: int) -> tuple[Array, Array]:
    """Return the sorted int64 `keys`, all in range(span), and their original indices.

    It may overwrite `keys`. Sorting with the indices in the low bits is faster than `argsort`.
    """
    bits, order = len(keys).bit_length(), np.arange(len(keys))
    if span << bits > 2**63:
        order = np.argsort(keys, kind="stable")
        return keys.take(order), order
    keys <<= bits
    keys |= order
    keys.sort()
    np.bitwise_and(keys, 2**bits - 1, out=order)
    keys >>= bits
    return keys, order
