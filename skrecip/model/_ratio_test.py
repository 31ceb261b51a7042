"""The likelihood-ratio test of ρ, and the profile-likelihood interval that inverts it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from skrecip._inference import (
    ConfidenceInterval,
    Covariance,
    Diagnostic,
    HypothesisTest,
    compute_normal_pvalue,
    compute_normal_quantile,
)
from skrecip.model._design import compute_rho_bias
from skrecip.model._likelihood import MAX_RHO, MAX_STEP, Likelihood
from skrecip.model._parameters import SufficientStatistics
from skrecip.network import FloatArray

# benchmarks/likelihood.py shows the test's level on either side of these two.
MIN_TIED_NODES = 50
MAX_REJECTION_RATE = 0.06  # of true hypotheses at the 5 % level, from the bias alone
MAX_UNMERGED_CLASSES = 300  # a diagnostic needs the bias only approximately


@dataclass(frozen=True, eq=False)
class LikelihoodRatioDistribution:
    """The χ² test, which fits the model once per null value. All is NaN unless ρ̂ is finite."""

    name: ClassVar[str] = "lrt"

    statistics: SufficientStatistics
    max_log_likelihood: float

    def test_hypothesis(
        self,
        estimates: FloatArray,
        covariance: Covariance,
        null_values: FloatArray,
        alternative: str,
    ) -> HypothesisTest:
        """Return twice the log-likelihood ratio, and its p-value."""
        rho, rho0, root = float(estimates[0]), float(null_values[0]), math.nan
        if math.isfinite(rho):
            root = math.copysign(self._compute_root(rho0), rho - rho0)
        pvalue = compute_normal_pvalue(root, alternative)
        return HypothesisTest(np.array([root**2]), np.array([pvalue]))

    def compute_interval(
        self, estimates: FloatArray, covariance: Covariance, confidence_level: float
    ) -> ConfidenceInterval:
        """Return the profile-likelihood interval."""
        rho, stderr = float(estimates[0]), math.sqrt(covariance.variances[0])
        z = compute_normal_quantile(confidence_level)
        ends = (self._find_end(rho, stderr, z, side) for side in (-1, 1))
        return ConfidenceInterval(*(np.array([end]) for end in ends))

    @cached_property
    def _roots(self) -> dict[float, float]:
        """A cache of `_compute_root`, which every output of a result would otherwise repeat."""
        return {}

    def _compute_root(self, rho0: float) -> float:
        """Return the square root of the statistic; NaN if the fit at `rho0` does not converge."""
        if rho0 not in self._roots:
            fit = Likelihood(self.statistics).maximize(rho0)
            statistic = max(0.0, 2 * (self.max_log_likelihood - fit.log_likelihood))
            self._roots[rho0] = math.sqrt(statistic) if fit.converged else math.nan
        return self._roots[rho0]

    def _find_end(self, rho: float, stderr: float, z: float, side: int) -> float:
        """Bracket one end of the interval, starting just past Wald's, and then solve for it."""
        if not math.isfinite(rho):
            return math.nan

        def compute_excess(distance: float) -> float:
            return (self._compute_root(rho + side * distance) if distance else 0.0) - z

        near, far = 0.0, min(1.2 * z * stderr, MAX_STEP)
        while abs(rho + side * far) <= MAX_RHO:
            if compute_excess(far) > 0:
                return float(rho + side * brentq(compute_excess, near, far, xtol=1e-4 * stderr))
            near, far = far, far + min(far, MAX_STEP)
        return side * math.inf


def diagnose_ratio_test(
    likelihood: Likelihood, rho: float, null_values: Iterable[float], alternative: str
) -> list[Diagnostic]:
    """Return the first reason why the tests, or the interval around `rho`, miss their level."""
    n_nodes = np.count_nonzero(likelihood.statistics.degrees.any(axis=1))
    if n_nodes < MIN_TIED_NODES:
        return [Diagnostic("likelihood.few_nodes", {"n_nodes": int(n_nodes)}, {"method": "exact"})]
    cases = [("biased_test", rho0, alternative) for rho0 in null_values]
    for name, rho0, sides in [*cases, ("biased_interval", rho, "two-sided")]:
        parameters = likelihood.get_parameters(likelihood.maximize(rho0))
        bias, stderr = compute_rho_bias(parameters, likelihood.statistics, MAX_UNMERGED_CLASSES)
        if _compute_rejection_rate(bias / stderr, sides) > MAX_REJECTION_RATE:
            values = {"rho": rho0, "shift": bias / stderr}
            return [Diagnostic(f"likelihood.{name}", values, {"method": "exact"})]
    return []


def _compute_rejection_rate(shift: float, alternative: str) -> float:
    """Return the rate at the 5 % level, for a normal statistic with mean `shift`."""
    if alternative == "two-sided":
        z = compute_normal_quantile(0.95)
        return float(ndtr(shift - z) + ndtr(-shift - z))
    return float(
        ndtr((shift if alternative == "greater" else -shift) - compute_normal_quantile(0.9))
    )
