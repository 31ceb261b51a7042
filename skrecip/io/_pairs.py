"""A table with a row for each pair of nodes, whose columns can be terms: distances, kinship."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from skrecip._runtime import format_values
from skrecip.io import _tables
from skrecip.io._formats import get_source_name
from skrecip.io._open import open_source
from skrecip.io._parsing import ParseError
from skrecip.io._read_options import ReadOptions, translate_parse_errors, validate_options
from skrecip.io._sources import Body, Table
from skrecip.network import IndexArray, Network, PairValues, as_index, get_arcs, locate_labels


@dataclass(frozen=True, eq=False)
class PairTable:
    """The rows of the table `name` that join two nodes of `network`, at `first` and `second`."""

    name: str
    network: Network
    first: IndexArray
    second: IndexArray
    columns: dict[str, int]  # the index of each column that can be a term
    data: _tables.Columns
    options: ReadOptions

    def resolve_terms(self, terms: Iterable[Any]) -> list[Any]:
        """Replace each term that names a column with ``{name: its values}``."""
        with translate_parse_errors(self.name, self.options):
            return [self._resolve_term(term) if isinstance(term, str) else term for term in terms]

    def _resolve_term(self, text: str) -> Any:
        title = f"column {format_values([text])}"
        if (index := self.columns.get(text)) is None:
            if "(" in text:
                return text  # a function of a node attribute
            raise ParseError(f"there is no {title}. Name one of {format_values(self.columns, 20)}.")
        values, _ = self.data.parse_values(index, f"the {title}", self.options.missing)
        if np.isinf(values).any():
            cell, line = self.data.locate_cell(index, int(np.isinf(values).argmax()))
            problem = f"the {title} holds {format_values([cell])}, which is no number"
            raise ParseError(f"{problem}. Recode it; a category needs a column of 0 and 1.", line)
        name = f"{self.name}: the {title}"
        return {text: PairValues(self.network, name, self.first, self.second, values)}


def read_pairs(
    path: Any, network: Network, encoding: str | None = None, *, missing: Any = None
) -> PairTable:
    """Read a pair table from a file, a directory or memory. Rows on other nodes are skipped."""
    name = get_source_name(path)
    options = validate_options(path, encoding=encoding, missing=missing)
    with translate_parse_errors(name, options):
        if not (tables := open_source(path, options).tables):
            raise ParseError("a table of pairs must be a table, such as CSV, xlsx or Parquet.")
        results, errors = [], []
        for table in tables:
            try:
                results.append(_parse_pair_table(name, table, network, options))
            except ParseError as error:
                errors.append(error)
        if not results:
            raise errors[0]
        if results[1:]:
            raise ParseError(f"{len(results)} of its tables list pairs. Save one of them alone.")
    return results[0]


def _parse_pair_table(name: str, table: Table, network: Network, options: ReadOptions) -> PairTable:
    """Take as endpoints the columns that are named so, or else the two that list most ties."""
    head = _tables.Sample.from_table(table)
    sample = _tables.split_named_header(head, options) or _tables.split_inferred_header(
        head, options
    )
    if not ((header := sample.header) and sample.rows):
        raise ParseError("a table of pairs needs a row of names, and below it a row for each pair.")
    sample = _tables.drop_extra_rows(sample)
    named = [column for column in sample.nonempty_columns if column.name]
    body = Body(sample.rows[0].line, sample.end_line, 2, len(header.cells))
    data = _tables.Columns(table, body, [0, *(column.index for column in named)])
    nodes = {}  # by column, the node in each row or -1
    for column in (column for column in named if column.content_type not in ("amounts", "nothing")):
        codes, labels = data.encode_column(column.index)
        if ((indices := locate_labels(network.nodes, as_index(labels, "pairs"))) >= 0).any():
            nodes[column.index] = indices[codes]
    arcs = get_arcs(network)
    ties = np.unique(arcs.encode_dyads(arcs.tails(), arcs.heads))

    def count_listed_ties(ends: tuple[int, int]) -> int:
        first, second = (nodes[end] for end in ends)
        is_known = (first >= 0) & (second >= 0)
        return int(np.isin(ties, arcs.encode_dyads(first[is_known], second[is_known])).sum())

    stated = [x for x in _tables.find_endpoint_columns(sample.names) if set(x) <= nodes.keys()]
    if not (candidates := stated[:1] or list(combinations(nodes, 2))):
        raise ParseError(
            f"no two columns name the network's nodes, such as {format_values(network.nodes[:3])}. "
            "Give each pair a row, with the same labels."
        )
    ends = max(candidates, key=count_listed_ties) if candidates[1:] else candidates[0]
    first, second = (nodes[end] for end in ends)
    data.filter_rows(is_known := (first >= 0) & (second >= 0))
    columns = {column.name: column.index for column in named if column.index not in ends}
    if not 0 < len(columns) == len(named) - 2:
        raise ParseError("besides the pair's two nodes, it needs columns with distinct names.")
    return PairTable(name, network, first[is_known], second[is_known], columns, data, options)
