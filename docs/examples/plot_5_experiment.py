"""
An experiment
=============

**Did our change make people reciprocate more?**

Three arms are assigned at random. "digest" only makes people less active. "no prompt" removes the
prompt to follow back, and lowers ρ by 0.6.
"""

# %%
import numpy as np

from skrecip import ReciprocityExperiment, datasets, plot

rng = np.random.default_rng(0)
arms = rng.choice(["control", "digest", "no prompt"], 1500)
activity = -0.5 * (arms == "digest")
A = datasets.make_p1(1500, rho=4.0, alpha=activity, mean_degree=30, random_state=0).toarray() > 0

# Keeping a mutual dyad with probability e^c adds c to its ρ.
changes = -0.3 * (arms == "no prompt")
is_lost = np.triu(A & A.T & (rng.random(A.shape) > np.exp(changes[:, None] + changes)))
A &= ~(is_lost | is_lost.T)

fitted = ReciprocityExperiment().fit(A, treatment=arms)
print(fitted.summary())
display = plot.ExperimentDisplay.from_estimator(fitted)

# %%
# Both treatments lower the follow-back rate, and "digest" lowers it more. **Only "no prompt"
# changes reciprocity.**
