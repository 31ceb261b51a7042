import gc
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests.data import DATA

gc.set_threshold(100_000)  # the libraries make a heap so large that each collection is slow

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _seed_global_generator():
    """Make a call with `random_state=None` reproducible, whichever tests ran before."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"the public networks are not in {DATA}")
    return DATA


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test ids: a workbook holds a timestamp, and workers must agree on ids."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, if the public networks are available, report a skipped test as a failure."""
    report = yield
    strict = os.environ.get("SKRECIP_NO_SKIPS") and DATA.is_dir()
    if strict and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report
