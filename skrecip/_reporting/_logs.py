"""Results for a log: ρ within pairs, how soon ties are returned, and unusual windows."""

import math
from functools import partial

import pandas as pd

from skrecip._reporting._section import (
    MODEL_METHODS,
    Figure,
    Record,
    ReportOptions,
    Section,
    Table,
    build_inference_record,
    build_table,
    format_estimate,
    format_hypotheses,
    format_level,
    format_odds_factor,
)
from skrecip._runtime import format_count, format_decimal, format_pvalue
lazy from skrecip import plot
lazy from skrecip._methods.logs import MIN_WINDOWS, ReturnCurve, WithinPairsResult
lazy from skrecip._methods.monitor import MonitorResult

SECONDS_BY_UNIT = {"year": 31_557_600, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
MAX_RECENT_ROWS = 8  # of the terminal's table; as many of the earlier alerts are shown too
MAX_REPORT_ROWS = 200  # the latest; a page lists no more
WINDOW_COLUMNS = ["n_arcs", "rho", "baseline", "low", "high", "pvalue", "alert", "status"]


def build_logs_section(result: WithinPairsResult, options: ReportOptions) -> Section:
    """Return the estimate and its tests, ρ by lag, and the delays."""
    level, inference, returns = options.confidence_level, result.inference, result.returns
    row, lags = inference.get_row(level), result.tabulate_lags(level)
    windows = f"windows of {result.window_name}" if result.window_name else "successive networks"
    findings = [f"Within pairs, in {windows}, {format_estimate(row, level)}"]
    if row["status"] == "few dyads":
        rough = format_decimal(row["estimate"], 1)
        findings = [f"Within pairs, in {windows}, ρ is roughly {rough}, with no interval"]
    for null_value in options.null_values if row["status"] == "ok" else ():
        pvalue = inference.test_hypothesis(null_value, options.alternative).pvalue[0]
        hypotheses = format_hypotheses(null_value, options.alternative)
        findings.append(f"Wald test of {hypotheses}: {format_pvalue(pvalue)}.")
    used = "all pairs of them" if result.n_windows < MIN_WINDOWS else "those 2 to 7 apart"
    tables, figures, details = [], [], []
    if not math.isnan(row["estimate"]):
        details.append(
            "By this estimate, a tie multiplies the odds of the reverse tie in the same window by "
            f"{format_odds_factor(row['estimate'])}. It is adjusted for all that lasts about a "
            "pair, such as friendship, groups or distance, and for each node's activity and "
            f"popularity in each window. Of {result.n_windows:,} windows, {used} were compared: "
            f"the two ties came together in {format_count(result.n_together, 'pair')} and apart in "
            f"{result.n_apart:,}. Anything that brings a pair together for one window, such as a "
            "meeting, counts as reciprocity."
        )
    if (allowance := inference.allowances.lower[0]) > 0:
        details.append(
            f"The interval and the test allow {allowance:.2f} for the rise with the lag."
        )
    if len(estimated := lags.dropna(subset="rho")):
        columns = {"n_together": "together", "n_apart": "apart"}
        tables.append(build_table(estimated.rename(columns=columns).rename_axis("lag, in windows")))
        caption = "ρ within pairs by lag. A rise at long lags shows that affinities drift."
        figures.append(Figure(caption, partial(plot.LagsDisplay, lags, level)))
    if returns.n_returned:
        median = returns.median_delay, _format_delay(returns.median_delay, returns.is_in_seconds)
        display = partial(
            plot.ReturnsDisplay, returns.to_frame(level), returns.is_in_seconds, *median, level
        )
        figures.append(Figure("The share of first ties returned, by the delay.", display))
    if returns.n_simultaneous:
        pairs = format_count(returns.n_simultaneous, "pair")
        details.append(f"In {pairs} both first ties have the same time, which is a delay of 0.")
    details.append(
        "The log as one network answers a different question: whether a tie at any time goes with "
        "the reverse tie at any time. Lasting affinity counts toward that ρ."
    )
    methods = [
        f"We estimated reciprocity within pairs over {result.n_windows:,} {windows}, comparing "
        f"{used}: a pair's two arcs in one window against one arc in each. That conditions away "
        "every lasting term of the pair, as in a panel (Honoré, Hu, Kyriazidou and Weidner, 2023). "
        "The other pairs' arcs adjusted for each node's activity and popularity in each window.",
        "The delays until a first arc was returned are described by the product-limit estimate "
        "(Kaplan and Meier, 1958).",
    ]
    findings.append(_describe_returns(returns))
    return Section("Within pairs", findings, tables, details, figures=figures, methods=methods)


def build_logs_record(result: WithinPairsResult, options: ReportOptions) -> Record:
    """Return the keys of the return curve."""
    returns = result.returns
    return {
        "returned": returns.to_frame(options.confidence_level).to_dict("records"),
        "half_returned_by": returns.median_delay,
        "delay_unit": "seconds" if returns.is_in_seconds else None,
        "n_returned": returns.n_returned,
        "n_simultaneous": returns.n_simultaneous,
    }


def build_logs_answer(result: WithinPairsResult, options: ReportOptions) -> Record:
    """Return the answer's keys; `closeness_left` is the allowance for drift."""
    return build_inference_record(result.inference, options) | {
        "measure": "within_pairs",
        "every": result.every,
        "n_windows": result.n_windows,
        "n_together": result.n_together,
        "n_apart": result.n_apart,
        "drifts": result.has_drift,
        "by_lag": result.tabulate_lags(options.confidence_level).reset_index().to_dict("records"),
    }


def _format_delay(delay: float, is_in_seconds: bool) -> str:
    """Return "3.5 hours", or a bare number if the times have no unit."""
    unit = next((unit for unit, length in SECONDS_BY_UNIT.items() if delay >= length), "second")
    number = delay / SECONDS_BY_UNIT[unit] if is_in_seconds else delay
    text = f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
    return f"{text} {unit}{'s' * (text != '1')}" if is_in_seconds else text


def _describe_returns(returns: ReturnCurve) -> str:
    pairs = format_count(returns.n_pairs, "pair")
    if not returns.n_returned:
        return f"No tie was returned, in {pairs}."
    delay = _format_delay(returns.median_delay, returns.is_in_seconds)
    when = f"within {delay}" if returns.is_in_seconds else f"within a delay of {delay}"
    return (
        f"The first tie was returned in {returns.n_returned:,} of {pairs}, half of them "
        f"{when if returns.median_delay else 'at once'}."
    )


def build_monitor_section(result: MonitorResult, options: ReportOptions) -> Section:
    """Return the verdict on the last complete window first, and then the recent windows."""
    frame, level = result.to_frame(), format_level(result.confidence_level)
    tested_count, alerts = int(frame["pvalue"].count()), frame["is_alert"].to_numpy().nonzero()[0]
    findings = [_describe_window(frame.iloc[result.latest_index])]
    if tested_count:
        findings.append(
            f"{format_count(len(alerts), 'alert')} in {format_count(tested_count, 'window')} of "
            f"{result.window_length}; about {tested_count * (1 - result.confidence_level):.1f} "
            "would occur by chance."
        )
    if result.latest_index < len(frame) - 1:
        findings.append(f"The log covers only part of {frame.index[-1]}, so that is not tested.")
    first_recent = max(len(frame) - MAX_RECENT_ROWS, 0)
    shown = [*alerts[alerts < first_recent][-MAX_RECENT_ROWS:], *range(first_recent, len(frame))]
    earlier = frame.drop(frame.index[shown])
    return Section(
        "Unusual windows",
        findings,
        [_build_window_table(frame.iloc[shown])],
        [
            f"A window's baseline is the mean ρ of {result.baseline_size} earlier complete windows "
            f"with enough dyads. From low to high is the band that holds {level} of ordinary "
            "windows, given how much those varied. An alert says that ρ is unusual, but not why. ρ "
            "is not adjusted for groups or communities here."
        ],
        [_build_window_table(earlier.tail(MAX_REPORT_ROWS))] if len(earlier) else [],
        [
            Figure(
                f"ρ in each window, with the {level} band expected from its baseline.",
                lambda: plot.MonitorDisplay(frame),
            )
        ],
        [
            MODEL_METHODS,
            f"We estimated the unadjusted ρ in each window of {result.window_length} by the cycle "
            f"counts of Feng, Jin, Tian and Yan (2026), and compared it with a {level} prediction "
            f"interval from the {result.baseline_size} preceding windows.",
        ],
    )


def build_monitor_answer(result: MonitorResult, options: ReportOptions) -> Record:
    """Return the row of the last complete window, whose `low` and `high` are its band."""
    windows = result.to_frame().reset_index().to_dict("records")
    latest = result.inference.select_row(result.latest_index)
    record = build_inference_record(latest, ReportOptions()) | windows[result.latest_index]
    return record | {
        "method": "baseline",
        "baseline_size": result.baseline_size,
        "windows": windows,
    }


def _describe_window(row: pd.Series) -> str:
    rho = f"ρ = {format_decimal(row['rho'])}"
    if row["status"] == "boundary":
        rho = "ρ is on the boundary"
    if math.isnan(row["pvalue"]):
        if math.isnan(row["rho"]):
            return f"{row.name} was not tested: its ρ cannot be estimated."
        cause = "it is partial" if row["status"] == "partial" else "it has no baseline"
        return f"{row.name} was not tested, because {cause}: {rho}"
    verdict = "is not unusual"
    if row["is_alert"]:
        verdict = f"is unusually {'high' if row['statistic'] > 0 else 'low'}"
    band = f"{format_decimal(row['low'])} to {format_decimal(row['high'])}"
    return f"{row.name} {verdict}: {rho} (expected {band}), {format_pvalue(row['pvalue'])}"


def _build_window_table(frame: pd.DataFrame) -> Table:
    alerts = frame["is_alert"].map({True: "yes", False: ""})
    return build_table(frame.assign(alert=alerts)[WINDOW_COLUMNS])
