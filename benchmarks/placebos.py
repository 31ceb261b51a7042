"""Placebos: how often a comparison finds an effect that is absent, and one that is present."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from benchmarks import _networks
from benchmarks._harness import (
    Run,
    Trial,
    format_percent,
    format_range,
    is_rejected,
    make_cells,
    run_parts,
)
from benchmarks._scenarios import RHO, make_rank_gain
from skrecip import Network, as_network, compare, read_network
from skrecip._adjustment import Adjustment, build_adjustment
from skrecip._methods.pooling import PoolingOptions, pool_groups
from skrecip._methods.regression import fit_regression
from skrecip._methods.weights import correlate_weights
from skrecip.datasets import make_p1

NETWORKS = {
    "UK faculty": "ukfaculty.csv",
    "lawyers' friendships": "lazega/ELfriend.dat",
    "blogs": "polblogs.gml",
    "e-mail": "email-Eu-core.txt",
    "CollegeMsg": "CollegeMsg.txt.gz",
    "Bitcoin OTC": "clustered/bitcoin-otc-trust.csv.gz",
    "Wikipedia votes": "clustered/wiki-vote.csv.gz",
}
WEIGHTED = {
    "migration in Korea": "weighted/korea-migration.csv",
    "trade": "weighted/trade-ir90s.csv",
    "citations among journals": "weighted/journal-citations.csv",
    "ratings in a residence hall": "weighted/residence-hall-ratings.csv",
}
FILES = NETWORKS | WEIGHTED
SEARCHED = ["UK faculty", "blogs", "e-mail"]
SIMULATED = "p1, 500 nodes"
N_GROUPS = 4
PLANTED_SLOPE = 0.4


@cache
def _read_public_network(path: Path) -> Network:
    return read_network(path)


@cache
def _search_public_network(path: Path) -> Adjustment:
    """Random labels have no part in the search for communities, so one search serves them all."""
    return _search(_read_public_network(path), 0)


def _search(network: Network, random_state: Any) -> Adjustment:
    return build_adjustment(network, find_communities=True, random_state=random_state, n_jobs=1)


def _get_network(rng: np.random.Generator, path: Path | None) -> Network:
    if path is None:
        return as_network(make_p1(500, rho=RHO, mean_degree=15, random_state=rng))
    return _read_public_network(path)


def _test_term(
    network: Network, x: np.ndarray, term: str, adjustment: Adjustment | None = None, **options: Any
) -> float:
    """Return whether the term of the attribute x is significant."""
    network.node_attributes["x"] = x
    adjustment = adjustment or Adjustment()
    try:
        result = fit_regression(network, vary_with=term, adjustment=adjustment, n_jobs=1, **options)
    except ValueError:  # the term separates the dyads
        return np.nan
    if result.factors:
        return is_rejected(result.factors[0].inference.test_equality().pvalue)
    return is_rejected(result.inference.test_hypothesis().pvalue[-1])


def _test_halves(network: Network, coin: np.ndarray) -> float:
    halves = (network.subnetwork(network.nodes[coin == side]) for side in (0, 1))
    return is_rejected(compare(*halves, n_jobs=1).pvalue)


def _test_labels(
    rng: np.random.Generator, network: Network, adjustment: Adjustment
) -> dict[str, float]:
    coin, labels = (rng.integers(count, size=network.n_nodes) for count in (2, N_GROUPS))
    pooled = pool_groups(network, labels, adjustment, PoolingOptions(n_jobs=1))
    return {
        "`sum(x)`": _test_term(network, coin, "sum(x)", adjustment),
        "four groups": is_rejected(pooled.equality.pvalue),
        "a pair of them": (pooled.compare_pairs()["pvalue"] <= 0.05).mean(),
        "`factor(x)`": _test_term(network, labels, "factor(x)", adjustment),
    }


def run_label_trial(rng: np.random.Generator, path: Path | None) -> dict[str, float]:
    network = _get_network(rng, path)
    coin, rare = (rng.random(network.n_nodes) < share for share in (0.5, 0.1))
    return _test_labels(rng, network, Adjustment()) | {
        "halves": _test_halves(network, coin),
        "rare `sum(x)`": _test_term(network, rare, "sum(x)"),
        "`sum(x)`, finite": _test_term(network, coin, "sum(x)", variance_method="finite"),
    }


def run_adjusted_trial(rng: np.random.Generator, path: Path) -> dict[str, float]:
    network, adjustment = _read_public_network(path), _search_public_network(path)
    return _test_labels(rng, network, adjustment)


def _plant_effect(rng: np.random.Generator, network: Network) -> tuple[Network, np.ndarray]:
    """Keeping a mutual dyad with probability e^−d lowers its ρ by up to d."""
    A, coin = network.adjacency.tocoo(), rng.integers(2, size=network.n_nodes)
    pair = np.minimum(A.row, A.col).astype(np.int64) * network.n_nodes + np.maximum(A.row, A.col)
    _, dyad, n_arcs = np.unique(pair, return_inverse=True, return_counts=True)
    probability = np.exp(-PLANTED_SLOPE * (coin[A.row] + coin[A.col]))
    is_kept = (n_arcs[dyad] == 1) | (rng.random(len(n_arcs))[dyad] < probability)
    return Network.from_edges(A.row[is_kept], A.col[is_kept], np.arange(network.n_nodes)), coin


def run_power_trial(rng: np.random.Generator, path: Path | None) -> dict[str, float]:
    network, coin = _plant_effect(rng, _get_network(rng, path))
    return {
        "`sum(x)`, finite": _test_term(network, coin, "sum(x)", variance_method="finite"),
        "`sum(x)`": _test_term(network, coin, "sum(x)"),
        "halves": _test_halves(network, coin),
    }


def _draw_structure(rng: np.random.Generator, kind: str, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return what an arc's log-weight gains per unit of strength, and a correlated attribute."""
    if kind == "a plane":
        points = rng.random((n, 2))
        return -cdist(points, points), points[:, 0] * 12**0.5
    if kind == "a hierarchy":
        ranks = rng.normal(size=n)
        return make_rank_gain(ranks, 1.0), ranks
    community = rng.integers(int(kind.split()[0]), size=n)
    return (community[:, None] == community) * 1.0, community / community.std()


def run_wave_trial(
    rng: np.random.Generator, kind: str, n: int, before: float, after: float
) -> dict[str, float]:
    weights, gain = _networks.draw_log_weights(rng, n), _draw_structure(rng, kind, n)[0]
    waves = [
        _networks.draw_dyads(
            rng, _networks.shift_to_degree(weights + strength * gain, RHO, 12), RHO
        )
        for strength in (before, after)
    ]
    adjusted = compare(*waves, find_communities=True, random_state=rng, n_jobs=1)
    return {
        "unadjusted": is_rejected(compare(*waves, n_jobs=1).pvalue),
        "adjusted": is_rejected(adjusted.pvalue),
        "bias": adjusted.difference,
    }


def run_confounder_trial(
    rng: np.random.Generator, kind: str, n: int, strength: float, term: str
) -> dict[str, float]:
    """For a difference, x follows the structure. For a sum, only nodes of high x have homophily."""
    gain, x = _draw_structure(rng, kind, n)
    if term == "sum(x)":
        gain = gain * np.outer(x > x.mean(), x > x.mean())
    weights = _networks.shift_to_degree(
        _networks.draw_log_weights(rng, n) + strength * gain, RHO, 12
    )
    network, x = as_network(_networks.draw_dyads(rng, weights, RHO)), x + rng.normal(0, 0.3, n)
    return {
        "unadjusted": _test_term(network, x, term),
        "adjusted": _test_term(network, x, term, _search(network, rng)),
    }


def run_weights_trial(rng: np.random.Generator, path: Path) -> dict[str, float]:
    network = _read_public_network(path)
    network.node_attributes["x"] = rng.normal(size=network.n_nodes)
    slopes = correlate_weights(network, covariates="absdiff(x)").slopes
    return {"`absdiff(x)`": is_rejected(slopes.test_hypothesis().pvalue[0])}


def _simulate_rates(run: Run, trial: Trial, names: list[str], repeats: int) -> pd.DataFrame:
    """Return the per cent that were significant, with a row for each network that is present."""
    paths = {name: None if name == SIMULATED else run.data / FILES[name] for name in names}
    present = [(name, path) for name, path in paths.items() if path is None or path.exists()]
    rates = {}
    for name, path in present[: run.size(len(present), 1)]:
        trials = run.simulate(trial, [({"path": path}, run.size(repeats, 2))])
        rates[name] = 100 * trials.drop(columns="path").mean()
    return pd.DataFrame(rates).T


def publish_labels(run: Run) -> None:
    rates = _simulate_rates(run, run_label_trial, [*NETWORKS, SIMULATED], 100)
    columns = {
        "two small networks": rates.reindex(list(NETWORKS)[:2]),
        "five larger": rates.reindex(list(NETWORKS)[2:]),
        SIMULATED: rates.reindex([SIMULATED]),
        "three, adjusted for communities": _simulate_rates(run, run_adjusted_trial, SEARCHED, 100),
    }
    table = pd.DataFrame(
        {
            title: part.reindex(columns=rates.columns).apply(format_range, digits=0)
            for title, part in columns.items()
        }
    )
    run.publish("placebos", table.reset_index(names="test"))


def publish_power(run: Run) -> None:
    rates = _simulate_rates(run, run_power_trial, [*SEARCHED, SIMULATED], 50)
    run.publish("placebo-power", rates.round().astype("Int64").reset_index(names="network"))


def publish_weights(run: Run) -> None:
    if not (rates := _simulate_rates(run, run_weights_trial, list(WEIGHTED), 100)).empty:
        span = format_range(rates["`absdiff(x)`"], 0)
        run.publish("placebo-weights", f"It was significant in {span} of 100 tries.")


def publish_waves(run: Run) -> None:
    rows = [
        ("3 communities", 300, 0.0, 2.5),
        ("3 communities", 300, 0.0, 1.0),
        ("a hierarchy", 400, 0.0, 2.5),
        ("a hierarchy", 400, 0.0, 0.75),
    ]
    cells = make_cells("kind n before after", rows[: run.size(len(rows), 1)], run.size(50, 1))
    trials = run.simulate(run_wave_trial, cells)
    table = [
        {"structure": kind, "strength": f"{before:g} → {after:g}"}
        | {name: format_percent(cell[name]) for name in ("unadjusted", "adjusted")}
        | {"its mean change": f"{cell['bias'].mean():+.2f}"}
        for (kind, _, before, after), cell in trials.groupby(list(cells[0][0]), sort=False)
    ]
    run.publish("placebo-waves", pd.DataFrame(table))


def publish_confounders(run: Run) -> None:
    rows = [
        ("3 communities", 300, 2.5, "absdiff(x)"),
        ("3 communities", 300, 1.5, "sum(x)"),
        ("a plane", 400, 4.0, "absdiff(x)"),
    ]
    cells = make_cells("kind n strength term", rows[: run.size(len(rows), 1)], run.size(50, 1))
    trials = run.simulate(run_confounder_trial, cells)
    table = [
        {"structure": kind, "strength": f"{strength:g}", "term": f"`{term}`"}
        | {name: format_percent(cell[name]) for name in ("unadjusted", "adjusted")}
        for (kind, _, strength, term), cell in trials.groupby(list(cells[0][0]), sort=False)
    ]
    run.publish("placebo-confounders", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(
        __doc__,
        [
            publish_labels,
            publish_waves,
            publish_weights,
            publish_confounders,
            publish_power,
        ],
    )
