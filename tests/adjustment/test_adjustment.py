import numpy as np
import pytest

from skrecip import ReciprocityEstimator, as_network
from skrecip._adjustment import build_adjustment, can_search_communities
from skrecip.counts import list_dyads
from skrecip.datasets import make_p1
from skrecip.network import align_networks, get_arcs

TEAMS = np.arange(150) % 3


def draw_teams(rho, seed):
    A = make_p1(150, rho=rho, mean_degree=14, groups=TEAMS, theta=2.5, random_state=seed)
    return as_network(A)


def compute_rho(influence):
    return np.log(influence.a.sum() / influence.b.sum())


@pytest.mark.parametrize("find_communities", [False, True])
@pytest.mark.parametrize("groups", [None, np.arange(150) % 2])
def test_the_influence_gives_the_estimate_and_is_linear_in_the_weights(groups, find_communities):
    network, options = draw_teams(1.0, 0), {"find_communities": find_communities, "random_state": 0}
    adjustment = build_adjustment(network, groups, **options)
    (dyads,) = list_dyads(get_arcs(network))
    influence = adjustment.compute_influence(dyads)
    expected = ReciprocityEstimator(**options).fit(network, adjust_for=groups).rho_
    assert compute_rho(influence) == pytest.approx(expected, abs=0.01 if find_communities else 1e-9)
    weights = np.random.default_rng(0).random(len(dyads.kind))
    weighted = adjustment.compute_influence(dyads, weights)
    np.testing.assert_allclose(weighted[:2], weights * influence[:2], rtol=1e-6, atol=1e-12)


def test_each_network_is_adjusted_for_the_communities_of_the_union():
    union, aligned, _ = align_networks([draw_teams(1.0, 1), draw_teams(2.0, 2)])
    adjustment = build_adjustment(union, find_communities=True, union_of=aligned, random_state=0)
    estimates = [compute_rho(adjustment.compute_influence(x)) for x in list_dyads(*aligned)]
    assert estimates == pytest.approx([1, 2], abs=0.35)


def test_a_duplicated_node_has_the_strata_of_its_original():
    network = draw_teams(1.0, 0)
    adjustment = build_adjustment(
        network, np.arange(150) % 2, find_communities=True, random_state=0
    )
    (dyads,) = list_dyads(get_arcs(network))
    copies = dyads._replace(n_nodes=300, first=dyads.first + 150, second=dyads.second + 150)
    influence = adjustment.duplicate_nodes(150).compute_influence(copies)
    np.testing.assert_array_equal(influence, adjustment.compute_influence(dyads))


@pytest.mark.parametrize(("ring_size", "expected"), [(19, False), (20, True)])
def test_only_nodes_with_two_ties_count_toward_the_minimum_for_a_search(ring_size, expected):
    A, ring = np.zeros((60, 60)), np.arange(ring_size)
    A[ring, (ring + 1) % ring_size] = A[0, 30:50] = A[40:50, 0] = 1
    assert can_search_communities(as_network(A)) == expected
