"""The report of an analysis, with the checks that it adds where they are quick."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from skrecip._analysis._network import run_bootstrap
from skrecip._analysis._options import AnalysisOptions, remove_invalid_advice
from skrecip._inference import ESTIMATED_STATUSES, Diagnostic
from skrecip._methods.attributes import scan_attributes
from skrecip._methods.hypothesis import MAX_AUTO_EXACT_ARCS
from skrecip._methods.nodes import score_nodes
from skrecip._reporting import (
    AnalysisResults,
    NetworkAnalysis,
    build_section,
    import_report_extras,
    render_page,
)
from skrecip._runtime import atomic_output, show_spinner
from skrecip.io import protect_inputs
from skrecip.network import Network, get_arcs
from skrecip.resampling import goodness_of_fit

# Each limit keeps its step to about half a minute on two cores.
MAX_RESAMPLED_ARCS = 100_000
MAX_NODES_WITH_UNOBSERVED = 500  # scattered unobserved dyads make the fitted model dense
BOOTSTRAP_RESAMPLES = 499


def write_report(
    output: str | os.PathLike[str],
    input_files: list[Any],
    options: AnalysisOptions,
    get_results: Callable[[], AnalysisResults],
) -> AnalysisResults:
    """Write the page, and return its results. The output is opened first, so as to fail early."""
    import_report_extras()
    protect_inputs(output, input_files)
    with atomic_output(output) as stream:
        results = get_results()
        extras: list[Any] = []
        analysis = results.networks[0]
        is_of_rho = analysis.primary is None or analysis.primary.topic == "logs"
        if analysis.network and is_of_rho and not results.is_collection:
            extras, diagnostics = _run_checks(analysis, analysis.network, options)
            diagnostics += [x for result in extras for x in result.diagnostics]
            if analysis.estimate.inference.adjustment.has_communities:
                # A misfit is then expected, as its section says, and the answer allows for it.
                diagnostics = [x for x in diagnostics if not x.code.startswith("goodness.")]
            added = (remove_invalid_advice(x, options, analysis.network) for x in diagnostics)
            analysis = replace(analysis, diagnostics=(*analysis.diagnostics, *added))
            results = replace(results, networks=(analysis,))
        with show_spinner("Drawing", shown=options.verbose):
            sections = [build_section(result, results.options) for result in extras]
            stream.write(render_page(results, sections).encode())
    return results


def _run_checks(
    analysis: NetworkAnalysis, network: Network, options: AnalysisOptions
) -> tuple[list[Any], list[Diagnostic]]:
    """Return the results that only a report has, and diagnostics of those that were skipped."""
    estimate, diagnostics = analysis.estimate, []
    adjustment, size = estimate.inference.adjustment, estimate.size
    with show_spinner("Scanning the attributes", shown=options.verbose):
        results: list[Any] = [scan_attributes(network, estimate, **options.counting)]
        if estimate.less_adjusted.statuses[0] in ESTIMATED_STATUSES:
            results.append(score_nodes(network, groups=adjustment.groups, **options.counting))

    def is_quick(max_arcs: int, subject: str, **option: Any) -> bool:
        if size.n_arcs > max_arcs:
            diagnostics.append(Diagnostic("analysis.step_skipped", {"subject": subject}, option))
        return size.n_arcs <= max_arcs

    if not options.gof and is_quick(MAX_RESAMPLED_ARCS, "The goodness-of-fit test", gof=True):
        results.append(goodness_of_fit(network, adjust_for=adjustment.groups, **options.sampling))
    has_unobserved = bool(len(get_arcs(network).unobserved))
    is_of_answer = not (adjustment.has_communities or (has_unobserved and adjustment.groups))
    if not options.bootstrap and is_of_answer and estimate.inference.statuses[0] == "ok":
        # Within groups each resample is a draw of the exact test.
        limit = MAX_AUTO_EXACT_ARCS if adjustment.groups else MAX_RESAMPLED_ARCS
        limit = 0 if has_unobserved and size.n_nodes > MAX_NODES_WITH_UNOBSERVED else limit
        if is_quick(limit, "The bootstrap", bootstrap=999):
            with suppress(ValueError):  # the model may not fit; the report does without
                results.append(
                    run_bootstrap(network, adjustment.groups, BOOTSTRAP_RESAMPLES, options)
                )
    return list(filter(None, results)), diagnostics
