"""What the p1 model predicts for the estimate and its test, from given parameters.

Every function takes the model's `rho`, `gamma`, `alpha` and `beta` by keyword. With
``method="finite"`` it is dense: O(n³) time and O(n²) memory, and it refuses a size that would not
fit. ``method="asymptotic"`` is the paper's O(n) closed form, which holds for sparse networks only.
"""

from skrecip.theory._conditions import Conditions, conditions
from skrecip.theory._prediction import (
    ExpectedCounts,
    expected_counts,
    power,
    required_size,
    snr,
    standard_error,
)

__all__ = [
    "Conditions",
    "ExpectedCounts",
    "conditions",
    "expected_counts",
    "power",
    "required_size",
    "snr",
    "standard_error",
]
