"""Residual homophily and hierarchy, measured by swapping the heads of held-out ties.

Under the p1 model within a stratum, two held-out ties i → j and k → l of one kind are as likely as
i → l and k → j. So each tie is paired with the next in its *cell*, and two statistics compare the
observed ties with the swapped ones:

- Homophily. With c the cosine of two nodes' training neighbors, θ is the logarithm of
  Σ (c_ij + c_kl) / Σ (c_il + c_kj).
- Hierarchy. With r a node's ratio of out-degree to in-degree, which a swap preserves, a pair of
  one-way arcs is concordant if more of them run from a higher r to a lower than after the swap, and
  discordant if fewer. h is half the logarithm of (concordant + ½) / (discordant + ½).
"""

import math
from typing import NamedTuple

import numpy as np

from skrecip._adjustment._hashing import hash_splitmix64
from skrecip._adjustment.communities._core import Core, hash_keys
from skrecip._adjustment.communities._graph import compute_cosines
from skrecip._adjustment.communities._splits import HeldOut
from skrecip._inference import compute_dot_product
from skrecip.counts import BACKWARD, MUTUAL, UNOBSERVED, sort_with_indices
from skrecip.network import FloatArray, IndexArray, encode_pairs

# Only ties whose endpoints share a neighbor are informative. If their share is lower than this, the
# sample grows in proportion: a large sparse network has a small error, and needs a precise θ.
TYPICAL_INFORMATIVE_SHARE = 0.3


class SwapStatistic(NamedTuple):
    """θ or h, and its standard error."""

    value: float = 0.0
    stderr: float = 0.0


class ShuffledTies(NamedTuple):
    """The held-out ties of a batch in random order; each mutual one has a random direction."""

    indices: IndexArray  # among the batch's dyads
    tails: IndexArray  # these two are copies of nodes
    heads: IndexArray
    is_mutual: IndexArray
    scales: FloatArray  # by copy: 1 / √(training degree)
    cosines: FloatArray  # of the first ties, which are the sample


class SwapPairs(NamedTuple):
    """Pairs of held-out ties that can be swapped."""

    indices: IndexArray  # two rows, among the batch's dyads
    cosines: FloatArray  # two rows: the observed sum, and the swapped sum
    positive_count: int  # of all their cosines
    concordance: IndexArray | None  # positive if concordant, and negative if discordant


def shuffle_ties(core: Core, held_out: HeldOut, sample_size: int) -> ShuffledTies:
    """Prepare a batch's ties for pairing at every resolution."""
    (_, first, second, kind), splits = held_out.copies, held_out.splits
    copy_hashes = hash_keys(core.keys, ~splits.salts)
    hashes = copy_hashes.take(first) + copy_hashes.take(second)
    is_reversed = (kind == BACKWARD) | (kind == MUTUAL) & (hashes.astype(np.uint8) & 1 > 0)
    index_bits = len(hashes).bit_length()  # sorting by the other bits leaves room for the indices
    keys = (hash_splitmix64(hashes) >> index_bits + 1).view(np.int64)
    _, indices = sort_with_indices(keys, 2 ** (63 - index_bits))
    indices = indices.compress(kind.take(indices) != UNOBSERVED)
    tails = np.where(is_reversed, second, first).take(indices)
    heads = (first + second).take(indices) - tails
    degrees = np.tile(core.graph.degrees, len(splits.indices))
    np.subtract.at(degrees, np.append(tails, heads), np.uint32(1))
    scales = 1 / np.sqrt(np.maximum(degrees, 1))

    def compute_sample(size: int) -> FloatArray:
        return compute_cosines(
            core.graph, splits.folds.ravel(), scales, tails[:size], heads[:size]
        )[0]

    cosines = compute_sample(sample_size)
    share = max(int(np.count_nonzero(cosines)), 1) / sample_size
    if sample_size < len(tails) and share < TYPICAL_INFORMATIVE_SHARE:
        cosines = compute_sample(math.ceil(sample_size * TYPICAL_INFORMATIVE_SHARE / share))
    return ShuffledTies(indices, tails, heads, kind.take(indices) == MUTUAL, scales, cosines)


def pair_ties(
    core: Core, held_out: HeldOut, ties: ShuffledTies, groups: IndexArray, *, with_hierarchy: bool
) -> SwapPairs:
    """Pair each sampled tie with the next in its cell.

    That may lie beyond the sample; otherwise the small cells of a large network would have no pair.
    """
    tail_groups, head_groups = groups.take(ties.tails), groups.take(ties.heads)
    is_ascending = tail_groups < head_groups
    low, high = np.minimum(tail_groups, head_groups), np.maximum(tail_groups, head_groups)
    group_count = int(groups.max(initial=0)) + 1
    cells = encode_pairs(low, high, group_count)
    cells = encode_pairs(cells, np.where(ties.is_mutual, np.uint8(2), is_ascending), 3)
    pairs = _pair_consecutive(*sort_with_indices(cells, 3 * group_count**2), len(ties.cosines))
    tails, heads = ties.tails.take(pairs), ties.heads.take(pairs)
    is_reversed = (ties.is_mutual & is_ascending).take(pairs)
    tails, heads = np.where(is_reversed, heads, tails), np.where(is_reversed, tails, heads)

    unsampled = np.flatnonzero(pairs[1] >= len(ties.cosines))
    first = np.append(tails, tails[1].take(unsampled))
    second = np.append(heads[::-1], heads[1].take(unsampled))
    folds = held_out.splits.folds.ravel()
    cosines, is_null = compute_cosines(core.graph, folds, ties.scales, first, second)
    _exclude_unobserved(held_out, first, second, is_null)
    observed, swapped = ties.cosines.take(pairs, mode="clip"), cosines[: pairs.size].reshape(2, -1)
    observed[1, unsampled] = cosines[pairs.size :]

    # Two ties with a common endpoint would swap into themselves or a self-loop: neither is null.
    is_valid = is_null[: pairs.size].reshape(2, -1).all(axis=0)
    pairs, observed, swapped = (x.compress(is_valid, axis=1) for x in (pairs, observed, swapped))
    concordance = None
    if with_hierarchy:
        ratios = np.tile(core.degree_ratios, len(held_out.splits.indices))
        concordance = compute_concordance(ratios.take(tails), ratios.take(heads)).compress(is_valid)
        concordance *= ~ties.is_mutual.take(pairs[0])
    sums = np.stack([observed.sum(axis=0), swapped.sum(axis=0)])
    positive_count = int(np.count_nonzero(observed) + np.count_nonzero(swapped))
    return SwapPairs(ties.indices.take(pairs), sums, positive_count, concordance)


def estimate_homophily(cosines: FloatArray, positive_count: int) -> SwapStatistic:
    """Return θ, from two rows with each dyad's observed and swapped sums over its pairs."""
    if not positive_count:
        return SwapStatistic()
    totals = cosines.sum(axis=1)
    if not totals.all():
        totals += totals.sum() / positive_count / 2
    shares = cosines[0] / totals[0] - cosines[1] / totals[1]
    variance = 2 * compute_dot_product(shares, shares)
    return SwapStatistic(math.log(totals[0] / totals[1]), math.sqrt(variance))


def estimate_hierarchy(pair_counts: IndexArray) -> SwapStatistic:
    """Return h, from two rows with each dyad's numbers of concordant and discordant pairs."""
    counts = pair_counts.sum(axis=1) / 2
    totals = counts + 0.5
    shares = pair_counts[0] / totals[0] - pair_counts[1] / totals[1]
    # A pair's share is in the sums of both its dyads, so its square is subtracted once.
    pair_squares = float((counts / totals**2).sum())
    variance = max(compute_dot_product(shares, shares) - pair_squares, pair_squares)
    # The added halves are uncertain too; otherwise five pairs against none would be significant.
    variance += float((0.5 / totals**2).sum())
    return SwapStatistic(math.log(totals[0] / totals[1]) / 2, math.sqrt(variance) / 2)


def add_pair_counts(pair_counts: IndexArray, rows: IndexArray, concordance: FloatArray) -> None:
    """Add each concordant or discordant pair to the counts of its two dyads, given as `rows`."""
    for counts, mask in zip(pair_counts, (concordance > 0, concordance < 0), strict=True):
        np.add.at(counts, rows.compress(mask, axis=1).ravel(), np.int32(1))


def compute_concordance(tail_ratios: FloatArray, head_ratios: FloatArray) -> FloatArray:
    """Return a positive number for each concordant pair, and a negative one if it is discordant."""
    signs = np.sign(tail_ratios - head_ratios) - np.sign(tail_ratios - head_ratios[::-1])
    return np.asarray(signs[0] + signs[1])


def _pair_consecutive(cells: IndexArray, order: IndexArray, sample_size: int) -> IndexArray:
    """Return two rows: the sampled ties that have a successor in their cell, and that successor."""
    leading = np.flatnonzero((cells[1:] == cells[:-1]) & (order[:-1] < sample_size))
    return order.take(np.stack([leading, leading + 1]))


def _exclude_unobserved(
    held_out: HeldOut, first: IndexArray, second: IndexArray, is_null: IndexArray
) -> None:
    copies = held_out.copies
    if len(rows := np.flatnonzero(copies.kind == UNOBSERVED)):
        unobserved = encode_pairs(copies.first[rows], copies.second[rows], copies.n_nodes)
        pairs = encode_pairs(np.minimum(first, second), np.maximum(first, second), copies.n_nodes)
        is_null &= ~np.isin(pairs, unobserved)
