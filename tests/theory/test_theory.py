from math import log

import numpy as np
import pytest
from scipy import stats

from skrecip import ReciprocityTest, theory
from skrecip.datasets import make_p1
from tests import naive


def make_parameters(n, rho, gamma, copies=1):
    rng = np.random.default_rng(0)
    effects = {name: np.tile(rng.uniform(-1, 1, n), copies) for name in ("alpha", "beta")}
    return {"rho": rho, "gamma": gamma, **effects}


def test_expected_counts_are_exact():
    parameters = make_parameters(6, 1.3, -0.7)
    counts = theory.expected_counts(**parameters)
    assert counts.q_a == pytest.approx(naive.compute_expected_count(naive.PATTERN_A, **parameters))
    assert counts.q_b == pytest.approx(naive.compute_expected_count(naive.PATTERN_B, **parameters))
    dyads = [
        naive.compute_dyad_probabilities(**parameters, i=i, j=j) for i in range(6) for j in range(i)
    ]
    assert counts.n_mutual == pytest.approx(sum(p["11"] for p in dyads))
    assert counts.n_arcs == pytest.approx(sum(2 * p["11"] + p["10"] + p["01"] for p in dyads))


@pytest.mark.slow
def test_predicted_error_and_power_match_a_simulation():
    parameters, rng = make_parameters(150, 0.25, -2.5), np.random.default_rng(0)
    tests = [
        ReciprocityTest(method="wald", variance_method="finite").fit(
            make_p1(150, **parameters, random_state=rng)
        )
        for _ in range(1000)
    ]
    assert np.std([t.rho_ for t in tests]) == pytest.approx(
        theory.standard_error(**parameters), rel=0.08
    )
    assert np.mean([t.pvalue_ < 0.05 for t in tests]) == pytest.approx(
        theory.power(**parameters), abs=0.05
    )


@pytest.mark.parametrize("rho", [0, 9])
def test_the_closed_form_is_the_sparse_limit_of_the_finite_one(rho):
    parameters = make_parameters(600, rho, -9.0)
    assert theory.snr(**parameters, method="asymptotic") == pytest.approx(
        theory.snr(**parameters), rel=0.03
    )
    limit, finite = (
        theory.expected_counts(**parameters, method=m) for m in ("asymptotic", "finite")
    )
    assert vars(limit) == pytest.approx(vars(finite), rel=0.03)


@pytest.mark.parametrize(("rho", "case"), [(1, "S"), (6, "L")])
def test_conditions_of_equal_nodes_have_their_known_values(rho, case):
    n, p = 1000, 0.01
    conditions = theory.conditions(rho=rho, gamma=log(p), alpha=np.zeros(n), beta=np.zeros(n))
    rate = max(1 / (np.exp(rho) * (n * p) ** 2), 1 / (n * n * p))
    assert conditions.case == case
    assert (conditions.rate, conditions.minimax_rate, conditions.rho_tilde) == pytest.approx(
        (rate, rate, -log(p))
    )
    assert (conditions.max_mu, conditions.eta_norm, conditions.hub_share) == pytest.approx(
        (0.1, 10, 1 / (n * n * p))
    )


def test_power_follows_the_normal_distribution_on_either_side():
    parameters = make_parameters(40, 0.5, -1.5)
    shift = 0.4 * theory.snr(**parameters)
    for alternative, sign in (("greater", 1), ("less", -1)):
        power = theory.power(**parameters, rho0=0.1, level=0.1, alternative=alternative)
        assert power == pytest.approx(stats.norm.sf(stats.norm.isf(0.1) - sign * shift))


def test_the_required_size_has_the_power_of_that_many_copies():
    target = theory.power(**make_parameters(20, 0.4, -2.0, copies=5))
    assert (
        theory.required_size(**make_parameters(20, 0.4, -2.0), power=target - 1e-9, hold="density")
        == 100
    )


def test_at_a_fixed_mean_degree_the_power_levels_off():
    parameters = make_parameters(30, 0.5, -1.0)
    size = theory.required_size(**parameters, power=0.9)
    assert size > theory.required_size(**parameters, power=0.9, hold="density")
    with pytest.raises(ValueError, match="levels off"):
        theory.required_size(**make_parameters(30, 0.2, -2.0))


def test_a_finite_prediction_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="asymptotic"):
        theory.snr(**make_parameters(10**6, 0, -10))
