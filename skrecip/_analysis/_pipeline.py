"""The analysis of all the networks of a call: each by itself, and then across them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from skrecip._adjustment import Adjustment
from skrecip._analysis._inputs import AnalysisInput, NamedData, read_sources, scan_input
from skrecip._analysis._network import (
    analyze_network,
    analyze_sharded,
    build_pooling_options,
    fit_with_fallback,
    gather_diagnostics,
    name_fallback,
)
from skrecip._analysis._options import (
    AnalysisOptions,
    remove_invalid_advice,
)
from skrecip._inference import InferenceResult
from skrecip._methods.joint import JointFit, map_networks
from skrecip._reporting import (
    AnalysisResults,
    NetworkAnalysis,
    ReportOptions,
    Supplement,
    list_network_names,
)
from skrecip._runtime import format_option, show_spinner
lazy from skrecip._methods import changes, cross_reciprocity, pooling


def run_analysis(
    sources: Sequence[NamedData],
    options: AnalysisOptions,
    *,
    is_collection: bool,
    keep_networks: bool = True,
) -> AnalysisResults:
    """Analyze each source. Without `keep_networks`, and if possible, one is in memory at a time."""
    across = options.select("pool", "changes", "cross_reciprocity")
    analyses: list[NetworkAnalysis] = []
    adjustments: list[Adjustment] = []
    keep_networks = keep_networks or bool(across)
    for analysis, adjustment in _analyze_each(sources, options, at_once=keep_networks):
        analyses.append(analysis if keep_networks else replace(analysis, network=None))
        adjustments += [adjustment] if options.is_joint else []
    names = list_network_names(analyses)
    if across and not 2 <= len(names) == len(set(names)):
        raise ValueError(
            f"{format_option(next(iter(across)), True)} needs two or more different networks: "
            "several files, or a table that is split by `by=`, or by `time=` with `every=` or "
            "`split_at=`. For groups in one network, use `groups=`."
        )
    supplements: list[Supplement] = []
    with show_spinner("Comparing", shown=options.verbose and bool(across)):
        if options.cross_reciprocity:
            result = _estimate_cross_reciprocity(names, analyses, options)
            supplements.append(Supplement(result, "answer"))
        if options.is_multiplex:
            analyses = [
                _take_row(x, result.relations.select_row(k)) for k, x in enumerate(analyses)
            ]
        if options.is_joint:
            fit, joint_results = _fit_jointly(names, analyses, adjustments, options)
            analyses = [_take_joint_row(x, fit, row) for row, x in enumerate(analyses)]
            supplements += joint_results
    diagnostics = (
        x
        for supplement in supplements
        if supplement.is_shown
        for x in supplement.result.diagnostics
    )
    return AnalysisResults(
        tuple(gather_diagnostics(analysis, options) for analysis in analyses),
        ReportOptions(options.confidence_level, options.rho0, options.alternative),
        options.seed,
        is_collection or options.is_split or len(analyses) > 1,
        tuple(supplements),
        tuple(remove_invalid_advice(diagnostic, options) for diagnostic in diagnostics),
    )


def _analyze_each(
    sources: Sequence[NamedData], options: AnalysisOptions, *, at_once: bool
) -> Iterator[tuple[NetworkAnalysis, Adjustment]]:
    """Yield each network's results. With `at_once`, all are read first, to share the threads."""
    pending: list[NamedData] = []
    for source in sources:
        sharded = scan_input(*source, options)
        pending += [] if sharded else [source]
        if sharded or not at_once:
            yield from _analyze_concurrently(read_sources(pending, options), options)
            pending = []
        if sharded:
            yield analyze_sharded(sharded, options), Adjustment()
    yield from _analyze_concurrently(read_sources(pending, options), options)


def _analyze_concurrently(inputs: list[AnalysisInput], options: AnalysisOptions) -> list[Any]:
    if len(inputs) <= 1:
        return [analyze_network(item, options) for item in inputs]
    with show_spinner(f"Analyzing {len(inputs):,} networks", shown=options.verbose):
        return map_networks(partial(_analyze_quietly, options), inputs, options.n_jobs)


def _analyze_quietly(options: AnalysisOptions, item: AnalysisInput, n_jobs: int | None) -> Any:
    return analyze_network(item, replace(options, n_jobs=n_jobs, verbose=False))


def _estimate_cross_reciprocity(
    names: list[str], analyses: list[NetworkAnalysis], options: AnalysisOptions
) -> Any:
    info = analyses[0].estimate.inference.adjustment
    networks: list[Any] = [analysis.network for analysis in analyses]
    return cross_reciprocity.estimate_cross_reciprocity(
        dict(zip(names, networks, strict=True)),
        adjust_for=list(info.groups.attributes) if info.groups else None,
        find_communities=options.should_search(networks),
        variance_method=options.variance_method,
        random_state=options.seed,
        **options.counting,
    )


def _fit_jointly(
    names: list[str],
    analyses: list[NetworkAnalysis],
    adjustments: list[Adjustment],
    options: AnalysisOptions,
) -> tuple[JointFit, list[Supplement]]:
    """Return the joint fit of the answers, and the changes and the pooled value that follow."""
    settings = replace(build_pooling_options(options), verbose=False)
    if not options.pool:  # `pool_method` was meant for the groups of each network
        settings = replace(settings, method="counts")
    networks: list[Any] = [analysis.network for analysis in analyses]
    counts: list[Any] = [analysis.estimate.counts for analysis in analyses]
    members = settings.build_members(pd.Index(names, name="network"), networks, counts)
    # Parts of one table have the same nodes. Files may be of other people, whatever their labels.
    have_same_nodes = options.changes or (
        analyses[0].part is not None and settings.method == "counts"
    )

    @cache
    def fit(with_communities: bool) -> JointFit:
        own = adjustments if with_communities else [Adjustment(x.groups) for x in adjustments]
        return pooling.fit_networks(
            members, own, settings, have_same_nodes=have_same_nodes, with_pooled=options.pool
        )

    fit_nested = partial(
        fit_with_fallback,
        fallback=max(map(name_fallback, adjustments)),
        is_range=fit(True).members.is_range.any(),
    )
    supplements: list[Supplement] = []
    if options.changes:
        supplements += fit_nested(
            lambda is_full: changes.compute_changes(fit(is_full)),
            lambda result: not np.isnan(result.inference.stderrs).all(),
        )
    if options.pool:
        supplements += fit_nested(
            lambda is_full: pooling.pool_members(fit(is_full), networks, settings),
            lambda result: result.n_compared >= 2,
        )
    return fit(True), supplements


def _take_joint_row(analysis: NetworkAnalysis, fit: JointFit, row: int) -> NetworkAnalysis:
    inference = fit.members.select_row(row)
    if not fit.is_paired:  # independent networks keep their own communities
        inference = replace(inference, adjustment=analysis.estimate.inference.adjustment)
    return _take_row(analysis, inference)


def _take_row(analysis: NetworkAnalysis, row: InferenceResult) -> NetworkAnalysis:
    """Return the analysis with its row of a fit across the networks as its estimate."""
    estimate = analysis.estimate
    adjustment = replace(estimate.inference.adjustment, communities=row.adjustment.communities)
    # Those of the network's own fit concern its own communities, and not the shared ones.
    diagnostics = () if adjustment.has_communities else estimate.less_adjusted.diagnostics
    inference = replace(row, adjustment=adjustment, diagnostics=diagnostics)
    if adjustment.groups is not None and adjustment.communities and not estimate.group_adjusted:
        estimate = replace(estimate, group_adjusted=estimate.inference)
    return replace(analysis, estimate=replace(estimate, inference=inference))
