"""The format of pickles: a schema version, stable tags in place of class paths, and plain state.

A public object is pickled as ``skrecip.restore_object(version, tag)`` and its attributes. An
internal object among those becomes a dict of its tag and its fields.
"""

import copyreg
from functools import cache
from importlib import import_module
from typing import Any

from skrecip._runtime._version import VERSION

SCHEMA_VERSION = 5
VERSION_KEY, TAG_KEY = "__schema_version__", "__tag__"
STORED_CACHES = ("_searched_ends", "predictor")  # cached properties that are slow to recompute

# A class's tag is its name. The tags, the fields and the diagnostic codes are the format; a class
# may move to another module without changing it.
PUBLIC_TAGS = {
    "": "SCORE Analysis Comparison CrossReciprocity GroupedReciprocity MixedSCORE Network P1Model "
    "ReadError ReciprocityEstimator ReciprocityExperiment ReciprocityFeatures ReciprocityMonitor "
    "ReciprocityRegression ReciprocityTest ReciprocityWarning WeightedReciprocity WholeNetwork "
    "WithinPairReciprocity",
    "._analysis._result": "Answer",
    "._inference": "ConfidenceInterval",
    "._runtime": "Summary",
    ".counts": "Counts",
    ".cycles": "Pair PairEstimate",
    ".plot": "AdjacencyDisplay AllowancesDisplay CoefficientsDisplay CrossReciprocityDisplay "
    "CurveDisplay DistributionDisplay ExperimentDisplay GoodnessOfFitDisplay GroupsDisplay "
    "LadderDisplay MonitorDisplay PValueDisplay ResidualsDisplay SimplexDisplay",
    ".resampling": "BootstrapResult GoodnessOfFit",
    ".theory": "Conditions ExpectedCounts",
}
INTERNAL_TAGS = {
    "._analysis._options": "AnalysisOptions",
    "._inference": "AdjustmentInfo BiasAllowances Covariance Diagnostic EqualityTest "
    "InferenceResult RatioEstimate ResolutionPath StudentT VarianceTerms",
    "._inference._covariance": "JackknifeMoments",
    "._methods.changes": "ChangesResult",
    "._methods.cross_reciprocity": "CrossReciprocityResult",
    "._methods.estimate": "EstimateResult NetworkSize Strata",
    "._methods.experiment": "ExperimentResult ScoreFunction ScoreTest",
    "._methods.likelihood": "LikelihoodResult",
    "._methods.logs": "ReturnCurve WithinPairsResult",
    "._methods.monitor": "MonitorResult",
    "._methods.pooling": "PoolingResult",
    "._methods.regression": "FactorLevels RegressionResult",
    "._methods.score": "Clustering",
    "._methods.weights._correlation": "CorrelationF WeightsResult",
    "._methods.weights._curve": "ReciprocityCurve",
    "._migrations._stored": "StoredExactDistribution StoredInference StoredWithinPairs",
    "._reporting": "AnalysisResults NetworkAnalysis ReportOptions Supplement",
    ".counts._counts": "LimitSums NodeSums Sums",
    ".model": "LikelihoodRatioDistribution Parameters Predictor SufficientStatistics",
    ".network": "Arcs Groups Term",
    ".network._pair_values": "PairValues",
    ".resampling._exact": "ExactDistribution",
    ".resampling._layout": "BlockLayout",
}
MODULES_BY_TAG = {
    tag: f"skrecip{module}"
    for module, tags in (*PUBLIC_TAGS.items(), *INTERNAL_TAGS.items())
    for tag in tags.split()
}
ENCODED_TAGS = frozenset(" ".join(INTERNAL_TAGS.values()).split())


@cache
def import_class(tag: str) -> Any:
    """Return the class that has this tag."""
    return getattr(import_module(MODULES_BY_TAG[tag]), tag)


def get_tag(cls: type) -> str | None:
    """Return the tag of one of this package's classes; None for others, and for subclasses."""
    tag = cls.__name__
    is_own = tag in MODULES_BY_TAG and cls.__module__.startswith("skrecip.")
    return tag if is_own and import_class(tag) is cls else None


def check_schema_version(version: int) -> None:
    """Raise ValueError for the schema version of a later release."""
    if version > SCHEMA_VERSION:
        raise ValueError(
            f"This pickle has schema version {version}, but skrecip {VERSION} reads only versions "
            f"up to {SCHEMA_VERSION}. Upgrade skrecip to open it."
        )


def restore_object(version: int, tag: str, *arguments: Any) -> Any:
    """Return an instance whose state pickle has yet to set. Pickles name this function."""
    check_schema_version(version)
    cls = import_class(tag)
    return cls.__new__(cls, *arguments)


restore_object.__module__ = "skrecip"


def reduce_object(instance: Any, *arguments: Any) -> tuple[Any, ...]:
    """Return the value of `__reduce__`; `arguments` are those of `__new__`."""
    cls, state = type(instance), instance.__getstate__()
    if tag := get_tag(cls):
        return restore_object, (SCHEMA_VERSION, tag, *arguments), state
    return copyreg.__newobj__, (cls, *arguments), state  # type: ignore[attr-defined]


class Storable:
    """A base for public classes. The attributes that a user or a subclass adds are kept as is."""

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_object(self)

    def __getstate__(self) -> dict[str, Any]:
        memo: dict[int, Any] = {}
        state = {
            name: _encode(value, memo) if get_tag(type(value)) else value
            for name, value in vars(self).items()
        }
        return state | {VERSION_KEY: SCHEMA_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if state.get(VERSION_KEY, 0) < SCHEMA_VERSION:  # imported by name: it is the top layer
            state = import_module("skrecip._migrations._objects").upgrade_state(self, state)
        check_schema_version(state.pop(VERSION_KEY, SCHEMA_VERSION))
        memo: dict[int, Any] = {}
        for name, value in state.items():
            is_encoded = type(value) is dict and TAG_KEY in value
            vars(self)[name] = _decode(value, memo) if is_encoded else value


def _encode(value: Any, memo: dict[int, Any]) -> Any:
    """Return `value` with each internal object as a dict. `memo` keeps shared objects shared."""
    if (cls := type(value)) in (tuple, list):
        return cls([_encode(item, memo) for item in value])
    if cls is dict:
        return {key: _encode(item, memo) for key, item in value.items()}
    if cls.__name__ not in ENCODED_TAGS or not get_tag(cls):
        return value
    if id(value) not in memo:
        memo[id(value)] = {TAG_KEY: cls.__name__} | _encode(_get_fields(value), memo)
    return memo[id(value)]


def _get_fields(value: Any) -> dict[str, Any]:
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    fields = getattr(value, "__dataclass_fields__", vars(value))
    return {name: x for name, x in vars(value).items() if name in fields or name in STORED_CACHES}


def _decode(value: Any, memo: dict[int, Any]) -> Any:
    if (cls := type(value)) in (tuple, list):
        return cls([_decode(item, memo) for item in value])
    if cls is not dict:
        return value
    if id(value) not in memo:
        fields = {key: _decode(item, memo) for key, item in value.items()}
        memo[id(value)] = _build_instance(fields) if TAG_KEY in fields else fields
    return memo[id(value)]


def _build_instance(fields: dict[str, Any]) -> Any:
    cls = import_class(fields.pop(TAG_KEY))
    if issubclass(cls, tuple):
        return cls(**fields)
    instance = object.__new__(cls)
    vars(instance).update(fields)
    return instance
