"""Convert the graphs of networkx, igraph and PyTorch Geometric, none of which is imported.

The graphs, batches and datasets of PyTorch Geometric are recognised by their attributes.
"""

from collections.abc import Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from skrecip._runtime import format_values, issue_warning, truncate_text
from skrecip.network._arcs import (
    apply_min_weight,
    as_numeric,
    build_arcs_from_entries,
    check_node_count,
    describe_repeated_arcs,
    require_finite,
    warn_unused_weights,
)
from skrecip.network._labels import as_array, as_index
from skrecip.network._network import Network

Weight = str | int | None  # an edge attribute; None for "weight", if there is one; False for none

_WEIGHT_ATTRIBUTES = ("edge_weight", "weight")  # `from_networkx` stores the second


def convert_networkx(graph: Any, weight: Weight, min_weight: float | None) -> Network:
    """Convert a DiGraph or MultiDiGraph, with its node attributes."""
    _require_directed(graph)
    node_index = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    key = _get_weight_key(weight, {name for _, _, data in edges for name in data})
    return _build_network(
        as_index(graph, "The graph"),
        [(node_index[tail], node_index[head]) for tail, head, _ in edges],
        None if key is None else [data.get(key) for _, _, data in edges],
        min_weight,
        pd.DataFrame([data for _, data in graph.nodes(data=True)], index=range(len(node_index))),
    )


def convert_igraph(graph: Any, weight: Weight, min_weight: float | None) -> Network:
    """Convert a directed igraph Graph, labelled by its vertex names if they are unique."""
    _require_directed(graph)
    nodes = pd.RangeIndex(graph.vcount())
    attributes = pd.DataFrame({key: graph.vs[key] for key in graph.vs.attributes()}, index=nodes)
    if "name" in attributes and attributes["name"].is_unique and attributes["name"].notna().all():
        nodes = as_index(attributes.pop("name"), "name")
    key = _get_weight_key(weight, set(graph.es.attributes()))
    weights = None if key is None else graph.es[key]
    return _build_network(nodes, graph.get_edgelist(), weights, min_weight, attributes)


def _require_directed(graph: Any) -> None:
    if not graph.is_directed():
        raise ValueError(
            "The graph is undirected, and reciprocity needs direction. Build it as a directed "
            "graph from the original data."
        )


def _get_weight_key(weight: Weight, keys: set[Any]) -> Weight:
    if weight is None or isinstance(weight, bool):
        return "weight" if "weight" in keys and weight is not False else None
    if weight not in keys:
        raise ValueError(
            f"No edge has the attribute '{truncate_text(weight)}'; there are "
            f"{format_values(sorted(keys, key=str)) or 'none'}. Correct `weight=`."
        )
    return weight


def _build_network(
    nodes: pd.Index,
    ends: list[tuple[int, int]],
    weights: list[Any] | None,
    min_weight: float | None,
    attributes: pd.DataFrame,
) -> Network:
    check_node_count(len(nodes))
    tails, heads = np.array(ends, np.int64).reshape(-1, 2).T
    values = None
    if weights is not None:  # an edge that has no weight, while others have one, counts as 1
        values = as_numeric(np.array([1 if weight is None else weight for weight in weights]))
        require_finite(values)
        if min_weight is None:
            warn_unused_weights(values[tails != heads])
        else:
            values = apply_min_weight(values, min_weight)
    elif min_weight is not None and ends:
        raise ValueError("The edges have no weights to set a minimum on. Name them with `weight=`.")
    arcs = build_arcs_from_entries(len(nodes), tails, heads, values)
    if message := describe_repeated_arcs(arcs, values):
        issue_warning(f"In the graph, {message}")
    return Network(arcs, nodes, attributes)


def has_edge_index(A: Any) -> bool:
    """Return whether `A` is a Data, Batch, HeteroData, edge store or Dataset."""
    if hasattr(type(A), "ndim"):  # a data frame exposes its columns as attributes
        return False
    return _is_dataset(A) or hasattr(A, "edge_types") or hasattr(A, "edge_index")


def _is_dataset(A: Any) -> bool:
    return all(hasattr(type(A), method) for method in ("len", "get", "__getitem__"))


def split_graphs(A: Any) -> list[Any] | None:
    """Return the graphs of a Batch or a Dataset, or None if `A` is a single graph."""
    if hasattr(type(A), "to_data_list"):
        with suppress(RuntimeError):  # a Batch that `from_data_list` did not build
            return list(A.to_data_list())
    elif _is_dataset(A) or _has_graph_items(A):
        return [A[index] for index in range(len(A))]
    if getattr(A, "batch", None) is not None:
        return _split_by_indicator(A, as_array(A.batch))
    if getattr(A, "ptr", None) is not None:
        sizes = np.diff(as_array(A.ptr))
        return _split_by_indicator(A, np.repeat(np.arange(len(sizes)), sizes))
    return None


def _has_graph_items(A: Any) -> bool:
    if isinstance(A, Mapping) or hasattr(A, "edge_types"):  # indexing HeteroData adds a store
        return False
    with suppress(LookupError, TypeError, AttributeError):
        return hasattr(A[0], "edge_index")
    return False


def _split_by_indicator(batch: Any, graph_of_node: Any) -> list[Any] | None:
    """Split a disjoint union. Return None if `graph_of_node` does not describe one."""
    edge_index = as_array(batch.edge_index)
    if graph_of_node.ndim != 1 or edge_index.max(initial=0) >= len(graph_of_node):
        return None
    graph_of_arc, graph_of_head = graph_of_node[edge_index]
    if (graph_of_arc != graph_of_head).any():
        return None
    nodes = pd.Series(graph_of_node).groupby(graph_of_node)
    local_index = nodes.cumcount().to_numpy()[edge_index]
    arcs_by_graph = pd.Series(graph_of_arc).groupby(graph_of_arc).indices
    weights = _get_weights(batch, None, len(graph_of_arc))
    return [
        SimpleNamespace(
            edge_index=local_index[:, arcs],
            num_nodes=node_count,
            edge_weight=None if weights is None else weights[arcs],
        )
        for graph, node_count in nodes.size().items()
        for arcs in [arcs_by_graph.get(graph, np.empty(0, int))]
    ]


def convert_edge_index(graph: Any, weight: Any, min_weight: float | None) -> Network:
    """Convert one graph, on the nodes 0 to `num_nodes` − 1. `weight` may name an attribute."""
    if (graphs := split_graphs(graph)) is not None:
        if len(graphs) != 1:
            raise ValueError(
                f"This {type(graph).__name__} holds {len(graphs):,} graphs, and one network is "
                "expected: fitting their disjoint union would overestimate rho. Select one graph, "
                "or pass them all to analyze, GroupedReciprocity or ReciprocityFeatures."
            )
        graph = graphs[0]
    if hasattr(graph, "edge_types"):
        graph = _select_edge_store(graph)
    edge_index = as_array(graph.edge_index)
    is_integer = not edge_index.size or edge_index.dtype.kind in "iu"
    if edge_index.ndim != 2 or len(edge_index) != 2 or not is_integer:
        raise ValueError(
            f"edge_index must be integers in 2 rows; it is {edge_index.dtype} of shape "
            f"{edge_index.shape}."
        )
    n_nodes = _count_nodes(graph)
    n_nodes = int(edge_index.max(initial=-1)) + 1 if n_nodes is None else int(n_nodes)
    if edge_index.size and not 0 <= edge_index.min() <= edge_index.max() < n_nodes:
        raise ValueError(
            f"edge_index runs from {edge_index.min()} to {edge_index.max()}, but num_nodes is "
            f"{n_nodes}. Correct num_nodes, or pass the edge_index alone."
        )
    weights = None if weight is False else _get_weights(graph, weight, edge_index.shape[1])
    if weights is not None and weight is None and min_weight is None:
        warn_unused_weights(as_numeric(weights))
    tails, heads = edge_index
    return Network.from_edges(tails, heads, pd.RangeIndex(n_nodes), weights=weights)


def _select_edge_store(graph: Any) -> Any:
    """Return the only edge store of a HeteroData that joins nodes of one type."""
    one_mode = [key for key in graph.edge_types if key[0] == key[-1]]
    if len(one_mode) != 1:
        raise ValueError(
            f"This HeteroData has {len(one_mode)} edge types that join nodes of one type, among "
            f"{format_values(graph.edge_types)}. Reciprocity needs one"
            + (f": pass its edge store, such as data[{one_mode[0]!r}]." if one_mode else ".")
        )
    return graph[one_mode[0]]


def _count_nodes(graph: Any) -> int | None:
    if hasattr(graph, "num_nodes"):
        return graph.num_nodes() if callable(graph.num_nodes) else graph.num_nodes
    if hasattr(graph, "is_bipartite") and graph.is_bipartite():
        raise ValueError(
            "This edge store joins nodes of two types, so no tie can be returned. Pass an edge "
            "store whose source and target have the same node type."
        )
    return graph.size()[0] if hasattr(graph, "size") else None


def _get_weights(graph: Any, weight: Any, n_arcs: int) -> Any:
    is_named = isinstance(weight, str)
    for attribute in [weight] if is_named else _WEIGHT_ATTRIBUTES:
        if (stored := getattr(graph, attribute, None)) is None:
            continue
        values = as_array(stored)
        values = values[:, 0] if values.shape[1:] == (1,) else values
        # `weight` may instead be an attribute of the nodes or of the graph.
        if is_named or attribute != "weight" or values.shape == (n_arcs,):
            return values
    if is_named:
        raise ValueError(
            f"The graph has no attribute '{truncate_text(weight)}'. Correct `weight=`."
        )
    return None
