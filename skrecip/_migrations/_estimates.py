"""Stored estimates and tests of one ρ. An argument named `old` is a placeholder."""

import math
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from skrecip._inference import (
    AdjustmentInfo,
    Covariance,
    Diagnostic,
    InferenceResult,
    RatioEstimate,
    ResolutionPath,
    VarianceTerms,
    estimate_from_counts,
    get_rho_limit,
)
from skrecip._methods.estimate import EstimateResult, NetworkSize, Strata, _build_inference
from skrecip._migrations._stored import StoredExactDistribution, StoredInference
from skrecip._runtime import derive_root_seed, make_generator
from skrecip.counts import Counts, get_variance_sums
from skrecip.model import LikelihoodRatioDistribution, SufficientStatistics
from skrecip.resampling._conditional import estimate_conditionally
from skrecip.resampling._layout import BlockLayout

UPPER_BOUND_NOTE = "The estimate is an upper bound: the truth may lie below its interval."


def build_notes(texts: Iterable[str]) -> tuple[Diagnostic, ...]:
    """Return diagnostics for cautions that were stored as text."""
    return tuple(Diagnostic("analysis.text", {"text": text}) for text in texts if text)


def extend_inference(inference: InferenceResult, **changes: Any) -> StoredInference:
    """Return a copy that has the further fields of a StoredInference."""
    return StoredInference(
        **{x.name: getattr(inference, x.name) for x in fields(inference)} | changes
    )


def convert_covariance(variance_method: str | None, estimates: Iterable[Any]) -> Covariance:
    """Return the covariance of independent old `Estimate`s."""
    rows = [(old.variance, getattr(old, "df", math.inf)) for old in estimates]
    return Covariance.from_variances(variance_method, *np.reshape(rows, (-1, 2)).T)


def convert_ratio(old: Any) -> RatioEstimate:
    """Convert a `Pooled`. These terms reproduce its robust variance and normal distribution."""
    finite, plugin, robust = (old.variances[name] for name in ("finite", "plugin", "robust"))
    values = {name: value for name, value in vars(old).items() if name != "variances"}
    return RatioEstimate(**values, terms=VarianceTerms(finite, plugin, robust + finite))


def convert_path(communities: Any) -> ResolutionPath:
    """Convert a `Communities`. No format measured the hierarchy, and 2 and 3 no homophily."""
    old, diagnostics = communities.ladder, []
    allowance = getattr(old, "closeness_left", math.nan)
    if old.unusable:
        diagnostics.append(Diagnostic("adjustment.too_few_cycles", {}, {"adjust_for": ...}))
    if old.still_falling and math.isnan(allowance):
        diagnostics += build_notes([UPPER_BOUND_NOTE])
    elif old.still_falling:
        diagnostics.append(Diagnostic("adjustment.homophily", {"allowance": allowance}))
    if old.fold_noise > 2 / 3 * math.sqrt(old.pooled.variances["robust"]):  # 1/6 of the interval
        values = {"repeat_count": old.n_repeats, "spread": old.fold_noise}
        diagnostics.append(Diagnostic("adjustment.seed_dependence", values, {"adjust_for": ...}))
    return ResolutionPath(
        old.rungs,
        convert_ratio(old.pooled),
        old.found,
        old.two_sides,
        old.resolution,
        old.n_repeats,
        communities.seed,
        allowance,
        math.nan,
        getattr(old, "partner_ratio", math.nan),
        getattr(communities, "picture", None),
        tuple(diagnostics),
    )


def convert_adjustment(old: Any) -> AdjustmentInfo:
    """Convert an `Adjustment`, or None."""
    if old is None:
        return AdjustmentInfo()
    return AdjustmentInfo(old.groups, old.communities and convert_path(old.communities))


def convert_estimate(old: Any, n_features: int) -> EstimateResult:
    """Convert an `EstimateResult`."""
    adjusted, method, whole = old.adjusted, old.variance_method, old.adjusted.whole
    parts = getattr(adjusted, "stratifiers", None) or getattr(adjusted, "adjustments", ())
    path = next((convert_path(x) for x in parts if hasattr(x, "ladder")), None)
    counts, groups = whole if isinstance(whole, Counts) else None, adjusted.groups
    info = AdjustmentInfo(groups, path, None if counts else len(whole.sizes))
    if counts:
        size, plain_method = NetworkSize.from_attributes(counts), method
        if method == "robust" and info.net_of:
            plain_method = "finite"
        plain = estimate_from_counts([counts], plain_method if get_variance_sums(counts) else None)
    else:  # shards did not also count without the groups
        size, plain_method = _convert_sharded_size(whole), method
        plain = convert_ratio(whole.pooled)
        plain = replace(plain, rho=math.nan, terms=VarianceTerms()) if groups else plain
    if adjusted.pooled and (info.net_of or info.n_shards):
        ratio = convert_ratio(adjusted.pooled)
    else:
        ratio = replace(plain, terms=VarianceTerms(*np.multiply((1, 1, 2), old.estimate.variance)))
    allows_exact_test = bool(counts) and not getattr(old, "has_gaps", size.n_unobserved)
    inference = replace(
        _build_inference(plain, size, method, allows_exact_test, ratio, info),
        estimates=np.array([old.estimate.rho]),
        covariance=convert_covariance(method, [old.estimate]),
    )
    unadjusted = InferenceResult.from_ratio(plain if info.net_of else ratio, plain_method)
    group_adjusted = None
    if groups and path and path.table["resolution"].iloc[0] == 0:
        rho, stderr = path.table[["rho", "stderr"]].iloc[0]
        covariance, statuses = Covariance.from_variances("robust", stderr**2), inference.statuses
        group_adjusted = InferenceResult.build(
            ["rho"], rho, covariance, statuses, AdjustmentInfo(groups)
        )
    strata = next((x.strata for x in parts if getattr(x, "strata", None)), None)
    if strata:
        names = groups.names.to_numpy(object)
        table = strata.table.assign(**{x: names[strata.table[x]] for x in ("first", "second")})
        strata = Strata(convert_ratio(strata.pooled), table.infer_objects())
    return EstimateResult(inference, unadjusted, size, n_features, counts, group_adjusted, strata)


def _convert_sharded_size(old: Any) -> NetworkSize:
    return NetworkSize(
        **{name: getattr(old, name) for name in NetworkSize._fields if name != "n_arcs"},
        n_arcs=sum(old.sizes),
    )


def convert_test(old: Any, n_features: int, quoted_level: float | None = None) -> EstimateResult:
    """Convert a `TestResult`. An analysis, with a `quoted_level`, gave the conditional estimate."""
    result = convert_estimate(old.estimated, n_features)
    inference, test = result.inference, getattr(old.procedure, "procedure", old.procedure)
    method, notes = inference.covariance.method, build_notes(getattr(test, "cautions", ()))
    if old.method != "wald":
        advised = (x for x in inference.diagnostics if not x.code.endswith("_dyads"))
        kept = tuple(replace(diagnostic, options={}) for diagnostic in advised)
        inference = replace(inference, diagnostics=(*kept, *notes))
    if old.method == "lrt":  # its test and interval are centered on the MLE
        inference = replace(inference, distribution=_convert_ratio_test(vars(test)))
        covariance = Covariance.from_variances("finite", vars(test)["_stderr"] ** 2)
        tested = replace(inference, estimates=np.array([test.rho]), covariance=covariance)
        inference = extend_inference(inference, tested=tested)
    elif old.method == "exact":
        distribution = _convert_exact_test(vars(test))
        inference = replace(inference, distribution=distribution)
        if quoted_level:
            rho, variance = _get_conditional_estimate(test, distribution)
            if variance > 0:
                rho = np.clip(rho, *inference.confidence_interval(quoted_level)).item()
            inference = replace(
                inference,
                estimates=np.array([rho]),
                covariance=Covariance.from_variances(method or "finite", variance),
                diagnostics=notes if variance > 0 else inference.diagnostics,
            )
    return replace(
        result, inference=inference, null_values=(old.rho0,), alternative=old.alternative
    )


def _convert_ratio_test(test: dict[str, Any]) -> LikelihoodRatioDistribution:
    old = vars(test["_likelihood"])
    degrees = old["_degrees"].reshape(2, -1).T[old["_class_of"]]
    unobserved = np.argwhere(np.triu(~old["_observed"], 1)).astype(np.int32)
    statistics = old["_n_nodes"], old["_present"], degrees, old["n_mutual"], unobserved
    return LikelihoodRatioDistribution(SufficientStatistics(*statistics), test["_best"])


def _convert_exact_test(test: dict[str, Any]) -> StoredExactDistribution:
    arcs, n_mutual, blocks = test["_arcs"], test["_n_mutual"], test.get("_blocks")
    limit = float(get_rho_limit(test.get("_n_nodes", arcs.n_nodes)))
    return StoredExactDistribution(
        BlockLayout(arcs, *blocks) if blocks else BlockLayout.from_arcs(arcs),
        n_mutual,
        limit,
        test["rho"] if abs(test["rho"]) < limit - 1e-9 else 0.0,
        **{x: test[f"_{x}"] for x in ("n_resamples", "n_steps", "seed", "n_jobs", "verbose")},
        excesses={rho0: draws - n_mutual for rho0, draws in test["_distributions"].items()},
        intervals=dict(test["_intervals"]),
    )


def _get_conditional_estimate(old: Any, exact: StoredExactDistribution) -> tuple[float, float]:
    """Return it from the cache, or else compute it from the seed, as that release would have."""
    if hasattr(old, "estimate"):
        return old.estimate.rho, old.estimate.variance
    seed = derive_root_seed(make_generator(exact.seed, 0, 1))
    return estimate_conditionally(exact.layout, exact.start, exact.rho_limit, seed)
