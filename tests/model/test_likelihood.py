import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skrecip import Network, P1Model, ReciprocityTest, ReciprocityWarning, as_network
from skrecip._inference import Covariance, InferenceResult
from skrecip._methods.likelihood import fit_likelihood
from skrecip._reporting import format_diagnostic
from tests import naive
from tests.model.fitted import compute_fitted_arcs
from tests.networks import draw_matrices, make_random_matrix

A = make_random_matrix(12, 0.35, returned=0.25)


def fit_by_bfgs(B, rho=None):
    """Return ρ and the log-likelihood by BFGS, on one parameter per node."""
    n = len(B)
    is_observed = ~np.isnan(B + B.T) & ~np.eye(n, dtype=bool)
    ties = np.where(is_observed, B, 0)

    def compute_loss(theta):
        r = theta[-1] if rho is None else rho
        logit = np.add.outer(theta[:n], theta[n:-1])
        log_z = np.logaddexp.reduce([0 * logit, logit, logit.T, logit + logit.T + r])
        return -np.sum((ties * logit + (r * ties * ties.T - log_z) / 2)[is_observed])

    solution = optimize.minimize(
        compute_loss, np.zeros(2 * n + 1), jac="3-point", options={"gtol": 1e-7}
    )
    return solution.x[-1], -solution.fun


@pytest.mark.parametrize(("seed", "missing_rate"), [(0, 0), (1, 0), (2, 0.04), (3, 0.04)])
def test_the_fit_agrees_with_a_generic_optimizer(seed, missing_rate):
    B = make_random_matrix(14, 0.3, seed, returned=0.25).astype(float)
    B[np.random.default_rng(seed + 9).random(B.shape) < missing_rate] = np.nan
    model = P1Model(bias_correction=False).fit(B)
    assert (model.rho_, model.log_likelihood_) == pytest.approx(fit_by_bfgs(B), abs=1e-4)
    assert P1Model(-1).fit(B).log_likelihood_ == pytest.approx(fit_by_bfgs(B, -1)[1], abs=1e-4)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@settings(max_examples=30)
@given(draw_matrices(max_nodes=10, gaps=True) | draw_matrices(max_nodes=10))
def test_any_network_converges_to_its_own_degrees(B):
    model = P1Model(bias_correction=False).fit(B)
    is_observed = ~np.isnan(B + B.T)
    residuals = np.where(is_observed, compute_fitted_arcs(model) - B, 0)
    np.fill_diagonal(residuals, 0)
    assert model.converged_
    np.testing.assert_allclose([residuals.sum(0), residuals.sum(1)], 0, atol=1e-6)


def test_the_attributes_are_the_centered_parameters_of_the_model():
    model = P1Model(bias_correction=False).fit(A)
    parameters = (model.rho_, model.gamma_, model.alpha_, model.beta_)
    assert model.exists_
    assert (model.alpha_.sum(), model.beta_.sum()) == pytest.approx((0, 0), abs=1e-9)
    assert model.log_likelihood_ == pytest.approx(naive.compute_log_likelihood(A, *parameters))


def test_the_standard_error_is_the_curvature_of_the_profile_likelihood():
    model, h = P1Model(bias_correction=False).fit(A), 0.01
    drop = sum(
        model.log_likelihood_ - P1Model(model.rho_ + d).fit(A).log_likelihood_ for d in (-h, h)
    )
    assert model.stderr_ == pytest.approx(h / np.sqrt(drop), rel=1e-3)


def test_extreme_degrees_and_non_respondents_give_the_extended_estimate():
    B = np.pad(A, (0, 2)).astype(float)
    B[12, :], B[13, :] = 1, np.nan
    model = P1Model(bias_correction=False).fit(B)
    assert not model.exists_
    assert "extended" in model.summary()
    assert (model.alpha_[12], model.beta_[12]) == (np.inf, -np.inf)
    assert np.isnan(model.alpha_[13])
    assert model.rho_ == pytest.approx(P1Model(bias_correction=False).fit(A).rho_, abs=1e-6)
    assert model.sample(0).sum(axis=1)[12:].tolist() == [12, 0]


def test_a_missing_estimate_is_found_even_if_no_degree_is_extreme():
    B = np.block([[A, np.ones_like(A)], [np.zeros_like(A), A]])
    model = P1Model(bias_correction=False).fit(B)
    assert np.isfinite([*model.alpha_, *model.beta_]).all()
    assert not model.exists_
    assert model.rho_ == pytest.approx(P1Model(bias_correction=False).fit(A).rho_, abs=1e-5)


@pytest.mark.parametrize(
    ("B", "rho", "message"),
    [
        (A | A.T, np.inf, "diverges"),
        (A & ~A.T, -np.inf, "diverges"),
        (Network.from_edges([0, 0, 1], [2, 3, 4]), np.nan, "flat in rho"),
    ],
)
def test_a_rho_that_is_not_finite_comes_with_a_warning(B, rho, message):
    with pytest.warns(ReciprocityWarning, match=message):
        model = P1Model(bias_correction=False).fit(B)
    np.testing.assert_equal((model.rho_, model.stderr_, model.exists_), (rho, np.nan, False))
    with pytest.warns(ReciprocityWarning, match=message):
        assert np.isnan(ReciprocityTest(method="lrt").fit(B).pvalue_)


def test_an_early_stop_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not P1Model(max_iter=1).fit(A).converged_


def test_samples_keep_the_degrees_on_average():
    model, rng = (
        pickle.loads(pickle.dumps(clone(P1Model(bias_correction=False)).fit(A))),
        np.random.default_rng(0),
    )
    mean = sum(model.sample(rng).toarray() for _ in range(1000)) / 1000
    np.testing.assert_allclose([mean.sum(0), mean.sum(1)], [A.sum(0), A.sum(1)], atol=0.25)


@pytest.mark.filterwarnings("ignore:With only 12 tied nodes")
def test_the_ratio_test_is_chi_squared_and_its_interval_inverts_it():
    test = ReciprocityTest(0.2, method="lrt").fit(A)
    statistic = 2 * (fit_by_bfgs(A)[1] - fit_by_bfgs(A, 0.2)[1])
    assert test.statistic_ == pytest.approx(statistic, abs=1e-5)
    assert test.pvalue_ == pytest.approx(stats.chi2(1).sf(statistic), rel=1e-4)
    assert test.pvalues(test.confidence_interval(0.9)) == pytest.approx([0.1, 0.1], rel=1e-2)


@pytest.mark.parametrize(("shift", "side"), [(-2.0, ["above"]), (1.9, []), (2.0, ["below"])])
def test_a_cycle_estimate_over_two_standard_errors_away_is_reported(shift, side):
    model = P1Model().fit(A)
    covariance = Covariance.from_variances("robust", (model.stderr_ / 2) ** 2)
    cycles = InferenceResult.build(["rho"], model.rho_ + shift * model.stderr_, covariance, ["ok"])
    diagnostics = fit_likelihood(as_network(A), cycle_estimate=cycles).diagnostics
    assert [item.code for item in diagnostics] == [f"likelihood.{x}_cycle_estimate" for x in side]
    assert all("differ by more than chance" in format_diagnostic(item) for item in diagnostics)
