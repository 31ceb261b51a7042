"""Cost models that select the faster engine. Both give the same integers, whichever is selected."""

import os
import sys
from collections.abc import Sequence
from functools import cache

import numpy as np

from skrecip._runtime import get_cpu_count, get_worker_count
from skrecip.counts._dense import get_block_shapes
from skrecip.counts._strata import StrataGraph
from skrecip.network import Arcs

ENGINES = ("auto", "sparse", "dense")

# Seconds on one core, fitted to timings of p1 networks of 15 to 3,000 nodes. Only ratios matter.
_DENSE_CALL = 4.6e-4
_DENSE_PER_CELL = 2.5e-8
_DENSE_PER_CUBE = 2.1e-10
_SPARSE_CALL = 2e-4
_SPARSE_PER_ARC = 9e-8
_SPARSE_PER_WEDGE = 3.3e-9
_NUMBA_IMPORT = 0.6

_MAX_DENSE_NODES = 5_000  # whose matrices take about 2 GB
_MAX_STACKS = 10  # blocks are stacked by powers of two, so many strata make about this many calls
_SAMPLE_SIZE = 2_000  # dyads; enough to estimate the wedges to a few per cent
_MIN_COMPILED_DYADS = 300_000  # few tables this long are counted without loading Numba

_seconds_lost = 0.0  # by the dense engine, where it was selected only to avoid importing Numba


def select_engine(networks: Sequence[Arcs], n_jobs: int | None, variance: bool) -> str:
    """Return "dense" or "sparse", for one network or for a batch of small ones."""
    sizes = np.array([arcs.n_nodes for arcs in networks], float)
    if sizes.max() > _MAX_DENSE_NODES:
        return "sparse"
    dense = _DENSE_CALL * len(sizes) + _DENSE_PER_CELL * (sizes**2).sum()
    dense += _DENSE_PER_CUBE * (sizes**3).sum() / _get_blas_thread_count()
    n_arcs = sum(len(arcs.heads) + len(arcs.unobserved) for arcs in networks)
    sparse = _SPARSE_CALL + _SPARSE_PER_ARC * n_arcs
    if len(networks) == 1:
        sparse += _SPARSE_PER_WEDGE * _estimate_wedges(networks[0]) / get_worker_count(n_jobs)
    if not variance:
        dense, sparse = dense / 2.7, sparse / 1.8  # fitted to the same timings
    return _compare_costs(dense, sparse)


def select_table_engine(strata: StrataGraph, n_jobs: int | None, is_weighted: bool) -> str:
    """Return "dense" or "sparse", for a dyad table."""
    n_rows, n_columns = get_block_shapes(strata)
    if (max_size := int(n_columns.max())) > _MAX_DENSE_NODES:
        return "sparse"
    cells = n_rows * n_columns.astype(float)
    dense = _DENSE_CALL * min(len(cells), _MAX_STACKS) / 2 + _DENSE_PER_CELL * cells.sum()
    cubes = cells * n_rows * np.where(strata.sizes[:, 1], 2.2, 1.5)  # relative to a plain count
    dense += _DENSE_PER_CUBE * cubes.sum() / _get_blas_thread_count()
    dense, n_walks = (2 * dense, 5) if is_weighted else (dense, 2)
    per_wedge = n_walks * _SPARSE_PER_WEDGE / get_worker_count(n_jobs)

    # An upper bound on the wedges often decides, which saves computing the degrees.
    n_dyads = len(strata.kind)
    n_wedges = n_dyads * min((2 * n_dyads) ** 0.5, max_size)
    if dense <= n_walks * _SPARSE_CALL + per_wedge * n_wedges or not should_use_kernels(n_dyads):
        degrees, stride = strata.compute_degrees(), n_dyads // _SAMPLE_SIZE + 1
        smaller = np.minimum(degrees[strata.first[::stride]], degrees[strata.second[::stride]])
        n_wedges = smaller.sum() * stride
    return _compare_costs(dense, n_walks * _SPARSE_CALL + per_wedge * n_wedges)


def should_use_kernels(n_dyads: int = 0) -> bool:
    """Return whether the sparse engine is imported already, or is sure to be for `n_dyads`."""
    return "skrecip.counts._sparse" in sys.modules or n_dyads >= _MIN_COMPILED_DYADS


def _compare_costs(dense: float, sparse: float) -> str:
    global _seconds_lost
    if dense <= sparse:
        return "dense"
    # Import Numba only once the dense engine has lost as much time as the import takes.
    _seconds_lost += dense - sparse
    return "sparse" if should_use_kernels() or _seconds_lost > _NUMBA_IMPORT else "dense"


@cache
def _get_blas_thread_count() -> int:
    """Return BLAS's likely thread count; querying it would take longer than a small count."""
    limit = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    return max(int(limit), 1) if limit.isdigit() else get_cpu_count()


def _estimate_wedges(arcs: Arcs) -> float:
    """Estimate the number of ranked wedges: the smaller degree, summed over the tied pairs."""
    n_arcs = len(arcs.heads)
    if not n_arcs:
        return 0.0
    sent, received = arcs.out_degrees(), arcs.in_degrees()
    degrees = sent + received - sent * received / arcs.n_nodes  # less the expected mutual dyads
    sample = np.arange(0, n_arcs, max(1, n_arcs // _SAMPLE_SIZE))
    tails = np.searchsorted(arcs.indptr, sample, side="right") - 1
    smaller = np.minimum(degrees[tails], degrees[arcs.heads[sample]])
    return float(degrees.sum() / 2 * smaller.mean())
