"""Parse text cells as numbers, labels, lists of labels and attributes, for every kind of table."""

import json
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skrecip._runtime import format_values, truncate_text
from skrecip.io._parsing import ParseError
from skrecip.network import FloatArray, decode_label, list_float_representations

Lines = list[tuple[int, list[str]]]  # the line number and the cells of each row

LIST_MARK = "\x1f"  # between the items of a cell that the file stores as a list
UNCACHED_FORMULA = "=(a formula without its value)"

MISSING = frozenset(
    {"na", "n/a", "#n/a", "nan", "<na>", "null", "none", ".", "?", "missing", "\\n"}
)
_MISSING_ATTRIBUTES = ("", "NA", "N/A", "#N/A", UNCACHED_FORMULA)
_TIE_WORDS = dict.fromkeys(("true", "yes", "x", "+"), 1.0)
_TIE_WORDS |= dict.fromkeys(("false", "no", "-", "–", "—"), 0.0)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:([,. '])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_WHOLE_DECIMAL = re.compile(r"(-?\d+)[.,]0+")
_LARGE_FLOAT = re.compile(r"-?[0-9]{16,40}\.0")
_DECIMAL = re.compile(r"-?\d+[.,]\d+")
_SMALL_POWER = re.compile(r"[0-9](?:\.([0-9]+))?[eE]\+0([0-7])")
_FRACTION = re.compile(r"-?\d+[.,]0*[1-9]\d*")
_FOLDED_CHARACTERS = re.compile(r"(?<!\d)\.|\.(?!\d)|\s")
_PLAIN_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,17})")
_PLAIN_DECIMAL = re.compile(
    r"-?(0|[1-9][0-9]{0,14})([., '][0-9]{3})*([.,][0-9]+)?([eE][+-]?[0-9]+)?"
)
_AND = r" (?:[&/+]|and|und|et|[yeiи]|en|og|och) "

# RE2 patterns that find, among millions of labels, the few that may be more than a plain name.
_LIST_PATTERN = rf"[;,|\n\x1f]|@.*[A-Z<> ]|[A-Z<> '\"].*@|^(c\(|[\[({{])|\(0\)$|{_AND}"
PLACEHOLDER_PATTERN = rf"^(?i:0|-\d*|–|—|{'|'.join(map(re.escape, sorted(MISSING)))})$"

_is_placeholder = re.compile(PLACEHOLDER_PATTERN).fullmatch
_ADDRESS = re.compile(r"(?<![\w.+'=&-])'?([\w.+'=&-]++@[\w-]++(?:\.[\w-]++)++)")
_DISPLAY_NAME = re.compile(r'(?:^|(?<=[,;>\n]))(?:"[^"]*+"|[^,;<>\n"])*+(?=<[^<>@]*+@)')
_SEPARATORS, _SPACES = rf"[;|\n{LIST_MARK}]", rf"[,;|\s{LIST_MARK}]+"
# A list as Python, NumPy, JSON, R or PostgreSQL prints it.
_ITEM = r"""'((?:[^'\\]|\\.)*+)'|"((?:[^"\\]|\\.)*+)"|(\d++)"""
_LIST_LITERAL = re.compile(
    rf"(?:c\(|[\[({{])(?:(?:{_ITEM})[,\s]*+)*+[\])}}]|(?:character|integer)\(0\)"
)


def is_missing(text: str) -> bool:
    """Return whether the text is a usual spelling of a missing value."""
    return text.casefold() in MISSING


def is_number(text: str) -> bool:
    """Return whether the text is a number, with a decimal point or comma."""
    return _NUMBER.fullmatch(text) is not None


@lru_cache(maxsize=4096)
def parse_tie_value(text: str) -> float | None:
    """Parse a single cell as a weight: NaN if it is missing, None if it is invalid."""
    if text.isdecimal():
        return float(text)
    if text == UNCACHED_FORMULA:
        return math.inf  # it occupies a value's cell, but is invalid
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-")
    if is_number(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return math.nan if is_missing(text) else _TIE_WORDS.get(text.casefold())


def parse_number_column(
    cells: pa.Array | Sequence[str], title: str, *, has_decimal_point: bool = False
) -> FloatArray:
    """Parse a column of text with one decimal separator; a cell that is no number gives NaN.

    Raise a `ParseError` that names `title` if no separator fits every number, or if both do and
    disagree, as for "1,234" among "999". `has_decimal_point` says that "1.234" is a decimal, as
    it is in a source that stores numbers as such.
    """
    texts = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
    texts = pc.utf8_trim_whitespace(pc.utf8_normalize(texts.fill_null(""), "NFKC"))
    texts = pc.replace_substring(texts, "−", "-")
    with_point, with_comma = _parse_numbers(texts, ".", ","), _parse_numbers(texts, ",", ".")
    needs_point = np.isnan(with_comma) & ~np.isnan(with_point)
    needs_comma = np.isnan(with_point) & ~np.isnan(with_comma)
    if needs_point.any() and needs_comma.any():
        examples = texts.take([needs_point.argmax(), needs_comma.argmax()]).to_pylist()
        raise ParseError(
            f"{title} mixes number formats, such as {format_values(examples)}. Save it with one "
            "decimal separator and no thousands separator."
        )
    if needs_point.any() or needs_comma.any():
        return with_point if needs_point.any() else with_comma
    differs = (with_point != with_comma) & ~np.isnan(with_point)
    examples = texts.filter(differs).to_pylist()
    # The point is the standard separator, so only large integers beside it make it ambiguous.
    is_grouping_plausible = not has_decimal_point and (abs(with_point[~differs]) >= 10).any()
    if examples and (is_grouping_plausible or any("," in text for text in examples)):
        raise ParseError(
            f"{title} has numbers such as {format_values(examples[:1])}, whose separator may mark "
            "decimals or thousands. Save it with no thousands separator, and with a decimal point "
            "in every number if any has decimals."
        )
    return with_point


def _parse_numbers(texts: pa.Array, decimal: str, thousands: str) -> FloatArray:
    """Parse the cells that are numbers with these separators; the others give NaN."""
    integer = rf"\d+|[1-9]\d{{0,2}}(([{thousands}]\d{{3}})+|([ '’]\d{{3}})+)"
    pattern = rf"^[+-]?(({integer})([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?$"
    numbers = pc.if_else(pc.match_substring_regex(texts, pattern), texts, "nan")
    numbers = pc.replace_substring_regex(numbers, rf"[{thousands} '’]|^\+", "")
    return np.array(pc.replace_substring(numbers, decimal, ".").cast(pa.float64()))


def parse_tie_values(
    cells: pa.Array | Sequence[str], title: str, missing: frozenset[str], *, has_decimal_point: bool
) -> FloatArray:
    """Parse cells with one number format. A gap or a code is NaN, and an invalid cell infinite."""
    texts = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
    values = parse_number_column(texts, title, has_decimal_point=has_decimal_point)
    others = np.flatnonzero(np.isnan(values))
    for index, text in zip(others, texts.take(others).to_pylist(), strict=True):
        value = parse_tie_value(text) if text and normalize_value(text) not in missing else math.nan
        values[index] = math.inf if value is None else value
    return mask_missing_codes(values, missing)


def mask_missing_codes(values: FloatArray, missing: frozenset[str]) -> FloatArray:
    """Replace the numeric codes among `values` with NaN, at any floating-point precision."""
    codes = [
        x for code in filter(is_number, missing) for x in list_float_representations(float(code))
    ]
    return np.where(np.isin(values, codes), np.nan, values)


def require_tie_value(text: str, line: int | None) -> float:
    """Parse a single cell as a weight, or raise an error that quotes it."""
    value = parse_tie_value(text)
    if text == UNCACHED_FORMULA:
        raise make_uncached_formula_error(line)
    if value is None or math.isinf(value):
        remedy = "Write one, or NA if it was not observed; or declare it as a code with `missing=`"
        raise ParseError(f"'{truncate_text(text)}' is not a finite number. {remedy}.", line)
    return value


def iterate_wrapped_cells(
    rows: Lines, blocks: list[tuple[int, int]], n_matrices: int, line: int
) -> Iterator[tuple[str, int]]:
    """Iterate over the cells, with their lines, of matrices whose rows may be wrapped.

    Each matrix consists of `blocks`, given as (number of rows, cells per row).
    """
    n_rows, n_cells = sum(n for n, _ in blocks), n_matrices * sum(n * k for n, k in blocks)
    widths = (k for _ in range(n_matrices) for n, k in blocks for _ in range(n))
    ragged = [n for (n, cells), k in zip(rows, widths, strict=False) if len(cells) != k]
    is_unwrapped = len(rows) == n_matrices * n_rows
    if sum(len(cells) for _, cells in rows) != n_cells or (ragged and is_unwrapped):
        line = ragged[0] if ragged else rows[-1][0] if rows else line
        problem = f"the matrix needs {n_cells:,} entries, but a row is ragged or missing"
        raise ParseError(f"{problem}. Complete it.", line)
    return ((cell, number) for number, cells in rows for cell in cells)


def make_uncached_formula_error(line: int | None) -> ParseError:
    """Build the error for a workbook whose writer did not evaluate its formulas."""
    problem = "a formula was saved without its value"
    return ParseError(f"{problem}. Open the file in a spreadsheet, and save it again.", line)


def normalize_value(text: str) -> str:
    """Normalize a value that a user may type: 1.50 is 1.5, and 2,0 is 2."""
    if _DECIMAL.fullmatch(text := normalize_label(text)):
        return text.replace(",", ".").rstrip("0").rstrip(".")
    return text


def format_user_value(value: object) -> str:
    """Format a caller's value or code as a file or a shell would spell it."""
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return np.format_float_positional(value, trim="-")
    return decode_label(value) if isinstance(value, bytes) else str(value)


def normalize_label(text: str) -> str:
    """Strip a label, and normalize its accents and spaces."""
    text = text.strip()
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").strip("\ufeff\u200b "))


def normalize_labels(texts: Iterable[str]) -> list[str]:
    """Normalize labels, and the numeric ids among them."""
    return normalize_numeric_ids(list(map(normalize_label, texts)))


def normalize_numeric_ids(labels: list[str]) -> list[str]:
    """Restore integer ids that were saved as floats, so that 12.0 becomes 12."""
    if not re.search("[.,+]", "".join(labels)):
        return labels
    labels = [_expand_exponent(label) if "+" in label else label for label in labels]
    dotted = [label for label in labels if "." in label or "," in label]
    is_thousand = set(dotted) in ({"1,000"}, {"1.000"})  # the id after 999
    if not dotted or is_thousand or any(map(_FRACTION.fullmatch, dotted)):
        return labels
    # If all the large ones are numbers that a float can hold, a float has rounded them.
    large = {x: x[:-2] for x in dotted if _LARGE_FLOAT.fullmatch(x) and abs(int(x[:-2])) >= 2**53}
    if len(large) > 1 and all(float(digits) == int(digits) for digits in large.values()):
        labels = [np.format_float_scientific(float(x)) if x in large else x for x in labels]
    return [whole[1] if (whole := _WHOLE_DECIMAL.fullmatch(label)) else label for label in labels]


def _expand_exponent(label: str) -> str:
    """Expand R's 1e+05, but not a large id or a spreadsheet's 1.23E+04, which may be rounded."""
    match = _SMALL_POWER.fullmatch(label)
    if not match or (len(match[1] or "") == 2 < int(match[2])) or not float(label).is_integer():
        return label
    # R writes a power only where that is shorter; a float32 that has lost digits prints longer.
    return label if float(label) >= 2**24 and len(label) > 8 else str(int(float(label)))


def make_natural_sort_key(label: str) -> tuple[int, float, list[str]]:
    """Return a key that sorts numbers by size, and wave 2 before wave 10."""
    if is_number(label):
        return 0, parse_tie_value(label) or 0, [label]
    return 1, 0, [re.sub(r"\d+", lambda digits: digits[0].zfill(20), label.casefold()), label]


def fold_label(label: str) -> str:
    """Remove the case, spacing, width and full stops of a label."""
    return _FOLDED_CHARACTERS.sub("", unicodedata.normalize("NFKC", label).casefold())


def describe_spelling_variants(labels: Iterable[str], read_as: str) -> list[str]:
    """Return a message if some labels are equal after `fold_label`."""
    spellings = defaultdict(list)
    for label in labels:
        spellings[fold_label(label)].append(label)
    variants = [label for group in spellings.values() if len(group) > 1 for label in group]
    problem = f"{format_values(variants, 4)} differ only in case, spacing, width or a full stop"
    message = f"{problem}, and so are different {read_as}. If they are one, spell them alike."
    return [message] if variants else []


def build_attribute_table(
    columns: Mapping[str, Sequence[str | None]],
    n_nodes: int,
    missing: frozenset[str] = frozenset(),
    *,
    has_decimal_point: bool = True,
) -> pd.DataFrame:
    """Parse node attributes. A column is numeric only if that keeps its distinct cells distinct."""
    parsed = {name: _parse_attribute(x, missing, has_decimal_point) for name, x in columns.items()}
    return pd.DataFrame(parsed, pd.RangeIndex(n_nodes))


def _parse_attribute(
    cells: Sequence[str | None], missing: frozenset[str], has_decimal_point: bool
) -> pd.Series:
    labels = [normalize_label(cell or "") for cell in cells]
    if missing:
        labels = ["" if normalize_value(label) in missing else label for label in labels]
    known = {label for label in set(labels) if label and not is_missing(label)}
    if known and all(map(_PLAIN_INTEGER.fullmatch, known)):
        integers = [int(label) if label in known else None for label in labels]
        return pd.Series(integers, dtype="Int64" if None in integers else "int64")
    if known and all(map(_PLAIN_DECIMAL.fullmatch, known)):
        with suppress(ParseError):  # an ambiguous column stays text, which no numeric term accepts
            numbers = parse_number_column(labels, "", has_decimal_point=has_decimal_point)
            n_labels = len({re.sub(r"[.,]0{1,2}$", "", label) for label in known})
            if len(np.unique(numbers[~np.isnan(numbers)])) == n_labels:  # unlike 1.1 and 1.10
                return pd.Series(numbers)
    return pd.Series([None if label in _MISSING_ATTRIBUTES else label for label in labels])


def extract_addresses(text: str) -> list[str]:
    """Return the mail addresses in a cell, in lower case and without display names."""
    if "@" not in text or not _ADDRESS.search(text):
        return []
    entries = map(normalize_label, re.split(_SEPARATORS, _DISPLAY_NAME.sub("", text)))
    groups = (_ADDRESS.findall(entry.lower()) or [entry] for entry in entries if entry)
    return [address for addresses in groups for address in addresses]


def parse_list_literal(cell: str) -> list[str] | None:
    """Return the items of a cell such as ['Ann', 'Bo'], or None if it is no list literal."""
    if not _LIST_LITERAL.fullmatch(cell):
        return None
    items = [] if cell.endswith("r(0)") else ["".join(item) for item in re.findall(_ITEM, cell)]
    with suppress(ValueError):  # Escapes that are not JSON's stay as they are.
        items = [json.loads('"' + x.replace("\\'", "'") + '"') if "\\" in x else x for x in items]
    return list(filter(None, normalize_labels(items)))


def build_list_pattern(senders: list[str]) -> str:
    """Return the pattern of labels that may name several nodes or none, given some sources."""
    return f"^$|{_LIST_PATTERN}| " if _are_single_words(senders) else f"^$|{_LIST_PATTERN}"


def _are_single_words(names: Collection[str]) -> bool:
    """Return whether so few names contain a space that a space may separate two names."""
    return 10 * sum(" " in name for name in names) <= len(names)


def split_list(cell: str) -> list[str]:
    """Return the names in a cell, assuming that it is a list."""
    return parse_list_literal(cell) or [part.strip() for part in re.split(f",|{_SEPARATORS}", cell)]


def parse_names(cells: Iterable[str], known: set[str], is_survey: bool) -> dict[str, list[str]]:
    """Return the names in each cell that is not a single name; `known` are single names.

    A separator splits cells only if most parts are known, so 'Lee, Ann' stays one name.
    """
    parsed, unknown = {}, []
    for cell in cells:
        if addresses := extract_addresses(cell):
            parsed[cell] = addresses
        elif cell not in known and (items := parse_list_literal(cell)) is not None:
            parsed[cell] = items
        elif not cell or (is_survey and cell not in known and _is_placeholder(cell)):
            parsed[cell] = []
        elif cell not in known and not cell.isalnum():
            unknown.append(cell)
    best = {cell: cell.split(LIST_MARK) for cell in unknown if LIST_MARK in cell}
    n_best = sum(part in known for parts in best.values() for part in normalize_labels(parts))
    spaces = [_SPACES] if _are_single_words(known) else []
    for separator in (_SEPARATORS, f",|{_SEPARATORS}", f",|{_SEPARATORS}|{_AND}", *spaces):
        lists = {cell: re.split(separator, cell.strip("[]{}")) for cell in unknown}
        lists = {cell: parts for cell, parts in lists.items() if parts != [cell]}
        parts = [part for x in lists.values() for part in normalize_labels(x) if part]
        n_known = sum(part in known for part in parts)
        # One or two cells with a space may be names such as Mary Ann, beside Mary and Ann.
        is_certain = separator != _SPACES or len(lists) > 2 or "".join(parts).isdigit()
        if is_certain and n_known > max(n_best, len(parts) / 2):
            best, n_best = lists, n_known
    for cell, parts in best.items():
        names = filter(None, normalize_labels(parts))
        parsed[cell] = [n for n in names if n in known or not (is_survey and _is_placeholder(n))]
    return parsed
