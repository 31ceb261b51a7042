"""The networks that are timed."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from benchmarks._harness import Run
from benchmarks.paper.settings import GAMMAS
from skrecip.datasets import make_p1

BLOGS, SLASHDOT = "polblogs.gml", "soc-Slashdot0902.txt.gz"


def make_heavy_tailed(n_arcs: int) -> sparse.csr_array:
    """Return a network of mean degree 10 and ρ = 4, with equal Pareto(1.5) α and β."""
    n_nodes = n_arcs // 10
    effect = np.log1p(np.random.default_rng(0).pareto(1.5, n_nodes))
    effect -= effect.mean()
    return make_p1(n_nodes, rho=4.0, alpha=effect, beta=effect, mean_degree=10, random_state=0)


def make_star(n_nodes: int) -> sparse.csr_array:
    """A third of the leaves send to the hub, a third receive from it, and a third do both."""
    leaves = np.arange(1, n_nodes, dtype=np.int32)
    senders, receivers = leaves[leaves % 3 != 0], leaves[leaves % 3 != 1]
    ends = np.r_[senders, 0 * receivers], np.r_[0 * senders, receivers]
    return sparse.csr_array((np.ones(len(ends[0]), bool), ends), (n_nodes, n_nodes))


def make_small_networks(n_networks: int, n_nodes: int = 30) -> list[sparse.csr_array]:
    """Return independent networks of mean out-degree about 5, with reciprocity."""
    rng = np.random.default_rng(0)
    arcs, is_returned = (rng.random((n_networks, n_nodes, n_nodes)) < p for p in (4 / n_nodes, 0.3))
    arcs |= (arcs & is_returned).swapaxes(1, 2)
    return [sparse.csr_array(A) for A in arcs & ~np.eye(n_nodes, dtype=bool)]


def iterate_networks(run: Run) -> Iterator[tuple[str, sparse.csr_array]]:
    """Yield each network with its name, generating it on demand."""
    for name, file in {"blogs": BLOGS, "Slashdot": SLASHDOT}.items():
        if not run.quick and (network := run.read(file)) is not None:
            yield name, network.adjacency
    n = run.size(3000, 100)
    for name, gamma in list(GAMMAS.items())[: run.size(3, 1)]:
        yield f"paper's {name}", make_p1(n, gamma=gamma(n), random_state=0)
    yield "star", make_star(run.size(10**6, 100))
    if run.quick:
        return
    n = 1000
    yield "dense", make_p1(n, rho=1.0, mean_degree=n / 2, random_state=0)
    for millions in (1, 10):
        yield f"heavy-tailed, {millions} M", make_heavy_tailed(millions * 10**6)
