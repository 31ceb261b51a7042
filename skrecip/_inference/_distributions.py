"""Reference distributions, which turn estimates into tests and intervals; and the joint test."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from scipy import sparse
lazy from scipy import special

from skrecip._inference._covariance import RELATIVE_TOLERANCE, Covariance
from skrecip._runtime import check_probability, reduce_object
from skrecip.network import FloatArray, IndexArray

ALTERNATIVES = ("two-sided", "less", "greater")

MAX_JOINT_ESTIMATES = 500  # more are tested as independent, which takes linear time
MAX_NORMAL_DF = 1e12  # beyond this, a t statistic is its own normal score


class ConfidenceInterval(NamedTuple):
    """The two ends of an interval: floats for one estimate, arrays for several."""

    low: Any
    high: Any

    def get_scalars(self) -> ConfidenceInterval:
        """Return the first row's interval, as floats."""
        return ConfidenceInterval(float(self.low[0]), float(self.high[0]))

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_object(self, *self)


class HypothesisTest(NamedTuple):
    """A test's statistic and p-value: floats for one estimate, arrays for several."""

    statistic: Any
    pvalue: Any


class ReferenceDistribution(Protocol):
    """A test of any null value, and the interval that inverts it. Both return an array per field.

    `InferenceResult` adds the bias allowances, so a distribution knows nothing of them.
    """

    name: ClassVar[str]  # the `method` of the JSON

    def test_hypothesis(
        self,
        estimates: FloatArray,
        covariance: Covariance,
        null_values: FloatArray,
        alternative: str,
    ) -> HypothesisTest:
        """Test each estimate against its null value."""

    def compute_interval(
        self, estimates: FloatArray, covariance: Covariance, confidence_level: float
    ) -> ConfidenceInterval:
        """Return the null values that the two-sided test does not reject."""


@dataclass(frozen=True)
class StudentT:
    """The Wald test. With infinite degrees of freedom it is the normal one."""

    name: ClassVar[str] = "wald"

    def test_hypothesis(
        self,
        estimates: FloatArray,
        covariance: Covariance,
        null_values: FloatArray,
        alternative: str,
    ) -> HypothesisTest:
        """Test each estimate against its null value."""
        differences, stderrs = estimates - null_values, np.sqrt(covariance.variances)
        with np.errstate(divide="ignore", invalid="ignore"):
            # The difference between two equal networks is 0 with a variance of 0.
            statistics = np.where((differences == 0) & (stderrs == 0), 0.0, differences / stderrs)
        tails = {"two-sided": -np.abs(statistics), "greater": -statistics, "less": statistics}
        pvalues = special.stdtr(covariance.degrees_of_freedom, tails[alternative])
        return HypothesisTest(statistics, pvalues * (2 if alternative == "two-sided" else 1))

    def compute_interval(
        self, estimates: FloatArray, covariance: Covariance, confidence_level: float
    ) -> ConfidenceInterval:
        """Return the estimates ± the t quantile times their standard errors."""
        quantiles = -special.stdtrit(covariance.degrees_of_freedom, (1 - confidence_level) / 2)
        half_widths = quantiles * np.sqrt(covariance.variances)
        return ConfidenceInterval(estimates - half_widths, estimates + half_widths)


def compute_normal_pvalue(statistic: float, alternative: str) -> float:
    """Return the p-value of a standard normal statistic, accurate far into the tail."""
    if alternative == "two-sided":
        return math.erfc(abs(statistic) / math.sqrt(2))
    return math.erfc((statistic if alternative == "greater" else -statistic) / math.sqrt(2)) / 2


def compute_normal_quantile(confidence_level: float) -> float:
    """Return the z of a two-sided interval."""
    check_probability("confidence_level", confidence_level)
    return -NormalDist().inv_cdf((1 - confidence_level) / 2)


def apply_holm_correction(pvalues: FloatArray) -> FloatArray:
    """Return Holm's corrected p-values. A NaN does not count as a test, and stays NaN."""
    test_count, corrected = np.count_nonzero(~np.isnan(pvalues)), pvalues.copy()
    order = np.argsort(pvalues, kind="stable")[:test_count]
    corrected[order] = np.maximum.accumulate(pvalues[order] * np.arange(test_count, 0, -1))
    return np.minimum(corrected, 1)


class EqualityTest(NamedTuple):
    """The χ² statistic and its p-value; NaN unless two estimates have a variance."""

    statistic: float = math.nan
    pvalue: float = math.nan


def make_difference_matrix(
    minuends: IndexArray, subtrahends: IndexArray, estimate_count: int
) -> sparse.csr_array:
    """Return the contrasts ``estimates[minuends] - estimates[subtrahends]``."""
    row_count = len(minuends)
    indices = np.column_stack([minuends, subtrahends]).ravel()
    entries = np.tile([1.0, -1.0], row_count), indices, 2 * np.arange(row_count + 1)
    return sparse.csr_array(entries, (row_count, estimate_count))


def run_equality_test(estimates: FloatArray, covariance: Covariance) -> EqualityTest:
    """Test that all the estimates that have a variance have one value.

    Each is contrasted with the most precise one. Those differences are decorrelated, and each
    becomes a normal score by its own t distribution; the squared scores add up to a χ². So one
    small group, with its few degrees of freedom, does not reduce the power for all. Without a
    jackknife, and for independent estimates, the statistic equals Cochran's Q.
    """
    variances = covariance.variances
    order = np.argsort(variances, kind="stable")[: np.count_nonzero(~np.isnan(variances))]
    if len(order) < 2:
        return EqualityTest()
    if len(order) > MAX_JOINT_ESTIMATES:
        mean = np.average(estimates[order], weights=1 / variances[order])
        statistics = (estimates[order] - mean) / np.sqrt(variances[order])
        df, rank = covariance.degrees_of_freedom[order], len(order) - 1
    else:
        matrix = make_difference_matrix(order[1:], order[:1].repeat(len(order) - 1), len(estimates))
        contrasts = covariance.apply_contrast(matrix)
        statistics, kept = _decorrelate(matrix @ estimates, contrasts.compute_dense_matrix())
        df, rank = contrasts.degrees_of_freedom[kept], len(kept)
    if not rank:
        return EqualityTest(0.0, 1.0)
    tails = np.maximum(special.stdtr(df, -np.abs(statistics)), np.finfo(float).tiny)
    statistic = float(np.sum(np.where(df > MAX_NORMAL_DF, statistics, special.ndtri(tails)) ** 2))
    return EqualityTest(statistic, float(special.chdtrc(rank, statistic)))


def _decorrelate(values: FloatArray, covariance: FloatArray) -> tuple[FloatArray, IndexArray]:
    """Return each value's standardized residual on the earlier ones, and which values have one."""
    values, residual, kept = values.copy(), covariance.copy(), []
    for k in range(len(values)):
        if residual[k, k] > 1e3 * RELATIVE_TOLERANCE * covariance[k, k]:
            slopes = residual[k + 1 :, k] / residual[k, k]
            values[k + 1 :] -= slopes * values[k]
            residual[k + 1 :, k + 1 :] -= np.outer(slopes, residual[k, k + 1 :])
            kept.append(k)
    return values[kept] / np.sqrt(residual.diagonal()[kept]), np.array(kept, int)
