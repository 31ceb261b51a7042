"""A descriptive score of how much each node reciprocates."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from skrecip._inference import Diagnostic, compute_influence, is_one_way, sum_by_node
from skrecip._runtime import check_choice
from skrecip.counts import ENGINES, MUTUAL, list_dyads
from skrecip.network import Groups, Network, get_arcs

PRIOR_DYADS = 2  # added to the observed and to the expected count, which shrinks a score toward 0
# With fewer, a score mostly reflects the node's degree (docs/evidence/terms.md).
MIN_RANKED_DYADS = 10
MIN_EXPECTED_DYADS = {"one_way": 5, "mutual": 2}


@dataclass(frozen=True, eq=False)
class NodeScores:
    """`table` has each node's mutual and one-way dyads, and its score."""

    topic: ClassVar[str] = "nodes"

    table: pd.DataFrame
    diagnostics: tuple[Diagnostic, ...] = ()

    def rank_nodes(self) -> pd.DataFrame:
        """Return the rows with enough dyads to be ranked, from the highest score to the lowest."""
        n_dyads = self.table["mutual"] + self.table["one_way"]
        is_ranked = n_dyads >= MIN_RANKED_DYADS
        for kind, minimum in MIN_EXPECTED_DYADS.items():
            is_ranked &= n_dyads * (self.table[kind].sum() / max(n_dyads.sum(), 1)) >= minimum
        return self.table[is_ranked].dropna().sort_values("score", ascending=False, kind="stable")


def score_nodes(
    network: Network,
    *,
    groups: Groups | None = None,
    engine: str = "auto",
    n_jobs: int | None = None,
) -> NodeScores:
    """Score each node by the shrunk log ratio of its observed to its expected mutual dyads."""
    check_choice("engine", engine, ENGINES)
    arcs = get_arcs(network)
    (dyads,) = list_dyads(arcs)
    influence = compute_influence(dyads, None if groups is None else groups.codes, engine, n_jobs)
    mutual, one_way = (
        sum_by_node(dyads, mask).astype(np.int64)
        for mask in (dyads.kind == MUTUAL, is_one_way(dyads))
    )
    score, diagnostics = np.full(dyads.n_nodes, np.nan), []
    if influence.a.any() and influence.b.any():
        # Both are scaled to sum to the mutual dyads, which puts x = Qa / Qb into the second.
        observed, expected = (
            sum_by_node(dyads, column) * (mutual.sum() / 2 / column.sum())
            for column in (influence.a, influence.b)
        )
        score = np.log((observed + PRIOR_DYADS) / (expected + PRIOR_DYADS))
        score[arcs.absent] = np.nan
    else:
        diagnostics.append(Diagnostic("nodes.boundary" + "_in_groups" * (groups is not None)))
    columns = {"mutual": mutual, "one_way": one_way, "score": score}
    return NodeScores(pd.DataFrame(columns, network.nodes.rename("node")), tuple(diagnostics))
