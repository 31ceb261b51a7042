"""Filter the rows of a table by `where`, and split them by `by` or by time."""

import re
from calendar import month_abbr, month_name
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skrecip._runtime import format_count, format_option, format_values, truncate_text
from skrecip.io._cells import (
    describe_spelling_variants,
    fold_label,
    is_missing,
    is_number,
    make_natural_sort_key,
    normalize_label,
    normalize_value,
    parse_tie_value,
)
from skrecip.io._parsing import ParseError
from skrecip.io._read_options import ReadOptions
from skrecip.io._tables._columns import Columns, EncodedColumn, Rows
from skrecip.io._tables._schema import ColumnProfile, NamedColumns
from skrecip.io._tables._time_formats import parse_texts
from skrecip.io._timeline import Timeline
from skrecip.network import list_float_representations

_MAX_PARTS = 100_000
_FRACTION = re.compile(r"-?[0-9]*\.[0-9]+(?:[eE]-[0-9]+)?")
_MONTHS = {x[k].casefold(): k for x in (month_name, month_abbr) for k in range(1, 13)}
_STAGES = (r"(?i)pre|before|baseline", r"(?i)mid|during", r"(?i)post|after|follow|endline")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d(?::\d\d){0,2}(?:\.\d+)?(?:Z|[+-][\d:]+)?)?")


def match_rows(
    columns: Columns, column: ColumnProfile, values: Sequence[str], name: str, warnings: list[str]
) -> NDArray[np.bool_]:
    """Mark the rows whose cell in `column` is one of `values`, given by the option `name`."""
    codes, labels = columns.encode_column(column.index)
    is_selected = np.zeros(len(labels), bool)
    for value in values:
        names = columns.table.value_labels.get(column.index, {})
        equal = _find_equal_labels(labels, value)
        if matches := equal or _find_similar_labels(labels, value, names):
            columns.table.matches |= {(name, column.index, value, bool(equal))}
        if not matches and columns.table.is_whole:
            present = format_values(sorted(labels, key=make_natural_sort_key), 20)
            raise ParseError(
                f"in the rows that are read, {column.title} is never '{truncate_text(value)}'; its "
                f"values are {present}. Correct {format_option(name)}."
            )
        is_selected[matches] = True
    if len(labels) <= _MAX_PARTS:
        selected = {fold_label(label): label for label in compress(labels, is_selected)}
        variants = [x for x in compress(labels, ~is_selected) if fold_label(x) in selected]
        spellings = [*selected.values(), *variants]
        warnings += describe_spelling_variants(spellings, f"values of {column.title}")
    return is_selected[codes]


def _find_equal_labels(labels: list[str], value: str) -> list[int]:
    """Return the indices of the labels that equal `value` as a time, a number or text."""
    if moment := _parse_timestamp(value):
        return [k for k, x in enumerate(labels) if _is_same_time(_parse_timestamp(x), moment)]
    roundings = list_float_representations(float(value)) if _FRACTION.fullmatch(value) else []
    spellings = {normalize_value(value), *map(str, roundings[1:])}
    matches = [k for k, label in enumerate(labels) if normalize_value(label) in spellings]
    # 1.1 and 1.10 are different labels, though equal as numbers.
    is_decimal_label = value in labels and "." in normalize_value(value)
    return [labels.index(value)] if is_decimal_label else matches


def _parse_timestamp(text: str) -> pd.Timestamp | None:
    with suppress(ValueError):
        return pd.Timestamp(text) if _ISO_TIME.fullmatch(text) else None
    return None


def _is_same_time(one: pd.Timestamp | None, other: pd.Timestamp) -> bool:
    """Compare two times. One without a zone is taken in the zone of the other."""
    if one is None or (one.tzinfo and other.tzinfo):
        return bool(one == other)
    return bool(one.tz_localize(None) == other.tz_localize(None))


def _find_similar_labels(labels: list[str], value: str, names: Mapping[str, str]) -> list[int]:
    """Return the indices of the labels that match as a number, a code or in another case."""
    expected = {_fold_value(value), _fold_value(names.get(normalize_value(value), value))}
    spellings = ({_fold_value(label), _fold_value(names.get(label, label))} for label in labels)
    return [k for k, folded in enumerate(spellings) if folded & expected]


def _fold_value(text: str) -> str | float | None:
    is_exact = (is_number(text) and len(text) < 16) or text.casefold() in ("true", "false")
    return parse_tie_value(text) if is_exact else text.strip().casefold()


def split_rows(
    columns: Columns, named: NamedColumns, times: Timeline | None, warnings: list[str]
) -> Iterator[tuple[tuple[str, ...], Rows]]:
    """Yield each part's labels and rows, in order. A row with a missing value is in no part."""
    options, has_windows = named.options, not named.options.within_pairs
    keys = [*named.by, named.time] if named.time and has_windows else named.by
    if not keys:
        yield (), slice(None)
        return
    encoded = [_encode_in_order(columns, named, c, c is keys[-1], warnings) for c in named.by]
    if times and options.split_at:
        encoded.append(_split_times(times, options))
    elif times and has_windows:
        encoded.append(EncodedColumn(*times.assign_labelled_windows(options.every)))
    for column, part in zip(keys, encoded, strict=True):
        if n_missing := int(np.count_nonzero(part.codes < 0)):
            count = format_count(n_missing, "row")
            warnings.append(f"{count} with no {column.title} went into no part.")
    # NumPy sorts 16-bit integers by radix, which is several times faster.
    ranks = np.array([codes.astype(np.min_scalar_type(-1 - len(x))) for codes, x in encoded])
    order = np.lexsort(ranks[::-1])
    order = order[ranks.min(axis=0)[order] >= 0]
    starts = np.flatnonzero(np.diff(ranks[:, order]).any(axis=0)) + 1
    titles = " and ".join(column.title for column in keys)
    if not len(order):
        raise ParseError(f"no row has a value for {titles}. Split by another column.")
    if len(starts) >= _MAX_PARTS:
        size = f"{len(starts) + 1:,} networks, past the limit of {_MAX_PARTS:,}"
        raise ParseError(
            f"{titles} would give {size}. For times, use `time=` with a longer `every=`."
        )
    for rows in np.split(order, starts):
        yield tuple(part.labels[part.codes[rows[0]]] for part in encoded), rows


def _encode_in_order(
    columns: Columns, named: NamedColumns, column: ColumnProfile, is_last: bool, warnings: list[str]
) -> EncodedColumn:
    """Encode a `by` column with its labels in order, and -1 for an empty cell or NA."""
    codes, cells = columns.encode_column(column.index)
    known = {cell for cell in cells if cell and (not is_missing(cell) or cell.casefold() == "none")}
    labels = sorted(known, key=make_natural_sort_key)
    stated = [values for other, values in named.where if other is column]
    stated.append(tuple(columns.table.category_orders.get(column.index, ())))
    keys = next(filter(None, (_get_stated_keys(labels, order) for order in stated)), None)
    keys = keys or _infer_period_keys(labels, named.options.time_format)
    if keys:
        labels = [label for _, label in sorted(zip(keys, labels, strict=True))]
    elif named.options.changes and is_last and len(labels) > 1:
        example = {column.reference: ["FIRST", "SECOND"]}
        raise ParseError(
            f"the values of {column.title}, {format_values(labels)}, do not show which period "
            "comes first, so a change could have the wrong sign. List them from the earliest to "
            f"the latest, as in {format_option('where', example)}."
        )
    warnings += describe_spelling_variants(labels[:_MAX_PARTS], f"values of {column.title}")
    rank = {label: k for k, label in enumerate(labels)}
    return EncodedColumn(np.array([rank.get(cell, -1) for cell in cells], np.int32)[codes], labels)


def _get_stated_keys(labels: list[str], order: Sequence[str]) -> list[Any] | None:
    """Return each label's index in `order`, or None unless that lists them all."""
    indices = {_fold_value(normalize_label(value)): k for k, value in enumerate(order)}
    keys = [indices.get(_fold_value(label)) for label in labels]
    return None if None in keys else keys


def _infer_period_keys(labels: list[str], time_format: str | None) -> list[Any] | None:
    """Return sort keys in time order, or None if the labels do not determine that order."""
    if not 0 < len(labels) <= _MAX_PARTS:
        return None
    with suppress(ParseError):  # ambiguous dates
        for candidate in dict.fromkeys([time_format, None]):
            times = parse_texts(labels, "", False, candidate).values
            if not np.isnan(times).any():
                return times.tolist()
    if all(label.casefold() in _MONTHS for label in labels):
        months = [_MONTHS[label.casefold()] for label in labels]
        firsts = [month for month in months if (month - 2) % 12 + 1 not in months] or [1]
        if len(firsts) == 1:  # consecutive months, which may pass the new year
            return [(month - firsts[0]) % 12 for month in months]
        gaps = np.diff([*sorted(months), min(months) + 12])
        return months if len(months) > 2 and gaps[-1] == gaps.max() else None
    if len({re.sub(r"\d+", "0", label.casefold()) for label in labels}) == 1:
        # Such as "wave 2", or "Q1 2024": one number varies, apart from a year.
        fields = np.array([re.findall(r"\d{1,18}", label) for label in labels], object).astype(int)
        fields = fields[:, np.ptp(fields, axis=0) > 0]
        is_year = ((fields >= 1800) & (fields < 2200)).all(axis=0)
        keys = np.hstack([fields[:, is_year], fields[:, ~is_year]]).tolist()
        return keys if fields.size and np.count_nonzero(~is_year) <= 1 else None
    stages = [k for label in labels for k, stage in enumerate(_STAGES) if re.match(stage, label)]
    return stages if len(set(stages)) == len(labels) else None


def _split_times(times: Timeline, options: ReadOptions) -> EncodedColumn:
    """Return each row's interval between the `split_at` times, or -1; intervals are left-closed."""
    codes, bounds = np.zeros(len(times.values), int), {}
    for text in options.split_at:
        value, is_local = _parse_split_time(text, times, options.time_format)
        local_value = value if is_local else times.to_local(np.array([value]))[0]
        if local_value not in bounds:
            codes += (times.to_local(times.values) if is_local else times.values) >= value
        bounds[local_value] = text
    codes[np.isnan(times.values)] = -1
    names = [bounds[value] for value in sorted(bounds)]
    between = map("{} to {}".format, names, names[1:], strict=False)
    labels = [f"before {names[0]}", *between, f"from {names[-1]}"]
    sizes = np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
    if sizes.any() and not sizes.all():
        first, last = map(times.format_time, times.distinct[[0, -1]])
        raise ParseError(
            f"no row is in the part '{truncate_text(labels[sizes.argmin()], 80)}'; the times run "
            f"from {first} to {last}. Correct {format_option('split_at')}."
        )
    return EncodedColumn(codes, labels)


def _parse_split_time(text: str, times: Timeline, time_format: str | None) -> tuple[float, bool]:
    """Return a time on the axis of `times`, and whether it is in their local time."""
    is_dated = times.kind not in ("numbers", "clock")
    kinds = ("dates", "months", "years") if is_dated else (times.kind, "numbers")
    for candidate in dict.fromkeys([time_format, None]):
        parsed = parse_texts([text], format_option("split_at"), is_dated, candidate)
        if parsed.kind in kinds and not np.isnan(parsed.values[0]):
            has_zone = parsed.offsets is not None and not np.isnan(parsed.offsets[0])
            return float(parsed.values[0]), not (has_zone or parsed.description.startswith("Unix"))
    example = f", such as {times.format_time(times.distinct[0])}" if len(times.distinct) else ""
    problem = f"'{truncate_text(text)}' is not a time like those in the table{example}"
    raise ParseError(f"{problem}. Correct {format_option('split_at')}.")
