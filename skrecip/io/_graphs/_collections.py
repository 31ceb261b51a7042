"""Collections of graphs in the TU and Open Graph Benchmark (OGB) layouts.

Both store the edges of all graphs in one file, and other files assign each node to a graph.
Reading the edge file alone would merge the graphs, which inflates rho. Nodes are numbered across
the whole collection, so no two graphs share a label.
"""

import io
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skrecip._runtime import format_values
from skrecip.io._bytes import Archive, decode_text, load_bytes
from skrecip.io._parsing import (
    ParsedEdges,
    ParsedNetworks,
    ParseError,
    check_declared_node_count,
    choose_layer,
    locate_errors,
    translate_library_errors,
)
from skrecip.io._read_options import ReadOptions

# File names after a common prefix: the edges, the file that identifies the layout, and others.
_FILE_NAMES = {
    "TU": ("A.txt", "graph_indicator.txt", "node_labels.txt"),
    "OGB": ("edge.csv", "num-edge-list.csv", "num-node-list.csv", "node-label.csv"),
}


class Collection(NamedTuple):
    """The layout of a collection, and its files by their name in that layout."""

    kind: str
    files: dict[str, Any]  # paths, or parsed tables once loaded


def find_collection(
    paths: Iterable[str], exists: Callable[[str], bool] = os.path.isfile
) -> Collection | None:
    """Return the collection whose edge file is among `paths`, or None."""
    collections = {}
    for path in paths:
        for kind, names in _FILE_NAMES.items():
            if match := re.fullmatch(rf"(.*[_/\\]|){re.escape(names[0])}(?:\.gz)?", path):
                candidates = ((x, match[1] + x + suffix) for x in names for suffix in (".gz", ""))
                files = {name: file for name, file in candidates if exists(file)}
                if names[1] in files:
                    collections[files[names[0]]] = Collection(kind, files)
    if len(collections) > 1:
        root = os.path.commonpath(list(map(os.path.abspath, collections)))
        listed = format_values(os.path.relpath(path, root) for path in collections)
        raise ParseError(f"there are several TU or OGB edge files: {listed}. Read one at a time.")
    return next(iter(collections.values()), None)


def load_collection(
    paths: list[str], options: ReadOptions, archive: Archive | None = None
) -> Collection | None:
    """Load the collection among `paths`, which are members of `archive` if it is given."""
    if options.source is not None and len(paths) == 1:  # the caller reads one file as a table
        return None
    collection = find_collection(paths, set(paths).__contains__ if archive else os.path.isfile)
    if collection is None:
        return None
    tables = {}
    for name, path in collection.files.items():
        with locate_errors(os.path.basename(path)), translate_library_errors(collection.kind):
            data = load_bytes(archive.read(path) if archive else path)
            text = io.BytesIO(decode_text(data, options.encoding))
            dtype = None if "label" in name else np.int64
            tables[name] = pd.read_csv(text, header=None, dtype=dtype, skipinitialspace=True)
    return collection._replace(files=tables)


def read_tu(collection: Collection, options: ReadOptions) -> ParsedEdges:
    """Parse a TU dataset, whose node ids count from 1 across all graphs."""
    graph_ids = collection.files["graph_indicator.txt"][0].to_numpy()
    endpoints = _validate_endpoints(collection.files["A.txt"].to_numpy(), 1, len(graph_ids))
    nodes, (tails, heads) = pd.RangeIndex(1, len(graph_ids) + 1), endpoints.T - 1
    edges = ParsedEdges("TU dataset", nodes, tails, heads, graph_ids=graph_ids)
    return _add_node_labels(edges, collection.files.get("node_labels.txt"))


def read_ogb(collection: Collection, options: ReadOptions) -> ParsedEdges:
    """Parse the raw CSV files of an OGB dataset."""
    files = collection.files
    if "num-node-list.csv" not in files:
        raise ParseError("num-node-list.csv is missing. A heterogeneous graph is not supported.")
    counts = (files[name][0].to_numpy() for name in ("num-node-list.csv", "num-edge-list.csv"))
    edges = build_ogb_edges(files["edge.csv"].to_numpy(), *counts)
    return _add_node_labels(edges, files.get("node-label.csv"))


def build_ogb_edges(
    endpoints: NDArray[Any], node_counts: NDArray[Any], edge_counts: NDArray[Any]
) -> ParsedEdges:
    """Join consecutive graphs, in each of which the node ids of `endpoints` count from 0."""
    is_consistent = len(node_counts) == len(edge_counts) and min(*node_counts, *edge_counts) >= 0
    if not is_consistent or sum(edge_counts.tolist()) != len(endpoints):
        problem = f"the node and edge counts do not match its {len(endpoints):,} edges"
        raise ParseError.damaged("OGB", problem)
    check_declared_node_count(n_nodes := sum(node_counts.tolist()))
    _validate_endpoints(endpoints, 0, np.repeat(node_counts - 1, edge_counts)[:, None])
    offsets = np.repeat(np.cumsum(node_counts) - node_counts, edge_counts)
    graph_ids = np.repeat(np.arange(1, len(node_counts) + 1), node_counts)
    tails, heads = endpoints.T + offsets
    return ParsedEdges("OGB dataset", pd.RangeIndex(n_nodes), tails, heads, graph_ids=graph_ids)


def split_graphs(edges: ParsedEdges, options: ReadOptions) -> ParsedNetworks:
    """Split `edges` by its `graph_ids`, keyed by graph number from 1; or select ``layer``."""
    if edges.graph_ids is None:
        return {(): edges}
    graph_ids = edges.graph_ids + (edges.graph_ids.min() == 0)
    if len(crossing := np.flatnonzero(graph_ids[edges.tails] != graph_ids[edges.heads])):
        tail, head = edges.nodes[edges.tails[crossing[0]]], edges.nodes[edges.heads[crossing[0]]]
        raise ParseError(f"the arc {tail} → {head} joins two graphs. Correct the graph indicator.")
    nodes_by_graph = pd.Series(graph_ids).groupby(graph_ids)
    arcs_by_graph = pd.Series(edges.tails).groupby(graph_ids[edges.tails]).indices
    local_ids = nodes_by_graph.cumcount().to_numpy()

    def extract_graph(graph_id: int, layer: str | None) -> ParsedEdges:
        nodes, arcs = nodes_by_graph.indices[graph_id], arcs_by_graph.get(graph_id, [])
        return replace(
            edges,
            nodes=edges.nodes[nodes],
            tails=local_ids[edges.tails[arcs]],
            heads=local_ids[edges.heads[arcs]],
            values=None if edges.values is None else edges.values[arcs],
            attributes=None if edges.attributes is None else edges.attributes.iloc[nodes],
            layer=layer,
            notes=edges.notes.copy(),
            warnings=edges.warnings.copy(),
            graph_ids=None,
        )

    names = list(map(str, sorted(nodes_by_graph.indices)))
    if options.layer is not None and options.layer != edges.layer:
        index, name = choose_layer(names, str(options.layer), "graphs")
        return {(): extract_graph(int(names[index]), name)}
    return {(name,) if names[1:] else (): extract_graph(int(name), edges.layer) for name in names}


def _validate_endpoints(endpoints: NDArray[Any], first_id: int, last_id: Any) -> NDArray[Any]:
    if endpoints.shape[1] != 2:
        raise ParseError(f"the edge file has {endpoints.shape[1]} columns; expected 2.", 1)
    if len(invalid := np.argwhere((endpoints < first_id) | (endpoints > last_id))):
        raise ParseError.undeclared(endpoints[*invalid[0]], int(invalid[0, 0]) + 1)
    return endpoints


def _add_node_labels(edges: ParsedEdges, labels: pd.DataFrame | None) -> ParsedEdges:
    if labels is not None and labels.shape[1] == 1:
        if len(labels) != len(edges.nodes):
            counts = f"{len(labels):,} node labels for {len(edges.nodes):,} nodes"
            raise ParseError(f"there are {counts}.")
        edges.attributes = labels.set_axis(["label"], axis=1)
    return edges
