"""The answer on public networks, and its stability, for docs/evidence/groups.md."""

import numpy as np
import pandas as pd

from benchmarks._harness import Run, run_parts
from skrecip import Network, ReciprocityEstimator

PUBLIC = {
    "UK faculty": "ukfaculty.csv",
    "lawyers' friendships": "lazega/ELfriend.dat",
    "blogs": "polblogs.gml",
    "e-mail": "email-Eu-core.txt",
    "Bitcoin OTC, trust": "clustered/bitcoin-otc-trust.csv.gz",
    "statisticians' citations": "clustered/madstat-author-citations.csv.gz",
    "Slashdot": "soc-Slashdot0902.txt.gz",
    "hyenas' contests": "ranked/hyena-dominance.csv",
    "faculty hiring": "ranked/faculty-hiring-cs.csv",
    "football wins": "ranked/football-wins.csv",
    "ants' contests": "ranked/ant-dominance.csv",
}
SEED_COUNT = 8


def fit_network(network: Network, seed: int, run: Run) -> ReciprocityEstimator:
    options = {"find_communities": True, "random_state": seed, "n_jobs": run.n_jobs}
    return ReciprocityEstimator(**options).fit(network)


def get_answer(fitted: ReciprocityEstimator) -> np.ndarray:
    return np.array([fitted.rho_, *fitted.confidence_interval()])


def rewrite_network(network: Network) -> Network:
    """Shuffle the rows, change the ids between text and numbers, and add isolated nodes."""
    ids = network.nodes.astype(str)
    if network.nodes.dtype.kind not in "iu" and ids.str.fullmatch(r"0|[1-9]\d*").all():
        ids = ids.astype(int)
    arcs = np.random.default_rng(0).permutation(np.column_stack(network.adjacency.nonzero()))
    nodes = [*ids[::-1], *range(-1000, 0)]
    return Network.from_edges(ids[arcs[:, 0]], ids[arcs[:, 1]], nodes=nodes)


def publish_answers(run: Run) -> None:
    table = []
    for name, file in list(PUBLIC.items())[: run.size(len(PUBLIC), 1)]:
        if (network := run.read(file)) is None:
            return
        fits = [fit_network(network, seed, run) for seed in range(run.size(SEED_COUNT, 2))]
        first, (rho, low, high) = fits[0], np.transpose([get_answer(fit) for fit in fits])
        row = {"network": name}
        if not first.stderr_ > 0:
            table.append(row | {"answer": first.status_})
            continue
        rewritten = fit_network(rewrite_network(network), 0, run)
        if not np.allclose(get_answer(rewritten), get_answer(first), rtol=1e-9):
            raise SystemExit(f"The answer for {file} depends on the order of its rows or its ids.")
        row |= {
            "unadjusted": f"{first.ladder_.rho[0]:.2f}",
            "answer": f"{first.rho_:.2f}",
            "allowances": f"{first.closeness_left_:.2f}, {first.hierarchy_allowance_:.2f}",
            "interval": f"{low[0]:.2f} to {high[0]:.2f}",
            "spread": f"{rho.std(ddof=1):.2f}",
        }
        table.append(row)
    run.publish("real", pd.DataFrame(table).fillna(""))


if __name__ == "__main__":
    run_parts(__doc__, [publish_answers])
