"""The baselines that a fit is timed against. Preparing their input is not timed."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import igraph
import numpy as np
from numba import njit
from scipy import sparse

from benchmarks._harness import ROOT
from skrecip import as_network
from skrecip.counts._dyads import KIND_BITS
from skrecip.counts._sparse._ranking import rank_arcs
from skrecip.network import get_arcs

Array = np.ndarray

MAX_DENSE_NODES = 3000
_MAX_TWO_PATHS = 5e9  # Σ degree², which the sparse baselines' time grows with
_MAX_CENSUS_TWO_PATHS = 2e7  # the census takes ten seconds there
_MAX_PRODUCT_ENTRIES = 1e9
_MAX_PYFGLT_DEGREE = 300  # on average: it also counts 4-cliques, which then take minutes


# pyfglt has no build for this Python, so `make benchmarks` gives it an environment of its own.
_PYFGLT_PYTHON = ROOT / "build" / "pyfglt" / "bin" / "python"
_PYFGLT_SCRIPT = """
import sys, time
from pyfglt import fglt
from scipy import sparse
S = sparse.csc_matrix(sparse.load_npz(sys.argv[1]))
start = time.perf_counter()
fglt.compute(S)
print(time.perf_counter() - start)
"""


def time_pyfglt(A: sparse.csr_array) -> float | None:
    """Return the seconds of pyfglt's count, if it is installed and would finish within minutes."""
    S = sparse.csr_array((A + A.T) != 0, dtype=np.int32)
    is_sparse = S.nnz <= _MAX_PYFGLT_DEGREE * S.shape[0]
    if not (_PYFGLT_PYTHON.exists() and is_sparse and _count_two_paths(S) <= _MAX_TWO_PATHS):
        return None
    with tempfile.TemporaryDirectory() as directory:
        sparse.save_npz(path := Path(directory, "ties.npz"), S, compressed=False)
        output = subprocess.check_output([_PYFGLT_PYTHON, "-c", _PYFGLT_SCRIPT, path], text=True)
    return float(output.split()[-1])


def _count_two_paths(S: sparse.csr_array) -> float:
    return float(np.sum(np.diff(S.indptr).astype(float) ** 2))


def evaluate_formulas(A: np.ndarray) -> tuple[float, float]:
    """Return ρ̂ and its "finite" standard error by the matrix formulas, each product taken once."""
    M, D = A * A.T, A * (1 - A.T)
    C, N = D.T, (1 - A) * (1 - A.T) - np.eye(len(A))
    NM, NE, CC = N @ M, N @ (D + C), C @ C
    NMN, CCC, MNE = NM @ N, CC @ C, M @ NE
    q_a, q_b = np.sum(NMN * D), np.sum(CCC.T * N)
    if not q_a * q_b:
        return np.nan, np.nan
    x = q_a / q_b
    u = M * (NE @ N) + D * (NMN - x * (C @ (N @ C) + N @ CC + CC @ N))
    w = MNE + MNE.T - x * (CCC + CCC.T)
    return np.log(x), np.sqrt(np.sum((M / 2 + D) * u * (u - w))) / q_a


def prepare_baselines(A: sparse.csr_array) -> dict[str, Callable[[], Any]]:
    """Return the baselines that finish within minutes, and fit in memory, on this network."""
    S = sparse.csr_array((A + A.T) != 0, dtype=np.int32)
    n_nodes, two_paths = S.shape[0], _count_two_paths(S)
    jobs: dict[str, Callable[[], Any]] = {}
    if min(two_paths, n_nodes**2) <= _MAX_PRODUCT_ENTRIES:
        jobs["S @ S"] = lambda: S @ S
    if n_nodes <= MAX_DENSE_NODES:
        jobs["formulas"] = partial(evaluate_formulas, A.toarray().astype(np.float64))
    if two_paths <= _MAX_CENSUS_TWO_PATHS:
        graph = igraph.Graph(n_nodes, np.column_stack(A.nonzero()), directed=True)
        jobs["triad census"] = graph.triad_census
    return jobs


def prepare_wedge_loop(A: sparse.csr_array) -> tuple[Callable[[], None], int]:
    """Return a loop that only increments a counter for each ranked wedge, and the wedge count."""
    graph, _ = rank_arcs(get_arcs(as_network(A)))
    # Whole rows: a node's lower neighbours, then its higher ones in rising order.
    n_dyads, starts = graph.n_dyads, graph.starts + graph.below_starts
    splits = graph.starts[:-1] + graph.below_starts[1:]
    lower = np.arange(n_dyads) + graph.starts[:-1].repeat(np.diff(graph.below_starts))
    higher = np.arange(n_dyads) + graph.below_starts[1:].repeat(np.diff(graph.starts))
    neighbours, reverse_slots = np.zeros((2, 2 * n_dyads), np.uint32)
    neighbours[lower] = graph.below_links[:n_dyads] >> KIND_BITS
    neighbours[higher] = graph.links[:n_dyads] >> KIND_BITS
    reverse_slots[lower] = higher[
        graph.below_dyads[:n_dyads]
    ]  # where a lower neighbour lists the node
    counters = np.zeros(graph.n_nodes, np.uint32)
    loop = partial(_visit_wedges, starts, splits, neighbours, reverse_slots, counters)
    loop()
    return loop, int(counters.sum(dtype=np.int64))


@njit
def _visit_wedges(
    starts: Array, splits: Array, neighbours: Array, reverse_slots: Array, counters: Array
) -> None:
    for a in range(len(splits)):
        for slot in range(starts[a], splits[a]):
            for link in range(starts[neighbours[slot]], reverse_slots[slot]):
                counters[neighbours[link]] += 1
