"""Locate an adjacency matrix in a table, and build its arcs without totals or other margins."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, count, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from skrecip._runtime import format_count, format_values
from skrecip.io._cells import (
    is_number,
    normalize_labels,
    parse_tie_value,
    parse_tie_values,
    require_tie_value,
)
from skrecip.io._parsing import ParsedEdges, ParsedNetworks, ParseError
from skrecip.io._read_options import Ambiguity, ReadOptions
from skrecip.io._sources import Row, Table, TextTable
from skrecip.io._tables._checks import MIN_ORDERED_ARCS
from skrecip.io._tables._column_names import NameCategory, is_serial, normalize_column_name
from skrecip.io._tables._header import skip_titles
from skrecip.io._tables._schema import MAX_TITLE_ROWS, Sample
from skrecip.network import IndexArray, require_unique

_MIN_WIDE_COLUMNS = 9  # no edge list without a header has this many numeric columns
_MAX_PROBED_ROWS, _MAX_PROBED_COLUMNS = 200, 100
_MAX_MARGIN_COLUMNS = 20
_MAX_MARGINS = 40
_ROW_OPTIONS = ("where", "by", "time", "reverse_where", "reverse_weight", "outcome")


class MatrixLocation(NamedTuple):
    """The location of a matrix: all columns from `first_column` on, except `label_column`."""

    first_line: int
    first_column: int
    column_labels: list[str] | None = None
    label_column: int | None = None
    n_titles: int = 0


def find_matrix(sample: Sample, options: ReadOptions, is_declared: bool) -> MatrixLocation | None:
    """Return the location of the matrix if the table is one, even a malformed one."""
    if grid := _find_sparse_square(sample, options):
        return grid
    # In an adjacency list, a first row that names every node would pass for a header.
    first, *rest = sample.rows
    is_hub = len(rest) > 1 and all(2 * len(row.cells) < first.width for row in rest)
    if not is_declared and is_hub and is_number(first.cell(0)) and _are_cells_row_ids(rest):
        return None
    for index in range(0 if options.header is False else min(MAX_TITLE_ROWS, len(rest))):
        if scored := list(_list_labelled_grids(sample, index)):
            return max(scored, key=lambda item: item[0])[1]
        n_full = sum(2 * row.n_filled > rest[-1].width for row in sample.rows[: index + 1])
        if n_full > 3 or _is_data_row(sample, index):  # a later row may match by chance
            break
    sample = skip_titles(sample)
    if not is_declared and len(sample.rows) > 3 and all(len(x.cells) < 3 for x in sample.rows):
        return None
    candidates = list(_list_grids(sample, options))
    squares = [(x, rows) for x, rows, n in candidates if sample.is_complete and n == len(rows)]
    for grid, rows in squares:
        if is_declared or (len(rows) > 1 and _has_empty_diagonal(rows, grid.first_column)):
            return grid
    if is_declared and not candidates:
        raise ParseError("the cells are not numbers, as in a matrix. Leave out `format=`.")
    if is_declared:
        return candidates[0][0]
    grids = [
        grid
        for grid, rows in squares
        if len(rows) >= _MIN_WIDE_COLUMNS or (len(rows) > 3 and _starts_with_ties(grid, rows))
    ]
    # A table that is not square, or not sampled whole, is a matrix only on strong evidence.
    grids += [grid for grid, rows, width in candidates if _has_only_ties(grid, rows, width)]
    if not grids or _are_cells_row_ids(sample.rows) or _has_nominees(sample.rows[0].cells):
        return None
    return grids[0]


def _list_labelled_grids(sample: Sample, index: int) -> Iterator[tuple[float, MatrixLocation]]:
    """Yield, with a score, each grid whose header at `index` has the same labels as a column."""
    header, rows = sample.rows[index], sample.rows[index + 1 :]
    if 2 * (header.width + 1) <= len(rows):  # most rows would have no column
        return
    titles, left = normalize_labels(header.cells[: header.width]), _count_empty_columns(rows[:9])
    known, probed = set(map(normalize_column_name, filter(None, titles))), rows[:_MAX_PROBED_ROWS]
    columns = range(left, max(len(titles), rows[0].width))
    for k in sorted({*columns[:_MAX_MARGIN_COLUMNS], *columns[-_MAX_MARGIN_COLUMNS:]}):
        distinct = set(normalize_labels(row.cell(k) for row in probed))
        is_key = len(distinct) >= 0.9 * len(probed)
        if not is_key or len(known.intersection(map(normalize_column_name, distinct))) < 2:
            continue
        names = normalize_labels(row.cell(k) for row in rows)
        nodes, corner = set(map(normalize_column_name, names)), header.cell(k)
        # R omits the corner cell, so that the header begins above the row labels.
        lacks_corner = k == left and corner != "" and corner in names and titles.count(corner) == 1
        lacks_corner &= header.width - left <= len(set(names))
        labels = [""] * lacks_corner + titles[left:]
        keys = enumerate(map(normalize_column_name, labels), left)
        inner = [j for j, key in keys if j != k and key in nodes]
        cells = [row.cell(j) for row in probed for j in inner[:_MAX_PROBED_COLUMNS]]
        is_majority = 2 * len(inner) > max(len(names), min(len(labels) - 1, len(names) + 2))
        is_distinct = len({labels[j - left] for j in inner}) == len(inner) > 1
        has_ties = _are_mostly_values(cells) and (not index or any(map(parse_tie_value, cells)))
        if not (is_majority and is_distinct and has_ties):
            continue
        # With numbers only, this could be the first row of an edge list or of a plain matrix.
        is_named = not is_number(corner) and not lacks_corner
        is_aligned = labels[1:] == names and len(names) > 2 and _has_empty_diagonal(rows, left + 1)
        has_words = not all(_is_value(labels[j - left]) for j in inner)
        if (is_named or is_aligned or has_words) if k == left else (is_named and len(inner) > 2):
            score = len(inner) + NameCategory.NODE.matches(corner) / 2
            yield score, MatrixLocation(rows[0].line, left, labels, k, index)


def _list_grids(
    sample: Sample, options: ReadOptions
) -> Iterator[tuple[MatrixLocation, list[Row], int]]:
    """Yield the grids with and without row and column labels, each with its rows and width."""
    first, left = sample.rows[0], _count_empty_columns(sample.rows)
    declared = sample.table.has_header if options.header is None else options.header
    for has_header, has_labels in product((True, False), repeat=2):
        rows, start = sample.rows[has_header:], left + has_labels
        is_allowed = rows and declared in (None, has_header)
        if not (is_allowed and _are_mostly_values(_probe_cells(rows, start))):
            continue
        width = max(row.width for row in rows)
        labels = first.cells[start if first.width >= width else left : first.width]
        if not (_are_labels(labels) if has_header else _are_mostly_values(first.cells[start:])):
            continue
        # A first column of 1, 2, 3 holds labels, unless the format is declared.
        looks_labelled = _are_labels([row.cell(left) for row in rows])
        if has_labels != looks_labelled and (has_labels or options.format != "matrix"):
            continue
        column_labels, label_column = labels if has_header else None, left if has_labels else None
        grid = MatrixLocation(rows[0].line, start, column_labels, label_column, sample.n_titles)
        yield grid, rows, len(labels) if has_header else width - start


def _find_sparse_square(sample: Sample, options: ReadOptions) -> MatrixLocation | None:
    """Detect an unlabelled matrix whose empty cells make whole rows or columns look absent."""
    width, has_header = len(sample.rows[0].cells), options.header or sample.table.has_header
    is_sparse = set(_probe_cells(sample.rows, 0)) <= {"", "1"}
    if has_header or width < 3 or not (sample.is_complete and is_sparse):
        return None
    rows = [row for row in sample.table.rows() if len(row.cells) > 1]
    return MatrixLocation(rows[0].line, 0) if len(rows) == width else None


def _count_empty_columns(rows: Sequence[Row]) -> int:
    """Count the empty columns to the left of the table."""
    return next(k for k in count() if any(row.cell(k) for row in rows))


def _is_value(cell: str) -> bool:
    return not cell or parse_tie_value(cell) is not None


def _is_data_row(sample: Sample, index: int) -> bool:
    """Return whether a row is an id with values or nominees, not a title or column numbers."""
    row, following = sample.rows[index : index + 2]
    cells = row.cells[: row.width]
    if _has_nominees(cells) and len(cells) >= following.width:
        return True
    if len(cells) > 1 and is_number(cells[0]) and _are_mostly_values(cells):
        return is_number(following.cell(0)) or not is_serial(cells)
    words = {cell for cell in cells[1:] if not _is_value(cell)}
    return 2 * len(words & {other.cells[0] for other in sample.rows}) > len(words)


def _has_nominees(header: list[str]) -> bool:
    return sum(map(NameCategory.NOMINEE.matches, header[:_MAX_PROBED_COLUMNS])) > 1


def _probe_cells(rows: Sequence[Row], start: int) -> list[str]:
    """Return a block of cells from column `start` on."""
    columns = slice(start, start + _MAX_PROBED_COLUMNS)
    return [cell for row in rows[:_MAX_PROBED_ROWS] for cell in row.cells[columns]]


def _are_mostly_values(cells: Sequence[str]) -> bool:
    """Allow stray words, which are errors in a matrix and no evidence of another layout."""
    return sum(map(_is_value, cells)) >= 0.9 * len(cells)


def _are_labels(cells: Sequence[str]) -> bool:
    """Return whether cells are distinct names or serial numbers."""
    is_key = all(cells) and len(set(cells)) == len(cells)
    return is_key and (not _are_mostly_values(cells) or (len(cells) > 2 and is_serial(cells)))


def _has_empty_diagonal(rows: Sequence[Row], start: int) -> bool:
    return not any((parse_tie_value(row.cell(start + k)) or 0) > 0 for k, row in enumerate(rows))


def _starts_with_ties(grid: MatrixLocation, rows: Sequence[Row]) -> bool:
    """Return whether the first two columns are mostly 0, 1 or empty, which ids never are."""
    columns = ([row.cell(grid.first_column + k) for row in rows] for k in range(2))
    n_ids = (sum(is_number(x) and parse_tie_value(x) not in (0, 1) for x in c) for c in columns)
    return 2 * max(n_ids) < len(rows)


def _are_cells_row_ids(rows: Sequence[Row]) -> bool:
    """Return whether the ids of the first column fill the others, as in a nomination list."""
    left = _count_empty_columns(rows)
    ids = {row.cell(left) for row in rows}
    cells = list(filter(is_number, _probe_cells(rows, left + 1)))
    n_ids = sum(cell in ids and cell not in ("0", "1") for cell in cells)
    return len(ids) == len(rows) and 2 * n_ids > len(cells)


def _has_only_ties(grid: MatrixLocation, rows: Sequence[Row], width: int) -> bool:
    cells = _probe_cells(rows, grid.first_column)
    columns = ([x.cell(grid.first_column + k) for x in rows[:20]] for k in range(min(width, 20)))
    if width < 3 or any(not any(map(_is_value, column)) for column in columns):
        return False
    if {parse_tie_value(cell) for cell in cells if is_number(cell)} <= {0, 1}:
        return any(map(parse_tie_value, cells))
    if width >= _MIN_WIDE_COLUMNS and grid.label_column is None and not grid.column_labels:
        return True
    return width > 3 and 0 in map(parse_tie_value, cells) and _starts_with_ties(grid, rows)


class _MatrixRow(NamedTuple):
    line: int
    label: str
    n_filled: int
    n_stored: int


def read_matrix(
    table: Table, grid: MatrixLocation, options: ReadOptions
) -> tuple[ParsedNetworks, list[Ambiguity]]:
    """Return the network and its ambiguities. An empty cell is no tie, and NA is unobserved."""
    reason = "a matrix has no column to choose its rows by (see `format=`)"
    options.reject_options(reason, *_ROW_OPTIONS)
    rows, cells, invalid_cells = _read_cells(table, grid, options.missing)
    names = [] if grid.label_column is None else normalize_labels(row.label for row in rows)
    titles = grid.column_labels and normalize_labels(_drop_label_cell(grid, grid.column_labels))
    cells.resize(len(rows), max(cells.shape[1], len(titles or ())))
    header = Row(0, titles or [])
    labels = [names or [""] * len(rows), list(map(header.cell, range(cells.shape[1])))]
    margin_rows, margin_columns = margins = _find_margins(cells, labels)
    for (row, column), text in invalid_cells.items():
        if row not in margin_rows and column not in margin_columns:
            require_tie_value(text, rows[row].line)
    kept = [k for k in range(len(rows)) if k not in margin_rows]
    if lines := [rows[k].line for k in kept if names and not names[k]]:
        raise ParseError("this row of the matrix has no label. Add it, or delete it.", lines[0])
    columns = _select_columns(table, [rows[k] for k in kept], titles, margin_columns, bool(names))
    column_labels = titles and [titles[k] for k in columns]
    nodes, order = _align_labels(names and [names[k] for k in kept], column_labels, len(kept))
    cells.resize(len(rows), max(cells.shape[1], columns[-1] + 1))
    ties = cells[kept][:, columns].tocoo()
    description, values = f"matrix, {table.description}, rows → columns", ties.data
    edges = ParsedEdges(description, nodes, ties.row, order[ties.col], values if ties.nnz else None)
    edges.id_type = None if isinstance(table, TextTable) else "integer"
    edges.notes.append("empty cells are no tie and NA is unobserved")
    if grid.n_titles:
        edges.notes.append(f"skipped {format_count(grid.n_titles, 'line')} above the table")
    skipped = [labels[axis][k] or "(no label)" for axis in (1, 0) for k in sorted(margins[axis])]
    if skipped:
        edges.notes.append(f"skipped {format_values(dict.fromkeys(skipped))} beside the matrix")
    sides = np.sign(edges.tails - edges.heads)[~np.isnan(values)]
    if abs(sides.sum()) == np.count_nonzero(sides) >= MIN_ORDERED_ARCS:
        edges.warnings.append("all ties lie on one side of the diagonal, so it may be undirected.")
    remedy = "To read every row as a node, pass `format='matrix'`."
    problems = (f"{problem} {remedy}" for problem in _describe_aggregates(nodes, ties))
    return {(): edges}, [Ambiguity(x, [], {"format": "matrix"}, is_listed=False) for x in problems]


def _describe_aggregates(nodes: pd.Index, ties: sparse.coo_array) -> Iterator[str]:
    """Yield a message for each sign that a node stands for several."""
    if groups := format_values(x for x in nodes if NameCategory.AGGREGATE.matches(str(x))):
        yield f"{groups} may stand for many nodes. If so, delete its row and column."
    if len(nodes) > 4 and all(map(_is_last_row_largest, (ties.tocsr(), ties.T.tocsr()))):
        yield "the last row and column exceed all others, as totals do. If so, delete them."


def _is_last_row_largest(ties: sparse.csr_array) -> bool:
    size = ties.shape[0] - 1
    last, others = ties[[size], :size].toarray().ravel(), ties[:size, :size]
    return bool((last > others.max(axis=0).toarray().ravel().clip(1)).mean() > 0.7)


def _drop_label_cell(grid: MatrixLocation, cells: list[str]) -> list[str]:
    """Drop the row label from cells that begin at the grid's first column."""
    k = -1 if grid.label_column is None else grid.label_column - grid.first_column
    return cells if k < 0 else cells[:k] + cells[k + 1 :]


def _read_cells(
    table: Table, grid: MatrixLocation, missing: frozenset[str]
) -> tuple[list[_MatrixRow], sparse.csr_array, dict[tuple[int, int], str]]:
    """Return the rows, their values, and the text of the invalid cells, which are infinite."""
    rows, columns, texts = list[_MatrixRow](), [np.empty(0, np.int32)], [pa.array([], pa.string())]
    zeros, label_column = {""} if "0" in missing else {"", "0"}, grid.label_column
    keeps_empty_rows = None  # in an unlabelled matrix without zeros, they are isolated nodes
    for line, cells in table.iterate_raw_rows():
        if line < grid.first_line:
            continue
        values = _drop_label_cell(grid, cells[grid.first_column :])
        label = "" if label_column is None else Row(line, cells).cell(label_column).strip()
        if keeps_empty_rows is None:
            blanks = {"", "0"}.intersection(map(str.strip, cells))
            keeps_empty_rows = label_column is None and blanks == {""}
        n_filled = len(values)
        while n_filled and not values[n_filled - 1].strip():
            n_filled -= 1
        if label or n_filled or (keeps_empty_rows and len(values) > max(len(rows), 1)):
            rows.append(_MatrixRow(line, label, n_filled, len(values)))
            nonzero = [k for k, x in enumerate(values) if x not in zeros and x.strip() not in zeros]
            columns.append(np.array(nonzero, np.int32))
            texts.append(pa.array([values[k].strip() for k in nonzero], pa.string()))
    encoded = pa.concat_arrays(texts).dictionary_encode()
    is_typed = not isinstance(table, TextTable)
    parsed = parse_tie_values(encoded.dictionary, "the matrix", missing, has_decimal_point=is_typed)
    data = parsed[encoded.indices.to_numpy()]
    tails = np.repeat(np.arange(len(rows)), list(map(len, columns[1:])))
    heads = np.concatenate(columns)
    invalid = {(tails[k], heads[k]): encoded[k].as_py() for k in np.flatnonzero(np.isinf(data))}
    shape = len(rows), max(1, *(row.n_filled for row in rows))
    matrix = sparse.csr_array((data, (tails, heads)), shape)
    matrix.eliminate_zeros()
    return rows, matrix, invalid


def _find_margins(cells: sparse.csr_array, labels: list[list[str]]) -> list[set[int]]:
    """Return the indices of the rows, and of the columns, that are no nodes."""
    margins = [{k for k, x in enumerate(axis) if NameCategory.TOTAL.matches(x)} for axis in labels]
    keys = [list(map(normalize_column_name, axis)) for axis in labels]
    shared = set(keys[0]) & set(keys[1]) - {""}
    inner = [
        [k for k, key in enumerate(axis) if (len(shared) < 2 or key in shared) and k not in totals]
        for axis, totals in zip(keys, margins, strict=True)
    ]
    # Under any label, a last row and column may total the rest.
    size = min(map(len, inner)) - (len(inner[0]) == len(inner[1]))
    core = [indices[:size] for indices in inner]
    axes = [axis for axis in (0, 1) if len(inner[axis]) == size + 1]
    if size > 2 and all(_is_total(*_get_vector(cells, core, x, inner[x][-1])) for x in axes):
        for axis in axes:
            margins[axis].add(inner[axis].pop())
    for axis in (0, 1):
        unmatched = set(range(cells.shape[axis])) - set(inner[axis]) - margins[axis]
        for k in sorted(unmatched)[:_MAX_MARGINS]:
            vector, ties = _get_vector(cells, inner, axis, k)
            differs = np.isinf(vector).any() or (_is_binary(ties.data) and not _is_binary(vector))
            follows_total = k - 1 in margins[axis] and k > max(inner[axis], default=k)
            is_empty = not (labels[axis][k] or vector.any())
            if differs or follows_total or is_empty or _is_total(vector, ties):
                margins[axis].add(k)
    return margins


def _get_vector(cells: Any, inner: list[list[int]], axis: int, k: int) -> tuple[Any, Any]:
    """Return row `k` and the inner block; for axis 1, those of the transpose."""
    cells = (cells.T.tocsr() if axis else cells)[:, np.array(inner[1 - axis], int)]
    return cells[[k]].toarray()[0], cells[np.array(inner[axis], int)]


def _is_binary(values: Any) -> bool:
    return bool(np.isin(values[np.isfinite(values)], (0, 1)).all())


def _is_total(vector: Any, ties: sparse.csr_array) -> bool:
    """Return whether `vector` holds the column sums or counts of `ties`."""
    known = np.nan_to_num(ties.data, posinf=0)
    totals = (np.bincount(ties.indices, weights, len(vector)) for weights in (known, known != 0))
    is_informative = int(np.count_nonzero(vector)) > 2 and not _is_binary(vector)
    return is_informative and any(np.allclose(vector, total, rtol=0.02) for total in totals)


def _select_columns(
    table: Table,
    rows: list[_MatrixRow],
    titles: list[str] | None,
    margins: set[int],
    has_labels: bool,
) -> list[int]:
    """Return the columns of nodes. Raise for ragged rows, or if the matrix cannot be square."""
    if not rows:
        raise ParseError("the matrix has no row of a node. Export it again.")
    max_filled, square_width = max(row.n_filled for row in rows), len(rows) + len(margins)
    if titles is not None:
        width = len(titles)
        while width in margins:
            width += 1
    elif table.pads_rows:
        width = max(square_width, max_filled)
    else:
        usual = Counter(row.n_stored for row in rows).most_common(1)[0][0]
        is_padded = max_filled < usual and max_filled <= square_width <= usual
        width = square_width if is_padded else usual
    columns = [k for k in range(width) if k not in margins]
    for row in rows:
        is_short = not columns or (row.n_stored <= columns[-1] and not table.pads_rows)
        if is_short or row.n_filled > width:
            n_values = max(row.n_filled, min(row.n_stored, width))
            problem = f"this row of the matrix has {n_values} values, and the others {width}"
            raise ParseError(f"{problem}. Complete or trim it.", row.line)
    if len(columns) != len(rows) and not (has_labels and titles):
        raise ParseError(
            f"the matrix has {len(rows):,} rows and {len(columns):,} columns, so it is two-mode or "
            "truncated. Reciprocity needs a square matrix; for another layout see `format=`.",
            rows[-1].line,
        )
    return columns


def _align_labels(
    rows: list[str] | None, columns: list[str] | None, size: int
) -> tuple[pd.Index, IndexArray]:
    """Return the nodes, and the node index of each column."""
    for labels in filter(None, (rows, columns)):
        require_unique(pd.Index(labels), "the matrix")
    if not rows or not columns:
        return pd.Index(rows or columns or range(1, size + 1)), np.arange(size)
    for normalize in (str, normalize_column_name):
        row_keys, column_keys = pd.Index(list(map(normalize, rows))), list(map(normalize, columns))
        if row_keys.is_unique and sorted(row_keys) == sorted(column_keys):
            return pd.Index(rows), row_keys.get_indexer(column_keys)
    shared, n_serial = set(row_keys) & set(column_keys), is_serial(rows) + is_serial(columns)
    if len(rows) == len(columns) and (n_serial == 2 or (n_serial and not shared)):
        return pd.Index(columns if n_serial == 1 and is_serial(rows) else rows), np.arange(size)
    if not shared:
        examples = format_values(rows[:2])
        raise ParseError.two_mode(f"its rows, such as {examples}, are not among its columns")
    unmatched = [x for x in chain(columns, rows) if normalize_column_name(x) not in shared]
    raise ParseError(
        f"{format_values(unmatched)} must have both a row and a column in the matrix. Correct the "
        "labels, or give a non-respondent a row of NA."
    )
