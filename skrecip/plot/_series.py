"""Plots of ρ along an ordered axis: resolutions, windows, networks, lags or thresholds."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
import pandas as pd

from skrecip._inference import Covariance, StudentT, compute_normal_quantile
from skrecip.network import FloatArray
from skrecip.plot._display import (
    BLUE,
    GRAY,
    ORANGE,
    VERMILION,
    Axes,
    ConfidenceDisplay,
    Display,
    EstimatorDisplay,
    add_legend,
    format_label,
    get_fitted_result,
)

# More labels than these would overlap.
MAX_RESOLUTION_TICKS = 10
MAX_NETWORK_TICKS = 14
MAX_THRESHOLD_TICKS = 9
MAX_WINDOW_TICKS = 5

MIN_LABELED_WEIGHT = 0.005  # a smaller one would print as 0%
MAX_MARKERS = 150  # with more windows, only the line is drawn


@dataclass(eq=False)
class LadderDisplay(ConfidenceDisplay):
    """ρ̂ with its robust interval at each resolution of the communities, and their weighted mean.

    Homophily inflates ρ̂, which therefore falls as the communities become finer. Below each interval
    is the allowance for residual homophily at that resolution, and above it is its weight. With
    `still_falling`, the reported value is marked as inflated.

    `from_estimator` takes a :class:`~skrecip.ReciprocityEstimator` or a
    :class:`~skrecip.ReciprocityTest` that was fitted with ``find_communities=True``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrecip.plot import LadderDisplay
    >>> table = pd.DataFrame({"resolution": [0, 0.5, 1, 2], "rho": [3.0, 2.4, 2.0, 2.0]})
    >>> table = table.assign(stderr=0.1, chosen=[False, False, False, True])
    >>> [tick.get_text() for tick in LadderDisplay(table).plot().ax_.get_xticklabels()]
    ['none', '1/2', '1', '2']
    """

    rungs: pd.DataFrame
    confidence_level: float = 0.95
    still_falling: bool = False

    @classmethod
    def _build(cls, estimator: Any, confidence_level: float) -> Self:
        if (table := getattr(estimator, "ladder_", None)) is None:
            raise ValueError(
                "estimator has no attribute 'ladder_'. Fit it with `find_communities=True`."
            )
        return cls(table, confidence_level, estimator.still_falling_)

    def _draw(self, ax: Axes) -> None:
        table = self.rungs
        x, is_chosen = np.arange(len(table)), table["chosen"].to_numpy(bool)
        half_width = compute_normal_quantile(self.confidence_level) * table["stderr"].to_numpy()
        rho = np.where(np.isnan(half_width), np.nan, table["rho"])
        ax.plot(x, rho, color=GRAY, linewidth=0.8, zorder=1)
        colors = np.where(is_chosen, VERMILION, BLUE)
        ax.vlines(x, rho - half_width, rho + half_width, colors=colors, linewidth=1.6)
        ax.plot(x[~is_chosen], rho[~is_chosen], "o", color=BLUE, markersize=5)
        ax.plot(x[is_chosen], rho[is_chosen], "D", color=VERMILION, markersize=6)
        (reported,) = rho[is_chosen]
        if "weight" in table:
            reported = self._draw_weights(ax, rho, half_width)
        if not np.isnan(reported):
            label = f"reported: {reported:.2f}{', likely inflated' * self.still_falling}"
            ax.axhline(reported, color=VERMILION, linewidth=0.8, linestyle="--", label=label)
            add_legend(ax, reverse=True)
        for index in x[np.isnan(rho)]:
            position = {"transform": ax.get_xaxis_transform(), "ha": "center"}
            ax.text(index, 0.5, "no estimate", color=GRAY, style="italic", **position)
        ticks = x[:: -(-len(x) // MAX_RESOLUTION_TICKS)]
        names = [str(Fraction(r)) if r else "none" for r in table["resolution"].iloc[ticks]]
        ax.set_xticks(ticks, names)
        ax.set_xlim(-0.5, len(x) - 0.5)
        ax.set_xlabel("resolution of the communities, from coarse to fine")
        ax.set_ylabel(f"ρ, with its {100 * self.confidence_level:g}% interval")

    def _draw_weights(self, ax: Axes, rho: FloatArray, half_width: FloatArray) -> float:
        """Draw each resolution's allowance and weight, and return the weighted mean of `rho`."""
        weights, allowances = self.rungs[["weight", "closeness_left"]].to_numpy().T
        x, low = np.arange(len(rho)), rho - half_width
        style = {"colors": ORANGE, "linewidth": 1.6, "linestyle": ":"}
        ax.vlines(x, low - allowances, low, label="homophily allowance", **style)
        for index in x[(weights >= MIN_LABELED_WEIGHT) & ~np.isnan(rho)]:
            ax.annotate(
                f"{'weight ' if weights[index] == weights.max() else ''}{weights[index]:.0%}",
                (index, rho[index] + half_width[index]),
                xytext=(0, 3),
                textcoords="offset points",
                ha="center",
                fontsize="small",
            )
        ax.margins(y=0.1)
        return float(np.sum(weights * rho, where=weights > 0))


@dataclass(eq=False)
class MonitorDisplay(EstimatorDisplay):
    """ρ in each window, with the band expected from its baseline, and the alerts.

    Parameters
    ----------
    table : pandas.DataFrame
        The ``results_`` of a :class:`~skrecip.ReciprocityMonitor`.

    Examples
    --------
    >>> from skrecip import ReciprocityMonitor, datasets, plot
    >>> fitted = ReciprocityMonitor(every=1).fit(datasets.make_log(300, random_state=0))
    >>> display = plot.MonitorDisplay.from_estimator(fitted)
    """

    table: pd.DataFrame

    @classmethod
    def _build(cls, estimator: Any) -> Self:
        return cls(get_fitted_result(estimator).to_frame())

    def _draw(self, ax: Axes) -> None:
        table, x = self.table, np.arange(len(self.table))
        is_partial, is_alert = table["status"] == "partial", table["is_alert"]
        is_boundary = table["status"] == "boundary"
        # The limit of a window on the boundary would set the scale; its alert goes at the edge.
        rho = table["rho"].mask(is_boundary)
        steps = np.add.outer(x, [-0.5, 0.5]).ravel()
        band = (table[end].repeat(2) for end in ("low", "high"))
        ax.fill_between(steps, *band, color=BLUE, alpha=0.15, linewidth=0, label="expected")
        marker = "." if len(table) <= MAX_MARKERS else ""
        ax.plot(x, rho.mask(is_partial), color=BLUE, marker=marker, linewidth=1.2, label="ρ")
        if is_partial.any():
            style = {"facecolors": "none", "edgecolors": GRAY, "label": "partial"}
            ax.scatter(x[is_partial], rho[is_partial], s=24, **style)
        if is_alert.any():
            ax.autoscale_view()
            edges = np.where(table["statistic"] > 0, *ax.get_ylim()[::-1])
            heights = np.where(is_boundary, edges, rho)[is_alert]
            ax.scatter(x[is_alert], heights, s=40, c=VERMILION, marker="D", zorder=3, label="alert")
        ticks = np.unique(np.linspace(0, len(table) - 1, MAX_WINDOW_TICKS).round().astype(int))
        ax.set_xticks(ticks, table.index[ticks], fontsize="small")
        ax.set(xlabel="window", ylabel="ρ")
        add_legend(ax, ncols=4)


@dataclass(eq=False)
class SeriesDisplay(Display):
    """The columns rho, low and high of each network in order, and the significant changes."""

    results: pd.DataFrame
    is_significant: list[bool]
    symbol: str = "ρ"  # of the measure in the column rho

    def _get_height(self) -> float:
        return 3.8

    def _draw(self, ax: Axes) -> None:
        table = (
            self.results[["rho", "low", "high"]].astype(float).replace([np.inf, -np.inf], np.nan)
        )
        rho, positions = table["rho"].where(table["low"].notna()), np.arange(len(table))
        ax.vlines(positions, table["low"], table["high"], color=BLUE, linewidth=1.2)
        ax.plot(
            positions,
            rho,
            "o",
            color=BLUE,
            markersize=4.5,
            label=f"{self.symbol}, with its interval",
        )
        for count, end in enumerate(np.flatnonzero(self.is_significant) + 1):
            style = {"color": VERMILION, "linewidth": 2.2, "zorder": 1}
            label = None if count else "significant change"
            ax.plot([end - 1, end], rho.iloc[end - 1 : end + 1], label=label, **style)
        ticks = positions[:: math.ceil(len(table) / MAX_NETWORK_TICKS)]
        labels = [format_label(table.index[tick], 18) for tick in ticks]
        rotation = {"rotation": 35, "ha": "right"} if sum(map(len, labels)) > 40 else {}
        ax.set_xticks(ticks, labels, fontsize="small", **rotation)
        ax.set(ylabel=self.symbol, xlim=(-0.5, len(table) - 0.5))
        add_legend(ax)


@dataclass(eq=False)
class LagsDisplay(Display):
    """ρ within pairs with its interval, by lag. A hollow marker rests on few pairs."""

    by_lag: pd.DataFrame
    confidence_level: float = 0.95

    def _draw(self, ax: Axes) -> None:
        _draw_profile(ax, self.by_lag, self.confidence_level)
        ax.set_xticks(range(len(self.by_lag)), self.by_lag.index)
        ax.set_xlabel("lag, in windows")


@dataclass(eq=False)
class CurveDisplay(Display):
    """ρ with its interval among the arcs of at least each weight.

    The thresholds are evenly spaced, whatever their values. A hollow marker rests on few dyads.

    Parameters
    ----------
    curve : pandas.DataFrame
        From :func:`~skrecip.reciprocity_curve`.
    confidence_level : float, default=0.95
        The level of the intervals.

    Examples
    --------
    >>> from skrecip import datasets, reciprocity_curve
    >>> from skrecip.plot import CurveDisplay
    >>> ratings = datasets.make_weighted(60, kind="ratings", random_state=0)
    >>> CurveDisplay(reciprocity_curve(ratings, [2, 3, 4])).plot().ax_.get_ylabel()
    'ρ, with its 95% interval'
    """

    curve: pd.DataFrame
    confidence_level: float = 0.95

    def _draw(self, ax: Axes) -> None:
        curve, level = self.curve, self.confidence_level
        covariance = Covariance.from_variances(
            "robust", curve["stderr"] ** 2, np.asarray(curve.get("df", np.inf))
        )
        low, high = StudentT().compute_interval(curve["rho"].to_numpy(), covariance, level)
        low = low - np.nan_to_num(curve.get("closeness_left", 0.0))
        high = high + np.nan_to_num(curve.get("hierarchy_allowance", 0.0))
        _draw_profile(ax, curve.assign(low=low, high=high), level)
        ticks = np.arange(len(curve))[:: max(-(-len(curve) // MAX_THRESHOLD_TICKS), 1)]
        names = [
            f"{row.threshold:{',.0f' if abs(row.threshold) >= 1000 else '.4g'}}\n({row.n_arcs:,})"
            for row in curve.iloc[ticks].itertuples()
        ]
        ax.set_xticks(ticks, names, fontsize="small")
        ax.set_xlabel("minimum weight (arcs kept)")


def _draw_profile(ax: Axes, table: pd.DataFrame, confidence_level: float) -> None:
    """Draw the columns rho, low and high from left to right, with the status of a row without."""
    indices, status = np.arange(len(table)), table["status"].to_numpy()
    rho = table["rho"].where(status != "boundary").to_numpy()
    ax.axhline(0, color=GRAY, linewidth=0.8)
    ax.vlines(indices, table["low"], table["high"], color=BLUE, linewidth=1.2)
    ax.plot(indices, rho, "o-", color=BLUE, markersize=5, linewidth=0.6)
    if (is_rough := status == "few dyads").any():
        hollow = {"color": BLUE, "markerfacecolor": "white", "markersize": 5}
        ax.plot(indices[is_rough], rho[is_rough], "o", label="few dyads", **hollow)
        add_legend(ax)
    style = {"rotation": 90, "ha": "center", "va": "center", "color": GRAY, "style": "italic"}
    for index in indices[np.isnan(rho)]:
        ax.text(index, 0.5, status[index], transform=ax.get_xaxis_transform(), **style)
    ax.set(
        ylabel=f"ρ, with its {100 * confidence_level:g}% interval", xlim=(-0.5, len(table) - 0.5)
    )
