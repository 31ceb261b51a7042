"""
Shards
======

**What is lost by counting a network in pieces?**

Shards let a table be larger than memory. This one is small, so that it can also be counted whole.
The true ρ is 3. For a table on disk, fit ``dask.dataframe.read_parquet(path)`` in the same way.
"""

# %%
import matplotlib.pyplot as plt
import pandas as pd

from skrecip import ReciprocityEstimator, datasets

source, target = datasets.make_p1(10_000, rho=3.0, mean_degree=15, random_state=0).nonzero()
edges = pd.DataFrame({"source": source, "target": target})

figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for n_shards in (None, 3, 10, 36, 136):
    fitted = ReciprocityEstimator(n_shards=n_shards).fit(edges)
    name = f"{n_shards} shards" if n_shards else "whole"
    print(f"{name:>10}: ρ = {fitted.rho_:.3f} ± {fitted.stderr_:.3f}")
    ax.errorbar([name], fitted.rho_, 1.96 * fitted.stderr_, fmt="o", color="C0")
ax.axhline(3.0, color="black", linestyle=":", linewidth=1)
label = ax.set_ylabel("ρ, with its 95% interval")

# %%
# **A little precision.** The estimate hardly moves, and its interval widens slowly. With
# ``find_communities=True`` nothing is lost where communities are found: that answer is the same.
