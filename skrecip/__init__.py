"""Reciprocity in directed networks, adjusted for density and for every node's degrees."""

# The imports are lazy, so that `skrecip --help` loads no numerical library.
from skrecip import _migrations, _runtime
from skrecip._runtime import restore_object as restore_object
lazy from skrecip import counts, cycles, datasets, plot, theory
lazy from skrecip._analysis import Analysis, analyze
lazy from skrecip._runtime import ReadError, ReciprocityWarning
lazy from skrecip.estimators import (
    SCORE,
    Comparison,
    CrossReciprocity,
    GroupedReciprocity,
    MixedSCORE,
    P1Model,
    ReciprocityEstimator,
    ReciprocityExperiment,
    ReciprocityFeatures,
    ReciprocityMonitor,
    ReciprocityRegression,
    ReciprocityTest,
    WeightedReciprocity,
    WholeNetwork,
    WithinPairReciprocity,
    compare,
    node_reciprocity,
    reciprocity_curve,
    return_times,
)
lazy from skrecip.io import as_network, read_network, read_networks
lazy from skrecip.network import Network
lazy from skrecip.resampling import bootstrap, goodness_of_fit

__version__ = _runtime.VERSION

__all__ = [
    "SCORE",
    "Analysis",
    "Comparison",
    "CrossReciprocity",
    "GroupedReciprocity",
    "MixedSCORE",
    "Network",
    "P1Model",
    "ReadError",
    "ReciprocityEstimator",
    "ReciprocityExperiment",
    "ReciprocityFeatures",
    "ReciprocityMonitor",
    "ReciprocityRegression",
    "ReciprocityTest",
    "ReciprocityWarning",
    "WeightedReciprocity",
    "WholeNetwork",
    "WithinPairReciprocity",
    "analyze",
    "as_network",
    "bootstrap",
    "compare",
    "counts",
    "cycles",
    "datasets",
    "goodness_of_fit",
    "node_reciprocity",
    "plot",
    "read_network",
    "read_networks",
    "reciprocity_curve",
    "return_times",
    "theory",
]

_migrations.install_finder()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
