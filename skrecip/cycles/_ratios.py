"""Parameters as the logarithms of ratios of cycle counts."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skrecip._inference import compute_log_ratio, select_positive_variance
from skrecip._runtime import Storable, issue_warning
from skrecip.cycles._patterns import (
    Pair,
    build_dyad_matrices,
    count_cycles,
    count_triangles_by_node,
    list_rotations,
)
from skrecip.io import convert_network
from skrecip.model import count_three_paths
from skrecip.network import FloatArray, NetworkLike, get_arcs


@dataclass(frozen=True)
class PairEstimate(Storable):
    """The estimate from a pair, and its two counts. Only quadrilaterals have a `stderr`.

    Examples
    --------
    >>> from skrecip import cycles, datasets
    >>> A = datasets.make_p1(200, rho=1.0, gamma=-2.0, random_state=0)
    >>> result = cycles.estimate(A, cycles.cancelling_pairs(4)[0])
    >>> result.count_a > result.count_b
    True
    """

    rho: float
    stderr: float
    count_a: int
    count_b: int


def estimate(A: NetworkLike, pair: Pair) -> PairEstimate:
    """Estimate ρ as log(G(a) / G(b)) / c0, clipped to ±2 log n.

    Parameters
    ----------
    A : network
        Anything that :func:`~skrecip.as_network` takes.
    pair : Pair
        From :func:`cancelling_pairs`. The first of length 4 gives the package's main estimate.

    Returns
    -------
    PairEstimate

    Examples
    --------
    >>> from skrecip import cycles, datasets
    >>> A = datasets.make_p1(300, rho=1.0, gamma=-2.0, random_state=0)
    >>> [round(cycles.estimate(A, pair).rho) for pair in cycles.cancelling_pairs(4)]
    [1, 1, 1]
    """
    if not isinstance(pair, Pair):
        raise ValueError(f"pair must be one of cancelling_pairs(length); got {pair!r}.")
    network = convert_network(A)
    dyads = build_dyad_matrices(network)
    count_a, count_b = count_cycles(dyads, pair.a), count_cycles(dyads, pair.b)
    rho = float(compute_log_ratio(count_a, count_b, len(get_arcs(network).present()), pair.c0))
    stderr = math.nan
    if not (count_a and count_b):
        issue_warning(
            f"The counts of this pair are {count_a} and {count_b}, so rho is on its boundary and "
            "has no standard error. The first pair of length 4 has the largest counts."
        )
    elif len(pair.a) == 4:
        stderr = math.sqrt(_compute_pair_variance(dyads, pair, math.exp(pair.c0 * rho))) / (
            pair.c0 * count_a
        )
    return PairEstimate(rho, stderr, count_a, count_b)


def node_estimates(A: NetworkLike) -> pd.DataFrame:
    """Estimate two sums of parameters for each node, from ratios of triangles.

    Parameters
    ----------
    A : network
        Anything that :func:`~skrecip.as_network` takes.

    Returns
    -------
    pandas.DataFrame
        By node, ``log_eta`` for γ + α + β and ``rho_plus_log_eta`` for ρ + γ + α + β. A count of
        zero gives an infinite value, and two give NaN.

    Examples
    --------
    >>> from skrecip import cycles, datasets
    >>> A = datasets.make_p1(300, rho=1.0, gamma=-2.0, alpha=0, beta=0, random_state=0)
    >>> cycles.node_estimates(A).median().round().to_dict()
    {'log_eta': -2.0, 'rho_plus_log_eta': -1.0}
    """
    network = convert_network(A)
    M, D, C, N = build_dyad_matrices(network).values()
    columns = {
        "log_eta": _divide_and_log(
            count_triangles_by_node(D, N, D), count_triangles_by_node(N, D, N)
        ),
        "rho_plus_log_eta": _divide_and_log(
            count_triangles_by_node(M, N, D + C),
            count_triangles_by_node(N, D, D) + count_triangles_by_node(D, D, N),
        ),
    }
    return pd.DataFrame(columns, index=network.nodes)


def beta_model(A: NetworkLike) -> pd.Series:
    """Estimate each β of the undirected β-model, in which an edge has log-odds β_i + β_j.

    Parameters
    ----------
    A : network
        A symmetric matrix, or an undirected networkx or igraph graph.

    Returns
    -------
    pandas.Series
        By node. A count of zero gives an infinite value, and two give NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from skrecip.cycles import beta_model
    >>> upper = np.triu(np.random.default_rng(0).random((300, 300)) < 1 / (1 + np.e**2), 1)
    >>> float(beta_model(upper | upper.T).mean().round(1))
    -1.0
    """
    if hasattr(A, "is_directed") and not A.is_directed():
        A = A.as_directed() if hasattr(A, "as_directed") else A.to_directed()
    network = convert_network(A)
    M, D, _, N = build_dyad_matrices(network).values()
    if D.any():
        raise ValueError(
            "The β-model is for undirected networks. Symmetrize it first: A + A.T > 0."
        )
    return pd.Series(
        _divide_and_log(count_triangles_by_node(M, N, M), count_triangles_by_node(N, M, N)) / 2,
        network.nodes,
        name="beta",
    )


def _divide_and_log(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(numerator / denominator))


def _compute_pair_variance(dyads: dict[str, FloatArray], pair: Pair, x: float) -> float:
    """Return the variance of G(a) − x·G(b), by the main estimate's "finite" formula.

    That is Σ u·(u − w) over the tied dyads, or Σ u² if it is not positive. A dyad adds u to the
    difference as it is, and would add w if it were null.
    """
    u, w = np.zeros_like(dyads["11"]), np.zeros_like(dyads["11"])
    for pattern, weight in ((pair.a, 1.0), (pair.b, -x)):
        for code, *rest in list_rotations(pattern):
            closings = weight * count_three_paths(*(dyads[step] for step in rest)).T
            if code == "00":
                w += closings
            else:
                u += closings * dyads[code]
    u, w = u + u.T, w + w.T  # a cycle may cross a dyad either way; each is then summed twice
    return float(select_positive_variance(np.sum(u * (u - w)), np.sum(u * u))) / 2
