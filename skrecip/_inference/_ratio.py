"""One estimate ρ̂ = log(Qa / Qb) and its variance terms, from exact counts or dyad influences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from skrecip._inference._covariance import PAPER_VARIANCE_METHODS, Covariance, compute_variance
from skrecip._inference._diagnostics import Status, classify_status
from skrecip._inference._influence import (
    DyadInfluence,
    compute_dot_product,
    count_used_dyads,
    sum_by_node,
)
from skrecip._runtime import format_option
from skrecip.counts import Counts, Dyads, get_node_sums, get_variance_sums
from skrecip.network import FloatArray, IndexArray

MAX_LEVERAGE = 1 - 1e-9  # a node's share of Qb; above it, only rounding remains without the node


class VarianceTerms(NamedTuple):
    """Sums in units of Qa. The last two are NaN if a node has leverage 1, or if not computed."""

    finite: float = math.nan  # Σ u·(u − w)
    plugin: float = math.nan  # Σ u²
    delta_squares: float = math.nan  # Σ δ²
    delta_fourths: float = math.nan  # Σ δ⁴

    def add_jackknife(self, cycles: FloatArray, leverages: FloatArray) -> VarianceTerms:
        """Return it with Σδ² and Σδ⁴, from each node's (Qa_i − x·Qb_i) / Qa and x·b_i / Qa."""
        squares = compute_deltas(cycles, leverages) ** 2
        fourths = compute_dot_product(squares, squares)
        return VarianceTerms(self.finite, self.plugin, float(squares.sum()), fourths)


@dataclass(frozen=True)
class RatioEstimate:
    """ρ̂, the counts and dyads that it rests on, and the terms of its variance."""

    rho: float
    q_a: float
    q_b: float
    n_nodes: int
    n_mutual: int  # of an adjusted estimate, these three count only the dyads in a cycle
    n_one_way: int
    n_used: int
    terms: VarianceTerms = VarianceTerms()  # noqa: RUF009 (a tuple is immutable)

    @property
    def status(self) -> Status:
        """How far the Wald interval can be trusted."""
        return classify_status(self.n_nodes, self.q_a, self.q_b, min(self.n_mutual, self.n_one_way))

    def get_variance(self, variance_method: str | None = "robust") -> float:
        """Return the variance by this method; NaN if there is none."""
        return float(compute_variance(variance_method, *self.terms[:3]))

    def get_degrees_of_freedom(self, variance_method: str | None = "robust") -> float:
        """Return the degrees of freedom of the t distribution that goes with that variance."""
        if variance_method == "robust" and self.terms.delta_fourths > 0:
            return max(self.terms.delta_squares**2 / self.terms.delta_fourths, 1.0)
        return math.inf


def compute_deltas(cycles: FloatArray, leverages: FloatArray) -> FloatArray:
    """Return the change in ρ̂ if each node is left out; NaN for a node with leverage 1."""
    return cycles / np.where(leverages > MAX_LEVERAGE, np.nan, 1 - leverages)


def get_rho_limit(n_nodes: Any) -> Any:
    """Return the paper's bound on the size of ρ̂, 2 log n."""
    return 2 * np.log(np.maximum(n_nodes, 1))


def compute_log_ratio(q_a: Any, q_b: Any, n_nodes: Any, power: int = 1) -> Any:
    """Return ρ̂ from counts, or arrays of them, whose ratio estimates e^(power·ρ).

    It is at the limit where one count is 0, and NaN where both are.
    """
    limit = get_rho_limit(n_nodes)
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = np.log(np.float64(q_a) / np.float64(q_b)) / power
    return np.minimum(np.maximum(rho, -limit), limit)


def estimate_from_influence(dyads: Dyads, influence: DyadInfluence, n_nodes: int) -> RatioEstimate:
    """Pool all dyads into one estimate; `n_nodes` sets its limit."""
    q_a, q_b = float(influence.a.sum()), float(influence.b.sum())
    rho, terms = float(compute_log_ratio(q_a, q_b, n_nodes)), VarianceTerms()
    if q_a and q_b:
        odds = math.exp(rho)
        terms = compute_variance_terms(dyads, *influence.evaluate(odds), odds * influence.b, q_a)
    return RatioEstimate(rho, q_a, q_b, n_nodes, *count_used_dyads(influence), terms)


def compute_variance_terms(
    dyads: Dyads, u: FloatArray, w: FloatArray, expected: FloatArray, q_a: float = 1.0
) -> VarianceTerms:
    """Return the terms from each dyad's u, w and `expected` = x·b, after dividing them by `q_a`."""
    plugin = compute_dot_product(u, u)
    terms = VarianceTerms((plugin - compute_dot_product(u, w)) / q_a**2, plugin / q_a**2)
    # u counts the cycles of a node's middle arcs twice, since they are those of its other arcs too.
    cycles, expected_by_node = sum_by_node(dyads, u + expected), sum_by_node(dyads, expected)
    nodes = np.flatnonzero((cycles != 0) | (expected_by_node != 0))  # often a small share
    cycles, expected_by_node = cycles.take(nodes), expected_by_node.take(nodes)
    return terms.add_jackknife(cycles / q_a, expected_by_node / expected.sum())


def estimate_from_counts(networks: Sequence[Counts], variance_method: str | None) -> RatioEstimate:
    """Estimate one ρ from independent networks, each weighted by the inverse of its arcs.

    The terms serve `variance_method`; they include the jackknife's if all counts have node sums.
    """
    n_nodes = sum(counts.n_nodes for counts in networks)
    n_mutual = sum(counts.n_mutual for counts in networks)
    n_one_way = sum(counts.n_one_way for counts in networks)
    # Rational arithmetic keeps V exact, so that its sign is never a rounding error. The weights are
    # rounded to floats only to keep the denominators short.
    networks = [counts for counts in networks if counts.n_arcs]
    weights: list[Any] = [Fraction(1 / x.n_arcs) if len(networks) > 1 else 1 for x in networks]
    q_a = sum(weight * counts.q_a for weight, counts in zip(weights, networks, strict=True))
    q_b = sum(weight * counts.q_b for weight, counts in zip(weights, networks, strict=True))
    rho, terms = float(compute_log_ratio(q_a, q_b, n_nodes)), VarianceTerms()
    if q_a and q_b and variance_method:
        ratio = _get_odds_ratio(q_a, q_b, rho, abs(rho) >= get_rho_limit(n_nodes))
        sums = [
            [weight**2 * term for term in _sum_squares(counts, variance_method, *ratio)]
            for weight, counts in zip(weights, networks, strict=True)
        ]
        scale = (q_a * ratio[1]) ** 2
        terms = VarianceTerms(*(float(sum(column) / scale) for column in zip(*sums, strict=True)))
        if variance_method == "robust" and all(map(get_node_sums, networks)):
            node_sums, index = _concatenate_node_sums(networks)
            node_sums *= np.array(weights, np.float64).take(index)
            cycles = (node_sums[0] - math.exp(rho) * node_sums[1]) / float(q_a)
            terms = terms.add_jackknife(cycles, node_sums[2] / float(q_b))
    dyad_counts = n_mutual, n_one_way, n_mutual + n_one_way
    return RatioEstimate(rho, float(q_a), float(q_b), n_nodes, *dyad_counts, terms)


def estimate_each(
    networks: Sequence[Counts], variance_method: str | None
) -> tuple[FloatArray, Covariance]:
    """Return each network's own ρ̂, and their covariance. For "robust" all must have node sums."""
    sizes = [(counts.q_a, counts.q_b, counts.n_nodes) for counts in networks]
    q_a, q_b, n_nodes = np.array(sizes, np.float64).reshape(-1, 3).T
    rho, terms = compute_log_ratio(q_a, q_b, n_nodes), np.full((4, len(networks)), np.nan)
    rows = np.flatnonzero((q_a > 0) & (q_b > 0) & (variance_method is not None))
    is_clipped = np.abs(rho) >= get_rho_limit(n_nodes)
    for row in rows.tolist():
        counts = networks[row]
        ratio = _get_odds_ratio(counts.q_a, counts.q_b, rho[row], is_clipped[row])
        scale = (counts.q_a * ratio[1]) ** 2
        terms[:2, row] = [x / scale for x in _sum_squares(counts, str(variance_method), *ratio)]
    if variance_method == "robust" and len(rows):
        node_sums, index = _concatenate_node_sums([networks[row] for row in rows.tolist()])
        index = rows.take(index)
        cycles = (node_sums[0] - np.exp(rho).take(index) * node_sums[1]) / q_a.take(index)
        squares = compute_deltas(cycles, node_sums[2] / q_b.take(index)) ** 2
        terms[2:] = [np.bincount(index, x, len(networks)) for x in (squares, squares**2)]
    return rho, Covariance.from_terms(variance_method, terms)


def _get_odds_ratio(q_a: Any, q_b: Any, rho: float, is_clipped: bool) -> tuple[Any, Any]:
    """Return x = e^ρ̂ as an exact numerator and denominator."""
    return math.exp(rho).as_integer_ratio() if is_clipped else (q_a, q_b)


def _concatenate_node_sums(networks: Sequence[Counts]) -> tuple[FloatArray, IndexArray]:
    """Return the rows Qa_i, Qb_i and b_i over all networks' nodes, and each node's network."""
    sums: list[Any] = [get_node_sums(counts) for counts in networks]
    index = np.repeat(np.arange(len(sums)), [len(one.b) for one in sums])
    return np.array([np.concatenate(column) for column in zip(*sums, strict=True)]), index


def _sum_squares(counts: Counts, method: str, numerator: Any, denominator: Any) -> tuple[Any, Any]:
    """Return the finite and plug-in variances of Qa − x·Qb, times the squared denominator of x."""

    def evaluate(constant: int, linear: int, quadratic: int) -> Any:
        return (
            constant * denominator - linear * numerator
        ) * denominator + quadratic * numerator**2

    sums = get_variance_sums(counts)
    if sums is None:
        raise ValueError(
            "These counts were taken with `variance=False`. Count again without it, or use "
            "`variance_method=None`."
        )
    if method not in PAPER_VARIANCE_METHODS:
        plugin = evaluate(sums.ua_ua, 2 * sums.ua_ub, sums.ub_ub)
        return plugin - evaluate(sums.ua_wa, sums.mixed_uw, sums.ub_wb), plugin
    if sums.limit is None:
        raise ValueError(
            f"{format_option('variance_method', method)} assumes that every dyad was observed. Use "
            '`variance_method="robust"`.'
        )
    variance = evaluate(4 * sums.limit.r_r, 0, 0)  # 2·r² for each of a mutual dyad's two orders
    if method == "sparse_limit":
        variance += evaluate(sums.limit.s_s, 2 * sums.limit.s_t, sums.limit.t_t)
    return variance, variance
