"""Cross-fitting, so that no dyad helps to choose its own stratum; and how much of it is done.

In each *repeat* a hash assigns the nodes to folds, and a dyad's class is the sum of its endpoints'
folds, modulo `FOLD_COUNT`. A *split* holds out one class of one repeat. Its clusters come from the
other classes, and are validated and counted on that class alone. The fold is part of a node's
group, so each stratum lies within one class.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from skrecip._adjustment._hashing import KeyArray
from skrecip._adjustment.communities._core import (
    Core,
    hash_keys,
    make_salt,
    select_blocks,
    select_dyads,
)
from skrecip._inference import DyadInfluence, weight_dyad_table
from skrecip._runtime import map_tasks
from skrecip.counts import Dyads, reverse_kinds, sort_with_indices, tabulate_dyads
from skrecip.network import FloatArray, IndexArray, encode_pairs

FOLD_COUNT = 5  # so that the clusters see four fifths of the ties
BATCH_TIES = 150_000  # ties times splits; small splits are batched to amortize each call

# Few ties make the validation noisy, so a small network is validated on several repeats.
VALIDATION_TIES, MAX_VALIDATION_SPLITS = 6_000, 3 * FOLD_COUNT
# In ties times repeats: under a second at first, and about three if the seed still matters.
INITIAL_TIES, MAX_INITIAL_REPEATS = 200_000, 12
MAX_REPEATED_TIES, MAX_REPEATS = 800_000, 48
# In ties times splits, if there is one repeat. With a million ties, one class gives a standard
# error that is small beside the bias allowances; and with `MAX_CLASS_TIES`, one fold of it does.
MAX_CLUSTERED_TIES = 2_000_000
MAX_CLASS_TIES = 20_000_000
SWAPPED_TIES = 50_000  # the minimum sample of a repeat's ties for the bias allowances
# A large network's clusters can stay the same over many costly resolutions, all with the same
# chance value of θ. So its path may stop at this bias, which the interval then allows for.
LARGE_NETWORK_TOLERANCE = 0.1


class Budget(NamedTuple):
    """The amount of work, which depends only on the number of ties in the core."""

    initial_split_count: int  # less than a repeat, for a very large network
    max_repeats: int
    validation_split_count: int
    sample_size: int  # of each split's ties, for the bias allowances
    tolerance: float  # the bias at which the resolution path may stop
    is_within_fold: bool  # whether only a class's dyads within one fold are counted

    @classmethod
    def from_tie_count(cls, tie_count: int) -> Self:
        """Return the budget of a core with `tie_count` ties."""
        ties = max(tie_count, 1)
        max_repeats = min(max(MAX_REPEATED_TIES // ties, 1), MAX_REPEATS)
        repeats = min(math.ceil(INITIAL_TIES / ties), MAX_INITIAL_REPEATS, max_repeats)
        split_count = min(max(MAX_CLUSTERED_TIES // ties, 1), repeats * FOLD_COUNT)
        return cls(
            split_count,
            max_repeats,
            min(math.ceil(FOLD_COUNT * VALIDATION_TIES / ties), MAX_VALIDATION_SPLITS, split_count),
            SWAPPED_TIES // min(split_count, FOLD_COUNT),
            0.0 if max_repeats > 1 else LARGE_NETWORK_TOLERANCE,
            ties > MAX_CLASS_TIES,
        )


class Splits(NamedTuple):
    """Consecutive splits, a row for each. Split 5r + c holds out class c of repeat r."""

    indices: range
    salts: KeyArray
    folds: IndexArray  # of each node
    is_within_fold: bool = False

    @property
    def repeats(self) -> IndexArray:
        """The repeat of each split."""
        return np.array(self.indices) // FOLD_COUNT

    @property
    def partners(self) -> IndexArray:
        """For each node, the fold that its held-out dyads lead to."""
        classes = np.array(self.indices, np.uint8)[:, None] % FOLD_COUNT
        difference = classes + (FOLD_COUNT - self.folds)
        # If the subtraction wraps around, the first value is the smaller one.
        return np.asarray(np.minimum(difference, difference - FOLD_COUNT))

    def select(self, start: int, stop: int | None = None) -> Splits:
        """Return the rows from `start` to `stop`."""
        rows = slice(start, stop)
        return Splits(self.indices[rows], self.salts[rows], self.folds[rows], self.is_within_fold)

    def make_batches(self, tie_count: int) -> list[Splits]:
        """Return the splits in batches, whose size does not depend on the number of workers."""
        size = math.ceil(BATCH_TIES / max(tie_count, 1))
        return [self.select(start, start + size) for start in range(0, len(self.indices), size)]

    def is_counted(self, dyads: Dyads) -> IndexArray:
        """Return a mask of the dyads that each split holds out and counts."""
        first, second = self.folds.take(dyads.first, axis=1), self.folds.take(dyads.second, axis=1)
        total = first + second - np.array(self.indices, np.uint8)[:, None] % FOLD_COUNT
        is_in_class = (total == 0) | (total == FOLD_COUNT)
        return np.asarray(is_in_class & (first == second) if self.is_within_fold else is_in_class)


class HeldOut(NamedTuple):
    """The held-out dyads of a batch of splits, each of which has its own copy of the nodes."""

    splits: Splits
    rows: IndexArray  # among the dyads that they were selected from
    copies: Dyads

    def encode_groups(self, labels: IndexArray, known_groups: IndexArray | None) -> IndexArray:
        """Return each copy's code for its split, label, known group and fold, the last modulo 5."""
        groups = labels.astype(np.int64)
        label_counts = groups.max(axis=1, initial=0) + 1
        groups += (np.cumsum(label_counts) - label_counts)[:, None]
        if known_groups is not None:
            keys = encode_pairs(groups, known_groups, int(known_groups.max(initial=0)) + 1)
            groups = np.unique(keys, return_inverse=True)[1].reshape(groups.shape)
        groups *= FOLD_COUNT
        groups += self.splits.folds
        return groups.ravel()

    def compute_influence(
        self, groups: IndexArray, engine: str, weights: FloatArray | None = None, scale: float = 1.0
    ) -> tuple[IndexArray, DyadInfluence]:
        """Count within the strata of a group for each copy; `weights` are aligned with `rows`.

        Return the indices of the held-out dyads that can be in a cycle, and their influence.
        """
        table = tabulate_dyads(self.copies, groups, engine, 1, weights)
        return np.asarray(table.rows), weight_dyad_table(self.copies, table, scale)


def assign_folds(keys: KeyArray, seed: int, split_count: int, is_within_fold: bool) -> Splits:
    """Return the first `split_count` splits of the nodes with these keys."""
    repeats = np.arange(split_count) // FOLD_COUNT
    salts = np.array([make_salt(seed, repeat) for repeat in range(repeats[-1] + 1)])
    folds = (hash_keys(keys, salts) % np.uint64(FOLD_COUNT)).astype(np.uint8)
    return Splits(range(split_count), salts[repeats], folds[repeats], is_within_fold)


def collect_counted_dyads(blocks: Iterable[Dyads], core: Core, splits: Splits) -> Dyads:
    """Return the core's dyads that some split counts, sorted, so that their sums are canonical."""
    node_count, first_repeat = len(core.nodes), splits.select(0, FOLD_COUNT)
    parts = [
        block.take(np.flatnonzero(first_repeat.is_counted(block).any(axis=0)))[1:]
        for block in select_blocks(blocks, core.nodes)
    ]
    first, second, kind = map(np.concatenate, zip(*parts, strict=True))
    low, high = np.minimum(first, second), np.maximum(first, second)
    _, order = sort_with_indices(encode_pairs(low, high, node_count), node_count**2)
    return Dyads(node_count, low, high, reverse_kinds(kind, first > second)).take(order)


def hold_out_dyads(dyads: Dyads, splits: Splits) -> HeldOut:
    """Return the held-out dyads of the splits, as the components of one network."""
    is_counted = splits.is_counted(dyads)
    split_rows = np.arange(len(is_counted)).repeat(np.count_nonzero(is_counted, axis=1))
    rows = np.flatnonzero(is_counted) - split_rows * len(dyads.kind)
    node_count, first, second, kind = dyads.take(rows)
    shifts = (split_rows * node_count).astype(np.int32)
    return HeldOut(splits, rows, Dyads(splits.folds.size, first + shifts, second + shifts, kind))


class CommunityStrata(NamedTuple):
    """Each resolution's scale is weight / √(Qa·Qb), which gives the blended ρ̂ to first order."""

    nodes: IndexArray  # those of the core
    splits: Splits
    labels: IndexArray  # with shape (resolutions, splits, nodes)
    scales: list[float]

    def compute_influence(
        self,
        dyads: Dyads,
        groups: IndexArray | None,
        weights: FloatArray | None,
        engine: str,
        n_jobs: int | None,
    ) -> DyadInfluence:
        """Return the dyads' influence within these strata, crossed with known `groups`."""
        # One window of a log may have few of the nodes, and its time must not grow with the others.
        is_listed = np.zeros(dyads.n_nodes, bool)
        is_listed[dyads.first] = is_listed[dyads.second] = True
        strata = self._select_nodes(np.flatnonzero(is_listed.take(self.nodes)))
        rows, core_dyads = select_dyads(dyads, strata.nodes)
        shared = (
            strata,
            core_dyads,
            None if groups is None else groups.take(strata.nodes),
            None if weights is None else weights.take(rows),
        )
        total, batches = (
            DyadInfluence.make_zeros(len(dyads.kind)),
            strata.splits.make_batches(len(rows)),
        )
        for results in map_tasks(partial(_count_batch, engine), shared, batches, n_jobs=n_jobs):
            for batch_rows, influence in results:
                total.accumulate(rows.take(batch_rows), influence)
        return total

    def duplicate_nodes(self, node_count: int) -> CommunityStrata:
        """Return the strata on twice the nodes, in which node i + `node_count` is like node i."""
        twice = self._select_nodes(np.tile(np.arange(len(self.nodes)), 2))
        return twice._replace(nodes=np.append(self.nodes, self.nodes + node_count))

    def _select_nodes(self, indices: IndexArray) -> CommunityStrata:
        splits = self.splits._replace(folds=self.splits.folds.take(indices, axis=1))
        labels = self.labels.take(indices, axis=2)
        return CommunityStrata(self.nodes.take(indices), splits, labels, self.scales)


def _count_batch(
    engine: str,
    shared: tuple[CommunityStrata, Dyads, IndexArray | None, FloatArray | None],
    splits: Splits,
) -> list[tuple[IndexArray, DyadInfluence]]:
    """Return the counted rows and their influence, for each resolution."""
    strata, dyads, known_groups, weights = shared
    held_out, results = hold_out_dyads(dyads, splits), []
    weights = None if weights is None else weights.take(held_out.rows)
    for scale, labels in zip(strata.scales, strata.labels, strict=True):
        groups = held_out.encode_groups(labels[splits.indices], known_groups)
        indices, influence = held_out.compute_influence(groups, engine, weights, scale)
        results.append((held_out.rows.take(indices), influence))
    return results
