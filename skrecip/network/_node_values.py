"""Match the values that a caller gives for nodes to the nodes of a network.

Values go by label. They go by position only where the caller knows the order of the nodes: in a
matrix, an `edge_index`, a graph or a `Network`, but not in a table or a file.
"""

import re
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from skrecip._runtime import format_values, issue_warning
from skrecip.network._arcs import IndexArray
from skrecip.network._labels import (
    as_index,
    format_labels,
    is_default_index,
    locate_labels,
    require_unique,
)

_ID_COLUMN = re.compile(r"(?i).*(?:id|node|vertex|name|label|user|person|key|unnamed: 0)")
_SLICING_NOTE = "scikit-learn's cross-validation slices by position, not by label"


class _HasNodes(Protocol):
    nodes: pd.Index
    _requires_labels: bool


type Nodes = _HasNodes | pd.Index  # a Network, or labels whose order the caller knows


def _get_nodes(network: Nodes) -> tuple[pd.Index, bool]:
    """Return the labels, and whether values must go by label."""
    if isinstance(network, pd.Index):
        return network, False
    return network.nodes, network._requires_labels  # noqa: SLF001


def require_positions(network: Nodes, name: str, labelled_form: str) -> None:
    """Raise unless values may go by position; `labelled_form` is the code to advise instead."""
    nodes, is_label_only = _get_nodes(network)
    if is_label_only and not format_labels(nodes).equals(pd.RangeIndex(len(nodes)).astype(str)):
        raise ValueError(
            f"{name} is not labelled by the node ids ({format_values(nodes, 3)}), and "
            "cannot be matched by position: nodes that come from a table, a file or several "
            f"networks are in order of appearance. Pass {labelled_form}."
        )


def match_nodes(labels: pd.Index, network: Nodes, name: str, labelled_form: str) -> IndexArray:
    """Return each node's index in `labels`, or -1.

    The match is by position only if the sizes are equal, the labels do not name all nodes, and
    one side has a default index. The index type alone cannot decide, since pandas may store the
    ids 0, 1, 2, … as a default index.
    """
    nodes, is_label_only = _get_nodes(network)
    has_same_size = len(labels) == len(nodes)
    is_matrix = is_default_index(nodes) and not is_label_only
    # Cross-validation passes a block of a matrix, with the labels of the whole matrix.
    if is_matrix and has_same_size and (locate_labels(nodes, labels) < 0).any():
        if not labels.is_monotonic_increasing:
            issue_warning(
                f"The nodes have no labels, so {name} was matched by position, though its index is "
                f"out of order ({format_values(labels, 3)}). Put it in the order of the nodes, and "
                f"pass a plain array to confirm; {_SLICING_NOTE}."
            )
        return np.arange(len(nodes))
    require_unique(labels, name)
    indices = locate_labels(labels, nodes)
    if (indices >= 0).all() or not _is_row_numbers(labels):
        return indices
    if has_same_size and (indices < 0).all() and labels.is_monotonic_increasing:
        require_positions(network, name, labelled_form)
        return np.arange(len(nodes))
    # Ids from 1 against row numbers from 0 would shift every value to the next node.
    is_shifted = 0 not in indices and str(len(labels)) in format_labels(nodes[indices < 0])
    if has_same_size or is_shifted or is_label_only:
        raise ValueError(
            f"{name} is indexed by row numbers, 0 to {len(labels) - 1}, which do not name the "
            f"nodes {format_values(nodes[indices < 0], 3)}. Pass {labelled_form}. If the numbers "
            "are ids, give the index a name."
        )
    return indices


def _is_row_numbers(labels: pd.Index) -> bool:
    """Return whether unique labels are a default index, perhaps shuffled."""
    is_integer = labels.name is None and labels.dtype.kind in "iu" and len(labels) > 0
    return bool(is_integer and labels.min() == 0 and labels.max() == len(labels) - 1)


def align_node_values(values: Any, network: Nodes, name: str) -> pd.Series:
    """Return one value per node, from a mapping or a Series by label, else by position."""
    nodes, _ = _get_nodes(network)
    labelled_form = "pd.Series(values, index=ids), or a dict from id to value"
    if isinstance(values, Mapping):
        values = pd.Series(as_index(values.values(), name), index=as_index(values, name))
        indices = locate_labels(values.index, nodes)
    elif isinstance(values, pd.Series):
        indices = match_nodes(values.index, network, name, labelled_form)
        if len(values) == len(nodes) and indices.min() < 0 <= indices.max():
            issue_warning(
                f"{name} has as many values as there are nodes, but none for "
                f"{format_values(nodes[indices < 0], 3)}. Name a node attribute instead, or put "
                f"the Series in the order of the network's .nodes; {_SLICING_NOTE}."
            )
    else:
        column = as_index(values, name)
        require_positions(network, name, labelled_form)
        if len(column) != len(nodes):
            raise ValueError(
                f"{name} has {len(column):,} values for {len(nodes):,} nodes. Give one per node, "
                "or a mapping from node to value."
            )
        return pd.Series(column, index=nodes)
    if (indices < 0).all():
        raise ValueError(
            f"{name} names {format_values(values.index, 3)}, but the nodes are "
            f"{format_values(nodes, 3)}. Use the network's own labels."
        )
    matched = as_index(values.iloc[indices], name).astype(object).to_numpy()
    return pd.Series(np.where(indices < 0, None, matched), index=nodes, dtype=object)


def index_by_node(table: pd.DataFrame, nodes: pd.Index, *, drop: bool = False) -> pd.DataFrame:
    """Index a node table by its column of ids, if its own index is unnamed integers.

    With `drop`, the other columns are group labels, and the column of ids is removed.
    """
    if table.index.names != [None] or table.index.dtype.kind not in "iu":
        return table
    if drop and table.shape[1] == 1:
        return table
    columns = [pd.Index(column, name=title) for title, column in table.items()]
    scores = {
        k: (_count_matches(ids, nodes), bool(_ID_COLUMN.fullmatch(str(ids.name))))
        for k, ids in enumerate(columns)
        if _may_be_ids(ids)
    }
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or 2 * scores[best][0] <= min(len(table), len(nodes)):
        return table
    ids, (n_matches, has_id_name) = columns[best], scores[best]
    advantage = n_matches - _count_matches(table.index[ids.notna()], nodes)
    equals_index = format_labels(ids).equals(format_labels(table.index))
    # Distinct values are useless as group labels, but as an attribute they may be ranks.
    if equals_index or advantage > 0 or (advantage == 0 and (has_id_name or drop)):
        table = table.set_axis(ids)[ids.notna()]
        return table.drop(columns=ids.name) if drop else table
    is_in_order = ids.is_monotonic_increasing and is_default_index(nodes)
    if advantage == 0 or (has_id_name and not is_in_order):
        raise ValueError(
            f"Both the index of the node table and its column {ids.name!r} may hold the node ids, "
            f"and they disagree. Pass table.set_index({ids.name!r}) if the column does, or "
            "table.rename_axis('node') if the index does."
        )
    return table


def _may_be_ids(column: pd.Index) -> bool:
    ids = column.dropna()
    if ids.inferred_type not in ("integer", "floating", "string", "bytes", "categorical"):
        return False
    is_fractional = ids.dtype.kind == "f" and (ids % 1 != 0).any()
    return not is_fractional and ids.nunique() >= 0.9 * len(column)


def _count_matches(ids: pd.Index, nodes: pd.Index) -> int:
    if ids.inferred_type != nodes.inferred_type:
        ids, nodes = format_labels(ids), format_labels(nodes)
    return int((nodes.unique().get_indexer(ids.unique()) >= 0).sum())
