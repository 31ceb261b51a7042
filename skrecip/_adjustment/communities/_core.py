"""The core: the part of a network that is searched for communities, in a canonical order.

A node with fewer than two ties is in no community, so the core has only the others. They are
numbered by a hash of their labels and the seed. The search reads the core alone, so the order of a
file's rows, its division into blocks, isolated nodes and a hub's leaves cannot change the clusters.

Excluding the leaves adds no bias. A swap of held-out arcs changes the leaf status only of a node
without training ties, which is alone in its cluster and so in no counted cycle either way.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from skrecip._adjustment._hashing import KeyArray, hash_splitmix64
from skrecip._adjustment.communities._graph import Graph, build_graph
from skrecip._runtime import make_generator
from skrecip.counts import BACKWARD, FORWARD, KIND_COUNT, MUTUAL, UNOBSERVED, Dyads, reverse_kinds
from skrecip.network import FloatArray, IndexArray, encode_pairs


class Core(NamedTuple):
    """The nodes with at least two ties, and the ties among them."""

    nodes: IndexArray  # their indices in the network
    keys: KeyArray  # the hashes of their labels
    graph: Graph
    degree_ratios: FloatArray  # (out-degree + ½) / (in-degree + ½), in the whole network
    tied_node_count: int  # these two are of the whole network
    network_tie_count: int

    @property
    def tie_count(self) -> int:
        """The number of tied dyads in the core."""
        return len(self.graph.neighbors) // 2


def extract_core(blocks: Iterable[Dyads], keys: KeyArray, seed: int) -> Core:
    """Return the core of a network whose labels hash to `keys`.

    `blocks` must list each dyad once, and is iterated several times.
    """
    counts = _count_dyads_by_kind(blocks, len(keys))
    degrees = counts[FORWARD] + counts[BACKWARD] + counts[MUTUAL]
    out_degrees, in_degrees = degrees - counts[BACKWARD], degrees - counts[FORWARD]
    ratios = np.divide(2 * out_degrees + 1, 2 * in_degrees + 1, dtype=np.float32)
    sizes = int(np.count_nonzero(degrees)), int(degrees.sum()) // 2

    nodes = np.flatnonzero(degrees > 1).astype(np.int32)
    nodes = nodes.take(np.argsort(hash_keys(keys.take(nodes), make_salt(seed, 0))))
    counts = _count_dyads_by_kind(select_blocks(blocks, nodes), len(nodes))
    has_dyad = counts.any(axis=0)  # a hub that has only leaves has none
    nodes = nodes.compress(has_dyad)
    degrees = (counts[FORWARD] + counts[BACKWARD] + counts[MUTUAL]).compress(has_dyad)
    del counts, out_degrees, in_degrees
    graph = build_graph(degrees, map(_get_tie_endpoints, select_blocks(blocks, nodes)))
    return Core(nodes, keys.take(nodes), graph, ratios.take(nodes), *sizes)


def select_blocks(blocks: Iterable[Dyads], nodes: IndexArray) -> Iterator[Dyads]:
    """Yield each block's dyads among `nodes`, which are renumbered in the order given."""
    numbers = None
    for block in blocks:
        numbers = _number_nodes(nodes, block.n_nodes) if numbers is None else numbers
        yield _renumber_dyads(block, numbers, len(nodes))[1]


def select_dyads(dyads: Dyads, nodes: IndexArray) -> tuple[IndexArray, Dyads]:
    """Return the rows of the dyads among `nodes`, and those dyads, renumbered in that order."""
    return _renumber_dyads(dyads, _number_nodes(nodes, dyads.n_nodes), len(nodes))


def make_salt(seed: int, repeat: int) -> np.uint64:
    """Return the salt that makes the hashes of one repeat independent of any other's."""
    return np.uint64(make_generator(seed, repeat).integers(2**64, dtype=np.uint64))


def hash_keys(keys: KeyArray, salts: KeyArray | np.uint64) -> KeyArray:
    """Return 64 random bits for each key, which no other key affects; a row for each salt."""
    return hash_splitmix64(np.bitwise_xor.outer(salts, keys))


def _count_dyads_by_kind(blocks: Iterable[Dyads], node_count: int) -> IndexArray:
    """Return a row for each kind, as seen from the node, with each node's number of dyads."""
    counts = np.zeros(node_count * KIND_COUNT, np.int32)
    for _, first, second, kind in blocks:
        for nodes, kinds in (first, kind), (second, reverse_kinds(kind, np.array(True))):
            np.add.at(counts, encode_pairs(nodes, kinds, KIND_COUNT), np.int32(1))
    return counts.reshape(node_count, KIND_COUNT).T


def _number_nodes(nodes: IndexArray, node_count: int) -> IndexArray:
    numbers = np.full(node_count, -1, np.int32)
    numbers[nodes] = np.arange(len(nodes), dtype=np.int32)
    return numbers


def _renumber_dyads(dyads: Dyads, numbers: IndexArray, node_count: int) -> tuple[IndexArray, Dyads]:
    first, second = numbers.take(dyads.first), numbers.take(dyads.second)
    rows = np.flatnonzero((first | second) >= 0)
    return rows, Dyads(node_count, first, second, dyads.kind).take(rows)


def _get_tie_endpoints(dyads: Dyads) -> tuple[IndexArray, IndexArray]:
    is_tied = dyads.kind != UNOBSERVED
    return dyads.first.compress(is_tied), dyads.second.compress(is_tied)
