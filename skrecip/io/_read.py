"""Read a file of any format, a directory or a table in memory, and apply the input rules."""

import io
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skrecip._runtime import (
    ReadError,
    escape_text,
    format_count,
    format_option,
    format_values,
    issue_warning,
)
from skrecip.io import _node_table
from skrecip.io._bytes import Source
from skrecip.io._cells import format_user_value, is_number, mask_missing_codes
from skrecip.io._formats import get_source_name, is_frame
from skrecip.io._graphs import parse_graphs
from skrecip.io._open import OpenedSource, open_source
from skrecip.io._parsing import CandidateArguments, Column, ParsedEdges, ParsedNetworks, ParseError
from skrecip.io._read_options import (
    Ambiguity,
    ReadOptions,
    as_list,
    translate_parse_errors,
    validate_options,
)
from skrecip.io._tables import read_table, restore_id_type
from skrecip.network import (
    FloatArray,
    Network,
    apply_min_weight,
    build_arcs_from_entries,
    check_node_count,
    describe_repeated_arcs,
    describe_size,
    index_by_node,
    is_below_threshold,
    set_unused_time_column,
    warn_unused_weights,
)

type NodeTable = Source | pd.DataFrame | Iterable[Any]

NO_WEIGHTS = "there are no weights, unless `weight=` names them"

_POSITIVE_CODES = (6, 7, 8, 9, 10, 77, 88, 97, 98, 99, 888, 998, 999, 9998, 9999, 99999)
_USUAL_CODES = (*_POSITIVE_CODES, -7, -8, -9, -77, -88, -97, -98, -99, -999, -9999)
_MAX_SCALE_VALUES = 16  # a scale from 0 to 10 with a few codes; more are counts or amounts


def read_network(
    path: Any,
    *,
    source: Column | None = None,
    target: Column | Sequence[Column] | None = None,
    weight: Column | bool | None = None,
    min_weight: float | None = None,
    layer: Column | None = None,
    format: str | None = None,
    nodes: NodeTable | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    where: Mapping[Column, Any] | None = None,
    missing: Any = None,
    reverse_weight: Column | None = None,
    reverse_where: Mapping[Column, Any] | None = None,
    outcome: Column | Sequence[Column] | None = None,
) -> Network:
    r"""Read a directed network from a file, whose format is detected from its content.

    It reads edge lists, matrices and nomination lists in text, spreadsheets, Parquet, JSON
    records, SQLite, and the files of Stata, SPSS and R; SNAP, KONECT, Matrix Market, npy, npz,
    Pajek, UCINET DL, GML, GraphML, GEXF and node-link JSON; plain, or in gz, bz2, xz or a zip. The
    options are needed only where a file is ambiguous.

    Parameters
    ----------
    path : path, "-", file object, list of paths, or table in memory
        "-" is standard input. A directory, a pattern such as ``logs/*.csv`` or a list is one table
        in Parquet or CSV parts, and directories such as ``wave=1`` add columns to it.
    source : str or int, optional
        The column of senders, by name or by number from 1.
    target : str, int or a list of them, optional
        The column of receivers; several make a nomination list.
    weight : str, int or False, optional
        The column or edge attribute that holds the weights, or False to ignore any. A weight of
        0 is no tie, and NA is unobserved.
    min_weight : float, optional
        Only weights of at least this are ties.
    layer : str or int, optional
        The sheet, relation, wave or R object, by name or by number from 1, if the file has several.
    format : str, optional
        A table's layout ("edgelist", "matrix", "nominations"), or the file's type ("csv", "tsv",
        "whitespace", "snap", "konect", "xlsx", "xls", "xlsb", "ods", "parquet", "stata", "spss",
        "r", "sqlite", "mtx", "npy", "npz", "pajek", "dl", "gml", "graphml", "gexf", "json").
    nodes : path, DataFrame or list of labels, optional
        A node table, which adds isolated nodes and attributes. A DataFrame has the ids as its
        index, or in a column.
    header : bool, optional
        Whether a table's first row names its columns.
    encoding : str, optional
        The text encoding, such as "cp1252" or "utf-16". The default is UTF-8.
    where : dict, optional
        Keep only the rows in which each of these columns has this value, or one in this list.
        "1" and 1 both match 1 and 1.0.
    missing : value or list of values, optional
        Codes that stand for NA. As a weight or in a matrix, one marks a dyad as unobserved; in
        place of a name, it names nobody; in the node table, it is a missing attribute.
    reverse_weight : str or int, optional
        Where one row holds both directions, the column of the weight from target to source.
    reverse_where : dict, optional
        The rows that run from target to source, chosen as `where` chooses rows.
    outcome : str, int or a list of two, optional
        In a table of contests, the column that names the winner or the winner's column, or the two
        columns of scores. Arcs then run from winner to loser, and a draw is no arc.

    Returns
    -------
    Network
        Its ``origin`` says in one line how the file was read. Labels are text; nodes that a
        file only numbers, or that are numbers or bytes in a table in memory, keep their type.

    Raises
    ------
    ReadError
        If the file is damaged, ambiguous, undirected or two-mode.

    Examples
    --------
    >>> from io import StringIO
    >>> from skrecip import read_network
    >>> read_network(StringIO("To;From\nAda;Bo\nBo;Ada\nBo;Cy\n")).origin
    "stream: edge list, semicolon-separated, 'From' → 'To'; 3 nodes, 3 arcs"
    """
    arguments = dict(locals())
    if len(as_list(layer)) > 1:
        raise ValueError("A network is one layer. For several, use read_networks.")
    return get_single_network(read_parts(typed=False, **arguments), path)


def get_single_network[T](parts: Mapping[tuple[str, ...], T], path: Any) -> T:
    """Return the only network that `read_parts` found in `path`."""
    if () not in parts:
        raise ReadError(
            f"{get_source_name(path)}: the source contains {len(parts):,} graphs. "
            "Select one with `layer=`, or read all with read_networks."
        )
    return parts[()]


def read_networks(
    path: Any,
    *,
    by: Column | Sequence[Column] | None = None,
    time: Column | None = None,
    time_format: str | None = None,
    every: str | float | None = None,
    source: Column | None = None,
    target: Column | Sequence[Column] | None = None,
    weight: Column | bool | None = None,
    min_weight: float | None = None,
    layer: Column | Sequence[Column] | None = None,
    format: str | None = None,
    nodes: NodeTable | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    where: Mapping[Column, Any] | None = None,
    missing: Any = None,
    reverse_weight: Column | None = None,
    reverse_where: Mapping[Column, Any] | None = None,
    outcome: Column | Sequence[Column] | None = None,
) -> dict[Any, Network]:
    r"""Read an edge list or nomination list as one network for each wave, relation or window.

    The file is read once. A part has the nodes that its own rows name, and those of `nodes`. If
    `by` gives disjoint sets of nodes, such as classes, each part gets only its own rows of `nodes`.

    Parameters
    ----------
    path : path, "-", file object, list of paths, or table in memory
        As for :func:`read_network`.
    by : str, int or a list of them, optional
        The columns whose values split the rows, by name or by number from 1.
    time : str or int, optional
        A column of times: dates, Unix times, years, a clock or plain numbers. Those with a zone
        are split in that zone.
    time_format : str, optional
        The ``strptime`` format of the times, such as "%y-%m-%d", if more than one would fit.
    every : str or number, optional
        The windows of `time`: "hour", "day", "week", "month", "quarter", "year", or a length such
        as "14d" or "6h", counted from the midnight before the first time. A bare number is a
        width in the column's own units, and its windows start at its multiples.
    layer : str, int or a list of them, optional
        The sheet or relation to read. Of several, each is a part, in the order given.
    source, target, weight, min_weight, format, nodes, header, encoding, where, missing
        As for :func:`read_network`.
    reverse_weight, reverse_where, outcome
        As for :func:`read_network`.

    Returns
    -------
    dict
        Each part's label and its :class:`Network`, in natural order. A label is text, such as
        "2" or "2004-05"; with several columns it is a tuple, in which the window comes last. A
        window without a row is left out.

    Raises
    ------
    ReadError
        As :func:`read_network` does, and if the times cannot be read in just one way.

    Examples
    --------
    >>> from io import StringIO
    >>> from skrecip.io import read_networks
    >>> log = "from,to,sent\na,b,2024-05-30\nb,a,2024-05-31\nb,c,2024-06-01\n"
    >>> read_networks(StringIO(log), time="sent", every="month")
    {'2024-05': <Network: 2 nodes, 2 arcs>, '2024-06': <Network: 2 nodes, 1 arc>}
    """
    arguments = dict(locals())
    parts = read_parts(typed=False, **arguments)
    if () in parts:
        raise ValueError("Give by, or time and every. For one network, use read_network.")
    return {key if len(key) > 1 else key[0]: part for key, part in parts.items()}


def read_parts(path: Any, **arguments: Any) -> dict[tuple[str, ...], Network]:
    """Read the networks of a source, keyed by layer, values and window; a single one by ``()``.

    It takes the arguments of `read_networks`, and `split_at`: the times at which to split `time`.
    The ids of a typed file keep their type, unless `typed` is False. `label_files` are files that
    the caller reads as labels, and which are therefore no parts of a directory.
    """
    return read_as(path, build_network, **arguments)


def read_as[T](
    path: Any,
    build: Callable[[str, ParsedEdges], T],
    nodes: Any = None,
    layer: Any = None,
    typed: bool = True,
    **arguments: Any,
) -> dict[tuple[str, ...], T]:
    """Open a source once, and call `build` with the name and the edges of each part."""
    arguments["label_files"] = [nodes, *arguments.get("label_files", ())]
    layers = [validate_options(path, layer=x, **arguments) for x in as_list(layer) or [None]]
    name, options = get_source_name(path), layers[0]
    with translate_parse_errors(name, options):
        opened = open_source(path, options)
        parts = _read_layers(opened, layers)
        _apply_weight_rules(list(parts.values()), options)
        if opened.node_tables and nodes is None:
            labels = _list_nodes(parts)
            nodes = _node_table.read_node_table(opened.node_tables, labels, options.missing)
            for edges in parts.values():
                edges.notes.append(f"nodes from '{opened.node_tables[0].name}'")
    node_tables = {}
    if nodes is not None:
        labels = _list_nodes(parts)
        if isinstance(nodes, pd.DataFrame):
            nodes = index_by_node(nodes, labels)
        elif is_frame(nodes) or isinstance(nodes, str | os.PathLike | io.IOBase):
            nodes = _node_table.read_node_file(
                nodes, labels, options.encoding, missing=options.missing
            )
        with translate_parse_errors(name, options):
            table = _node_table.prepare_node_table(nodes, labels, options.missing)
        key_indices = [k + (len(layers) > 1) for k in range(len(options.by))]
        node_tables = _node_table.split_node_table(table, parts, key_indices)
    results, warnings = {}, dict[str, list[str]]()
    for key, edges in parts.items():
        part_name = escape_text(f"{name}, part {', '.join(key)}") if key else name
        with translate_parse_errors(part_name, options):
            if node_tables:
                _node_table.join_node_table(edges, node_tables[key])
            if typed or opened.kind == "frame":
                edges.nodes = restore_id_type(edges.nodes, edges.id_type)
            results[key] = build(part_name, edges)
        for message in edges.warnings:
            warnings.setdefault(message, []).append(part_name)
    for message, names in warnings.items():  # a warning about several parts is issued once
        issue_warning(f"{names[0] if len(set(names)) == 1 else name}: {message}")
    return results


def _read_layers(opened: OpenedSource, layers: list[ReadOptions]) -> ParsedNetworks:
    parts: ParsedNetworks = {}
    for options in layers:
        if opened.graph:
            networks = parse_graphs(opened.kind, opened.graph, options)
        else:
            networks = read_table(opened.tables, options)
        for key, edges in networks.items():
            if edges.layer is None:
                options.reject_options("the file has no sheets or relations to choose", "layer")
            if (full_key := (str(edges.layer), *key) if layers[1:] else key) in parts:
                layer = format_values([edges.layer])
                raise ParseError(f"the layer {layer} is named twice. Name it once.")
            parts[full_key] = edges
    return parts


def _list_nodes(parts: ParsedNetworks) -> pd.Index:
    first, *others = (edges.nodes for edges in parts.values())
    return first.append(others).unique()


def build_network(name: str, edges: ParsedEdges) -> Network:
    """Build the network of one part, with the `origin` that says how it was read."""
    check_node_count(len(edges.nodes))
    arcs = build_arcs_from_entries(len(edges.nodes), edges.tails, edges.heads, edges.values)
    edges.warnings += filter(None, [describe_repeated_arcs(arcs, edges.values)])
    network = Network(arcs, edges.nodes, edges.attributes)
    layer = "" if edges.layer is None else f", layer '{edges.layer}'"
    items = [f"{name}: {edges.description}{layer}", describe_size(network), *edges.notes]
    network.origin = escape_text("; ".join(items))
    set_unused_time_column(network, edges.unused_times)
    return network


def _apply_weight_rules(parts: list[ParsedEdges], options: ReadOptions) -> None:
    """Mark missing codes as unobserved, and drop the weights below `min_weight`."""
    if not (weighted := [(edges, edges.values) for edges in parts if edges.values is not None]):
        options.reject_options(NO_WEIGHTS, "min_weight")
        return
    numeric_codes = sorted(map(float, filter(is_number, options.missing)))
    codes = " or ".join(map(format_user_value, numeric_codes))
    off_diagonal = []
    for edges, values in weighted:
        if codes:
            edges.values = values = mask_missing_codes(values, options.missing)
            edges.notes.append(f"unobserved where the value is {codes}")
        is_dyad = edges.tails != edges.heads
        off_diagonal.append(values if is_dyad.all() else values[is_dyad])
        if n_zeros := int(np.count_nonzero(values == 0)):
            edges.notes.append(f"dropped {format_count(n_zeros, 'arc')} of weight 0")
        if (threshold := options.min_weight) is not None:
            n_weak = int(np.count_nonzero(is_below_threshold(values, threshold) & (values != 0)))
            weak_arcs = format_count(n_weak, "arc")
            edges.notes.append(f"dropped {weak_arcs} of weight below {threshold:g}")
            edges.values = apply_min_weight(values, threshold)
    values = np.concatenate(off_diagonal) if off_diagonal[1:] else off_diagonal[0]
    warnings = check_undeclared_codes(values, options)
    for edges, _ in weighted:
        edges.warnings += warnings
    if options.min_weight is None:
        warn_unused_weights(values)


def check_undeclared_codes(values: FloatArray, options: ReadOptions) -> list[str]:
    """Raise if weights look like missing codes; return a warning if `weight` names the column."""
    if "NA" in options.missing or not (codes := _find_likely_codes(values)):
        return []
    message = (
        f"the value {' and '.join(map(str, codes))} lies far from the others, as a missing code "
        f"does. If it means unobserved, use {format_option('missing', codes)}. If it is a real "
        "weight, declare that there is no numeric code with `missing='NA'`."
    )
    candidates: CandidateArguments = [{"missing": codes}, {"missing": ["NA"]}]
    return [Ambiguity(message, candidates, {"weight": None}, is_listed=False).resolve(options)]


def _find_likely_codes(values: FloatArray) -> list[int]:
    """Return the usual codes among the values, if the others are a short scale far from them."""
    # The first rows nearly always show that there are many values, which avoids a full sort.
    if len(np.unique(values[:10_000].astype(np.float64))) > _MAX_SCALE_VALUES:
        return []
    distinct = np.unique(values[values == values]).astype(np.float64)
    for min_code in (6, 9, 77):  # 7 is a code beside 0 and 1, but not on a scale up to 6
        is_code = np.isin(distinct, _USUAL_CODES) & (abs(distinct) >= min_code)
        scale, codes = distinct[~is_code], distinct[is_code]
        if len(codes) and scale.any() and not (scale % 1).any():
            top, nearest = abs(scale).max(), abs(codes).min()
            is_contiguous = np.count_nonzero(scale > 0) == scale.max()
            # Counts become rare towards their maximum, and a code does not.
            is_common = np.isin(values, codes).sum() > max(3, np.sum(values == top))
            # A gap of three unused values is rare in a scale; a code under 11 needs more evidence.
            if is_contiguous and nearest >= top + 4 and (top == 1 or nearest > 10 or is_common):
                return list(map(int, codes))
    return []
