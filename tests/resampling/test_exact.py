"""The exact test, its interval and its estimate, against enumeration and against each other."""

import pickle
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

from skrecip import Network, ReciprocityTest, ReciprocityWarning, as_network
from skrecip._inference import BiasAllowances, Covariance, InferenceResult
from skrecip._methods.exact import apply_exact_test
from skrecip.datasets import make_p1
from tests.networks import draw_matrices, make_random_matrix
from tests.resampling.naive import NETWORKS, count_mutual, enumerate_excesses

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

TINY_NETWORK_STEPS = 300  # at least 20 per arc


def fit_exact(A, groups=None, rho0=0.0, **options):
    test = ReciprocityTest(rho0, method="exact", **{"random_state": 0} | options)
    return test.fit(A, adjust_for=groups)


def compute_tail(excesses, rho, side):
    return np.average(side * excesses >= 0, weights=np.exp(rho * excesses))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rho0"), list(zip(NETWORKS, cycle([0.0, 1.2]))))
def test_pvalues_match_enumeration(name, rho0):
    test = fit_exact(*NETWORKS[name], rho0, n_resamples=3999, n_steps=TINY_NETWORK_STEPS)
    tails = [compute_tail(enumerate_excesses(*NETWORKS[name]), rho0, side) for side in (1, -1)]
    drawn = [np.mean(side * (test.null_distribution_ - test.statistic_) >= 0) for side in (1, -1)]
    assert test.statistic_ == count_mutual(NETWORKS[name][0])
    assert drawn == pytest.approx(tails, abs=0.03)
    assert test.pvalue_ == pytest.approx(min(1, 2 * min(tails)), abs=0.05)


@pytest.mark.parametrize(("alternative", "side"), [("greater", 1), ("less", -1)])
def test_a_one_sided_pvalue_counts_the_network_among_its_draws(alternative, side):
    test = fit_exact(*NETWORKS["six nodes"], 1.2, alternative=alternative, n_resamples=99)
    n_beyond = np.sum(side * (test.null_distribution_ - test.statistic_) >= 0)
    assert test.pvalue_ == (1 + n_beyond) / 100 < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "level", "n_resamples", "tolerance"),
    [
        ("six nodes", 0.9, 9999, 0.15),
        ("interleaved", 0.8, 4999, 0.2),
        ("all between", 0.8, 4999, 0.2),
    ],
)
def test_the_interval_and_the_estimate_match_enumeration(name, level, n_resamples, tolerance):
    excesses = enumerate_excesses(*NETWORKS[name])
    ends = [
        optimize.brentq(lambda x, s=side: compute_tail(excesses, x, s) - (1 - level) / 2, -20, 20)
        for side in (1, -1)
    ]
    rho = optimize.brentq(lambda x: excesses @ np.exp(x * excesses), -20, 20)
    stderr = np.average(excesses**2, weights=np.exp(rho * excesses)) ** -0.5
    test = fit_exact(*NETWORKS[name], 1.0, n_resamples=n_resamples, n_steps=TINY_NETWORK_STEPS)
    assert test.confidence_interval(level) == pytest.approx(ends, abs=tolerance)
    assert (test.rho_, test.stderr_) == pytest.approx((rho, stderr), abs=0.2 * stderr)


@pytest.mark.slow
def test_the_interval_inverts_the_test_on_a_larger_network():
    test = fit_exact(make_p1(70, rho=1.5, mean_degree=6, random_state=0), n_resamples=1999)
    assert test.pvalues(test.confidence_interval(0.8)) == pytest.approx([0.2, 0.2], abs=0.07)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    draw_matrices(6, 14),
    st.sampled_from([0.01, 0.3, 0.5, 0.8, 0.9]),
    st.sampled_from([(0.0, 0.0), (0.3, 0.0), (0.1, 0.2)]),
    st.sampled_from([5, 300]),
)
def test_the_interval_holds_the_estimate_and_agrees_with_every_fitted_pvalue(
    A, level, allowances, n_steps
):
    # With 19 draws on a fine grid, the Monte Carlo errors alone would contradict each other often.
    grid = np.linspace(-1, 3, 17).tolist()
    start = InferenceResult.build(["rho"], 0.0, Covariance.from_variances("finite", 1.0), ["ok"])
    start = replace(start, allowances=BiasAllowances.from_sizes(*allowances, 1))
    options = {"n_resamples": 19, "n_steps": n_steps, "random_state": 0}
    result = apply_exact_test(start, as_network(A), null_values=grid, **options)
    (low,), (high,) = result.confidence_interval(level)
    assert low <= result.estimates[0] <= high or np.isnan(result.estimates[0])
    pvalues = np.array([result.test_hypothesis(rho0).pvalue[0] for rho0 in grid])
    assert (pvalues > 1 - level + 1e-9).tolist() == [low <= rho0 <= high for rho0 in grid]


def test_no_result_depends_on_earlier_calls():
    used, fresh = (fit_exact(make_random_matrix(15), n_resamples=39) for _ in range(2))
    pvalues, _ = used.pvalues([0.5, 1.0, 2.5]), used.confidence_interval(0.5)
    assert used.confidence_interval(0.9) == fresh.confidence_interval(0.9)
    assert pvalues[::-1].tolist() == fresh.pvalues([2.5, 1.0, 0.5]).tolist()


def test_a_fit_does_not_search_for_the_interval(capsys):
    test = fit_exact(make_random_matrix(15), n_resamples=39, verbose=True)
    assert "Exact interval" not in capsys.readouterr().err
    test.confidence_interval()
    assert "Exact interval" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(12))
def test_an_end_is_infinite_if_and_only_if_the_degrees_allow_nothing_beyond(seed):
    A = make_random_matrix(5, 0.3, seed)
    excesses, (low, high) = (
        enumerate_excesses(A),
        fit_exact(A, n_resamples=199, n_steps=TINY_NETWORK_STEPS).confidence_interval(),
    )
    assert (low == -np.inf, high == np.inf) == (excesses.min() == 0, excesses.max() == 0)


@pytest.mark.parametrize(("sign", "name"), [(1, "upper"), (-1, "lower")])
def test_an_estimate_at_its_limit_warns(sign, name):
    A = make_random_matrix(12)
    with pytest.warns(ReciprocityWarning, match=f"at its {name} limit"):
        test = fit_exact(A | A.T if sign > 0 else np.triu(A), n_resamples=39)
    assert test.rho_ == pytest.approx(sign * 2 * np.log(12))


@pytest.mark.parametrize(
    ("A", "groups"),
    [
        NETWORKS["triangle and sink"],
        (np.zeros((3, 3)), None),
        (1 - np.eye(4), None),
        (make_random_matrix(12), range(12)),
    ],
)
def test_degrees_that_fix_the_mutual_dyads_warn(A, groups):
    with pytest.warns(ReciprocityWarning, match="only one possible number"):
        test = fit_exact(A, groups, n_resamples=99)
    assert (test.pvalue_, *test.confidence_interval()) == (1, -np.inf, np.inf)
    assert "only one possible" in " ".join(test.summary().split())


@pytest.mark.slow
def test_a_chain_that_is_too_short_warns_but_keeps_its_level(monkeypatch):
    # The estimate takes most of the time, and could only raise a p-value.
    monkeypatch.setattr(
        "skrecip.resampling._exact.estimate_conditionally", lambda *_: (np.nan,) * 2
    )
    rng = np.random.default_rng(0)
    options = {"n_steps": 30, "n_resamples": 19, "alternative": "greater", "random_state": rng}
    networks = (make_p1(40, rho=2, mean_degree=6, random_state=rng) for _ in range(400))
    with pytest.warns(ReciprocityWarning, match="has not mixed"):
        n_rejected = sum(fit_exact(A, None, 2, **options).pvalue_ <= 0.2 for A in networks)
    assert stats.binomtest(n_rejected, 400, 0.2, "greater").pvalue > 0.001


def test_draws_do_not_depend_on_workers_isolated_nodes_or_a_single_group():
    A = sparse.csr_array(make_random_matrix(30, 0.15))
    test = pickle.loads(pickle.dumps(fit_exact(A, None, 1, n_resamples=99)))
    assert test.pvalues(1) == test.pvalue_
    others = [fit_exact(A, [4] * 30, 1, n_resamples=99, n_jobs=3)]
    A.resize((30_000, 30_000))
    for other in [*others, fit_exact(A, None, 1, n_resamples=99)]:
        np.testing.assert_array_equal(other.null_distribution_, test.null_distribution_)


@pytest.mark.parametrize("groups", [None, {node: node % 3 for node in range(30)}])
def test_a_non_respondent_is_dropped_with_its_label(groups):
    A = make_random_matrix(30, 0.2).astype(float)
    tails, heads = np.nonzero(A[1:, 1:])
    respondents = Network.from_edges(tails + 1, heads + 1)
    A[0] = np.nan
    np.testing.assert_array_equal(
        *(fit_exact(B, groups, n_resamples=99).null_distribution_ for B in (A, respondents))
    )


@pytest.mark.parametrize(("rho", "rho0"), [(7, 0), (0, 7)])
def test_a_network_that_needs_too_many_steps_is_refused(rho, rho0):
    A = make_p1(5000, rho=rho, mean_degree=8, random_state=0)
    with pytest.raises(ValueError, match=r"steps per draw, over the limit of 5,000,000.*n_steps="):
        fit_exact(A, None, rho0)


def test_a_given_number_of_steps_has_no_limit(monkeypatch):
    monkeypatch.setattr("skrecip.resampling._exact.MAX_STEPS_PER_DRAW", 100)
    test = fit_exact(*NETWORKS["six nodes"], n_steps=200, n_resamples=9)
    assert len(test.null_distribution_) == 9


def test_too_few_draws_and_unobserved_dyads_are_refused():
    A = make_random_matrix(10).astype(float)
    with pytest.raises(ValueError, match="n_resamples=39"):
        fit_exact(A, n_resamples=19).confidence_interval()
    A[0, 1] = np.nan
    with pytest.raises(ValueError, match='method="wald"'):
        fit_exact(A)
