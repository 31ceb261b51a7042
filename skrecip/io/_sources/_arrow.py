"""Tables with typed columns, in memory or in Parquet, decoded to a few primitive types."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
lazy import pyarrow.parquet as parquet

from skrecip._runtime import require_memory
from skrecip.io._cells import LIST_MARK
from skrecip.io._files import check_no_transaction_log
from skrecip.io._formats import list_local_files
from skrecip.io._parsing import ParseError, translate_library_errors
from skrecip.io._sources._table import REST, Body, Table, format_cell

_BATCH_CELLS = 2**14
_MAX_BATCH_ROWS = 128  # a cell may contain a whole document
_MAX_BATCH_GROWTH = 8  # later batches double up to this factor, since each has a fixed cost
_INTERVAL_DTYPE = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])

_BYTES_PER_CELL = 24


class ArrowTable(Table):
    """Columns that are decoded on demand. Their names, if any, count as line 1."""

    has_header = True
    max_search_rows: int | None = 100_000  # about one second; no editor shows these line numbers
    null_text = ""  # for a null among text; among numbers it is always NA

    def __init__(self, description: str, names: list[str], stored: Sequence[Any] = ()) -> None:
        self.description, self.names, self._stored = description, names, stored

    def read_slice(self, indices: Sequence[int], rows: slice) -> list[pa.ChunkedArray]:
        """Read a slice of the columns `indices`, without decoding them."""
        return [self._stored[index][rows] for index in indices]

    def iterate_batches(self, n_rows: int) -> Iterator[list[pa.ChunkedArray]]:
        """Yield all columns, without decoding them, in batches that start at `n_rows` rows."""
        rows, indices = slice(0, n_rows), range(len(self.names))
        while (columns := self.read_slice(indices, rows)) and len(columns[0]):
            yield columns
            rows = slice(rows.stop, rows.stop + min(rows.stop, _MAX_BATCH_GROWTH * n_rows))

    def iterate_raw_rows(self) -> Iterator[tuple[int, list[str]]]:
        if self.has_header:
            yield 1, self.names
        n_rows = max(16, min(_MAX_BATCH_ROWS, _BATCH_CELLS // max(len(self.names), 1)))
        batches = (map(self._format_cells, columns) for columns in self.iterate_batches(n_rows))
        yield from enumerate((list(row) for x in batches for row in zip(*x, strict=True)), 2)

    def columns(self, body: Body, indices: Sequence[int]) -> dict[int, pa.ChunkedArray]:
        if body.first_line < 2 or body.rest not in (None, body.width):
            return super().columns(body, indices)
        indices = [index for index in indices if index != REST]
        rows = slice(body.first_line - 2, body.end_line and body.end_line - 2)
        columns = dict(zip(indices, self.read_slice(indices, rows), strict=True))
        orders = {index: order for index, x in columns.items() if (order := _list_categories(x))}
        self.category_orders = {**self.category_orders, **orders}
        return {index: _decode_column(column) for index, column in columns.items()}

    def infer_types(self) -> dict[int, pa.DataType]:
        """Return the decoded type of each column, or {} if there is no row."""
        columns = next(self.iterate_batches(_MAX_BATCH_ROWS), [])
        return dict(enumerate(_decode_column(column).type for column in columns))

    def _format_cells(self, column: pa.ChunkedArray) -> list[str]:
        column = _decode_column(column)
        null = "NA" if is_numeric(column.type) or column.type == pa.bool_() else self.null_text
        if column.type == pa.string() or pa.types.is_integer(column.type):
            return list(column.cast(pa.string()).fill_null(null).to_pylist())
        return [null if value is None else format_cell(value) for value in to_python_values(column)]


class FrameTable(ArrowTable):
    """A pandas or Arrow table. A pandas index comes first, unless it is unnamed integers."""

    def __init__(self, frame: pd.DataFrame | pa.Table) -> None:
        if isinstance(frame, pa.Table):
            super().__init__("in memory", frame.column_names, frame.columns)
            return
        index = frame.index
        is_positional = index.names == [None] and index.dtype.kind in "iu"
        levels = [] if is_positional else list(map(index.get_level_values, range(index.nlevels)))
        columns = [(x.name, x) for x in levels if x.name not in frame.columns] + list(frame.items())
        names = ["" if name is None else str(name) for name, _ in columns]
        super().__init__("in memory", names, [column.array for _, column in columns])

    def read_slice(self, indices: Sequence[int], rows: slice) -> list[pa.ChunkedArray]:
        return list(map(_convert_to_arrow, super().read_slice(indices, rows)))


class ParquetTable(ArrowTable):
    """The `row_groups` (by default all) of a path or a buffer. A pandas index comes first.

    Only the requested columns are decompressed in full.
    """

    def __init__(self, source: bytes | str, row_groups: range | None = None) -> None:
        with translate_library_errors("Parquet"):
            self._file = parquet.ParquetFile(
                pa.BufferReader(source) if isinstance(source, bytes) else pa.OSFile(source),
                pre_buffer=False,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",  # in nanoseconds, year 9999 overflows to 1816
            )
            self._schema, metadata = self._file.schema_arrow, self._file.metadata
            all_groups = range(metadata.num_row_groups)
            self.group_sizes = [metadata.row_group(k).num_rows for k in all_groups]
            self._groups = all_groups if row_groups is None else row_groups
            index = (self._schema.pandas_metadata or {}).get("index_columns", [])
            # pandas stores a RangeIndex as metadata, not as a column.
            ranges = {
                str(level["name"]): range(level["start"], level["stop"], level["step"])
                for level in index
                if isinstance(level, dict) and level["name"] is not None
            }
            ranges = {name: ids for name, ids in ranges.items() if len(ids) == metadata.num_rows}
        stored = sorted(self._schema.names, key=lambda name: name not in index)
        if len(set(stored)) < len(stored):
            raise ParseError("two columns have the same name. Rename one.", 1)
        start, stop = (sum(self.group_sizes[:k]) for k in (self._groups.start, self._groups.stop))
        names = [*ranges, *("" if name.startswith("__index") else name for name in stored)]
        super().__init__("Parquet", names, [*(ids[start:stop] for ids in ranges.values()), *stored])

    def iterate_batches(self, n_rows: int) -> Iterator[list[pa.ChunkedArray]]:
        start = 0
        with translate_library_errors("Parquet"):
            for batch in self._file.iter_batches(n_rows, self._groups, use_threads=False):
                rows = slice(start, start := start + len(batch))
                yield [self._get_column(pa.table(batch), key, rows) for key in self._stored]

    def read_slice(self, indices: Sequence[int], rows: slice) -> list[pa.ChunkedArray]:
        keys = [self._stored[index] for index in indices]
        names, metadata = [key for key in keys if isinstance(key, str)], self._file.metadata
        with translate_library_errors("Parquet"):
            used = [k for k, column in enumerate(metadata.schema) if column.path in names]
            chunks = (metadata.row_group(group).column(k) for group in self._groups for k in used)
            size = sum(x.total_uncompressed_size + _BYTES_PER_CELL * x.num_values for x in chunks)
        require_memory(size, "decompressing it", "Save fewer rows, or use a larger machine.")
        with translate_library_errors("Parquet"):
            table = self._file.read_row_groups(self._groups, names, use_threads=False)
            columns = [self._get_column(table, key, slice(None)) for key in keys]
            if len(set(map(len, columns))) > 1:
                raise ValueError("its columns differ in length")
        return [column[rows] for column in columns]

    def _get_column(self, table: pa.Table, key: str | range, rows: slice) -> pa.ChunkedArray:
        """Return the validated column `key` of `table`, or the `rows` of a RangeIndex."""
        if isinstance(key, range):
            return pa.chunked_array([np.arange(key[rows].start, key[rows].stop, key.step)])
        (column := table[key]).validate(full=True)
        # Until pandas registers its extension types, only the field metadata marks a period.
        metadata = self._schema.field(key).metadata or {}
        if metadata.get(b"ARROW:extension:name") == b"pandas.period":
            return _decode_periods(
                column, json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
            )
        return column


def collect_frame(frame: Any) -> pd.DataFrame | pa.Table:
    """Evaluate a lazy frame, a dataset, a scanner or an Arrow stream."""
    if isinstance(frame, pd.DataFrame | pa.Table):
        return frame
    frame = frame.collect() if hasattr(type(frame), "collect") else frame
    try:
        if not hasattr(type(frame), "count_rows"):
            return pa.RecordBatchReader.from_stream(frame).read_all()
        if not type(frame).__module__.startswith("pyarrow"):
            return frame.to_table()
        check_no_transaction_log(list_local_files(frame))
        scanner = frame.scanner() if hasattr(frame, "scanner") else frame
        batches = list(scanner.scan_batches())  # a scanner reveals its files only batch by batch
    except pa.ArrowInvalid as error:
        advice = "Select only the columns in use, and cast those of unusual types to text."
        raise ValueError(f"Arrow cannot convert this table ({error}). {advice}") from None
    check_no_transaction_log({path for x in batches for path in list_local_files(x.fragment)})
    return pa.Table.from_batches([x.record_batch for x in batches], scanner.projected_schema)


def is_numeric(data_type: pa.DataType) -> bool:
    """Return whether `data_type` is an integer, floating-point or decimal type."""
    checks = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(check(data_type) for check in checks)


def to_python_values(column: pa.ChunkedArray | pa.Array) -> list[Any]:
    """Convert a column to a list. A value out of Python's range, such as year 10000, is text."""
    with suppress(OverflowError, ValueError):
        return list(column.to_pylist())
    if middle := len(column) // 2:
        return to_python_values(column[:middle]) + to_python_values(column[middle:])
    return [" ".join(column.to_string().split()).strip("[] ")]


def build_text_column(values: Iterable[Any]) -> pa.ChunkedArray:
    """Convert Python values to a string column, in which None is null."""
    # A truncated message may end in a lone surrogate, which UTF-8 cannot encode.
    texts = [x if x is None else format_cell(x).encode(errors="backslashreplace") for x in values]
    return pa.chunked_array([texts], pa.string())


def _decode_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert a column to numbers, booleans, dates, timestamps, durations, bytes or text.

    Nulls and time zones are preserved.
    """
    data_type, type_name = column.type, str(column.type).partition("<")[0]
    if getattr(data_type, "extension_name", None) == "pandas.period":
        return _decode_periods(column.cast(data_type.storage_type), data_type.freq)
    if pa.types.is_dictionary(data_type) and column.num_chunks:
        parts = [
            _decode_column(pa.chunked_array([x.dictionary])).take(x.indices) for x in column.chunks
        ]
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type)
    if data_type == pa.month_day_nano_interval():
        return _decode_intervals(column.combine_chunks())
    is_temporal = type_name.startswith(("timestamp", "date", "duration"))
    if is_numeric(data_type) or is_temporal or data_type in (pa.string(), pa.bool_(), pa.null()):
        return column
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if re.match(r"\w*binary", type_name):
            return column.cast(pa.binary())
        if "list" in type_name:
            items = column.cast(pa.list_(pa.string()))
            if not pc.list_flatten(items).null_count:
                return pc.binary_join(items, LIST_MARK)
        elif "string" in type_name:
            return column.cast(pa.string())
        else:  # such as UUIDs: format each distinct value once
            storage = column.cast(getattr(data_type, "storage_type", data_type))
            distinct = storage.unique()
            texts = build_text_column(to_python_values(distinct.cast(data_type)))
            return texts.take(pc.index_in(storage, distinct))
    return build_text_column(to_python_values(column))


def _decode_periods(ordinals: pa.ChunkedArray, frequency: str) -> pa.ChunkedArray:
    """Convert the ordinals of pandas periods to their start times."""
    periods = pd.PeriodIndex.from_ordinals(
        ordinals.fill_null(pd.NaT.value).to_numpy(), freq=frequency
    )
    column = pa.chunked_array([pa.array(periods.to_timestamp())])
    return column.cast(pa.date32()) if frequency[0] in "DBWMQYA" else column


def _decode_intervals(array: pa.Array) -> pa.ChunkedArray:
    """Convert intervals to durations, for which Arrow has no cast. Months have no fixed length."""
    is_null = array.is_null().to_numpy(zero_copy_only=False)
    buffer = array.buffers()[1] or b""
    fields = np.frombuffer(buffer, _INTERVAL_DTYPE, array.offset + len(array))[array.offset :]
    if fields["months"][~is_null].any():
        return build_text_column(array.to_pylist())
    microseconds = fields["days"].astype(np.int64) * 86_400_000_000 + fields["nanoseconds"] // 1000
    return pa.chunked_array([pa.array(microseconds, pa.duration("us"), is_null)])


def _list_categories(column: pa.ChunkedArray) -> list[str]:
    """Return the categories of an ordered dictionary column in order, or [] for other types."""
    if not getattr(column.type, "ordered", False):
        return []
    dictionaries = pa.chunked_array([x.dictionary for x in column.chunks], column.type.value_type)
    return list(dict.fromkeys(map(format_cell, to_python_values(_decode_column(dictionaries)))))


def _convert_to_arrow(values: Any) -> pa.ChunkedArray:
    if isinstance(values, pa.ChunkedArray):
        return values
    # Arrow would convert a tuple, which is one label in pandas, to a list of several.
    if values.dtype.kind != "O" or not any(isinstance(value, tuple) for value in values[:1]):
        with suppress(pa.ArrowException, OverflowError, TypeError):
            array = pa.array(pd.Series(values, copy=False), from_pandas=True)
            if not (pa.types.is_temporal(array.type) and _has_mixed_time_types(values)):
                return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    is_null = pd.isna(values)
    return build_text_column(None if null else x for x, null in zip(values, is_null, strict=True))


def _has_mixed_time_types(values: Any) -> bool:
    """Return whether objects differ in type or zone. Arrow would cast them all to the first's."""
    objects = values[~pd.isna(values)] if str(values.dtype) == "object" else ()
    return len({(type(value), str(getattr(value, "tzinfo", None))) for value in objects}) > 1
