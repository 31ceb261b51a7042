"""The whole columns of a table, as dictionary-encoded labels, as numbers or as node indices.

Each distinct cell is processed once, and in Python only if an Arrow kernel flags it.
"""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skrecip.io._cells import (
    PLACEHOLDER_PATTERN,
    UNCACHED_FORMULA,
    build_list_pattern,
    extract_addresses,
    make_uncached_formula_error,
    normalize_label,
    normalize_labels,
    normalize_value,
    parse_names,
    parse_number_column,
    parse_tie_value,
    parse_tie_values,
)
from skrecip.io._sources import REST, Body, Table, format_cell, is_numeric, to_python_values
from skrecip.io._tables._schema import ColumnRoles
from skrecip.network import (
    FloatArray,
    IndexArray,
    encode_label,
    factorize_labels,
    require_exact_ids,
)

type Rows = IndexArray | slice  # a slice stands for all rows, and avoids a copy

_UNNORMALIZED = r"^[\s\x1c-\x1f\v]|[\s\x1c-\x1f\v]$|[^\x00-\x7f]|^-?\d+[.,]\d+$|[eE]\+"
_NETWORKX_WEIGHT = re.compile(r"""(?s)^\{(?:.*?['"]weight['"]:\s*(?:np\.\w+\()?([^,})]+))?.*""")
_ID_TYPES = {"integer": (pa.int64(), pa.uint64()), "float": (pa.float64(),)}
_MAX_SAMPLED_SOURCES = 10_000


class EncodedColumn(NamedTuple):
    """A column as indices into a list of its distinct cells."""

    codes: IndexArray
    labels: list[str]

    def map_labels(self, function: Callable[[str], Any], rows: Rows, dtype: type) -> NDArray[Any]:
        """Return `function` of the cell in each of `rows`, with one call for each label."""
        return np.array(list(map(function, self.labels)), dtype)[self.codes[rows]]


class Columns:
    """Some columns of a table's body, by index."""

    def __init__(self, table: Table, body: Body, indices: Sequence[int]) -> None:
        self.table, self.body = table, body
        self.stored = table.columns(body, sorted(set(indices)))

    def filter_rows(self, mask: NDArray[np.bool_]) -> None:
        """Drop the rows where `mask` is False."""
        if not mask.all():
            self.stored = {k: column.filter(pa.array(mask)) for k, column in self.stored.items()}

    def drop_repeated_headers(self, header: dict[int, str]) -> None:
        """Drop the rows that repeat the header, as in concatenated files."""
        if all(self.stored[k].type == pa.string() for k in header):
            same = (pc.equal(self.stored[k], name).fill_null(False) for k, name in header.items())
            self.filter_rows(~pc.and_(*same).to_numpy())

    def encode_labels(self, indices: Sequence[int]) -> tuple[list[IndexArray], pa.Array]:
        """Encode columns with one dictionary of normalized labels; a null is an empty label."""
        return _encode_labels(self.table.apply_value_labels({k: self.stored[k] for k in indices}))

    def encode_column(self, index: int) -> EncodedColumn:
        """Encode one column as normalized labels."""
        (codes,), labels = self.encode_labels([index])
        return EncodedColumn(codes, labels.to_pylist())

    def encode_text(self, index: int, *, use_labels: bool = True) -> EncodedColumn:
        """Encode one column with its numbers as written, so that 1,000 does not become 1."""
        stored = {index: self.stored[index]}
        (column,) = self.table.apply_value_labels(stored) if use_labels else stored.values()
        codes, texts = factorize_labels(_cast_to_string(column))
        return EncodedColumn(codes, [normalize_label(text or "") for text in texts.to_pylist()])

    def get_id_type(self, indices: Sequence[int]) -> str | None:
        """Return how the source stores the ids: "integer", "float", "bytes", or None for text."""
        numeric = self.table.number_columns
        types = [
            pa.int64() if k in numeric or (k == REST and numeric) else column.type
            for k in indices
            if (column := self.stored[k]).null_count < len(column)
        ]
        if set(types) == {pa.binary()}:
            return "bytes"
        # Where a gap turned one column into floats, the other shows that the ids are integers.
        if not (types and all(map(_is_number_type, types))):
            return None
        return "float" if all(map(pa.types.is_floating, types)) else "integer"

    def is_typed(self, index: int) -> bool:
        """Return whether the source stores the numbers of a column as numbers, not as text."""
        return self.stored[index].type != pa.string() or index in self.table.number_columns

    def parse_values(
        self, index: int, title: str, missing: frozenset[str]
    ) -> tuple[FloatArray, NDArray[np.bool_]]:
        """Return a column as by `parse_tie_values`, and a mask of its empty cells."""
        column, names = self.stored[index], self.table.value_labels.get(index, {})
        if (is_numeric(column.type) or column.type == pa.string()) and not (names or missing):
            # Arrow's cast from a decimal to a float turns 19.99 into 19.990000000000002.
            exact = column.cast(pa.string()) if pa.types.is_decimal(column.type) else column
            with suppress(pa.ArrowInvalid):
                values = exact.cast(pa.float64(), safe=False).to_numpy()
                if not self.is_typed(index) and may_group_digits(column):
                    parse_number_column(column.unique(), title)  # raises for 1.234 among 999
                return values, np.zeros(len(values), bool)
        codes, texts = self.encode_text(index, use_labels=False)
        texts = [_NETWORKX_WEIGHT.sub(r"\1", text) for text in texts]
        # A value label such as 'no' takes precedence over the number that encodes it.
        labels = {k: x for k, x in names.items() if x in missing or parse_tie_value(x) is not None}
        texts = [labels.get(text, text) for text in texts]
        values = parse_tie_values(texts, title, missing, has_decimal_point=self.is_typed(index))
        is_empty = np.array([not text and "" not in missing for text in texts], bool)[codes]
        is_null = column.is_null(nan_is_null=True).to_numpy()
        return np.where(is_null, math.nan, values[codes]), is_empty & ~is_null

    def locate_cell(self, index: int, row: int) -> tuple[str, int | None]:
        """Return the text of a cell, and the first line on which its column has that text."""
        (value,) = to_python_values(self.stored[index].slice(int(row), 1))
        text = normalize_label(format_cell(value))
        return text, self.table.find_line(self.body, lambda other: other.cell(index) == text)


def restore_id_type(nodes: pd.Index, id_type: str | None) -> pd.Index:
    """Convert labels from text to the source's type, if that can represent all of them."""
    if id_type is None or nodes.inferred_type != "string":
        return nodes
    for number_type in _ID_TYPES.get(id_type, ()):
        with suppress(pa.ArrowInvalid):
            numbers = (texts := pa.array(nodes)).cast(number_type)
            ids = pd.Index(numbers.to_numpy(zero_copy_only=False))
            if id_type == "float":
                return ids if ids.is_unique else nodes
            return ids if numbers.cast(texts.type).equals(texts) else nodes  # 007 is not 7
    if id_type == "bytes":
        with suppress(ValueError):
            return pd.Index(list(map(encode_label, nodes.tolist())), dtype=object)
    return nodes


def match_labels(labels: pa.Array, pattern: str, *, skip_alnum: bool = False) -> dict[int, str]:
    """Return by index the labels that contain an RE2 pattern; `skip_alnum` saves time."""
    mask = pc.invert(pc.ascii_is_alnum(labels)) if skip_alnum else pa.repeat(True, len(labels))
    is_match = pc.match_substring_regex(labels.filter(mask), pattern)
    matches = pc.indices_nonzero(mask).filter(is_match)
    return dict(zip(matches.to_pylist(), labels.take(matches).to_pylist(), strict=True))


def may_group_digits(texts: pa.ChunkedArray) -> bool:
    """Return whether the first numbers allow that the point in 1.234 separates thousands."""
    return pc.all(pc.match_substring_regex(texts[:1000], r"^[+-]?\d{1,3}(\.\d{3})?$")).as_py()


def _is_number_type(dtype: pa.DataType) -> bool:
    return pa.types.is_integer(dtype) or pa.types.is_decimal(dtype) or pa.types.is_floating(dtype)


def _encode_labels(columns: list[pa.ChunkedArray]) -> tuple[list[IndexArray], pa.Array]:
    are_bytes = any(column.type == pa.binary() for column in columns)
    if any(pa.types.is_decimal(x.type) or x.type != columns[0].type for x in columns):
        columns = list(map(_cast_to_int64, columns))
    if not all(x.type == columns[0].type and pa.types.is_integer(x.type) for x in columns):
        columns = list(map(_cast_to_string, columns))
    joined = pa.chunked_array([chunk for x in columns for chunk in x.chunks], columns[0].type)
    codes, labels = factorize_labels(joined)
    labels = pc.fill_null(labels.cast(pa.string()), "")
    flagged = {} if are_bytes else match_labels(labels, _UNNORMALIZED, skip_alnum=True)
    normalized = normalize_labels(flagged.values())
    if joined.null_count or normalized != list(flagged.values()):
        mask = np.zeros(len(labels), bool)
        mask[list(flagged)] = True
        labels = pc.replace_with_mask(labels, pa.array(mask), pa.array(normalized, pa.string()))
        merged, labels = factorize_labels(pa.chunked_array([labels]))
        codes = merged[codes]
    return np.split(codes, len(columns)), labels


def _cast_to_int64(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cast a numeric column whose values are all integers; return any other unchanged."""
    if pa.types.is_floating(column.type):  # ids that a gap turned into floats
        column = column.cast(pa.float64())
        column = pc.if_else(pc.is_nan(column), None, column)
    with suppress(pa.ArrowInvalid):
        return column.cast(pa.int64()) if _is_number_type(column.type) else column
    return column


def _cast_to_string(column: pa.ChunkedArray) -> pa.ChunkedArray:
    column = _cast_to_int64(column)
    if column.type in (pa.string(), pa.null()) or pa.types.is_integer(column.type):
        return column.cast(pa.string())
    codes, distinct = factorize_labels(column)
    texts = [format_cell(x) if x == x else "" for x in to_python_values(distinct)]
    return pa.chunked_array([pa.array(texts, pa.string()).take(codes)])


class Endpoints:
    """The source of each row, or -1, and the nodes in its target cells: indices into `labels`."""

    def __init__(self, columns: Columns, indices: Sequence[int], roles: ColumnRoles) -> None:
        missing = roles.named.options.missing - roles.weight_codes
        self.has_lists, self.id_type = False, columns.get_id_type(indices)
        self._counts: IndexArray | None = None
        stored, table = [columns.stored[k] for k in indices], columns.table
        for column, ids in zip((roles.source, *roles.targets), stored, strict=False):
            if pa.types.is_floating(ids.type):
                require_exact_ids(ids.to_numpy(), column.title)
        are_integers = all(pa.types.is_signed_integer(x.type) and not x.null_count for x in stored)
        needs_labels = table.is_whole or missing or roles.named.reverse_weight or roles.outcome
        if are_integers and not needs_labels:
            # A piece needs no list of distinct nodes, so each integer can be its own label.
            self.labels = pa.concat_arrays([x.cast(pa.int64()).combine_chunks() for x in stored])
            self.sources, *self._targets = np.split(np.arange(len(self.labels), dtype=np.int32), 2)
            return
        (self.sources, *self._targets), self.labels = columns.encode_labels(indices)
        if pc.index(self.labels, UNCACHED_FORMULA).as_py() >= 0:
            line = table.find_line(columns.body, lambda x: UNCACHED_FORMULA in map(x.cell, indices))
            raise make_uncached_formula_error(line)
        sources = self.labels.take(pd.unique(self.sources[:_MAX_SAMPLED_SOURCES])).to_pylist()
        # Bytes are ids, even if they spell an address or a list.
        pattern = "^$" if self.id_type == "bytes" else build_list_pattern(sources)
        flagged = match_labels(self.labels, pattern, skip_alnum=True)
        if roles.is_survey:
            flagged |= match_labels(self.labels, PLACEHOLDER_PATTERN)
        if missing:
            labels = enumerate(self.labels.to_pylist())
            flagged |= {k: label for k, label in labels if normalize_value(label) in missing}
        if flagged:
            self._expand_labels(flagged, roles.is_survey, missing)

    def _expand_labels(
        self, flagged: dict[int, str], is_survey: bool, missing: frozenset[str]
    ) -> None:
        """Store the nodes of each label k as the `_counts[k]` items from `_nodes[_starts[k]]`."""
        n_labels = len(self.labels)
        is_known = np.full(n_labels, not is_survey)
        is_known[list(flagged)], is_known[self.sources] = False, True
        only_gaps = set(flagged.values()) == {""}
        known = set() if only_gaps else set(self.labels.filter(pa.array(is_known)).to_pylist())
        parsed = parse_names(flagged.values(), known, is_survey)
        # Addresses keep their case if each stands alone and has one spelling.
        mails = {text: names for text, names in parsed.items() if "@" in text and names != [text]}
        lowered = {text.lower() for text, names in mails.items() if names == [text.lower()]}
        if keeps_case := len(lowered) == len(mails) and not lowered & known:
            parsed = {text: names for text, names in parsed.items() if text not in mails}
        as_target = {
            k: [name for name in parsed.get(text, [text]) if normalize_value(name) not in missing]
            for k, text in flagged.items()
        }
        as_source = {}  # a source cell is one node, however many addresses it shows
        for k in filter(is_known.__getitem__, flagged):
            addresses = [] if keeps_case else extract_addresses(flagged[k])
            as_source[k] = (addresses or [flagged[k]])[:1] if as_target[k] else []
        lists, n_targets = [*as_target.values(), *as_source.values()], len(as_target)
        names = pa.array([name for items in lists for name in items], pa.string())
        new_labels = names.filter(pc.invert(pc.is_in(names, self.labels))).unique()
        self.labels = pa.concat_arrays([self.labels, new_labels])
        nodes = pc.index_in(names, self.labels).to_numpy()
        sizes = np.array(list(map(len, lists)), np.int64)
        starts = n_labels + np.cumsum(sizes) - sizes
        self._nodes = np.concatenate([np.arange(n_labels), nodes, [-1]]).astype(np.int32)
        self._counts, self._starts = np.ones(n_labels, np.int32), np.arange(n_labels)
        self._counts[list(as_target)] = sizes[:n_targets]
        self._starts[list(as_target)] = starts[:n_targets]
        source_nodes = np.arange(n_labels, dtype=np.int32)
        source_nodes[list(as_source)] = self._nodes[np.where(sizes, starts, -1)[n_targets:]]
        self.sources, self.has_lists = source_nodes[self.sources], bool(self._counts.max() > 1)

    def list_targets(self, rows: Rows) -> tuple[Rows, IndexArray]:
        """Return, for each target in `rows` in file order, its index within `rows` and its node."""
        if len(self._targets) == 1 and self._counts is None:
            return slice(None), self._targets[0][rows]
        cells = self.get_target_cells(rows).ravel()
        if self._counts is None:
            return np.arange(len(cells)) // len(self._targets), cells
        counts = self._counts[cells]
        cell_indices = np.repeat(np.arange(len(cells)), counts)
        offsets = self._starts[cells[cell_indices]]
        if self.has_lists:
            offsets += np.arange(len(cell_indices)) - (np.cumsum(counts) - counts)[cell_indices]
        return cell_indices // len(self._targets), self._nodes[offsets]

    def get_target_cells(self, rows: Rows) -> IndexArray:
        """Return the encoded target cells, with one row for each of `rows`."""
        return np.column_stack([column[rows] for column in self._targets])
