"""A table of nodes, which adds isolated nodes and attributes to a network."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from skrecip._runtime import format_count, format_values, truncate_text
from skrecip.io import _cells
from skrecip.io._formats import get_source_name
from skrecip.io._open import open_source
from skrecip.io._parsing import ParsedEdges, ParseError
from skrecip.io._read_options import translate_parse_errors, validate_options
from skrecip.io._sources import Row, Table, TextTable
from skrecip.io._tables import NameCategory, extract_addresses, is_serial
from skrecip.network import as_index, format_labels, require_unique

_ROW_COUNTER = re.compile(r"(?i)\W*(no|nr|num(ber)?|n|x|v1|\d)?\W*")


def read_node_file(
    path: Any, nodes: pd.Index, encoding: str | None = None, *, missing: Any = None
) -> pd.DataFrame:
    """Read the attributes of `nodes` from a file or a table in memory, indexed by label."""
    options = validate_options(path, encoding=encoding, missing=missing)
    with translate_parse_errors(get_source_name(path), options):
        if not (opened := open_source(path, options)).tables:
            raise ParseError("a node table must be a table, such as CSV, xlsx or Parquet.")
        return read_node_table(opened.tables + opened.node_tables, nodes, options.missing)


def read_node_table(
    tables: Sequence[Table], nodes: pd.Index, missing: frozenset[str]
) -> pd.DataFrame:
    """Return the attributes in the table that names most of `nodes`, indexed by label."""
    known = set(format_labels(nodes).tolist())
    candidates = (
        _Candidate(table, list(rows), known)
        for table in tables
        for rows in (table.iterate_filled_rows(), table.iterate_alternative_rows())
    )
    # Of two tables that name as many nodes, the longer one is a list of arcs.
    best = max(candidates, key=lambda candidate: (candidate.n_matches, -len(candidate.rows)))
    if not best.n_matches:
        problem = f"no column names the network's nodes, such as {format_values(nodes[:3])}"
        raise ParseError(f"{problem}. Use the same labels.")
    return best.parse_attributes(missing)


class _Candidate:
    """The rows of a table that may describe the `known` nodes."""

    def __init__(self, table: Table, rows: list[Row], known: set[str]) -> None:
        self.table, self.rows, self.known = table, rows, known
        self.columns = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
        # Each column as the network would spell it, if it held the ids.
        self.labels = [
            _match_addresses(_cells.normalize_numeric_ids(list(cells)), known)
            for cells in self.columns
        ]
        self.match_counts = [len(known.intersection(labels)) for labels in self.labels]
        self.n_matches = max(self.match_counts, default=0)

    def parse_attributes(self, missing: frozenset[str]) -> pd.DataFrame:
        """Return all columns but the ids and the row numbers, indexed by the ids."""
        id_column = self._select_id_column()
        header, start = self._find_header(id_column)
        ids, row_indices = self.labels[id_column], dict[str, int]()
        for k, (line, cells) in enumerate(self.rows[start:], start):
            if _cells.UNCACHED_FORMULA in cells:
                raise _cells.make_uncached_formula_error(line)
            if not ids[k]:
                raise ParseError("this row names no node. Add its id.", line)
            if self.rows[row_indices.setdefault(ids[k], k)].cells != cells:
                problem = f"'{truncate_text(ids[k])}' has a second, different row"
                raise ParseError(f"{problem}. Give each node one row.", line)
        # A data frame is saved with its row numbers, which are no attribute.
        first_name = header.cell(0) if header.cells else "column1"
        may_be_index = not first_name or NameCategory.INDEX.matches(first_name)
        has_index = may_be_index and is_serial(self.labels[0][start:])
        texts = {
            header.cell(k) or f"column{k + 1}": [cells[row] for row in row_indices.values()]
            for k, cells in enumerate(self.columns)
            if k >= has_index and k != id_column
        }
        is_typed = not isinstance(self.table, TextTable)
        n_nodes = len(row_indices)
        frame = _cells.build_attribute_table(texts, n_nodes, missing, has_decimal_point=is_typed)
        return frame.set_axis(pd.Index(list(row_indices))).dropna(axis=1, how="all")

    def _select_id_column(self) -> int:
        """Return the column of ids. Row numbers and ranks can match numeric ids just as well."""
        counts, names, distinct = self.match_counts, dict[int, str](), list[list[str]]()
        for k in sorted(range(len(counts)), key=lambda k: -counts[k]):
            if counts[k] >= 0.8 * self.n_matches:
                header, start = self._find_header(k)
                ids = self.labels[k][start:]
                if not names or (len(set(ids)) == len(ids) and ids not in distinct):
                    names[k] = header.cell(k)
                    distinct.append(ids)
        counters = {k for k, name in names.items() if _is_counter_name(name)}
        named = [k for k, x in names.items() if k not in counters and NameCategory.NODE.matches(x)]
        best = [k for k in names if counts[k] == self.n_matches]
        if len(named) == 1 and (named[0] in best or counters.issuperset(best)):
            return named[0]
        if len(best) == 1 and (len(names) == 1 or best[0] not in counters):
            return best[0]
        titles = (
            f"'{truncate_text(x)}'" if x else f"column {k + 1}" for k, x in sorted(names.items())
        )
        raise ParseError(
            f"{' and '.join(titles)} each match the node ids, in different rows. Name the column "
            "of ids 'id', and delete or rename the other."
        )

    def _find_header(self, index: int) -> tuple[Row, int]:
        """Return the header, which may be empty, and the index of the first row of data.

        The rows above the first known node are titles, a header or isolated nodes.
        """
        rows = self.rows
        first = next(k for k, label in enumerate(self.labels[index]) if label in self.known)
        for k in reversed(range(first)):
            if NameCategory.NODE.matches(rows[k].cell(index)):
                return rows[k], k + 1
        top = next(k for k, row in enumerate(rows) if row.width > 1 or rows[first].width == 1)
        above_numbers = (
            rows[top].cell(k) for k, x in enumerate(rows[first].cells) if _cells.is_number(x)
        )
        is_data = top >= first or all(map(_cells.is_number, above_numbers))
        return (Row(0, []), top) if is_data else (rows[top], top + 1)


def _is_counter_name(name: str) -> bool:
    return bool(_ROW_COUNTER.fullmatch(name) or NameCategory.INDEX.matches(name))


def _match_addresses(labels: list[str], known: Container[str]) -> list[str]:
    """Spell the mail addresses among `labels` as the network does."""
    unknown = (label for label in labels if "@" in label and label not in known)
    spellings = {text: x for text in unknown for x in extract_addresses(text)[::-1] if x in known}
    return [spellings.get(label, label) for label in labels] if spellings else labels


def prepare_node_table(
    table: pd.DataFrame | Iterable[Any], nodes: pd.Index, missing: frozenset[str]
) -> pd.DataFrame:
    """Index a node table by the network's labels as text, and mask the missing codes in it."""
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(index=as_index(table, "nodes"))
    ids = list(map(str, format_labels(as_index(table.index, "nodes")).tolist()))
    table = table.set_axis(pd.Index(_match_addresses(ids, format_labels(nodes)), dtype=str))
    require_unique(table.index, "The node table")
    if missing:
        texts = table.astype(object).map(_cells.format_user_value).map(_cells.normalize_value)
        if (is_code := texts.isin(missing)).any(axis=None):
            return _make_integers_nullable(table).mask(is_code)
    return table


def split_node_table(
    table: pd.DataFrame, parts: Mapping[tuple[str, ...], ParsedEdges], key_indices: list[int]
) -> dict[tuple[str, ...], pd.DataFrame]:
    """Return the rows for each part: all rows, unless the parts are disjoint sets of nodes.

    `key_indices` are the items of a part's key that may define such sets, as a class does. An
    isolated node joins the set that an attribute identifies, if any does.
    """
    if not key_indices:
        return dict.fromkeys(parts, table)
    first, *others = (format_labels(edges.nodes) for edges in parts.values())
    sizes = [len(edges.nodes) for edges in parts.values()]
    keys = pd.DataFrame(list(parts)).loc[np.repeat(range(len(parts)), sizes), key_indices]
    n_values = keys.set_axis(first.append(others)).groupby(level=0).nunique().max()
    if not (disjoint := [k for k in keys if n_values[k] == 1 < keys[k].nunique()]):
        return dict.fromkeys(parts, table)
    codes, _ = pd.MultiIndex.from_arrays([[key[k] for key in parts] for k in disjoint]).factorize()
    groups = pd.Series(np.repeat(codes, sizes), first.append(others))
    groups = groups[~groups.index.duplicated()].reindex(table.index)
    for _, column in table.astype(str).items():
        pairs = pd.DataFrame({"value": column, "group": groups}).dropna().drop_duplicates()
        if pairs["value"].is_unique and pairs["group"].is_unique:
            groups = groups.fillna(column.map(pairs.set_index("value")["group"]))
    rows = table.groupby(groups.to_numpy()).indices
    return {key: table.iloc[rows.get(code, [])] for key, code in zip(parts, codes, strict=True)}


def join_node_table(edges: ParsedEdges, table: pd.DataFrame) -> None:
    """Add the attributes and the isolated nodes of a prepared node table."""
    labels = format_labels(edges.nodes)
    rows = table.index.get_indexer(labels)
    isolated, unlisted = table.index.delete(rows[rows >= 0]), labels[rows < 0]
    if len(unlisted) == len(labels):
        problem = f"the node table lists none of the nodes, such as {format_values(labels[:3])}"
        raise ParseError(f"{problem}. Index it by their labels.")
    if len(unlisted):
        problem = f"the node table lacks {format_values(unlisted)}"
        edges.warnings.append(f"{problem}. They stay in the network, without its attributes.")
    if len(isolated):
        edges.notes.append(f"{format_count(len(isolated), 'isolated node')} from the node table")
    own = pd.DataFrame(index=labels) if edges.attributes is None else edges.attributes
    edges.nodes = nodes = labels.append(isolated)
    frames = [own.set_axis(labels).drop(columns=table.columns, errors="ignore"), table]
    frames = [x if len(x) == len(nodes) else _make_integers_nullable(x) for x in frames]
    edges.attributes = pd.concat([frame.reindex(nodes) for frame in frames], axis=1)


def _make_integers_nullable(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(dict.fromkeys(table.select_dtypes("int64"), "Int64"))
