"""Parse a column of times, written as text or as numbers, with one format and one unit.

Each parser returns NaN for a cell that does not have the column's format, and its caller reports
the first such cell.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skrecip._runtime import format_option, format_values, truncate_text
from skrecip.io._cells import parse_number_column
from skrecip.io._parsing import ParseError
from skrecip.io._timeline import DAY, YEAR, Kind, Zone
from skrecip.network import FloatArray

_UNIX_SCALES = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_UNIX_RANGE = (1e8, 5e9)  # seconds: 1973 to 2128
_SPREADSHEET_EPOCH = 25_569  # the serial number of 1970-01-01
_SPREADSHEET_RANGE = (30_000, 60_000)  # 1982 to 2064; as days since 1960 or 1970, the future
_DIGIT_FORMATS = ("%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
# The orders of a date's fields, as strptime directives.
_FIELD_ORDERS = "Ymd dmY mdY ymd dmy mdy Ybd dbY bdY dby bdy Ym mY Yb bY".split()  # noqa: SIM905
# The zones of mail headers (RFC 5322) and of Central Europe. Other names have several meanings.
_ZONE_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EST": -5, "EDT": -4}
_ZONE_HOURS |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONE_NAMES = "|".join(_ZONE_HOURS)
_ZONE = (
    r" ?(?:(?:GMT|UTC?)? ?(?P<sign>[-+−])(?P<zone_hours>[01]?\d)(?::?(?P<zone_minutes>[0-5]\d))?"
    rf"(?: [A-Z]{{2,5}})?|(?P<zone_name>{_ZONE_NAMES}))(?=(?: \d{{4}})?$)"
)
_MERIDIEM = r" ?(?P<meridiem>[AaPp])\.? ?[Mm]\b\.?"
_SECONDS = r"(?::(?P<seconds>(?:[0-5]\d|60)(?:[.,]\d+)?))?"
_DURATION = re.compile(  # pandas and Python write a duration with its days first
    rf"(?:(?P<days>\d+) days?,? )?(?P<hours>\d{{1,4}})"
    rf"(?::(?P<minutes>[0-5]\d){_SECONDS}|(?= ?[AaPp]))(?:{_MERIDIEM})?"
)
_TIME_OF_DAY = re.compile(  # an hour without minutes needs a T, a meridiem or a zone
    r"(?:^|,? at |[ ,_]+(?:- )?|(?<=\d{4}):|(?<=\d)(?P<iso>T))(?P<hours>[01]?\d|2[0-4])"
    rf"(?:[:h](?P<minutes>[0-5]\d){_SECONDS}|h|"
    rf"(?(iso)|(?= ?[AaPp]\.? ?[Mm]\b| ?(?:{_ZONE_NAMES})\b| [+-]\d{{2}})))"
    rf"(?:{_MERIDIEM})?(?:{_ZONE})?(?![\d:])"
)
_WEEKDAY_OR_ORDINAL = r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th)\b"
_SAMPLE_SIZE = 100_000
_ZONE_STEP = 900  # seconds; an offset from UTC changes only at a multiple of this


class ParsedTimes(NamedTuple):
    """Times on the axis of a `Timeline`, with each one's offset from UTC in seconds, or NaN."""

    values: FloatArray
    kind: Kind
    description: str
    offsets: FloatArray | None = None


def convert_to_seconds(moments: Any) -> FloatArray:
    """Return seconds since 1970. Nanoseconds are truncated, so none rounds into the next day."""
    return (np.asarray(moments).astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def parse_texts(
    texts: list[str], title: str, are_dates: bool | None, time_format: str | None
) -> ParsedTimes:
    """Parse cells as numbers, clock times or dates, whichever most of the first ones are."""
    texts = [" ".join(text.split()) for text in texts]  # also U+202F, which precedes "PM"
    if time_format is not None:
        parsed = _parse_with_format(texts, time_format)
        if not np.isnan(parsed.values).any() or re.search("%[HIXc]", time_format):
            return parsed
        return _parse_dates(texts, title, time_format)  # the format of the date alone
    first = texts[:100]
    first_numbers = parse_number_column(first, title, has_decimal_point=True)
    if 2 * np.isfinite(first_numbers).sum() > len(first):
        return parse_numbers(parse_number_column(texts, title), are_dates)
    if 2 * sum(map(is_clock, first)) > len(first):
        seconds = np.array([_get_seconds(_DURATION.fullmatch(text)) for text in texts])
        return ParsedTimes(seconds, "clock", "a clock with the hours first, in seconds")
    return _parse_dates(texts, title, None)


def is_clock(text: str) -> bool:
    """Return whether `text` is a time of day without a date, or a duration."""
    return _DURATION.fullmatch(" ".join(text.split())) is not None


def parse_numbers(numbers: FloatArray, are_dates: bool | None) -> ParsedTimes:
    """Interpret numbers as dates or leave them plain; `are_dates=None` lets the values decide."""
    if np.isinf(numbers).any():
        numbers = np.where(np.isinf(numbers), np.nan, numbers)
    sample = numbers[:: 1 + len(numbers) // _SAMPLE_SIZE]
    sample = sample[sample > 0]  # 0 and -1 are common placeholders
    if are_dates is not False and len(sample):
        if parsed := _parse_numeric_dates(numbers, sample, is_required=bool(are_dates)):
            return parsed
        if are_dates:
            raise ParseError(
                f"the times, such as {np.median(sample):.0f}, are not years, dates or Unix times; "
                "a count of days does not say from which date. Cut them by a bare number, in "
                "their own units, or write them as dates, such as 2024-05-31."
            )
    return ParsedTimes(numbers, "numbers", "plain numbers")


def _parse_numeric_dates(
    numbers: FloatArray, sample: FloatArray, is_required: bool
) -> ParsedTimes | None:
    """Take the unit from the median. Unless `is_required`, a possible counter is no date."""
    median = np.quantile(sample, 0.5, method="lower")
    is_integral = (sample == np.floor(sample)).all()
    if is_required and is_integral and 1000 <= median < 2100:
        return ParsedTimes(_parse_digits(numbers, "%Y"), "years", "years")
    for k, digit_format in enumerate(_DIGIT_FORMATS, 1):
        if is_integral and 1900 * 100**k <= median < 2100 * 100**k:
            # Unix times of 1976 or 2034 have as many digits, but few of them spell a date.
            valid_share = np.isfinite(_parse_digits(sample, digit_format)).mean()
            if (is_required and k < 3) or valid_share > 0.9:
                kind: Kind = "months" if k == 1 else "dates"
                return ParsedTimes(_parse_digits(numbers, digit_format), kind, kind)
    first_day, last_day = _SPREADSHEET_RANGE
    if is_required and first_day <= median <= last_day and np.mean(sample < first_day / 2) < 0.01:
        seconds = np.round((numbers - _SPREADSHEET_EPOCH) * DAY)
        seconds[(numbers < 0) | (numbers > 3e6)] = np.nan
        return ParsedTimes(seconds, "dates", "a spreadsheet's dates")
    low, high = _UNIX_RANGE
    is_unix = np.any([(low * x <= sample) & (sample < high * x) for x in _UNIX_SCALES.values()], 0)
    # A counter from 0 has many distinct values outside these ranges; placeholders have few.
    is_counter = len(np.unique(sample[~is_unix])) > 1 + len(sample) / 100
    for unit, scale in _UNIX_SCALES.items():
        if low * scale <= median < high * scale and (is_required or not is_counter):
            seconds = numbers / scale
            has_smaller_unit = (numbers >= low) & (seconds < high / 1000)
            seconds[has_smaller_unit | (abs(seconds) >= 2 * high)] = np.nan
            return ParsedTimes(seconds, "dates", f"Unix {unit}, in UTC")
    return None


def _parse_digits(numbers: FloatArray, digit_format: str) -> FloatArray:
    """Parse integers such as 20240531, which must have all the digits of `digit_format`."""
    codes, distinct = pd.factorize(numbers)
    texts = pd.Series(distinct, dtype=float).map("{:.15g}".format).astype(str)
    is_complete = texts.str.len() == len(digit_format) + 2
    return np.append(_parse_datetimes(texts.where(is_complete), digit_format), np.nan)[codes]


def _parse_datetimes(texts: Any, time_format: str) -> FloatArray:
    return convert_to_seconds(pd.to_datetime(texts, format=time_format, errors="coerce"))


def _parse_with_format(texts: list[str], time_format: str) -> ParsedTimes:
    """Parse whole cells. Zones are parsed here, since %z does not accept GMT+2."""
    local_format, has_zone = re.subn(r" ?%:?[zZ]", "", " ".join(time_format.split()))
    offsets = np.full(len(texts), np.nan)
    if has_zone:
        offsets, texts = parse_offsets(texts), [re.sub(_ZONE, "", text) for text in texts]
    try:
        if "%" not in local_format:
            raise ValueError("it has no directive")
        values = _parse_datetimes(texts, local_format) - np.nan_to_num(offsets)
    except (ValueError, re.PatternError) as error:
        raise ParseError(
            f"'{truncate_text(time_format)}' is not a strptime format ({truncate_text(error)}). "
            f"Correct {format_option('time_format')}, as in '%d/%m/%Y %H:%M'."
        ) from None
    description = f"times in the format '{truncate_text(time_format)}'"
    if not re.search("%[dejmbByYGxc]", local_format):
        return ParsedTimes(values % DAY, "clock", description)
    return ParsedTimes(values, _get_kind(local_format), description, offsets)


def _get_kind(time_format: str) -> Kind:
    if re.search("%[dejuwaAxc]", time_format):
        return "dates"
    return "months" if re.search("%[mbB]", time_format) else "years"


def _parse_dates(texts: list[str], title: str, date_format: str | None) -> ParsedTimes:
    """Split each cell into a date, a time of day and a zone, and parse the distinct dates."""
    dates, seconds, offsets = [], np.zeros(len(texts)), np.full(len(texts), np.nan)
    for index, cell in enumerate(texts):
        text = cell.rpartition(" (")[0] if cell.endswith(")") else cell  # a comment on the zone
        if clock := _TIME_OF_DAY.search(text):
            seconds[index], offsets[index] = _get_seconds(clock), _get_offset(clock)
            text = f"{text[: clock.start()]}{text[clock.end() :]}".strip(" ,")
        dates.append(text)
    codes, distinct = pd.factorize(pd.Series(dates, dtype=object))
    if date_format is None:
        distinct = distinct.str.replace(_WEEKDAY_OR_ORDINAL, "", regex=True).str.replace(",", "")
        distinct = distinct.str.replace(r"([A-Za-z]{3})[A-Za-z]*(?:\.(?= ))?", r"\1", regex=True)
        date_format = _infer_date_format(distinct, title)
    values = _parse_with_format(list(distinct), date_format).values[codes]
    values += seconds - np.nan_to_num(offsets)
    description = f"dates in the format '{date_format}'"
    return ParsedTimes(values, _get_kind(date_format), description, offsets)


def _infer_date_format(dates: pd.Index, title: str) -> str:
    """Return the format that fits the most dates; raise if several fit all, and disagree."""
    separators = {tuple(re.findall(r"[^0-9A-Za-z%]+", date)) for date in dates[:3]}
    formats = [
        "".join(map("%{}{}".format, order, (*between, ""), strict=True))
        for order in _FIELD_ORDERS
        for between in sorted(separators)
        if len(between) == len(order) - 1
    ]
    parsed = {time_format: _parse_datetimes(dates, time_format) for time_format in formats}
    complete = [key for key, values in parsed.items() if not np.isnan(values).any()]
    for other in complete[1:]:
        if (differs := parsed[other] != parsed[complete[0]]).any():
            raise ParseError(
                f"the order of year, month and day in {title} is ambiguous: dates such as "
                f"{format_values(dates[differs][:1])} fit {format_values(complete)}. Name the "
                f"format with {format_option('time_format')}.",
                candidate_arguments=[{"time_format": time_format} for time_format in complete],
            )
    return min(parsed, key=lambda key: np.isnan(parsed[key]).sum(), default="%Y-%m-%d")


def _get_seconds(clock: re.Match[str] | None) -> float:
    if clock is None:
        return np.nan
    hours = int(clock["hours"])
    if meridiem := clock["meridiem"]:
        if hours > 12:
            return np.nan
        hours = hours % 12 + 12 * (meridiem in "Pp")
    days = int(clock["days"] or 0) if clock.re is _DURATION else 0
    seconds = float((clock["seconds"] or "0").replace(",", "."))
    return DAY * days + 3_600 * hours + 60 * int(clock["minutes"] or 0) + seconds


def parse_offsets(texts: list[str]) -> FloatArray:
    """Return the seconds ahead of UTC of the zone that ends each text, or NaN."""
    return np.array([_get_offset(re.search(_ZONE, text)) for text in texts], float)


def _get_offset(zone: re.Match[str] | None) -> float:
    if zone is None or not (zone["sign"] or zone["zone_name"]):
        return np.nan
    if zone["zone_name"]:
        return 3_600 * _ZONE_HOURS[zone["zone_name"]]
    seconds = 3_600 * int(zone["zone_hours"]) + 60 * int(zone["zone_minutes"] or 0)
    return seconds if zone["sign"] == "+" else -seconds


def look_up_zone(values: FloatArray, time_zone: str) -> Zone | None:
    """Return the offsets of a named zone at the times `values`; None if it is UTC."""
    starts = _sort_distinct(np.floor(values / _ZONE_STEP)).astype(np.int64) * _ZONE_STEP
    local = pc.local_timestamp(pa.array(starts, pa.timestamp("s", time_zone)))
    return _build_zone(starts, local.cast(pa.int64()).to_numpy() - starts)


def infer_zone(values: FloatArray, offsets: FloatArray) -> Zone | None:
    """Return the zone that has `offsets` at the times `values`; None for UTC or several zones."""
    keys = _sort_distinct(np.floor(values / _ZONE_STEP) * (2 * DAY) + offsets)
    steps, remainders = np.divmod(keys + DAY, 2 * DAY)
    if not (zone := _build_zone(steps * _ZONE_STEP, remainders - DAY)):
        return None
    # Daylight saving time changes one zone's offset twice a year, by an hour.
    max_changes = 2 + 2 * np.ptp(steps) * _ZONE_STEP / YEAR
    return zone if np.ptp(zone[1]) <= 3_600 and len(zone[0]) <= max_changes else None


def _sort_distinct(numbers: FloatArray) -> FloatArray:
    distinct = np.sort(pd.unique(numbers))
    return distinct[~np.isnan(distinct)]


def _build_zone(starts: Any, offsets: Any) -> Zone | None:
    changes = np.flatnonzero(np.diff(offsets, prepend=np.inf))
    zone = starts[changes[1:]].astype(float), offsets[changes].astype(float)
    return zone if offsets.any() else None
