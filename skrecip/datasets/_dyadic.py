"""Logs of events and weighted networks, in which every pair has a random effect of its own."""

import math

import numpy as np
import pandas as pd
from scipy import sparse
lazy from scipy.optimize import brentq

from skrecip._runtime import (
    RandomStateLike,
    check_choice,
    check_finite,
    check_integer,
    derive_root_seed,
    make_generator,
    require_memory,
)
from skrecip.network import FloatArray, check_node_count

# The measured peaks, with a margin.
BYTES_PER_LOG_PAIR = 200
BYTES_PER_EVENT = 80
BYTES_PER_WEIGHTED_PAIR = 160

EFFECT_SCALE = 0.5  # of each node's activity and popularity; pairs matter most, as is usual
LATENT_DIMENSIONS = 4
KINDS = ("amounts", "scores", "counts", "ratings")
RATING_BOUNDS = (-1.5, -0.5, 0.5, 1.5)


def make_log(
    n_nodes: int,
    *,
    n_windows: int = 24,
    rho: float = 2.0,
    mean_degree: float = 4.0,
    liking: float = 1.0,
    distance: float = 0.0,
    spells: float = 0.0,
    steadiness: float = 1.0,
    meetings: float = 0.0,
    lasting: float = 0.0,
    random_state: RandomStateLike = None,
) -> pd.DataFrame:
    """Draw a log of events with a known ρ within pairs.

    Each window is a p1 network, in which the log-weights of a pair's two arcs gain the terms
    below. `steadiness`, `meetings` and `lasting` break the assumptions of
    :class:`~skrecip.WithinPairReciprocity`. Time and memory grow with the square of `n_nodes`.

    Parameters
    ----------
    n_nodes : int
        The number of nodes.
    n_windows : int, default=24
        The number of windows, each of width 1.
    rho : float, default=2.0
        The reciprocity within a window.
    mean_degree : float, default=4.0
        The arcs that a node is expected to send in a window. Nodes differ in their activity and
        popularity, which are normal with a standard deviation of 0.5.
    liking : float, default=1.0
        The standard deviation of a normal term of each pair's own.
    distance : float, default=0.0
        What is subtracted for each unit of distance, between standard normal points in four
        dimensions.
    spells : float, default=0.0
        The standard deviation of a normal term of each node in each window, in all its arcs.
    steadiness : float, default=1.0
        The correlation of a pair's liking from one window to the next. Below 1, it drifts.
    meetings : float, default=0.0
        The standard deviation of a normal term of each pair in each window.
    lasting : float, default=0.0
        The probability that a dyad stays as it was in the window before.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    pandas.DataFrame
        ``source``, ``target`` and ``time``, in order of time. Window k runs from k to k + 1, and
        its events are uniform in it.

    Examples
    --------
    >>> from skrecip import datasets
    >>> log = datasets.make_log(50, n_windows=10, random_state=0)
    >>> log.columns.tolist(), int(log["time"].max())
    (['source', 'target', 'time'], 9)
    """
    check_integer("n_nodes", n_nodes, 2)
    check_integer("n_windows", n_windows)
    scales = {"liking": liking, "distance": distance, "spells": spells, "meetings": meetings}
    for name, value in scales.items():
        _check_range(name, value, "[]", 0, 10)
    _check_range("steadiness", steadiness, "[]", 0, 1)
    _check_range("lasting", lasting, "[]", 0, 1)
    _check_range("rho", rho, "[]", -50, 50)
    _check_range("mean_degree", mean_degree, "()", 0, n_nodes - 1)
    n_pairs, n_arcs = math.comb(n_nodes, 2), n_nodes * mean_degree
    size = BYTES_PER_LOG_PAIR * n_pairs + round(BYTES_PER_EVENT * n_arcs * n_windows)
    require_memory(size, f"a log of {n_pairs:,} pairs", "Draw fewer nodes or windows.")

    rng = make_generator(derive_root_seed(random_state))
    tails = np.array(np.triu_indices(n_nodes, 1))  # the rows are a pair's two arcs
    heads = tails[::-1]
    alpha, beta = EFFECT_SCALE * rng.standard_normal((2, n_nodes))
    points = rng.standard_normal((LATENT_DIMENSIONS, n_nodes))
    distances = np.sqrt(sum((x[tails[0]] - x[tails[1]]) ** 2 for x in points))
    fixed = alpha[tails] + beta[heads] - distance * distances
    pair_effects = rng.standard_normal(n_pairs)
    windows, is_arc = [], np.zeros(tails.shape, bool)
    for window in range(n_windows):
        if window and steadiness < 1:
            innovations = math.sqrt(1 - steadiness**2) * rng.normal(size=n_pairs)
            pair_effects = steadiness * pair_effects + innovations
        transient = rng.normal(0, spells, n_nodes)[tails].sum(axis=0)
        if meetings:
            transient += rng.normal(0, meetings, n_pairs)
        log_weights = fixed + (liking * pair_effects + transient)
        if not window:
            intercept = _solve_intercept(log_weights, rho, n_arcs)
        drawn = _draw_arcs(np.exp(log_weights + intercept), rho, rng)
        is_unchanged = rng.random(n_pairs) < lasting if window and lasting else False
        is_arc = np.where(is_unchanged, is_arc, drawn)
        times = window + rng.random(np.count_nonzero(is_arc))
        windows.append(
            pd.DataFrame({"source": tails[is_arc], "target": heads[is_arc], "time": times})
        )
    return pd.concat(windows).sort_values("time", ignore_index=True)


def _solve_intercept(log_weights: FloatArray, rho: float, n_arcs: float) -> float:
    """Return the constant that, added to all log-weights, gives `n_arcs` expected arcs."""

    def compute_excess(intercept: float) -> float:
        forward, backward = np.exp(np.minimum(log_weights + intercept, 300))
        one_way, mutual = forward + backward, math.exp(rho) * forward * backward
        return float(((one_way + 2 * mutual) / (1 + one_way + mutual)).sum() - n_arcs)

    return float(brentq(compute_excess, -60 - log_weights.max(), 60 - log_weights.min(), xtol=1e-3))


def _draw_arcs(weights: FloatArray, rho: float, rng: np.random.Generator) -> FloatArray:
    """Return a mask of the arcs; each dyad is forward, mutual, backward or null, in that order."""
    forward, backward = weights
    mutual = math.exp(rho) * forward * backward
    points = rng.random(len(mutual)) * (1 + forward + mutual + backward)
    is_backward = (points >= forward) & (points < forward + mutual + backward)
    return np.array([points < forward + mutual, is_backward])


def make_weighted(
    n_nodes: int,
    *,
    correlation: float = 0.5,
    density: float = 1.0,
    kind: str = "amounts",
    mean: float = 10.0,
    groups: int = 1,
    theta: float = 1.0,
    unevenness: float = 0.0,
    tail_df: float | None = None,
    random_state: RandomStateLike = None,
) -> sparse.csr_array:
    """Draw a weighted network with a known dyadic correlation r.

    Each pair has the values y_ij = α_i + β_j + ε_ij, where the effects are normal with a standard
    deviation of 0.5, and the errors have a scale of 1. `kind` says how they are observed.

    Parameters
    ----------
    n_nodes : int
        The number of nodes.
    correlation : float, default=0.5
        r, the correlation of ε_ij with ε_ji.
    density : float, default=1.0
        The share of the pairs that have values. The others are not tied.
    kind : {"amounts", "scores", "counts", "ratings"}, default="amounts"
        "amounts" are proportional to e^y, and "scores" are y + `mean`. "counts" are Poisson
        draws around the amounts, where a 0 is no arc. "ratings" are y + 3, rounded to 1 to 5.
        In the last two, r is that of the latent y.
    mean : float, default=10.0
        The mean of the amounts or of the counts' rates, or what is added to the scores.
    groups : int, default=1
        The number of equal groups, of consecutive nodes.
    theta : float, default=1.0
        What is added to y inside a group, if there are several.
    unevenness : float, default=0.0
        How much the nodes' error scales differ: each multiplies its pairs' errors by a factor whose
        logarithm has this standard deviation.
    tail_df : float, optional
        The degrees of freedom of errors with Student's t distribution. By default they are normal.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    scipy.sparse.csr_array
        The weights, in float64.

    Examples
    --------
    >>> from skrecip import datasets
    >>> ratings = datasets.make_weighted(30, kind="ratings", random_state=0)
    >>> ratings.nnz, float(ratings.data.min()), float(ratings.data.max())
    (870, 1.0, 5.0)
    """
    check_integer("n_nodes", n_nodes, 2)
    check_node_count(n_nodes)
    check_integer("groups", groups)
    check_choice("kind", kind, KINDS)
    _check_range("correlation", correlation, "[]", -1, 1)
    _check_range("density", density, "(]", 0, 1)
    _check_range("mean", mean, "()", -math.inf if kind in ("scores", "ratings") else 0, math.inf)
    _check_range("groups", groups, "[]", 1, n_nodes)
    check_finite("theta", theta)
    _check_range("unevenness", unevenness, "[)", 0, math.inf)
    if tail_df is not None:
        _check_range("tail_df", tail_df, "()", 2, math.inf)  # otherwise r does not exist
    n_dyads = int(n_nodes) * (int(n_nodes) - 1) // 2
    n_pairs = max(round(density * n_dyads), 1)
    size = BYTES_PER_WEIGHTED_PAIR * (n_pairs + n_nodes)
    require_memory(size, f"a draw of {n_pairs:,} pairs", "Lower the density.")

    rng = make_generator(derive_root_seed(random_state))
    # Pair k joins a node to the one that lies 1 + k // n further round a circle.
    steps, first = np.divmod(rng.choice(n_dyads, n_pairs, replace=False, shuffle=False), n_nodes)
    tails = np.array([first, (first + 1 + steps) % n_nodes], np.int32)
    heads = tails[::-1]
    symmetric, antisymmetric = rng.standard_normal((2, n_pairs))
    symmetric *= math.sqrt((1 + correlation) / 2)
    antisymmetric *= math.sqrt((1 - correlation) / 2)
    values = np.array([symmetric + antisymmetric, symmetric - antisymmetric])
    if tail_df is not None:
        values /= np.sqrt(rng.chisquare(tail_df, n_pairs) / tail_df)
    scales = np.exp(unevenness * rng.standard_normal(n_nodes))
    values *= scales[tails[0]] * scales[tails[1]]
    alpha, beta = EFFECT_SCALE * rng.standard_normal((2, n_nodes))
    values += alpha[tails] + beta[heads]
    if groups > 1:
        codes = np.arange(n_nodes) * groups // n_nodes
        values += theta * (codes[tails[0]] == codes[tails[1]])
    weights = _transform_values(values.ravel(), kind, mean, rng)
    matrix = sparse.csr_array((weights, (tails.ravel(), heads.ravel())), (n_nodes, n_nodes))
    matrix.eliminate_zeros()
    return matrix


def _transform_values(
    values: FloatArray, kind: str, mean: float, rng: np.random.Generator
) -> FloatArray:
    if kind == "scores":
        return values + mean
    if kind == "ratings":
        return np.digitize(values, RATING_BOUNDS).astype(np.float64) + 1
    amounts = np.exp(values - values.max())
    amounts *= mean / amounts.mean()
    return amounts if kind == "amounts" else rng.poisson(amounts).astype(np.float64)


def _check_range(name: str, value: float, brackets: str, low: float, high: float) -> None:
    """Raise ValueError unless `value` is in the interval; `brackets` such as "(]" give its ends."""
    check_finite(name, value)
    opening, closing = brackets[0], brackets[1]
    is_at_closed_end = (value, opening) == (low, "[") or (value, closing) == (high, "]")
    if not (low < value < high or is_at_closed_end):
        raise ValueError(f"{name} must lie in {opening}{low:g}, {high:g}{closing}; got {value!r}.")
