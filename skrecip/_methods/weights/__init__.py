"""Reciprocity of weights: the dyadic correlation r, and ρ among the arcs above each threshold."""

from skrecip._methods.weights._correlation import (
    WeightsResult,
    analyze_weights,
    correlate_weights,
    has_varying_weights,
)
from skrecip._methods.weights._curve import ReciprocityCurve, estimate_curve
