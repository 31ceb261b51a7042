"""The search: validate the clusters, estimate ρ at each resolution, and add repeats if needed."""

import math
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from skrecip._adjustment._hashing import KeyArray
from skrecip._adjustment.communities._blend import (
    Blend,
    ResolutionEstimate,
    ResolutionSums,
    estimate_resolution,
    has_converged,
)
from skrecip._adjustment.communities._core import Core, extract_core
from skrecip._adjustment.communities._partitions import (
    Descent,
    find_partitions,
    validate_partitions,
)
from skrecip._adjustment.communities._splits import (
    FOLD_COUNT,
    Budget,
    CommunityStrata,
    HeldOut,
    Splits,
    assign_folds,
    collect_counted_dyads,
    hold_out_dyads,
)
from skrecip._adjustment.communities._swaps import ShuffledTies, pair_ties, shuffle_ties
from skrecip._inference import RatioEstimate, ResolutionPath
from skrecip._runtime import (
    get_worker_count,
    map_tasks,
    run_concurrently,
    show_spinner,
    track_progress,
)
from skrecip.counts import Dyads
from skrecip.network import IndexArray

# The resolutions ½, 1, 2, …, in runs that Louvain takes in one descent. The paths of most public
# networks end within the first.
DESCENTS = [[2.0**k for k in range(start, start + 7)] for start in (-1, 6, 13)]
MAX_SIDES_RESOLUTION = 1.0  # without communities, a finer one would only split the sides at random
MIN_WEIGHT = 0.02  # a resolution with less is not worth counting again for other methods
MAX_CONCURRENT_DYADS = 6_000_000  # in the resolutions that are counted at once: about 2 GB


class SearchResult(NamedTuple):
    """The path; and if anything was found, its strata and one split's clusters of the core."""

    path: ResolutionPath
    baseline: RatioEstimate
    core: Core
    strata: CommunityStrata | None = None
    clusters: IndexArray | None = None


class _Step(NamedTuple):
    """An entry of the path, and its sums as long as more repeats may follow."""

    entry: ResolutionEstimate
    sums: ResolutionSums | None = None


@dataclass(eq=False)
class _SearchState:
    """The splits so far, and their partitions. Tasks only read it."""

    core: Core
    dyads: Dyads  # those of the core that some split counts
    known_groups: IndexArray | None  # of the core's nodes
    engine: str
    budget: Budget
    splits: Splits
    batches: list[tuple[HeldOut, ShuffledTies]] = field(default_factory=list)
    clusters: dict[float, list[IndexArray]] = field(default_factory=dict)  # by resolution and split
    sides: list[IndexArray] = field(default_factory=list)
    has_communities: bool = True  # these two until they are validated
    has_sides: bool = True

    @property
    def repeat_count(self) -> int:
        return math.ceil(len(self.splits.indices) / FOLD_COUNT)

    def get_labels(self, splits: Splits, resolution: float) -> IndexArray:
        """Return each split's cluster for each node, crossed with its side if there are two."""
        if not resolution:
            return np.zeros_like(splits.folds)
        rows = slice(splits.indices.start, splits.indices.stop)
        clusters = np.array(self.clusters[resolution][rows])
        return 2 * clusters + np.array(self.sides[rows]) if self.has_sides else clusters

    def list_resolutions(self, descent: list[float]) -> list[float]:
        """Return the resolutions of a descent that the path may include."""
        if self.has_communities:
            return descent
        return [value for value in descent if self.has_sides and value <= MAX_SIDES_RESOLUTION]


def search_communities(
    blocks: Iterable[Dyads],
    keys: KeyArray,
    groups: IndexArray | None,
    compute_baseline: Callable[[int | None], RatioEstimate],
    *,
    seed: int,
    engine: str,
    n_jobs: int | None,
    verbose: bool,
) -> SearchResult:
    """Estimate ρ adjusted for communities, for two sides if there are, and for known `groups`.

    `blocks` lists each dyad once, and is iterated several times. `keys` are the hashes of the node
    labels. `compute_baseline(n_jobs)` returns the estimate adjusted for `groups` alone.
    """
    with show_spinner("Building the graph", shown=verbose):
        core = extract_core(blocks, keys, seed)
        budget = Budget.from_tie_count(core.tie_count)
        make_splits = partial(assign_folds, core.keys, seed, is_within_fold=budget.is_within_fold)
        splits = make_splits(budget.initial_split_count)
        dyads = collect_counted_dyads(blocks, core, splits)
    known_groups = None if groups is None else groups.take(core.nodes)
    state = _SearchState(core, dyads, known_groups, engine, budget, splits)

    # Clustering a split takes about as long as counting a repeat at one resolution.
    step_count = budget.initial_split_count + state.repeat_count * len(DESCENTS[0])
    bar = track_progress(range(step_count), step_count, "Adjusting for communities", shown=verbose)
    with closing(cast(Generator[int], bar)):
        next(bar)

        def advance(count: int) -> None:
            list(islice(bar, count))

        # With a batch for each worker, clustering keeps them busy. Otherwise the baseline, which
        # takes as long as clustering two splits, runs beside it.
        worker_count = get_worker_count(n_jobs)
        split_count = max(budget.validation_split_count, worker_count)
        cluster = partial(_cluster_splits, state, DESCENTS[0], split_count, advance)
        if len(splits.make_batches(core.tie_count)) >= worker_count:
            baseline, _ = compute_baseline(n_jobs), cluster(n_jobs)
        else:
            baseline, _ = run_concurrently(compute_baseline, cluster, n_jobs)
        _validate(state)
        _prepare_batches(state, 0, n_jobs)
        steps = _fit_resolution_path(state, baseline, advance, n_jobs)
        blend = Blend([step.entry for step in steps], dyads, known_groups)
        while state.repeat_count < budget.max_repeats and blend.needs_more_repeats:
            splits = make_splits(FOLD_COUNT * min(2 * state.repeat_count, budget.max_repeats))
            steps = _add_repeats(state, splits, steps, advance, n_jobs)
            blend = Blend([step.entry for step in steps], dyads, known_groups)
        advance(step_count)
    path = blend.build_path(seed, has_communities=state.has_communities, has_sides=state.has_sides)
    if not path.found:
        return SearchResult(path, baseline, core)
    clusters = state.clusters[path.resolution][0]
    return SearchResult(path, baseline, core, _build_strata(state, blend), clusters)


def _cluster_splits(
    state: _SearchState,
    descent: list[float],
    split_count: int | None,
    advance: Callable[[int], None],
    n_jobs: int | None,
) -> None:
    """Cluster those of the first `split_count` splits that lack this descent."""
    resolutions = state.list_resolutions(descent)
    pending = state.splits.select(len(state.clusters.get(descent[0], ())), split_count)
    with_sides = state.has_sides and descent == DESCENTS[0]
    in_place = state.budget.initial_split_count == 1
    task = partial(find_partitions, Descent(descent, len(resolutions), with_sides, in_place))
    batches = pending.make_batches(state.core.tie_count) if resolutions else []
    for clusters, sides in map_tasks(task, state.core, batches, n_jobs=n_jobs):
        for resolution, rows in zip(resolutions, clusters, strict=True):
            state.clusters.setdefault(resolution, []).extend(rows)
        state.sides.extend(() if sides is None else sides)
        advance(clusters.shape[1])


def _validate(state: _SearchState) -> None:
    count = state.budget.validation_split_count
    state.has_communities, state.has_sides = validate_partitions(
        hold_out_dyads(state.dyads, state.splits.select(0, count)),
        (np.array(rows[:count]) for rows in state.clusters.values()),
        np.array(state.sides[:count]),
    )


def _prepare_batches(state: _SearchState, first_split: int, n_jobs: int | None) -> None:
    batches = state.splits.select(first_split).make_batches(state.core.tie_count)
    state.batches += list(map_tasks(_prepare_batch, state, batches, n_jobs=n_jobs))


def _prepare_batch(state: _SearchState, splits: Splits) -> tuple[HeldOut, ShuffledTies]:
    held_out = hold_out_dyads(state.dyads, splits)
    sample_size = state.budget.sample_size * len(splits.indices)
    return held_out, shuffle_ties(state.core, held_out, sample_size)


def _fit_resolution_path(
    state: _SearchState, baseline: RatioEstimate, advance: Callable[[int], None], n_jobs: int | None
) -> list[_Step]:
    """Return resolution 0 and its successors, until one has no support or the path converges."""
    share = baseline.n_used / max(state.core.network_tie_count, 1)
    initial = _Step(ResolutionEstimate(0.0, baseline, share))
    memory_limit = max(MAX_CONCURRENT_DYADS // max(len(state.dyads.kind), 1), 1)
    width = min(get_worker_count(n_jobs), memory_limit)
    steps: list[_Step] = []
    for descent in DESCENTS:
        _cluster_splits(state, descent, None, advance, n_jobs)
        resolutions = [0.0] * (not steps) + state.list_resolutions(descent)
        tasks = ((resolution, initial) for resolution in resolutions)
        # Resolution 0 counts no cycles, so it does not take up a worker.
        while wave := list(islice(tasks, width + (not steps and width > 1))):
            for step in list(map_tasks(_count_resolution, state, wave, n_jobs=n_jobs)):
                if not step.entry.support:
                    return steps
                steps.append(step)
                advance(state.repeat_count)
                if has_converged([step.entry for step in steps], state.budget.tolerance):
                    return steps
    return steps


def _add_repeats(
    state: _SearchState,
    splits: Splits,
    steps: list[_Step],
    advance: Callable[[int], None],
    n_jobs: int | None,
) -> list[_Step]:
    """Return the same resolutions with more splits.

    They keep their support. It grows with the repeats, and a path that grew with it would end at a
    lower ρ̂ for the seeds that happened to need more.
    """
    previous_count, state.splits = len(state.splits.indices), splits
    _prepare_batches(state, previous_count, n_jobs)
    for descent in DESCENTS:
        if descent[0] <= steps[-1].entry.resolution:
            _cluster_splits(state, descent, None, advance, n_jobs)
    tasks = [(step.entry.resolution, step) for step in steps]
    return list(map_tasks(_count_resolution, state, tasks, n_jobs=n_jobs))


def _count_resolution(state: _SearchState, task: tuple[float, _Step]) -> _Step:
    """Add the batches that the step's sums lack, and estimate ρ and the swap statistics."""
    resolution, (entry, previous_sums) = task
    known_groups, max_repeats = state.known_groups, state.budget.max_repeats
    # A copy, since a worker process may receive the arrays read-only.
    sums = deepcopy(previous_sums) or ResolutionSums.make_zeros(
        resolution, len(state.dyads.kind), max_repeats, has_groups=known_groups is not None
    )
    batches = [
        (held, ties, held.encode_groups(state.get_labels(held.splits, resolution), known_groups))
        for held, ties in state.batches[sums.batch_count :]
    ]
    if sums.influence is not None:
        for held_out, _, groups in batches:
            sums.add_cycles(held_out, groups, state.engine)
        node_count = state.core.tied_node_count
        new = estimate_resolution(resolution, state.dyads, sums.influence, node_count)
        entry = new._replace(support=entry.support) if previous_sums else new
        if not entry.support:
            return _Step(entry)
    with_hierarchy = sums.pair_counts is not None
    for held_out, ties, groups in batches:
        pairs = pair_ties(state.core, held_out, ties, groups, with_hierarchy=with_hierarchy)
        sums.add_swaps(held_out, pairs)
        if sums.ungrouped_counts is not None:
            clusters = held_out.encode_groups(state.get_labels(held_out.splits, resolution), None)
            pairs = pair_ties(state.core, held_out, ties, clusters, with_hierarchy=True)
            sums.add_ungrouped_swaps(held_out, pairs)
    is_final = state.repeat_count >= max_repeats
    return _Step(sums.attach_statistics(entry, state.repeat_count), None if is_final else sums)


def _build_strata(state: _SearchState, blend: Blend) -> CommunityStrata:
    weighted = zip(blend.entries, blend.weights, strict=True)
    kept = [(entry, weight) for entry, weight in weighted if weight >= MIN_WEIGHT]
    labels = np.array([state.get_labels(state.splits, entry.resolution) for entry, _ in kept])
    scales = [weight / math.sqrt(x.estimate.q_a * x.estimate.q_b) for x, weight in kept]
    return CommunityStrata(state.core.nodes, state.splits, labels, scales)
