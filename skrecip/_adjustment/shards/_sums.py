"""The sums that a shard returns, and ρ̂ from those of all shards.

A dyad's influence is u = ua − x·ub, and x = e^ρ̂ is known only once every shard is counted. So a
shard returns the coefficients of its sums as polynomials in x.

Σu² counts the noise that two consecutive arcs share once for each of them. That is negligible where
a node has many arcs, but in a shard it may have one or two. So the sum over such pairs of (x·their
cycles)² is subtracted, by a lower bound that needs no further count: an arc's pairs have ub + b
cycles in all, and their squares are smallest if they share those evenly.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skrecip._adjustment._hashing import KeyArray
from skrecip._adjustment.shards._partitioning import BUCKET_COUNT, Coloring, get_buckets, get_colors
from skrecip._inference import (
    RatioEstimate,
    VarianceTerms,
    compute_dot_product,
    compute_log_ratio,
    count_used_dyads,
    select_positive_variance,
    sum_by_node,
    weight_dyad_table,
)
from skrecip.counts import Dyads, count_consecutive_arcs, tabulate_dyads
from skrecip.network import FloatArray, IndexArray, encode_pairs


class StrataSums(NamedTuple):
    """Sums over some strata, to which those over other strata can be added."""

    q_a: float
    q_b: float
    squares: tuple[float, float, float]  # Σu², as the coefficients of 1, x and x²
    products: tuple[float, float, float]  # Σu·w
    double_count: float  # what Σu² counts twice, as the coefficient of x²
    buckets: IndexArray  # those that have a cycle
    bucket_sums: FloatArray  # three rows: their nodes' Qa_i, Qb_i and b_i
    used_dyad_counts: tuple[int, int, int]


def compute_shard_sums(
    dyads: Dyads, keys: KeyArray, coloring: Coloring, engine: str, n_jobs: int | None
) -> list[StrataSums]:
    """Return the sums within the colors; and then within colors and known groups, if there are."""
    labelings = [get_colors(keys, coloring.color_count)]
    if (groups := coloring.get_groups(keys)) is not None:
        labelings.append(encode_pairs(groups, labelings[0], coloring.color_count))
    return [_sum_strata(dyads, keys, labels, engine, n_jobs) for labels in labelings]


def estimate_from_sums(
    shards: Sequence[StrataSums], node_count: int, color_count: int
) -> RatioEstimate:
    """Pool the sums of all strata. With one color, the result is that of a fit without shards."""
    q_a, q_b = math.fsum(shard.q_a for shard in shards), math.fsum(shard.q_b for shard in shards)
    rho, terms = float(compute_log_ratio(q_a, q_b, node_count)), VarianceTerms()
    if q_a and q_b:
        terms = _compute_terms(shards, math.exp(rho), q_a, q_b, is_corrected=color_count > 1)
    n_mutual, n_one_way, n_used = np.sum([x.used_dyad_counts for x in shards], axis=0).tolist()
    return RatioEstimate(rho, q_a, q_b, node_count, n_mutual, n_one_way, n_used, terms)


def _sum_strata(
    dyads: Dyads, keys: KeyArray, labels: IndexArray, engine: str, n_jobs: int | None
) -> StrataSums:
    table = tabulate_dyads(dyads, labels, engine, n_jobs)
    a, b, ua, ub, wa, wb = influence = weight_dyad_table(dyads, table)
    dyads = dyads.take(table.rows)
    one_way, pair_counts = count_consecutive_arcs(dyads, table.dyad_counts)
    del table
    pair_cycles, node_buckets = ub.take(one_way) + b.take(one_way), get_buckets(keys)
    first, second = node_buckets.take(dyads.first), node_buckets.take(dyads.second)
    by_bucket = Dyads(BUCKET_COUNT, first, second, dyads.kind)
    bucket_sums = np.stack([sum_by_node(by_bucket, column) for column in (ua, ub - b, b)])
    buckets, dot = np.flatnonzero(bucket_sums.any(axis=0)), compute_dot_product
    return StrataSums(
        float(a.sum()),
        float(b.sum()),
        (dot(ua, ua), -2 * dot(ua, ub), dot(ub, ub)),
        (dot(ua, wa), -dot(ua, wb) - dot(ub, wa), dot(ub, wb)),
        dot(pair_cycles, pair_cycles / np.maximum(pair_counts, 1)) / 2,
        buckets.astype(np.uint16),
        bucket_sums[:, buckets],
        count_used_dyads(influence),
    )


def _compute_terms(
    shards: Sequence[StrataSums], odds: float, q_a: float, q_b: float, *, is_corrected: bool
) -> VarianceTerms:
    powers, bucket_sums = odds ** np.arange(3) / q_a**2, np.zeros((3, BUCKET_COUNT))
    plugin, overlap = (
        compute_dot_product(coefficients, powers)
        for coefficients in np.sum([(shard.squares, shard.products) for shard in shards], axis=0)
    )
    uncorrected = float(select_positive_variance(plugin - overlap, plugin))
    double_count = is_corrected * math.fsum(shard.double_count for shard in shards) * powers[2]
    finite = float(max(uncorrected - double_count, uncorrected / 3))  # a cycle has up to 3 ties

    for shard in shards:
        bucket_sums[:, shard.buckets] += shard.bucket_sums
    # The nodes' terms sum to zero, so their products within a bucket cancel on average.
    cycles = (bucket_sums[0] - odds * bucket_sums[1]) / q_a
    terms = VarianceTerms(finite, plugin).add_jackknife(cycles, bucket_sums[2] / q_b)
    if not terms.delta_squares > 0:
        return terms
    # The robust variance must subtract the uncorrected value; the degrees of freedom are kept.
    scale = max(1 - (uncorrected - finite) / terms.delta_squares, 1e-9)
    return VarianceTerms(
        finite, plugin, scale * terms.delta_squares, scale**2 * terms.delta_fourths
    )
