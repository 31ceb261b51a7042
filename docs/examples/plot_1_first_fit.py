"""
A first fit
===========

**One network returns 13% of its ties, and another 63%. Is the second more reciprocal?**

Both are drawn with ρ = 2. One is sparse, and the other dense.
"""

# %%
import matplotlib.pyplot as plt

from skrecip import ReciprocityEstimator, datasets
from skrecip.plot import AdjacencyDisplay

figure, axes = plt.subplots(1, 2, figsize=(8, 4.7), layout="constrained")
for ax, mean_degree in zip(axes, (12, 170), strict=True):
    A = datasets.make_p1(500, rho=2.0, mean_degree=mean_degree, random_state=0)
    fitted = ReciprocityEstimator().fit(A)
    share = 2 * fitted.counts_.n_mutual / fitted.counts_.n_arcs
    AdjacencyDisplay.from_network(A, ax=ax)
    ax.set_title(
        f"{share:.0%} of arcs returned\nρ = {fitted.rho_:.2f} ± {fitted.stderr_:.2f}", pad=24
    )

# %%
# **No.** In a dense network many ties are returned by chance. ρ is adjusted for that: in
# both, a tie multiplies the odds of the reverse tie by about seven.
