"""The dense engine: the matrix formulas, evaluated exactly by floating-point BLAS.

M, D, C, E and N are the matrices of mutual, forward, backward, one-way and null dyads.

For the dyad table a stratum is a block, with the nodes of one group as rows and those of the other
as columns, and blocks of similar shape are stacked. A block of D has the arcs from row to column
and a block of C the others, so a step back to the rows is the transpose of the opposite block.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from skrecip._runtime import require_memory
from skrecip.counts._counts import Counts, LimitSums, NodeSums, Sums, build_counts
from skrecip.counts._dyads import (
    BACKWARD,
    FORWARD,
    MUTUAL,
    N_COLUMNS,
    NULL,
    REVERSED,
    UA,
    UB,
    UNOBSERVED,
    WA,
    WB,
    Array,
    B,
    reverse_kinds,
)
from skrecip.counts._strata import StrataGraph, sort_with_indices
from skrecip.network import Arcs

_BYTES_PER_CELL = 90  # 84 at worst: every dyad one-way, and float64 products
_PACKING_BASE = 2**12  # two numbers below it fit together in the 24 bits of a float32
_BLOCK_ROWS = 384  # enough for BLAS's full speed, and few enough to skip most of the lower half

_MAX_STACK_CELLS = 2**17  # so that a stack's matrices stay in the cache
_MAX_MATRICES = 17  # alive at once in `_tabulate_stack`


def count_dense(arcs: Arcs, variance: bool, node_sums: bool) -> Counts:
    """Count by matrix products, on the nodes that have an arc: no other is in a counted cycle."""
    is_tied = arcs.out_degrees() + arcs.in_degrees() > 0
    M, D, N = _build_matrices(arcs, is_tied)
    (NM, ND), (DN, DD) = _multiply_pair(N, M, D), _multiply_pair(D, N, D)
    n_mutual = int(np.count_nonzero(M)) // 2
    q_a, q_b = _compute_trace(NM, ND), _compute_trace(DD, DN)
    if not variance:
        return build_counts(arcs, n_mutual, q_a, q_b)

    # First each mutual dyad once, then each one-way dyad along its arc, as flat indices.
    along = np.concatenate([np.flatnonzero(np.triu(M > 0)), np.flatnonzero(D > 0)])
    first, second = np.divmod(along, len(M))
    against, NE = second * len(M) + first, ND + DN.T
    upper = np.minimum(along, against)  # NMN and NEN are symmetric
    ua = _gather(_multiply_upper(NM, N), upper)
    ua[:n_mutual] = _gather(_multiply_upper(NE, N), upper[:n_mutual])
    # CNC + NCC + CCN is the transpose of D(ND + DN) + N·DD.
    ub = _gather(_multiply(D, ND + DN), against) + _gather(_multiply(N, DD), against)
    ub[:n_mutual] = 0
    wa = _gather(_multiply(M, NE), along, against)
    wb = _gather(DDD := _multiply(DD, D), along, against)
    sums = Sums(
        ua_ua=_dot(ua, ua),
        ua_ub=_dot(ua, ub),
        ub_ub=_dot(ub, ub),
        ua_wa=_dot(ua, wa),
        mixed_uw=_dot(ua, wb) + _dot(ub, wa),
        ub_wb=_dot(ub, wb),
        limit=None if len(arcs.unobserved) else _sum_limits(M, D, DD, first, second, n_mutual),
    )
    if not node_sums:
        return build_counts(arcs, n_mutual, q_a, q_b, sums)

    node_ua, node_ub = (
        np.bincount(first, u, len(M)) + np.bincount(second, u, len(M)) for u in (ua, ub)
    )
    # A node's Σub counts a path of Qb once if the node is an end, and twice if it is in the middle.
    DDD *= N
    b = (node_ub - DDD.sum(axis=0, dtype=np.float64) - DDD.sum(axis=1, dtype=np.float64)) / 2
    by_node = np.zeros((3, arcs.n_nodes))
    by_node[:, is_tied] = node_ua, node_ub - b, b
    return build_counts(arcs, n_mutual, q_a, q_b, sums, NodeSums(*by_node))


def _build_matrices(arcs: Arcs, is_tied: Array) -> tuple[Array, Array, Array]:
    """Return M, D and N."""
    size = int(np.count_nonzero(is_tied))
    remedy = 'Use `engine="sparse"`.'
    require_memory(_BYTES_PER_CELL * size**2, f"The dense engine on {size:,} nodes", remedy)
    index = np.cumsum(is_tied) - 1
    A = np.zeros((size, size), bool)
    A[index[arcs.tails()], index[arcs.heads]] = True
    null = ~(A | A.T)
    np.fill_diagonal(null, False)
    first, second = index[arcs.unobserved[is_tied[arcs.unobserved].all(axis=1)]].T
    null[first, second] = null[second, first] = False
    return (A & A.T).astype(np.float32), (A & ~A.T).astype(np.float32), null.astype(np.float32)


def _sum_limits(
    M: Array, D: Array, DD: Array, first: Array, second: Array, n_mutual: int
) -> LimitSums:
    mutual, sent, received = (rows.sum(axis=1).astype(np.int64) for rows in (M, D, D.T))
    one_way = sent + received
    r = sent.sum() - one_way[first[:n_mutual]] - one_way[second[:n_mutual]]
    i, j = first[n_mutual:], second[n_mutual:]
    s = mutual.sum() - 2 * mutual[i] - 2 * mutual[j]
    t = received[i] * sent[j] - 3 * DD[j, i].astype(np.int64)
    t += _gather(_multiply(D, sent), j) + _gather(_multiply(D.T, received), i)
    return LimitSums(_dot(r, r), _dot(s, s), _dot(s, t), _dot(t, t))


def _gather(matrix: Array, indices: Array, transposed: Array | None = None) -> Array:
    """Return the entries at flat `indices` as integers, plus those at `transposed` if given."""
    entries = matrix.take(indices).astype(np.int64)
    return entries if transposed is None else entries + _gather(matrix, transposed)


def _compute_trace(left: Array, right: Array) -> int:
    """Return the trace of the product."""
    # A row's sum is below n³, which float64 holds exactly for any n that fits in memory.
    return sum(map(int, np.einsum("ij,ji->i", left, right, dtype=np.float64)))


def _multiply(left: Array, right: Array) -> Array:
    """Return the exact product of matrices of non-negative integers."""
    left, right = _cast_to_exact_float(left, right)
    return left @ right


def _multiply_upper(left: Array, right: Array) -> Array:
    """Return the upper triangle of the product, in about half the time. The rest is undefined."""
    left, right = _cast_to_exact_float(left, right)
    result = np.empty_like(left)
    for start in range(0, len(left), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        np.matmul(left[rows], right[:, start:], out=result[rows, start:])
    return result


def _multiply_pair(left: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Multiply one 0/1 float32 matrix by two others, with one packed product if possible."""
    if len(left) >= _PACKING_BASE:
        return left @ first, left @ second
    work = _PACKING_BASE * second
    work += first
    packed = left @ work
    high = packed / _PACKING_BASE
    np.floor(high, out=high)
    packed -= np.multiply(high, _PACKING_BASE, out=work)
    return packed, high


def _cast_to_exact_float(left: Array, right: Array) -> tuple[Array, Array]:
    # No partial sum exceeds the largest entry of the product, which this bounds.
    bound = len(right) * float(left.max(initial=0)) * float(right.max(initial=0))
    dtype = np.float32 if bound <= 2**24 else np.float64
    return left.astype(dtype, copy=False), right.astype(dtype, copy=False)


def _dot(left: Array, right: Array) -> int:
    """Return the exact inner product of int64 vectors, even if it overflows 64 bits.

    Wrapping arithmetic gives it modulo 2^64, and floating point the multiple of 2^64 that was lost.
    """
    wrapped = int(np.dot(left, right))
    if len(left) < 2**12 and max(np.abs(left).max(initial=0), np.abs(right).max(initial=0)) < 2**25:
        return wrapped
    rounded = int(np.dot(left.astype(np.float64), right.astype(np.float64)))
    return wrapped + ((rounded - wrapped + 2**63) >> 64 << 64)


def get_block_shapes(strata: StrataGraph) -> tuple[Array, Array]:
    """Return each block's row and column counts. The smaller group gives the rows, for speed."""
    low, high = strata.sizes.T
    return np.where(high > 0, np.minimum(low, high), low), np.maximum(low, high)


def tabulate_dense(strata: StrataGraph, weights: Array | None) -> Array:
    """Return the columns of the dyad table."""
    n_rows, n_columns = get_block_shapes(strata)
    low, high = strata.sizes.T
    side_sizes = strata.sizes.ravel()
    index = np.arange(side_sizes.sum()) - np.repeat(np.cumsum(side_sizes) - side_sizes, side_sizes)
    is_row = np.repeat(np.column_stack([low <= high, low > high]).ravel(), side_sizes)
    within = high == 0
    # Within a group either end can be the row, so every one-way dyad is made to point forward.
    is_flipped = np.where(within[strata.stratum], strata.kind == BACKWARD, ~is_row[strata.first])
    row = index[np.where(is_flipped, strata.second, strata.first)]
    column = index[np.where(is_flipped, strata.first, strata.second)]
    kind = reverse_kinds(strata.kind, is_flipped)

    table = np.zeros((N_COLUMNS, len(kind)), np.int64 if weights is None else np.float64)
    for members, dyads, layer in _iterate_stacks(strata.stratum, n_rows, n_columns, within):
        shape = len(members), int(n_rows[members].max()), int(n_columns[members].max())
        table[:, dyads] = _tabulate_stack(
            shape,
            (layer, row[dyads], column[dyads]),
            kind[dyads],
            None if weights is None else weights[dyads],
            bool(within[members[0]]),
        )
    return table


def _iterate_stacks(
    stratum: Array, n_rows: Array, n_columns: Array, within: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield strata of similar shape, their dyads, and each dyad's layer of the stack."""
    height, width = (np.ceil(np.log2(np.maximum(n, 4))).astype(int) for n in (n_rows, n_columns))
    shape = (height * 64 + width) * 2 + within
    by_shape = np.argsort(shape, kind="stable")
    position = np.empty_like(by_shape)
    position[by_shape] = np.arange(len(shape))
    layer = np.arange(len(shape)) - np.searchsorted(shape[by_shape], shape[by_shape])
    layer %= np.maximum(_MAX_STACK_CELLS >> (height + width)[by_shape], 1)
    bounds = np.append(np.flatnonzero(layer == 0), len(shape))
    positions, dyads = sort_with_indices(position[stratum], len(shape))
    spans = pairwise(np.searchsorted(positions, bounds))
    for (first, end), (begin, stop) in zip(pairwise(bounds), spans, strict=True):
        if stop > begin:
            yield by_shape[first:end], dyads[begin:stop], positions[begin:stop] - first


def _tabulate_stack(
    shape: tuple[int, int, int],
    cells: tuple[Array, Array, Array],
    kind: Array,
    weights: Array | None,
    within: bool,
) -> Array:
    n_layers, n_rows, n_columns = shape
    # No entry of a product exceeds the number of cells, and float32 holds integers up to 2^24.
    dtype = np.dtype(np.float32 if weights is None and n_rows * n_columns <= 2**24 else np.float64)
    require_memory(
        _MAX_MATRICES * dtype.itemsize * n_layers * n_rows * n_columns,
        f"The dense engine on {n_columns:,} nodes",
        'Use `engine="sparse"`.',
    )
    layer, row, column = cells
    flat = (layer * n_rows + row) * n_columns + column
    mirrored = (layer * n_rows + column) * n_columns + row

    def build_matrix(values: Array, mirror: Array) -> Array:
        filled = np.zeros(shape, values.dtype)
        filled.ravel()[flat] = values
        if within:
            filled.ravel()[mirrored] = mirror
        return filled

    def gather(product: Array) -> Array:
        return product.take(flat).astype(np.float64)

    def gather_both(product: Array) -> Array:
        return gather(product) + product.take(mirrored)

    kinds = build_matrix(kind, REVERSED[kind])
    if within:
        kinds.reshape(n_layers, -1)[:, :: n_rows + 1] = UNOBSERVED
    N, D, C, Mw = ((kinds == code).astype(dtype) for code in (NULL, FORWARD, BACKWARD, MUTUAL))
    weight, Dw, Cw = 1.0 if weights is None else weights, D, C
    if weights is not None:
        W = build_matrix(weights.astype(dtype), weights)
        Mw, Dw, Cw = Mw * W, D * W, C * W

    table = np.zeros((N_COLUMNS, len(kind)))
    NM, NC, ND = N @ _transpose(Mw), N @ _transpose(D), N @ _transpose(C)
    NE = NC + ND
    is_one_way = (kind == FORWARD) | (kind == BACKWARD)
    table[UA] = np.where(kind == MUTUAL, weight * gather(NE @ N), is_one_way * gather(NM @ N))
    ENM = _transpose(NE) @ Mw
    table[WA] = gather_both(ENM) if within else gather(ENM) + gather(_transpose(NM) @ (D + C))
    # Reversing every arc leaves the table as it is, so backward arcs take the same formulas.
    directions = [(FORWARD, D, C, Cw, NC, ND), (BACKWARD, C, D, Dw, ND, NC)]
    for code, D, C, Cw, NC, ND in directions[: 1 if within else 2]:
        CwC = Cw @ _transpose(D)
        middle = (kind == code) * weight * gather(_transpose(ND) @ C)
        table[B] += middle
        table[UB] += middle + (kind == code) * (gather(NC @ Cw) + gather(CwC @ N))
        table[WB] += (gather_both if within else gather)(_transpose(CwC) @ D)
    table[:, kind == UNOBSERVED] = 0
    return table


def _transpose(blocks: Array) -> Array:
    return blocks.swapaxes(1, 2)
