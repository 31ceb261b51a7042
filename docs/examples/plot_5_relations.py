"""
Several relations
=================

**Is advice returned with friendship?**

Among 300 people, a fifth of the requests for advice are returned with a friendship nomination.
Loans are unrelated to both.
"""

# %%
import numpy as np

from skrecip import CrossReciprocity, datasets, plot

advice, friendship, loans = (
    datasets.make_p1(300, rho=rho, mean_degree=15, random_state=seed).toarray() > 0
    for seed, rho in enumerate([0.5, 2.0, 1.0])
)
friendship |= advice.T & (np.random.default_rng(0).random(advice.shape) < 0.2)

fitted = CrossReciprocity().fit({"advice": advice, "friendship": friendship, "loans": loans})
print(fitted.summary())
display = plot.CrossReciprocityDisplay.from_estimator(fitted)

# %%
# **Yes:** off the diagonal, only the exchange of advice and friendship is far from 0. On real data,
# add ``find_communities=True``, because homophily raises every cell.
