"""Networks that leave the p1 model in known ways, drawn dyad by dyad from dense log-weights."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist


def draw_log_weights(rng: np.random.Generator, n: int) -> np.ndarray:
    """α_i + β_j, with the paper's node effects."""
    return rng.normal(0, 1, n)[:, None] + rng.uniform(-1, 1, n)


def shift_to_degree(weights: np.ndarray, rho: np.ndarray | float, degree: float) -> np.ndarray:
    """The log-weights, shifted so that a node sends about so many arcs."""
    rows = slice(None, None, -(-len(weights) // 200))
    forward, backward = np.exp(weights[rows]), np.exp(weights.T[rows])
    mutual = forward * backward * np.exp(np.broadcast_to(rho, weights.shape)[rows])
    low, high = -25.0, 5.0
    for _ in range(16):
        scale = np.exp(middle := (low + high) / 2)
        sent = scale * forward + scale**2 * mutual
        is_too_sparse = (sent / (1 + sent + scale * backward)).sum(axis=1).mean() < degree
        low, high = (middle, high) if is_too_sparse else (low, middle)
    return weights + middle


def draw_dyads(
    rng: np.random.Generator, weights: np.ndarray, rho: np.ndarray | float
) -> np.ndarray:
    """Independent dyads; `rho` is one number or a symmetric matrix."""
    forward = np.exp(weights, dtype=np.float32)
    mutual = forward * forward.T * np.exp(rho, dtype=np.float32)
    point = rng.random(weights.shape, np.float32) * (1 + forward + forward.T + mutual)
    sent, returned = (
        point < forward + mutual,
        (forward <= point) & (point < forward + mutual + forward.T),
    )
    return np.triu(sent, 1) | np.triu(returned, 1).T


def redraw_dyads(
    rng: np.random.Generator, old: np.ndarray, new: np.ndarray, share: float
) -> np.ndarray:
    """The old network, with a share of its dyads taken from the new."""
    taken = np.triu(rng.random(old.shape, np.float32) < share, 1)
    return np.where(taken | taken.T, new, old)


def draw_in_plane(rng: np.random.Generator, n: int, rho: float, degree: float) -> np.ndarray:
    """Points in the unit square, whose log-weight falls by 1 for each tenth of its side."""
    points = rng.random((n, 2))
    return draw_dyads(
        rng,
        shift_to_degree(draw_log_weights(rng, n) - 10 * cdist(points, points), rho, degree),
        rho,
    )


def draw_with_triadic_closure(
    rng: np.random.Generator, n: int, rho: float, degree: float
) -> np.ndarray:
    """Dyads are redrawn in turn, with arcs e² times as heavy where the ends share a neighbour."""
    weights = draw_log_weights(rng, n) / 2
    A = draw_dyads(rng, shift_to_degree(weights, rho, degree), rho)
    for _ in range(12):
        ties = sparse.csr_array(A | A.T)
        pulled = weights + 2.0 * (ties @ ties).toarray()
        A = redraw_dyads(rng, A, draw_dyads(rng, shift_to_degree(pulled, rho, degree), rho), 0.25)
    return A
