"""How nodes are assigned to shards, how many shards to use, and what fits in memory.

`python -m benchmarks.shards` measures the sizes.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from skrecip._adjustment._hashing import KeyArray, hash_labels
from skrecip._runtime import check_integer, format_values, require_memory
from skrecip.network import IndexArray

# The jackknife leaves out buckets of nodes. With this many, the noise of their sum is 0.6 %.
BUCKET_COUNT = 2**16

MAX_COLORS = 1_000  # with more, each would have under 64 buckets

ROWS_PER_SHARD = 1_000_000  # larger shards are no faster per row
BYTES_PER_SHARD_ROW = 400  # the count's arrays take up to 270, and Dask's copies the rest
BYTES_PER_ROW_IN_MEMORY = 120  # reading integer ids and an unadjusted fit peak at 75
# On the driver. Up to 20 million ties a search counts more of the dyads, and that sets its peak.
SEARCH_BYTES_PER_TIE, SEARCH_BYTES_PER_NODE = 30, 100
COUNTING_BYTES_PER_TIE, MAX_COUNTING_BYTES = 150, 2.5e9
MIN_TASKS = 100  # up to this many, the blocks cost little, and more workers can share the reading


@dataclass(frozen=True, eq=False)
class Coloring:
    """The number of colors; and the sorted keys of the labeled nodes, with their groups from 1."""

    color_count: int
    keys: KeyArray
    groups: IndexArray

    @classmethod
    def from_groups(cls, color_count: int, groups: pd.Series | None) -> Self:
        """Build it from integer codes that are indexed by node id."""
        if groups is None:
            return cls(color_count, np.empty(0, np.uint64), np.empty(0, np.int32))
        keys = hash_labels(groups.index.to_flat_index())
        order = np.argsort(keys)
        keys, codes = keys[order], groups.to_numpy(np.int32)[order] + 1
        if (conflicts := (keys[1:] == keys[:-1]) & (codes[1:] != codes[:-1])).any():
            raise ValueError(
                f"`adjust_for=` gives {format_values(groups.index[order[1:][conflicts]])} more "
                'than one group (in shards, 7 and "7" are one node). Give each node one group.'
            )
        return cls(color_count, keys, codes)

    def get_groups(self, keys: KeyArray) -> IndexArray | None:
        """Return each node's group, which is 0 if it has no label; None without known groups."""
        if not len(self.keys):
            return None
        groups, order = np.empty(len(keys), np.int32), np.argsort(keys)
        sorted_keys = keys[order]  # a search in sorted order stays in the CPU cache
        indices = np.minimum(np.searchsorted(self.keys, sorted_keys), len(self.keys) - 1)
        groups[order] = np.where(self.keys[indices] == sorted_keys, self.groups[indices], 0)
        return groups

    def count_unlabeled(self, keys: KeyArray) -> int:
        """Return how many of the nodes the known groups omit; 0 without known groups."""
        groups = self.get_groups(keys)
        return 0 if groups is None else int(np.count_nonzero(groups == 0))


def get_buckets(keys: KeyArray) -> IndexArray:
    """Return each node's bucket: the low bits of its key."""
    return keys.astype(np.uint16)


def get_colors(keys: KeyArray, color_count: int) -> IndexArray:
    """Return each node's color. It is a range of buckets, so a shard has few buckets to report."""
    return get_buckets(keys).astype(np.int32) * np.int32(color_count) // np.int32(BUCKET_COUNT)


def get_shards(first_colors: IndexArray, second_colors: IndexArray) -> IndexArray:
    """Return the shard of each unordered pair of colors."""
    high = np.maximum(first_colors, second_colors)
    return np.asarray(high * (high + 1) // 2 + np.minimum(first_colors, second_colors))


def count_shards(color_count: int) -> int:
    """Return the number of unordered pairs of colors."""
    return color_count * (color_count + 1) // 2


def choose_color_count(n_shards: int | None, row_count: int) -> int:
    """Return the fewest colors that give `n_shards` shards, or for None, small enough shards."""
    if n_shards is None:
        if row_count <= ROWS_PER_SHARD:
            return 1
        # Two of p colors have 2/p² of the rows.
        return min(math.ceil(math.sqrt(2 * row_count / _get_shard_size(row_count))), MAX_COLORS)
    check_integer("n_shards", n_shards)
    if n_shards > count_shards(MAX_COLORS):
        raise ValueError(
            f"`n_shards=` is {n_shards:,}, above the limit of {count_shards(MAX_COLORS):,}. "
            "One shard for each million arcs is enough."
        )
    return (math.isqrt(8 * int(n_shards) - 7) + 1) // 2


def choose_parts_per_task(row_count: int, part_count: int) -> int:
    """Return how many parts have twice a shard's rows, and so need as much memory as a shard."""
    fitting_count = round(2 * _get_shard_size(row_count) * part_count / max(row_count, 1))
    return max(min(fitting_count, part_count // MIN_TASKS), 1)


def choose_thread_count(max_threads: int, row_count: int, color_count: int) -> int:
    """Return as many threads as can each hold a shard in the free memory, and at least one."""
    shard_rows = row_count * min(2 / color_count**2, 1)
    byte_count = max(shard_rows, ROWS_PER_SHARD) * BYTES_PER_SHARD_ROW
    return next((n for n in range(max_threads, 1, -1) if _fits_in_memory(n * byte_count)), 1)


def exceeds_memory(n_rows: int) -> bool:
    """Return whether reading and fitting a table of `n_rows` needs more memory than is free."""
    return not _fits_in_memory(n_rows * BYTES_PER_ROW_IN_MEMORY)


def require_part_memory(row_count: int) -> None:
    """Raise ValueError if a part would exhaust the memory of the machine that reads it."""
    remedy = "Save the table in smaller files or row groups, or give it more partitions."
    require_memory(row_count * BYTES_PER_SHARD_ROW / 2, f"A part of {row_count:,} rows", remedy)


def require_shard_memory(row_count: int) -> None:
    """Raise ValueError if a shard would exhaust the memory of the machine that counts it."""
    job = f"A shard of {row_count:,} rows"
    require_memory(row_count * BYTES_PER_SHARD_ROW, job, "Use more shards.")


def require_search_memory(tie_count: int, node_count: int = 0) -> None:
    """Raise ValueError if the search for communities would exhaust the driver's memory."""
    clustering_bytes = tie_count * SEARCH_BYTES_PER_TIE + node_count * SEARCH_BYTES_PER_NODE
    require_memory(
        max(clustering_bytes, min(tie_count * COUNTING_BYTES_PER_TIE, MAX_COUNTING_BYTES)),
        f"The search for communities in about {tie_count:,} ties",
        "To estimate ρ without adjusting for them, use `no_check=True` (in analyze).",
    )


def _get_shard_size(row_count: int) -> float:
    """Each task sends a block to each shard, so above a billion rows both must grow in size."""
    return ROWS_PER_SHARD * math.sqrt(max(row_count / 1e9, 1))


def _fits_in_memory(byte_count: float) -> bool:
    try:
        require_memory(byte_count, "The job", "")
    except ValueError:
        return False
    return True
