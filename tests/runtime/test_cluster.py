"""Scale-out, on a real cluster of worker processes on this machine."""

import json
import os
import socket
import subprocess
import sys
from functools import cache
from pathlib import Path

import dask
import joblib
import numpy as np
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream
from scipy import sparse

from skrecip import (
    GroupedReciprocity,
    ReciprocityFeatures,
    ReciprocityTest,
    bootstrap,
    goodness_of_fit,
)
from skrecip._runtime import map_tasks
from skrecip.cli import main
from skrecip.counts import count
from skrecip.datasets import make_p1
from tests.networks import make_random_matrix

pytestmark = pytest.mark.slow

LARGE = sparse.csr_array(make_random_matrix(2500, 0.03))
SMALL = make_random_matrix(120, 0.08)
COMMUNITIES = make_p1(900, rho=2.0, mean_degree=20, groups=3, theta=2.5, random_state=0)


def analyze_windows():
    rows = (f"{i},{j},{2000 + (i + j) % 12}\n" for i, j in zip(*LARGE.nonzero(), strict=True))
    arguments = ["fit", "-", "--json", "--no-check", "--time", "year", "--every", "year"]
    return json.loads(
        CliRunner().invoke(main, arguments, "".join(["from,to,year\n", *rows])).stdout
    )


JOBS = {
    "communities": lambda: (
        ReciprocityTest(find_communities=True, random_state=0).fit(COMMUNITIES).summary()
    ),
    "windows": analyze_windows,
    "count": lambda: count(LARGE, "sparse"),
    "count without variance": lambda: count(LARGE, "sparse", variance=False),
    "bootstrap": lambda: bootstrap(
        SMALL, n_resamples=400, random_state=0
    ).bootstrap_distribution.tolist(),
    "exact test": lambda: (
        ReciprocityTest(2, method="exact", random_state=0).fit(SMALL).null_distribution_.tolist()
    ),
    "goodness of fit": lambda: goodness_of_fit(SMALL, random_state=0).table.to_dict(),
    "groups": lambda: (
        GroupedReciprocity().fit(LARGE, groups=np.arange(2500) % 6).results_.to_dict()
    ),
    "features": lambda: (
        ReciprocityFeatures()
        .fit_transform([LARGE[k : k + 300, k : k + 300] for k in range(12)])
        .tolist()
    ),
}


@cache
def compute_local_result(name):
    return JOBS[name]()


@pytest.fixture(scope="module")
def cluster():
    with (
        # Or a worker that one test kills is retired for good, if it is down again 15 s later.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def run_on_cluster(client, job):
    client.wait_for_workers(2, timeout=60)
    with joblib.parallel_config(backend="dask", client=client), get_task_stream(client) as stream:
        return job(), stream.data


@pytest.mark.parametrize("name", JOBS)
def test_work_spreads_over_the_workers_and_equals_the_local_result(cluster, name):
    result, tasks = run_on_cluster(cluster, JOBS[name])
    assert result == compute_local_result(name)
    assert len({task["worker"] for task in tasks if task["key"].startswith("batch")}) == 2


def test_the_network_travels_once_per_worker_and_the_tasks_return_o_of_m(cluster):
    def count_transfers(dask_worker):
        return sum(len(entry["keys"]) for entry in dask_worker.transfer_incoming_log)

    before = sum(cluster.run(count_transfers).values())
    _, tasks = run_on_cluster(cluster, JOBS["count"])
    n_transfers = sum(cluster.run(count_transfers).values()) - before
    assert n_transfers <= 1  # to the worker that did not unpack it
    batches = [task for task in tasks if task["key"].startswith("batch")]
    assert len(batches) > 2 == len(tasks) - len(batches) + 1
    assert LARGE.nnz < sum(task["nbytes"] for task in batches) < 45 * LARGE.nnz


class DieOnce(WorkerPlugin):
    """Kills the first worker that starts a second batch, and writes a marker file."""

    def __init__(self, marker):
        self.marker, self.n_batches = str(marker), 0

    def transition(self, key, start, finish, **_):
        self.n_batches += finish == "executing" and str(key).startswith("batch")
        if self.n_batches == 2:
            try:
                Path(self.marker).touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


# A worker takes seconds to restart, and every job is dispatched by the same function. So only a job
# of several stages is tested, and one that adds up what its tasks return.
@pytest.mark.parametrize("name", ["communities", "count"])
def test_a_worker_killed_part_way_changes_nothing(cluster, name, tmp_path):
    cluster.wait_for_workers(2, timeout=60)
    cluster.register_plugin(DieOnce(tmp_path / "died"), name="die")
    try:
        result, _ = run_on_cluster(cluster, JOBS[name])
    finally:
        cluster.wait_for_workers(2, timeout=60)
        cluster.unregister_worker_plugin("die")
    assert (tmp_path / "died").exists()
    assert result == compute_local_result(name)


def test_the_command_runs_on_a_scheduler(cluster, tmp_path):
    sparse.save_npz(tmp_path / "large.npz", LARGE)
    arguments = ["fit", str(tmp_path / "large.npz"), "--json", "--engine", "sparse"]
    with get_task_stream(cluster) as stream:
        remote = CliRunner().invoke(main, [*arguments, "--scheduler", cluster.scheduler.address])
    assert json.loads(remote.stdout) == json.loads(CliRunner().invoke(main, arguments).stdout)
    assert len(stream.data) > 2


def test_a_scheduler_that_does_not_answer_gets_one_message(monkeypatch):
    monkeypatch.setattr("skrecip._runtime._dask._CONNECT_TIMEOUT", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        result = CliRunner().invoke(
            main, ["fit", "-", "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}"]
        )
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert "No Dask scheduler" in result.stderr


def test_a_scheduler_without_workers_gets_one_message(monkeypatch):
    monkeypatch.setattr("skrecip._runtime._dask._CONNECT_TIMEOUT", 3)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        result = CliRunner().invoke(main, ["fit", "-", "--scheduler", empty.scheduler_address])
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert "has no worker" in result.stderr


def test_a_scheduler_that_dies_part_way_gets_one_message(tmp_path):
    sparse.save_npz(tmp_path / "small.npz", sparse.csr_array(SMALL))
    code = """
import os, sys, time
from distributed import LocalCluster
cluster = LocalCluster(
    n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
)
print(cluster.scheduler_address, flush=True)
while len(cluster.scheduler.tasks) < 5:
    time.sleep(0.05)
os._exit(0)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as host:
        try:
            arguments = ["--bootstrap", "1000000", "--scheduler", host.stdout.readline().strip()]
            command = [sys.executable, "-m", "skrecip", "fit", tmp_path / "small.npz", *arguments]
            run = subprocess.run(command, capture_output=True, text=True, timeout=90)
        finally:
            host.kill()
    assert (run.returncode, run.stderr.count("\n")) == (2, 1), run.stderr
    assert "scheduler stopped answering" in run.stderr


def test_a_task_that_fails_or_kills_every_worker_ends_the_job(cluster):
    with joblib.parallel_config(backend="dask", client=cluster):
        cluster.wait_for_workers(2, timeout=60)
        with pytest.raises(ZeroDivisionError):
            list(map_tasks(divmod, 1, [1, 0], n_jobs=-1))
        allowed = cluster.cluster.scheduler.allowed_failures
        cluster.cluster.scheduler.allowed_failures = 0
        try:
            with pytest.raises(ConnectionError, match="killed one Dask worker"):
                list(map_tasks(lambda _, dies: dies and os._exit(1), 0, [1, 0], n_jobs=-1))
        finally:
            cluster.cluster.scheduler.allowed_failures = allowed
