"""Build the arcs of edge lists and nomination lists: rows with a source and any targets."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from skrecip._runtime import format_count, format_values, truncate_text
from skrecip.io._cells import build_attribute_table, require_tie_value
from skrecip.io._parsing import ParsedEdges, ParsedNetworks, ParseError
from skrecip.io._read_options import Ambiguity, ReadOptions
from skrecip.io._sources import REST, Body, Row, Table
from skrecip.io._tables._checks import (
    check_network_type,
    describe_signs,
    describe_split,
    detect_label_ambiguities,
    splits_network,
)
from skrecip.io._tables._columns import Columns, Endpoints, Rows
from skrecip.io._tables._contests import decode_outcome, is_draw
from skrecip.io._tables._parts import match_rows, split_rows
from skrecip.io._tables._schema import ONE_ARC_PER_ROW, ColumnProfile, ColumnRoles
from skrecip.io._tables._times import read_times
from skrecip.io._timeline import Timeline
from skrecip.network import FloatArray, IndexArray, renumber_codes

_MAX_SOURCELESS_SHARE = 0.05  # more rows without a source indicate a layout, such as merged cells


def read_lists(
    table: Table, roles: ColumnRoles, options: ReadOptions
) -> tuple[ParsedNetworks, list[Ambiguity]]:
    """Return the network of each part of the rows, and the ambiguities of the table."""
    reader = _ListReader(table, roles, options)
    parts = split_rows(reader.columns, roles.named, reader.times, reader.warnings)
    networks = {key: reader.build_edges(rows) for key, rows in parts}
    if table.is_whole and reader.endpoints.id_type != "bytes":
        labels = reader.endpoints.labels.filter(pa.array(reader.is_node))
        reader.ambiguities += detect_label_ambiguities(labels, roles)
    return networks, reader.ambiguities


def _take_rows(rows: Rows, subset: Rows) -> Rows:
    """Return the table's indices of a `subset` that is given by indices into `rows`."""
    return subset if isinstance(rows, slice) else rows[subset]


def _locate_body(roles: ColumnRoles) -> tuple[Body, list[int]]:
    """Return the location of the data rows, and the indices of the endpoint columns."""
    sample, ends = roles.sample, [column.index for column in (roles.source, *roles.targets)]
    lengths = [len(row.cells) for row in ([sample.header] if sample.header else sample.rows)]
    width = max(set(lengths), key=lengths.count)
    body = Body(sample.rows[0].line, sample.end_line, 0, width)
    if not roles.is_survey:
        required = (*roles.endpoints, *roles.named.values, roles.weight, roles.direction)
        return body._replace(min_width=max(c.index for c in required if c) + 1), ends
    if sample.header and max(ends) < width - 1:
        return body, ends
    if sample.header:  # A respondent may name more nodes than there are columns.
        return body._replace(rest=width), [*ends, REST]
    if ends[1:] == list(range(ends[1], len(sample.columns))) and not roles.is_stated:
        return body._replace(rest=ends[1]), [ends[0], REST]
    return body._replace(rest=width), ends


def _is_undirected(edge_type: str) -> bool:
    return edge_type.casefold() in ("undirected", "mutual")


class _ListReader:
    """The columns in use, read and encoded once for all parts."""

    def __init__(self, table: Table, roles: ColumnRoles, options: ReadOptions) -> None:
        self.roles, self.options, named = roles, options, roles.named
        self.notes, self.warnings = list[str](), list(roles.sample.warnings)
        self.ambiguities = list(roles.ambiguities)
        body, ends = _locate_body(roles)
        scores, results = (roles.outcome, []) if roles.outcome[1:] else ([], roles.outcome)
        numeric = [*filter(None, [roles.weight, named.reverse_weight]), *scores]
        categorical = [*filter(None, [roles.direction, roles.draw_flag]), *results]
        used = [*named.parts, *numeric, *categorical, *roles.attributes]
        others = [column.index for column in (*used, *roles.splitters)]
        self.columns = columns = Columns(table, body, ends + others)
        self.is_reversed = self._apply_conditions()
        ends = [k for k in ends if k in columns.stored]  # a table with equal rows has no REST
        self.endpoints = Endpoints(columns, ends, roles)
        self.is_node = np.zeros(len(self.endpoints.labels), bool)
        for k in set(ends) - set(others):
            del columns.stored[k]  # they take most of the memory
        self.encoded = {c: columns.encode_column(c.index) for c in (*categorical, *roles.splitters)}
        self.attributes = {c: columns.encode_text(c.index) for c in roles.attributes}
        self.values = {c: columns.parse_values(c.index, c.title, options.missing) for c in numeric}
        if self.endpoints.has_lists and not table.is_whole:  # only all labels show what is a list
            raise ParseError(ONE_ARC_PER_ROW)
        if self.endpoints.has_lists and ends[1:] != [REST]:
            self.notes.append("a cell that lists several names gives an arc to each")
        self._add_notes({roles.source, *roles.targets, *used})
        if body.rest == roles.targets[0].index and roles.targets[1:]:
            last = ColumnProfile(max(row.width for row in roles.sample.rows) - 1, "", [])
            roles = replace(roles, targets=[roles.targets[0], last])
        self.description = roles.describe(table.description)
        if table.is_whole:
            self._check_sources()
        self.times = self._read_times(named.time) if named.time else None

    def _apply_conditions(self) -> list[NDArray[np.bool_]]:
        """Drop repeated headers and the rows that `where` excludes; mask each `reverse_where`."""
        columns, roles, masks = self.columns, self.roles, []
        if roles.sample.header:
            columns.drop_repeated_headers({column.index: column.name for column in roles.endpoints})
        for column, values in roles.named.where:
            columns.filter_rows(match_rows(columns, column, values, "where", self.warnings))
            self.notes.append(f"only rows where {column.title} is {format_values(values)}")
        for column, values in roles.named.reverse_where:
            masks.append(match_rows(columns, column, values, "reverse_where", self.warnings))
            self.notes.append(f"reversed the rows where {column.title} is {format_values(values)}")
        return masks

    def _add_notes(self, used: set[ColumnProfile]) -> None:
        sample, missing = self.roles.sample, self.options.missing
        if self.roles.is_survey:
            codes = f" and {format_values(sorted(missing))}" if missing else ""
            self.notes.append(f"empty cells and NA{codes} are no nomination")
        if sample.n_titles:
            self.notes.append(f"skipped {format_count(sample.n_titles, 'line')} above the table")
        self.notes += sample.notes
        if unused := [column.title for column in sample.nonempty_columns if column not in used]:
            more = f" and {len(unused) - 6:,} more" if len(unused) > 6 else ""
            self.notes.append(f"did not use {', '.join(unused[:6])}{more}")

    def _read_times(self, column: ColumnProfile) -> Timeline:
        if column in self.roles.endpoints:
            raise ParseError(f"{column.title} holds nodes, and so no times. Name another column.")
        times, description = read_times(self.columns, column, self.roles, self.warnings)
        self.notes.append(f"{column.title} read as {description}")
        if self.options.within_pairs and (n_missing := int(np.isnan(times.values).sum())):
            if n_missing == len(times.values):
                raise ParseError(f"no row has a time in {column.title}. Name another column.")
            rows = f"{format_count(n_missing, 'row')} with no {column.title}"
            self.warnings.append(f"left {rows} out of all that needs a time.")
        return times

    def _check_sources(self) -> None:
        """Skip a few rows that have a target but no source, and raise if there are many."""
        roles, rows = self.roles, np.flatnonzero(self.endpoints.sources < 0)
        if not (n_skipped := len(np.unique(rows[self.endpoints.list_targets(rows)[0]]))):
            return

        def lacks_source(row: Row) -> bool:
            source, *targets = (row.cell(c.index) for c in (roles.source, *roles.targets))
            return not source and any(targets)

        line = self.columns.table.find_line(self.columns.body, lacks_source)
        if line and n_skipped > _MAX_SOURCELESS_SHARE * len(self.endpoints.sources):
            role = "respondent" if roles.is_survey else "sender"
            raise ParseError(f"the {role} is empty. Fill it in, or delete the row.", line)
        location = f", the first on line {line}" if line else ""
        self.warnings.append(f"skipped {format_count(n_skipped, 'row')} with no sender{location}.")

    def build_edges(self, rows: Rows) -> ParsedEdges:
        """Build the network of some rows."""
        roles, sources = self.roles, self.endpoints.sources[rows]
        if sources.min(initial=0) < 0:
            rows, sources = _take_rows(rows, np.flatnonzero(sources >= 0)), sources[sources >= 0]
        arc_rows, heads = self.endpoints.list_targets(rows)
        nodes, sources, heads = self._number_nodes(sources, arc_rows, heads)
        edges = ParsedEdges(self.description, nodes, sources[arc_rows], heads)
        edges.layer, edges.id_type = roles.layer, self.endpoints.id_type
        edges.notes, edges.warnings = list(self.notes), list(self.warnings)
        if roles.is_survey:
            if not self.options.within_pairs:  # in a log, each source has many rows
                self._check_respondents(rows, sources)
            self._add_respondent_attributes(edges, rows, sources)
        elif not isinstance(arc_rows, slice) and (n := len(sources) - len(np.unique(arc_rows))):
            edges.warnings.append(f"{format_count(n, 'row')} with no receiver gave only a node.")
        for column in roles.splitters:
            codes, labels = self.encoded[column]
            if splits_network(column, edges, sources, codes[rows], arc_rows):
                values = [labels[k] for k in np.unique(codes[rows])]
                edges.warnings.append(describe_split(column, values))
        rows = _take_rows(rows, arc_rows)  # now one for each arc
        if self.times and self.options.within_pairs:
            edges.times = self.times.take(rows)
        if roles.weight:
            self._add_weights(edges, roles.weight, rows)
        if self.is_reversed or roles.outcome or roles.draw_flag:
            rows = self._orient_arcs(edges, rows)
        if reverse_weight := roles.named.reverse_weight:
            edges.add_reverse_arcs(True, self._get_values(reverse_weight, rows, 0))
        elif roles.direction:
            edges.make_mutual(self.encoded[roles.direction].map_labels(_is_undirected, rows, bool))
        if self.columns.table.is_whole and not roles.is_survey:
            check_network_type(edges, roles)
        return edges

    def _number_nodes(
        self, sources: IndexArray, arc_rows: Rows, heads: IndexArray
    ) -> tuple[pd.Index, IndexArray, IndexArray]:
        """Renumber nodes in order of appearance; in a survey, all respondents come first."""
        source_slots: Rows = slice(0, None, 2)
        target_slots: Rows = slice(1, None, 2)
        if self.roles.is_survey:
            source_slots, target_slots = slice(len(sources)), slice(len(sources), None)
        elif not isinstance(arc_rows, slice):
            row_indices = np.arange(len(sources))
            source_slots = row_indices + np.searchsorted(arc_rows, row_indices)
            target_slots = np.arange(len(heads)) + arc_rows + 1
        codes = np.empty(len(sources) + len(heads), np.int32)
        codes[source_slots], codes[target_slots] = sources, heads
        label_indices = renumber_codes(codes, len(self.endpoints.labels))
        self.is_node[label_indices] = True
        nodes = pd.Index(self.endpoints.labels.take(label_indices).to_pandas())
        return nodes, codes[source_slots], codes[target_slots]

    def _orient_arcs(self, edges: ParsedEdges, rows: Rows) -> Rows:
        """Reverse or drop each arc as its row requires, and return the rows that remain."""
        roles = self.roles
        signs = self._decode_outcomes(edges, rows) if roles.outcome else np.ones(len(edges.tails))
        if self.is_reversed:
            signs[np.all([mask[rows] for mask in self.is_reversed], axis=0)] *= -1
        if roles.draw_flag:
            signs[self.encoded[roles.draw_flag].map_labels(is_draw, rows, bool)] = 0
        ends, kept = np.array([edges.tails, edges.heads]), np.flatnonzero(signs)
        edges.tails, edges.heads = np.where(signs < 0, ends[::-1], ends).take(kept, axis=1)
        edges.values = None if edges.values is None else edges.values[kept]
        edges.times = edges.times and edges.times.take(kept)
        if n_draws := len(signs) - len(kept):
            edges.notes.append(f"dropped {format_count(n_draws, 'row')} without a winner")
        return _take_rows(rows, kept)

    def _decode_outcomes(self, edges: ParsedEdges, rows: Rows) -> FloatArray:
        """Return 1 where the source won, -1 where the target won, and 0 where neither did."""
        roles, column = self.roles, self.roles.outcome[0]
        if roles.outcome[1:]:
            first, second = (self._get_values(score, rows, np.nan) for score in roles.outcome)
            return np.nan_to_num(np.sign(first - second))
        codes, labels = encoded = self.encoded[column]
        signs = encoded.map_labels(partial(decode_outcome, roles), rows, float)
        if roles.outcome_type == "node":
            winners = edges.nodes.get_indexer(labels)[codes[rows]]
            signs = np.select([winners == edges.tails, winners == edges.heads], [1, -1], signs)
        if np.isnan(signs).any():
            value = format_values([labels[codes[rows][np.isnan(signs).argmax()]]])
            raise ParseError(
                f"{column.title} has the value {value} in a row where it names neither opponent. "
                "Correct it. If it means a draw, declare it with `missing=`."
            )
        return signs

    def _get_values(self, column: ColumnProfile, rows: Rows, fill_value: float) -> FloatArray:
        """Return the numbers in some rows, with `fill_value` for an empty cell."""
        values, is_empty = self.values[column][0][rows], self.values[column][1][rows]
        if np.isinf(values).any():
            row = np.arange(len(self.endpoints.sources))[rows][np.isinf(values).argmax()]
            require_tie_value(*self.columns.locate_cell(column.index, row))
        return np.where(is_empty, fill_value, values) if is_empty.any() else values

    def _add_weights(self, edges: ParsedEdges, weight: ColumnProfile, rows: Rows) -> None:
        # With a reverse weight, a row may be there for the other direction alone.
        has_reverse = self.roles.named.reverse_weight is not None
        values = self._get_values(weight, rows, 0 if has_reverse else 1)
        n_empty = 0 if has_reverse else int(self.values[weight][1][rows].sum())
        edges.values = None if n_empty == len(values) else values
        if n_empty and not weight.cells[0].startswith("{"):  # networkx writes {} for weight 1
            message = (
                f"{weight.title} has an empty weight in some rows. Write 0 for no tie, or NA if "
                "unobserved. To count them as weight 1, name the column with `weight=`."
            )
            confirmation = {"weight": weight.reference}
            self.ambiguities.append(Ambiguity(message, [{"missing": [""]}], confirmation))
        if self.options.min_weight is None and (values < 0).any() and (values > 0).any():
            edges.warnings.append(describe_signs(weight, values))

    def _check_respondents(self, rows: Rows, sources: IndexArray) -> None:
        """Raise if respondents share an id, and name the columns that distinguish them."""
        if sources.max(initial=-1) + 1 == len(sources) or self.is_reversed:
            return
        answers = pd.DataFrame(self.endpoints.get_target_cells(rows))
        answers = answers.assign(source=sources).drop_duplicates()
        if not (is_repeated := answers["source"].duplicated()).any():
            return
        roles, kept = self.roles, answers.index.to_numpy()
        codes = {c: self.encoded[c].codes[rows][kept] for c in roles.splitters}
        ranked = sorted(codes, key=lambda c: (c.topic != "part", len(self.encoded[c].labels)))
        keys = (key for size in (1, 2, 3) for key in combinations(ranked[:10], size))
        arrays = ((key, [sources[kept], *map(codes.get, key)]) for key in keys)
        key = next((key for key, x in arrays if pd.MultiIndex.from_arrays(x).is_unique), ())
        if roles.is_stated and not (key and key[0].topic == "part"):
            return
        candidates = [] if roles.is_stated else [roles.arguments]
        remedy = "Give each one row, or name the columns to merge the rows."
        if key:
            first = {c.reference: [self.encoded[c].labels[codes[c][0]]] for c in key}
            candidates = [{"by": list(first)}, {"where": first}]
            remedy = (
                f"They differ in {' and '.join(c.title for c in key)}: keep one network with "
                "`where=`, or read each with `by=` (in read_networks)."
            )
        label = self.endpoints.labels[self.endpoints.sources[rows][is_repeated.idxmax()]].as_py()
        problem = f"several respondents have the id '{truncate_text(label)}'"
        raise roles.sample.build_error(f"{problem} in {roles.source.title}. {remedy}", candidates)

    def _add_respondent_attributes(
        self, edges: ParsedEdges, rows: Rows, sources: IndexArray
    ) -> None:
        n_respondents = sources.max(initial=-1) + 1
        if len(others := edges.nodes[n_respondents:]):
            edges.warnings.append(
                f"{format_values(others)} were named but have no row, and count as naming nobody. "
                "If they did not answer or are misspelt, that lowers rho: correct or delete them."
            )
        if n_respondents == len(sources):
            texts = {
                column.name: [labels[k] for k in codes[rows].tolist()] + [""] * len(others)
                for column, (codes, labels) in self.attributes.items()
            }
            is_typed = any(self.columns.is_typed(column.index) for column in self.attributes)
            edges.attributes = build_attribute_table(
                texts, len(edges.nodes), self.options.missing, has_decimal_point=is_typed
            )
