"""ρ in one network: unadjusted, or adjusted for known groups and communities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from skrecip._adjustment import Adjustment, estimate_in_shards
from skrecip._inference import (
    AdjustmentInfo,
    Diagnostic,
    InferenceResult,
    RatioEstimate,
    classify_status,
    estimate_from_counts,
    estimate_from_influence,
    estimate_parts,
    get_rho_limit,
    weight_dyad_table,
)
from skrecip._runtime import run_concurrently
from skrecip.counts import (
    BACKWARD,
    FORWARD,
    KIND_COUNT,
    MUTUAL,
    Counts,
    Dyads,
    count_arcs,
    encode_strata,
    factorize,
    get_node_sums,
    get_variance_sums,
    list_dyads,
    tabulate_dyads,
)
from skrecip.network import Arcs, Groups, IndexArray, Network, encode_pairs, get_arcs

MAX_FULLY_LISTED_GROUPS = 100  # with more, pairs without an arc get no row, to stay O(n + m)

MIN_CONCURRENT_ARCS = 100_000  # with fewer, starting threads costs more than it saves
# Past either limit, known groups or shards cost more precision than most users expect.
MIN_USED_SHARE = 0.25  # of the tied dyads
MAX_STDERR_RATIO = 3.0


@dataclass(frozen=True, eq=False)
class Strata:
    """The estimate from all strata, and an estimator's `strata_`."""

    estimate: RatioEstimate
    table: pd.DataFrame


def estimate_strata(
    arcs: Arcs, groups: Groups, variance_method: str | None, engine: str, n_jobs: int | None
) -> Strata:
    """Count within each pair of groups, in one pass."""
    (dyads,), n_nodes, group_count = list_dyads(arcs), len(arcs.present()), len(groups.names)
    keys, rows = factorize(encode_strata(dyads, groups.codes, group_count))
    if group_count <= MAX_FULLY_LISTED_GROUPS:
        all_keys = encode_pairs(*np.triu_indices(group_count), group_count)
        keys, rows = all_keys, np.searchsorted(all_keys, keys).take(rows)
    cells = encode_pairs(rows, dyads.kind, KIND_COUNT)
    kind_counts = np.bincount(cells, minlength=KIND_COUNT * len(keys)).reshape(-1, KIND_COUNT).T
    n_mutual, n_one_way = kind_counts[MUTUAL], kind_counts[FORWARD] + kind_counts[BACKWARD]

    table = tabulate_dyads(dyads, groups.codes, engine, n_jobs)
    influence, dyads, rows = (
        weight_dyad_table(dyads, table),
        dyads.take(table.rows),
        rows[table.rows],
    )
    (ua, *_, b), starts = table.columns, table.dyad_counts.cumsum() - table.dyad_counts
    q_a, q_b = np.zeros((2, len(keys)), np.int64)
    q_a[rows[starts]] = np.add.reduceat(ua * (dyads.kind == MUTUAL), starts)
    q_b[rows[starts]] = np.add.reduceat(b, starts)
    del cells, table, ua, b
    copies, copy_rows = _copy_nodes_by_stratum(dyads, groups, rows)
    parts = estimate_parts(copies, influence, copy_rows, np.full(len(keys), n_nodes))
    sizes = zip(q_a.tolist(), q_b.tolist(), np.minimum(n_mutual, n_one_way).tolist(), strict=True)
    names = groups.names.to_numpy(object)
    columns = {
        "first": names[keys // group_count],
        "second": names[keys % group_count],
        "n_arcs": 2 * n_mutual + n_one_way,
        "n_mutual": n_mutual,
        "q_a": q_a,
        "q_b": q_b,
        "rho": parts.rho,
        "stderr": np.sqrt(parts.compute_covariance(variance_method).variances),
        "status": [classify_status(n_nodes, *size) for size in sizes],
    }
    estimate = estimate_from_influence(dyads, influence, n_nodes)
    return Strata(estimate, pd.DataFrame(columns).infer_objects())


def _copy_nodes_by_stratum(
    dyads: Dyads, groups: Groups, rows: IndexArray
) -> tuple[Dyads, IndexArray]:
    """Return the dyads on a copy of each node for each group that it faces, and each copy's row."""
    endpoints = np.stack([dyads.first, dyads.second])
    keys = encode_pairs(endpoints, groups.codes.take(endpoints[::-1]), len(groups.names))
    distinct, copies = factorize(keys.ravel())
    first, second = copies.reshape(2, -1)
    copy_rows = np.zeros(len(distinct), np.intp)
    copy_rows[first] = copy_rows[second] = rows
    return Dyads(len(distinct), first, second, dyads.kind), copy_rows


class NetworkSize(NamedTuple):
    """The size of the whole network, and what reading it left out."""

    n_nodes: int
    n_arcs: int
    n_mutual: int
    n_self_loops: int = 0
    n_repeated_arcs: int = 0
    n_unobserved: int = 0

    @classmethod
    def from_attributes(cls, counts: Any) -> Self:
        """Copy the attributes of these names."""
        return cls(*(getattr(counts, name) for name in cls._fields))

    @property
    def n_one_way(self) -> int:
        """The number of dyads with exactly one arc."""
        return self.n_arcs - 2 * self.n_mutual


@dataclass(frozen=True, eq=False)
class EstimateResult:
    """The requested estimate as `inference`, and the less adjusted estimands beside it.

    `group_adjusted` is present if there are known groups and communities were sought. A test sets
    `null_values` and `alternative`.
    """

    topic: ClassVar[str] = "estimate"

    inference: InferenceResult
    unadjusted: InferenceResult
    size: NetworkSize
    n_features: int  # the nodes, also those with no observed dyad
    counts: Counts | None = None  # None in shards
    group_adjusted: InferenceResult | None = None
    strata: Strata | None = None
    null_values: tuple[float, ...] = ()
    alternative: str = "two-sided"

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """Those of the estimate, and of the search for communities."""
        path = self.inference.adjustment.communities
        return (*self.inference.diagnostics, *(path.diagnostics if path else ()))

    @property
    def less_adjusted(self) -> InferenceResult:
        """The estimate that neither adjusts nor allows for communities."""
        return self.group_adjusted or self.unadjusted


def estimate_reciprocity(
    network: Network | Counts,
    adjustment: Adjustment,
    variance_method: str | None = "robust",
    *,
    engine: str = "auto",
    n_jobs: int | None = None,
    counts: Counts | None = None,
    memory: Any = None,
) -> EstimateResult:
    """Estimate ρ. Known `counts` of the network save a count; `memory` is a joblib.Memory."""
    groups, path, strata = adjustment.groups, adjustment.communities, None
    if isinstance(network, Counts):
        counts, allows_exact_test = network, False
    else:
        arcs, counts = get_arcs(network), counts or adjustment.counts
        allows_exact_test = not len(arcs.unobserved)
        sums = {"variance": variance_method is not None, "node_sums": variance_method == "robust"}
        count = partial(_cache(count_arcs, memory), arcs, engine, **sums)
        if groups is not None:
            count_strata = partial(
                _cache(estimate_strata, memory), arcs, groups, variance_method, engine
            )
            if counts is None and len(arcs.heads) >= MIN_CONCURRENT_ARCS:
                counts, strata = run_concurrently(count, count_strata, n_jobs)
            strata = strata or count_strata(n_jobs)
        counts = counts or count(n_jobs)

    variance_method, fallback = select_variance_method([counts], variance_method)
    size, whole = (
        NetworkSize.from_attributes(counts),
        estimate_from_counts([counts], variance_method),
    )
    build = partial(_build_inference, whole, size, variance_method, allows_exact_test)
    inference = unadjusted = build(whole, AdjustmentInfo(), fallback)
    group_adjusted, estimate = None, whole
    if strata:
        estimate = strata.estimate
        inference = build(estimate, AdjustmentInfo(groups))
        group_adjusted = inference if path else None
    if path:
        inference = build(path.estimate if path.found else estimate, adjustment.info)
    return EstimateResult(
        inference, unadjusted, size, network.n_nodes, counts, group_adjusted, strata
    )


def estimate_sharded(
    edges: Any, adjust_for: Any, variance_method: str | None, **options: Any
) -> EstimateResult:
    """Estimate ρ in shards, with the `options` of `estimate_in_shards`."""
    found = estimate_in_shards(edges, adjust_for, **options)
    size, info = NetworkSize.from_attributes(found), found.info
    build = partial(_build_inference, found.unadjusted, size, variance_method, False)
    group_adjusted = None
    if found.group_adjusted and info.communities:
        group_adjusted = build(found.group_adjusted, replace(info, communities=None))
    inference = unadjusted = build(found.estimate, info, found.diagnostics)
    if info.groups is not None or info.communities:
        unadjusted = build(found.unadjusted, AdjustmentInfo(n_shards=info.n_shards))
    return EstimateResult(inference, unadjusted, size, size.n_nodes, None, group_adjusted)


def select_variance_method(
    networks: list[Counts], variance_method: str | None
) -> tuple[str | None, tuple[Diagnostic, ...]]:
    """Return the method that these counts support, with a diagnostic if it is another one."""
    lacks_node_sums = any(get_variance_sums(x) and get_node_sums(x) is None for x in networks)
    if variance_method == "robust" and lacks_node_sums:
        return "finite", (Diagnostic("estimate.no_node_sums"),)
    return variance_method, ()


def _cache(function: Any, memory: Any) -> Any:
    return function if memory is None else memory.cache(function, ignore=["n_jobs"])


def _build_inference(
    whole: RatioEstimate,
    size: NetworkSize,
    variance_method: str | None,
    allows_exact_test: bool,
    estimate: RatioEstimate,
    adjustment: AdjustmentInfo,
    diagnostics: tuple[Diagnostic, ...] = (),
) -> InferenceResult:
    is_exact_possible = allows_exact_test and not adjustment.has_communities
    remedy = {"method": "exact"} if is_exact_possible else {}
    found = _diagnose(estimate, whole, size, adjustment, variance_method, remedy)
    return InferenceResult.from_ratio(estimate, variance_method, adjustment, (*found, *diagnostics))


def _diagnose(
    estimate: RatioEstimate,
    whole: RatioEstimate,
    size: NetworkSize,
    adjustment: AdjustmentInfo,
    variance_method: str | None,
    remedy: dict[str, Any],
) -> Iterator[Diagnostic]:
    """Yield what limits the cycle-count `estimate`; `whole` is the unadjusted one."""
    strata = "groups" if adjustment.groups is not None else "shards" if adjustment.n_shards else ""
    if not (estimate.q_a and estimate.q_b):
        has_both_kinds = size.n_mutual and size.n_one_way
        is_due_to_strata = has_both_kinds if adjustment.n_shards else whole.q_a and whole.q_b
        if strata and is_due_to_strata:
            yield Diagnostic(f"estimate.no_cycles_in_{strata}", options=remedy)
        else:
            yield Diagnostic(f"estimate.{_name_boundary_cause(whole, size)}", options=remedy)
        return
    if abs(estimate.rho) >= get_rho_limit(estimate.n_nodes):
        yield Diagnostic("estimate.clipped", options=remedy)
    if variance_method == "robust" and np.isnan(estimate.get_variance()):
        yield Diagnostic("estimate.unit_leverage", options=remedy or {"variance_method": "finite"})
    if estimate.status == "few dyads":
        count, kind = min((estimate.n_mutual, "mutual"), (estimate.n_one_way, "one_way"))
        yield Diagnostic(f"estimate.few_{kind}_dyads", {"count": count}, remedy)
    if strata and not adjustment.has_communities:
        share = estimate.n_used / (size.n_mutual + size.n_one_way)
        ratio = np.sqrt(estimate.get_variance("finite") / whole.get_variance("finite"))
        if share < MIN_USED_SHARE or ratio > MAX_STDERR_RATIO:
            yield Diagnostic(f"estimate.small_{strata}", {"share": share})


def _name_boundary_cause(whole: RatioEstimate, size: NetworkSize) -> str:
    if whole.q_a or whole.q_b:
        return "upper_limit" if whole.q_a else "lower_limit"
    if not size.n_arcs:
        return "no_arcs"
    return "no_cycles" if size.n_one_way else "symmetric"
