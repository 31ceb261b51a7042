"""The estimate at each resolution, their weighted mean, and its bias allowances.

A resolution's *bias* is the one that its θ suggests, and its *decrease* is how far its estimate
lies above a finer one, beyond their paired standard error. Its weight is proportional to
(stderr² + bias² + decrease²)^−3, and its homophily allowance is the larger of the bias and the
decrease. Selecting one resolution instead would make the estimate jump from seed to seed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skrecip._adjustment.communities._splits import HeldOut
from skrecip._adjustment.communities._swaps import (
    SwapPairs,
    SwapStatistic,
    add_pair_counts,
    compute_concordance,
    estimate_hierarchy,
    estimate_homophily,
)
from skrecip._inference import (
    Diagnostic,
    DyadInfluence,
    RatioEstimate,
    ResolutionPath,
    compute_dot_product,
    compute_normal_quantile,
    compute_variance_terms,
    estimate_from_influence,
    remove_noise,
    select_positive_variance,
)
from skrecip.counts import MUTUAL, UNOBSERVED, Dyads
from skrecip.network import FloatArray, IndexArray

# These were set by simulation; `python -m benchmarks.communities` shows the resulting coverage.
STANDARD_RESOLUTION = 1.0  # that of plain modularity; the next two limits apply only above it
MIN_SHARE = 0.05  # of the ties in a cycle; fewer would represent only the closest pairs
MIN_EFFECTIVE_DYADS = 10  # behind each of Qa and Qb; with fewer, the standard error is unreliable
# A resolution near a limit would be included with one seed and excluded with the next. So it counts
# in part, as if the limits were spread over this factor on either side.
LIMIT_FACTOR = math.sqrt(2)

# These are calibrations, not theorems; `python -m benchmarks.communities` shows their coverage.
BIAS_PER_THETA = 3.0
MAX_BIAS_MARGIN = 0.25  # fine resolutions often have more bias per θ, so a small bias is doubled
BIAS_PER_SQUARED_H = 16.0
WEIGHT_PER_INSIDE_SHARE = 2.0
WEIGHT_EXPONENT = 3

MIN_JACKKNIFE_REPEATS = 4  # with fewer, the spread between the repeats is itself mostly noise
# The spread of ρ̂ over seeds, in widths of the interval: above the first, more repeats are drawn.
TARGET_SEED_SPREAD, MAX_SEED_SPREAD = 1 / 10, 1 / 6
LARGE_ALLOWANCE = 0.5  # it gets a diagnostic if the two also add up to over twice this


class ResolutionEstimate(NamedTuple):
    """The estimate at one resolution, and what is needed to blend it with others."""

    resolution: float
    estimate: RatioEstimate
    share: float  # of the ties that are in a cycle
    support: float = 1.0  # from 0, where the path ends before it, to 1
    columns: FloatArray = np.zeros((3, 1), np.float32)  # u, w and x·b by dyad, in units of Qa
    homophily: SwapStatistic = SwapStatistic()
    hierarchy: SwapStatistic = SwapStatistic()
    ungrouped_hierarchy: SwapStatistic = SwapStatistic()  # with the known groups ignored
    repeat_sums: FloatArray = np.empty((4, 0))


@dataclass(eq=False)
class ResolutionSums:
    """Sums by dyad over the batches of splits that were counted at one resolution."""

    influence: DyadInfluence | None  # None at resolution 0, whose estimate is not cross-fitted
    cosines: FloatArray  # two rows: observed and swapped
    pair_counts: IndexArray | None  # two rows: concordant and discordant
    ungrouped_counts: IndexArray | None  # the same, with the known groups ignored
    repeat_sums: FloatArray  # by repeat, if there can be several: Qa, Qb, and the two cosine sums
    positive_count: int = 0
    batch_count: int = 0

    @classmethod
    def make_zeros(
        cls, resolution: float, dyad_count: int, max_repeats: int, *, has_groups: bool
    ) -> Self:
        """Return an accumulator. The hierarchy is measured only at resolutions 0 and 1."""
        has_hierarchy = resolution in (0, STANDARD_RESOLUTION)
        return cls(
            DyadInfluence.make_zeros(dyad_count) if resolution else None,
            np.zeros((2, dyad_count)),
            np.zeros((2, dyad_count), np.int32) if has_hierarchy else None,
            np.zeros((2, dyad_count), np.int32) if has_hierarchy and has_groups else None,
            np.zeros((4, max_repeats)),
        )

    def add_cycles(self, held_out: HeldOut, groups: IndexArray, engine: str) -> None:
        """Count the cycles of a batch within the strata of `groups`, and add them."""
        assert self.influence is not None
        indices, influence = held_out.compute_influence(groups, engine)
        self.influence.accumulate(held_out.rows.take(indices), influence)
        self._add_by_repeat(0, held_out, indices, influence[:2])

    def add_swaps(self, held_out: HeldOut, pairs: SwapPairs) -> None:
        """Add the swap pairs of a batch, which completes it."""
        rows = held_out.rows.take(pairs.indices)
        for total, values in zip(self.cosines, pairs.cosines, strict=True):
            np.add.at(total, rows[0], values)
            np.add.at(total, rows[1], values)
        if self.pair_counts is not None and pairs.concordance is not None:
            add_pair_counts(self.pair_counts, rows, pairs.concordance)
        self._add_by_repeat(2, held_out, pairs.indices[0], pairs.cosines)
        self.positive_count += pairs.positive_count
        self.batch_count += 1

    def add_ungrouped_swaps(self, held_out: HeldOut, pairs: SwapPairs) -> None:
        """Add the swap pairs of a batch that were formed across the known groups."""
        assert self.ungrouped_counts is not None
        assert pairs.concordance is not None
        add_pair_counts(self.ungrouped_counts, held_out.rows.take(pairs.indices), pairs.concordance)

    def attach_statistics(self, entry: ResolutionEstimate, repeat_count: int) -> ResolutionEstimate:
        """Return `entry` with the swap statistics of these sums."""
        if self.pair_counts is not None:
            entry = entry._replace(hierarchy=estimate_hierarchy(self.pair_counts))
        if self.ungrouped_counts is not None:
            entry = entry._replace(ungrouped_hierarchy=estimate_hierarchy(self.ungrouped_counts))
        return entry._replace(
            homophily=estimate_homophily(self.cosines, self.positive_count),
            repeat_sums=self.repeat_sums[:, :repeat_count].copy(),
        )

    def _add_by_repeat(
        self, row: int, held_out: HeldOut, indices: IndexArray, columns: FloatArray | tuple
    ) -> None:
        if (max_repeats := self.repeat_sums.shape[1]) > 1:
            splits = held_out.splits
            repeats = splits.repeats.take(
                held_out.copies.first.take(indices) // splits.folds.shape[1]
            )
            self.repeat_sums[row : row + 2] += [
                np.bincount(repeats, x, max_repeats) for x in columns
            ]


def estimate_resolution(
    resolution: float, dyads: Dyads, influence: DyadInfluence, node_count: int
) -> ResolutionEstimate:
    """Pool the influence of the counted dyads at one resolution.

    It has no support without a jackknife variance: on the boundary, or if a node has leverage 1.
    """
    estimate = estimate_from_influence(dyads, influence, node_count)
    share = estimate.n_used / max(int(np.count_nonzero(dyads.kind != UNOBSERVED)), 1)
    if math.isnan(estimate.get_variance()):
        return ResolutionEstimate(resolution, estimate, share, support=0.0)
    support = 1.0
    if resolution > STANDARD_RESOLUTION:
        effective_dyads = min(x.sum() ** 2 / compute_dot_product(x, x) for x in influence[:2])
        headroom = min(share / MIN_SHARE, effective_dyads / MIN_EFFECTIVE_DYADS)
        support = min(max((1 + math.log(headroom, LIMIT_FACTOR)) / 2, 0.0), 1.0)
    odds, columns = math.exp(estimate.rho), np.empty((3, len(dyads.kind)), np.float32)
    for column, values in zip(
        columns, (*influence.evaluate(odds), odds * influence.b), strict=True
    ):
        np.multiply(values, 1 / estimate.q_a, out=column)
    return ResolutionEstimate(resolution, estimate, share, support, columns)  # type: ignore[arg-type]


def compute_paired_stderr(coarser: ResolutionEstimate, finer: ResolutionEstimate) -> float:
    """Return the standard error of the difference of two estimates that share their dyads.

    Resolution 0 uses far more cycles than any other, and its columns are zero.
    """
    u, w = coarser.columns[:2] - finer.columns[:2]
    plugin, overlap = (np.einsum("i,i", u, other, dtype=np.float64) for other in (u, w))
    return math.sqrt(select_positive_variance(plugin - overlap, plugin))


@dataclass(frozen=True, eq=False)
class Blend:
    """The `entries` of a path, from resolution 0, which has weight only if it is alone.

    The private methods take a value for each entry along the last axis.
    """

    entries: Sequence[ResolutionEstimate]
    dyads: Dyads
    known_groups: IndexArray | None

    @property
    def repeat_count(self) -> int:
        """The number of cross-fitting repeats."""
        return int(self.entries[0].repeat_sums.shape[1])

    @cached_property
    def weights(self) -> FloatArray:
        """The weight of each entry."""
        return self._compute_weights(self._rhos, self._thetas)

    @cached_property
    def estimate(self) -> RatioEstimate:
        """The weighted mean, with the Qa and Qb of the entry with the largest weight."""
        weights, heaviest = self.weights, self.entries[int(self.weights.argmax())].estimate
        if len(self.entries) == 1:
            return heaviest
        columns = np.zeros((3, len(self.dyads.kind)))
        for weight, entry in zip(weights[1:], self.entries[1:], strict=True):
            columns += np.float32(weight) * entry.columns
        dyad_counts = {
            name: round(weights @ [getattr(entry.estimate, name) for entry in self.entries])
            for name in ("n_mutual", "n_one_way", "n_used")
        }
        terms = compute_variance_terms(self.dyads, *columns)
        return replace(heaviest, rho=float(weights @ self._rhos), terms=terms, **dyad_counts)

    @cached_property
    def seed_spread(self) -> float:
        """The jackknife's error over the repeats, with the weights' noise; NaN if unknown."""
        if len(self.entries) == 1 or self.repeat_count < MIN_JACKKNIFE_REPEATS:
            return math.nan
        sums = np.stack([entry.repeat_sums for entry in self.entries], axis=-1)
        totals = sums.sum(axis=1, keepdims=True)
        # To first order, since a sum without one repeat may be 0.
        deltas = np.divide(-sums, totals, out=np.zeros(sums.shape), where=totals > 0)
        rhos, thetas = self._rhos + deltas[0] - deltas[1], self._thetas + deltas[2] - deltas[3]
        means = (self._compute_weights(rhos, thetas) * rhos).sum(axis=1)
        return math.sqrt((self.repeat_count - 1) * np.var(means))

    @property
    def needs_more_repeats(self) -> bool:
        """Whether the seed may matter beside the interval, taken without its margin."""
        biases = compute_homophily_bias(self._thetas, self._theta_stderrs)
        allowance = float(self.weights @ np.maximum(biases, self._compute_decreases(self._rhos)))
        is_stable = self.seed_spread <= TARGET_SEED_SPREAD * self._compute_width(allowance)
        return len(self.entries) > 1 and not is_stable

    def build_path(self, seed: int, *, has_communities: bool, has_sides: bool) -> ResolutionPath:
        """Return the outcome of a search that detected communities, two sides, both or neither."""
        entries, weights, found = self.entries, self.weights, len(self.entries) > 1
        biases, decreases = self._compute_biases(self._thetas), self._compute_decreases(self._rhos)
        allowances, heaviest = np.maximum(biases, decreases), int(weights.argmax())
        table = {
            "resolution": [entry.resolution for entry in entries],
            "rho": self._rhos,
            "stderr": self._stderrs,
            "share": [entry.share for entry in entries],
            "chosen": np.arange(len(entries)) == heaviest,
            "weight": weights,
            "closeness_left": allowances,
        }
        homophily, hierarchy = float(weights @ allowances), self._compute_hierarchy_allowance()
        is_from_theta = weights @ biases >= weights @ decreases
        is_unusable = not found and (has_communities or has_sides)
        return ResolutionPath(
            table=pd.DataFrame(table),
            estimate=self.estimate,
            found=found,
            has_two_sides=found and has_sides,
            resolution=entries[heaviest].resolution,
            repeat_count=self.repeat_count,
            seed=seed,
            homophily_allowance=homophily,
            hierarchy_allowance=hierarchy,
            partner_ratio=math.exp(weights @ self._thetas) if is_from_theta else math.nan,
            diagnostics=self._diagnose(homophily, hierarchy, is_unusable),
        )

    def _compute_hierarchy_allowance(self) -> float:
        """Return the allowance that h suggests, or the part that known groups cannot remove.

        Groups that are ranks hide a hierarchy from h, since the arcs between them dilute it. But it
        still biases the strata inside a group, whose weight follows their share of mutual dyads.
        """
        entries = self.entries
        standard = next((x for x in entries if x.resolution == STANDARD_RESOLUTION), entries[0])
        allowance = compute_hierarchy_allowance(*standard.hierarchy)
        if self.known_groups is None:
            return allowance
        _, first, second, _ = self.dyads.take(np.flatnonzero(self.dyads.kind == MUTUAL))
        inside_count = np.count_nonzero(self.known_groups[first] == self.known_groups[second])
        weight = min(WEIGHT_PER_INSIDE_SHARE * int(inside_count) / max(len(first), 1), 1)
        return max(allowance, weight * compute_hierarchy_allowance(*standard.ungrouped_hierarchy))

    def _diagnose(
        self, homophily: float, hierarchy: float, is_unusable: bool
    ) -> tuple[Diagnostic, ...]:
        diagnostics, known_groups = [], {"adjust_for": ...}
        if is_unusable:
            diagnostics.append(Diagnostic("adjustment.too_few_cycles", {}, known_groups))
        if homophily + hierarchy > 2 * LARGE_ALLOWANCE and not math.isnan(self.estimate.rho):
            if homophily > LARGE_ALLOWANCE:
                diagnostics.append(Diagnostic("adjustment.homophily", {"allowance": homophily}))
            if hierarchy > LARGE_ALLOWANCE:
                values = {"allowance": hierarchy}
                diagnostics.append(Diagnostic("adjustment.hierarchy", values, known_groups))
        if self.seed_spread > MAX_SEED_SPREAD * self._compute_width(homophily + hierarchy):
            values = {"repeat_count": self.repeat_count, "spread": self.seed_spread}
            diagnostics.append(Diagnostic("adjustment.seed_dependence", values, known_groups))
        return tuple(diagnostics)

    def _compute_width(self, allowance: float) -> float:
        stderr = math.sqrt(self.estimate.get_variance())
        return float(2 * compute_normal_quantile(0.95) * stderr + allowance)

    @cached_property
    def _rhos(self) -> FloatArray:
        return np.array([entry.estimate.rho for entry in self.entries])

    @cached_property
    def _stderrs(self) -> FloatArray:
        return np.sqrt([entry.estimate.get_variance() for entry in self.entries])

    @cached_property
    def _thetas(self) -> FloatArray:
        return np.array([entry.homophily.value for entry in self.entries])

    @cached_property
    def _theta_stderrs(self) -> FloatArray:
        return np.array([entry.homophily.stderr for entry in self.entries])

    @cached_property
    def _paired_stderrs(self) -> FloatArray:
        """From each entry to each finer one; infinite to the others."""
        stderrs = np.full((len(self.entries),) * 2, np.inf)
        for k, j in combinations(range(len(self.entries)), 2):
            stderrs[k, j] = compute_paired_stderr(self.entries[k], self.entries[j])
        return stderrs

    @cached_property
    def _inclusions(self) -> FloatArray:
        """The probability that the path reaches each entry: the least support up to it."""
        return np.minimum.accumulate([entry.support for entry in self.entries])

    def _compute_biases(self, thetas: FloatArray) -> FloatArray:
        biases = compute_homophily_bias(thetas, self._theta_stderrs)
        return biases + np.minimum(biases, MAX_BIAS_MARGIN)

    def _compute_decreases(self, rhos: FloatArray) -> FloatArray:
        excess = rhos[..., :, None] - rhos[..., None, :] - self._paired_stderrs
        return np.asarray(np.fmax.reduce(self._inclusions * excess, axis=-1, initial=0))

    def _compute_weights(self, rhos: FloatArray, thetas: FloatArray) -> FloatArray:
        if len(self.entries) == 1:
            return np.ones(rhos.shape)
        biases, decreases = self._compute_biases(thetas), self._compute_decreases(rhos)
        weights = (self._stderrs**2 + biases**2 + decreases**2) ** -WEIGHT_EXPONENT
        weights[..., 0] = 0
        # The mean of the blends of the paths that end at each entry.
        endings, totals = -np.diff(self._inclusions, append=0), np.cumsum(weights, axis=-1)
        shares = np.divide(endings, totals, out=np.zeros(totals.shape), where=totals > 0)
        return np.asarray(weights * np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1])


def compute_homophily_bias(theta: FloatArray | float, stderr: FloatArray | float) -> FloatArray:
    """Return the bias that θ suggests. A negative θ, as between two sides, inflates ρ̂ too."""
    return BIAS_PER_THETA * remove_noise(theta, stderr)


def compute_hierarchy_allowance(h: float, stderr: float) -> float:
    """Return how far the hierarchy that h suggests could have lowered ρ̂."""
    return BIAS_PER_SQUARED_H * float(remove_noise(h, stderr)) ** 2 if h > 0 else 0.0


def measure_hierarchy_allowance(
    degree_ratios: FloatArray, tails: IndexArray, heads: IndexArray, dyad_indices: IndexArray
) -> float:
    """Return the allowance from any swap pairs of one-way arcs, given as arrays with two rows."""
    concordance = compute_concordance(degree_ratios.take(tails), degree_ratios.take(heads))
    pair_counts = np.zeros((2, dyad_indices.max(initial=0) + 1), np.int32)
    add_pair_counts(pair_counts, dyad_indices, concordance)
    return compute_hierarchy_allowance(*estimate_hierarchy(pair_counts))


def has_converged(entries: Sequence[ResolutionEstimate], tolerance: float) -> bool:
    """Return whether the last two biases are within `tolerance`, and ρ̂ does not decrease."""
    if len(entries) < 3 or entries[-2].resolution < STANDARD_RESOLUTION:
        return False
    coarser, finer = entries[-2:]
    if any(compute_homophily_bias(*entry.homophily) > tolerance for entry in (coarser, finer)):
        return False
    return coarser.estimate.rho - finer.estimate.rho <= compute_paired_stderr(coarser, finer)
