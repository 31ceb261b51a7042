"""The stationary distributions of the Markov chains, against enumeration."""

import sys
from collections import Counter
from itertools import cycle

import numpy as np
import pytest
from scipy import stats

from skrecip import as_network
from skrecip.network import get_arcs
from skrecip.resampling._chains import run_metropolis_chain, run_uniform_chain
from skrecip.resampling._layout import BlockLayout
from tests.networks import make_random_matrix
from tests.resampling.naive import NETWORKS, count_mutual, enumerate_networks, parse_arcs


def build_layout(A, groups=None):
    return BlockLayout.from_arcs(get_arcs(as_network(A)), groups and np.asarray(groups))


def assert_frequencies(layout, states, networks, weights):
    visits = Counter()
    for heads in states:
        B = np.zeros_like(networks[0])
        B[layout.nodes[layout.tails], layout.nodes[heads]] = 1
        visits[B.tobytes()] += 1
    observed = [visits[B.tobytes()] for B in networks]
    assert sum(observed) == len(states) > 4 * len(networks) >= 8
    assert stats.chisquare(observed, len(states) * weights / weights.sum()).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rho"), list(zip(NETWORKS, cycle([0.8, -1.0]))))
def test_the_metropolis_chain_visits_each_network_as_often_as_enumeration_says(name, rho):
    networks, layout = enumerate_networks(*NETWORKS[name]), build_layout(*NETWORKS[name])
    rng, start = np.random.default_rng(0), layout.arcs.heads
    states = [run_metropolis_chain(layout, start, rho, 500, rng).heads for _ in range(8000)]
    assert_frequencies(layout, states, networks, np.exp([rho * count_mutual(B) for B in networks]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("A", "groups", "unobserved"),
    [
        *((parse_arcs(7, "01 10 02 23 34 45 56 62"), None, pairs) for pairs in ([], [(0, 5)])),
        *(
            (parse_arcs(10, "05 50 16 62 27 73 38 01 23"), [0] * 5 + [1] * 5, pairs)
            for pairs in ([], [(0, 9), (1, 3), (0, 6)])
        ),
    ],
)
def test_the_uniform_chain_is_uniform_given_the_mutual_dyads_of_each_stratum(
    A, groups, unobserved, monkeypatch
):
    monkeypatch.setattr("skrecip.resampling._chains.MIN_STEPS", 600)
    is_within = np.equal.outer(groups, groups) if groups else True
    networks = [
        B
        for B in enumerate_networks(A, groups)
        if count_mutual(B) == 1
        and count_mutual(B * is_within) == count_mutual(A * is_within)
        and not any(B[i, j] or B[j, i] for i, j in unobserved)
    ]
    A = A.astype(float)
    for pair in unobserved:
        A[pair] = np.nan
    layout, rng = build_layout(A, groups), np.random.default_rng(0)
    states = [layout.arcs.heads]
    for _ in range(12_000):
        states.append(run_uniform_chain(layout, states[-1], rng))
    assert_frequencies(layout, states[1:], networks, np.ones(len(networks)))


@pytest.mark.parametrize("seed", range(15))
def test_the_bounds_on_mutual_dyads_hold_for_every_network(seed):
    A, groups = make_random_matrix(6, 0.2 + 0.03 * seed, seed), [0, 1, 0, 1, 0, seed % 3]
    lower, upper = build_layout(A, groups).mutual_bounds
    assert all(lower <= count_mutual(B) <= upper for B in enumerate_networks(A, groups))


@pytest.mark.parametrize("groups", [None, [0, 1, 2] * 10])
@pytest.mark.parametrize(("max_bits", "min_prefetched_nodes"), [(0, 100), (0, 0), (10**6, 0)])
def test_the_chains_do_not_depend_on_the_bit_matrix_or_on_prefetching(
    monkeypatch, groups, max_bits, min_prefetched_nodes
):
    def run_both_chains():
        layout, rng = build_layout(make_random_matrix(30), groups), np.random.default_rng(0)
        heads = run_metropolis_chain(layout, layout.arcs.heads, 1.0, 2000, rng).heads
        return heads, run_uniform_chain(layout, heads, rng), rng.random()

    expected = run_both_chains()
    monkeypatch.setattr("skrecip.resampling._chains.MAX_BITS", max_bits)
    monkeypatch.setattr("skrecip.resampling._chains.MIN_PREFETCHED_NODES", min_prefetched_nodes)
    np.testing.assert_equal(run_both_chains(), expected)


def test_the_chains_keep_no_reference_to_their_generator():
    layout, rng = build_layout(make_random_matrix(10)), np.random.default_rng(0)
    reference_counts = []
    for _ in range(2):  # the first run compiles, which may hold a reference
        run_metropolis_chain(layout, layout.arcs.heads, 0.0, 10, rng)
        run_uniform_chain(layout, layout.arcs.heads, rng)
        reference_counts.append(sys.getrefcount(rng))
    assert reference_counts[1] <= reference_counts[0]
