"""Size and power, the Q-Q plots, interval coverage, and the theory's predictions."""

from itertools import product
from math import log

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from benchmarks._harness import ROOT, Run, format_percent, format_range, is_covered, is_rejected
from benchmarks.paper import settings as paper
from skrecip import ReciprocityEstimator, ReciprocityTest, theory
from skrecip.counts import count
from skrecip.datasets import make_p1

METHODS = ("finite", "plugin", "sparse_limit", "simplified")
SPARSE = "log(n)/n"


def _make_wald_test(rho0: float) -> ReciprocityTest:
    return ReciprocityTest(rho0, method="wald", variance_method="finite")


def _make_power_network(rng: np.random.Generator, gamma: str, rho: float) -> object:
    return make_p1(500, rho=rho, gamma=paper.GAMMAS[gamma](500), random_state=rng)


def power_trial(rng: np.random.Generator, gamma: str, rho: float) -> dict[str, float]:
    return {
        "wald": is_rejected(_make_wald_test(0.0).fit(_make_power_network(rng, gamma, rho)).pvalue_)
    }


def likelihood_trial(rng: np.random.Generator, gamma: str, rho: float) -> dict[str, float]:
    test = ReciprocityTest(method="lrt", variance_method=None)
    return {"lrt": is_rejected(test.fit(_make_power_network(rng, gamma, rho)).pvalue_)}


def publish_power(run: Run) -> None:
    results = []
    for trial, repeats in {power_trial: 500, likelihood_trial: 100}.items():
        cells = [
            ({"gamma": gamma, "rho": rho}, run.size(repeats if rho else 5 * repeats, 1))
            for gamma, rho in product(paper.GAMMAS, paper.POWER_RHOS)
        ]
        results.append(run.simulate(trial, cells))
    rates = pd.concat(results).groupby(["gamma", "rho"]).agg(format_percent)
    table = []
    for k, rho in enumerate(paper.POWER_RHOS):
        table.append({"ρ": rho})
        for gamma in paper.GAMMAS:
            measured = rates.loc[(gamma, rho)]
            table[-1][f"{gamma} Wald"] = f"{paper.POWER[gamma][k]} / **{measured.wald}**"
            table[-1][f"{gamma} LRT"] = f"{paper.LRT_POWER[gamma][k]} / **{measured.lrt}**"
    run.publish("power", pd.DataFrame(table))


def null_trial(rng: np.random.Generator, rho: str) -> dict[str, float]:
    truth = paper.RHOS[rho](1000)
    A = make_p1(1000, rho=truth, gamma=paper.GAMMAS["γ2"](1000), random_state=rng)
    return {"statistic": _make_wald_test(truth).fit(A).statistic_}


def publish_quantiles(run: Run) -> None:
    cells = [({"rho": rho}, run.size(1000)) for rho in ("−log(n)/4", "0", "log(n)/4")]
    results = run.simulate(null_trial, cells).groupby("rho", sort=False).statistic
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for ax, (rho, values) in zip(figure.subplots(1, 3, sharey=True), results, strict=True):
        ax.plot(*stats.probplot(values, fit=False), ".", color="#0072B2", markersize=4)
        ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
        ax.set(title=f"ρ = {rho}", xlabel="normal quantile")
        ax.text(
            0.04,
            0.9,
            f"mean {values.mean():.2f}, spread {values.std():.2f}",
            transform=ax.transAxes,
        )
    figure.axes[0].set_ylabel("Wald statistic")
    if not run.quick:
        figure.savefig(ROOT / "docs" / "images" / "quantiles.png", dpi=110)


def coverage_trial(rng: np.random.Generator, n: int, density: str, rho: float) -> dict[str, float]:
    degree = log(n) if density == SPARSE else float(density) * (n - 1)
    counts = count(make_p1(n, rho=rho, mean_degree=degree, random_state=rng))
    row = {
        m: is_covered(ReciprocityEstimator(m).fit(counts).confidence_interval(), rho)
        for m in METHODS
    }
    return row | {"fewer": min(counts.n_mutual, counts.n_one_way)}


def publish_coverage(run: Run) -> None:
    sizes = {20: 3, 50: 3} if run.quick else {20: 1000, 50: 1000, 200: 500, 500: 250, 1000: 100}
    cells = [
        ({"n": n, "density": density, "rho": rho}, run.size(1000) if density == SPARSE else repeats)
        for (n, repeats), density, rho in product(
            sizes.items(), (SPARSE, "0.2", "0.5"), (-2, 0, 2, 5)
        )
    ]
    results = run.simulate(coverage_trial, cells)
    rates = 100 * results.groupby(["n", "density", "rho"], sort=False)[list(METHODS)].mean()
    rates = rates.reset_index().replace({"n": dict.fromkeys([20, 50, 200, 500], "20–500")})
    ranges = rates.groupby(["n", "density"], sort=False)[list(METHODS)].agg(format_range)
    run.publish("coverage", ranges.reset_index())
    bands = {
        "0–4": 4,
        "5–9": 9,
        "10–19": 19,
        "20–49": 49,
        "50–99": 99,
        "100–499": 499,
        "500+": np.inf,
    }
    band = pd.cut(results.fewer, [-1, *bands.values()], labels=list(bands))
    table = [
        {
            "mutual or one-way dyads": name,
            "on the boundary": format_percent(cell.finite.isna()),
            "coverage of the others": format_percent(cell.finite),
        }
        for name, cell in results.groupby(band, observed=True)
    ]
    run.publish("few-dyads", pd.DataFrame(table))


def _make_fixed_model(n: int, gamma: str, rho: float) -> dict:
    """Return effects at evenly spaced quantiles, so that theory and simulation share one model."""
    quantiles = (np.arange(n) + 0.5) / n
    beta = np.random.default_rng(0).permutation(2 * quantiles - 1)
    return {
        "rho": rho,
        "gamma": paper.GAMMAS[gamma](n),
        "alpha": stats.norm.ppf(quantiles),
        "beta": beta,
    }


def theory_trial(rng: np.random.Generator, n: int, gamma: str, rho: float) -> dict[str, float]:
    test = _make_wald_test(0.0).fit(
        make_p1(n, **_make_fixed_model(n, gamma, rho), random_state=rng)
    )
    return {"estimate": test.rho_, "rejected": is_rejected(test.pvalue_)}


def publish_predictions(run: Run) -> None:
    cases = [
        (60, "γ1", 0.3),
        (60, "γ3", 0.7),
        (1000, "γ3", 0.2),
    ]
    cells = [({"n": n, "gamma": gamma, "rho": rho}, run.size(2000)) for n, gamma, rho in cases]
    table = []
    for (n, gamma, rho), cell in run.simulate(theory_trial, cells).groupby(["n", "gamma", "rho"]):
        model = _make_fixed_model(n, gamma, rho)
        table.append(
            {
                "n": n,
                "γ": gamma,
                "ρ": rho,
                "standard deviation": f"{cell.estimate.std():.4f}",
                "finite": f"{theory.standard_error(**model):.4f}",
                "asymptotic": f"{theory.standard_error(**model, method='asymptotic'):.4f}",
                "power": format_percent(cell.rejected),
                "predicted": f"{100 * theory.power(**model):.1f}",
            }
        )
    run.publish("theory", pd.DataFrame(table))
