"""The files that a source consists of: list them, and keep an output from overwriting one.

Files are refused if a transaction log or a journal beside them determines which rows are valid.
"""

import glob
import os
import re
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path, PurePath
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
lazy import pyarrow.dataset as arrow_dataset

from skrecip._runtime import escape_text, truncate_text
from skrecip.io._bytes import Archive, translate_os_errors
from skrecip.io._formats import SQLITE_SIDECAR_SUFFIXES, list_local_files
from skrecip.io._parsing import ParseError

_IGNORED = re.compile(r"^[._]|\.(?:crc|md5|sha\d*)$|^(?:MD5|SHA\d*)SUMS|\$folder\$$|^Thumbs\.db$")
_DOCUMENT = re.compile(r"^(?:readme|licen[cs]e|citation|_success)|\.(?:md|pdf|bib|crc)$", re.I)
_LOG_NAMES = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "_spark_metadata": "a Spark streaming"}
_ICEBERG_LOG = re.compile(r"(?:^|/)metadata/(?:v\d+|\d+-[\w-]+)(?:\.gz)?\.metadata\.json(?:\.gz)?$")
_ENGINE_OUTPUT = re.compile(r"^part-|\.(?:parquet|orc|avro)$")
_HOT_JOURNAL_SIGNATURE = b"\xd9\xd5\x05\xf9\x20\xa1\x63\xd7"  # zeroed when the transaction ends

type FileId = tuple[int, int]  # device and inode, which all links to a file share


class FilePart(NamedTuple):
    """One file of a table, or the byte range or row groups `span` of that file."""

    path: str
    name: str
    source: str | bytes  # the path, or the content of a zip member
    span: range | None = None

    @property
    def keys(self) -> dict[str, str | None]:
        """The Hive partition keys in `name`, with their values."""
        pairs = (step.split("=", 1) for step in PurePath(self.name).parts[:-1] if "=" in step[1:])
        null = "__HIVE_DEFAULT_PARTITION__"
        return {unquote(key): None if text == null else unquote(text) for key, text in pairs}


def list_parts(source: Any, label_files: Iterable[str] = ()) -> list[FilePart]:
    """List the files of `source` in order, except `label_files`. Return [] for a stream."""
    paths = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) and path != "-" for path in paths):
        if paths is source:
            raise ParseError("a list must contain paths. For arcs, use Network.from_edges.")
        return []
    expanded = [_expand_path(os.path.expanduser(path)) for path in paths]
    files = {os.path.realpath(file): file for _, matches in expanded for file in matches}
    check_no_transaction_log(files.values())
    if not files:
        raise ParseError("no data file was found. Check the path.")
    excluded = {os.path.realpath(os.path.expanduser(file)) for file in label_files}
    files = {real: file for real, file in files.items() if real not in excluded} or files
    # Directories above the common root are not partitions, even if they are named key=value.
    root = os.path.commonpath([os.path.abspath(directory) for directory, _ in expanded])
    return [FilePart(file, os.path.relpath(file, root), file) for file in files.values()]


def list_zip_parts(archive: Archive, names: list[str]) -> list[FilePart]:
    """Extract the members `names` of an archive as the parts of one table."""
    _check_log_paths(names)
    names = sorted(name for name in names if not _is_ignored(name) and not is_document(name))
    return [FilePart("", name, archive.read(name)) for name in names]


def is_document(name: str) -> bool:
    """Return whether an archive member is a README, a licence or similar metadata."""
    return bool(_DOCUMENT.search(PurePath(name).name))


def check_no_transaction_log(files: Iterable[str], directories: Iterable[str] = ()) -> None:
    """Raise if a file or directory belongs to a Delta, Hudi, Iceberg or Spark streaming table."""
    data_files = [file for file in files if _ENGINE_OUTPUT.search(os.path.basename(file))]
    paths = {*map(os.path.abspath, data_files), *map(os.path.realpath, data_files)}
    ancestors = {str(parent) for path in paths for parent in PurePath(path).parents}
    for directory in ancestors.union(directories):
        logs = [name for name in _LOG_NAMES if os.path.isdir(os.path.join(directory, name))]
        _check_log_paths(logs + glob.glob("metadata/*.metadata.json*", root_dir=directory))


def check_sqlite_committed(path: str | os.PathLike[str]) -> None:
    """Raise if the sidecar files of a SQLite database contain pending changes."""
    for suffix in SQLITE_SIDECAR_SUFFIXES:
        if os.path.isfile(sidecar := os.path.realpath(os.path.expanduser(path)) + suffix):
            with translate_os_errors(), open(sidecar, "rb") as stream:
                check_sqlite_sidecar(sidecar, stream.read(len(_HOT_JOURNAL_SIGNATURE)))


def check_sqlite_sidecar(name: str, head: bytes) -> None:
    """Raise if the sidecar file `name`, which starts with `head`, contains pending changes."""
    if name.endswith("-wal") and head:
        advice = "Close the program that writes it, or run PRAGMA wal_checkpoint(TRUNCATE)."
        raise ParseError(f"the database's latest changes are still in its -wal file. {advice}")
    if name.endswith("-journal") and head.startswith(_HOT_JOURNAL_SIGNATURE):
        advice = "Let the writer finish, or open it once with sqlite3 to roll back."
        raise ParseError(f"the database has an open transaction in its -journal file. {advice}")


def _check_log_paths(paths: Iterable[str]) -> None:
    for path in map(PurePath, paths):
        kinds = [_LOG_NAMES[step] for step in path.parts if step in _LOG_NAMES]
        if kinds or _ICEBERG_LOG.search(path.as_posix()):
            raise ParseError(
                f"the files belong to {kinds[0] if kinds else 'an Iceberg'} table, so they may "
                "contain deleted or duplicate rows that only its log excludes. Read the table "
                "with its own library, and pass the resulting DataFrame or Arrow table."
            )


def _expand_path(path: str) -> tuple[str, list[str]]:
    """Return the base directory of a path or a glob pattern, and its files."""
    if os.path.isdir(path):
        return path, _list_directory(path)
    if os.path.exists(path) or not (matches := sorted(glob.glob(path, recursive=True))):
        return os.path.dirname(path), [path]
    directory = os.path.dirname(re.split(r"[*?\[]", path)[0]) or "."
    _check_directory(directory)
    files = (file for x in matches for file in (_list_directory(x) if os.path.isdir(x) else [x]))
    return directory, [file for file in files if not _is_ignored(os.path.relpath(file, directory))]


def _list_directory(directory: str) -> list[str]:
    _check_directory(directory)
    try:  # with an explicit schema, no file is opened
        files = arrow_dataset.dataset(os.path.abspath(directory), pa.schema([])).files
    except OSError as error:
        raise ParseError(f"cannot list the directory ({truncate_text(error, 160)}).") from None
    return sorted(file for file in files if not _is_ignored(os.path.basename(file)))


def _check_directory(directory: str) -> None:
    """Raise if a directory, or the table that it is a partition of, has a log or is incomplete."""
    root = PurePath(os.path.abspath(directory))
    while "=" in root.name:
        root = root.parent
    check_no_transaction_log([], [directory, str(root)])
    if any(os.path.exists(os.path.join(path, "_temporary")) for path in (directory, root)):
        raise ParseError("the job that writes this directory has not finished (_temporary exists).")


def _is_ignored(path: str) -> bool:
    return any(map(_IGNORED.search, PurePath(path).parts))


def protect_inputs(output: str | os.PathLike[str], inputs: Any) -> None:
    """Raise a ValueError if `output` is read from `inputs`, or would be once it exists.

    An input is a file, a directory, a glob pattern, '-' for standard input, a file object, an
    Arrow dataset, or a list or dict of those. Other values, such as None or a table, are ignored.
    """
    target = Path(os.path.realpath(os.path.expanduser(output)))
    parent_ids = {_get_file_id(parent) for parent in target.parents if parent.is_dir()}
    name = f"output='{escape_text(os.fspath(output))}'"
    for source in _iterate_sources(inputs):
        input_ids = _collect_file_ids(source)
        if _get_file_id(target) in input_ids:
            raise ValueError(f"{name} is an input file, and would be lost. Choose another path.")
        if not input_ids.isdisjoint(parent_ids) or _matches_source(target, source):
            problem = f"{name} would become a part of the input '{escape_text(source)}'"
            raise ValueError(f"{problem}. Choose a path in another directory.")


def list_input_files(inputs: Any) -> list[str]:
    """Return real paths, which stay valid after a file is closed or the directory changes."""
    paths = (f"/dev/fd/{x}" if isinstance(x, int) else x for x in _iterate_sources(inputs))
    return list(map(os.path.realpath, paths))


def _iterate_sources(inputs: Any) -> Iterator[str | int]:
    """Yield the paths, glob patterns and file descriptors in `inputs`."""
    if isinstance(inputs, str | os.PathLike):
        yield 0 if inputs == "-" else os.path.expanduser(inputs)
    elif isinstance(inputs, list | tuple | Mapping):
        for item in inputs.values() if isinstance(inputs, Mapping) else inputs:
            yield from _iterate_sources(item)
    elif files := list_local_files(inputs):
        yield from files
    elif hasattr(inputs, "fileno"):
        with suppress(OSError, TypeError, ValueError):  # closed, or in memory
            yield inputs.fileno()


def _matches_source(target: Path, source: str | int) -> bool:
    """Return whether `target` would match a glob pattern, or be a database's sidecar file."""
    if isinstance(source, int):
        return False
    if os.path.exists(source) or glob.escape(source) == source:
        return str(target) in (os.path.realpath(source) + x for x in SQLITE_SIDECAR_SUFFIXES)
    directory_pattern, name_pattern = os.path.split(source)
    directories = glob.iglob(os.path.join(os.curdir, directory_pattern, ""), recursive=True)
    real_directories = map(os.path.realpath, directories)
    return fnmatch(target.name, name_pattern) and str(target.parent) in real_directories


def _collect_file_ids(source: str | int) -> set[FileId]:
    """Return the ids of the files and directories under `source`, following links."""
    is_pattern = isinstance(source, str) and not os.path.exists(source)
    pending: list[Any] = glob.glob(str(source), recursive=True) if is_pattern else [source]
    file_ids = set()
    while pending:
        if (file_id := _get_file_id(path := pending.pop())) and file_id not in file_ids:
            file_ids.add(file_id)
            with suppress(OSError):  # not a directory, or not readable
                pending += [os.path.join(path, name) for name in os.listdir(path)]
    return file_ids


def _get_file_id(path: Any) -> FileId | None:
    """Return None for a missing file, a pipe or a device, which have no data to lose."""
    with suppress(OSError, ValueError):
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
            return status.st_dev, status.st_ino
    return None
