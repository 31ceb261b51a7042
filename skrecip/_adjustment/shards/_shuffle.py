"""The Dask job: connect to a cluster, pack each part, shuffle the blocks, and count each shard."""

import errno
import logging
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial, reduce
from importlib import import_module
from operator import or_
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Any
from uuid import uuid4

import numpy as np
import pandas as pd
lazy import dask
lazy import dask.dataframe as dd
lazy from distributed import (
    Client,
    Scheduler,
    SpecCluster,
    Worker,
    WorkerPlugin,
    as_completed,
    get_worker,
)

from skrecip._adjustment._hashing import KeyArray
from skrecip._adjustment.shards._partitioning import Coloring, choose_parts_per_task, count_shards
from skrecip._adjustment.shards._shuffle_blocks import (
    ShardDyads,
    ShardResult,
    count_blocks,
    make_empty_blocks,
    pack_blocks,
)
from skrecip._runtime import import_extra, track_progress, translate_cluster_errors
from skrecip.counts import Dyads
lazy from skrecip.io import EdgeScan

IN_PROCESS_CONFIG = {
    # Dask's own 1 GiB of rows waiting to be sent would be most of the memory that a run needs.
    "distributed.p2p.comm.buffer": "64 MiB",
    # With no network to recover, retries would only delay a disk error by three minutes.
    "distributed.p2p.comm.retry.count": 0,
}

POLL_SECONDS = 0.1


def require_dask() -> None:
    """Import Dask, or raise an ImportError that names the extra."""
    import_extra("distributed", "dask")
    import_extra("dask.dataframe", "dask")


@contextmanager
def connect_client(thread_count: int) -> Iterator[Any]:
    """Yield the user's client, or else one with `thread_count` threads in this process."""
    with ExitStack() as stack:
        client = None
        with suppress(ValueError):  # there is none
            client = Client.current()
        client = client or stack.enter_context(_start_local_client(thread_count))
        with (
            translate_cluster_errors(client),
            _translate_shuffle_errors(),
            _preload_on_workers(client),
        ):
            yield client


@contextmanager
def _start_local_client(thread_count: int) -> Iterator[Any]:
    """Start a cluster in this process, which spills to a directory that is then removed.

    Of Dask's three shuffles only the distributed one has bounded buffers: "tasks" holds every row,
    and "disk" holds 2 GB. Threads are enough, as the work releases the GIL, and unlike processes
    they need no ``if __name__ == "__main__"`` in the user's script.
    """
    # Dask always serves its health over HTTP; that must not be reachable from other machines.
    common = {"protocol": "inproc://", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    parent = dask.config.get("temporary-directory", None)
    with TemporaryDirectory(prefix="skrecip-", dir=parent) as directory:
        # A limit would count the user's own memory too, and could pause the worker for ever.
        options = common | {
            "nthreads": thread_count,
            "memory_limit": 0,
            "local_directory": directory,
        }
        with (
            dask.config.set(IN_PROCESS_CONFIG | {"temporary-directory": directory}),
            ThreadPoolExecutor(1) as executor,
        ):
            # In a thread, or a signal could leave it half started, and writing to the directory.
            cluster = executor.submit(
                SpecCluster,
                scheduler={"cls": Scheduler, "options": common},
                workers={0: {"cls": Worker, "options": options}},
                silence_logs=logging.CRITICAL + 1,
            )
            try:
                with Client(cluster.result(), set_as_default=False) as client:
                    yield client
            finally:
                cluster.result().close()


@contextmanager
def _preload_on_workers(client: Any) -> Iterator[None]:
    """Have each worker import the code before its first task, also one that joins or restarts.

    Otherwise two of its threads may import dask.dataframe at once, which kills the worker.
    """

    class Preload(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            import_module("dask.dataframe")
            import_module("skrecip._adjustment.shards")

    name = f"skrecip-{uuid4().hex}"
    try:
        try:
            client.register_plugin(Preload(), name=name)
        except ImportError as error:
            raise ImportError(
                f"A Dask worker cannot import skrecip and dask.dataframe ({error}). Install the "
                "same skrecip, with its 'dask' extra, on the scheduler and on every worker."
            ) from error
        yield
    finally:
        if client.status == "running":
            with suppress(ValueError, KeyError):  # a worker that could not load it
                client.unregister_worker_plugin(name)


@contextmanager
def _translate_shuffle_errors() -> Iterator[None]:
    """Raise an OSError with the cause, where Dask reports only that its shuffle failed."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = error.__cause__ or error
        is_full = getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if is_full or type(error).__name__ == "P2POutOfDiskError":
            raise OSError(
                "The temporary directory is full: shards need about 34 bytes for each row, and a "
                "search for communities up to 25 more. Free some space, or name a larger directory "
                "in DASK_TEMPORARY_DIRECTORY (on a cluster, in each worker's --local-directory)."
            ) from error
        if type(error).__name__.startswith("P2P") or str(error).startswith("P2P"):
            raise OSError(
                f"Dask could not move the rows to their shards ({cause}). Check the workers and "
                "their temporary directory, and retry."
            ) from error
        raise


class DyadSpool:
    """The shards' dyads in a temporary `file`. It iterates over them on the network's nodes."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._owned_keys = file, list[KeyArray]()

    def append(self, shard: ShardDyads) -> None:
        """Write one shard's dyads, and keep only the keys of the nodes that it counts."""
        pickle.dump((shard.dyads, shard.keys), self._file)
        self._owned_keys.append(shard.owned_keys)

    def finish(self) -> KeyArray:
        """End the writing, and return the sorted keys that number the network's nodes."""
        self._keys, self._shard_count = np.concatenate(self._owned_keys), len(self._owned_keys)
        self._owned_keys.clear()
        self._keys.sort()
        return self._keys

    def __iter__(self) -> Iterator[Dyads]:
        self._file.seek(0)
        for _ in range(self._shard_count):
            (_, first, second, kind), keys = pickle.load(self._file)
            numbers = np.searchsorted(self._keys, keys).astype(np.int32)
            yield Dyads(len(self._keys), numbers.take(first), numbers.take(second), kind)


@contextmanager
def open_spool() -> Iterator[DyadSpool]:
    """Yield a spool in Dask's temporary directory. Its file has no name, so none is left behind."""
    require_dask()
    with TemporaryFile(dir=dask.config.get("temporary-directory", None)) as file:
        yield DyadSpool(file)


@dataclass(frozen=True)
class _PackTask:
    """Packs a part, and notifies the client. The topic also makes the tasks unique to a run."""

    color_count: int
    topic: str
    read: Callable[[Any], pd.DataFrame]

    def __call__(self, part: Any) -> pd.DataFrame:
        blocks = pack_blocks(self.read(part), self.color_count)
        get_worker().log_event(self.topic, 1)
        return blocks


def count_table(
    client: Any,
    scan: EdgeScan,
    coloring: Coloring,
    spool: DyadSpool | None,
    *,
    engine: str,
    verbose: bool,
) -> list[ShardResult]:
    """Count every shard of a table, and write its dyads to `spool` if there is one."""
    topic, packed = f"skrecip-{uuid4().hex}", threading.Semaphore(0)
    blocks = _build_blocks(scan, partial(_PackTask, coloring.color_count, topic))
    count = partial(count_blocks, engine=engine, with_dyads=spool is not None)
    client.subscribe_topic(topic, lambda _: packed.release())
    # Known groups make the graph large. Scattered data would be lost if its worker died.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        futures = client.compute(_build_counts(blocks, coloring, count))
    try:
        events = _wait_for_parts(packed, blocks.npartitions, futures[0])
        list(track_progress(events, blocks.npartitions, "Shuffling rows", shown=verbose))
        completed, results = as_completed(futures, loop=client.loop), {}
        for future in track_progress(completed, len(futures), "Counting shards", shown=verbose):
            results[future.key], dyads = future.result()
            future.release()
            if spool is not None:
                spool.append(dyads)
        return [results[future.key] for future in futures]
    finally:
        if client.status == "running":
            client.cancel(futures)  # after an error, so that the workers remove what they spilled
            client.unsubscribe_topic(topic)


def _build_blocks(scan: EdgeScan, make_task: Callable[..., _PackTask]) -> Any:
    meta = make_empty_blocks()
    if scan.frame is None:
        size = choose_parts_per_task(scan.n_rows or 0, len(scan.parts))
        batches = [scan.parts[start : start + size] for start in range(0, len(scan.parts), size)]
        return dd.from_map(make_task(_read_parts), batches, meta=meta, enforce_metadata=False)
    pack = dask.delayed(make_task(scan.clean), name=f"pack-{uuid4().hex}", traverse=False)
    return dd.from_delayed(list(map(pack, scan.partitions)), meta, verify_meta=False)


def _read_parts(parts: list[Callable[[], pd.DataFrame]]) -> pd.DataFrame:
    frames = [read() for read in parts]
    rows = pd.concat(frames, ignore_index=True)
    rows.attrs["matches"] = reduce(or_, (frame.attrs.get("matches", 0) for frame in frames))
    return rows


def _build_counts(blocks: Any, coloring: Coloring, count: Callable[..., Any]) -> list[Any]:
    # Divisions give each shard a partition of its own; a shuffle by hash would put several in one.
    divisions = list(range(count_shards(coloring.color_count) + 1))
    shards = blocks.set_index("shard", divisions=divisions, shuffle_method="p2p")
    task = dask.delayed(count, name=f"count-{uuid4().hex}")
    shared = dask.delayed(coloring, name=f"groups-{uuid4().hex}", traverse=False)
    return [task(shard, blocks.npartitions, shared) for shard in shards.to_delayed()]


def _wait_for_parts(packed: threading.Semaphore, part_count: int, future: Any) -> Iterator[None]:
    """Yield as each part is packed; stop early if the count `future` has failed or finished."""
    for _ in range(part_count):
        while not packed.acquire(timeout=POLL_SECONDS):
            if future.done():
                return
        yield
