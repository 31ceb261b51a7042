"""
Monitoring
==========

**Is this week unusual?**

This log of messages among 300 people ends in the middle of its 24th week. In week 19, a fault lost
half of the replies.
"""

# %%
import pandas as pd

from skrecip import ReciprocityMonitor, datasets, plot

log = datasets.make_log(300, n_windows=24, rho=2.0, mean_degree=8, random_state=0)
log = log[log["time"] < 23.5]
week = log[log["time"].between(18, 19)]
arcs = pd.MultiIndex.from_frame(week[["source", "target"]])
replies = week[arcs.isin(arcs.swaplevel()) & (week["source"] > week["target"])]
log = log.drop(replies.index[::2])
log["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * log["time"], "D")

fitted = ReciprocityMonitor(every="week").fit(log)
print(fitted.summary())
display = plot.MonitorDisplay.from_estimator(fitted)

# %%
# **Week 19 falls far below its band.** It stays in the baseline, so the band is wider for the eight
# weeks that follow. Week 17 is an alert by chance, as one week in twenty is. The last week is
# partial, and is not tested.
