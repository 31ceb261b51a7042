"""The scikit-learn classes, and the public functions that go with them.

Each validates its input, calls a function of `_methods`, and exposes the result as attributes.
Nothing else in the package needs them, so the command starts without scikit-learn.
"""

lazy from skrecip.estimators._cross_reciprocity import CrossReciprocity
lazy from skrecip.estimators._experiment import ReciprocityExperiment
lazy from skrecip.estimators._features import ReciprocityFeatures, node_reciprocity
lazy from skrecip.estimators._grouped import Comparison, GroupedReciprocity, compare
lazy from skrecip.estimators._logs import ReciprocityMonitor, WithinPairReciprocity, return_times
lazy from skrecip.estimators._p1_model import P1Model
lazy from skrecip.estimators._reciprocity import ReciprocityEstimator
lazy from skrecip.estimators._regression import ReciprocityRegression
lazy from skrecip.estimators._score import SCORE, MixedSCORE
lazy from skrecip.estimators._test import ReciprocityTest, WholeNetwork
lazy from skrecip.estimators._weighted import WeightedReciprocity, reciprocity_curve

__all__ = [
    "SCORE",
    "Comparison",
    "CrossReciprocity",
    "GroupedReciprocity",
    "MixedSCORE",
    "P1Model",
    "ReciprocityEstimator",
    "ReciprocityExperiment",
    "ReciprocityFeatures",
    "ReciprocityMonitor",
    "ReciprocityRegression",
    "ReciprocityTest",
    "WeightedReciprocity",
    "WholeNetwork",
    "WithinPairReciprocity",
    "compare",
    "node_reciprocity",
    "reciprocity_curve",
    "return_times",
]
