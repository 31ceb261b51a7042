"""The change in ρ between consecutive networks."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from skrecip._inference import (
    Diagnostic,
    InferenceResult,
    apply_holm_correction,
    make_difference_matrix,
)
from skrecip._methods.joint import JointFit


@dataclass(frozen=True, eq=False)
class ChangesResult:
    """`inference` is each row of `members` less the one before, indexed by "from" and "to"."""

    topic: ClassVar[str] = "changes"

    members: InferenceResult
    inference: InferenceResult
    diagnostics: tuple[Diagnostic, ...] = ()


def compute_changes(fit: JointFit) -> ChangesResult:
    """Return the differences between the consecutive rows of a joint fit."""
    names, later = fit.members.names, np.arange(1, len(fit.members.names))
    changes = fit.members.compute_contrast(
        make_difference_matrix(later, later - 1, len(names)),
        pd.MultiIndex.from_arrays([names[:-1], names[1:]], names=["from", "to"]),
    )
    has_estimate = ~np.isnan(changes.estimates)
    conditions = {
        "boundary": not has_estimate.all(),
        "unit_leverage": (has_estimate & np.isnan(changes.stderrs)).any(),
        "few_dyads": "few dyads" in changes.statuses,
        "no_shared_node": not fit.is_paired,
    }
    diagnostics = (Diagnostic(f"changes.{name}") for name, applies in conditions.items() if applies)
    return ChangesResult(fit.members, changes, tuple(diagnostics))


def tabulate_differences(differences: InferenceResult, confidence_level: float) -> pd.DataFrame:
    """Return a row for each difference, with its two names and Holm's correction over all."""
    table = differences.to_frame(confidence_level).rename(columns={"estimate": "difference"})
    holm = apply_holm_correction(table["pvalue"].to_numpy())
    return table.drop(columns="status").assign(pvalue_holm=holm).reset_index()
