"""Combine each dyad's path sums with degree terms, into its row of the table or into the totals.

Identity: N = J − I − S turns each matrix product into degree terms and path sums. With m, e, o, g
the mutual, one-way, out- and in-degrees, m weighted, on a dyad (i, j) of weight w:

    ua = w·(Σe − (S·e)_i − (S·e)_j + A_PATHS)        if it is mutual
    ua = Σm − (S·m)_i − (S·m)_j + A_PATHS            if it is i → j
    b  = w·(g_i·o_j − CSC)
    ub = b + (Dw·o)_j + (Cw·g)_i − B_PATHS            with CSC subtracted from B_PATHS
    wa = m_i·e_j + e_i·m_j − A_NULL − (w·(e_i + e_j) if it is mutual, m_i + m_j if one-way)
    wb = B_NULL

Between two groups there is no I and J joins only the two sides, so Σ runs over one side, and ua
gains the degrees of i and j. The totals are 128-bit integers, so no partition changes them.

A node's sum of b needs no CSC. Its sum of ub counts each path of Qb once if the node is an end, and
twice if it is in the middle. The paths that end there are the walks of three arcs from or to it,
less those whose ends are joined (Σ wb) or equal (directed triangles).
"""

from typing import Any

import numpy as np

from skrecip._runtime import bare_kernel, inlined
from skrecip.counts._dyads import BACKWARD, FORWARD, MUTUAL, N_COLUMNS, NULL, UNOBSERVED, Array
from skrecip.counts._sparse._intrinsics import (
    add,
    add_product,
    allocate_vectors,
    get_lane,
    load,
    prefetch,
)
from skrecip.counts._sparse._ranking import LOOKAHEAD, RankedGraph, get_link, reverse_kind
from skrecip.counts._sparse._rules import A_NULL, A_PATHS, B_NULL, B_PATHS

# A node's terms: its degrees m, o and g, and the neighbour sums S·m, S·e, Dw·o and Cw·g.
N_NODE_TERMS = 8
DEGREE_MUTUAL, DEGREE_OUT, DEGREE_IN = MUTUAL, FORWARD, BACKWARD  # a kind indexes its own degree
NEIGHBOUR_MUTUAL, NEIGHBOUR_ONE_WAY, TWO_PATHS_OUT, TWO_PATHS_IN = range(4, N_NODE_TERMS)

N_TOTALS = 12
Q_A, THRICE_Q_B, UA_UA, UA_UB, UB_UB, UA_WA, MIXED_UW, UB_WB, R_R, S_S, S_T, T_T = range(N_TOTALS)

_ZERO, _ONE = np.int64(0), np.int64(1)  # Numba would compile a helper again for each literal


def compute_node_terms(graph: RankedGraph, weights: Array | None) -> Array:
    """Return a vector of terms for each node."""
    dtype = np.uint32 if weights is None else np.int64
    nodes = allocate_vectors(graph.n_nodes, N_NODE_TERMS, dtype)
    _sum_degrees(graph, weights, nodes["lanes"].reshape(-1))
    return nodes


@bare_kernel
def _sum_degrees(graph: RankedGraph, weights: Array | None, terms: Array) -> None:
    for v in range(len(graph.starts) - 1):
        for dyad in range(load(graph.starts, v), load(graph.starts, v + 1)):
            prefetch(terms, N_NODE_TERMS * get_link(graph.links, dyad + LOOKAHEAD)[0])
            a, kind = get_link(graph.links, dyad)
            amount = 1 if weights is None or kind != MUTUAL else load(weights, dyad)
            add(terms, N_NODE_TERMS * v + kind, amount * (kind != UNOBSERVED))
            add(terms, N_NODE_TERMS * a + reverse_kind(kind), amount * (kind != UNOBSERVED))
    for v in range(len(graph.starts) - 1):
        for dyad in range(load(graph.starts, v), load(graph.starts, v + 1)):
            prefetch(terms, N_NODE_TERMS * get_link(graph.links, dyad + LOOKAHEAD)[0])
            a, kind = get_link(graph.links, dyad)
            if kind != NULL:
                weight = _ONE if weights is None else load(weights, dyad)
                _add_neighbour(terms, v, a, kind, weight)
                _add_neighbour(terms, a, v, reverse_kind(kind), weight)


@inlined
def _add_neighbour(terms: Array, node: int, other: int, kind: int, weight: int) -> None:
    node, other = N_NODE_TERMS * node, N_NODE_TERMS * other
    n_out, n_in = load(terms, other + DEGREE_OUT), load(terms, other + DEGREE_IN)
    add(terms, node + NEIGHBOUR_MUTUAL, load(terms, other + DEGREE_MUTUAL))
    add(terms, node + NEIGHBOUR_ONE_WAY, n_out + n_in)
    add(terms, node + TWO_PATHS_OUT, (kind == FORWARD) * weight * n_out)
    add(terms, node + TWO_PATHS_IN, (kind == BACKWARD) * weight * n_in)


def compute_cycle_counts(
    paths: Array, nodes: Array, n_mutual: int, n_one_way: int
) -> tuple[int, int]:
    """Return Qa and Qb, from a walk that credited each cycle once.

    Qa pairs every mutual dyad with every one-way one, less those joined by a dyad, plus those
    joined twice. Qb is every path of three arcs, less those whose ends are joined.
    """
    cycles = [int(column.sum(dtype=np.uint64)) for column in paths["lanes"].T]
    terms = nodes["lanes"].T
    n_joined, n_paths = (
        int(np.einsum("i,i", terms[left], terms[right], dtype=np.uint64))
        for left, right in ((DEGREE_MUTUAL, NEIGHBOUR_ONE_WAY), (DEGREE_IN, TWO_PATHS_OUT))
    )
    q_a = 2 * n_mutual * n_one_way - n_joined + cycles[A_PATHS] + cycles[A_NULL]
    return q_a, n_paths - cycles[B_PATHS] - cycles[B_NULL]


@inlined
def _compute_row(
    i: Any, j: Any, kind: int, paths: Any, csc: int, weight: Any, strata: Array, stratum: int
) -> tuple[Any, Any, Any, Any, Any]:
    """Return a dyad's ua, ub, wa, wb and b, from its ends' terms; as floats if `weight` is one."""
    sum_mutual, sum_one_way, is_bipartite = (
        strata[stratum, 1],
        strata[stratum, 2],
        strata[stratum, 3],
    )
    zero = 0 * weight
    m_i, m_j = zero + get_lane(i, DEGREE_MUTUAL), zero + get_lane(j, DEGREE_MUTUAL)
    e_i = get_lane(i, DEGREE_OUT) + get_lane(i, DEGREE_IN)
    e_j = get_lane(j, DEGREE_OUT) + get_lane(j, DEGREE_IN)
    ua = ub = b = zero
    wa = m_i * e_j + e_i * m_j - get_lane(paths, A_NULL)
    if kind == MUTUAL:
        disjoint = sum_one_way - get_lane(i + j, NEIGHBOUR_ONE_WAY) + get_lane(paths, A_PATHS)
        ua = weight * (disjoint + is_bipartite * (e_i + e_j))
        wa -= weight * (e_i + e_j)
    elif FORWARD <= kind <= BACKWARD:
        disjoint = sum_mutual - get_lane(i + j, NEIGHBOUR_MUTUAL) + get_lane(paths, A_PATHS)
        ua = disjoint + is_bipartite * (m_i + m_j)
        b = weight * (get_lane(i, DEGREE_IN) * get_lane(j, DEGREE_OUT) - csc)
        ub = b + (get_lane(j, TWO_PATHS_OUT) + get_lane(i, TWO_PATHS_IN) - get_lane(paths, B_PATHS))
        wa -= m_i + m_j
    return ua, ub, wa, zero + get_lane(paths, B_NULL), b


@inlined
def _get_ends(graph: RankedGraph, nodes: Array, v: int, dyad: int) -> tuple[int, int, int]:
    """Return the two ends of a dyad in v's row, its tail first if it is one-way, and its kind."""
    prefetch(nodes, get_link(graph.links, dyad + LOOKAHEAD)[0])
    a, kind = get_link(graph.links, dyad)
    swap = (kind == BACKWARD) * (a - v)
    return v + swap, a - swap, kind


@bare_kernel
def add_totals(
    graph: RankedGraph,
    paths: Array,
    triangles: Array,
    nodes: Array,
    strata: Array,
    totals: Array,
    node_sums: Array,
    first_node: int,
    end_node: int,
) -> None:
    """Add the unweighted rows of a range of nodes to their strata's totals.

    A row of `strata` holds the end of the stratum's nodes, Σm, Σe and whether it is bipartite.
    Unless `node_sums` is empty, it receives each node's Σua, Σub and paths of Qb that end there.
    """
    k = _ZERO
    for v in range(first_node, end_node):
        while strata[k, 0] <= v:
            k += 1
        offset = N_TOTALS * k
        for dyad in range(load(graph.starts, v), load(graph.starts, v + 1)):
            tail, head, kind = _get_ends(graph, nodes, v, dyad)
            i, j = load(nodes, tail), load(nodes, head)
            # CSC stays in B_PATHS: only b needs it separately.
            ua, ub, wa, wb, _ = _compute_row(i, j, kind, load(paths, dyad), _ZERO, _ONE, strata, k)
            add_product(totals, offset + UA_UA, ua, ua)
            add_product(totals, offset + UA_WA, ua, wa)
            add_product(totals, offset + MIXED_UW, ua, wb)
            n_starting = n_ending = 0
            if kind == MUTUAL:
                r = (strata[k, 2] >> 1) - get_lane(i + j, DEGREE_OUT) - get_lane(i + j, DEGREE_IN)
                add_product(totals, offset + R_R, r, r)
            elif kind != UNOBSERVED:
                n_triangles = load(triangles, dyad)
                n_starting = get_lane(j, TWO_PATHS_OUT) - n_triangles
                n_ending = get_lane(i, TWO_PATHS_IN) - n_triangles
                s = strata[k, 1] - 2 * get_lane(i + j, DEGREE_MUTUAL)
                t = get_lane(i, DEGREE_IN) * get_lane(j, DEGREE_OUT) - n_triangles
                t += n_starting + n_ending
                add_product(totals, offset + Q_A, ua, 1)
                add_product(totals, offset + THRICE_Q_B, ub, 1)
                add_product(totals, offset + UA_UB, ua, ub)
                add_product(totals, offset + UB_UB, ub, ub)
                add_product(totals, offset + MIXED_UW, ub, wa)
                add_product(totals, offset + UB_WB, ub, wb)
                add_product(totals, offset + S_S, s, s)
                add_product(totals, offset + S_T, s, t)
                add_product(totals, offset + T_T, t, t)
            if len(node_sums):
                prefetch(node_sums, 3 * get_link(graph.links, dyad + LOOKAHEAD)[0] + 1)
                _add_to_node(node_sums, tail, ua, ub, n_starting - wb)
                _add_to_node(node_sums, head, ua, ub, n_ending - wb)


@inlined
def _add_to_node(node_sums: Array, node: int, ua: int, ub: int, n_ends: int) -> None:
    add(node_sums, 3 * node, ua)
    add(node_sums, 3 * node + 1, ub)
    add(node_sums, 3 * node + 2, n_ends)


@bare_kernel
def fill_table(
    graph: RankedGraph,
    paths: Array,
    csc: Array,
    nodes: Array,
    weights: Array | None,
    strata: Array,
    rows: Array,
    table: Array,
    first_node: int,
    end_node: int,
) -> None:
    """Write the rows of a range of nodes into `table`. `strata` is as in `add_totals`."""
    k = _ZERO
    for v in range(first_node, end_node):
        while strata[k, 0] <= v:
            k += 1
        for dyad in range(load(graph.starts, v), load(graph.starts, v + 1)):
            upcoming = load(rows, dyad + LOOKAHEAD if dyad + LOOKAHEAD < len(rows) else dyad)
            for column in range(N_COLUMNS):
                prefetch(table, column * len(rows) + upcoming)
            tail, head, kind = _get_ends(graph, nodes, v, dyad)
            if kind != UNOBSERVED:
                i, j = load(nodes, tail), load(nodes, head)
                weight = _ONE if weights is None else float(load(weights, dyad))
                row = _compute_row(
                    i, j, kind, load(paths, dyad), load(csc, dyad), weight, strata, k
                )
                for column in range(N_COLUMNS):
                    table[column, load(rows, dyad)] = row[column]
