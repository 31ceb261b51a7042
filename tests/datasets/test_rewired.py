"""Synthetic copies of a network."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import stats

from skrecip import ReciprocityEstimator, as_network
from skrecip.datasets import make_p1, make_rewired
from tests.networks import draw_matrices, make_random_matrix
from tests.resampling.naive import NETWORKS, count_mutual, enumerate_excesses


@settings(max_examples=30)
@given(draw_matrices(max_nodes=15, gaps=True) | draw_matrices(max_nodes=15))
def test_a_copy_keeps_the_degrees_the_mutual_dyads_and_the_unobserved_dyads(A):
    network = as_network(A)
    copy = make_rewired(network, random_state=0)
    before, after = network.adjacency.toarray(), copy.adjacency.toarray()
    np.testing.assert_array_equal([before.sum(0), before.sum(1)], [after.sum(0), after.sum(1)])
    assert (count_mutual(after), copy.n_unobserved) == (count_mutual(before), network.n_unobserved)
    assert not after[np.isnan(A + A.T)].any()


def test_a_copy_keeps_labels_and_attributes_but_few_arcs_and_a_seed_fixes_it():
    names = [f"node {k}" for k in range(300)]
    network = as_network(pd.DataFrame(make_random_matrix(300, 0.02), names, names))
    network.node_attributes["age"] = np.arange(300)
    copy, same, other = (make_rewired(network, random_state=seed) for seed in (0, 0, 1))
    assert copy.node_attributes.equals(network.node_attributes)
    assert (copy.adjacency != same.adjacency).nnz == 0 < (copy.adjacency != other.adjacency).nnz
    assert (
        copy.adjacency * network.adjacency
    ).nnz < 2 * 0.028 * network.n_arcs  # twice the density


@pytest.mark.parametrize("rho", [-1.0, 2.0])
def test_the_mutual_dyads_at_a_given_rho_match_enumeration(rho):
    network, rng = as_network(A := NETWORKS["six nodes"][0]), np.random.default_rng(0)
    values, counts = np.unique(enumerate_excesses(A) + count_mutual(A), return_counts=True)
    probabilities = counts * np.exp(rho * values) / (counts @ np.exp(rho * values))
    draws = [count_mutual(make_rewired(network, rho, rng).adjacency.toarray()) for _ in range(400)]
    for value, probability in zip(values, probabilities, strict=True):
        assert stats.binomtest(draws.count(value), 400, probability).pvalue > 1e-4


@pytest.mark.parametrize(("start", "rho"), [(0, 6), (7, 0)])
def test_a_sparse_network_reaches_a_distant_rho(start, rho):
    A = make_p1(1000, rho=start, mean_degree=4, random_state=0)
    fitted = ReciprocityEstimator().fit(make_rewired(A, rho, random_state=0))
    assert fitted.rho_ == pytest.approx(rho, abs=3 * fitted.stderr_)


@pytest.mark.parametrize(
    ("A", "rho", "message"),
    [
        (
            np.where(np.eye(12, k=9), np.nan, make_random_matrix(12)),
            1.0,
            "every dyad to be observed",
        ),
        (make_p1(20_000, mean_degree=5, random_state=0), 12.0, "over the limit"),
        (make_random_matrix(12), np.inf, "rho must be a finite number"),
    ],
)
def test_a_rho_that_cannot_be_reached_is_refused(A, rho, message):
    with pytest.raises(ValueError, match=message):
        make_rewired(A, rho)
