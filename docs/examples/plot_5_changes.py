"""
Change over time
================

**When did people begin to answer each other more?**

This log has six months of messages among 150 people. ρ is 1 until March, and 2 from April.
"""

# %%
import matplotlib.pyplot as plt
import pandas as pd

from skrecip import analyze, datasets


def make_messages(month, rho):
    source, target = datasets.make_p1(150, rho=rho, mean_degree=15, random_state=month).nonzero()
    return pd.DataFrame({"from": source, "to": target, "sent": pd.Timestamp(2025, month, 15)})


log = pd.concat([make_messages(month, 1.0 if month < 4 else 2.0) for month in range(1, 7)])
result = analyze(log, time="sent", every="month", changes=True)
print(result)

months = result.to_frame()
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.vlines(months["part"], months["answer_low"], months["answer_high"])
ax.plot(months["part"], months["answer_rho"], "o")
label = ax.set_ylabel("ρ, with its 95% interval")

# %%
# **In April.** Holm's correction allows for looking at five changes. From the shell, the flags are
# ``--time sent --every month --changes``.
