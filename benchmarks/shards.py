"""Shards: the coverage of their intervals, public networks, and time and memory on large tables.

--arcs 400e6 [1e9 ...] sets the sizes for --large and --communities, and keeps the other rows of
their tables. The Parquet files stay in the temporary directory until the row is published, so an
interrupted run does not draw them again.
"""

import argparse
import math
import resource
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from benchmarks import _networks
from benchmarks._harness import Run, format_percent, make_cells, read_published, run_parts
from benchmarks._parts import LargeNetwork
from skrecip import ReciprocityEstimator, as_network, read_network
from skrecip._adjustment import estimate_in_shards
from skrecip._inference import InferenceResult
from skrecip.datasets import make_p1
from skrecip.io import scan_edges

SHARD_COUNTS = (1, 10, 136)
METHODS = ("finite", "robust")
# Nodes, the spread of r, and ρ. With ρ = 5, as in large real networks, most noise is that of Qb.
SETTINGS = [(1000, 0.0, 2.0), (1000, 0.6, 2.0), (200, 0.6, 2.0), (4000, 0.0, 5.0)]
PUBLIC = {
    "Slashdot": "soc-Slashdot0902.txt.gz",
    "statisticians' citations": "clustered/madstat-author-citations.csv.gz",
    "Wikipedia votes": "clustered/wiki-vote.csv.gz",
}
REFERENCE_ARCS = 40_000_000  # every larger run is timed against this one
WORKER_MEMORY = "1.5GB"
DISK_PER_ARC = 70  # bytes: the Parquet files, what the shuffle spills, and the search's dyads
COMPONENT_ARCS, COMMUNITY_SIZE, COMMUNITY_RHO = 10_000_000, 500, 4.0

type Measurement = dict[str, Any]

requested_sizes: list[int] = []


def run_coverage_trial(
    rng: np.random.Generator, n: int, spread: float, rho: float
) -> dict[str, float]:
    if spread:
        effects = rng.normal(0, spread, n).astype(np.float32)
        weights = _networks.draw_log_weights(rng, n) + np.log(12 / n / 2.5)
        A = _networks.draw_dyads(rng, weights, rho + effects[:, None] + effects)
    else:
        A = make_p1(n, rho=rho, mean_degree=12, random_state=rng)
    network, row = as_network(A), {}
    for n_shards in SHARD_COUNTS:
        estimate = estimate_in_shards(network, n_shards=n_shards).estimate
        row[f"rho {n_shards}"] = estimate.rho
        for method in METHODS:
            (high,) = InferenceResult.from_ratio(estimate, method).confidence_interval().high
            row[f"{method} {n_shards}"] = high - estimate.rho
    return row


def publish_coverage(run: Run) -> None:
    trials = run.simulate(run_coverage_trial, make_cells("n spread rho", SETTINGS, run.size(200)))
    rows = []
    for (n, spread, rho), cell in trials.groupby(["n", "spread", "rho"], sort=False):
        # Where ρ varies, the target is the mean of the estimates without shards.
        truth = cell["rho 1"].mean() if spread else rho
        for n_shards in SHARD_COUNTS:
            errors = cell[f"rho {n_shards}"] - truth
            row = {"nodes, ρ₀, spread of r": f"{n:,}, {rho:g}, {spread:g}", "shards": n_shards}
            row |= {"bias": f"{errors.mean():+.3f}", "spread of ρ̂": f"{errors.std():.3f}"}
            # A fit without a standard error does not cover.
            rows.append(
                row | {x: format_percent(errors.abs() <= cell[f"{x} {n_shards}"]) for x in METHODS}
            )
    run.publish("shards-coverage", pd.DataFrame(rows))


def publish_public(run: Run) -> None:
    rows = []
    for title, name in PUBLIC.items():
        if run.quick or (network := run.read(name)) is None:
            return
        rows.append({"network": title})
        for n_shards in (None, 36, 528):
            fitted = ReciprocityEstimator(n_shards=n_shards).fit(network)
            column = f"{n_shards or 'no'} shards"
            rows[-1][column] = f"{fitted.rho_:.3f} ± {fitted.stderr_:.3f}"
    run.publish("shards-public", pd.DataFrame(rows))


def get_peak_memory() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts at the parent process's value
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def time_fit(fit: Callable[[Path], Any], warm_up: Path, directory: Path) -> Measurement:
    fit(warm_up)
    start = time.perf_counter()
    fitted = fit(directory)
    return {
        "seconds": time.perf_counter() - start,
        "estimate": f"{fitted.rho_:.4f} ± {fitted.stderr_:.4f}",
        "interval": "{:.3f} to {:.3f}".format(*fitted.confidence_interval()),
        "shards": f"{fitted.n_shards_:,}" if hasattr(fitted, "n_shards_") else "in memory",
        "driver": get_peak_memory(),
    }


def fit_in_memory(warm_up: Path, directory: Path, **options: Any) -> Measurement:
    estimator = ReciprocityEstimator(n_jobs=2, random_state=0, **options)
    return time_fit(lambda path: estimator.fit(read_network(path)), warm_up, directory)


def fit_in_shards(warm_up: Path, directory: Path, **options: Any) -> Measurement:
    def fit(path: Path) -> ReciprocityEstimator:
        n_shards = 10 if path == warm_up else None  # 10 reach both workers; None goes by size
        estimator = ReciprocityEstimator(n_jobs=2, random_state=0, n_shards=n_shards, **options)
        return estimator.fit(scan_edges(path))

    with (
        dask.config.set({"distributed.p2p.comm.buffer": "64 MiB"}),
        tempfile.TemporaryDirectory(prefix="skrecip-workers-") as spill_directory,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=WORKER_MEMORY,
            local_directory=spill_directory,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs="ERROR",
        ) as cluster,
        Client(cluster) as client,
        track_directory_size(Path(spill_directory)) as sizes,
    ):
        workers = set(client.nthreads())
        result = time_fit(fit, warm_up, directory)
        peaks = client.run(get_peak_memory)
    if set(peaks) != workers:
        raise SystemExit(f"A worker was restarted, so it exceeded {WORKER_MEMORY}.")
    return result | {"worker": max(peaks.values()), "spilled": max(sizes)}


@contextmanager
def track_directory_size(directory: Path) -> Iterator[list[int]]:
    """Yield a list that receives the bytes in `directory` once a second."""
    sizes, is_done = [0], threading.Event()

    def poll_size() -> None:
        while not is_done.wait(1):
            with suppress(FileNotFoundError):
                sizes.append(sum(path.stat().st_size for path in directory.rglob("*")))

    threading.Thread(target=poll_size, daemon=True).start()
    try:
        yield sizes
    finally:
        is_done.set()


def write_p1(n_arcs: int, directory: Path) -> None:
    LargeNetwork(n_arcs).write(directory)


def write_communities(n_arcs: int, directory: Path) -> None:
    """Write disjoint networks of mean degree 10, whose communities hold most of the arcs."""
    n_nodes = min(n_arcs, COMPONENT_ARCS) // 10
    n_groups = n_nodes // COMMUNITY_SIZE
    planted = {"rho": COMMUNITY_RHO, "groups": n_groups, "theta": math.log(1.5 * n_groups)}
    directory.mkdir(exist_ok=True)
    for k in range(math.ceil(n_arcs / COMPONENT_ARCS)):
        if not (path := directory / f"part-{k:05}.parquet").exists():
            A = make_p1(n_nodes, mean_degree=10, random_state=k, **planted)
            arcs = np.random.default_rng(k).permutation(np.column_stack(A.nonzero())) + k * n_nodes
            table = pd.DataFrame(arcs, columns=["source", "target"])
            table.to_parquet(scratch := path.with_stem("_scratch"), row_group_size=2_000_000)
            scratch.replace(path)


@contextmanager
def write_tables(write: Callable[[int, Path], None], *sizes: int) -> Iterator[list[Path]]:
    """Yield a directory for each size, and remove them unless the block fails."""
    root = Path(tempfile.gettempdir())
    if (needed := DISK_PER_ARC * max(sizes)) > shutil.disk_usage(root).free:
        raise SystemExit(f"{max(sizes):,} arcs need {needed / 1e9:.0f} GB of disk; see TMPDIR.")
    directories = [root / f"skrecip-benchmark-{write.__name__}-{size}" for size in sizes]
    for size, directory in zip(sizes, directories, strict=True):
        write(size, directory)
    yield directories
    for directory in set(directories):
        shutil.rmtree(directory)


def measure_job(job: Callable[..., Measurement], *directories: Path) -> Measurement:
    """Run a job in a new process, whose peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(job, *directories).result()


def format_memory(result: Measurement, *keys: str) -> list[str]:
    return [f"{result[key] / 1e9:.2f}" if key in result else "" for key in keys]


def publish_rows(run: Run, marker: str, columns: list[str], rows: list[list[str]]) -> None:
    """Publish the rows of one size, beside the table's rows for other sizes."""
    lines = filter(None, read_published(marker).split("\n"))
    existing = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines][2:]
    rows = [row for row in existing if row[0] != rows[0][0]] + rows
    rows.sort(key=lambda row: float(row[0].replace(",", "")))
    run.publish(marker, pd.DataFrame(rows, columns=["million arcs", "shards", *columns]))


def publish_large(run: Run) -> None:
    reference = run.size(REFERENCE_ARCS, 100_000)
    columns = ["ρ", "ρ̂", "seconds", "in the same run", "GB: driver", "larger worker", "spilled"]
    for n_arcs in requested_sizes or [reference]:
        sizes = run.size(200_000, 50_000), min(reference, n_arcs), n_arcs
        with write_tables(write_p1, *sizes) as (warm_up, smaller, directory):
            is_small = n_arcs <= reference
            base = measure_job(fit_in_memory if is_small else fit_in_shards, warm_up, smaller)
            result = measure_job(fit_in_shards, warm_up, directory)
            name = "in memory" if is_small else f"{reference / 1e6:g} million"
            ratio = f"{result['seconds'] / base['seconds']:.2f} × {name}"
            rows = [
                [
                    *(f"{n_arcs / 1e6:,g}", x["shards"], f"{LargeNetwork(n_arcs).rho:.4f}"),
                    *(x["estimate"], f"{x['seconds']:,.1f}", ratio if x is result else ""),
                    *format_memory(x, "driver", "worker", "spilled"),
                ]
                for x in [base] * is_small + [result]
            ]
            publish_rows(run, "large", columns, rows)


def publish_communities(run: Run) -> None:
    columns = ["adjusted", "95 % interval", "÷ unadjusted time", "GB: driver", "larger worker"]
    for n_arcs in requested_sizes or [run.size(COMPONENT_ARCS, 40_000)]:
        with write_tables(write_communities, 20_000, n_arcs) as directories:
            jobs = [(fit_in_shards, False), (fit_in_shards, True)]
            jobs += [(fit_in_memory, True)] * (n_arcs <= COMPONENT_ARCS)
            results = [
                measure_job(partial(job, find_communities=is_adjusted), *directories)
                for job, is_adjusted in jobs
            ]
            rows = [
                [
                    *(f"{n_arcs / 1e6:,g}", x["shards"], "yes" if is_adjusted else "no"),
                    *(x["interval"], f"{x['seconds'] / results[0]['seconds']:.1f}"),
                    *format_memory(x, "driver", "worker"),
                ]
                for x, (_, is_adjusted) in zip(results, jobs, strict=True)
            ]
            publish_rows(run, "shards-communities", columns, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--arcs", type=lambda text: int(float(text)), nargs="+", default=[])
    options, sys.argv[1:] = parser.parse_known_args()
    requested_sizes += options.arcs
    run_parts(__doc__, [publish_coverage, publish_public, publish_large, publish_communities])
