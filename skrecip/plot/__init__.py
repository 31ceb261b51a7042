"""Plots in Matplotlib, in the manner of scikit-learn's displays.

Each ``from_…`` method draws on `ax`, or on a new figure, and returns a display whose ``ax_`` and
``figure_`` can be styled further, and whose ``plot(ax)`` draws it again without recomputing.
"""

lazy from skrecip.plot._display import FIGURE_WIDTH, Display
lazy from skrecip.plot._intervals import (
    AllowancesDisplay,
    CoefficientsDisplay,
    ExperimentDisplay,
    GroupsDisplay,
    IntervalsDisplay,
    build_groups_display,
)
lazy from skrecip.plot._pairs import ResidualsDisplay, ReturnsDisplay
lazy from skrecip.plot._series import (
    CurveDisplay,
    LadderDisplay,
    LagsDisplay,
    MonitorDisplay,
    SeriesDisplay,
)
lazy from skrecip.plot._structure import (
    AdjacencyDisplay,
    CrossReciprocityDisplay,
    SimplexDisplay,
    build_adjacency_display,
)
lazy from skrecip.plot._uncertainty import (
    TRIAD_DESCRIPTIONS,
    DistributionDisplay,
    GoodnessOfFitDisplay,
    PValueDisplay,
    build_bootstrap_display,
    build_null_display,
    build_pvalue_display,
)

__all__ = [
    "AdjacencyDisplay",
    "AllowancesDisplay",
    "CoefficientsDisplay",
    "CrossReciprocityDisplay",
    "CurveDisplay",
    "DistributionDisplay",
    "ExperimentDisplay",
    "GoodnessOfFitDisplay",
    "GroupsDisplay",
    "LadderDisplay",
    "MonitorDisplay",
    "PValueDisplay",
    "ResidualsDisplay",
    "SimplexDisplay",
]
