"""One ρ for a small network or many small groups, by the likelihood given all degrees.

A group's number of mutual dyads m then has a distribution proportional to exp(ρ·m), with mean μ(ρ)
and variance v(ρ) = dμ/dρ. The estimate solves Σ(m − μ) = 0, and has variance 1 / Σv. The Metropolis
chain estimates each distribution at one ρ, and reweighting extends it to nearby values.
"""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import special

from skrecip._inference import EqualityTest, RatioEstimate, get_rho_limit
from skrecip._runtime import make_generator, map_tasks, split_into_batches
from skrecip.network import Arcs, FloatArray, IndexArray
from skrecip.resampling._chains import MAX_RHO_STEP, choose_step_count, run_metropolis_chain
from skrecip.resampling._layout import BlockLayout

# After c changes of m, the Monte Carlo variance of μ is about 4v² / c. So 600 changes for each unit
# of v add under 1 % to the variance of the estimate.
CHANGES_PER_VARIANCE = 600
MIN_CHANGES = 300  # where v is tiny, so that v itself is known to about a tenth
MAX_MONTE_CARLO_SHARE = 0.05  # of Σv, which is 2.5 % of the standard error

# A chain runs in segments, and stops after the first that gives it enough changes. These bound the
# time: at most 400 of the exact test's runs, or 25 if no proposal could have changed m.
RUNS_PER_SEGMENT = 5
MAX_SEGMENTS = 80
MAX_SEGMENTS_WITHOUT_CHANGE = 5

MAX_NEWTON_STEPS = 60  # enough to reach the limit of ρ̂, and then to halve the step to 1e-4
# A histogram is reweighted by at most this much, in ρ and in standard deviations of m. The
# effective sample size then stays above e^(-0.7²), or 60 %.
MAX_REWEIGHTING = 0.7


class ConditionalPool(NamedTuple):
    """The pooled estimate, the test that the `n_varying` groups share it, and each group's own."""

    rho: float
    variance: float
    equality: EqualityTest
    n_varying: int
    shrunk: FloatArray


class _Histogram(NamedTuple):
    """The steps that a chain at `rho` spent at each excess over the observed m."""

    rho: float
    excesses: IndexArray
    visits: IndexArray
    n_changes: int

    def compute_moments(self, rho: float) -> tuple[float, float, float]:
        """Return m − μ, v and the fourth central moment at a nearby `rho`."""
        log_weights = (rho - self.rho) * self.excesses
        probabilities = self.visits * np.exp(log_weights - log_weights.max())
        probabilities /= probabilities.sum()
        mean = (probabilities * self.excesses).sum()
        squares = (self.excesses - mean) ** 2
        return -mean, (probabilities * squares).sum(), (probabilities * squares**2).sum()

    def can_reweight(self, rho: float) -> bool:
        """Return whether `rho` is near enough for reweighting."""
        scale = max(math.sqrt(self.compute_moments(self.rho)[1]), 1)
        return abs(rho - self.rho) * scale <= MAX_REWEIGHTING


class _MomentEstimator:
    """The groups' moments at any ρ. A chain runs again only if its histogram is too far away."""

    def __init__(self, layouts: Sequence[BlockLayout], seed: int, n_jobs: int | None) -> None:
        self._layouts, self._seed, self._n_jobs = layouts, seed, n_jobs
        self._histograms: dict[int, _Histogram] = {}
        self._n_calls, self._has_increased, self._has_decreased = 0, False, False

    def compute_moments(self, rhos: FloatArray) -> FloatArray:
        """Return a row each for m − μ, v and the fourth moment, with every group at its own ρ."""
        self._n_calls += 1
        tasks = {
            k: (self._layouts[k], rho, make_generator(self._seed, k, self._n_calls))
            for k, rho in enumerate(rhos.tolist())
            if k not in self._histograms or not self._histograms[k].can_reweight(rho)
        }
        batches = split_into_batches(list(tasks.values()), self._n_jobs)
        results = map_tasks(_sample_histograms, None, batches, n_jobs=self._n_jobs)
        for k, histogram in zip(tasks, chain.from_iterable(results), strict=True):
            self._histograms[k] = histogram
            self._has_increased |= bool(histogram.excesses[-1] > 0)
            self._has_decreased |= bool(histogram.excesses[0] < 0)
        return np.array([self._histograms[k].compute_moments(x) for k, x in enumerate(rhos)]).T

    def compute_monte_carlo_variance(self, variances: FloatArray) -> float:
        """Return the variance that the chains add to Σμ."""
        n_changes = np.array([self._histograms[k].n_changes for k in range(len(variances))])
        return float(np.sum(4 * variances**2 / np.maximum(n_changes, 1)))

    def solve_common_rho(self, start: float, limit: float) -> FloatArray:
        """Return the ρ at which Σ(m − μ) is 0, repeated for each group."""

        def compute_step(rhos: FloatArray) -> FloatArray:
            residuals, variances, _ = self.compute_moments(rhos)
            return np.full(len(rhos), residuals.sum() / (variances.sum() + 1e-12))

        return _find_roots(compute_step, np.full(len(self._layouts), start), limit)

    def get_boundary_sign(self) -> float:
        """Return 0 if m has moved both ways, NaN if it has not moved, and else ρ̂'s sign."""
        if not (self._has_decreased or self._has_increased):
            return math.nan
        return self._has_decreased - self._has_increased


def estimate_conditionally(
    layout: BlockLayout, start: float, limit: float, seed: int
) -> tuple[float, float]:
    """Return one network's estimate, and its variance including the Monte Carlo variance."""
    n_mutual, (lower, upper) = layout.arcs.count_mutual(), layout.mutual_bounds
    if n_mutual in (lower, upper):
        return ((n_mutual > lower) - (n_mutual < upper) or math.nan) * limit, math.nan
    estimator = _MomentEstimator([layout], seed, 1)
    rhos = estimator.solve_common_rho(start, limit)
    rho, variances = float(rhos[0]), estimator.compute_moments(rhos)[1]
    if sign := estimator.get_boundary_sign():
        return sign * limit, math.nan
    if not variances[0] or abs(rho) == limit:
        return rho, math.nan
    total = variances[0] + estimator.compute_monte_carlo_variance(variances)
    return rho, float(total / variances[0] ** 2)


def pool_conditionally(
    groups: Sequence[Arcs], start: RatioEstimate, seed: int, n_jobs: int | None
) -> ConditionalPool:
    """Pool groups in which every dyad was observed, from their cycle-count estimate `start`."""
    estimator = _MomentEstimator([BlockLayout.from_arcs(arcs) for arcs in groups], seed, n_jobs)
    limit = float(get_rho_limit(sum(arcs.n_nodes for arcs in groups)))
    is_interior = bool(start.q_a and start.q_b)  # then m can both rise and fall
    rhos = estimator.solve_common_rho(start.rho if is_interior else 0.0, limit)
    moments = estimator.compute_moments(rhos)
    if not is_interior and (sign := estimator.get_boundary_sign()):
        return ConditionalPool(sign * limit, math.nan, EqualityTest(), 0, rhos * math.nan)
    information, is_varying = float(moments[1].sum()), moments[1] > 0
    if not estimator.compute_monte_carlo_variance(moments[1]) < MAX_MONTE_CARLO_SHARE * information:
        raise ValueError(
            "The mutual dyads of these groups change too rarely for the Markov chain of the "
            "conditional method. Pool by counts, the default."
        )
    equality, between_variance = _test_equality(*moments[:, is_varying])

    def compute_shrunk_step(own_rhos: FloatArray) -> FloatArray:
        residuals, variances, _ = estimator.compute_moments(own_rhos)
        gradients = between_variance * residuals - (own_rhos - rhos)
        return gradients / (between_variance * variances + 1)

    # Each group's posterior mode, if the groups' values are normal around the pooled one.
    shrunk = np.where(is_varying, _find_roots(compute_shrunk_step, rhos, limit), rhos)
    return ConditionalPool(float(rhos[0]), 1 / information, equality, int(is_varying.sum()), shrunk)


def _find_roots(
    compute_step: Callable[[FloatArray], FloatArray], rhos: FloatArray, limit: float
) -> FloatArray:
    """Run Newton's method on decreasing functions. A reversal halves the maximum step."""
    max_steps, previous = np.full(len(rhos), MAX_RHO_STEP), np.zeros(len(rhos))
    for _ in range(MAX_NEWTON_STEPS):
        steps = compute_step(rhos)
        max_steps[steps * previous < 0] /= 2
        previous = np.clip(rhos + np.clip(steps, -max_steps, max_steps), -limit, limit) - rhos
        rhos = rhos + previous
        if np.abs(previous).max() < 1e-4:
            break
    return rhos


def _test_equality(
    residuals: FloatArray, variances: FloatArray, fourths: FloatArray
) -> tuple[EqualityTest, float]:
    """Return the test by Σ(m − μ)² / v, and DerSimonian and Laird's variance between groups."""
    if not (df := len(residuals) - 1):
        return EqualityTest(), 0.0
    statistic, leverages = float(np.sum(residuals**2 / variances)), variances / variances.sum()
    # Where m is nearly constant the statistic has a longer tail than χ², so χ² is scaled to the
    # statistic's true variance.
    kurtosis = float(np.sum((fourths / variances**2 - 3) * (1 - leverages) ** 2))
    scale = max(1 + kurtosis / (2 * df), 1.0)
    test = EqualityTest(statistic, float(special.chdtrc(df / scale, statistic / scale)))
    return test, max(statistic - df, 0) / float(np.sum(variances * (1 - leverages)))


def _sample_histograms(
    _: None, tasks: Sequence[tuple[BlockLayout, float, np.random.Generator]]
) -> list[_Histogram]:
    return [_sample_histogram(*task) for task in tasks]


def _sample_histogram(layout: BlockLayout, rho: float, rng: np.random.Generator) -> _Histogram:
    """Run segments of the chain until the Monte Carlo variance is small relative to v."""
    if len(set(layout.mutual_bounds)) == 1:
        return _Histogram(rho, np.zeros(1, int), np.ones(1, int), 0)
    n_steps, n_arcs = RUNS_PER_SEGMENT * choose_step_count(layout, rho), len(layout.tails)
    run = run_metropolis_chain(layout, layout.arcs.heads, rho, n_steps // 2, rng)  # the burn-in
    gain, n_changes, could_change = run.gain, 0, run.could_change
    visits = np.zeros(4 * n_arcs + 1, np.int64)
    for n_segments in range(1, MAX_SEGMENTS + 1):
        run = run_metropolis_chain(layout, run.heads, rho, n_steps, rng, count_visits=True)
        visits[n_arcs + gain : 3 * n_arcs + gain + 1] += run.visits
        gain, n_changes = gain + run.gain, n_changes + run.n_changes
        could_change |= run.could_change
        visited = np.flatnonzero(visits)
        histogram = _Histogram(rho, visited - 2 * n_arcs, visits[visited], n_changes)
        required = max(CHANGES_PER_VARIANCE * histogram.compute_moments(rho)[1], MIN_CHANGES)
        if n_changes >= required or (
            n_segments >= MAX_SEGMENTS_WITHOUT_CHANGE and not could_change
        ):
            break
    return histogram
