"""When the likelihood and the cycle count give different values of ρ, and which is right."""

import numpy as np
import pandas as pd

from benchmarks._harness import format_percent, start_run
from benchmarks._networks import (
    draw_dyads,
    draw_in_plane,
    draw_log_weights,
    draw_with_triadic_closure,
    shift_to_degree,
)
from skrecip import P1Model, ReciprocityEstimator

# The kind of network, its nodes, its mean degree and its central ρ.
SETTINGS = [
    ("p1", 1000, 2, 6.0),
    ("p1, with hubs", 1000, 10, 7.0),
    ("ρ falls with degree", 100, 6, 4.0),
    ("ρ falls with degree", 1000, 10, 7.0),
    ("ρ rises with degree", 600, 10, 1.0),
    ("ρ differs by node", 300, 10, 2.0),
    ("five equal communities", 300, 10, 2.0),
    ("one tight community", 600, 10, 2.0),
    ("points in a plane", 300, 10, 2.0),
    ("closing triangles", 200, 8, 2.0),
]
# The slope of ρ in the two nodes' activity, which is the log of their weight.
SLOPES = {"ρ falls with degree": -1.0, "ρ rises with degree": 0.5}


def make_network(rng: np.random.Generator, kind: str, n: int, degree: int, rho: float) -> tuple:
    """Return the adjacency matrix, and the ρ of each dyad."""
    rhos = np.full((n, n), rho)
    if kind == "points in a plane":
        return draw_in_plane(rng, n, rho, degree), rhos
    if kind == "closing triangles":
        return draw_with_triadic_closure(rng, n, rho, degree), rhos
    weights = draw_log_weights(rng, n)
    if "hubs" in kind or kind in SLOPES:
        activity = rng.normal(size=n)
        weights = weights / 2 + np.add.outer(activity, activity)
        rhos += SLOPES.get(kind, 0.0) * np.add.outer(activity, activity)
    if "by node" in kind:
        node_effects = rng.normal(0, 0.7, n)
        rhos += np.add.outer(node_effects, node_effects)
    if kind == "five equal communities":
        weights += 2.5 * np.equal.outer(np.arange(n) % 5, np.arange(n) % 5)
    if kind == "one tight community":
        weights[: n // 10, : n // 10] += 3.0
    return draw_dyads(rng, shift_to_degree(weights, rhos, degree), rhos), rhos


def disagreement_trial(
    rng: np.random.Generator, kind: str, n: int, degree: int, rho: float
) -> dict[str, float]:
    A, rhos = make_network(rng, kind, n, degree, rho)
    likelihood, cycles = P1Model().fit(A), ReciprocityEstimator("finite").fit(A)
    return {
        "truth": rhos[A | A.T].mean(),
        "likelihood": likelihood.rho_,
        "likelihood_error": likelihood.stderr_,
        "cycles": cycles.rho_,
        "cycles_error": cycles.stderr_,
    }


def main() -> None:
    run = start_run(__doc__)
    names = ["kind", "n", "degree", "rho"]
    cells = [
        (dict(zip(names, row, strict=True)), run.size(200 if "p1" in row[0] else 100, 1))
        for row in SETTINGS
    ]
    results = run.simulate(disagreement_trial, cells).replace([np.inf, -np.inf], np.nan).dropna()
    threshold = 1.96 * results[["likelihood_error", "cycles_error"]].max(axis=1)
    results["differ"] = (results["likelihood"] - results["cycles"]).abs() > threshold
    table = [
        {"network": kind, "n": n, "true ρ": f"{cell.truth.mean():.2f}"}
        | {
            "likelihood": f"{cell.likelihood.mean():.2f}",
            "cycle count": f"{cell.cycles.mean():.2f}",
            "they differ": format_percent(cell.differ),
        }
        for (kind, n, *_), cell in results.groupby(names, sort=False)
    ]
    run.publish("disagreement", pd.DataFrame(table))


if __name__ == "__main__":
    main()
