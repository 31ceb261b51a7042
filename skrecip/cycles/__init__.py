"""The general family of cycle counts, and the estimates that their ratios give.

A pattern lists the dyads met on a walk round a cycle, each as the code of (A_ij, A_ji): "11" is
mutual, "10" forward, "01" backward and "00" null. Everything here is dense, O(n³) in time and
O(n²) in memory, and refuses a size that would not fit. An unobserved dyad matches no code.
"""

from skrecip.cycles._patterns import Pair, cancelling_pairs, count_pattern
from skrecip.cycles._ratios import PairEstimate, beta_model, estimate, node_estimates

__all__ = [
    "Pair",
    "PairEstimate",
    "beta_model",
    "cancelling_pairs",
    "count_pattern",
    "estimate",
    "node_estimates",
]
