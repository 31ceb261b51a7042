"""The robust errors of comparisons, from the listed cycles. It imports none of the package."""

import numpy as np
from scipy import stats

from tests import naive


def compute_deltas(A, terms=(), theta=None, groups=None):
    """Each node's δ, a row per node. A cycle has the terms of its mutual dyad or its middle arc."""
    z = np.array([np.ones_like(A), *terms], float)
    cycles = naive.compute_dyad_effects(A, groups)["cycles"]
    if theta is None:
        q_a, q_b = (sum(weight for kind, _, weight in cycles if kind == own) for own in "ab")
        theta = [np.log(q_a / q_b)]
    H, H_i, U = 0, np.zeros((len(A), len(z), len(z))), np.zeros((len(A), len(z)))
    for kind, nodes, weight in cycles:
        row = z[:, nodes[0], nodes[1]]
        if kind == "b":
            weight = -weight * np.exp(row @ theta)
            H = H - weight * np.outer(row, row)
            H_i[list(nodes[:2])] -= weight * np.outer(row, row)
        U[list(nodes)] += weight * row
    return np.array([np.linalg.solve(H - own, u) for own, u in zip(H_i, U, strict=True)])


def build_distribution(value, finite, deltas):
    """The t distribution of one estimate, from its finite variance and its nodes' δ."""
    squares = np.sum(deltas**2)
    return stats.t(squares**2 / np.sum(deltas**4), value, max(finite, squares - finite) ** 0.5)


def summarize(distribution):
    """Its estimate, error, two-sided p-value against 0, and 95 % interval."""
    return (
        *distribution.args[1:],
        2 * min(distribution.cdf(0), distribution.sf(0)),
        *distribution.interval(0.95),
    )


def compute_variance(A, groups=None):
    """The robust variance of ρ̂; NaN if a node has leverage 1."""
    cycles = [
        (nodes[:2], w)
        for kind, nodes, w in naive.compute_dyad_effects(A, groups)["cycles"]
        if kind == "b"
    ]
    if set.intersection(*(set(middle) for middle, _ in cycles)):
        return np.nan
    fit = naive.estimate_adjusted(A, groups)
    q_b = sum(weight for _, weight in cycles)
    leverages = [sum(w for middle, w in cycles if node in middle) / q_b for node in range(len(A))]
    return max(
        fit["finite"], np.sum((fit["by_node"] / (1 - np.array(leverages))) ** 2) - fit["finite"]
    )
