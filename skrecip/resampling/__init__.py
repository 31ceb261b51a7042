"""Monte Carlo methods: the bootstrap, the exact test, conditional pooling and goodness of fit.

Every draw has its own seed, so no result depends on `n_jobs`. Numba loads on first use.
"""

lazy from skrecip.resampling._bootstrap import BootstrapResult, bootstrap, run_bootstrap
lazy from skrecip.resampling._chains import rewire_arcs
lazy from skrecip.resampling._conditional import ConditionalPool, pool_conditionally
lazy from skrecip.resampling._exact import ExactDistribution, fit_exact_distribution
lazy from skrecip.resampling._goodness import GoodnessOfFit, goodness_of_fit

__all__ = ["BootstrapResult", "GoodnessOfFit", "bootstrap", "goodness_of_fit"]
