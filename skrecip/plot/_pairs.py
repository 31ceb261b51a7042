"""Descriptive plots of pairs: their weights' residuals, and the delays until a tie is returned."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skrecip._runtime import format_count, format_decimal
from skrecip.network import FloatArray
from skrecip.plot._display import (
    BLUE,
    GRAY,
    VERMILION,
    Axes,
    Display,
    EstimatorDisplay,
    add_legend,
    get_fitted_result,
)
lazy from skrecip._methods.weights import WeightsResult

MAX_POINTS = 3_000  # pairs; more points hide each other, so a grid is shaded instead
GRID_SIZE = 80  # cells along each axis
SHOWN_SHARE = 0.999  # of the pairs, so that a few outliers do not set the axes
DAY = 86_400
DELAY_TICKS = {1e-3: "1 ms", 1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min", 3_600: "1 h"}
DELAY_TICKS |= {6 * 3_600: "6 h", DAY: "1 d", 7 * DAY: "7 d", 30 * DAY: "30 d"}
DELAY_TICKS |= {365.25 * DAY: "1 year", 3_652.5 * DAY: "10 years"}


@dataclass(eq=False)
class ResidualsDisplay(EstimatorDisplay):
    """The residual of i → j against that of j → i, adjusted for the node effects.

    Each pair is drawn in both orders, so the plot is symmetric, and the line has slope r. Of
    more than 3,000 pairs, the number in each cell of a grid is shaded.

    `from_estimator` takes a :class:`~skrecip.WeightedReciprocity`.

    Examples
    --------
    >>> from skrecip import WeightedReciprocity, datasets
    >>> from skrecip.plot import ResidualsDisplay
    >>> fitted = WeightedReciprocity().fit(datasets.make_weighted(30, random_state=0))
    >>> ResidualsDisplay.from_estimator(fitted).ax_.get_xlabel()
    'residual log weight of i → j'
    """

    residuals: FloatArray
    correlation: float
    measured: str = "weight"

    @classmethod
    def _build(cls, estimator: Any) -> Self:
        result = get_fitted_result(estimator)
        if not isinstance(result, WeightsResult):
            raise ValueError(f"estimator must be a fitted WeightedReciprocity; got {estimator!r}.")
        if not len(result.residuals):
            raise ValueError(f"There are no residuals to draw: status_ is {result.status!r}.")
        correlation = float(result.inference.estimates[0])
        return cls(result.residuals, correlation, result.response)

    def _get_height(self) -> float:
        return 4.4

    def _draw(self, ax: Axes) -> None:
        sizes = np.maximum(*np.abs(self.residuals.T))
        if len(sizes) <= MAX_POINTS:
            limit = 1.05 * sizes.max()
            points = self.residuals.ravel(), self.residuals[:, ::-1].ravel()
            size = np.clip(4_000 / len(sizes), 4, 20)
            ax.scatter(*points, s=size, color=BLUE, alpha=0.45, linewidths=0, rasterized=True)
        else:
            limit = min(1.25 * np.quantile(sizes, SHOWN_SHARE), 1.01 * sizes.max())
            self._shade_grid(ax, self.residuals[sizes < limit], limit)
        title = f"slope r = {format_decimal(self.correlation)}"
        if n_outside := int(np.count_nonzero(sizes >= limit)):
            title += f"; {format_count(n_outside, 'pair')} outside"
        limits = np.array([-limit, limit])
        ax.plot(limits, self.correlation * limits, color=VERMILION, linewidth=1.4, label=title)
        for line in (ax.axhline, ax.axvline):
            line(0, color=GRAY, linewidth=0.6)
        ax.set(
            xlabel=f"residual {self.measured} of i → j",
            ylabel=f"residual {self.measured} of j → i",
            xlim=limits,
            ylim=limits,
            aspect="equal",
        )
        add_legend(ax)

    def _shade_grid(self, ax: Axes, inside: FloatArray, limit: float) -> None:
        cells = ((inside / limit + 1) * (GRID_SIZE / 2)).astype(np.int32).clip(0, GRID_SIZE - 1)
        indices = cells[:, 0] * GRID_SIZE + cells[:, 1]
        counts = np.bincount(indices, minlength=GRID_SIZE**2).reshape(GRID_SIZE, GRID_SIZE)
        image = ax.imshow(
            np.ma.masked_equal(counts + counts.T, 0),
            origin="lower",
            extent=(-limit, limit, -limit, limit),
            cmap="viridis_r",
            norm="log",
            interpolation="nearest",
        )
        ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label="arcs in a cell")


@dataclass(eq=False)
class ReturnsDisplay(Display):
    """The share of first arcs that had been returned, over a logarithmic axis of delays.

    That axis has no 0, so arcs that were returned at once raise the start of the curve.
    """

    curve: pd.DataFrame
    is_in_seconds: bool
    median_delay: float
    median_label: str
    confidence_level: float

    def _draw(self, ax: Axes) -> None:
        curve = self.curve
        positive = curve["delay"][curve["delay"] > 0].tolist() or [1]
        left, right = positive[0] / 2, positive[-1] * 1.5
        delays = [left, *np.maximum(curve["delay"], left), right]
        share, low, high = (
            100 * np.array([0, *curve[name], *(curve[name].tolist()[-1:] or [0])])
            for name in ("returned", "low", "high")
        )
        band = f"{100 * self.confidence_level:g}% interval"
        ax.fill_between(delays, low, high, step="post", color=BLUE, alpha=0.2, lw=0, label=band)
        ax.step(delays, share, where="post", color=BLUE, linewidth=1.4)
        if self.median_delay > 0:
            title = f"half of the returns: {self.median_label}"
            ax.axvline(self.median_delay, color=VERMILION, linewidth=1, linestyle="--", label=title)
        ax.set(
            xscale="log",
            xlim=(left, right),
            ylim=(0, None),
            xlabel="delay since the pair's first tie",
            ylabel="per cent returned",
        )
        ticks = {delay: name for delay, name in DELAY_TICKS.items() if left <= delay <= right}
        if self.is_in_seconds and len(ticks) > 1:
            ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
            ax.minorticks_off()
        else:
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter("{x:g}" if right < 10 * left else "")
            ax.set_xlabel(ax.get_xlabel() + (", in seconds" if self.is_in_seconds else ""))
        add_legend(ax)
