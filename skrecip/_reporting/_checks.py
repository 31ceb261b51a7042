"""The checks beside an estimate: goodness of fit, bootstrap, attributes and nodes."""

import math

import pandas as pd

from skrecip._reporting._section import (
    Figure,
    Record,
    ReportOptions,
    Section,
    Table,
    build_table,
    format_level,
)
from skrecip._runtime import format_count, format_decimal, format_pvalue
lazy from skrecip import plot
lazy from skrecip._methods.attributes import AttributesResult
lazy from skrecip._methods.nodes import MIN_EXPECTED_DYADS, MIN_RANKED_DYADS, NodeScores
lazy from skrecip.resampling import BootstrapResult, GoodnessOfFit

MIN_RESAMPLES = 19  # to reject at 5 %, since the p-value is at least 1 / (resamples + 1)
MAX_LISTED_NODES = 10  # at each end


def build_goodness_section(result: GoodnessOfFit, options: ReportOptions) -> Section:
    """Return the conclusion and the table of triads."""
    groups = format_count(result.n_groups, "group")
    model = f"p1 model adjusted for {groups}" if result.n_groups else "p1 model"
    rows = [
        [
            f"{name:<4} {plot.TRIAD_DESCRIPTIONS.get(name, '')}".strip(),
            *(f"{value:,.{3 if name == 'transitivity' else 0}f}" for value in values),
            f"{z:+.1f}",
        ]
        for name, *values, z in result.table.itertuples()
    ]
    caption = "How far each statistic lies from those of the simulated networks."
    return Section(
        "Model check",
        _describe_conclusion(result, model),
        tables=[Table(["", *result.table.columns], rows)],
        details=[
            "The check does not adjust for communities that were found in the ties, so they may "
            "be why a model is rejected. A small network can hide a misfit that inflates ρ."
        ],
        figures=[Figure(caption, lambda: plot.GoodnessOfFitDisplay(result.table))],
        methods=[
            f"We checked the {model} by comparing the triad census and transitivity with those of "
            f"{result.n_resamples:,} networks with the same degrees"
            f"{' toward each group' * bool(result.n_groups)} and number of mutual dyads (Besag and "
            "Clifford, 1989).",
            f"The check {'rejected' if result.rejects else 'did not reject'} the model "
            f"({format_pvalue(result.pvalue)})"
            f"{', so ρ may also reflect other dependence among ties' * result.rejects}.",
        ],
    )


def build_goodness_record(result: GoodnessOfFit, options: ReportOptions) -> Record:
    """Return the JSON's `gof`."""
    table = result.table.rename_axis("name").reset_index().to_dict("records")
    return {"gof": {"statistic": result.statistic, "pvalue": result.pvalue, "table": table}}


def _describe_conclusion(result: GoodnessOfFit, model: str) -> list[str]:
    table = result.table
    evidence = f"({format_pvalue(result.pvalue)} from {result.n_resamples:,} simulated networks)"
    if not table["z"].any() and table["low"].equals(table["high"]):
        cause = "Given the degrees, every simulated network has the observed triads."
        return [f"The {model} could not be checked {evidence}.", cause]
    if result.n_resamples < MIN_RESAMPLES:
        cause = f"Rejecting at the 5% level takes {MIN_RESAMPLES} or more."
        return [f"The {model} could not be checked {evidence}.", cause]
    if not result.rejects:
        return [f"The triads show no departure from the {model} {evidence}."]
    name = str(table["z"].abs().idxmax())
    statistic = "chains of two ties that have a shortcut"
    if name in plot.TRIAD_DESCRIPTIONS:
        statistic = f'triads of the kind "{plot.TRIAD_DESCRIPTIONS[name]}"'
    amount = "many" if table["z"][name] > 0 else "few"
    return [
        f"The {model} does not fit {evidence}.",
        f"Above all, the network has too {amount} {statistic} ({name}).",
    ]


def build_bootstrap_section(result: BootstrapResult, options: ReportOptions) -> Section:
    """Return the standard error and the interval."""
    name = "Parametric" if result.method == "parametric" else "Node"
    groups = format_count(result.n_groups, "group")
    adjustment = f"adjusted for {groups}" if result.n_groups else "unadjusted"
    resamples = format_count(len(result.bootstrap_distribution), "resample")
    subject = f"{name} bootstrap ({adjustment}, {resamples})"
    if math.isnan(result.standard_error):
        return Section("Bootstrap", [f"{subject}: no interval."])
    low, high = map(format_decimal, result.confidence_interval)
    caption = "The resampled estimates of ρ, with the observed one and the bootstrap's interval."
    return Section(
        "Bootstrap",
        [
            f"{subject}: standard error {format_decimal(result.standard_error)}.",
            f"Its {format_level(result.confidence_level)} {result.interval} interval is {low} to "
            f"{high}, for ρ = {format_decimal(result.rho)}.",
        ],
        figures=[Figure(caption, lambda: plot.build_bootstrap_display(result))],
        methods=[f"We drew {resamples} for a {result.interval} bootstrap of ρ, {adjustment}."],
    )


def build_bootstrap_record(result: BootstrapResult, options: ReportOptions) -> Record:
    """Return the JSON's `bootstrap`."""
    return {
        "bootstrap": {
            "stderr": result.standard_error,
            **result.confidence_interval._asdict(),
            "n_resamples": len(result.bootstrap_distribution),
            "n_boundary": result.n_boundary,
        }
    }


def build_attributes_section(result: AttributesResult, options: ReportOptions) -> Section:
    """Return a row for each attribute, after the unadjusted estimate."""
    level = options.confidence_level
    unadjusted = result.estimate.unadjusted.to_frame(level).set_axis(["nothing"])
    table = pd.concat([unadjusted, result.inference.to_frame(level)]).rename_axis("adjusted for")
    shown = table.rename(columns={"estimate": "rho"})[["rho", "stderr", "low", "high", "status"]]
    caption = "ρ adjusted for each attribute by itself, and for no community."
    figure = Figure(caption, lambda: plot.IntervalsDisplay(table, "ρ"))
    return Section("Adjusted for each attribute", [], [build_table(shown)], figures=[figure])


def build_nodes_section(result: NodeScores, options: ReportOptions) -> Section:
    """Return the highest and the lowest scores."""
    ranked = result.rank_nodes().rename(columns={"one_way": "one-way"})
    count = min(MAX_LISTED_NODES, len(ranked) // 2)
    ends = {"highest": ranked.head(count), "lowest": ranked.tail(count)[::-1]}
    return Section(
        "Who reciprocates most and least",
        findings=[] if count else ["Too few nodes have enough ties to be ranked."],
        tables=[build_table(rows.rename_axis(title)) for title, rows in ends.items() if count],
        details=[
            "A score is how far a node's ρ lies above the network's, given its activity and "
            "popularity, shrunk toward 0. It is descriptive, and has no standard error.",
            f"A node is ranked if it has at least {MIN_RANKED_DYADS} tied dyads, and so many that "
            f"{MIN_EXPECTED_DYADS['one_way']} would be one-way and {MIN_EXPECTED_DYADS['mutual']} "
            "mutual at the network's own shares.",
        ],
    )
