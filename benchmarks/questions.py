"""Coverage of the regression, of changes and of pooled waves; and the node scores."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks import _networks
from benchmarks._harness import Run, format_percent, is_covered, is_rejected, make_cells, run_parts
from skrecip import (
    GroupedReciprocity,
    ReciprocityEstimator,
    ReciprocityRegression,
    as_network,
    compare,
    node_reciprocity,
)
from skrecip._inference import BiasAllowances
from skrecip._methods.nodes import NodeScores
from skrecip.datasets import make_p1

EXPECTED = {"intercept": 2.0, "same(team)": 0.8, "absdiff(year)": -0.3}


def _make_sampler(rng: np.random.Generator, n: int, degree: int) -> Callable[..., sparse.coo_array]:
    """Return a function that draws networks with the same node effects."""
    alpha, beta = rng.normal(0, 1, n), rng.uniform(-1, 1, n)
    gamma = np.log(degree / n / 2.5)

    def draw(rho: float, pull: float = 0.0) -> sparse.coo_array:
        return make_p1(
            n, rho=rho, gamma=gamma + pull, alpha=alpha, beta=beta, random_state=rng
        ).tocoo()

    return draw


def _combine_dyads(
    draws: Sequence[sparse.coo_array], source: Callable[..., np.ndarray]
) -> sparse.coo_array:
    """Return a network whose dyad (i, j) is from ``draws[source(i, j)]``; `source` is symmetric."""
    ends = np.hstack(
        [np.stack([A.row, A.col])[:, source(A.row, A.col) == k] for k, A in enumerate(draws)]
    )
    return sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), draws[0].shape)


def regression_trial(
    rng: np.random.Generator, n: int, degree: int, pull: float, binned: bool
) -> dict[str, float]:
    team, year, draw = np.arange(n) % 2, np.arange(n) // 2 % 3, _make_sampler(rng, n, degree)
    draws = [
        draw(np.dot(list(EXPECTED.values()), [1, same, gap]), same - 0.5 - pull * (gap - 1))
        for same in (0, 1)
        for gap in (0, 1, 2)
    ]
    network = as_network(
        _combine_dyads(draws, lambda i, j: 3 * (team[i] == team[j]) + np.abs(year[i] - year[j]))
    )
    network.node_attributes["team"], network.node_attributes["year"] = team, year
    fitted = ReciprocityRegression().fit(
        network, vary_with=list(EXPECTED)[1:], adjust_for="year" if binned else None
    )
    results = fitted.results_
    return pd.Series(EXPECTED).between(results["low"], results["high"]).to_dict()


HIERARCHIES = {  # the gain of an arc's log-weight from the difference d of normal ranks
    "none": lambda d: 0 * d,
    "0.75·sign(d)": lambda d: 0.75 * np.sign(d),
    "1.5·sign(d)": lambda d: 1.5 * np.sign(d),
    "2·tanh(2d)": lambda d: 2 * np.tanh(2 * d),
}


def hierarchy_trial(
    rng: np.random.Generator, gain: str, scope: str, slope: float
) -> dict[str, float]:
    """ρ is 2 + slope·sum(x), and the hierarchy is among the nodes with x = 1, or all."""
    n = 400
    ranks, x = rng.normal(size=n), np.arange(n) % 2
    mask = np.outer(x, x) if scope == "half" else 1
    weights = _networks.draw_log_weights(rng, n) + mask * HIERARCHIES[gain](ranks[:, None] - ranks)
    rho = 2 + slope * np.add.outer(x, x)
    network = as_network(
        _networks.draw_dyads(rng, _networks.shift_to_degree(weights, rho, 12), rho)
    )
    network.node_attributes["x"] = x
    fitted = ReciprocityRegression(find_communities=True, random_state=rng)
    inference = fitted.fit(network, vary_with="factor(x)")._result.inference
    biases = inference.allowances.biases * [[1], [0]]
    without = replace(inference, allowances=BiasAllowances.from_biases(biases))
    row, old = inference.to_frame().iloc[1], without.to_frame().iloc[1]
    return {
        "bias": row["estimate"] - slope,
        "without": is_rejected(old["pvalue"]),
        "with": is_rejected(row["pvalue"]),
    }


def _draw_waves(
    rng: np.random.Generator, n: int, degree: int, kept: float, rhos: Sequence[float]
) -> list[sparse.coo_array]:
    """Return waves, each of which keeps a share of the previous one's dyads."""
    draw = _make_sampler(rng, n, degree)
    waves = [draw(rhos[0])]
    for rho in rhos[1:]:
        phase = rng.random(n)
        waves.append(
            _combine_dyads([waves[-1], draw(rho)], lambda i, j, p=phase: (p[i] + p[j]) % 1 >= kept)
        )
    return waves


def paired_trial(
    rng: np.random.Generator, n: int, degree: int, kept: float, shift: float
) -> dict[str, float]:
    A, B = _draw_waves(rng, n, degree, kept, [2.0, 2.0 + shift])
    result = compare(A, B, variance_method="finite")
    independent = np.hypot(
        *(ReciprocityEstimator(variance_method="finite").fit(wave).stderr_ for wave in (A, B))
    )
    return {
        "covered": is_covered(result.confidence_interval(), shift),
        "narrowing": result.stderr / independent,
    }


def pooled_trial(rng: np.random.Generator, n: int, kept: float) -> dict[str, float]:
    waves = _draw_waves(rng, n, 12, kept, [2.0] * 4)
    fits = {
        "shared": waves,
        "independent": [ReciprocityEstimator().fit(wave).counts_ for wave in waves],
    }
    return {
        name: is_covered(
            GroupedReciprocity(variance_method="finite").fit(parts).confidence_interval(), 2.0
        )
        for name, parts in fits.items()
    }


def robust_change_trial(rng: np.random.Generator, spread: float, lasts: bool) -> dict[str, float]:
    """Two waves of 200 nodes, whose propensities to reciprocate persist or are redrawn."""
    weights, propensities = _networks.draw_log_weights(rng, 200), rng.normal(0, spread, (2, 200))
    rhos = [
        2 + propensity[:, None] + propensity for propensity in propensities[[0, 0 if lasts else 1]]
    ]
    waves = {
        str(k): as_network(
            _networks.draw_dyads(rng, _networks.shift_to_degree(weights, rho, 15), rho)
        )
        for k, rho in enumerate(rhos)
    }
    pool = GroupedReciprocity().fit(waves)
    return {
        "covered": is_covered(compare(*waves.values()).confidence_interval(), 0.0),
        "half_width": pool.confidence_interval().high - pool.rho_,
        "pooled": pool.rho_,
    }


def node_trial(rng: np.random.Generator, n: int, degree: int, spread: float) -> dict[str, Any]:
    propensity = rng.normal(0, spread, n)
    if spread:
        rho = 2 + propensity[:, None] + propensity
        A = _networks.draw_dyads(
            rng, _networks.shift_to_degree(_networks.draw_log_weights(rng, n), rho, degree), rho
        )
    else:
        A = make_p1(n, rho=2.0, mean_degree=degree, random_state=rng)
    results, sent, received = (
        node_reciprocity(A),
        pd.Series(A.sum(axis=1)),
        pd.Series(A.sum(axis=0)),
    )
    # The simplest candidate for an error: that of a log odds ratio from the node's own dyads.
    error = np.sqrt(1 / (results["mutual"] + 2) + 4 / (results["one_way"] + 2))
    covered, is_active = (
        (results["score"] - propensity).abs() <= 1.96 * error,
        results["mutual"] >= 10,
    )
    return {
        "degree_r": results["score"].corr(sent + received),
        "share_r": (results["mutual"] / received).corr(sent),
        "truth_r": results["score"].corr(pd.Series(propensity)) if spread else np.nan,
        "busy": covered[is_active].mean(),
        "quiet": covered[~is_active].mean(),
    }


def publish_regression(run: Run) -> None:
    rows = [(100, 12, 0.0, False), (1000, 12, 0.0, False)]
    rows += [(300, 15, 1.0, False), (300, 15, 1.0, True)]
    trials = run.simulate(
        regression_trial, make_cells("n degree pull binned", rows[: run.size(4, 1)], run.size(100))
    )
    table = [
        {
            "nodes": n,
            "ties depend on year": "yes" if pull else "no",
            "adjusted for year": "yes" if binned else "no",
        }
        | {f"`{term}`": format_percent(cell[term]) for term in EXPECTED}
        for (n, pull, binned), cell in trials.groupby(["n", "pull", "binned"], sort=False)
    ]
    run.publish("regression-coverage", pd.DataFrame(table))


def publish_hierarchy(run: Run) -> None:
    rows = [(gain, "half", 0.0) for gain in HIERARCHIES]
    rows += [("1.5·sign(d)", "all", 0.0), ("none", "half", -0.5)]
    trials = run.simulate(hierarchy_trial, make_cells("gain scope slope", rows, run.size(50, 1)))
    table = [
        {
            "hierarchy": gain,
            "among": "–" if gain == "none" else scope,
            "true slope": f"{slope:g}",
            "bias": f"{cell['bias'].mean():+.2f}",
            "significant without": format_percent(cell["without"]),
            "with the allowance": format_percent(cell["with"]),
        }
        for (gain, scope, slope), cell in trials.groupby(["gain", "scope", "slope"], sort=False)
    ]
    run.publish("regression-hierarchy", pd.DataFrame(table))


def publish_paired(run: Run) -> None:
    rows = [(30, 6, 0.6, 0.0), (100, 12, 0.95, 0.0), (300, 15, 0.0, 1.0)]
    trials = run.simulate(
        paired_trial, make_cells("n degree kept shift", rows[: run.size(3, 1)], run.size(1000))
    )
    table = [
        {
            "nodes": n,
            "dyads kept": f"{kept:.0%}",
            "true change": shift,
            "coverage": format_percent(cell.covered),
            "error ÷ unpaired error": f"{cell.narrowing.median():.2f}",
        }
        for (n, kept, shift), cell in trials.groupby(["n", "kept", "shift"], sort=False)
    ]
    run.publish("paired", pd.DataFrame(table))


def publish_pooled(run: Run) -> None:
    trials = run.simulate(
        pooled_trial,
        make_cells("n kept", [(100, kept) for kept in (0.1, 0.95)], run.size(1000, 1)),
    )
    table = [
        {
            "dyads kept": f"{kept:.0%}",
            "coverage": format_percent(cell.shared),
            "if taken as independent": format_percent(cell.independent),
        }
        for kept, cell in trials.groupby("kept")
    ]
    run.publish("pooled", pd.DataFrame(table))


def publish_robust_changes(run: Run) -> None:
    rows = [(0.0, True), (0.6, True), (1.0, False)]
    trials = run.simulate(robust_change_trial, make_cells("spread lasts", rows, run.size(400, 1)))
    # ρ̂ aims at the log of a weighted mean of e^ρ, which has no formula; its own mean stands in.
    table = [
        {
            "spread of r": spread,
            "r persists": "yes" if lasts else "no",
            "change": format_percent(cell.covered),
            "pooled": format_percent((cell.pooled - cell.pooled.mean()).abs() <= cell.half_width),
        }
        for (spread, lasts), cell in trials.groupby(["spread", "lasts"], sort=False)
    ]
    run.publish("robust-changes", pd.DataFrame(table))


def publish_nodes(run: Run) -> None:
    rows = [(100, 8, 0.0), (2000, 12, 0.0), (300, 15, 0.8), (300, 50, 0.8)]
    cells = make_cells("n degree spread", rows[:: run.size(1, 2)], run.size(200, 1))
    trials = run.simulate(node_trial, cells)
    titles = {
        "degree_r": "score ~ degree",
        "share_r": "raw share ~ sent",
        "truth_r": "score ~ truth",
    }
    table = [
        {"nodes": n, "degree": degree, "spread": spread}
        | {title: f"{cell[key].mean():.2f}".replace("nan", "–") for key, title in titles.items()}
        | {"coverage: active, other": f"{format_percent(cell.busy)}, {format_percent(cell.quiet)}"}
        for (n, degree, spread), cell in trials.groupby(["n", "degree", "spread"], sort=False)
    ]
    run.publish("scores", pd.DataFrame(table))


def publish_ranking(run: Run) -> None:
    networks = {
        f"p1, ρ = {rho}": make_p1(run.size(20_000, 500), rho=rho, mean_degree=12, random_state=0)
        for rho in (2, 14)
    }
    public = {"blogs": "polblogs.gml", "Slashdot": "soc-Slashdot0902.txt.gz"}
    networks |= {} if run.quick else {name: run.read(file) for name, file in public.items()}
    table = []
    for name, network in networks.items():
        if network is not None:
            scores = node_reciprocity(network).eval("dyads = mutual + one_way").query("dyads > 0")
            share, ranked = (
                scores["one_way"].sum() / scores["dyads"].sum(),
                NodeScores(scores).rank_nodes(),
            )
            table.append(
                {"network": name, "one-way dyads": f"{share:.0%}"}
                | {
                    title: f"{rows['score'].corr(rows['dyads'], method='spearman'):.2f} "
                    f"({len(rows):,})".replace("nan", "–")
                    for title, rows in {"all nodes": scores, "those ranked": ranked}.items()
                }
            )
    run.publish("ranking", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(
        __doc__,
        [
            publish_nodes,
            publish_ranking,
            publish_paired,
            publish_regression,
            publish_hierarchy,
            publish_pooled,
            publish_robust_changes,
        ],
    )
