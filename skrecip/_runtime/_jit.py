"""Decorators that compile the package's kernels. Importing this module loads Numba.

Kernels are compiled even under NUMBA_DISABLE_JIT, which users set to measure the coverage of their
own code: they use intrinsics and wrapping integers that Python cannot run. The setting is
overridden only while a kernel is declared or compiled, so it still applies to all other code.
"""

import multiprocessing
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import config, njit
from numba.core import event

from skrecip._runtime._version import VERSION


class _CompileNotice(event.Listener):
    """Prints one notice on a terminal. Numba signals a compilation, but not a cache hit."""

    is_printed = False

    def on_start(self, signal: Any) -> None:
        module = signal.data["dispatcher"].py_func.__module__ or ""
        if self.is_printed or not module.startswith("skrecip."):
            return
        self.is_printed = True
        # sys.stderr may be a progress bar's proxy, which prints above the bar.
        with suppress(AttributeError, OSError, ValueError):  # there may be no stream
            if sys.__stderr__.isatty() and multiprocessing.parent_process() is None:  # type: ignore[union-attr]
                print("skrecip is compiling code on its first use.", file=sys.stderr)

    def on_end(self, signal: Any) -> None:
        pass


class _JitEnabled(event.Listener):
    """Overrides NUMBA_DISABLE_JIT, with a reference count that all threads share.

    A compilation needs that too, since Numba then declares and compiles helpers of its own.
    """

    def __init__(self) -> None:
        self._lock, self._depth, self._setting = threading.Lock(), 0, 0

    def on_start(self, signal: Any = None) -> None:
        with self._lock:
            if not self._depth:
                self._setting, config.DISABLE_JIT = config.DISABLE_JIT, 0
            self._depth += 1

    def on_end(self, signal: Any = None) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                config.DISABLE_JIT = self._setting


_jit_enabled = _JitEnabled()
event.register("numba:compile", _jit_enabled)
event.register("numba:compile", _CompileNotice())


def _declare(function: Callable[..., Any], **options: Any) -> Any:
    _jit_enabled.on_start()
    try:
        return njit(no_cfunc_wrapper=True, error_model="numpy", **options)(function)
    finally:
        _jit_enabled.on_end()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Numba validates a cached kernel against the kernel's own file only, and pip leaves the cache
    # behind. So an upgrade that changed only a helper would run stale code, unless the cache's file
    # name, which is the qualified name, holds the version.
    function.__qualname__ += f"_{VERSION}"
    try:
        return _declare(function, nogil=True, cache=True, **options)
    except RuntimeError:  # no cache directory is writable, as in a read-only container
        return _declare(function, nogil=True, **options)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use: serial, without the GIL, and cached on disk."""
    return _compile(function)


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing. Without Numba's runtime it compiles faster."""
    return _compile(function, _nrt=False)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel whose floating-point sums may be reordered, so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that allocates nothing into the kernels that call it.

    Without Numba's runtime it counts no references, which would be atomic and in the hot loop.
    """
    return _declare(function, forceinline=True, _nrt=False, no_cpython_wrapper=True)
