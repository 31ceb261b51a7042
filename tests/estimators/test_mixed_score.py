from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, sparse

from skrecip import GroupedReciprocity, MixedSCORE
from skrecip._methods.score import find_vertices
from tests.networks import make_random_matrix


def make_mixed_network(n_clusters, n=600):
    """Return a dense network with unequal degrees and communities, and half of its nodes pure."""
    rng = np.random.default_rng(0)
    truth = rng.dirichlet(np.ones(n_clusters), n)
    truth[: n // 2] = np.eye(n_clusters)[np.arange(n // 2) % n_clusters]
    activity = rng.uniform(0.5, 1, n)
    affinity = np.diag(np.linspace(0.9, 0.45, n_clusters)) + 0.05
    probabilities = truth @ affinity @ truth.T * np.outer(activity, activity)
    # The model's memberships are in units that give each community an affinity of 1 with itself.
    truth *= np.sqrt(np.diag(affinity))
    return np.triu(rng.random((n, n)) < probabilities, 1), truth / truth.sum(axis=1, keepdims=True)


def match_columns(estimated, truth):
    """Return the true columns, in the order of the estimated ones."""
    return truth[:, optimize.linear_sum_assignment(-estimated.T @ truth)[1]]


@pytest.mark.parametrize("n_clusters", [2, 3, 4])
def test_planted_memberships_are_recovered_with_the_largest_community_first(n_clusters):
    B, truth = make_mixed_network(n_clusters)
    fitted = MixedSCORE(n_clusters, random_state=0).fit(B)
    estimated = fitted.memberships_
    assert np.abs(estimated - match_columns(estimated, truth)).mean() < 0.06
    assert estimated.min() >= 0
    np.testing.assert_allclose(estimated.sum(axis=1), 1)
    assert np.array_equal(fitted.labels_, estimated.argmax(axis=1))
    assert (np.diff(np.bincount(fitted.labels_)) <= 0).all()
    assert np.array_equal(MixedSCORE(n_clusters, random_state=0).fit(B).memberships_, estimated)


@pytest.mark.parametrize("seed", range(3))
def test_the_statisticians_get_their_published_largest_membership(data, seed):
    edges = pd.read_csv(data / "citee" / "edges.csv.gz")
    truth = pd.read_csv(data / "citee" / "memberships.csv", index_col="node").to_numpy()
    B = sparse.csr_array((np.ones(len(edges)), (edges.a, edges.b)), (len(truth), len(truth)))
    fitted = MixedSCORE(3, random_state=seed).fit(B)
    assert (
        np.mean(fitted.labels_ == match_columns(fitted.memberships_, truth).argmax(axis=1)) >= 0.93
    )


@pytest.mark.parametrize("seed", range(5))
def test_exchanges_find_the_triangle_that_exhaustive_search_finds(seed):
    rng = np.random.default_rng(seed)
    centers = np.vstack([np.eye(3), rng.dirichlet([1, 1, 1], 6)])[:, 1:] + rng.normal(
        0, 0.05, (9, 2)
    )

    def compute_distance(point, vertices):
        if np.linalg.solve(np.vstack([vertices.T, np.ones(3)]), [*point, 1]).min() >= 0:
            return 0.0
        return min(
            np.linalg.norm(
                a + np.clip((point - a) @ (b - a) / ((b - a) @ (b - a)), 0, 1) * (b - a) - point
            )
            for a, b in combinations(vertices, 2)
        )

    def compute_max_distance(vertices):
        return max(compute_distance(point, centers[list(vertices)]) for point in centers)

    best = min(map(compute_max_distance, combinations(range(9), 3)))
    assert compute_max_distance(find_vertices(centers, 3)) == pytest.approx(best, abs=1e-6)


def test_components_and_isolated_nodes_are_treated_as_by_score():
    B = linalg.block_diag(
        make_mixed_network(2, 200)[0], make_random_matrix(40), np.ones((2, 2)), np.zeros((3, 3))
    )
    fitted = MixedSCORE(3, random_state=0).fit(B)
    assert fitted.labels_[200:].tolist() == [2] * 40 + [-1] * 5
    assert (fitted.memberships_[200:240] == [0, 0, 1]).all()
    assert (fitted.memberships_[:200, 2] == 0).all()
    assert np.isnan(fitted.memberships_[240:]).all()


@pytest.mark.parametrize("B", [np.ones((6, 6)), np.eye(6, k=1), np.outer(np.eye(6)[0], np.ones(6))])
@pytest.mark.parametrize("n_clusters", [1, 2, 3, 6])
def test_a_network_without_communities_still_gets_shares_that_sum_to_one(B, n_clusters):
    estimated = MixedSCORE(n_clusters, random_state=0).fit(B).memberships_
    np.testing.assert_allclose(estimated.sum(axis=1), 1)


def test_it_finds_the_groups_of_a_grouped_estimate():
    B, clusterer = make_random_matrix(80, 0.1), MixedSCORE(2, random_state=0)
    labels = GroupedReciprocity().fit(B, groups=clusterer).labels_
    assert list(labels) == list(clusterer.fit_predict(B))
