from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

from skrecip._inference import BiasAllowances, Covariance, InferenceResult, apply_holm_correction
from tests.inference import naive


def build_result(estimates, variances, df=np.inf):
    covariance = Covariance.from_variances("robust", variances, df)
    return InferenceResult.build(
        range(len(estimates)), estimates, covariance, ["ok"] * len(estimates)
    )


@pytest.mark.parametrize("df", [1.0, 2.5, 40.0, np.inf])
def test_an_estimate_follows_its_t_distribution(df):
    result, expected = build_result([1.5], [0.25], df), stats.t(df, 1.5, 0.5)
    assert result.confidence_interval(0.9).get_scalars() == pytest.approx(expected.interval(0.9))
    lower_tail = expected.cdf(0.2)
    pvalues = {"greater": lower_tail, "less": 1 - lower_tail, "two-sided": 2 * lower_tail}
    for alternative, pvalue in pvalues.items():
        assert np.ravel(result.test_hypothesis(0.2, alternative)) == pytest.approx((2.6, pvalue))


def test_holm_counts_only_the_tests_that_were_made():
    corrected = apply_holm_correction(np.array([0.04, np.nan, 0.01, 0.03]))
    np.testing.assert_allclose(corrected, [0.06, np.nan, 0.03, 0.06])


@pytest.mark.parametrize(("homophily", "hierarchy"), [(0.4, 0), (0, 0.4), (0.7, 0.5)])
def test_each_allowance_moves_one_end_and_the_test_agrees(homophily, hierarchy):
    plain = build_result([1.5], [0.25], 7.0)
    result = replace(plain, allowances=BiasAllowances.from_sizes(homophily, hierarchy, 1))
    low, high = plain.confidence_interval(0.9).get_scalars()
    ends = result.confidence_interval(0.9).get_scalars()
    assert ends == pytest.approx((low - homophily, high + hierarchy))
    assert [result.test_hypothesis(end).pvalue[0] for end in ends] == pytest.approx([0.1, 0.1])
    assert result.is_range[0] == (homophily + hierarchy > 1)
    assert not result.is_upper_bound[0]


def test_equal_biases_cancel_in_a_contrast_and_unequal_ones_are_signed():
    allowances = BiasAllowances.from_sizes([0.3, 0.3, 0.8], [0.0, 0.0, 0.2], 3)
    result = replace(build_result([1.0, 2.0, 4.0], [0.1] * 3), allowances=allowances)
    contrast = result.compute_contrast([[-1, 1, 0], [0, -1, 1], [0, 1, -1]])
    assert contrast.estimates.tolist() == [1, 2, -2]
    assert contrast.allowances.lower == pytest.approx([0, 0.5, 0.2])
    assert contrast.allowances.upper == pytest.approx([0, 0.2, 0.5])


def test_a_contrast_has_the_variance_of_its_own_deltas():
    rng = np.random.default_rng(0)
    deltas, finite = rng.standard_t(3, (3, 50)), np.diag([1.0, 2.0, 3.0])
    covariance = Covariance.from_deltas("robust", [True] * 3, finite, finite, deltas)
    result = InferenceResult.build("abc", [1.0, 2.0, 4.0], covariance, ["ok"] * 3)
    matrix = np.array([[2, -0.5, 0], [1, 1, -2]])
    contrast = result.compute_contrast(matrix)
    two_terms, three_terms = (
        naive.build_distribution(row @ result.estimates, row @ finite @ row, row @ deltas)
        for row in matrix
    )
    assert contrast.stderrs == pytest.approx([two_terms.args[2], three_terms.args[2]])
    assert contrast.covariance.degrees_of_freedom[0] == pytest.approx(two_terms.args[0])
    assert contrast.covariance.degrees_of_freedom[1] <= three_terms.args[0]


@pytest.mark.parametrize("estimate_count", [6, 600])
def test_with_many_even_nodes_the_joint_test_is_cochrans(estimate_count):
    rng, n_nodes = np.random.default_rng(0), 2000
    finite = rng.uniform(0.5, 2, estimate_count)
    values = rng.normal(0, (2 * finite) ** 0.5)
    deltas = sparse.kron(
        sparse.diags_array((3 * finite / n_nodes) ** 0.5), np.ones((1, n_nodes)), "csr"
    )
    matrix = sparse.diags_array(finite, format="csr")
    covariance = Covariance.from_deltas("robust", finite > 0, matrix, matrix, deltas)
    result = InferenceResult.build(
        range(estimate_count), values, covariance, ["ok"] * estimate_count
    )
    q = np.sum((values - np.average(values, weights=1 / finite)) ** 2 / (2 * finite))
    assert result.test_equality() == pytest.approx(
        (q, stats.chi2(estimate_count - 1).sf(q)), rel=0.03
    )
