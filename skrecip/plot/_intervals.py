"""Plots with a horizontal interval for each group, term, arm or estimand."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skrecip._inference import ConfidenceInterval, InferenceResult
from skrecip.plot._display import (
    BLUE,
    GRAY,
    ORANGE,
    VERMILION,
    Axes,
    ConfidenceDisplay,
    Display,
    add_legend,
    format_label,
    get_fitted_result,
)
lazy from skrecip._methods.regression import tabulate_coefficients

MAX_GROUPS = 60
ROW_INCHES = 0.21


def _draw_intervals(ax: Axes, table: pd.DataFrame, colors: list[str]) -> None:
    """Draw the columns estimate, low and high of each row, from the top down."""
    rows, has_interval = np.arange(len(table)), table["low"].notna()
    ax.hlines(rows, table["low"], table["high"], colors=colors, linewidth=1.6)
    ax.scatter(table["estimate"].where(has_interval), rows, c=colors, s=28, zorder=3)
    for row in rows[~has_interval]:
        transform = ax.get_yaxis_transform()
        ax.text(0.01, row, "no estimate", transform=transform, va="center", color=GRAY)
    ax.set_yticks(rows, [format_label(name, 34) for name in table.index])
    ax.set_ylim(len(rows) - 0.4, -0.6)


@dataclass(eq=False)
class IntervalsDisplay(Display):
    """A point and a bar for each row of `table`, which has the columns estimate, low and high."""

    table: pd.DataFrame
    axis_label: str
    highlighted_row: int | None = None

    def _get_height(self) -> float:
        return 1.0 + 0.32 * len(self.table)

    def _draw(self, ax: Axes) -> None:
        is_plain = [self.highlighted_row not in (None, row) for row in range(len(self.table))]
        _draw_intervals(ax, self.table, [GRAY if plain else BLUE for plain in is_plain])
        ax.set_xlabel(self.axis_label)


@dataclass(eq=False)
class GroupsDisplay(Display):
    """A forest plot: each group's ρ with its interval, and the pooled estimate.

    A gray row rests on few dyads, and a bar marks a shrunk estimate. Of more than 60 groups, those
    with the most arcs are drawn.

    Examples
    --------
    >>> from skrecip import GroupedReciprocity, datasets
    >>> from skrecip.plot import GroupsDisplay
    >>> weeks = {f"week {k}": datasets.make_p1(200, rho=2.0, random_state=k) for k in (1, 2)}
    >>> ax = GroupsDisplay.from_estimator(GroupedReciprocity().fit(weeks)).ax_
    >>> [text.get_text() for text in ax.get_yticklabels()]
    ['week 1', 'week 2', 'pooled']
    """

    results: pd.DataFrame
    pooled: float
    interval: ConfidenceInterval

    @classmethod
    def from_estimator(cls, grouped: Any, *, ax: Axes = None) -> Self:
        """Draw the groups of a fitted estimator.

        Parameters
        ----------
        grouped : GroupedReciprocity
            Fitted.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        GroupsDisplay
        """
        result = get_fitted_result(grouped)
        return cls(*_get_groups_data(result, result.confidence_level)).plot(ax)

    def _get_height(self) -> float:
        return 1.5 + ROW_INCHES * min(len(self.results), MAX_GROUPS)

    def _draw(self, ax: Axes) -> None:
        largest = np.argsort(-self.results["n_arcs"].to_numpy(), kind="stable")[:MAX_GROUPS]
        rows = self.results.iloc[np.sort(largest)].rename(columns={"rho": "estimate"})
        colors = [BLUE if status == "ok" else GRAY for status in rows["status"]]
        if (rows["status"] == "few dyads").any():
            ax.plot([], [], "o", color=GRAY, label="few dyads: the interval is rough")
        if "shrunk" in rows:
            style = {"color": VERMILION, "markeredgewidth": 2, "label": "shrunk"}
            ax.plot(rows["shrunk"], range(len(rows)), "|", **style)
        if not math.isnan(self.interval.low):
            ax.axvspan(*self.interval, color=ORANGE, alpha=0.25, linewidth=0, zorder=0)
            pooled = {"estimate": self.pooled, **self.interval._asdict()}
            rows, colors = pd.concat([rows, pd.DataFrame(pooled, ["pooled"])]), [*colors, VERMILION]
        _draw_intervals(ax, rows, colors)
        omitted_count = len(self.results) - len(largest)
        ax.set_xlabel(
            f"ρ ({omitted_count:,} smaller groups are not drawn)" if omitted_count else "ρ"
        )
        if ax.get_legend_handles_labels()[0]:
            add_legend(ax)


def build_groups_display(result: Any, confidence_level: float) -> GroupsDisplay:
    """Return the display of a pooling result, not yet drawn."""
    return GroupsDisplay(*_get_groups_data(result, confidence_level))


def _get_groups_data(result: Any, level: float) -> tuple[pd.DataFrame, float, ConfidenceInterval]:
    row = result.pooled.get_row(level) if result.pooled else {}
    pooled, low, high = (row.get(key, math.nan) for key in ("estimate", "low", "high"))
    return result.to_frame(level), pooled, ConfidenceInterval(low, high)


@dataclass(eq=False)
class CoefficientsDisplay(ConfidenceDisplay):
    """Each term's coefficient with its interval, beside the line of no effect.

    `from_estimator` takes a :class:`~skrecip.ReciprocityRegression` or a :class:`~skrecip.P1Model`.

    Examples
    --------
    >>> from skrecip import ReciprocityRegression, as_network, datasets
    >>> from skrecip.plot import CoefficientsDisplay
    >>> network = as_network(datasets.make_p1(200, rho=2.0, mean_degree=20, random_state=0))
    >>> network.node_attributes["team"] = ["red", "blue"] * 100
    >>> regression = ReciprocityRegression().fit(network, vary_with="same(team)")
    >>> CoefficientsDisplay.from_estimator(regression).results.index.tolist()
    ['intercept', 'same(team)']
    """

    results: pd.DataFrame
    confidence_level: float = 0.95

    @classmethod
    def _build(cls, estimator: Any, confidence_level: float) -> Self:
        if "coef" not in getattr(estimator, "results_", ()):
            raise ValueError(
                f"estimator must be a fitted ReciprocityRegression or P1Model; got {estimator!r}."
            )
        results = tabulate_coefficients(get_fitted_result(estimator).inference, confidence_level)
        return cls(results, confidence_level)

    def _get_height(self) -> float:
        return 1.0 + 0.34 * len(self.results)

    def _draw(self, ax: Axes) -> None:
        ax.axvline(0, color=GRAY, linewidth=0.8)
        table = self.results.rename(columns={"coef": "estimate"})
        _draw_intervals(ax, table, [BLUE] * len(table))
        ax.set_xlabel(f"coefficient, with its {100 * self.confidence_level:g}% interval")


@dataclass(eq=False)
class ExperimentDisplay(ConfidenceDisplay):
    """Each arm's effect on ρ, with its follow-back rate and activity beside it.

    An unbounded interval runs to the edge of the axes.

    Parameters
    ----------
    table : pandas.DataFrame
        The ``results_`` of a :class:`~skrecip.ReciprocityExperiment`.

    Examples
    --------
    >>> from skrecip import ReciprocityExperiment, datasets, plot
    >>> A = datasets.make_p1(200, rho=2.0, random_state=0)
    >>> fitted = ReciprocityExperiment().fit(A, treatment=[0, 1] * 100)
    >>> display = plot.ExperimentDisplay.from_estimator(fitted)
    """

    table: pd.DataFrame

    @classmethod
    def _build(cls, estimator: Any, confidence_level: float) -> Self:
        return cls(get_fitted_result(estimator).to_frame(confidence_level))

    def _get_height(self) -> float:
        return 1.0 + 0.5 * len(self.table)

    def _draw(self, ax: Axes) -> None:
        table = self.table.rename(columns={"effect": "estimate"})[["estimate", "low", "high"]]
        table.iloc[0] = 0.0  # the control is the reference
        values = table.to_numpy()[np.isfinite(table.to_numpy())]
        margin = 0.15 * np.ptp(values) or 1.0
        limits = values.min() - margin, values.max() + margin
        ax.axvline(0, color=GRAY, linewidth=0.8)
        _draw_intervals(ax, table.clip(*limits), [GRAY, *[BLUE] * (len(table) - 1)])
        labels = [
            f"{format_label(arm)}\nfollow-back {rate:.1%}, activity {activity:.3g}"
            for arm, rate, activity in self.table[["follow_back_rate", "activity"]].itertuples()
        ]
        ax.set_yticks(range(len(labels)), labels, fontsize="small")
        ax.set(xlim=limits, xlabel="effect on ρ, against the control")


@dataclass(eq=False)
class AllowancesDisplay(ConfidenceDisplay):
    """The unadjusted and the adjusted estimate on one axis, with what makes up each interval.

    The solid bar is the sampling interval. The allowance for homophily extends it downward, and
    the allowance for a hierarchy upward.

    `from_estimator` takes a :class:`~skrecip.ReciprocityEstimator` that was fitted with
    ``find_communities=True`` or with ``adjust_for``.

    Examples
    --------
    >>> from skrecip import ReciprocityEstimator
    >>> from skrecip.datasets import make_p1
    >>> from skrecip.plot import AllowancesDisplay
    >>> A = make_p1(200, rho=2, mean_degree=10, random_state=0)
    >>> fitted = ReciprocityEstimator(find_communities=True, random_state=0).fit(A)
    >>> [tick.get_text() for tick in AllowancesDisplay.from_estimator(fitted).ax_.get_yticklabels()]
    ['unadjusted', 'adjusted']
    """

    answer: InferenceResult
    unadjusted: InferenceResult
    confidence_level: float = 0.95

    @classmethod
    def _build(cls, estimator: Any, confidence_level: float) -> Self:
        result = get_fitted_result(estimator)
        return cls(result.inference, result.unadjusted, confidence_level)

    def _get_height(self) -> float:
        return 2.2

    def _draw(self, ax: Axes) -> None:
        rows = [result.get_row(self.confidence_level) for result in (self.unadjusted, self.answer)]
        table = pd.DataFrame(rows, ["unadjusted", "adjusted"])
        low, high = rows[1]["low"], rows[1]["high"]
        lower, upper = np.nan_to_num(self.answer.allowances[:2])[:, 0]
        table.loc["adjusted", ["low", "high"]] = low + lower, high - upper
        _draw_intervals(ax, table, [GRAY, BLUE])
        ax.plot([], [], color=BLUE, label=f"{100 * self.confidence_level:g}% sampling interval")
        for cause, size, ends, color, style in (
            ("homophily", lower, (low, low + lower), ORANGE, ":"),
            ("hierarchy", upper, (high - upper, high), VERMILION, "--"),
        ):
            if size > 0:
                label = f"{cause} allowance: {size:.2f}"
                ax.hlines(1, *ends, colors=color, linestyle=style, linewidth=1.6, label=label)
        ax.set_xlabel("ρ")
        add_legend(ax, ncols=2)
