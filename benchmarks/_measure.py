"""Measure time and memory."""

import ctypes
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from statistics import median

_PAUSE_SECONDS = 0.15  # BLAS's threads spin about this long after a job, and would slow the next


def time_interleaved(
    jobs: Mapping[str, Callable[[], object]], repeats: int, budget: float = float("inf")
) -> dict[str, list[float]]:
    """Seconds for each job, warm, taking turns so that all meet the same noise.

    The first round only warms up, unless it is the only one. No round begins after the `budget` of
    seconds is spent.
    """
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    deadline = time.perf_counter() + budget
    for _ in range(repeats + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
            time.sleep(_PAUSE_SECONDS)
        if time.perf_counter() > deadline:
            break
    return {name: times[1:] or times for name, times in seconds.items()}


def format_median(values: Sequence[float]) -> str:
    """The median, with the range if there are several."""
    middle = median(values)
    digits = 2 if middle < 3 else 1 if middle < 30 else 0
    if len(values) == 1:
        return f"{middle:,.{digits}f}"
    return f"{middle:,.{digits}f} ({min(values):,.{digits}f}–{max(values):,.{digits}f})"


def format_ratio(top: Sequence[float], bottom: Sequence[float]) -> str:
    """The median of the round-by-round ratios, with their range."""
    return format_median([a / b for a, b in zip(top, bottom, strict=True)])


def measure_peak_bytes(job: Callable[[], object]) -> int:
    """How far a job raises the resident memory."""
    return measure_seconds_and_bytes(job)[1]


def measure_seconds_and_bytes(job: Callable[[], object]) -> tuple[float, int]:
    """The time and the added memory of one run. It is in a fork, whose peak starts afresh."""
    if sys.platform == "linux":
        ctypes.CDLL(None).malloc_trim(0)  # or the job would reuse freed memory unseen
    context = multiprocessing.get_context("fork")
    seconds, growth = context.Value("d"), context.Value("q")

    def measure_job() -> None:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        start = time.perf_counter()
        job()
        seconds.value = time.perf_counter() - start
        growth.value = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before

    process = context.Process(target=measure_job)
    process.start()
    process.join()
    if process.exitcode:
        raise SystemExit("The job failed while its memory was measured.")
    return seconds.value, growth.value * (1 if sys.platform == "darwin" else 1024)
