"""The search in networks that are in memory, and clusterings of all their ties for plots.

No estimate uses those clusterings: they are not cross-fitted.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skrecip._adjustment._hashing import KeyArray, hash_labels
from skrecip._adjustment.communities._blend import STANDARD_RESOLUTION
from skrecip._adjustment.communities._core import Core, extract_core
from skrecip._adjustment.communities._graph import GraphBatch
from skrecip._adjustment.communities._louvain import refine_clusters, run_louvain
from skrecip._adjustment.communities._search import search_communities
from skrecip._adjustment.communities._splits import CommunityStrata
from skrecip._inference import (
    RatioEstimate,
    ResolutionPath,
    compute_influence,
    estimate_from_counts,
    estimate_from_influence,
)
from skrecip.counts import MUTUAL, UNOBSERVED, Counts, Dyads, count_arcs, list_dyads
from skrecip.network import Arcs, IndexArray, Network, get_arcs


class NetworkSearch(NamedTuple):
    """The path and its strata; and the results at resolution 0, which need not be recomputed."""

    path: ResolutionPath
    strata: CommunityStrata | None
    baseline: RatioEstimate
    counts: Counts | None  # as given; otherwise only of a single network without known groups


def search_networks(
    networks: Sequence[Arcs],
    keys: KeyArray,
    groups: IndexArray | None,
    *,
    seed: int,
    engine: str,
    n_jobs: int | None,
    verbose: bool,
    counts: Counts | None,
) -> NetworkSearch:
    """Search the union of networks on the same nodes, whose labels hash to `keys`."""
    dyads = _merge_networks(networks)

    def compute_baseline(n_jobs: int | None) -> RatioEstimate:
        nonlocal counts
        if groups is None and len(networks) == 1:
            counts = counts or count_arcs(networks[0], engine, n_jobs, node_sums=True)
            return estimate_from_counts([counts], "robust")
        node_count = max(len(arcs.present()) for arcs in networks)
        influence = compute_influence(dyads, groups, engine, n_jobs)
        return estimate_from_influence(dyads, influence, node_count)

    path, baseline, core, strata, clusters = search_communities(
        [dyads],
        keys,
        groups,
        compute_baseline,
        seed=seed,
        engine=engine,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    if clusters is not None:
        # Refining one split's clusters on all ties costs a fraction of finding new ones.
        clusters = refine_clusters(core.graph, clusters, path.resolution)
        path = replace(path, labels=_rank_clusters(dyads, core, clusters))
    return NetworkSearch(path, strata, baseline, counts)


def cluster_for_display(network: Network, path: ResolutionPath) -> Any:
    """Return each node's community, from 1 for the largest, or None for a node that is alone.

    The resolution is at most 1, since finer communities are too small to see.
    """
    (dyads,) = list_dyads(get_arcs(network))
    core = extract_core([dyads], hash_labels(network.nodes), path.seed)
    graphs = GraphBatch.from_graph(core.graph)
    resolution, order = min(path.resolution, STANDARD_RESOLUTION), np.arange(len(core.nodes))
    labels = _rank_clusters(dyads, core, run_louvain(graphs, [resolution], order[None])[0, 0])
    return np.where(labels < 0, np.array(None), labels + 1)


def _merge_networks(networks: Sequence[Arcs]) -> Dyads:
    """Return every arc of any network. A dyad is unobserved if it is in one, and tied in none."""
    first, *others = list_dyads(*networks)
    if not others:
        return first
    kind = np.bitwise_or.reduce([first.kind, *(dyads.kind for dyads in others)])
    return first._replace(kind=np.where(kind & MUTUAL, kind & MUTUAL, kind))


def _rank_clusters(dyads: Dyads, core: Core, clusters: IndexArray) -> IndexArray:
    """Return each node's cluster: 0 is the largest, -1 is alone, and a leaf joins its neighbor."""
    sizes = np.bincount(clusters)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    labels, is_in_core = np.full(dyads.n_nodes, -1, np.int32), np.zeros(dyads.n_nodes, bool)
    labels[core.nodes], is_in_core[core.nodes] = np.where(sizes > 1, ranks, -1).take(clusters), True
    is_inside = is_in_core.take(dyads.first) & is_in_core.take(dyads.second)
    _, first, second, _ = dyads.take(np.flatnonzero(~is_inside & (dyads.kind != UNOBSERVED)))
    labels[first] = labels[second] = np.maximum(labels.take(first), labels.take(second))
    return labels
