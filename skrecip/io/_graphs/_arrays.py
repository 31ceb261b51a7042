"""Matrix Market, npy and npz files. Nothing is ever unpickled.

An npz holds a SciPy sparse matrix, or one network among arrays of features and labels. That is a
square matrix, an edge array, or the component arrays of a CSR or COO matrix under a common prefix,
such as ``adj_data``, ``adj_indices``, ``adj_indptr`` and ``adj_shape``.
"""

import io
import math
import re
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse
lazy from scipy import io as scipy_io

from skrecip._runtime import format_values
from skrecip.io._bytes import Archive
from skrecip.io._graphs._collections import build_ogb_edges
from skrecip.io._parsing import (
    ParsedEdges,
    ParseError,
    check_declared_node_count,
    choose_layer,
    translate_library_errors,
)
from skrecip.io._read_options import ReadOptions
from skrecip.network import as_numeric

_MTX_HEADER = re.compile(
    rb"\s*%%?matrixmarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(\w+)[ \t]+([\w-]+)[^\n]*\n"
    rb"(?:[ \t]*+(?:%[^\n]*+)?\n)*+"
    rb"[ \t]*(\d{1,30})[ \t]+(\d{1,30})(?:[ \t]+(\d{1,30}))?[ \t]*(?:\n|\Z)",
    re.IGNORECASE,
)
_MTX_INVALID_CHARACTER = re.compile(rb"[^\s0-9eE.+\-naNA]")
_LEADING_PLUS = re.compile(rb"(?<!\S)\+(?=[\d.])")

# A feature matrix can be square, or have two integer columns, so only its name identifies it.
_FEATURE_NAME = re.compile(r"feat|attr|label|mask|^(?:x|y|pos|target)$", re.IGNORECASE)
_WEIGHT_NAME = re.compile(r"(?:edges?_?)?(?:weights?|values?)|w", re.IGNORECASE)
_GRAPH_INDICATOR_NAME = re.compile(r"batch|(?:node_)?graph_(?:indicator|ids?|index|idx)")
# The names of the row and column components of a CSR matrix, a COO matrix or an edge list.
_COMPONENTS = {"indptr": "indices", "row": "col", "rows": "cols", "src": "dst", "source": "target"}
_COMPONENTS |= {"sources": "targets", "senders": "receivers"}


def read_mtx(text: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse a Matrix Market file. The header is validated first, as SciPy allocates from it."""
    if not (header := _MTX_HEADER.match(text)):
        raise ParseError("the Matrix Market banner or size line is invalid. Save it again.", 1)
    layout, field, symmetry = (header[group].decode().lower() for group in (1, 2, 3))
    size_line, body = text.count(b"\n", 0, header.start(4)) + 1, text[header.end() :]
    if symmetry != "general":
        raise ParseError.undirected(f"the matrix is declared {symmetry}", 1)
    n_nodes = _validate_shape((int(header[4]), int(header[5])), size_line)
    n_entries = n_nodes**2 if layout == "array" else int(header[6] or 0)
    if n_entries > body.count(b"\n") + 1:
        raise ParseError(f"the file declares {n_entries:,} entries, but is truncated.", size_line)
    if invalid := _MTX_INVALID_CHARACTER.search(body):  # SciPy would read 0,5 as 0
        line = size_line + 1 + body.count(b"\n", 0, invalid.start())
        raise ParseError("an entry is not a plain number. Correct it.", line)
    banner = f"%%MatrixMarket matrix {layout} {'real' if field == 'integer' else field} general\n"
    sizes = f"{n_nodes} {n_nodes} {'' if layout == 'array' else n_entries}\n"
    if b"+" in body:  # the format allows +1.0, but SciPy's parser does not
        body = _LEADING_PLUS.sub(b"", body)
    normalized = (banner + "%\n" * (size_line - 2) + sizes).encode() + body + b"\n"
    with translate_library_errors("Matrix Market"):
        matrix = scipy_io.mmread(io.BytesIO(normalized), spmatrix=False)
    edges = _convert_matrix("Matrix Market", matrix, first_id=1)
    return replace(edges, values=None) if field == "pattern" else edges


def read_npy(data: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse a square matrix, or an integer edge list of shape (m, 2) or (2, m)."""
    with translate_library_errors("npy"):
        array = _load_array(io.BytesIO(data), len(data))
    return _convert_array(array)


def read_npz(data: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse the only network in the archive, or the one that ``layer`` selects."""
    with translate_library_errors("npz"):
        archive = _NpzFile(data)
        if "format" in archive.headers:
            options.reject_options("a SciPy sparse matrix has no weight column to choose", "weight")
            for name in [x for x, (_, dtype) in archive.headers.items() if dtype.hasobject]:
                archive.load(name)  # raises the error for pickles
            _validate_shape(tuple(archive.load("shape").tolist()))
            return _convert_sparse(sparse.load_npz(io.BytesIO(data)))
        name = _select_network(archive, options)
        if name in archive.sparse_prefixes:
            edges = _read_components(archive, *archive.sparse_prefixes[name])
        elif "num_edges_list" in archive.headers:  # OGB's binary layout
            counts = archive.load("num_nodes_list"), archive.load("num_edges_list")
            edges = build_ogb_edges(archive.load(name).T, *counts)
        else:
            edges = _convert_array(archive.load(name))
        edges.layer = name
        _add_weights(edges, archive, options)
        return _add_node_arrays(edges, archive)


def _read_array_header(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and dtype of an npy stream, checked against its `size` in bytes."""
    is_version_1 = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ParseError(f"the header declares the shape {shape}, but the file is truncated.")
    return shape, dtype


def _load_array(stream: IO[bytes], size: int) -> NDArray[Any]:
    """Load an npy stream of `size` bytes, in native byte order."""
    if (dtype := _read_array_header(stream, size)[1]).hasobject:
        raise ParseError("the array contains pickled objects, which are never loaded.")
    stream.seek(0)
    return np.load(stream, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)


def _is_edge_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """Return whether an array of this shape and dtype lists arcs. A 2 × 2 array is a matrix."""
    return len(shape) == 2 and max(shape) > min(shape) == 2 and dtype.kind in "iu"


def _convert_array(array: NDArray[Any]) -> ParsedEdges:
    """Convert an edge array or a dense matrix."""
    if _is_edge_array(array.shape, array.dtype):
        return _convert_edge_array(array.T if len(array) == 2 else array)
    return _convert_matrix("NumPy matrix", array)


def _convert_edge_array(endpoints: NDArray[Any]) -> ParsedEdges:
    """Convert node ids of shape (m, 2). Nodes are in order of appearance."""
    codes, ids = pd.factorize(endpoints.ravel())
    return ParsedEdges("NumPy edge list", pd.Index(ids), codes[0::2], codes[1::2])


def _convert_matrix(description: str, matrix: Any, first_id: int = 0) -> ParsedEdges:
    """Convert a dense or sparse adjacency matrix, whose nodes count from `first_id`."""
    nodes = pd.RangeIndex(first_id, first_id + _validate_shape(matrix.shape))
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        return ParsedEdges(description, nodes, entries.row, entries.col, as_numeric(entries.data))
    tails, heads = np.nonzero(as_numeric(matrix))
    return ParsedEdges(description, nodes, tails, heads, matrix[tails, heads])


def _validate_shape(shape: tuple[int, ...], line: int | None = None) -> int:
    """Return the node count of a square `shape`."""
    if len(shape) != 2:
        raise ParseError(f"the array has shape {shape}. Save one square matrix.", line)
    check_declared_node_count(max(shape), line)
    if shape[0] != shape[1]:
        raise ParseError.two_mode(f"the matrix is {shape[0]:,} × {shape[1]:,}", line)
    return shape[0]


class _NpzFile:
    """The arrays of an npz file. Only their headers are read until `load` is called."""

    def __init__(self, data: bytes) -> None:
        archive = Archive(data)
        self._file, names = archive.file, [name.removesuffix(".npy") for name in archive.names]
        self.headers = {name: _read_array_header(*self._open(name)) for name in names}
        # The name prefix and the row component of each sparse matrix, by the matrix's name.
        self.sparse_prefixes = {
            prefix.rstrip("_./-") or row: (prefix, row)
            for name in names
            for row, column in _COMPONENTS.items()
            if name.endswith(row) and (prefix := name.removesuffix(row)) + column in names
        }
        components = {
            prefix + suffix
            for prefix, row in self.sparse_prefixes.values()
            for suffix in (row, _COMPONENTS[row], "data", "shape")
        }
        self.dense_shapes = {
            name: shape
            for name, (shape, dtype) in self.headers.items()
            if shape and dtype.kind in "biufU" and name not in components
        }

    def load(self, name: str) -> NDArray[Any]:
        return _load_array(*self._open(name))

    def list_vectors(self, length: int) -> list[str]:
        return [x for x, shape in self.dense_shapes.items() if shape in ((length,), (length, 1))]

    def _open(self, name: str) -> tuple[IO[bytes], int]:
        member = self._file.getinfo(f"{name}.npy")
        return self._file.open(member), member.file_size


def _select_network(archive: _NpzFile, options: ReadOptions) -> str:
    names = [*archive.headers, *archive.sparse_prefixes]
    is_collection = any(x == "num_edges_list" or _GRAPH_INDICATOR_NAME.fullmatch(x) for x in names)
    # In a collection, a layer that is not the name of an array is the number of a graph.
    layer = None if is_collection and options.layer not in names else options.layer
    if layer is None:
        candidates = [
            name
            for name, (shape, dtype) in archive.headers.items()
            if _is_edge_array(shape, dtype) or (len(shape) == 2 and shape[0] == shape[1] > 1)
        ]
        candidates += archive.sparse_prefixes
        names = [name for name in candidates if not _FEATURE_NAME.search(name)] or names
    return names[choose_layer(names, layer, "arrays")[0]]


def _read_components(archive: _NpzFile, prefix: str, row_name: str) -> ParsedEdges:
    rows, columns = (archive.load(prefix + x) for x in (row_name, _COMPONENTS[row_name]))
    if np.result_type(rows, columns).kind not in "iu" or rows.ndim != 1:
        raise ParseError(f"{format_values([prefix + row_name])} is not a vector of integers.")
    has_values, has_shape = (prefix + x in archive.headers for x in ("data", "shape"))
    values = archive.load(f"{prefix}data") if has_values else np.ones(len(columns))
    if row_name == "indptr" or has_shape:
        shape = archive.load(f"{prefix}shape").tolist() if has_shape else [len(rows) - 1] * 2
        _validate_shape(shape := tuple(shape))
        edges = _convert_sparse(
            sparse.csr_array((values, columns, rows), shape)
            if row_name == "indptr"
            else sparse.coo_array((values, (rows, columns)), shape)
        )
    else:
        edges = _convert_edge_array(np.column_stack([rows, columns]))
    edges.values = as_numeric(values).reshape(len(edges.tails)) if has_values else None
    return edges


def _convert_sparse(matrix: Any) -> ParsedEdges:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # the constructor does not check the indices
    return _convert_matrix("SciPy sparse matrix", matrix)


def _add_weights(edges: ParsedEdges, archive: _NpzFile, options: ReadOptions) -> None:
    """Set the weights of an edge array from the vector that ``weight`` names, or by its name."""
    if edges.values is not None:
        options.reject_options("a matrix has no weight column to choose", "weight")
    elif options.weight is not False:
        vectors = archive.list_vectors(len(edges.tails))
        if options.weight is None:
            names = [name for name in vectors if _WEIGHT_NAME.fullmatch(name)][:1]
        elif not (names := [name for name in vectors if name == options.weight]):
            problem = f"no array {format_values([options.weight])} has one value per arc"
            raise ParseError(f"{problem}. Set `weight=` to one of [{format_values(vectors)}].")
        for name in names:
            edges.values = as_numeric(archive.load(name).ravel())
            edges.description += f", weight {format_values([name])}"


def _add_node_arrays(edges: ParsedEdges, archive: _NpzFile) -> ParsedEdges:
    """Add the node attributes, the isolated nodes and the graph indicator of other arrays."""
    indicator = next(filter(_GRAPH_INDICATOR_NAME.fullmatch, archive.dense_shapes), None)
    if not isinstance(edges.nodes, pd.RangeIndex):
        # Row k of a node array describes the node with id k, provided that ids count from 0.
        features = [x for x in archive.dense_shapes if _FEATURE_NAME.search(x)]
        features = [x for x in features if not re.search("edge|mask", x, re.IGNORECASE)]
        lengths = {archive.dense_shapes[x][0] for x in ([indicator] if indicator else features)}
        n_nodes = lengths.pop() if len(lengths) == 1 else 0
        ids = edges.nodes.to_numpy()
        if ids.max() < n_nodes and (ids.min() == 0 or (indicator and ids.min() > 0)):
            _validate_shape((n_nodes, n_nodes))
            edges.tails, edges.heads = (ids[x].astype(np.int64) for x in (edges.tails, edges.heads))
            edges.nodes = pd.RangeIndex(n_nodes)
    is_aligned = isinstance(edges.nodes, pd.RangeIndex)
    names = archive.list_vectors(len(edges.nodes)) if is_aligned else []
    vectors = {name: archive.load(name).ravel() for name in names}
    if indicator:
        if indicator not in vectors or vectors[indicator].dtype.kind not in "iu":
            problem = f"the graph indicator {format_values([indicator])} does not match the nodes"
            raise ParseError(f"{problem}. It needs one integer for each node id, from 0.")
        edges.graph_ids = vectors.pop(indicator).astype(np.int64)
    edges.attributes = pd.DataFrame(vectors) if vectors else None
    return edges
