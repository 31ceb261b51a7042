"""Recognise the type of an input in memory, and convert matrices and lists of endpoints."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skrecip._runtime import check_finite, format_values, issue_warning, truncate_text
from skrecip.network._arcs import (
    Arcs,
    as_numeric,
    build_arcs_from_entries,
    check_node_count,
    is_below_threshold,
    require_finite,
    suppress_weight_warning,
    warn_unused_weights,
)
from skrecip.network._graphs import (
    Weight,
    convert_igraph,
    convert_networkx,
    has_edge_index,
    split_graphs,
)
from skrecip.network._labels import (
    as_array,
    as_index,
    is_column,
    is_default_index,
    locate_labels,
    require_unique,
    unify_id_types,
)
from skrecip.network._network import Network, get_arcs, replace_arcs, require_labels

type NetworkLike = Any
type Ends = tuple[pd.Index, pd.Index]


def split_collection(A: Any) -> Any:
    """Return the networks of an input that holds several, or None if it is one network.

    A list, tuple, dict, Series or array of networks is returned unchanged. A Batch or a Dataset
    of PyTorch Geometric becomes a list of its graphs.
    """
    if isinstance(A, list | tuple):
        first = A[0] if A else None
        is_collection = getattr(first, "ndim", 2) == 2 and not is_column(first)
    elif has_edge_index(A):
        return split_graphs(A)
    elif isinstance(A, Mapping | pd.Series):
        is_collection = not sparse.issparse(A)
    else:
        ndim = getattr(A, "ndim", None)
        is_collection = ndim == 3 or (ndim == 1 and A.dtype == object)
    return A if is_collection else None


def convert_matrix_or_graph(
    A: NetworkLike, *, weight: Weight = None, min_weight: float | None = None
) -> Network:
    """Convert a square array or data frame, a sparse matrix, a graph or a network.

    `weight` names a graph's edge attribute, or is False to ignore all weights. `min_weight` applies
    to each edge of a graph, and to each arc's summed weight in anything else.
    """
    weight = bool(weight) if isinstance(weight, np.bool_) else weight
    if min_weight is not None:
        check_finite("`min_weight=`", min_weight)
        if weight is False:
            raise ValueError("`min_weight=` needs weights, which `weight=False` ignores. Give one.")
    if _is_graph(A, "networkx"):
        return convert_networkx(A, weight, min_weight)
    if _is_graph(A, "igraph"):
        return convert_igraph(A, weight, min_weight)
    if weight is not None and not isinstance(weight, bool):
        raise ValueError(
            f"'{truncate_text(weight)}' names a column of an edge table or an attribute of a "
            "graph's edges, and this is neither: its entries are its weights. Leave out `weight=`."
        )
    if weight is not False and min_weight is None:
        return _convert_matrix(A)
    with suppress_weight_warning():
        network = _convert_matrix(A)
    arcs = get_arcs(network, weighted=True)
    if min_weight is None:
        return replace_arcs(network, replace(arcs, weights=None))
    is_weak = is_below_threshold(arcs.weight_matrix().data, min_weight)
    return replace_arcs(network, arcs.filter_arcs(~is_weak))


def _convert_matrix(A: NetworkLike) -> Network:
    if isinstance(A, Network):
        return A
    if isinstance(A, pd.DataFrame):
        return _convert_frame(A)
    return Network(_convert_sparse(A) if sparse.issparse(A) else _convert_array(A))


def _is_graph(A: object, library: str) -> bool:
    return library in sys.modules and isinstance(A, sys.modules[library].Graph)


def extract_endpoints(A: Any) -> Ends | None:
    """Return the ids in two rows or two columns, or None for a matrix or a block of one."""
    columns: Any
    if isinstance(A, list | tuple):
        if len(A) == 2 and all(map(is_column, A)):
            columns = A
        elif len(A) > 2 and all(is_column(pair) and len(pair) == 2 for pair in A):
            columns = tuple(zip(*A, strict=True))
        else:
            return None
    elif hasattr(A, "__array__") and not np.ma.is_masked(A):
        values = as_array(A)
        if values.ndim != 2 or not min(values.shape) == 2 < max(values.shape):
            return None
        columns = values if len(values) == 2 else values.T
    else:
        return None
    ends = as_index(columns[0], "source"), as_index(columns[1], "target")
    if all(end.inferred_type in ("string", "bytes", "categorical") for end in ends):
        return ends if len(ends[0]) > 2 or isinstance(A, tuple) else None
    if len(ends[0]) == len(ends[1]) <= 2:
        return None
    numbers = [end.dropna().to_numpy() for end in ends if end.dtype.kind in "biufc"]
    if len(numbers) < 2:
        return ends if isinstance(A, tuple) else None
    if not all(map(_is_integral, numbers)):
        return None
    is_binary = all(ids.min(initial=0) >= 0 and ids.max(initial=0) <= 1 for ids in numbers)
    return None if is_binary else ends


def _is_integral(values: Any) -> bool:
    if values.dtype.kind == "f":
        return bool((np.isfinite(values) & (values == np.floor(values))).all())
    return values.dtype.kind in "iu"


def convert_endpoints(ends: Ends, nodes: Any) -> Network:
    """Convert listed arcs. Numeric ids are usually positions, so they are sorted as nodes."""
    source, target = unify_id_types(*ends)
    if nodes is None and source.dtype.kind == target.dtype.kind in "iuf":
        nodes = np.sort(pd.unique(np.concatenate([source.dropna(), target.dropna()])))
    return require_labels(Network.from_edges(source, target, nodes), nodes is None)


def _convert_array(matrix: Any) -> Arcs:
    """Return the arcs of an array, a masked array or a nested list."""
    try:
        values = as_array(matrix)
    except ValueError:
        if hasattr(matrix, "__array__"):
            raise
        raise ValueError("The matrix has rows of different lengths. Make it square.") from None
    values = as_numeric(values)
    _check_shape(values.shape)
    if np.ma.is_masked(matrix):
        values = np.where(np.ma.getmaskarray(matrix), np.nan, values)
    tails, heads = np.divmod(np.flatnonzero(values != 0), len(values))
    entries = values[tails, heads]
    require_finite(entries)
    warn_unused_weights(entries[tails != heads])
    return build_arcs_from_entries(len(values), tails, heads, entries)


def _convert_sparse(matrix: Any) -> Arcs:
    """Return the arcs of a SciPy sparse matrix of any format."""
    _check_shape(matrix.shape)
    try:
        matrix = _validate_structure(matrix)
    except ValueError as error:
        raise ValueError(
            f"The sparse matrix is malformed: {error}. Check how it was built; if its indices are "
            "ids, pass them to Network.from_edges(source, target)."
        ) from None
    n_nodes = matrix.shape[0]
    if matrix.format == "csr":
        values = as_numeric(matrix.data)
        are_ones = (values == 1).all()
        are_ties = are_ones or (values.all() and np.isfinite(values).all())
        if are_ties and matrix.has_canonical_format and not matrix.diagonal().any():
            if not are_ones:
                warn_unused_weights(values)
            indptr, heads = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
            return Arcs(indptr, heads, weights=None if are_ones else values.astype(np.float64))
    entries = sparse.coo_array(matrix)
    tails, heads, values = entries.row, entries.col, as_numeric(entries.data)
    require_finite(values)
    warn_unused_weights(values[tails != heads])
    if not (values < 0).any():
        return build_arcs_from_entries(n_nodes, tails, heads, values)
    # Repeated entries add up in SciPy, so with negative ones they may come to no tie.
    totals = sparse.csr_array((values.astype(np.float64), (tails, heads)), matrix.shape).tocoo()
    return build_arcs_from_entries(n_nodes, totals.row, totals.col, totals.data)


def _validate_structure(matrix: Any) -> Any:
    """Return a new matrix on the same arrays, with its indices checked.

    SciPy's compiled code does not check bounds, and `check_format` modifies its matrix.
    """
    if matrix.format == "dia":
        return sparse.dia_array((matrix.data, matrix.offsets), matrix.shape)
    if matrix.format in ("coo", "dok"):
        entries = matrix.tocoo(copy=False)
        return sparse.coo_array((entries.data, entries.coords), matrix.shape)
    if matrix.format == "lil":
        lengths = list(map(len, matrix.rows))
        if len(lengths) != matrix.shape[0] or lengths != list(map(len, matrix.data)):
            raise ValueError("rows and data differ in size")
        matrix = matrix.tocsr()
    if (np.diff(matrix.indptr) < 0).any():
        raise ValueError("indptr decreases")
    constructor = getattr(sparse, f"{matrix.format}_array")
    checked = constructor((matrix.data, matrix.indices, matrix.indptr), matrix.shape)
    checked.check_format()
    return checked


def _convert_frame(frame: pd.DataFrame) -> Network:
    """Convert a square data frame, aligning its columns to its rows by label."""
    _check_shape(frame.shape)
    rows, columns = as_index(frame.index, "The index"), as_index(frame.columns, "The columns")
    require_unique(rows, "The index")
    require_unique(columns, "The header")
    order = locate_labels(columns, rows)
    # The ids 0, 1, 2, … look like a default index, but a named axis holds ids.
    has_default_rows, has_default_columns = (
        is_default_index(axis) and (axis.name is None or (order < 0).all()) for axis in frame.axes
    )
    if (order >= 0).all():
        if has_default_rows and not rows.isin(columns).any() and (np.diff(order) < 0).any():
            issue_warning(
                "The rows have no labels, and the header holds their numbers in another order, so "
                "the columns were sorted to match. If the rows are in the header's order, set "
                "frame.index = frame.columns."
            )
        frame = frame.iloc[:, order]
    elif has_default_rows:
        rows = columns
    elif not has_default_columns:
        raise ValueError(
            f"The labels of the rows and of the columns disagree: {format_values(rows[order < 0])} "
            "name a row but no column. Use the same labels on both, or pass frame.to_numpy() "
            "to match them by position."
        )
    return Network(_convert_array(frame.to_numpy()), rows)


def _check_shape(shape: tuple[int, ...]) -> None:
    # The wording in brackets is what scikit-learn's estimator checks look for.
    if 0 in shape:
        raise ValueError(
            f"The matrix is empty: it has 0 feature(s) (shape={shape}) while a minimum of 1 is "
            "required. Check how it was built."
        )
    if len(shape) == 2 and shape[0] == shape[1]:
        check_node_count(shape[0])
        return
    remedy = "Pass one row and one column per node."
    if len(shape) == 2 and (shape[1] in (2, 3) or shape[0] == 2):
        remedy = "If it lists arcs, use Network.from_edges(source, target)."
    raise ValueError(f"An adjacency matrix must be square; this one has shape {shape}. {remedy}")
