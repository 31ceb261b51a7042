"""Bias and coverage of ρ̂ adjusted for known groups, and where nodes differ in reciprocity."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import _networks
from benchmarks._harness import Run, format_percent, is_covered, make_cells, run_parts
from benchmarks.communities import format_coverage
from skrecip import ReciprocityEstimator
from skrecip.datasets import make_p1

RHO, GAIN = 2.0, 2.0

# Nodes, groups, whether their sizes are uneven, and the approximate mean degree.
KNOWN = [
    (60, 3, True, 10),
    (240, 8, True, 12),
    (2000, 40, False, 10),
    (60, 12, False, 6),
]


def draw_planted(rng: np.random.Generator, labels: np.ndarray, degree: int) -> Any:
    """Solving for the mean degree would take longer than the fits, so it is approximate."""
    within = np.sum((np.bincount(labels) / len(labels)) ** 2)
    gamma = np.log(degree / (2.5 * len(labels) * (1 + within * np.expm1(GAIN))))
    return make_p1(len(labels), rho=RHO, gamma=gamma, groups=labels, theta=GAIN, random_state=rng)


def run_known_trial(
    rng: np.random.Generator, n: int, k: int, uneven: bool, degree: int
) -> dict[str, float]:
    shares = np.cumsum(1 / np.arange(1, k + 1) if uneven else np.ones(k))
    labels = np.searchsorted(shares / shares[-1], (np.arange(n) + 0.5) / n)
    adjusted = ReciprocityEstimator().fit(draw_planted(rng, labels, degree), adjust_for=labels)
    return {
        "mean_degree": adjusted.counts_.n_arcs / n,
        "unadjusted_bias": ReciprocityEstimator().fit(adjusted.counts_).rho_ - RHO,
        "bias": adjusted.rho_ - RHO if adjusted.stderr_ > 0 else np.nan,
        "covered": is_covered(adjusted.confidence_interval(), RHO),
    }


def run_robust_trial(rng: np.random.Generator, n: int, spread: float) -> dict[str, float]:
    effects = rng.normal(0, spread, n)
    rho = RHO + effects[:, None] + effects
    A = _networks.draw_dyads(
        rng, _networks.shift_to_degree(_networks.draw_log_weights(rng, n), rho, 15), rho
    )
    fitted = ReciprocityEstimator().fit(A)
    fits = {"finite": ReciprocityEstimator("finite").fit(fitted.counts_), "robust": fitted}
    half_widths = {name: fit.confidence_interval().high - fit.rho_ for name, fit in fits.items()}
    return {"rho": fitted.rho_} | half_widths


def publish_known(run: Run) -> None:
    cells = make_cells("n k uneven degree", KNOWN[: run.size(len(KNOWN), 2)], run.size(200))
    trials = run.simulate(run_known_trial, cells)
    table = [
        {
            "nodes, degree": f"{n:,}, {cell.mean_degree.mean():.0f}",
            "groups": f"{k}, uneven" if uneven else k,
            "unadjusted bias": f"{cell.unadjusted_bias.mean():+.2f}",
            "bias": f"{cell.bias.mean():+.3f}",
            "coverage": format_coverage(cell),
        }
        for (n, k, uneven), cell in trials.groupby(["n", "k", "uneven"], sort=False)
    ]
    run.publish("known", pd.DataFrame(table))


def publish_robust(run: Run) -> None:
    cells = make_cells("n spread", [(300, 0.0), (300, 0.6), (300, 1.0)], run.size(300))
    table = []
    for (spread,), cell in run.simulate(run_robust_trial, cells).groupby(["spread"]):
        errors = (cell.rho - cell.rho.mean()).abs()
        table.append(
            {"spread of r": spread, "mean ρ̂": f"{cell.rho.mean():.2f}"}
            | {method: format_percent(errors <= cell[method]) for method in ("finite", "robust")}
        )
    run.publish("robust", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(__doc__, [publish_known, publish_robust])
