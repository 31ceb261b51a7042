"""Comparisons of groups, of consecutive networks, of relations, and of an experiment's arms."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skrecip._reporting._estimate import describe_adjustment_methods
from skrecip._reporting._section import (
    MODEL_METHODS,
    RELATIONS,
    ROBUST_ERRORS,
    Figure,
    Record,
    ReportOptions,
    Section,
    build_inference_record,
    build_table,
    describe_adjustment,
    format_estimate,
    format_level,
)
from skrecip._runtime import (
    format_count,
    format_decimal,
    format_pvalue,
    format_values,
    truncate_text,
)
lazy from skrecip import plot
lazy from skrecip._methods.changes import ChangesResult, tabulate_differences
lazy from skrecip._methods.cross_reciprocity import CrossReciprocityResult
lazy from skrecip._methods.experiment import ExperimentResult
lazy from skrecip._methods.pooling import PoolingResult

# The pairs grow as the square of the groups: these keep the text quick, and the JSON to some MB.
MAX_PAIRED_IN_TEXT = 1_000
MAX_PAIRED_IN_JSON = 200
MAX_NAMED_PAIRS = 3
SIGNIFICANCE_LEVEL = 0.05
TERM_TITLES = {"exchange": "exchange", "cooccurrence": "co-occurrence"}
CROSS_RECIPROCITY_DETAILS = (
    "Exchange is the log of the factor by which an arc in one relation multiplies the odds of the "
    "reverse arc in the other. Co-occurrence is the same for the arc in the same direction. Each "
    "is adjusted for the other, for each relation's own reciprocity, and for every node's activity "
    "and popularity in each relation. Homophily raises both, as it raises ρ."
)
EXPERIMENT_DETAILS = (
    "The effect is ρ with every node treated, minus ρ with no node treated. A treatment that only "
    "changes how much nodes send or receive has no effect on ρ. The test relies on the random "
    "assignment, so it needs no adjustment for groups or communities.",
    "Activity is the arcs sent per node. The follow-back rate is the share of an arm's incoming "
    "arcs that it returns. It rises and falls with activity, so it answers a different question.",
)


def build_pooling_record(result: PoolingResult, options: ReportOptions) -> Record:
    """Return the pooled estimate and the comparisons; for groups of nodes, their rows too."""
    record: dict[str, Any] = {}
    if result.labels is not None:
        table = result.to_frame(options.confidence_level)
        table = table if result.pooled else table.assign(descriptive=True)
        record["groups"] = table.reset_index().to_dict("records")
    if result.pooled:
        row = result.pooled.get_row(options.confidence_level)
        is_small = result.n_compared <= MAX_PAIRED_IN_JSON
        record["pooled"] = {
            "rho": row["estimate"],
            **{key: row[key] for key in ("stderr", "low", "high", "status")},
            "net_of": result.pooled.adjustment.net_of,
            "heterogeneity_statistic": result.equality.statistic,
            "heterogeneity_pvalue": result.equality.pvalue,
            "n_compared": result.n_compared,
            "n_unlabelled": result.n_unlabelled,
            "pairwise": result.compare_pairs().to_dict("records") if is_small else None,
        }
    return record


def build_pooling_section(result: PoolingResult, options: ReportOptions) -> Section:
    """Return the pooled estimate, the comparisons and the table of members."""
    kind, level = "network" if result.labels is None else "group", options.confidence_level
    members = format_count(len(result.counts), kind)
    findings, methods = [f"ρ within {members}, descriptive only:"], []
    if result.pooled:
        how = ", given the degrees" if result.shrunk is not None else ""
        if result.pooled.adjustment.net_of:
            how = f", {describe_adjustment(result.pooled.adjustment)}"
        estimate = format_estimate(result.pooled.get_row(level), level)
        findings = [
            f"Pooled within {members}{how}: {estimate}",
            _describe_equality(result, kind),
        ]
        if result.shrunk is None and 2 <= result.n_compared <= MAX_PAIRED_IN_TEXT:
            findings.append(_describe_pairs(result.compare_pairs()))
        methods = [f"We estimated ρ within {members}, {_describe_pooling_method(result)}."]
    if result.n_unlabelled:
        findings.append(f"Left out: {format_count(result.n_unlabelled, 'node')} without a label.")
    table = result.to_frame(level)
    # The estimates go first, so that a narrow page shows them.
    estimates = table.drop(columns=[*result.counts, "status"])
    shown = table[[*estimates, "n_nodes", "n_arcs", "n_mutual", "status"]]
    details = [
        ROBUST_ERRORS if result.inference.covariance.method == "robust" else "",
        "The networks share dyads, and the errors allow for that." if result.is_paired else "",
        f"A {kind} with a note has too few mutual or one-way dyads to be trusted alone. On the "
        "boundary, its ρ is a limit and not an estimate."
        if (table["status"] != "ok").any()
        else "",
    ]
    caption = f"Each {kind}'s ρ with its interval."
    caption += " The band is the pooled interval." * bool(result.pooled)
    return Section(
        f"Within {kind}s",
        findings,
        [build_table(shown)],
        details,
        figures=[Figure(caption, lambda: plot.build_groups_display(result, level))],
        methods=methods,
    )


def _describe_equality(result: PoolingResult, kind: str) -> str:
    if math.isnan(result.equality.pvalue):
        return f"Fewer than two {kind}s have a standard error, so none can be compared."
    outcome = f"χ² = {result.equality.statistic:.2f}, {format_pvalue(result.equality.pvalue)}"
    return f"Test that {result.n_compared:,} {kind}s share one ρ: {outcome}."


def _describe_pairs(pairs: pd.DataFrame) -> str:
    """Return the one comparison of two members, or the clearest of many."""

    def describe_pair(pair: dict[str, Any]) -> str:
        names = [format_values([pair[name]]) for name in ("first", "second")]
        higher, lower = names if pair["difference"] > 0 else names[::-1]
        size = f"{format_decimal(abs(pair['difference']))} ± {format_decimal(pair['stderr'])}"
        return f"{higher} is higher than {lower} by {size} ({format_pvalue(pair['pvalue_holm'])})"

    if len(pairs) == 1:
        return f"{describe_pair(pairs.to_dict('records')[0])}."
    significant = pairs[pairs["pvalue_holm"] <= SIGNIFICANCE_LEVEL].sort_values("pvalue")
    named = "; ".join(map(describe_pair, significant.head(MAX_NAMED_PAIRS).to_dict("records")))
    lead = f"Pairs that differ at the 5% level after Holm's correction: {len(significant):,} of"
    return f"{lead} {len(pairs):,}{f'. {named}' if named else ''}."


def _describe_pooling_method(result: PoolingResult) -> str:
    if result.shrunk is not None:
        return (
            "pooled them by the likelihood of their mutual dyads given all degrees, and tested by "
            "a score test that they share one ρ"
        )
    return (
        "pooled their cycle counts, and compared them by a joint test and by pairwise tests with "
        f"Holm's correction, with the “{result.inference.covariance.method}” variance"
    )


def build_changes_record(result: ChangesResult, options: ReportOptions) -> Record:
    """Return a row for each network after the first."""
    table = tabulate_differences(result.inference, options.confidence_level)
    return {"changes": table.to_dict("records")}


def build_changes_section(result: ChangesResult, options: ReportOptions) -> Section:
    """Return which changes are significant, and the networks' rows."""
    level, label = options.confidence_level, describe_adjustment(result.members.adjustment)
    changes = tabulate_differences(result.inference, level)
    largest = np.nanmax(np.add(*result.inference.allowances[:2]), initial=0)
    if largest and not result.members.adjustment.has_communities:
        label += " but with bias allowances"
    is_significant = changes["pvalue_holm"] <= SIGNIFICANCE_LEVEL
    if len(changes) == 1:
        row = result.inference.get_row(level)
        pvalue = "" if math.isnan(row["pvalue"]) else f"; {format_pvalue(row['pvalue'])}"
        findings = [f"{format_estimate(row, level, 'The change in ρ')}, {label}{pvalue}"]
    else:
        findings = [_describe_changes(changes, is_significant, label)]
    details = [
        "Homophily or a hierarchy may bias one network more than the next, by up to "
        f"{largest:.2f}. The intervals and tests of the changes allow for that."
        if largest
        else ""
    ]
    names = pd.Index(changes["from"].astype(str) + " → " + changes["to"].astype(str), name="change")
    members = result.members.to_frame(level).rename(columns={"estimate": "rho"})
    table = members[["rho", "stderr", "low", "high"]].assign(
        change=[math.nan, *changes["difference"]],
        pvalue_holm=[math.nan, *changes["pvalue_holm"]],
        status=members["status"],
    )
    caption = "ρ in each network, with its interval. Significant changes are marked."
    return Section(
        "Changes",
        findings,
        [build_table(table)],
        details,
        [build_table(changes.drop(columns=["from", "to", "statistic"]).set_axis(names))],
        [Figure(caption, lambda: plot.SeriesDisplay(table, is_significant.tolist()))],
        [
            f"Each network was compared with the one before, {label}, by a test whose "
            f"“{result.members.covariance.method}” variance allows for shared dyads, with Holm's "
            "correction."
        ],
    )


def _describe_changes(changes: pd.DataFrame, is_significant: pd.Series, label: str) -> str:
    if not (test_count := int(changes["pvalue"].count())):
        return f"No change could be tested, {label}."
    significant = changes[is_significant]
    directions = {"rises": significant["difference"] > 0, "falls": significant["difference"] < 0}
    moves = [
        f"{verb} at {format_values(significant['to'][mask])}"
        for verb, mask in directions.items()
        if mask.any()
    ]
    lead = f"{len(significant):,} of {test_count:,} changes are significant (5%, Holm), {label}"
    return f"{lead}: ρ {' and '.join(moves)}." if moves else f"{lead}."


def build_cross_reciprocity_section(
    result: CrossReciprocityResult, options: ReportOptions
) -> Section:
    """Return the exchange of the first two relations, and then all terms and each relation's ρ."""
    (frame, own), info = _build_relation_frames(result, options), result.inference.adjustment
    exchange = frame.iloc[0]
    first, second = (format_values([exchange[name]]) for name in ("first", "second"))
    estimate = format_estimate(exchange, options.confidence_level, "Exchange")
    if not math.isnan(exchange["pvalue"]):
        estimate += f", {format_pvalue(exchange['pvalue'])}"
    findings = [
        estimate,
        f"That is how far {first} is returned with {second}, {describe_adjustment(info)}.",
        _describe_exchange_allowances(result),
    ]

    pairs = zip(frame["first"], frame["second"], strict=True)
    labels = [f"{truncate_text(a, 20)}, {truncate_text(b, 20)}" for a, b in pairs]
    table = frame.assign(term=frame["term"].map(TERM_TITLES))
    table = table.set_axis(pd.Index(labels, name="relations"))
    pvalue = "pvalue_holm" if len(own) > 2 else "pvalue"
    return Section(
        "Reciprocity across relations",
        findings,
        [
            build_table(table[["term", "estimate", "low", "high", pvalue, "status"]]),
            build_table(own[["rho", "stderr", "low", "high", "status"]]),
        ],
        [
            CROSS_RECIPROCITY_DETAILS,
            ROBUST_ERRORS * (result.inference.covariance.method == "robust"),
        ],
        figures=[
            Figure(
                "Exchange above the diagonal, co-occurrence below it, and each relation's ρ on it.",
                lambda: plot.CrossReciprocityDisplay(frame, own),
            )
        ],
        methods=[
            "We estimated exchange and co-occurrence in the multirelational p1 model (Fienberg, "
            "Meyer and Wasserman, 1985) by ratios of cycle counts.",
            *describe_adjustment_methods(info),
        ],
    )


def build_cross_reciprocity_record(
    result: CrossReciprocityResult, options: ReportOptions
) -> Record:
    """Return the exchange of the first two relations, and all rows. An exchange is no `rho`."""
    record = build_inference_record(result.inference, options)
    record |= {"measure": "exchange", "rho": math.nan, "exchange": record["rho"]}
    frame, own = _build_relation_frames(result, options)
    return record | {
        "cross_reciprocity": frame.to_dict("records"),
        "relations": own.reset_index().to_dict("records"),
    }


def _build_relation_frames(
    result: CrossReciprocityResult, options: ReportOptions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    hypothesis = options.confidence_level, options.null_values[0], options.alternative
    return result.to_frame(*hypothesis), result.build_relations(*hypothesis)


def _describe_exchange_allowances(result: CrossReciprocityResult) -> str:
    homophily, hierarchy = result.inference.adjustment.allowances
    sizes = {"residual homophily": homophily, "a hierarchy": hierarchy}
    parts = [f"{size:.2f} for {cause}" for cause, size in sizes.items() if size >= 0.005]
    if not parts:
        return ""
    advice = " Quote the intervals, not the estimates." * bool(result.inference.is_range[0])
    return f"The intervals include a bias allowance of {' and '.join(parts)}.{advice}"


def build_experiment_section(result: ExperimentResult, options: ReportOptions) -> Section:
    """Return the effect first, and then each arm's activity and follow-back rate."""
    frame = _build_arm_frame(result, options)
    control, first_arm = (format_values([name]) for name in frame.index[:2])
    columns = ["n_nodes", *["n_units"] * result.is_clustered, "activity", "follow_back_rate"]
    effect = _format_effect(frame.iloc[1], options)
    if has_several_arms := len(frame) > 2:
        significant = frame.index[frame["pvalue"] < 1 - options.confidence_level]
        findings = [
            f"Effect of {first_arm} on ρ: {effect}",
            f"Arms that differ from {control}, with Holm's correction for {len(frame) - 1} tests: "
            f"{format_values(significant, 3) or 'none'}.",
        ]
        columns += ["effect", "low", "high", "pvalue", "status"]
        frame = frame.replace({"status": {"control": "ok"}})  # so that it needs no note
    else:
        findings = [
            f"Effect on ρ: {effect}",
            f"It is ρ with all nodes in the arm {first_arm}, minus ρ with all in {control}.",
        ]
    if options.null_values[0] or options.alternative != "two-sided":
        null_value, relation = options.null_values[0], RELATIONS[options.alternative]
        findings.append(f"The alternative tested is effect {relation} {null_value:g}.")
    units = "clusters" if result.is_clustered else "nodes"
    level = options.confidence_level
    return Section(
        "The effect of the treatment",
        findings,
        [build_table(frame[columns])],
        EXPERIMENT_DETAILS,
        figures=[
            Figure(
                f"The effect of each arm on ρ, with its {format_level(level)} interval.",
                lambda: plot.ExperimentDisplay(result.to_frame(level)),
            )
        ],
        methods=[
            MODEL_METHODS,
            "We estimated the effect of the treatment on ρ from the cycle counts of Feng, Jin, "
            "Tian and Yan (2026), weighted by degree, and inverted a score test over the "
            f"randomized {units} for its interval.",
            "We corrected the p-values of the arms by Holm's method." * has_several_arms,
        ],
    )


def build_experiment_answer(result: ExperimentResult, options: ReportOptions) -> Record:
    """Return the effect of the first treated arm, and all `arms`. An effect is no `rho`."""
    record = build_inference_record(result.inference, options)
    record["arms"] = _build_arm_frame(result, options).reset_index().to_dict("records")
    control, first_arm = record["arms"][:2]
    shared = {key: first_arm[key] for key in ("arm", "effect", "pvalue", "status")}
    return record | {"measure": "effect", "rho": math.nan, "control": control["arm"], **shared}


def _build_arm_frame(result: ExperimentResult, options: ReportOptions) -> pd.DataFrame:
    return result.to_frame(options.confidence_level, options.null_values[0], options.alternative)


def _format_effect(row: Mapping[str, Any], options: ReportOptions) -> str:
    text = "no estimate" if math.isnan(row["effect"]) else f"{row['effect']:+.3f}"
    if not math.isnan(row["low"]):
        ends = f"{format_decimal(row['low'])} to {format_decimal(row['high'])}"
        text += f" ({format_level(options.confidence_level)} interval {ends})"
    return f"{text}, {format_pvalue(row['pvalue'])}"
