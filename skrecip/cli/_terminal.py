"""Terminal output, and the commands' exit statuses."""

import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from skrecip._runtime import ReadError, describe_memory_error, escape_text, translate_options

ASCII_SYMBOLS = str.maketrans(
    {
        "ρ": "rho",
        "±": "+/-",
        "→": "->",
        "≠": "!=",
        "χ": "chi",
        "²": "2",
        "…": "...",
        "τ": "tau",
        "ε": "epsilon",
        "−": "-",
    }
)


def print_message(text: str, *, to_stderr: bool = False, verbatim: bool = False) -> None:
    """Print in the stream's encoding. Symbols that it lacks are spelled out, unless `verbatim`."""
    stream = sys.stderr if to_stderr else sys.stdout
    encoding = stream.encoding or "utf-8"
    if not (verbatim or encoding.lower().startswith("utf")):
        text = text.translate(ASCII_SYMBOLS)
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def print_warnings(messages: Iterable[str]) -> None:
    """Print each message to standard error, with its options as flags."""
    for message in messages:
        print_message(
            f"warning: {escape_text(translate_options('shell', message))}", to_stderr=True
        )


@contextmanager
def handle_errors() -> Iterator[None]:
    """Turn bad input into one message and status 2, and Ctrl-C into status 130."""
    if threading.current_thread() is threading.main_thread():
        # A termination signal must unwind the stack, or temporary files would remain.
        for name in ("SIGTERM", "SIGHUP", "SIGXCPU"):
            number = getattr(signal, name, None)  # Windows has only the first
            if number and signal.getsignal(number) != signal.SIG_IGN:  # as nohup sets it
                signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        yield
    except KeyboardInterrupt:
        print_message("Interrupted.", to_stderr=True)
        sys.exit(130)
    except BrokenPipeError:
        raise  # click ends quietly, as `| head` expects
    except Exception as error:
        if not (message := describe_memory_error(error)):
            if not isinstance(error, ValueError | ImportError | OSError):
                raise
            message = str(error)
            if isinstance(error, OSError) and error.filename:
                message = f"{error.filename}: {error.strerror}. Choose another path."
        # A reader may show a table's columns, and has already escaped their text.
        lines = message.split("\n") if isinstance(error, ReadError) else [message]
        print_message(
            "error: " + "\n".join(escape_text(translate_options("shell", line)) for line in lines),
            to_stderr=True,
        )
        sys.exit(2)
