"""Louvain clustering at several resolutions in one descent.

With k the degrees, K a cluster's volume and 2m their sum, modularity at resolution γ rises most if
node v joins the cluster with the largest (ties from v to it) − γ·k_v·K / 2m. Louvain moves nodes by
that rule, merges each cluster into one node, and repeats (Blondel and others, 2008). Here a node is
visited again only after a neighbor has moved.

The resolutions are taken from fine to coarse, and each starts from the merged graph of the previous
one. A merge is never undone, so each resolution ends with a refinement that moves single nodes.

Invariant: the column `TIES` of the workspace is zero between nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skrecip._adjustment.communities._graph import Graph, GraphBatch
from skrecip._runtime import bare_kernel, inlined
from skrecip.network import FloatArray, IndexArray

# The sweeps end once one adds less modularity than this. On public networks, full convergence took
# up to a third longer, and added about 0.001.
MIN_MODULARITY_GAIN = 0.002
MIN_MOVE_GAIN = 1e-6  # in ties; a smaller gain is a rounding error

TIES, VOLUME = range(2)


class _Level(NamedTuple):
    """A graph whose nodes are the previous level's clusters; it fills a prefix of its arrays."""

    starts: IndexArray  # these two are each node's range in `neighbors`
    ends: IndexArray
    neighbors: IndexArray
    weights: IndexArray  # the ties that each entry represents; empty if each represents one
    volumes: IndexArray  # the sum of the degrees that each node represents
    order: IndexArray  # in which the nodes are visited


class _Workspace(NamedTuple):
    """Preallocated work arrays, indexed by node or cluster."""

    sums: IndexArray  # the ties from the current node, and K; adjacent for the CPU cache
    candidates: IndexArray  # the clusters with ties from the current node
    is_queued: IndexArray
    cluster: IndexArray  # of each node of the level
    level_node: IndexArray  # for each node of the graph
    first_member: IndexArray  # these two are a linked list of 1 + each member; 0 ends it
    next_member: IndexArray


def run_louvain(
    graphs: GraphBatch,
    resolutions: Sequence[float],
    orders: IndexArray,
    result_count: int | None = None,
) -> IndexArray:
    """Return clusters, numbered from 0, with shape (resolutions, graphs, nodes).

    `resolutions` must increase, and only the first `result_count` are returned. `orders` has the
    order in which the nodes of each graph are visited.
    """
    graph_count, node_count = orders.shape
    bases = _build_base_level(*graphs, orders)
    total_volumes = bases.volumes.sum(axis=1, dtype=np.int64)
    sizes = node_count, node_count, total_volumes.max(), total_volumes.max(), node_count
    order = np.arange(node_count, dtype=np.uint32)
    buffers = [_Level._make([*(np.empty(n, np.uint32) for n in sizes), order]) for _ in range(2)]
    clusters = np.empty((result_count or len(resolutions), graph_count, node_count), np.uint32)
    workspace = _allocate_workspace(node_count)
    _descend(bases, total_volumes, *buffers, workspace, np.array(resolutions), clusters)
    return clusters


def refine_clusters(graph: Graph, clusters: IndexArray, resolution: float) -> IndexArray:
    """Return the clusters after single nodes have moved to better ones."""
    node_count, workspace = len(clusters), _allocate_workspace(len(clusters))
    workspace.cluster[:node_count] = clusters
    base = _build_base_level(
        graph.offsets[:-1], graph.offsets[1:], graph.neighbors, np.arange(node_count)
    )
    _move_nodes(base, node_count, workspace, resolution, len(graph.neighbors))
    return workspace.cluster[:node_count]


def _build_base_level(
    starts: IndexArray, ends: IndexArray, neighbors: IndexArray, order: IndexArray
) -> _Level:
    weights, order = np.empty(0, np.uint32), order.astype(np.uint32, copy=False)
    return _Level(starts, ends, neighbors, weights, ends - starts, order)


def _allocate_workspace(node_count: int) -> _Workspace:
    sums = np.zeros((node_count, 2), np.uint32)
    return _Workspace(sums, *np.zeros((6, node_count + 1), np.uint32))


@bare_kernel
def _descend(
    bases: _Level,
    total_volumes: IndexArray,
    buffer: _Level,
    other_buffer: _Level,
    workspace: _Workspace,
    resolutions: FloatArray,
    clusters: IndexArray,
) -> None:
    """Cluster each graph; the arrays by node in `bases` have a row for each."""
    result_count, graph_count, node_count = clusters.shape
    cluster, level_node = workspace.cluster, workspace.level_node
    for graph in range(graph_count):
        starts, ends, volumes = bases.starts[graph], bases.ends[graph], bases.volumes[graph]
        base = _Level(starts, ends, bases.neighbors, bases.weights, volumes, bases.order[graph])
        level, size, total_volume = base, node_count, total_volumes[graph]
        for v in range(node_count):
            level_node[v] = v
        for row in range(len(resolutions) - 1, -1, -1):
            while True:
                for v in range(size):
                    cluster[v] = v
                cluster_count = _move_nodes(level, size, workspace, resolutions[row], total_volume)
                if cluster_count == size:
                    break
                for v in range(node_count):
                    level_node[v] = cluster[level_node[v]]
                _merge_clusters(level, size, cluster_count, workspace, buffer)
                level, size, buffer, other_buffer = buffer, cluster_count, other_buffer, buffer

            if row < result_count:
                for v in range(node_count):
                    cluster[v] = level_node[v]
                _move_nodes(base, node_count, workspace, resolutions[row], total_volume)
                for v in range(node_count):
                    clusters[row, graph, v] = cluster[v]


@bare_kernel
def _move_nodes(
    level: _Level, size: int, workspace: _Workspace, resolution: float, total_volume: int
) -> int:
    """Move nodes to better clusters, renumber the clusters, and return how many there are."""
    sums, cluster, is_queued = workspace.sums, workspace.cluster, workspace.is_queued
    for v in range(size):
        sums[v, VOLUME], is_queued[v] = 0, 1
    for v in range(size):
        sums[cluster[v], VOLUME] += level.volumes[v]

    scaled_resolution, sweep_gain = resolution / max(total_volume, 1), np.inf
    while sweep_gain > MIN_MODULARITY_GAIN * total_volume / 2:
        sweep_gain = 0.0
        for step in range(size):
            v = level.order[step]
            if not is_queued[v]:
                continue
            is_queued[v], current, penalty = 0, cluster[v], scaled_resolution * level.volumes[v]
            candidate_count = _add_ties(level, workspace, v, np.uint64(0))
            sums[current, VOLUME] -= level.volumes[v]
            best = current
            threshold = sums[current, TIES] - penalty * sums[current, VOLUME] + MIN_MOVE_GAIN
            best_gain = threshold
            for index in range(candidate_count):
                other = workspace.candidates[index]
                gain = sums[other, TIES] - penalty * sums[other, VOLUME]
                sums[other, TIES] = 0
                if gain > best_gain:
                    best, best_gain = other, gain
            sums[best, VOLUME] += level.volumes[v]
            if best != current:
                cluster[v] = best
                sweep_gain += best_gain - threshold
                for entry in range(level.starts[v], level.ends[v]):
                    other = level.neighbors[entry]
                    is_queued[other] |= cluster[other] != best

    cluster_count, new_number = 0, workspace.candidates
    for v in range(size):
        new_number[v] = 0
    for step in range(size):
        v = level.order[step]
        if not new_number[cluster[v]]:
            cluster_count += 1
            new_number[cluster[v]] = cluster_count
        cluster[v] = new_number[cluster[v]] - 1
    return cluster_count


@inlined
def _merge_clusters(
    level: _Level, size: int, cluster_count: int, workspace: _Workspace, merged: _Level
) -> None:
    """Write the graph of the clusters into `merged`, without the ties inside them."""
    first_member, next_member = workspace.first_member, workspace.next_member
    for v in range(size):
        next_member[v] = first_member[workspace.cluster[v]]
        first_member[workspace.cluster[v]] = v + 1
    entry_count = 0
    for cluster in range(cluster_count):
        merged.starts[cluster] = entry_count
        member, candidate_count, volume = first_member[cluster], np.uint64(0), 0
        while member:
            candidate_count = _add_ties(level, workspace, np.uint32(member - 1), candidate_count)
            volume += level.volumes[member - 1]
            member = next_member[member - 1]
        for index in range(candidate_count):
            other = workspace.candidates[index]
            if other != cluster:
                merged.neighbors[entry_count] = other
                merged.weights[entry_count] = workspace.sums[other, TIES]
                entry_count += 1
            workspace.sums[other, TIES] = 0
        first_member[cluster] = 0
        merged.volumes[cluster], merged.ends[cluster] = volume, entry_count


@inlined
def _add_ties(level: _Level, workspace: _Workspace, v: int, count: np.uint64) -> np.uint64:
    """Add the ties of node `v` to their clusters' sums, and return the new count of candidates."""
    is_weighted = len(level.weights) > 0
    for entry in range(level.starts[v], level.ends[v]):
        # Always written, and kept only if it is new: a branch here could not be predicted.
        workspace.candidates[count] = other = workspace.cluster[level.neighbors[entry]]
        count += np.uint64(workspace.sums[other, TIES] == 0)
        workspace.sums[other, TIES] += level.weights[entry] if is_weighted else np.uint32(1)
    return count
