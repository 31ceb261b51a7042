"""Select the table of a source that holds a network, infer its roles, and build its arcs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skrecip._runtime import format_values
from skrecip.io._cells import UNCACHED_FORMULA, make_uncached_formula_error, split_list
from skrecip.io._parsing import ParsedNetworks, ParseError, choose_layer, find_index
from skrecip.io._read_options import Ambiguity, ReadOptions
from skrecip.io._sources import Table
from skrecip.io._tables._column_names import NameCategory
from skrecip.io._tables._header import apply_preamble
from skrecip.io._tables._inference import infer_roles
from skrecip.io._tables._lists import read_lists
from skrecip.io._tables._matrix import MatrixLocation, read_matrix
from skrecip.io._tables._schema import ColumnProfile, Sample
from skrecip.io._tables._times import find_unused_time_column, select_time_column

type _Result = tuple[ParsedNetworks, list[Ambiguity]]

_MIN_NODE_TABLE_ROWS = 6


def read_table(tables: Sequence[Table], options: ReadOptions) -> ParsedNetworks:
    """Read the networks in the sheet that `layer` selects, or in the only one that has any."""
    if not tables:
        raise ParseError("the file holds no table. Save it again.")
    names = [table.name or "" for table in tables]
    index = find_index(names, options.layer) if names[0] and options.layer is not None else None
    if index is not None:
        networks, ambiguities = _read_sheet(tables[index], replace(options, layer=None))
    elif names == [""] or (len(tables) == 1 and options.layer is None):
        networks, ambiguities = _parse_table(tables[0], options)
    else:
        networks, ambiguities = _search_sheets(dict(zip(names, tables, strict=True)), options)
    warnings = [ambiguity.resolve(options) for ambiguity in ambiguities]
    for edges in networks.values():
        edges.warnings += warnings
    return networks


def _search_sheets(tables: dict[str, Table], options: ReadOptions) -> _Result:
    results, errors = dict[str, _Result](), dict[str, ParseError]()
    for name, table in tables.items():
        try:
            results[name] = _read_sheet(table, options)
        except ParseError as error:
            errors[name] = error
    parts = {name: networks.values() for name, (networks, _) in results.items()}
    # Notes and node tables can pass for edge lists, but none of their nodes sends and receives.
    # A layer that is no sheet must be one of a sheet's questions.
    valid = [
        name
        for name in parts
        if any(np.isin(edges.tails, edges.heads).any() for edges in parts[name])
        and (options.layer is None or all(edges.layer != name for edges in parts[name]))
    ]
    # An error with a line or with candidates comes from a sheet that looks like a network.
    invalid = [name for name, error in errors.items() if error.line or error.candidate_arguments]
    if not valid and errors and (options.layer is None or not results):
        raise errors[(invalid or [*errors])[0]]
    if valid and options.layer is None and len(results) + len(invalid) > 1:
        largest = max(valid, key=lambda name: sum(len(edges.tails) for edges in parts[name]))
        nodes = {str(label) for edges in parts[largest] for label in edges.nodes.tolist()}
        # A few more arcs among the same nodes need not have a node that sends and receives.
        valid += [x for x in parts if all(nodes >= {*e.nodes} and len(e.tails) for e in parts[x])]
        others = {*valid, *invalid} - {largest}
        node_tables = {name for name in others if _is_node_table(tables[name], nodes)}
        valid = [name for name in tables if name in {*valid, *invalid} - node_tables]
    if len(valid) != 1 or (invalid and options.layer is not None):
        noun = "objects" if next(iter(tables.values())).description == "R" else "sheets"
        offered = valid if valid[1:] and options.layer is None else list(tables)
        choose_layer(offered, options.layer, noun)
    if skipped := [name for name in tables if name != valid[0]]:
        for edges in parts[valid[0]]:
            edges.notes.append(f"no network in {format_values(skipped)}")
    return results[valid[0]]


def _read_sheet(table: Table, options: ReadOptions) -> _Result:
    try:
        networks, ambiguities = _parse_table(table, options)
    except ParseError as error:
        message = f"in {format_values([table.name])}, {error}"
        raise ParseError(message, error.line, error.candidate_arguments) from None
    for edges in networks.values():
        edges.layer = edges.layer or table.name
    return networks, ambiguities


def _parse_table(table: Table, options: ReadOptions) -> _Result:
    sample = Sample.from_table(table)
    formula_line = next((row.line for row in sample.rows if UNCACHED_FORMULA in row.cells), None)
    try:
        roles = infer_roles(sample, options)
        if options.within_pairs and options.time is None:
            options = replace(options, time=select_time_column(roles))
            roles = infer_roles(sample, options)
        if isinstance(roles, MatrixLocation):
            networks, ambiguities = read_matrix(table, roles, options)
        else:
            networks, ambiguities = read_lists(table, roles, options)
            unused_times = find_unused_time_column(roles)
            for edges in networks.values():
                apply_preamble(table.comments, edges, is_whole=not options.splitters)
                edges.unused_times = unused_times
    except ParseError as error:
        if formula_line and not error.line:
            raise make_uncached_formula_error(formula_line) from None
        raise
    ambiguities += [Ambiguity(message, [], {}) for message in dict.fromkeys(table.warnings)]
    if formula_line:
        message = f"line {formula_line} is not used in full: {make_uncached_formula_error(None)}"
        ambiguities.append(Ambiguity(message, [], {}))
    return networks, ambiguities


def _is_node_table(table: Table, nodes: set[str]) -> bool:
    """Return whether a table has a row for each of `nodes`, and no column that names others."""
    sample = Sample.from_table(table)
    first, body = sample.rows[0], sample.split_header(0)
    is_matrix = 2 * len(nodes.intersection(first.cells)) > len(body.rows)
    if len(body.rows) < _MIN_NODE_TABLE_ROWS or is_matrix:
        return False
    min_count = 0.8 * (len(nodes) if sample.is_complete else min(len(nodes), len(body.rows)) / 2)
    keys = [column for column in body.nonempty_columns if len(column.values) == len(column.cells)]
    ids = [column for column in keys if len(column.values & nodes) > min_count]
    others = (c for c in body.nonempty_columns if c.content_type != "row numbers")
    return bool(ids) and not any(_has_node_labels(c, nodes) for c in others if c is not ids[0])


def _has_node_labels(column: ColumnProfile, nodes: set[str]) -> bool:
    labels = {label for cell in column.values for label in split_list(cell)}
    if not column.is_numeric or NameCategory.NOMINEE.matches(column.name):
        return 2 * len(labels & nodes) > len(labels)
    # Small numbers, such as ages and grades, match ids by chance.
    is_varied = 3 * len(labels) > len(column.cells) and not column.topic
    return is_varied and len(labels & nodes) >= 0.8 * len(labels)


def find_label_part(parts: list[tuple[pa.ChunkedArray, pa.ChunkedArray]]) -> int | None:
    """Return which part, given by its first two columns, assigns most sources one label each."""
    for index, (nodes, labels) in enumerate(parts):
        has_repeats = any(len(x.unique()) < len(x) for x in (nodes[:1000], nodes))
        if len(nodes) < _MIN_NODE_TABLE_ROWS or has_repeats:
            continue
        chunks = [x for k, (column, _) in enumerate(parts) if k != index for x in column.chunks]
        sources, distinct = pa.chunked_array(chunks, nodes.type).unique(), labels.unique()
        are_groups = 1 < len(distinct) <= len(nodes) / 3
        are_disjoint = not pc.any(pc.is_in(distinct, sources)).as_py()
        n_labelled = pc.sum(pc.is_in(nodes, sources)).as_py()
        if (are_groups or are_disjoint) and 3 * n_labelled > len(sources):
            return index
    return None
