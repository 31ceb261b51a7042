"""
A grid over rho0
================

**Which values of ρ agree with this network?**

scikit-learn's grid search tests each value, and keeps the one that fits best. ``WholeNetwork``
tells it not to split the nodes. The true ρ is 1.5.
"""

# %%
import numpy as np
from sklearn.model_selection import GridSearchCV

from skrecip import ReciprocityTest, WholeNetwork, datasets
from skrecip.plot import PValueDisplay

A = datasets.make_p1(100, rho=1.5, mean_degree=10, random_state=0)
grid = np.arange(10, 21) / 10
search = GridSearchCV(ReciprocityTest(), {"rho0": grid}, cv=WholeNetwork()).fit(A)

pvalues = search.best_estimator_.pvalues(grid)
print("Best:", search.best_params_["rho0"])
print("Not rejected at 5%:", grid[pvalues > 0.05])

display = PValueDisplay.from_estimator(search.best_estimator_)
points = display.ax_.plot(grid, pvalues, "o", color="black")

# %%
# **Those above the dashed line,** and the truth is among them. Together they are the 95% interval.
# ``pvalues`` needs no search: any fitted test gives them all from its single count.
