"""Networks as lists of dyads, and the table of each dyad's contribution to the counts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skrecip.network import Arcs

Array = NDArray[Any]

KIND_COUNT = 5
# FORWARD is an arc from the first node to the second only. A tie has one bit for each direction.
NULL, FORWARD, BACKWARD, MUTUAL, UNOBSERVED = range(KIND_COUNT)
KIND_BITS = 3
KIND_MASK = 2**KIND_BITS - 1
REVERSED = np.array([NULL, BACKWARD, FORWARD, MUTUAL, UNOBSERVED], np.uint8)


class Dyads(NamedTuple):
    """Pairs with first < second, sorted by (first, second). A pair that is not listed is null."""

    n_nodes: int
    first: NDArray[np.int32]
    second: NDArray[np.int32]
    kind: NDArray[np.uint8]

    def take(self, rows: Array | slice) -> Dyads:
        """Return the dyads at these indices."""
        return Dyads(self.n_nodes, self.first[rows], self.second[rows], self.kind[rows])


class DyadTable(NamedTuple):
    """Each dyad's contribution to the counts of its stratum; strata without a cycle may be omitted.

    The dyad's own state adds u = ua − x·ub to Qa − x·Qb; were it null it would add w = wa − x·wb.
    `b` counts the cycles of Qb that have it as their middle arc.
    """

    rows: Array | slice  # of the `Dyads`, stratum by stratum
    dyad_counts: Array  # these two by stratum
    arc_counts: Array
    columns: Array  # ua, ub, wa, wb and b, each with an entry for each of `rows`


N_COLUMNS = 5
UA, UB, WA, WB, B = range(N_COLUMNS)


def list_dyads(*networks: Arcs) -> list[Dyads]:
    """Return the dyads of each network, over the pairs that are tied or unobserved in any."""
    n_nodes = networks[0].n_nodes
    if any(arcs.n_nodes != n_nodes for arcs in networks):
        sizes = [arcs.n_nodes for arcs in networks]
        raise ValueError(f"The networks must be on the same nodes; got n_nodes={sizes}.")
    keys = [_encode_dyads(arcs) for arcs in networks]
    if len(networks) == 1:
        return [Dyads(n_nodes, *_decode_dyads(keys[0]))]
    pairs = np.concatenate(keys) & ~KIND_MASK
    pairs.sort(kind="stable")  # merges the sorted runs
    pairs = pairs.compress(find_run_starts(pairs))
    first, second, _ = _decode_dyads(pairs)
    lists = []
    for arcs, network_keys in zip(networks, keys, strict=True):
        kind = np.zeros(len(pairs), np.uint8)
        kind[np.searchsorted(pairs, network_keys & ~KIND_MASK)] = network_keys & KIND_MASK
        if len(arcs.absent):
            kind[np.isin(first, arcs.absent) | np.isin(second, arcs.absent)] = UNOBSERVED
        lists.append(Dyads(n_nodes, first, second, kind))
    return lists


def _encode_dyads(arcs: Arcs) -> NDArray[np.int64]:
    """Return ``low << 33 | high << 3 | kind`` for each dyad that is not null, sorted."""
    tails, heads, unobserved = arcs.tails(), arcs.heads, arcs.unobserved
    keys = _encode_ends(tails, heads)
    keys += np.uint8(FORWARD) + (tails > heads)
    if len(unobserved):
        keys = np.concatenate([keys, _encode_ends(*unobserved.T) + UNOBSERVED])
    keys.sort()
    # The two arcs of a mutual dyad are adjacent, and no other keys differ by 1.
    is_second_arc = np.zeros(len(keys) + 1, bool)
    np.equal(np.diff(keys), BACKWARD - FORWARD, out=is_second_arc[1:-1])
    keys += is_second_arc[:-1]
    return keys.compress(~is_second_arc[1:])


def _encode_ends(one: Array, other: Array) -> NDArray[np.int64]:
    keys: NDArray[np.int64] = np.minimum(one, other).astype(np.int64)
    keys <<= 30
    keys |= np.maximum(one, other)
    keys <<= KIND_BITS
    return keys


def _decode_dyads(keys: NDArray[np.int64]) -> tuple[Array, Array, Array]:
    first, second = (keys >> 33).astype(np.int32), (keys >> KIND_BITS).astype(np.int32)
    return first, second & (2**30 - 1), keys.astype(np.uint8) & KIND_MASK


def reverse_kinds(kind: Array, where: Array) -> Array:
    """Return the kinds, as seen from the other end where `where` is true."""
    is_one_way = (kind == FORWARD) | (kind == BACKWARD)
    result: Array = kind ^ (is_one_way & where) * np.uint8(FORWARD ^ BACKWARD)
    return result


def find_run_starts(values: Array) -> NDArray[np.bool_]:
    """Return a mask of the values that differ from their predecessor."""
    differs = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=differs[1:])
    return differs
