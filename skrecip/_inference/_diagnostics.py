"""Diagnostics and statuses: what limits a result, as data."""

from dataclasses import dataclass, field
from typing import Any, Literal

type Status = Literal["ok", "few dyads", "boundary", "no information", "too small"] | str

ESTIMATED_STATUSES = ("ok", "few dyads")  # with any other, the estimate is a limit or NaN

MIN_CYCLE_NODES = 4
# With fewer mutual or one-way dyads, the Wald interval may miss its level, or not exist.
MIN_DYADS = 50


@dataclass(frozen=True)
class Diagnostic:
    """A condition that a reader must know of.

    `code` is "topic.name", and selects a message of `_reporting`, which `values` fill in. `options`
    are the keyword arguments that would help; the value ``...`` names one without giving a value.
    """

    code: str
    values: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)


def classify_status(n_nodes: int, q_a: float, q_b: float, min_dyad_count: int) -> Status:
    """Return the status for two cycle counts, and the fewer of the mutual and one-way dyads."""
    if n_nodes < MIN_CYCLE_NODES:
        return "too small"
    if not (q_a and q_b):
        return "boundary" if q_a or q_b else "no information"
    return "few dyads" if min_dyad_count < MIN_DYADS else "ok"
