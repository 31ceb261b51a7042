"""
Checking the model
==================

**Can the unadjusted estimate be trusted here?**

The check compares the triad census with that of random networks with the same degrees and number of
mutual dyads. This network has two groups, and a true ρ of 1.
"""

# %%
import numpy as np

from skrecip import ReciprocityEstimator, datasets, goodness_of_fit
from skrecip.plot import GoodnessOfFitDisplay

groups = np.arange(200) // 100
A = datasets.make_p1(200, rho=1.0, mean_degree=10, groups=groups, theta=2.5, random_state=0)

checks = {}
for name, labels in {"Unadjusted": None, "Adjusted": groups}.items():
    checks[name] = goodness_of_fit(A, adjust_for=labels, random_state=0)
    rho = ReciprocityEstimator().fit(A, adjust_for=labels).rho_
    print(f"{name}: ρ = {rho:.2f}; the check gives p = {checks[name].pvalue:.3f}")

display = GoodnessOfFitDisplay.from_result(checks["Unadjusted"])

# %%
# **No.** The network has far too many triangles for the p1 model, as groups would cause, and
# the unadjusted ρ is too high. Adjusted for the groups, the model passes and ρ is near the truth.
