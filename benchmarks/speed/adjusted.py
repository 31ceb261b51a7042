"""Known groups and found communities: beside an unadjusted fit, and as the network grows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import igraph
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks._harness import Run
from benchmarks._measure import (
    format_median,
    format_ratio,
    measure_seconds_and_bytes,
    time_interleaved,
)
from benchmarks.speed.networks import SLASHDOT
from skrecip import ReciprocityEstimator
from skrecip.datasets import make_p1

UNADJUSTED, LOUVAIN = "unadjusted fit", "one run of igraph's Louvain"


def publish_adjusted(run: Run) -> None:
    network = None if run.quick else run.read(SLASHDOT)
    if network is None and not run.quick:
        return
    A = network.adjacency if network else draw_planted(2000)
    seconds = time_interleaved(make_jobs(A) | {LOUVAIN: make_louvain_job(A)}, run.size(9, 0))
    table = [
        {
            "on Slashdot": name,
            "seconds": format_median(own),
            "÷ unadjusted fit": format_ratio(own, seconds[UNADJUSTED]),
        }
        for name, own in seconds.items()
    ]
    run.publish("adjusted", pd.DataFrame(table))


def publish_adjusted_growth(run: Run) -> None:
    sizes = (5000, 10_000) if run.quick else (10**6, 10**7)
    for job in make_jobs(draw_planted(run.size(300_000, 5000))).values():
        job()  # forks inherit the libraries and kernels that this loads
    before, after = measure_jobs(sizes[0], run.size(3, 1)), measure_jobs(sizes[1], 1)
    table = [
        {
            "job": name,
            f"seconds, {sizes[0]:,} arcs": format_median([before[name][0]]),
            f"{sizes[1]:,} arcs": format_median([seconds]),
            "÷ unadjusted fit": format_ratio([seconds], [after[UNADJUSTED][0]]),
            "peak bytes per arc": f"{before[name][1] / sizes[0]:,.0f} → {peak / sizes[1]:,.0f}",
        }
        for name, (seconds, peak) in after.items()
    ]
    run.publish("adjusted growth", pd.DataFrame(table))


def measure_jobs(n_arcs: int, n_rounds: int) -> dict[str, np.ndarray]:
    """Return each job's median seconds and bytes."""
    A = draw_planted(n_arcs)
    return {
        name: np.median([measure_seconds_and_bytes(job) for _ in range(n_rounds)], axis=0)
        for name, job in (make_jobs(A) | {LOUVAIN: make_louvain_job(A)}).items()
    }


def draw_planted(n_arcs: int) -> sparse.csr_array:
    """Draw a network of mean degree 10, in communities of about 500 nodes that hold most arcs."""
    n_nodes = n_arcs // 10
    n_groups = max(n_nodes // 500, 2)
    groups = np.random.default_rng(0).integers(n_groups, size=n_nodes)
    theta = np.log(1.5 * n_groups)
    return make_p1(n_nodes, rho=4.0, mean_degree=10, groups=groups, theta=theta, random_state=0)


def make_louvain_job(A: sparse.csr_array) -> Callable[[], Any]:
    """Return one clustering at one resolution, of a graph that is already built."""
    graph = igraph.Graph(A.shape[0], np.column_stack(sparse.triu(A + A.T).nonzero()))
    return graph.community_multilevel


def make_jobs(A: sparse.csr_array) -> dict[str, Callable[[], Any]]:
    """Return the fits; the known groups are random."""
    groups = np.random.default_rng(1).integers(20, size=A.shape[0])
    estimator = partial(ReciprocityEstimator, n_jobs=2)
    return {
        UNADJUSTED: lambda: estimator().fit(A),
        "20 known groups": lambda: estimator().fit(A, adjust_for=groups),
        "communities": lambda: estimator(find_communities=True, random_state=0).fit(A),
    }
