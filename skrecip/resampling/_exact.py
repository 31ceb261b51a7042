"""The exact test of ρ given all degrees, and the interval that inverts it.

The draws follow Besag and Clifford (1989): one run leads from the observed network to a hub, and
each draw is a run of the same length from the hub. The chain is reversible, so under the null
hypothesis the observed network is exchangeable with the draws, however slowly it mixes.

The estimate, the p-values and the interval come from separate runs, so Monte Carlo error could make
them contradict each other. Two rules prevent that:

1. A one-sided p-value is at least that of every fitted null value further from the alternative,
   and at least 1/2 if the estimate lies on the null's side. Raising a p-value keeps it valid.
2. An end of the interval is clipped to include the estimate and the fitted null values that are
   not rejected, and to exclude those that are. By the first rule that is always possible.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import NormalDist
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import logsumexp
lazy from scipy.optimize import brentq

from skrecip._inference import (
    ConfidenceInterval,
    Covariance,
    Diagnostic,
    HypothesisTest,
    get_rho_limit,
)
from skrecip._runtime import derive_root_seed, make_generator
from skrecip.network import Arcs, FloatArray, IndexArray
from skrecip.resampling._chains import MAX_RHO_STEP, choose_step_count, run_metropolis_chain
from skrecip.resampling._conditional import estimate_conditionally
from skrecip.resampling._layout import BlockLayout
from skrecip.resampling._replicates import run_replicates

# An end of the interval is found by short pilot runs, and then one full run. The pilots target a
# tail that holds about seven of their draws; the full run is reweighted outward from there.
PILOT_DRAWS = 60
PILOT_TAIL = 0.12
MAX_PILOTS = 40  # enough steps to reach the limit of ρ̂, and then to bisect
SEARCH_RUNS = 100  # a search for any change in the mutual dyads costs a tenth of a default test
MAX_STEPS_PER_DRAW = 5_000_000  # by default; the test and its interval then take many minutes
ROUNDING_MARGIN = 1e-12  # survives the addition of a bias allowance


class NullSample(NamedTuple):
    """Each draw's mutual dyads minus the observed ones, and how much the chain moved."""

    excesses: IndexArray
    mean_changes: float
    could_change: bool


@dataclass(frozen=True, eq=False)
class ExactDistribution:
    """The conditional distribution of one network's mutual dyads. Equal calls give equal draws."""

    name: ClassVar[str] = "exact"

    layout: BlockLayout
    n_mutual: int
    rho_limit: float
    start: float  # where the searches for the estimate and the interval begin
    n_resamples: int
    n_steps: int | None
    seed: int
    n_jobs: int | None
    verbose: bool
    excesses: dict[float, IndexArray]  # of the draws at each fitted null value

    def sample_null(self, rho0: float) -> IndexArray:
        """Return the number of mutual dyads of each draw under ρ = `rho0`."""
        return self.n_mutual + self._get_excesses(rho0)

    def test_hypothesis(
        self,
        estimates: FloatArray,
        covariance: Covariance,
        null_values: FloatArray,
        alternative: str,
    ) -> HypothesisTest:
        """Return the observed mutual dyads, and the Monte Carlo p-value."""
        rho0 = float(null_values[0])
        excesses = self._get_excesses(rho0)
        greater, less = (self._compute_tail(estimates[0], rho0, excesses, s) for s in (-1, 1))
        pvalues = {"greater": greater, "less": less, "two-sided": min(1.0, 2 * min(greater, less))}
        return HypothesisTest(np.array([float(self.n_mutual)]), np.array([pvalues[alternative]]))

    def compute_interval(
        self, estimates: FloatArray, covariance: Covariance, confidence_level: float
    ) -> ConfidenceInterval:
        """Return the null values whose two-sided p-value is over 1 − `confidence_level`."""
        tail = (1 - confidence_level) / 2
        if tail * (self.n_resamples + 1) < 1 - 1e-9:
            required = math.ceil(1 / tail - 1e-9) - 1
            raise ValueError(
                f"With {self.n_resamples} draws the exact test rejects nothing at the confidence "
                f"level {confidence_level:g}. Use `n_resamples={required}` or more."
            )
        return ConfidenceInterval(
            *(np.array([side * self._clip_end(estimates[0], side, tail)]) for side in (-1, 1))
        )

    def draw_sample(self, rho: float, n_draws: int, title: str, key: int = 0) -> NullSample:
        """Draw networks at `rho`; `key` selects the random stream."""
        n_steps = self.n_steps or choose_step_count(self.layout, rho)
        seed = derive_root_seed(make_generator(self.seed, key))
        hub = run_metropolis_chain(
            self.layout, self.layout.arcs.heads, rho, n_steps, make_generator(seed, 0)
        )
        draw = partial(_draw_from_hub, self.layout, hub.heads, rho, n_steps)
        runs = run_replicates(draw, n_draws, seed, self.n_jobs, title, self.verbose)
        gains, n_changes, could_change = runs.T
        return NullSample(
            hub.gain + gains, float(n_changes.mean()), hub.could_change or bool(could_change.any())
        )

    def draw_null_sample(self, rho0: float) -> NullSample:
        """Draw the networks that test `rho0`."""
        return self.draw_sample(rho0, self.n_resamples, f"Exact test of ρ = {rho0:g}")

    def _get_excesses(self, rho0: float) -> IndexArray:
        if rho0 in self.excesses:
            return self.excesses[rho0]
        return self.draw_null_sample(rho0).excesses

    # Below, `side` is -1 toward the lower end and 1 toward the upper. ρ and the excesses are
    # multiplied by it, so that outward is always upward.

    def _compute_tail(self, estimate: float, rho0: float, excesses: IndexArray, side: int) -> float:
        """Return the one-sided p-value that is small if `rho0` is too far out, by rule 1."""
        outer = [draws for value, draws in self.excesses.items() if side * value > side * rho0]
        count = max(np.count_nonzero(side * draws <= 0) for draws in (excesses, *outer))
        floor = 0.5 if side * rho0 <= side * estimate else 0.0
        return max((1 + int(count)) / (1 + self.n_resamples), floor)

    def _clip_end(self, estimate: float, side: int, tail: float) -> float:
        """Return one end of the interval, by rule 2."""
        if (side, tail) not in self._searched_ends:
            self._searched_ends[side, tail] = self._search_end(side, tail)
        lower, upper = np.fmax(side * estimate, -math.inf), math.inf
        for rho0, excesses in self.excesses.items():
            if self._compute_tail(estimate, rho0, excesses, side) <= tail * (1 + 1e-9):
                upper = min(upper, side * rho0 - ROUNDING_MARGIN)
            else:
                lower = max(lower, side * rho0 + ROUNDING_MARGIN)
        return float(max(min(self._searched_ends[side, tail], upper), lower))

    @cached_property
    def _searched_ends(self) -> dict[tuple[int, float], float]:
        """A cache of `_search_end`, which every output of a result would otherwise repeat."""
        return {}

    def _search_end(self, side: int, tail: float) -> float:
        if self.n_mutual == self.layout.mutual_bounds[side > 0]:
            return math.inf
        rho, target = side * self.start, max(tail, PILOT_TAIL)
        inner, outer = -math.inf, math.inf

        def draw_excesses(n_draws: int, key: int) -> IndexArray:
            return side * self.draw_sample(side * rho, n_draws, "Exact interval", key).excesses

        for attempt in range(1, MAX_PILOTS):
            pilot = draw_excesses(PILOT_DRAWS, attempt)
            share = float(np.mean(pilot <= 0))
            if target / 2 <= share <= target + 0.25:
                break
            if share == 1 and rho > self.rho_limit:  # no draw passes the network even at the limit
                return math.inf
            inner, outer = (rho, outer) if share > target else (inner, rho)
            rho += _compute_newton_step(pilot, target)
            if not inner < rho < outer:
                rho = (inner + outer) / 2
        return rho + _solve_reweighted_shift(draw_excesses(self.n_resamples, 0), tail)


def fit_exact_distribution(
    arcs: Arcs,
    groups: IndexArray | None,
    start: float,
    null_values: Sequence[float],
    *,
    n_resamples: int,
    n_steps: int | None,
    seed: int,
    n_jobs: int | None,
    verbose: bool,
) -> tuple[ExactDistribution, float, float, list[Diagnostic]]:
    """Draw at each null value. Also return the conditional estimate, its variance and diagnostics.

    With `groups`, a code per node, the draws preserve each node's degrees toward every group.
    """
    layout, limit = BlockLayout.from_arcs(arcs, groups), float(get_rho_limit(arcs.n_nodes))
    # The runs are longest at the highest ρ; those of the interval are near the estimate.
    default_steps = choose_step_count(layout, np.nanmax([start, *null_values]))
    if n_steps is None and default_steps > MAX_STEPS_PER_DRAW:
        raise ValueError(
            f"The exact test of {len(arcs.heads):,} arcs needs {default_steps:,} steps per draw, "
            f'over the limit of {MAX_STEPS_PER_DRAW:,}. Use `method="wald"`. Or set `n_steps=`.'
        )
    start = start if abs(start) < limit - 1e-9 else 0.0  # an estimate at its limit is no guide
    options = n_resamples, n_steps, seed, n_jobs, verbose
    distribution = ExactDistribution(layout, arcs.count_mutual(), limit, start, *options, {})
    samples = {rho0: distribution.draw_null_sample(rho0) for rho0 in dict.fromkeys(null_values)}
    distribution = replace(distribution, excesses={k: x.excesses for k, x in samples.items()})
    estimate_seed = derive_root_seed(make_generator(seed, 0, 1))
    rho, variance = estimate_conditionally(layout, start, limit, estimate_seed)
    diagnostics = _diagnose_chain(distribution, list(samples.values()))
    if abs(rho) == limit:
        diagnostics.append(Diagnostic("exact.upper_limit" if rho > 0 else "exact.lower_limit"))
    return distribution, rho, variance, diagnostics


def _diagnose_chain(distribution: ExactDistribution, samples: list[NullSample]) -> list[Diagnostic]:
    layout, bounds = distribution.layout, distribution.layout.mutual_bounds
    if bounds[0] == bounds[1]:
        return [Diagnostic("exact.fixed_by_degrees")]
    if not any(sample.could_change for sample in samples):
        n_steps = SEARCH_RUNS * choose_step_count(layout, 0.0)
        rng = make_generator(distribution.seed, 0, 0)
        if not run_metropolis_chain(layout, layout.arcs.heads, 0.0, n_steps, rng).could_change:
            return [Diagnostic("exact.no_change_found", {"n_steps": n_steps})]
    for excesses, mean_changes, could_change in samples:
        is_held_at_bound = could_change and not excesses.any() and distribution.n_mutual in bounds
        # After c independent changes the variance would be about c. That of a chain that has mixed
        # is well below c; a third is the threshold.
        if mean_changes <= 3 * excesses.var() and not is_held_at_bound:
            return [Diagnostic("exact.slow_chain", options={"n_steps": ...})]
    return []


def _draw_from_hub(
    layout: BlockLayout, heads: IndexArray, rho: float, n_steps: int, rng: np.random.Generator
) -> tuple[int, int, bool]:
    run = run_metropolis_chain(layout, heads, rho, n_steps, rng)
    return run.gain, run.n_changes, run.could_change


def _compute_newton_step(excesses: IndexArray, target: float) -> float:
    """Return a step in ρ toward the `target` tail. The derivative of the mean is the variance."""
    variance = float(excesses.var()) + 0.1
    target_mean = 0.5 - NormalDist().inv_cdf(target) * math.sqrt(variance)
    size = max(abs(target_mean - excesses.mean()) / variance, 0.3 / math.sqrt(variance))
    return float(min(size, MAX_RHO_STEP)) * (1 if np.mean(excesses <= 0) > target else -1)


def _solve_reweighted_shift(excesses: IndexArray, tail: float) -> float:
    """Return the change in ρ at which the reweighted draws have this `tail`.

    The observed network counts as one more draw, as it does in the p-value (Harrison, 2012).
    """
    within, beyond = np.append(excesses[excesses <= 0], 0), excesses[excesses > 0]
    if not len(beyond):
        return math.inf

    def compute_log_odds_error(shift: float) -> float:
        log_odds = logsumexp(shift * within) - logsumexp(shift * beyond)
        return float(log_odds - math.log(tail / (1 - tail)))

    return float(brentq(compute_log_odds_error, -100, 100, xtol=1e-9))
