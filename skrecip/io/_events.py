"""`Events`: the timestamped arcs of a log, from a table, a path or a sequence of networks."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skrecip.io._formats import is_dask, is_frame
from skrecip.io._memory import convert_network
from skrecip.io._parsing import ParsedEdges
from skrecip.io._read import build_network, get_single_network, read_as
from skrecip.io._timeline import Timeline
from skrecip.network import IndexArray, Network, align_networks, check_node_count, encode_pairs


@dataclass(frozen=True, eq=False)
class Events:
    """Arcs with their times, in any order and with repeats, but with no self-loop or missing time.

    A pair that was unobserved at any time is left out altogether, since it would count as
    inactive then; `n_left_out` counts its events. If `are_waves`, the times index networks.
    """

    nodes: pd.Index
    tails: IndexArray
    heads: IndexArray
    times: Timeline
    n_left_out: int = 0
    are_waves: bool = False


def read_logs(path: Any, **arguments: Any) -> dict[tuple[str, ...], tuple[Events, Network]]:
    """Return the events and the aggregate network of a table, for each part and layer.

    It takes the arguments of `read_networks`. Without `time`, the one column of times is taken.
    `every` does not split the rows here, but decides whether numbers stand for dates.
    """

    def build_both(name: str, edges: ParsedEdges) -> tuple[Events, Network]:
        return _build_events(edges), build_network(name, edges)

    return read_as(path, build_both, within_pairs=True, **arguments)


def as_events(
    log: Any,
    *,
    time: Any,
    source: Any,
    target: Any,
    every: Any = None,
    time_format: str | None = None,
) -> Events:
    """Return the events of a table, a path or a list of paths; or of a list or dict of networks."""
    if is_dask(log):
        raise ValueError("A log must fit in memory. Pass the Dask frame's .compute().")
    items = list(log.values()) if isinstance(log, Mapping) else log
    is_sequence = isinstance(items, list | tuple)
    are_paths = is_sequence and all(isinstance(item, str | os.PathLike) for item in items)
    is_file = isinstance(log, str | os.PathLike) or hasattr(type(log), "read")
    if is_frame(log) or is_file or (are_paths and items and items is log):
        options = {"time": time, "source": source, "target": target, "every": every}
        options |= {"time_format": time_format, "within_pairs": True}
        parts = read_as(log, lambda _, edges: _build_events(edges), **options)
        return get_single_network(parts, log)
    if not is_sequence or len(items) < 2 or are_paths:
        raise ValueError(
            "A log is a table with a sender, a receiver and a time in each row, its path, or a "
            "list or dict of two or more networks in memory. One network has no times."
        )
    if time is not None:
        raise ValueError("The networks are the windows, in order. Leave out `time=`.")
    networks = [convert_network(item, source=source, target=target) for item in items]
    return _build_events_from_waves(networks)


def _build_events(edges: ParsedEdges) -> Events:
    """Build the events from the entries that are ties and have a time."""
    assert edges.times is not None
    check_node_count(len(edges.nodes))
    tails, heads = edges.tails, edges.heads
    is_kept = (tails != heads) & ~np.isnan(edges.times.values)
    n_left_out = 0
    if edges.values is not None:
        is_missing = np.isnan(edges.values)
        unobserved = np.column_stack([tails[is_missing], heads[is_missing]])
        is_unobserved = _is_in_pairs(tails, heads, unobserved, len(edges.nodes))
        is_kept &= (edges.values != 0) & ~is_missing
        n_left_out = int(np.count_nonzero(is_kept & is_unobserved))
        is_kept &= ~is_unobserved
    kept = slice(None) if is_kept.all() else is_kept
    tails, heads = (np.ascontiguousarray(end[kept], np.int32) for end in (tails, heads))
    return Events(edges.nodes, tails, heads, edges.times.take(kept), n_left_out)


def _build_events_from_waves(networks: Sequence[Network]) -> Events:
    """Build the events from the arcs of successive networks, at the times 0, 1, 2 and so on."""
    union, waves, _ = align_networks(networks)
    tails = np.concatenate([wave.tails() for wave in waves])
    heads = np.concatenate([wave.heads for wave in waves])
    times = np.repeat(np.arange(len(waves), dtype=float), [len(wave.heads) for wave in waves])
    absent = np.concatenate([wave.absent for wave in waves])
    unobserved = np.concatenate([wave.unobserved for wave in waves])
    is_kept = ~(np.isin(tails, absent) | np.isin(heads, absent))
    is_kept &= ~_is_in_pairs(tails, heads, unobserved, union.n_nodes)
    kept, n_left_out = Timeline(times[is_kept], "numbers"), int(np.count_nonzero(~is_kept))
    return Events(union.nodes, tails[is_kept], heads[is_kept], kept, n_left_out, are_waves=True)


def _is_in_pairs(
    tails: IndexArray, heads: IndexArray, pairs: IndexArray, n_nodes: int
) -> IndexArray:
    """Mark the arcs that join one of `pairs`, in either direction."""
    if not len(pairs):
        return np.zeros(len(tails), bool)
    pair_keys = encode_pairs(pairs.ravel(), pairs[:, ::-1].ravel(), n_nodes)
    return np.isin(encode_pairs(tails, heads, n_nodes), pair_keys)
