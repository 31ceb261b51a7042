"""The one result type. Attributes, text, JSON, CSV, plots and the report all read it."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
lazy from scipy import optimize

from skrecip._inference._covariance import Covariance
from skrecip._inference._diagnostics import Diagnostic, Status
from skrecip._inference._distributions import (
    ALTERNATIVES,
    ConfidenceInterval,
    EqualityTest,
    HypothesisTest,
    ReferenceDistribution,
    StudentT,
    run_equality_test,
)
from skrecip._inference._ratio import RatioEstimate
from skrecip._runtime import check_choice, check_probability
from skrecip.network import FloatArray, Groups, IndexArray

MAX_POINT_ALLOWANCE = 1.0  # if the two allowances add up to more, the answer is a range
NOISE_STDERRS = 2.0  # within this many standard errors, the cause of a bias is treated as 0
# From the best to the worst. A contrast has the worst status of its estimates.
STATUS_ORDER = ("ok", "few dyads", "boundary", "no information", "too small")


@dataclass(frozen=True, eq=False)
class ResolutionPath:
    """The outcome of a community search: ρ̂ at each resolution, their blend and its allowances."""

    table: pd.DataFrame  # an estimator's `ladder_`; resolution 0 adjusts for no community
    estimate: RatioEstimate  # the blend; or the estimate at resolution 0, if nothing was found
    found: bool  # whether anything beyond the known groups is adjusted for
    has_two_sides: bool  # whether a near-bipartition is
    resolution: float  # the one with the largest weight
    repeat_count: int
    seed: int
    homophily_allowance: float  # how far residual homophily could have raised ρ̂
    hierarchy_allowance: float  # how far a hierarchy could have lowered it
    partner_ratio: float = math.nan  # shared partners of tied pairs, over those of swapped pairs
    labels: IndexArray | None = None  # one clustering of all ties, for plots only
    diagnostics: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True, eq=False)
class AdjustmentInfo:
    """Known `groups`, the search for `communities` beyond them, and the number of shards."""

    groups: Groups | None = None
    communities: ResolutionPath | None = None  # None if they were not sought
    n_shards: int | None = None

    @property
    def has_communities(self) -> bool:
        """Whether communities were found and are adjusted for."""
        return self.communities is not None and self.communities.found

    @property
    def net_of(self) -> list[str]:
        """The JSON's `net_of`: "groups", "communities", both or neither."""
        return ["groups"] * (self.groups is not None) + ["communities"] * self.has_communities

    @property
    def allowances(self) -> tuple[float, float]:
        """The homophily and hierarchy allowances; NaN if communities were not sought."""
        if self.communities is None:
            return math.nan, math.nan
        return self.communities.homophily_allowance, self.communities.hierarchy_allowance


def select_fullest(infos: Iterable[AdjustmentInfo]) -> AdjustmentInfo:
    """Return the first adjustment with the most causes; it labels rows that each have their own."""
    return max(infos, key=lambda info: len(info.net_of))


def remove_noise(estimate: FloatArray | float, stderr: FloatArray | float) -> FloatArray:
    """Return the magnitude of an estimate beyond its noise, from which an allowance is made."""
    return np.asarray(np.sqrt(np.maximum(estimate**2 - (NOISE_STDERRS * stderr) ** 2, 0)))


class BiasAllowances(NamedTuple):
    """How far each interval extends for a bias of unknown size; NaN where that was not measured.

    `biases` has two rows, the largest signed bias from homophily and from a hierarchy. They are
    linear in the estimates, so they give a contrast its allowances, and equal biases cancel.
    """

    lower: FloatArray
    upper: FloatArray
    biases: FloatArray

    @classmethod
    def from_sizes(cls, homophily: ArrayLike, hierarchy: ArrayLike, row_count: int) -> Self:
        """Build it for estimates of ρ, which homophily raises and a hierarchy lowers."""
        lower, upper = np.full(row_count, homophily, float), np.full(row_count, hierarchy, float)
        return cls(lower, upper, np.stack([lower, -upper]))

    @classmethod
    def from_adjustments(cls, infos: Sequence[AdjustmentInfo]) -> Self:
        """Build it for estimates of ρ that each have their own adjustment."""
        homophily, hierarchy = np.transpose([info.allowances for info in infos])
        return cls.from_sizes(homophily, hierarchy, len(infos))

    @classmethod
    def from_biases(cls, biases: FloatArray) -> Self:
        """Build it for contrasts or slopes, whose two biases may have either sign."""
        known = np.nan_to_num(biases)
        lower, upper = np.maximum(known, 0).sum(axis=0), np.maximum(-known, 0).sum(axis=0)
        is_unmeasured = np.isnan(biases).all(axis=0)
        lower[is_unmeasured] = upper[is_unmeasured] = np.nan
        return cls(lower, upper, biases)


@dataclass(frozen=True, eq=False)
class InferenceResult:
    """Estimates with all that their tests and intervals need.

    It has one row, or one per group, term, window, lag or threshold. Its methods return arrays with
    an entry per row; `get_row` gives one row as floats.
    """

    names: pd.Index
    estimates: FloatArray
    covariance: Covariance
    allowances: BiasAllowances
    statuses: tuple[Status, ...]
    adjustment: AdjustmentInfo = field(default_factory=AdjustmentInfo)
    diagnostics: tuple[Diagnostic, ...] = ()
    distribution: ReferenceDistribution = field(default_factory=StudentT)

    @classmethod
    def build(
        cls,
        names: Iterable[Hashable],
        estimates: ArrayLike,
        covariance: Covariance,
        statuses: Iterable[Status],
        adjustment: AdjustmentInfo | None = None,
        diagnostics: Iterable[Diagnostic] = (),
    ) -> Self:
        """Build a Wald result in which every row has the adjustment's allowances."""
        estimates = np.atleast_1d(np.asarray(estimates, np.float64))
        adjustment = adjustment or AdjustmentInfo()
        allowances = BiasAllowances.from_sizes(*adjustment.allowances, len(estimates))
        index = names if isinstance(names, pd.Index) else pd.Index(list(names), dtype=object)
        return cls(
            index,
            estimates,
            covariance,
            allowances,
            tuple(statuses),
            adjustment,
            tuple(diagnostics),
        )

    @classmethod
    def from_ratio(
        cls,
        estimate: RatioEstimate,
        variance_method: str | None,
        adjustment: AdjustmentInfo | None = None,
        diagnostics: Iterable[Diagnostic] = (),
    ) -> Self:
        """Build the result of a single cycle-count estimate."""
        return cls.from_ratios(["rho"], [estimate], variance_method, adjustment, diagnostics)

    @classmethod
    def from_ratios(
        cls,
        names: Iterable[Hashable],
        estimates: Sequence[RatioEstimate],
        variance_method: str | None,
        adjustment: AdjustmentInfo | None = None,
        diagnostics: Iterable[Diagnostic] = (),
    ) -> Self:
        """Build the result of cycle-count estimates whose rows are not contrasted."""
        covariance = Covariance.from_variances(
            variance_method,
            [estimate.get_variance(variance_method) for estimate in estimates],
            [estimate.get_degrees_of_freedom(variance_method) for estimate in estimates],
        )
        rho, statuses = [x.rho for x in estimates], [x.status for x in estimates]
        return cls.build(names, rho, covariance, statuses, adjustment, diagnostics)

    @property
    def variances(self) -> FloatArray:
        """The variance of each estimate; NaN if it has none."""
        return self.covariance.variances

    @property
    def stderrs(self) -> FloatArray:
        """The standard error of each estimate."""
        return np.sqrt(self.variances)

    @property
    def is_range(self) -> Any:
        """A mask of the rows whose allowances are so large that only the interval is an answer."""
        return sum(self._get_allowances()) > MAX_POINT_ALLOWANCE

    @property
    def is_upper_bound(self) -> Any:
        """A mask of the rows that are a range through homophily alone."""
        return self.is_range & (self._get_allowances()[1] == 0)

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """Return the null values that the two-sided test does not reject."""
        check_probability("confidence_level", confidence_level)
        low, high = self.distribution.compute_interval(
            self.estimates, self.covariance, confidence_level
        )
        lower, upper = self._get_allowances()
        return ConfidenceInterval(low - lower, high + upper)

    def test_hypothesis(
        self, null_value: float = 0.0, alternative: str = "two-sided"
    ) -> HypothesisTest:
        """Test each row, at the bias within its allowances that suits the null value best."""
        check_choice("alternative", alternative, ALTERNATIVES)
        lower, upper = self._get_allowances()

        def test_at(null_values: FloatArray, side: str) -> HypothesisTest:
            return self.distribution.test_hypothesis(
                self.estimates, self.covariance, null_values, side
            )

        # If ρ is the null value, the estimator's own target lies between these two.
        highest, lowest = null_value + lower, null_value - upper
        if alternative != "two-sided" or not (lower.any() or upper.any()):
            return test_at(highest if alternative == "greater" else lowest, alternative)
        greater, less = test_at(highest, "greater"), test_at(lowest, "less")
        pvalues = np.minimum(2 * np.minimum(greater.pvalue, less.pvalue), 1)
        statistics = np.where(greater.pvalue <= less.pvalue, greater.statistic, less.statistic)
        if isinstance(self.distribution, StudentT):
            statistics[pvalues == 1] = 0
        return HypothesisTest(statistics, pvalues)

    def compute_contrast(self, matrix: Any, names: pd.Index | None = None) -> Self:
        """Return the linear combinations ``matrix @ estimates`` as a Wald result.

        A contrast is NaN if one of its estimates is a limit, as on the boundary.
        """
        matrix = sparse.csr_array(matrix, dtype=np.float64)
        ranks = np.array([STATUS_ORDER.index(status) for status in self.statuses])
        worst = np.zeros(matrix.shape[0], int)
        entries = matrix.tocoo()
        np.maximum.at(worst, entries.row, ranks[entries.col])
        is_estimable = worst < STATUS_ORDER.index("boundary")
        return type(self)(
            pd.RangeIndex(len(worst)) if names is None else names,
            np.where(is_estimable, matrix @ self.estimates, np.nan),
            self.covariance.apply_contrast(matrix),
            BiasAllowances.from_biases((matrix @ self.allowances.biases.T).T),
            tuple(STATUS_ORDER[rank] for rank in worst),
            self.adjustment,
        )

    def test_equality(self) -> EqualityTest:
        """Test that all rows have one value, at the size of each bias that suits it best."""
        biases = np.nan_to_num(self.allowances.biases)
        biases = biases[np.ptp(biases, axis=1) > 0]

        def test_at(shares: FloatArray) -> EqualityTest:
            return run_equality_test(self.estimates - shares @ biases, self.covariance)

        unbiased = test_at(np.zeros(len(biases)))
        if not len(biases) or np.isnan(unbiased.statistic):
            return unbiased
        bounds = [(0, 1)] * len(biases)  # the statistic is close to a convex quadratic in these
        best = optimize.minimize(
            lambda shares: test_at(shares).statistic, np.mean(bounds, axis=1), bounds=bounds
        )
        return min(unbiased, test_at(best.x))

    def select_row(self, index: int) -> Self:
        """Return one row as a result of its own."""
        covariance = self.covariance
        return replace(
            self,
            names=self.names[index : index + 1],
            estimates=self.estimates[index : index + 1],
            covariance=Covariance.from_variances(
                covariance.method, covariance.variances[index], covariance.degrees_of_freedom[index]
            ),
            allowances=BiasAllowances(*(x[..., index : index + 1] for x in self.allowances)),
            statuses=self.statuses[index : index + 1],
        )

    def get_row(
        self,
        confidence_level: float = 0.95,
        null_value: float = 0.0,
        alternative: str = "two-sided",
    ) -> dict[str, Any]:
        """Return the first row of `to_frame` as Python scalars."""
        columns = self._build_columns(confidence_level, null_value, alternative)
        return {name: np.asarray(column)[0].item() for name, column in columns.items()}

    def to_frame(
        self,
        confidence_level: float = 0.95,
        null_value: float = 0.0,
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Return estimate, stderr, low, high, statistic, pvalue and status for each row."""
        columns = self._build_columns(confidence_level, null_value, alternative)
        return pd.DataFrame(columns, self.names)

    def _build_columns(
        self, confidence_level: float, null_value: float, alternative: str
    ) -> dict[str, Any]:
        return {
            "estimate": self.estimates,
            "stderr": self.stderrs,
            **self.confidence_interval(confidence_level)._asdict(),
            **self.test_hypothesis(null_value, alternative)._asdict(),
            "status": list(self.statuses),
        }

    def _get_allowances(self) -> tuple[FloatArray, FloatArray]:
        """Return the lower and upper allowances, with 0 where they were not measured."""
        return np.fmax(self.allowances.lower, 0), np.fmax(self.allowances.upper, 0)
