"""The sparse engine: compiled kernels on degree-ranked wedges. Importing it loads Numba."""

from skrecip.counts._sparse._engine import (
    count_sparse,
    count_sparse_without_variance,
    tabulate_sparse,
)
from skrecip.counts._sparse._ranking import number_copies
from skrecip.counts._sparse._triads import (
    compute_transitivity,
    compute_triad_census,
    count_two_paths,
)
