"""The states of the public classes in formats 1 to 4, converted to the current ones.

Formats 1 and 2 kept loose attributes in most estimators. Those are first gathered into the result
that format 3 would have held.
"""

from types import SimpleNamespace as Fields
from typing import Any

import numpy as np
import pandas as pd

from skrecip._inference import compute_normal_quantile
from skrecip._migrations._modules import Placeholder
from skrecip._runtime import get_tag
lazy from skrecip._methods.score import Clustering
lazy from skrecip._migrations import _results
lazy from skrecip._migrations._analysis import convert_study
lazy from skrecip._migrations._estimates import convert_estimate, convert_test
lazy from skrecip.model import Parameters, Predictor, SufficientStatistics

type State = dict[str, Any]

# The values that a parameter had in effect before it existed, where today's default differs.
IMPLIED_PARAMETERS = {
    "P1Model": {"bias_correction": False},
    "ReciprocityRegression": {"variance_method": "finite"},
}
EXCLUDED_EFFECT = -1_000.0  # gives an arc the probability 0, even against an infinite effect


def upgrade_state(instance: Any, state: State) -> State:
    """Return the current state of `instance`, which may be of a user's subclass."""
    base, tag = next((cls, tag) for cls in type(instance).__mro__ if (tag := get_tag(cls)))
    if hasattr(base, "get_params"):
        state = base().get_params() | IMPLIED_PARAMETERS.get(tag, {}) | state
        # A subclass's own `__getstate__` may have left the version out of a current state.
        is_current = "_result" in state and not isinstance(state["_result"], Placeholder)
        if tag in RESULT_CONVERTERS and state.keys() & FITTED_ATTRIBUTES and not is_current:
            result = RESULT_CONVERTERS[tag](state)
            derived = base()._build_attributes(result)  # noqa: SLF001
            return derived | state | {"_result": result}
    elif tag == "Network":
        return {"_weights": None, "_unused_times": None, "_requires_labels": False} | state
    elif tag == "Analysis" and "_study" in state:
        state.pop("networks", None), state.pop("_reader")
        return convert_study(state.pop("_study")) | state
    elif tag == "Comparison" and "_paired" in state:
        pair, groups = state.pop("_paired"), state.pop("_groups")
        state["_result"] = _results.convert_changes([pair], ["A", "B"], groups)
    elif tag == "CoefficientsDisplay" and "low" not in (table := state["results"]):
        half_width = compute_normal_quantile(state["confidence_level"]) * table["stderr"]
        state["results"] = table.assign(
            low=table["coef"] - half_width, high=table["coef"] + half_width
        )
    return state


def _gather_estimate(state: State) -> Any:
    adjusted = Fields(whole=state["counts_"], pooled=None, groups=None, stratifiers=[])
    if old := state.pop("_adjustment", None):
        adjusted.pooled, adjusted.groups, adjusted.stratifiers = old.pooled, old.groups, [old]
        if old.cross_fit:  # one partition, which is a path of one resolution
            rho, stderr = old.pooled.rho, old.pooled.variances["robust"] ** 0.5
            row = {"resolution": old.cross_fit.resolution, "rho": rho, "stderr": stderr}
            flags = dict.fromkeys(("two_sides", "still_falling", "unusable"), False)
            table = pd.DataFrame([row | {"chosen": True}])
            ladder = Fields(rungs=table, found=True, **flags, **vars(old.cross_fit))
            adjusted.stratifiers.append(Fields(ladder=ladder, seed=0))
    estimate = Fields(rho=state["rho_"], variance=state["variance_"])
    # `set_params` may have cleared the method since the fit.
    method = state["variance_method"] or (None if np.isnan(estimate.variance) else "finite")
    return Fields(adjusted=adjusted, variance_method=method, estimate=estimate)


def _convert_estimator(state: State) -> Any:
    old = state.get("_result") or _gather_estimate(state)
    return convert_estimate(old, state["n_features_in_"])


def _convert_test(state: State) -> Any:
    old = state.get("_result")
    if old is None:
        old = Fields(estimated=_gather_estimate(state), procedure=state.pop("_procedure"))
        methods = {"ExactTest": "exact", "RatioTest": "lrt"}
        old.method = methods.get(type(old.procedure).__name__, "wald")
        old.rho0, old.alternative = state["rho0"], state["alternative"]
    return convert_test(old, state["n_features_in_"])


def _convert_grouped(state: State) -> Any:
    old = state.get("_result") or Fields(
        table=state["results_"],
        pooled=Fields(rho=state["rho_"], variance=state["variance_"]),
        heterogeneity_statistic=state["heterogeneity_statistic_"],
        heterogeneity_pvalue=state["heterogeneity_pvalue_"],
        confidence_level=state["confidence_level"],
        labels=state["labels_"],
        n_varying=state["n_compared_"],
        shares_dyads=state.pop("_shares_dyads", False),
        variance_method=state["variance_method"],
    )
    return _results.convert_pooling(old)


def _convert_model(state: State) -> Any:
    """The degrees were not stored, so it predicts from the fitted effects, as it did then."""
    old = state.get("_result") or Fields(
        terms=("rho",),
        uncorrected=np.array([state["rho_"]]),
        stderrs=np.array([state["stderr_"]]),
        wants_correction=False,
        absorbed=(),
        n_extreme_degrees=state.pop("_n_extreme_degrees"),
        **{name: state[f"{name}_"] for name in ("log_likelihood", "exists", "converged", "n_iter")},
    )
    nodes, fitted = state.pop("_nodes"), state.pop("_parameters")
    terms = (
        tuple((_results.convert_term(term), value) for term, value in getattr(fitted, name, ()))
        for name in ("on_rho", "on_arcs")
    )
    parameters = Parameters(fitted.rho, fitted.log_mu, fitted.log_nu, *terms)
    centered, empty = np.array([state["alpha_"], state["beta_"]]), np.empty((0, 2), np.int32)
    present = np.flatnonzero(~np.isnan(centered[0]))
    statistics = SufficientStatistics(
        len(nodes), present, empty, 0, state.pop("_unobserved", empty)
    )
    result = _results.convert_likelihood(
        old, nodes, parameters, statistics, state.get("status_", "")
    )
    effects = np.where(centered == -np.inf, EXCLUDED_EFFECT, [fitted.log_mu, fitted.log_nu])
    effects[np.isnan(centered)] = np.nan
    effects = np.pad(effects, ((0, 0), (0, 1)), constant_values=np.nan)  # for a new node
    vars(result)["predictor"] = Predictor(parameters, effects, np.nan, np.nan)
    return result


def _convert_regression(state: State) -> Any:
    if "low" not in state["results_"]:
        del state["results_"]  # it is derived again, with its intervals
    return _results.convert_regression(state.pop("_regression"), state.pop("_nodes"))


def _convert_clusterer(state: State) -> Any:
    return Clustering(state["labels_"], state.get("memberships_"))


FITTED_ATTRIBUTES = {"rho_", "n_features_in_"}
RESULT_CONVERTERS: dict[str, Any] = {
    "GroupedReciprocity": _convert_grouped,
    "MixedSCORE": _convert_clusterer,
    "P1Model": _convert_model,
    "ReciprocityEstimator": _convert_estimator,
    "ReciprocityRegression": _convert_regression,
    "ReciprocityTest": _convert_test,
    "SCORE": _convert_clusterer,
    "WeightedReciprocity": lambda x: _results.convert_weights(x["_result"], x["n_features_in_"]),
    "WithinPairReciprocity": lambda x: _results.convert_within_pairs(x["_result"]),
}
