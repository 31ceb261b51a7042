"""UCINET DL files."""

import math
import re
from dataclasses import dataclass, field
from itertools import islice

import pandas as pd

from skrecip._runtime import truncate_text
from skrecip.io._cells import Lines, iterate_wrapped_cells, normalize_label, require_tie_value
from skrecip.io._parsing import (
    EdgeAccumulator,
    ParsedEdges,
    ParseError,
    check_declared_node_count,
    choose_layer,
    parse_digits,
)
from skrecip.io._read_options import ReadOptions

_TOKEN = re.compile(r""""([^"\n]*)"|'([^'\n]*)'(?![^\s,=])|([^\s,=]+)""")
_PHRASE = re.compile(
    r"""(?P<quoted>"[^"\n]*")|(?<![^\s,:])(?:
        (?P<data>data\s*:|data(?=[ \t]*\n\s*\d))
      | (?:(?P<axis>row|col|column|matrix|level)\s+)?labels?
        (?:\s*:?\s*(?P<embedded>embedded)\b\s*:?|(?P<listed>\s*:))
      | (?P<size>n[rcm]?)\s*+(?P<equals>=)?\s*+(?P<number>\d{1,30})(?![^\s,])
      | format(?:\s*=\s*|\s+(?=full|edge|node|upper|lower|block))(?P<format>\w+)
      | diag\w*[\s=]+(?P<diagonal>present|absent)
      | (?P<title>title\s*[=:][^\n]*)
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_FORMAT_ALIASES = {
    "fullmatrix": ("full", "fm"),
    "edgelist1": ("edgelist", "el1", "el"),
    "nodelist1": ("nodelist", "nl1", "nl"),
    "nodelist1b": ("nl1b",),
}
_AXES = {"": ("row", "col"), "row": ("row",), "col": ("col",), "column": ("col",)}
_MIN_MISSING_VALUE = 1e37  # UCINET writes a missing value as 1E38
_MAX_MATRICES = 100_000


@dataclass
class _Header:
    sizes: dict[str, int] = field(default_factory=dict)
    format: str = "fullmatrix"
    has_diagonal: bool = True
    labels: dict[str, list[str]] = field(default_factory=dict)  # by axis
    embedded_axes: set[str] = field(default_factory=set)
    n_nodes: int = 0


def read_dl(data: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse one matrix of a DL file."""
    text = data.decode()
    header, data_offset = _parse_header(text)
    first_line = _get_line_number(text, data_offset)
    lines = enumerate(text[data_offset:].split("\n"), first_line)
    rows = [(number, tokens) for number, line in lines if (tokens := _tokenize(line))]
    blocks = [] if header.format == "fullmatrix" else _split_blocks(rows)
    n_matrices = max(header.sizes.get("nm", 1), len(blocks), 1)
    if n_matrices > min(len(text), _MAX_MATRICES):
        raise ParseError(f"NM = {n_matrices:,} matrices exceeds the limit. Correct it.", 1)
    names = header.labels.get("matrix", [])[:n_matrices]
    names += [str(number) for number in range(len(names) + 1, n_matrices + 1)]
    index, layer = choose_layer(names, options.layer, "matrices")
    if header.format == "fullmatrix":
        accumulator, labels = _parse_full_matrix(header, rows, index, n_matrices, first_line)
    elif index < len(blocks):
        accumulator, labels = _parse_lists(header, blocks, index)
    else:
        problem = f"the data contain {len(blocks)} of {n_matrices} matrices"
        raise ParseError(f"{problem}. Separate them by a line with '!'.", first_line)
    has_unique_labels = labels and len(set(labels)) == len(labels)
    nodes = pd.Index(labels) if has_unique_labels else pd.RangeIndex(1, header.n_nodes + 1)
    return accumulator.to_edges(f"UCINET DL {header.format}", nodes, layer)


def _get_line_number(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _tokenize(text: str) -> list[str]:
    if text.isascii() and '"' not in text and "'" not in text:
        return text.replace(",", " ").replace("=", " ").split()
    return [normalize_label("".join(groups)) for groups in _TOKEN.findall(text)]


def _parse_header(text: str) -> tuple[_Header, int]:
    """Return the header and the offset of the data. Several phrases may share a line."""
    header = _Header()
    label_axes, label_offset = tuple[str, ...](), 0  # of the label list that is being read
    for phrase in _PHRASE.finditer(text):
        if phrase["quoted"] or (label_axes and phrase["size"] and not phrase["equals"]):
            continue  # a label that resembles a phrase
        if label_axes:
            labels = _tokenize(text[label_offset : phrase.start()])
            header.labels |= dict.fromkeys(label_axes, labels)
        axes, label_axes = _AXES.get((phrase["axis"] or "").lower(), ("matrix",)), ()
        if phrase["data"]:
            header.n_nodes = _validate_sizes(header, _get_line_number(text, phrase.start()))
            return header, phrase.end()
        if phrase["listed"]:
            label_axes, label_offset = axes, phrase.end()
        elif phrase["embedded"]:
            header.embedded_axes.update(axes)
        elif phrase["size"]:
            header.sizes[phrase["size"].lower()] = int(phrase["number"])
        elif phrase["diagonal"]:
            header.has_diagonal = phrase["diagonal"].lower() == "present"
        elif name := phrase["format"]:
            header.format = _resolve_format(name.lower(), _get_line_number(text, phrase.start()))
    last_line = _get_line_number(text, len(text))
    raise ParseError("the DL header has no 'DATA:'; the file may be truncated.", last_line)


def _resolve_format(name: str, line: int) -> str:
    if name in ("upperhalf", "lowerhalf", "uh", "lh"):
        raise ParseError.undirected(f"its format is {name}", line)
    if name.endswith("2"):
        raise ParseError.two_mode(f"its format is {truncate_text(name)}", line)
    for canonical, aliases in _FORMAT_ALIASES.items():
        if name == canonical or name in aliases:
            return canonical
    raise ParseError(f"unsupported DL format '{truncate_text(name)}'. Export edgelist1.", line)


def _validate_sizes(header: _Header, line: int) -> int:
    """Return the node count, after checking it against the label lists."""
    n_rows, n_columns = (header.sizes.get(key, header.sizes.get("n")) for key in ("nr", "nc"))
    if n_rows is None or n_columns is None:
        raise ParseError("the DL header does not give the number of nodes. Add 'N = …' to it.", 1)
    check_declared_node_count(max(n_rows, n_columns), 1)
    if n_rows != n_columns:
        raise ParseError.two_mode(f"it has {n_rows:,} rows and {n_columns:,} columns", 1)
    for axis in ("row", "col"):
        if len(labels := header.labels.get(axis, [])) not in (0, n_rows):
            problem = f"the header lists {len(labels):,} labels for {n_rows:,} nodes"
            raise ParseError(f"{problem}. Quote labels that contain spaces.", line)
    return n_rows


def _parse_value(token: str, line: int) -> float:
    value = require_tie_value(token, line)
    return math.nan if value >= _MIN_MISSING_VALUE else value


def _parse_full_matrix(
    header: _Header, rows: Lines, matrix_index: int, n_matrices: int, line: int
) -> tuple[EdgeAccumulator, list[str]]:
    n = header.n_nodes
    has_column_labels, has_row_labels = (x in header.embedded_axes for x in ("col", "row"))
    shapes = [(int(has_column_labels), n), (n, n - (not header.has_diagonal) + has_row_labels)]
    cells = iterate_wrapped_cells([x for x in rows if x[1] != ["!"]], shapes, n_matrices, line)
    cells = islice(cells, matrix_index * sum(map(math.prod, shapes)), None)
    column_labels = [x for x, _ in islice(cells, n * has_column_labels)] or header.labels.get("col")
    row_labels, entries = [], []
    for row in range(n):
        row_labels += [label for label, _ in islice(cells, has_row_labels)]
        columns = range(n) if header.has_diagonal else [*range(row), *range(row + 1, n)]
        for column, (token, number) in zip(columns, cells, strict=False):
            if token != "0" and (value := _parse_value(token, number)):
                entries.append((row, column, value))
    labels = row_labels or header.labels.get("row") or column_labels or []
    row_keys = pd.Index([label.casefold() for label in labels or map(str, range(n))])
    column_keys = pd.Index([label.casefold() for label in column_labels or row_keys])
    if not column_keys.equals(row_keys) and sorted(row_keys) != sorted(set(column_keys)):
        raise ParseError.two_mode("its row and column labels differ", line)
    heads = range(n) if column_keys.equals(row_keys) else row_keys.get_indexer(column_keys)
    accumulator = EdgeAccumulator()
    for row, column, value in entries:
        accumulator.add(row, heads[column], value)
    return accumulator, labels


def _split_blocks(rows: Lines) -> list[Lines]:
    """Split the rows of several matrices at each line with '!' or '|'."""
    blocks: list[Lines] = [[]]
    for row in rows:
        if row[1] in (["!"], ["|"]):
            blocks.append([])
        else:
            blocks[-1].append(row)
    return blocks if blocks[-1] or len(blocks) == 1 else blocks[:-1]


def _parse_lists(
    header: _Header, blocks: list[Lines], matrix_index: int
) -> tuple[EdgeAccumulator, list[str]]:
    """Parse an edge list or a node list, with node numbers or embedded labels."""
    labels = header.labels.get("row") or header.labels.get("col") or []
    if header.embedded_axes and not labels:
        labels = _collect_embedded_labels(header, [row for block in blocks for row in block])
    indices = {label.casefold(): k for k, label in enumerate(labels)}
    indices |= {label: k for k, label in enumerate(labels)}

    def get_index(token: str, line: int) -> int:
        if header.embedded_axes or (number := parse_digits(token)) is None:
            index = indices.get(token, indices.get(token.casefold(), -1))
        else:
            index = number - 1
        if not 0 <= index < header.n_nodes:
            raise ParseError.undeclared(token, line)
        return index

    accumulator = EdgeAccumulator()
    for row_number, (line, tokens) in enumerate(blocks[matrix_index], 1):
        # Row k of nodelist1b belongs to node k, and its first token is its length.
        tail = get_index(str(row_number) if header.format == "nodelist1b" else tokens[0], line)
        if header.format != "edgelist1":
            for token in tokens[1:]:
                accumulator.add(tail, get_index(token, line))
        elif len(tokens) > 3 or (len(tokens) == 1 and not header.embedded_axes):
            problem = f"expected 2 or 3 fields, found {len(tokens)}"
            raise ParseError(f"{problem}. Quote labels that contain spaces.", line)
        elif len(tokens) > 1:
            head = get_index(tokens[1], line)
            accumulator.add(tail, head, _parse_value(tokens[2], line) if tokens[2:] else None)
    if labels:  # N may include isolated nodes that no line mentions
        labels = labels + [f"(node {k + 1})" for k in range(len(labels), header.n_nodes)]
    return accumulator, labels


def _collect_embedded_labels(header: _Header, rows: Lines) -> list[str]:
    """List labels in order of appearance. If they outnumber N, ignore case, as UCINET does."""
    n_label_fields = 2 if header.format == "edgelist1" else None
    labels = list(dict.fromkeys(token for _, tokens in rows for token in tokens[:n_label_fields]))
    first_spellings = {label.casefold(): label for label in reversed(labels)}
    if len(labels) <= header.n_nodes:
        return labels
    return [label for label in labels if first_spellings[label.casefold()] == label]
