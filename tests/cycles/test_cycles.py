from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skrecip import ReciprocityEstimator, ReciprocityWarning, cycles
from tests import naive
from tests.networks import draw_matrices, make_random_matrix

CODES = ("11", "10", "01", "00")
PAIRS = cycles.cancelling_pairs(4)


def test_every_quadrilateral_matches_enumeration():
    A = make_random_matrix(7, 0.35).astype(float)
    A[0, 1] = np.nan
    for pattern in product(CODES, repeat=4):
        assert cycles.count_pattern(A, pattern) == naive.count_pattern(A, pattern)


@given(draw_matrices(6, 7), st.sampled_from([3, 5, 6]), st.randoms())
def test_other_lengths_match_enumeration(A, length, random):
    code = naive.encode_dyads(A)  # a pattern read off the network, so that its count is not zero
    pattern = [code[step] for step in naive.list_steps(random.sample(range(len(A)), length))]
    assert cycles.count_pattern(A, pattern) == naive.count_pattern(A, pattern) > 0


def test_length_four_has_the_three_pairs_of_the_paper():
    assert [(" ".join(p.a), " ".join(p.b), p.c0) for p in PAIRS] == [
        ("11 00 10 00", "01 01 00 01", 1),
        ("11 00 11 00", "01 01 01 01", 2),
        ("11 10 11 00", "01 11 01 01", 1),
    ]
    assert cycles.cancelling_pairs(5) == []


@pytest.mark.parametrize("pair", PAIRS + cycles.cancelling_pairs(6))
def test_everything_but_rho_cancels_in_the_ratio_of_expectations(pair):
    parameters = (0.7, -0.4, *np.random.default_rng(0).normal(size=(2, 6)))
    ratio = naive.compute_expected_count(pair.a, *parameters) / naive.compute_expected_count(
        pair.b, *parameters
    )
    assert ratio == pytest.approx(np.exp(pair.c0 * 0.7))


@pytest.mark.parametrize("pair", PAIRS)
def test_estimate_and_error_match_their_definitions(pair):
    A = make_random_matrix(14, 0.4, returned=0.1)
    a, b = naive.count_pattern(A, pair.a), naive.count_pattern(A, pair.b)
    result = cycles.estimate(A, pair)
    assert result.rho == pytest.approx(np.log(a / b) / pair.c0)
    variance = naive.compute_variances(A, a / b, pair.a, pair.b)["finite"]
    assert result.stderr == pytest.approx(np.sqrt(variance) / (pair.c0 * a))


def test_the_first_pair_is_the_main_estimate():
    A = make_random_matrix(50, 0.1)
    result, fitted = cycles.estimate(A, PAIRS[0]), ReciprocityEstimator("finite").fit(A)
    assert (result.rho, result.stderr) == pytest.approx((fitted.rho_, fitted.stderr_))
    with pytest.warns(ReciprocityWarning, match="boundary"):
        assert np.isnan(cycles.estimate(A | A.T, PAIRS[1]).stderr)


def count_triangles_at(A, node, *patterns):
    code = naive.encode_dyads(A)
    others = permutations(set(range(len(A))) - {node}, 2)
    return sum(
        " ".join(code[s] for s in naive.list_steps((node, *rest))) in patterns for rest in others
    )


def test_node_estimates_match_enumeration():
    A = make_random_matrix(25, 0.3)
    estimates = cycles.node_estimates(A).loc[3]
    assert np.exp(estimates.log_eta) == pytest.approx(
        count_triangles_at(A, 3, "10 00 10") / count_triangles_at(A, 3, "00 10 00")
    )
    ratio = count_triangles_at(A, 3, "11 00 10", "11 00 01") / count_triangles_at(
        A, 3, "00 10 10", "10 10 00"
    )
    assert np.exp(estimates.rho_plus_log_eta) == pytest.approx(ratio)


def test_the_beta_model_matches_enumeration():
    A = make_random_matrix(20, 0.2, returned=1)
    expected = (
        np.log(count_triangles_at(A, 3, "11 00 11") / count_triangles_at(A, 3, "00 11 00")) / 2
    )
    assert cycles.beta_model(A)[3] == cycles.beta_model(nx.Graph(A))[3] == pytest.approx(expected)
    with pytest.raises(ValueError, match="undirected"):
        cycles.beta_model(np.triu(A))


@pytest.mark.parametrize(
    ("A", "pattern", "message"),
    [
        (sparse.eye(10**6), ["00"] * 4, "GiB"),
        (np.zeros((200, 200)), ["00"] * 8, "limit"),
        (np.eye(4), ["11", "2", "00"], "codes"),
    ],
)
def test_invalid_or_too_costly_patterns_are_refused(A, pattern, message):
    with pytest.raises(ValueError, match=message):
        cycles.count_pattern(A, pattern)
