"""ρ adjusted for each node attribute by itself, to show which ones are worth adjusting for."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from skrecip._inference import (
    Diagnostic,
    InferenceResult,
    compute_influence,
    estimate_from_influence,
)
from skrecip._methods.estimate import EstimateResult
from skrecip.counts import list_dyads
from skrecip.network import Network, build_adjustment_groups, get_arcs

# An attribute is tried as groups if it is categorical, and the plot stays readable.
MAX_ATTRIBUTE_VALUES = 12
MAX_ATTRIBUTES = 8
MIN_NODES_PER_VALUE = 5


@dataclass(frozen=True, eq=False)
class AttributesResult:
    """`inference` has a row for each attribute that was tried, beside the network's `estimate`."""

    topic: ClassVar[str] = "attributes"

    inference: InferenceResult
    estimate: EstimateResult
    diagnostics: tuple[Diagnostic, ...]


def scan_attributes(
    network: Network, estimate: EstimateResult, *, engine: str, n_jobs: int | None
) -> AttributesResult | None:
    """Try each attribute that `estimate` is not adjusted for; None if there is none."""
    known = estimate.inference.adjustment.groups
    attributes = network.node_attributes
    attributes = attributes.drop(columns=list(known.attributes if known else ()), errors="ignore")
    names = [name for name in attributes if _is_categorical(attributes[name])][:MAX_ATTRIBUTES]
    if not names:
        return None
    (dyads,), rows = list_dyads(get_arcs(network)), []
    for name in names:
        groups = build_adjustment_groups(network, attributes[[name]])
        influence = compute_influence(dyads, groups and groups.codes, engine, n_jobs)
        rows.append(estimate_from_influence(dyads, influence, estimate.size.n_nodes))
    index = pd.Index(list(map(str, names)), name="adjusted for")
    result = InferenceResult.from_ratios(index, rows, "robust")
    threshold = estimate.unadjusted.estimates[0] - estimate.unadjusted.stderrs[0]
    order = result.estimates.argsort()
    lowering = [
        result.names[k] for k in order if result.estimates[k] < threshold and result.stderrs[k] > 0
    ]
    diagnostic = Diagnostic(
        "attributes.lowering", {"names": lowering}, {"adjust_for": lowering[:3]}
    )
    return AttributesResult(result, estimate, (diagnostic,) if lowering else ())


def _is_categorical(column: pd.Series) -> bool:
    try:
        value_count = int(column.nunique())
    except TypeError:  # lists, such as coordinates
        return False
    return 1 < value_count <= min(MAX_ATTRIBUTE_VALUES, column.count() / MIN_NODES_PER_VALUE)
