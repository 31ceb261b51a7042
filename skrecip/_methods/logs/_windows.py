"""Each pair's contributions to the sums "together" and "apart". Importing this module loads Numba.

For two windows s and t, P is the arcs that are one-way in s and null in t, and Q the reverse. With
p and q their numbers, and o and g a node's out- and in-degrees in them, j → i has the weights

    in s: oP_j·gP_i·q / W,    in t: oQ_j·gQ_i·p / W,    W = (p + q)·(oP_j + oQ_j)·(gP_i + gQ_i).

Their ratio is how much likelier the arc is in s than in t. A pair that is mutual in s and null in t
adds both its arcs' weights in t to "together". One that has only i → j in s and only j → i in t
adds each arc's weight in the other's window to "apart". So the nodes' activity enters both sums
alike. A pair's terms are added in the order of the windows, so node order does not affect them.

Windows are indexed by their rank among those with an event. In a dyad's two masks, bit MAX_LAG + d
stands for the window d ranks later. So two windows are compared by one scan of each.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skrecip._runtime import bare_kernel, inlined, require_memory
from skrecip.io import Events, Timeline
from skrecip.network import FloatArray, IndexArray

BYTES_PER_EVENT = 100  # the peak memory beyond the log's own
MAX_EVENTS = 10**9  # so that the indices of pairs and of windows fit in 30 bits

MAX_LAG = 14  # so that a mask fits in 32 bits
# The fields of a dyad. A mutual one has its lower node as the TAIL. PAIR is its index among the
# two-way pairs. TIED masks the windows in which the pair has any arc, and REVERSED those in which
# it has only the reverse of this one-way arc.
TAIL, HEAD, PAIR, TIED, REVERSED = range(5)
# The columns of the contributions: weighted as above, and with every weight 1.
TOGETHER, APART, UNWEIGHTED_TOGETHER, UNWEIGHTED_APART = range(4)
OUT, IN = 0, 2  # a node's degrees are in columns OUT + side and IN + side; side 0 is window s
UPWARD, DOWNWARD, MUTUAL = 1, 2, 3
RANK_MASK = 2**30 - 1


@dataclass(frozen=True, eq=False)
class PairedEvents:
    """Pair k joins the nodes `lows[k]` < `highs[k]`. Arc 2k is low → high; 2k + 1 is back."""

    n_nodes: int
    lows: IndexArray
    highs: IndexArray
    arcs: IndexArray  # of each event
    times: Timeline  # of each event

    @classmethod
    def from_events(cls, events: Events) -> Self:
        """Index the pairs, in time linear in the events and the nodes."""
        n_events, n_nodes = len(events.tails), len(events.nodes)
        advice = "Select a shorter period, or a sample of the nodes."
        if n_events > MAX_EVENTS:
            raise ValueError(f"The log has over {MAX_EVENTS:,} events. {advice}")
        require_memory(BYTES_PER_EVENT * n_events, f"a log of {n_events:,} events", advice)
        ends = np.bincount(np.minimum(events.tails, events.heads), minlength=n_nodes).cumsum()
        arcs, times = np.empty(n_events, np.int32), np.empty(n_events)
        _sort_by_lower_node(
            events.tails, events.heads, events.times.values, ends.copy(), arcs, times
        )
        lows, highs = np.empty((2, n_events), np.int32)
        n_pairs = _index_pairs(arcs, ends, np.full(n_nodes, -1, np.int32), lows, highs)
        lows, highs = lows[:n_pairs].copy(), highs[:n_pairs].copy()
        return cls(n_nodes, lows, highs, arcs, replace(events.times, values=times))

    def compute_first_times(self) -> FloatArray:
        """Return the first time of each pair's two arcs; infinity for one that never occurs."""
        first_times = np.full(2 * len(self.lows), np.inf)
        np.minimum.at(first_times, self.arcs, self.times.values)
        return first_times.reshape(-1, 2)

    @cached_property
    def two_way(self) -> IndexArray:
        """The indices of the pairs that have an arc in each direction, at any times."""
        occurs = np.zeros(2 * len(self.lows), bool)
        occurs[self.arcs] = True
        return np.flatnonzero(occurs[::2] & occurs[1::2])

    def select_two_way(self) -> Self:
        """Return only the events of those pairs."""
        is_two_way = np.zeros(len(self.lows), bool)
        is_two_way[self.two_way] = True
        kept = is_two_way[self.arcs >> 1]
        return replace(self, arcs=self.arcs[kept], times=self.times.take(kept))


@bare_kernel
def _sort_by_lower_node(
    tails: IndexArray,
    heads: IndexArray,
    times: FloatArray,
    ends: IndexArray,
    partners: IndexArray,
    sorted_times: FloatArray,
) -> None:
    """Run a counting sort. A partner is twice the higher node, plus 1 if that is the sender."""
    for event in range(len(tails)):
        tail, head = tails[event], heads[event]
        low = min(tail, head)
        ends[low] -= 1
        partners[ends[low]] = 2 * max(tail, head) + (tail > head)
        sorted_times[ends[low]] = times[event]


@bare_kernel
def _index_pairs(
    partners: IndexArray, ends: IndexArray, latest: IndexArray, lows: IndexArray, highs: IndexArray
) -> int:
    """Convert partners to arcs, in place. `latest` is each higher node's last pair."""
    n_pairs = start = 0
    for low in range(len(ends)):
        first_of_low = n_pairs
        for event in range(start, ends[low]):
            high = partners[event] >> 1
            if latest[high] < first_of_low:
                latest[high], lows[n_pairs], highs[n_pairs] = n_pairs, low, high
                n_pairs += 1
            partners[event] = 2 * latest[high] + (partners[event] & 1)
        start = ends[low]
    return n_pairs


@dataclass(frozen=True, eq=False)
class Windows:
    """Window s has its one-way `dyads` from `starts[2s]`, and its mutual ones from the next."""

    n_nodes: int
    numbers: FloatArray  # of the windows with an event; their differences are the lags
    starts: IndexArray
    dyads: IndexArray
    endpoints: IndexArray  # the two nodes of each two-way pair
    n_arcs: IndexArray  # of each two-way pair, each counted once in a window

    @classmethod
    def from_log(cls, log: PairedEvents, every: object) -> Self:
        """Split a log into windows."""
        keys, numbers = log.times.assign_windows(every)
        keys = keys.astype(np.int64, copy=False)
        _pack_keys(log.arcs, keys)
        keys.sort()
        sizes = np.zeros(2 * len(numbers) + 1, np.int64)
        keys = keys[: _merge_keys(keys, sizes)]
        starts, pair_indices = sizes.cumsum(), np.full(len(log.lows), -1, np.int32)
        pair_indices[log.two_way] = np.arange(len(log.two_way))
        dyads, n_arcs = np.empty((len(keys), 5), np.uint32), np.zeros(len(log.two_way), np.int64)
        _write_dyads(keys, log.lows, log.highs, pair_indices, starts.copy(), dyads, n_arcs)
        endpoints = np.column_stack([log.lows[log.two_way], log.highs[log.two_way]])
        return cls(log.n_nodes, numbers, starts, dyads, endpoints, n_arcs)


def sum_by_pair(windows: Windows, lags: tuple[float, float]) -> FloatArray:
    """Return a row for each two-way pair, over the windows whose lag is within `lags`."""
    sums, degrees = np.zeros((len(windows.endpoints), 4)), np.zeros((windows.n_nodes, 4), np.int32)
    matches = np.empty(np.diff(windows.starts).max(initial=0) + 1, np.uint32)
    _compare_windows(
        windows.numbers, windows.starts, windows.dyads, *map(float, lags), matches, degrees, sums
    )
    sums /= windows.n_arcs[:, None]
    return sums


@bare_kernel
def _pack_keys(arcs: IndexArray, ranks: IndexArray) -> None:
    """Replace each event's rank by a key: its pair, 30 bits of rank and 2 bits of state."""
    for event in range(len(arcs)):
        arc = np.int64(arcs[event])
        ranks[event] = (arc >> 1) << 32 | ranks[event] << 2 | (DOWNWARD if arc & 1 else UPWARD)


@bare_kernel
def _merge_keys(keys: IndexArray, sizes: IndexArray) -> int:
    """Keep one sorted key for each pair in each window, and count them by window and kind."""
    n_dyads = 0
    for key in keys:
        if n_dyads and keys[n_dyads - 1] >> 2 == key >> 2:
            keys[n_dyads - 1] |= key
        else:
            keys[n_dyads] = key
            n_dyads += 1
    for key in keys[:n_dyads]:
        sizes[1 + 2 * (key >> 2 & RANK_MASK) + (key & 3 == MUTUAL)] += 1
    return n_dyads


@bare_kernel
def _write_dyads(
    keys: IndexArray,
    lows: IndexArray,
    highs: IndexArray,
    pair_indices: IndexArray,
    next_rows: IndexArray,
    dyads: IndexArray,
    n_arcs: IndexArray,
) -> None:
    """Write each dyad, with its masks, into the next free row of its window and kind."""
    lookahead = last = upward = downward = 0
    for key in keys:
        pair, rank, state, position = key >> 32, key >> 2 & RANK_MASK, key & 3, key >> 2
        # The masks of the pair's two arcs slide along; the step to another pair clears them.
        step, last = min(position - last, 32), position
        upward, downward = upward >> step, downward >> step
        while lookahead < len(keys) and keys[lookahead] >> 2 <= position + MAX_LAG:
            bit = MAX_LAG + (keys[lookahead] >> 2) - position
            upward |= (keys[lookahead] & 1) << bit
            downward |= (keys[lookahead] >> 1 & 1) << bit
            lookahead += 1
        kind = 2 * rank + (state == MUTUAL)
        row = next_rows[kind]
        next_rows[kind] += 1
        is_downward = state == DOWNWARD
        dyads[row, TAIL] = highs[pair] if is_downward else lows[pair]
        dyads[row, HEAD] = lows[pair] if is_downward else highs[pair]
        dyads[row, PAIR], dyads[row, TIED] = pair_indices[pair], upward | downward
        dyads[row, REVERSED] = upward & ~downward if is_downward else downward & ~upward
        if pair_indices[pair] >= 0:
            n_arcs[pair_indices[pair]] += 1 + (state == MUTUAL)


@bare_kernel
def _compare_windows(
    numbers: FloatArray,
    starts: IndexArray,
    dyads: IndexArray,
    min_lag: float,
    max_lag: float,
    matches: IndexArray,
    degrees: IndexArray,
    sums: FloatArray,
) -> None:
    for s in range(len(numbers)):
        for t in range(s + 1, min(s + MAX_LAG + 1, len(numbers))):
            if not min_lag <= numbers[t] - numbers[s] <= max_lag:
                continue
            later, earlier = 1 << MAX_LAG + t - s, 1 << MAX_LAG + s - t
            one_way_s = dyads[starts[2 * s] : starts[2 * s + 1]]
            one_way_t = dyads[starts[2 * t] : starts[2 * t + 1]]
            sizes = (
                _count_degrees(one_way_s, later, 0, degrees),
                _count_degrees(one_way_t, earlier, 1, degrees),
            )
            for window, other, side in ((s, later, 1), (t, earlier, 0)):
                mutual = dyads[starts[2 * window + 1] : starts[2 * window + 2]]
                for k in matches[: _find_dyads(mutual, TIED, other, 0, matches)]:
                    i, j, pair = mutual[k, TAIL], mutual[k, HEAD], mutual[k, PAIR]
                    weight = _weigh_arc(i, j, side, sizes, degrees)
                    sums[pair, TOGETHER] += weight + _weigh_arc(j, i, side, sizes, degrees)
                    sums[pair, UNWEIGHTED_TOGETHER] += 2
            for k in matches[: _find_dyads(one_way_s, REVERSED, later, later, matches)]:
                i, j, pair = one_way_s[k, TAIL], one_way_s[k, HEAD], one_way_s[k, PAIR]
                both = _weigh_arc(j, i, 0, sizes, degrees) + _weigh_arc(i, j, 1, sizes, degrees)
                sums[pair, APART] += both
                sums[pair, UNWEIGHTED_APART] += 2
            _clear_degrees(one_way_s, degrees)
            _clear_degrees(one_way_t, degrees)


@inlined
def _count_degrees(one_way: IndexArray, other: int, side: int, degrees: IndexArray) -> int:
    """Count the arcs whose pair is null in the other window, by node and in total."""
    size = 0
    for k in range(len(one_way)):
        is_null = one_way[k, TIED] & other == 0
        degrees[one_way[k, TAIL], OUT + side] += is_null
        degrees[one_way[k, HEAD], IN + side] += is_null
        size += is_null
    return size


@inlined
def _clear_degrees(one_way: IndexArray, degrees: IndexArray) -> None:
    """Zero the degrees, by the arcs or by the nodes, whichever is faster."""
    if len(degrees) < 8 * len(one_way):
        for node in range(len(degrees)):
            for column in range(4):
                degrees[node, column] = 0
        return
    for k in range(len(one_way)):
        for side in range(2):
            degrees[one_way[k, TAIL], OUT + side] = degrees[one_way[k, HEAD], IN + side] = 0


@inlined
def _weigh_arc(
    tail: int, head: int, side: int, sizes: tuple[int, int], degrees: IndexArray
) -> float:
    """Return an arc's weight in the window on one side."""
    sent, received = degrees[tail, OUT + side], degrees[head, IN + side]
    all_sent = degrees[tail, OUT] + degrees[tail, OUT + 1]
    all_received = degrees[head, IN] + degrees[head, IN + 1]
    total = float(sizes[0] + sizes[1]) * all_sent * all_received
    return float(sizes[1 - side]) * sent * received / max(total, 1.0)


@inlined
def _find_dyads(dyads: IndexArray, mask: int, bit: int, expected: int, matches: IndexArray) -> int:
    """List the dyads whose `bit` of `mask` equals `expected`, without a branch."""
    n_matches = 0
    for k in range(len(dyads)):
        matches[n_matches] = k
        n_matches += dyads[k, mask] & bit == expected
    return n_matches
