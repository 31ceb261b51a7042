"""Reciprocity across relations: exchange on A_ij·B_ji, and co-occurrence on A_ij·B_ij.

Each node i gets a copy i′. The doubled network has i → j′ where A_ij = 1, and j′ → i where
B_ji = 1. Its dyad (i, j′) is unobserved if A_ji = 1, B_ij = 1 or i = j, so that neither relation's
own ρ nor co-occurrence acts on an observed dyad. Its ρ, within strata that separate the nodes from
their copies, is then the exchange of A and B. Co-occurrence is the exchange of A and Bᵀ.

The unobserved dyads are listed, and are at most twice the tied pairs plus the nodes, so the doubled
network is as sparse as the relations.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skrecip._adjustment import Adjustment, build_adjustment
from skrecip._inference import (
    ESTIMATED_STATUSES,
    BiasAllowances,
    Diagnostic,
    InferenceResult,
    RatioEstimate,
    apply_holm_correction,
    check_variance_method,
    estimate_from_influence,
)
from skrecip._runtime import RandomStateLike, format_count, format_values
from skrecip.counts import BACKWARD, FORWARD, NULL, UNOBSERVED, Dyads, list_dyads, reverse_kinds
from skrecip.network import Groups, IndexArray, Network, align_networks, encode_pairs

MAX_RELATIONS = 30  # the time grows with the number of pairs
TERMS = ("exchange", "cooccurrence")


@dataclass(frozen=True, eq=False)
class CrossReciprocityResult:
    """`inference` has a row for each (first, second, term); `relations` has each one's own ρ."""

    topic: ClassVar[str] = "cross_reciprocity"
    inference: InferenceResult
    relations: InferenceResult
    diagnostics: tuple[Diagnostic, ...] = ()

    def to_frame(self, *hypothesis: Any) -> pd.DataFrame:
        """Return `inference.to_frame`, with its names as columns and Holm's p-values by term."""
        frame = self.inference.to_frame(*hypothesis).reset_index()
        by_term = frame.groupby("term")["pvalue"]
        corrected = by_term.transform(lambda pvalues: apply_holm_correction(pvalues.to_numpy()))
        frame.insert(len(frame.columns) - 1, "pvalue_holm", corrected)
        return frame

    def build_relations(self, *hypothesis: Any) -> pd.DataFrame:
        """Return `relations.to_frame`, with the estimates named ``rho``."""
        return self.relations.to_frame(*hypothesis).rename(columns={"estimate": "rho"})


def estimate_cross_reciprocity(
    networks: Mapping[Any, Network],
    *,
    adjust_for: Any = None,
    find_communities: bool = False,
    random_state: RandomStateLike = None,
    variance_method: str | None = "robust",
    engine: str = "auto",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> CrossReciprocityResult:
    """Estimate both terms for each pair of relations, whose nodes are matched by label."""
    check_variance_method(variance_method, is_adjusted=True)
    names = list(networks)
    if not 2 <= len(names) <= MAX_RELATIONS:
        raise ValueError(
            f"Cross-reciprocity needs 2 to {MAX_RELATIONS} relations; got "
            f"{format_count(len(names), 'network')}."
        )
    union, relations, node_indices = align_networks(list(networks.values()))
    _check_shared_nodes(names, node_indices)
    options: dict[str, Any] = {"engine": engine, "n_jobs": n_jobs}
    adjustment = build_adjustment(
        union,
        adjust_for,
        find_communities=find_communities,
        union_of=relations,
        random_state=random_state,
        verbose=verbose,
        **options,
    )

    own_estimates = []
    for arcs in relations:
        (dyads,) = list_dyads(arcs)
        influence = adjustment.compute_influence(dyads, **options)
        own_estimates.append(estimate_from_influence(dyads, influence, union.n_nodes))
    doubled_adjustment = _double_adjustment(adjustment, union.n_nodes)
    cross_estimates = [
        estimate
        for pair in combinations(relations, 2)
        for estimate in _estimate_terms(list_dyads(*pair), doubled_adjustment, options)
    ]

    rows = [(*pair, term) for pair in combinations(names, 2) for term in TERMS]
    index = pd.MultiIndex.from_tuples(rows, names=["first", "second", "term"])
    inference = InferenceResult.from_ratios(
        index, cross_estimates, variance_method, adjustment.info
    )
    # A hierarchy that both relations follow lowers exchange, as it lowers ρ, but raises
    # co-occurrence.
    biases = inference.allowances.biases.copy()
    biases[1, TERMS.index("cooccurrence") :: len(TERMS)] *= -1
    inference = replace(inference, allowances=BiasAllowances.from_biases(biases))
    own_index = pd.Index(names, dtype=object, name="relation", tupleize_cols=False)
    own = InferenceResult.from_ratios(own_index, own_estimates, variance_method, adjustment.info)
    return CrossReciprocityResult(inference, own, _diagnose(inference))


def _check_shared_nodes(names: Sequence[Hashable], node_indices: Sequence[IndexArray]) -> None:
    relation_counts = np.bincount(np.concatenate(node_indices))
    for name, indices in zip(names, node_indices, strict=True):
        if (relation_counts[indices] == 1).all():
            raise ValueError(
                f"The relation {format_values([name])} shares no node with another. Relations are "
                "matched by node label, so they must be networks on the same nodes."
            )


def _double_adjustment(adjustment: Adjustment, n_nodes: int) -> Adjustment:
    """Return the adjustment for the doubled network, in which node i has the copy i + `n_nodes`."""
    sides = Groups(np.repeat([0, 1], n_nodes), pd.Index(["node", "copy"]), (), 0)
    return adjustment.duplicate_nodes(n_nodes).refine(sides)


def _estimate_terms(
    relations: Sequence[Dyads], adjustment: Adjustment, options: dict[str, Any]
) -> list[RatioEstimate]:
    """Return exchange and co-occurrence, from two relations' states on the same list of pairs."""
    first, second = relations
    n_nodes = first.n_nodes
    diagonal = np.arange(n_nodes, dtype=np.int32)
    nodes = np.concatenate([first.first, first.second, diagonal])
    partners = np.concatenate([first.second, first.first, diagonal])
    order = np.argsort(encode_pairs(nodes, partners, n_nodes), kind="stable")
    nodes, partners = nodes.take(order), partners.take(order)

    estimates = []
    for second_kind in second.kind, reverse_kinds(second.kind, np.array(True)):
        kinds = np.concatenate(
            [*_double_kinds(first.kind, second_kind), np.full(n_nodes, UNOBSERVED, np.uint8)]
        ).take(order)
        doubled = Dyads(2 * n_nodes, nodes, partners + np.int32(n_nodes), kinds)
        influence = adjustment.compute_influence(doubled, **options)
        # The jackknife leaves out a node together with its copy.
        merged = Dyads(n_nodes, nodes, partners, kinds)
        estimates.append(estimate_from_influence(merged, influence, n_nodes))
    return estimates


def _double_kinds(first: IndexArray, second: IndexArray) -> tuple[IndexArray, IndexArray]:
    """Return the kinds of (i, j′) and of (j, i′), from the kinds of (i, j) in two relations."""
    upper = first & FORWARD | second & BACKWARD
    lower = reverse_kinds(first & BACKWARD | second & FORWARD, np.array(True))
    is_missing, unobserved = (first == UNOBSERVED) | (second == UNOBSERVED), np.uint8(UNOBSERVED)
    return (
        np.where(is_missing | (lower != NULL), unobserved, upper),
        np.where(is_missing | (upper != NULL), unobserved, lower),
    )


def _diagnose(inference: InferenceResult) -> tuple[Diagnostic, ...]:
    statuses = np.array(inference.statuses)
    has_estimate = np.isin(statuses, ESTIMATED_STATUSES)
    has_no_variance = np.isnan(inference.variances) & (inference.covariance.method is not None)
    masks = {
        "no_information": ~has_estimate & (statuses != "boundary"),
        "boundary": statuses == "boundary",
        "unit_leverage": has_estimate & has_no_variance,
        "few_dyads": statuses == "few dyads",
    }
    diagnostics = [
        Diagnostic(f"cross_reciprocity.{name}", {"n": int(mask.sum()), "total": len(mask)})
        for name, mask in masks.items()
        if mask.any()
    ]
    communities = inference.adjustment.communities
    return (*diagnostics, *(communities.diagnostics if communities else ()))
