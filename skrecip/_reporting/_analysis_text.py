"""An analysis as sections, and as the text of `skrecip fit`."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from skrecip._reporting._estimate import describe_methods
from skrecip._reporting._messages import MESSAGES
from skrecip._reporting._records import (
    AnalysisResults,
    NetworkAnalysis,
    Supplement,
    build_network_record,
    list_network_names,
)
from skrecip._reporting._section import (
    COLUMN_TITLES,
    Figure,
    Record,
    ReportOptions,
    Section,
    Table,
    build_table,
    describe_adjustment,
    format_lines,
    format_section,
)
from skrecip._reporting._topics import build_record, build_section, format_diagnostic
from skrecip._runtime import format_count, format_decimal, format_values
from skrecip.network import describe_losses
lazy from skrecip import plot

ESTIMAND_HEADINGS = {
    "answer": "Allowing for communities and for a hierarchy (answer):",
    "group_adjusted": "Adjusted for the known groups, but not for communities (group_adjusted):",
    "unadjusted": "Not adjusted for communities (unadjusted):",
}
# The further columns of the table of networks: a title, and the keys of its value in the JSON.
SUPPLEMENT_COLUMNS = {
    "r": ("weighted", "correlation"),
    "MLE": ("mle", "rho"),
    "bootstrap stderr": ("bootstrap", "stderr"),
    "fit_pvalue": ("gof", "pvalue"),
    "within groups": ("pooled", "rho"),
}
STATED_CODES = ("adjustment.homophily",)  # diagnostics that the findings already state
MEASURES = {"correlation": "r", "effect": "effect"}


def format_analysis(results: AnalysisResults) -> str:
    """Return what was requested, the estimate, the diagnostics, and how the input was read."""
    notes = format_lines(
        f"Note: {text}" for text in list_diagnostics(results, omitted=STATED_CODES)
    )
    blocks = [
        *map(format_section, build_sections(results)),
        "\n".join(filter(None, [notes, describe_input(results)])),
    ]
    return "\n\n".join(filter(None, blocks))


def build_sections(results: AnalysisResults) -> list[Section]:
    """Return the sections of an analysis, those that were requested first."""
    if results.is_collection:
        return _build_collection_sections(results)
    (network,), options = results.networks, results.options
    supplements = list(_build_supplement_sections(network.supplements, options))
    if network.primary is None:
        return [*supplements, build_section(network.estimate, options)]
    sections = [build_section(network.primary, options), *supplements]
    if network.primary.topic == "logs":
        section = build_section(network.estimate, options)
        title = "The log as one network"
        findings = [f"{title}, where lasting homophily counts as reciprocity:", *section.findings]
        sections.append(replace(section, title=title, findings=findings))
    return sections


def _build_supplement_sections(
    supplements: Iterable[Supplement], options: ReportOptions
) -> Iterator[Section]:
    topics = set()
    for result, estimand, is_shown in supplements:
        if is_shown:
            section = build_section(result, options)
            # The answer needs a heading only after a less adjusted result of its kind.
            has_heading = estimand != "answer" or result.topic in topics
            has_heading &= result.topic != "changes"  # their one line names its estimand
            heading = ESTIMAND_HEADINGS.get(estimand, "") if has_heading else ""
            yield replace(section, findings=[heading, *section.findings])
            topics.add(result.topic)


def list_diagnostics(
    results: AnalysisResults,
    *,
    with_advice: bool = True,
    only_warnings: bool = False,
    omitted: Collection[str] = (),
) -> list[str]:
    """Return each diagnostic once; of several networks, after the names of those that have it."""

    def format_all(
        diagnostics: Iterable[Any], only_warnings: bool = only_warnings
    ) -> Iterable[str]:
        kept = (x for x in diagnostics if MESSAGES[x.code].is_warning or not only_warnings)
        kept = (x for x in kept if x.code not in omitted)
        return dict.fromkeys(format_diagnostic(x, with_advice=with_advice) for x in kept)

    if not results.is_collection:
        return list(format_all(results.networks[0].diagnostics))
    names_by_text: dict[str, list[str]] = {}
    for name, network in zip(list_network_names(results.networks), results.networks, strict=True):
        for text in format_all(network.diagnostics, True):  # the table has a column of notes
            names_by_text.setdefault(text, []).append(name)
    shared = list(format_all(results.diagnostics))
    named = ((text, names) for text, names in names_by_text.items() if text not in shared)
    return [*shared, *(f"{format_values(names, 3)}: {text}" for text, names in named)]


def list_input_warnings(results: AnalysisResults) -> list[str]:
    """Return each warning of the readers once."""
    return list(dict.fromkeys(text for x in results.networks for text in x.input_warnings))


def describe_input(results: AnalysisResults) -> str:
    """Return how the input was read; of several networks, the first one and the total losses."""
    first, *others = results.networks
    if not others:
        return first.origin
    losses = describe_losses(
        *map(sum, zip(*(x.estimate.size[3:] for x in results.networks), strict=True))
    )
    lead = f"Read {len(results.networks):,} networks{f'; in all, {losses}' if losses else ''}."
    return f"{lead} The first is {first.origin}" if first.origin else lead


def _build_collection_sections(results: AnalysisResults) -> list[Section]:
    """Return the results across the networks, and one table with a row for each."""
    sections = []
    for section in _build_supplement_sections(results.supplements, results.options):
        has_member_table = section.tables and len(section.tables[0].rows) == len(results.networks)
        is_repeated = has_member_table and section.title in ("Changes", "Within networks")
        sections.append(replace(section, tables=section.tables[1:]) if is_repeated else section)
    is_multiplex = [x.result.topic for x in results.supplements] == ["cross_reciprocity"]
    if is_multiplex and not any(x.supplements for x in results.networks):
        return sections  # it has each relation's row
    return [*sections, _build_networks_section(results)]


def _build_networks_section(results: AnalysisResults) -> Section:
    options, networks = results.options, results.networks
    records = [build_network_record(network, options, "analyze") for network in networks]
    names = pd.Index(list_network_names(networks), name="part" if networks[0].part else "file")
    table = pd.DataFrame(list(map(_build_row, records, networks, strict=True)), names)
    row_measures = [_get_measure_column(record["answer"]) for record in records]
    measures = sorted(set(row_measures), reverse=True)  # "rho" before "r"
    table = table[[*measures, *table.columns.drop([*measures, "status"]), "status"]]
    # Rows of another measure are on another scale, so they are neither plotted nor summarized.
    estimates = table[[measures[0], "stderr", "low", "high"]].astype(float)
    estimates.loc[[measure != measures[0] for measure in row_measures]] = math.nan
    fullest = max(networks, key=lambda x: len(x.estimate.inference.adjustment.net_of))
    findings, figures = [_describe_rows(estimates, records, fullest)], []
    if len(measures) > 1:
        findings.append("A row that has no ρ gives the correlation r of the weights instead.")
    if changes := [x.result for x in results.supplements if x.result.topic == "changes"]:
        rows = build_record(changes[-1], options)["changes"]  # the answer's, as the table is
        table = table.drop(columns="pvalue")
        for name, key in {"change": "difference", "pvalue_holm": "pvalue_holm"}.items():
            values = [math.nan, *(row[key] for row in rows)]
            table.insert(table.columns.get_loc("n_nodes"), name, values)
    elif "is_alert" in records[0]["answer"]:
        findings.append("A row is of the last complete window. Low to high is its expected band.")
    else:
        symbol = COLUMN_TITLES.get(measures[0], measures[0])
        series = estimates.rename(columns={measures[0]: "rho"})
        caption = f"{symbol} in each network, with its interval."
        figures = [Figure(caption, lambda: plot.SeriesDisplay(series, [], symbol))]
    methods = describe_methods([network.estimate for network in networks])
    for result in filter(None, [fullest.primary, *(x.result for x in fullest.supplements)]):
        methods += build_section(result, options).methods
    tables = [build_table(table), *_build_item_tables(records, names)]
    return Section("Each network", findings, tables, figures=figures, methods=methods)


def _get_measure_column(answer: Record) -> str:
    return MEASURES.get(answer["measure"], "rho")


def _build_row(record: Record, network: NetworkAnalysis) -> Record:
    answer, inference = record["answer"], network.estimate.inference
    key = answer["measure"] if answer["measure"] in MEASURES else "rho"
    row = {_get_measure_column(answer): answer[key]}
    row |= {key: answer[key] for key in ("stderr", "low", "high", "pvalue")}
    row |= {"n_nodes": record["n_nodes"], "n_arcs": record["n_arcs"]}
    notes = [answer["status"]] * (answer["status"] != "ok")
    notes += ["alert"] * bool(answer.get("is_alert"))
    if network.primary is None:
        if inference.adjustment.communities or inference.adjustment.net_of:
            row["unadjusted"] = record["unadjusted"]["rho"]
        notes += ["range"] * bool(inference.is_range[0])
        notes += [answer["method"]] * (answer["method"] != "wald")
    for title, (key, name) in SUPPLEMENT_COLUMNS.items():
        if found := (record | answer).get(key):
            row.setdefault(title, found[name])
    return row | {"status": ", ".join(notes) or "ok"}


def _describe_rows(table: pd.DataFrame, records: list[Record], fullest: NetworkAnalysis) -> str:
    """Return the range of the table's first column."""
    column, subject = table.columns[0], format_count(len(table), "network")
    values = table[column][table["stderr"] > 0].dropna()
    if values.empty:
        return f"None of the {subject} gives an estimate with a standard error."
    label = describe_adjustment(fullest.estimate.inference.adjustment)
    if records[0]["answer"]["measure"] == "within_pairs":
        label = "within pairs"
    elif any(not record["answer"]["net_of"] for record in records) and label != "unadjusted":
        label += " where there are any"
    ends = " to ".join(map(format_decimal, (values.min(), values.max())))
    return f"Over {subject}, {COLUMN_TITLES.get(column, column)} runs from {ends}, {label}."


def _build_item_tables(records: list[Record], names: pd.Index) -> Iterator[Table]:
    """Yield one table each for all the networks' terms, and for their tests."""
    sources = {"regression": "answer", "tests": "answer", "terms": "mle"}
    for key, parent in sources.items():
        rows = [
            {names.name: name} | item
            for name, record in zip(names, records, strict=True)
            if len(items := record.get(parent, {}).get(key) or ()) > 1
            for item in items
        ]
        if rows:
            yield build_table(pd.DataFrame(rows).set_index(names.name).fillna(math.nan))
