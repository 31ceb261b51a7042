"""Dyadic covariates given as a matrix or pair by pair, validated and aligned to the nodes.

`parse_terms` prefixes each error of `align_matrix` with "the term 'x' ".
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skrecip._runtime import format_count, format_values
from skrecip.network._arcs import FloatArray, IndexArray, as_numeric, encode_pairs
from skrecip.network._labels import as_array, as_index, is_default_index, locate_labels
from skrecip.network._network import Network, get_arcs
from skrecip.network._node_values import match_nodes, require_positions

_RELATIVE_TOLERANCE = 1e-9  # far above the rounding error of a distance in float64
_LABELLED_FORM = "pd.DataFrame(matrix, index=ids, columns=ids)"


class MissingPairError(ValueError):
    """A table of pairs has no value for an observed pair."""


class PairValues:
    """Values for some pairs of nodes, by node index. NaN is a missing value.

    A row applies to both directions, unless some pair has a different value in each.
    """

    _keys: IndexArray
    _values: FloatArray

    def __init__(
        self, network: Network, name: str, first: IndexArray, second: IndexArray, values: FloatArray
    ) -> None:
        arcs, is_used = get_arcs(network), (first != second) & ~np.isnan(values)
        self._name, self._nodes, self._absent = name, network.nodes, arcs.absent
        self._unobserved = self._encode(*np.vstack([arcs.unobserved, arcs.unobserved[:, ::-1]]).T)
        first, second, values = first[is_used], second[is_used], values[is_used]
        if conflict := self._store(self._encode(first, second), values):
            raise ValueError(
                f"{name} has two different values for the pair {conflict}. Keep one row for each."
            )
        directed = self._keys, self._values
        symmetric_keys = np.append(self._encode(first, second), self._encode(second, first))
        self.asymmetric_pair = self._store(symmetric_keys, np.tile(values, 2))
        if self.asymmetric_pair:
            self._keys, self._values = directed

    def get_values(self, first: Any, second: Any) -> FloatArray:
        """Return the values at broadcast node indices; raise if an observed pair has none."""
        first, second = np.broadcast_arrays(first, second)
        keys = self._encode(first, second)
        indices = np.searchsorted(self._keys, keys)
        values = np.where(self._keys[indices] == keys, self._values[indices], np.nan)
        values[first == second] = 0.0
        missing = keys[np.isnan(values)]
        is_absent = np.isin(np.divmod(missing, len(self._nodes)), self._absent).any(axis=0)
        missing = missing[~(is_absent | np.isin(missing, self._unobserved))]
        if len(missing):
            dyads = np.sort(np.divmod(missing, len(self._nodes)), axis=0)
            n_more = len(np.unique(self._encode(*dyads))) - 1
            more = f", and for {n_more:,} more that the analysis needs" if n_more else ""
            raise MissingPairError(
                f"{self._name} has no value for the pair {self._format_pair(missing[0])}{more}. "
                "Add a row for each, with a 0 if that is meant."
            )
        return values

    def _store(self, keys: IndexArray, values: FloatArray) -> str:
        """Store the entries sorted by key, and return a pair with conflicting values, if any."""
        order = np.argsort(keys, kind="stable")
        keys, values = keys[order], values[order]
        # A sentinel key keeps every result of searchsorted in range.
        self._keys, self._values = np.append(keys, len(self._nodes) ** 2), np.append(values, np.nan)
        is_close = np.isclose(values[1:], values[:-1], _RELATIVE_TOLERANCE, 0)
        is_conflict = (keys[1:] == keys[:-1]) & ~is_close
        return self._format_pair(keys[is_conflict.argmax()]) if is_conflict.any() else ""

    def _encode(self, first: IndexArray, second: IndexArray) -> IndexArray:
        return encode_pairs(first, second, len(self._nodes))

    def _format_pair(self, key: int) -> str:
        return format_values(self._nodes[list(divmod(key, len(self._nodes)))])


def align_matrix(network: Network, given: Any, name: str, symmetric: bool) -> Any:
    """Return a float64 copy in node order with a zero diagonal: dense, CSR or `PairValues`."""
    if isinstance(given, PairValues):
        if symmetric and given.asymmetric_pair:
            raise _make_asymmetry_error(given.asymmetric_pair)
        return given
    if isinstance(given, Network):
        matrix = _convert_network(network, given, name)
    elif isinstance(given, pd.DataFrame):
        rows, columns = _match_frame(network, given, name)
        matrix = _convert_dense(given.to_numpy()[np.ix_(rows, columns)], network.n_nodes)
    elif sparse.issparse(given):
        require_positions(network, name, _LABELLED_FORM)
        _check_shape(given.shape, network.n_nodes)
        entries = sparse.coo_array(given)
        is_dyad = entries.row != entries.col
        coordinates = entries.row[is_dyad], entries.col[is_dyad]
        matrix = sparse.csr_array((_as_float(entries.data[is_dyad]), coordinates), given.shape)
    else:
        require_positions(network, name, _LABELLED_FORM)
        matrix = _convert_dense(given, network.n_nodes)
    _require_unobserved(network, *_find_entries(matrix, lambda values: ~np.isfinite(values)))
    stored = matrix.data if sparse.issparse(matrix) else matrix
    stored[np.isinf(stored)] = np.nan
    if symmetric:
        tolerance = _RELATIVE_TOLERANCE * np.nanmax(np.abs(stored), initial=0.0)
        first, second = _find_entries(matrix - matrix.T, lambda values: abs(values) > tolerance)
        if len(first):
            raise _make_asymmetry_error(format_values(network.nodes[[first[0], second[0]]]))
    return matrix


def _make_asymmetry_error(pair: str) -> ValueError:
    return ValueError(
        "must be symmetric, as rho belongs to a dyad, but differs between the two directions of "
        f"{pair}. Use the mean of the two, or their maximum."
    )


def get_entries(matrix: Any, first: Any, second: Any) -> FloatArray:
    """Return the entries of a result of `align_matrix` at broadcast node indices."""
    if isinstance(matrix, PairValues):
        return matrix.get_values(first, second)
    if not sparse.issparse(matrix):
        return np.asarray(matrix[first, second])
    first, second = np.broadcast_arrays(first, second)
    if not first.size:
        return np.zeros(first.shape)
    return np.asarray(matrix[first.flatten(), second.flatten()]).reshape(first.shape)


def _as_float(values: Any) -> FloatArray:
    try:
        return as_numeric(as_array(values)).astype(np.float64)
    except ValueError:
        raise ValueError("must be a square matrix of real numbers. Recode what is not.") from None


def _convert_dense(given: Any, n_nodes: int) -> FloatArray:
    matrix = _as_float(given)
    _check_shape(matrix.shape, n_nodes)
    if np.ma.is_masked(given):
        matrix[np.ma.getmaskarray(given)] = np.nan
    np.fill_diagonal(matrix, 0.0)
    return matrix


def _check_shape(shape: tuple[int, ...], n_nodes: int) -> None:
    if shape != (n_nodes, n_nodes):
        raise ValueError(
            f"has shape {shape}, and the network has {format_count(n_nodes, 'node')}. Give one row "
            "and one column per node, or a DataFrame that is labelled by node."
        )


def _match_frame(network: Network, frame: pd.DataFrame, name: str) -> tuple[IndexArray, IndexArray]:
    """Return each node's row and column. An axis with a default index follows the other."""
    rows, columns = as_index(frame.index, "index"), as_index(frame.columns, "columns")
    if len(rows) == len(columns):
        if is_default_index(frame.index) and not columns.isin(rows).all():
            rows = columns
        elif is_default_index(frame.columns) and not rows.isin(columns).all():
            columns = rows
    for labels, axis in ((rows, "row"), (columns, "column")):
        if not labels.is_unique:
            repeated = format_values(labels[labels.duplicated()].unique(), 5)
            raise ValueError(f"has more than one {axis} for {repeated}. Keep one for each node.")
    row_order = _match_rows(network, rows.rename(frame.index.name), name)
    column_order = locate_labels(columns, rows[row_order])
    return row_order, _require_matches(column_order, rows[row_order], columns, "column")


def _match_rows(network: Network, labels: pd.Index, name: str) -> IndexArray:
    indices = match_nodes(labels, network, name, _LABELLED_FORM)
    return _require_matches(indices, network.nodes, labels, "row")


def _convert_network(network: Network, other: Network, name: str) -> sparse.csr_array:
    """Return the aligned adjacency matrix of another network, such as the previous wave."""
    # Ids that were read from a table are never row numbers.
    order = _match_rows(network, other.nodes.rename("id" if other.origin else None), name)
    arcs = get_arcs(other).take(order)
    if len(missing := np.setdiff1d(arcs.absent, get_arcs(network).absent)):
        raise ValueError(
            f"has no value for {format_values(network.nodes[missing], 5)}. Leave those nodes out "
            "with network.subnetwork(...)."
        )
    first, second = np.vstack([arcs.unobserved, arcs.unobserved[:, ::-1]]).T
    unobserved = sparse.csr_array((np.full(len(first), np.nan), (first, second)), (len(order),) * 2)
    return arcs.matrix(np.float64) + unobserved


def _require_matches(
    indices: IndexArray, keys: pd.Index, labels: pd.Index, axis: str
) -> IndexArray:
    if (indices < 0).any():
        raise ValueError(
            f"has no {axis} for {format_values(keys[indices < 0], 5)}; its labels are "
            f"{format_values(labels, 3)}. Use the network's own labels."
        )
    return indices


def _find_entries(matrix: Any, predicate: Any) -> tuple[IndexArray, IndexArray]:
    """Return the rows and columns of the entries that satisfy `predicate`, which 0 must not."""
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        is_selected = predicate(entries.data)
        return entries.row[is_selected], entries.col[is_selected]
    first, second = np.nonzero(predicate(matrix))
    return first, second


def _require_unobserved(network: Network, first: IndexArray, second: IndexArray) -> None:
    """Raise unless all the given pairs, whose values are missing, are unobserved dyads."""
    arcs = get_arcs(network)
    is_unobserved = np.isin(arcs.encode_dyads(first, second), arcs.encode_dyads(*arcs.unobserved.T))
    is_unobserved |= np.isin(first, arcs.absent) | np.isin(second, arcs.absent)
    if len(needed := np.flatnonzero(~is_unobserved)):
        example = network.nodes[[first[needed[0]], second[needed[0]]]]
        raise ValueError(
            f"is missing or infinite for {format_count(len(needed), 'observed pair')}, such as "
            f"{format_values(example)}. Fill them in, or make those dyads NaN in the network too."
        )
