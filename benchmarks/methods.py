"""The intervals' coverage and the goodness-of-fit test's level, for docs/evidence/tests.md."""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks._harness import Run, format_percent, is_covered, is_rejected, run_parts
from skrecip import (
    P1Model,
    ReciprocityEstimator,
    ReciprocityTest,
    as_network,
    bootstrap,
    goodness_of_fit,
)
from skrecip.counts import compute_transitivity, compute_triad_census
from skrecip.datasets import make_p1
from skrecip.network import get_arcs

MEAN_DEGREES = {15: 4, 30: 6, 100: 10}
N_RESAMPLES = 199
RHO = 2.0


def interval_trial(rng: np.random.Generator, n: int, family: str) -> dict[str, tuple[float, float]]:
    A = make_p1(n, rho=RHO, mean_degree=MEAN_DEGREES[n], random_state=rng)
    draws = {"n_resamples": N_RESAMPLES, "random_state": rng}
    if family == "nodes":
        return {
            "node bootstrap, percentile": tuple(
                bootstrap(A, method="nodes", interval="percentile", **draws).confidence_interval
            )
        }
    result = bootstrap(A, interval="studentised", **draws)
    intervals = {
        "Wald": ReciprocityEstimator("finite").fit(A).confidence_interval(),
        "bootstrap, studentised": result.confidence_interval,
    }
    # The same resamples give the other two, so that the three differ only by their rule.
    ends = np.full(2, np.nan)
    if not np.isnan(result.standard_error):
        ends = np.nanquantile(result.bootstrap_distribution, [0.025, 0.975], method="weibull")
    intervals |= {"bootstrap, basic": 2 * result.rho - ends[::-1], "bootstrap, percentile": ends}
    intervals["exact"] = ReciprocityTest(RHO, method="exact", **draws).fit(A).confidence_interval()
    return {name: tuple(ends) for name, ends in intervals.items()}


def publish_intervals(run: Run) -> None:
    cells = [({"n": n, "family": "model"}, run.size(500, 1)) for n in MEAN_DEGREES]
    cells += [({"n": n, "family": "nodes"}, run.size(200, 1)) for n in MEAN_DEGREES]
    results = (
        run.simulate(interval_trial, cells)
        .drop(columns="family")
        .melt("n", var_name="interval")
        .dropna()
    )
    table: dict[str, dict[str, str]] = {}
    for (name, n), cell in results.groupby(["interval", "n"], sort=False):
        covered = cell.value.map(lambda ends: is_covered(ends, RHO))
        width = cell.value.map(lambda ends: ends[1] - ends[0]).median()
        table.setdefault(name, {"interval": name})[f"n = {n}"] = (
            f"{format_percent(covered)} / {width:.2f}"
        )
    run.publish("intervals", pd.DataFrame(table.values()))


def _compute_unconditional_pvalue(A: object, rng: np.random.Generator, n_draws: int) -> float:
    """Return the p-value without conditioning on the degrees, which shows why that is needed."""
    model = P1Model(bias_correction=False).fit(A)
    censuses = [
        compute_triad_census(get_arcs(as_network(B)))
        for B in [A, *(model.sample(rng) for _ in range(n_draws))]
    ]
    values = np.array(
        [[*census.values(), compute_transitivity(census)] for census in censuses], float
    )
    maxima = (np.abs(values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)).max(axis=1)
    return float(np.mean(maxima >= maxima[0]))


def fit_trial(rng: np.random.Generator, n: int, gamma: float, theta: float) -> dict[str, float]:
    A = make_p1(n, rho=RHO, gamma=gamma, theta=theta, random_state=rng)
    return {
        "degree": A.nnz / n,
        "given": is_rejected(goodness_of_fit(A, n_resamples=39, random_state=rng).pvalue),
        "free": np.nan if theta else is_rejected(_compute_unconditional_pvalue(A, rng, 39)),
    }


def publish_goodness(run: Run) -> None:
    models = [(30, -2.5), (200, -4.0), (2000, -7.0)]
    cells = [
        ({"n": n, "gamma": gamma, "theta": theta}, run.size(100 if theta else 500, 1))
        for (n, gamma), theta in product(models, (0.0, 2.0))
    ]
    table = [
        {
            "n": n,
            "degree": f"{cell.degree[cell.theta == 0].mean():.1f}",
            "true model": format_percent(cell.given[cell.theta == 0]),
            "true model, unconditional": format_percent(cell.free),
            "two communities, θ = 2": format_percent(cell.given[cell.theta > 0]),
        }
        for n, cell in run.simulate(fit_trial, cells).groupby("n")
    ]
    run.publish("goodness", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(__doc__, [publish_intervals, publish_goodness])
