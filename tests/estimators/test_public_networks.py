"""Real networks against reference values from an independent implementation."""

from functools import cache

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import skrecip
from skrecip import SCORE, GroupedReciprocity, P1Model, ReciprocityEstimator, ReciprocityTest
from skrecip.counts import count
from tests.data import DATA, REFERENCE

pytestmark = [
    pytest.mark.usefixtures("data"),
    pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning"),
]


@cache
def load_network(key):
    file, _, part = key.partition(", ")
    if part.startswith("value="):
        whole = load_network(file)
        return whole.subnetwork(whole.node_attributes["value"] == int(part[-1]))
    return skrecip.read_network(DATA / file, layer=part.removeprefix("layer ") or None)


@pytest.mark.parametrize(
    ("key", "engine"),
    [(key, "sparse") for key in REFERENCE]
    + [(key, "dense") for key, entry in REFERENCE.items() if entry["n_nodes"] <= 2000],
)
def test_counts_and_errors_match_the_reference(key, engine):
    counts, expected = count(load_network(key), engine, n_jobs=2), REFERENCE[key]
    for name in ("n_nodes", "n_arcs", "n_mutual", "q_a", "q_b"):
        assert getattr(counts, name) == expected[name]
    for method, stderr in expected.get("stderr", {}).items():
        fitted = ReciprocityEstimator(method).fit(counts)
        assert (fitted.rho_, fitted.stderr_) == pytest.approx((expected["rho"], stderr), rel=1e-9)


def test_the_airlines_are_refused_as_undirected():
    with pytest.raises(skrecip.ReadError, match=r"line 11: .*undirected"):
        load_network("formats/airlines.graphml")


def test_a_search_on_the_monks_picks_the_value_nearest_the_estimate():
    search = GridSearchCV(
        ReciprocityTest(n_resamples=39), {"rho0": [0, 1, 2, 3, 4]}, cv=skrecip.WholeNetwork()
    )
    assert search.fit(load_network("sampson.csv").adjacency).best_params_ == {"rho0": 3}


@pytest.mark.parametrize(
    ("key", "rho"),
    [
        ("sampson.csv", 3.6996),
        ("ukfaculty.csv", 4.2897),
        ("email-Eu-core.txt", 5.7076),
        ("polblogs.gml, value=0", 2.5733),
        ("polblogs.gml, value=1", 3.1474),
    ],
)
def test_maximum_likelihood_matches_the_reference(key, rho):
    assert P1Model(bias_correction=False).fit(load_network(key)).rho_ == pytest.approx(
        rho, abs=1e-3
    )


@pytest.mark.slow
def test_the_exact_interval_bounds_rho_on_either_boundary():
    exact = ReciprocityTest(method="exact", n_resamples=199, random_state=0)
    assert 2 < exact.fit(load_network("formats/campnet.paj")).confidence_interval().low < 5
    assert exact.fit(load_network("p2p-Gnutella08.txt")).confidence_interval() == (
        -np.inf,
        pytest.approx(-1.0, abs=0.2),
    )


@pytest.mark.slow
def test_the_blogs_fit_the_model_only_within_their_camps_if_at_all():
    blogs = load_network("polblogs.gml")
    assert skrecip.goodness_of_fit(blogs, n_resamples=99, random_state=0).pvalue == 0.01
    grouped = GroupedReciprocity().fit(blogs, groups="value")
    assert grouped.results_["rho"].tolist() == pytest.approx(
        [REFERENCE[f"polblogs.gml, value={k}"]["rho"] for k in (0, 1)]
    )


def test_score_recovers_the_camps_of_the_blogs():
    blogs = load_network("polblogs.gml")
    labels = SCORE(2, random_state=0).fit_predict(blogs)
    assert (labels >= 0).sum() == 1222
    error_rate = np.mean(labels[labels >= 0] != blogs.node_attributes["value"][labels >= 0])
    assert min(error_rate, 1 - error_rate) <= 0.06
