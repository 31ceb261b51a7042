"""
Mixed membership
================

**Does each node belong to one community?**

``MixedSCORE`` gives each node a membership in each of three communities.
"""

# %%
import numpy as np

from skrecip import MixedSCORE
from skrecip.plot import SimplexDisplay

rng = np.random.default_rng(0)
memberships = rng.dirichlet([0.3, 0.3, 0.3], size=900)
A = rng.random((900, 900)) < 0.01 + 0.25 * memberships @ memberships.T

display = SimplexDisplay.from_estimator(MixedSCORE(3, random_state=0).fit(A))

# %%
# **Many do not.** Those near a vertex belong to one community, and those along a side to two.
