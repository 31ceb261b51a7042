"""Compute the dyad table: split the strata into chunks, and pass each chunk to an engine.

Strata are independent. A chunk fits in the CPU's cache, and one thread runs all of its steps. The
chunks depend only on the input, so no result depends on `n_jobs`.
"""

from itertools import pairwise
from math import frexp

import numpy as np

from skrecip._runtime import (
    check_choice,
    get_worker_count,
    has_shared_memory,
    limit_blas_threads,
    map_tasks,
)
from skrecip.counts._cost import ENGINES, select_table_engine, should_use_kernels
from skrecip.counts._dense import tabulate_dense
from skrecip.counts._dyads import (
    N_COLUMNS,
    NULL,
    UNOBSERVED,
    Array,
    Dyads,
    DyadTable,
    find_run_starts,
)
from skrecip.counts._strata import (
    StrataGraph,
    build_strata_graph,
    factorize,
    number_copies_by_sorting,
    sort_with_indices,
)
from skrecip.network import encode_pairs
lazy from skrecip.counts._sparse import number_copies, tabulate_sparse

_CHUNK_DYADS = 2**16
_MIN_SHARED_DYADS = 20_000  # a smaller stratum has too few wedges to share among workers
_MIN_WEIGHT_BITS = 32  # of the largest weight, nine digits; more are kept if the sums allow
# By kind of dyad. One running sum of these counts the one-way dyads and, above bit 32, the mutual.
_PACKED_COUNTS = np.array([0, 1, 1, 2**32, 0])


def tabulate_dyads(
    dyads: Dyads,
    groups: Array | None,
    engine: str,
    n_jobs: int | None,
    weights: Array | None = None,
) -> DyadTable:
    """Count each stratum with all dyads outside it unobserved.

    `groups` has a code for each node, and a stratum is an unordered pair of codes. None makes one
    stratum. The columns are exact integers, unless `weights` are given: then they are floats, and
    a cycle of Qa has the weight of its mutual dyad, and a cycle of Qb that of its middle arc.
    """
    check_choice("engine", engine, ENGINES)
    n_workers, dtype = get_worker_count(n_jobs), np.int64 if weights is None else np.float64
    is_compiled = engine == "sparse" or (engine == "auto" and should_use_kernels(len(dyads.kind)))
    numbering = number_copies if is_compiled else number_copies_by_sorting
    rows, dyad_counts, arc_counts = _group_by_stratum(dyads, groups)
    dyads, bounds = dyads.take(rows), np.append(0, dyad_counts.cumsum())
    weights = None if weights is None else weights[rows]

    def tabulate_chunk(n_jobs: int | None, strata: slice) -> Array:
        span = slice(bounds[strata.start], bounds[strata.stop])
        graph = build_strata_graph(dyads.take(span), dyad_counts[strata], groups, numbering)
        return _run_engine(graph, None if weights is None else weights[span], engine, n_jobs)

    def fill_chunk(n_jobs: int | None, strata: slice) -> None:
        columns[:, bounds[strata.start] : bounds[strata.stop]] = tabulate_chunk(n_jobs, strata)

    # Numbering the copies allocates an array of n_nodes for each chunk.
    firsts = np.flatnonzero(find_run_starts(bounds[:-1] // max(_CHUNK_DYADS, dyads.n_nodes // 8)))
    chunks = [slice(*ends) for ends in pairwise([*firsts.tolist(), len(dyad_counts)])]
    if len(chunks) == 1:
        return DyadTable(rows, dyad_counts, arc_counts, tabulate_chunk(n_jobs, chunks[0]))
    columns = np.empty((N_COLUMNS, bounds[-1]), dtype)
    # All workers share a stratum that would unbalance the threads, and any on a cluster.
    max_size = bounds[-1] // (2 * n_workers) if has_shared_memory(n_jobs) else 0
    small_chunks = []
    for strata in chunks:
        if dyad_counts[strata].max() > max(max_size, _MIN_SHARED_DYADS):
            fill_chunk(n_jobs, strata)
        else:
            small_chunks.append(strata)
    with limit_blas_threads(n_jobs if len(small_chunks) > 1 else 1):
        list(map_tasks(fill_chunk, 1, small_chunks, n_jobs=n_jobs, local=True))
    return DyadTable(rows, dyad_counts, arc_counts, columns)


def encode_strata(dyads: Dyads, groups: Array, n_groups: int) -> Array:
    """Return each dyad's lower group code times `n_groups`, plus its higher one."""
    first, second = groups.take(dyads.first), groups.take(dyads.second)
    return encode_pairs(np.minimum(first, second), np.maximum(first, second), n_groups)


def _group_by_stratum(dyads: Dyads, groups: Array | None) -> tuple[Array | slice, Array, Array]:
    """Return the rows of the strata that can hold a cycle, and the dyads and arcs of each.

    A cycle takes a mutual dyad and a one-way one, or three one-way ones.
    """
    rows: Array | slice = slice(None)
    starts = np.arange(min(len(dyads.kind), 1))
    if groups is not None:
        if groups.min(initial=0) < 0:
            raise ValueError(f"Group codes must not be negative; got {groups.min()}.")
        if groups.max(initial=0) >= 2**31:  # two such codes would not fit one key
            groups = factorize(groups.astype(np.int64))[1]
        n_groups = int(groups.max(initial=0)) + 1
        keys, rows = sort_with_indices(encode_strata(dyads, groups, n_groups), n_groups**2)
        starts = np.flatnonzero(find_run_starts(keys))
    ends = np.append(starts, len(dyads.kind))[1:]
    packed = np.diff(_PACKED_COUNTS.take(dyads.kind[rows]).cumsum().take(ends - 1), prepend=0)
    n_mutual, n_one_way = packed >> 32, packed & (2**32 - 1)
    kept = np.flatnonzero(n_one_way + 2 * (n_mutual > 0) >= 3)
    dyad_counts = ends.take(kept) - starts.take(kept)
    if len(kept) < len(starts):
        offsets = starts.take(kept) - (dyad_counts.cumsum() - dyad_counts)
        positions = offsets.repeat(dyad_counts) + np.arange(dyad_counts.sum())
        rows = positions if isinstance(rows, slice) else rows.take(positions)
    return rows, dyad_counts, 2 * n_mutual.take(kept) + n_one_way.take(kept)


def _run_engine(
    graph: StrataGraph, weights: Array | None, engine: str, n_jobs: int | None
) -> Array:
    """Return the table's columns for one chunk."""
    exponent, is_dense_exact = 0, True
    if weights is not None:
        weights, exponent, is_dense_exact = _to_fixed_point(weights, graph)
    if engine == "auto" and is_dense_exact:
        engine = select_table_engine(graph, n_jobs, weights is not None)
    if engine == "dense":
        columns = tabulate_dense(graph, weights)
    else:
        columns = tabulate_sparse(graph, weights, n_jobs)
    return columns if weights is None else np.ldexp(columns, exponent, out=columns)


def _to_fixed_point(weights: Array, graph: StrataGraph) -> tuple[Array, int, bool]:
    """Return the weights as integers, whose sums are associative, and the exponent of their unit.

    Also return whether float64 holds every sum exactly, so that both engines give the same bits.
    """
    weights = np.where((graph.kind == NULL) | (graph.kind == UNOBSERVED), 0.0, weights)
    largest = float(np.abs(weights).max())
    if not np.isfinite(largest):
        raise ValueError(f"The weights of tied dyads must be finite; got {largest}.")
    max_terms = 2 * int(graph.compute_degrees().max()) ** 2 + 8 * len(weights)
    bits = 53 - max_terms.bit_length()
    is_dense_exact = bits >= _MIN_WEIGHT_BITS
    if not is_dense_exact:
        bits = 63 - (8 * len(weights)).bit_length()  # the walk's sums must still fit int64
    exponent = frexp(largest)[1] - bits
    return np.rint(np.ldexp(weights, -exponent)).astype(np.int64), exponent, is_dense_exact
