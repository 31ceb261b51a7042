"""Count one network, or many, with the selected engine.

`as_network` takes longer on a small matrix than counting it does. So the plain 0/1 matrices of a
collection, which need no warning and no repair beyond dropping self-loops, are converted together.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import batched, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from skrecip._runtime import (
    check_choice,
    get_worker_count,
    limit_blas_threads,
    map_tasks,
    split_into_batches,
)
from skrecip.counts._cost import ENGINES, select_engine
from skrecip.counts._counts import Counts
from skrecip.counts._dense import count_dense
from skrecip.counts._dyads import Array
from skrecip.io import convert_network
from skrecip.network import Arcs, Network, NetworkLike, get_arcs
lazy from skrecip.counts._sparse import count_sparse, count_sparse_without_variance

_MAX_SMALL_SIZE = 4096  # nodes plus arcs; in a larger network the overhead of a call is negligible
_UNION_NETWORKS = 256  # enough to share that overhead, and fit in cache

_MAX_BATCHED_NODES = 256
_BATCH_MATRICES = 256


def count(
    A: NetworkLike, engine: str = "auto", n_jobs: int | None = None, *, variance: bool = True
) -> Counts:
    """Count the two kinds of quadrilateral whose ratio estimates e^ρ.

    Parameters
    ----------
    A : network
        Anything that :func:`~skrecip.as_network` takes. Counts are returned as they are.
    engine : {"auto", "sparse", "dense"}, default="auto"
        The sparse engine takes O(m · arboricity) time and O(n + m) memory; the dense one takes
        O(n³) time and O(n²) memory. They give the same integers, and "auto" selects the one that it
        expects to be faster.
    n_jobs : int, optional
        Workers for the sparse engine, as in scikit-learn. The dense one uses BLAS's threads.
    variance : bool, default=True
        False skips the sums that only the standard errors need.

    Returns
    -------
    Counts

    Examples
    --------
    >>> from skrecip import Network
    >>> from skrecip.counts import count
    >>> path = Network.from_edges([1, 2, 3], [2, 3, 4])
    >>> count(path).q_b
    1
    """
    check_choice("engine", engine, ENGINES)
    get_worker_count(n_jobs)
    if isinstance(A, Counts):
        return A
    return count_arcs(get_arcs(convert_network(A)), engine, n_jobs, variance, node_sums=variance)


def count_arcs(
    arcs: Arcs, engine: str, n_jobs: int | None, variance: bool = True, *, node_sums: bool = False
) -> Counts:
    """Count validated arcs. `node_sums` implies `variance`."""
    variance = variance or node_sums
    if engine == "auto":
        engine = select_engine([arcs], n_jobs, variance)
    if engine == "dense":
        return count_dense(arcs, variance, node_sums)
    if not variance:
        return count_sparse_without_variance(arcs, n_jobs)
    return count_sparse([arcs], n_jobs, node_sums)[0]


def count_many(
    networks: Iterable[Any], engine: str, n_jobs: int | None, *, node_sums: bool = False
) -> list[Counts]:
    """Count networks in any form, or `Arcs`, each on one worker. `Counts` are passed through."""
    check_choice("engine", engine, ENGINES)
    members = as_arcs_many(list(networks))
    small: list[int] = []
    large: list[int] = []
    for index, arcs in enumerate(members):
        if isinstance(arcs, Arcs):
            is_small = arcs.n_nodes + len(arcs.heads) <= _MAX_SMALL_SIZE
            (small if is_small and not len(arcs.unobserved) else large).append(index)
    # The sparse engine counts small networks together, as the strata of one graph.
    is_joined = len(small) > 1 and engine != "dense"
    if is_joined and engine == "auto":
        is_joined = select_engine([members[index] for index in small], 1, True) == "sparse"
    if not is_joined:
        small, large = [], small + large
    size = min(_UNION_NETWORKS, len(small) // get_worker_count(n_jobs) + 1)
    batches = [(False, indices) for indices in split_into_batches(large, n_jobs)]
    batches += [(True, indices) for indices in batched(small, size, strict=False)]
    tasks = [(is_union, [members[index] for index in indices]) for is_union, indices in batches]
    with limit_blas_threads(n_jobs):
        results = map_tasks(_count_batch, (engine, node_sums), tasks, n_jobs=n_jobs)
        for (_, indices), counts in zip(batches, results, strict=True):
            for index, result in zip(indices, counts, strict=True):
                members[index] = result
    return members


def _count_batch(options: tuple[str, bool], task: tuple[bool, Sequence[Arcs]]) -> list[Counts]:
    (engine, node_sums), (is_union, networks) = options, task
    if is_union:
        return count_sparse(networks, 1, node_sums)
    return [count_arcs(arcs, engine, 1, node_sums=node_sums) for arcs in networks]


def as_arcs_many(networks: list[Any]) -> list[Any]:
    """Return the `Arcs` of each network. `Counts` are passed through."""
    members = list(networks)
    for classes, stack in _STACKERS.items():
        indices = [k for k, A in enumerate(networks) if type(A) in classes and _is_small_square(A)]
        for batch in batched(indices, _BATCH_MATRICES, strict=False):
            for position, arcs in _convert_binary([networks[k] for k in batch], stack):
                members[batch[position]] = arcs
    for index, A in enumerate(members):
        if not isinstance(A, Arcs | Counts):
            members[index] = get_arcs(A if isinstance(A, Network) else convert_network(A))
    return members


def _is_small_square(A: Any) -> bool:
    size = A.shape[0] if A.shape else 0
    if A.shape != (size, size) or not 0 < size <= _MAX_BATCHED_NODES or A.dtype.kind not in "biuf":
        return False
    return type(A) is np.ndarray or (
        (len(A.indptr), A.indptr[0]) == (size + 1, 0)
        and A.indptr[-1] == len(A.indices) == len(A.data)
    )


def _stack_arrays(matrices: list[Any], sizes: Array) -> tuple[Array, Array, Array]:
    """Return the row lengths, columns and values of the non-zero entries of all the matrices."""
    cells, widths = np.concatenate(matrices, axis=None), sizes.repeat(sizes)
    entries, row_starts = np.flatnonzero(cells != 0), np.append(0, widths.cumsum())
    lengths = np.diff(np.searchsorted(entries, row_starts))
    return lengths, entries - row_starts[:-1].repeat(lengths), cells.take(entries)


def _stack_csr(matrices: list[Any], sizes: Array) -> tuple[Array, Array, Array]:
    """Do the same for CSR matrices."""
    offsets = np.concatenate([A.indptr for A in matrices])
    lengths = np.delete(np.diff(offsets), (sizes + 1).cumsum()[:-1] - 1)
    columns = np.concatenate([A.indices for A in matrices])
    return lengths, columns, np.concatenate([A.data for A in matrices])


_STACKERS = {(np.ndarray,): _stack_arrays, (sparse.csr_array, sparse.csr_matrix): _stack_csr}


def _convert_binary(matrices: list[Any], stack: Callable[..., Any]) -> Iterator[tuple[int, Arcs]]:
    """Yield the index and the arcs of each matrix whose entries are sorted, distinct ones."""
    sizes = np.array([A.shape[0] for A in matrices])
    lengths, heads, values = stack(matrices, sizes)
    if lengths.min() < 0:  # a malformed CSR matrix, which as_network reports
        return
    rows, row_bounds = np.arange(len(lengths)).repeat(lengths), np.append(0, sizes.cumsum())
    matrix = np.arange(len(sizes)).repeat(sizes).repeat(lengths)
    is_bad = (values != 1) | (heads < 0) | (heads >= sizes.take(matrix))
    is_bad[1:] |= (heads[1:] <= heads[:-1]) & (rows[1:] == rows[:-1])
    is_loop = heads == rows - row_bounds.take(matrix)
    n_bad, n_loops = (
        np.bincount(matrix[mask], minlength=len(sizes)).tolist() for mask in (is_bad, is_loop)
    )
    heads = heads[~is_loop].astype(np.int32)
    indptr = np.append(0, np.cumsum(lengths - np.bincount(rows[is_loop], minlength=len(lengths))))
    no_nodes, no_pairs = np.empty(0, np.int64), np.empty((0, 2), np.int32)
    for index, (first, end) in enumerate(pairwise(row_bounds.tolist())):
        if not n_bad[index]:
            start, stop = indptr[first], indptr[end]
            offsets = indptr[first : end + 1] - start
            yield index, Arcs(offsets, heads[start:stop], no_nodes, no_pairs, n_loops[index])
