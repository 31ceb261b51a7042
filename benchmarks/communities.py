"""Bias and coverage of ρ̂ adjusted for communities, under homophily and under a hierarchy."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import _scenarios
from benchmarks._harness import Run, format_percent, is_covered, run_parts
from benchmarks._scenarios import RHO, SCENARIOS, Scenario, draw_network, make_rank_gain
from skrecip import ReciprocityEstimator
from skrecip.datasets import make_p1

# Nodes, mean degree and networks.
P1_SETTINGS = [(20, 3, 300), (50, 6, 300), (1000, 10, 100), (10_000, 10, 20)]
RANKINGS = {  # nodes, slope and the number of distinct ranks
    "2.5·sign(d)": (150, 2.5, 150),
    "1.5·sign(d)": (400, 1.5, 400),
    "1.5·sign(d), large": (2000, 1.5, 2000),
    "1.5·sign(d) of four ranks": (400, 1.5, 4),
}
TIER_COUNTS = (1, 4, 8, 16, 32)


def fit_network(A: Any, rng: np.random.Generator, groups: Any = None) -> dict[str, float]:
    fitted = ReciprocityEstimator(find_communities=True, random_state=rng).fit(A, adjust_for=groups)
    interval = fitted.confidence_interval()
    return {
        "unadjusted_bias": fitted.ladder_.rho[0] - RHO,
        "found": len(fitted.ladder_) > 1,
        "bias": fitted.rho_ - RHO if fitted.stderr_ > 0 else np.nan,
        "homophily": fitted.closeness_left_,
        "hierarchy": fitted.hierarchy_allowance_,
        "width": interval.high - interval.low,
        "covered": is_covered(interval, RHO),
    }


def run_scenario_trial(rng: np.random.Generator, name: str) -> dict[str, float]:
    return fit_network(draw_network(rng, SCENARIOS[name]), rng)


def run_p1_trial(rng: np.random.Generator, n_nodes: int, degree: int) -> dict[str, float]:
    return fit_network(make_p1(n_nodes, rho=RHO, mean_degree=degree, random_state=rng), rng)


def run_rank_trial(rng: np.random.Generator, name: str, tier_count: int) -> dict[str, float]:
    n_nodes, slope, rank_count = RANKINGS[name]
    gain = make_rank_gain(np.arange(n_nodes) * rank_count // n_nodes, slope)
    A = draw_network(rng, Scenario(n_nodes, 12, lambda rng, n: gain))
    return fit_network(A, rng, np.arange(n_nodes) * tier_count // n_nodes)


def format_coverage(trials: pd.DataFrame) -> str:
    """Return the coverage of the intervals that exist, and the share of networks without one."""
    missing = trials.covered.isna().mean()
    coverage = f"{100 * trials.covered.mean():.0f}" if missing < 1 else "–"
    return coverage + (f" ({100 * missing:.0f} % none)" if missing >= 0.005 else "")


def publish_scenarios(run: Run, marker: str, *parts: tuple[dict[str, Scenario], int]) -> None:
    """Publish one table of the `parts`, each of which is scenarios and their number of networks."""
    cells = [({"name": name}, run.size(count, 1)) for names, count in parts for name in names]
    trials = run.simulate(run_scenario_trial, cells[: run.size(len(cells), 1)])
    table = [
        {
            "an arc's log-weight gains": name,
            "nodes, degree": f"{SCENARIOS[name].n_nodes:,}, {SCENARIOS[name].degree}",
            "unadjusted bias": f"{cell.unadjusted_bias.mean():+.2f}",
            "bias": f"{cell.bias.mean():+.2f}",
            "width": f"{cell.width.mean():.2f}",
            "coverage": format_coverage(cell),
        }
        for (name,), cell in trials.groupby(["name"], sort=False)
    ]
    run.publish(marker, pd.DataFrame(table))


def publish_homophily(run: Run) -> None:
    parts = (_scenarios.HOMOPHILY, 100), (_scenarios.LARGE, 15)
    publish_scenarios(run, "communities-homophily", *parts)


def publish_hierarchy(run: Run) -> None:
    publish_scenarios(run, "communities-hierarchy", (_scenarios.HIERARCHY, 200))


def publish_further(run: Run) -> None:
    publish_scenarios(run, "communities-further", (_scenarios.FURTHER, 20))


def publish_unseen(run: Run) -> None:
    parts = (_scenarios.UNSEEN, 20), (_scenarios.VERY_LARGE, 4)
    publish_scenarios(run, "communities-unseen", *parts)


def publish_p1(run: Run) -> None:
    settings = P1_SETTINGS[: run.size(len(P1_SETTINGS), 1)]
    cells = [({"n_nodes": n, "degree": degree}, run.size(count)) for n, degree, count in settings]
    table = []
    for (n_nodes, degree), cell in run.simulate(run_p1_trial, cells).groupby(["n_nodes", "degree"]):
        finite = cell[np.isfinite(cell.width)]
        added = finite.homophily + finite.hierarchy
        table.append(
            {
                "nodes, degree": f"{n_nodes:,}, {degree}",
                "networks": len(cell),
                "falsely found": format_percent(cell.found),
                "a range": format_percent(cell.homophily + cell.hierarchy > 1),
                "widening": f"{100 * added.sum() / (finite.width - added).sum():.1f}",
                "coverage": format_coverage(cell),
            }
        )
    run.publish("communities-p1", pd.DataFrame(table))


def publish_tiers(run: Run) -> None:
    cells = [
        ({"name": name, "tier_count": count}, run.size(100 if n_nodes < 1000 else 15, 1))
        for name, (n_nodes, _, rank_count) in RANKINGS.items()
        for count in TIER_COUNTS
        if count <= rank_count
    ]
    trials = run.simulate(run_rank_trial, cells[: run.size(len(cells), 2)])
    table: dict[int, dict[str, Any]] = {}
    for (name, count), cell in trials.groupby(["name", "tier_count"], sort=False):
        row = table.setdefault(count, {"tiers": count})
        column = f"{name.removesuffix(', large')}, {RANKINGS[name][0]:,} nodes"
        row[column] = f"{cell.bias.mean():+.2f}, {cell.width.mean():.2f}, {format_coverage(cell)}"
    run.publish("communities-tiers", pd.DataFrame(table.values()).fillna("–"))


if __name__ == "__main__":
    run_parts(
        __doc__,
        [
            publish_homophily,
            publish_hierarchy,
            publish_further,
            publish_unseen,
            publish_p1,
            publish_tiers,
        ],
    )
