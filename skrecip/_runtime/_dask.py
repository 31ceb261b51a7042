"""Connect to a Dask cluster, and run tasks on the one that joblib's configuration names.

Tasks are submitted to the client directly. joblib's backend would withhold every result until the
last, and would wait forever on a task that the cluster has abandoned.
"""

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any
from uuid import uuid4

lazy import joblib
lazy from distributed import KilledWorker
lazy from distributed.comm import CommClosedError

from skrecip._runtime._errors import import_extra

_CONNECT_TIMEOUT = 10


@contextmanager
def use_dask_cluster(address: str | None) -> Iterator[None]:
    """Make the cluster at `address` joblib's backend; if it is None, do nothing."""
    if address is None:
        yield
        return
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        # Dask logs a traceback for each attempt to reconnect; the command reports one error.
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            client = distributed.Client(address, timeout=_CONNECT_TIMEOUT)
        except Exception:  # what is raised depends on what listens there, if anything
            raise ValueError(
                f"No Dask scheduler answers at {address}. Check that it runs, and its address, "
                "such as tcp://HOST:8786."
            ) from None
        with client, joblib.parallel_config(backend="dask"):
            try:
                client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT)
            except TimeoutError:
                raise ValueError(
                    f"The Dask scheduler at {address} has no worker. Start one with: "
                    f"dask worker {address}"
                ) from None
            yield


def map_on_dask[Result](
    backend: Any, function: Callable[[Any, Any], Result], shared: object, items: Sequence[Any]
) -> Iterator[Result]:
    """Yield ``function(shared, item)`` for each item, in order."""
    client, options = backend.client, {"pure": False} | backend.submit_kwargs
    with translate_cluster_errors(client), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # As a task's result, not scattered data: if a worker dies, Dask can then recompute it.
        job = client.submit(_store_job, _Payload((function, shared)), **options)
        # Dask leaves a few tasks where their input is, so the first go to a thread each.
        threads = [worker for worker, size in client.nthreads().items() for _ in range(size)]
        placements = [{"workers": [worker], "allow_other_workers": True} for worker in threads * 2]
        futures = deque(
            client.submit(
                _run_task, job, _Payload(item), key=f"batch-{uuid4().hex}", **placement | options
            )
            for item, placement in zip(items, chain(placements, repeat({})), strict=False)
        )
    while futures:
        # A task that itself waits for tasks must give up its worker's thread meanwhile.
        with translate_cluster_errors(client), backend.retrieval_context():
            result = futures.popleft().result()
        yield result


@contextmanager
def translate_cluster_errors(client: Any) -> Iterator[None]:
    """Translate a cluster's failures into a ConnectionError that names the cause."""
    try:
        yield
    except KilledWorker:
        raise ConnectionError(
            "The same task killed one Dask worker after another, most likely for lack of memory. "
            "Give the workers more, or run without the cluster."
        ) from None
    except Exception as error:
        is_disconnected = isinstance(error, CancelledError | CommClosedError | ConnectionError)
        if client.status == "running" and not is_disconnected:
            raise
        raise ConnectionError(
            "The Dask scheduler stopped answering, or dropped the work, before it was done. Check "
            "that it still runs, and try again."
        ) from None


@dataclass
class _Payload:
    """Prevents Dask from searching the content for tasks, and from rebuilding its tuples."""

    content: Any


def _store_job(payload: _Payload) -> _Payload:
    return payload


def _run_task(job: _Payload, item: _Payload) -> Any:
    function, shared = job.content
    return function(shared, item.content)
