"""The two ends of the shuffle: a part of the table into blocks, and a shard's blocks into sums.

A *block* is what one part sends to one shard, as one row with its keys in binary cells. Dask then
moves a few long rows, which costs far less than many short ones. Every part sends a block to every
shard, even an empty one, so that a shard can detect a lost block.
"""

from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from skrecip._adjustment._hashing import KeyArray, hash_labels
from skrecip._adjustment.shards._partitioning import (
    Coloring,
    count_shards,
    get_colors,
    get_shards,
    require_part_memory,
    require_shard_memory,
)
from skrecip._adjustment.shards._sums import StrataSums, compute_shard_sums
from skrecip.counts import MUTUAL, Dyads, list_dyads
from skrecip.network import Arcs, IndexArray, build_arcs


class ShardSize(NamedTuple):
    """Counts that add up over the shards. Each node is counted in exactly one."""

    n_nodes: int
    n_arcs: int
    n_mutual: int
    n_self_loops: int
    n_repeated_arcs: int
    n_unobserved: int
    n_unlabeled: int


class ShardDyads(NamedTuple):
    """What the search for communities needs of a shard."""

    dyads: Dyads
    keys: KeyArray  # of the nodes of those dyads, sorted
    owned_keys: KeyArray  # of the nodes that it counts, sorted


class ShardResult(NamedTuple):
    """One counted shard."""

    sums: list[StrataSums]
    size: ShardSize
    has_weights: bool = False  # of the whole table
    matches: int = 0  # see EdgeScan; only the first shard receives them


def pack_blocks(rows: pd.DataFrame, color_count: int) -> pd.DataFrame:
    """Return a block for each shard, from the columns `source`, `target` and optionally `value`."""
    require_part_memory(len(rows))
    pairs = np.column_stack([hash_labels(rows["source"]), hash_labels(rows["target"])])
    ties, unobserved, has_weights = pairs, pairs[:0], False
    if "value" in rows:
        values = rows["value"].to_numpy()
        is_unobserved = np.isnan(values)
        is_tie = (values != 0) & ~is_unobserved
        ties, unobserved = pairs.compress(is_tie, axis=0), pairs.compress(is_unobserved, axis=0)
        has_weights = bool((is_tie & (values != 1)).any())
    shard_count = count_shards(color_count)
    columns = {
        "ties": _pack_pairs(ties, color_count),
        "unobserved": _pack_pairs(unobserved, color_count),
    }
    # A node has dyads in p shards. To be counted once, it also goes to one by the range of its key.
    nodes = _sort_distinct(pairs.ravel())
    lowest_keys = np.arange(shard_count, dtype=np.uint64) * np.uint64((2**64 - 1) // shard_count)
    columns["nodes"] = _pack_cells(
        nodes, np.append(np.searchsorted(nodes, lowest_keys), len(nodes))
    )
    bits = rows.attrs.get("matches", 0)
    matches = [bits.to_bytes(bits.bit_length() // 8 + 1)] + [b""] * (shard_count - 1)
    columns["matches"] = pd.arrays.ArrowExtensionArray(pa.array(matches, pa.large_binary()))
    return pd.DataFrame(
        {"shard": np.arange(shard_count), "has_weights": has_weights, **columns}, copy=False
    )


def make_empty_blocks() -> pd.DataFrame:
    """Return a frame with the columns and types that `pack_blocks` returns."""
    return pack_blocks(pd.DataFrame({"source": [], "target": []}), 1).iloc[:0]


def count_blocks(
    blocks: pd.DataFrame, part_count: int, coloring: Coloring, *, engine: str, with_dyads: bool
) -> tuple[ShardResult, ShardDyads | None]:
    """Count the shard that these blocks were sent to."""
    if len(blocks) != part_count:  # Dask reads a missing spill file as an empty one
        raise OSError(
            f"A shard received rows from {len(blocks):,} of the table's {part_count:,} parts. "
            "Check that nothing clears the workers' temporary directory while they run, and retry."
        )
    owned_keys = _sort_distinct(_unpack_keys(blocks["nodes"]))
    arcs, keys = _build_shard_arcs(_unpack_keys(blocks["ties"]), _unpack_keys(blocks["unobserved"]))
    (dyads,) = list_dyads(arcs)
    result = ShardResult(
        compute_shard_sums(dyads, keys, coloring, engine, 1),
        measure_shard(arcs, dyads, owned_keys, coloring),
        bool(blocks["has_weights"].any()),
        reduce(or_, map(int.from_bytes, blocks["matches"].unique())),
    )
    if not with_dyads:
        return result, None
    order, ranks = np.argsort(keys), np.empty(len(keys), np.int32)
    ranks[order] = np.arange(len(keys), dtype=np.int32)
    dyads = dyads._replace(first=ranks.take(dyads.first), second=ranks.take(dyads.second))
    return result, ShardDyads(dyads, keys.take(order), owned_keys)


def measure_shard(arcs: Arcs, dyads: Dyads, owned_keys: KeyArray, coloring: Coloring) -> ShardSize:
    """Return the size of a shard, or of a whole network."""
    return ShardSize(
        len(owned_keys),
        len(arcs.heads),
        int(np.count_nonzero(dyads.kind == MUTUAL)),
        arcs.n_self_loops,
        arcs.n_repeated,
        arcs.n_unobserved,
        coloring.count_unlabeled(owned_keys),
    )


def _build_shard_arcs(ties: KeyArray, unobserved: KeyArray) -> tuple[Arcs, KeyArray]:
    """Return a shard's arcs on its own nodes, and the keys of those nodes."""
    require_shard_memory((len(ties) + len(unobserved)) // 2)
    encoded = pa.array(np.concatenate([ties, unobserved])).dictionary_encode()
    numbers, keys = encoded.indices.to_numpy(), encoded.dictionary.to_numpy()
    tied_pairs, unobserved_pairs = (x.reshape(-1, 2) for x in np.split(numbers, [len(ties)]))
    return build_arcs(len(keys), *tied_pairs.T).mark_unobserved(unobserved_pairs), keys


def _pack_pairs(pairs: KeyArray, color_count: int) -> pd.arrays.ArrowExtensionArray:
    shard_count = count_shards(color_count)
    shards = get_shards(*get_colors(pairs, color_count).T)
    order = np.argsort(shards.astype(np.min_scalar_type(shard_count)), kind="stable")  # by radix
    bounds = np.append(0, np.cumsum(np.bincount(shards, minlength=shard_count)))
    return _pack_cells(pairs.take(order, axis=0), 2 * bounds)


def _pack_cells(keys: KeyArray, bounds: IndexArray) -> pd.arrays.ArrowExtensionArray:
    """Return the keys between consecutive `bounds` as binary cells, without a copy."""
    offsets = bounds.astype(np.int64) * keys.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(keys.ravel())]
    cells = pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers)
    return pd.arrays.ArrowExtensionArray(cells)


def _unpack_keys(cells: pd.Series) -> KeyArray:
    """Return a copy of all the keys in a column of cells."""
    column = pa.chunked_array(pa.array(cells.array))
    return np.concatenate([np.frombuffer(cell.as_buffer(), np.uint64) for cell in column])


def _sort_distinct(keys: KeyArray) -> KeyArray:
    """Return the distinct keys. It sorts `keys` in place, which is faster than `np.unique`."""
    keys.sort()
    is_first = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    return keys.compress(is_first)
