"""A network laid out so that a Markov chain stays within each pair of groups.

A node gets one copy for each group that it has a tie with, and an arc joins the two copies that
face each other. A chain that preserves the copies' degrees then preserves each node's degrees
toward every group. The copies of group g that face group h form a block. They are numbered
consecutively, so the arcs from g to h are contiguous, and only those may exchange heads.

Invariant: an arc keeps its tail and its index, so the state of a chain is an array of heads.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from skrecip.network import Arcs, Groups, IndexArray, build_arcs, encode_pairs

MIN_VACANCY_RATE = 0.3  # the approximation below is too low in a dense network


@dataclass(frozen=True, eq=False)
class BlockLayout:
    """The arcs and unobserved dyads among the copies, and the blocks that the copies form."""

    arcs: Arcs
    nodes: IndexArray  # by copy: its node
    blocks: IndexArray  # by copy: its block
    offsets: IndexArray  # by block: the index of its first arc; then the number of arcs
    opposite_blocks: IndexArray  # by block: the block of its arcs' heads
    partner_counts: IndexArray  # by block: the nodes that each of its copies could be tied to

    @classmethod
    def from_arcs(cls, arcs: Arcs, groups: IndexArray | None = None) -> Self:
        """Build it from a group code per node. Without groups, each node is its own copy."""
        n_nodes, n_arcs = arcs.n_nodes, len(arcs.heads)
        if groups is None or not n_arcs:
            by_block = np.array([0, n_arcs]), np.array([0]), np.array([n_nodes - 1])
            return cls(arcs, np.arange(n_nodes), np.zeros(n_nodes, np.int64), *by_block)
        sizes = np.bincount(groups)

        def encode_blocks(ends: IndexArray) -> IndexArray:
            return encode_pairs(groups[ends], groups[ends[::-1]], len(sizes))

        ends = np.stack([arcs.tails(), arcs.heads])
        block_keys, blocks = np.unique(encode_blocks(ends).ravel(), return_inverse=True)
        keys, copies = np.unique(encode_pairs(blocks, ends.ravel(), n_nodes), return_inverse=True)
        copied = build_arcs(len(keys), *copies.reshape(2, -1))

        # An unobserved dyad matters only if both of its copies exist.
        ends = arcs.unobserved.T
        blocks = pd.Index(block_keys).get_indexer(encode_blocks(ends).ravel())
        copies = pd.Index(keys).get_indexer(encode_pairs(blocks, ends.ravel(), n_nodes))
        pairs = copies.reshape(2, -1).T
        copied = replace(copied, unobserved=np.sort(pairs[(pairs >= 0).all(axis=1)], axis=1))

        (blocks, nodes), (own, faced) = np.divmod(keys, n_nodes), np.divmod(block_keys, len(sizes))
        offsets = copied.indptr[np.searchsorted(blocks, np.arange(len(block_keys) + 1))]
        opposite_blocks = np.searchsorted(block_keys, encode_pairs(faced, own, len(sizes)))
        return cls(copied, nodes, blocks, offsets, opposite_blocks, sizes[faced] - (own == faced))

    @cached_property
    def tails(self) -> IndexArray:
        """The copy that sends each arc."""
        return self.arcs.tails()

    @cached_property
    def unobserved_arcs(self) -> Arcs:
        """Both directions of every unobserved dyad."""
        pairs = self.arcs.unobserved
        return build_arcs(self.arcs.n_nodes, pairs.ravel(), pairs[:, ::-1].ravel())

    @cached_property
    def vacancy_rate(self) -> float:
        """The approximate probability, from the degrees, that a proposed arc is absent."""
        out_squares, in_squares = (
            self._sum_by_block(np.square(degrees, dtype=np.float64))
            for degrees in (self.arcs.out_degrees(), self.arcs.in_degrees())
        )
        arc_counts = np.maximum(np.diff(self.offsets), 1).astype(np.float64)
        occupied = float(np.sum(out_squares * in_squares[self.opposite_blocks] / arc_counts**2))
        return max(1 - occupied / max(len(self.tails), 1), MIN_VACANCY_RATE)

    @cached_property
    def mutual_bounds(self) -> tuple[int, int]:
        """Lower and upper bounds on the mutual dyads, given the degrees. They may not be tight."""
        out_degrees, in_degrees = self.arcs.out_degrees(), self.arcs.in_degrees()
        forced = np.maximum(out_degrees + in_degrees - self.partner_counts[self.blocks], 0)
        lower = self._sum_by_block(forced).astype(np.int64)
        upper = self._sum_by_block(np.minimum(out_degrees, in_degrees)).astype(np.int64)
        # A mutual dyad has an endpoint in each of two opposite blocks, or both in one.
        is_within = self.opposite_blocks == np.arange(len(lower))
        lower = np.maximum(lower, lower[self.opposite_blocks]) + is_within * (lower % 2)
        upper = np.minimum(upper, upper[self.opposite_blocks]) - is_within * (upper % 2)
        return int(lower.sum()) // 2, int(upper.sum()) // 2

    def decode_state(self, heads: IndexArray, n_nodes: int) -> Arcs:
        """Return a chain's state as arcs among the original nodes."""
        return build_arcs(n_nodes, self.nodes[self.tails], self.nodes[heads])

    def _sum_by_block(self, values: IndexArray) -> IndexArray:
        return np.bincount(self.blocks, values, len(self.opposite_blocks))


def drop_absent_nodes(arcs: Arcs, groups: Groups | None) -> tuple[Arcs, IndexArray | None, int]:
    """Return the arcs and group codes of the nodes with an observed dyad, and the group count."""
    if groups is None:
        return arcs.drop_absent_nodes(), None, 0
    distinct, codes = np.unique(groups.codes[arcs.present()], return_inverse=True)
    return arcs.drop_absent_nodes(), codes, len(distinct)
