"""A stored `Analysis`, which only format 4 has. Of two results it keeps the quoted one."""

from dataclasses import fields, replace
from typing import Any

from skrecip._analysis._network import diagnose_less_adjusted, gather_diagnostics
from skrecip._analysis._options import AnalysisOptions
from skrecip._inference import AdjustmentInfo, Diagnostic
from skrecip._migrations import _results
from skrecip._migrations._estimates import build_notes, convert_test
from skrecip._reporting import AnalysisResults, NetworkAnalysis, ReportOptions, Supplement

UNUSED_WEIGHTS = "The network has weights, which rho does not use"  # a part of the reader's warning


def convert_study(study: Any) -> dict[str, Any]:
    """Return the state of an `Analysis`."""
    request, series = study.request, study.series
    values = {x.name: getattr(request, x.name, None) for x in fields(AnalysisOptions)}
    options = AnalysisOptions(**{name: x for name, x in values.items() if x is not None})
    options = replace(
        options, rho0=(request.rho0,), bias_correction=request.bias_correction or None
    )
    networks = tuple(_convert_findings(findings, options) for findings in study.findings)
    results: list[Any] = []
    if series.pooled:
        infos = [network.estimate.inference.adjustment for network in networks]
        results.append(_convert_pooling(series.pooled, infos))
    if series.changes:
        table = series.changes.table
        names = [table["from"].iloc[0], *table["to"]]
        results.append(_results.convert_changes(series.changes.pairs, names))
    analysis = AnalysisResults(
        networks,
        ReportOptions(request.confidence_level, options.rho0, request.alternative),
        request.seed,
        study.digests is not None,
        tuple(Supplement(result, "answer") for result in results),
        (*(x for result in results for x in result.diagnostics), *build_notes(series.warnings)),
    )
    return {"_results": analysis, "_options": options, "_files": study.inputs}


def _convert_pooling(old: Any, infos: list[AdjustmentInfo]) -> Any:
    """It kept only the names of its adjustments, so the networks' own stand in for them."""
    groups = next((x.groups for x in infos if x.groups and "groups" in old.net_of), None)
    path = next((x.communities for x in infos if x.communities), None)
    path = replace(path, found=True) if path and "communities" in old.net_of else None
    return _results.convert_pooling(old, AdjustmentInfo(groups, path))


def _convert_findings(old: Any, options: AnalysisOptions) -> NetworkAnalysis:
    subject, network = old.subject, old.subject.network
    estimate = convert_test(old.answer, network.n_nodes, options.confidence_level)
    primary, supplements = old.within and _results.convert_within_pairs(old.within), []
    diagnostics, warnings = [*build_notes([old.aside, *old.noted])], subject.warnings
    result: Any
    for name, further in old.further.items():
        match type(further).__name__:
            case "PoolingResult":
                result = _convert_pooling(further, [estimate.inference.adjustment])
            case "RegressionResult":
                result = _results.convert_regression(further, network.nodes)
            case "LikelihoodResult":
                result = _results.convert_likelihood(further, network.nodes)
                diagnostics += diagnose_less_adjusted("the MLE", estimate, has_groups=False)
            case "CorrelationAndCurve":
                result = _results.convert_weights(further.r, network.n_nodes, further.curve)
                warnings = [text for text in warnings if UNUSED_WEIGHTS not in text]
            case _:  # the bootstrap and the goodness of fit
                result = further.result
                has_groups = bool(result.n_groups)
                subject_name = f"the {'bootstrap' if name == 'bootstrap' else 'checked model'}"
                diagnostics += diagnose_less_adjusted(subject_name, estimate, has_groups=has_groups)
        if further is old.other_lead:
            primary = result
            diagnostics.append(Diagnostic("analysis.weights_lead"))
        else:
            supplements.append(Supplement(result, "answer" if name in old.as_asked else ""))
    analysis = NetworkAnalysis(
        subject.file,
        subject.part,
        str((subject.scan or network).origin),
        network if estimate.counts else None,
        estimate,
        primary,
        tuple(supplements),
        tuple(diagnostics),
        tuple(warnings),
    )
    return gather_diagnostics(analysis, options)
