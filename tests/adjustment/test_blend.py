"""The weights and allowances, on resolutions whose statistics are given."""

import numpy as np
import pytest

from skrecip._adjustment.communities._blend import (
    Blend,
    ResolutionEstimate,
    estimate_resolution,
    has_converged,
)
from skrecip._adjustment.communities._swaps import SwapStatistic
from skrecip._inference import RatioEstimate, VarianceTerms, compute_influence
from skrecip.counts import FORWARD, MUTUAL, Dyads


def make_entries(rhos, thetas, supports, h=0.0):
    """Return independent estimates with errors of 0.1 in ρ̂, and of 0.02 in θ and h."""
    return [
        ResolutionEstimate(
            k,
            RatioEstimate(rho, 1, 1, 9, 9, 9, 9, VarianceTerms(0.01, 0.01, 0.02, 1e-6)),
            1.0,
            supports[k],
            np.array([0.1 * (np.arange(len(rhos)) == k), np.zeros(len(rhos)), np.ones(len(rhos))]),
            SwapStatistic(thetas[k], 0.02),
            SwapStatistic(h / (k + 1), 0.02),
        )
        for k, rho in enumerate(rhos)
    ]


def build_path(*arguments):
    entries = make_entries(*arguments)
    n = len(entries)
    dyads = Dyads(2 * n, np.arange(n), n + np.arange(n), np.full(n, MUTUAL))
    return Blend(entries, dyads, None).build_path(0, has_communities=n > 1, has_sides=False)


@pytest.mark.parametrize(
    ("rho", "theta", "tolerance", "expected"),
    [(2.0, 0.03, 0, True), (2.2, 0.03, 0, False), (2.0, 0.05, 0, False), (2.0, 0.05, 0.1, True)],
)
def test_the_path_converges_at_two_equal_estimates_with_little_bias(
    rho, theta, tolerance, expected
):
    entries = make_entries([3.0, rho, 2.0], [0.5, theta, 0], [1] * 3)
    assert has_converged(entries, tolerance) == expected


def test_a_weight_follows_from_the_stderr_the_bias_with_its_margin_and_the_decrease():
    path = build_path([3.0, 2.4, 2.1, 2.0], [0.5, 0.03, -0.05, 0.04], [1] * 4)
    allowances = np.array([0.4 - 0.1 * 2**0.5, 0.09 + 0.09, 0])
    weights = (0.01 + allowances**2) ** -3
    weights /= weights.sum()
    assert path.table.weight.tolist() == pytest.approx([0, *weights])
    assert path.homophily_allowance == pytest.approx(weights @ allowances)
    assert path.estimate.get_variance("finite") == pytest.approx(0.01 * weights @ weights)


def test_the_margin_is_at_most_a_quarter():
    path = build_path([2.0], [0.104], [1])
    assert path.homophily_allowance == pytest.approx(3 * 0.096 + 0.25)


@pytest.mark.parametrize(
    ("entry_count", "h", "expected"),
    [(1, 0.05, 16 * 0.03**2), (3, 0.1, 16 * 0.03**2), (1, 0.039, 0), (1, -0.3, 0)],
)
def test_the_hierarchy_allowance_comes_from_resolution_one_or_else_zero(entry_count, h, expected):
    path = build_path([2.0] * entry_count, [0] * entry_count, [1] * entry_count, h)
    assert path.hierarchy_allowance == pytest.approx(expected)


def test_a_resolution_near_the_limit_counts_in_part():
    rhos, thetas = [3.0, 2.1, 2.0], [0.5, 0.1, 0.0]
    whole = build_path(rhos, thetas, [1, 1, 1]).estimate.rho
    partial = build_path(rhos, thetas, [1, 1, 0.25]).estimate.rho
    assert partial == pytest.approx(0.75 * 2.1 + whole / 4)


def test_a_resolution_with_a_node_of_leverage_one_has_no_support():
    first, second = np.array([[0, 1, 2, 4], [1, 2, 3, 5]], np.int32)
    dyads = Dyads(6, first, second, np.array([FORWARD, FORWARD, FORWARD, MUTUAL], np.uint8))
    entry = estimate_resolution(1.0, dyads, compute_influence(dyads, None, "auto", 1), 6)
    assert entry.estimate.q_a * entry.estimate.q_b > 0
    assert entry.support == 0
