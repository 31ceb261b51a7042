"""Format labels, numbers, paragraphs and tables as plain text that is safe to print."""

import html
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from skrecip._runtime._storage import reduce_object

_LINE_WIDTH = 88
_NON_BREAKING = re.compile(r" [=±<] |`[a-z_0]+=[^`\n]*`")


class Summary(str):
    """A string that is displayed without quotes at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_object(self, str(self))


def format_decimal(value: float, digits: int = 3) -> str:
    """Return `value` with a fixed number of decimals, or 'n/a' for NaN."""
    return "n/a" if math.isnan(value) else f"{value:.{digits}f}"


def format_to_stderr(value: float, stderr: float) -> str:
    """Return `value` with three decimals, or enough for two significant digits of `stderr`."""
    digits = 1 - math.floor(math.log10(stderr)) if 0 < stderr < 1 else 0
    return format_decimal(value, max(3, digits))


def format_pvalue(pvalue: float) -> str:
    """Return 'p = 0.03', or an upper bound where a float is about to underflow."""
    if math.isnan(pvalue):
        return "no p-value"
    return "p < 1e-300" if pvalue < 1e-300 else f"p = {pvalue:.3g}"


def format_pvalue_cell(pvalue: float) -> str:
    """Return a p-value for a table: '0.03', or 'n/a'."""
    return (
        "n/a" if math.isnan(pvalue) else format_pvalue(pvalue).removeprefix("p ").removeprefix("= ")
    )


def format_paragraphs(texts: Iterable[str]) -> str:
    """Wrap the non-empty texts, and join them with blank lines."""
    # A NUL, which no text holds, keeps "ρ = 2.0 ± 0.1" on one line, and an option with its value.
    bound = (_NON_BREAKING.sub(lambda m: m[0].replace(" ", "\0"), text) for text in texts if text)
    wrapped = (textwrap.fill(text, _LINE_WIDTH, break_on_hyphens=False) for text in bound)
    return "\n\n".join(wrapped).replace("\0", " ")


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table whose first column is left-aligned, and the others right-aligned."""
    cells = [list(header), *([escape_text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:], strict=True)]).rstrip()
        for first, *rest in cells
    )


def escape_text(value: object) -> str:
    """Return `value` as one line with its control characters escaped, safe for a terminal."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char
        for char in str(value)
    )


def truncate_text(value: object, width: int = 40) -> str:
    """Return the escaped `value`, truncated to `width` characters."""
    text = escape_text(str(value)[: width + 1])
    return text if len(text) <= width else text[: width - 1] + "…"


def format_values(values: Iterable[object], max_count: int = 8) -> str:
    """Return the first `max_count` values, quoted, and the number of the others."""
    values = list(values)
    shown = ", ".join(f"'{truncate_text(value)}'" for value in values[:max_count])
    return shown if len(values) <= max_count else f"{shown} and {len(values) - max_count:,} more"


def format_count(number: int, noun: str) -> str:
    """Return a count with its noun: '1 arc', '2,000 arcs'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
