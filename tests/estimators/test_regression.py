import numpy as np
import pytest
from scipy import sparse
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.metaestimators import available_if

from skrecip import ReciprocityEstimator, ReciprocityRegression, ReciprocityWarning, as_network
from skrecip.datasets import make_p1
from tests import naive
from tests.networks import make_random_matrix

ignore_warnings = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


class WithoutPredict(ReciprocityRegression):
    """The checks would pass `predict` a block of the matrix, where it takes pairs of nodes."""

    predict = available_if(lambda _: False)(ReciprocityRegression.predict)


def add_attributes(A):
    network = as_network(A)
    network.node_attributes["team"] = np.arange(network.n_nodes) % 2
    network.node_attributes["age"] = 20 + np.arange(network.n_nodes) * 7 % 23
    return network


NETWORK = add_attributes(make_p1(200, rho=2.0, mean_degree=20, random_state=0))
AGE = NETWORK.node_attributes["age"].to_numpy()


def fit_terms(vary_with, network=NETWORK, **parameters):
    return ReciprocityRegression(**parameters).fit(network, vary_with=vary_with)


@ignore_warnings
@parametrize_with_checks([WithoutPredict()])
def test_scikit_learn_accepts_the_regression(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips itself
    check(estimator)


@ignore_warnings
@pytest.mark.parametrize("seed", [0, 1])
def test_coefficients_and_errors_equal_the_brute_force(seed):
    A = make_random_matrix(15, 0.3, seed).astype(float)
    A[2, 5] = np.nan
    network = add_attributes(A)
    team, age = network.node_attributes.to_numpy().T
    terms = [team[:, None] == team, np.abs(age[:, None] - age)]
    expected = naive.fit_regression(A, terms, team)
    for engine in ("sparse", "dense"):
        fitted = fit_terms(
            ["same(team)", "absdiff(age)"], network, engine=engine, variance_method="finite"
        )
        np.testing.assert_allclose(fitted.results_[["coef", "stderr"]].T, expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["robust", "finite"])
def test_no_term_gives_the_estimator(method):
    for adjust_for in (None, "team"):
        fitted = ReciprocityRegression(variance_method=method).fit(NETWORK, adjust_for=adjust_for)
        estimator = ReciprocityEstimator(variance_method=method).fit(NETWORK, adjust_for=adjust_for)
        assert tuple(fitted.results_.iloc[0, :2]) == pytest.approx(
            (estimator.rho_, estimator.stderr_)
        )


def test_a_term_may_be_a_matrix_in_any_units():
    expected, gap = fit_terms("absdiff(age)").results_, np.abs(AGE[:, None] - AGE)
    np.testing.assert_allclose(fit_terms({"gap": sparse.csr_array(gap)}).results_, expected)
    in_seconds = fit_terms({"gap": 3e7 * gap + 1e9})
    np.testing.assert_allclose(
        in_seconds.results_.iloc[1] * [3e7, 3e7, 1, 3e7, 3e7], expected.iloc[1], rtol=1e-6
    )


def test_predict_gives_the_line_for_any_pairs():
    fitted = fit_terms(["same(team)", "sum(age)"])
    expected = (
        fitted.intercept_ + np.array([[1, AGE[0] + AGE[2]], [0, AGE[5] + AGE[2]]]) @ fitted.coef_
    )
    np.testing.assert_allclose(fitted.predict(zip([0, 5], [2, 2], strict=True)), expected)


@pytest.mark.slow
def test_the_result_does_not_depend_on_n_jobs():
    network = add_attributes(make_p1(15_000, rho=5.0, mean_degree=12, random_state=0))
    one, two = (fit_terms("absdiff(age)", network, n_jobs=n_jobs).results_ for n_jobs in (1, 2))
    assert one.equals(two)


MUTUAL = NETWORK.adjacency.multiply(NETWORK.adjacency.T).toarray()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("same(teem)", r"same\(teem\).*'team'"),
        ({"sent": NETWORK.adjacency}, "'sent'.*symmetric"),
        ({"flat": np.ones((200, 200))}, "'flat' is 1 on every"),
        (
            ["sum(age)", {"months": 12 * (AGE[:, None] + AGE)}],
            r"'months' is collinear with 'sum\(age\)'",
        ),
        (["sum(age)", {"both": MUTUAL}], "'both' separates"),
        (["sum(age)", {"some": MUTUAL * np.outer(AGE > 30, AGE > 30)}], "'some' separates"),
        (["sum(age)", {"none": (1 - MUTUAL) * np.outer(AGE > 30, AGE > 30)}], "'none' separates"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_named(terms, message):
    with pytest.raises(ValueError, match=message):
        fit_terms(terms)


@ignore_warnings
@pytest.mark.parametrize("code", [-9999, -1e9, 9999])
@pytest.mark.parametrize("slope", [1, -1])
def test_an_outlier_on_a_one_way_dyad_leaves_a_finite_root(code, slope):
    noise = np.sin(np.add.outer(np.arange(200), np.arange(200)) ** 2.0)
    term = slope * (noise + 0.3 * MUTUAL)
    i, j = np.argwhere(NETWORK.adjacency.toarray() - MUTUAL)[0]
    coded = term.copy()
    coded[i, j] = coded[j, i] = code
    actual, clean = fit_terms({"z": coded}), fit_terms({"z": term})
    assert np.isfinite(actual.results_).all(axis=None)
    # The outlier drops out where the slope makes its rho low, and pins the slope near 0 otherwise.
    expected = clean.coef_[0] if code * slope < 0 else 0
    assert actual.coef_[0] == pytest.approx(expected, abs=0.01)


def test_a_term_that_rests_on_few_dyads_is_named():
    rare = np.zeros((200, 200))
    for kind in (MUTUAL, NETWORK.adjacency.toarray() - MUTUAL):
        rare[tuple(np.argwhere(kind)[::300][:4].T)] = 1
    with pytest.warns(ReciprocityWarning, match="'rare' rests on under ten"):
        fit_terms({"rare": np.maximum(rare, rare.T)})


def test_on_the_boundary_there_is_no_number():
    with pytest.warns(ReciprocityWarning, match="boundary"):
        fitted = fit_terms("absdiff(age)", add_attributes(NETWORK.adjacency.toarray() - MUTUAL))
    assert fitted.results_.isna().all(axis=None)
    assert "boundary" in fitted.summary()
