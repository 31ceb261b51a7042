"""
Many classrooms
===============

**Is friendship returned more in some classes than in others?**

Here are twenty classes of 20 pupils. In the first ten ρ is 1, and in the others 3.
"""

# %%
import matplotlib.pyplot as plt

from skrecip import GroupedReciprocity, datasets

truth = [1.0] * 10 + [3.0] * 10
classes = {
    k: datasets.make_p1(20, rho=rho, mean_degree=4, random_state=k)
    for k, rho in enumerate(truth, 1)
}
school = GroupedReciprocity(method="conditional").fit(classes)
print(f"Pooled: ρ = {school.rho_:.2f} ± {school.stderr_:.2f}")
print(f"Test that all classes share one ρ: p = {school.heterogeneity_pvalue_:.1g}")

numbers, results = list(classes), school.results_
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.step(numbers, truth, where="mid", color="black", linestyle=":", label="truth")
ax.plot(numbers, results["rho"], "o", color="grey", fillstyle="none", label="each class alone")
ax.plot(numbers, results["shrunk"], "o", label="shrunk")
ax.set(xlabel="class", ylabel="ρ", xticks=numbers)
legend = ax.legend()

# %%
# **Yes:** the p-value is tiny. But one class holds few ties, so its own estimate is noisy. The
# shrunk ones borrow from the other classes, and avoid the wildest values.
