"""`as_network`: convert any supported input to a `Network`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from skrecip._runtime import issue_warning
from skrecip.io._formats import IN_MEMORY, is_dask, is_file, is_frame
from skrecip.network import (
    Network,
    NetworkLike,
    convert_edge_index,
    convert_endpoints,
    convert_matrix_or_graph,
    extract_endpoints,
    get_arcs,
    has_edge_index,
    require_labels,
)
lazy from skrecip.io._parsing import ParsedEdges
lazy from skrecip.io._read import get_single_network, read_parts
lazy from skrecip.io._read_options import ReadOptions, translate_parse_errors
lazy from skrecip.io._sources import collect_frame
lazy from skrecip.io._tables import check_edge_order, find_endpoint_columns


def as_network(
    A: NetworkLike,
    *,
    source: str | int | None = None,
    target: str | int | Sequence[str | int] | None = None,
    weight: Any = None,
    min_weight: float | None = None,
    nodes: Any = None,
    where: Mapping[str | int, Any] | None = None,
    missing: Any = None,
    reverse_weight: str | int | None = None,
    reverse_where: Mapping[str | int, Any] | None = None,
    outcome: str | int | Sequence[str | int] | None = None,
) -> Network:
    """Turn a matrix, a table of edges, a graph or a file into a :class:`Network`.

    Any non-zero value is a tie, and NaN or a masked entry makes its dyad unobserved. Self-loops
    are dropped and repeated arcs merged. The input is never changed.

    Parameters
    ----------
    A : array-like, sparse matrix, table, graph, path, or Network
        In a matrix, ``A[i, j] != 0`` means i → j. A square table is a matrix, unless `source` or
        `target` is given; pandas' columns are aligned to its rows by label. Any other table, from
        pandas, polars, Arrow or DuckDB, is read as a file would be, and ids that are numbers stay
        numbers. So do those of a path to a file with types, such as Parquet. Ids in 2 rows, in 2
        columns or as ``(sources, targets)`` list the arcs, and numbers are then sorted as nodes. A
        graph is from networkx, igraph or PyTorch Geometric. A tensor is an array.
    weight : str, int or False, optional
        The column or edge attribute that holds the weights, or False to ignore any.
    min_weight : float, optional
        Only weights of at least this are ties.
    source, target, nodes, where, missing, reverse_weight, reverse_where, outcome
        For a table or a path, as in :func:`read_network`. Listed arcs take a list of `nodes`.

    Returns
    -------
    Network

    Raises
    ------
    ValueError
        If a matrix is not square, not numeric, infinite or empty, if a graph is undirected, or if
        it is not clear which columns of a table hold the ties.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skrecip import as_network
    >>> as_network([[0, 1, 1], [1, 0, np.nan], [0, 0, 0]])
    <Network: 3 nodes, 3 arcs; left out 1 unobserved dyad>
    >>> edges = pd.DataFrame({"src": [7, 8, 8, 9], "dst": [8, 7, 9, 7], "n": [3, 2, 1, 5]})
    >>> as_network(edges, weight="n", min_weight=2)
    <Network: 3 nodes, 3 arcs>
    """
    # A user who gets the Network can read its `.nodes`, and so may give values by position.
    return require_labels(convert_network(**locals()), False)


def convert_network(
    A: NetworkLike, *, weight: Any = None, min_weight: float | None = None, **table_options: Any
) -> Network:
    """As `as_network`, for a caller that never shows the order of a table's nodes to the user.

    Values for those nodes must then be given by label.
    """
    _require_whole_network(A)
    if is_frame(A):
        with translate_parse_errors(IN_MEMORY, ReadOptions()):
            A = collect_frame(A)
    has_ends = any(table_options.get(name) is not None for name in ("source", "target"))
    if is_file(A) or (is_frame(A) and (has_ends or A.shape[0] != A.shape[1])):
        parts = read_parts(A, weight=weight, min_weight=min_weight, **table_options)
        return require_labels(get_single_network(parts, A))
    if is_frame(A):
        A = _convert_square_table(A)
    elif has_edge_index(A):
        A, weight = convert_edge_index(A, weight, min_weight), False if weight is False else None
        _warn_if_undirected(A)
    elif (ends := extract_endpoints(A)) is not None:
        A = convert_endpoints(ends, table_options.pop("nodes", None))
        _warn_if_undirected(A)
    if given := [name for name, value in table_options.items() if value is not None]:
        raise ValueError(
            f"`{given[0]}=` is for a table of edges. Leave it out; or, if this is a table with "
            "as many rows as columns, name its source and target."
        )
    return convert_matrix_or_graph(A, weight=weight, min_weight=min_weight)


def _require_whole_network(A: Any) -> None:
    if type(A).__name__ == "Counts":
        raise ValueError(
            "This needs the network itself. Counts serve only the estimate and the Wald test, "
            '`method="wald"`.'
        )
    if is_dask(A):
        raise ValueError(
            "This needs the whole network in memory, so pass the Dask frame's .compute(). Only "
            "the estimate and the Wald test can be computed in shards."
        )


def _warn_if_undirected(network: Network) -> None:
    arcs = get_arcs(network)
    check_edge_order(edges := ParsedEdges("", network.nodes, arcs.tails(), arcs.heads))
    if edges.warnings:
        issue_warning(
            "Every pair is listed in one order only, so no tie is returned. If the network is "
            "undirected, it has no reciprocity to estimate."
        )


def _convert_square_table(table: Any) -> Any:
    is_pandas = isinstance(table, pd.DataFrame)
    names = list(map(str, table.columns if is_pandas else table.column_names))
    # Where the rows have the columns' labels, 'source' and 'sink' are nodes.
    has_row_labels = is_pandas and table.index.isin(table.columns).all()
    if not has_row_labels and (ends := find_endpoint_columns(names)):
        issue_warning(
            "The table is square, so it was read as a matrix. If it lists arcs, say so: "
            f"as_network(table, source={names[ends[0][0]]!r}, target={names[ends[0][1]]!r})."
        )
    return table if is_pandas else table.to_pandas().to_numpy()
