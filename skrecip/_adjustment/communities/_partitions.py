"""Partitions from each split's training ties, and whether its held-out ties confirm them.

The held-out ties within a group are compared with the number expected if the arcs' heads were
shuffled within folds. That preserves each node's activity and popularity, so senders and receivers
are not mistaken for two sides. It also preserves the class, which matters because the training ties
lack that class, and so push its pairs into different clusters.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from skrecip._adjustment.communities._core import Core, hash_keys
from skrecip._adjustment.communities._graph import build_training_graphs, find_two_sides
from skrecip._adjustment.communities._louvain import run_louvain
from skrecip._adjustment.communities._splits import FOLD_COUNT, HeldOut, Splits
from skrecip._inference import compute_dot_product
from skrecip.counts import BACKWARD, FORWARD, MUTUAL, UNOBSERVED, factorize
from skrecip.network import IndexArray

# In log-likelihood. Of about 300 networks from the p1 model, of 60 to 2,000 nodes, none passed 2.7.
MIN_GAIN = 3.0
MIN_GAIN_PER_TIE = 0.001  # a fourth of what three faint communities give; less is harmless
# Ties within sides, over their expected number. The followers of a social network's hubs give 0.6
# and are not two kinds of node, so beside communities the sides must be sharper.
MAX_WITHIN_SIDES = 0.8
MAX_WITHIN_SIDES_BESIDE_COMMUNITIES = 0.5


class Descent(NamedTuple):
    """One run of Louvain over `resolutions`, of which the first `result_count` are needed."""

    resolutions: Sequence[float]
    result_count: int
    with_sides: bool
    in_place: bool = False  # for the only split of a large network; see `build_training_graphs`


class TieCounts(NamedTuple):
    """The held-out ties within the groups of one partition, their expected number, and all."""

    within: float
    expected: float
    total: float

    @property
    def is_significant(self) -> bool:
        """Whether the observed share within groups fits much better than the expected share."""
        within, expected, total = self
        cells = (within, expected), (total - within, total - expected)
        gain = sum(count * np.log(count / mean) for count, mean in cells if count > 0 and mean > 0)
        return bool(gain >= max(MIN_GAIN, MIN_GAIN_PER_TIE * total))


def find_partitions(
    descent: Descent, core: Core, splits: Splits
) -> tuple[IndexArray, IndexArray | None]:
    """Return the clusters, with shape (resolutions, splits, nodes), and each split's sides."""
    training = build_training_graphs(
        core.graph, splits.folds, splits.partners, in_place=descent.in_place
    )
    # The core is sorted by the first repeat's hashes, which is the fastest order to visit.
    orders = np.argsort(hash_keys(core.keys, splits.salts), axis=1).astype(np.uint32)
    clusters = run_louvain(training, descent.resolutions, orders, descent.result_count)
    if not descent.with_sides:
        return clusters, None
    scores = hash_keys(core.keys, splits.salts).astype(np.int32) / 2**31
    return clusters, find_two_sides(training, scores)


def count_held_out_ties(held_out: HeldOut, partitions: Iterable[IndexArray]) -> list[TieCounts]:
    """Return the counts of each partition, which has a row of labels for each split."""
    copies, splits = held_out.copies, held_out.splits
    # Half of a mutual tie runs in each direction.
    forward, backward = (
        (copies.kind == k) + (copies.kind == MUTUAL) / 2 for k in (FORWARD, BACKWARD)
    )
    is_tied = copies.kind != UNOBSERVED
    used, endpoints = factorize(np.concatenate([copies.first, copies.second], dtype=np.int64))
    first, second = endpoints.reshape(2, -1)
    sent = np.bincount(first, forward, len(used)) + np.bincount(second, backward, len(used))
    received = np.bincount(first, backward, len(used)) + np.bincount(second, forward, len(used))
    split_folds = held_out.encode_groups(np.zeros_like(splits.folds), None).take(used)
    shares = sent / np.maximum(np.bincount(split_folds, sent), 0.5).take(split_folds)
    to_partner = (splits.partners.astype(np.int8) - splits.folds.view(np.int8)).take(used)
    # Later repeats validate the same ties again, so they are averaged.
    scale = min(FOLD_COUNT / len(splits.indices), 1)
    counts = []
    for labels in partitions:
        groups = held_out.encode_groups(labels, None).take(used)
        is_within = labels.take(copies.first) == labels.take(copies.second)
        heads = np.bincount(groups, received, groups.max(initial=0) + FOLD_COUNT)
        expected = compute_dot_product(shares, heads.take(groups + to_partner))
        within, total = np.count_nonzero(is_within & is_tied), np.count_nonzero(is_tied)
        counts.append(TieCounts(scale * int(within), scale * expected, scale * int(total)))
    return counts


def validate_partitions(
    held_out: HeldOut, clusters: Iterable[IndexArray], sides: IndexArray
) -> tuple[bool, bool]:
    """Return whether the network has communities at some resolution, and whether two sides."""
    of_sides, *of_clusters = count_held_out_ties(held_out, chain([sides], clusters))
    has_communities = any(row.within > row.expected and row.is_significant for row in of_clusters)
    limit = MAX_WITHIN_SIDES_BESIDE_COMMUNITIES if has_communities else MAX_WITHIN_SIDES
    return has_communities, of_sides.within < limit * of_sides.expected and of_sides.is_significant
