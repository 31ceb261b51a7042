"""Each dyad's influence on the cycle counts, weighted by 1 / (arcs of its stratum).

Influences are added over cross-fitting repeats, and over networks, before anything is squared.
That keeps the variance valid when they share dyads.
"""

from typing import NamedTuple, Self

import numpy as np

from skrecip.counts import BACKWARD, FORWARD, MUTUAL, Dyads, DyadTable, tabulate_dyads
from skrecip.network import FloatArray, IndexArray


class DyadInfluence(NamedTuple):
    """Columns by dyad, with Qa = Σa and Qb = Σb.

    With x = e^ρ, a dyad's state adds u = ua − x·ub to Qa − x·Qb. If it were null, it would add
    w = wa − x·wb.
    """

    a: FloatArray
    b: FloatArray
    ua: FloatArray
    ub: FloatArray
    wa: FloatArray
    wb: FloatArray

    @classmethod
    def make_zeros(cls, dyad_count: int) -> Self:
        """Return an accumulator for `dyad_count` dyads."""
        return cls(*np.zeros((len(cls._fields), dyad_count)))

    def accumulate(self, rows: IndexArray, other: DyadInfluence) -> None:
        """Add `other` to some rows in place; a row may occur several times."""
        for column, values in zip(self, other, strict=True):
            np.add.at(column, rows, values)

    def evaluate(self, odds: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """Return each dyad's u and w at x = `odds`."""
        u, w = np.empty((2, len(self.a)))
        np.subtract(self.ua, np.multiply(odds, self.ub, out=u), out=u)
        np.subtract(self.wa, np.multiply(odds, self.wb, out=w), out=w)
        return u, w


def compute_influence(
    dyads: Dyads,
    groups: IndexArray | None,
    engine: str,
    n_jobs: int | None,
    weights: FloatArray | None = None,
) -> DyadInfluence:
    """Count within the strata of one group code per node; `groups=None` is a single stratum."""
    table = tabulate_dyads(dyads, groups, engine, n_jobs, weights)
    influence = weight_dyad_table(dyads, table)
    if isinstance(table.rows, slice):
        return influence
    total = DyadInfluence.make_zeros(len(dyads.kind))
    total.accumulate(table.rows, influence)
    return total


def weight_dyad_table(dyads: Dyads, table: DyadTable, scale: float = 1.0) -> DyadInfluence:
    """Return the influence of the table's rows: their counts × `scale` / their stratum's arcs."""
    # One allocation gets huge pages from NumPy; faulting in small pages costs more than the sums.
    columns = np.empty((1 + len(table.columns), table.columns.shape[1]))
    np.multiply(table.columns, (scale / table.arc_counts).repeat(table.dyad_counts), columns[1:])
    a, ua, ub, wa, wb, b = columns
    np.multiply(ua, dyads.kind[table.rows] == MUTUAL, out=a)
    return DyadInfluence(a, b, ua, ub, wa, wb)


def is_one_way(dyads: Dyads) -> IndexArray:
    """Return a mask of the dyads that have exactly one arc."""
    return (dyads.kind == FORWARD) | (dyads.kind == BACKWARD)


def count_used_dyads(influence: DyadInfluence) -> tuple[int, int, int]:
    """Count the mutual dyads in a cycle of Qa, the dyads in a cycle of Qb, and those in either."""
    is_in_b = influence.ub != 0
    masks = influence.a != 0, is_in_b, is_in_b | (influence.ua != 0)
    n_mutual, n_one_way, n_used = (int(np.count_nonzero(mask)) for mask in masks)
    return n_mutual, n_one_way, n_used


def compute_dot_product(left: FloatArray, right: FloatArray) -> float:
    """Return the dot product without BLAS, whose summation order depends on its thread count."""
    return float(np.einsum("i,i", left, right))


def sum_by_node(dyads: Dyads, values: FloatArray) -> FloatArray:
    """Return, for each node, the sum of `values` over its dyads."""
    sums, values = np.zeros(dyads.n_nodes), np.asarray(values, np.float64)
    np.add.at(sums, dyads.first, values)
    np.add.at(sums, dyads.second, values)
    return sums
