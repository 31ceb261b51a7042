"""The goodness-of-fit test."""

from math import comb

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from scipy import sparse, stats

from skrecip import goodness_of_fit
from skrecip.datasets import make_p1
from tests.networks import draw_matrices, make_random_matrix


@given(draw_matrices(max_nodes=14))
def test_census_and_transitivity_match_their_definitions(A):
    result = goodness_of_fit(A, n_resamples=2, random_state=0)
    census = nx.triadic_census(nx.DiGraph(A))
    assert result.triad_census == census == result.table["observed"].iloc[:16].to_dict()
    paths = (A @ A) * (1 - np.eye(len(A)))
    assert result.table.loc["transitivity", "observed"] == pytest.approx(
        (paths * A).sum() / max(paths.sum(), 1)
    )


def test_the_census_of_a_huge_network_is_exact():
    A = sparse.csr_array(make_random_matrix(10))
    A.resize((10**6, 10**6))
    assert sum(goodness_of_fit(A, n_resamples=2).triad_census.values()) == comb(10**6, 3)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "gamma"), [(25, -2.7), (1500, -6.9)])  # mean degrees of 5 and 3
def test_the_check_holds_its_level_even_on_large_sparse_networks(n, gamma):
    rng = np.random.default_rng(0)
    pvalues = [
        goodness_of_fit(
            make_p1(n, rho=2, gamma=gamma, random_state=rng), n_resamples=9, random_state=rng
        ).pvalue
        for _ in range(150)
    ]
    assert stats.binomtest(sum(p <= 0.2 for p in pvalues), 150, 0.2).pvalue > 0.001


def test_communities_are_detected_and_the_summary_names_the_options():
    A = make_p1(200, rho=1, gamma=-4.5, theta=2, random_state=0)
    result = goodness_of_fit(A, n_resamples=99, random_state=0)
    assert result.pvalue == 0.01
    assert result.table.equals(goodness_of_fit(A, n_resamples=99, random_state=0, n_jobs=2).table)
    assert all(name in result.summary() for name in ("adjust_for=", "find_communities=True"))


def test_too_few_draws_to_reject_are_not_reported_as_a_fit():
    A = make_p1(200, rho=1, gamma=-4.5, theta=2, random_state=0)
    assert "could not be checked" in goodness_of_fit(A, n_resamples=18, random_state=0).summary()


def test_the_check_passes_within_the_true_groups_and_says_what_failing_means():
    A = make_p1(240, rho=1, mean_degree=12, groups=4, theta=2.5, random_state=0)
    true, coarse = (
        goodness_of_fit(A, adjust_for=np.arange(240) // size, n_resamples=99, random_state=0)
        for size in (60, 120)
    )
    assert coarse.pvalue == 0.01 < 0.05 < true.pvalue
    passed, failed = (" ".join(result.summary().split()) for result in (true, coarse))
    assert "no departure from the p1 model adjusted for 4 groups" in passed
    assert "adjusted for these groups only" in failed
    assert "adjust_for" not in failed
    assert "030T a chain with a shortcut" in failed


def test_a_single_group_and_a_non_respondent_change_nothing():
    A, groups = make_random_matrix(30, 0.2).astype(float), np.arange(30) % 3
    options = {"n_resamples": 19, "random_state": 0}
    plain, single = (goodness_of_fit(A, adjust_for=g, **options) for g in (None, ["a"] * 30))
    assert plain.table.equals(single.table)
    A[0] = np.nan
    absent, dropped = (goodness_of_fit(A[k:, k:], adjust_for=groups[k:], **options) for k in (0, 1))
    assert absent.table.equals(dropped.table)


def test_groups_of_one_node_leave_nothing_to_check():
    assert (
        "could not be checked"
        in goodness_of_fit(make_random_matrix(12), adjust_for=range(12)).summary()
    )
