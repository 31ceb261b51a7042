"""What a release stored still opens with its numbers, and its names and flags are accepted."""

import copy
import gzip
import io
import json
import math
import pickle
import re
from functools import cache
from pathlib import Path

import joblib
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, clone

import skrecip
from tests.migrations import record
from tests.migrations.test_format import list_package_globals

DIRECTORY = Path(__file__).parent
RELEASES = sorted(path.name for path in DIRECTORY.glob("v[0-9]*"))
# Formats 1 to 3 recorded `score`, which is no stored number: it now ranks by the distance from ρ̂.
# The answer of a log repeated three options, which are now only at the top of the JSON.
REMOVED_KEYS = {"score", "answers/rho0", "answers/alternative", "answers/confidence_level"}
# As in a new analysis, the JSON has no `ladder` if the answer does not use the search.
UNADOPTED_SEARCHES = ("analysis, exact, requested", "analysis, lrt", "analysis of a member")

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


@cache
def read_document(release, name):
    return json.loads((DIRECTORY / release / f"{name}.json").read_text())


@cache
def read_pickles(release):
    return pickle.loads(gzip.decompress((DIRECTORY / release / "objects.pickle.gz").read_bytes()))


def load_object(release, name):
    return pickle.loads(read_pickles(release)[name])


get_shared_object = cache(load_object)  # for tests that only read, so exact intervals are reused
STORED = [(release, name) for release in RELEASES for name in read_document(release, "objects")]


def assert_contains(actual, expected, path=""):
    """Assert that every recorded value is still there. Keys may have been added."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            if (key_path := f"{path}/{key}".lstrip("/")) not in REMOVED_KEYS:
                assert key in actual, key_path
                assert_contains(actual[key], value, key_path)
    elif isinstance(expected, list):
        assert len(actual) == len(expected), path
        for actual_item, expected_item in zip(actual, expected, strict=True):
            assert_contains(actual_item, expected_item, path)
    elif isinstance(expected, float):
        assert actual == pytest.approx(expected, rel=1e-6, abs=1e-9), path
    else:
        assert actual == expected, path


def assert_shows(text, number):
    """Assert that the text has the number, rounded to at least two decimals."""
    printed = set(map(float, re.findall(r"-?\d+\.\d+", text.replace("−", "-"))))
    assert any(round(number, decimals) in printed for decimals in (2, 3, 4)), (number, text)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), STORED)
def test_a_stored_object_keeps_its_numbers_when_opened_and_pickled_again(release, name):
    item, expected = get_shared_object(release, name), read_document(release, "objects")[name]
    expected = copy.deepcopy(expected)
    if release == "v4" and name in UNADOPTED_SEARCHES:
        expected["ladder"] = None
    for answer in expected.get("answers", ()):
        if answer.get("method") == "exact" and answer["closeness_left"]:
            answer["method"] = "conditional"  # today's name for that test with an allowance
    data = pickle.dumps(item)
    assert list_package_globals(data) <= {"skrecip.restore_object"}
    reopened = pickle.loads(data)
    assert getattr(reopened, "__dict__", {}).keys() == getattr(item, "__dict__", {}).keys()
    assert_contains(record.describe_object(reopened), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"),
    [x for x in STORED if read_document(x[0], "objects")[x[1]].get("has_summary")],
)
def test_the_summary_of_a_stored_fit_shows_its_attributes(release, name):
    item, expected = get_shared_object(release, name), read_document(release, "objects")[name]
    if "is_alert_" in expected or expected.get("status_") == "descriptive":  # it has only rows
        expected = {"rho_": expected["results_"]["rho"][-1]}
    keys = "rho_ correlation_ intercept_ effect_ exchange_ difference standard_error pvalue"
    estimate = next(float(expected[key]) for key in keys.split() if key in expected)
    stderr = float(expected.get("stderr_", expected.get("stderr", 1)))
    summary = item.summary()
    if math.isfinite(estimate + stderr) and "roughly" not in summary:
        assert_shows(summary, estimate)
    else:
        assert re.search("cannot be estimated|no standard error|roughly|at (least|most)", summary)


@pytest.mark.parametrize("name", ["adjusted", "wald, allowance", "lrt", "exact", "groups"])
def test_the_summary_of_a_stored_fit_shows_its_own_interval_and_not_its_twins(name):
    item = get_shared_object("v4", name)
    for end in item.confidence_interval():
        assert_shows(item.summary(), end)


def test_a_refit_uses_the_current_method_under_the_stored_name():
    stored, A = load_object("v4", "robust"), record.make_matrix()
    expected = skrecip.ReciprocityEstimator("robust").fit(A).confidence_interval()
    assert stored.confidence_interval() != expected
    assert clone(stored).fit(A).confidence_interval() == expected
    assert stored.fit(A).confidence_interval() == expected


@pytest.mark.slow
def test_each_stored_estimator_can_be_refitted():
    A = record.make_matrix()
    inputs = {
        "CrossReciprocity": ([A, record.make_matrix(seed=1)], {}),
        "GroupedReciprocity": ([A, record.make_matrix(seed=1)], {}),
        "ReciprocityExperiment": (A, {"treatment": record.HALVES[::4]}),
        "ReciprocityFeatures": ([A], {}),
        "ReciprocityMonitor": (record.make_log(n_days=4), {"time": "day"}),
        "WeightedReciprocity": (record.RATINGS, {}),
        "WithinPairReciprocity": (record.make_log(), {"time": "day"}),
    }
    # One of each release, class and set of parameters.
    items = ((release, load_object(release, name)) for release, name in STORED)
    estimators = {(release, repr(x)): x for release, x in items if isinstance(x, BaseEstimator)}
    expected = {}
    for (release, description), estimator in estimators.items():
        if re.search("n_shards|find_communities", description):
            continue  # these are slow, and tested elsewhere
        data, options = inputs.get(type(estimator).__name__, (A, {}))
        if description not in expected:
            expected[description] = vars(clone(estimator).fit(data, **options)).keys()
        refitted = estimator.fit(data, **options)
        assert vars(refitted).keys() == expected[description], (release, description)


@pytest.mark.parametrize("release", ["v1", "v2", "v3", "v4"])
def test_a_default_fit_of_stored_counts_uses_the_finite_variance_and_says_so(release):
    with pytest.warns(skrecip.ReciprocityWarning, match='no node sums.*"finite"'):
        fitted = skrecip.ReciprocityEstimator().fit(load_object(release, "counts"))
    assert fitted.stderr_ == pytest.approx(read_document(release, "objects")["counts"]["refit"][1])


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), [x for x in STORED if x[1].startswith("analysis")])
def test_a_stored_analysis_gives_text_and_a_table(release, name):
    analysis = get_shared_object(release, name)
    assert len(analysis.to_frame()) >= len(analysis.networks)
    assert all(isinstance(text, str) for text in analysis.warnings)
    answer = analysis.networks[0].answer
    if ends := [end for end in (answer.high, answer.low) if end is not None]:
        assert_shows(analysis.summary(), ends[0])
    else:
        assert re.search(f"roughly {answer.rho:.1f}|{answer.rho:.3f}, with no", analysis.summary())


@pytest.mark.slow
@pytest.mark.usefixtures("without_pixels")
@pytest.mark.parametrize("name", ["regression", "weights", "log, drift", "waves, communities"])
def test_a_stored_analysis_writes_its_report(name, tmp_path):
    analysis = load_object("v4", f"analysis, {name}")
    analysis.to_html(tmp_path / "report.html")
    assert_shows((tmp_path / "report.html").read_text(), analysis.networks[0].answer.high)


def test_a_stored_fit_opens_in_joblib():
    fitted = joblib.load(io.BytesIO(read_pickles("v2")["adjusted"]))
    assert fitted.rho_ == read_document("v2", "objects")["adjusted"]["rho_"]


@pytest.mark.parametrize("release", RELEASES)
def test_each_released_name_and_parameter_still_exists(release):
    current = record.list_public_names()
    for name, parameters in read_document(release, "names").items():
        # A fitted attribute need not be a property.
        if not name.endswith("_"):
            assert set(parameters) <= set(current[name]), name


@pytest.mark.parametrize("release", RELEASES)
def test_each_released_flag_and_choice_is_still_accepted(release):
    current = record.list_flags()
    for flag, expected in read_document(release, "flags").items():
        assert current[flag]["is_flag"] == expected["is_flag"], flag
        assert set(expected["choices"]) <= set(current[flag]["choices"]), flag


@pytest.mark.parametrize("name", record.SIMULATED_FILES)
def test_simulated_files_open_and_their_seed_still_draws_them(name, tmp_path):
    record.simulate_file(tmp_path / name)
    expected = skrecip.read_network(tmp_path / name)
    assert expected.n_arcs > 100
    for release in RELEASES:
        stored = skrecip.read_network(DIRECTORY / release / name)
        assert stored.nodes.equals(expected.nodes)
        assert (stored.adjacency != expected.adjacency).nnz == 0


@pytest.mark.parametrize("cls", [skrecip.WithinPairReciprocity, skrecip.ReciprocityMonitor])
def test_an_estimator_of_a_log_can_request_its_time_column_as_metadata(cls):
    with config_context(enable_metadata_routing=True):
        estimator = pickle.loads(pickle.dumps(cls().set_fit_request(time=True)))
    assert estimator.get_metadata_routing().consumes("fit", ["time", "source"]) == {"time"}
