"""Tables of records: JSON arrays, JSON Lines and SQLite."""

import sqlite3
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import pyarrow as pa

from skrecip.io._bytes import parse_json
from skrecip.io._parsing import ParseError, translate_library_errors
from skrecip.io._sources._arrow import ArrowTable, build_text_column
from skrecip.io._sources._table import Table

_WRAPPER_KEYS = ("data", "attributes")  # Cytoscape and graphology nest fields under these
_TABLE_NAMES_QUERY = (
    "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage AND name NOT LIKE 'sqlite_%'"
)


def read_json_tables(text: bytes, is_json_lines: bool) -> list[Table]:
    """Return the records as one table; or, for a JSON object, each of its arrays of records."""
    if is_json_lines:
        lines = enumerate(text.split(b"\n"), 1)
        root = [parse_json(line, number) for number, line in lines if line.strip()]
    else:
        root = parse_json(text)
    tables = [
        _build_record_table(name, items)
        for name, items in (root.items() if isinstance(root, dict) else [(None, root)])
        if isinstance(items, list) and items and all(isinstance(item, dict) for item in items)
    ]
    if not tables:
        problem = "the JSON is not in node-link form, and has no array of records such as"
        raise ParseError(problem + ' [{"from": "a", "to": "b"}]. Export it in one of these forms.')
    return tables


def _build_record_table(name: str | None, items: list[dict[str, Any]]) -> Table:
    with translate_library_errors("JSON"):
        records = [dict(_flatten_record(x)) if _is_nested(x) else x for x in items]
    keys = list(dict.fromkeys(key for record in records for key in record))
    # An absent field is an empty cell, and a null is NA.
    columns = [build_text_column(record.get(key, "") for record in records) for key in keys]
    table = ArrowTable("JSON records", keys, columns)
    table.name = name
    examples = (next((x[key] for x in records if x.get(key) is not None), "") for key in keys)
    table.number_columns = [k for k, value in enumerate(examples) if type(value) in (int, float)]
    return table


def _is_nested(record: dict[str, Any]) -> bool:
    return not {dict, list}.isdisjoint(map(type, record.values()))


def _flatten_record(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield fields, with nested keys as 'user.name'. An object with an id is replaced by it."""
    # Wrapped fields come first, so that top-level fields of the same name override them.
    for key, value in sorted(record.items(), key=lambda item: item[0] not in _WRAPPER_KEYS):
        if isinstance(value, dict) and key in _WRAPPER_KEYS:
            yield from _flatten_record(value, prefix)
        elif isinstance(value, dict) and "id" not in value:
            yield from _flatten_record(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            yield prefix + key, list(map(_get_id, value))
        else:
            yield prefix + key, _get_id(value)


def _get_id(value: Any) -> Any:
    return value.get("id", value) if isinstance(value, dict) else value


def read_sqlite_tables(data: bytes) -> list[Table]:
    """Return the tables of an in-memory copy, so the file is never written. Views are skipped."""
    with translate_library_errors("SQLite"):
        connection = _Connection(":memory:", check_same_thread=False)
        # Bytes 18 and 19 may enable write-ahead logging, which an in-memory database cannot use.
        connection.deserialize(b"".join([data[:18], b"\1\1", memoryview(data)[20:]]))
        connection.execute("PRAGMA trusted_schema = OFF")
        return [_SqlTable(connection, name) for (name,) in connection.execute(_TABLE_NAMES_QUERY)]


class _Connection(sqlite3.Connection):
    __del__ = sqlite3.Connection.close  # when the last table that refers to it is collected


class _SqlTable(ArrowTable):
    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self._connection, self.name, self._sql_name = connection, name, _quote_identifier(name)
        fields = connection.execute(f"SELECT * FROM {self._sql_name} LIMIT 0").description
        super().__init__("SQLite", [field[0] for field in fields])
        self.number_columns: set[int] = set(range(len(fields)))

    def iterate_batches(self, n_rows: int) -> Iterator[list[pa.ChunkedArray]]:
        with translate_library_errors("SQLite"):
            cursor = self._select(indices := range(len(self.names)))
            while records := cursor.fetchmany(n_rows):
                yield self._build_columns(indices, records)

    def read_slice(self, indices: Sequence[int], rows: slice) -> list[pa.ChunkedArray]:
        with translate_library_errors("SQLite"):
            records = list(islice(self._select(indices), rows.start, rows.stop))
        return self._build_columns(indices, records)

    def _select(self, indices: Sequence[int]) -> sqlite3.Cursor:
        names = ", ".join(_quote_identifier(self.names[index]) for index in indices)
        return self._connection.execute(f"SELECT {names} FROM {self._sql_name} NOT INDEXED")

    def _build_columns(self, indices: Sequence[int], records: list[Any]) -> list[pa.ChunkedArray]:
        columns = []
        for k, index in enumerate(indices):
            values = [record[k] for record in records]
            types = set(map(type, values)) - {type(None)}
            if types - {int, float}:
                self.number_columns.discard(index)
            if types == {bytes}:
                columns.append(pa.chunked_array([values], pa.binary()))
            else:
                columns.append(build_text_column(values))
        return columns


def _quote_identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
