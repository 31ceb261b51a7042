"""The subprocess of `_extras`: read a file from stdin, and write its tables to stdout as JSON.

It imports nothing from skrecip, so that it starts quickly. Nothing in a file is executed.
"""

import io
import json
import os
import re
import sys
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from importlib import import_module
from typing import Any
lazy import resource

lazy import numpy as np
lazy import pandas as pd
lazy import pyreadstat
lazy import xlrd
lazy from python_calamine import CalamineWorkbook, SheetTypeEnum

type Record = dict[str, Any]

_UNSUPPORTED_R_CLASSES = ("igraph", "network", "tbl_graph")
_MAX_LIST_DEPTH = 3
_LIST_MARK = "\x1f"
_ODS_ERROR_TYPE = re.compile(rb'(?: office:string-value="")? calcext:value-type="error"')
_STATA_TIME_FORMAT = re.compile(r"%-?(?:t|(?=d))([cCdwmqh])")  # the old %d is %td
_SPSS_TIME_FORMAT = re.compile(r"([AEJS]?DATE|MOYR|QYR|WKYR|DATETIME|YMDHMS)[\d.]*$")


def main(kind: str, memory_limit: int) -> None:
    """Convert one file in the format `kind`, using at most `memory_limit` bytes."""
    with suppress(ImportError, ValueError, OSError):  # Windows has no resource limits
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_AS)
        if soft_limit == resource.RLIM_INFINITY or soft_limit > memory_limit:
            resource.setrlimit(resource.RLIMIT_AS, (memory_limit, hard_limit))
    data, output = sys.stdin.buffer.read(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # keep what a library prints out of the JSON
    if kind == "r":
        tables = list(_find_r_tables(None, _parse_r(data), _MAX_LIST_DEPTH))
    elif kind in ("stata", "spss"):
        tables = [_read_statistical_file(kind, data)]
    else:
        tables = list(_read_xls(data) if kind == "xls" else _read_with_calamine(kind, data))
    with output:
        output.write(json.dumps(tables, ensure_ascii=False).encode(errors="replace"))


def _format_cell(value: Any, max_exact: int = 2**53) -> str | None:
    if value is None or value != value:
        return None
    if not (isinstance(value, float) and value.is_integer()):
        return str(value)
    # Scientific notation marks the floats that may have lost digits.
    return str(int(value)) if abs(value) < max_exact else f"{value:.16e}"


def _read_with_calamine(kind: str, data: bytes) -> Iterator[Record]:
    if kind == "ods":  # without the error type, calamine returns #N/A as text and not as empty
        original = zipfile.ZipFile(io.BytesIO(data))
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as edited:
            for name in original.namelist():
                edited.writestr(name, _ODS_ERROR_TYPE.sub(b"", original.read(name)))
        data = buffer.getvalue()
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for metadata in workbook.sheets_metadata:
        if metadata.typ == SheetTypeEnum.WorkSheet:
            sheet = workbook.get_sheet_by_name(metadata.name, load_merged_cells=False)
            yield _build_sheet(metadata.name, sheet.to_python(), *sheet.start or (0, 0))


def _read_xls(data: bytes) -> Iterator[Record]:
    """Read with xlrd, because calamine returns #N/A as an empty cell."""
    book = xlrd.open_workbook(file_contents=data, ragged_rows=True, ignore_workbook_corruption=True)

    def get_value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            time = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return time if cell.value % 1 else time.date()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        yield _build_sheet(sheet.name, (list(map(get_value, row)) for row in sheet.get_rows()))


def _build_sheet(name: str, rows: Iterable[list[Any]], top: int = 0, left: int = 0) -> Record:
    filled_rows = []
    for line, row in enumerate(rows, top + 1):
        while row and row[-1] == "":
            row.pop()
        if row:
            filled_rows.append((line, [""] * left + [_format_cell(value) or "" for value in row]))
    return {"name": name, "rows": filled_rows}


def _read_statistical_file(kind: str, data: bytes) -> Record:
    read = pyreadstat.read_dta if kind == "stata" else pyreadstat.read_sav
    variables, metadata = read(io.BytesIO(data), output_format="dict")
    time_format, columns = _STATA_TIME_FORMAT if kind == "stata" else _SPSS_TIME_FORMAT, []
    for name, values in variables.items():
        # pyreadstat converts only a short list of time formats, and leaves the others as numbers.
        if unit := time_format.match(metadata.original_variable_types.get(name) or ""):
            values = [
                _convert_time(x, unit[1]) if isinstance(x, int | float) else x for x in values
            ]
        data_type = metadata.readstat_variable_types[name]
        cells = [_format_cell(x, 2**24 if data_type == "float" else 2**53) for x in values]
        labels = metadata.variable_value_labels.get(name, {})
        column = {"name": str(name), "cells": cells, "is_numeric": data_type != "string"}
        columns.append(column | {"labels": {_format_cell(k): str(x) for k, x in labels.items()}})
    return {"name": None, "columns": columns}


def _convert_time(number: float, unit: str) -> Any:
    """Convert a Stata time (units since 1960) or an SPSS time (seconds since 1582-10-14)."""
    with suppress(OverflowError, ValueError):
        if len(unit) > 1:
            time = datetime(1582, 10, 14) + timedelta(seconds=number)
            return time if unit in ("DATETIME", "YMDHMS") else time.date()
        if unit in "cC":
            return datetime(1960, 1, 1) + timedelta(milliseconds=number)
        if unit == "d":
            return date(1960, 1, 1) + timedelta(number)
        per_year = {"w": 52, "m": 12, "q": 4, "h": 2}[unit]
        years, remainder = divmod(int(number // 1), per_year)
        if unit == "w":
            return date(1960 + years, 1, 1) + timedelta(weeks=remainder)
        return f"{1960 + years}-{1 + remainder * 12 // per_year:02}"
    return number


def _parse_r(data: bytes) -> Any:
    """Return the tree of a file. rdata's converter loses columns that share a name."""
    sys.set_lazy_imports("all")  # the converter's imports would take most of the run time
    rdata = import_module("rdata")
    sys.set_lazy_imports("normal")
    extension = ".rda" if data.startswith(b"RD") else ".rds"
    return rdata.parser.parse_data(data, extension=extension).object


def _find_r_tables(name: str | None, node: Any, depth: int) -> Iterator[Record]:
    """Yield the data frames and matrices in `node`, named as in R, such as ``waves$2``."""
    r_type, attributes = node.info.type.name, _get_r_attributes(node)
    classes, shape = _get_r_cells(attributes.get("class")), _get_r_cells(attributes.get("dim"))
    unsupported = [x for x in classes if x in _UNSUPPORTED_R_CLASSES]
    if "data.frame" in classes:
        yield {"name": name, "columns": list(_convert_r_frame(node, attributes))}
    elif len(shape) > 1 and r_type in ("LGL", "INT", "REAL", "STR"):
        dimnames = attributes["dimnames"].value[:2] if "dimnames" in attributes else [None, None]
        cells = np.array(_get_r_cells(node), object).reshape(list(map(int, shape)), order="F")
        for index in np.ndindex(*cells.shape[:1:-1]):  # RSiena stacks waves along the last axis
            path = "$".join([*filter(None, [name]), *(str(k + 1) for k in index)])
            matrix = _convert_r_matrix(cells[..., *index[::-1]], dimnames, r_type, classes)
            yield {"name": path or None} | matrix
    elif depth and r_type in ("LIST", "VEC") and not unsupported:
        keys = _get_r_cells(attributes.get("names")) or [None] * len(node.value)
        items = _iterate_r_pairs(node) if r_type == "LIST" else zip(keys, node.value, strict=True)
        for k, (key, item) in enumerate(items, 1):
            path = f"{name}${key or k}" if name else str(key or k)
            yield from _find_r_tables(path, item, depth - 1)
    else:
        description = f"{unsupported[0]} object" if unsupported else "another kind of object"
        yield {"name": f"{name}: {description}" if name else description}


def _convert_r_frame(node: Any, frame_attributes: Record) -> Iterator[Record]:
    row_names = _get_r_cells(frame_attributes["row.names"])
    n_rows = abs(int(row_names[1])) if row_names[:1] == [None] else len(row_names)  # NA, -n is 1:n
    if frame_attributes["row.names"].info.type.name == "STR":
        yield {"name": "", "cells": row_names}
    for name, column in zip(_get_r_cells(frame_attributes.get("names")), node.value, strict=True):
        cells, attributes = _get_r_cells(column), _get_r_attributes(column)
        width = len(cells) // max(n_rows, 1) if "dim" in attributes else 1
        if len(cells) != width * n_rows or "row.names" in attributes:  # such as a nested frame
            cells, width = [None] * n_rows, 1
        codes = attributes.get("labels")  # haven's value labels from Stata or SPSS
        labels = _get_r_cells(codes and _get_r_attributes(codes).get("names"))
        classes = _get_r_cells(attributes.get("class"))
        metadata = {
            "labels": dict(zip(_get_r_cells(codes), labels, strict=False)),
            "is_numeric": column.info.type.name in ("INT", "REAL") and "levels" not in attributes,
            "levels": "ordered" in classes and [*filter(None, _get_r_cells(attributes["levels"]))],
            "timezone": "POSIXct" in classes
            and next(iter(_get_r_cells(attributes.get("tzone"))), ""),
        }
        for k in range(width):
            full_name = (name or "") + f".{k + 1}" * (width > 1)
            yield {"name": full_name, "cells": cells[k * n_rows : (k + 1) * n_rows]} | metadata


def _convert_r_matrix(cells: Any, dimnames: list[Any], r_type: str, classes: list[str]) -> Record:
    rows, names = map(_get_r_cells, dimnames)
    frame = pd.DataFrame(cells, rows or None, names or None, dtype=object)
    if "table" in classes and 2 * len({*rows} & {*names}) > len(rows):  # it omits non-senders
        rows = names = list(dict.fromkeys(rows + names))
        frame = frame.reindex(index=rows, columns=names, fill_value="0")
    columns = [{"name": "" if names else None, "cells": rows}] if rows else []
    for k, column in enumerate(frame.to_numpy().T.tolist()):
        columns.append({"name": str(names[k]) if names else None, "cells": column})
    return {"columns": columns, "is_matrix": len(frame) == frame.shape[1] and r_type != "STR"}


def _get_r_attributes(node: Any) -> Record:
    return dict(_iterate_r_pairs(node.attributes))


def _iterate_r_pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        yield symbol and _decode_r_string(symbol.value), node.value[0]
        node = node.value[1]


def _decode_r_string(node: Any) -> str | None:
    encoding = "cp1252" if node.info.gp & 4 else "utf-8"  # R marks Latin-1 with this bit
    return None if node.value is None else node.value.decode(encoding, "backslashreplace")


def _get_r_cells(node: Any) -> list[Any]:
    """Return a vector as text, with None for NA; or [] if `node` is not a vector."""
    r_type = node and node.info.type.name
    if r_type == "STR":
        return list(map(_decode_r_string, node.value))
    if r_type == "VEC":
        return [_LIST_MARK.join(filter(None, _get_r_cells(item))) for item in node.value]
    if r_type not in ("LGL", "INT", "REAL"):
        return []
    attributes = _get_r_attributes(node)
    classes, values = _get_r_cells(attributes.get("class")), node.value.tolist()
    if "integer64" in classes:  # stored in the bits of a double; the minimum is NA
        values = [None if x == -(2**63) else x for x in node.value.view("i8").tolist()]
    elif "factor" in classes:
        levels = _get_r_cells(attributes["levels"])
        values = [x and levels[x - 1] for x in values]
    elif "Date" in classes or "POSIXct" in classes:
        # In microseconds, because pandas parses fractional seconds as nanoseconds up to year 2262.
        microseconds = pd.Series(values, dtype=float) * (86_400e6 if "Date" in classes else 1e6)
        is_utc = "POSIXct" in classes
        values = pd.to_datetime(microseconds.round(), unit="us", utc=is_utc, errors="coerce")
    return list(map(_format_cell, values))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
