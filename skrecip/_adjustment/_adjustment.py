"""The strata that every method counts within: none, known groups, communities, or both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skrecip._adjustment._hashing import hash_labels
from skrecip._inference import (
    AdjustmentInfo,
    DyadInfluence,
    RatioEstimate,
    ResolutionPath,
    compute_influence,
)
from skrecip._runtime import RandomStateLike, derive_root_seed
from skrecip.counts import Counts, Dyads
from skrecip.network import (
    Arcs,
    FloatArray,
    Groups,
    IndexArray,
    Network,
    build_adjustment_groups,
    cross_groups,
    get_arcs,
)
lazy from skrecip._adjustment.communities import CommunityStrata, search_networks

# A dataclass evaluates its annotations, which would import Numba, but not what an alias names.
type OptionalStrata = CommunityStrata | None

MIN_SEARCH_NODES = 20  # with at least two ties; docs/evidence/groups.md has the simulation


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Known `groups`, the search for `communities` beyond them, and the strata that it found."""

    groups: Groups | None = None
    communities: ResolutionPath | None = None
    strata: OptionalStrata = None  # None unless communities were found
    # A search also computes these, so that its caller need not.
    baseline: RatioEstimate | None = None  # adjusted for the groups that it was given
    counts: Counts | None = None  # with node sums; None with `union_of` or groups, unless given

    @property
    def info(self) -> AdjustmentInfo:
        """What a result stores: all but the strata, which are many times the nodes in size."""
        return AdjustmentInfo(self.groups, self.communities)

    def compute_influence(
        self,
        dyads: Dyads,
        weights: FloatArray | None = None,
        *,
        engine: str = "auto",
        n_jobs: int | None = None,
    ) -> DyadInfluence:
        """Return each dyad's influence within the strata; `weights` are as in `tabulate_dyads`.

        The dyads may be those of any network on the nodes that the adjustment was built for.
        """
        codes = None if self.groups is None else self.groups.codes
        if self.strata is None:
            return compute_influence(dyads, codes, engine, n_jobs, weights)
        return self.strata.compute_influence(dyads, codes, weights, engine, n_jobs)

    def refine(self, groups: Groups | None) -> Self:
        """Return the adjustment with its strata subdivided by further known groups."""
        return self if groups is None else replace(self, groups=cross_groups(self.groups, groups))

    def duplicate_nodes(self, n_nodes: int) -> Self:
        """Return it for 2·`n_nodes` nodes, where node i + `n_nodes` has the strata of node i."""
        groups = self.groups and self.groups._replace(codes=np.tile(self.groups.codes, 2))
        strata = self.strata and self.strata.duplicate_nodes(n_nodes)
        return replace(self, groups=groups, strata=strata)


def build_adjustment(
    network: Network,
    adjust_for: Any = None,
    *,
    find_communities: bool = False,
    union_of: Sequence[Arcs] | None = None,
    random_state: RandomStateLike = None,
    engine: str = "auto",
    n_jobs: int | None = None,
    verbose: bool = False,
    memory: Any = None,
    counts: Counts | None = None,
) -> Adjustment:
    """Return the adjustment that the options specify. `memory` is a joblib.Memory.

    `union_of` holds the arcs of several networks that were aligned to `network`. Communities are
    then searched for in the union of their ties. The network's `counts`, with node sums, save the
    search a count.
    """
    check_find_communities(find_communities)
    groups = build_adjustment_groups(network, adjust_for)
    if not find_communities:
        return Adjustment(groups)
    search = search_networks
    if memory is not None:
        search = memory.cache(search, ignore=["n_jobs", "verbose", "counts"])
    result = search(
        union_of or [get_arcs(network)],
        hash_labels(network.nodes),
        None if groups is None else groups.codes,
        seed=derive_root_seed(random_state),
        engine=engine,
        n_jobs=n_jobs,
        verbose=verbose,
        counts=counts,
    )
    return Adjustment(groups, *result)


def check_find_communities(find_communities: Any) -> None:
    """Raise ValueError unless `find_communities` is True or False."""
    if find_communities not in (True, False):
        raise ValueError(f"`find_communities=` must be True or False; got {find_communities!r}.")


def get_hash_order(network: Network) -> IndexArray:
    """Return the indices of the nodes with a tie or an unobserved dyad, sorted by label hash.

    Neither the order of a file's rows nor its isolated nodes can change that order.
    """
    arcs = get_arcs(network)
    is_listed = arcs.out_degrees() > 0
    is_listed[arcs.heads] = is_listed[arcs.unobserved] = True
    nodes = np.flatnonzero(is_listed)
    return nodes[np.argsort(hash_labels(network.nodes[nodes]), kind="stable")]


def can_search_communities(network: Network) -> bool:
    """Return whether `MIN_SEARCH_NODES` nodes have two ties; one with fewer is in no community."""
    arcs = get_arcs(network)
    out_degrees, in_degrees = arcs.out_degrees(), arcs.in_degrees()
    has_two_ties = out_degrees + in_degrees >= 2
    # One outgoing and one incoming arc are a single tie if they join the same two nodes.
    ambiguous = np.flatnonzero((out_degrees == 1) & (in_degrees == 1))
    sender = np.empty(arcs.n_nodes, np.int32)
    sender[arcs.heads] = arcs.tails()
    has_two_ties[ambiguous] = sender[ambiguous] != arcs.heads[arcs.indptr[ambiguous]]
    return bool(np.count_nonzero(has_two_ties) >= MIN_SEARCH_NODES)
