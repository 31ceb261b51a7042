"""Stored results of the other methods. An argument named `old` is a placeholder."""

import math
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skrecip._inference import (
    AdjustmentInfo,
    BiasAllowances,
    Covariance,
    Diagnostic,
    EqualityTest,
    InferenceResult,
    classify_status,
    compute_normal_quantile,
)
from skrecip._inference._covariance import JackknifeMoments
from skrecip._methods import likelihood, logs, pooling, regression, weights
from skrecip._methods.changes import ChangesResult
from skrecip._methods.logs._within import MIN_EVENT_TIMES, MIN_REPORTED_DRIFT, PairEstimate
from skrecip._methods.logs._within import _diagnose_pairs as diagnose_pairs
from skrecip._methods.weights import _correlation as correlation
from skrecip._migrations._estimates import (
    UPPER_BOUND_NOTE,
    build_notes,
    convert_adjustment,
    convert_covariance,
    convert_ratio,
    extend_inference,
)
from skrecip._migrations._stored import StoredWithinPairs
from skrecip.network import Term


def convert_pooling(old: Any, info: AdjustmentInfo | None = None) -> pooling.PoolingResult:
    """Convert a `PoolingResult`, without its robust twin."""
    table, method, members = old.table, old.variance_method, getattr(old, "members", None)
    covariance = Covariance.from_variances(method, table["stderr"] ** 2)
    if members:
        moments = JackknifeMoments(members.products, members.squared, members.cubed)
        covariance = Covariance(
            "robust", members.has_error, members.finite, members.plugin, moments
        )
    n_mutual, n_arcs = table[["n_mutual", "n_arcs"]].sum()
    status = classify_status(table["n_nodes"].max(), 1, 1, min(n_mutual, n_arcs - 2 * n_mutual))
    diagnostics = []
    if math.isnan(old.pooled.variance):
        diagnostics.append(Diagnostic("pooling.no_stderr"))
        status = classify_status(table["n_nodes"].max(), not math.isnan(old.pooled.rho), 0, 0)
    rows = InferenceResult.build(table.index, table["rho"], covariance, table["status"], info)
    pooled = InferenceResult.build(
        ["rho"], old.pooled.rho, convert_covariance(method, [old.pooled]), [status], info
    )
    allowance = getattr(old, "closeness_left", math.nan)
    return pooling.PoolingResult(
        replace(rows, allowances=BiasAllowances.from_sizes(allowance, math.nan, len(table))),
        replace(pooled, allowances=BiasAllowances.from_sizes(allowance, math.nan, 1)),
        table[list(pooling.COUNT_COLUMNS)],
        EqualityTest(old.heterogeneity_statistic, old.heterogeneity_pvalue),
        int(table["stderr"].count()) if old.n_varying is None else old.n_varying,
        old.confidence_level,
        old.labels,
        old.shares_dyads,
        table["shrunk"].to_numpy() if "shrunk" in table else None,
        tuple(diagnostics),
    )


def convert_changes(pairs: Any, names: list[Any], groups: Any = None) -> ChangesResult:
    """Convert the `Paired` of consecutive networks. Formats 2 and 3 lack the last three values."""
    pairs = [(*pair, *(math.inf, None, 0.0)[len(pair) - 3 :]) for pair in pairs]
    firsts, seconds, variances, df, adjustments, allowances = zip(*pairs, strict=True)
    method = "robust" if np.isfinite(df).any() else "finite"
    info = convert_adjustment(adjustments[0]) if adjustments[0] else AdjustmentInfo(groups)
    ratios = list(map(convert_ratio, (firsts[0], *seconds)))
    members = InferenceResult.build(
        pd.Index(names, name="network"),
        [ratio.rho for ratio in ratios],
        Covariance.from_variances(method, [ratio.get_variance(method) for ratio in ratios]),
        [ratio.status for ratio in ratios],
        info,
    )
    index = pd.MultiIndex.from_arrays([names[:-1], names[1:]], names=["from", "to"])
    differences = [
        b.rho - a.rho if a.q_a and a.q_b and b.q_a and b.q_b else math.nan
        for a, b in zip(firsts, seconds, strict=True)
    ]
    changes = replace(
        members.compute_contrast(np.diff(np.eye(len(names)), axis=0), index),
        estimates=np.array(differences),
        covariance=Covariance.from_variances(method, variances, np.array(df)),
        allowances=BiasAllowances.from_biases(np.array([allowances, np.zeros(len(pairs))])),
    )
    conditions = {
        "boundary": np.isnan(differences).any(),
        "unit_leverage": (~np.isnan(differences) & np.isnan(variances)).any(),
        "few_dyads": "few dyads" in changes.statuses,
    }
    diagnostics = (Diagnostic(f"changes.{name}") for name, applies in conditions.items() if applies)
    return ChangesResult(members, changes, tuple(diagnostics))


def convert_term(term: Term) -> Term:
    """Rename a field of the term's table of pairs, if it has one."""
    fields = getattr(vars(term)["_data"], "__dict__", {})
    if "lopsided_pair" in fields:
        fields["asymmetric_pair"] = fields.pop("lopsided_pair")
    return term


def convert_regression(old: Any, nodes: pd.Index) -> regression.RegressionResult:
    """Convert a `RegressionResult`, without its robust twin. Formats 2 and 3 kept a table."""
    method = "robust" if getattr(old, "is_robust", False) else "finite"
    if hasattr(old, "table"):
        info, coefficients = AdjustmentInfo(old.groups), old.table["coef"]
        covariance = Covariance.from_variances(method, old.table["stderr"] ** 2)
    else:
        info, coefficients = convert_adjustment(old.adjustment), [x.rho for x in old.estimates]
        covariance = convert_covariance(method, old.estimates)
    names = pd.Index(["intercept", *(term.name for term in old.terms)], name="term")
    counts = {"n_mutual": old.n_mutual, "n_one_way": old.n_one_way}
    status = classify_status(len(nodes), old.n_mutual, old.n_one_way, min(counts.values()))
    is_known = ~np.isnan(coefficients)
    names_by_code = {
        "empty_level": list(names[~is_known]),
        "unit_leverage": list(names[is_known & np.isnan(covariance.variances)]),
        "thin_term": list(old.thin_terms),
        "matrix_term": [
            term.name for term in old.terms if term.kind in ("absdiff", "sum", "matrix")
        ],
    }
    diagnostics = [
        Diagnostic(f"regression.{code}", {"terms": x}) for code, x in names_by_code.items() if x
    ]
    diagnostics += [Diagnostic("regression.few_dyads", counts)] * (status == "few dyads")
    if not all(counts.values()):
        diagnostics = [Diagnostic("regression.boundary" + "_in_strata" * bool(info.net_of))]
    biases = np.zeros((2, len(names)))
    biases[0] = getattr(old, "allowances", None) or 0
    inference = replace(
        InferenceResult.build(names, coefficients, covariance, [status] * len(names), info),
        allowances=BiasAllowances.from_biases(biases),
        diagnostics=tuple(diagnostics),
    )
    factors = (
        _convert_levels(levels, inference, old.confidence_level)
        for levels in getattr(old, "factors", ())
    )
    terms = tuple(map(convert_term, old.terms))
    return regression.RegressionResult(inference, terms, nodes, tuple(factors))


def _convert_levels(old: Any, terms: InferenceResult, level: float) -> regression.FactorLevels:
    """Convert a `Levels`. Its degrees of freedom follow from the upper ends of its intervals."""
    n_nodes, rho, stderr, _, high = (column.to_numpy() for _, column in old.table.items())
    df = special.stdtridf((1 + level) / 2, (high - rho) / stderr)
    covariance = Covariance.from_variances("robust", stderr**2, df)
    inference = InferenceResult.build(
        old.table.index, rho, covariance, terms.statuses[:1] * len(rho), terms.adjustment
    )
    inference = extend_inference(inference, equality=EqualityTest(old.statistic, old.pvalue))
    return regression.FactorLevels(old.attribute, inference, n_nodes, old.has_other_terms)


def convert_likelihood(
    old: Any, nodes: pd.Index, parameters: Any = None, statistics: Any = None, status: str = ""
) -> likelihood.LikelihoodResult:
    """Convert a `LikelihoodResult`. An analysis kept no node effects."""
    is_corrected = old.wants_correction and old.corrected is not None
    coefficients = old.corrected if is_corrected else old.uncorrected
    names = pd.Index(old.terms, name="term")
    estimate: Any = SimpleNamespace(
        fit=old, coefficients=coefficients, is_absorbed=names.isin(old.absorbed)
    )
    diagnostics = likelihood._diagnose_fit(names, estimate, np.arange(len(names)))  # noqa: SLF001
    if not is_corrected and np.isfinite(old.stderrs).any():
        code = "correction_failed" if old.wants_correction else "uncorrected"
        options = {} if old.wants_correction else {"bias_correction": True}
        diagnostics.append(Diagnostic(f"likelihood.{code}", {}, options))
    covariance = Covariance.from_variances("finite", old.stderrs**2)
    return likelihood.LikelihoodResult(
        InferenceResult.build(names, coefficients, covariance, [status or "unknown"] * len(names)),
        is_corrected,
        old.log_likelihood,
        old.exists,
        old.converged,
        old.n_iter,
        old.n_extreme_degrees,
        nodes,
        parameters,
        statistics,
        tuple(diagnostics),
    )


def convert_weights(old: Any, n_nodes: int, curve: Any = None) -> weights.WeightsResult:
    """Convert a `WeightedResult`, and the table of its curve."""
    r, info, diagnostics = math.tanh(old.z), AdjustmentInfo(old.groups), []
    covariance = Covariance.from_variances("robust", (1 - r**2) ** 2 * old.z_variance)
    inference = InferenceResult.build(["correlation"], r, covariance, [old.status], info)
    if old.status == "ok":
        scale = math.sqrt(2 * old.z_variance / (1 / old.df[0] + 1 / old.df[1]))
        inference = replace(
            inference, distribution=correlation.CorrelationF(old.df[0], old.df[1], scale)
        )
        if min(old.df) < correlation.MIN_DEGREES_OF_FREEDOM:
            diagnostics.append(Diagnostic("weights.few_degrees", {"df": min(old.df)}))
        if scale**2 > correlation.MAX_VARIANCE_RATIO:
            diagnostics.append(Diagnostic("weights.heavy_tails", {"scale": scale}))
    else:
        cause = ("symmetric" if r > 0 else "fixed_sum") if old.status == "boundary" else old.status
        diagnostics.append(
            Diagnostic(f"weights.{cause.replace(' ', '_')}", {"n_pairs": old.n_pairs})
        )
    if old.absorbed:
        diagnostics.append(Diagnostic("weights.absorbed", {"terms": list(old.absorbed)}))
    if old.n_levels:
        diagnostics.append(Diagnostic("weights.few_levels", {"n_levels": old.n_levels}))
    elif correlation.MIN_NOISE_SHARE < old.chance_share < correlation.MAX_NOISE_SHARE:
        diagnostics.append(Diagnostic("weights.count_noise", {"share": min(old.chance_share, 1)}))
    stored, unknown = (
        dict(getattr(old, "slopes", ())),
        SimpleNamespace(rho=math.nan, variance=math.nan),
    )
    rows = [stored.get(name, unknown) for name in old.covariates]
    slopes = None
    if rows:
        statuses = ["no information" if row is unknown else "ok" for row in rows]
        covariance = convert_covariance("robust", rows)
        slopes = InferenceResult.build(old.covariates, [x.rho for x in rows], covariance, statuses)
    if curve is not None:
        covariance = Covariance.from_variances("finite", curve["stderr"] ** 2)
        thresholds = pd.Index(curve["threshold"])
        by_threshold = InferenceResult.build(
            thresholds, curve["rho"], covariance, curve["status"], info
        )
        curve = weights.ReciprocityCurve(by_threshold, *curve[["n_arcs", "n_mutual"]].to_numpy().T)
    return weights.WeightsResult(
        replace(inference, diagnostics=tuple(diagnostics)),
        old.scale,
        old.zeros,
        n_nodes,
        old.n_pairs,
        old.n_one_way,
        old.n_unobserved,
        slopes,
        old.residuals,
        curve,
    )


def convert_within_pairs(old: Any) -> StoredWithinPairs:
    """Convert a `WithinPairsResult`."""
    whole, *lags = (
        PairEstimate(x.estimate.rho, x.estimate.variance, x.n_together, x.n_apart)
        for x in (old.whole, *old.lags)
    )
    returns, curve = old.returns, old.returns.curve
    diagnostics = [*diagnose_pairs(whole, returns.n_returned, old.n_windows, None)]
    if old.are_waves or 1 < old.n_times < MIN_EVENT_TIMES:
        diagnostics.append(Diagnostic("logs.waves", {"n_times": old.n_times}))
    if not math.isnan(whole.rho) and old.longest_lag < 8:
        code = "logs.few_windows" if old.n_windows < logs.MIN_WINDOWS else "logs.no_long_lag"
        diagnostics.append(Diagnostic(code, {"n_windows": old.n_windows, "lag": 8}))
    if old.n_left_out:
        diagnostics.append(Diagnostic("logs.unobserved", {"n_events": old.n_left_out}))
    short, long = lags[1], lags[3]
    noise = 2 * np.sqrt([short.variance, long.variance]).max()
    has_drift = bool(long.rho - short.rho > np.maximum(noise, MIN_REPORTED_DRIFT))
    diagnostics += build_notes([f"ρ rises with the lag. {UPPER_BOUND_NOTE}"] * has_drift)
    with np.errstate(divide="ignore", invalid="ignore"):  # Greenwood's, on the log-log scale
        errors = np.log(np.log1p(-curve["returned"]) / np.log1p(-curve["low"]))
    steps = curve[["delay", "returned", "waiting"]].assign(
        error=errors / compute_normal_quantile(returns.confidence_level)
    )
    return StoredWithinPairs(
        _build_pair_inference(["rho"], [whole], diagnostics=tuple(diagnostics), is_bound=has_drift),
        whole.n_together,
        whole.n_apart,
        _build_pair_inference(pd.Index(["1", "2 to 3", "4 to 7", "8 to 14"], name="lag"), lags),
        np.array([(row.n_together, row.n_apart) for row in lags]),
        logs.ReturnCurve(
            steps,
            returns.are_seconds,
            returns.n_pairs,
            returns.n_returned,
            returns.n_simultaneous,
            returns.half_returned_by,
        ),
        old.every,
        None if old.are_waves and old.every == 1 else old.window,
        old.n_windows,
    )


def _build_pair_inference(names: Any, rows: list[PairEstimate], **fields: Any) -> InferenceResult:
    """A row with few pairs keeps its standard error, but has no interval."""
    variances, statuses = np.array([row.variance for row in rows]), [row.status for row in rows]
    usable = np.where(np.array(statuses) == "ok", variances, np.nan)
    tested = InferenceResult.build(
        names, [row.rho for row in rows], Covariance.from_variances("robust", usable), statuses
    )
    covariance = Covariance.from_variances("robust", variances)
    return extend_inference(tested, covariance=covariance, tested=tested, **fields)
