"""A given number of communities, by SCORE (Jin, 2015) and Mixed-SCORE (Jin, Ke and Luo).

SCORE runs k-means on the ratios of the leading eigenvectors. Those ratios lie in a simplex with a
vertex for each community. A node's barycentric weights in it, rescaled by the eigenvalues, are its
memberships.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
from scipy import sparse
lazy from scipy.optimize import nnls
lazy from scipy.sparse.csgraph import connected_components
lazy from scipy.sparse.linalg import eigsh
lazy from sklearn.cluster import KMeans

from skrecip._inference import Diagnostic
from skrecip.network import Arcs, FloatArray, IndexArray

MIN_COMPONENT_SHARE = 0.1  # of the largest component, for another to count as a community
MAX_DENSE_NODES = 200
CENTERS_PER_VERTEX = 3
SUM_PENALTY = 1e4  # the weight that makes least squares keep the sum of the weights at 1


@dataclass(frozen=True, eq=False)
class Clustering:
    """A label per node, as `find_labels` gives it, and any memberships, NaN where it is -1."""

    diagnostics: ClassVar[tuple[Diagnostic, ...]] = ()

    labels: IndexArray
    memberships: FloatArray | None = None


def find_labels(arcs: Arcs, n_clusters: int, n_init: int, rng: np.random.Generator) -> IndexArray:
    """Return a label per node: 0 for the largest community, and -1 in small components."""
    labels = np.full(arcs.n_nodes, -1)
    for nodes, ties, clusters in _split_components(arcs, n_clusters):
        labels[nodes] = clusters.start
        if len(clusters) > 1:
            _, ratios = _compute_eigenvector_ratios(ties, len(clusters), rng)
            labels[nodes] += _run_kmeans(ratios, len(clusters), n_init, rng)[0]
    return _sort_labels_by_size(labels, n_clusters)[0]


def find_memberships(
    arcs: Arcs, n_clusters: int, n_init: int, rng: np.random.Generator
) -> Clustering:
    """Return each node's memberships, and the label of its largest."""
    memberships, labels = np.full((arcs.n_nodes, n_clusters), np.nan), np.full(arcs.n_nodes, -1)
    for nodes, ties, clusters in _split_components(arcs, n_clusters):
        shares = np.ones((len(nodes), 1))
        if len(clusters) > 1:
            values, ratios = _compute_eigenvector_ratios(ties, len(clusters), rng)
            n_distinct = len(np.unique(ratios.round(6), axis=0))
            n_centers = max(len(clusters), min(CENTERS_PER_VERTEX * len(clusters), n_distinct))
            _, centers = _run_kmeans(ratios, n_centers, n_init, rng)
            vertices = centers[find_vertices(centers, len(clusters))]
            shares = _compute_memberships(ratios, values, vertices)
        memberships[nodes] = 0.0
        memberships[nodes, clusters.start : clusters.stop] = shares
        labels[nodes] = clusters.start + shares.argmax(axis=1)
    labels, by_size = _sort_labels_by_size(labels, n_clusters)
    return Clustering(labels, memberships[:, by_size])


def symmetrize(arcs: Arcs) -> sparse.csr_array:
    """Return the 0/1 matrix of tied pairs."""
    matrix = arcs.matrix()
    return (matrix + matrix.T).astype(np.float64)


def _split_components(
    arcs: Arcs, n_clusters: int
) -> Iterator[tuple[IndexArray, sparse.csr_array, range]]:
    """Yield the nodes, the ties and the cluster labels of each large component."""
    ties, n_assigned = symmetrize(arcs), 0
    _, node_components = connected_components(ties, directed=False)
    cluster_counts = _allocate_clusters(np.bincount(node_components), n_clusters)
    for component, cluster_count in cluster_counts.items():
        nodes = np.flatnonzero(node_components == component)
        yield nodes, ties[nodes][:, nodes], range(n_assigned, n_assigned + cluster_count)
        n_assigned += cluster_count


def _compute_eigenvector_ratios(
    ties: sparse.csr_array, n_clusters: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return a component's leading eigenvalues, and their vectors divided by the first."""
    n_nodes = ties.shape[0]
    if n_nodes <= max(MAX_DENSE_NODES, n_clusters + 1):
        values, vectors = np.linalg.eigh(ties.toarray())
    else:
        values, vectors = eigsh(ties, n_clusters, which="LA", v0=rng.random(n_nodes), tol=1e-8)
    leading = np.argsort(-values)[:n_clusters]
    first, *others = vectors.T[leading]
    # Dividing by the first eigenvector cancels each node's degree.
    ratios = np.column_stack(others) / np.maximum(np.abs(first), 1e-300)[:, None]
    return values[leading], np.clip(ratios, -np.log(n_nodes), np.log(n_nodes))


def _run_kmeans(
    points: FloatArray, n_clusters: int, n_init: int, rng: np.random.Generator
) -> tuple[IndexArray, FloatArray]:
    """Return each point's cluster, and the centers."""
    kmeans = KMeans(n_clusters, n_init=n_init, random_state=int(rng.integers(2**31))).fit(points)
    return kmeans.labels_, kmeans.cluster_centers_


def _sort_labels_by_size(labels: IndexArray, n_clusters: int) -> tuple[IndexArray, IndexArray]:
    """Return the labels renumbered by size, with -1 kept, and the old label of each new label."""
    by_size = np.argsort(-np.bincount(labels[labels >= 0], minlength=n_clusters), kind="stable")
    return np.append(np.argsort(by_size), -1)[labels], by_size


def _allocate_clusters(sizes: IndexArray, n_clusters: int) -> dict[int, int]:
    """Return each large component's number of clusters: 1, and the rest in proportion to size."""
    largest = np.argsort(-sizes, kind="stable")[:n_clusters].tolist()
    shares = {k: 1 for k in largest if sizes[k] >= max(2, MIN_COMPONENT_SHARE * sizes.max())}
    if sizes[list(shares)].sum() < n_clusters:
        raise ValueError(  # scikit-learn's estimator checks look for the words in brackets
            f"`n_clusters={n_clusters}` is more than the {sizes[list(shares)].sum()} connected "
            f"nodes can fill (n_samples={sizes.sum()}). Use fewer clusters."
        )
    while sum(shares.values()) < n_clusters:
        shares[max(shares, key=lambda k: sizes[k] / (shares[k] + 1))] += 1
    return shares


def find_vertices(centers: FloatArray, n_vertices: int) -> list[int]:
    """Return the centers whose hull comes closest to the others, by local search over exchanges.

    Trying every subset would cost a binomial coefficient.
    """
    vertices = _select_distant_centers(centers, n_vertices)
    distance, has_improved = _compute_max_distance(centers, vertices, 0, math.inf), True
    while has_improved:
        has_improved = False
        for index, other in product(range(n_vertices), range(len(centers))):
            if other not in vertices:
                trial = [*vertices[:index], other, *vertices[index + 1 :]]
                trial_distance = _compute_max_distance(centers, trial, vertices[index], distance)
                if trial_distance < distance:
                    vertices, distance, has_improved = trial, trial_distance, True
    return vertices


def _select_distant_centers(centers: FloatArray, n_vertices: int) -> list[int]:
    """Return centers of which each is the farthest from the span of those before it."""
    residuals, chosen = _prepend_constant(centers), list[int]()
    for _ in range(n_vertices):
        lengths = np.linalg.norm(residuals, axis=1)
        lengths[chosen] = -1.0
        chosen.append(int(lengths.argmax()))
        direction = residuals[chosen[-1]] / max(lengths[chosen[-1]], 1e-300)
        residuals = residuals - np.outer(residuals @ direction, direction)
    return chosen


def _compute_max_distance(
    centers: FloatArray, vertices: list[int], first: int, cutoff: float
) -> float:
    """Return the largest distance of a center from the hull; start at `first`, stop at `cutoff`."""
    points, distance = _prepend_constant(centers, SUM_PENALTY), 0.0
    hull = points[vertices].T
    for point in np.roll(points, -first, axis=0):
        distance = max(distance, float(nnls(hull, point, maxiter=100 * len(vertices))[1]))
        if distance >= cutoff:
            break
    return distance


def _compute_memberships(
    ratios: FloatArray, values: FloatArray, vertices: FloatArray
) -> FloatArray:
    vertices = _prepend_constant(vertices)
    weights = _prepend_constant(ratios) @ np.linalg.pinv(vertices)
    # A negative eigenvalue belongs to no community, and would make the square root undefined.
    weights = np.maximum(weights, 0.0) * np.sqrt(vertices**2 @ np.maximum(values, 0))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _prepend_constant(points: FloatArray, constant: float = 1.0) -> FloatArray:
    return np.column_stack([np.full(len(points), constant), points])
