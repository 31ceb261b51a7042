"""A result as a reader sees it, and the phrases, tables and records that all topics share.

The terminal, `summary()` and the report show the same section.
"""

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from skrecip._inference import AdjustmentInfo, InferenceResult
from skrecip._runtime import (
    escape_text,
    format_count,
    format_decimal,
    format_pvalue_cell,
    format_table,
    format_values,
)
lazy from skrecip.plot import Display

type Record = dict[str, Any]

LINE_WIDTH = 100
MODEL_METHODS = (
    "We measured reciprocity as the parameter ρ of the p1 model (Holland and Leinhardt, 1981), in "
    "which a tie multiplies the odds of the reverse tie by exp(ρ), whatever the density and each "
    "node's activity and popularity."
)
ROBUST_ERRORS = (
    "The standard errors are robust: they come from a jackknife over the nodes, so they hold if "
    "nodes differ in how much they reciprocate."
)
RELATIONS = {"two-sided": "≠", "less": "<", "greater": ">"}
COLUMN_TITLES = {
    "n_nodes": "nodes",
    "n_units": "units",
    "n_arcs": "arcs",
    "n_mutual": "mutual",
    "follow_back_rate": "follow-back",
    "rho": "ρ",
    "pvalue": "p",
    "pvalue_holm": "Holm's p",
    "fit_pvalue": "fit p",
    "status": "note",
}


class ReportOptions(NamedTuple):
    """The level of the intervals, and the hypotheses about ρ."""

    confidence_level: float = 0.95
    null_values: tuple[float, ...] = (0.0,)
    alternative: str = "two-sided"


class Table(NamedTuple):
    """Cells that are already formatted; users' labels in them are escaped."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Figure(NamedTuple):
    """A plot, which is built only if a report is written."""

    caption: str
    build: Callable[[], Display]


@dataclass(frozen=True)
class Section:
    """`findings` and `tables` go everywhere, so they are short. The rest is for the report only.

    Text that is empty is left out.
    """

    title: str
    findings: Sequence[str]  # one sentence each; the answer comes first
    tables: Sequence[Table] = ()
    details: Sequence[str] = ()  # paragraphs of explanation
    detail_tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    methods: Sequence[str] = ()  # sentences for a paper


def format_lines(texts: Iterable[str]) -> str:
    """Return each text on a line of its own, wrapped and indented where it is too long."""
    return "\n".join(
        textwrap.fill(text, LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for text in texts
        if text
    )


def format_section(section: Section) -> str:
    """Return the findings, and then the tables."""
    blocks = [format_lines(section.findings), *(format_table(*table) for table in section.tables)]
    return "\n\n".join(filter(None, blocks))


def format_odds_factor(rho: float) -> str:
    """Return e^ρ to about three digits."""
    factor = math.exp(rho)
    return f"{factor:,.0f}" if factor >= 100 else f"{factor:.3g}"


def format_level(confidence_level: float) -> str:
    """Return "95%"."""
    return f"{100 * confidence_level:g}%"


def format_hypotheses(null_value: float, alternative: str, symbol: str = "ρ") -> str:
    """Return "ρ = 0 against ρ ≠ 0"."""
    return f"{symbol} = {null_value:g} against {symbol} {RELATIONS[alternative]} {null_value:g}"


def format_estimate(
    row: Mapping[str, Any], confidence_level: float, symbol: str = "ρ", interval_kind: str = ""
) -> str:
    """Return "ρ = 2.965 ± 0.741 (95% interval 1.512 to 4.419)" for a row of an InferenceResult."""
    if math.isnan(row["estimate"]):
        return f"{symbol} cannot be estimated"
    text = f"{symbol} = {format_decimal(row['estimate'])}"
    has_stderr = not math.isnan(row["stderr"])
    text += f" ± {format_decimal(row['stderr'])}" if has_stderr else ", with no standard error"
    if math.isnan(row["low"]):
        return text
    name = " ".join(filter(None, [format_level(confidence_level), interval_kind, "interval"]))
    return f"{text} ({name} {format_decimal(row['low'])} to {format_decimal(row['high'])})"


def describe_adjustment(adjustment: AdjustmentInfo) -> str:
    """Return "adjusted for 'team' (4 groups) and communities", or "unadjusted"."""
    names = ["communities"] * adjustment.has_communities
    if (groups := adjustment.groups) is not None:
        number = format_count(len(groups.names), "group")
        names.insert(
            0, f"{format_values(groups.attributes)} ({number})" if groups.attributes else number
        )
    return f"adjusted for {' and '.join(names)}" if names else "unadjusted"


def build_table(frame: pd.DataFrame) -> Table:
    """Return a frame as cells, its index first. A status column that is all "ok" is left out."""
    if "status" in frame and (frame["status"] == "ok").all():
        frame = frame.drop(columns="status")
    columns = [[_format_cell(name, value) for value in frame[name]] for name in frame]
    header = [frame.index.name or "", *(COLUMN_TITLES.get(name, name) for name in frame)]
    rows = zip(map(escape_text, frame.index), *columns, strict=True)
    return Table(list(map(escape_text, header)), list(rows))


def _format_cell(column: str, value: Any) -> str:
    if isinstance(value, float):
        return format_pvalue_cell(value) if "pvalue" in column else format_decimal(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return "" if (column, value) == ("status", "ok") else escape_text(value)


def get_method_name(result: InferenceResult) -> str:
    """Return the name of the test. With an allowance, the exact test is no longer exact."""
    has_allowance = (result.allowances.lower > 0).any() or (result.allowances.upper > 0).any()
    name = result.distribution.name
    return "conditional" if name == "exact" and has_allowance else name


def build_inference_record(result: InferenceResult, options: ReportOptions) -> Record:
    """Return the record of a result that has one row, an estimate of ρ."""
    row = result.get_row(options.confidence_level, options.null_values[0], options.alternative)
    record = {
        "measure": "rho",
        "rho": row.pop("estimate"),
        **row,
        "method": get_method_name(result),
        "variance_method": result.covariance.method,
        "net_of": result.adjustment.net_of,
        "at_most": bool(result.is_upper_bound[0]),
        "closeness_left": float(result.allowances.lower[0]),
        "hierarchy_allowance": float(result.allowances.upper[0]),
    }
    if len(options.null_values) > 1:
        tests = (
            result.test_hypothesis(value, options.alternative) for value in options.null_values
        )
        record["tests"] = [
            {"rho0": value, "statistic": float(test.statistic[0]), "pvalue": float(test.pvalue[0])}
            for value, test in zip(options.null_values, tests, strict=True)
        ]
    return record
