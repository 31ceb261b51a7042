"""Biases of the coefficients, from homophily and from a hierarchy.

A bias of ρ that is equal on all dyads moves only the intercept. A slope is biased as far as the
bias of ρ varies with its term, so that variation is what is measured here.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
lazy from scipy import optimize, special

from skrecip._adjustment import Adjustment, get_hash_order
from skrecip._inference import BiasAllowances, is_one_way, remove_noise
from skrecip._methods.regression._newton import Solution
from skrecip.counts import FORWARD, MUTUAL, Dyads
from skrecip.network import (
    Arcs,
    FloatArray,
    Groups,
    IndexArray,
    MissingPairError,
    Network,
    Term,
    encode_pairs,
    get_arcs,
)
lazy from skrecip._adjustment import measure_hierarchy_allowance

BIN_COUNT = 3  # more would leave few cycles within the communities
# Thirds leave about a ninth of a distance's bias, and the fit within them is noisier.
BIN_MARGIN = 1.25
HOMOPHILY_SIGNIFICANCE = 0.001
# A matrix that adds γ to the log-odds of an arc adds about γ to its own slope, and γ is estimated.
MATRIX_MARGIN = 1.25
MAX_SAMPLED_ARCS = 50_000
PARTNER_COUNT = 4  # swap pairs for each sampled arc


class ArcSample(NamedTuple):
    """One-way arcs, and their indices among the dyads."""

    rows: IndexArray
    tails: IndexArray
    heads: IndexArray


class CoefficientBiases(NamedTuple):
    """Signed biases from homophily and from a hierarchy: of each coefficient, and of the mean ρ."""

    by_coefficient: FloatArray
    overall: FloatArray
    homophilous: list[str]  # the terms of a numeric attribute on which ties depend
    is_measured: bool  # whether the bins of those attributes had enough cycles
    matrix_effects: dict[str, float]  # on ties; NaN if the matrix lacks the null dyads

    def combine(self, rows: FloatArray) -> BiasAllowances:
        """Return the allowances of combinations; one with the intercept has at least the mean's."""
        own = BiasAllowances.from_biases(self.by_coefficient @ rows.T)
        mean = BiasAllowances.from_biases(np.outer(self.overall, rows[:, 0]))
        return own._replace(
            lower=np.fmax(own.lower, mean.lower), upper=np.fmax(own.upper, mean.upper)
        )


def estimate_biases(
    network: Network,
    dyads: Dyads,
    terms: Sequence[Term],
    adjustment: Adjustment,
    solution: Solution,
    information: FloatArray,
    compute_change: Callable[[Adjustment], FloatArray],
) -> CoefficientBiases:
    """Return the biases of `solution`, in which each one-way dyad has the weight `information`.

    `compute_change` gives how the coefficients move in other strata.
    """
    overall = np.nan_to_num(adjustment.info.allowances) * [1, -1]
    biases, path = np.zeros((2, len(terms) + 1)), adjustment.communities
    biases[:, 0] = overall
    removed_biases = np.zeros(len(terms) + 1)  # by adjusting for the communities
    if path and terms:
        if path.found:
            removed_biases = np.nan_to_num(compute_change(Adjustment(adjustment.groups)))
        if path.found and (residual := path.homophily_allowance):
            # The residual homophily is taken to act on a slope as the communities did.
            removed = max(float(path.table["rho"].iloc[0]) - path.estimate.rho, residual)
            biases[0, 1:] = removed_biases[1:] * residual / removed
        sample = _sample_arcs(network, dyads, np.flatnonzero(information), path.seed)
        weights = information[sample.rows]
        local = _measure_local_hierarchy(get_arcs(network), dyads, terms, adjustment.groups, sample)
        # The terms' allowances add up, around their largest mean or the whole network's.
        means = np.average(local, axis=1, weights=weights)
        by_arc = max(-overall[1], means.max()) + (local - means[:, None]).sum(axis=0)
        if np.ptp(by_arc):
            root = np.sqrt(weights)
            design = (solution.z[:, sample.rows] * root).T
            theta = np.linalg.lstsq(design, -np.maximum(by_arc, 0) * root)[0]
            biases[1] = solution.to_coefficients @ theta

    matrix_effects = {}
    if matrices := [(k, term) for k, term in enumerate(terms, 1) if term.kind == "matrix"]:
        sample = _sample_arcs(network, dyads, np.flatnonzero(is_one_way(dyads)), seed=0)
        pairs = _list_swaps(dyads, adjustment.groups, sample, np.arange(len(sample.rows)))
        for k, term in matrices:
            effect, mean = _measure_tie_effect(term, sample, pairs)
            if abs(bias := MATRIX_MARGIN * effect) > 0:
                remaining = np.clip(bias - removed_biases[k], min(bias, 0), max(bias, 0))
                biases[0, [0, k]] += -mean * remaining, remaining
            matrix_effects[term.name] = effect

    binned, homophilous = adjustment, []
    for term in terms:
        if term.kind in ("absdiff", "sum") and _has_homophily(dyads, bins := _bin_attribute(term)):
            binned = binned.refine(bins)
            homophilous.append(term.name)
    if binned.groups is adjustment.groups:  # no such term, or the strata already hold its bins
        return CoefficientBiases(biases, overall, [], True, matrix_effects)
    change = compute_change(binned)
    biases[0] -= BIN_MARGIN * np.nan_to_num(change)
    return CoefficientBiases(
        biases, overall, homophilous, not np.isnan(change).any(), matrix_effects
    )


def _bin_attribute(term: Term) -> Groups:
    """Return thirds of the nodes by the term's attribute, or its values if it has no more."""
    values = pd.Series(term.by_node)
    ranks = values.rank().fillna(1).to_numpy()
    bins = ranks if values.nunique() <= BIN_COUNT else (ranks - 1) * BIN_COUNT // len(ranks)
    names, codes = np.unique(bins, return_inverse=True)
    return Groups(codes, pd.RangeIndex(len(names)), (), 0)


def _has_homophily(dyads: Dyads, bins: Groups) -> bool:
    """Return whether a χ² test rejects that the bins' degrees explain the ties among them."""
    is_tied, bin_count = is_one_way(dyads) | (dyads.kind == MUTUAL), len(bins.names)
    cells = bin_count * bins.codes[dyads.first[is_tied]] + bins.codes[dyads.second[is_tied]]
    observed = np.bincount(cells, minlength=bin_count**2).reshape(bin_count, bin_count)
    observed = observed + observed.T
    expected = np.outer(observed.sum(axis=0), observed.sum(axis=0)) / max(int(observed.sum()), 1)
    statistic = np.sum((observed - expected) ** 2 / np.maximum(expected, 1)) / 2
    return bool(special.chdtrc(math.comb(bin_count, 2), statistic) < HOMOPHILY_SIGNIFICANCE)


def _measure_tie_effect(term: Term, sample: ArcSample, pairs: IndexArray) -> tuple[float, float]:
    """Return the effect γ of a matrix on the log-odds of an arc, less its noise; and its mean.

    Given the degrees, two one-way arcs are e^(γ·Δ) times as likely as those with their heads
    swapped, where Δ is the difference of the matrix's sums. So γ is a conditional logit's slope.
    """
    tails, heads = sample.tails[pairs], sample.heads[pairs]
    try:
        observed, swapped = term.values(tails, heads), term.values(tails, heads[::-1])
    except MissingPairError:  # a table of pairs may list only the tied ones
        return math.nan, math.nan
    differences = (observed - swapped).sum(axis=0)
    by_arc = np.bincount(pairs.ravel(), np.tile(differences, 2))
    squares = np.sum(differences**2)
    variance, total = max(np.sum(by_arc**2) - squares, squares), differences.sum()
    if not (signal := float(remove_noise(total, math.sqrt(variance)))):
        return 0.0, 0.0
    # One pair against the trend keeps the slope finite.
    scale = np.sign(total) * np.abs(differences[differences != 0]).mean()
    units = np.append(differences / scale, -1)
    slope = optimize.brentq(lambda x: np.sum(units * special.expit(-x * units)), -1, 1e9)
    return signal / abs(total) * slope / scale, float(observed.mean() + swapped.mean()) / 2


def _measure_local_hierarchy(
    arcs: Arcs, dyads: Dyads, terms: Sequence[Term], groups: Groups | None, sample: ArcSample
) -> FloatArray:
    """Return, by term and by sampled arc, the hierarchy allowance of the arcs of similar value.

    The degree ratios are those within that part, where a hierarchy shows most clearly, so a swap
    must stay in it. A matrix may have no value on null dyads, and gets the whole network's ratios.
    """
    (_, tails, heads), endpoints = sample, np.stack([arcs.tails(), arcs.heads])
    allowances = np.zeros((len(terms), len(tails)))
    for k, term in enumerate(terms):
        cuts = _select_cuts(term.values(tails, heads))
        arc_parts, parts = (cuts.searchsorted(term.values(*x)) for x in (endpoints, (tails, heads)))
        for part in np.unique(parts):
            rows, counted = np.flatnonzero(parts == part), endpoints
            pairs = _list_swaps(dyads, groups, sample, rows)
            if term.kind != "matrix":
                swapped_parts = cuts.searchsorted(term.values(tails[pairs], heads[pairs[::-1]]))
                pairs = pairs[:, (swapped_parts == part).all(axis=0)]
                counted = endpoints[:, arc_parts == part]
            ratios = np.divide(*(np.bincount(x, minlength=arcs.n_nodes) + 0.5 for x in counted))
            allowances[k, rows] = measure_hierarchy_allowance(
                ratios, tails[pairs], heads[pairs], pairs
            )
    return allowances


def _sample_arcs(network: Network, dyads: Dyads, rows: IndexArray, seed: int) -> ArcSample:
    """Return the arcs of `rows` in a random order that is independent of the nodes' order."""
    first, second, is_forward = dyads.first[rows], dyads.second[rows], dyads.kind[rows] == FORWARD
    tails, heads = np.where(is_forward, first, second), np.where(is_forward, second, first)
    nodes, ranks = get_hash_order(network), np.zeros(dyads.n_nodes, np.int64)
    ranks[nodes] = np.arange(len(nodes))
    order = np.argsort(encode_pairs(ranks[tails], ranks[heads], len(nodes)))
    sample = np.random.default_rng(seed).permutation(order)[:MAX_SAMPLED_ARCS]
    return ArcSample(rows[sample], tails[sample], heads[sample])


def _select_cuts(values: FloatArray) -> FloatArray:
    """Return the upper ends of all parts but the last: a few distinct values, or the median."""
    distinct = np.unique(values)
    if len(distinct) <= BIN_COUNT:
        return distinct[:-1]
    return np.array([min(np.median(values), distinct[-2])])


def _list_swaps(
    dyads: Dyads, groups: Groups | None, sample: ArcSample, rows: IndexArray
) -> IndexArray:
    """Return two rows of indices into `sample`: pairs of `rows` that swap into null dyads.

    Each arc is paired with the next few between the same two groups.
    """
    (_, tails, heads), strata = sample, np.zeros(len(rows), np.int64)
    if groups is not None:
        strata = encode_pairs(
            groups.codes[tails[rows]], groups.codes[heads[rows]], len(groups.names)
        )
    order = np.argsort(strata, kind="stable")
    pairs = np.hstack([(order[:-lag], order[lag:]) for lag in range(1, PARTNER_COUNT + 1)])
    pairs = rows[pairs[:, strata[pairs[0]] == strata[pairs[1]]]]
    swapped = tails[pairs], heads[pairs[::-1]]
    keys = encode_pairs(np.minimum(*swapped), np.maximum(*swapped), dyads.n_nodes)
    listed = encode_pairs(dyads.first, dyads.second, dyads.n_nodes)  # sorted, as the dyads are
    is_null = listed.take(listed.searchsorted(keys), mode="clip") != keys
    return np.asarray(pairs[:, (is_null & np.not_equal(*swapped)).all(axis=0)])
