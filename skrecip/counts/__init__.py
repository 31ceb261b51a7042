"""Count the cycles that the estimate and its variances are computed from.

The input is a network and the output exact integers; no inference is done here. `count` and
`Counts` are public, and the other names are internal to the package.
"""

from skrecip.counts._cost import ENGINES
from skrecip.counts._count import count, count_arcs, count_many
from skrecip.counts._counts import Counts, NodeSums, get_node_sums, get_variance_sums
from skrecip.counts._dyads import (
    BACKWARD,
    FORWARD,
    KIND_COUNT,
    MUTUAL,
    NULL,
    UNOBSERVED,
    Dyads,
    DyadTable,
    list_dyads,
    reverse_kinds,
)
from skrecip.counts._strata import count_consecutive_arcs, factorize, sort_with_indices
from skrecip.counts._table import encode_strata, tabulate_dyads
lazy from skrecip.counts._sparse import compute_transitivity, compute_triad_census, count_two_paths
lazy from skrecip.counts._sparse._intrinsics import prefetch

__all__ = ["Counts", "count"]
