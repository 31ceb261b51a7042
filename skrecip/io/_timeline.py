"""`Timeline`: the times of events on one numeric axis, and their division into windows."""

import math
import re
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from skrecip._runtime import format_count, format_option, truncate_text
from skrecip.network import FloatArray, IndexArray

Kind = Literal["dates", "months", "years", "clock", "numbers"]
type Zone = tuple[FloatArray, FloatArray]

DAY = 86_400
YEAR = 365.25 * DAY
_PERIODS = {"day": "1D", "week": "7D", "month": "1M", "quarter": "3M", "year": "1Y"}  # as NumPy's
_REFERENCE_MONDAY = np.datetime64("1970-01-05")  # in the first month of a quarter, too
_SECONDS = {"s": 1, "min": 60, "h": 3_600, "d": DAY, "w": 7 * DAY}
_UNITS = {DAY: "day", 3_600: "hour", 60: "minute", 1: "second"}
_LENGTH = re.compile(r"([1-9]\d{0,8}) ?(s|min|h|d|w)(?:econds?|utes?|ours?|ays?|eeks?)?")
_SHORT_WINDOWS = ["hour", "10min", "1min", "10s", "1s"]
_DEFAULT_WINDOWS = {
    "years": ["year"],
    "months": ["year", "month"],
    "dates": ["year", "month", "week", "day", *_SHORT_WINDOWS],
    "clock": ["7d", "1d", *_SHORT_WINDOWS],
}
_N_WIDTH_MAGNITUDES = 9  # powers of ten, downward from the range of the times


class WindowSize(NamedTuple):
    """A window's size: a period of the calendar, a length in seconds, or a bare number."""

    period: str = ""
    seconds: int = 0
    width: float = 0.0

    @classmethod
    def parse(cls, every: object) -> Self:
        """Parse the parameter `every`."""
        if isinstance(every, timedelta | np.timedelta64):
            every = f"{_format_number(pd.Timedelta(every).total_seconds())}s"
        text = str(every).strip().casefold()
        if text in _PERIODS:
            return cls(period=text)
        if length := _LENGTH.fullmatch("1h" if text == "hour" else text):
            return cls(seconds=int(length[1]) * _SECONDS[length[2]])
        with suppress(ValueError):
            if 1e-100 < (width := float(text.replace(",", "."))) < math.inf:
                return cls(width=width)
        raise ValueError(
            f"{format_option('every')} must be hour, {', '.join(_PERIODS)}, a length in s, min, h, "
            "d or w such as 14d, or a positive number in the times' own units; got "
            f"'{truncate_text(every)}'."
        )


@dataclass(frozen=True, eq=False)
class Timeline:
    """Times, with NaN for none.

    Plain "numbers" are as they were written, and a "clock" is seconds from midnight. The other
    kinds are seconds from 1970 in UTC, known to the year, to the month or more finely.

    `utc_offsets` is the time zone in which windows are cut: the times at which its offset changes,
    and the offsets in seconds before, between and after them.
    """

    values: FloatArray
    kind: Kind
    utc_offsets: Zone | None = None

    def take(self, indices: Any) -> Self:
        """Return a subset of the times."""
        return replace(self, values=self.values[indices])

    def to_local(self, values: FloatArray) -> FloatArray:
        """Convert times on this axis to the wall-clock time of the time zone."""
        if self.utc_offsets is None:
            return values
        transitions, offsets = self.utc_offsets
        return values + offsets[np.searchsorted(transitions, values, "right")]

    @cached_property
    def distinct(self) -> FloatArray:
        """The times that occur, in order."""
        values = np.unique(self.values)
        return values[: np.searchsorted(values, np.nan)]

    def assign_windows(self, every: object) -> tuple[IndexArray, FloatArray]:
        """Return each time's index among the non-empty windows, or -1, and their ordinals.

        The ordinals count the empty windows too.
        """
        size, times = self._parse_size(every), self.to_local(self.values)
        return _rank_integers(_compute_ordinals(times, size, self._get_origin(size)))

    def assign_labelled_windows(self, every: object) -> tuple[IndexArray, list[str]]:
        """Return the indices of `assign_windows`, and the labels of the windows."""
        codes, ordinals = self.assign_windows(every)
        size = self._parse_size(every)
        origin = self._get_origin(size)
        return codes, [self._format_label(int(ordinal), size, origin) for ordinal in ordinals]

    def compute_window_bounds(self, every: object, ordinals: Any) -> tuple[FloatArray, FloatArray]:
        """Return the starts and ends, on the axis of `values`, of the windows with `ordinals`."""
        size, ordinals = self._parse_size(every), np.add.outer([0, 1], ordinals)
        if size.period:
            first, length = _get_period(size.period)
            bounds = (first + ordinals.astype(np.int64) * length).astype("M8[s]").astype(float)
        else:
            bounds = self._get_origin(size) + ordinals * float(size.width or size.seconds)
        estimates = 2 * bounds - self.to_local(bounds)  # the offset is a function of UTC
        starts, ends = bounds - (self.to_local(estimates) - estimates)
        return starts, ends

    def count_windows(self, every: object, max_count: int | None = None) -> int:
        """Count the non-empty windows. With `max_count`, stop there, and use binary search."""
        size, times = self._parse_size(every), self.distinct
        if self.utc_offsets is not None:
            times = np.sort(self.to_local(times), kind="stable")
        origin = self._get_origin(size)
        if max_count is None:
            ordinals = _compute_ordinals(times, size, origin)
            return int(np.count_nonzero(np.diff(ordinals, prepend=-np.inf)))

        def get_ordinal(index: int) -> float:
            return float(_compute_ordinals(times[index : index + 1], size, origin)[0])

        count = index = 0
        while index < len(times) and count < max_count:
            index = bisect_right(range(len(times)), get_ordinal(index), index, key=get_ordinal)
            count += 1
        return count

    def list_default_windows(self) -> list[str | float]:
        """Return the conventional window sizes for these times, the longest first."""
        if self.kind != "numbers":
            return list(_DEFAULT_WINDOWS[self.kind])
        if len(self.distinct) < 2:
            return [1]
        max_power = math.floor(math.log10(self.distinct[-1] - self.distinct[0]))
        powers = range(max_power, max_power - _N_WIDTH_MAGNITUDES, -1)
        return [k * 10**p if p >= 0 else float(f"{k}e{p}") for p in powers for k in (5, 2, 1)]

    def normalize_window_size(self, every: object) -> str | float:
        """Return `every` in canonical form: a number for a bare number, else text."""
        size = self._parse_size(every)
        if size.width:
            return int(size.width) if size.width.is_integer() else size.width
        return every.strip().casefold() if isinstance(every, str) else f"{size.seconds}s"

    def describe_window_size(self, every: object) -> str:
        """Describe a window size: 'a week', '6 hours' or 'width 2.5'."""
        size = self._parse_size(every)
        if size.period:
            return f"a {size.period}"
        if size.width:
            return f"width {_format_number(size.width)}{' s' if self.kind == 'clock' else ''}"
        length, unit = next(x for x in _UNITS.items() if size.seconds % x[0] == 0)
        return format_count(size.seconds // length, unit)

    def format_time(self, value: float) -> str:
        """Format one time, for a message or a label."""
        if self.kind == "numbers":
            return _format_number(value)
        seconds = math.floor(self.to_local(np.array([value]))[0])
        if self.kind == "clock":
            return f"{seconds // 3_600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return str(np.datetime64(seconds, "s")).removesuffix("T00:00:00")

    def _parse_size(self, every: object) -> WindowSize:
        """Parse `every`, and raise unless it suits this kind of time."""
        size, kind = WindowSize.parse(every), self.kind
        if kind == "numbers" and not size.width:
            problem = "the times are plain numbers, whose unit is not known"
            remedy = f"Give {format_option('every')} a bare number, in that unit"
        elif kind not in ("numbers", "clock") and size.width:
            problem = "the times are dates, so a window needs a unit"
            remedy = f"Add s, min, h, d or w to {format_option('every')}, or use day, week or month"
        elif kind == "clock" and size.period:
            problem = "the times are a clock with no date"
            remedy = f"Give a length, such as {format_option('every', '1h')}"
        elif kind == "years" and size.period != "year":
            problem = "the times are years, which cannot be cut finer"
            remedy = f"Use {format_option('every', 'year')}, or a bare number if they are no years"
        elif kind == "months" and size.period not in ("month", "quarter", "year"):
            problem = "the times are months, which cannot be cut finer"
            remedy = f"Use {format_option('every', 'month')}"
        else:
            return size
        raise ValueError(f"{problem}. {remedy}.")

    def _get_origin(self, size: WindowSize) -> int:
        """Return the local midnight before the first time, from which a length is counted."""
        first = np.fmin.reduce(self.values, initial=math.inf) if size.seconds else math.inf
        first = self.to_local(np.array([first]))[0]
        return int(first // DAY) * DAY if first < math.inf else 0

    def _format_label(self, ordinal: int, size: WindowSize, origin: int) -> str:
        if size.width:
            return format((Decimal(repr(size.width)) * ordinal).normalize(), "f")
        if size.seconds and self.kind == "clock":
            return self.format_time(origin + ordinal * size.seconds)
        if size.seconds:
            text = str(np.datetime64(origin + ordinal * size.seconds, "s"))
            return text[: 19 if size.seconds % 60 else 16 if size.seconds % DAY else 10]
        first, length = _get_period(size.period)
        text = str(start := first + ordinal * length)
        if size.period == "week":
            return "{:04}-W{:02}".format(*pd.Timestamp(start).isocalendar())
        return f"{text[:4]}-Q{(int(text[5:7]) + 2) // 3}" if size.period == "quarter" else text


def _format_number(number: float) -> str:
    return np.format_float_positional(number, trim="-")


def _get_period(period: str) -> tuple[np.datetime64, np.timedelta64]:
    """Return the start of one calendar period, and its length."""
    count, unit = _PERIODS[period][:-1], _PERIODS[period][-1]
    return _REFERENCE_MONDAY.astype(f"M8[{unit}]"), np.int64(count).astype(f"m8[{unit}]")


def _compute_ordinals(times: FloatArray, size: WindowSize, origin: int) -> FloatArray:
    if size.width and not size.width.is_integer():
        # In binary, 0.3 / 0.1 falls just short of 3.
        ratios = times / size.width
        return np.floor(ratios + 4 * np.finfo(float).eps * np.abs(ratios))
    if length := size.width or size.seconds:
        return _floor_divide(times, origin, length)
    first, step = _get_period(size.period)
    if size.period in ("day", "week"):
        return _floor_divide(times, DAY * first.astype(int), DAY * step.astype(int))
    codes, days = _rank_integers(_floor_divide(times, 0, DAY))  # convert each day only once
    numbers = (days.astype(np.int64).astype("M8[D]").astype(first.dtype) - first) // step
    return np.append(numbers, np.nan)[codes]


def _floor_divide(times: FloatArray, origin: float, length: float) -> FloatArray:
    ratios = times - origin
    ratios /= length
    return np.floor(ratios, out=ratios)


def _rank_integers(numbers: FloatArray) -> tuple[IndexArray, FloatArray]:
    """Return each integer's rank among the distinct ones (-1 for NaN), and those, sorted."""
    if not len(numbers) or not np.ptp(numbers) <= len(numbers):
        return pd.factorize(numbers, sort=True)
    # In a narrow range, a lookup table is several times faster than hashing.
    minimum = numbers.min()
    offsets = np.subtract(numbers, minimum, out=np.empty(len(numbers), np.int64), casting="unsafe")
    is_present = np.bincount(offsets) > 0
    ranks = offsets if is_present.all() else (is_present.cumsum() - 1)[offsets]
    return ranks, minimum + np.flatnonzero(is_present)
