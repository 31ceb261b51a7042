"""The dense information matrix of a model with terms, and the bias correction that inverts it.

A dyad has three statistics: its forward arc, its backward arc and their product. Their log-weights
are f_ij = log μ_i + log ν_j + x_ij·δ, f_ji and z_ij·θ, where the first z is 1 and its θ is ρ. A
vector of parameters is laid out as (log μ, log ν, θ, δ); the last two are its coefficients.

Every sum runs over ordered pairs of classes of nodes, a few rows at a time. So it includes each arc
once and each dyad twice.

The correction is one step of Cox and Snell's (1968). With I the information, p the probability of
a dyad's state, and c that state's statistics minus their mean in the dyad,

    corrected = estimate + ½ · I⁻¹ Σ_dyads Σ_states p · c · (cᵀ I⁻¹ c).

The last factor needs only the 3 × 3 covariance of the dyad's fitted log-weights. Between two nodes
of classes k and l, I⁻¹ is the inverse S of the classes' information, plus
[k = l] · ([same node] − 1 / size) · B⁻¹, where B is the information within the class.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack

from skrecip._runtime import require_memory
from skrecip.model._likelihood import Mask
from skrecip.model._parameters import (
    INFINITE_EFFECT,
    LOG_ZERO,
    DyadProbabilities,
    Parameters,
    SufficientStatistics,
    bin_effects,
    iterate_row_blocks,
    normalize_weights,
)
from skrecip.network import FloatArray, IndexArray

# Only μ_i·ν_j is identified, so the matrix is singular. The diagonal is raised by this share of
# itself and by this amount, both just above the rounding error of a double.
RELATIVE_RIDGE = 1e-12
ABSOLUTE_RIDGE = 1e-13
# A coordinate is absorbed if less than this share of its information, a thousand times the ridge,
# is left once those before it are fitted.
MIN_INFORMATION_SHARE = 1e-9

# The information has (2 × classes)² entries, and is inverted: at this size it takes 800 MB.
MAX_CLASSES = 5_000

MERGED_BINS = 24  # of μ and of ν where classes are merged, which leaves under 700 to invert
MIN_EXPECTED_DYADS = 1e-9  # with fewer, an extended estimate excludes the state
CLASS_RIDGE = 1e-10  # keeps a class's own 2 × 2 block invertible, far above rounding error


class Curvature(NamedTuple):
    """The expected statistics, and their covariance."""

    expected: FloatArray
    information: FloatArray
    # The information on how a node differs from its class: (μ, μ), (ν, ν) and (μ, ν).
    within_class: FloatArray


@dataclass(frozen=True, eq=False)
class Design:
    """Classes of nodes, the observed ordered pairs between them, and z and x on those."""

    sizes: FloatArray
    pairs: Any
    rho_terms: FloatArray
    arc_terms: FloatArray

    def iterate_blocks(self, theta: FloatArray) -> Iterator[tuple[slice, DyadProbabilities]]:
        """Yield the probabilities of the dyads' states, a few rows at a time."""
        n = len(self.sizes)
        log_mu, log_nu, rho_part, arc_part = np.split(theta, np.cumsum([n, n, len(self.rho_terms)]))
        arc = np.tensordot(arc_part, self.arc_terms, 1)
        arc += log_mu[:, None]
        arc += log_nu
        arc[log_mu == -INFINITE_EFFECT] = arc[:, log_nu == -INFINITE_EFFECT] = LOG_ZERO
        # An infinite effect excludes the absence of each of its arcs.
        full_out, full_in = (LOG_ZERO * (x == INFINITE_EFFECT) for x in (log_mu, log_nu))
        for rows in iterate_row_blocks(n):
            rho = np.einsum("t,tij->ij", rho_part, self.rho_terms[:, rows])
            absences = full_out[rows, None] + full_in, full_in[rows, None] + full_out
            yield rows, normalize_weights(arc[rows], arc[:, rows].T.copy(), rho, *absences)

    def compute_log_partition(self, theta: FloatArray) -> float:
        """Return Σ log Z."""
        blocks = self.iterate_blocks(theta)
        return sum(float(np.sum(self.pairs[rows] * p.log_z)) for rows, p in blocks) / 2

    def sum_statistics(self, rows: slice, arcs: FloatArray, mutual: FloatArray) -> FloatArray:
        """Return what `rows` add to the statistics, given a value on each arc and mutual dyad.

        Leading axes of `arcs` and `mutual` are kept.
        """
        sent = np.zeros((*arcs.shape[:-2], len(self.sizes)))
        sent[..., rows] = arcs.sum(axis=-1)
        rho_part = _sum_products(self.rho_terms[:, rows], mutual)
        arc_part = _sum_products(self.arc_terms[:, rows], arcs)
        return np.concatenate([sent, arcs.sum(axis=-2), rho_part / 2, arc_part], axis=-1)

    def compute_curvature(self, theta: FloatArray) -> Curvature:
        """Return the mean and the covariance of the statistics."""
        n = len(self.sizes)
        expected, information = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        by_mu, by_nu, by_coefficient = np.split(information, [n, 2 * n])
        for rows, p in self.iterate_blocks(theta):
            pairs = self.pairs[rows]
            arc, no_arc = pairs * (p.forward + p.mutual), p.backward + p.null
            mutual = pairs * p.mutual
            expected += self.sum_statistics(rows, arc, mutual)
            arc_arc, arc_back = arc * no_arc, mutual * p.null - pairs * p.forward * p.backward
            arc_mutual, back_mutual = mutual * no_arc, mutual * (p.forward + p.null)
            by_mu[rows, :n] = by_nu[rows, n : 2 * n] = arc_back
            by_mu[rows, n : 2 * n] = arc_arc
            z, x, x_back = self.get_terms(rows)
            by_coefficient += self.sum_statistics(
                rows,
                np.concatenate([z * arc_mutual, x * arc_arc + x_back * arc_back]),
                np.concatenate(
                    [z * (mutual * (no_arc + p.forward)), x * arc_mutual + x_back * back_mutual]
                ),
            )
        within_class = self._add_own_blocks(information)
        by_nu[:, :n] = by_mu[:, n : 2 * n].T
        information[: 2 * n, 2 * n :] = by_coefficient[:, : 2 * n].T
        return Curvature(expected, information, within_class)

    def get_terms(self, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return z_ij, x_ij and x_ji, for i in `rows`."""
        backward = self.arc_terms[:, :, rows].transpose(0, 2, 1).copy()
        return self.rho_terms[:, rows], self.arc_terms[:, rows], backward

    def _add_own_blocks(self, information: FloatArray) -> FloatArray:
        """Add each node's own 2 × 2 block to `information`; return that within classes."""
        n = len(self.sizes)
        arc_back, arc_arc = information[:n, :n], information[:n, n : 2 * n]
        own = np.stack([arc_arc.sum(axis=1), arc_arc.sum(axis=0), arc_back.sum(axis=1)])
        mu, nu = np.arange(2 * n).reshape(2, n)
        indices = np.stack([mu, nu, mu]), np.stack([mu, nu, nu])
        between = information[indices]
        information[indices] += own
        return np.asarray((own - between / np.maximum(self.sizes - 1, 1)) / self.sizes)


class FactoredInformation:
    """The information in the free coordinates. Its Cholesky factor overwrites `matrix`."""

    def __init__(self, matrix: FloatArray, is_free: Mask) -> None:
        self._is_free, self._diagonal = is_free, matrix.diagonal().copy()
        matrix[~is_free] = matrix[:, ~is_free] = 0.0
        ridged = np.where(is_free, self._diagonal * (1 + RELATIVE_RIDGE) + ABSOLUTE_RIDGE, 1.0)
        np.fill_diagonal(matrix, ridged)
        self._lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise ValueError(
                "The information matrix is numerically singular. Look for a term with extreme "
                "values, and rescale it or take its logarithm."
            )

    def solve(self, right: FloatArray) -> FloatArray:
        """Return the inverse times a vector."""
        return np.asarray(cho_solve((self._lower, True), right * self._is_free, check_finite=False))

    def find_absorbed(self, n_last: int) -> Mask:
        """Return a mask of the last coordinates that are free, but collinear with earlier ones."""
        residual = self._lower.diagonal() ** 2
        return (
            self._is_free
            & (residual < MIN_INFORMATION_SHARE * self._diagonal + 100 * ABSOLUTE_RIDGE)
        )[-n_last:]

    def compute_covariance(self, n_last: int) -> FloatArray:
        """Return the covariance of the last coordinates; 0 for one that is fixed."""
        root = np.linalg.inv(self._lower[-n_last:, -n_last:]) * self._is_free[-n_last:]
        return np.asarray(root.T @ root)

    def invert_in_place(self) -> FloatArray:
        """Return the whole inverse, which overwrites the factor."""
        inverse = lapack.dpotri(self._lower, lower=True, overwrite_c=True)[0].T
        del self._lower
        for row in range(len(inverse)):
            inverse[row, :row] = inverse[:row, row]
        inverse[~self._is_free, ~self._is_free] = 0.0
        return np.asarray(inverse)


def _sum_products(terms: FloatArray, values: FloatArray) -> FloatArray:
    n_cells = terms.shape[1] * terms.shape[2]
    return values.reshape(*values.shape[:-2], n_cells) @ terms.reshape(len(terms), n_cells).T


def compute_rho_bias(
    parameters: Parameters, statistics: SufficientStatistics, max_classes: int = MAX_CLASSES
) -> tuple[float, float]:
    """Return the bias and standard error of ρ̂ without terms; past `max_classes`, approximately."""
    effects = np.stack([parameters.log_mu, parameters.log_nu])[:, statistics.present]
    unobserved = statistics.unobserved
    own_class = np.zeros(effects.shape[1])
    own_class[unobserved] = unobserved + 1  # a node with an unobserved dyad is its own class
    classes = _encode_combinations(*effects, own_class)
    if classes.max() >= max_classes:
        classes = _encode_combinations(*(bin_effects(effect, MERGED_BINS) for effect in effects))
    sizes = np.bincount(classes).astype(np.float64)
    n = len(sizes)
    require_memory(56 * n**2, "The bias correction", "Use `bias_correction=False`.")
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    np.subtract.at(pairs, tuple(classes[np.vstack([unobserved, unobserved[:, ::-1]])].T), 1)
    means = np.concatenate([np.bincount(classes, effect) / sizes for effect in effects])
    design = Design(sizes, pairs, np.broadcast_to(1.0, (1, n, n)), np.empty((0, n, n)))
    is_free = np.append(np.abs(means) != INFINITE_EFFECT, True)
    step, variance = compute_correction(design, np.append(means, parameters.rho), is_free)
    return -float(step[-1]), float(np.sqrt(variance[-1]))


def compute_correction(
    design: Design, theta: FloatArray, is_free: Mask
) -> tuple[FloatArray, FloatArray]:
    """Return the correction to add to each coefficient, and its variance."""
    _, matrix, within_class = design.compute_curvature(theta)
    n_effects = 2 * len(design.sizes)
    # Only μ·ν is identified, so one effect is fixed. Left to the ridge, that direction would get a
    # variance of 10¹², which cancels below but takes the last six digits with it.
    is_estimated = is_free.copy()
    is_estimated[np.argmax(np.where(is_free, matrix.diagonal(), 0)[:n_effects])] = False
    inverse = FactoredInformation(matrix, is_estimated).invert_in_place()
    own = _separate_nodes(inverse, within_class, design.sizes, is_free[:n_effects])
    total = np.zeros(len(theta))
    for rows, p in design.iterate_blocks(theta):
        ff, bb, mm, fb, fm, bm = _compute_covariances(design, rows, inverse, own)
        means = p.forward + p.mutual, p.backward + p.mutual, p.mutual
        arc_sums, mutual_sums = np.zeros((2, *p.null.shape))
        states = {
            (1, 1, 1): p.mutual,
            (1, 0, 0): p.forward,
            (0, 1, 0): p.backward,
            (0, 0, 0): p.null,
        }
        for state, probability in states.items():
            f, b, m = (value - mean for value, mean in zip(state, means, strict=True))
            weight = design.pairs[rows] * probability
            weight[weight < MIN_EXPECTED_DYADS] = 0.0
            weight *= f * (f * ff + 2 * (b * fb + m * fm)) + b * (b * bb + 2 * m * bm) + m * m * mm
            arc_sums += weight * f
            mutual_sums += weight * m
        total += design.sum_statistics(rows, arc_sums, mutual_sums)
    return inverse[n_effects:] @ total / 2, inverse.diagonal()[n_effects:].copy()


def _separate_nodes(
    inverse: FloatArray, within_class: FloatArray, sizes: FloatArray, is_free: Mask
) -> FloatArray:
    """Turn the classes' covariances in `inverse` into those between two different nodes.

    Returns the covariances (μ, μ), (ν, ν) and (μ, ν) of a node with itself.
    """
    free_mu, free_nu = is_free.reshape(2, -1)
    information_mu, information_nu = np.where(
        is_free.reshape(2, -1), np.abs(within_class[:2]) * (1 + CLASS_RIDGE) + CLASS_RIDGE, 1
    )
    cross = within_class[2] * free_mu * free_nu
    within_inverse = np.stack([information_nu * free_mu, information_mu * free_nu, -cross]) * (
        sizes > 1
    )
    within_inverse /= information_mu * information_nu - cross**2
    mu, nu = np.arange(len(is_free)).reshape(2, -1)
    indices = np.stack([mu, nu, mu]), np.stack([mu, nu, nu])
    inverse[indices] -= within_inverse / sizes
    inverse[nu, mu] = inverse[mu, nu]
    return np.asarray(inverse[indices] + within_inverse)


def _compute_covariances(
    design: Design, rows: slice, inverse: FloatArray, own: FloatArray
) -> tuple[FloatArray, ...]:
    """Return the covariances ff, bb, mm, fb, fm, bm of the forward, backward and mutual weights."""
    n, n_on_rho = len(design.sizes), len(design.rho_terms)
    mu, nu, rest = slice(n), slice(n, 2 * n), slice(2 * n, None)
    (own_mu, own_nu, own_both), (z, x, x_back) = own, design.get_terms(rows)
    rho_block, arc_block = np.split(inverse[rest, rest], [n_on_rho], axis=1)
    with_mu, with_nu = inverse[rest, mu], inverse[rest, nu]
    # Each coefficient's covariance with the nodes' part of a log-weight, and with all of it.
    f_nodes = with_mu[:, rows, None] + with_nu[:, None]
    b_nodes = with_nu[:, rows, None] + with_mu[:, None]
    f_all = f_nodes + np.tensordot(arc_block, x, 1)
    b_all = b_nodes + np.tensordot(arc_block, x_back, 1)
    ff = own_mu[rows, None] + own_nu + 2 * inverse[mu, nu][rows]
    bb = own_nu[rows, None] + own_mu + 2 * inverse[nu, mu][rows]
    fb = own_both[rows, None] + own_both + inverse[mu, mu][rows] + inverse[nu, nu][rows]
    return (
        ff + _sum_over_terms(x, (f_nodes + f_all)[n_on_rho:]),
        bb + _sum_over_terms(x_back, (b_nodes + b_all)[n_on_rho:]),
        _sum_over_terms(z, np.tensordot(rho_block[:n_on_rho], z, 1)),
        fb + _sum_over_terms(x, b_all[n_on_rho:]) + _sum_over_terms(x_back, f_nodes[n_on_rho:]),
        _sum_over_terms(z, f_all[:n_on_rho]),
        _sum_over_terms(z, b_all[:n_on_rho]),
    )


def _sum_over_terms(first: FloatArray, second: FloatArray) -> Any:
    return np.einsum("tij,tij->ij", first, second)


def _encode_combinations(*keys: Any) -> IndexArray:
    """Return a code for each distinct combination of `keys`."""
    combined = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        distinct, codes = np.unique(key, return_inverse=True)
        combined = np.unique(combined * len(distinct) + codes, return_inverse=True)[1]
    return combined
