"""Several Parquet or text files as one table, which can be split into chunks of bounded size.

The largest part defines the schema. Each part is opened only while it is read.

`pyarrow.dataset` lists the files (see `_files`), but does not read them: it silently drops a part's
extra columns and fills its missing ones with nulls, reads the partition 007 as 7, and supports no
title lines, footers or zip members.
"""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from itertools import islice, pairwise
from typing import Any, Self

import pyarrow as pa

from skrecip._runtime import escape_text, format_values
from skrecip.io import _bytes, _tables
from skrecip.io._files import FilePart
from skrecip.io._formats import DELIMITERS, LAYOUTS
from skrecip.io._graphs import find_collection
from skrecip.io._parsing import ParseError
from skrecip.io._read_options import ReadOptions
from skrecip.io._sources import ArrowTable, Body, ParquetTable, Row, Table, TextTable
from skrecip.network import require_exact_ids

_CHUNK_ROWS = 2**20  # with its working copies, a chunk takes a few hundred megabytes
_CHUNK_BYTES = 2**26
_MAX_UNSPLITTABLE_BYTES = 2**29  # of text in one compressed file


class _LineNumber(int):
    """A row number in the whole table, formatted as its line number in its own file."""

    location = ""

    def __format__(self, spec: str) -> str:
        return self.location


class PartitionedTable(ArrowTable):
    """The rows of all parts, with Hive partition keys as extra columns. It is picklable."""

    def __init__(self, parts: list[FilePart], options: ReadOptions) -> None:
        if options.source is None and (collection := find_collection(x.path for x in parts)):
            raise ParseError(
                f"a {collection.kind} dataset cannot be read in chunks. Read it whole."
            )
        self._options, self._delimiter = options, DELIMITERS.get(options.format or "")
        self.warnings: list[str] = []
        self._largest = largest = max(parts, key=_get_size)
        with _locate_errors(largest):
            head = _bytes.read_head(largest.source)
            if (kind := _bytes.detect_format(head.lines, options)[0]) not in ("text", "parquet"):
                raise ParseError(f"the format is {kind}, but parts must be Parquet or CSV.")
            self._is_text, self._lines_per_byte = kind == "text", head.lines_per_byte
            table = self._open_head(largest)
            self._names, self._has_names = self._infer_names(table)
            self._types = {} if self._is_text else table.infer_types()
        # Spark writes an empty text file for a partition without rows.
        self._parts = [part for part in parts if _get_size(part) or not self._is_text]
        # pandas writes its index into some parts only, depending on how they were sliced.
        if self._has_index(table) and not all("" in self._read_names(x) for x in self._parts):
            self._types = {k - 1: data_type for k, data_type in self._types.items() if k}
            self._names = self._names[1:]
        self._keys = [key for key in largest.keys if key not in self._names]
        super().__init__(table.description, self._names + self._keys)
        self._may_have_labels = parts[1:] and not (self._has_names or options.format in LAYOUTS)
        self.has_header = self._has_names or bool(self._keys)
        self.comments, self.max_search_rows = table.comments, table.max_search_rows
        # Finding a footer is slow, so the other parts are searched only if the largest has one.
        self._has_footers = self._is_text and len(parts) > 1 and bool(self._find_footer(table))
        self.description += f" in {len(parts):,} parts" * (len(parts) > 1)
        self.description += " without their totals or notes" * self._has_footers

    def iterate_raw_rows(self) -> Iterator[tuple[int, list[str]]]:
        if self.has_header:
            yield 1, self.names
        line = _LineNumber(1)
        for part in self._parts:
            with _locate_errors(part):
                table, body, order = self._open_part(part)
                key_values = [part.keys[key] or "" for key in self._keys]
                name = escape_text(part.name)
                for number, cells in table.iterate_body(body, body.width):
                    line = _LineNumber(line + 1)
                    line.location = f"{number} of {name}"
                    yield line, [cells[k] for k in order] + key_values

    def read_slice(self, indices: Sequence[int], rows: slice) -> list[pa.ChunkedArray]:
        tables = [self._read_part(part, indices) for part in self._parts]
        for index in indices:
            columns = [table[str(index)] for table in tables]
            if any(pa.types.is_integer(x.type) for x in columns):  # concatenation hides floats
                name = f"in a part, {format_values([self.names[index]])}"
                for column in (x for x in columns if pa.types.is_floating(x.type)):
                    require_exact_ids(column.to_numpy(), name)
        if self._may_have_labels and list(indices[:2]) == [0, 1]:
            self._check_no_label_file([(table[0], table[1]) for table in tables])
        return [x[rows] for x in pa.concat_tables(tables, promote_options="permissive").columns]

    def validate_parts(self) -> None:
        """Raise unless all parts have the same columns, and none is a file of node labels."""
        for part in self._parts:
            self._open_part(part)
        if self._may_have_labels:
            self.read_slice([0, 1], slice(0))

    def count_rows(self) -> int:
        """Return the row count: exact for Parquet, and extrapolated from the head for text."""
        if self._is_text:
            return round(self._lines_per_byte * sum(map(_get_size, self._parts)))
        fractions = (fraction for part in self._parts for _, fraction in self._list_spans(part))
        return round(_CHUNK_ROWS * sum(fractions))

    def split_into_chunks(self) -> list[Self]:
        """Split the table into chunks of about a million rows, across file boundaries."""
        chunks, chunk_parts, size = list[Self](), list[Any](), math.inf
        for part in self._parts:
            for span, fraction in self._list_spans(part):
                # No chunk is closed while tiny, because the first must provide a sample.
                if size > 0.1 and size + fraction > 1.5:
                    chunks.append(copy(self))
                    chunks[-1]._parts = chunk_parts = []  # noqa: SLF001
                    size = 0
                if span and span.start and chunk_parts:  # it continues the previous span
                    span = range(chunk_parts.pop().span.start, span.stop)
                chunk_parts.append(part._replace(span=span))
                size += fraction
        return chunks

    def _list_spans(self, part: FilePart) -> list[tuple[range | None, float]]:
        """List the indivisible spans of a file, each with its size as a fraction of a chunk."""
        with _locate_errors(part):
            if not self._is_text:
                sizes = ParquetTable(part.source).group_sizes
                return [(range(k, k + 1), n / _CHUNK_ROWS) for k, n in enumerate(sizes)]
            head, size = _bytes.read_head(part.path), os.path.getsize(part.path)
            if not head.is_splittable and head.expansion_ratio * size > _MAX_UNSPLITTABLE_BYTES:
                raise ParseError("the text is too large for one chunk. Decompress it, as UTF-8.")
        per_byte = max(head.lines_per_byte / _CHUNK_ROWS, head.expansion_ratio / _CHUNK_BYTES)
        if not head.is_splittable:
            return [(None, per_byte * size)]
        bounds = [*range(0, size, int(1 / per_byte)), size]
        return [(range(a, b), per_byte * (b - a)) for a, b in pairwise(bounds)]

    def _parse_text(self, data: bytes) -> TextTable:
        return TextTable(_bytes.decode_text(data, self._options.encoding), self._delimiter)

    def _open_head(self, part: FilePart) -> Any:
        if self._is_text:
            return self._parse_text(_bytes.read_head(part.source).lines)
        return ParquetTable(part.source)

    def _infer_names(self, table: Any) -> tuple[list[str], bool]:
        """Return the column names of the largest part, and whether the file provides them."""
        if not self._is_text:
            return table.names, True
        self._delimiter, rows = table.delimiter, list[Row]()
        with suppress(ParseError):  # the head of a file may end inside a quoted field
            rows.extend(islice(table.iterate_filled_rows(), _tables.MAX_SAMPLE_ROWS))
        is_complete = len(rows) < _tables.MAX_SAMPLE_ROWS
        head = (
            _tables.Sample(table, rows, is_complete) if rows else _tables.Sample.from_table(table)
        )
        sample = _tables.split_named_header(head, self._options)
        sample = sample or _tables.split_inferred_header(head, self._options)
        self.warnings += sample.warnings
        if sample.header:
            return sample.header.cells, True
        return [f"column {k + 1}" for k in range(len(sample.columns))], False

    def _has_index(self, table: Table) -> bool:
        """Return whether the first column is unnamed and contains integers."""
        rows = islice(table.iterate_filled_rows(), 1, _tables.MAX_TITLE_ROWS)
        return self._names[:1] == [""] and all(row.cell(0).isdecimal() for row in rows)

    def _read_names(self, part: FilePart) -> list[str]:
        with _locate_errors(part):
            return self._find_header(self._open_head(part))[0]

    def _check_no_label_file(self, endpoints: list[tuple[Any, Any]]) -> None:
        """Without a header, only its values distinguish a file of node labels from a part."""
        if (index := _tables.find_label_part(endpoints)) is not None:
            raise ParseError(
                f"{escape_text(self._parts[index].name)} gives each node one of a few values, "
                "like a file of labels. Move it out of the directory. If it does list arcs, use "
                "`format='edgelist'`."
            )

    def _open_part(self, part: FilePart) -> tuple[Table, Body, list[int]]:
        """Return a part's table, its body, and its index of each column of the whole table."""
        table: Table
        if not self._is_text:
            table = ParquetTable(part.source, part.span)
        elif part.span:
            table = self._parse_text(_bytes.read_line_range(part.path, part.span))
        else:
            table = self._parse_text(_bytes.load_bytes(part.source))
        if self._is_text and part.span and part.span.start:  # the header is in the first span
            names, first_line = self._find_header(self._open_head(part))[0], 1
        else:
            names, first_line = self._find_header(table)
        has_extra_index = names[:1] == [""] and "" not in self._names
        actual = [*names[has_extra_index:], *part.keys]
        expected = [*self._names, *self._largest.keys]
        if sorted(actual) != sorted(expected) or part.keys.keys() != self._largest.keys.keys():
            raise ParseError(
                f"the columns are {format_values(actual, 12)}, but those of "
                f"{escape_text(self._largest.name)} are {format_values(expected, 12)}. Read only "
                "the parts that belong together."
            )
        order = range(len(names)) if names == self._names else map(names.index, self._names)
        min_width = len(names) if self._has_names else 2
        end_line = self._find_footer(table) if self._has_footers else None
        return table, Body(first_line, end_line, min_width, len(names)), list(order)

    def _find_header(self, table: Any) -> tuple[list[str], int]:
        """Return the column names of a part, and its first line of data."""
        if not self._is_text:
            return table.names, 2
        if not (rows := list(islice(table.iterate_filled_rows(), _tables.MAX_TITLE_ROWS))):
            return self._names, 1
        for row in rows if self._has_names else ():
            if sorted(filter(None, row.cells)) == sorted(filter(None, self._names)):
                if ["", *row.cells] == self._names and len(rows[-1].cells) > len(row.cells):
                    return self._names, row.line + 1  # R omits the header of its row names
                return row.cells, row.line + 1
        sample = _tables.split_named_header(_tables.Sample(table, rows, False), self._options)
        if sample and sample.header:
            return sample.header.cells, sample.header.line + 1
        return rows[0].cells if self._has_names else self._names, 1

    def _find_footer(self, table: Table) -> int | None:
        """Return the first line of a part's totals or notes, by the rule for a single file."""
        with suppress(ParseError):  # it has no rows, or the error recurs when it is read
            sample = _tables.Sample.from_table(table, self._find_header(table)[1])
            return _tables.drop_extra_rows(sample).end_line
        return None

    def _read_part(self, part: FilePart, indices: Sequence[int]) -> pa.Table:
        with _locate_errors(part):
            table, body, order = self._open_part(part)
            stored_indices = {index: order[index] for index in indices if index < len(order)}
            stored = table.columns(body, list(stored_indices.values()) or [0])
            columns = {index: stored[k] for index, k in stored_indices.items()}
            for index, k in stored_indices.items():
                self._unify_type(index, columns[index].type)
                categories = table.category_orders.get(k, ())
                if len(categories) > len(self.category_orders.get(index, ())):
                    self.category_orders = {**self.category_orders, index: categories}
        self.warnings += [f"in {escape_text(part.name)}, {message}" for message in table.warnings]
        n_rows = len(next(iter(stored.values())))
        for index in set(indices) - columns.keys():
            key_value = pa.scalar(part.keys[self._keys[index - len(order)]], pa.string())
            columns[index] = pa.repeat(key_value, n_rows)
        return pa.table({str(index): columns[index] for index in indices})

    def _unify_type(self, index: int, data_type: pa.DataType) -> None:
        """Widen a column's type. Parts may differ in numeric width, but not as number and text."""
        previous = self._types.setdefault(index, data_type)
        try:
            schemas = [pa.schema({"": previous}), pa.schema({"": data_type})]
            self._types[index] = pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except pa.ArrowException:
            problem = f"{format_values([self._names[index]])} is {data_type}, but {previous}"
            raise ParseError(f"{problem} in other parts. Save all parts with one schema.") from None


def _get_size(part: FilePart) -> int:
    if isinstance(part.source, bytes):
        return len(part.source)
    with _locate_errors(part):
        if os.path.exists(part.path) and not os.path.isfile(part.path):
            raise ParseError("a pipe can be read only once. Save it as a file.")
        return os.path.getsize(part.path)


@contextmanager
def _locate_errors(part: FilePart) -> Iterator[None]:
    """Prefix each error with the name of `part` and the location in it."""
    try:
        with _bytes.translate_os_errors():
            yield
    except ParseError as error:
        location, advice = f" on line {error.line}" if error.line else "", ""
        if location and part.span and part.span.start:
            location += f" after byte {part.span.start:,}"
        if part.span and "quote opens" in str(error):
            advice = " Large files are split at line ends, so use Parquet for multi-line fields."
        raise ParseError(f"in {escape_text(part.name)}{location}, {error}{advice}") from None
