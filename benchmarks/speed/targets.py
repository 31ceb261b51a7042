"""The jobs on which users spend their time, each beside a baseline and a target."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks._harness import ROOT, Run
from benchmarks._measure import format_median, format_ratio, time_interleaved
from benchmarks.speed.networks import BLOGS, SLASHDOT, make_heavy_tailed, make_small_networks
from benchmarks.speed.rivals import prepare_baselines
from skrecip import ReciprocityEstimator, ReciprocityFeatures, analyze

type Job = Callable[[], object]

SECONDS_PER_COMPARISON = 12


def publish_targets(run: Run) -> None:
    table = []
    for name, job, baseline, target in _list_comparisons(run):
        jobs = {"job": job, "baseline": baseline}
        seconds = time_interleaved(jobs, run.size(7, 0), SECONDS_PER_COMPARISON)
        table.append(
            {
                "job ÷ baseline": name,
                "job, seconds": format_median([np.median(seconds["job"])]),
                "ratio": format_ratio(seconds["job"], seconds["baseline"]),
                "target": target,
                "serial": f"{_measure_serial_share(job):.0%}",
            }
        )
    if not run.quick and (run.data / BLOGS).exists():
        first, second = _time_first_runs(run.data / BLOGS)
        name = "`skrecip fit` of the blogs: the first run ÷ the second"
        cells = name, format_median([first]), format_ratio([first], [second]), "2", "–"
        table.append(dict(zip(table[0], cells, strict=True)))
    run.publish("targets", pd.DataFrame(table))


def _prepare_fit(A: sparse.csr_array, variance_method: str) -> Job:
    return partial(ReciprocityEstimator(variance_method, n_jobs=2).fit, A)


def _list_comparisons(run: Run) -> Iterator[tuple[str, Job, Job, str]]:
    """Yield a name, a job on two threads, its baseline, and the target for their ratio."""
    small = make_small_networks(run.size(5000, 20))
    yield (
        f"`ReciprocityFeatures` of {len(small):,} networks ÷ a fit of their union",
        partial(ReciprocityFeatures(n_jobs=2).fit_transform, small),
        _prepare_fit(sparse.block_diag(small, format="csr"), "robust"),
        "4",
    )
    n_arcs = run.size(10**7, 1000)
    fit = partial(_prepare_fit, make_heavy_tailed(n_arcs))
    yield f"{n_arcs:,} arcs: robust ÷ finite fit", fit("robust"), fit("finite"), "1.3"
    if run.quick or (slashdot := run.read(SLASHDOT)) is None:
        return
    A = slashdot.adjacency
    finite = _prepare_fit(A, "finite")
    yield "Slashdot: robust ÷ finite fit", _prepare_fit(A, "robust"), finite, "1.3"
    yield "Slashdot: finite fit ÷ SciPy's `S @ S`", finite, prepare_baselines(A)["S @ S"], "0.05"
    yield "Slashdot: `analyze` ÷ finite fit", partial(analyze, A, n_jobs=2), finite, "6"
    path = run.data / "CollegeMsg.txt.gz"
    job = partial(analyze, path, time=3, every="week", changes=True)
    name = "CollegeMsg by week, with changes: two threads ÷ one"
    yield name, partial(job, n_jobs=2), partial(job, n_jobs=1), "0.67"


def _measure_serial_share(job: Job) -> float:
    """Return the share of a two-thread job's time in which one runs alone, from its CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    while job() is not None and time.perf_counter() < wall + 1:
        pass
    return float(np.clip(2 - (time.process_time() - cpu) / (time.perf_counter() - wall), 0, 1))


def _time_first_runs(path: Path) -> list[float]:
    """Return the seconds of the command with an empty kernel cache, and then with a full one."""
    compileall.compile_dir(ROOT / "skrecip", quiet=1)  # as pip does, but for an editable install
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "skrecip", "fit", str(path)]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        job = partial(subprocess.run, command, env=environment, capture_output=True, check=True)
        return [time_interleaved({"run": job}, 0)["run"][0] for _ in range(2)]
