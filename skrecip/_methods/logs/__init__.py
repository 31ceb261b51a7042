"""Reciprocity in a log of events: ρ within pairs, and the delays until ties are returned."""

from skrecip._methods.logs._returns import ReturnCurve, estimate_return_times
from skrecip._methods.logs._within import (
    MIN_WINDOWS,
    WithinPairsResult,
    estimate_within_pairs,
    resembles_waves,
)
