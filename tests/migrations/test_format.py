"""A new pickle holds a schema version and plain state."""

import copy
import io
import pickle
import pickletools
import subprocess
import sys

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import skrecip
from skrecip._runtime import _storage
from tests.migrations import record

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def list_package_globals(data):
    """Return the package's names that a pickle imports, and check that it has no other module."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    texts = {x for _, x, _ in pickletools.genops(data) if isinstance(x, str)}
    assert not [text for text in texts if text.startswith("skrecip.")]
    Recorder(io.BytesIO(data)).load()
    return {name for name in names if name.startswith("skrecip")}


class AnnotatedEstimator(skrecip.ReciprocityEstimator):
    def __init__(self, label):
        super().__init__()
        self.label = label

    def __getstate__(self):
        return {name: x for name, x in super().__getstate__().items() if name != "callback"}


def make_tests_and_analyses():
    """Return a few of the objects that are slowest to make, with each kind of result."""
    A, relations = record.make_matrix(120), dict(list(record.RELATIONS.items())[::2])
    fits = [
        skrecip.analyze(relations, cross_reciprocity=True, no_check=True),
        skrecip.ReciprocityTest(method="exact", n_resamples=39).fit(record.make_matrix()),
        skrecip.ReciprocityTest(method="lrt").fit(record.make_matrix()),
        skrecip.analyze(record.make_network(A), groups="floor", mle=True, vary_with="sum(age)"),
        skrecip.analyze(record.RATINGS),
    ]
    return {f"{type(item).__name__} {index}": item for index, item in enumerate(fits)}


@pytest.mark.slow
def test_no_pickle_names_an_internal_class_and_each_keeps_its_values(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record.write_input_files()
    for name, item in (
        record.make_values() | record.make_other_fits() | make_tests_and_analyses()
    ).items():
        data = pickle.dumps(item)
        assert list_package_globals(data) <= {"skrecip.restore_object"}, name
        assert record.describe_object(pickle.loads(data)) == record.describe_object(item), name


def test_each_tag_names_a_class_and_each_public_class_has_a_tag():
    tagged = set(map(_storage.import_class, _storage.MODULES_BY_TAG))
    modules = skrecip, skrecip.counts, skrecip.cycles, skrecip.plot, skrecip.theory
    members = (getattr(module, name) for module in modules for name in module.__all__)
    assert {member for member in members if isinstance(member, type)} <= tagged


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_fit_survives_each_protocol(protocol):
    fitted = skrecip.ReciprocityEstimator().fit(record.make_network(), adjust_for="team")
    assert pickle.loads(pickle.dumps(fitted, protocol)).summary() == fitted.summary()


def test_a_fit_survives_joblib_with_memory_mapping(tmp_path):
    fitted = skrecip.P1Model().fit(record.make_matrix())
    joblib.dump(fitted, tmp_path / "model.joblib")
    loaded = joblib.load(tmp_path / "model.joblib", mmap_mode="r")
    assert loaded.predict_proba([(0, 2)]) == fitted.predict_proba([(0, 2)])


@pytest.mark.parametrize("cls", [skrecip.ReciprocityEstimator, AnnotatedEstimator])
def test_a_later_schema_version_is_refused_with_its_cause(cls, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "SCHEMA_VERSION", 99)
        data = pickle.dumps(cls("finite"))
    with pytest.raises(ValueError, match=r"schema version 99.*Upgrade skrecip"):
        pickle.loads(data)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_subclass_keeps_its_own_attributes(duplicate):
    fitted = AnnotatedEstimator("mine").fit(record.make_matrix())
    fitted.callback, fitted.history = lambda: None, [fitted]
    result = duplicate(fitted)
    assert type(result) is AnnotatedEstimator
    assert (result.label, result.summary()) == ("mine", fitted.summary())
    assert result.history[0] is result
    assert not hasattr(result, "callback")
    assert clone(result).label == "mine"


def test_a_shallow_copy_shares_the_arrays_and_a_deep_one_does_not():
    network = record.make_network()
    heads = network._arcs.heads
    assert copy.copy(network)._arcs.heads is heads
    assert not np.shares_memory(copy.deepcopy(network)._arcs.heads, heads)


def test_equal_networks_have_one_hash():
    first, second, other = (skrecip.as_network(record.make_matrix(seed=x)) for x in (0, 0, 1))
    assert joblib.hash(first) == joblib.hash(second) != joblib.hash(other)


def test_importing_the_package_loads_no_converter_and_no_numpy():
    script = "import sys, skrecip; print(*(x for x in sys.modules if '_migr' in x or x == 'numpy'))"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert sorted(output.split()) == ["skrecip._migrations", "skrecip._migrations._modules"]
