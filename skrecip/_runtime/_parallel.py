"""Run tasks on threads, processes or a Dask cluster, as joblib's configuration selects.

joblib is slow to import, and no backend can be configured until it has been imported. So it is
imported only to start workers.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache, partial
from numbers import Integral
from typing import Any
lazy from multiprocessing.pool import ThreadPool

lazy import joblib
lazy from threadpoolctl import ThreadpoolController

from skrecip._runtime._errors import collect_warnings, is_collecting_warnings, issue_warning
lazy from skrecip._runtime._dask import map_on_dask, translate_cluster_errors

_BATCHES_PER_WORKER = 20  # so a worker idles for about a twentieth of the time at the end

_blas_lock, _blas_limit, _n_blas_holders = threading.Lock(), ExitStack(), 0


def get_cpu_count() -> int:
    """Return the usable local cores. A container's quota is known only once joblib is imported."""
    return int(joblib.cpu_count()) if "joblib" in sys.modules else os.process_cpu_count() or 1


def get_worker_count(n_jobs: int | None) -> int:
    """Return how many tasks run at once, under joblib's current configuration."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"`n_jobs=` must be None, a number of workers, or -1 for all cores; got {n_jobs!r}."
        )
    # The Dask backend ignores n_jobs, but a task that asks for one job must stay on its worker.
    if n_jobs == 1:
        return 1
    if "joblib" not in sys.modules:
        n_jobs = int(n_jobs or 1)
        return n_jobs if n_jobs > 0 else max(get_cpu_count() + 1 + n_jobs, 1)
    if not hasattr(backend := _get_backend(), "client"):
        return int(joblib.effective_n_jobs(n_jobs))
    with translate_cluster_errors(backend.client):
        return int(joblib.effective_n_jobs(n_jobs))


def _get_backend(prefer: str | None = None) -> Any:
    return joblib.parallel.get_active_backend(prefer=prefer)[0]


def has_shared_memory(n_jobs: int | None) -> bool:
    """Return whether tasks can write into the caller's arrays."""
    if get_worker_count(n_jobs) == 1 or "joblib" not in sys.modules:
        return True
    return bool(getattr(_get_backend("threads"), "supports_sharedmem", False))


def split_into_batches[Item](items: Sequence[Item], n_jobs: int | None) -> list[Sequence[Item]]:
    """Split small tasks into batches: few enough to dispatch cheaply, enough to balance load."""
    size = max(1, -(-len(items) // (_BATCHES_PER_WORKER * get_worker_count(n_jobs))))
    return [items[start : start + size] for start in range(0, len(items), size)]


def map_tasks[Result](
    function: Callable[[Any, Any], Result],
    shared: object,
    items: Sequence[Any],
    *,
    n_jobs: int | None,
    local: bool = False,
) -> Iterator[Result]:
    """Yield ``function(shared, item)`` for each item, in order.

    A cluster receives `shared` once per worker. With `local`, the tasks run on this machine's
    threads whatever the backend.
    """
    if get_worker_count(n_jobs) == 1 or len(items) <= 1:
        return (function(shared, item) for item in items)
    n_cores = joblib.cpu_count()  # imports joblib, after which the count knows a container's quota
    n_workers = get_worker_count(n_jobs)
    if has_shared_memory(n_jobs) or local:
        n_threads = n_workers if has_shared_memory(n_jobs) else min(n_workers, n_cores)
        return _forward_warnings(partial(_map_on_threads, n_threads), function, shared, items)
    if hasattr(backend := _get_backend(), "client"):
        return _forward_warnings(partial(map_on_dask, backend), function, shared, items)
    return _forward_warnings(partial(_map_on_processes, n_workers), function, shared, items)


def run_concurrently[Result, Other](
    first: Callable[[int | None], Result], second: Callable[[int | None], Other], n_jobs: int | None
) -> tuple[Result, Other]:
    """Call two jobs with their `n_jobs`: concurrently on half the threads each, or in sequence.

    One job's serial steps then leave no thread idle.
    """
    n_workers = get_worker_count(n_jobs)
    if n_workers == 1 or not has_shared_memory(n_jobs):
        return first(n_jobs), second(n_jobs)
    jobs = [partial(first, n_workers - n_workers // 2), partial(second, n_workers // 2)]
    one, other = _forward_warnings(partial(_map_on_threads, 2), lambda _, job: job(), None, jobs)
    return one, other


def _forward_warnings(
    run: Callable[..., Iterator[Any]], function: Callable[..., Any], shared: object, items: Any
) -> Iterator[Any]:
    """Yield the results of `run`, and pass the tasks' messages to `collect_warnings` in order."""
    if not is_collecting_warnings():
        yield from run(function, shared, items)
        return
    for result, messages in run(partial(_call_collecting, function), shared, items):
        for message in messages:
            issue_warning(message)
        yield result


def _call_collecting(function: Callable[..., Any], shared: object, item: Any) -> Any:
    with collect_warnings() as messages:
        return function(shared, item), messages


def _map_on_threads(
    n_threads: int, function: Callable[..., Any], shared: object, items: Sequence[Any]
) -> Iterator[Any]:
    # joblib polls for results every 10 ms, a third of a count on a million arcs; and on Ctrl-C,
    # ThreadPoolExecutor would wait for the running tasks.
    context = copy_context()
    with ThreadPool(min(n_threads, len(items))) as pool:
        yield from pool.imap(lambda item: context.copy().run(function, shared, item), items)


def _map_on_processes(
    n_workers: int, function: Callable[..., Any], shared: object, items: Sequence[Any]
) -> Iterator[Any]:
    return_as = (
        "generator" if getattr(_get_backend(), "supports_return_generator", False) else "list"
    )
    parallel = joblib.Parallel(n_workers, return_as=return_as, batch_size=1, pre_dispatch="all")
    yield from parallel(joblib.delayed(function)(shared, item) for item in items)


@contextmanager
def limit_blas_threads(n_jobs: int | None) -> Iterator[None]:
    """Keep parallel tasks from each starting BLAS's threads; joblib does so only for processes.

    The limit is process-wide, so it is reference-counted: otherwise overlapping callers would each
    restore the value that they found, which may be another caller's limit.
    """
    global _n_blas_holders
    if get_worker_count(n_jobs) == 1:
        yield
        return
    with _blas_lock:
        if not _n_blas_holders:
            _blas_limit.enter_context(_get_blas_controller().limit(limits=1))
        _n_blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _n_blas_holders -= 1
            if not _n_blas_holders:
                _blas_limit.close()


@cache
def _get_blas_controller() -> Any:
    return ThreadpoolController().select(user_api="blas")
