"""The estimate of ρ in one network, its test, and what it is adjusted for."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

from skrecip._inference import AdjustmentInfo, InferenceResult, ResolutionPath, select_fullest
from skrecip._reporting._section import (
    MODEL_METHODS,
    ROBUST_ERRORS,
    Figure,
    Record,
    ReportOptions,
    Section,
    Table,
    build_inference_record,
    build_table,
    describe_adjustment,
    format_estimate,
    format_hypotheses,
    format_level,
    format_odds_factor,
    get_method_name,
)
from skrecip._runtime import escape_text, format_count, format_decimal, format_pvalue
from skrecip.network import describe_losses
lazy from skrecip import plot
lazy from skrecip._methods.estimate import EstimateResult

MAX_LISTED_STRATA = 21  # all the pairs of six groups
# Each point of a p-value curve is a new test, so one exact curve would cost five analyses.
MAX_CURVE_ARCS = {"wald": math.inf, "lrt": 3_000, "exact": 0}
MAX_NEGLIGIBLE_ALLOWANCE = 0.005
TEST_NAMES = {
    "wald": "Wald",
    "lrt": "Likelihood-ratio",
    "exact": "Exact",
    "conditional": "Conditional",
}
INTERVAL_KINDS = {"lrt": "likelihood-ratio", "exact": "exact"}
STATISTIC_FORMATS = {"wald": "t = {:.2f}", "lrt": "χ² = {:.2f}", "exact": "{:,.0f} mutual dyads"}
LOUVAIN_CLUSTERS = "Louvain clusters (Blondel and others, 2008)"


def build_estimate_answer(result: EstimateResult, options: ReportOptions) -> Record:
    """Return the JSON's `answer`."""
    return build_inference_record(result.inference, options)


def build_estimate_record(result: EstimateResult, options: ReportOptions) -> Record:
    """Return the less adjusted estimands, the counts, and the tables of the adjustment."""
    record: dict[str, Any] = {}
    if result.group_adjusted:
        record["group_adjusted"] = build_inference_record(result.group_adjusted, options)
    record["unadjusted"] = build_inference_record(result.unadjusted, options)
    record |= result.size._asdict() | {x: getattr(result.counts, x, None) for x in ("q_a", "q_b")}
    adjustment, path = result.inference.adjustment, result.inference.adjustment.communities
    record["ladder"] = path and path.table.to_dict("records")
    if path:
        record["communities_found"] = path.found
    if result.strata:
        record["strata"] = result.strata.table.to_dict("records")
    return record | ({"n_shards": adjustment.n_shards} if adjustment.n_shards else {})


def build_estimate_section(result: EstimateResult, options: ReportOptions) -> Section:
    """Return the estimate, what it means, and its tests."""
    inference = result.inference
    is_range = inference.is_range[0] and not math.isnan(inference.estimates[0])
    findings = (_describe_range if is_range else _describe_estimate)(result, options)
    details = describe_adjustment_details(inference.adjustment)
    methods = inference.distribution.name, inference.covariance.method
    return Section(
        "Reciprocity",
        findings,
        details=[*details, ROBUST_ERRORS * (methods == ("wald", "robust"))],
        detail_tables=_build_strata_tables(result),
        figures=_build_figures(result, options),
        methods=describe_methods([result]),
    )


def _describe_estimate(result: EstimateResult, options: ReportOptions) -> list[str]:
    inference, unadjusted = result.inference, result.unadjusted
    row = inference.get_row(options.confidence_level)
    label = describe_adjustment(inference.adjustment)
    texts = [
        f"{_format_headline(inference, options)}, {label}",
        *_describe_tests(inference, options),
    ]
    if row["stderr"] > 0:
        factor = format_odds_factor(row["estimate"])
        texts.append(f"A tie multiplies the odds of the reverse tie by {factor}.")
    is_not_found = inference.adjustment.communities and not inference.adjustment.has_communities
    if allowances := _describe_allowances(inference):
        lead = "No communities were found. " * bool(is_not_found)
        texts.append(f"{lead}The interval allows for bias from {allowances}.")
    elif is_not_found:
        texts.append("No communities were found, and no sign of other homophily or of a hierarchy.")
    share = _describe_returned_share(result)
    if inference.adjustment.net_of and unadjusted.stderrs[0] > 0:
        numbers = map(format_decimal, (unadjusted.estimates[0], unadjusted.stderrs[0]))
        share = f"Unadjusted, ρ = {' ± '.join(numbers)}. {share}"
    return [*texts, share]


def _describe_range(result: EstimateResult, options: ReportOptions) -> list[str]:
    """Return what the data do show, then what they cannot tell apart, and then the range."""
    inference, known, level = result.inference, result.less_adjusted, options.confidence_level
    low, high = known.confidence_interval(level).get_scalars()
    verdict = "not clearly more or less often"
    if low > 0 or high < 0:
        verdict = f"{'far ' * (low > 1 or high < -1)}{'more' if low > 0 else 'less'} often"
    explained = "the degrees and groups" if known.adjustment.net_of else "the degrees"
    row, (lower, upper, _) = inference.get_row(level), inference.allowances
    causes = {"tight groups": lower[0], "a hierarchy": upper[0]}
    named = " or ".join(x for x, size in causes.items() if size > MAX_NEGLIGIBLE_ALLOWANCE)
    bounds = f"{_format_bounds(row) or 'not bounded'} ({format_level(level)} range)"
    if inference.adjustment.has_communities and row["stderr"] > 0:
        bounds += f"; within communities, the estimate is {format_decimal(row['estimate'])}"
    return [
        f"Ties are returned {verdict} than {explained} explain. {_describe_returned_share(result)}",
        f"{_format_headline(known, options)}, {describe_adjustment(known.adjustment)}",
        *_describe_tests(known, options),
        f"This network cannot tell how much of that is {named}.",
        f"Allowing for that, ρ is {bounds}.",
        f"The range includes bias from {_describe_allowances(inference)}.",
        *_describe_tests(inference, options),
    ]


def _format_headline(inference: InferenceResult, options: ReportOptions) -> str:
    level, kind = options.confidence_level, INTERVAL_KINDS.get(get_method_name(inference), "")
    row = inference.get_row(level)
    if math.isnan(row["stderr"]) and (bounds := _format_bounds(row)):  # a limit is no estimate
        return f"ρ is {bounds} ({' '.join(filter(None, [format_level(level), kind]))} interval)"
    return format_estimate(row, level, interval_kind=kind)


def _format_bounds(row: dict[str, Any]) -> str:
    low, high = (format_decimal(row[x]) if math.isfinite(row[x]) else "" for x in ("low", "high"))
    if low and high:
        return f"between {low} and {high}"
    return f"at least {low}" if low else high and f"at most {high}"


def _describe_tests(inference: InferenceResult, options: ReportOptions) -> list[str]:
    name, texts = TEST_NAMES[get_method_name(inference)], []
    for value in options.null_values:
        test = inference.test_hypothesis(value, options.alternative)
        if not math.isnan(test.pvalue[0]):
            statistic = STATISTIC_FORMATS[inference.distribution.name].format(test.statistic[0])
            hypotheses = format_hypotheses(value, options.alternative)
            texts.append(
                f"{name} test of {hypotheses}: {statistic}, {format_pvalue(test.pvalue[0])}."
            )
    return texts


def _describe_allowances(inference: InferenceResult) -> str:
    lower, upper, _ = inference.allowances
    return " and ".join(
        f"{cause} (up to {size:+.2f})"
        for cause, size in {"homophily": lower[0], "a hierarchy": -upper[0]}.items()
        if abs(size) > MAX_NEGLIGIBLE_ALLOWANCE
    )


def _describe_returned_share(result: EstimateResult) -> str:
    size = result.size
    if not size.n_arcs:
        return ""
    return (
        f"{2 * size.n_mutual / size.n_arcs:.1%} of {format_count(size.n_arcs, 'arc')} are returned."
    )


def describe_fit_input(result: EstimateResult) -> list[str]:
    """Return the last lines of an estimator's summary: what was left out, and how to adjust."""
    adjustment, losses = result.inference.adjustment, describe_losses(*result.size[3:])
    texts = [f"From the input: {losses}."] if losses else []
    if adjustment.groups is not None and adjustment.groups.n_unlabelled:
        nodes = format_count(adjustment.groups.n_unlabelled, "node")
        texts.append(f"Without a label: {nodes}. A missing label counts as one more label.")
    if not (
        adjustment.net_of or adjustment.communities or math.isnan(result.inference.estimates[0])
    ):
        texts.append("Groups inflate ρ. To adjust, use `adjust_for=` or `find_communities=True`.")
    return texts


def describe_methods(results: Sequence[EstimateResult]) -> list[str]:
    """Return sentences for a paper, on the estimates of one or several networks."""
    size, inferences = results[0].size, [result.inference for result in results]
    nodes, arcs = format_count(size.n_nodes, "node"), format_count(size.n_arcs, "arc")
    estimators = {
        "wald": "the logarithmic cycle-count ratio of Feng, Jin, Tian and Yan (2026), with the "
        f"“{inferences[0].covariance.method}” variance",
        "exact": "the likelihood given all in- and out-degrees, from Markov chain draws (Besag and "
        "Clifford, 1989)",
        "lrt": "maximum likelihood, with the likelihood-ratio test and interval",
    }
    counts = Counter(inference.distribution.name for inference in inferences)
    sentences = []
    for name, count in counts.most_common():
        subject = f"a network of {nodes} and {arcs}"
        if len(results) > 1:
            subject = f"{f'{count:,}' if len(counts) > 1 else 'each'} of {len(results):,} networks"
        sentences.append(f"On {subject}, we estimated ρ by {estimators[name]}.")
    adjustments = [inference.adjustment for inference in inferences]
    return [MODEL_METHODS, *sentences, *describe_adjustment_methods(*adjustments)]


def _build_strata_tables(result: EstimateResult) -> list[Table]:
    if not result.strata:
        return []
    strata = result.strata.table.query("n_arcs > 0").nlargest(MAX_LISTED_STRATA, "n_arcs")
    names = [
        f"within {first}" if first == second else f"between {first} and {second}"
        for first, second in strata[["first", "second"]].map(escape_text).itertuples(index=False)
    ]
    strata = strata.assign(rho=strata["rho"].where(strata["stderr"] > 0)).set_axis(names)
    return [build_table(strata[["n_arcs", "rho", "stderr", "status"]].rename_axis("ties"))]


def _build_figures(result: EstimateResult, options: ReportOptions) -> list[Figure]:
    inference, level, figures = result.inference, options.confidence_level, []
    interval = inference.confidence_interval(level).get_scalars()
    if not any(map(math.isfinite, interval)):
        return []
    # On the boundary its points would be the limit of ρ, and no estimate.
    is_adjusted = inference.adjustment.net_of or _describe_allowances(inference)
    if inference.adjustment.communities and is_adjusted and inference.stderrs[0] > 0:
        caption = "The unadjusted estimate, the adjusted one, and what makes its interval wide."
        unadjusted = result.unadjusted
        figures.append(
            Figure(caption, lambda: plot.AllowancesDisplay(inference, unadjusted, level))
        )
    figures += build_path_figures(inference.adjustment, level)
    distribution = inference.distribution
    rho0 = options.null_values[0] if options.null_values else 0
    if result.size.n_arcs <= MAX_CURVE_ARCS[distribution.name]:
        caption = "The p-value of each value of ρ. The interval holds those that are not rejected."
        arguments = inference, level, rho0, options.alternative
        figures.append(Figure(caption, lambda: plot.build_pvalue_display(*arguments)))
    if sample_null := getattr(distribution, "sample_null", None):
        caption = (
            "The mutual dyads of random networks with the same degrees, and the observed number."
        )
        observed = result.size.n_mutual
        figures.append(
            Figure(caption, lambda: plot.build_null_display(sample_null(rho0), observed, rho0))
        )
    return figures


def describe_adjustment_details(info: AdjustmentInfo) -> list[str]:
    """Return paragraphs on what was adjusted for, and on what the search for communities found."""
    paragraphs = []
    if (groups := info.groups) is not None and groups.n_unlabelled:
        is_crossed = len(groups.attributes) > 1
        outcome = "a missing label counts as one more" if is_crossed else "they form one group"
        paragraphs.append(
            f"Without a label: {format_count(groups.n_unlabelled, 'node')}; {outcome}."
        )
    if (path := info.communities) is not None:
        paragraphs += [_describe_search(path, groups is not None), _explain_allowances(path)]
    if info.n_shards is not None:
        paragraphs.append(f"The cycles were counted in {format_count(info.n_shards, 'shard')}.")
    return list(filter(None, paragraphs))


def describe_adjustment_methods(*infos: AdjustmentInfo) -> list[str]:
    """Return sentences for a paper, on the adjustments of one or several networks."""
    info, sentences = select_fullest(infos), []
    if info.groups is not None:
        sentences.append(
            f"We {describe_adjustment(AdjustmentInfo(info.groups))} by counting within each pair "
            "of groups and pooling the counts."
        )
    if paths := [x.communities for x in infos if x.communities is not None]:
        sentences += _describe_search_methods(paths, len(infos))
    if info.n_shards is not None:
        sentences.append(
            f"A hash of the node ids split the dyads into {format_count(info.n_shards, 'shard')}, "
            "whose counts we pooled."
        )
    return sentences


def build_path_figures(info: AdjustmentInfo, confidence_level: float) -> list[Figure]:
    """Return the plot of the resolution path, if communities were adjusted for."""
    if info.communities is None or not info.communities.found:
        return []
    caption = (
        "ρ adjusted for communities at each resolution, from coarse to fine. The estimate is their "
        "weighted mean."
    )
    return [Figure(caption, partial(plot.LadderDisplay, info.communities.table, confidence_level))]


def _has_clusters(path: ResolutionPath) -> bool:
    """Return False for two sides without communities, whose path ends at resolution 1."""
    return path.found and not (path.has_two_sides and path.table["resolution"].max() <= 1)


def _has_too_few_cycles(path: ResolutionPath) -> bool:
    return any(item.code == "adjustment.too_few_cycles" for item in path.diagnostics)


def _describe_search(path: ResolutionPath, has_groups: bool) -> str:
    if not (path.found or _has_too_few_cycles(path)):
        return (
            f"No {'further ' if has_groups else ''}communities were found. Any that are too faint "
            "or too small to find can still inflate ρ, so adjust for all groups that are known."
        )
    sentences = []
    if path.has_two_sides:
        sentences.append("Ties run mostly between two sides, and ρ is adjusted for those.")
    if _has_clusters(path):
        sentences.append(
            "Communities are sets of nodes that tie mostly among themselves, which inflates ρ. It "
            "was adjusted for ever smaller ones, and the estimate gives most weight to the sizes "
            "that leave the least homophily."
        )
    return " ".join(sentences)


def _explain_allowances(path: ResolutionPath) -> str:
    """Describe the allowances above the standard error; a smaller one is often noise."""
    if math.isnan(path.estimate.rho):
        return ""
    threshold, ratio = min(1.0, math.sqrt(path.estimate.get_variance())), path.partner_ratio
    sentences = []
    if path.homophily_allowance > threshold:
        evidence = "Smaller communities still lower the estimate, so homophily"
        if not math.isnan(ratio):
            times = f"{'still share' if ratio > 1 else 'share only'} {ratio:.3g} times"
            evidence = f"Tied pairs {times} the partners of comparable untied pairs, which"
        sentences.append(
            f"{evidence} could account for up to {path.homophily_allowance:.2g} of ρ; the "
            "interval's lower end allows for that."
        )
    if path.hierarchy_allowance > threshold:
        sentences.append(
            "One-way arcs follow a ranking of the nodes more than their degrees explain, which "
            f"could lower ρ by up to {path.hierarchy_allowance:.2g}; the interval's upper end "
            "allows for that."
        )
    return " ".join(sentences)


def _describe_search_methods(paths: Sequence[ResolutionPath], network_count: int) -> list[str]:
    """Describe the searches in `network_count` networks; a figure is its range over them."""
    sentences, clustered = [], list(filter(_has_clusters, paths))

    def format_scope(count: int) -> str:
        return f" in {count:,} of the networks" * (count < network_count)

    if not any(path.found for path in paths):
        has_clusters = any(map(_has_too_few_cycles, paths))
        reason = "had too few cycles" if has_clusters else "predicted no held-out ties"
        sentences.append(f"The {LOUVAIN_CLUSTERS} {reason}, so we did not adjust for communities.")
    if count := sum(path.has_two_sides for path in paths):
        sentences.append(
            f"We adjusted for two sides that most ties run between{format_scope(count)}."
        )
    if clustered:
        repeats = _format_range([path.repeat_count for path in clustered], "d")
        resolutions = _format_range([path.resolution for path in clustered], "g")
        sentences.append(
            f"We adjusted for communities{format_scope(len(clustered))} by five-fold "
            f"cross-fitting, with {repeats} repeat{'s' * (repeats != '1')}: a fifth of the dyads "
            f"at a time was counted within the {LOUVAIN_CLUSTERS} of the other four. We averaged "
            "the estimates at doubling resolutions, weighted by their errors and residual "
            f"homophily (most weight at resolution {resolutions})."
        )
    allowances = {
        "residual homophily": [path.homophily_allowance for path in paths],
        "hierarchy": [path.hierarchy_allowance for path in paths],
    }
    measured = [
        f"{name} ({text})" for name, x in allowances.items() if (text := _format_range(x, ".2f"))
    ]
    if measured:
        sentences.append(
            "We compared pairs of held-out ties with the same pairs swapped, and widened the "
            f"interval for {' and for '.join(measured)}. These bias allowances are calibrated by "
            "simulation, and are not proven bounds."
        )
    return sentences


def _format_range(values: Sequence[float], format_spec: str) -> str:
    """Return "1 to 3", or one number if the ends are alike, or "" if all values are NaN."""
    known = sorted(value for value in values if not math.isnan(value))
    return " to ".join(dict.fromkeys(format(x, format_spec) for x in known[:1] + known[-1:]))
