"""The result of a count."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skrecip._runtime import Storable
from skrecip.network import Arcs


class LimitSums(NamedTuple):
    """Sums of products of the paper's sparse limits: r of ua (mutual), s and t of ua and ub."""

    r_r: int
    s_s: int
    s_t: int
    t_t: int


class Sums(NamedTuple):
    """Exact sums of products over the non-null dyads.

    A dyad's own state adds u = ua − x·ub to Qa − x·Qb; were it null it would add w = wa − x·wb.
    """

    ua_ua: int
    ua_ub: int
    ub_ub: int
    ua_wa: int
    mixed_uw: int  # ua·wb + ub·wa
    ub_wb: int
    limit: LimitSums | None  # None if some dyads between present nodes are unobserved


class NodeSums(NamedTuple):
    """Sums of the dyad table over each node's dyads, indexed by node."""

    q_a: NDArray[np.float64]  # of ua: the cycles of Qa through the node
    q_b: NDArray[np.float64]  # of ub − b: the cycles of Qb through the node
    b: NDArray[np.float64]  # of b: those whose middle arc ends at the node


@dataclass(frozen=True)
class Counts(Storable):
    """The statistics of a network that the estimate and its variances need, counted exactly.

    Attributes
    ----------
    n_nodes : int
        Nodes, excluding those with no observed dyad.
    n_arcs : int
        Arcs; a mutual dyad has two.
    n_mutual : int
        Mutual dyads.
    q_a : int
        Pairs of a mutual dyad i ↔ j and a one-way arc l → k, with j, k and l, i not tied.
    q_b : int
        Paths l → i → j → k of one-way arcs, with k and l not tied.
    n_self_loops, n_repeated_arcs, n_unobserved : int
        What validation removed from the input; see :class:`~skrecip.Network`.

    Examples
    --------
    >>> from skrecip import Network
    >>> from skrecip.counts import count
    >>> count(Network.from_edges("a b c".split(), "b a d".split()))
    Counts(n_nodes=4, n_arcs=3, n_mutual=1, q_a=2, q_b=0)
    """

    n_nodes: int
    n_arcs: int
    n_mutual: int
    q_a: int
    q_b: int
    n_self_loops: int = field(default=0, repr=False, compare=False)
    n_repeated_arcs: int = field(default=0, repr=False, compare=False)
    n_unobserved: int = field(default=0, repr=False, compare=False)
    _sums: Sums | None = field(default=None, repr=False)
    _node_sums: NodeSums | None = field(default=None, repr=False, compare=False)

    @property
    def n_one_way(self) -> int:
        """The number of dyads with an arc in one direction only."""
        return self.n_arcs - 2 * self.n_mutual


def build_counts(
    arcs: Arcs,
    n_mutual: int,
    q_a: int,
    q_b: int,
    sums: Sums | None = None,
    node_sums: NodeSums | None = None,
) -> Counts:
    """Return an engine's results together with the sizes of the network."""
    sizes = arcs.n_nodes - len(arcs.absent), len(arcs.heads), n_mutual
    removed = arcs.n_self_loops, arcs.n_repeated, arcs.n_unobserved
    return Counts(*sizes, q_a, q_b, *removed, sums, node_sums)


def get_variance_sums(counts: Counts) -> Sums | None:
    """Return the variance sums. As a function, it keeps them out of the public class."""
    return counts._sums  # noqa: SLF001


def get_node_sums(counts: Counts) -> NodeSums | None:
    """Return the sums that the robust variance needs, or None if they were not requested."""
    return counts._node_sums  # noqa: SLF001
