"""The p1 model: its parameters, a sampler and its likelihood.

All of it is private; `datasets`, `theory`, `cycles` and `P1Model` expose it. The names that need
Numba load on first use.
"""

from skrecip.model._parameters import INFINITE_EFFECT, Parameters, SufficientStatistics
from skrecip.model._paths import count_four_cycles_by_node, count_three_paths
lazy from skrecip.model._design import MAX_CLASSES
lazy from skrecip.model._estimation import (
    ModelEstimate,
    check_dense_size,
    estimate_plain_model,
    estimate_with_terms,
)
lazy from skrecip.model._likelihood import (
    Likelihood,
    calibrate_mean_degree,
    compute_mean_degree,
    solve_gamma,
)
lazy from skrecip.model._prediction import Predictor, fit_predictor
lazy from skrecip.model._ratio_test import LikelihoodRatioDistribution, diagnose_ratio_test
lazy from skrecip.model._sampler import Sampler, draw_network
