"""Each public call and flag once, on inputs of three sizes that no other benchmark uses."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import skrecip
from benchmarks._harness import Run
from benchmarks._measure import format_median
from skrecip import datasets

SIZES = 2_000, 50_000, 500_000  # arcs
MEAN_DEGREE = 8
N_WEEKS = 12
MAX_SECONDS = 8  # a call that takes longer is not run on the next size


def publish_calls(run: Run) -> None:
    sizes = SIZES[:1] if run.quick else (SIZES[0], *SIZES)  # the first round loads the kernels
    seconds: dict[str, list[float]] = {}
    for index, n_arcs in enumerate(sizes):
        with tempfile.TemporaryDirectory() as directory:
            for name, job in _build_jobs(n_arcs, Path(directory)).items():
                is_too_slow = index > 1 and not seconds[name][-1] <= MAX_SECONDS
                seconds.setdefault(name, []).append(np.nan if is_too_slow else _time_job(job))
                print(f"{n_arcs:,} arcs, {name}: {seconds[name][-1]:.2f} s", flush=True)
    table = pd.DataFrame(seconds, [f"{n_arcs:,}" for n_arcs in sizes]).tail(len(SIZES)).T
    cells = table.map(lambda value: "–" if np.isnan(value) else format_median([value]))
    run.publish("calls", cells.rename_axis("seconds, by arcs").reset_index())


def _time_job(job: Callable[[], object]) -> float:
    """Return the seconds of one call; NaN if its input is over a stated limit."""
    start = time.perf_counter()
    try:
        job()
    except ValueError as error:
        print(f"Refused after {time.perf_counter() - start:.2f} s: {error}")
        return np.nan
    return time.perf_counter() - start


def _build_jobs(n_arcs: int, directory: Path) -> dict[str, Callable[[], object]]:
    """Return the jobs on a network with six teams, as a matrix and as a file with a row per arc."""
    rng, n_nodes = np.random.default_rng(n_arcs), n_arcs // MEAN_DEGREE
    nodes = pd.DataFrame({"team": rng.integers(6, size=n_nodes), "age": rng.normal(size=n_nodes)})
    nodes["arm"] = rng.integers(2, size=n_nodes)
    rho = np.log(n_nodes / 30)  # about a fifth of the arcs are returned
    A = datasets.make_p1(
        n_nodes, rho=rho, mean_degree=MEAN_DEGREE, groups=nodes["team"], theta=1.5, random_state=rng
    )
    source, target = A.nonzero()
    weeks = np.where(rng.random(A.nnz) < 0.7, source + target, source) % N_WEEKS
    edges = pd.DataFrame({"source": source, "target": target, "wave": weeks % 2})
    edges["sent"] = pd.Timestamp("2025-01-06") + pd.to_timedelta(7 * weeks + source % 7, "D")
    edges["amount"], edges["other_amount"] = rng.lognormal([[2], [0]], size=(2, A.nnz))
    edges.to_csv(path := directory / "edges.csv", index=False)
    nodes.to_csv(node_path := directory / "nodes.csv", index_label="id")
    columns = {"source": "source", "target": "target", "weight": False}
    fit = partial(skrecip.analyze, path, nodes=node_path, n_jobs=2, **columns)
    model = skrecip.P1Model(bias_correction=False).fit(A)
    return {
        "`read_network`": partial(skrecip.read_network, path, **columns),
        "`ReciprocityEstimator`": partial(skrecip.ReciprocityEstimator(n_jobs=2).fit, A),
        "`node_reciprocity`": partial(skrecip.node_reciprocity, A, n_jobs=2),
        "`compare`": partial(skrecip.compare, A, A.T, n_jobs=2),
        "`SCORE`": partial(skrecip.SCORE(6, random_state=0).fit, A),
        "`MixedSCORE`": partial(skrecip.MixedSCORE(6, random_state=0).fit, A),
        "`return_times`": partial(
            skrecip.return_times, edges, time="sent", source="source", target="target"
        ),
        "`P1Model`": partial(skrecip.P1Model().fit, A),
        "`predict_proba`": partial(model.predict_proba, np.column_stack([target, source])),
        "`make_p1`": partial(datasets.make_p1, n_nodes, rho=rho, mean_degree=MEAN_DEGREE),
        "`make_rewired`": partial(datasets.make_rewired, A, random_state=0),
        "`fit`": fit,
        "`--no-check`": partial(fit, no_check=True),
        "`--adjust-for`": partial(fit, adjust_for="team"),
        "`--groups`": partial(fit, groups="team"),
        "`--communities 6`": partial(fit, communities=6),
        "`--mle`": partial(fit, mle=True, covariate="same(team)"),
        "`--vary-with`": partial(fit, vary_with="absdiff(age)"),
        "`--weighted`": partial(fit, weight="amount", weighted=True),
        "`--time`": partial(fit, time="sent"),
        "`--changes`, `--pool`": partial(fit, time="sent", every="month", changes=True, pool=True),
        "`--baseline`": partial(fit, time="sent", every="week", baseline=4),
        "`--treatment`": partial(fit, treatment="arm"),
        "`--cross-reciprocity`": partial(fit, by="wave", cross_reciprocity=True),
        "`--outcome`": partial(fit, outcome=["amount", "other_amount"]),
        "`--shards`": partial(fit, shards=6),
        "`--method exact`": partial(fit, method="exact", no_check=True),
        "`--method lrt`": partial(fit, method="lrt", no_check=True),
        "`--bootstrap 99`": partial(fit, bootstrap=99),
        "`--gof`": partial(fit, gof=True),
        "`report`": lambda: fit().to_html(directory / "report.html"),
    }
