"""The formats that need an optional library: workbooks, and the files of Stata, SPSS and R.

The libraries for all but xlsx can crash, loop or allocate without bound on a damaged file. So they
run in `_isolated_worker`, with a timeout and a memory limit, and return their tables as JSON.
"""

import io
import json
import os
import re
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from skrecip._runtime import format_values, import_extra, truncate_text
from skrecip.io._bytes import Archive
from skrecip.io._cells import UNCACHED_FORMULA
from skrecip.io._parsing import OUT_OF_MEMORY, ParseError, translate_library_errors
from skrecip.io._sources._arrow import ArrowTable, build_text_column
from skrecip.io._sources._table import Row, Table, format_cell

# The display name of each format, its library, and the extra that installs the library.
_FORMATS = {
    "xls": ("xls", "xlrd", "excel"),
    "xlsb": ("xlsb", "python_calamine", "excel"),
    "ods": ("ods", "python_calamine", "excel"),
    "stata": ("Stata", "pyreadstat", "stats"),
    "spss": ("SPSS", "pyreadstat", "stats"),
    "r": ("R", "rdata", "stats"),
}
_BASE_MEMORY_LIMIT, _MEMORY_PER_BYTE = 2**31, 400
_BASE_TIMEOUT, _SECONDS_PER_BYTE = 30, 2e-5
_UNCACHED_ODS_FORMULA = re.compile(rb"<table:table-cell(?![^>]*value-type)[^>]* table:formula=")

_MAX_ROWS = 2**20
_MAX_CELLS = 200_000_000
_RECALCULATE_FLAG = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class _Sheet(Table):
    """The non-empty rows of a worksheet, loaded on first use."""

    pads_rows = True
    number_columns = range(2**14)  # types belong to cells, so any column may contain numbers

    def __init__(self, description: str, name: str, load_rows: Callable[[], Any]) -> None:
        self.description, self.name, self._load_rows = description, name, cache(load_rows)

    def iterate_raw_rows(self) -> Iterator[tuple[int, list[str]]]:
        return iter(self._load_rows())


def read_isolated_tables(kind: str, data: bytes, missing: frozenset[str]) -> list[Table]:
    """Return the sheets, data frames or matrices of a file in the format `kind`."""
    format_name, library, extra = _FORMATS[kind]
    if find_spec(library) is None:
        import_extra(library, extra)
    objects = _run_worker(kind, format_name, data)
    if extra == "excel":
        sheets: list[Table] = [_Sheet(format_name, x["name"], x["rows"].copy) for x in objects]
        if kind == "ods" and _UNCACHED_ODS_FORMULA.search(Archive(data).read("content.xml")):
            problem = "formulas saved without their values were read as empty cells"
            for sheet in sheets:
                sheet.warnings = [f"{problem}. Open the file in a spreadsheet, and save it again."]
        return sheets
    if objects and not any("columns" in x for x in objects):
        contents = format_values(x["name"] for x in objects)
        problem = f"it has no data frame or matrix, only {contents}"
        raise ParseError(f"{problem}. Save igraph::as_data_frame(g) or as.matrix(net).")
    return [_LabelledTable(format_name, missing, x) for x in objects if "columns" in x]


def _run_worker(kind: str, format_name: str, data: bytes) -> Any:
    memory_limit = _BASE_MEMORY_LIMIT + _MEMORY_PER_BYTE * len(data)
    timeout = _BASE_TIMEOUT + _SECONDS_PER_BYTE * len(data)
    script = Path(__file__).with_name("_isolated_worker.py")
    path = os.pathsep.join(entry for entry in sys.path if entry and isinstance(entry, str))
    env = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", str(script), kind, str(memory_limit)]
    try:
        process = subprocess.run(command, input=data, capture_output=True, timeout=timeout, env=env)
    except subprocess.TimeoutExpired:
        problem = f"reading this {format_name} file exceeded the timeout of {timeout:,.0f} s"
        raise ParseError(f"{problem}. Export it as CSV.") from None
    if not process.returncode:
        return json.loads(process.stdout)
    stderr = process.stderr.decode(errors="replace").strip()
    if OUT_OF_MEMORY.search(stderr) or process.returncode == -9:  # the OOM killer sends SIGKILL
        problem = f"reading this {format_name} file ran out of memory"
        raise ParseError(f"{problem} (limit: {memory_limit / 2**30:,.1f} GiB). Export it as CSV.")
    last_line = stderr.rpartition("\n")[2] if process.returncode == 1 else "its reader crashed"
    exception_name, _, reason = last_line.partition(": ")
    if exception_name in ("ImportError", "ModuleNotFoundError"):
        raise ImportError(truncate_text(last_line, 200))
    if exception_name.endswith("Warning"):  # under PYTHONWARNINGS=error
        raise Warning(last_line)
    if exception_name == "NotImplementedError" and kind == "r":
        unsupported = "a raw vector" if "RObjectType.RAW" in reason else "an object"
        problem = f"it holds {unsupported} that rdata cannot skip ({truncate_text(reason, 80)})"
        raise ParseError(f"{problem}. Save the table alone, with saveRDS or write.csv.")
    raise ParseError.damaged(format_name, reason or last_line)


class _LabelledTable(ArrowTable):
    """A data frame from the worker, whose codes may have value labels."""

    pads_rows = True
    null_text = "NA"

    def __init__(self, description: str, missing: frozenset[str], frame: dict[str, Any]) -> None:
        columns = dict(enumerate(frame["columns"]))
        stored = list(map(_build_column, columns.values()))
        if len(set(map(len, stored))) > 1:
            raise ParseError.damaged(description, "its columns differ in length")
        super().__init__(description, [x["name"] or "" for x in columns.values()], stored)
        self.name, self._missing = frame["name"], missing
        self.is_matrix = frame.get("is_matrix", False)
        self.has_header = any(x["name"] is not None for x in columns.values())
        self.number_columns = [k for k, x in columns.items() if x.get("is_numeric")]
        self.value_labels = {k: x["labels"] for k, x in columns.items() if x.get("labels")}
        self.category_orders = {k: x["levels"] for k, x in columns.items() if x.get("levels")}

    def iterate_alternative_rows(self) -> Iterator[Row]:
        """Yield the rows with labels instead of codes, in columns where most codes have one."""
        labels = {
            k: mapping
            for k, mapping in self.value_labels.items()
            if 2 * len((codes := _collect_codes(self._stored[k])) & mapping.keys()) > len(codes)
        }
        for line, cells in self.iterate_filled_rows() if labels else ():
            yield Row(line, [labels.get(k, {}).get(x, x).strip() for k, x in enumerate(cells)])

    def apply_value_labels(self, columns: dict[int, pa.ChunkedArray]) -> list[pa.ChunkedArray]:
        """Apply the labels if every code has one, or if each column has its own codes."""
        if not self.value_labels.keys() & columns.keys():
            return list(columns.values())
        missing = self._missing if len(columns) > 1 else frozenset()
        mappings, missing_labels, is_complete = [], [], True
        for k, column in columns.items():
            labels = self.value_labels.get(k, {})
            missing_labels.append({code: x for code, x in labels.items() if x in missing})
            codes = _collect_codes(column) - missing - missing_labels[-1].keys()
            mappings.append({code: labels.get(code, code) for code in codes})
            is_complete &= codes <= labels.keys()
        is_injective = all(len(set(mapping.values())) == len(mapping) for mapping in mappings)
        if not (is_complete and is_injective) and not _have_separate_codes(mappings):
            mappings = [{}] * len(columns)
        elif not is_injective:
            raise ParseError(
                "the columns have separate codes for the nodes, and two codes share a label. "
                "Give each node a unique label, or use the same codes in all columns."
            )
        items = zip(mappings, missing_labels, columns.values(), strict=True)
        return [
            build_text_column(gaps.get(x) or mapping.get(x, x) for x in column.to_pylist())
            for mapping, gaps, column in items
        ]


def _build_column(column: dict[str, Any]) -> pa.ChunkedArray:
    if timezone := column.get("timezone"):
        with suppress(KeyError, ValueError):  # R accepts any text as a zone; the cells are in UTC
            times = pd.to_datetime(column["cells"], format="ISO8601", utc=True)
            return pa.chunked_array([pa.array(times.tz_convert(timezone))])
    return pa.chunked_array([column["cells"]], pa.string())


def _collect_codes(column: pa.ChunkedArray) -> set[str]:
    return set(filter(None, column.unique().to_pylist()))


def _have_separate_codes(mappings: list[dict[str, str]]) -> bool:
    """Return whether applying the labels would merge at least as many ids as it would split.

    A code with two labels is no evidence. A code that only one column labels counts as a split.
    """
    merged, split = set(), set()
    for first, second in combinations(mappings, 2):
        labels = set(second.values())
        merged |= {x for code, x in first.items() if x in labels and second.get(code) != x}
        split |= {x for x in first.keys() & second.keys() if (first[x] == x) != (second[x] == x)}
    return len(merged) >= max(len(split), 1)


# calamine would return errors and uncached formulas as empty cells.
def read_xlsx_tables(data: bytes) -> list[Table]:
    """Return the worksheets of a workbook, with formulas as their cached values."""
    import_extra("defusedxml", "excel")  # makes openpyxl refuse XML entities
    openpyxl = import_extra("openpyxl", "excel")
    # openpyxl warns of styles that it would not save. `catch_warnings` is not thread-safe.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"openpyxl\.")

    @cache
    def load_workbook(data_only: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)

    with translate_library_errors("xlsx"):
        archive = Archive(data)
        members = [name for name in archive.names if name.endswith("workbook.xml")]
        is_stale = any(_RECALCULATE_FLAG.search(archive.read(name)) for name in members)
        names = [sheet.title for sheet in load_workbook(False).worksheets]
    return [_Sheet("xlsx", x, partial(_read_xlsx_rows, load_workbook, x, is_stale)) for x in names]


def _read_xlsx_rows(load_workbook: Callable[[bool], Any], name: str, is_stale: bool) -> Any:
    rows, formulas = {}, {}
    with translate_library_errors("xlsx"):
        for line, cells in _iterate_xlsx_rows(load_workbook(False)[name]):
            if filled := [k for k, cell in enumerate(cells) if cell.value is not None]:
                rows[line] = [format_cell(cell.value) for cell in cells[: filled[-1] + 1]]
            if columns := [k for k in filled if cells[k].data_type == "f"]:
                formulas[line] = columns
        cached = _iterate_xlsx_rows(load_workbook(True)[name]) if formulas else ()
        results = [(line, k, cells[k]) for line, cells in cached for k in formulas.get(line, ())]
    # A writer that does not evaluate formulas stores no value for them, or 0.
    are_placeholders = is_stale and all(cell.value == 0 for _, _, cell in results)
    for line, k, cell in results:
        is_uncached = are_placeholders or (cell.value is None and cell.data_type != "str")
        rows[line][k] = UNCACHED_FORMULA if is_uncached else format_cell(cell.value)
    return rows.items()


def _iterate_xlsx_rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some writers store wrong dimensions
    n_cells = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if line > _MAX_ROWS or (n_cells := n_cells + len(cells)) > _MAX_CELLS:
            limit = f"{_MAX_ROWS:,} rows or {_MAX_CELLS:,} cells"
            raise ParseError(f"the sheet exceeds the limit of {limit}. Save it as CSV.")
        yield line, cells
