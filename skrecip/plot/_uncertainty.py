"""The p-value curve, the resampled distributions and the goodness of fit."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skrecip._inference import ConfidenceInterval, InferenceResult
from skrecip.network import FloatArray
from skrecip.plot._display import (
    BLUE,
    GRAY,
    ORANGE,
    VERMILION,
    Axes,
    Display,
    add_legend,
    get_fitted_result,
)

# The 16 triad types, by Davis and Leinhardt's codes.
TRIAD_DESCRIPTIONS = {
    "003": "no tie",
    "012": "a lone one-way tie",
    "102": "a lone mutual pair",
    "021D": "one sends to two",
    "021U": "two send to one",
    "021C": "an open chain",
    "111D": "a tie into a pair",
    "111U": "a tie out of a pair",
    "030T": "a chain with a shortcut",
    "030C": "a one-way circle",
    "201": "two pairs, left open",
    "120D": "one sends to both of a pair",
    "120U": "both of a pair send to one",
    "120C": "a chain closed by a pair",
    "210": "two pairs, closed one way",
    "300": "three mutual pairs",
}

GRID_SIZES = {"wald": 201, "lrt": 41, "exact": 15}  # the slower the test, the fewer null values
MAX_BINS = 40


@dataclass(eq=False)
class PValueDisplay(Display):
    """The p-value over ρ0, with the interval marked.

    Examples
    --------
    >>> from skrecip import ReciprocityTest, datasets
    >>> from skrecip.plot import PValueDisplay
    >>> test = ReciprocityTest().fit(datasets.make_p1(200, rho=2.0, random_state=0))
    >>> PValueDisplay.from_estimator(test).ax_.get_ylabel()
    'p-value'
    """

    grid: FloatArray
    pvalues: FloatArray
    interval: ConfidenceInterval
    confidence_level: float

    @classmethod
    def from_estimator(
        cls,
        test: Any,
        *,
        grid: ArrayLike | None = None,
        confidence_level: float = 0.95,
        ax: Axes = None,
    ) -> PValueDisplay:
        """Draw a fitted test's p-values.

        Parameters
        ----------
        test : ReciprocityTest
            Fitted, with any method.
        grid : array-like of float, optional
            The values of ρ0; by default they span the interval and a little more.
        confidence_level : float, default=0.95
            The level of the interval marked.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        PValueDisplay
        """
        result = get_fitted_result(test).inference
        options = confidence_level, test.rho0, test.alternative, grid
        return build_pvalue_display(result, *options).plot(ax)

    def _draw(self, ax: Axes) -> None:
        ax.plot(self.grid, self.pvalues, color=BLUE, marker="." if len(self.grid) < 30 else None)
        alpha = 1 - self.confidence_level
        ax.axhline(alpha, color=GRAY, linestyle="--", linewidth=1, label=f"p = {alpha:g}")
        _shade_interval(ax, self.interval, self.confidence_level)
        ax.set(xlabel="null value ρ₀", ylabel="p-value", ylim=(0, 1.03))
        add_legend(ax)


@dataclass(eq=False)
class DistributionDisplay(Display):
    """The bootstrap's estimates, or the exact test's draws, beside the observed value.

    Examples
    --------
    >>> from skrecip import bootstrap, datasets
    >>> from skrecip.plot import DistributionDisplay
    >>> A = datasets.make_p1(200, rho=2.0, random_state=0)
    >>> DistributionDisplay.from_bootstrap(bootstrap(A, n_resamples=99)).values.shape
    (99,)
    """

    values: FloatArray
    observed: float
    xlabel: str
    interval: ConfidenceInterval | None = None
    confidence_level: float = 0.95

    @classmethod
    def from_bootstrap(cls, result: Any, *, ax: Axes = None) -> DistributionDisplay:
        """Draw a bootstrap distribution.

        Parameters
        ----------
        result : BootstrapResult
            From :func:`~skrecip.bootstrap`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        DistributionDisplay
        """
        return build_bootstrap_display(result).plot(ax)

    @classmethod
    def from_estimator(cls, test: Any, *, ax: Axes = None) -> DistributionDisplay:
        """Draw an exact test's null distribution.

        Parameters
        ----------
        test : ReciprocityTest
            Fitted, with ``method="exact"``.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        DistributionDisplay
        """
        if not hasattr(test, "null_distribution_"):
            raise ValueError('Only a test fitted with method="exact" has draws to plot.')
        return build_null_display(test.null_distribution_, test.statistic_, test.rho0).plot(ax)

    def _draw(self, ax: Axes) -> None:
        values = self.values[~np.isnan(self.values)]
        bins: int | FloatArray = MAX_BINS
        if values.dtype.kind == "i":  # every bin must span the same number of integers
            width = 1 + int(np.ptp(values)) // MAX_BINS
            bins = np.arange(values.min() - 0.5, values.max() + width, width)
            ax.xaxis.get_major_locator().set_params(integer=True)
        ax.hist(values, bins, color=BLUE, edgecolor=BLUE, linewidth=0.5)
        ax.axvline(self.observed, color=VERMILION, linewidth=2, label="observed")
        if self.interval is not None:
            _shade_interval(ax, self.interval, self.confidence_level)
        ax.set(xlabel=self.xlabel, ylabel="networks")
        add_legend(ax)


@dataclass(eq=False)
class GoodnessOfFitDisplay(Display):
    """How far each triad count, and transitivity, lies from the model's draws.

    Examples
    --------
    >>> from skrecip import datasets, goodness_of_fit
    >>> from skrecip.plot import GoodnessOfFitDisplay
    >>> result = goodness_of_fit(datasets.make_p1(100, rho=2.0, random_state=0))
    >>> len(GoodnessOfFitDisplay.from_result(result).ax_.get_yticks())
    17
    """

    table: pd.DataFrame

    @classmethod
    def from_result(cls, result: Any, *, ax: Axes = None) -> Self:
        """Draw a goodness-of-fit result.

        Parameters
        ----------
        result : GoodnessOfFit
            From :func:`~skrecip.goodness_of_fit`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        GoodnessOfFitDisplay
        """
        return cls(result.table).plot(ax)

    def _get_height(self) -> float:
        return 1.1 + 0.21 * len(self.table)

    def _draw(self, ax: Axes) -> None:
        z, rows = self.table["z"].to_numpy(), np.arange(len(self.table))
        is_large = np.abs(z) > 2
        ax.axvspan(-2, 2, color=GRAY, alpha=0.2, linewidth=0, label="within 2 standard deviations")
        ax.hlines(rows, 0, z, color=GRAY, linewidth=0.8)
        ax.plot(z[~is_large], rows[~is_large], "o", color=BLUE, markersize=5)
        ax.plot(z[is_large], rows[is_large], "D", color=VERMILION, markersize=5)
        limit = 1.1 * max(3.0, float(np.abs(z).max()))
        names = [
            f"{TRIAD_DESCRIPTIONS[k]} ({k})" if k in TRIAD_DESCRIPTIONS else k
            for k in self.table.index
        ]
        ax.set_yticks(rows, names, fontsize="small")
        ax.set(
            xlabel="observed minus expected, in standard deviations",
            xlim=(-limit, limit),
            ylim=(len(rows) - 0.3, -0.7),
        )
        add_legend(ax)


def build_pvalue_display(
    result: InferenceResult,
    confidence_level: float,
    null_value: float,
    alternative: str,
    grid: ArrayLike | None = None,
) -> PValueDisplay:
    """Return the undrawn p-value curve of a result with one row."""
    interval = result.confidence_interval(confidence_level).get_scalars()
    if math.isnan(interval.low):
        raise ValueError('On the boundary this test has no p-value to plot. Use `method="exact"`.')
    if grid is None:
        ends = [end for end in interval if math.isfinite(end)] or [null_value]
        margin = 0.35 * (ends[-1] - ends[0]) or 2.0
        grid = np.linspace(
            ends[0] - margin, ends[-1] + margin, GRID_SIZES[result.distribution.name]
        )
    values = np.sort(np.asarray(grid, np.float64).ravel())
    if not np.isfinite(values).all():
        raise ValueError(f"grid must hold finite values of rho0; got {grid!r}.")
    pvalues = [result.test_hypothesis(value, alternative).pvalue[0] for value in values.tolist()]
    return PValueDisplay(values, np.array(pvalues), interval, confidence_level)


def build_bootstrap_display(result: Any) -> DistributionDisplay:
    """Return the undrawn histogram of a bootstrap."""
    note = f" ({result.n_boundary:,} on the boundary)" if result.n_boundary else ""
    return DistributionDisplay(
        result.bootstrap_distribution,
        result.rho,
        f"resampled estimate of ρ{note}",
        result.confidence_interval,
        result.confidence_level,
    )


def build_null_display(draws: FloatArray, observed: float, rho0: float) -> DistributionDisplay:
    """Return the undrawn histogram of an exact test's draws."""
    return DistributionDisplay(draws, observed, f"mutual dyads, given all degrees and ρ = {rho0:g}")


def _shade_interval(ax: Axes, interval: ConfidenceInterval, confidence_level: float) -> None:
    """Shade an interval; an infinite end extends to the edge of the axes."""
    if math.isnan(interval.low):
        return
    left, right = ax.get_xlim()
    low, high = np.nan_to_num(interval, neginf=left, posinf=right)
    label = f"{100 * confidence_level:g}% interval"
    ax.axvspan(low, high, color=ORANGE, alpha=0.25, linewidth=0, zorder=0, label=label)
    ax.set_xlim(min(left, low), max(right, high))
