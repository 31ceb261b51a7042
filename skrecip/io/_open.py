"""Open any source as a list of tables, or as the content of a graph format."""

import os
import re
from contextlib import suppress
from typing import Any, NamedTuple

from skrecip._runtime import require_memory
from skrecip.io import _files, _sources
from skrecip.io._bytes import Archive, detect_format, load_bytes
from skrecip.io._formats import DELIMITERS, GRAPH_FORMATS, SQLITE_SIDECAR_SUFFIXES, is_frame
from skrecip.io._graphs import load_collection
from skrecip.io._parsing import ParseError, find_index, locate_errors
from skrecip.io._partitioned import PartitionedTable
from skrecip.io._read_options import ReadOptions
from skrecip.io._sources import Table

_MIN_BYTES_PER_ROW = 48  # benchmarks.reading measures a peak of 70 or more
_NODE_TABLE_NAME = re.compile(r"(?:node|vert|attribute|actor|people)[^/]*$", re.IGNORECASE)
_EDGE_TABLE_NAME = re.compile(r"(?:edge|link|arc(?!h)|\bties)[^/]*$", re.IGNORECASE)


class OpenedSource(NamedTuple):
    """The format of a source, and its content."""

    kind: str
    tables: list[Table]  # candidates for the edge table
    node_tables: list[Table]  # in an archive or a database, the table named like a node table
    graph: Any = None  # the bytes of a graph file, or a collection of graphs


def open_source(source: Any, options: ReadOptions) -> OpenedSource:
    """Open a file, a directory, a glob pattern, a list of paths or an in-memory table."""
    if is_frame(source):
        return OpenedSource("frame", [_sources.FrameTable(_sources.collect_frame(source))], [])
    parts = _files.list_parts(source, options.label_files)
    if collection := load_collection([part.path for part in parts], options):
        return OpenedSource(collection.kind, [], [], collection)
    if len(parts) > 1 or (parts and parts[0].keys):
        table = PartitionedTable(parts, options)
        require_memory(_MIN_BYTES_PER_ROW * table.count_rows(), "reading it", "Fit it in shards.")
        return OpenedSource("directory", [table], [])
    kind, data = detect_format(load_bytes(parts[0].path if parts else source), options)
    path = parts[0].path if parts else getattr(source, "name", None)
    if kind == "sqlite" and isinstance(path, str | os.PathLike):
        _files.check_sqlite_committed(path)
    if kind in GRAPH_FORMATS:
        return OpenedSource(kind, [], [], data)
    if kind == "zip":
        return _open_archive(Archive(data), options)
    return _separate_node_table(kind, _read_tables(kind, data, options))


def _open_archive(archive: Archive, options: ReadOptions) -> OpenedSource:
    """Open an archive as a graph collection, as one partitioned table, or as several tables."""
    names = archive.names
    if collection := load_collection(names, options, archive):
        return OpenedSource(collection.kind, [], [], collection)
    if options.layer is None or find_index(names, options.layer) is None:
        node_names = list(filter(_is_node_table_name, names))
        node_names = node_names if len(node_names) == 1 else []
        parts = _files.list_zip_parts(archive, [name for name in names if name not in node_names])
        with suppress(ParseError):  # the members are different tables
            if len(parts) > 1:
                (table := PartitionedTable(parts, options)).validate_parts()
                return OpenedSource("zip", [table], _read_members(archive, node_names, options))
    return _separate_node_table("zip", _read_members(archive, names, options))


def _read_members(archive: Archive, names: list[str], options: ReadOptions) -> list[Table]:
    tables = []
    for name in names:
        if name.endswith(SQLITE_SIDECAR_SUFFIXES):
            _files.check_sqlite_sidecar(name, archive.read(name))
        elif not _files.is_document(name):
            with locate_errors(name):
                member_tables = _read_tables(*detect_format(archive.read(name), options), options)
            for table in member_tables:
                table.name = f"{name}/{table.name}" if table.name and member_tables[1:] else name
            tables += member_tables
    return tables


def _read_tables(kind: str, data: bytes, options: ReadOptions) -> list[Table]:
    if kind in ("zip", *GRAPH_FORMATS):
        raise ParseError(f"the format is {kind}, not a table. Extract the archive.")
    match kind:
        case "text":
            return [_sources.TextTable(data, DELIMITERS.get(options.format or ""))]
        case "xlsx":
            return _sources.read_xlsx_tables(data)
        case "parquet":
            return [_sources.ParquetTable(data)]
        case "sqlite":
            return _sources.read_sqlite_tables(data)
        case "records" | "json lines":
            return _sources.read_json_tables(data, is_json_lines=kind == "json lines")
    return _sources.read_isolated_tables(kind, data, options.missing)


def _separate_node_table(kind: str, tables: list[Table]) -> OpenedSource:
    node_tables = [table for table in tables if _is_node_table_name(table.name or "")]
    if kind in ("zip", "sqlite", "records") and len(node_tables) == 1 < len(tables):
        return OpenedSource(kind, [x for x in tables if x not in node_tables], node_tables)
    return OpenedSource(kind, tables, [])


def _is_node_table_name(name: str) -> bool:
    return bool(_NODE_TABLE_NAME.search(name)) and not _EDGE_TABLE_NAME.search(name)
