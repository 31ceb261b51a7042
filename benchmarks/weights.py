"""Bias and coverage of the weights' correlation."""

import numpy as np
import pandas as pd

import skrecip
from benchmarks._harness import Run, format_percent, is_covered, is_rejected, run_parts
from skrecip.datasets import make_weighted

SPARSE = {"n_nodes": 100, "density": 0.06}
MODELS = {
    "6 nodes": {"n_nodes": 6},
    "100 nodes, 6 % of the pairs": SPARSE,
    "30 nodes, 3 groups, adjusted": {"n_nodes": 30, "groups": 3, "adjust": True},
    "30 nodes, 3 groups, not adjusted": {"n_nodes": 30, "groups": 3},
    "30 nodes whose spreads differ": {"n_nodes": 30, "unevenness": 0.25},
    "20 nodes, t(5) errors": {"n_nodes": 20, "tail_df": 5},
    "100 nodes, 6 %, with both": SPARSE | {"unevenness": 0.25, "tail_df": 5},
    "20 nodes, t(3) errors": {"n_nodes": 20, "tail_df": 3},
    "30 nodes, amounts on the linear scale": {"n_nodes": 30, "scale": "linear"},
}
COUNTS = {
    f"counts, mean {mean}": {"kind": "counts", "mean": mean} for mean in (1, 3, 10, 30, 100, 300)
}
COARSE = {
    **COUNTS,
    **{f"{name}, zeros as values": COUNTS[name] | {"zeros": "value"} for name in list(COUNTS)[:3]},
    "ratings from 1 to 5": {"kind": "ratings", "scale": "linear"},
}


def trial(rng, case, correlation):
    model = dict(MODELS.get(case) or COARSE[case] | {"n_nodes": 30})
    options = {"scale": model.pop("scale", "log"), "zeros": model.pop("zeros", "absent")}
    labels = np.arange(30) // 10 if model.pop("adjust", False) else None
    A = make_weighted(correlation=correlation, random_state=rng, **model)
    fitted = skrecip.WeightedReciprocity(**options).fit(A, adjust_for=labels)
    if fitted.status_ != "ok":
        return {}
    return {
        "r": fitted.correlation_,
        "covers": is_covered(fitted.confidence_interval(), correlation),
        "rejects": is_rejected(fitted.pvalue_),
    }


def publish_coverage(run: Run) -> None:
    cells = [
        ({"case": case, "correlation": r}, run.size(500 if case in COARSE else 1000))
        for case in MODELS | COARSE
        for r in (0.5, 0.0)
    ]
    table = []
    for case, trials in run.simulate(trial, cells).groupby("case", sort=False):
        correlated, null = trials[trials["correlation"] > 0], trials[trials["correlation"] == 0]
        table.append(
            {
                "network": case,
                "bias": f"{correlated['r'].mean() - 0.5:+.2f}",
                "coverage": format_percent(correlated["covers"]),
                "level": format_percent(null["rejects"]),
            }
        )
    run.publish("weights-coverage", pd.DataFrame(table))


if __name__ == "__main__":
    run_parts(__doc__, [publish_coverage])
