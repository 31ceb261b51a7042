"""The first rows of a table, the evidence in each column, and an assignment of roles to columns."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice, zip_longest
from typing import Any, Self

from skrecip._runtime import format_option, format_values, truncate_text
from skrecip.io._cells import (
    MISSING,
    is_number,
    normalize_numeric_ids,
    parse_list_literal,
    parse_tie_value,
)
from skrecip.io._parsing import CandidateArguments, Column, ParseError, find_index
from skrecip.io._read_options import Ambiguity, ReadOptions
from skrecip.io._sources import Row, Table
from skrecip.io._tables._column_names import NameCategory, classify_topic, is_serial, split_words

type ColumnPair = tuple[ColumnProfile, ColumnProfile]

MAX_SAMPLE_ROWS = 5_000
MAX_TITLE_ROWS = 30
MAX_CANDIDATE_COLUMNS = 30  # from the left
MAX_CATEGORIES = 12  # a column with no more values may hold waves, relations or classes
UNIX_TIMES = (6e8, 2.2e9)  # 1989 to 2039; other large numbers are more often ids
_MAX_LOG_SECONDS = 7e8  # 22 years
_MAX_STRAY_COLUMNS = 100
_MAX_LISTED_COLUMNS = 12
_MAX_CELLS = 300_000
_MAX_CHARACTERS = 2**24
_COMPACT_DATE = re.compile(
    r"(?:19[5-9]|20[0-3])\d(?:(?:0[1-9]|1[0-2])(?:(?:0[1-9]|[12]\d|3[01])(?:\d{4}|\d{6})?)?)?"
)
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])(?:\d\d?|[a-z]{3})\2(?:\d\d){1,2})(?![\d.])|"
    r"(?:19|20)\d\d-[01]\d$|\d\d?:\d\d(?::\d\d)?(?:$|[\s.])|(?:\w+, )?\d\d? [a-z]{3,9} \d{4}|"
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]* \d\d?, \d{4}",
    re.IGNORECASE,
)
ENDPOINT_OPTIONS = "`source=` and `target=`"
ONE_ARC_PER_ROW = "pieces must have one directed arc in each row. Save it so, or read it whole."
MAX_LISTED_CANDIDATES = 6


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    """The name of a column and its sampled cells."""

    index: int
    name: str
    cells: list[str]
    is_duplicate: bool = False  # whether an earlier column has the same name

    @cached_property
    def known_cells(self) -> list[str]:
        """The cells that are neither empty nor missing."""
        return list(filter(self.values.__contains__, self.cells))

    @cached_property
    def probed_cells(self) -> list[str]:
        """A few hundred of the known cells, evenly spaced."""
        return self.known_cells[:: max(1, len(self.known_cells) // 200)]

    @cached_property
    def values(self) -> set[str]:
        """The distinct cells that are neither empty nor missing."""
        return {cell for cell in set(self.cells) if cell and cell.casefold() not in MISSING}

    @cached_property
    def labels(self) -> set[str]:
        """The values, with each list literal replaced by its items."""
        lists = {x for x in self.values if x[-1] in ")]}"}
        return self.values - lists | {item for x in lists for item in parse_list_literal(x) or [x]}

    @cached_property
    def numbers(self) -> list[float]:
        """Each cell as a number, or 0 if it is none."""
        return [x if x and math.isfinite(x) else 0 for x in map(parse_tie_value, self.cells)]

    @cached_property
    def content_type(self) -> str:
        """'nothing', 'dates', 'text', 'yes or no', 'amounts', 'row numbers' or 'whole numbers'."""
        if not (cells := self.probed_cells):
            return "nothing"
        if _compute_share(map(_DATE.match, cells)) >= 0.8:
            return "dates"
        if len(self.values) == 2 and set(map(parse_tie_value, self.values)) == {0, 1}:
            return "yes or no"
        if _compute_share(map(is_number, cells)) < 0.95:
            return "text"
        if _compute_share(cell.lstrip("+-").isdigit() or "+" in cell for cell in cells) < 0.8:
            return "amounts"
        is_index = NameCategory.INDEX.matches(self.name) and len(self.values) == len(self.cells)
        is_counter = self.cells[0].isdigit() and (is_index or is_serial(self.cells))
        return "row numbers" if is_counter and len(self.cells) > 3 else "whole numbers"

    @cached_property
    def has_numeric_times(self) -> bool:
        """Whether the numbers are years, dates such as 20240531, or Unix times in any unit.

        Amounts of that size are round, or vary far more. Times span a few years, or are sorted.
        """
        if not self.is_numeric:
            return False
        if _compute_share(map(_COMPACT_DATE.fullmatch, self.probed_cells)) >= 0.99:
            return True
        numbers = [parse_tie_value(cell) or 0 for cell in self.probed_cells]
        ordered, n_trimmed = sorted(numbers), len(numbers) // 20
        for scale in (1, 1e3, 1e6, 1e9):
            low, high = ordered[n_trimmed] / scale, ordered[-1 - n_trimmed] / scale
            if UNIX_TIMES[0] < low <= high < UNIX_TIMES[1]:
                are_round = not any(x / scale % 10_000 for x in numbers)
                return not are_round and (numbers == ordered or high - low < _MAX_LOG_SECONDS)
        return False

    @cached_property
    def is_numeric(self) -> bool:
        """Whether at least 95 % of the known cells are numbers."""
        has_words = self.content_type == "yes or no" and not is_number(self.known_cells[0])
        return self.content_type not in ("nothing", "dates", "text") and not has_words

    @cached_property
    def topic(self) -> str | None:
        """The topic of the name, if the values agree. A 'flow' is a direction or an amount."""
        topic = classify_topic(self.name, self.is_numeric)
        if self.is_numeric and "flow" in split_words(self.name) and len(self.values) > 4:
            return "amount"
        if topic in ("measure", "amount") and self.content_type == "text":
            return topic if re.search(r"\d", "".join(self.known_cells[:50])) else None
        return topic

    @property
    def title(self) -> str:
        """The name of the column in a message."""
        return f"'{truncate_text(self.name)}'" if self.name else f"column {self.index + 1}"

    @property
    def reference(self) -> str:
        """The column as the value of an option: its name if short and unique, else its number."""
        is_usable = 0 < len(self.name) <= 40 and self.name.isprintable() and not self.is_duplicate
        return self.name if is_usable else str(self.index + 1)

    def describes(self, other: ColumnProfile) -> bool:
        """Return whether this column is a function of `other`, which has repeated values."""
        n_keys = len(set(other.cells))
        is_possible = len(self.values) <= n_keys < len(other.cells)
        return is_possible and len(set(zip(other.cells, self.cells, strict=True))) == n_keys


def _compute_share(conditions: Iterable[object]) -> float:
    flags = list(map(bool, conditions))
    return sum(flags) / len(flags)


@dataclass(frozen=True)
class Sample:
    """The first non-empty rows of data, without the header, titles and footers."""

    table: Table
    rows: list[Row]
    is_complete: bool
    header: Row | None = None
    n_titles: int = 0
    end_line: int | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def from_table(cls, table: Table, first_line: int = 0) -> Sample:
        """Read the first rows of `table`, starting at `first_line`."""
        rows, n_cells, n_characters = list[Row](), 0, 0
        source = (row for row in table.iterate_filled_rows() if row.line >= first_line)
        for row in islice(source, MAX_SAMPLE_ROWS):
            rows.append(row)
            n_cells, n_characters = n_cells + row.width, n_characters + len("".join(row.cells))
            is_large = n_cells > _MAX_CELLS or n_characters > _MAX_CHARACTERS
            if is_large and len(rows) > MAX_TITLE_ROWS:
                break
        if not rows:
            raise ParseError("there is no row of data. Export the network again.")
        return cls(table, rows, is_complete=next(source, None) is None)

    def split_header(self, index: int) -> Self:
        """Return the sample with the row at `index` as its header."""
        header, rows = self.rows[index], self.rows[index + 1 :]
        # R's write.table gives its column of row names no name.
        is_wider = all(row.width == len(header.cells) + 1 for row in rows)
        if is_wider and len({row.cells[0] for row in rows}) == len(rows) > 1:
            header = Row(header.line, ["", *header.cells])
        return replace(self, header=header, rows=rows, n_titles=self.n_titles + index)

    @cached_property
    def columns(self) -> list[ColumnProfile]:
        """Every column up to the last non-empty one, but not far into a few long rows."""
        header, blank = self.header or Row(0, []), [""] * len(self.rows)
        widths = sorted(row.width for row in self.rows) or [0]
        width = max(header.width, min(widths[-1], widths[len(widths) // 2] + _MAX_STRAY_COLUMNS))
        transposed = zip_longest(*(row.cells for row in self.rows), fillvalue="")
        columns, names = list[ColumnProfile](), set[str]()
        for index, name in enumerate(map(header.cell, range(width))):
            cells = normalize_numeric_ids(list(x)) if any(x := next(transposed, ())) else blank
            columns.append(ColumnProfile(index, name, cells, name in names))
            names.add(name)
        return columns

    @cached_property
    def cell_counts(self) -> Counter[str]:
        """The number of rows in which each cell value occurs."""
        return Counter(chain.from_iterable(set(row.cells) for row in self.rows))

    @cached_property
    def nonempty_columns(self) -> list[ColumnProfile]:
        """The non-empty columns."""
        return [column for column in self.columns if any(column.cells)]

    @property
    def names(self) -> list[str]:
        """The name of each column, which is empty without a header."""
        return [column.name for column in self.columns]

    def find_column(self, column: Column, option_name: str) -> ColumnProfile:
        """Return the column that an option names."""
        if (index := find_index(self.names, column)) is None:
            numbers = f"numbered 1 to {len(self.names)}"
            raise ParseError(
                f"there is no column '{truncate_text(column)}'; the columns are "
                f"{format_values(self.names, 20) if self.header else numbers}. "
                f"Correct {format_option(option_name)}."
            )
        return self.columns[index]

    def build_error(self, problem: str, candidates: CandidateArguments = ()) -> ParseError:
        """Build an error that lists the columns, and the arguments for each candidate schema."""
        lines = [problem, "The columns are:"]
        for column in self.nonempty_columns[:_MAX_LISTED_COLUMNS]:
            examples = format_values(list(dict.fromkeys(filter(None, column.cells)))[:3])
            name = f" {column.title}" if column.name else ""
            lines.append(f"  {column.index + 1}{name}: {column.content_type}, such as {examples}")
        if (n_omitted := len(self.nonempty_columns) - _MAX_LISTED_COLUMNS) > 0:
            lines.append(f"  and {n_omitted:,} more")
        return ParseError("\n".join(lines), None, candidates)


class NamedColumns:
    """The layout, and the columns of `sample` that the options name."""

    def __init__(self, sample: Sample, options: ReadOptions, layout: str | None) -> None:
        def find_column(name: str) -> ColumnProfile | None:
            column = getattr(options, name)
            return None if column is None or column is False else sample.find_column(column, name)

        def find_columns(name: str) -> list[ColumnProfile]:
            return [sample.find_column(column, name) for column in getattr(options, name)]

        def find_conditions(name: str) -> list[tuple[ColumnProfile, tuple[str, ...]]]:
            return [(sample.find_column(x, name), values) for x, values in getattr(options, name)]

        self.sample, self.options, self.layout = sample, options, layout
        self.source, self.targets = find_column("source"), find_columns("target")
        if self.source in self.targets:
            raise ParseError("the source and the target cannot share a column. Correct `target=`.")
        self.weight, self.reverse_weight = find_column("weight"), find_column("reverse_weight")
        self.outcome, self.where = find_columns("outcome"), find_conditions("where")
        self.by, self.time = find_columns("by"), find_column("time")
        self.reverse_where = find_conditions("reverse_where")
        self.values = [*filter(None, [self.weight, self.reverse_weight]), *self.outcome]
        # These columns filter, split or reverse the rows.
        self.parts = [*dict(self.where + self.reverse_where), *self.by, *filter(None, [self.time])]

    def is_key(self, column: ColumnProfile) -> bool:
        """Return whether no value of `column` repeats within a part."""
        rows = zip(column.cells, *(part.cells for part in self.parts), strict=True)
        keys = [row for row in rows if row[0]]
        return len(set(keys)) == len(keys) >= 0.95 * len(column.cells)


@dataclass(frozen=True)
class ColumnRoles:
    """The schema of an edge list or a nomination list. Columns without a role are unused."""

    named: NamedColumns
    source: ColumnProfile
    targets: Sequence[ColumnProfile]
    is_survey: bool = False  # a row is a respondent, and NA or 0 is no nomination
    is_stated: bool = False  # by the header or the options, not inferred from values
    layer: str | None = None
    weight: ColumnProfile | None = None
    direction: ColumnProfile | None = None  # Gephi's column that marks undirected edges
    outcome: Sequence[ColumnProfile] = ()  # the result of a contest, or its two scores
    outcome_type: str | None = None  # a result is a "code", or the winner's "node" or "column"
    draw_flag: ColumnProfile | None = None
    splitters: Sequence[ColumnProfile] = ()  # unused columns that may hold waves or relations
    attributes: Sequence[ColumnProfile] = ()
    ambiguities: Sequence[Ambiguity] = ()
    weight_codes: frozenset[str] = frozenset()  # missing codes that are also node ids

    @property
    def sample(self) -> Sample:
        """The rows from which the roles were inferred."""
        return self.named.sample

    @property
    def endpoints(self) -> ColumnPair:
        """The source column and the first target column."""
        return self.source, self.targets[0]

    @property
    def nodes(self) -> set[str]:
        """The values of both `endpoints`."""
        return self.source.values | self.targets[0].values

    @property
    def unused(self) -> list[ColumnProfile]:
        """The non-empty columns that no option names, and that have no role so far."""
        used = {self.source, *self.targets, self.weight, self.direction, self.draw_flag}
        used.update(self.named.parts, self.named.values)
        return [column for column in self.sample.nonempty_columns if column not in used]

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """The source and the target of each sampled row."""
        return list(zip(self.source.cells, self.targets[0].cells, strict=True))

    @property
    def arguments(self) -> dict[str, Any]:
        """The options that select these endpoint columns."""
        return {"source": self.source.reference, "target": [c.reference for c in self.targets]}

    def add_ambiguity(self, *fields: Any) -> Self:
        """Return a copy with a further `Ambiguity` of these fields."""
        return replace(self, ambiguities=[*self.ambiguities, Ambiguity(*fields)])

    def is_attribute(self, column: ColumnProfile) -> bool:
        """Return whether `column` is an attribute of the source or of the target."""
        return any(map(column.describes, self.endpoints))

    def describe(self, table_type: str) -> str:
        """Describe the layout and the columns, for `Network.origin`."""
        titles = [column.title for column in self.targets]
        is_range = self.is_survey and len(titles) > 1
        targets = f"{titles[0]} … {titles[-1]}" if is_range else ", ".join(titles)
        details = f", weight {self.weight.title}" if self.weight else ""
        details += f" and back {back.title}" if (back := self.named.reverse_weight) else ""
        if self.outcome:
            details += f", winner → loser by {' and '.join(c.title for c in self.outcome)}"
        details += f", no arc for a draw in {self.draw_flag.title}" if self.draw_flag else ""
        layout = "nomination list" if self.is_survey else "edge list"
        return f"{layout}, {table_type}, {self.source.title} → {targets}{details}"

    def drop_cells(self, first_line: int, end_line: int | None) -> ColumnRoles:
        """Return the schema for a range of lines, without sampled cells: it is cheap to pickle."""
        edge_types = set(map(str.casefold, self.direction.values if self.direction else ()))
        if self.is_survey or self.targets[1:] or edge_types - {"directed"}:
            raise ParseError(ONE_ARC_PER_ROW)
        header = Row(0, [column.name or column.title for column in self.sample.columns])
        sample = Sample(Table(), [Row(first_line, [])], False, header, end_line=end_line)
        empty = dict(zip(self.sample.columns, sample.columns, strict=True))
        fields: dict[str, Any] = {"direction": None, "splitters": (), "ambiguities": ()}
        fields |= {x: empty.get(getattr(self, x)) for x in ("source", "weight", "draw_flag")}
        fields |= {x: list(map(empty.get, getattr(self, x))) for x in ("targets", "outcome")}
        return replace(self, named=NamedColumns(sample, self.named.options, None), **fields)
