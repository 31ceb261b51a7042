"""
Weights
=======

**Every country exports to every other. Does one that sends more get more back?**

Every tie is returned, so ρ is undefined, but the amounts are informative. They are drawn with a
correlation of 0.3, and are larger within each of two regions.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from skrecip import WeightedReciprocity, datasets
from skrecip.plot import ResidualsDisplay

exports = datasets.make_weighted(60, correlation=0.3, groups=2, theta=2.0, random_state=0)
region = np.arange(60) // 30

figure, axes = plt.subplots(1, 2, figsize=(8, 4.4), layout="constrained")
cases = {"Unadjusted": None, "Adjusted for regions": region}
for ax, (name, groups) in zip(axes, cases.items(), strict=True):
    fitted = WeightedReciprocity().fit(exports, adjust_for=groups)
    print(f"{name}: r = {fitted.correlation_:.2f} ± {fitted.stderr_:.2f}")
    ResidualsDisplay.from_estimator(fitted, ax=ax)
    ax.set_title(name, pad=24)

# %%
# **Yes, but half as much as it seems.** Each point is a pair's two flows, beyond what those
# countries send and receive in general. On the left, neighbours trade much in both directions,
# which stretches the cloud. Adjusted for that, on the right, r is near the truth.
