"""ρ within each of several groups or networks, their pooled value, and their comparison."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from skrecip._adjustment import Adjustment
from skrecip._inference import (
    PAPER_VARIANCE_METHODS,
    Covariance,
    Diagnostic,
    EqualityTest,
    InferenceResult,
    estimate_from_counts,
    make_difference_matrix,
)
from skrecip._methods.changes import tabulate_differences
from skrecip._methods.estimate import select_variance_method
from skrecip._methods.joint import (
    JointFit,
    Members,
    fit_from_counts,
    fit_groups,
    fit_independent,
    fit_paired,
)
from skrecip._runtime import RandomStateLike, derive_root_seed, format_values, require_memory
from skrecip.counts import Counts
from skrecip.network import (
    Arcs,
    FloatArray,
    IndexArray,
    Network,
    align_networks,
    encode_groups,
    encode_pairs,
    format_labels,
    get_arcs,
)
lazy from skrecip.resampling import pool_conditionally

POOL_METHODS = ("counts", "conditional")
COUNT_COLUMNS = ("n_nodes", "n_arcs", "n_mutual", "q_a", "q_b")
MAX_CONDITIONAL_ARCS = 20_000  # in one group; its Markov chain then takes about half a minute
MAX_OVERLAP_NETWORKS = 200  # that the test for shared ties reads, since each pair has a term
MIN_OVERLAP_Z = 4.0  # standard deviations above the overlap of independent networks
OVERLAP_MARGIN = 1.1  # that overlap is approximate: at 1, many small classes were taken for waves


@dataclass(frozen=True, eq=False)
class PoolingResult:
    """`inference` has a row for each member. `labels` is None unless those are groups of nodes.

    Groups that were fitted on the same ties are only described: their `pooled` is None.
    """

    topic: ClassVar[str] = "pooling"

    inference: InferenceResult
    pooled: InferenceResult | None
    counts: pd.DataFrame
    equality: EqualityTest
    n_compared: int
    confidence_level: float = 0.95
    labels: pd.Series | None = None
    is_paired: bool = False
    shrunk: FloatArray | None = None  # of conditional pooling only
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def n_unlabelled(self) -> int:
        """The number of nodes that were left out because they have no label."""
        return 0 if self.labels is None else int(self.labels.isna().sum())

    def to_frame(self, confidence_level: float) -> pd.DataFrame:
        """Return an estimator's `results_`."""
        rows = self.inference.to_frame(confidence_level).rename(columns={"estimate": "rho"})
        table = self.counts.assign(**rows[["rho", "stderr", "low", "high", "status"]])
        return table if self.shrunk is None else table.assign(shrunk=self.shrunk)

    def compare_pairs(self) -> pd.DataFrame:
        """Return the first less the second, for each two members that have a standard error."""
        names = self.inference.names
        rows = np.flatnonzero(~np.isnan(self.inference.stderrs) & (self.pooled is not None))
        require_memory(
            150 * len(rows) ** 2, f"Comparing {len(rows):,} groups in pairs", "Use fewer."
        )
        first, second = (rows[indices] for indices in np.triu_indices(len(rows), 1))
        differences = self.inference.compute_contrast(
            make_difference_matrix(first, second, len(names)),
            pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"]),
        )
        return tabulate_differences(differences, self.confidence_level).drop(
            columns=["low", "high"]
        )


@dataclass(frozen=True)
class PoolingOptions:
    """The parameters of `GroupedReciprocity`."""

    variance_method: str | None = "robust"
    engine: str = "auto"
    n_jobs: int | None = None
    confidence_level: float = 0.95
    method: str = "counts"
    random_state: RandomStateLike = 0
    verbose: bool = False

    def build_members(
        self, names: pd.Index, networks: Sequence[Any], counts: Sequence[Counts] | None = None
    ) -> Members:
        """Return the members, which count the networks on demand unless `counts` are given."""
        given = [member for member in networks if isinstance(member, Counts)]
        variance_method, _ = select_variance_method(given, self.variance_method)
        return Members(names, networks, variance_method, self.engine, self.n_jobs, counts or ())


def pool_groups(
    network: Network,
    groups: Any,
    adjustment: Adjustment,
    options: PoolingOptions,
    *,
    is_descriptive: bool = False,
) -> PoolingResult:
    """Pool the groups of one network; if they were fitted on its ties, only describe them."""
    codes, names = encode_groups(network, groups)
    labels = pd.Series(pd.Categorical.from_codes(codes, names), network.nodes, name="group")
    parts = get_arcs(network).split(codes)
    members = options.build_members(names, parts)
    if is_descriptive:
        fit = replace(fit_from_counts(members), pooled=None)
    else:
        fit = fit_groups(members, network, codes, adjustment)
    return replace(pool_members(fit, parts, options), labels=labels)


def fit_networks(
    members: Members,
    adjustments: Sequence[Adjustment],
    options: PoolingOptions,
    *,
    have_same_nodes: bool = False,
    with_pooled: bool = True,
) -> JointFit:
    """Fit several networks together, each with the adjustment that it would have alone.

    Every class has its pupil 1. So unless equal labels are known to be the same nodes, the networks
    are paired only if their ties recur, or their degrees agree, more than by chance.
    """
    if any(isinstance(network, Counts) for network in members.networks):
        return fit_from_counts(members)
    # Networks that share only their nodes are nearly independent, so no method is refused for that.
    can_pair = options.method == "counts" and members.variance_method not in PAPER_VARIANCE_METHODS
    has_shared_nodes = _share_nodes(members.networks)
    if not (has_shared_nodes and (have_same_nodes or _are_dependent(members, can_pair))):
        return fit_independent(members, adjustments)
    if members.variance_method in PAPER_VARIANCE_METHODS:
        raise ValueError(
            f'`variance_method="{members.variance_method}"` has no covariance for networks that '
            'share dyads. Use `variance_method="robust"`.'
        )
    search: dict[str, Any] = {"random_state": options.random_state, "verbose": options.verbose}
    return fit_paired(members, adjustments, with_pooled=with_pooled, **search)


def pool_members(fit: JointFit, networks: Sequence[Any], options: PoolingOptions) -> PoolingResult:
    """Return the pooled estimate and the test of equality of a joint fit."""
    rows, diagnostics = fit.members, []
    if rows.covariance.method != options.variance_method:
        diagnostics.append(Diagnostic("estimate.no_node_sums"))
    counts = pd.DataFrame(
        {name: [getattr(member, name) for member in fit.counts] for name in COUNT_COLUMNS},
        rows.names,
    )
    build = partial(PoolingResult, rows, counts=counts, confidence_level=options.confidence_level)
    if fit.pooled is None:
        descriptive = Diagnostic("pooling.descriptive", options={"find_communities": True})
        return build(None, equality=EqualityTest(), n_compared=0, diagnostics=(descriptive,))
    if options.method == "conditional":
        return _pool_conditionally(build, fit, networks, options)
    if np.isnan(fit.pooled.stderrs[0]):
        diagnostics.append(Diagnostic("pooling.no_stderr"))
    return build(
        fit.pooled,
        equality=rows.test_equality(),
        n_compared=int(np.count_nonzero(~np.isnan(rows.stderrs))),
        is_paired=fit.is_paired,
        diagnostics=tuple(diagnostics),
    )


def _pool_conditionally(
    build: Any, fit: JointFit, networks: Sequence[Any], options: PoolingOptions
) -> PoolingResult:
    if fit.is_paired:
        raise ValueError(
            'The networks share dyads, but `method="conditional"` takes them as independent. Use '
            '`method="counts"`.'
        )
    assert fit.pooled is not None
    arcs = list(map(_get_complete_arcs, networks, fit.members.names, strict=True))
    start, seed = estimate_from_counts(fit.counts, "finite"), derive_root_seed(options.random_state)
    found = pool_conditionally(arcs, start, seed, options.n_jobs)
    status = fit.pooled.statuses[0]
    if math.isnan(found.variance):
        code = "fixed_by_degrees" if math.isnan(found.rho) else "conditional_limit"
        status = "no information" if math.isnan(found.rho) else "boundary"
    else:
        code = "conditional_assumption"
        status = "ok" if status == "ok" else "few dyads"
    pooled = replace(
        fit.pooled,
        estimates=np.array([found.rho]),
        covariance=Covariance.from_variances("conditional", found.variance),
        statuses=(status,),
    )
    result: PoolingResult = build(
        pooled,
        equality=found.equality,
        n_compared=found.n_varying,
        shrunk=found.shrunk,
        diagnostics=(Diagnostic(f"pooling.{code}"),),
    )
    return result


def _get_complete_arcs(member: Network | Arcs | Counts, name: object) -> Arcs:
    """Return a member's arcs, if the Markov chain can sample its mutual dyads."""
    if isinstance(member, Counts):
        raise ValueError('`method="conditional"` needs the networks themselves, not their counts.')
    arcs = get_arcs(member) if isinstance(member, Network) else member
    if len(arcs.unobserved):
        problem = "has unobserved dyads among its respondents, but must have none"
    elif len(arcs.heads) > MAX_CONDITIONAL_ARCS:
        problem = f"has {len(arcs.heads):,} arcs, but may have at most {MAX_CONDITIONAL_ARCS:,}"
    else:
        return arcs.drop_absent_nodes()
    raise ValueError(
        f'{format_values([name])} {problem} for `method="conditional"`. Use `method="counts"`.'
    )


def _share_nodes(networks: Sequence[Network]) -> bool:
    """Return whether a label is in two of the networks. Their first nodes often show that."""
    return not all(
        pd.Index(np.concatenate([format_labels(x.nodes[:size]) for x in networks])).is_unique
        for size in (1, None)
    )


def _are_dependent(members: Members, uses_degrees: bool) -> bool:
    """Return whether the ties, or optionally the degrees, show that equal labels are one node."""
    if len(members.networks) > MAX_OVERLAP_NETWORKS:
        union, aligned, indices = align_networks(members.networks[:MAX_OVERLAP_NETWORKS])
    else:
        union, aligned, indices = members.alignment
    return (uses_degrees and _have_similar_degrees(aligned, indices)) or _have_recurring_ties(
        union, aligned
    )


def _have_similar_degrees(aligned: Sequence[Arcs], indices: Sequence[IndexArray]) -> bool:
    """Return whether the sum of the pairwise rank correlations of the degrees is significant."""
    scores = []
    for arcs, index in zip(aligned, indices, strict=True):
        ranks = pd.Series((arcs.out_degrees() + arcs.in_degrees())[index]).rank().to_numpy()
        scores.append((ranks - (len(ranks) + 1) / 2) / max(len(ranks), 1))
    values, nodes = np.concatenate(scores), np.concatenate(indices)
    total, variance = (
        (np.sum(np.bincount(nodes, x) ** 2) - np.sum(x**2)) / 2 for x in (values, values**2)
    )
    return bool(total > MIN_OVERLAP_Z * math.sqrt(max(variance, 0)) > 0)


def _have_recurring_ties(union: Network, aligned: Sequence[Arcs]) -> bool:
    """Return whether the same arcs recur clearly more often than the networks' degrees explain."""
    keys = np.concatenate([encode_pairs(x.tails(), x.heads, union.n_nodes) for x in aligned])
    repeats = np.unique_counts(keys).counts
    observed = int((repeats * (repeats - 1)).sum()) // 2
    n_arcs = np.array([len(arcs.heads) for arcs in aligned])
    rows = np.repeat(np.arange(len(aligned)), n_arcs)
    sent, received = (
        sparse.csr_array((np.ones(len(rows)), (rows, nodes)), (len(aligned), union.n_nodes))
        for nodes in np.divmod(keys, union.n_nodes)
    )
    # An arc's probability is proportional to sent × received, once self-loops are excluded.
    loops = sent * received
    scale = sparse.diags_array(n_arcs / np.maximum(n_arcs**2.0 - loops.sum(axis=1), 1))
    products = (sent @ sent.T) * (received @ received.T) - loops @ loops.T
    expected = sparse.triu(scale @ products @ scale, 1).sum()
    # Mutual dyads make arcs recur in twos, which doubles the variance.
    return bool(observed > OVERLAP_MARGIN * expected + MIN_OVERLAP_Z * math.sqrt(2 * expected + 1))
