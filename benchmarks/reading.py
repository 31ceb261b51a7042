"""Time the reading of a large edge list, from a file and from memory, against simple baselines."""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import polars as pl

from benchmarks._harness import Run, run_parts
from benchmarks._measure import format_median, format_ratio, time_interleaved
from skrecip import Network, ReciprocityEstimator, read_network

MEAN_DEGREE = 10

# A new process for each job, because a fork would reuse the memory that Arrow's pool has kept.
_MEMORY_SCRIPT = """
import sys, psutil
from pathlib import Path
from benchmarks.reading import JOBS, get_peak_rss
before = psutil.Process().memory_info().rss
JOBS[sys.argv[1]](Path(sys.argv[2]))
print(get_peak_rss() - before)
"""


def make_edge_list(n_rows: int, ids: str) -> pd.DataFrame:
    """Generate shuffled edges with a skewed degree distribution."""
    rng, n_nodes = np.random.default_rng(0), n_rows // MEAN_DEGREE
    if ids == "names":
        labels = pd.array([f"user{k}" for k in rng.permutation(n_nodes)], "string[pyarrow]")
    else:
        labels = 10**8 + rng.choice(9 * 10**8, n_nodes, replace=False)
    endpoints = (n_nodes * rng.random((2, n_rows)) ** 2).astype(int)
    return pd.DataFrame({"source": labels.take(endpoints[0]), "target": labels.take(endpoints[1])})


def write_edge_list(path: Path, table: pd.DataFrame) -> None:
    if path.suffix == ".csv":
        table.to_csv(path, index=False)
    else:
        table.to_parquet(path, index=False)


def count_nodes_with_pandas(path: Path) -> int:
    """Read the file, factorize its ids and return the node count."""
    table = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    return len(pd.factorize(pd.concat([table["source"], table["target"]]))[1])


JOBS = {"skrecip": lambda path: read_network(path).n_nodes, "pandas": count_nodes_with_pandas}


def get_peak_rss() -> int:
    """Return the peak resident set size in bytes. On Linux, getrusage includes the parent's."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure_peak_bytes(job: str, path: Path) -> int:
    command = [sys.executable, "-c", _MEMORY_SCRIPT, job, str(path)]
    return int(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def publish_files(run: Run) -> None:
    table = []
    sizes = [10**4] if run.quick else [1_500_000, 15_000_000]
    kinds = [("CSV", "names"), ("Parquet", "names"), ("CSV", "nine digits")]
    for (kind, ids), n_rows in product(kinds[: run.size(3, 1)], sizes):
        with tempfile.TemporaryDirectory() as directory:
            path = Path(directory, f"edges.{kind.lower()}")
            write_edge_list(path, make_edge_list(n_rows, ids))
            jobs = {name: partial(job, path) for name, job in JOBS.items()}
            assert n_rows > 10**7 or jobs["skrecip"]() == jobs["pandas"]()
            seconds = time_interleaved(jobs, run.size(3 if n_rows > 10**7 else 5, 1))
            table.append(
                {
                    "file": f"{kind}, {ids}",
                    "rows": f"{n_rows:,}",
                    "skrecip ÷ pandas": format_ratio(seconds["skrecip"], seconds["pandas"]),
                    "ns per row": " / ".join(
                        f"{1e9 * median(times) / n_rows:.0f}" for times in seconds.values()
                    ),
                    "peak bytes per row": " / ".join(
                        f"{measure_peak_bytes(job, path) / n_rows:.0f}" for job in JOBS
                    ),
                }
            )
    run.publish("reading", pd.DataFrame(table))


def fit_columns(edges: pd.DataFrame) -> float:
    return fit_table(Network.from_edges(edges["source"], edges["target"]))


def fit_table(edges: object) -> float:
    return ReciprocityEstimator().fit(edges).rho_


def publish_frames(run: Run) -> None:
    """The baseline always takes pandas' columns, which from_edges reads fastest."""
    n_rows, table = run.size(10**7, 10**4), []
    for ids in ("nine digits", "names"):
        edges = make_edge_list(n_rows, ids)
        tables = {"pandas": edges, "polars": pl.from_pandas(edges)}
        jobs = {name: partial(fit_table, frame) for name, frame in tables.items()}
        seconds = time_interleaved(jobs | {"columns": partial(fit_columns, edges)}, run.size(3, 1))
        row = {"ids": ids, "rows": f"{n_rows:,}", "baseline, s": format_median(seconds["columns"])}
        table.append(
            row | {f"{x} ÷ baseline": format_ratio(seconds[x], seconds["columns"]) for x in jobs}
        )
    run.publish("frames", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(__doc__, [publish_files, publish_frames])
