"""
Communities
===========

**How much of this reciprocity is only homophily?**

The true ρ is 2. The nodes lie in eight communities, which the estimator is not told.
"""

# %%
from skrecip import ReciprocityEstimator, datasets
from skrecip.plot import AllowancesDisplay, LadderDisplay

A = datasets.make_p1(800, rho=2.0, mean_degree=15, groups=8, theta=3.0, random_state=0)
fitted = ReciprocityEstimator(find_communities=True, random_state=0).fit(A)
print(fitted.summary())

display = AllowancesDisplay.from_estimator(fitted)

# %%
# **Nearly half of the unadjusted estimate.** The next plot shows how the answer is reached. From
# left to right, ρ is adjusted for ever smaller communities. It falls to the truth, the dotted line,
# and stays there. The resolutions with the least bias and the smallest errors get the most weight.

display = LadderDisplay.from_estimator(fitted)
truth = display.ax_.axhline(2.0, color="black", linestyle=":", linewidth=1)
