"""Level and power of the test of a randomized treatment, on public networks."""

import random
from functools import cache
from itertools import product
from pathlib import Path

import igraph
import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval
from scipy import sparse

from benchmarks._harness import Run, format_range, is_covered, is_rejected, run_parts
from skrecip import as_network, read_network
from skrecip._inference import apply_holm_correction, compute_normal_pvalue, compute_normal_quantile
from skrecip._methods.experiment import WeightedCounts, compare_arms, count_weighted_cycles
from skrecip.network import Arcs, build_arcs, get_arcs

NETWORKS = {
    "UK faculty": "ukfaculty.csv",
    "blogs": "polblogs.gml",
    "e-mail": "email-Eu-core.txt",
    "CollegeMsg": "CollegeMsg.txt.gz",
    "Bitcoin OTC": "clustered/bitcoin-otc-trust.csv.gz",
    "Advogato": "clustered/advogato.csv.gz",
    "Wikipedia votes": "clustered/wiki-vote.csv.gz",
    "manufacturing": "logs/manufacturing.csv.gz",
}
ARM_SHARES = {  # the control's first
    "half": (0.5, 0.5),
    "tenth": (0.9, 0.1),
    "three arms": (1 / 3, 1 / 3, 1 / 3),
    "communities": (0.5, 0.5),
}
ROWS = [  # the design, the scenario and the outcome
    *product(ARM_SHARES, ["placebo", "less active"], ["rejected"]),
    ("tenth", "placebo", "first variance"),
    ("half", "less active", "follow-back"),
    ("half", "effect", "rejected"),
    ("half", "effect", "covered"),
]
ACTIVITY_FACTOR = 0.7
EFFECT = -0.5
QUANTILE = compute_normal_quantile(0.95)


@cache
def read_adjacency(path: Path) -> sparse.coo_array:
    return read_network(path, weight=False).adjacency.tocoo()


@cache
def find_communities(path: Path) -> np.ndarray:
    igraph.set_random_number_generator(random.Random(0))
    edges = np.column_stack(list_tied_pairs(path)[:2]).tolist()
    graph = igraph.Graph(read_adjacency(path).shape[0], edges)
    return np.array(graph.community_multilevel(resolution=2).membership)


@cache
def list_tied_pairs(path: Path) -> tuple[np.ndarray, ...]:
    """Return each tied pair's two nodes, and whether it has the forward and the backward arc."""
    A = read_adjacency(path).astype(np.int8)
    pairs = sparse.triu(A + 2 * A.T, 1).tocoo()
    return pairs.row, pairs.col, pairs.data != 2, pairs.data != 1


def apply_treatment(
    rng: np.random.Generator, path: Path, is_treated: np.ndarray, scenario: str
) -> Arcs:
    """Drop whole dyads at random: by their arcs from treated nodes, or if they are mutual."""
    first, second, forward, backward = list_tied_pairs(path)
    x = is_treated.astype(int)
    chances = {
        "less active": ACTIVITY_FACTOR ** (x[first] * forward + x[second] * backward),
        "effect": np.exp(EFFECT * (x[first] + x[second]) / 2 * (forward & backward)),
    }
    is_kept = rng.random(len(first)) < chances[scenario]
    tails = np.concatenate([first[is_kept & forward], second[is_kept & backward]])
    heads = np.concatenate([second[is_kept & forward], first[is_kept & backward]])
    return build_arcs(len(x), tails, heads)


def compare_follow_back_rates(counts: WeightedCounts, is_treated: np.ndarray) -> float:
    """Return the p-value of the difference between two ratios of sums over nodes."""
    _, received, returned = counts.arcs_by_node
    rates, variance = [], 0.0
    for arm in is_treated, ~is_treated:
        rates.append(returned[arm].sum() / received[arm].sum())
        residuals = (returned[arm] - rates[-1] * received[arm]) / received[arm].sum()
        variance += np.sum(residuals**2)
    return compute_normal_pvalue((rates[0] - rates[1]) / np.sqrt(variance), "two-sided")


@cache
def count_unchanged(path: Path) -> WeightedCounts:
    return count_weighted_cycles(get_arcs(as_network(read_adjacency(path))), "auto", None)


def run_trial(rng: np.random.Generator, path: Path, design: str, scenario: str) -> dict[str, float]:
    """Run the two steps of `ReciprocityExperiment.fit`, of which placebos share the first."""
    is_clustered, shares = design == "communities", ARM_SHARES[design]
    units = find_communities(path) if is_clustered else np.arange(read_adjacency(path).shape[0])
    ranks = (rng.permutation(units.max() + 1) + 0.5) / (units.max() + 1)
    unit_arms = np.searchsorted(np.cumsum(shares), ranks)
    arms = unit_arms[units]
    if scenario == "placebo":
        counts = count_unchanged(path)
    else:
        counts = count_weighted_cycles(
            apply_treatment(rng, path, arms == 1, scenario), "auto", None
        )
    result = compare_arms(counts, pd.RangeIndex(len(shares)), arms, units, unit_arms)
    score = result.distribution.functions[0]
    first_variance = polyval(1.0, score.variances)[0]
    return {
        "rejected": is_rejected(apply_holm_correction(result.test_hypothesis().pvalue).min()),
        "covered": is_covered(np.array(result.confidence_interval())[:, 0], EFFECT),
        "follow-back": is_rejected(compare_follow_back_rates(counts, arms == 1)),
        "first variance": score.numerator.sum() ** 2 > QUANTILE**2 * first_variance,
    }


def publish_rates(run: Run) -> None:
    paths = {name: run.data / file for name, file in NETWORKS.items()}
    if not all(path.exists() for path in paths.values()):
        print(f"Skipped: the public networks are not in {run.data}; see --data.")
        return
    cells = [
        (
            {"path": path, "design": design, "scenario": scenario},
            run.size(300 if design == "half" or scenario == "placebo" else 100),
        )
        for path in paths.values()
        for design, scenario in dict.fromkeys(row[:2] for row in ROWS)
    ]
    trials = run.simulate(run_trial, cells)
    rates = 100 * trials.groupby(["design", "scenario", "path"]).mean()
    table = []
    for design, scenario, outcome in ROWS:
        by_path = rates[outcome][design][scenario]
        dense_rate = by_path.pop(paths["manufacturing"])
        table.append(
            {
                "design": design,
                "treatment": scenario,
                "outcome": outcome,
                "seven networks": format_range(by_path),
                "manufacturing": f"{dense_rate:.1f}",
            }
        )
    run.publish("experiments", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(__doc__, [publish_rates])
