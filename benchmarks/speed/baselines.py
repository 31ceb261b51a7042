"""A finite fit beside its baselines, on each network."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks._harness import Run
from benchmarks._measure import format_median, format_ratio, time_interleaved
from benchmarks.speed.networks import (
    iterate_networks,
)
from benchmarks.speed.rivals import prepare_baselines, prepare_wedge_loop, time_pyfglt
from skrecip import ReciprocityEstimator

_BASELINES = ["S @ S", "pyfglt", "formulas", "triad census"]
_SECONDS_PER_COMPARISON = 12


def publish_baselines(run: Run) -> None:
    table = []
    for network, A in iterate_networks(run):
        table.append({"network": network} | _compare_with_baselines(run, A))
        print(*table[-1].values(), sep=" | ", flush=True)
    run.publish("baselines", pd.DataFrame(table))


def _compare_with_baselines(run: Run, A: sparse.csr_array) -> dict[str, str]:
    fit = partial(ReciprocityEstimator("finite", n_jobs=2).fit, A)
    others, (loop, n_wedges) = prepare_baselines(A), prepare_wedge_loop(A)
    fitted = fit()

    def check_formulas(formulas: Callable[[], Any]) -> None:
        if np.isfinite(actual := formulas()).all():
            np.testing.assert_allclose(actual, (fitted.rho_, fitted.stderr_), rtol=1e-7)

    if "formulas" in others:
        others["formulas"] = partial(check_formulas, others["formulas"])
    seconds = time_interleaved(
        {"fit": fit, "loop": loop}, run.size(11, 0), 2 * _SECONDS_PER_COMPARISON
    )
    row = {
        "arcs": f"{A.nnz:,}",
        "fit, ms": format_median([1000 * value for value in seconds["fit"]]),
        "fit ÷ loop": format_ratio(seconds["fit"], seconds["loop"]) if n_wedges else "–",
    } | {f"{name} ÷ fit": "–" for name in _BASELINES}
    if pyfglt_seconds := time_pyfglt(A):
        row["pyfglt ÷ fit"] = format_ratio([pyfglt_seconds], [np.median(seconds["fit"])])
    for name, other in others.items():
        pair = time_interleaved({"fit": fit, name: other}, run.size(3, 0), _SECONDS_PER_COMPARISON)
        row[f"{name} ÷ fit"] = format_ratio(pair[name], pair["fit"])
    return row
