"""The networks to analyze: read from a file or taken from memory, named, and labeled.

`adjust_for`, `groups`, `treatment` and `unit` may each be the name of an attribute, a file of
labels, or the labels themselves. Each becomes a node attribute.
"""

import os
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from skrecip import io
from skrecip._adjustment import exceeds_memory, require_dask
from skrecip._analysis._options import (
    LABEL_OPTIONS,
    NETWORK_READ_OPTIONS,
    TABLE_READ_OPTIONS,
    AnalysisOptions,
    as_tuple,
    check_shard_options,
    is_path,
)
from skrecip._runtime import (
    collect_warnings,
    escape_text,
    format_option,
    format_values,
    issue_warning,
    show_spinner,
)
from skrecip.network import (
    Network,
    align_node_values,
    format_labels,
    index_by_node,
    require_common_order,
    require_labels,
)

type NamedData = tuple[str | None, Any]

MAX_SMALL_FILE_BYTES = 2**22  # estimating such a file's rows costs more than reading it


@dataclass(frozen=True, eq=False)
class AnalysisInput:
    """One network in memory. For a log, it is all the `events` together."""

    file: str | None
    part: str | None
    network: Network
    attributes: dict[str, list[str]] = field(default_factory=dict)  # by the option that named them
    warnings: tuple[str, ...] = ()
    events: Any = None
    pairs: Any = None  # the table of pairs, matched to the nodes

    def get_attribute(self, option: str) -> str | None:
        """Return the one attribute that an option names, if it is set."""
        return next(iter(self.attributes.get(option, ())), None)

    def resolve_terms(self, terms: Sequence[Any]) -> Sequence[Any]:
        """Return the terms, with the values of any that names a column of the table of pairs."""
        return terms if self.pairs is None else self.pairs.resolve_terms(terms)


@dataclass(frozen=True, eq=False)
class ShardedInput:
    """An edge list that is read one partition at a time, and the labels to adjust for."""

    file: str | None
    scan: Any
    labels: Any
    warnings: tuple[str, ...]


def scan_input(name: str | None, data: Any, options: AnalysisOptions) -> ShardedInput | None:
    """Return how to read the data in partitions, if shards are requested or needed."""
    with collect_warnings() as warnings:
        if io.is_dask(data):
            check_shard_options(options, "a Dask DataFrame")
        elif (row_count := _estimate_rows_to_shard(data, options)) is None:
            return None
        elif not options.shards:
            check_shard_options(
                options, f"a table of about {row_count:,} rows, which would not fit"
            )
            issue_warning(f"About {row_count:,} rows would not fit in memory, so they are sharded.")
        require_dask()
        arguments = options.select(*NETWORK_READ_OPTIONS, "format", "header", "encoding")
        arguments |= {"nodes": None, "label_files": options.list_label_files()}
        scan = io.scan_edges(
            data, **arguments, **({"layer": options.layer[0]} if options.layer else {})
        )
        labels = read_shard_labels(scan, options)
    return ShardedInput(name, scan, labels, tuple(warnings))


def _estimate_rows_to_shard(data: Any, options: AnalysisOptions) -> int | None:
    if options.shards:
        require_dask()
    if options.is_split or not io.is_file(data):
        return None
    is_small = (
        is_path(data) and os.path.isfile(data) and os.path.getsize(data) < MAX_SMALL_FILE_BYTES
    )
    if is_small and not options.shards:
        return None
    row_count = io.estimate_row_count(data)
    return (
        row_count
        if row_count is not None and (options.shards or exceeds_memory(row_count))
        else None
    )


def read_inputs(name: str | None, data: Any, options: AnalysisOptions) -> list[AnalysisInput]:
    """Return the one network of the data, or one for each value, window, layer or graph."""
    return read_sources([(name, data)], options)


def read_sources(sources: Sequence[NamedData], options: AnalysisOptions) -> list[AnalysisInput]:
    """Return the networks of all sources. Values go by position only if all have the same nodes."""
    with show_spinner("Reading", shown=options.verbose and bool(sources)):
        parsed = []
        for _, data in sources:
            with collect_warnings() as warnings:
                parsed.append((*_read_parts(data, options), warnings))
        networks = iter(require_common_order([x for parts, *_ in parsed for x in parts.values()]))
        return [
            item
            for source, (parts, events, warnings) in zip(sources, parsed, strict=True)
            for item in _label_parts(
                *source, {key: next(networks) for key in parts}, events, warnings, options
            )
        ]


def _label_parts(
    name: str | None,
    data: Any,
    parts: dict[tuple[str, ...], Network],
    events: Any,
    read_warnings: list[str],
    options: AnalysisOptions,
) -> list[AnalysisInput]:
    """Return one source's networks with their node labels, their pairs and their warnings."""
    with collect_warnings() as warnings:
        has_node_table = _reads_nodes(data, options)
        networks, attributes = attach_labels(
            list(parts.values()), options, has_node_table=has_node_table
        )
        pairs = [_read_pairs(network, options) for network in networks]
    inputs, warnings = [], [*read_warnings, *warnings]
    for key, network, table in zip(parts, networks, pairs, strict=True):
        part = ", ".join(key) or None
        # A warning about one part begins as that part's origin does. The others concern all parts.
        file, prefix, _ = network.origin.partition(f", part {escape_text(part)}: ")
        own = (
            x for x in warnings if x.startswith(file + prefix) or not x.startswith(f"{file}, part ")
        )
        inputs.append(AnalysisInput(name, part, network, attributes, tuple(own), events, table))
    return inputs


def _reads_nodes(data: Any, options: AnalysisOptions) -> bool:
    """Return whether the reader takes `nodes`. A matrix or a graph gets its node table later."""
    return io.is_file(data) or io.is_frame(data) or isinstance(options.nodes, list | tuple | range)


def _read_parts(data: Any, options: AnalysisOptions) -> tuple[dict[tuple[str, ...], Network], Any]:
    """Return the networks by their labels; and the events, if the data are a log."""
    arguments, table_arguments = (
        options.select(*NETWORK_READ_OPTIONS),
        options.select(*TABLE_READ_OPTIONS),
    )
    if io.is_file(data) or (io.is_frame(data) and (table_arguments or options.is_log)):
        arguments |= table_arguments | {"label_files": options.list_label_files()}
        if options.is_log:
            events, network = io.read_logs(data, **arguments)[()]
            return {(): require_labels(network)}, events
        parts = io.read_parts(data, **arguments, **options.select("changes"))
        return {key: require_labels(network) for key, network in parts.items()}, None
    for name in [*table_arguments, *options.select("within_pairs", "baseline")]:
        raise ValueError(
            f"{format_option(name)} is for a file or a table of edges. Leave it out; give several "
            "networks as a dict."
        )
    if not _reads_nodes(data, options):
        arguments["nodes"] = None
    return {(): io.convert_network(data, **arguments)}, None


def _read_pairs(network: Network, options: AnalysisOptions) -> Any:
    if options.pairs is None:
        return None
    table = io.read_pairs(options.pairs, network, options.encoding, missing=options.missing)
    names = {term for term in (*options.vary_with, *options.covariate) if isinstance(term, str)}
    if names.isdisjoint(table.columns):
        columns = format_values(table.columns)
        issue_warning(f"`pairs=` had no effect, since no term names one of its columns: {columns}.")
    return table


def attach_labels(
    networks: list[Network], options: AnalysisOptions, *, has_node_table: bool
) -> tuple[list[Network], dict[str, list[str]]]:
    """Return copies of the networks with those attributes, and the attributes' names by option."""
    networks = list(map(copy, networks))
    for network in networks:
        network.node_attributes = network.node_attributes.copy(deep=False)
    if options.nodes is not None and not has_node_table:
        _attach_columns(_read_node_table(options.nodes, networks, options), networks, "nodes")
    attributes: dict[str, list[str]] = {}
    for name in options.select(*LABEL_OPTIONS):
        is_same_file = is_path(options.groups) and as_tuple(options.adjust_for) == (options.groups,)
        if name == "groups" and is_same_file:
            attributes[name] = attributes["adjust_for"]
        else:
            attributes[name] = _resolve_attributes(name, networks, options)
        if name != "adjust_for" and len(attributes[name]) > 1:
            raise ValueError(
                f"`{name}=` takes one label for each node. Combine the columns into one."
            )
    return networks, attributes


def read_shard_labels(scan: Any, options: AnalysisOptions) -> pd.DataFrame | None:
    """Return the columns of `adjust_for` by node id, for a table that is never in memory."""
    if options.adjust_for is None:
        return None
    sample = pd.Index(scan.first_nodes, dtype=str)
    tables = {
        name: index_by_node(table, sample, drop=name != "nodes")
        for name in ("nodes", "adjust_for")
        if isinstance(table := getattr(options, name), pd.DataFrame)
    }
    options = replace(options, **tables)
    sources = [options.nodes, *as_tuple(options.adjust_for)]
    files = [x for x in sources if is_path(x) and os.path.isfile(os.path.expanduser(x))]
    if files and scan.parts:  # a file may label few of the nodes, so take a larger sample
        endpoints = scan.parts[0]()[["source", "target"]]
        sample = pd.Index(pd.unique(endpoints.astype(str).to_numpy().ravel()))
    ids = [
        io.read_node_file(file, sample, options.encoding, missing=options.missing).index
        for file in files
    ]
    ids += [pd.Index(list(x)) for x in sources if isinstance(x, Mapping)]
    ids += [x.index for x in sources if isinstance(x, pd.Series | pd.DataFrame)]
    if not ids:
        raise ValueError(
            "The nodes of a sharded table have no order and no attributes. Give `adjust_for=` as a "
            "file, or as a Series, DataFrame or dict by node id; or add `nodes=`."
        )
    nodes = (
        sample.append(list(map(format_labels, ids))) if files else ids[0].append(ids[1:])
    ).unique()
    isolates = Network.from_edges(nodes[:0], nodes[:0], nodes)
    (network,), attributes = attach_labels([isolates], options, has_node_table=False)
    return network.node_attributes[attributes["adjust_for"]]


def _resolve_attributes(name: str, networks: list[Network], options: AnalysisOptions) -> list[str]:
    """Return the attributes that an option stands for, and add any new ones to the networks."""
    value, existing = getattr(options, name), networks[0].node_attributes
    items = as_tuple(value)

    def is_name(item: Any) -> bool:
        return is_path(item) and (item in existing or os.path.exists(os.path.expanduser(item)))

    is_one_per_node = len(items) == networks[0].n_nodes > 1 and not all(map(is_name, items))
    if is_one_per_node or not all(map(is_path, items)):
        if isinstance(value, pd.DataFrame):
            return _attach_columns(
                index_by_node(value, _list_nodes(networks), drop=True), networks, name
            )
        title = value.name if isinstance(value, pd.Series) else None
        return _attach_columns(
            {title or (name if name in ("treatment", "unit") else "group"): value}, networks, name
        )
    titles: list[str] = []
    for item in items:
        if not is_name(item):
            raise ValueError(
                f"{format_option(name)} {format_values([item])} is neither a file nor a node "
                f"attribute; the attributes are: {format_values(existing, 20) or 'none'}. Add some "
                "with `nodes=`."
            )
        titles += [item] if item in existing else _attach_file(item, networks, name, options)
    return titles


def _attach_file(
    path: Any, networks: list[Network], name: str, options: AnalysisOptions
) -> list[str]:
    table = _read_node_table(path, networks, options)
    if table.shape[1] != 1:
        raise ValueError(
            "A file of labels needs a column of nodes and one of labels, but besides the nodes "
            f"this has {format_values(table) or 'none'}. Pass it as `nodes=`, and name one column "
            f"with {format_option(name)}."
        )
    return _attach_columns(
        {os.path.basename(path): table.iloc[:, 0].astype(object)}, networks, name
    )


def _read_node_table(
    source: Any, networks: list[Network], options: AnalysisOptions
) -> pd.DataFrame:
    """Return a table of nodes, indexed by the networks' own labels."""
    nodes = _list_nodes(networks)
    if isinstance(source, pd.DataFrame):
        return index_by_node(source, nodes)
    table = io.read_node_file(source, nodes, options.encoding, missing=options.missing)
    return table.reindex(format_labels(nodes)).set_axis(nodes)


def _list_nodes(networks: list[Network]) -> pd.Index:
    return networks[0].nodes.append([network.nodes for network in networks[1:]]).unique()


def _attach_columns(columns: Any, networks: list[Network], name: str) -> list[str]:
    """Add each column to every network, under a title that is not yet in use."""
    titles = []
    for title, values in columns.items():
        while name != "nodes" and title in networks[0].node_attributes:
            title = f"{title}+"
        for network in networks:
            aligned = align_node_values(values, network, format_option(name))
            network.node_attributes[str(title)] = aligned.infer_objects().to_numpy()
        titles.append(str(title))
    return titles
