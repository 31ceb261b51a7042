"""Compiling and caching kernels, mostly on a tiny package of the test's own."""

import importlib
import os
import subprocess
import sys

import pytest
from numba.core import caching

import conftest

SOURCES = {
    "__init__": "",
    "numbers": "STEP = 1",
    "helper": "from skrecip._runtime import inlined\n@inlined\ndef scale(x): return 10 * x",
    "main": (
        "from skrecip._runtime import kernel\n"
        "from tiny.helper import scale\nfrom tiny.numbers import STEP\n"
        "@kernel\ndef run(x): return scale(x) + STEP"
    ),
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "tiny").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "tiny" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return tmp_path / "tiny"


def import_and_run():
    """Return the result, and whether the kernel came from the cache."""
    try:
        run = importlib.import_module("tiny.main").run
        return run(1), bool(run.stats.cache_hits)
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]


def test_a_new_version_does_not_run_the_cached_kernels_of_the_old_one(package, monkeypatch):
    assert [import_and_run(), import_and_run()] == [(11, False), (11, True)]
    (package / "helper.py").write_text(SOURCES["helper"].replace("10", "20"))
    monkeypatch.setattr("skrecip._runtime._jit.VERSION", "99.0")
    assert [import_and_run(), import_and_run()] == [(21, False), (21, True)]


@pytest.mark.parametrize(
    ("name", "is_relevant"), [("main", True), ("helper", True), ("numbers", True), ("other", False)]
)
def test_the_cache_of_the_tests_depends_only_on_the_sources_of_kernels(package, name, is_relevant):
    before = conftest.hash_kernel_sources(package)
    (package / f"{name}.py").write_text(SOURCES.get(name, "") + "\n# edited")
    assert (conftest.hash_kernel_sources(package) != before) == is_relevant


def test_without_a_writable_directory_a_kernel_is_compiled_each_time(package, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert [import_and_run(), import_and_run()] == [(11, False), (11, False)]


WITHOUT_JIT = """
import numba, numpy as np, skrecip
from skrecip._runtime import kernel

def sum_twice(x):
    return np.concatenate((x, x)).sum()

A = skrecip.datasets.make_p1(3000, rho=2.0, mean_degree=10, random_state=0)
small = A[:300, :300]
print(
    skrecip.ReciprocityEstimator(engine="sparse").fit(A).rho_,
    skrecip.ReciprocityEstimator(engine="sparse").fit(A, adjust_for=np.arange(3000) % 2).rho_,
    skrecip.ReciprocityTest(method="exact", n_resamples=19, random_state=0).fit(small).pvalue_,
    skrecip.goodness_of_fit(small, n_resamples=19, random_state=0).statistic,
    round(skrecip.P1Model().fit(A).rho_, 6),
    kernel(sum_twice)(np.ones(3)),  # no cache holds this one, so it is compiled here
)
"""


@pytest.mark.slow
def test_disabling_the_jit_changes_no_result_and_still_holds_for_other_code(capsys):
    script = f"{WITHOUT_JIT}assert numba.njit(sum_twice) is sum_twice"
    exec(WITHOUT_JIT, {"__name__": __name__})
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    process = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    assert process.stdout == capsys.readouterr().out
