"""Estimate ρ in shards, from a network in memory or from a table that is read in parts."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skrecip import io
from skrecip._adjustment._adjustment import check_find_communities
from skrecip._adjustment._hashing import KeyArray, hash_labels
from skrecip._adjustment.shards._partitioning import (
    Coloring,
    choose_color_count,
    choose_thread_count,
    count_shards,
    require_search_memory,
)
from skrecip._adjustment.shards._shuffle import (
    DyadSpool,
    connect_client,
    count_table,
    open_spool,
    require_dask,
)
from skrecip._adjustment.shards._shuffle_blocks import ShardResult, ShardSize, measure_shard
from skrecip._adjustment.shards._sums import compute_shard_sums, estimate_from_sums
from skrecip._inference import AdjustmentInfo, Diagnostic, RatioEstimate
from skrecip._runtime import (
    RandomStateLike,
    check_choice,
    derive_root_seed,
    format_values,
    get_worker_count,
)
from skrecip.counts import ENGINES, Counts, Dyads, list_dyads
from skrecip.network import (
    Groups,
    Network,
    NetworkLike,
    build_adjustment_groups,
    get_arcs,
    index_by_node,
)
lazy from skrecip._adjustment.communities import search_communities


@dataclass(frozen=True, eq=False)
class ShardedEstimates:
    """The estimates from shards, and the size of the network."""

    estimate: RatioEstimate  # adjusted for all of `info`
    group_adjusted: RatioEstimate | None  # None without known groups
    unadjusted: RatioEstimate
    info: AdjustmentInfo
    diagnostics: tuple[Diagnostic, ...]
    n_nodes: int
    n_arcs: int
    n_mutual: int
    n_self_loops: int
    n_repeated_arcs: int
    n_unobserved: int


class _Counted(NamedTuple):
    """The counted shards; and for a search, the dyads in blocks and their nodes' keys."""

    coloring: Coloring
    shards: list[ShardResult]
    blocks: Iterable[Dyads] = ()
    keys: KeyArray = np.empty(0, np.uint64)


def prepare_input(A: NetworkLike, n_shards: int | None) -> Any:
    """Return Counts or a Network; or an EdgeScan, for a table that is to be read in parts."""
    is_divisible = n_shards is not None and io.is_file(A) and io.estimate_row_count(A) is not None
    if is_divisible or io.is_dask(A):
        require_dask()
        return io.scan_edges(A)
    # By name, so that a fit of a matrix does not import the readers.
    return A if isinstance(A, Counts) or type(A).__name__ == "EdgeScan" else io.convert_network(A)


def is_sharded(prepared: Any, n_shards: int | None) -> bool:
    """Return whether the result of `prepare_input` is to be counted in shards."""
    return n_shards is not None or not isinstance(prepared, Network | Counts)


def estimate_in_shards(
    edges: Network | io.EdgeScan,
    adjust_for: Any = None,
    *,
    n_shards: int | None,
    find_communities: bool = False,
    random_state: RandomStateLike = None,
    engine: str = "auto",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> ShardedEstimates:
    """Estimate ρ within shards, and also within known groups and communities if requested.

    `n_shards` is rounded up to p(p + 1)/2, and None chooses it from the number of rows. Nodes that
    `adjust_for` omits form one more group. The communities are those of a search in memory.
    """
    check_choice("engine", engine, ENGINES)
    check_find_communities(find_communities)
    seed = derive_root_seed(random_state) if find_communities else 0
    groups, codes = _resolve_groups(edges, adjust_for)
    with ExitStack() as stack:
        if isinstance(edges, Network):
            counted = _count_network(edges, codes, n_shards, engine, n_jobs)
        else:
            spool = stack.enter_context(open_spool()) if find_communities else None
            counted = _count_scan(edges, codes, n_shards, spool, engine, n_jobs, verbose)
        coloring, shards, blocks, keys = counted
        size = ShardSize(*map(sum, zip(*(shard.size for shard in shards), strict=True)))
        if groups is not None and codes is not None:
            if size.n_unlabeled == size.n_nodes:
                raise ValueError(
                    f"`adjust_for=` names {format_values(codes.index, 3)}, but none of its ids is "
                    "a node of the network. Index the groups by the ids that the edges use."
                )
            groups = groups._replace(n_unlabelled=groups.n_unlabelled + size.n_unlabeled)
        node_count = len(get_arcs(edges).present()) if isinstance(edges, Network) else size.n_nodes
        estimates = [
            estimate_from_sums(sums, node_count, coloring.color_count)
            for sums in zip(*(shard.sums for shard in shards), strict=True)
        ]
        path = None
        if find_communities:
            search = partial(search_communities, blocks, keys, coloring.get_groups(keys))
            path = search(
                lambda _: estimates[-1], seed=seed, engine=engine, n_jobs=n_jobs, verbose=verbose
            ).path
    return ShardedEstimates(
        path.estimate if path else estimates[-1],
        None if groups is None else estimates[-1],
        estimates[0],
        AdjustmentInfo(groups, path, count_shards(coloring.color_count)),
        tuple(_diagnose(size, shards[0].has_weights)),
        *size[:-1],
    )


def _resolve_groups(edges: Any, adjust_for: Any) -> tuple[Groups | None, pd.Series | None]:
    """Return the groups, and their codes by node id."""
    if adjust_for is None:
        return None, None
    if not isinstance(edges, Network):
        if not isinstance(adjust_for, dict | pd.Series | pd.DataFrame):
            raise ValueError(
                f"`adjust_for=` is a {type(adjust_for).__name__}, but the nodes of a table that is "
                "read in parts have no order and no attributes. Give a Series, DataFrame or dict "
                "by node id."
            )
        labels = pd.Series(adjust_for) if isinstance(adjust_for, dict) else adjust_for
        if isinstance(labels, pd.DataFrame):
            labels = index_by_node(labels, pd.Index(edges.first_nodes), drop=True)
        adjust_for = labels.dropna(how="all")  # those nodes join the ones that are not listed
        edges = Network.from_edges(adjust_for.index[:0], adjust_for.index[:0], adjust_for.index)
    groups = build_adjustment_groups(edges, adjust_for)
    assert groups is not None
    return groups, pd.Series(groups.codes, edges.nodes)


def _count_network(
    network: Network, codes: pd.Series | None, n_shards: int | None, engine: str, n_jobs: int | None
) -> _Counted:
    """In memory the shards are strata like any others, and one pass counts them all."""
    coloring = Coloring.from_groups(choose_color_count(n_shards, network.n_arcs), codes)
    arcs, keys = get_arcs(network), hash_labels(network.nodes)
    (dyads,) = list_dyads(arcs)
    sums = compute_shard_sums(dyads, keys, coloring, engine, n_jobs)
    result = ShardResult(sums, measure_shard(arcs, dyads, keys, coloring))
    return _Counted(coloring, [result], [dyads], keys)


def _count_scan(
    scan: io.EdgeScan,
    codes: pd.Series | None,
    n_shards: int | None,
    spool: DyadSpool | None,
    engine: str,
    n_jobs: int | None,
    verbose: bool,
) -> _Counted:
    require_dask()
    row_count = scan.n_rows
    if row_count is None:  # counting a Dask frame's rows may take a pass over them
        row_count = len(scan.frame) if n_shards is None else 0
    if spool is not None:  # refuse at once if even the mutual dyads of these rows would not fit
        require_search_memory(row_count // 2)
    codes = None if codes is None else codes.set_axis(scan.normalize_ids(codes.index))
    coloring = Coloring.from_groups(choose_color_count(n_shards, row_count), codes)
    thread_count = choose_thread_count(get_worker_count(n_jobs), row_count, coloring.color_count)
    with connect_client(thread_count) as client:
        shards = count_table(client, scan, coloring, spool, engine=engine, verbose=verbose)
    if scan.check:
        scan.check(shards[0].matches)
    if not any(shard.size.n_nodes for shard in shards):
        raise ValueError("The table has no row, so there is no network. Check how it was made.")
    if spool is None:
        return _Counted(coloring, shards)
    keys = spool.finish()
    require_search_memory(sum(x.size.n_arcs - x.size.n_mutual for x in shards), len(keys))
    return _Counted(coloring, shards, spool, keys)


def _diagnose(size: ShardSize, has_weights: bool) -> Iterator[Diagnostic]:
    if has_weights:
        yield Diagnostic("adjustment.weights_ignored", options={"min_weight": ...})
    # No process sees the whole table, so only these counts can show that it is undirected.
    if size.n_arcs and size.n_arcs in (2 * size.n_mutual, size.n_arcs - size.n_mutual):
        quantifier = "Every" if size.n_mutual else "No"
        yield Diagnostic("adjustment.one_dyad_type", {"quantifier": quantifier})
