"""The models with coefficients: the regression, the likelihood, and the weights."""

import math
from functools import partial

import pandas as pd

from skrecip._reporting._section import (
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
    format_level,
    format_odds_factor,
)
from skrecip._runtime import (
    escape_text,
    format_count,
    format_decimal,
    format_pvalue,
    format_pvalue_cell,
    format_to_stderr,
    format_values,
    truncate_text,
)
from skrecip.network import Term
lazy from skrecip import plot
lazy from skrecip._methods.likelihood import LikelihoodResult
lazy from skrecip._methods.regression import FactorLevels, RegressionResult, tabulate_coefficients
lazy from skrecip._methods.weights import ReciprocityCurve, WeightsResult

FINITE_ERRORS = (
    'The "finite" errors assume that all nodes reciprocate alike, or they find false effects.'
)
SLOPE_CONTEXTS = {
    "same": "Between nodes with the same {attribute}",
    "absdiff": "For each unit by which two nodes differ in {attribute}",
    "sum": "For each unit of {attribute} in either node",
    "matrix": "For each unit of {attribute}",
}


def _build_coefficient_table(coefficients: pd.DataFrame) -> Table:
    """Return the cells of `tabulate_coefficients`, with as many digits as each error needs."""
    columns = ["coef", "stderr", "low", "high"]
    rows = [
        [
            escape_text(name),
            *(format_to_stderr(row[column], row["stderr"]) for column in columns),
            format_pvalue_cell(row["pvalue"]),
        ]
        for name, row in coefficients.iterrows()
    ]
    return Table(["term", *columns, "p"], rows)


def build_regression_section(result: RegressionResult, options: ReportOptions) -> Section:
    """Return the coefficients, and each factor's levels with the test that they agree."""
    inference, level = result.inference, options.confidence_level
    title, adjusted = "How ρ varies", describe_adjustment(inference.adjustment)
    if math.isnan(inference.estimates[0]):
        return Section(title, [f"The coefficients cannot be estimated: {result.status}."])
    coefficients = tabulate_coefficients(inference, level)
    is_robust = inference.covariance.method == "robust"
    tables = [_build_coefficient_table(coefficients)]
    figures = [Figure("The coefficients.", partial(plot.CoefficientsDisplay, coefficients, level))]
    for factor in result.factors:
        tables.append(build_table(_tabulate_levels(factor, level).rename_axis(factor.attribute)))
        label = f"ρ, with its {format_level(level)} interval"
        display = partial(plot.IntervalsDisplay, factor.inference.to_frame(level), label)
        figures.append(Figure(f"ρ by {format_values([factor.attribute])}.", display))
    slopes = coefficients[["coef", "stderr", "pvalue"]].to_numpy()[1:]
    has_allowance = inference.allowances.lower.any() or inference.allowances.upper.any()
    return Section(
        title,
        findings=[
            f"Coefficients of ρ with {format_level(level)} intervals, {adjusted}.",
            *map(_describe_levels, result.factors),
            "" if is_robust else FINITE_ERRORS,
        ],
        tables=tables,
        details=[
            "The intercept is ρ where every term is 0.",
            *(
                _describe_slope(term, *row)
                for term, row in zip(result.terms, slopes, strict=True)
                if term.kind != "factor" and not math.isnan(row[1])
            ),
            *(_describe_level_table(factor) for factor in result.factors),
            ROBUST_ERRORS * is_robust,
            "The intervals and p-values include bias allowances for residual homophily and for a "
            "hierarchy, as far as those vary with each term."
            if has_allowance
            else "",
        ],
        figures=figures,
        methods=[
            f"We let ρ vary linearly with {format_values(term.name for term in result.terms)}, "
            f"{adjusted}, by weighting the same cycles.",
            "Its errors come from a jackknife over the nodes, with a t distribution." * is_robust,
        ],
    )


def build_regression_record(result: RegressionResult, options: ReportOptions) -> Record:
    """Return `regression`, and `levels` if there is a factor."""
    level = options.confidence_level
    coefficients = tabulate_coefficients(result.inference, level)
    record = {"regression": coefficients.reset_index().to_dict("records")}
    if result.factors:
        record["levels"] = [
            {
                "attribute": str(factor.attribute),
                "levels": _tabulate_levels(factor, level).reset_index().to_dict("records"),
                **factor.inference.test_equality()._asdict(),
            }
            for factor in result.factors
        ]
    return record


def _tabulate_levels(factor: FactorLevels, confidence_level: float) -> pd.DataFrame:
    table = factor.inference.to_frame(confidence_level).rename(columns={"estimate": "rho"})
    return table.assign(n_nodes=factor.n_nodes)[["n_nodes", "rho", "stderr", "low", "high"]]


def _describe_levels(factor: FactorLevels) -> str:
    name, pvalue = format_values([factor.attribute]), factor.inference.test_equality().pvalue
    if math.isnan(pvalue):
        return f"Fewer than two levels of {name} have a standard error, so none can be compared."
    count = pd.notna(factor.inference.variances).sum()
    verdict = "they differ" if pvalue <= 0.05 else "their differences are within chance"
    return f"Test that {count} levels of {name} share one ρ: {format_pvalue(pvalue)}, so {verdict}."


def _describe_level_table(factor: FactorLevels) -> str:
    return (
        f"The table of {format_values([factor.attribute])} gives each level's ρ among its own "
        f"members{', where the other terms are 0' * factor.has_other_terms}."
    )


def _describe_slope(term: Term, coef: float, stderr: float, pvalue: float) -> str:
    context = SLOPE_CONTEXTS[term.kind].format(
        attribute=format_values([term.attribute or term.name])
    )
    size = f"{format_to_stderr(abs(coef), stderr)} ± {format_to_stderr(stderr, stderr)}"
    text = f"{context}, ρ is {size} {'lower' if coef < 0 else 'higher'}"
    if 0.01 < abs(coef) < 50:
        text += f", so a tie's effect on the odds is {format_odds_factor(coef)} times as large"
    return f"{text} ({format_pvalue(pvalue)}{'' if pvalue <= 0.05 else '; within chance'})."


def build_likelihood_section(result: LikelihoodResult, options: ReportOptions) -> Section:
    """Return ρ, whether every parameter is finite, and the table of any terms."""
    terms = list(result.inference.names[1:])
    estimate = format_estimate(
        result.inference.get_row(options.confidence_level), options.confidence_level
    )
    rows = [
        [
            truncate_text(term),
            format_to_stderr(coefficient, stderr),
            format_to_stderr(stderr, stderr),
            format_pvalue_cell(pvalue),
        ]
        for term, coefficient, stderr, pvalue in result.table.itertuples()
    ]
    has_rho_terms = any(term.startswith("rho:") for term in terms)
    return Section(
        "Maximum likelihood",
        [
            f"Maximum likelihood{', corrected for bias' * result.is_corrected}: {estimate}.",
            "That is the ρ of a dyad on which the terms on ρ are 0." * has_rho_terms,
            f"Log-likelihood {result.log_likelihood:,.2f}; {_describe_existence(result)}.",
        ],
        tables=[Table(["term", "coef", "stderr", "p"], rows)] if terms else [],
        details=[
            "The likelihood is adjusted for its own terms only, not for other groups or for "
            "communities. A covariate same(x) accounts for the groups of an attribute x."
        ],
        methods=[
            "We also fitted the p1 model by maximum likelihood"
            f"{f', with the terms {format_values(terms)}' * bool(terms)}"
            f"{', and corrected its first-order bias (Cox and Snell, 1968)' * result.is_corrected}."
        ],
    )


def build_likelihood_record(result: LikelihoodResult, options: ReportOptions) -> Record:
    """Return the JSON's `mle`."""
    terms = result.table.reset_index().to_dict("records")
    fit = {name: getattr(result, name) for name in ("log_likelihood", "exists", "converged")}
    return {"mle": {"rho": terms[0]["coef"], "stderr": terms[0]["stderr"], **fit, "terms": terms}}


def _describe_existence(result: LikelihoodResult) -> str:
    if not result.converged:
        return "the fit has not converged"
    if result.exists:
        return "every parameter is finite"
    cause = "not every parameter is finite"
    if result.n_extreme_degrees:
        cause = f"{format_count(result.n_extreme_degrees, 'degree')} at 0 or at the maximum"
    return f"this is the extended estimate ({cause})"


def build_weights_section(result: WeightsResult, options: ReportOptions) -> Section:
    """Return r, the covariates' slopes and the curve."""
    level, r = options.confidence_level, float(result.inference.estimates[0])
    tables, figures, details, methods = [], [], [], []
    findings = [_format_correlation(result, level), _describe_pairs(result)]
    if not math.isnan(r):
        details.append(
            f"r is the correlation of the {result.response} of an arc with that of its reverse, "
            "adjusted for what each node gives and receives in general. It is not a log odds "
            "ratio, so it cannot be compared with ρ. Homophily, such as a shared group or a short "
            "distance, inflates r unless it is given as a group or a covariate."
        )
        display = partial(plot.ResidualsDisplay, result.residuals, r, result.response)
        figures.append(Figure("The two residuals of each pair. The line has slope r.", display))
        methods.append(
            "We measured the reciprocity of the weights as the dyadic correlation r of the social "
            f"relations model (Warner, Kenny and Stoto, 1979), fitted to the {result.response} by "
            f"least squares on {format_count(result.n_pairs, 'pair')}, "
            f"{_describe_covariates(result)}. Its interval and test come from the F distribution, "
            "widened by a sandwich estimate for heavy tails and for pairs that share a node."
        )
    if result.slopes and len(slopes := tabulate_coefficients(result.slopes, level).dropna()):
        tables.append(_build_coefficient_table(slopes))
        findings.append(f"A coefficient is the change in an arc's {result.response} for each unit.")
    if result.curve:
        tables.append(_build_curve_table(result.curve, level))
        info = result.curve.inference.adjustment
        label = describe_adjustment(info) + " where there are any" * info.has_communities
        subject = f"ρ among the arcs of at least each weight, {label}"
        findings.append(f"The table gives {subject}.")
        caption = f"{subject}. The rows share arcs, and even unrelated weights make it fall."
        figures.append(
            Figure(caption, partial(plot.CurveDisplay, result.curve.to_frame(level), level))
        )
        methods.append(f"We also estimated {subject}.")
    return Section("Weights", findings, tables, details, figures=figures, methods=methods)


def build_weights_record(result: WeightsResult, options: ReportOptions) -> Record:
    """Return `weighted`."""
    level = options.confidence_level
    row = result.inference.get_row(level)
    record = {"correlation": row.pop("estimate"), **row}
    record |= {"n_pairs": result.n_pairs, "scale": result.scale, "zeros": result.zeros}
    if result.slopes:
        slopes = tabulate_coefficients(result.slopes, level)
        record["terms"] = slopes.reset_index().to_dict("records")
    if result.curve:
        record["curve"] = result.curve.to_frame(level).to_dict("records")
    return {"weighted": record}


def build_weights_answer(result: WeightsResult, options: ReportOptions) -> Record:
    """Return the answer's keys. The hypotheses about ρ do not apply: the test is of r = 0."""
    record = build_inference_record(result.inference, ReportOptions(options.confidence_level))
    return record | {"measure": "correlation", "correlation": record["rho"], "rho": None}


def _format_correlation(result: WeightsResult, confidence_level: float) -> str:
    row = result.inference.get_row(confidence_level)
    if math.isnan(row["estimate"]):
        return f"The weights' correlation r cannot be estimated: {result.status}."
    if result.status != "ok":
        return f"r = {format_decimal(row['estimate'])}, with no standard error"
    # Near 1, three decimals would show an error of 0 and an interval of no width.
    digits = max(3, -math.floor(math.log10(max(row["stderr"], 1e-9))))
    r, stderr, low, high = (
        format_decimal(row[name], digits) for name in ("estimate", "stderr", "low", "high")
    )
    return (
        f"r = {r} ± {stderr} ({format_level(confidence_level)} interval {low} to {high}; "
        f"{format_pvalue(row['pvalue'])}), {_describe_covariates(result)}"
    )


def _describe_covariates(result: WeightsResult) -> str:
    text, slopes = describe_adjustment(result.inference.adjustment), result.slopes
    if slopes is None or not len(names := slopes.names[slopes.covariance.has_variance]):
        return text
    has_groups = result.inference.adjustment.groups is not None
    return f"{f'{text} and' if has_groups else 'adjusted for'} {format_values(names)}"


def _describe_pairs(result: WeightsResult) -> str:
    pairs = format_count(result.n_pairs, "pair")
    pairs += " tied both ways" if result.zeros == "absent" else ", with an absent arc as 0"
    excluded = {"one-way": result.n_one_way, "unobserved": result.n_unobserved}
    note = " and ".join(f"{count:,} {kind}" for kind, count in excluded.items() if count)
    return f"r correlates the {result.response} in {pairs}{f'; {note} are excluded' * bool(note)}."


def _build_curve_table(curve: ReciprocityCurve, confidence_level: float) -> Table:
    table = curve.to_frame(confidence_level)
    table.index = table["threshold"].map("{:,.10g}".format).rename("min weight")
    table["rho"] = table["rho"].where(table["status"] != "boundary")  # a limit is no estimate
    return build_table(table[["n_arcs", "n_mutual", "rho", "stderr", "low", "high", "status"]])
