"""The error table, the wrong-model table, the three pairs, the timings and the blogs."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks._harness import Run, format_range
from benchmarks._measure import format_ratio, time_interleaved
from benchmarks.paper import settings as paper
from skrecip import P1Model, ReciprocityEstimator, ReciprocityTest, cycles
from skrecip.datasets import make_p1

SHOWN_SIZES, SHOWN_RHOS = (500, 2000), ("−log(n)/4", "0")


def error_trial(rng: np.random.Generator, n: int, gamma: str, rho: str) -> dict[str, float]:
    truth = paper.RHOS[rho](n)
    A = make_p1(n, rho=truth, gamma=paper.GAMMAS[gamma](n), random_state=rng)
    row = {"lcr": abs(ReciprocityEstimator(variance_method=None).fit(A).rho_ - truth)}
    if n in SHOWN_SIZES and rho == "0":
        model = P1Model(bias_correction=False).fit(A)
        row |= {"mle": abs(model.rho_ - truth), "missing": float(not model.exists_)}
    return row


def publish_errors(run: Run) -> None:
    rows = [key for key in paper.ERRORS if not run.quick or key[0] == 500]
    cells = [{"n": n, "gamma": gamma, "rho": rho} for (n, gamma), rho in product(rows, paper.RHOS)]
    results = run.simulate(
        error_trial, [(cell, run.size(200 if cell["n"] == 500 else 100)) for cell in cells]
    )
    means = results.groupby(["n", "gamma", "rho"]).mean()
    table, outliers = [], []
    for n, gamma in rows:
        row, measured = {"n": n, "γ": gamma}, means.loc[n, gamma]
        for rho, reported in zip(paper.RHOS, paper.ERRORS[n, gamma], strict=True):
            if rho in SHOWN_RHOS:
                row[f"ρ = {rho}"] = f"{reported:.3f} / **{measured.lcr[rho]:.3f}**"
            if abs(excess := measured.lcr[rho] / reported - 1) > 0.3:
                outliers.append(f"n = {n}, {gamma}, ρ = {rho} ({excess:+.0%})")
        row["MLE, ρ = 0"] = f"{measured.mle['0']:.3f}"
        if n in SHOWN_SIZES:
            table.append(row | {"no strict MLE, %": format_range(100 * measured.missing, 0)})
    run.publish("errors", pd.DataFrame(table))
    sentence = (
        f"{len(cells) - len(outliers)} of the {len(cells)} cells are within 30 % of the paper's."
    )
    run.publish(
        "agreement", sentence + (f" The others: {'; '.join(outliers)}." if outliers else "")
    )


def wrong_model_trial(rng: np.random.Generator, rho: float, theta: float) -> dict[str, float]:
    A = make_p1(1000, rho=rho, gamma=paper.GAMMAS["γ1"](1000), theta=theta, random_state=rng)
    return {"error": abs(ReciprocityEstimator(variance_method=None).fit(A).rho_ - rho)}


def publish_wrong_model(run: Run) -> None:
    cells = [({"rho": 0.5, "theta": theta}, run.size(100, 1)) for theta in paper.THETAS]
    means = run.simulate(wrong_model_trial, cells).groupby("theta").error.mean()
    row = {
        f"θ = {theta:g}": f"{reported:.3f} / **{means[theta]:.3f}**"
        for theta, reported in zip(paper.THETAS, paper.WRONG_MODEL, strict=True)
    }
    run.publish("wrong-model", pd.DataFrame([row]))


def pair_trial(rng: np.random.Generator, gamma: str) -> dict[str, float]:
    A = make_p1(300, rho=0.5, gamma=paper.GAMMAS[gamma](300), random_state=rng)
    results = [cycles.estimate(A, pair) for pair in cycles.cancelling_pairs(4)]
    return {
        f"{field}{k}": getattr(r, field)
        for k, r in enumerate(results)
        for field in ("rho", "stderr")
    }


def publish_pairs(run: Run) -> None:
    results = run.simulate(pair_trial, [({"gamma": g}, run.size(500)) for g in paper.GAMMAS])
    table = []
    for gamma, cell in results.groupby("gamma"):
        errors = (cell.filter(like="rho") - 0.5).abs()
        coverage = (errors <= 1.96 * cell.filter(like="stderr").to_numpy()).mean()
        table.append(
            {"γ": gamma}
            | {f"pair {k}": f"{error:.3f}" for k, error in enumerate(errors.mean(), 1)}
            | {"coverage": format_range(100 * coverage)}
        )
    run.publish("pairs", pd.DataFrame(table))


def publish_timings(run: Run) -> None:
    table = []
    for n, (lcr, mle) in list(paper.SECONDS.items())[: run.size(2, 1)]:
        A = make_p1(n, gamma=paper.GAMMAS["γ1"](n), random_state=0)
        estimators = {
            "point": ReciprocityEstimator(variance_method=None),
            "mle": P1Model(bias_correction=False),
        }
        jobs = {name: partial(estimator.fit, A) for name, estimator in estimators.items()}
        seconds = time_interleaved(jobs, run.size(5, 1))
        table.append(
            {
                "n": n,
                "paper, MLE ÷ ρ̂": f"{mle / lcr:.1f}",
                "ours, MLE ÷ ρ̂": format_ratio(seconds["mle"], seconds["point"]),
            }
        )
    run.publish("timings", pd.DataFrame(table))


def publish_blogs(run: Run) -> None:
    if (network := run.read("polblogs.gml")) is None:
        return
    table = []
    for value, (camp, rho, stderr) in paper.BLOGS.items():
        half = network.subnetwork(network.node_attributes["value"] == value)
        test = ReciprocityTest(method="wald", variance_method="plugin").fit(half)
        table.append(
            {
                "camp": camp,
                "ρ̂": f"{rho} / **{test.rho_:.3f}**",
                "plugin error": f"{stderr} / **{test.stderr_:.4f}**",
                "MLE": f"{P1Model(bias_correction=False).fit(half).rho_:.3f}",
            }
        )
    run.publish("blogs", pd.DataFrame(table))
