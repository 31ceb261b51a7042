"""Write a file atomically."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

type PathLike = str | os.PathLike[str]

_MAX_SYMLINKS = 40  # Linux follows no more symbolic links than this


@contextmanager
def atomic_output(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a binary stream whose content replaces the file only if the block succeeds.

    A pipe, a device or a stream that the shell opened, such as /dev/stdout, is written directly.
    """
    name = os.path.expanduser(path)
    try:
        with _open_stream(name) or _open_replacement(name) as stream:
            yield stream
    except OSError as error:
        is_output_error = error.filename is None or Path(str(error.filename)).suffix == ".tmp"
        if error.errno and is_output_error and not isinstance(error, ConnectionError):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise


def _open_stream(name: str) -> IO[bytes] | None:
    """Open the output directly if it cannot be replaced; otherwise return None."""
    link = name
    for _ in range(_MAX_SYMLINKS):
        directory, last = Path(os.path.realpath(os.path.dirname(link))), os.path.basename(link)
        if directory.name == "fd" and directory.parts[1] in ("dev", "proc") and last.isdecimal():
            # Opening it by name would truncate the underlying file, and ignore the shell's >>.
            is_own = directory.parts[1] == "dev" or directory.parts[2] == str(os.getpid())
            return open(os.dup(int(last)), "wb") if is_own else open(link, "ab")
        if not os.path.islink(link):
            break
        link = os.path.join(directory, os.readlink(link))
    return open(name, "wb") if os.path.exists(name) and not os.path.isfile(name) else None


@contextmanager
def _open_replacement(name: str) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(name))
    if not os.path.basename(name):  # a directory was meant, and there is none
        raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))
    if target.exists() and not os.access(target, os.W_OK):  # a rename would ignore its mode
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as stream:
            if target.exists():  # before writing, so that a private file is never exposed
                shutil.copymode(target, temporary)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    finally:
        with suppress(FileNotFoundError, NotADirectoryError):
            temporary.unlink()
