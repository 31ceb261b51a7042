"""Delimited text: detect the delimiter and comments, then parse with Arrow or the csv module.

Arrow is fast, but it supports no comments, ragged rows or padded quotes, and reports no line
numbers. Such files, and small ones, are parsed row by row.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from skrecip.io._bytes import iterate_lines
from skrecip.io._cells import is_number, normalize_label
from skrecip.io._parsing import ParseError
from skrecip.io._sources._table import REST, Body, Row, Table

# In order of preference, because a comma may also be a decimal separator or part of a name.
_DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_SAMPLE_LINES = 200
_SAMPLE_LINE_LENGTH = 2_000
_SAMPLE_BYTES = 2**22
_MIN_ARROW_BYTES = 2**12  # below this, starting Arrow's parser costs more than it saves
_MAX_FIELD_LENGTH = 2**31 - 1
_SENTINEL = "\0"  # appended to the text: only an unterminated quote joins it to another row
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\{.*\}|\S+)')  # networkx writes attributes in braces
_UNSPLITTABLE = re.compile(r'"[^"]*"|\{.*\}| # .*')
_QUOTED_WORD = re.compile(r'(?:^|[^\s,;|] )"[^"]*" +[^\s,;|]')  # delimited only by spaces
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+(?:[eE][+-]?\d+)?")
_EXCEL_DELIMITER_HINT = re.compile(rb'"?sep=(.)"?\s*\n')
_QUOTED_FIELD = re.compile(rb'(?<![^\n,;\t|])"(?:[^"]++|"")*+"(?![^\n,;\t|])')
_QUOTED_ROW = re.compile(rb'(?m)^"((?:[^"\n]++|"")*+)"[,;\t ]*$')
_COMMENT_LINE = re.compile(rb"\n *[#%]")


class TextTable(Table):
    """Lines split at `delimiter`, which is detected by default. " " means any whitespace."""

    def __init__(self, text: bytes, delimiter: str | None = None) -> None:
        if hint := _EXCEL_DELIMITER_HINT.match(text):
            delimiter, text = hint[1].decode(errors="replace"), text[text.index(b"\n") :]
        self._quoted_text = text if _has_quoted_rows(text) else None
        if self._quoted_text:
            text = _QUOTED_ROW.sub(lambda row: row[1].replace(b'""', b'"'), text)
        self._text = text
        self.delimiter = delimiter = delimiter or _detect_delimiter(_sample_lines(text))
        self.description = f"{_DELIMITER_NAMES.get(delimiter, repr(delimiter))}-separated"
        self.is_whitespace_delimited = delimiter == " "
        self._has_hashtags = _has_hashtags(text, delimiter)
        self.comments = []
        for line in iterate_lines(text):
            if self._is_comment(line):
                self.comments.append(line.strip())
            elif not line.isspace():
                break
        last = self.comments[-1].lstrip("#% ") if self.comments else ""
        cells = _split_words(last) if self.is_whitespace_delimited else last.split(delimiter)
        self.last_comment = list(map(normalize_label, cells))

    def iterate_raw_rows(self) -> Iterator[tuple[int, list[str]]]:
        if self.is_whitespace_delimited:
            return ((number, _split_words(line)) for number, line in self._iterate_data_lines())
        return self._iterate_csv_rows()

    def iterate_alternative_rows(self) -> Iterator[Row]:
        """Yield each line as one cell, for a list of names that contain spaces or commas."""
        if self._quoted_text:
            rows = enumerate(csv.reader(iterate_lines(self._quoted_text)), 1)
            return (Row(number, [normalize_label(cells[0])]) for number, cells in rows if cells)
        lines = self._iterate_data_lines() if self.is_whitespace_delimited else ()
        return (Row(number, [normalize_label(line)]) for number, line in lines if line.strip())

    def columns(self, body: Body, indices: Sequence[int]) -> dict[int, pa.ChunkedArray]:
        fixed = [index for index in indices if index != REST]
        is_rectangular = body.end_line is None and body.rest in (None, body.width)
        if len(self._text) > _MIN_ARROW_BYTES and is_rectangular and max(fixed) < body.width:
            offset = sum(map(len, islice(io.BytesIO(self._text), body.first_line - 1)))
            if columns := _read_with_arrow(self._text, offset, self.delimiter, body.width, fixed):
                return columns
        return super().columns(body, indices)

    def _is_comment(self, line: str) -> bool:
        line = line.lstrip(" ")
        if not line.startswith(("#", "%")):
            return False
        if self.delimiter not in " \t" and line[1:2] == self.delimiter:
            return False  # a column named '#'
        return not (self._has_hashtags and line[0] == "#" and line[1:2].strip("# \t\n"))

    def _skip_comment(self, number: int, line: str) -> bool:
        """Return whether `line` is a comment, and warn of the first one that resembles data."""
        if not self._is_comment(line):
            return False
        if number > len(self.comments) and line[1:2].isalnum() and self.delimiter in line:
            message = (
                f"line {number} was skipped as a comment. If it is data, quote its first field."
            )
            self.warnings = self.warnings or [message]
        return True

    def _iterate_data_lines(self) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(iterate_lines(self._text), 1):
            if line[0] not in "#% " or not self._skip_comment(number, line):
                yield number, line

    def _iterate_csv_rows(self) -> Iterator[tuple[int, list[str]]]:
        first_line = length = 0  # of the current row; a quoted field may span several lines
        default_limit = csv.field_size_limit()

        def feed_lines() -> Iterator[str]:
            nonlocal first_line, length
            for number, line in enumerate(iterate_lines(self._text), 1):
                if first_line or line[0] not in "#% " or not self._skip_comment(number, line):
                    first_line, length = first_line or number, length + len(line) + 2
                    if length > default_limit:  # the limit is global, so raise it for one row only
                        csv.field_size_limit(_MAX_FIELD_LENGTH)
                    yield line if line[-1] == "\n" else line + "\n"
            yield _SENTINEL

        try:
            for cells in csv.reader(feed_lines(), delimiter=self.delimiter, skipinitialspace=True):
                if length > default_limit:
                    csv.field_size_limit(default_limit)
                if cells and cells[-1][-1:] == _SENTINEL:
                    if first_line:
                        raise csv.Error
                    return
                yield first_line, cells
                first_line = length = 0
        except csv.Error:
            raise ParseError("a quote opens but never closes. Close it.", first_line) from None


def _has_quoted_rows(text: bytes) -> bool:
    """Return whether most rows are one quoted field, as a spreadsheet saves unsplit lines."""
    lines = [x for x in text[: 2**16].split(b"\n")[:-1][:_SAMPLE_LINES] if x.strip()]
    rows = [_QUOTED_ROW.fullmatch(line) for line in lines[1:]]  # the header may be unquoted
    return sum(bool(row and re.search(rb"[,;\t| ]", row[1])) for row in rows) > 0.7 * len(rows)


def _has_hashtags(text: bytes, delimiter: str) -> bool:
    """Return whether the second field, where no comment can start, has values such as #tag."""
    if len(text) > 2**20 and text.find(b"#", text.find(b"\n", 4096)) < 0:
        return False
    escaped = rb" \t" if delimiter == " " else re.escape(delimiter.encode())
    return bool(re.search(rb'(?m)^(?!# )[^\n%s]++[%s][ "]*+#[^\s#]' % (escaped, escaped), text))


def _split_words(line: str) -> list[str]:
    if '"' in line or "{" in line:
        words = [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]
    else:
        words = line.split()
    return words[: words.index("#", 1)] if "#" in words[1:] else words


def _sample_lines(text: bytes) -> list[str]:
    """Return the first lines, without comments and without the content of multi-line fields."""
    head = text[: text.find(b"\n", _SAMPLE_BYTES) + 1 or None]
    if b'"' in head:
        head = _QUOTED_FIELD.sub(lambda field: b'"q"' if b"\n" in field[0] else field[0], head)
    lines = (line.strip(" \n") for line in iterate_lines(head) if not line.isspace())
    lines = (line[:_SAMPLE_LINE_LENGTH] for line in lines if not line.startswith(("# ", "% ")))
    return list(islice(lines, _SAMPLE_LINES))


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that splits most lines. csv.Sniffer fails on titles and ragged rows."""
    n_space_delimited = sum(map(bool, map(_QUOTED_WORD.search, lines)))
    lines = [_UNSPLITTABLE.sub("q", line) for line in lines]
    counts = {x: sum(x in line for line in lines) for x in _DELIMITER_NAMES if x != " "}
    if max(counts[x] for x in "\t;|") > 0.7 * len(lines):  # then ', ' is prose, as in a title
        counts[","] = sum("," in line.replace(", ", "") for line in lines)
    best = max(counts, key=counts.__getitem__)
    n_splittable = sum(best in line or " " in line for line in lines)
    if not counts[best] or 2 * counts[best] < n_splittable or 2 * n_space_delimited > len(lines):
        return " "
    if best == "\t":  # numbers may be separated by a mix of tabs and spaces
        is_mixed = any(" " in cell.strip() for line in lines for cell in line.split("\t"))
        return " " if is_mixed and all(map(is_number, " ".join(lines).split())) else best
    if best != "," and counts[","] == counts[best] and _occurs_inside_fields(best, lines):
        return ","
    if best == "," and 10 * sum(map(_has_decimal_commas, lines)) >= 8 * counts[best]:
        return " "
    return best


def _occurs_inside_fields(character: str, lines: list[str]) -> bool:
    """Return whether the lines with `character` have equally many commas, too many for decimals."""
    n_commas = {line.count(",") for line in lines if character in line}
    return len(n_commas) == 1 and min(n_commas) > max(line.count(character) for line in lines) + 1


def _has_decimal_commas(line: str) -> bool:
    """Return whether `line` has three or more words, with commas only inside numbers."""
    words = [word for word in line.split() if "," in word]
    return bool(words) and all(map(_DECIMAL_COMMA.fullmatch, words)) and len(line.split()) > 2


def _read_with_arrow(
    text: bytes, offset: int, delimiter: str, width: int, indices: Sequence[int]
) -> dict[int, pa.ChunkedArray] | None:
    """Parse the columns `indices` from byte `offset` on; None if Arrow could misread the text."""

    def contains(*substrings: bytes) -> bool:
        return any(text.find(substring, offset) >= 0 for substring in substrings)

    if not delimiter.isascii() or (contains(b"#", b"%") and _COMMENT_LINE.search(text, offset)):
        return None
    body = memoryview(text)[offset:]
    if delimiter == " ":
        if contains(b'"', b"{", b"#", b"\v", b"\f") or not text.isascii():
            return None
        # Repeated whitespace yields a null in some column, so all columns are parsed.
        if not (contains(b"\t") and contains(b" ")):
            columns = _parse_csv(body, "\t" if contains(b"\t") else " ", width)
            if columns and not any(column.null_count for column in columns.values()):
                return {index: columns[index] for index in indices}
        return _parse_csv(_collapse_whitespace(text[offset:]), " ", width, indices)
    if not contains(b'"'):
        return _parse_csv(body, delimiter, width, indices)
    if contains(b' "') and re.search(rb'[\n%s] +"' % re.escape(delimiter.encode()), text):
        return None
    # Arrow accepts an unterminated quote, which a final row of sentinels reveals.
    terminated = b"\n".join([body, delimiter.join(_SENTINEL * width).encode()])
    columns = _parse_csv(terminated, delimiter, width, indices, has_quotes=True)
    if not columns or any(column[-1].as_py() != _SENTINEL for column in columns.values()):
        return None
    return {index: column[:-1] for index, column in columns.items()}


def _collapse_whitespace(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    return text.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")


def _parse_csv(
    text: bytes | memoryview,
    delimiter: str,
    width: int,
    indices: Sequence[int] = (),
    has_quotes: bool = False,
) -> dict[int, pa.ChunkedArray] | None:
    """Parse the columns `indices` as text; by default all of them, with empty cells as nulls."""
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(use_threads=False, block_size=2**22, column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[index] for index in indices],
                null_values=[""],
                strings_can_be_null=not indices,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return {int(name): table[name] for name in table.column_names}
