"""The arcs of a network by node index, in compressed sparse row form, and their weights.

Among the entries that arcs are built from, 0 is no tie, NaN is an unobserved dyad, and any other
value is the weight of a tie.
"""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from skrecip._runtime import issue_warning

IndexArray = NDArray[Any]
FloatArray = NDArray[np.float64]

MAX_NODES = 2**30 - 1  # the kernels pack a node index and a dyad type into 32 bits

UNUSED_WEIGHTS = (
    "The network has weights, which rho does not use: every non-zero value, a negative one too, "
    "counts as one tie. To keep only the stronger ties, set `min_weight=`. To ask whether more is "
    "returned for more, use `weighted=True` (in analyze, or use WeightedReciprocity)."
)
# The largest rounding error at which a stored value is still matched to the number it prints as.
_MAX_ROUNDING_ERRORS: dict[Any, float] = {np.float32: 0.1, np.float16: 1e-3}
_MAX_DUPLICATE_SHARE = 0.2  # repeats per arc; with more, the table is a log of events
_IS_WARNING_SUPPRESSED = ContextVar("is_weight_warning_suppressed", default=False)


@dataclass(frozen=True, eq=False)
class Arcs:
    """A CSR pattern with sorted rows, no self-loop and no arc in an unobserved dyad.

    A node with no observed dyad at all is `absent`. Every other unobserved dyad is a row
    (i, j), i < j, of `unobserved`. `weights` has a number for each of the `heads`, or is None
    where every arc has weight 1.
    """

    indptr: NDArray[np.int64]
    heads: NDArray[np.int32]
    absent: IndexArray = field(default_factory=lambda: np.empty(0, np.int64))
    unobserved: IndexArray = field(default_factory=lambda: np.empty((0, 2), np.int32))
    n_self_loops: int = 0
    n_repeated: int = 0
    weights: NDArray[Any] | None = None

    @property
    def n_nodes(self) -> int:
        """The number of nodes, absent ones included."""
        return len(self.indptr) - 1

    @property
    def n_unobserved(self) -> int:
        """The number of unobserved dyads, those of absent nodes included."""
        n_absent = len(self.absent)
        n_absent_dyads = n_absent * (self.n_nodes - n_absent) + n_absent * (n_absent - 1) // 2
        return len(self.unobserved) + n_absent_dyads

    def tails(self) -> NDArray[np.int32]:
        """Return the sender of each arc."""
        return np.repeat(np.arange(self.n_nodes, dtype=np.int32), self.out_degrees())

    def out_degrees(self) -> NDArray[np.int64]:
        """Return the number of arcs that each node sends."""
        return np.diff(self.indptr)

    def in_degrees(self) -> NDArray[np.int64]:
        """Return the number of arcs that each node receives."""
        return np.bincount(self.heads, minlength=self.n_nodes)

    def matrix(self, dtype: DTypeLike = bool) -> sparse.csr_array:
        """Return a new adjacency matrix."""
        index = np.int32 if len(self.heads) < 2**31 else np.int64
        ones, indices = np.ones(len(self.heads), dtype), self.heads.astype(index)
        return sparse.csr_array(
            (ones, indices, self.indptr.astype(index)), shape=(self.n_nodes, self.n_nodes)
        )

    def weight_matrix(self) -> sparse.csr_array:
        """Return a new weight matrix, in which an arc of weight 0 is an explicit entry."""
        matrix = self.matrix(np.float64)
        if self.weights is not None:
            matrix.data[:] = self.weights
        return matrix

    def count_mutual(self) -> int:
        """Return the number of mutual dyads."""
        matrix = self.matrix()
        return int(matrix.multiply(matrix.T).nnz // 2)

    def observed(self) -> NDArray[np.bool_]:
        """Return the dense n × n mask of observed dyads."""
        mask = ~np.eye(self.n_nodes, dtype=bool)
        mask[self.absent] = mask[:, self.absent] = False
        first, second = self.unobserved.T
        mask[first, second] = mask[second, first] = False
        return mask

    def present(self) -> IndexArray:
        """Return the indices of the nodes that are not absent."""
        return np.delete(np.arange(self.n_nodes), self.absent)

    def drop_absent_nodes(self) -> Arcs:
        """Return the arcs among the present nodes."""
        return self.take(self.present()) if len(self.absent) else self

    def take(self, indices: IndexArray) -> Arcs:
        """Return the arcs among distinct nodes, renumbered in the order given."""
        new_index = np.full(self.n_nodes, -1, np.int32)
        new_index[indices] = np.arange(len(indices))
        tails, heads = new_index[self.tails()], new_index[self.heads]
        inside = (tails >= 0) & (heads >= 0)
        pairs, absent = new_index[self.unobserved], new_index[self.absent]
        kept = build_arcs(len(indices), tails[inside], heads[inside], self._take_weights(inside))
        return kept.mark_unobserved(pairs[(pairs >= 0).all(axis=1)], absent[absent >= 0])

    def filter_arcs(self, is_kept: NDArray[np.bool_]) -> Arcs:
        """Return a subset of the arcs, with the same nodes and observed dyads."""
        kept = np.flatnonzero(is_kept)
        indptr = np.searchsorted(kept, self.indptr).astype(np.int64)
        heads, weights = self.heads[kept], self._take_weights(kept)
        return replace(self, indptr=indptr, heads=heads, weights=weights)

    def split(self, groups: IndexArray) -> list[Arcs]:
        """Return the arcs within each of the groups 0, 1, 2, …; -1 is no group."""
        order = np.argsort(groups, kind="stable")
        ordered = self.take(order)
        bounds = np.searchsorted(groups[order], np.arange(groups.max() + 2))
        tails, (lower, upper), parts = ordered.tails(), ordered.unobserved.T, []
        for first, end in pairwise(bounds.tolist()):
            rows = slice(ordered.indptr[first], ordered.indptr[end])
            inside = (ordered.heads[rows] >= first) & (ordered.heads[rows] < end)
            arcs = rows.start + np.flatnonzero(inside)
            ends = tails[arcs] - first, ordered.heads[arcs] - first
            part = build_arcs(end - first, *ends, ordered._take_weights(arcs))  # noqa: SLF001
            pairs = ordered.unobserved[(lower >= first) & (upper < end)]
            absent = ordered.absent[(ordered.absent >= first) & (ordered.absent < end)]
            parts.append(part.mark_unobserved(pairs - first, absent - first))
        return parts

    def mark_unobserved(self, pairs: IndexArray, absent: IndexArray | None = None) -> Arcs:
        """Return a copy in which `pairs`, and all dyads of `absent` nodes, are unobserved."""
        is_absent = np.zeros(self.n_nodes, bool)
        if absent is not None:
            is_absent[absent] = True
        if not len(pairs) and not is_absent.any():
            return self
        keys = np.unique(self.encode_dyads(pairs[:, 0], pairs[:, 1]))
        pairs = np.column_stack(np.divmod(keys, self.n_nodes)).astype(np.int32)
        pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & ~is_absent[pairs].any(axis=1)]
        n_unobserved = np.bincount(pairs.ravel(), minlength=self.n_nodes)
        is_absent |= (n_unobserved > 0) & (n_unobserved == np.count_nonzero(~is_absent) - 1)
        tails, heads = self.tails(), self.heads
        is_listed = np.isin(self.encode_dyads(tails, heads), keys)
        return replace(
            self.filter_arcs(~(is_listed | is_absent[tails] | is_absent[heads])),
            absent=np.flatnonzero(is_absent),
            unobserved=pairs[~is_absent[pairs].any(axis=1)],
        )

    def _take_weights(self, arcs: IndexArray) -> NDArray[Any] | None:
        return None if self.weights is None else self.weights[arcs]

    def encode_dyads(self, first: IndexArray, second: IndexArray) -> NDArray[np.int64]:
        """Return an integer key for each unordered pair of nodes."""
        return encode_pairs(np.minimum(first, second), np.maximum(first, second), self.n_nodes)


def encode_pairs(major: IndexArray, minor: IndexArray, span: int) -> NDArray[np.int64]:
    """Return a 64-bit key for each pair of integers, where `minor` is in ``range(span)``."""
    return np.asarray(np.multiply(major, span, dtype=np.int64) + minor)


def check_node_count(n_nodes: int) -> None:
    """Raise unless `n_nodes` is between 1 and `MAX_NODES`."""
    if n_nodes == 0:
        raise ValueError("The network is empty: it has no node. Check how it was built.")
    if n_nodes > MAX_NODES:
        raise ValueError(
            f"The network has {n_nodes:,} nodes, past the limit of {MAX_NODES:,}. If the rows "
            "are numbered by ids, pass the ids to Network.from_edges(source, target) instead."
        )


def build_arcs(
    n_nodes: int, tails: IndexArray, heads: IndexArray, weights: NDArray[Any] | None = None
) -> Arcs:
    """Build `Arcs` from a list, dropping self-loops and summing the weights of repeated arcs."""
    tails, heads = tails.astype(np.int32, copy=False), heads.astype(np.int32, copy=False)
    values = np.ones(len(tails), bool) if weights is None else weights
    is_arc = tails != heads
    if n_self_loops := len(tails) - int(np.count_nonzero(is_arc)):
        tails, heads, values = tails[is_arc], heads[is_arc], values[is_arc]
    matrix = sparse.csr_array((values, (tails, heads)), (n_nodes, n_nodes))
    matrix.sum_duplicates()
    return Arcs(
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int32, copy=False),
        n_self_loops=n_self_loops,
        n_repeated=len(tails) - matrix.nnz,
        weights=None if weights is None else matrix.data,
    )


class _NotNumericError(ValueError, TypeError):
    """A ValueError like every other bad input, and the TypeError that scikit-learn expects."""


def as_numeric(values: NDArray[Any]) -> NDArray[Any]:
    """Return the values as real numbers, with None and pandas.NA as NaN."""
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported. Pass a real matrix, such as A != 0.")
    if values.dtype.kind in "biuf":
        return values
    remedy = "Pass numbers, or use Network.from_edges(source, target) for a list of names."
    if values.dtype.kind != "O" or any(isinstance(item, str | bytes) for item in values.flat):
        raise _NotNumericError(f"The network is not numeric: it holds text or dates. {remedy}")
    try:
        return np.where(pd.isna(values), np.nan, values).astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise _NotNumericError(f"The network is not numeric ({error}). {remedy}") from None


def require_finite(values: NDArray[Any]) -> None:
    """Raise if a value is infinite."""
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(
            "The network has an infinite value. Use 1 for a tie, 0 for none and NaN for a dyad "
            "that was not observed."
        )


def warn_unused_weights(values: NDArray[Any]) -> None:
    """Warn if anything but 0, 1 and NaN is among the values, unless the warning is suppressed."""
    if not _IS_WARNING_SUPPRESSED.get() and _has_weights(values):
        issue_warning(UNUSED_WEIGHTS)


def suppress_weight_warning() -> AbstractContextManager[Any]:
    """Return a context in which `warn_unused_weights` does nothing."""
    return _IS_WARNING_SUPPRESSED.set(True)


def apply_min_weight(values: NDArray[Any], min_weight: float) -> NDArray[Any]:
    """Set the values below `min_weight` to 0, which is no tie. NaN stays unobserved."""
    return np.where(is_below_threshold(values, min_weight), 0, values)


def is_below_threshold(values: NDArray[Any], min_weight: float) -> NDArray[np.bool_]:
    """Mark the values below `min_weight`, except its float32 and float16 roundings."""
    is_below = values < min_weight
    for rounded in list_float_representations(min_weight)[1:]:
        is_below &= values != rounded
    return is_below


def list_float_representations(number: float) -> list[float]:
    """Return `number`, and its float32 and float16 roundings that print as `number`.

    So 0.7 finds the 0.699999988 of a float32, also where that has since been widened.
    """
    representations = [number]
    for dtype, max_error in _MAX_ROUNDING_ERRORS.items():
        with np.errstate(over="ignore"):
            stored = dtype(number)
        if float(str(stored)) == number and 0 < abs(float(stored) - number) < max_error:
            representations.append(float(stored))
    return representations


def describe_repeated_arcs(arcs: Arcs, values: NDArray[Any] | None) -> str | None:
    """Return a warning if a few weighted arcs are repeated, as duplicate rows would be."""
    if values is None or not 0 < arcs.n_repeated < _MAX_DUPLICATE_SHARE * len(arcs.heads):
        return None
    if not _has_weights(values):
        return None
    return (
        f"repeated arcs ({arcs.n_repeated:,}) had their weights added up, while most arcs are "
        "listed once. That leaves rho as it is, but the sums stand out among the weights and can "
        "lower their correlation. If they are copies or corrections, keep one row for each arc."
    )


def build_arcs_from_entries(
    n_nodes: int, tails: IndexArray, heads: IndexArray, values: NDArray[Any] | None = None
) -> Arcs:
    """Build `Arcs` from matrix entries; without `values`, each is a tie of weight 1."""
    unobserved = np.empty((0, 2), np.int32)
    if values is not None:
        require_finite(values)
        is_missing = values != values
        if not (is_tie := (values != 0) & ~is_missing).all():
            unobserved = np.column_stack([tails[is_missing], heads[is_missing]])
            tails, heads, values = tails[is_tie], heads[is_tie], values[is_tie]
    if values is not None and _has_weights(values):
        weights = values.astype(np.float64, copy=False)  # narrow integers would overflow in sums
    else:  # 32 bits count the repeats at no more cost than merging them
        weights = np.ones(len(tails), np.int32 if len(tails) < 2**31 else np.int64)
    arcs = build_arcs(n_nodes, tails, heads, weights).mark_unobserved(unobserved)
    return replace(arcs, weights=None) if np.all(arcs.weights == 1) else arcs


def _has_weights(values: NDArray[Any]) -> bool:
    # Weights nearly always show among the first few values, which spares a pass over them all.
    return any(
        ((part != 1) & (part != 0) & (part == part)).any() for part in (values[:1000], values)
    )
