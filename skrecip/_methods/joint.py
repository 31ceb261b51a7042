"""One fit for several groups or networks: a row for each, their covariance, and a pooled ρ.

Members that share no dyad are independent. Networks on the same nodes are not, and are counted over
the union of their ties, since a dyad that is null in one network still has an influence w there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import batched
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skrecip._adjustment import Adjustment, build_adjustment
from skrecip._inference import (
    ESTIMATED_STATUSES,
    MIN_CYCLE_NODES,
    AdjustmentInfo,
    BiasAllowances,
    Covariance,
    DyadInfluence,
    InferenceResult,
    PartEstimates,
    RatioEstimate,
    Status,
    classify_status,
    estimate_each,
    estimate_from_counts,
    estimate_from_influence,
    estimate_parts,
    is_one_way,
    multiply_rows,
    select_fullest,
)
from skrecip._runtime import RandomStateLike, get_worker_count, map_tasks
from skrecip.counts import MUTUAL, Counts, Dyads, count_many, factorize, list_dyads
from skrecip.network import (
    Arcs,
    FloatArray,
    Groups,
    IndexArray,
    Network,
    align_networks,
    encode_pairs,
    get_arcs,
)


@dataclass(frozen=True, eq=False)
class JointFit:
    """A row for each member. If only neighbors were paired, it has no `pooled` and no `counts`."""

    members: InferenceResult
    pooled: InferenceResult | None
    counts: Sequence[Counts]
    is_paired: bool = False


@dataclass(frozen=True, eq=False)
class Members:
    """Groups or networks by name, and how to fit them."""

    names: pd.Index
    networks: Sequence[Any]  # in any form that `count_many` takes
    variance_method: str | None
    engine: str = "auto"
    n_jobs: int | None = None
    known_counts: Sequence[Counts] = ()

    @cached_property
    def counts(self) -> Sequence[Counts]:
        """The unadjusted counts of each member. Changes between paired networks need none."""
        node_sums = self.variance_method == "robust"
        return self.known_counts or count_many(
            self.networks, self.engine, self.n_jobs, node_sums=node_sums
        )

    @cached_property
    def alignment(self) -> tuple[Network, list[Arcs], list[IndexArray]]:
        """The result of `align_networks`."""
        return align_networks(self.networks)

    @property
    def node_counts(self) -> IndexArray:
        """The number of nodes of each member."""
        return np.array([counts.n_nodes for counts in self.counts])


def map_networks(function: Any, items: Sequence[Any], n_jobs: int | None) -> list[Any]:
    """Return ``function(item, n_jobs)`` for each item: a task for each, if there are many."""
    if len(items) < 2 * get_worker_count(n_jobs):
        return [function(item, n_jobs) for item in items]
    return list(map_tasks(_call_with_one_worker, function, items, n_jobs=n_jobs))


def _call_with_one_worker(function: Any, item: Any) -> Any:
    return function(item, 1)


def fit_from_counts(members: Members, allowances: BiasAllowances | None = None) -> JointFit:
    """Fit independent members that need no adjustment."""
    method = members.variance_method
    rho, covariance = estimate_each(members.counts, method)
    statuses = list(map(_classify_counts, members.counts))
    result = InferenceResult.build(members.names, rho, covariance, statuses)
    result = replace(result, allowances=allowances or result.allowances)
    return _add_pooled(members, result, estimate_from_counts(members.counts, method))


def fit_groups(
    members: Members, network: Network, codes: IndexArray, adjustment: Adjustment
) -> JointFit:
    """Fit the groups of one network, without the dyads between them. The code -1 is no group."""
    distinct, shifted = np.unique(codes, return_inverse=True)
    within = adjustment.refine(Groups(shifted, pd.Index(distinct), (), 0))
    assert within.groups is not None
    has_subgroups = len(within.groups.names) > len(distinct)
    info = AdjustmentInfo(adjustment.groups if has_subgroups else None, adjustment.communities)
    if not info.net_of:
        return fit_from_counts(
            members, BiasAllowances.from_sizes(*info.allowances, len(members.names))
        )
    (dyads,) = list_dyads(get_arcs(network))
    first_codes = codes.take(dyads.first)
    dyads = dyads.take(
        np.flatnonzero((first_codes >= 0) & (first_codes == codes.take(dyads.second)))
    )
    influence = within.compute_influence(dyads, engine=members.engine, n_jobs=members.n_jobs)
    # A node in no group has no dyad here, so any group will do for it.
    return _fit_parts(members, dyads, influence, np.maximum(codes, 0), info)


def fit_independent(members: Members, adjustments: Sequence[Adjustment]) -> JointFit:
    """Fit networks that share no dyad, each with its own adjustment."""
    infos = [adjustment.info for adjustment in adjustments]
    allowances = BiasAllowances.from_adjustments(infos)
    if not any(info.net_of for info in infos):
        return fit_from_counts(members, allowances)
    items = list(zip(members.networks, adjustments, members.counts, strict=True))
    counted = map_networks(partial(_count_independent, members.engine), items, members.n_jobs)
    sizes = [network.n_nodes for network in members.networks]
    offsets = np.cumsum([0, *sizes[:-1]])
    shifted = [
        (x.first + k, x.second + k, x.kind) for (x, _), k in zip(counted, offsets, strict=True)
    ]
    dyads = Dyads(sum(sizes), *map(np.concatenate, zip(*shifted, strict=True)))
    influence = DyadInfluence(*map(np.concatenate, zip(*(x for _, x in counted), strict=True)))
    parts = np.repeat(np.arange(len(sizes)), sizes)
    return _fit_parts(members, dyads, influence, parts, select_fullest(infos), allowances)


def _count_independent(
    engine: str, item: tuple[Network, Adjustment, Counts], n_jobs: int | None
) -> tuple[Dyads, DyadInfluence]:
    network, adjustment, counts = item
    (dyads,) = list_dyads(get_arcs(network))
    influence = adjustment.compute_influence(dyads, engine=engine, n_jobs=n_jobs)
    if adjustment.info.has_communities:  # a blend has √(Qa·Qb) = 1, whatever the network's size
        scale = (counts.q_a * counts.q_b) ** 0.5 / counts.n_arcs
        influence = DyadInfluence(*(scale * column for column in influence))
    return dyads, influence


def _fit_parts(
    members: Members,
    dyads: Dyads,
    influence: DyadInfluence,
    node_parts: IndexArray,
    info: AdjustmentInfo,
    allowances: BiasAllowances | None = None,
) -> JointFit:
    parts = estimate_parts(dyads, influence, node_parts, members.node_counts)
    covariance = parts.compute_covariance(members.variance_method)
    statuses = _classify_parts(parts, influence, members.node_counts)
    result = InferenceResult.build(members.names, parts.rho, covariance, statuses, info)
    result = replace(result, allowances=allowances or result.allowances)
    pooled = estimate_from_influence(dyads, influence, int(members.node_counts.sum()))
    return _add_pooled(members, result, pooled)


def _classify_counts(counts: Counts) -> Status:
    dyad_count = min(counts.n_mutual, counts.n_one_way)
    return classify_status(counts.n_nodes, counts.q_a, counts.q_b, dyad_count)


def _classify_parts(
    parts: PartEstimates, influence: DyadInfluence, node_counts: Any
) -> list[Status]:
    n_mutual, n_one_way = (
        np.bincount(parts.dyad_parts, column != 0, len(node_counts))
        for column in (influence.a, influence.ub)
    )
    dyad_counts = np.minimum(n_mutual, n_one_way)
    return list(map(classify_status, node_counts, parts.q_a, parts.q_b, dyad_counts, strict=True))


def _add_pooled(members: Members, rows: InferenceResult, pooled: RatioEstimate) -> JointFit:
    """Return the fit; the pooled allowances are the members' means, weighted by their arcs."""
    result = InferenceResult.from_ratio(pooled, members.variance_method, rows.adjustment)
    if (members.node_counts < MIN_CYCLE_NODES).all():
        result = replace(result, statuses=("too small",))
    if not np.isnan(rows.allowances.lower).all():
        weights = [counts.n_arcs + 1 for counts in members.counts]
        lower, upper = np.average(np.nan_to_num(rows.allowances[:2]), axis=1, weights=weights)
        result = replace(result, allowances=BiasAllowances.from_sizes(lower, upper, 1))
    return JointFit(rows, result, members.counts)


class _PairedRow(NamedTuple):
    """One network's estimate. `keys` identify the dyads that it was counted over."""

    keys: IndexArray
    estimate: PartEstimates
    status: Status
    influence: DyadInfluence | None


def fit_paired(
    members: Members,
    adjustments: Sequence[Adjustment],
    *,
    with_pooled: bool,
    random_state: RandomStateLike = None,
    verbose: bool = False,
) -> JointFit:
    """Fit networks on the same nodes, which are matched by label.

    Each keeps its own known groups. If its own `adjustments` sought communities, all are counted
    within the communities of the union of their ties. Without `with_pooled`, only consecutive
    networks get a covariance, which keeps the cost linear in their number.
    """
    union, aligned, indices = members.alignment
    own_groups = [
        _reindex_groups(adjustment.groups, index, union.n_nodes)
        for adjustment, index in zip(adjustments, indices, strict=True)
    ]
    shared = build_adjustment(
        union,
        _merge_groups(union, adjustments, indices),
        find_communities=any(adjustment.communities for adjustment in adjustments),
        union_of=aligned,
        random_state=random_state,
        engine=members.engine,
        n_jobs=members.n_jobs,
        verbose=verbose,
    )
    is_banded = not with_pooled and len(aligned) > 2
    all_dyads = None if is_banded else list_dyads(*aligned)
    count = partial(_count_paired, members, aligned, all_dyads, shared, own_groups)
    total, rows = None, []
    # The influences are kept only for pooling; batches bound those that are in memory.
    batch_size = len(aligned) if is_banded else 4 * get_worker_count(members.n_jobs)
    for batch in batched(range(len(aligned)), batch_size, strict=False):
        for row in map_networks(count, batch, members.n_jobs):
            if with_pooled and row.influence:
                total = (
                    row.influence if total is None else DyadInfluence(*np.add(total, row.influence))
                )
            rows.append(row._replace(influence=None))
    rho = np.concatenate([row.estimate.rho for row in rows])
    covariance = _compute_paired_covariance(rows, members.variance_method, is_banded=is_banded)
    statuses = [row.status for row in rows]
    result = InferenceResult.build(members.names, rho, covariance, statuses, shared.info)
    if shared.communities:
        result = replace(result, allowances=_compute_paired_allowances(result, adjustments))
    if total is None or all_dyads is None:
        return JointFit(result, None, (), is_paired=True)
    pooled = estimate_from_influence(all_dyads[0], total, int(members.node_counts.sum()))
    return replace(_add_pooled(members, result, pooled), is_paired=True)


def _reindex_groups(groups: Groups | None, indices: IndexArray, n_nodes: int) -> Groups | None:
    """Return a network's groups on all nodes. Those that it lacks have no ties, so any will do."""
    if groups is None:
        return None
    codes = np.zeros(n_nodes, groups.codes.dtype)
    codes[indices] = groups.codes
    return groups._replace(codes=codes)


def _merge_groups(
    union: Network, adjustments: Sequence[Adjustment], indices: Sequence[IndexArray]
) -> Groups | None:
    """Return each node's group in the first network that has the node."""
    labels, attributes = np.full(union.n_nodes, None), None
    for adjustment, index in zip(adjustments[::-1], indices[::-1], strict=True):
        if (groups := adjustment.groups) is not None:
            labels[index], attributes = (
                groups.names.to_numpy(object)[groups.codes],
                groups.attributes,
            )
    if attributes is None:
        return None
    codes, names = pd.factorize(labels)
    return Groups(codes, pd.Index(names), attributes, 0)


def _count_paired(
    members: Members,
    networks: Sequence[Arcs],
    all_dyads: list[Dyads] | None,
    shared: Adjustment,
    own_groups: Sequence[Groups | None],
    index: int,
    n_jobs: int | None,
) -> _PairedRow:
    if all_dyads is None:
        dyads = list_dyads(*networks[max(index - 1, 0) : index + 2])[min(index, 1)]
    else:
        dyads = all_dyads[index]
    adjustment = replace(shared, groups=own_groups[index])
    node_count = len(get_arcs(members.networks[index]).present())
    influence = adjustment.compute_influence(dyads, engine=members.engine, n_jobs=n_jobs)
    parts = np.zeros(dyads.n_nodes, np.intp)
    estimate = estimate_parts(dyads, influence, parts, np.array([node_count]))
    if adjustment.info.net_of:
        (status,) = _classify_parts(estimate, influence, [node_count])
    else:
        dyad_count = int(min(np.sum(dyads.kind == MUTUAL), np.sum(is_one_way(dyads))))
        status = classify_status(node_count, estimate.q_a[0], estimate.q_b[0], dyad_count)
    kept = np.flatnonzero((estimate.u != 0) | (estimate.w != 0))
    keys = encode_pairs(dyads.first[kept], dyads.second[kept], dyads.n_nodes)
    empty = np.empty(0, np.intp)
    estimate = estimate._replace(
        u=estimate.u[kept], w=estimate.w[kept], node_parts=empty, dyad_parts=empty
    )
    return _PairedRow(keys, estimate, status, None if all_dyads is None else influence)


def _compute_paired_covariance(
    rows: Sequence[_PairedRow], variance_method: str | None, *, is_banded: bool
) -> Covariance:
    """Return the covariance; its finite part is the symmetric part of Σ u_s·(u_t − w_t)."""
    keys, columns = factorize(np.concatenate([row.keys for row in rows]))
    indptr = np.cumsum([0, *(len(row.keys) for row in rows)])

    def stack(values: list[FloatArray]) -> sparse.csr_array:
        entries = np.concatenate(values), columns, indptr
        matrix = sparse.csr_array(entries, (len(rows), len(keys)), copy=True)
        matrix.eliminate_zeros()
        return matrix

    u, w = stack([row.estimate.u for row in rows]), stack([row.estimate.w for row in rows])
    plugin, overlap = (multiply_rows(u, other, is_banded=is_banded) for other in (u, w))
    deltas = sparse.vstack([sparse.csr_array(row.estimate.deltas[None]) for row in rows], "csr")
    has_variance = np.concatenate([row.estimate.has_variance(variance_method) for row in rows])
    finite = plugin - (overlap + overlap.T) / 2
    return Covariance.from_deltas(
        variance_method, has_variance, finite, plugin, deltas, is_banded=is_banded
    )


def _compute_paired_allowances(
    rows: InferenceResult, adjustments: Sequence[Adjustment]
) -> BiasAllowances:
    """Return each network's allowances, from the search in its own ties.

    The union blurs communities that only one network has, and so leaves more homophily in that one.
    Its bias is then up to its distance from its own estimate, less that estimate's allowance.
    """
    shared = rows.allowances
    biases = shared.biases.copy()
    for k, adjustment in enumerate(adjustments):
        if (own := adjustment.communities) and own.estimate.q_a and own.estimate.q_b:
            lowest = own.estimate.rho - own.homophily_allowance
            has_estimate = rows.statuses[k] in ESTIMATED_STATUSES
            biases[:, k] = (rows.estimates[k] - lowest) * has_estimate, -own.hierarchy_allowance
    return BiasAllowances(
        np.fmax(shared.lower, biases[0]), np.fmax(shared.upper, -biases[1]), biases
    )
