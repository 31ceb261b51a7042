"""Fit ρ as a linear function of terms, within the strata of an adjustment."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from skrecip._adjustment import Adjustment
from skrecip._inference import (
    AdjustmentInfo,
    Covariance,
    Diagnostic,
    DyadInfluence,
    InferenceResult,
    classify_status,
    compute_coefficient_deltas,
    compute_dot_product,
    is_one_way,
    multiply_rows,
)
from skrecip._methods.regression._allowances import CoefficientBiases, estimate_biases
from skrecip._methods.regression._newton import Solution, compute_gram_matrix, solve_terms
from skrecip._runtime import check_choice
from skrecip.counts import ENGINES, Dyads, list_dyads
from skrecip.network import (
    FloatArray,
    IndexArray,
    Network,
    Term,
    build_adjustment_groups,
    get_arcs,
    parse_terms,
)

CATEGORICAL_KINDS = ("same", "factor")  # their attribute always joins the strata
LEVERAGE_TOLERANCE = 1e-6  # the relative part of a coefficient along a direction of leverage 1
MIN_EFFECTIVE_DYADS = 10

type Counter = Callable[..., DyadInfluence]


class FactorLevels(NamedTuple):
    """The ρ of each level of `attribute` among its own members, with the other terms at 0."""

    attribute: Any
    inference: InferenceResult
    n_nodes: IndexArray
    has_other_terms: bool


@dataclass(frozen=True, eq=False)
class RegressionResult:
    """The intercept and the terms' coefficients, and the levels of each factor."""

    topic: ClassVar[str] = "regression"

    inference: InferenceResult
    terms: tuple[Term, ...]
    nodes: pd.Index
    factors: tuple[FactorLevels, ...] = ()

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """All that limits the coefficients."""
        return self.inference.diagnostics

    @property
    def status(self) -> str:
        """How far the intervals can be trusted."""
        return self.inference.statuses[0]

    def predict(self, first: IndexArray, second: IndexArray) -> FloatArray:
        """Return the ρ of pairs of node indices."""
        intercept, *slopes = self.inference.estimates
        rho = np.full(len(first), intercept)
        for term, slope in zip(self.terms, slopes, strict=True):
            values = term.values(first, second)
            rho += np.where(values == 0, 0.0, slope * values)  # a level may have no slope
        return rho


class Fit(NamedTuple):
    """The coefficients in whitened units, in which the information is the identity."""

    to_coefficients: FloatArray
    theta: FloatArray
    finite: FloatArray
    deltas: FloatArray
    unit_directions: FloatArray  # a column for each direction in which a node has leverage 1


def tabulate_coefficients(inference: InferenceResult, confidence_level: float) -> pd.DataFrame:
    """Return coef, stderr, pvalue, low and high for each term."""
    table = inference.to_frame(confidence_level).rename(columns={"estimate": "coef"})
    return table[["coef", "stderr", "pvalue", "low", "high"]].rename_axis("term")


def fit_regression(
    network: Network,
    *,
    vary_with: Any,
    adjustment: Adjustment,
    variance_method: str = "robust",
    engine: str = "auto",
    n_jobs: int | None = None,
) -> RegressionResult:
    """Fit the terms. Each same(x) and factor(x) also adjusts for x."""
    check_choice("variance_method", variance_method, ("robust", "finite"))
    check_choice("engine", engine, ENGINES)
    terms = parse_terms(network, vary_with, name="vary_with", symmetric=True)
    for attribute in dict.fromkeys(x.attribute for x in terms if x.kind in CATEGORICAL_KINDS):
        labels = network.node_attributes[[attribute]]
        adjustment = adjustment.refine(build_adjustment_groups(network, labels))
    (dyads,) = list_dyads(get_arcs(network))

    def count(strata: Adjustment, weights: FloatArray | None = None) -> DyadInfluence:
        return strata.compute_influence(dyads, weights, engine=engine, n_jobs=n_jobs)

    names = pd.Index(["intercept", *(term.name for term in terms)], name="term")
    influence, fitted = _drop_empty_levels(dyads, count(adjustment), terms)
    if not (influence.a.any() and influence.b.any()):
        inference = _build_undefined(names, influence, network.n_nodes, adjustment.info)
        return RegressionResult(inference, tuple(terms), network.nodes)
    solution = solve_terms(dyads, fitted, influence)

    def compute_change(strata: Adjustment) -> FloatArray:
        """Return the coefficients in other strata less those fitted; NaN if there are none."""
        other = count(strata)
        for term in (term for term in terms if term not in fitted):
            other = _exclude_level(dyads, other, term)
        try:
            return solve_terms(dyads, fitted, other).coefficients - solution.coefficients
        except ValueError:
            return np.full(len(fitted) + 1, np.nan)

    information = solution.compute_odds(influence) * influence.b
    biases = estimate_biases(
        network, dyads, fitted, adjustment, solution, information, compute_change
    )
    fit = _compute_errors(dyads, influence, fitted, solution, partial(count, adjustment))
    status = _classify_influence(influence, network.n_nodes)

    def combine(index: pd.Index, rows: FloatArray) -> InferenceResult:
        """Return combinations of the fitted coefficients; a row of zeros has no estimate."""
        is_known, whitened = rows.any(axis=1), rows @ fit.to_coefficients
        unit_parts = np.linalg.norm(whitened @ fit.unit_directions, axis=1)
        has_variance = unit_parts < LEVERAGE_TOLERANCE * np.linalg.norm(whitened, axis=1)
        has_variance |= is_known & (variance_method != "robust")
        finite = whitened @ fit.finite @ whitened.T
        deltas = np.einsum("jk,ki->ji", whitened, fit.deltas)
        return InferenceResult(
            index,
            np.where(is_known, whitened @ fit.theta, np.nan),
            Covariance.from_deltas(variance_method, has_variance, finite, finite, deltas),
            biases.combine(rows),
            tuple(status if known else "boundary" for known in is_known),
            adjustment.info,
        )

    is_fitted = np.array([True, *(term in fitted for term in terms)])
    inference = combine(names, np.eye(len(names))[:, is_fitted])
    thin = [
        x.name for x, row in zip(fitted, solution.z[1:], strict=True) if _is_thin(row, influence)
    ]
    diagnostics = tuple(_diagnose_terms(inference, influence, thin, biases))
    factors = {term.attribute: term for term in terms if term.kind == "factor"}.values()
    levels = tuple(_estimate_levels(factor, fitted, combine) for factor in factors)
    inference = replace(inference, diagnostics=diagnostics)
    return RegressionResult(inference, tuple(terms), network.nodes, levels)


def _drop_empty_levels(
    dyads: Dyads, influence: DyadInfluence, terms: Sequence[Term]
) -> tuple[DyadInfluence, list[Term]]:
    """Drop each level that lacks one of the two cycles, whose coefficient would be infinite.

    Its dyads are strata of their own, so the other levels' fit is as it would be in the limit.
    """
    for term in (term for term in terms if term.kind == "factor"):
        is_inside = term.values(dyads.first, dyads.second) != 0
        if not (influence.a[is_inside].any() and influence.b[is_inside].any()):
            rest = _exclude_level(dyads, influence, term)
            return _drop_empty_levels(dyads, rest, [other for other in terms if other is not term])
    return influence, list(terms)


def _exclude_level(dyads: Dyads, influence: DyadInfluence, level: Term) -> DyadInfluence:
    is_outside = level.values(dyads.first, dyads.second) == 0
    return DyadInfluence(*(column * is_outside for column in influence))


def _classify_influence(influence: DyadInfluence, n_nodes: int) -> str:
    counts = [int(np.count_nonzero(column)) for column in (influence.a, influence.b)]
    return classify_status(n_nodes, counts[0], counts[1], min(counts))


def _build_undefined(
    names: pd.Index, influence: DyadInfluence, n_nodes: int, info: AdjustmentInfo
) -> InferenceResult:
    unknown, status = np.full(len(names), np.nan), _classify_influence(influence, n_nodes)
    diagnostic = Diagnostic("regression.boundary", options={"method": "exact"})
    if info.net_of:
        diagnostic = Diagnostic("regression.boundary_in_strata")
    covariance = Covariance.from_variances("robust", unknown)
    return InferenceResult.build(
        names, unknown, covariance, [status] * len(names), info, [diagnostic]
    )


def _compute_errors(
    dyads: Dyads,
    influence: DyadInfluence,
    terms: Sequence[Term],
    solution: Solution,
    count: Counter,
) -> Fit:
    z, odds = solution.z, solution.compute_odds(influence)
    # A term that is constant within each stratum only scales the intercept's influence there.
    is_constant = [True, *(term.kind in CATEGORICAL_KINDS for term in terms)]
    weights = np.where(is_one_way(dyads), odds, 1.0)
    intercept = influence.evaluate(odds) if all(is_constant) else count(weights).evaluate(1.0)
    u, w = np.empty((2, *z.shape))
    for k, row in enumerate(z):
        u[k], w[k] = row * intercept if is_constant[k] else count(row * weights).evaluate(1.0)
    u *= (influence.ua != 0) | (influence.ub != 0)  # excludes the dropped levels

    root = np.linalg.cholesky(compute_gram_matrix(z, odds * influence.b))
    whitening = np.linalg.inv(root)
    to_coefficients = solution.to_coefficients @ whitening.T
    plugin, overlap = (whitening @ multiply_rows(u, right) @ whitening.T for right in (u, w))
    finite = plugin - (overlap + overlap.T) / 2
    if (np.diag(to_coefficients @ finite @ to_coefficients.T) <= 0).any():
        finite = plugin
    deltas = compute_coefficient_deltas(dyads, z, odds * influence.b, u, whitening)
    return Fit(to_coefficients, root.T @ solution.theta, finite, *deltas)


def _estimate_levels(
    factor: Term, fitted: Sequence[Term], combine: Callable[[pd.Index, FloatArray], InferenceResult]
) -> FactorLevels:
    assert factor.levels is not None
    rows, has_other_terms = np.zeros((len(factor.levels), len(fitted) + 1)), False
    rows[:, 0], is_known = 1, np.arange(len(rows)) == factor.levels.argmax()
    for k, term in enumerate(fitted, 1):
        if term.attribute != factor.attribute or term.kind not in CATEGORICAL_KINDS:
            has_other_terms = True
        elif term.level is None:  # same(x)
            rows[:, k] = 1
        else:
            rows[term.level, k], is_known[term.level] = 2, True  # both nodes have the level
    inference = combine(factor.levels.index, rows * is_known[:, None])
    return FactorLevels(factor.attribute, inference, factor.levels.to_numpy(), has_other_terms)


def _is_thin(row: FloatArray, influence: DyadInfluence) -> bool:
    """Return whether the term's variance among mutual or one-way dyads comes from only a few."""
    for counted in (row[influence.a > 0], row[influence.b > 0]):
        squares = (counted - counted.mean()) ** 2
        if squares.sum() ** 2 <= MIN_EFFECTIVE_DYADS * compute_dot_product(squares, squares):
            return True
    return False


def _diagnose_terms(
    inference: InferenceResult,
    influence: DyadInfluence,
    thin: list[str],
    biases: CoefficientBiases,
) -> Iterator[Diagnostic]:
    is_known = ~np.isnan(inference.estimates)
    unit_leverage = inference.names[is_known & np.isnan(inference.variances)].tolist()
    biased = inference.names[sum(inference.allowances[:2]) > inference.stderrs]
    effects = biases.matrix_effects.items()
    names_by_code = {
        "empty_level": inference.names[~is_known].tolist(),
        "unit_leverage": unit_leverage,
        "thin_term": [name for name in thin if name not in unit_leverage],
        "homophily": [name for name in biases.homophilous if name in biased],
        "unmeasured_homophily": [] if biases.is_measured else biases.homophilous,
        "matrix_homophily": [x for x, effect in effects if abs(effect) > 0 and x in biased],
        "matrix_term": [name for name, effect in effects if np.isnan(effect)],
    }
    for code, names in names_by_code.items():
        if names:
            yield Diagnostic(f"regression.{code}", {"terms": names})
    if inference.statuses[0] == "few dyads":
        counts = {"n_mutual": influence.a, "n_one_way": influence.b}
        values = {name: int(np.count_nonzero(column)) for name, column in counts.items()}
        yield Diagnostic("regression.few_dyads", values)
