"""Build the graph of the dyads, with the nodes of each stratum numbered by increasing degree.

Invariant: each dyad is stored in the row of its lower end, as the link ``higher end << 3 | kind``,
with the kind as seen from the lower end, and each row is sorted. A dyad's index is its position in
`links`. No row is longer than the square root of twice the dyads, whatever the degrees.

Only counting sorts are used, so the time is linear.
"""

from typing import NamedTuple

import numpy as np

from skrecip._runtime import bare_kernel, inlined
from skrecip.counts._dyads import FORWARD, KIND_BITS, KIND_MASK, Array
from skrecip.counts._sparse._intrinsics import add, load, prefetch, prevent_unrolling, store
from skrecip.network import Arcs

LOOKAHEAD = 8  # arrays indexed by dyad have this much zero padding, so prefetches need no check

# A sum over the 3-paths between two nodes is at most four times the dyads, and must fit 32 bits.
MAX_DYADS = 2**30 - 1
MAX_TIED_NODES = 2 ** (32 - KIND_BITS)


class RankedGraph(NamedTuple):
    """Two CSR structures of uint32; see the module's invariant."""

    starts: Array  # the offset of each node's row in `links`, and the end of the last row
    links: Array
    below_starts: Array  # offsets into the next two, which list each dyad under its higher end
    below_links: Array  # the link to the lower end, with the same kind
    below_dyads: Array  # the dyad's index

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.starts) - 1

    @property
    def n_dyads(self) -> int:
        """The number of dyads."""
        return len(self.links) - LOOKAHEAD


@inlined
def get_link(links: Array, dyad: int) -> tuple[int, int]:
    """Return the node and the kind that a link holds."""
    packed = prevent_unrolling(load(links, dyad))
    return packed >> KIND_BITS, packed & KIND_MASK


@inlined
def reverse_kind(kind: int) -> int:
    """Return a dyad's kind as seen from its other end. The constant is a table of 4-bit entries."""
    return 0x43120 >> 4 * kind & KIND_MASK


def rank_arcs(arcs: Arcs, sizes: Array | None = None) -> tuple[RankedGraph, Array]:
    """Return the graph of the tied dyads, and each node's rank, which is negative if it is untied.

    `sizes` are the node counts of consecutive strata, if `arcs` is a disjoint union.
    """
    _check_size(len(arcs.heads) // 2, MAX_DYADS, "pairs")
    # NumPy allocates the arrays, not Numba, because it requests huge pages.
    degrees = arcs.out_degrees().astype(np.uint32)
    indptr, heads = np.ascontiguousarray(arcs.indptr), np.ascontiguousarray(arcs.heads)
    _count_occurrences(heads, degrees)
    keys = degrees if sizes is None else degrees + 2 * _get_offsets(sizes) * (degrees > 0)
    ranks, capacities, key_starts = _counting_sort(keys, int(keys.max()) + 1, degrees)
    n_untied, n_nodes = key_starts[1], int(key_starts[-1] - key_starts[1])
    _check_size(n_nodes, MAX_TIED_NODES, "nodes")
    ranks -= n_untied

    starts = _compute_starts(capacities[n_untied : arcs.n_nodes])
    ends, below = starts.copy(), np.empty(2 * len(arcs.heads) + LOOKAHEAD, np.uint32)
    _bucket_by_higher_end(indptr, heads, ranks, ends, below)
    lengths = np.zeros(n_nodes, np.uint32)
    _merge_directions(starts, ends, below, np.zeros(n_nodes, np.uint8), lengths)
    graph = _build_graph(starts, below[: starts[-1] + LOOKAHEAD].copy(), lengths)
    return graph, ranks.view(np.int32)


def rank_dyads(
    first: Array, second: Array, kind: Array, sizes: Array
) -> tuple[RankedGraph, Array, Array]:
    """Return the graph of the dyads, each node's rank, and the input row of each of its dyads."""
    n_nodes, n_dyads = int(sizes.sum()), len(kind)
    _check_size(n_nodes, MAX_TIED_NODES, "nodes")
    keys = _get_offsets(sizes)
    _count_occurrences(first, keys)
    _count_occurrences(second, keys)
    ranks, _, _ = _counting_sort(keys, n_nodes, keys)
    lengths, (higher, lower) = np.zeros(n_nodes, np.uint32), np.empty((2, n_dyads), np.uint32)
    _orient_dyads(first, second, np.ascontiguousarray(kind), ranks, higher, lower, lengths)
    positions, below, below_starts = _counting_sort(higher, n_nodes, lower)
    graph, rows = _build_graph(below_starts, below, lengths), np.empty(n_dyads, np.uint32)
    rows[graph.below_dyads.take(positions)] = np.arange(n_dyads, dtype=np.uint32)
    return graph, ranks.view(np.int32), rows


def number_copies(nodes: Array, sides: Array, n_nodes: int, n_sides: int) -> tuple[Array, Array]:
    """Number the distinct (side, node) pairs. Return the count by side, and each entry's number."""
    nodes = nodes.astype(np.int32, copy=False).view(np.uint32)
    positions, ordered, starts = _counting_sort(sides.view(np.uint32), n_sides, nodes)
    sizes = np.empty(n_sides, np.int64)
    _number_in_place(ordered, starts, np.zeros(n_nodes, np.uint32), sizes)
    return sizes, ordered.take(positions).view(np.int32)


def _get_offsets(sizes: Array) -> Array:
    """Return the first node of each node's stratum. Adding a degree cannot reach the next one."""
    return (sizes.cumsum() - sizes).astype(np.uint32).repeat(sizes)


def _counting_sort(keys: Array, span: int, values: Array) -> tuple[Array, Array, Array]:
    """Return each item's sorted position, the sorted and padded values, and each key's offset."""
    counts = np.zeros(span, np.uint32)
    _count_occurrences(keys.view(np.int32), counts)
    starts, positions = _compute_starts(counts), np.empty_like(keys)
    ordered = np.empty(len(keys) + LOOKAHEAD, np.uint32)
    _scatter_by_key(keys, values, starts.copy(), positions, ordered)
    return positions, ordered, starts


def _build_graph(below_starts: Array, below: Array, lengths: Array) -> RankedGraph:
    """Complete the graph from the links to lower neighbours, and the counts of higher ones."""
    n_dyads = int(below_starts[-1])
    _check_size(n_dyads, MAX_DYADS, "pairs")
    below[n_dyads:] = 0
    links, below_dyads = (np.zeros(len(below), np.uint32) for _ in range(2))
    graph = RankedGraph(_compute_starts(lengths), links, below_starts, below, below_dyads)
    _fill_rows(graph, graph.starts.copy())
    return graph


def _compute_starts(lengths: Array) -> Array:
    starts = np.zeros(len(lengths) + 1, np.uint32)
    lengths.cumsum(dtype=np.uint32, out=starts[1:])
    return starts


@bare_kernel
def _count_occurrences(nodes: Array, counts: Array) -> None:
    for position in range(len(nodes)):
        add(counts, load(nodes, position), 1)


@bare_kernel
def _scatter_by_key(
    keys: Array, values: Array, ends: Array, positions: Array, ordered: Array
) -> None:
    for item in range(len(keys)):
        position = add(ends, load(keys, item), 1)
        store(positions, item, position)
        store(ordered, position, load(values, item))


@bare_kernel
def _orient_dyads(
    first: Array,
    second: Array,
    kinds: Array,
    ranks: Array,
    higher: Array,
    lower: Array,
    lengths: Array,
) -> None:
    """Store each dyad's higher end and its link to the lower; count the higher neighbours."""
    for dyad in range(len(kinds)):
        one, other = load(ranks, load(first, dyad)), load(ranks, load(second, dyad))
        low, kind = min(one, other), load(kinds, dyad)
        store(higher, dyad, one + other - low)
        store(lower, dyad, low << KIND_BITS | kind + (other < one) * (reverse_kind(kind) - kind))
        add(lengths, low, 1)


@bare_kernel
def _number_in_place(nodes: Array, starts: Array, latest: Array, sizes: Array) -> None:
    """Replace each node by its copy. `latest` holds 1 + a node's last copy, on any side."""
    n_copies = 0
    for side in range(len(sizes)):
        n_before = n_copies
        for position in range(load(starts, side), load(starts, side + 1)):
            node = prevent_unrolling(load(nodes, position))
            known = load(latest, node)
            is_new = known <= n_before
            n_copies += is_new
            copy = known + is_new * (n_copies - known)
            store(latest, node, copy)
            store(nodes, position, copy - 1)
        store(sizes, side, n_copies - n_before)


@bare_kernel
def _bucket_by_higher_end(
    indptr: Array, heads: Array, ranks: Array, ends: Array, below: Array
) -> None:
    """Put each arc in the bucket of its higher end, as a link to the lower."""
    for node in range(len(ranks)):
        tail = load(ranks, node)
        for arc in range(load(indptr, node), load(indptr, node + 1)):
            head = load(ranks, prevent_unrolling(load(heads, arc)))
            lower = head if head < tail else tail
            packed = lower << KIND_BITS | FORWARD + (head < tail)
            store(below, add(ends, head + tail - lower, 1), packed)


@bare_kernel
def _merge_directions(
    starts: Array, ends: Array, below: Array, seen: Array, lengths: Array
) -> None:
    """Merge the two arcs of each mutual dyad, compact `below`, and count the higher neighbours."""
    n_dyads = 0
    for a in range(len(seen)):
        bucket = range(load(starts, a), load(ends, a))
        store(starts, a, n_dyads)
        for arc in bucket:
            v, direction = get_link(below, arc)
            add(seen, v, direction)
        for arc in bucket:
            v, _ = get_link(below, arc)
            kind = load(seen, v)  # 0 at the second arc of a mutual dyad, which then adds nothing
            store(seen, v, 0)
            store(below, n_dyads, v << KIND_BITS | kind)
            add(lengths, v, kind != 0)
            n_dyads += kind != 0
    store(starts, len(seen), n_dyads)


@bare_kernel
def _fill_rows(graph: RankedGraph, ends: Array) -> None:
    """Write each dyad into the row of its lower end; the order of the loop sorts the rows."""
    for a in range(len(ends) - 1):
        for position in range(load(graph.below_starts, a), load(graph.below_starts, a + 1)):
            prefetch(ends, get_link(graph.below_links, position + LOOKAHEAD)[0])
            prefetch(
                graph.links, load(ends, get_link(graph.below_links, position + LOOKAHEAD // 2)[0])
            )
            v, kind = get_link(graph.below_links, position)
            dyad = add(ends, v, 1)
            store(graph.links, dyad, a << KIND_BITS | kind)
            store(graph.below_dyads, position, dyad)


def _check_size(size: int, limit: int, noun: str) -> None:
    if size > limit:
        raise ValueError(
            f"The network has more than {limit:,} tied {noun}, the limit for an exact count. "
            "Estimate within groups, and pool the estimates with GroupedReciprocity."
        )
