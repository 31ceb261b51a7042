"""Find a table's column of times, and read it as a `Timeline`."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skrecip._runtime import format_count, format_option, format_values, truncate_text
from skrecip.io._cells import is_missing, is_number, normalize_value
from skrecip.io._parsing import ParseError
from skrecip.io._read_options import ReadOptions
from skrecip.io._tables._column_names import NameCategory
from skrecip.io._tables._columns import Columns, may_group_digits
from skrecip.io._tables._matrix import MatrixLocation
from skrecip.io._tables._schema import UNIX_TIMES, ColumnProfile, ColumnRoles
from skrecip.io._tables._time_formats import (
    ParsedTimes,
    convert_to_seconds,
    infer_zone,
    is_clock,
    look_up_zone,
    parse_numbers,
    parse_offsets,
    parse_texts,
)
from skrecip.io._timeline import DAY, YEAR, Timeline, WindowSize
from skrecip.network import FloatArray, factorize_labels

_MIN_OUTLIER_GAP = 10 * YEAR
# The zero points of common systems, which stand for "no date", as do the years 1 and 9999.
_EPOCHS = convert_to_seconds(["1582-10-14", "1601", "1753", "1899-12-31", "1904", "1960", "1970"])
_PLACEHOLDER_LIMITS = convert_to_seconds(["0002", "2999"])
_DAY_VALUE = re.compile(
    r"(?i)(?:19|20)\d\d[01]\d[0-3]\d|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?"
)


def read_times(
    columns: Columns, column: ColumnProfile, roles: ColumnRoles, warnings: list[str]
) -> tuple[Timeline, str]:
    """Return each row's time, and a description of how the times were interpreted."""
    options = roles.named.options
    # Numbers are checked as dates even if they are cut as numbers, to find mixed units.
    are_dates = None if options.every is None else not WindowSize.parse(options.every).width
    if any(not (is_number(text) or is_clock(text)) for text in options.split_at):
        are_dates = True
    parsed = _parse_column(columns, column, options, are_dates or None)
    is_placeholder = _find_placeholders(columns, column, parsed)
    is_numeric_date = parsed.kind != "numbers" and column.is_numeric and not options.time_format
    if are_dates is False and is_numeric_date:
        parsed = _parse_column(columns, column, options, are_dates=False)
    values, kind, description, offsets = parsed
    if is_placeholder.any():
        text, _ = columns.locate_cell(column.index, int(is_placeholder.argmax()))
        n_rows = format_count(int(is_placeholder.sum()), "row")
        problem = f"{column.title} has the placeholder '{text}'"
        warnings.append(f"{problem}, which is no time, in {n_rows}.")
        values = np.where(is_placeholder, np.nan, values)
    if kind == "clock" and not (values > DAY).any():  # larger values are elapsed time
        _require_one_day(values, columns, column, roles)
    if time_zone := getattr(columns.stored[column.index].type, "tz", None):
        zone = look_up_zone(values, time_zone)
    elif offsets is not None and not np.isnan(offsets).all():
        _require_all_offsets(values, offsets, columns, column)
        zone = infer_zone(values, offsets)
    else:
        return Timeline(values, kind), description
    return Timeline(values, kind, zone), f"{description}, in {'their time zone' if zone else 'UTC'}"


def _parse_column(
    columns: Columns, column: ColumnProfile, options: ReadOptions, are_dates: bool | None
) -> ParsedTimes:
    index, stored = column.index, columns.stored[column.index]
    if stored.type == pa.string() and pc.any(is_empty := pc.equal(stored, "")).as_py():
        stored = pc.if_else(is_empty, None, stored)
    options = replace(options, missing=_select_missing_codes(stored, options.missing))
    is_coded = index in columns.table.value_labels
    if not is_coded and (parsed := _cast_column(stored, options, are_dates)):
        return parsed
    codes, labels = columns.encode_column(index)
    known = [k for k, text in enumerate(labels) if not _is_missing_time(text, options.missing)]
    parsed = parse_texts([labels[k] for k in known], column.title, are_dates, options.time_format)
    values, offsets = np.full((2, len(labels)), np.nan)
    values[known], offsets[known] = parsed.values, parsed.offsets
    if (is_invalid := np.isin(codes, np.array(known)[np.isnan(parsed.values)])).any():
        text, line = columns.locate_cell(index, int(is_invalid.argmax()))
        raise ParseError(
            f"'{truncate_text(text)}' is not a time like the others in {column.title}, which are "
            f"read as {parsed.description}. Correct or empty the cell. If the column has another "
            f"format, name it with {format_option('time_format')}.",
            line,
        )
    return parsed._replace(values=values[codes], offsets=offsets[codes])


def _select_missing_codes(stored: pa.ChunkedArray, missing: frozenset[str]) -> frozenset[str]:
    """Drop the codes that are valid times here, as 0 and 99 are among steps from 0 to 200."""
    if not missing or (cast := _try_cast(stored, pa.float64())) is None:
        return missing
    codes = {text: float(text) for text in missing if is_number(text)}
    numbers = cast.to_numpy()
    is_code = np.isin(numbers, list(codes.values()))
    others = numbers[~is_code & ~np.isnan(numbers)]
    low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
    return frozenset(
        text
        for text, code in codes.items()
        if code in numbers[is_code] and (code < 0 <= low or not low - 1 <= code <= high + 1)
    )


def _is_missing_time(text: str, missing: frozenset[str]) -> bool:
    """Return whether a cell is empty or NA, or `missing` has the cell or its date."""
    is_declared = bool(missing) and bool(missing & {normalize_value(text), text.partition(" ")[0]})
    return not text or is_declared or is_missing(text)


def _cast_column(
    stored: pa.ChunkedArray, options: ReadOptions, are_dates: bool | None
) -> ParsedTimes | None:
    """Return the times if Arrow converts the whole column, which is much faster than by cell."""
    if pa.types.is_duration(stored.type):
        seconds = stored.to_numpy() / np.timedelta64(1, "s")
        return ParsedTimes(seconds, "clock", "a clock, in seconds")
    if pa.types.is_timestamp(stored.type) or pa.types.is_date(stored.type):
        return _convert_timestamps(stored, options)
    if options.time_format is not None or options.missing:
        return None
    is_text = stored.type == pa.string()
    if (cast := _try_cast(stored, pa.float64())) is not None:
        numbers = cast.to_numpy()
        if is_text and may_group_digits(stored):
            cast = _try_cast(stored, pa.int64())
        parsed = parse_numbers(numbers, are_dates)
        is_complete = np.array_equal(np.isnan(parsed.values), np.isnan(numbers))
        return parsed if is_complete and cast is not None else None
    if is_text and (cast := _try_cast(stored, pa.timestamp("us"))) is not None:
        return _convert_timestamps(cast, options)
    if is_text and (cast := _try_cast(stored, pa.timestamp("us", "UTC"))) is not None:
        ends = pc.binary_slice(stored.fill_null("").cast(pa.binary()), -6, 2**31)
        codes, suffixes = factorize_labels(ends.cast(pa.string()))
        offsets = parse_offsets(suffixes.to_pylist())[codes]
        return ParsedTimes(convert_to_seconds(cast.to_numpy()), "dates", "dates", offsets)
    return None


def _try_cast(column: pa.ChunkedArray, dtype: pa.DataType) -> pa.ChunkedArray | None:
    with suppress(pa.ArrowException):
        column[:100].cast(dtype, safe=False)  # a cast is slow to fail on many cells
        return column.cast(dtype, safe=False)
    return None


def _convert_timestamps(stored: pa.ChunkedArray, options: ReadOptions) -> ParsedTimes:
    values = convert_to_seconds(stored.to_numpy())
    for code in (code for code in options.missing if "-" in code[1:]):
        with suppress(ValueError):  # the code may be meant for another column
            day = np.datetime64(code, "D")
            local = pc.local_timestamp(stored) if getattr(stored.type, "tz", None) else stored
            values[local.to_numpy().astype("M8[D]") == day] = np.nan
    return ParsedTimes(values, "dates", "dates")


def _find_placeholders(columns: Columns, column: ColumnProfile, parsed: ParsedTimes) -> FloatArray:
    """Mark placeholders such as 0 or 9999-12-31, and raise for other isolated outliers.

    A gap isolates times if it is over ten years, and over 20 times the median gap.
    """
    values = parsed.values
    is_placeholder = np.zeros(len(values), bool)
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if parsed.kind == "numbers":
        for code in {low, high} & {sign * (10**k - 1) for k in range(3, 11) for sign in (1, -1)}:
            others = values[np.isfinite(values) & (values != code)]
            if len(others) and abs(others - code).min() > 2 * np.ptp(others) > 0:
                is_placeholder |= values == code
    if parsed.kind in ("numbers", "clock") or not high - low > _MIN_OUTLIER_GAP:
        return is_placeholder
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    gaps = np.diff(distinct)
    max_gap = max(_MIN_OUTLIER_GAP, 20 * np.quantile(gaps, 0.5, method="lower"))
    starts = np.flatnonzero(np.append(True, gaps > max_gap))
    firsts, lasts = distinct[starts], distinct[np.append(starts[1:], 0) - 1]
    sizes = np.add.reduceat(counts, starts)
    is_epoch = (np.maximum(_EPOCHS[:, None] - firsts, lasts - _EPOCHS[:, None]) <= 2 * DAY).any(0)
    is_code = is_epoch | (lasts < _PLACEHOLDER_LIMITS[0]) | (firsts > _PLACEHOLDER_LIMITS[1])
    main = np.where(is_code, 0, sizes).argmax()
    distances = np.maximum(firsts - lasts[main], firsts[main] - lasts)
    is_outlier = ~is_code & (10 * sizes < sizes[main]) & (distances > lasts[main] - firsts[main])
    if is_outlier.any():
        row = int(np.argmax(values == firsts[is_outlier][0]))
        text, line = columns.locate_cell(column.index, row)
        raise ParseError(
            f"'{truncate_text(text)}' is {distances[is_outlier][0] / YEAR:,.0f} years away from "
            f"the other times in {column.title}. Correct it, or delete the row. If it stands for "
            f"no time, declare it with {format_option('missing')}.",
            line,
        )
    return is_code[np.searchsorted(firsts, values, "right") - 1] & ~np.isnan(values)


def _require_all_offsets(
    values: FloatArray, offsets: FloatArray, columns: Columns, column: ColumnProfile
) -> None:
    """Raise if only some times have an offset from UTC."""
    masks = ~np.isnan(values) & [np.isnan(offsets), ~np.isnan(offsets)]
    if masks.any(axis=1).all():
        (local, line), (zoned, _) = (columns.locate_cell(column.index, x.argmax()) for x in masks)
        raise ParseError(
            f"{column.title} mixes times with and without a zone, such as "
            f"{format_values([zoned, local])}. Give every time its offset from UTC, or none.",
            line,
        )


def _require_one_day(
    clock: FloatArray, columns: Columns, column: ColumnProfile, roles: ColumnRoles
) -> None:
    """Raise if times of day are of several days, or may be unless `time_format` denies it."""
    named = roles.named
    problem = f"{column.title} is a time of day without a date, but"
    remedy = "Put the date and the time in one column"
    fixed = {column, *named.by, *(other for other, values in named.where if len(values) == 1)}
    others = [other for other in roles.sample.nonempty_columns if other not in fixed]
    if days := next((c for c in others if _has_days(c) and _is_varying(columns, c)), None):
        raise ParseError(
            f"{problem} {days.title} holds several days. {remedy}. To use the days alone, set "
            f"{format_option('time', days.reference)}."
        )
    if named.options.time_format is not None:
        return
    confirmation = "If all rows are of one day, confirm it by naming the `time_format=`"
    steps = np.diff(clock[~np.isnan(clock)])
    is_sorted = np.count_nonzero(steps < 0) < len(clock) / 10
    if is_sorted and (steps < -DAY / 4).any() and not named.by:
        evidence = "it starts again among rows that are otherwise in order"
        raise ParseError(f"{problem} {evidence}. {remedy}. {confirmation}.")
    unused = (c for c in _list_unused_columns(roles) if c in others and _may_number_days(c))
    if days := next((c for c in unused if _is_varying(columns, c)), None):
        raise ParseError(f"{problem} {days.title} may number the days. {remedy}. {confirmation}.")


def _has_days(column: ColumnProfile) -> bool:
    """Return whether the values or the name say that a column holds the day of each row."""
    has_dates = _has_dates(column) or all(map(_DAY_VALUE.fullmatch, column.values))
    is_named = NameCategory.DAY.matches(column.name)
    return (has_dates or is_named) and not NameCategory.BIRTH_DATE.matches(column.name)


def _may_number_days(column: ColumnProfile) -> bool:
    """Return whether a column has repeated integers, and a name that gives them no meaning."""
    has_integers = column.is_numeric and column.content_type != "amounts"
    is_repeated = len(column.values) < 0.9 * len(column.cells)  # unlike an id
    return has_integers and is_repeated and column.topic in (None, "part")


def _is_varying(columns: Columns, column: ColumnProfile) -> bool:
    """Return whether a column has several values, which may first differ after the sample."""
    if len(column.values) != 1:
        return bool(column.values)
    _, labels = Columns(columns.table, columns.body, [column.index]).encode_column(column.index)
    return sum(not _is_missing_time(label, frozenset()) for label in labels) > 1


def find_unused_time_column(roles: ColumnRoles) -> str | None:
    """Return the reference of a column of times that has no role, if there is one."""
    columns = [] if roles.named.time or roles.is_survey else _list_candidates(roles)
    return next((column.reference for column in columns if column is not roles.weight), None)


def select_time_column(roles: ColumnRoles | MatrixLocation) -> str:
    """Return the reference of the only column that may hold the times, or raise."""
    if isinstance(roles, MatrixLocation):
        raise ParseError("a matrix has no column of times. Give a table with a row for each event.")
    waves = [c for c in _list_unused_columns(roles) if NameCategory.WAVE.matches(c.name)]
    references = [column.reference for column in _list_candidates(roles) or waves]
    if len(references) == 1:
        return references[0]
    problem = "no column seems to hold times"
    if references:
        problem = f"{format_values(references)} may each hold the times"
    raise roles.sample.build_error(f"{problem}. Name the column with {format_option('time')}.")


def _list_candidates(roles: ColumnRoles) -> list[ColumnProfile]:
    """Return the columns with strong evidence of holding times, or else those with weak evidence.

    Values alone are weak evidence for a clock, which may be a duration, and for a Unix time,
    which may be an id.
    """
    strong, weak = [], []
    for column in _list_unused_columns(roles):
        has_digits = column.is_numeric or any(cell[0].isdigit() for cell in column.known_cells[:1])
        has_times = column.content_type == "dates" or _has_unix_times(column)
        has_times = has_times and not NameCategory.ID_OR_DURATION.matches(column.name)
        is_instant = has_times and NameCategory.INSTANT.matches(column.name)
        is_named = has_digits and NameCategory.TIME.matches(column.name)
        if _has_dates(column) or is_instant or is_named:
            strong.append(column)
        elif has_times or (has_digits and NameCategory.CALENDAR_UNIT.matches(column.name)):
            weak.append(column)
    return strong or weak


def _list_unused_columns(roles: ColumnRoles) -> list[ColumnProfile]:
    """Return the varying columns that are no endpoint, no attribute of one, and in no option."""
    sample, named = roles.sample, roles.named
    used = {roles.source, *roles.targets, *named.parts, *named.values}
    # If few nodes have a second row, every column is a function of the node.
    ends = [end for end in roles.endpoints if 2 * len(end.values) < len(end.cells)]

    def may_vary(column: ColumnProfile) -> bool:
        if len(column.values) < 2:
            return not sample.is_complete
        return not any(map(column.describes, ends))

    return [c for c in sample.nonempty_columns if c not in used and may_vary(c)]


def _has_dates(column: ColumnProfile) -> bool:
    return column.content_type == "dates" and not is_clock(column.known_cells[0])


def _has_unix_times(column: ColumnProfile) -> bool:
    if not column.is_numeric or column.topic == "amount":
        return False
    numbers, (low, high) = [x for x in column.numbers if x > 0], UNIX_TIMES
    return bool(numbers) and all(
        any(low * scale < x < high * scale for scale in (1, 1e3, 1e6, 1e9))
        for x in (min(numbers), max(numbers))
    )
