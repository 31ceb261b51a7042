"""The validated arguments of a read call, and errors that suggest other arguments."""

import operator
import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skrecip._runtime import (
    ReadError,
    check_choice,
    check_finite,
    format_flags,
    format_option,
    truncate_text,
)
from skrecip.io._cells import format_user_value, normalize_value
from skrecip.io._formats import FORMATS, IN_MEMORY
from skrecip.io._parsing import CandidateArguments, Column, Conditions, ParseError
from skrecip.io._timeline import WindowSize


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_networks`, in the order in which a suggested command shows them."""

    format: str | None = None
    encoding: str | None = None
    layer: Column | None = None
    source: Column | None = None
    target: tuple[Column, ...] = ()
    weight: Column | bool | None = None
    reverse_weight: Column | None = None
    min_weight: float | None = None
    outcome: tuple[Column, ...] = ()
    time: Column | None = None
    time_format: str | None = None
    every: str | float | None = None
    split_at: tuple[str, ...] = ()
    within_pairs: bool | None = None  # the table is one log, whose arcs keep their times
    changes: bool | None = None  # the parts are successive periods, so their order matters
    where: Conditions = ()
    reverse_where: Conditions = ()
    by: tuple[Column, ...] = ()
    missing: frozenset[str] = frozenset()
    header: bool | None = None
    label_files: tuple[str, ...] = ()  # read as labels or nodes, and so no parts of a directory

    @property
    def splitters(self) -> list[tuple[Column, str]]:
        """The columns that filter or split the rows, each with the option that names it."""
        named = [(column, "where") for column, _ in self.where] + [(k, "by") for k in self.by]
        return named if self.time is None else [*named, (self.time, "time")]

    def is_set(self, name: str) -> bool:
        """Return whether the caller gave an option."""
        return getattr(self, name) not in (None, ())

    def reject_options(self, reason: str, *names: str) -> None:
        """Raise if the caller gave one of the options in `names`."""
        for name in filter(self.is_set, names):
            raise ParseError(f"{reason}. Leave out {format_option(name)}.")


class Ambiguity(NamedTuple):
    """Evidence that a table has another interpretation, which `candidates` would select.

    `confirmation` holds the arguments that select the current one, and is None if only a
    candidate can. If it is empty, the interpretation stands, and `message` is a warning.
    """

    message: str
    candidates: CandidateArguments
    confirmation: dict[str, Any] | None
    is_listed: bool = True  # whether to suggest `confirmation` as a command

    def resolve(self, options: ReadOptions) -> str:
        """Return the message as a warning if the options confirm the interpretation, or raise."""
        if self.confirmation is not None and all(map(options.is_set, self.confirmation)):
            return self.message
        listed = [self.confirmation] if self.confirmation and self.is_listed else []
        raise ParseError(self.message, None, [*self.candidates, *listed])


def validate_options(table: Any, **arguments: Any) -> ReadOptions:
    """Validate the arguments of `read_networks`, except `nodes`, for reading `table`."""
    # In a frame whose columns are named 0, 1 and 2, the number 1 is a name.
    names = table.columns if hasattr(type(table), "iloc") and table.ndim == 2 else ()
    integer_names = [name for name in names if isinstance(name, int)]

    def parse_column(name: str, value: Any) -> Column:
        with suppress(TypeError):
            is_name = isinstance(value, str) or operator.index(value) in integer_names
            return str(value) if is_name else operator.index(value)
        raise ValueError(f"{name} takes a name, or a number from 1; got {truncate_text(value)}.")

    given = {name: value for name, value in arguments.items() if value is not None}
    for name, value in given.items():
        items = as_list(value)
        if name == "header" or (name == "weight" and isinstance(value, bool | np.bool_)):
            given[name] = bool(value)
        elif name in ("source", "weight", "reverse_weight", "time", "layer"):
            given[name] = parse_column(name, value)
        elif name in ("target", "by", "outcome"):
            given[name] = tuple(parse_column(name, item) for item in items)
        elif name in ("where", "reverse_where"):
            conditions = _parse_conditions(name, value)
            given[name] = tuple((parse_column(name, key), texts) for key, texts in conditions)
        elif name == "label_files":
            given[name] = tuple(os.fspath(x) for x in items if isinstance(x, str | os.PathLike))
        elif name == "split_at":
            given[name] = tuple(format_user_value(item).strip() for item in items)
        elif name == "missing":
            given[name] = frozenset(normalize_value(format_user_value(item)) for item in items)
    options = ReadOptions(**given)
    check_choice("format", options.format, (*FORMATS, None))
    if options.min_weight is not None:
        check_finite("`min_weight=`", options.min_weight)
    if options.outcome:
        conflicts = filter(options.is_set, ("reverse_weight", "reverse_where"))
        for name in map(format_option, conflicts):
            raise ValueError(f"`outcome=` and {name} each give the direction of a row. Use one.")
    _check_time_options(options)
    return options


def _check_time_options(options: ReadOptions) -> None:
    if options.every is not None:
        WindowSize.parse(options.every)
    if options.split_at and (options.every is not None or options.within_pairs):
        other = "`within_pairs=True`" if options.within_pairs else "`every=`"
        raise ValueError(f"`split_at=` and {other} each cut the log. Use one.")
    is_split = options.every is not None or bool(options.split_at)
    if is_split != (options.time is not None) and not options.within_pairs:
        other = "`split_at=`" if options.split_at else "`every=`"
        raise ValueError(f"`time=` and {other} go together: one names the column to cut.")


def _parse_conditions(name: str, conditions: Any) -> Iterator[tuple[Any, tuple[str, ...]]]:
    if not isinstance(conditions, Mapping):
        rule = f"{name} must map columns to values, as in {{'wave': 1}}"
        raise ValueError(f"{rule}; got {truncate_text(conditions)}.")
    for column, values in conditions.items():
        if not (texts := tuple(map(format_user_value, as_list(values)))):
            raise ValueError(f"{name} gives the column {column!r} no value. Give it one or more.")
        yield column, texts


def as_list(value: Any) -> list[Any]:
    """Return the items of an argument that takes none, one or several values."""
    if isinstance(value, np.ndarray):
        return list(value.ravel())
    is_scalar = isinstance(value, str | bytes) or not isinstance(value, Iterable)
    return [] if value is None else [value] if is_scalar else list(value)


@contextmanager
def translate_parse_errors(name: str, options: ReadOptions) -> Iterator[None]:
    """Re-raise errors as a `ReadError` with the source's name and a command for each candidate."""
    try:
        yield
    except ReadError:
        raise
    except MemoryError:
        remedy = "Free some, raise the limit, or use a larger machine"
        raise ReadError(f"{name}: reading it ran out of memory. {remedy}.") from None
    except (ParseError, ValueError) as error:
        line, candidates = getattr(error, "line", 0), getattr(error, "candidate_arguments", ())
        lines = [f"{name}{f', line {line}' if line else ''}: {error}"]
        if candidates:
            lines.append("Choose a reading:")
            lines += [f"  {_format_command(name, options, arguments)}" for arguments in candidates]
        raise ReadError("\n".join(lines)) from None


def _format_command(name: str, options: ReadOptions, candidate: dict[str, Any]) -> str:
    """Format the command, or the Python call, that adds `candidate` to the options."""
    given: dict[str, Any]
    given = {key: list(x) if isinstance(x, tuple) else x for key, x in vars(options).items()}
    given |= {key: {c: list(x) for c, x in given[key]} for key in ("where", "reverse_where")}
    given |= {"missing": sorted(options.missing), "label_files": None}
    for key, value in candidate.items():
        old = given.pop(key)  # the candidate's arguments come last
        value = old + value if key in ("by", "missing") else value
        given[key] = old | value if key == "where" else value
    given = {key: value for key, value in given.items() if value not in (None, [], {})}
    if name == IN_MEMORY:
        function = "read_networks" if given.keys() & {"by", "time"} else "read_network"
        given.pop("changes", None)
        if given.pop("within_pairs", None):
            every = f"every={given.pop('every')!r}" if "every" in given else ""
            function = f"WithinPairReciprocity({every}).fit"
        given = {key: x[0] if isinstance(x, list) and not x[1:] else x for key, x in given.items()}
        return f"{function}(table, {', '.join(f'{key}={x!r}' for key, x in given.items())})"
    file = {"standard input": "-", "stream": "FILE"}.get(name, name)
    header = {None: "", True: " --header", False: " --no-header"}[given.pop("header", None)]
    return f"skrecip fit {shlex.quote(file)}{header} {format_flags(**given)}"
