"""Networks with homophily or a hierarchy: what each scenario adds to an arc's log-weight.

`draw_network(rng, scenario)` draws one, with ρ = `RHO` and the paper's node effects.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from benchmarks import _networks

RHO = 2.0
CALIBRATION_PAIRS = 100_000

type DenseGain = Callable[[np.random.Generator, int], Any]


class SparseGain(NamedTuple):
    """A gain for given tails and heads, for networks that are too large for a dense matrix."""

    evaluate: Callable[[np.ndarray, np.ndarray], np.ndarray]
    max_gain: float  # of the pairs that share no group of `partitions`
    partitions: list[np.ndarray]  # each has a row of nodes for each group


class Scenario(NamedTuple):
    n_nodes: int
    degree: int
    gain: DenseGain | None  # None is triadic closure, which has no fixed weights
    rho_decrease: float = 0.0  # on the dyads that gain


def draw_network(rng: np.random.Generator, scenario: Scenario) -> Any:
    n_nodes, degree, make_gain, rho_decrease = scenario
    if make_gain is None:
        return _networks.draw_with_triadic_closure(rng, n_nodes, RHO, degree)
    if isinstance(gain := make_gain(rng, n_nodes), SparseGain):
        return _draw_sparse(rng, n_nodes, degree, gain)
    rho = RHO - rho_decrease * (gain > 0) if rho_decrease else RHO
    weights = _networks.draw_log_weights(rng, n_nodes) + gain
    return _networks.draw_dyads(rng, _networks.shift_to_degree(weights, rho, degree), rho)


def _draw_sparse(rng: np.random.Generator, n: int, degree: int, gain: SparseGain) -> Any:
    """Draw independent dyads exactly, in time proportional to the candidate pairs.

    Every pair within a group is a candidate. The others are proposed by a Poisson process whose
    intensity bounds their weights, and are then thinned.
    """
    alpha, beta = np.exp(rng.normal(0, 1, n)), np.exp(rng.uniform(-1, 1, n))
    labels = [np.argsort(groups.ravel()) // groups.shape[1] for groups in gain.partitions]

    def drop_grouped(pairs: np.ndarray, partition_count: int | None = None) -> np.ndarray:
        is_kept = pairs[0] != pairs[1]
        for label in labels[:partition_count]:
            is_kept &= label[pairs[0]] != label[pairs[1]]
        return pairs[:, is_kept]

    def compute_weights(pairs: np.ndarray, scale: float) -> tuple[np.ndarray, ...]:
        forward, backward = (
            scale * alpha[i] * beta[j] * np.exp(gain.evaluate(i, j))
            for i, j in (pairs, pairs[::-1])
        )
        return forward, backward, forward * backward * np.exp(RHO)

    grouped = np.empty((2, 0), int)
    for k, groups in enumerate(gain.partitions):
        pairs = np.array([groups[:, end].ravel() for end in np.triu_indices(groups.shape[1], 1)])
        grouped = np.hstack([grouped, drop_grouped(pairs, k)])
    samples = [(drop_grouped(rng.integers(n, size=(2, CALIBRATION_PAIRS))), n * n / 2)]
    if grouped.size:
        samples.append((rng.choice(grouped, CALIBRATION_PAIRS, axis=1), grouped.shape[1]))
    unscaled = [(compute_weights(pairs, 1.0), count) for pairs, count in samples]

    def compute_excess_degree(log_scale: float) -> float:
        scale, arc_count = np.exp(log_scale), 0.0
        for (forward, backward, mutual), count in unscaled:
            one_way, both = scale * (forward + backward), scale**2 * mutual
            arc_count += np.sum((one_way + 2 * both) / (1 + one_way + both)) * count
        return arc_count / CALIBRATION_PAIRS / n - degree

    scale = np.exp(brentq(compute_excess_degree, -30, 0, xtol=0.01))
    sending = scale * np.exp(gain.max_gain) * alpha
    both = sending * beta * np.exp(RHO / 2)
    proposals = []
    for tails, heads in (sending, beta), (both, both / 2):
        size = rng.poisson(tails.sum() * heads.sum())
        i, j = (np.arange(n).repeat(rng.multinomial(size, x / x.sum())) for x in (tails, heads))
        proposals.append(drop_grouped(np.array([i, rng.permutation(j)])))
    i, j = np.hstack(proposals)
    keys = np.sort(np.minimum(i, j) * n + np.maximum(i, j))
    i, j = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
    intensity = sending[i] * beta[j] + sending[j] * beta[i] + both[i] * both[j]
    pairs = np.hstack([(i, j), grouped])
    forward, backward, mutual = compute_weights(pairs, scale)
    points = rng.random(len(forward)) * (1 + forward + backward + mutual)
    points[: len(i)] *= -np.expm1(-intensity)
    is_returned = (forward <= points) & (points < forward + mutual + backward)
    arcs = np.hstack([pairs[:, points < forward + mutual], pairs[::-1, is_returned]])
    return sparse.csr_array((np.ones(arcs.shape[1], bool), tuple(arcs)), (n, n))


def make_group_gain(*levels: tuple[float, int]) -> DenseGain:
    """Return a gain for each (gain, number of equal groups); the partitions are crossed."""

    def make_gain(rng: np.random.Generator, n: int) -> np.ndarray:
        labels = [rng.permutation(n) % group_count for _, group_count in levels]
        return sum(gain * (x[:, None] == x) for (gain, _), x in zip(levels, labels, strict=True))

    return make_gain


def make_rank_gain(ranks: np.ndarray, slope: float, *, is_smooth: bool = False) -> np.ndarray:
    """Return slope·sign(d), or slope·tanh(2d), where d is the tail's rank less the head's."""
    differences = np.subtract.outer(ranks, ranks).astype(np.float32)
    return slope * (np.tanh(2 * differences) if is_smooth else np.sign(differences))


def _make_hierarchy(slope: float, *, is_smooth: bool = False) -> DenseGain:
    return lambda rng, n: make_rank_gain(rng.normal(size=n), slope, is_smooth=is_smooth)


def _make_ranked_communities(rng: np.random.Generator, n: int) -> np.ndarray:
    return _make_hierarchy(2, is_smooth=True)(rng, n) + make_group_gain((2.0, 3))(rng, n)


def _make_nested_groups(rng: np.random.Generator, n: int) -> np.ndarray:
    nodes = np.arange(n)
    return 1.2 * sum(nodes[:, None] // size == nodes // size for size in (512, 128, 32, 16))


def _make_square(slope: float) -> DenseGain:
    return lambda rng, n: slope * cdist(points := rng.random((n, 2)), points)


def _make_normal_space(slope: float, dimensions: int) -> DenseGain:
    return lambda rng, n: slope * cdist(points := rng.normal(size=(n, dimensions)), points)


def _make_ring(slope: float, offset: int) -> DenseGain:
    def make_gain(rng: np.random.Generator, n: int) -> np.ndarray:
        steps = np.abs(np.arange(n)[:, None] - np.arange(n))
        return slope * np.log(np.maximum(offset + np.minimum(steps, n - steps), 1))

    return make_gain


def _make_clubs(rng: np.random.Generator, n: int) -> np.ndarray:
    memberships = (rng.random((n, 60)) < 0.04).astype(np.float32)
    return 3.0 * (memberships @ memberships.T > 0)


def _make_pair_effects(rng: np.random.Generator, n: int) -> np.ndarray:
    effects = np.triu(rng.normal(0, 0.7, (n, n)), 1)
    return effects + effects.T


def _make_unequal_groups(rng: np.random.Generator, n: int) -> np.ndarray:
    weights = 1 / np.arange(1, 41)
    labels = rng.choice(40, n, p=weights / weights.sum())
    return 3.0 * (labels[:, None] == labels)


def _make_mixed_memberships(rng: np.random.Generator, n: int) -> np.ndarray:
    shares = rng.dirichlet(np.full(6, 0.3), n)
    return 5 * shares @ shares.T


def _make_sparse_groups(*levels: tuple[float, int], rank_slope: float = 0.0) -> DenseGain:
    """As `make_group_gain`, plus rank_slope·sign(d). Groups of at most 100 nodes are enumerated."""

    def make_gain(rng: np.random.Generator, n: int) -> SparseGain:
        orders = [rng.permutation(n) for _ in levels]
        terms = [
            (x, np.argsort(order) * k // n) for (x, k), order in zip(levels, orders, strict=True)
        ]
        ranks = rng.normal(size=n)

        def evaluate(tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
            total = rank_slope * np.sign(ranks[tails] - ranks[heads])
            return total + sum(gain * (labels[tails] == labels[heads]) for gain, labels in terms)

        partitions = [
            x.reshape(k, -1) for (_, k), x in zip(levels, orders, strict=True) if n <= 100 * k
        ]
        max_gain = rank_slope + sum(gain for gain, k in levels if n > 100 * k)
        return SparseGain(evaluate, max_gain, partitions)

    return make_gain


_TRAITS = (1.5, 2), (1.5, 5), (1.5, 12)

# The allowances were calibrated on scenarios like those of the next four tables.
HOMOPHILY = {
    "2.5 within 10 communities": Scenario(1000, 10, make_group_gain((2.5, 10))),
    "1 within 4 communities (faint and sparse)": Scenario(1000, 5, make_group_gain((1.0, 4))),
    "−10 × distance in the unit square": Scenario(400, 14, _make_square(-10)),
    "−2 × distance in eight dimensions": Scenario(600, 14, _make_normal_space(-2, 8)),
    "−1.2 × log(3 + distance round a ring)": Scenario(700, 10, _make_ring(-1.2, 3)),
    "1.5 for each shared trait, of 2, 5 and 12 levels": Scenario(
        600, 14, make_group_gain(*_TRAITS)
    ),
}
LARGE = {
    "the same three traits": Scenario(10_000, 14, _make_sparse_groups(*_TRAITS)),
    "5 and 4.5 within two crossed sets of 100 groups": Scenario(
        10_000, 16, _make_sparse_groups((5.0, 100), (4.5, 100))
    ),
    "5 within 100 communities": Scenario(10_000, 10, _make_sparse_groups((5.0, 100))),
}
HIERARCHY = {
    "1.5·sign(d)": Scenario(400, 12, _make_hierarchy(1.5)),
    "1.5·sign(d), sparse": Scenario(1000, 5, _make_hierarchy(1.5)),
    "2.5·sign(d)": Scenario(400, 12, _make_hierarchy(2.5)),
    "2·tanh(2d), and 2 within 3 communities": Scenario(600, 14, _make_ranked_communities),
    "0.75·sign(d)": Scenario(400, 12, _make_hierarchy(0.75)),
    "1.5·sign(d), in a small network": Scenario(40, 10, _make_hierarchy(1.5)),
}
FURTHER = {
    "1 within 3 communities (faint)": Scenario(300, 12, make_group_gain((1.0, 3))),
    "1.2 each within nested groups of 512, 128, 32 and 16": Scenario(1024, 12, _make_nested_groups),
    "−1.8 × distance in a plane": Scenario(80, 9, _make_normal_space(-1.8, 2)),
    "3 for sharing any of 60 clubs": Scenario(900, 12, _make_clubs),
    "5.5 within groups of 5": Scenario(1000, 6, make_group_gain((5.5, 200))),
    "2 for each shared neighbor (triadic closure)": Scenario(400, 8, None),
}
# These influenced no constant.
UNSEEN = {
    "3 within 40 groups whose sizes fall as 1/k": Scenario(600, 10, _make_unequal_groups),
    "5 × the overlap of memberships in 6 communities": Scenario(500, 12, _make_mixed_memberships),
    "−4 within each of three sides": Scenario(400, 12, make_group_gain((-4.0, 3))),
    "5 within couples": Scenario(400, 8, make_group_gain((5.0, 200))),
    "an effect of each pair, with spread 0.7": Scenario(400, 12, _make_pair_effects),
    "2 within 3 communities, where ρ is 1": Scenario(300, 12, make_group_gain((2.0, 3)), 1.0),
}
VERY_LARGE = {
    "8 within classes of 20, and 6.5 within crossed clubs of 50": Scenario(
        100_000, 10, _make_sparse_groups((8.0, 5000), (6.5, 2000))
    ),
    "1.5·sign(d), and 2 within 20 regions": Scenario(
        100_000, 10, _make_sparse_groups((2.0, 20), rank_slope=1.5)
    ),
}
SCENARIOS = HOMOPHILY | LARGE | HIERARCHY | FURTHER | UNSEEN | VERY_LARGE
