"""Format names and type checks of inputs. This module imports no third-party library."""

import io
import os
from typing import Any

lazy from skrecip._runtime import escape_text

LAYOUTS = ("edgelist", "matrix", "nominations")
DELIMITERS = {"csv": None, "tsv": "\t", "whitespace": " ", "snap": None, "konect": None}
BINARY_TABLES = ("xlsx", "xls", "xlsb", "ods", "parquet", "stata", "spss", "r", "sqlite")
GRAPH_FORMATS = ("mtx", "npy", "npz", "pajek", "dl", "gml", "graphml", "gexf", "json")
FORMATS = (*LAYOUTS, *DELIMITERS, *BINARY_TABLES, *GRAPH_FORMATS)
IN_MEMORY = "the table"  # the name of a source that is no file
SQLITE_SIDECAR_SUFFIXES = ("-wal", "-journal", "-shm")

_STREAM_ATTRIBUTES = ("__arrow_c_stream__", "collect_schema", "to_batches")
_SCHEMA_ATTRIBUTES = ("columns", "schema", "projected_schema")


def is_frame(value: object) -> bool:
    """Return whether `value` is an in-memory table, a lazy frame or an Arrow dataset."""
    # Inspect the type, because a DataFrame exposes its columns as instance attributes.
    is_stream = any(hasattr(type(value), name) for name in _STREAM_ATTRIBUTES)
    return is_stream and any(hasattr(type(value), name) for name in _SCHEMA_ATTRIBUTES)


def is_file(value: object) -> bool:
    """Return whether `value` is a path, a list of paths or a file object."""
    paths = value if isinstance(value, list | tuple) and value else [value]
    return isinstance(value, io.IOBase) or all(isinstance(x, str | os.PathLike) for x in paths)


def is_dask(value: object) -> bool:
    """Return whether `value` is a Dask DataFrame."""
    return hasattr(type(value), "map_partitions")


def get_source_name(source: Any) -> str:
    """Return the name of `source`, escaped for messages."""
    if isinstance(source, list | tuple) and source:
        return get_source_name(source[0]) + f" and {len(source) - 1:,} more" * (len(source) > 1)
    if is_frame(source) or is_dask(source):
        return IN_MEMORY
    is_path = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_path else getattr(source, "name", None)
    if name in ("-", "<stdin>"):
        return "standard input"
    return escape_text(name) if isinstance(name, str) else "stream"


def list_local_files(value: Any) -> list[str]:
    """Return the local paths of an Arrow dataset or fragment, or [] for any other value."""
    if not type(value).__module__.startswith("pyarrow") or not hasattr(value, "filesystem"):
        return []
    paths, filesystem = getattr(value, "files", None) or [], value.filesystem
    paths = [value.path] if hasattr(value, "path") else paths
    while filesystem and filesystem.type_name == "subtree":
        paths, filesystem = [filesystem.base_path + path for path in paths], filesystem.base_fs
    return paths if filesystem and filesystem.type_name == "local" else []
