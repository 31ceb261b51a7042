"""Coverage of the likelihood's intervals, the ratio test's level, and predictions."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit, softmax

from benchmarks._harness import Run, format_percent, is_rejected, make_cells, run_parts
from skrecip import Network, P1Model, ReciprocityTest, as_network
from skrecip.datasets import make_p1

# Nodes, mean degree and ρ.
SETTINGS = [
    (15, 4, 2.0),
    (30, 6, 0.0),
    (30, 6, 4.0),
    (120, 10, 2.0),
    (300, 10, 4.0),
    (1000, 2, 6.0),
]
MEAN_DEGREES = {30: 6, 120: 10}  # by the number of nodes, with terms
TRUTH = {"rho": 2.0, "rho:same(team)": -0.5, "pull": 0.5, "same(team)": 1.0}
Z = stats.norm.isf(0.025)


def _compute_errors(network: Network, truth: dict[str, float], **terms: object) -> dict[str, float]:
    """Return each estimate's error in standard errors, without and with the bias correction."""
    row = {}
    for kind, bias_correction in {"plain": False, "corrected": True}.items():
        results = P1Model(bias_correction=bias_correction).fit(network, **terms).results_
        for term, coef, stderr, _ in results.itertuples():
            row[f"{kind} {term}"] = (coef - truth[term]) / stderr
    return row


def plain_trial(rng: np.random.Generator, n: int, mean: int, rho: float) -> dict[str, float]:
    return _compute_errors(
        as_network(make_p1(n, rho=rho, mean_degree=mean, random_state=rng)), {"rho": rho}
    )


def terms_trial(rng: np.random.Generator, n: int) -> dict[str, float]:
    """Draw the network here, dyad by dyad, so that the fit and the draw share no code."""
    team, pull = rng.integers(3, size=n), rng.normal(size=(n, n))
    same = team[:, None] == team
    arc = logit(MEAN_DEGREES[n] / n) - 1.4 + TRUTH["same(team)"] * same + TRUTH["pull"] * pull
    arc += np.add.outer(rng.normal(size=n), rng.uniform(-1, 1, n))
    rho = TRUTH["rho"] + TRUTH["rho:same(team)"] * same
    probabilities = softmax([0 * arc, arc, arc.T, arc + arc.T + rho], axis=0)
    state = np.triu((rng.random((n, n)) > probabilities.cumsum(axis=0)[:3]).sum(axis=0), 1)
    network = as_network((state & 1) | (state.T >> 1))
    network.node_attributes["team"] = team
    return _compute_errors(network, TRUTH, covariates={"pull": pull}, vary_with="same(team)")


def _format_coverage(cell: pd.DataFrame, term: str) -> str:
    errors = (cell[f"{kind} {term}"].dropna() for kind in ("plain", "corrected"))
    return "{} / **{}**".format(*(format_percent(x.abs() <= Z) for x in errors))


def publish_coverage(run: Run) -> None:
    cells = make_cells("n mean rho", SETTINGS, run.size(500))
    table = [
        {
            "n": n,
            "degree": mean,
            "ρ": f"{rho:g}",
            "bias": f"{cell['plain rho'].mean():+.2f} / **{cell['corrected rho'].mean():+.2f}**",
            "coverage": _format_coverage(cell, "rho"),
        }
        for (n, mean, rho), cell in run.simulate(plain_trial, cells).groupby(
            ["n", "mean", "rho"], sort=False
        )
    ]
    run.publish("without-terms", pd.DataFrame(table))
    results = run.simulate(terms_trial, [({"n": n}, run.size(500)) for n in MEAN_DEGREES])
    table = [
        {"n": n} | {f"`{term}`": _format_coverage(cell, term) for term in TRUTH}
        for n, cell in results.groupby("n")
    ]
    run.publish("with-terms", pd.DataFrame(table))


def ratio_trial(rng: np.random.Generator, n: int, mean: int, rho: float) -> dict[str, float]:
    A = make_p1(n, rho=rho, mean_degree=mean, random_state=rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pvalue = ReciprocityTest(rho, method="lrt", variance_method=None).fit(A).pvalue_
    warned = any("rejects too often" in str(warning.message) for warning in caught)
    return {"rejected": is_rejected(pvalue), "warned": warned}


def publish_ratio_test(run: Run) -> None:
    sizes = {15: 4, 30: 6, 60: 8, 300: 10}
    cells = [
        ({"n": n, "mean": mean, "rho": rho}, run.size(500, 2))
        for (n, mean), rho in product(sizes.items(), (0.0, 0.5, 2.0, 4.0))
    ]
    results = run.simulate(ratio_trial, cells).dropna()
    table: dict[object, dict[str, object]] = {}
    for (n, rho), cell in results.groupby(["n", "rho"]):
        row = table.setdefault(n, {"n": n})
        row[f"ρ = {rho:g}"] = format_percent(cell.rejected)
    run.publish("ratio-test", pd.DataFrame(table.values()))
    clauses = [
        f"{format_percent(cell.rejected)} % of the {len(cell):,} tests "
        f"{'with' if warned else 'without'} "
        "a warning"
        for warned, cell in results.groupby("warned")
    ]
    run.publish("warned", f"In all, it rejected in {', and in '.join(clauses)}.")


def publish_predictions(run: Run) -> None:
    """Fit the first half of CollegeMsg, and predict which arcs of later dyads are returned."""
    if not (path := run.data / "CollegeMsg.txt.gz").exists():
        return
    log = np.loadtxt(path, int, skiprows=1, usecols=(0, 1))[: run.size(10**6, 2000)]
    earlier, arcs = set(map(tuple, log[: len(log) // 2])), set(map(tuple, log))
    replies = np.array(sorted((j, i) for i, j in arcs if not {(i, j), (j, i)} & earlier))
    is_returned = pd.Series([pair in arcs for pair in map(tuple, replies)])
    network = Network.from_edges(*log[: len(log) // 2].T)
    plain = P1Model(bias_correction=False).fit(network)
    i, j = map(network.nodes.get_indexer, replies.T)
    log_odds = plain.gamma_ + plain.alpha_[i] + plain.beta_[j] + plain.rho_
    log_odds[(i < 0) | (j < 0)] = np.nan
    predictions = pd.DataFrame(
        {
            "maximum likelihood": expit(log_odds),
            "`predict_proba`": P1Model().fit(network).predict_proba(replies, reverse=True),
            "a constant": np.mean([(j, i) in earlier for i, j in earlier]),
        }
    )
    with np.errstate(divide="ignore"):
        losses = -np.log(predictions.where(is_returned, 1 - predictions, axis=0))
    subsets = {
        "finite effects": np.isfinite(log_odds),
        "an infinite effect": np.isinf(log_odds),
        "a new node": np.isnan(log_odds),
    }
    table = [
        {
            "pairs with": name,
            "arcs": f"{mask.sum():,}",
        }
        | losses[mask].mean().map("{:.3f}".format).replace({"nan": "–", "inf": "∞"}).to_dict()
        for name, mask in subsets.items()
    ]
    run.publish("predictions", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(__doc__, [publish_coverage, publish_ratio_test, publish_predictions])
