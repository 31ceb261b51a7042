"""Conditional pooling, against the likelihood of every network with the same degrees."""

import pickle
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize

from skrecip import GroupedReciprocity, ReciprocityWarning, plot
from skrecip.counts import count
from skrecip.datasets import make_p1
from tests.networks import make_random_matrix
from tests.resampling.naive import enumerate_excesses, parse_arcs

PAIRS, CYCLE = parse_arcs(4, "01 10 23 32"), parse_arcs(4, "01 12 23 30")
TINY = [
    *(make_random_matrix(5, 0.3, seed, returned=seed % 2) for seed in range(12)),
    *[parse_arcs(6, "01 10 23 32 45 54"), parse_arcs(6, "01 12 23 34 45 50"), CYCLE] * 2,
    np.zeros((2, 2), int),
]


def fit_conditional(networks, **options):
    return GroupedReciprocity(method="conditional", **options).fit(networks)


def get_summary_text(fitted):
    return " ".join(fitted.summary().split())


@cache
def get_excesses(k):
    return enumerate_excesses(TINY[k])


def compute_moments(k, rho):
    """Return the observed mutual dyads minus their mean, and their variance."""
    weights = np.exp(rho * get_excesses(k))
    mean = np.average(get_excesses(k), weights=weights)
    return -mean, np.average((get_excesses(k) - mean) ** 2, weights=weights)


def test_estimate_error_statistic_and_shrunk_values_match_enumeration():
    groups = range(len(TINY))
    rho = optimize.brentq(lambda x: sum(compute_moments(k, x)[0] for k in groups), -9, 9)
    residuals, variances = np.array(
        [compute_moments(k, rho) for k in groups if get_excesses(k).any()]
    ).T
    q = np.sum(residuals**2 / variances)
    between_variance = (q - len(residuals) + 1) / (
        variances.sum() - variances @ variances / variances.sum()
    )
    shrunk = [
        optimize.brentq(
            lambda x, k=k: compute_moments(k, x)[0] - (x - rho) / between_variance, -9, 9
        )
        for k in groups
    ]
    fitted = fit_conditional(TINY)
    assert fitted.rho_ == pytest.approx(rho, abs=0.2 * fitted.stderr_)
    assert fitted.variance_ == pytest.approx(1 / variances.sum(), rel=0.05)
    assert fitted.heterogeneity_statistic_ == pytest.approx(q, rel=0.1)
    assert fitted.n_compared_ == len(residuals) < len(TINY)
    assert fitted.results_["shrunk"].tolist() == pytest.approx(shrunk, abs=0.2)
    assert np.ptp(shrunk) > 0.6  # or one value for all would pass


def test_large_groups_far_apart_keep_their_own_rho():
    networks = [make_p1(120, rho=rho, mean_degree=10, random_state=0) for rho in (0, 3.5)]
    fitted = fit_conditional(networks)
    own = fitted.results_
    assert (abs(own["shrunk"] - own["rho"]) < own["stderr"]).all()
    assert fitted.heterogeneity_pvalue_ < 1e-20


def test_the_result_is_repeatable_whatever_the_workers_and_survives_pickling():
    first, again, other = (
        fit_conditional(TINY),
        fit_conditional(TINY, n_jobs=2),
        fit_conditional(TINY, random_state=1),
    )
    assert first.results_.equals(again.results_)
    assert first.rho_ == again.rho_ != other.rho_
    assert "given the degrees" in get_summary_text(pickle.loads(pickle.dumps(first)))
    assert "shrunk" in get_summary_text(first).split()
    ax = plot.GroupsDisplay.from_estimator(first, ax=Figure().subplots()).ax_
    (bars,) = (line for line in ax.lines if line.get_label() == "shrunk")
    assert list(bars.get_xdata()) == first.results_["shrunk"].tolist()


def test_labels_of_one_network_give_what_its_groups_give_and_absent_nodes_drop_out():
    A, labels = make_random_matrix(36, 0.2).astype(float), np.arange(36) // 12
    parts = [A[1:12, 1:12], A[12:24, 12:24], A[24:, 24:]]
    A[0] = A[13, 30] = np.nan
    assert (
        GroupedReciprocity(method="conditional").fit(A, groups=labels).rho_
        == fit_conditional(parts).rho_
    )


@pytest.mark.parametrize(
    ("networks", "sign", "message"),
    [
        ([PAIRS, PAIRS], 1, "at the limit"),
        ([CYCLE, np.eye(3)], -1, "at the limit"),
        ([1 - np.eye(4), parse_arcs(3, "01 12 20")], np.nan, "say nothing about ρ"),
    ],
)
def test_on_the_boundary_there_is_no_error_and_the_reason_is_given(networks, sign, message):
    with pytest.warns(ReciprocityWarning, match=message):
        fitted = fit_conditional(networks)
    np.testing.assert_equal(np.sign(fitted.rho_), sign)
    unknown = [fitted.stderr_, fitted.heterogeneity_pvalue_, *fitted.results_["shrunk"]]
    assert np.isnan(unknown).all()
    assert message in get_summary_text(fitted)


def test_one_group_that_varies_is_compared_with_none():
    fitted = fit_conditional([make_random_matrix(12), 1 - np.eye(4)])
    assert np.isnan(fitted.heterogeneity_pvalue_)
    assert fitted.results_["shrunk"].tolist() == [fitted.rho_] * 2
    assert "none can be compared" in get_summary_text(fitted)


def test_unsupported_input_is_refused(monkeypatch):
    incomplete = np.where(np.eye(12, k=9), np.nan, make_random_matrix(12))
    with pytest.raises(ValueError, match="'b' has unobserved dyads"):
        fit_conditional({"a": PAIRS, "b": incomplete})
    with pytest.raises(ValueError, match="at most 20,000"):
        fit_conditional([PAIRS, make_random_matrix(300)])
    with pytest.raises(ValueError, match="networks themselves"):
        fit_conditional([count(PAIRS), count(CYCLE)])
    with pytest.raises(ValueError, match="method must be"):
        GroupedReciprocity(method="exact").fit(TINY)
    monkeypatch.setattr("skrecip.resampling._conditional.MAX_SEGMENTS", 1)
    with pytest.raises(ValueError, match="change too rarely"):
        fit_conditional([make_p1(1000, rho=8, mean_degree=3, random_state=0)])
