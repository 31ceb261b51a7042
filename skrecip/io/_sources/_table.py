"""The interface of a table in any format: rows of text, or whole Arrow columns."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from skrecip._runtime import format_count
from skrecip.io._cells import LIST_MARK, normalize_label, normalize_value
from skrecip.io._parsing import ParseError
from skrecip.network import decode_label

REST = -1  # the index of a virtual column that lists a row's cells from `Body.rest` on
_BATCH_ROWS = 2**14


class Row(NamedTuple):
    """The cells of one row, and the line on which it starts."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, or "" beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def n_filled(self) -> int:
        """The number of non-empty cells."""
        return len(self.cells) - self.cells.count("")

    @property
    def width(self) -> int:
        """The number of cells, excluding trailing empty ones."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width


class Body(NamedTuple):
    """The line range of a table's data rows, and their field counts."""

    first_line: int
    end_line: int | None  # the first line of the footer
    min_width: int  # the minimum number of fields
    width: int  # the expected number of fields
    rest: int | None = None  # if set, a row may have more than `width` fields


class Table:
    """A re-iterable source of rows, so that a large table is never stored as Python strings."""

    description = ""
    name: str | None = None  # of a sheet, an object or an archive member
    comments: Sequence[str] = ()  # the comment lines above the first row
    last_comment: Sequence[str] = ()  # split into cells, as it may be the header
    has_header: bool | None = None
    is_whitespace_delimited = False  # whether the delimiter is whitespace
    pads_rows = False  # whether trailing empty cells may be omitted
    is_matrix = False  # whether the file declares it to be a matrix
    is_whole = True  # False for a chunk, in which checks that need all rows are skipped
    max_search_rows: int | None = None  # the limit of `find_line`
    warnings: Sequence[str] = ()
    number_columns: Container[int] = ()  # stored as numbers, but returned as text
    # The `where` values that occurred, as (option, column, value, whether the match was exact).
    matches: frozenset[tuple[str, int, str, bool]] = frozenset()
    value_labels: Mapping[int, Mapping[str, str]] = frozendict()  # by column and code
    # The categories of each ordered categorical column, in order. Set once `columns` has read it.
    category_orders: Mapping[int, Sequence[str]] = frozendict()

    def iterate_raw_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the unnormalized cells of every row."""
        raise NotImplementedError

    def rows(self) -> Iterator[Row]:
        """Yield every row, with normalized cells."""
        for line, cells in self.iterate_raw_rows():
            normalize = str.strip if "".join(cells).isascii() else normalize_label
            yield Row(line, list(map(normalize, cells)))

    def iterate_filled_rows(self) -> Iterator[Row]:
        """Yield the non-empty rows."""
        return (row for row in self.rows() if any(row.cells))

    def iterate_alternative_rows(self) -> Iterator[Row]:
        """Yield an alternative parse of the rows, if there is one, for matching a node table."""
        return iter(())

    def columns(self, body: Body, indices: Sequence[int]) -> dict[int, pa.ChunkedArray]:
        """Read the columns `indices` of `body`, in their stored types."""
        chunks: dict[int, list[pa.Array]] = {index: [] for index in indices}
        rows = (cells for _, cells in self.iterate_body(body, max(indices) + 1))
        while batch := list(islice(rows, _BATCH_ROWS)):
            for index, arrays in chunks.items():
                if index == REST:
                    cells = [LIST_MARK.join(filter(None, row[body.rest :])) for row in batch]
                else:
                    cells = [row[index] for row in batch]
                arrays.append(pa.array(cells, pa.string()))
        return {index: pa.chunked_array(arrays, pa.string()) for index, arrays in chunks.items()}

    def apply_value_labels(self, columns: dict[int, pa.ChunkedArray]) -> list[pa.ChunkedArray]:
        """Apply value labels, so that a node has the same label in all of `columns`."""
        return list(columns.values())

    def find_line(self, body: Body, predicate: Callable[[Row], object]) -> int | None:
        """Find the line of the first row that satisfies `predicate`, by reading the rows again."""
        rows = islice(self.rows(), self.max_search_rows)
        return next((x.line for x in rows if x.line >= body.first_line and predicate(x)), None)

    def iterate_body(self, body: Body, n_cells: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the line and cells of each data row, validated and padded to `n_cells`."""
        for line, cells in self.iterate_raw_rows():
            if line < body.first_line:
                continue
            if line == body.end_line:
                return
            if len(cells) != body.width or len(cells) < n_cells:
                if not any(map(str.strip, cells)):
                    continue
                is_long = body.rest is None and any(map(str.strip, cells[body.width :]))
                if not self.pads_rows and (len(cells) < body.min_width or is_long):
                    expected = body.width if is_long else max(body.width, body.min_width)
                    problem = f"expected {format_count(expected, 'field')}, found {len(cells)}"
                    advice = "Complete the row, or quote a name that contains the delimiter."
                    raise ParseError(f"{problem}. {advice}", line)
                cells = cells + [""] * (n_cells - len(cells))
            yield line, cells


def format_cell(value: Any) -> str:
    """Convert a stored value to text."""
    if type(value) in (str, int):  # the commonest types, before the slower checks
        return str(value)
    if isinstance(value, float) and value.is_integer():
        # Scientific notation marks the floats that may have lost digits.
        return str(int(value)) if abs(value) < 2**53 else np.format_float_scientific(value)
    if isinstance(value, Decimal):
        return normalize_value(f"{value:f}")
    if isinstance(value, list):
        return LIST_MARK.join(map(format_cell, value))
    if isinstance(value, bytes):
        return decode_label(value)
    return "" if value is None else str(value)
