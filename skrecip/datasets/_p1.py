"""Networks drawn from the p1 model, from its parameters or given another network's degrees.

With θ added to the log-odds of ties within groups, dyads are still independent. So each set of them
can come from a draw of its own: one for those between groups, and one per group for those within.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Number
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from skrecip._runtime import (
    RandomStateLike,
    check_finite,
    check_integer,
    derive_root_seed,
    make_generator,
    require_memory,
)
from skrecip.io import convert_network
from skrecip.model import Parameters
from skrecip.network import (
    FloatArray,
    IndexArray,
    Network,
    NetworkLike,
    build_arcs,
    check_node_count,
    encode_groups,
    get_arcs,
    replace_arcs,
)
lazy from skrecip.model import Sampler, calibrate_mean_degree, compute_mean_degree, solve_gamma
lazy from skrecip.resampling import rewire_arcs

BYTES_PER_NODE = 200
BYTES_PER_ARC = 56
MAX_UNCHECKED_NODES = 4_000  # with fewer, even a complete network fits in a gibibyte
SAMPLED_DYADS = 2**16  # of each kind, for the mean degree

type Endpoints = tuple[IndexArray, IndexArray]


def make_p1(
    n_nodes: int,
    *,
    rho: float = 0.0,
    gamma: float | None = None,
    alpha: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    mean_degree: float | None = None,
    theta: float = 0.0,
    groups: int | ArrayLike | None = None,
    random_state: RandomStateLike = None,
) -> sparse.csr_array:
    """Draw a directed network from the p1 model, exactly, in O(n + m) expected time.

    Parameters
    ----------
    n_nodes : int
        The number of nodes.
    rho : float, default=0.0
        The reciprocity: a tie multiplies the odds of the reverse tie by e^rho.
    gamma : float, optional
        The log-odds of a tie. With neither this nor `mean_degree`, it is the paper's sparse
        setting, log(log n) − log n.
    alpha, beta : float or array of shape (n_nodes,), optional
        How much each node sends and receives, used as given. By default they are drawn from
        N(0, 1) and U(−1, 1), and centered.
    mean_degree : float, optional
        The expected number of arcs per node, instead of `gamma`. Above 4,096 nodes, or 256 with
        `theta`, it is met to about 1 %.
    theta : float, default=0.0
        Added to the log-odds of ties within groups. Anything but 0 leaves the p1 model.
    groups : int or array of shape (n_nodes,), optional
        A label per node, or a number k of equal groups of consecutive nodes, whose labels are
        ``np.arange(n_nodes) * k // n_nodes``. By default there are two: the first
        ``n_nodes // 2`` nodes, and the rest.
    random_state : int, RandomState or Generator, optional
        Seeds the default effects and the ties.

    Returns
    -------
    scipy.sparse.csr_array of shape (n_nodes, n_nodes)
        Entry (i, j) is 1 if i → j.

    Examples
    --------
    >>> from skrecip.datasets import make_p1
    >>> A = make_p1(2000, rho=2.0, mean_degree=10, random_state=0)
    >>> round(A.nnz / 2000)
    10

    Four groups, in which the odds of a tie are e² times those between them:

    >>> A = make_p1(2000, rho=2.0, mean_degree=10, groups=4, theta=2.0, random_state=0)
    >>> round(A.nnz / 2000), bool(A[:500, :500].nnz > 5 * A[:500, 500:1000].nnz)
    (10, True)
    """
    check_integer("n_nodes", n_nodes)
    check_node_count(n_nodes)
    check_finite("theta", theta)
    require_memory(BYTES_PER_NODE * n_nodes, f"Drawing {n_nodes:,} nodes", "Use fewer.")
    if mean_degree is not None and gamma is not None:
        raise ValueError("`mean_degree=` sets `gamma=`. Leave out `gamma=`, or `mean_degree=`.")
    codes = _encode_node_groups(groups, n_nodes)
    seed = derive_root_seed(random_state)
    alpha = _select_effects("alpha", alpha, make_generator(seed, 0).normal(0, 1, n_nodes))
    beta = _select_effects("beta", beta, make_generator(seed, 1).uniform(-1, 1, n_nodes))
    if gamma is None:
        gamma = math.log(math.log(max(n_nodes, 3)) / n_nodes)
    parameters = Parameters.from_effects(rho, gamma, alpha, beta)
    if mean_degree is not None:
        check_finite("mean_degree", mean_degree)
        if theta:
            function = MeanDegreeFunction(parameters, theta, codes)
            parameters = parameters.shift_gamma(solve_gamma(function.evaluate, mean_degree))
        else:
            parameters = calibrate_mean_degree(parameters, mean_degree)
    if n_nodes > MAX_UNCHECKED_NODES:
        n_arcs = n_nodes * (
            MeanDegreeFunction(parameters, theta, codes).evaluate(0)
            if theta
            else compute_mean_degree(parameters)
        )
        n_bytes = BYTES_PER_ARC * n_arcs * (2 if theta else 1)  # up to half may be dropped
        require_memory(n_bytes, f"Drawing {n_arcs:,.0f} arcs", "Lower `gamma=` or `mean_degree=`.")

    if theta:
        ends = (_draw_halves if groups is None else _draw_groups)(parameters, theta, codes, seed)
    else:
        ends = Sampler(parameters).draw_endpoints(make_generator(seed, 2))
    return build_arcs(n_nodes, *ends).matrix(np.int64)


def _encode_node_groups(groups: int | ArrayLike | None, n_nodes: int) -> IndexArray:
    if groups is None:
        return (np.arange(n_nodes) >= n_nodes // 2).astype(np.int8)
    if isinstance(groups, Number | str):
        check_integer("groups", groups)
        if (n_groups := int(np.asarray(groups))) > n_nodes:
            raise ValueError(f"groups must be at most n_nodes={n_nodes}; got {n_groups}.")
        return np.arange(n_nodes) * n_groups // n_nodes
    no_ends = np.empty(0, np.int32)
    codes, _ = encode_groups(Network(build_arcs(n_nodes, no_ends, no_ends)), groups)
    if (codes < 0).any():
        raise ValueError(f"groups has no label for node {np.argmin(codes)}. Give each node one.")
    return codes


def _select_effects(name: str, given: ArrayLike | None, drawn: FloatArray) -> FloatArray:
    if given is None:
        return np.asarray(drawn - drawn.mean())
    values = np.asarray(given, np.float64)
    if values.shape not in ((), drawn.shape):
        raise ValueError(
            f"{name} must be one number or {len(drawn):,}; its shape is {values.shape}."
        )
    return np.broadcast_to(values, drawn.shape)


def make_rewired(
    network: NetworkLike, rho: float | None = None, random_state: RandomStateLike = None
) -> Network:
    """Draw a synthetic copy of a network, with the same labels, in-degrees and out-degrees.

    The copy is a draw from the p1 model given those degrees, by Markov chain Monte Carlo, so it has
    no communities. It is no anonymization: the degrees can force an arc to stay.

    Parameters
    ----------
    network : network
        Anything that :func:`~skrecip.as_network` takes.
    rho : float, optional
        The reciprocity of the model. By default the copy has the same number of mutual dyads. A
        given `rho` needs every dyad among the respondents to be observed, and takes about 3·e^rho
        steps per arc; more than five billion steps are refused.
    random_state : int, RandomState or Generator, optional
        Seeds the chain.

    Returns
    -------
    Network
        With the same node attributes and unobserved dyads, and without weights.

    Examples
    --------
    >>> from skrecip import datasets
    >>> A = datasets.make_p1(200, rho=2.0, mean_degree=8, random_state=0)
    >>> B = datasets.make_rewired(A, random_state=0).adjacency
    >>> bool((A.sum(axis=1) == B.sum(axis=1)).all()), (A * A.T).nnz == (B * B.T).nnz
    (True, True)
    """
    if rho is not None:
        check_finite("rho", rho)
    network, rng = convert_network(network), make_generator(derive_root_seed(random_state))
    return replace_arcs(network, rewire_arcs(get_arcs(network), rho, rng))


def _draw_groups(parameters: Parameters, theta: float, codes: IndexArray, seed: int) -> Endpoints:
    """Draw the tails and heads of one network, in time proportional to its arcs."""
    between = _draw_between(parameters, codes, make_generator(seed, 2))
    within = _draw_within(parameters.shift_gamma(theta), codes, make_generator(seed, 3))
    return _concatenate_endpoints([*between, *within])


def _draw_halves(parameters: Parameters, theta: float, codes: IndexArray, seed: int) -> Endpoints:
    """Draw them for two equal groups, by keeping half of each of two whole networks."""
    tails, heads = Sampler(parameters.shift_gamma(theta)).draw_endpoints(make_generator(seed, 3))
    inside = codes[tails] == codes[heads]
    between = _draw_and_filter(parameters, codes, make_generator(seed, 2))
    return _concatenate_endpoints([between, (tails[inside], heads[inside])])


def _concatenate_endpoints(parts: list[Endpoints]) -> Endpoints:
    tails, heads = zip(*parts, strict=True)
    return np.concatenate(tails), np.concatenate(heads)


def _select_nodes(parameters: Parameters, nodes: IndexArray) -> Parameters:
    return replace(parameters, log_mu=parameters.log_mu[nodes], log_nu=parameters.log_nu[nodes])


def _draw_and_filter(
    parameters: Parameters, codes: IndexArray, rng: np.random.Generator
) -> Endpoints:
    tails, heads = Sampler(parameters).draw_endpoints(rng)
    kept = codes[tails] != codes[heads]
    return tails[kept], heads[kept]


def _draw_within(
    parameters: Parameters, codes: IndexArray, rng: np.random.Generator
) -> Iterator[Endpoints]:
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    for end, size in zip(np.cumsum(sizes)[sizes > 1], sizes[sizes > 1], strict=True):
        nodes = order[end - size : end]
        tails, heads = Sampler(_select_nodes(parameters, nodes)).draw_endpoints(rng)
        yield nodes[tails], nodes[heads]


def _draw_between(
    parameters: Parameters, codes: IndexArray, rng: np.random.Generator
) -> Iterator[Endpoints]:
    in_largest = codes == np.bincount(codes).argmax()
    rest = np.flatnonzero(~in_largest)
    if not len(rest):
        yield rest, rest
    elif 2 * len(rest) >= len(codes):
        yield _draw_and_filter(parameters, codes, rng)
    else:
        # Most of a whole draw would fall inside the largest group, and be dropped. Lowering its
        # effects and raising the others' alike thins those ties, and keeps the odds across.
        shift = np.where(in_largest, 0.5, -0.5) * np.log(len(rest) / (len(codes) - len(rest)))
        tilted = Parameters(parameters.rho, parameters.log_mu + shift, parameters.log_nu + shift)
        yield _draw_and_filter(tilted, in_largest, rng)
        for tails, heads in _draw_between(_select_nodes(parameters, rest), codes[rest], rng):
            yield rest[tails], rest[heads]


class MeanDegreeFunction:
    """The expected arcs per node, from evenly spaced partners of each; to 256 nodes, from all."""

    def __init__(self, parameters: Parameters, theta: float, codes: IndexArray) -> None:
        self._parameters, n_nodes = parameters, len(codes)
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        size, end = sizes[codes[order]], np.cumsum(sizes)[codes[order]]

        i, offset, weights = _sample_partners(size - 1)
        j = (end - size)[i] + offset
        within = _DyadSample(order[i], order[j + (j >= i)], weights / n_nodes, theta)
        i, offset, weights = _sample_partners(n_nodes - size)
        between = _DyadSample(order[i], order[(end[i] + offset) % n_nodes], weights / n_nodes, 0.0)
        self._samples = within, between

    def evaluate(self, gamma: float) -> float:
        """Return the mean degree with `gamma` added to γ."""
        total = 0.0
        for i, j, weights, theta in self._samples:
            states = self._parameters.shift_gamma(gamma + theta).compute_probabilities(i, j)
            total += float((states.mutual + states.forward) @ weights)
        return total


class _DyadSample(NamedTuple):
    senders: IndexArray
    receivers: IndexArray
    weights: FloatArray
    theta: float


def _sample_partners(n_partners: IndexArray) -> tuple[IndexArray, IndexArray, FloatArray]:
    """Return nodes, offsets among their partners, and the partners that each pair represents."""
    n_nodes = len(n_partners)
    sample_sizes = np.minimum(n_partners, -(-SAMPLED_DYADS // n_nodes))
    nodes = np.repeat(np.arange(n_nodes), sample_sizes)
    ranks = np.arange(len(nodes)) - (np.cumsum(sample_sizes) - sample_sizes)[nodes]
    spacing = n_partners[nodes] / sample_sizes[nodes]
    offsets = (ranks + make_generator(0).random(n_nodes)[nodes]) * spacing
    return nodes, offsets.astype(np.int64), spacing
