"""Rank, walk and combine: for the counts of networks, or for the dyad table of strata.

The sources of a walk are partitioned into ranges of equal work, for threads or for a cluster.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from skrecip._runtime import get_cpu_count, get_worker_count, has_shared_memory, map_tasks
from skrecip.counts._counts import Counts, LimitSums, NodeSums, Sums, build_counts
from skrecip.counts._dyads import KIND_BITS, N_COLUMNS, Array, list_dyads
from skrecip.counts._sparse import _combine
from skrecip.counts._sparse._combine import (
    DEGREE_IN,
    DEGREE_MUTUAL,
    DEGREE_OUT,
    N_TOTALS,
    compute_node_terms,
)
from skrecip.counts._sparse._intrinsics import allocate_vectors
from skrecip.counts._sparse._ranking import RankedGraph, rank_arcs, rank_dyads
from skrecip.counts._sparse._rules import B_PATHS, CSC, N_PATH_SUMS, RuleSet, build_rules
from skrecip.counts._sparse._walk import Workspace, walk_wedges
from skrecip.counts._strata import StrataGraph
from skrecip.network import Arcs

_MIN_DYADS_PER_THREAD = 200_000  # a few milliseconds of work, the cost of starting threads

type NodeRange = tuple[int, int]

# A wedge adds at most 3 · degree + 4 to a path sum, so up to this degree the counters fit 16 bits.
MAX_16_BIT_DEGREE = 21_000

# These were tuned by timing, and affect no result.
_TASKS_PER_THREAD = 8  # for load balancing
_TASKS_PER_MACHINE = 2  # fewer, since each returns a sum for every dyad
_SAMPLE_SIZE = 4096  # dyads; enough to estimate the work of a range to a few per cent
_WEDGES_PER_RUN = 12  # the overhead of a run, in wedges
_MIN_PARALLEL_WEDGES = 4_000_000  # below it, starting threads costs more than it saves
_WEDGES_PER_SENT_DYAD = 16  # the least work that justifies transferring a remote task's result
_MAX_EXTRA_COPY_BYTES = 2**25  # for copies of the path sums beyond the first two


def count_sparse_without_variance(arcs: Arcs, n_jobs: int | None) -> Counts:
    """Return the counts of one network from a single pass over its wedges."""
    graph, _ = _rank_networks([arcs], np.array([arcs.n_nodes]))
    n_tied = graph.n_dyads - len(arcs.unobserved)
    n_mutual, n_one_way = len(arcs.heads) - n_tied, 2 * n_tied - len(arcs.heads)
    paths, _, nodes = compute_path_sums(WalkJob(graph, with_node_terms=True, once=True), n_jobs)
    q_a, q_b = _combine.compute_cycle_counts(paths, nodes, n_mutual, n_one_way)
    return build_counts(arcs, n_mutual, q_a, q_b)


def count_sparse(networks: Sequence[Arcs], n_jobs: int | None, node_sums: bool) -> list[Counts]:
    """Count networks as the strata of one graph. Only a single one may have unobserved dyads."""
    sizes = np.array([arcs.n_nodes for arcs in networks])
    graph, ranks = _rank_networks(networks, sizes)
    job = WalkJob(graph, with_triangles=True, with_node_terms=True)
    paths, triangles, nodes = compute_path_sums(job, n_jobs)
    bounds = np.append(0, sizes.cumsum())
    strata = _summarise_strata(nodes, _sum_segments(ranks >= 0, sizes), np.ones_like(sizes))

    def sum_range(first_node: int, end_node: int) -> tuple[Array, Array]:
        totals = allocate_vectors(len(networks) * N_TOTALS, 2, np.int64)
        # The negative rank of an untied node indexes one of the last rows, which stay zero.
        by_rank = np.zeros(3 * len(ranks) * node_sums, np.int64)
        _combine.add_totals(
            graph, paths, triangles, nodes, strata, totals, by_rank, first_node, end_node
        )
        low, high = totals["lanes"].T[:: 1 if np.little_endian else -1]
        return low.astype(np.uint64).astype(object) + (high.astype(object) << 64), by_rank

    (totals, by_rank), *others = _map_node_ranges(sum_range, graph, n_jobs)
    for other_totals, other_by_rank in others:
        totals += other_totals
        by_rank += other_by_rank
    if node_sums:
        ua, ub, n_ends = by_rank.reshape(-1, 3).take(ranks, axis=0).T
        b = (ub - n_ends) >> 1
        node_a, node_b, node_middle = (sums.astype(np.float64) for sums in (ua, ub - b, b))

    counts = []
    rows, n_mutual = totals.reshape(-1, N_TOTALS).tolist(), (strata[:, 1] // 2).tolist()
    for k, (start, end) in enumerate(pairwise(bounds.tolist())):
        arcs, (q_a, thrice_q_b, *products) = networks[k], rows[k]
        limit = None if len(arcs.unobserved) else LimitSums._make(products[-4:])
        sums, by_node = Sums._make([*products[:-4], limit]), None
        if node_sums:
            by_node = NodeSums(node_a[start:end], node_b[start:end], node_middle[start:end])
        counts.append(build_counts(arcs, n_mutual[k], q_a, thrice_q_b // 3, sums, by_node))
    return counts


def tabulate_sparse(strata: StrataGraph, weights: Array | None, n_jobs: int | None) -> Array:
    """Return the columns of the dyad table."""
    table = np.zeros((N_COLUMNS, len(strata.kind)), np.int64 if weights is None else np.float64)
    sizes, n_sides = np.add(*strata.sizes.T), 1 + (strata.sizes[:, 1] > 0)
    graph, _, rows = rank_dyads(strata.first, strata.second, strata.kind, sizes)
    weights = None if weights is None else weights.take(rows)
    nodes = _combine.compute_node_terms(graph, weights)
    # Every node of a cycle that CSC counts has a one-way dyad.
    has_one_way = (nodes["lanes"][:, DEGREE_OUT] | nodes["lanes"][:, DEGREE_IN]) != 0
    job = WalkJob(graph, "csc", is_source=has_one_way)
    csc = compute_path_sums(job, n_jobs)[0]["lanes"][:, CSC].copy()
    job = WalkJob(graph, "plain" if weights is None else "weighted", weights)
    paths, _, _ = compute_path_sums(job, n_jobs)
    if weights is None:
        paths["lanes"][:, B_PATHS] -= csc
    summary = _summarise_strata(nodes, sizes, n_sides)
    fill = partial(_combine.fill_table, graph, paths, csc, nodes, weights, summary, rows, table)
    _map_node_ranges(fill, graph, n_jobs)
    return table


def _rank_networks(networks: Sequence[Arcs], sizes: Array) -> tuple[RankedGraph, Array]:
    """Return the ranked graph of the disjoint union, and each node's rank."""
    if len(networks) > 1:
        n_arcs = np.array([len(arcs.heads) for arcs in networks])
        heads = np.concatenate([arcs.heads for arcs in networks])
        heads += (sizes.cumsum() - sizes).astype(np.int32).repeat(n_arcs)
        ends = np.concatenate([arcs.indptr[1:] for arcs in networks])
        ends += (n_arcs.cumsum() - n_arcs).repeat(sizes)
        return rank_arcs(Arcs(np.append(0, ends), heads), sizes)
    if len(networks[0].unobserved):
        (dyads,) = list_dyads(networks[0])
        return rank_dyads(dyads.first, dyads.second, dyads.kind, sizes)[:2]
    return rank_arcs(networks[0])


def _summarise_strata(nodes: Array, sizes: Array, n_sides: Array) -> Array:
    """Return for each stratum the end of its nodes, Σm, Σe and whether it is bipartite."""
    sum_mutual = _sum_segments(nodes["lanes"][:, DEGREE_MUTUAL], sizes) // n_sides
    sum_one_way = 2 * _sum_segments(nodes["lanes"][:, DEGREE_OUT], sizes) // n_sides
    return np.array([sizes.cumsum(), sum_mutual, sum_one_way, n_sides - 1]).T.copy()


def _sum_segments(values: Array, sizes: Array) -> Array:
    """Return the sums of consecutive segments, which may be empty."""
    sums, is_used = np.zeros(len(sizes), np.int64), sizes > 0
    sums[is_used] = np.add.reduceat(values, (sizes.cumsum() - sizes)[is_used], dtype=np.int64)
    return sums


def _map_node_ranges(
    task: Callable[[int, int], Any], graph: RankedGraph, n_jobs: int | None
) -> list[Any]:
    """Call `task` on ranges of nodes with equal numbers of dyads, on local threads."""
    if graph.n_dyads < _MIN_DYADS_PER_THREAD:
        return [task(0, graph.n_nodes)]
    n_ranges = min(get_worker_count(n_jobs), graph.n_dyads // _MIN_DYADS_PER_THREAD + 1)
    quantiles = np.linspace(0, graph.n_dyads, n_ranges + 1).astype(np.uint32)
    ranges = list(pairwise(np.searchsorted(graph.starts, quantiles).tolist()))
    return list(map_tasks(lambda _, nodes: task(*nodes), None, ranges, n_jobs=n_jobs, local=True))


class WalkJob(NamedTuple):
    """The inputs of a walk, and which optional outputs to compute."""

    graph: RankedGraph
    rule_set: RuleSet = "plain"
    weights: Array | None = None
    with_triangles: bool = False
    with_node_terms: bool = False
    once: bool = False  # see `walk_wedges`
    is_source: Any = True  # a mask of the nodes that may be in a counted cycle
    counter_dtype: type = np.uint16

    def allocate_sums(self) -> tuple[Array, Array]:
        """Return zeroed path sums and triangle counts, indexed by dyad."""
        n_dyads, dtype = self.graph.n_dyads, np.uint32 if self.weights is None else np.int64
        triangles = np.zeros(n_dyads if self.with_triangles else 0, np.uint32)
        return allocate_vectors(n_dyads, N_PATH_SUMS, dtype), triangles

    def allocate_workspace(self, paths: Array, triangles: Array) -> Workspace:
        """Return the work arrays of one thread."""
        n_lanes = build_rules(self.rule_set, self.counter_dtype)["increment"].shape[-1]
        counters = allocate_vectors(n_nodes := self.graph.n_nodes, n_lanes, self.counter_dtype)
        marks, reached = np.zeros(n_nodes, np.uint8), np.empty(2 * n_nodes, np.uint32)
        return Workspace(counters, marks, reached, paths, triangles)

    def compute_node_terms(self) -> Any:
        """Return the node terms, or None if they were not requested."""
        return compute_node_terms(self.graph, self.weights) if self.with_node_terms else None

    def walk(self, nodes: NodeRange, work: Workspace, locks: Array | None = None) -> None:
        """Add the cycles of a range of sources to the sums in `work`."""
        rules, is_source = build_rules(self.rule_set, self.counter_dtype), self.is_source.view("u1")
        once = self.once or None
        walk_wedges(self.graph, is_source, rules, self.weights, once, work, locks, *nodes)


def compute_path_sums(job: WalkJob, n_jobs: int | None) -> tuple[Array, Array, Array]:
    """Return each dyad's path sums and directed triangles, and the node terms."""
    paths, triangles = job.allocate_sums()
    degrees = np.diff(job.graph.starts + job.graph.below_starts)
    is_source = (degrees > 1) & job.is_source
    if job.weights is not None:
        job = job._replace(counter_dtype=np.int64)
    elif (is_hub := is_source & (degrees > MAX_16_BIT_DEGREE)).any():
        hub_job = job._replace(is_source=is_hub, counter_dtype=np.uint32, with_node_terms=False)
        _run_job(hub_job, paths, triangles, n_jobs)
        is_source ^= is_hub
    return paths, triangles, _run_job(job._replace(is_source=is_source), paths, triangles, n_jobs)


def _run_job(job: WalkJob, paths: Array, triangles: Array, n_jobs: int | None) -> Any:
    """Add the job's cycles to `paths` and `triangles`, and return its node terms."""
    # No dyad starts more than √(2 · dyads) wedges.
    is_small = 2 * job.graph.n_dyads**3 < _MIN_PARALLEL_WEDGES**2
    n_workers = 1 if is_small else get_worker_count(n_jobs)
    sources, work = _sample_work(job) if n_workers > 1 else (np.zeros(1), np.zeros(1))
    if work[-1] < _MIN_PARALLEL_WEDGES:
        job.walk((0, job.graph.n_nodes), job.allocate_workspace(paths, triangles))
    elif has_shared_memory(n_jobs):
        ranges = _partition_nodes(job.graph, sources, work, _TASKS_PER_THREAD * n_workers)
        return _walk_on_threads(job, paths, triangles, ranges, n_jobs)
    else:
        max_tasks = max(int(work[-1]) // (_WEDGES_PER_SENT_DYAD * len(paths)), 4)
        n_tasks = min(_TASKS_PER_MACHINE * n_workers, max_tasks)
        ranges = _partition_nodes(job.graph, sources, work, n_tasks)
        results = map_tasks(_walk_remotely, job, ranges, n_jobs=n_jobs)
        for (first, end), (task_paths, task_triangles) in zip(ranges, results, strict=True):
            paths["lanes"] += task_paths
            triangles[job.graph.starts[first] : job.graph.starts[end]] += task_triangles
    return job.compute_node_terms()


def _sample_work(job: WalkJob) -> tuple[Array, Array]:
    """Return a sorted sample of nodes, and the estimated cumulative number of wedges at each."""
    graph, stride = job.graph, job.graph.n_dyads // _SAMPLE_SIZE + 1
    dyads = np.arange(0, graph.n_dyads, stride, dtype=np.uint32)
    low, high = np.searchsorted(graph.starts, dyads, "right") - 1, graph.links[dyads] >> KIND_BITS
    runs = [graph.starts[high + 1] - graph.starts[high], graph.starts[low + 1] - dyads]
    sources = np.concatenate([low, high])
    work = (np.concatenate(runs) + _WEDGES_PER_RUN) * job.is_source[sources]
    order = np.argsort(sources)
    return sources[order], np.cumsum(work[order]) * stride


def _partition_nodes(graph: RankedGraph, sources: Array, work: Array, size: int) -> list[NodeRange]:
    quantiles = np.linspace(0, work[-1], size, endpoint=False)[1:]
    bounds = sorted({0, *sources[np.searchsorted(work, quantiles)].tolist(), graph.n_nodes})
    return list(pairwise(bounds))[::-1]  # hubs first: their time is the least predictable


def _walk_on_threads(
    job: WalkJob, paths: Array, triangles: Array, ranges: list[NodeRange], n_jobs: int | None
) -> Any:
    """Give each thread a copy of the path sums; beyond a few copies, share them under locks.

    Return the node terms, which one thread computes concurrently.
    """
    # With more threads than cores, one could be descheduled while it holds a spinlock.
    n_threads = min(get_worker_count(n_jobs), get_cpu_count())
    n_copies = min(n_threads, 2 + _MAX_EXTRA_COPY_BYTES // paths.nbytes)
    copies = [paths, *(job.allocate_sums()[0] for _ in range(n_copies - 1))]
    locks = np.zeros((n_copies, job.graph.n_nodes), np.uint8) if n_threads > n_copies else None
    idle: SimpleQueue[tuple[Workspace, Array | None]] = SimpleQueue()
    for copy in np.arange(n_threads) % n_copies:
        work = job.allocate_workspace(copies[copy], triangles)
        idle.put((work, None if locks is None else locks[copy]))

    def run_task(_: None, nodes: NodeRange | None) -> Any:
        if nodes is None:
            return job.compute_node_terms()
        resources = idle.get()
        try:
            return job.walk(nodes, *resources)
        finally:
            idle.put(resources)

    node_terms, *_ = map_tasks(run_task, None, [None, *ranges], n_jobs=n_jobs)
    for other in copies[1:]:
        paths["lanes"] += other["lanes"]
    return node_terms


def _walk_remotely(job: WalkJob, nodes: NodeRange) -> list[Array]:
    """Return the sums of a range of sources, as uint16 where they fit, to halve the transfer."""
    (paths, triangles), starts = job.allocate_sums(), job.graph.starts
    job.walk(nodes, job.allocate_workspace(paths, triangles))
    return [
        sums.astype(np.uint16) if sums.dtype == np.uint32 and sums.max(initial=0) < 2**16 else sums
        for sums in (paths["lanes"], triangles[starts[nodes[0]] : starts[nodes[1]]])
    ]
