"""The package's error and warning, checks of parameters, and optional dependencies."""

import math
import re
import shutil
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from importlib.util import find_spec
from numbers import Integral, Real
from pathlib import Path
from typing import Any
lazy from importlib import metadata

from skrecip._runtime._storage import reduce_object

_PACKAGE = str(Path(__file__).parents[1])
_collected_messages: ContextVar[list[str] | None] = ContextVar("collected_messages", default=None)


class ReciprocityWarning(UserWarning):
    """The input was reinterpreted, or a result may be unreliable.

    Examples
    --------
    >>> import warnings
    >>> from skrecip import ReciprocityWarning, as_network
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ReciprocityWarning)
    ...     as_network([[0, 2.5], [0, 0]]).n_arcs
    1
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_object(self, *self.args)


class ReadError(ValueError):
    """A file cannot be read as a directed network; the message says where and why.

    Examples
    --------
    >>> from skrecip import ReadError, read_network
    >>> try:
    ...     read_network("no-such-file.csv")
    ... except ReadError as error:
    ...     print(error)
    no-such-file.csv: there is no such file. Check the path.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_object(self, *self.args)


def issue_warning(message: str, category: type[Warning] = ReciprocityWarning) -> None:
    """Warn at the first stack frame outside the package, or append to `collect_warnings`."""
    if (messages := _collected_messages.get()) is None:
        warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,))
    elif message not in messages:
        messages.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Return the block's `issue_warning` messages in a list instead of issuing them.

    The list belongs to the current context, so concurrent threads do not share it. It also
    receives the messages of the tasks of `map_tasks` and `run_concurrently`, in task order.
    """
    messages: list[str] = []
    with _collected_messages.set(messages):
        yield messages


def is_collecting_warnings() -> bool:
    """Return whether the caller is inside `collect_warnings`."""
    return _collected_messages.get() is not None


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise ValueError unless `value` is one of `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_integer(name: str, value: object, minimum: int = 1) -> None:
    """Raise ValueError unless `value` is an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")


def check_finite(name: str, value: object) -> None:
    """Raise ValueError unless `value` is a finite real number."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")


def check_probability(name: str, value: object) -> None:
    """Raise ValueError unless `value` is in the open unit interval."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or raise ImportError with the command that installs it."""
    library = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError as error:
        is_missing = (error.name or "").partition(".")[0] == library
        is_missing &= isinstance(error, ModuleNotFoundError)
        state = "is not installed" if is_missing else f"does not load ({error})"
        raise ImportError(
            f"This needs {library}, which {state}. Install skrecip's '{extra}' extra with: "
            f"{_format_install_command(_get_requirements(extra) or [library])}"
        ) from error


def _get_requirements(extra: str) -> list[str]:
    """Return the extra's requirements; 'skrecip[extra]' fails where no index has skrecip."""
    try:
        lines = metadata.requires("skrecip") or []
    except metadata.PackageNotFoundError:
        return []
    marker = re.compile(rf"""extra == ["']{re.escape(extra)}["']""")
    return [line.partition(";")[0].replace(" ", "") for line in lines if marker.search(line)]


def _format_install_command(requirements: list[str]) -> str:
    """Return the command for this interpreter, which the shell's `pip` may not belong to."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    if find_spec("pip"):
        command = f"{python} -m pip install"
    elif shutil.which("uv"):
        command = f"uv pip install --python {python}"
    else:
        command = f"pip --python {python} install"
    return " ".join([command, *(f'"{requirement}"' for requirement in requirements)])
