"""A matrix term of the regression that also makes ties likelier: simulations and a placebo."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import _networks
from benchmarks._harness import (
    Run,
    format_percent,
    is_covered,
    is_rejected,
    make_cells,
    run_parts,
)
from skrecip import ReciprocityRegression, read_network
from skrecip._inference import BiasAllowances

NODE_COUNT = 300
PUBLIC = {"UK faculty": "ukfaculty.csv", "blogs": "polblogs.gml"}


def draw_normal(rng: np.random.Generator, n: int = NODE_COUNT) -> np.ndarray:
    upper = np.triu(rng.normal(size=(n, n)), 1)
    return upper + upper.T


def draw_distances(rng: np.random.Generator) -> np.ndarray:
    points = rng.random(NODE_COUNT) + 1j * rng.random(NODE_COUNT)
    return 4 * np.abs(points[:, None] - points)


def draw_same_group(rng: np.random.Generator, group_count: int) -> np.ndarray:
    groups = rng.integers(group_count, size=NODE_COUNT)
    return (groups[:, None] == groups) * 1.0


MATRICES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "independent entries": draw_normal,
    "distance in a plane": draw_distances,
    "same half": lambda rng: draw_same_group(rng, 2),
    "same family of ten": lambda rng: draw_same_group(rng, 30),
}


def fit_slope(A: np.ndarray, matrix: np.ndarray, slope: float, **search: Any) -> dict[str, float]:
    """Return the slope's error, and whether it is significant without and with the allowance."""
    inference = ReciprocityRegression(**search).fit(A, vary_with={"x": matrix})._result.inference
    without = replace(inference, allowances=BiasAllowances.from_biases(np.zeros((2, 2))))
    return {
        "bias": inference.estimates[1] - slope,
        "without": is_rejected(without.test_hypothesis().pvalue[1]),
        "intercept": is_covered(tuple(end[0] for end in inference.confidence_interval()), 2),
        "with": is_rejected(inference.test_hypothesis().pvalue[1]),
    }


def run_simulated_trial(
    rng: np.random.Generator, name: str, effect: float, slope: float, **search: Any
) -> dict[str, float]:
    matrix = MATRICES[name](rng)
    rho, weights = 2 + slope * matrix, _networks.draw_log_weights(rng, NODE_COUNT) + effect * matrix
    return fit_slope(
        _networks.draw_dyads(rng, _networks.shift_to_degree(weights, rho, 12), rho),
        matrix,
        slope,
        **search,
    )


@cache
def read_adjacency(path: Path) -> np.ndarray:
    return read_network(path).adjacency.toarray() * 1.0


def run_adjusted_trial(
    rng: np.random.Generator, name: str, effect: float, slope: float
) -> dict[str, Any]:
    row = run_simulated_trial(rng, name, effect, slope, find_communities=True, random_state=rng)
    return row | {"name": f"{name}, adjusted for communities"}


def run_placebo_trial(
    rng: np.random.Generator, name: str, effect: float, slope: float, path: Path
) -> dict[str, float]:
    """Noise plus `effect` for each arc has that effect on the log-odds of an arc, and none on ρ."""
    A = read_adjacency(path)
    return fit_slope(A, draw_normal(rng, len(A)) + effect * (A + A.T), slope)


def publish_matrix_terms(run: Run) -> None:
    rows = [("independent entries", effect, slope) for effect in (0, 0.5) for slope in (0, 0.4)]
    rows += [("distance in a plane", -1, 0), ("same half", 1, 0), ("same family of ten", 2.5, 0)]
    trials = [
        run.simulate(trial, make_cells("name effect slope", cells, run.size(100, 1)))
        for trial, cells in ((run_simulated_trial, rows), (run_adjusted_trial, rows[2:5:2]))
    ]
    if not run.quick and run.data.is_dir():
        cells = make_cells(
            "name effect slope path", [(x, 0.5, 0, run.data / PUBLIC[x]) for x in PUBLIC], 100
        )
        trials.append(run.simulate(run_placebo_trial, cells))
    table = [
        {
            "matrix, or network": name,
            "effect on ties": f"{effect:g}",
            "true slope": f"{slope:g}",
            "bias": f"{cell['bias'].mean():+.2f}",
            "significant without": format_percent(cell["without"]),
            "with the allowance": format_percent(cell["with"]),
            "intercept covered": "–" if name in PUBLIC else format_percent(cell["intercept"]),
        }
        for (name, effect, slope), cell in pd.concat(trials).groupby(
            ["name", "effect", "slope"], sort=False
        )
    ]
    run.publish("regression-matrix", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(__doc__, [publish_matrix_terms])
