"""Results whose stored numbers differ from those that today's rules would derive."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skrecip._inference import (
    ConfidenceInterval,
    EqualityTest,
    HypothesisTest,
    InferenceResult,
)
from skrecip._methods.logs import WithinPairsResult
from skrecip.network import IndexArray
from skrecip.resampling import ExactDistribution


@dataclass(frozen=True, eq=False)
class StoredInference(InferenceResult):
    """A result whose test, test of equality or upper bound does not follow from its estimates."""

    tested: InferenceResult | None = None  # gives the intervals and tests
    equality: EqualityTest | None = None
    is_bound: bool = False  # the estimate is an upper bound, but has no allowance

    @property
    def is_upper_bound(self) -> Any:
        return super().is_upper_bound | self.is_bound

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        return InferenceResult.confidence_interval(self.tested or self, confidence_level)

    def test_hypothesis(
        self, null_value: float = 0.0, alternative: str = "two-sided"
    ) -> HypothesisTest:
        return InferenceResult.test_hypothesis(self.tested or self, null_value, alternative)

    def test_equality(self) -> EqualityTest:
        return self.equality or super().test_equality()


@dataclass(frozen=True, eq=False)
class StoredExactDistribution(ExactDistribution):
    """The exact test whose p-values and interval were not constrained to agree with ρ̂."""

    intervals: dict[float, tuple[float, float]] = field(default_factory=dict)  # by tail probability

    def _compute_tail(self, estimate: float, rho0: float, excesses: IndexArray, side: int) -> float:
        return (1 + int(np.count_nonzero(side * excesses <= 0))) / (1 + self.n_resamples)

    def _clip_end(self, estimate: float, side: int, tail: float) -> float:
        if tail not in self.intervals:
            self.intervals[tail] = -self._search_end(-1, tail), self._search_end(1, tail)
        return side * self.intervals[tail][side > 0]


@dataclass(frozen=True, eq=False)
class StoredWithinPairs(WithinPairsResult):
    """A result whose drift is reported, but is not in its interval."""

    @property
    def has_drift(self) -> bool:
        return bool(self.inference.is_upper_bound[0])
