"""`P1Model.predict_proba`, against a generic optimizer of the posterior."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import optimize
from scipy.special import expit, softmax

from skrecip import Network, P1Model, ReciprocityWarning
from tests.networks import draw_matrices, make_random_matrix

N = 14
A = make_random_matrix(N, 0.25)
A[0] = A[:, 1] = A[2] = A[:, 2] = 0
COVARIATE = np.random.default_rng(1).normal(5, 1, (N, N))
SAME = np.equal.outer(np.arange(N) % 2, np.arange(N) % 2)
OFF_DIAGONAL = ~np.eye(N, dtype=bool)


def maximize_posterior(offsets, rhos):
    """Return log μ and log ν, fitted to A mixed with half an arc per node of a uniform network."""
    targets = (A + 0.5 / (N - 1)) / (1 + 0.5 * N / A.sum())

    def compute_loss(effects):
        arcs = np.add.outer(*effects.reshape(2, -1)) + offsets
        log_z = np.logaddexp.reduce([0 * arcs, arcs, arcs.T, arcs + arcs.T + rhos])
        return np.sum((log_z / 2 - targets * arcs)[OFF_DIAGONAL])

    solution = optimize.minimize(compute_loss, np.zeros(2 * N), jac="3-point", tol=1e-8)
    return solution.x.reshape(2, -1)


@pytest.mark.parametrize("terms", [{}, {"covariates": {"x": COVARIATE}, "vary_with": {"z": SAME}}])
def test_predictions_are_those_of_the_posterior_mode_and_a_new_node_has_the_mean_degrees(terms):
    model = P1Model().fit(A, **terms)
    coef = model.results_.coef.reindex(["rho", "rho:z", "x", "z"], fill_value=0.0)
    offsets, rhos = coef["x"] * COVARIATE + coef["z"] * SAME, coef["rho"] + coef["rho:z"] * SAME
    arcs = np.add.outer(*maximize_posterior(offsets, rhos)) + offsets
    pairs = np.argwhere(OFF_DIAGONAL)
    _, forward, _, mutual = softmax([0 * arcs, arcs, arcs.T, arcs + arcs.T + rhos], axis=0)
    reverse = pairs[:, 0] % 2
    np.testing.assert_allclose(model.predict_proba(pairs), (forward + mutual)[*pairs.T], atol=1e-5)
    expected = expit(arcs[*pairs.T] + reverse * rhos[*pairs.T])
    np.testing.assert_allclose(model.predict_proba(pairs, reverse), expected, atol=1e-5)
    assert (model.rho_, model.alpha_[0]) == (coef["rho"], -np.inf)
    new_pairs = np.column_stack([np.full(N, 99), np.arange(N)])
    degrees = [model.predict_proba(x).mean() * (N - 1) for x in (new_pairs, new_pairs[:, ::-1])]
    assert degrees == pytest.approx([A.sum() / N] * 2)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@settings(max_examples=30)
@given(draw_matrices(max_nodes=10, gaps=True) | draw_matrices(max_nodes=10))
def test_only_a_self_loop_gets_probability_zero(B):
    n = len(B)
    probabilities = P1Model().fit(B).predict_proba(np.ndindex(n + 1, n)).reshape(n + 1, n)
    assert ((probabilities > 0) == ~np.eye(n + 1, n, dtype=bool)).all()
    assert (probabilities <= 1).all()


def test_pairs_are_labels_in_any_container():
    class Tensor:
        def __array__(self, dtype=None, copy=None):
            return np.array([[1, 3, 99], [2, 4, 5]])

    names = list("abcdefghijklmn")
    model, expected = P1Model().fit(pd.DataFrame(A, names, names)), P1Model().fit(A)
    np.testing.assert_array_equal(
        model.predict_proba([("b", "c"), ("d", "e"), ("z", "f")]), expected.predict_proba(Tensor())
    )
    with pytest.warns(ReciprocityWarning, match="No label in pairs is a fitted node"):
        model.predict_proba([(1, 2)])
    with pytest.raises(ValueError, match="two nodes per row"):
        model.predict_proba(A)
    with pytest.raises(ValueError, match="reverse must be"):
        model.predict_proba([("a", "b")], reverse=[True, False])


@pytest.mark.slow
def test_no_later_pair_of_a_real_log_gets_probability_zero(data):
    log = pd.read_csv(
        data / "CollegeMsg.txt.gz", sep=" ", header=0, names=["source", "target", "time"]
    )
    earlier = log[: len(log) // 2]
    model = P1Model().fit(Network.from_edges(earlier.source, earlier.target))
    ends = np.sort(log[["source", "target"]], axis=1)
    first = log[~pd.DataFrame(ends).duplicated() & (log.index >= len(earlier))]
    replies = pd.MultiIndex.from_frame(first[["target", "source"]])
    is_returned = replies.isin(pd.MultiIndex.from_frame(log[["source", "target"]]))
    probabilities = model.predict_proba(first[["target", "source"]], reverse=True)
    assert probabilities.min() > 0
    assert probabilities[is_returned].mean() > probabilities[~is_returned].mean()
