"""An import hook for the class paths that formats 1 to 4 name, and that no longer exist."""

import sys
from functools import cache, partial
from importlib.machinery import ModuleSpec, PathFinder
from itertools import accumulate
from types import ModuleType
from typing import Any, Self

from skrecip._runtime import import_class

# Each of these, and each module inside it, is created on demand.
REMOVED_MODULES = frozenset(
    """
    _adjustments _errors _findings _questions _text _wording _workflow _runtime._layout
    _inference._allowance _inference._effects _inference._estimate _inference._likelihood
    _inference._paired _inference._regression _inference._results _inference._strata
    cycles._pairs estimators._estimator estimators._mixed_score estimators._splitter
    estimators._within_pairs
    io._draft io._tables._folder io._tables._pair_list io._tables._sources
    io._tables._build io._tables._roles
    plot._adjacency plot._comparisons plot._estimates plot._ladder plot._simplex plot._weights
    resampling._copies resampling._state resampling._strata
    """.split()  # noqa: SIM905
)
# The modules that still exist, and the names that they have lost. An analysis also kept the state
# of its readers, which is discarded; any of those names may go.
REMOVED_CLASSES = {
    "_inference": ("Estimate",),
    "_inference._jackknife": ("Jackknife",),
    "io._events": ("Events",),
    "io._files": ("Part",),
    "io._pairs": ("PairTable",),
    "io._scan": ("EdgeScan", "_arcs", "_check_matches"),
    "io._timeline": ("Timeline",),
    "model._parameters": ("ParametersWithTerms",),
    "model._ratio_test": ("RatioTest",),
    "resampling._exact": ("ExactTest",),
}
MOVED_CLASSES = frozenset(
    """
    AdjacencyDisplay CoefficientsDisplay Comparison ConfidenceInterval CurveDisplay
    GoodnessOfFitDisplay GroupsDisplay LadderDisplay MixedSCORE Pair ReadError ReciprocityEstimator
    ReciprocityWarning ResidualsDisplay SimplexDisplay Summary WholeNetwork WithinPairReciprocity
    """.split()  # noqa: SIM905
)
TUPLE_CLASSES = frozenset(
    "Blend Blocks Body Coded Digest PairList Paired Part Row Split State Stratified".split()  # noqa: SIM905
)


class Placeholder:
    """Holds the fields of an instance whose class is gone, and has that class's name."""

    def __new__(cls, *values: Any) -> Self:
        return super().__new__(cls)


class TuplePlaceholder(tuple[Any, ...]):
    """Holds the values of a named tuple whose class is gone."""

    def __new__(cls, *values: Any) -> Self:
        return super().__new__(cls, values)


class RemovedModuleFinder:
    """Creates the removed modules, and gives a `__getattr__` to those that have lost a class."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, *parts = name.split(".")
        if package != "skrecip":
            return None
        if not REMOVED_MODULES.isdisjoint(accumulate(parts, "{}.{}".format)):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        if ".".join(parts) in REMOVED_CLASSES and (spec := PathFinder.find_spec(name, path)):
            vars(spec.loader)["create_module"] = self.create_module
            return spec
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(find_class, spec.name, spec.loader is self)
        return module

    def exec_module(self, module: ModuleType) -> None:
        """A removed module has no code."""


def find_class(module: str, is_removed: bool, name: str) -> Any:
    """Return the class that an old path stands for, or a placeholder."""
    lost_classes = REMOVED_CLASSES.get(module.removeprefix("skrecip."), ())
    if not (name in lost_classes or (is_removed and name.lstrip("_")[:1].isupper())):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return import_class(name) if name in MOVED_CLASSES else make_placeholder_class(name)


@cache
def make_placeholder_class(name: str) -> type:
    """Return a class of this name. Protocols 0 and 1 need it to have its old builtin base."""
    base = int if name == "_Line" else TuplePlaceholder if name in TUPLE_CLASSES else Placeholder
    return type(name, (base,), {})


def install_finder() -> None:
    """Put the finder first, since a directory of stale bytecode would pass for a package."""
    sys.meta_path.insert(0, RemovedModuleFinder())
