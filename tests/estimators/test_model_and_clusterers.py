"""P1Model, SCORE and MixedSCORE among scikit-learn's tools."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.metaestimators import available_if

from skrecip import SCORE, MixedSCORE, P1Model
from tests.networks import make_random_matrix

A = make_random_matrix(40, 0.15)


class P1Fit(P1Model):
    """The checks would pass the matrix to `predict_proba`, which takes pairs of nodes."""

    predict_proba = available_if(lambda _: False)(P1Model.predict_proba)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@parametrize_with_checks(
    [P1Fit(), SCORE(), MixedSCORE()],
    expected_failed_checks=lambda _: {"check_clustering": "it gives points, not a square matrix"},
)
def test_scikit_learn_accepts_the_estimators(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips itself
    check(estimator)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("clusterer", [SCORE(random_state=0), MixedSCORE(random_state=0)])
def test_a_clusterer_ends_a_pipeline(clusterer, routing):
    with config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(Binarizer(), clone(clusterer))
        assert np.array_equal(pipeline.fit_predict(3 * A), clusterer.fit_predict(A))
        assert np.array_equal(pipeline.fit(3 * A)[-1].labels_, clusterer.labels_)


def test_a_pipeline_passes_the_terms_to_the_model():
    terms = {"before": make_random_matrix(40, 0.2, seed=1)}
    expected = P1Model().fit(A, covariates=terms).results_
    pipeline = make_pipeline(Binarizer(), P1Model()).fit(3 * A, p1model__covariates=terms)
    assert pipeline[-1].results_.equals(expected)
    with config_context(enable_metadata_routing=True):
        assert make_pipeline(Binarizer(), P1Model()).fit(3 * A)[-1].rho_ == P1Model().fit(A).rho_
        pipeline = make_pipeline(Binarizer(), P1Model().set_fit_request(covariates=True))
        assert clone(pipeline).fit(3 * A, covariates=terms)[-1].results_.equals(expected)
