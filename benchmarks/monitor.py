"""False alerts and power of the monitor, on simulated and public logs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks._harness import Run, format_percent, make_cells, run_parts
from skrecip import ReciprocityMonitor, datasets
from skrecip._methods import monitor
from skrecip.io import Events, as_events

LOGS = [
    ("manufacturing", "logs/manufacturing.csv.gz", "week"),
    ("Enron", "logs/enron.csv.gz", "week"),
    ("CollegeMsg", "CollegeMsg.txt.gz", "week"),
    ("CollegeMsg", "CollegeMsg.txt.gz", "day"),
]
SIMULATED_LOGS = {
    "steady": {},
    "nodes' activity varies": {"spells": 0.5},
    "nine tenths persist": {"lasting": 0.9},
}
BASELINE_SIZE = 8


def remove_replies(
    rng: np.random.Generator,
    tails: np.ndarray,
    heads: np.ndarray,
    windows: np.ndarray,
    share: float,
) -> np.ndarray:
    """Return a mask of the events left if `share` of each window's mutual dyads lose one arc."""
    keys = {"window": windows, "low": np.minimum(tails, heads), "high": np.maximum(tails, heads)}
    dyads = pd.DataFrame(keys).groupby(list(keys)).ngroup().to_numpy()
    is_upward = tails < heads
    is_mutual = (np.bincount(dyads, is_upward) > 0) & (np.bincount(dyads, ~is_upward) > 0)
    is_changed, loses_upward = rng.random((2, len(is_mutual))) < [[share], [0.5]]
    return ~((is_mutual & is_changed)[dyads] & (loses_upward[dyads] == is_upward))


def run_trial(rng: np.random.Generator, kind: str, n_nodes: int) -> dict[str, float]:
    log = datasets.make_log(n_nodes, n_windows=16, random_state=rng, **SIMULATED_LOGS[kind])
    results = ReciprocityMonitor(every=1).fit(log).results_
    tails, heads, windows = log.to_numpy(int).T
    is_kept = remove_replies(rng, tails, heads, windows, 0.25) | (windows < 15)
    return {
        "alerts": results["is_alert"].sum(),
        "tested": results["pvalue"].count(),
        "detected": ReciprocityMonitor(every=1).fit(log[is_kept]).is_alert_,
    }


def publish_simulated(run: Run) -> None:
    settings = [("steady", 100), *((kind, 200) for kind in SIMULATED_LOGS)]
    trials = run.simulate(run_trial, make_cells("kind n_nodes", settings, run.size(50)))
    rows = [
        {
            "log": kind,
            "nodes": n_nodes,
            "false alerts": f"{100 * cell['alerts'].sum() / cell['tested'].sum():.1f}",
            "a quarter lost": format_percent(cell["detected"]),
        }
        for (kind, n_nodes), cell in trials.groupby(["kind", "n_nodes"], sort=False)
    ]
    run.publish("monitor-simulated", pd.DataFrame(rows))


def read_logs(run: Run) -> Iterator[tuple[str, Events, str]]:
    for name, file, every in LOGS:
        if (run.data / file).exists():
            events = as_events(run.data / file, time=None, source=None, target=None, every=every)
            yield f"{name}, by {every}", events, every


def select_events(events: Events, mask: np.ndarray) -> Events:
    times = events.times.take(mask)
    return replace(events, tails=events.tails[mask], heads=events.heads[mask], times=times)


def simulate_alerts(
    rng: np.random.Generator, events: Events, every: str, shares: list[float]
) -> list[np.ndarray]:
    """Return each tested window's alert for each share of replies lost; baselines lose none."""
    results = monitor.monitor_windows(events, every).to_frame()
    windows, _ = events.times.assign_windows(every)
    original = monitor._estimate_windows(events, windows, "auto", None)
    original["status"] = results["status"].to_numpy()
    baselines = monitor._compute_baselines(original, BASELINE_SIZE)
    is_tested, alerts = results["pvalue"].notna().to_numpy(), []
    for share in shares:
        mask = remove_replies(rng, events.tails, events.heads, windows, share)
        changed = monitor._estimate_windows(
            select_events(events, mask), windows[mask], "auto", None
        )
        prediction, values = monitor._predict_windows(changed, baselines, BASELINE_SIZE)
        alerts.append(prediction.test_hypothesis(values).pvalue[is_tested] <= 0.05)
    return alerts


def simulate_partial_windows(run: Run, events: Events, every: str, share: float) -> list[bool]:
    """Return whether a window is partial, if the log ends after `share` of its events."""
    windows, _ = events.times.assign_windows(every)
    indices, times = np.flatnonzero(np.bincount(windows) >= 100), events.times.values
    flags = []
    for index in indices[indices > BASELINE_SIZE][: run.size(len(indices))]:
        cut = events.times.take(times <= np.quantile(times[windows == index], share))
        flags.append(monitor._find_partial_windows(cut, every)[-1])
    return flags


def publish_public(run: Run) -> None:
    rng, rows = np.random.default_rng(0), []
    for name, events, every in read_logs(run):
        shares = [0.0, 1.0] + [0.25] * run.size(10, 1)
        unchanged, without_replies, *changed = simulate_alerts(rng, events, every, shares)
        columns = {
            "unchanged": unchanged,
            "a quarter lost": changed,
            "all lost": without_replies,
            "partial, if complete": simulate_partial_windows(run, events, every, 1.0),
            "partial, if cut": simulate_partial_windows(run, events, every, 0.9),
        }
        rows.append(
            {"log": name, "windows": len(unchanged)}
            | {title: f"{100 * np.mean(flags):.0f}" for title, flags in columns.items()}
        )
    if rows:
        run.publish("monitor-public", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts(__doc__, [publish_simulated, publish_public])
