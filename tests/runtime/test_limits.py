"""Memory, BLAS's threads, progress and missing extras."""

import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skrecip._runtime import (
    import_extra,
    limit_blas_threads,
    require_memory,
    show_spinner,
    track_progress,
)

MIB = 2**20
V1 = ("4:memory:/job/step", "memory/", "limit_in_bytes", "usage_in_bytes", "total_inactive_file")
V2 = ("0::/job/step", "", "max", "current", "inactive_file")


@pytest.mark.parametrize("group", ["job/step", "job", "."])
@pytest.mark.parametrize("version", [V1, V2])
def test_require_memory_respects_the_limit_and_usage_of_a_cgroup(
    tmp_path, monkeypatch, version, group
):
    line, mount, limit, usage, cached = version
    (tmp_path / "cgroup").write_text(f"5:cpu,cpuacct:/other\n{line}\n")
    (tmp_path / mount / "job/step").mkdir(parents=True)
    (tmp_path / mount / "job/step" / f"memory.{limit}").write_text("max\n")
    files = {limit: 1000 * MIB, usage: 900 * MIB, "stat": f"anon 1\n{cached} {100 * MIB}"}
    for name, content in files.items():
        (tmp_path / mount / group / f"memory.{name}").write_text(f"{content}\n")
    monkeypatch.setattr("skrecip._runtime._memory._CGROUP_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr("skrecip._runtime._memory._CGROUP_ROOT", tmp_path)
    require_memory(199 * MIB, "This", "")
    with pytest.raises(ValueError, match=r"0\.2 GiB is free in this container"):
        require_memory(201 * MIB, "This", "")


@pytest.mark.parametrize(("limit", "used", "flag"), [("AS", "vms", "-v"), ("DATA", "data", "-d")])
def test_require_memory_respects_ulimit(limit, used, flag):
    code = f"""
import psutil, resource
from skrecip._runtime import require_memory
held = bytes(2**30)
size = psutil.Process().memory_info().{used} + 200 * 2**20
resource.setrlimit(resource.RLIMIT_{limit}, (size, size))
require_memory(150 * 2**20, "This", "")
try:
    require_memory(250 * 2**20, "This", "")
except ValueError as error:
    print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert f"0.2 GiB is free under ulimit {flag}" in printed


def test_blas_gets_its_threads_back_after_fits_that_overlap():
    def get_thread_count():
        (pool,) = (pool for pool in threadpool_info() if "numpy" in pool["filepath"])
        return pool["num_threads"]

    np.ones((2, 2)) @ np.ones((2, 2))
    with threadpool_limits(2, user_api="blas"):
        first, second = limit_blas_threads(2), limit_blas_threads(2)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert get_thread_count() == 1
        second.__exit__(None, None, None)
        assert get_thread_count() == 2


def test_progress_shows_a_label_as_it_is_and_leaves_standard_output_alone(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    label = "[/b] [red]:smile:"
    for _ in track_progress([1], 1, label, shown=True):
        print("result")
    out, err = capsys.readouterr()
    assert (out, label in err) == ("result\n", True)
    with show_spinner("Reading", shown=True):
        print(label, end="", file=sys.stderr, flush=True)
    assert label in capsys.readouterr().err


def test_a_missing_extra_is_installed_by_its_libraries_into_this_python(monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match="jinja2, which is not installed") as caught:
        import_extra("jinja2", "report")
    line = str(caught.value).partition("with: ")[2]
    assert all(part in line for part in (sys.executable, " install ", '"matplotlib>=', '"jinja2>='))
    assert "skrecip[" not in line


def test_an_extra_that_is_broken_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "broken_extra.py").write_text("import its_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"does not load \(No module named 'its_dependency'"):
        import_extra("broken_extra", "plot")
