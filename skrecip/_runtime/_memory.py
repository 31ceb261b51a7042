"""Refuse a job that would not fit in memory, and diagnose an out-of-memory error."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

lazy import psutil

if sys.platform == "linux":
    import resource  # eagerly: once memory has run out, the import may fail

_MAX_UNCHECKED_BYTES = 2**27  # 128 MB is about what the imports take, and not worth a system query
_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")

# By version: the directory, the files of the limit and the usage, and the prefix in memory.stat.
_CGROUP_V1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_CGROUP_V2 = ("", "memory.max", "memory.current", "")
# How a library that cannot be mapped, or a thread that gets no stack, is reported.
_NO_ADDRESS_SPACE = re.compile(
    r"failed to map segment|cannot allocate memory|load shared object|bad_alloc|malloc"
    r"|start new thread|launch worker thread|resource temporarily unavailable",
    re.IGNORECASE,
)


def require_memory(n_bytes: float, job: str, remedy: str) -> None:
    """Raise ValueError if `n_bytes` exceeds the free memory. Call it before allocating."""
    if n_bytes <= _MAX_UNCHECKED_BYTES:
        return
    free, where = min(
        [
            (psutil.virtual_memory().available, ""),
            *_measure_free_under_ulimit(),
            *_measure_free_in_cgroups(),
        ]
    )
    if n_bytes > free:
        raise ValueError(
            f"{job} needs about {n_bytes / 2**30:,.1f} GiB of memory, and "
            f"{max(free, 0) / 2**30:,.1f} GiB is free{where}. {remedy}"
        )


def describe_memory_error(error: BaseException | None) -> str:
    """Return the cause and remedy if `error`, or one in its chain, is out-of-memory; else ''."""
    limits = _get_ulimits()
    while error is not None:
        is_memory = isinstance(error, MemoryError)
        if limits and (is_memory or _NO_ADDRESS_SPACE.search(str(error))):
            flag = min(limits, key=limits.__getitem__)
            return (
                f"The memory ran out under ulimit {flag}, which allows {limits[flag] / 2**20:,.0f} "
                "MiB. That counts the libraries and each thread's stack, whatever the size "
                "of the network. Raise the limit."
            )
        if is_memory:
            return "The machine ran out of memory. Use a smaller network, or fewer `n_jobs=`."
        error = error.__cause__ or error.__context__
    return ""


def _get_ulimits() -> dict[str, int]:
    """Return the memory limits that are set, in bytes, keyed by the flag of ulimit."""
    if sys.platform != "linux":  # Windows has no such limits, and macOS does not enforce them
        return {}
    kinds = {"-v": resource.RLIMIT_AS, "-d": resource.RLIMIT_DATA}
    limits = {flag: resource.getrlimit(kind)[0] for flag, kind in kinds.items()}
    return {flag: size for flag, size in limits.items() if size != resource.RLIM_INFINITY}


def _measure_free_under_ulimit() -> Iterator[tuple[int, str]]:
    for flag, limit in _get_ulimits().items():
        used = psutil.Process().memory_info()
        yield limit - (used.vms if flag == "-v" else used.data), f" under ulimit {flag}"


def _measure_free_in_cgroups() -> Iterator[tuple[int, str]]:
    """Yield the free bytes in the process's control group, and in each of its ancestors."""
    try:
        lines = _CGROUP_MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, *files = _CGROUP_V1 if controllers else _CGROUP_V2
        # A container may see only its own group, mounted where the root would be.
        own = PurePosixPath(path.lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such group here, or its limit is "max"
                yield (
                    _read_free_bytes(_CGROUP_ROOT / mount / group, *files),
                    " in this container or batch job",
                )


def _read_free_bytes(group: Path, limit: str, usage: str, prefix: str) -> int:
    free = int((group / limit).read_text()) - int((group / usage).read_text())
    # Cached files count as used, but the kernel evicts them on demand.
    cached = (f"{prefix}active_file", f"{prefix}inactive_file")
    with suppress(OSError):
        rows = map(str.split, (group / "memory.stat").read_text().splitlines())
        free += sum(int(row[1]) for row in rows if row[0] in cached)
    return free
