"""Resampling within groups: level, power, coverage, and placebos of conditional pooling."""

import numpy as np
import pandas as pd

from benchmarks._harness import Run, format_percent, is_covered, is_rejected, run_parts
from skrecip import (
    GroupedReciprocity,
    ReciprocityEstimator,
    ReciprocityTest,
    bootstrap,
    goodness_of_fit,
)
from skrecip.datasets import make_p1

RHO, THETA, FALSE_RHO = 2.0, 2.0, 1.25
DESIGNS = [(30, 2, 5), (60, 2, 6), (120, 4, 6), (120, 20, 6)]  # nodes, groups, mean degree
PLACEBO_NETWORKS = {
    "lawyers' friendships": "lazega/ELfriend.dat",
    "lawyers' advice": "lazega/ELadv.dat",
    "UK faculty": "ukfaculty.csv",
}
DRAWS = 99  # the fewest with which a two-sided test has level 4 %, and a one-sided one 5 %


def make_planted(
    rng: np.random.Generator, n: int, k: int, degree: int
) -> tuple[object, np.ndarray]:
    A = make_p1(n, rho=RHO, mean_degree=degree, groups=k, theta=THETA, random_state=rng)
    return A, np.arange(n) * k // n


def level_trial(rng: np.random.Generator, n: int, k: int, degree: int) -> dict[str, float]:
    A, groups = make_planted(rng, n, k, degree)
    options = {"adjust_for": groups}
    test = ReciprocityTest(RHO, method="exact", n_resamples=39, random_state=rng)
    return {
        "test": is_rejected(test.fit(A, **options).pvalue_),
        "check": is_rejected(
            goodness_of_fit(A, n_resamples=39, random_state=rng, **options).pvalue
        ),
    }


def power_trial(rng: np.random.Generator, n: int, k: int, degree: int) -> dict[str, float]:
    A, groups = make_planted(rng, n, k, degree)

    test = ReciprocityTest(FALSE_RHO, method="exact", n_resamples=DRAWS, random_state=rng)
    return {"power": is_rejected(test.fit(A, adjust_for=groups).pvalue_)}


def interval_trial(rng: np.random.Generator, n: int, k: int, degree: int) -> dict[str, float]:
    A, groups = make_planted(rng, n, k, degree)
    fitted = ReciprocityEstimator("finite").fit(A, adjust_for=groups)
    resampled = bootstrap(A, adjust_for=groups, n_resamples=79, random_state=rng)
    test = ReciprocityTest(RHO, method="exact", n_resamples=DRAWS, random_state=rng)
    return {
        "wald": is_covered(fitted.confidence_interval(), RHO),
        "percentile": is_covered(resampled.confidence_interval, RHO),
        "exact": is_covered(test.fit(A, adjust_for=groups).confidence_interval(), RHO),
    }


def publish_simulations(run: Run) -> None:
    def simulate_designs(trial: object, repeats: list[int]) -> pd.api.typing.DataFrameGroupBy:
        cells = [
            ({"n": n, "k": k, "degree": degree}, run.size(size, 1))
            for (n, k, degree), size in zip(DESIGNS, repeats, strict=True)
        ]
        return run.simulate(trial, cells).groupby(["n", "k"], sort=False)

    levels = simulate_designs(level_trial, [1500, 500, 500, 500])
    powers = simulate_designs(power_trial, [50] * 4)
    intervals = simulate_designs(interval_trial, [200, 150, 100, 50])
    columns = {
        "exact test: level": levels.test,
        "power": powers.power,
        "goodness of fit: level": levels.check,
        "coverage: Wald": intervals.wald,
        "bootstrap": intervals.percentile,
        "exact": intervals.exact,
    }
    table = pd.DataFrame({title: flags.agg(format_percent) for title, flags in columns.items()})
    run.publish("within-groups", table.rename_axis(["nodes", "groups"]).reset_index())


def publish_placebos(run: Run) -> None:
    """Test whether two random halves of a real network's nodes share one ρ."""
    rows, rng = [], np.random.default_rng(0)
    for name, path in PLACEBO_NETWORKS.items():
        if (network := run.read(path)) is None:
            return
        halves = [rng.permutation(network.n_nodes) % 2 for _ in range(run.size(150, 1))]
        rows.append({"network": name})
        for method in ("conditional", "counts"):
            fits = (GroupedReciprocity(method=method).fit(network, groups=x) for x in halves)
            rows[-1][method] = format_percent(
                pd.Series([is_rejected(x.heterogeneity_pvalue_) for x in fits])
            )
    run.publish("conditional-placebos", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts(__doc__, [publish_placebos, publish_simulations])
