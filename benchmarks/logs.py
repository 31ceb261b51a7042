"""Bias and coverage of ρ within pairs."""

import numpy as np
import pandas as pd

from benchmarks._harness import Run, format_percent, is_covered, make_cells, run_parts
from skrecip import Network, ReciprocityEstimator, WithinPairReciprocity
from skrecip._methods.logs._windows import PairedEvents
from skrecip._methods.logs._within import estimate_lags
from skrecip.datasets import make_log
from skrecip.io import as_events

DEFAULTS = {"n_nodes": 300, "n_windows": 12, "rho": 2.0, "liking": 0.0}
MESSAGES = "Poisson messages, no answers, so ρ = 0; liking 2; weekly spells 0.6; 56 days"
CASES = {
    "nothing": {},
    "liking 1.5": {"liking": 1.5},
    "−2 × distance in four dimensions; spells 0.5": {"distance": 2, "spells": 0.5},
    "liking 1.5; spells 1": {"liking": 1.5, "spells": 1},
    "liking 1; spells 0.5; 25 nodes": {"liking": 1, "spells": 0.5, "n_nodes": 25},
    "liking 2; spells 0.7; 30 windows at degree 1": {
        "liking": 2,
        "spells": 0.7,
        "n_windows": 30,
        "mean_degree": 1,
    },
    MESSAGES: {"rho": 0.0},
    "liking 1.5 that drifts, with a correlation of 0.97 between windows": {
        "liking": 1.5,
        "steadiness": 0.97,
    },
    "liking 1.5; a term of 0.7 for each pair in each window": {"liking": 1.5, "meetings": 0.7},
    "liking 1.5; 80 % of the dyads stay as they were": {"liking": 1.5, "lasting": 0.8},
}


def make_messages(rng, n_nodes=300, n_weeks=8):
    """Each arc's messages are a Poisson process of its own, at two a node and day."""
    tails = np.array(np.triu_indices(n_nodes, 1))
    heads, (alpha, beta) = tails[::-1], rng.normal(0, 0.5, (2, n_nodes))
    lasting = alpha[tails] + beta[heads] + rng.normal(0, 2, tails.shape[1])
    weeks = []
    for week in range(n_weeks):
        spell = rng.normal(0, 0.6, n_nodes)
        rates = np.exp(lasting + spell[tails] + spell[heads]).ravel()
        arcs = np.repeat(np.arange(len(rates)), rng.poisson(rates * 14 * n_nodes / rates.sum()))
        ends = {"source": tails.ravel()[arcs], "target": heads.ravel()[arcs]}
        weeks.append(pd.DataFrame(ends | {"time": 7 * (week + rng.random(len(arcs)))}))
    return pd.concat(weeks, ignore_index=True)


def trial(rng, case):
    model = DEFAULTS | CASES[case]
    log = make_messages(rng) if case == MESSAGES else make_log(**model, random_state=rng)
    fitted, first = WithinPairReciprocity(every=1).fit(log, time="time"), log[log["time"] < 1]
    plain = ReciprocityEstimator().fit(Network.from_edges(first["source"], first["target"]))
    return {
        "plain": plain.rho_ - model["rho"] if np.isfinite(plain.stderr_) else np.nan,
        "bias": fitted.rho_ - model["rho"],
        "covers": is_covered(fitted.confidence_interval(), model["rho"]),
        "drifts": fitted._result.has_drift,
    }


def publish_coverage(run: Run) -> None:
    trials = run.simulate(trial, make_cells("case", zip(CASES), run.size(200, 1)))
    rows = [
        {
            "the arcs' log-weights gain": case,
            "bias in one window": f"{logs['plain'].mean():+.2f}",
            "bias within pairs": f"{logs['bias'].mean():+.2f}",
            "coverage": format_percent(logs["covers"]),
            "warned of drift": format_percent(logs["drifts"]),
        }
        for case, logs in trials.groupby("case", sort=False)
    ]
    run.publish("logs-coverage", pd.DataFrame(rows))


def small_trial(rng, rho, mean_degree):
    """Return the Wald interval's coverage, even where the estimator withholds that interval."""
    model = {"n_windows": 12, "rho": rho, "mean_degree": mean_degree, "spells": 0.5}
    log = make_log(25, **model, random_state=rng)
    events = as_events(log, time="time", source=None, target=None)
    estimate = estimate_lags(PairedEvents.from_events(events), 1, None)[0]
    wald = estimate.rho + np.array([-1.96, 1.96]) * np.sqrt(estimate.variance)
    return {"status": estimate.status, "bias": estimate.rho - rho, "covers": is_covered(wald, rho)}


def publish_few(run: Run) -> None:
    settings = [(0.0, 0.7), (2.0, 1.0), (6.0, 2.0)]
    trials = run.simulate(small_trial, make_cells("rho mean_degree", settings, run.size(200, 1)))
    rows = [
        {
            "ρ": f"{rho:g}",
            "status": status,
            "logs": len(logs),
            "bias": f"{logs['bias'].mean():+.2f}",
            "Wald coverage": format_percent(logs["covers"]),
        }
        for (rho, status), logs in trials.dropna().groupby(["rho", "status"])
    ]
    run.publish("logs-few", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts(__doc__, [publish_coverage, publish_few])
