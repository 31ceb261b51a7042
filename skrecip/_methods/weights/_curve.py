"""ρ among the arcs of at least each weight."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skrecip._adjustment import Adjustment, build_adjustment, can_search_communities
from skrecip._inference import (
    BiasAllowances,
    Diagnostic,
    InferenceResult,
    check_variance_method,
    estimate_from_counts,
    estimate_from_influence,
    select_fullest,
)
from skrecip._runtime import RandomStateLike, derive_root_seed
from skrecip.counts import MUTUAL, count, list_dyads
from skrecip.network import FloatArray, IndexArray, Network, get_arcs, replace_arcs

MAX_LEVELS = 7  # the usual rating scales have no more, and get a row for each level
# The largest share of the arcs in each further row. The whole curve costs under three fits.
KEPT_SHARES = (0.75, 0.5, 0.25, 0.1, 0.05)
MIN_ARCS = 20  # with fewer there is rarely a cycle of each kind


@dataclass(frozen=True, eq=False)
class ReciprocityCurve:
    """A row for each threshold. The rows share arcs, and their covariance is not estimated."""

    inference: InferenceResult
    n_arcs: IndexArray
    n_mutual: IndexArray

    def to_frame(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Return the table of `reciprocity_curve`."""
        table = self.inference.to_frame(confidence_level).reset_index()
        table = table.rename(columns={"estimate": "rho"}).assign(
            n_arcs=self.n_arcs,
            n_mutual=self.n_mutual,
            df=self.inference.covariance.degrees_of_freedom,
        )
        columns = ["threshold", "n_arcs", "n_mutual", "rho", "stderr", "status"]
        table, (lower, upper, _) = table[[*columns, "low", "high", "df"]], self.inference.allowances
        if np.isnan(lower).all():
            return table
        return table.assign(closeness_left=lower, hierarchy_allowance=upper)


def estimate_curve(
    network: Network,
    thresholds: ArrayLike | None,
    adjustment: Adjustment,
    *,
    variance_method: str | None = "robust",
    find_communities: bool = False,
    random_state: RandomStateLike = None,
    engine: str = "auto",
    n_jobs: int | None = None,
) -> ReciprocityCurve:
    """Estimate ρ at each threshold; by default, the thresholds follow the weights' quantiles.

    Each row gets its own search for communities. That of `adjustment` serves a row of all arcs.
    """
    groups, seed = adjustment.groups, derive_root_seed(random_state)
    check_variance_method(variance_method, is_adjusted=groups is not None or find_communities)
    counting: dict[str, Any] = {"engine": engine, "n_jobs": n_jobs}
    arcs = get_arcs(network, weighted=True)
    weights = np.ones(len(arcs.heads)) if arcs.weights is None else arcs.weights
    values = _select_thresholds(weights) if thresholds is None else _check_thresholds(thresholds)
    estimates, infos, sizes = [], [], []
    for threshold in values:
        is_strong = weights >= threshold
        strong = replace_arcs(network, replace(arcs, weights=None).filter_arcs(is_strong))
        own = adjustment if is_strong.all() else Adjustment(groups)
        if find_communities and not own.communities and can_search_communities(strong):
            own = build_adjustment(
                strong, groups, find_communities=True, random_state=seed, **counting
            )
        (dyads,) = list_dyads(get_arcs(strong))
        if own.communities:
            estimates.append(own.communities.estimate)
        elif groups is None:
            estimates.append(estimate_from_counts([count(strong, **counting)], variance_method))
        else:
            influence = own.compute_influence(dyads, **counting)
            estimates.append(estimate_from_influence(dyads, influence, network.n_nodes))
        infos.append(own.info)
        sizes.append([np.count_nonzero(is_strong), np.count_nonzero(dyads.kind == MUTUAL)])

    statuses, diagnostics = [estimate.status for estimate in estimates], []
    if len(weights) and arcs.weights is None:
        diagnostics.append(Diagnostic("weights.unweighted", options={"weight": ...}))
    if len(clipped := values[np.equal(statuses, "boundary")]):
        diagnostics.append(Diagnostic("weights.clipped", {"thresholds": clipped.tolist()}))
    names = pd.Index(values, float, name="threshold")
    fullest = select_fullest(infos)
    inference = InferenceResult.from_ratios(names, estimates, variance_method, fullest, diagnostics)
    allowances = BiasAllowances.from_adjustments(infos)
    return ReciprocityCurve(replace(inference, allowances=allowances), *np.transpose(sizes))


def _select_thresholds(weights: FloatArray) -> FloatArray:
    if not len(weights):
        return np.ones(1)
    levels, counts = np.unique(weights, return_counts=True)
    n_kept = np.cumsum(counts[::-1])[::-1]
    indices = np.arange(len(levels))
    if len(levels) > MAX_LEVELS:
        max_kept = len(weights) * np.array([1, *KEPT_SHARES])
        indices = np.unique(np.searchsorted(-n_kept, -max_kept).clip(max=len(levels) - 1))
    return levels[indices[(n_kept[indices] >= MIN_ARCS) | (indices == 0)]]


def _check_thresholds(thresholds: ArrayLike) -> FloatArray:
    values = np.atleast_1d(thresholds)
    is_list = values.ndim == 1 and values.size and values.dtype.kind in "iuf"
    if not (is_list and np.isfinite(values).all()):
        raise ValueError(
            f"thresholds must be a list of finite numbers or None; got {thresholds!r}."
        )
    return values.astype(np.float64)
