"""What shows only in a fresh process: imports, signals and the compiler's cache."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import A, write_edges

COMMAND = [sys.executable, "-m", "skrecip"]


def run_python(code, **environment):
    run = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def list_loaded_modules(*arguments):
    code = (
        "import sys; from skrecip.cli import main; "
        f"main({arguments!r}, standalone_mode=False); print(*sys.modules)"
    )
    return set(run_python(code).splitlines()[-1].split())


@pytest.fixture
def ties(tmp_path):
    write_edges(tmp_path / "ties.csv", A)
    return str(tmp_path / "ties.csv")


def test_help_loads_no_numerical_library():
    assert not list_loaded_modules("fit", "--help") & {"numpy", "pandas", "sklearn"}


def test_the_unadjusted_fit_of_a_small_network_does_not_wait_for_numba_or_any_extra(ties):
    modules = list_loaded_modules("fit", ties, "--no-check")
    assert "pandas" in modules
    assert not modules & {
        "sklearn",
        "numba",
        "matplotlib",
        "networkx",
        "igraph",
        "openpyxl",
        "distributed",
        "joblib",
        "threadpoolctl",
    }


def test_workers_are_counted_without_loading_joblib():
    code = """
import sys
from skrecip._runtime import map_tasks, has_shared_memory, get_worker_count
counts = [get_worker_count(n_jobs) for n_jobs in (None, 3, -99)]
assert has_shared_memory(-1) and list(map_tasks(pow, 2, [3], n_jobs=-1)) == [8]
print(counts, "joblib" in sys.modules, "threadpoolctl" in sys.modules)
"""
    assert run_python(code).strip() == "[1, 3, 1] False False"


@pytest.mark.slow
def test_a_terminal_is_told_once_of_compiling_and_not_of_loading(tmp_path):
    code = """
from skrecip.datasets import make_p1
from skrecip.model._sampler import _draw_endpoints
assert make_p1(4, gamma=99).nnz == 12
print(bool(_draw_endpoints.stats.cache_hits))
"""
    runs = []
    for _ in range(2):
        reader, terminal = os.openpty()
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        run = subprocess.run(
            [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=terminal, env=environment
        )
        os.write(terminal, b".")
        runs.append((os.read(reader, 4096).count(b"compiling"), *run.stdout.split()))
        os.close(terminal)
        os.close(reader)
    assert runs == [(1, b"False"), (0, b"True")]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_a_terminal_shows_progress_and_ctrl_c_stops_cleanly(ties):
    screen, terminal = os.openpty()
    command = [*COMMAND, "fit", ties, "--no-check", "--bootstrap", "10000000"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job ignores it
    ) as process:
        os.close(terminal)
        shown = b""
        while b"Bootstrap" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        try:
            while b"Interrupted" not in shown:
                shown += os.read(screen, 4096)
            assert (process.wait(60), process.stdout.read()) == (130, b"")
        finally:
            process.kill()
            os.close(screen)
    assert b"Traceback" not in shown


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_library_that_ulimit_leaves_no_room_for_is_reported_as_memory():
    code = """
import psutil, resource, sys
import skrecip.cli._handlers
from skrecip.cli import main
size = psutil.Process().memory_info().vms + 40 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (size, size))
main(["simulate"])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 2
    assert run.stderr.startswith("error: The memory ran out under ulimit -v")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
@pytest.mark.slow
def test_a_sharded_fit_that_is_told_to_end_leaves_no_temporary_directory(name, tmp_path):
    (directory := tmp_path / "temporary").mkdir()
    ends = np.random.default_rng(0).integers(50_000, size=(200_000, 2))
    pd.DataFrame(ends, columns=["source", "target"]).to_parquet(tmp_path / "ties.parquet")
    number = getattr(signal, name)
    with subprocess.Popen(
        [*COMMAND, "fit", tmp_path / "ties.parquet", "--shards", "200"],
        env=os.environ | {"TMPDIR": str(directory)},
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(directory.glob("*/*")):
            time.sleep(0.01)
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    assert not any(directory.iterdir())
