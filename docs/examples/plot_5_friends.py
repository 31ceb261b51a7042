"""
Friends, or reciprocity?
========================

**In two offices, mail runs both ways. Do people answer, or are they just friends?**

In the first office some pairs like each other, and nobody answers: ρ is 0. In the second all pairs
are alike, and ρ is 2. Each log has 24 windows.
"""

# %%
import matplotlib.pyplot as plt

from skrecip import ReciprocityEstimator, WithinPairReciprocity, datasets, return_times

offices = {
    "Friends": datasets.make_log(300, rho=0.0, liking=1.5, random_state=0),
    "Answers": datasets.make_log(300, rho=2.0, liking=0.0, random_state=0),
}

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for name, log in offices.items():
    one_window = ReciprocityEstimator().fit(log[log["time"] < 1])
    within = WithinPairReciprocity(every=1).fit(log)
    print(f"{name}: ρ is {one_window.rho_:.2f} in one window, and {within.rho_:.2f} within pairs")
    rho = [one_window.rho_, within.rho_]
    errors = [[x.rho_ - x.confidence_interval().low for x in (one_window, within)]]
    errors += [[x.confidence_interval().high - x.rho_ for x in (one_window, within)]]
    left.errorbar(["one window", "within pairs"], rho, errors, fmt="o--", label=name)
    curve = return_times(log)
    right.step(curve["delay"], 100 * curve["returned"], where="post")
left.set(ylabel="ρ, with its 95% interval", xlim=(-0.4, 1.4))
left.legend(frameon=False, loc="lower left")
right.set(xscale="log", xlim=(0.02, 24), xlabel="delay, in windows", ylabel="per cent returned")

# %%
# **Only the second office answers.** In one window the two look alike. Within pairs, all that lasts
# about a pair cancels, and each estimate is near its truth. The curves are descriptive: more
# answers come within a window, but given time, friends return more ties than those who answer.
