"""The ties as an undirected graph: its training graphs, two sides, and shared neighbors.

Node indices and offsets are uint32, which spares Numba the check for negative indices. A kernel
takes a whole batch of splits, so that a small network spends little time holding the GIL.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skrecip._runtime import bare_kernel
from skrecip.network import FloatArray, IndexArray

MAX_TIES = 2**30 - 1  # so that the offsets fit an int32

# With these, simulated sides leave no bias, alone or crossed with communities.
LINEAR_SWEEP_COUNT = 10
GREEDY_SWEEP_COUNT = 3

# The columns of a linked list of pairs: the endpoint of lower degree; 1 + the next pair, or 0.
ENDPOINT, NEXT = range(2)


class Graph(NamedTuple):
    """Adjacency lists in CSR form; each tie is in the rows of both its endpoints."""

    offsets: IndexArray
    neighbors: IndexArray

    @property
    def degrees(self) -> IndexArray:
        """The number of ties of each node."""
        return np.diff(self.offsets)


class GraphBatch(NamedTuple):
    """Graphs on the same nodes. For each, `starts` and `ends` have a row of offsets by node."""

    starts: IndexArray
    ends: IndexArray
    neighbors: IndexArray

    @classmethod
    def from_graph(cls, graph: Graph) -> GraphBatch:
        """Return a batch of one graph, which shares its memory."""
        return cls(graph.offsets[None, :-1], graph.offsets[None, 1:], graph.neighbors)


def build_graph(degrees: IndexArray, blocks: Iterable[tuple[IndexArray, IndexArray]]) -> Graph:
    """Build the graph from blocks of endpoints that list each tie once. Its rows are sorted."""
    if (tie_count := int(degrees.sum()) // 2) > MAX_TIES:
        raise ValueError(
            f"The network has {tie_count:,} ties, and communities can be searched for in at most "
            f"{MAX_TIES:,}. To skip the search, use `no_check=True` (in analyze)."
        )
    offsets = np.zeros(len(degrees) + 1, np.uint32)
    np.cumsum(degrees, out=offsets[1:])
    cursors, neighbors = offsets.copy(), np.empty(offsets[-1], np.uint32)
    for first, second in blocks:
        _insert_ties(_view_unsigned(first), _view_unsigned(second), cursors, neighbors)
    if tie_count:
        arrays = np.zeros(len(neighbors), bool), neighbors.view(np.int32), offsets.view(np.int32)
        matrix = sparse.csr_array(arrays, (len(degrees), len(degrees)))
        matrix.sort_indices()
        neighbors = matrix.indices.view(np.uint32)
    return Graph(offsets, neighbors)


def build_training_graphs(
    graph: Graph, folds: IndexArray, partners: IndexArray, *, in_place: bool = False
) -> GraphBatch:
    """Return, for each row of `folds`, the graph without each node's ties to its partner fold.

    With `in_place` there must be one row. The graph keeps its ties, but its rows are reordered.
    """
    shifts = np.arange(len(folds), dtype=np.uint32)[:, None] * np.uint32(len(graph.neighbors))
    neighbors = graph.neighbors if in_place else np.tile(graph.neighbors, len(folds))
    starts = graph.offsets[None, :-1] if in_place else graph.offsets[:-1] + shifts
    training = GraphBatch(starts, graph.offsets[1:] + shifts, neighbors)
    _move_training_ties_first(*training, folds, partners)
    return training


def find_two_sides(graphs: GraphBatch, scores: FloatArray) -> IndexArray:
    """Return a side, 0 or 1, for each node of each graph, such that many ties cross.

    Setting each node in turn to minus the mean of its neighbors takes random `scores` to the lowest
    eigenvector of the normalized adjacency matrix. Then each node takes the side that fewer of its
    neighbors are on.
    """
    # Without damping, a dangling chain, all of whose ties cross, would dominate the vector.
    dampings = 1 + (graphs.ends - graphs.starts).sum(axis=1) / max(scores.shape[1], 1) / 2
    _oppose_neighbors(*graphs, dampings, scores)
    return (scores > 0).astype(np.uint8)


def compute_cosines(
    graph: Graph, folds: IndexArray, scales: FloatArray, first: IndexArray, second: IndexArray
) -> tuple[FloatArray, IndexArray]:
    """Return the cosine of each held-out pair's training neighbors, and whether it is untied.

    The pairs, `folds` and `scales` are indexed by copy of a node, with one copy for each split. The
    ties from one endpoint to the other's fold are its only held-out ties, so the shared training
    neighbors are the shared neighbors in neither endpoint's fold.
    """
    cosines, is_untied = np.empty(len(first)), np.empty(len(first), bool)
    node_count = len(graph.offsets) - 1
    degrees = np.tile(graph.degrees, len(folds) // max(node_count, 1))
    heads, links = np.zeros(len(folds), np.uint32), np.empty((len(first), 2), np.uint32)
    _link_pairs(degrees, _view_unsigned(first), _view_unsigned(second), heads, links)
    marks = np.zeros(node_count, np.uint32)
    _count_shared_neighbors(*graph, folds, scales, marks, heads, links, cosines, is_untied)
    return cosines, is_untied


def _view_unsigned(nodes: IndexArray) -> IndexArray:
    """Return a writable uint32 array, so that a kernel has one specialization."""
    return np.require(nodes, np.int32, ["C", "W"]).view(np.uint32)


@bare_kernel
def _insert_ties(
    first: IndexArray, second: IndexArray, cursors: IndexArray, neighbors: IndexArray
) -> None:
    for tie in range(len(first)):
        i, j = first[tie], second[tie]
        neighbors[cursors[i]], neighbors[cursors[j]] = j, i
        cursors[i] += 1
        cursors[j] += 1


@bare_kernel
def _move_training_ties_first(
    starts: IndexArray,
    ends: IndexArray,
    neighbors: IndexArray,
    folds: IndexArray,
    partners: IndexArray,
) -> None:
    """Partition each row, and end it after the training ties, which keep their order."""
    split_count, node_count = starts.shape
    for split in range(split_count):
        for node in range(node_count):
            cursor = starts[split, node]
            for entry in range(cursor, ends[split, node]):
                other = neighbors[entry]
                neighbors[entry], neighbors[cursor] = neighbors[cursor], other
                cursor += np.uint32(folds[split, other] != partners[split, node])
            ends[split, node] = cursor


@bare_kernel
def _oppose_neighbors(
    starts: IndexArray,
    ends: IndexArray,
    neighbors: IndexArray,
    dampings: FloatArray,
    scores: FloatArray,
) -> None:
    graph_count, node_count = scores.shape
    for graph in range(graph_count):
        for sweep in range(LINEAR_SWEEP_COUNT + GREEDY_SWEEP_COUNT):
            for node in range(node_count):
                start, end, total = starts[graph, node], ends[graph, node], 0.0
                for entry in range(start, end):
                    total += scores[graph, neighbors[entry]]
                if sweep < LINEAR_SWEEP_COUNT:
                    scores[graph, node] = -total / (end - start + dampings[graph])
                elif total:
                    scores[graph, node] = -1.0 if total > 0 else 1.0


@bare_kernel
def _link_pairs(
    degrees: IndexArray, first: IndexArray, second: IndexArray, heads: IndexArray, links: IndexArray
) -> None:
    """List each pair under its endpoint of higher degree, whose neighbors are then marked once."""
    for pair in range(len(first)):
        one, other = first[pair], second[pair]
        hub = one if degrees[one] > degrees[other] else other
        links[pair, ENDPOINT], links[pair, NEXT] = one + other - hub, heads[hub]
        heads[hub] = pair + 1


@bare_kernel
def _count_shared_neighbors(
    offsets: IndexArray,
    neighbors: IndexArray,
    folds: IndexArray,
    scales: FloatArray,
    marks: IndexArray,
    heads: IndexArray,
    links: IndexArray,
    cosines: FloatArray,
    is_untied: IndexArray,
) -> None:
    for first_copy in range(0, len(heads), max(len(marks), 1)):
        for hub in range(len(marks)):
            link = heads[first_copy + hub]
            if not link:
                continue
            # Its neighbors get a mark that no other hub has, plus 1 if they can be shared.
            own_fold, partner_fold = folds[first_copy + hub], folds[links[link - 1, ENDPOINT]]
            tied_mark, shared_mark = np.uint32(2 * link), np.uint32(2 * link + 1)
            for entry in range(offsets[hub], offsets[hub + 1]):
                fold = folds[np.uint32(first_copy) + neighbors[entry]]
                marks[neighbors[entry]] = tied_mark + ((fold != own_fold) & (fold != partner_fold))
            while link:
                pair = link - 1
                copy, link = links[pair, ENDPOINT], links[pair, NEXT]
                node, shared_count = np.uint32(copy - first_copy), 0
                for entry in range(offsets[node], offsets[node + 1]):
                    shared_count += marks[neighbors[entry]] == shared_mark
                cosines[pair] = shared_count * scales[copy] * scales[first_copy + hub]
                is_untied[pair] = (marks[node] != tied_mark) & (node != hub)
