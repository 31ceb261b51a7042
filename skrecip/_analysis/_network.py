"""The analysis of one network: its adjustment, its estimate and test, and the requested results."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skrecip._adjustment import (
    MIN_SEARCH_NODES,
    Adjustment,
    build_adjustment,
)
from skrecip._analysis._inputs import AnalysisInput, ShardedInput
from skrecip._analysis._options import (
    AnalysisOptions,
    diagnose_unused_options,
    remove_invalid_advice,
)
from skrecip._inference import Diagnostic
from skrecip._methods.estimate import EstimateResult, estimate_reciprocity, estimate_sharded
from skrecip._methods.hypothesis import apply_test
from skrecip._reporting import NetworkAnalysis, Supplement
from skrecip._runtime import collect_warnings, format_option, make_generator, show_spinner
from skrecip.counts import count_arcs
from skrecip.network import (
    UNUSED_WEIGHTS,
    build_adjustment_groups,
    get_arcs,
    get_unused_time_column,
)
lazy from skrecip import resampling
lazy from skrecip._methods import (
    experiment,
    likelihood,
    logs,
    monitor,
    pooling,
    regression,
    score,
    weights,
)

K_MEANS_STARTS = 10  # SCORE's default


def analyze_network(
    item: AnalysisInput, options: AnalysisOptions
) -> tuple[NetworkAnalysis, Adjustment]:
    """Return the results for one network, and the adjustment of its answer."""
    if options.shards:
        labels = (
            item.network.node_attributes[names]
            if (names := item.attributes.get("adjust_for"))
            else None
        )
        analysis = analyze_sharded(
            ShardedInput(item.file, item.network, labels, item.warnings), options
        )
        return replace(analysis, part=item.part), Adjustment()
    is_design_named = options.within_pairs or options.baseline
    if item.events is not None and not is_design_named and logs.resembles_waves(item.events):
        raise ValueError(
            f"{format_option('time', options.time)} has only {len(item.events.times.distinct)} "
            "distinct times, as the waves of a survey have, and ties that last would bias ρ within "
            f"pairs. To compare waves, use {format_option('by', options.time)} with `changes=True` "
            "instead. If the rows are events, add `within_pairs=True`."
        )
    with collect_warnings() as warnings:
        estimate, adjustment, primary, diagnostics = _estimate(item, options)
        supplements = list(_run_supplements(item, options, estimate, adjustment, diagnostics))
        if primary is None and options.weighted:
            supplements.append(Supplement(_analyze_weights(item, options, adjustment)))
            diagnostics += diagnose_less_adjusted("r", estimate, has_groups=True)
        with show_spinner("Counting", shown=options.verbose):
            primary = _run_primary_method(item, options) or primary
    if (column := get_unused_time_column(item.network)) and not options.is_unadjusted_design:
        diagnostics.append(
            Diagnostic("analysis.unused_times", {"names": [column]}, {"time": column})
        )
    results = [primary, *(supplement.result for supplement in supplements)]
    uses_weights = any(result and result.topic == "weights" for result in results)
    kept = (
        x
        for x in dict.fromkeys([*item.warnings, *warnings])
        if not (uses_weights and UNUSED_WEIGHTS in x)
    )
    arguments = item.file, item.part, str(item.network.origin), item.network, estimate, primary
    return NetworkAnalysis(
        *arguments, tuple(supplements), tuple(diagnostics), tuple(kept)
    ), adjustment


def analyze_sharded(item: ShardedInput, options: AnalysisOptions) -> NetworkAnalysis:
    """Return the estimate for a network that is counted in shards."""
    with collect_warnings() as warnings:
        estimate = estimate_sharded(
            item.scan,
            item.labels,
            options.variance_method,
            n_shards=options.shards,
            find_communities=options.is_search_enabled,
            engine=options.engine,
            **options.sampling,
        )
    return NetworkAnalysis(
        item.file,
        None,
        str(item.scan.origin),
        None,
        apply_test(estimate, None, options.hypotheses),
        diagnostics=() if options.is_search_enabled else (Diagnostic("analysis.search_disabled"),),
        input_warnings=(*item.warnings, *warnings),
    )


def gather_diagnostics(analysis: NetworkAnalysis, options: AnalysisOptions) -> NetworkAnalysis:
    """Return the analysis with the diagnostics of all its results, and only valid advice."""
    estimate, primary = analysis.estimate, analysis.primary
    results = [x.result for x in analysis.supplements if x.is_shown]
    if primary is None or primary.topic == "logs":
        results.insert(0, estimate)
    results = [primary, *results] if primary else results
    used = {result.topic for result in results} | {estimate.inference.distribution.name}
    used |= {"correlation"} if primary and primary.topic == "weights" else set()
    diagnostics = [diagnostic for result in results for diagnostic in result.diagnostics]
    diagnostics += [*analysis.diagnostics, *diagnose_unused_options(options, used)]
    valid = (remove_invalid_advice(x, options, analysis.network) for x in diagnostics)
    return replace(analysis, diagnostics=tuple(valid))


def _estimate(
    item: AnalysisInput, options: AnalysisOptions
) -> tuple[EstimateResult, Adjustment, Any, list[Diagnostic]]:
    """Adjust for all that the method can: the known groups, and the communities beyond them."""
    network, diagnostics, primary = item.network, [], None
    known = item.attributes.get("adjust_for") or item.attributes.get("groups")
    adjustment = Adjustment(
        build_adjustment_groups(network, known if options.can_adjust_for_groups else None)
    )
    with show_spinner("Counting", shown=options.verbose):
        counts = count_arcs(get_arcs(network), **options.counting, node_sums=True)
    has_information = bool(counts.q_a or counts.q_b)
    needs_weights = not (has_information or options.is_unadjusted_design or options.is_log)
    if needs_weights and weights.has_varying_weights(network):
        result = _analyze_weights(item, options, adjustment)
        if result.status == "ok":
            primary, options = result, replace(options, no_check=True)
            diagnostics.append(Diagnostic("analysis.weights_lead"))

    # The relations of a multiplex share one search, which follows.
    searched, is_searched = None, options.should_search([network])
    is_shared = options.is_multiplex and options.is_search_enabled
    if is_searched and not is_shared:
        search = options.counting | options.sampling
        searched = build_adjustment(
            network, adjustment.groups, find_communities=True, counts=counts, **search
        )
    elif has_information and not (is_shared or options.is_unadjusted_design):
        code = "search_disabled" if options.no_check else "too_small_to_search"
        advice = {} if known or options.no_check else {"adjust_for": ...}
        diagnostics.append(Diagnostic(f"analysis.{code}", {"minimum": MIN_SEARCH_NODES}, advice))

    counting: dict[str, Any] = options.counting | {"counts": counts}
    if searched and options.can_adjust_for_communities:
        adjustment = searched
    elif searched and (searched.info.has_communities or sum(searched.info.allowances) > 0):
        adjusted = estimate_reciprocity(network, searched, **counting)
        row = adjusted.inference.get_row(options.confidence_level)
        diagnostics.append(
            Diagnostic("analysis.method_cannot_adjust", row | {"rho": row["estimate"]})
        )
    result = estimate_reciprocity(network, adjustment, options.variance_method, **counting)
    return apply_test(result, network, options.hypotheses), adjustment, primary, diagnostics


def _run_primary_method(item: AnalysisInput, options: AnalysisOptions) -> Any:
    """Return the result that is the answer in place of ρ, if one is requested."""
    if treatment := item.get_attribute("treatment"):
        design = {"control": options.control, "unit": item.get_attribute("unit")}
        return experiment.estimate_effect(item.network, treatment, **design, **options.counting)
    if options.baseline:
        settings: dict[str, Any] = {
            "baseline_size": options.baseline,
            "confidence_level": options.confidence_level,
        }
        return monitor.monitor_windows(item.events, options.every, **settings, **options.counting)
    if item.events is not None:
        return logs.estimate_within_pairs(item.events, options.every, n_jobs=options.n_jobs)
    return None


def _analyze_weights(item: AnalysisInput, options: AnalysisOptions, adjustment: Adjustment) -> Any:
    with show_spinner("Fitting the weights", shown=options.verbose):
        return weights.analyze_weights(
            item.network,
            adjustment,
            covariates=item.resolve_terms(options.covariate),
            scale=options.scale or "auto",
            zeros=options.zeros or "absent",
            variance_method=options.variance_method if options.can_adjust_for_groups else "robust",
            find_communities=options.is_search_enabled and options.can_adjust_for_communities,
            random_state=options.seed,
            **options.counting,
        )


def build_pooling_options(options: AnalysisOptions) -> Any:
    """Return the options of pooling."""
    return pooling.PoolingOptions(
        options.variance_method,
        confidence_level=options.confidence_level,
        method=options.pool_method or "counts",
        engine=options.engine,
        **options.sampling,
    )


def fit_with_fallback(
    fit: Callable[[bool], Any], is_complete: Callable[[Any], bool], fallback: str, *, is_range: bool
) -> Iterator[Supplement]:
    """Yield `fit(True)`, which is adjusted for communities, as part of the answer.

    If that is a range or is incomplete, `fit(False)` goes before it, under the estimand `fallback`.
    An empty `fallback` means that communities were not sought.
    """
    try:
        result = fit(True)
    except ValueError:  # the communities may leave too few cycles for the terms
        if not fallback:
            raise
        result = None
    is_usable = result is not None and is_complete(result)
    if fallback and (is_range or not is_usable):
        less_adjusted = fit(False)
        if is_usable or result is None or is_complete(less_adjusted):
            yield Supplement(less_adjusted, fallback)
            if result is not None:
                yield Supplement(result, "answer", is_usable)
            return
    yield Supplement(result, "answer")


def name_fallback(adjustment: Adjustment) -> str:
    """Return the estimand that is adjusted as this is, but not for communities."""
    if adjustment.communities is None:
        return ""
    return "unadjusted" if adjustment.groups is None else "group_adjusted"


def diagnose_less_adjusted(
    subject: str, estimate: EstimateResult, *, has_groups: bool
) -> list[Diagnostic]:
    """Return a diagnostic if a result is adjusted for less than the estimate is."""
    causes = [x for x in estimate.inference.adjustment.net_of if not (has_groups and x == "groups")]
    values = {"subject": subject, "causes": " and ".join(causes)}
    return [Diagnostic("analysis.less_adjusted", values)] if causes else []


def _run_supplements(
    item: AnalysisInput,
    options: AnalysisOptions,
    estimate: EstimateResult,
    adjustment: Adjustment,
    diagnostics: list[Diagnostic],
) -> Iterator[Supplement]:
    """Yield the requested results beside the answer, and append to `diagnostics`."""
    network, groups = item.network, adjustment.groups
    adjustments = {True: adjustment, False: Adjustment(groups)}
    fit_nested = partial(
        fit_with_fallback,
        fallback=name_fallback(adjustment),
        is_range=estimate.inference.is_range[0],
    )
    if options.communities:
        labels = score.find_labels(
            get_arcs(network), options.communities, K_MEANS_STARTS, make_generator(options.seed)
        )
        labels = pd.Series(labels, network.nodes, object).mask(labels < 0)
        pool = partial(pooling.pool_groups, network, labels, Adjustment())
        yield Supplement(pool(build_pooling_options(options), is_descriptive=True), "answer")
    elif name := item.get_attribute("groups"):
        settings = build_pooling_options(options)
        if settings.method == "conditional" or not options.can_adjust_for_groups:
            yield Supplement(pooling.pool_groups(network, name, Adjustment(), settings), "answer")
            diagnostics += diagnose_less_adjusted("the pooled ρ", estimate, has_groups=True)
        else:
            yield from fit_nested(
                lambda is_full: pooling.pool_groups(network, name, adjustments[is_full], settings),
                lambda result: result.n_compared >= min(2, len(result.counts)),
            )
    terms = item.resolve_terms(options.vary_with)
    if terms:
        variance_method = options.variance_method if options.can_adjust_for_groups else "robust"
        fit = partial(
            regression.fit_regression,
            network,
            vary_with=terms,
            variance_method=variance_method,
            **options.counting,
        )
        with show_spinner("Fitting the terms", shown=options.verbose):
            yield from fit_nested(
                lambda is_full: fit(adjustment=adjustments[is_full]),
                lambda result: not np.isnan(result.inference.stderrs).all(),
            )
    if options.mle:
        with show_spinner("Maximizing the likelihood", shown=options.verbose):
            bias_correction = "auto" if options.bias_correction is None else options.bias_correction
            covariates = item.resolve_terms(options.covariate)
            result = likelihood.fit_likelihood(
                network,
                bias_correction=bias_correction,
                covariates=covariates,
                vary_with=terms,
                cycle_estimate=estimate.unadjusted,
            )
        yield Supplement(result)
        named = {term for term in (*options.covariate, *options.vary_with) if isinstance(term, str)}
        has_groups = groups is not None and all(f"same({x})" in named for x in groups.attributes)
        diagnostics += diagnose_less_adjusted("the MLE", estimate, has_groups=has_groups)
    if options.bootstrap:
        # Within groups it draws from the exact test's chain, which needs every dyad observed.
        has_groups = not len(get_arcs(network).unobserved)
        yield Supplement(
            run_bootstrap(network, groups if has_groups else None, options.bootstrap, options)
        )
        diagnostics += diagnose_less_adjusted("the bootstrap", estimate, has_groups=has_groups)
    if options.gof:
        yield Supplement(resampling.goodness_of_fit(network, adjust_for=groups, **options.sampling))
        diagnostics += diagnose_less_adjusted("the checked model", estimate, has_groups=True)


def run_bootstrap(network: Any, groups: Any, n_resamples: int, options: AnalysisOptions) -> Any:
    """Return the parametric bootstrap, within the known groups."""
    settings: dict[str, Any] = (
        options.counting | options.sampling | {"confidence_level": options.confidence_level}
    )
    return resampling.run_bootstrap(network, groups=groups, n_resamples=n_resamples, **settings)
