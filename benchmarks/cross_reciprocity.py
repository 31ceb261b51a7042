"""Bias and coverage of exchange and co-occurrence."""

from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._harness import Run, format_percent, is_covered, is_rejected, make_cells, run_parts
from skrecip import CrossReciprocity, read_networks

STATES = np.array(list(product([0, 1], repeat=4)))  # A_ij, A_ji, B_ij and B_ji
RELATIONS = {
    "physicians": ("multiplex/ckm-physicians.csv", "advice", "friend"),
    "Colombia, sharing": ("multiplex/colombia-friendship-sharing.csv", "friendship", "sharing"),
    "Colombia, games": ("multiplex/colombia-rich-games.csv", "give", "reduce"),
    "Karnataka": ("multiplex/karnataka-village-28.csv", "borrowmoney", "visitgo"),
}
STRUCTURES = ["none", "4 communities", "a plane", "a hierarchy"]


def draw_relations(
    rng: np.random.Generator, gains: np.ndarray, rho: float, cooccurrence: float, exchange: float
) -> list[np.ndarray]:
    """Draw the multirelational p1 model, in which each arc's log-weight has these `gains`."""
    n_nodes = len(gains)
    first, second = np.triu_indices(n_nodes, 1)
    weights = gains + rng.normal(0, 0.5, (2, n_nodes, 1)) + rng.normal(0, 0.5, (2, 1, n_nodes))
    by_arc = np.column_stack(
        [w[ends] for w in weights for ends in [(first, second), (second, first)]]
    )
    a, a_back, b, b_back = STATES.T
    terms = rho * (a * a_back + b * b_back) + cooccurrence * (a * b + a_back * b_back)
    terms = terms + exchange * (a * b_back + a_back * b)
    totals = np.exp(np.einsum("pk,sk", by_arc, STATES) + terms).cumsum(axis=1)
    drawn = STATES[(totals < rng.random((len(first), 1)) * totals[:, -1:]).sum(axis=1)]
    relations = np.zeros((2, n_nodes, n_nodes), bool)
    relations[:, first, second], relations[:, second, first] = drawn.T[::2], drawn.T[1::2]
    return list(relations)


def run_model_trial(
    rng: np.random.Generator, n_nodes: int, rho: float, exchange: float
) -> dict[str, float]:
    gains = np.full((n_nodes, n_nodes), np.log(3 / n_nodes) - 0.25 * rho)
    A, B = draw_relations(rng, gains, rho, rho, exchange)
    fitted = CrossReciprocity().fit([A, B])
    return {
        "error": fitted.exchange_ - exchange if np.isfinite(fitted.stderr_) else np.nan,
        "covered": is_covered(fitted.confidence_interval(), exchange),
        "cooccurrence": is_covered(tuple(fitted.results_.loc[1, ["low", "high"]]), rho),
    }


def publish_model(run: Run) -> None:
    settings = [(200, 0, 1.5), (200, 1, -1), (70, 2, 0)]
    trials = run.simulate(
        run_model_trial, make_cells("n_nodes rho exchange", settings, run.size(200))
    )
    rows = [
        {
            "nodes": n_nodes,
            "ρ, co-occurrence": f"{rho:g}",
            "exchange": f"{exchange:g}",
            "bias": f"{cell['error'].mean():+.2f}",
            "no interval": format_percent(cell["covered"].isna()),
            "coverage": format_percent(cell["covered"]),
            "of co-occurrence": format_percent(cell["cooccurrence"]),
        }
        for (n_nodes, rho, exchange), cell in trials.groupby(
            ["n_nodes", "rho", "exchange"], sort=False
        )
    ]
    run.publish("exchange-model", pd.DataFrame(rows))


def draw_gains(rng: np.random.Generator, structure: str, n_nodes: int) -> np.ndarray:
    points = rng.random((n_nodes, 2))
    differences = points[:, None] - points
    if structure == "a plane":
        return -8 * np.linalg.norm(differences, axis=2)
    if structure == "a hierarchy":
        return 1.5 * np.sign(differences[..., 0])
    labels = np.arange(n_nodes) % (1 if structure == "none" else int(structure.split()[0]))
    return 2.5 * (labels[:, None] == labels)


def run_community_trial(rng: np.random.Generator, structure: str) -> dict[str, float]:
    gains = draw_gains(rng, structure, 300)
    gains += np.log(6 / np.exp(gains).sum(axis=1).mean())
    relations = draw_relations(rng, gains, 1.0, 1.0, 0.0)
    unadjusted = CrossReciprocity().fit(relations)
    adjusted = CrossReciprocity(find_communities=True, random_state=rng).fit(relations)
    low, high = adjusted.confidence_interval()
    return {
        "unadjusted": unadjusted.exchange_,
        "adjusted": adjusted.exchange_,
        "covered": is_covered((low, high), 0),
        "width": high - low,
        "cooccurrence": is_covered(tuple(adjusted.results_.loc[1, ["low", "high"]]), 1),
    }


def publish_communities(run: Run) -> None:
    cells = make_cells("structure", zip(STRUCTURES), run.size(100, 1))
    rows = [
        {
            "structure": structure,
            "unadjusted bias": f"{cell['unadjusted'].mean():+.2f}",
            "bias": f"{cell['adjusted'].mean():+.2f}",
            "coverage": format_percent(cell["covered"]),
            "width": f"{cell['width'].median():.2f}",
            "of co-occurrence": format_percent(cell["cooccurrence"]),
        }
        for structure, cell in run.simulate(run_community_trial, cells).groupby(
            "structure", sort=False
        )
    ]
    run.publish("exchange-communities", pd.DataFrame(rows))


@cache
def read_relations(path: Path) -> dict:
    return read_networks(path, by="layer")


def run_placebo_trial(
    rng: np.random.Generator, path: Path, first: str, second: str
) -> dict[str, float]:
    A, B = (read_relations(path)[name].adjacency for name in (first, second))
    order = rng.permutation(B.shape[0])
    pvalues = CrossReciprocity().fit([A, B[order][:, order]]).results_["pvalue"]
    return {"exchange": is_rejected(pvalues[0]), "cooccurrence": is_rejected(pvalues[1])}


def publish_placebos(run: Run) -> None:
    rows = []
    for name, (file, *layers) in RELATIONS.items():
        if (path := run.data / file).exists():
            cells = make_cells("path first second", [(path, *layers)], run.size(300))
            trials = run.simulate(run_placebo_trial, cells)
            rows.append(
                {
                    "relations": name,
                    "no p-value": format_percent(trials["exchange"].isna()),
                    "exchange": format_percent(trials["exchange"]),
                    "co-occurrence": format_percent(trials["cooccurrence"]),
                }
            )
    if rows:
        run.publish("exchange-placebos", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts(__doc__, [publish_model, publish_communities, publish_placebos])
