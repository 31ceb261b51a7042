"""ρ as a linear function of dyadic terms."""

from skrecip._methods.regression._fit import (
    FactorLevels,
    RegressionResult,
    fit_regression,
    tabulate_coefficients,
)
