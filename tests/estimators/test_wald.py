import pickle
from math import exp, log

import numpy as np
import pytest
import sklearn
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer
from sklearn.utils.estimator_checks import parametrize_with_checks

from skrecip import Network, ReciprocityEstimator, ReciprocityTest, ReciprocityWarning, WholeNetwork
from skrecip.counts import count
from skrecip.datasets import make_p1
from tests.networks import make_random_matrix

A = make_random_matrix(40, 0.15)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@parametrize_with_checks([ReciprocityEstimator(), ReciprocityTest(n_resamples=39, n_steps=20)])
def test_scikit_learn_accepts_the_estimators(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips itself
    check(estimator)


def test_interval_and_pvalues_follow_the_normal_distribution():
    fitted = ReciprocityEstimator("finite").fit(A)
    distribution = stats.norm(fitted.rho_, fitted.stderr_)
    assert fitted.confidence_interval(0.9) == pytest.approx(distribution.interval(0.9))
    assert fitted.snr_ == pytest.approx(fitted.variance_**-0.5)
    grid = np.array([-1.0, 1.5, 2.0, 5.0])
    expected = {"greater": distribution.cdf(grid), "less": distribution.sf(grid)}
    expected["two-sided"] = 2 * np.minimum(*expected.values())
    for alternative, pvalues in expected.items():
        test = ReciprocityTest(1.5, alternative, variance_method="finite").fit(fitted.counts_)
        np.testing.assert_allclose(test.pvalues(grid), pvalues, rtol=1e-9)
        assert test.pvalue_ == pytest.approx(pvalues[1])
        assert test.statistic_ == pytest.approx((fitted.rho_ - 1.5) / fitted.stderr_)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@pytest.mark.parametrize("method", ["wald", "lrt", "exact"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_the_score_ranks_rho0_by_its_distance_from_the_estimate(method, alternative):
    options = {"alternative": alternative, "method": method, "n_resamples": 9, "random_state": 0}
    tests = [ReciprocityTest(rho0, **options).fit(A) for rho0 in (1, 1.7, 2.1, 2.6, 3)]
    assert sorted(tests, key=lambda t: -t.score()) == sorted(
        tests, key=lambda t: abs(t.rho0 - t.rho_)
    )


def test_the_default_test_is_exact_only_where_there_are_few_dyads_and_a_network():
    small = A[:18, :18]
    methods = [ReciprocityTest(n_resamples=39).fit(B).method_ for B in (A, small, count(small))]
    assert methods == ["wald", "exact", "wald"]
    first, second = (ReciprocityTest(2.0, n_resamples=39).fit(small) for _ in range(2))
    np.testing.assert_array_equal(first.null_distribution_, second.null_distribution_)


def test_the_score_ignores_its_argument():
    test = ReciprocityTest().fit(A)
    assert test.score(np.eye(3)) == test.score(A[:5]) == pytest.approx(-(test.statistic_**2))


@pytest.mark.parametrize(
    ("tails", "heads", "rho", "cause"),
    [
        ([1, 2, 3], [2, 3, 4], -2 * log(4), "no mutual dyad"),
        ([1, 2, 3], [2, 1, 4], 2 * log(4), "Qb = 0"),
        ([1, 2, 3, 4], [2, 1, 4, 3], np.nan, "symmetric"),
        ([1], [1], np.nan, "no arc"),
        ([1, 2], [2, 3], np.nan, "too small"),
    ],
)
def test_the_boundary_gives_a_warning_and_no_pvalue(tails, heads, rho, cause):
    with pytest.warns(ReciprocityWarning, match=cause):
        test = ReciprocityTest(method="wald").fit(Network.from_edges(tails, heads))
    assert test.rho_ == pytest.approx(rho, nan_ok=True)
    assert np.isnan(
        [test.stderr_, test.pvalue_, test.statistic_, *test.confidence_interval()]
    ).all()
    assert cause in " ".join(test.summary().split())


def test_an_estimate_past_its_limit_is_clipped():
    B = np.zeros((40, 40), int)
    B[:20, :20], B[20:28, 28:36] = 1, 1
    B[[36, 37, 38], [37, 38, 39]] = 1
    with pytest.warns(ReciprocityWarning, match="clipped"):
        assert ReciprocityEstimator("finite").fit(B).rho_ == pytest.approx(2 * log(40))


def test_the_summary_says_what_rho_means_and_what_was_dropped():
    fitted = ReciprocityEstimator().fit(A + np.eye(40, dtype=int))
    text = " ".join(repr(fitted.summary()).split())
    assert f"reverse tie by {exp(fitted.rho_):.3g}" in text
    assert f"{(A * A.T).sum() / A.sum():.1%}" in text
    assert "dropped 40 self-loops" in text
    assert "rough" not in text
    assert "rough" in " ".join(ReciprocityEstimator().fit(A[:18, :18]).summary().split())
    assert "ρ &gt; 0" in ReciprocityTest(alternative="greater").fit(A).summary()._repr_html_()


@pytest.mark.parametrize(
    "bad",
    [
        {"rho0": np.nan},
        {"alternative": "both"},
        {"method": "score"},
        {"variance_method": "sandwich"},
        {"variance_method": None},
        {"engine": "gpu"},
        {"n_jobs": 0},
    ],
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ReciprocityTest(**bad).fit(A)


def test_an_unadjusted_summary_says_that_it_is_not_adjusted_and_how_to_adjust():
    text = ReciprocityEstimator().fit(A).summary()
    assert text.splitlines()[0].endswith("unadjusted")
    assert all(name in text for name in ("adjust_for=", "find_communities=True"))


@pytest.mark.parametrize(
    "later",
    [{"rho0": 2}, {"alternative": "less"}, {"method": "exact"}, {"variance_method": "plugin"}],
)
def test_parameters_that_are_set_after_the_fit_change_no_result(later):
    def get_results(test):
        return test.summary(), test.score(), test.pvalues(1.0), test.confidence_interval()

    assert get_results(ReciprocityTest().fit(A).set_params(**later)) == get_results(
        ReciprocityTest().fit(A)
    )


def test_what_does_not_work_together_names_what_does():
    B = A.astype(float)
    B[0, 1] = np.nan
    with pytest.raises(ValueError, match='Use `variance_method="robust"'):
        ReciprocityEstimator("sparse_limit").fit(B)
    with pytest.raises(ValueError, match="variance=False"):
        ReciprocityEstimator().fit(count(A, variance=False))
    with pytest.raises(ValueError, match="the network itself"):
        ReciprocityTest(method="lrt").fit(count(A))


def test_cloning_pickling_and_a_pipeline_keep_the_result():
    test = ReciprocityTest(rho0=1.0).fit(A)
    assert (
        clone(test).fit(A).pvalue_ == pickle.loads(pickle.dumps(test)).pvalues(1.0) == test.pvalue_
    )
    pipeline = make_pipeline(Binarizer(threshold=2), clone(test)).fit(3 * A + 1)
    assert pipeline.score(3 * A + 1) == test.score()


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("cv", [WholeNetwork(), 5])
def test_a_grid_search_picks_the_true_rho(cv, routing):
    B = make_p1(600, rho=1.5, mean_degree=30, random_state=0)
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(ReciprocityTest(), {"rho0": np.arange(0, 3, 0.5)}, cv=cv).fit(B)
    assert search.best_params_ == {"rho0": 1.5}


def test_memory_counts_each_network_once(tmp_path):
    results = [
        ReciprocityTest(rho0, memory=str(tmp_path)).fit(B).counts_
        for rho0 in (0, 1)
        for B in (A, A[1:, 1:])
    ]
    assert results == [count(A), count(A[1:, 1:])] * 2
    assert len(list(tmp_path.rglob("output.pkl"))) == 2
