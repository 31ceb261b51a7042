"""Coverage of the pooled interval, and level and power of the tests between groups."""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks._harness import format_percent, is_covered, is_rejected, start_run
from skrecip import GroupedReciprocity
from skrecip.datasets import make_p1

# Groups, nodes in each, mean degree, and studies with one ρ; half as many have two.
DESIGNS = [
    (40, 13, 4, 1000),
    (4, 200, 12, 50),
    (40, 6, 1.5, 200),
]
RHO, SHIFT = 2.0, 1.0
METHODS = "counts", "conditional"


def study_trial(
    rng: np.random.Generator, k: int, n: int, degree: float, shift: float
) -> dict[str, float]:
    rhos = RHO + shift * (np.arange(k) % 2)
    networks = [make_p1(n, rho=rho, mean_degree=degree, random_state=rng) for rho in rhos]
    results = {}
    for method in METHODS:
        fitted = GroupedReciprocity("finite", method=method, random_state=rng).fit(networks)
        results |= {
            f"{method}_bias": fitted.rho_ - RHO,
            f"{method}_covered": is_covered(fitted.confidence_interval(), RHO),
            f"{method}_rejected": is_rejected(fitted.heterogeneity_pvalue_),
        }
    return results


def main() -> None:
    run = start_run(__doc__)
    cells = [
        (
            {"k": k, "n": n, "degree": degree, "shift": shift},
            run.size(studies // (1 + bool(shift)), 1),
        )
        for (k, n, degree, studies), shift in product(DESIGNS, (0.0, SHIFT))
    ]
    table, trials = [], run.simulate(study_trial, cells)
    for (k, n, degree), cell in trials.groupby(["k", "n", "degree"], sort=False):
        equal, unequal = cell[cell["shift"] == 0], cell[cell["shift"] > 0]
        table += [
            {
                "groups × nodes": f"{k} × {n}",
                "degree": f"{degree:g}",
                "studies": f"{len(equal):,}",
                "method": method,
                "bias": f"{equal[f'{method}_bias'].mean():+.3f}",
                "coverage": format_percent(equal[f"{method}_covered"]),
                "level": format_percent(equal[f"{method}_rejected"]),
                "power": format_percent(unequal[f"{method}_rejected"]),
            }
            for method in METHODS
        ]
    run.publish("pooling", pd.DataFrame(table))


if __name__ == "__main__":
    main()
