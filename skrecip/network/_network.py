"""`Network`, the validated form of every input, and the alignment of several networks."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from skrecip._runtime import Storable, format_count, format_values, issue_warning
from skrecip.network._arcs import (
    Arcs,
    IndexArray,
    as_numeric,
    build_arcs,
    build_arcs_from_entries,
    check_node_count,
    describe_repeated_arcs,
)
from skrecip.network._labels import (
    as_array,
    as_index,
    encode_endpoints,
    locate_labels,
    require_unique,
)
from skrecip.network._node_values import align_node_values

_INDEXING_ERROR = (
    "A Network is indexed by the positions of several nodes. Use .subnetwork for labels, and "
    ".adjacency or .weights for single entries."
)


class Network(Storable):
    """A directed network without self-loops or repeated arcs, with its weights if it has any.

    Make one with :func:`as_network`, :meth:`from_edges` or :func:`read_network`.

    Attributes
    ----------
    nodes : pandas.Index
        The labels, in the order of the rows of `adjacency`.
    node_attributes : pandas.DataFrame
        One row per node; it has no column if the input had no attribute.
    origin : str
        For a network from :func:`read_network`, one line on how the file was read; else empty.

    Examples
    --------
    >>> from skrecip import Network
    >>> network = Network.from_edges(["a", "b", "b", "c"], ["b", "a", "c", "c"])
    >>> network
    <Network: 3 nodes, 3 arcs; dropped 1 self-loop>
    >>> network.adjacency.toarray()
    array([[0, 1, 0],
           [1, 0, 1],
           [0, 0, 0]])
    """

    def __init__(
        self, _arcs: Arcs, _nodes: pd.Index | None = None, _attributes: pd.DataFrame | None = None
    ) -> None:
        if not isinstance(_arcs, Arcs):
            raise TypeError("Make a Network with as_network(A) or Network.from_edges(...).")
        # The weights are kept apart, so that no count copies them or sends them to a worker.
        self._arcs, self._weights = replace(_arcs, weights=None), _arcs.weights
        self._unused_times: str | None = None
        self._requires_labels = False
        self.origin = ""
        self.nodes = pd.RangeIndex(_arcs.n_nodes) if _nodes is None else _nodes
        if _attributes is not None:
            self.node_attributes = _attributes.set_axis(self.nodes)

    @classmethod
    def from_edges(
        cls,
        source: Iterable[Any],
        target: Iterable[Any],
        nodes: Iterable[Any] | None = None,
        *,
        weights: ArrayLike | None = None,
    ) -> Network:
        """Make a network from the two ends of its arcs.

        Parameters
        ----------
        source, target : sequence of labels
            Arc k runs from ``source[k]`` to ``target[k]``. Ids are labels, never positions.
        nodes : sequence of labels, optional
            All nodes, isolated ones included, in the required order.
        weights : sequence of numbers, optional
            One for each arc. As in a file, 0 is no tie and NaN makes the dyad unobserved.

        Returns
        -------
        Network

        Examples
        --------
        >>> from skrecip import Network
        >>> Network.from_edges([7, 10**15], [10**15, 7], nodes=[3, 7, 10**15])
        <Network: 3 nodes, 2 arcs>
        >>> Network.from_edges(["a", "b", "a"], ["b", "a", "b"], weights=[2, 1, 3]).weights.data
        array([5., 1.])
        """
        senders, receivers = as_index(source, "source"), as_index(target, "target")
        if len(senders) != len(receivers):
            raise ValueError(
                f"source has {len(senders):,} labels and target {len(receivers):,}. "
                "Give one of each per arc."
            )
        values = None if weights is None else _validate_weights(weights, len(senders))
        declared = None if nodes is None else as_index(nodes, "nodes")
        tails, heads, labels = encode_endpoints(senders, receivers, declared)
        check_node_count(len(labels))
        arcs = build_arcs_from_entries(len(labels), tails, heads, values)
        if values is not None and arcs.weights is None:  # explicit weights of 1 are kept
            arcs = replace(arcs, weights=np.ones(len(arcs.heads)))
        if message := describe_repeated_arcs(arcs, values):
            issue_warning(f"In the weights, {message}")
        return cls(arcs, labels)

    @cached_property
    def node_attributes(self) -> pd.DataFrame:
        """The nodes' attributes, one row per node."""
        return pd.DataFrame(index=self.nodes)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The 0/1 matrix in CSR form: entry (i, j) is 1 for i → j, and 0 if unobserved."""
        return self._arcs.matrix(np.int64)  # wide, so that a user's A @ A cannot overflow

    @cached_property
    def weights(self) -> sparse.csr_array | None:
        """The weights in CSR form, with the entries of `adjacency`; None if there are none.

        Repeated arcs add up, so a log of messages gives their counts. An arc whose weights sum to
        0 is still a tie, and a stored entry.
        """
        return None if self._weights is None else get_arcs(self, weighted=True).weight_matrix()

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return self._arcs.n_nodes

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of `adjacency`."""
        return self.n_nodes, self.n_nodes

    @property
    def n_arcs(self) -> int:
        """The number of arcs in observed dyads."""
        return len(self._arcs.heads)

    @property
    def n_self_loops(self) -> int:
        """The number of self-loops that were dropped."""
        return self._arcs.n_self_loops

    @property
    def n_repeated_arcs(self) -> int:
        """The number of arcs that were merged into an earlier copy."""
        return self._arcs.n_repeated

    @property
    def n_unobserved(self) -> int:
        """The number of dyads that were not observed."""
        return self._arcs.n_unobserved

    def subnetwork(self, nodes: Iterable[Any]) -> Network:
        """Keep some nodes, with their attributes and the dyads and weights among them.

        Parameters
        ----------
        nodes : sequence of labels, or of one bool per node
            The nodes to keep. A Series or dict of bools is matched by label.

        Returns
        -------
        Network

        Examples
        --------
        >>> from skrecip import Network
        >>> network = Network.from_edges(["a", "b", "b"], ["b", "a", "c"])
        >>> network.subnetwork(["a", "b"])
        <Network: 2 nodes, 2 arcs>
        >>> network.subnetwork(network.nodes != "a")
        <Network: 2 nodes, 1 arc>
        """
        labels = as_index(nodes, "nodes")
        values = as_index(nodes.values(), "nodes") if isinstance(nodes, Mapping) else labels
        if values.dropna().inferred_type == "boolean":
            by_label = isinstance(nodes, pd.Series | Mapping)
            mask = align_node_values(nodes if by_label else labels, self.nodes, "nodes")
            indices = np.flatnonzero(mask.to_numpy(bool, na_value=False))
        else:
            require_unique(labels, "nodes")
            indices = locate_labels(self.nodes, labels)
            if (indices < 0).any():
                raise ValueError(
                    f"The network has no node {format_values(labels[indices < 0])}. "
                    "Pass labels from its .nodes, or one bool per node."
                )
        return self._take(indices)

    def __getitem__(self, key: Any) -> Network | sparse.csr_array:
        """Select nodes by position, as ``network[:50]`` or ``network[np.ix_(nodes, nodes)]``.

        This is how scikit-learn's cross-validation slices a square matrix. If the rows and the
        columns differ, the result is that block of `adjacency`.
        """
        axes = key if isinstance(key, tuple) else (key, key)
        indices = np.arange(self.n_nodes)
        try:
            rows, columns = (indices[axis] for axis in axes)
        except (IndexError, ValueError) as error:
            raise IndexError(f"{_INDEXING_ERROR} ({error})") from None
        # Two flat lists would pick single entries of a matrix.
        are_flat = isinstance(key, tuple) and not any(isinstance(axis, slice) for axis in axes)
        if not (rows.ndim and columns.ndim) or (are_flat and rows.ndim == 1):
            raise IndexError(_INDEXING_ERROR)
        rows, columns = rows.ravel(), columns.ravel()
        if not np.array_equal(rows, columns):
            return self.adjacency[rows][:, columns]
        if np.array_equal(rows, indices):
            return self
        require_unique(pd.Index(rows), "The index")
        return self._take(rows)

    __iter__ = None  # prevents iteration through __getitem__

    def _take(self, indices: IndexArray) -> Network:
        check_node_count(len(indices))
        arcs = get_arcs(self, weighted=True).take(indices)
        return Network(arcs, self.nodes[indices], self.node_attributes.iloc[indices])

    def __repr__(self) -> str:
        return f"<Network: {describe_size(self)}>"


def _validate_weights(weights: Any, n_arcs: int) -> NDArray[Any]:
    values = as_array(weights if hasattr(weights, "__array__") else as_index(weights, "weights"))
    if values.shape != (n_arcs,):
        raise ValueError(
            f"weights has shape {values.shape}, for {n_arcs:,} arcs. Give one per arc."
        )
    try:
        values = as_numeric(values)
    except ValueError:
        raise ValueError("weights must be real numbers. Convert those that are not.") from None
    return np.where(weights.mask, np.nan, values) if np.ma.is_masked(weights) else values


def get_arcs(network: Network, *, weighted: bool = False) -> Arcs:
    """Return the arcs of a network. It is a function so that it stays out of the public class."""
    arcs, weights = network._arcs, network._weights  # noqa: SLF001
    return replace(arcs, weights=weights) if weighted else arcs


def get_unused_time_column(network: Network) -> str | None:
    """Return the name or number of a time column of the source table that was not used."""
    return network._unused_times  # noqa: SLF001


def set_unused_time_column(network: Network, column: str | None) -> None:
    """Set the value that `get_unused_time_column` returns."""
    network._unused_times = column  # noqa: SLF001


def _requires_labels(network: Network) -> bool:
    """Return whether the caller does not know the node order, so values must go by label."""
    return network._requires_labels  # noqa: SLF001


def require_labels(network: Network, is_required: bool = True) -> Network:
    """Return `network`, or a shallow copy, for which `_requires_labels` is `is_required`."""
    if _requires_labels(network) != is_required:
        network = copy(network)
        network._requires_labels = is_required  # noqa: SLF001
    return network


def require_common_order(networks: Sequence[Network]) -> list[Network]:
    """Apply `require_labels` to all networks, unless one position is the same node in each."""
    if all(network.nodes.equals(networks[0].nodes) for network in networks):
        return list(networks)
    return list(map(require_labels, networks))


def replace_arcs(network: Network, arcs: Arcs) -> Network:
    """Return a network with the same nodes and attributes, and other arcs."""
    replaced = Network(arcs, network.nodes, network.node_attributes)
    return require_labels(replaced, _requires_labels(network))


def align_networks(networks: Sequence[Network]) -> tuple[Network, list[Arcs], list[IndexArray]]:
    """Put several networks on the union of their nodes, in order of appearance.

    Return the union as a network without arcs, each network's arcs on the union, and the indices
    of each network's nodes in it. A node's attribute is its first known value.
    """
    nodes, node_indices = networks[0].nodes, []
    for network in networks:
        is_same = network.nodes.equals(nodes)
        indices = np.arange(len(nodes)) if is_same else locate_labels(nodes, network.nodes)
        if (is_new := indices < 0).any():
            indices[is_new] = len(nodes) + np.arange(np.count_nonzero(is_new))
            new = network.nodes[is_new]
            has_same_type = nodes.dtype == new.dtype
            nodes = nodes.append(new) if has_same_type else as_index([*nodes, *new], "nodes")
        node_indices.append(indices)
    members = list(zip(networks, node_indices, strict=True))
    tables = [network.node_attributes.set_axis(indices) for network, indices in members]
    attributes = tables[0]
    if any(table.shape[1] for table in tables[1:]):
        attributes = pd.concat(table.astype(object) for table in tables).groupby(level=0).first()
    no_arcs = build_arcs(len(nodes), *np.empty((2, 0), np.int32))
    union = Network(no_arcs, nodes, attributes.reindex(range(len(nodes))))
    arcs = [_renumber_arcs(get_arcs(network), indices, len(nodes)) for network, indices in members]
    is_required = any(map(_requires_labels, require_common_order(networks)))
    return require_labels(union, is_required), arcs, node_indices


def _renumber_arcs(arcs: Arcs, new_index: IndexArray, n_nodes: int) -> Arcs:
    if n_nodes == arcs.n_nodes and (new_index == np.arange(n_nodes)).all():
        return arcs
    renumbered = build_arcs(n_nodes, new_index[arcs.tails()], new_index[arcs.heads])
    unobserved = np.sort(new_index[arcs.unobserved], axis=1).astype(np.int32)
    return replace(renumbered, absent=np.sort(new_index[arcs.absent]), unobserved=unobserved)


def describe_losses(n_self_loops: int, n_repeated_arcs: int, n_unobserved: int) -> str:
    """Describe the entries that validation dropped or merged; empty if there are none."""
    losses = [
        (n_self_loops, "dropped", "self-loop"),
        (n_repeated_arcs, "merged", "repeated arc"),
        (n_unobserved, "left out", "unobserved dyad"),
    ]
    return ", ".join(
        f"{verb} {format_count(number, noun)}" for number, verb, noun in losses if number
    )


def describe_size(network: Network) -> str:
    """Describe the numbers of nodes and arcs, and the entries that validation removed."""
    size = f"{format_count(network.n_nodes, 'node')}, {format_count(network.n_arcs, 'arc')}"
    losses = describe_losses(network.n_self_loops, network.n_repeated_arcs, network.n_unobserved)
    return f"{size}; {losses}" if losses else size
