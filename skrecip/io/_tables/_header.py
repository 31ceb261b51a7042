"""Interpret the rows around the data: comments, titles, the header and footers."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise, takewhile

import numpy as np
import pandas as pd

from skrecip._runtime import format_count, format_values
from skrecip.io._cells import UNCACHED_FORMULA, is_missing, is_number, parse_tie_value
from skrecip.io._parsing import ParsedEdges, ParseError, check_declared_node_count, find_index
from skrecip.io._read_options import ReadOptions
from skrecip.io._sources import Row
from skrecip.io._tables._column_names import (
    NameCategory,
    find_endpoint_columns,
    fold_name,
    strip_number,
)
from skrecip.io._tables._schema import MAX_CATEGORIES, MAX_TITLE_ROWS, ColumnProfile, Sample

_MAX_NAMED_COLUMNS = 500
_MAX_EXTRA_ROWS = 4
_MIN_ROWS_FOR_HEADER = 20
_MIN_ROWS_FOR_SIZES = 6  # with fewer, the first row may equal the row count by chance
_CHARACTER_CLASSES = {"Lu": "A", "Ll": "a", "Lo": "x", "Lm": "x", "Mn": "", "Mc": "", "Nd": "0"}
_BRACKETED = re.compile(r"[(\[{].*[)\]}]|.*\?", re.DOTALL)
_KONECT = re.compile(r"%\s*(asym|sym|bip)\b")
_KONECT_SIZES = re.compile(r"%\s*(\d{1,30})\s+(\d{1,30})\s+\d+")
_SNAP = re.compile(r"#\s*(un)?directed graph", re.IGNORECASE)
_SNAP_SIZES = re.compile(r"#\s*Nodes:\s*\d+\s+Edges:\s*(\d{1,30})", re.IGNORECASE)


def split_named_header(sample: Sample, options: ReadOptions) -> Sample | None:
    """Split the sample at a row that names the source and the target, if there is one."""
    if options.header is False:
        return None
    columns = (options.source, *options.target, *options.outcome)
    expected = [name for name in columns if isinstance(name, str) and not name.isdigit()]

    def has_expected_names(row: Row) -> bool:
        return bool(expected) and all(find_index(row.cells, name) is not None for name in expected)

    def has_usual_names(row: Row) -> bool:
        is_narrow = row.width <= _MAX_NAMED_COLUMNS
        if not (is_narrow and (pairs := find_endpoint_columns(row.cells))):
            return False
        # Words such as 'from' and 'to' may be nodes of this network, and then recur in it.
        later = [x.cells for x in sample.rows if x.line > row.line and x.cells != row.cells]
        return not all(row.cells[k] in chain.from_iterable(later) for k in pairs[0])

    # The last comment may be the header, as in '# FromNodeId ToNodeId'.
    comment = Row(0, list(sample.table.last_comment))
    for is_header in (has_expected_names, has_usual_names):
        for index, row in enumerate(sample.rows[:MAX_TITLE_ROWS]):
            if is_header(row):
                return sample.split_header(index)
        if comment.width == sample.rows[0].width and is_header(comment):
            return replace(sample, header=comment)
    return None


def skip_titles(sample: Sample) -> Sample:
    """Drop the rows of text above the table that do not have its shape."""
    if sample.table.has_header:
        return sample
    rows, counts, n_titles = sample.rows, sample.cell_counts, 0
    width = max(widths := {row.width for row in rows[len(rows) // 2 :]})
    for index, (row, following) in enumerate(pairwise(rows[:MAX_TITLE_ROWS])):
        # In a line of a key and its value, the value may be anything, even a node.
        is_key = row.n_filled == 2 and counts[row.cell(0)] == 1 and _is_text(row.cell(0))
        is_unique = 0 < _count_unique_words(row, counts) == len(_list_words(row))
        if not (is_key or is_unique):
            break
        is_lone_cell = row.n_filled == 1 and width > 1
        is_sentence = sample.table.is_whitespace_delimited and row.width > width + 1
        is_title = n_titles == index and (is_lone_cell or is_sentence or row.cell(0)[-1:] == ":")
        names = [x for x in _list_words(following) if counts[x] == 1 and not _is_prose(x)]
        max_filled = max(x.n_filled + (not x.cell(0)) for x in rows[n_titles : index + 1])
        has_gap = following.line > row.line + 1
        is_above_header = len(names) >= width and (max_filled < width or (has_gap and index > 0))
        if is_title or is_above_header or (has_gap and row.width not in widths):
            n_titles = index + 1
    return replace(sample, rows=rows[n_titles:], n_titles=n_titles) if n_titles else sample


def split_inferred_header(sample: Sample, options: ReadOptions) -> Sample:
    """Skip the titles, and take the first row as the header if it is unlike the others."""
    sample = _skip_size_line(skip_titles(sample))
    first, body = sample.rows[0], sample.split_header(0)
    has_header = sample.table.has_header if options.header is None else options.header
    if has_header is None:
        has_header = _is_header(first, body, options)
    if has_header is not None or not sample.is_complete:
        return body if has_header else sample
    # The words are a header or an isolated pair of nodes, which has no effect on rho.
    counts = Counter(chain.from_iterable(column.cells for column in body.nonempty_columns))
    has_isolated_pairs = any(all(counts[cell] <= 1 for cell in row.cells) for row in body.rows)
    words = _list_words(first)
    prefix = f"line {first.line}, {format_values(words, 3)}, was read as"
    if len(words) > 2 or (len(body.rows) >= _MIN_ROWS_FOR_HEADER and not has_isolated_pairs):
        return replace(body, warnings=[f"{prefix} a header. If it is data, pass `header=False`."])
    return replace(sample, warnings=[f"{prefix} data. If it is a header, pass `header=True`."])


def _is_header(row: Row, body: Sample, options: ReadOptions) -> bool | None:
    """Return whether `row` is the header of `body`, or None if it may equally be data."""
    if not (words := _list_words(row)):
        is_default = row.cells == list(map(str, range(len(row.cells))))  # as pandas names columns
        return is_default and [c.content_type for c in body.nonempty_columns[:2]] == ["text"] * 2
    if {str(x).casefold() for x, _ in options.splitters} & set(map(str.casefold, words)):
        return True
    is_named = any(NameCategory.NODE.matches(x) or NameCategory.NOMINEE.matches(x) for x in words)
    if not body.rows:
        return is_named or len(words) > 2
    # The outcome of a contest may name the winner's column, which lacks that name itself.
    columns = body.nonempty_columns
    absent = {c.name for c in columns if c.name not in c.values and len(c.values) > 4}
    if any(len(c.values) <= 4 and len(c.values & absent) == 2 for c in columns):
        return True
    stems, below = set(map(strip_number, words)), (x for r in body.rows[:200] for x in r.cells)
    if all(stems) and stems.issubset(map(strip_number, below)):  # user7 above user12 is data
        return False
    cells = {cell for column in columns for cell in column.cells}
    typed = [row.cell(c.index) for c in columns if c.content_type not in ("text", "nothing")]
    if any(cell in words and cell not in cells and _is_text(cell) for cell in typed):
        return True
    if cells.intersection(words) or not all(map(_is_text, filter(None, typed))):
        return False
    # A category that occurs in the first row only is the name of its column.
    if any(len(c.values) <= min(MAX_CATEGORIES, len(c.known_cells) / 8) for c in columns):
        is_named |= len(words) > 2
    return is_named or set(map(_get_shape, words)).isdisjoint(map(_get_shape, cells)) or None


def _skip_size_line(sample: Sample) -> Sample:
    """Drop a first line, or two, with the numbers of nodes and of arcs."""
    n_lines = 2 if [row.width for row in sample.rows[:2]] == [1, 1] else 1
    cells = [cell for row in sample.rows[:n_lines] for cell in row.cells[: row.width]]
    rows = sample.rows[n_lines:]
    are_counts = len(cells) <= 3 and all(cell.isdecimal() and len(cell) < 13 for cell in cells)
    if sample.table.has_header or not are_counts or len(rows) < _MIN_ROWS_FOR_SIZES:
        return sample
    sizes, widths = sorted(set(map(int, cells))), {row.width for row in rows}
    if len(widths) > 1 or (len(cells) == 3 and cells[0] != cells[1]):
        return sample
    nodes = {cell for row in rows for cell in row.cells[:2]}
    max_id = max(int(node) if node.isdecimal() and len(node) < 20 else 0 for node in nodes)

    def is_node_count(size: int) -> bool:
        return size == len(nodes) or max(max_id, len(nodes)) <= size

    if len(sizes) == 1:  # too short for a row of an edge list
        has_sizes = len(cells) == 1 and (is_node_count(sizes[0]) or sizes[0] >= len(rows))
    elif sample.is_complete and len(rows) in sizes:
        n_nodes = sum(sizes) - len(rows)
        is_arc = n_nodes == len(rows) + 1 and len(cells) in widths
        has_sizes = is_node_count(n_nodes) and not is_arc
    else:  # no arc joins two ids beyond all the others
        margin = 2 if sample.is_complete else 1.1
        has_sizes = is_node_count(sizes[0]) and sizes[1] > margin * max(sizes[0], max_id)
    if not has_sizes:
        return sample
    warnings = list(sample.warnings)
    if sample.is_complete and sizes[1:] and len(rows) not in sizes:
        warnings.append(
            f"line {sample.rows[0].line} was read as the numbers of nodes and arcs, and declares "
            f"{sizes[1]:,} arcs, but the file lists {len(rows):,}. It may be truncated."
        )
    return replace(sample, rows=rows, n_titles=sample.n_titles + n_lines, warnings=warnings)


def drop_extra_rows(sample: Sample) -> Sample:
    """Drop further header rows, such as questions or units, and footers, such as totals."""
    rows, notes, counts = sample.rows, [], sample.cell_counts
    n_extra = min(_MAX_EXTRA_ROWS, (len(rows) - 1) // 2)
    inner = replace(sample, rows=rows[n_extra : len(rows) - n_extra : 1 + len(rows) // 400])
    leading = takewhile(lambda x: 2 * _count_unique_words(x, counts) > x.n_filled, rows[:n_extra])
    headers = (k for k, row in enumerate(leading, 1) if _is_subheader(row, inner, counts))
    if sample.header and (start := max(headers, default=0)):
        rows, notes = rows[start:], [f"skipped {format_count(start, 'further header row')}"]
    end, min_end = len(rows), max(1, len(rows) - _MAX_EXTRA_ROWS * sample.is_complete)
    while end > min_end and _is_footer(rows[:end], inner, counts):
        end -= 1
    if end < len(rows):
        notes.append(f"skipped {format_count(len(rows) - end, 'row')} of totals or notes")
    end_line = rows[end].line if end < len(rows) else None
    return replace(sample, rows=rows[:end], end_line=end_line, notes=notes) if notes else sample


def _is_subheader(row: Row, inner: Sample, counts: Counter[str]) -> bool:
    """Return whether a row has words where `inner` has numbers, or prose where it has labels."""
    cells = {c: x for c in inner.nonempty_columns if (x := row.cell(c.index)) and not is_missing(x)}
    typed = [cell for c, cell in cells.items() if c.is_numeric or c.content_type == "dates"]
    n_outliers = len(typed) + sum(
        fold_name(cell) == fold_name(column.name)
        or (_is_prose(cell) and not any(map(_is_prose, column.known_cells[:200])))
        for column, cell in cells.items()
        if counts[cell] == 1 and cell not in typed
    )
    return all(map(_is_text, typed)) and 2 * n_outliers >= len(cells) > 0


def _is_footer(rows: list[Row], inner: Sample, counts: Counter[str]) -> bool:
    """Return whether the last of `rows` is a note, or totals the others under any label."""
    *body, row = rows
    label = next(cell for cell in row.cells if cell)
    if counts[label] > 1 and not is_number(label):
        return False
    if NameCategory.TOTAL.matches(label) or (row.n_filled == 1 and _is_prose(label)):
        return True
    cells = {column: row.cell(column.index) for column in inner.nonempty_columns}
    numeric = [c for c, cell in cells.items() if is_number(cell) or cell == UNCACHED_FORMULA]
    if not numeric or any(counts[x] > 1 for x in _list_words(row) if x != UNCACHED_FORMULA):
        return False
    if all(c.content_type == "text" and not any(map(is_number, c.values)) for c in numeric):
        return True
    totals = (_is_total(cells[c], [x.cell(c.index) for x in body]) for c in numeric)
    return len(rows) > 5 and not is_number(cells[inner.nonempty_columns[0]]) and all(totals)


def _is_total(text: str, cells: list[str]) -> bool:
    total, *values = (parse_tie_value(x) or 0 for x in (text, *filter(is_number, cells)))
    totals = (sum(values), sum(map(bool, cells)), len(values))
    return text == UNCACHED_FORMULA or any(math.isclose(total, x) for x in totals)


def _list_words(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell and not is_number(cell) and not is_missing(cell)]


def _count_unique_words(row: Row, counts: Counter[str]) -> int:
    return sum(counts[word] == 1 for word in _list_words(row))


def _is_prose(cell: str) -> bool:
    return len(cell.split()) > 3 or _BRACKETED.fullmatch(cell) is not None


def _is_text(cell: str) -> bool:
    return ColumnProfile(0, "", [cell]).content_type == "text"


def _get_shape(text: str) -> str:
    """Return the character classes of a cell: 'Aa 0' for 'Room 12', 'x' for a caseless word."""
    classes = (_CHARACTER_CLASSES.get(unicodedata.category(c), c) for c in text[:60])
    return re.sub(r"(.)\1+", r"\1", "".join(classes))


def check_preamble(comments: Sequence[str]) -> bool:
    """Return whether the comments declare a directed edge list; raise for any other kind."""
    first = comments[0] if comments else ""
    konect, snap = _KONECT.match(first), _SNAP.match(first)
    if (konect and konect[1] == "sym") or (snap and snap[1]):
        raise ParseError.undirected("its first line says so", 1)
    if konect and konect[1] == "bip":
        raise ParseError.two_mode("its first line says 'bip'", 1)
    return bool(konect or snap)


def apply_preamble(comments: Sequence[str], edges: ParsedEdges, is_whole: bool) -> None:
    """Name the format, add KONECT's isolated nodes, and warn if arcs are missing."""
    if not check_preamble(comments):
        return
    is_konect = comments[0].startswith("%")
    edges.description = f"{'KONECT' if is_konect else 'SNAP'} {edges.description}"
    pattern = _KONECT_SIZES if is_konect else _SNAP_SIZES
    sizes = next(filter(None, map(pattern.match, comments)), None)
    if sizes and is_whole and int(sizes[1]) > len(edges.tails):
        counts = f"{int(sizes[1]):,} arcs, but the file lists {len(edges.tails):,}"
        edges.warnings.append(f"the header declares {counts}. It may be truncated.")
    if sizes and is_konect and (n_nodes := int(sizes[2])) > len(edges.nodes):
        check_declared_node_count(n_nodes, 2)
        numbers = pd.to_numeric(edges.nodes, errors="coerce").to_numpy()
        if numbers.dtype == np.int64 and numbers.min() >= 1 and numbers.max() <= n_nodes:
            edges.tails, edges.heads = numbers[edges.tails] - 1, numbers[edges.heads] - 1
            edges.nodes = pd.RangeIndex(1, n_nodes + 1)
