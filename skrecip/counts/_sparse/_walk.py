"""Sum, for each dyad, over the 4-cycles through it. `_rules` defines the sums.

A 4-cycle is two wedges c – v – a from the node c opposite its top node a. So each source c visits
its wedges to the nodes that rank above both c and v, twice: to count them at a, and then to credit
both dyads of each wedge with the other wedges that reached a. The wedges over one v are a suffix of
v's row, called a run. In a wedge, (c, v) is the near dyad and (v, a) the far one.

A triangle is a 4-cycle with a self-loop, so a dyad (c, a) also stands for two wedges: one loops at
c and one at a. Either lower node of a triangle could count the loop at its top; the lowest does.

Invariant: the counters and the marks are zero between sources.
"""

from typing import Any, NamedTuple

import numpy as np

from skrecip._runtime import bare_kernel, inlined
from skrecip.counts._dyads import BACKWARD, FORWARD, NULL, Array
from skrecip.counts._sparse import _rules
from skrecip.counts._sparse._intrinsics import (
    acquire_lock,
    add,
    get_lane,
    get_zero_vector,
    load,
    look_up,
    make_fold,
    prefetch,
    release_lock,
    store,
    widen,
)
from skrecip.counts._sparse._ranking import LOOKAHEAD, RankedGraph, get_link, reverse_kind

# NumPy integers, because Numba would compile a helper again for each Python literal.
LOOP, ABOVE, BELOW = np.int64(_rules.LOOP), np.int64(0), np.int64(1)

type Wedge = tuple[int, int, int, int]  # the kinds of its near and far dyads, then their indices

_fold_to_register, _fold_to_sums = make_fold(8), make_fold(_rules.N_PATH_SUMS)


class Workspace(NamedTuple):
    """The arrays that one thread writes to."""

    counters: Array  # by node a: the wedges from c that reach it
    marks: Array  # by node a: the kind of the dyad (a, c)
    reached: Array  # the top nodes of the first n_nodes wedges, with capacity for one more run
    paths: Array  # by dyad: its path sums
    triangles: Array  # by one-way dyad, or empty: its directed triangles, written by its lower end


@bare_kernel
def walk_wedges(
    graph: RankedGraph,
    is_source: Array,
    rules: Array,
    weights: Array | None,
    once: bool | None,
    work: Workspace,
    locks: Array | None,
    first_node: int,
    end_node: int,
) -> None:
    """Add the cycles of a range of sources to the sums. Threads that share those lock each row.

    With `once`, each cycle is credited to only one of its dyads, which takes a single pass and
    suffices for Qa and Qb. It is None otherwise, so that Numba prunes the unused branches.
    """
    links, counters = graph.links, work.counters
    for c in range(first_node, end_node):
        if not load(is_source, c):
            continue
        row = range(load(graph.starts, c), load(graph.starts, c + 1))

        # The wedges that loop at a pair only with those over a higher v, so that c is the lowest.
        n_wedges = _count_runs(graph, rules, weights, once, work, locks, c, ABOVE, np.int64(0))
        for dyad in row:
            a, kind = get_link(links, dyad)
            store(work.marks, a, reverse_kind(kind))
            terms = _get_near_terms(rules, weights, (kind, LOOP, dyad, dyad), load(counters, a))
            _add_to_row(work, locks, c, dyad, terms)

        # Those that loop at c pair with all.
        n_wedges = _count_runs(graph, rules, weights, once, work, locks, c, BELOW, n_wedges)
        for dyad in row:
            a, kind = get_link(links, dyad)
            wedge = LOOP, kind, dyad, dyad
            others = add(counters, a, _get_increment(rules, weights, wedge))
            _add_to_row(work, locks, c, dyad, _get_far_terms(rules, weights, wedge, others))
            if len(work.triangles) and FORWARD <= kind <= BACKWARD:
                store(work.triangles, dyad, _count_triangles(graph, work.marks, a, kind, others))

        # In turn all wedges pair with the loops at c, and those over a higher v with those at a.
        if once is None:
            _credit_runs(graph, rules, weights, work, locks, c, BELOW)
            for dyad in row:
                a, kind = get_link(links, dyad)
                add(counters, a, _get_increment(rules, weights, (kind, LOOP, dyad, dyad)))
            _credit_runs(graph, rules, weights, work, locks, c, ABOVE)

        # Reset the counters that were reached, or all above c if those are fewer.
        for dyad in row:
            a, _ = get_link(links, dyad)
            store(work.marks, a, 0)
            store(counters, a, get_zero_vector(counters))
        if n_wedges > len(counters) - c:
            for a in range(c, len(counters)):
                store(counters, a, get_zero_vector(counters))
        else:
            for index in range(n_wedges):
                store(counters, load(work.reached, index), get_zero_vector(counters))


@inlined
def _get_run(graph: RankedGraph, side: int, neighbour: int) -> tuple[int, int, int, int, int]:
    """Return the middle node v, the near dyad, its kind, and the range of the far dyads."""
    if side == ABOVE:
        v, kind = get_link(graph.links, neighbour)
        return v, neighbour, kind, load(graph.starts, v), load(graph.starts, v + 1)
    v, kind = get_link(graph.below_links, neighbour)
    dyad = load(graph.below_dyads, neighbour)
    return v, dyad, reverse_kind(kind), dyad + 1, load(graph.starts, v + 1)


@inlined
def _count_runs(
    graph: RankedGraph,
    rules: Array,
    weights: Array | None,
    once: bool | None,
    work: Workspace,
    locks: Array | None,
    c: int,
    side: int,
    n_wedges: int,
) -> int:
    """Count c's wedges over its neighbours on one side, and return the updated `n_wedges`."""
    starts = graph.starts if side == ABOVE else graph.below_starts
    n_nodes = len(work.counters)
    for neighbour in range(load(starts, c), load(starts, c + 1)):
        prefetch(graph.starts, _get_run(graph, side, neighbour + LOOKAHEAD)[0])
        _, near, _, far, _ = _get_run(graph, side, neighbour + LOOKAHEAD // 2)
        prefetch(graph.links, far)
        prefetch(work.paths, near)
        v, near, first, far, end = _get_run(graph, side, neighbour)
        near_terms = _get_zero_terms(rules)
        offset = (n_wedges if n_wedges < n_nodes else n_nodes) - far
        n_wedges += end - far
        while far < end:
            a, second = get_link(graph.links, far)
            wedge = first, second, near, far
            earlier = add(work.counters, a, _get_increment(rules, weights, wedge))
            store(work.reached, offset + far, a)
            if once is None:
                prefetch(work.paths, far)
            else:
                near_terms += _get_near_terms(rules, weights, wedge, earlier)
            far += 1
        if once is not None:
            _add_to_row(work, locks, c if side == ABOVE else v, near, near_terms)
    return n_wedges


@inlined
def _credit_runs(
    graph: RankedGraph,
    rules: Array,
    weights: Array | None,
    work: Workspace,
    locks: Array | None,
    c: int,
    side: int,
) -> None:
    """Credit both dyads of each wedge on one side with the cycles that the other wedges close."""
    starts = graph.starts if side == ABOVE else graph.below_starts
    for neighbour in range(load(starts, c), load(starts, c + 1)):
        v, near, first, far, end = _get_run(graph, side, neighbour)
        if not get_lane(look_up(rules, first, NULL, "is_credited"), 0):
            continue
        near_terms = _get_zero_terms(rules)
        acquire_lock(locks, v)
        while far < end:
            a, second = get_link(graph.links, far)
            wedge = first, second, near, far
            others = load(work.counters, a) - _get_increment(rules, weights, wedge)
            near_terms += _get_near_terms(rules, weights, wedge, others)
            add(work.paths, far, _get_far_terms(rules, weights, wedge, others))
            far += 1
        release_lock(locks, v)
        _add_to_row(work, locks, c if side == ABOVE else v, near, near_terms)


@inlined
def _count_triangles(graph: RankedGraph, marks: Array, a: int, kind: int, counters: Any) -> int:
    """Return the directed triangles on the one-way dyad (c, a), given the counters of a."""
    count = get_lane(counters, _rules.BOTH_BACKWARD if kind == FORWARD else _rules.BOTH_FORWARD)
    for dyad in range(load(graph.starts, a), load(graph.starts, a + 1)):  # third nodes above a
        third, second = get_link(graph.links, dyad)
        count += (second == kind) & (load(marks, third) == kind)
    return count


@inlined
def _add_to_row(work: Workspace, locks: Array | None, node: int, dyad: int, terms: Any) -> None:
    acquire_lock(locks, node)
    add(work.paths, dyad, _fold_to_sums(terms))
    release_lock(locks, node)


@inlined
def _get_increment(rules: Array, weights: Array | None, wedge: Wedge) -> Any:
    """Return what a wedge adds to the counters."""
    first, second, near, far = wedge
    increment = look_up(rules, first, second, "increment")
    if weights is not None:
        increment += look_up(rules, first, second, "by_first") & load(weights, near)
        increment += look_up(rules, first, second, "by_second") & load(weights, far)
    return increment


@inlined
def _get_zero_terms(rules: Array) -> Any:
    return widen(_fold_to_register(look_up(rules, NULL, NULL, "near")))


@inlined
def _get_near_terms(rules: Array, weights: Array | None, wedge: Wedge, others: Any) -> Any:
    """Return the terms that the `others` wedges contribute to the near dyad, in eight lanes."""
    first, second, _, far = wedge
    weighted = others if weights is None else others * load(weights, far)
    terms = _rules.select_near_terms(others, weighted) & look_up(rules, first, second, "near")
    return widen(_fold_to_register(terms))


@inlined
def _get_far_terms(rules: Array, weights: Array | None, wedge: Wedge, others: Any) -> Any:
    """Return what the `others` wedges add to the path sums of the far dyad."""
    first, second, near, _ = wedge
    weighted = others if weights is None else others * load(weights, near)
    terms = _rules.select_far_terms(others, weighted) & look_up(rules, first, second, "far")
    return widen(_fold_to_sums(_fold_to_register(terms)))
