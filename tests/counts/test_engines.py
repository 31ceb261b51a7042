import pickle
from itertools import product
from math import log

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skrecip import Network, ReciprocityEstimator, as_network
from skrecip.counts import Dyads, count, count_arcs, get_node_sums, list_dyads, tabulate_dyads
from skrecip.network import get_arcs
from tests import naive
from tests.counts.naive import compute_node_sums
from tests.networks import draw_matrices, make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
ENGINES = pytest.mark.parametrize("engine", ["sparse", "dense"])


def assert_matches_brute_force(A, engine):
    q_a, q_b = naive.count_pattern(A, naive.PATTERN_A), naive.count_pattern(A, naive.PATTERN_B)
    for variance in (False, True):
        counts = count(A, engine, variance=variance)
        assert (counts.q_a, counts.q_b) == (q_a, q_b)
        assert counts.n_mutual == list(naive.encode_dyads(A).values()).count("11") // 2
    if q_a and q_b:
        expected = naive.compute_variances(A, q_a / q_b)
        if not np.isnan(A).any():
            expected |= naive.compute_printed_variances(A, q_a / q_b)
        for method, v in expected.items():
            fitted = ReciprocityEstimator(method).fit(counts)
            assert fitted.rho_ == pytest.approx(log(q_a / q_b), abs=1e-12)
            assert fitted.variance_ == pytest.approx(v / q_a**2, rel=1e-9)


@ENGINES
@given(A=draw_matrices(max_nodes=5) | draw_matrices(7, 9))
def test_counts_and_variances_match_a_count_over_all_quadruples(A, engine):
    assert_matches_brute_force(A, engine)


@ENGINES
@given(A=draw_matrices(7, 9, gaps=True))
def test_unobserved_dyads_are_in_no_cycle(A, engine):
    assert_matches_brute_force(A, engine)


@ENGINES
@given(A=draw_matrices(max_nodes=40), random=st.randoms())
def test_relabelling_and_transposing_leave_the_counts_unchanged(A, random, engine):
    order = random.sample(range(len(A)), len(A))
    assert count(A[np.ix_(order, order)], engine) == count(A, engine) == count(A.T, engine)


@ENGINES
def test_adding_isolated_nodes_leaves_the_estimate_unchanged(engine):
    A = make_random_matrix(30)
    small, large = (ReciprocityEstimator(engine=engine).fit(B) for B in (A, np.pad(A, (3, 50))))
    assert (large.rho_, large.stderr_, large.counts_.q_a) == (
        small.rho_,
        small.stderr_,
        small.counts_.q_a,
    )
    assert large.counts_.n_nodes == 83


@pytest.mark.parametrize("variance", [True, False])
@pytest.mark.parametrize(
    ("backend", "n_jobs"),
    [("threading", 2), ("threading", 7), pytest.param("loky", 2, marks=pytest.mark.slow)],
)
def test_counts_do_not_depend_on_the_workers(backend, n_jobs, variance):
    A = make_random_matrix(400, 0.15)
    with joblib.parallel_config(backend=backend):
        actual = count(A, "sparse", n_jobs, variance=variance)
    assert actual == (expected := count(A, "dense", variance=variance))
    assert np.array_equal(get_node_sums(actual), get_node_sums(expected))


@ENGINES
@given(A=draw_matrices(max_nodes=5) | draw_matrices(6, 7, gaps=True))
def test_node_sums_match_a_count_over_all_quadruples(A, engine):
    assert np.array_equal(get_node_sums(count(A, engine)), compute_node_sums(A.astype(float)))


@ENGINES
def test_node_sums_are_computed_only_on_request(engine):
    A = make_random_matrix(12)
    assert get_node_sums(count(A, engine, variance=False)) is None
    assert get_node_sums(count_arcs(get_arcs(as_network(A)), engine, 1)) is None


def test_node_sums_on_threads_equal_those_of_the_dyad_table():
    ends = (np.random.default_rng(0).random((2, 260_000)) ** 2 * 100_000).astype(int)
    network = Network.from_edges(*np.hstack([ends, ends[::-1, :50_000]]))
    (dyads,) = list_dyads(get_arcs(network))
    ua, ub, _, _, b = tabulate_dyads(dyads, None, "sparse", 1).columns
    expected = [
        sum(np.bincount(end, column, network.n_nodes) for end in (dyads.first, dyads.second))
        for column in (ua, ub - b, b)
    ]
    assert np.array_equal(get_node_sums(count(network, "sparse", 2)), expected)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_sources_with_16_bit_and_32_bit_counters_add_up(monkeypatch, n_jobs):
    A = make_random_matrix(500, 0.2)
    degrees = np.count_nonzero(A + A.T, axis=0)
    monkeypatch.setattr("skrecip.counts._sparse._engine.MAX_16_BIT_DEGREE", np.median(degrees))
    assert count(A, "sparse", n_jobs) == count(A, "dense")


def make_two_hubs(k):
    """Return nodes 0 and 1 joined by k one-way paths of two steps, and a separate mutual dyad."""
    middle = np.arange(4, k + 4)
    tails = np.concatenate([np.zeros(k, int), middle, [1, 2, 3]])
    return Network.from_edges(tails, np.concatenate([middle, np.ones(k, int), [0, 3, 2]]))


@pytest.mark.parametrize("k", [127, 128, 255, 256])
def test_engines_agree_where_many_wedges_reach_one_node(k):
    assert count(make_two_hubs(k), "sparse") == count(make_two_hubs(k), "dense")


@pytest.mark.slow
@pytest.mark.parametrize("n_nodes", [4095, 4101])
def test_the_dense_engine_is_exact_on_both_sides_of_its_packing_limit(n_nodes):
    k = n_nodes - 4
    counts = count(make_two_hubs(k), "dense", variance=False)
    assert (counts.q_a, counts.q_b) == (2 * (2 * k + 1), k * (k - 1))


@pytest.mark.parametrize("k", [100, 20_999, 21_000, 32_768, 70_000])
def test_hubs_of_any_degree_are_counted_exactly(k):
    # The only open paths run from one middle node through both hubs to another.
    for variance in (True, False):
        counts = count(make_two_hubs(k), "sparse", variance=variance)
        assert (counts.q_a, counts.q_b) == (2 * (2 * k + 1), k * (k - 1))


@pytest.mark.parametrize("k", [20_991, 21_900])
def test_the_largest_path_sum_of_a_hub_does_not_overflow_16_bits(k):
    # Two hubs joined by k paths 0 → v → 1, and by one wedge of each pair of kinds.
    kinds = np.vstack([list(product((1, 2, 3), repeat=2)), np.tile([1, 2], (k, 1))])
    hubs, middles = np.repeat([0, 1], len(kinds)), np.tile(np.arange(len(kinds)) + 2, 2)
    dyads = Dyads(len(kinds) + 2, hubs, middles, kinds.T.ravel().astype(np.uint8))
    # With weights, the counters have 64 bits at any degree.
    narrow, wide = (tabulate_dyads(dyads, None, "sparse", 1, w) for w in (None, np.ones(len(hubs))))
    assert np.array_equal(narrow.columns, wide.columns)


def test_variance_sums_are_exact_beyond_64_bits():
    k = 300_000  # the arc between the hubs alone has u² = k⁴·x², and k⁴ is about 2^73
    tails = np.concatenate([np.arange(4, k + 4), np.ones(k, int), [0, 2, 3]])
    heads = np.concatenate([np.zeros(k, int), np.arange(k + 4, 2 * k + 4), [1, 3, 2]])
    fitted = ReciprocityEstimator("plugin").fit(Network.from_edges(tails, heads))
    q_a, q_b = 2 * (2 * k + 1), k * k
    x = q_a / q_b
    assert (fitted.counts_.q_a, fitted.counts_.q_b) == (q_a, q_b)
    v = q_a**2 + (2 - x * q_b) ** 2 + 2 * k * (2 - x * k) ** 2
    assert fitted.variance_ == pytest.approx(v / q_a**2, rel=1e-12)


@pytest.mark.slow
def test_the_dense_sums_are_exact_beyond_64_bits():
    # One clique is one-way and the other mutual, so a dyad of each makes two cycles of Qa.
    k, dyad_count = 1460, 1460 * 1459 // 2
    A = np.zeros((2 * k, 2 * k), bool)
    A[:k, :k], A[k:, k:] = np.tri(k, k=-1), ~np.eye(k, dtype=bool)
    assert count(A, "dense")._sums.ua_ua == 2 * dyad_count * (2 * dyad_count) ** 2 > 2**63


def test_a_star_of_a_million_nodes_holds_no_cycle():
    leaves = np.arange(1, 10**6)
    counts = count(Network.from_edges(np.zeros_like(leaves), leaves))
    assert (counts.n_arcs, counts.q_a, counts.q_b) == (10**6 - 1, 0, 0)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_non_respondent_drops_out_on_the_sparse_path(axis):
    A = make_random_matrix(20).astype(float)
    np.moveaxis(A, axis, 0)[0, 1:] = np.nan
    assert count(A, "sparse") == count(A, "dense") == count(A[1:, 1:])


@pytest.mark.slow
def test_a_large_network_with_unobserved_dyads_needs_no_square_matrix():
    A = make_random_matrix(40).astype(float)
    A[np.random.default_rng(0).random(A.shape) < 0.05] = np.nan
    one, n_copies = count(A, "dense"), 5000
    many = count(sparse.block_diag([sparse.csr_array(A)] * n_copies))
    assert many.q_b == n_copies * one.q_b
    assert many.q_a == n_copies * (one.q_a + (n_copies - 1) * 2 * one.n_mutual * one.n_one_way)


def test_a_dense_count_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match=r"GiB.*sparse"):
        count(sparse.eye(10**6, k=1), "dense")


def test_counts_are_frozen_picklable_python_ints():
    for engine in ("sparse", "dense"):
        counts = count(make_random_matrix(12), engine)
        fields = ("n_nodes", "n_arcs", "n_mutual", "q_a", "q_b")
        assert {type(getattr(counts, name)) for name in fields} == {int}
    assert pickle.loads(pickle.dumps(counts)) == counts
    with pytest.raises(AttributeError):
        counts.q_a = 0
