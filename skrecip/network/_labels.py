"""Node labels: converting, numbering and looking them up without merging distinct ids."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from skrecip._runtime import format_values
from skrecip.network._arcs import IndexArray
from skrecip.network._factorize import factorize_labels, renumber_codes


def as_array(given: Any) -> NDArray[Any]:
    """Convert an array of any library. A tensor may be on a device, or track a gradient."""
    try:
        return np.asarray(given.detach().cpu() if hasattr(type(given), "detach") else given)
    except TypeError as error:
        raise ValueError(
            f"NumPy cannot take this {type(given).__name__} ({str(error).rstrip('.')}). Convert it "
            "to a NumPy array, or a SciPy sparse matrix."
        ) from None


def is_column(given: Any) -> bool:
    """Return whether `given` is a one-dimensional sequence or array."""
    if isinstance(given, list | tuple | range):
        first = given[0] if given else ""
        is_text = isinstance(first, str | bytes)
        return is_text or getattr(first, "ndim", hasattr(first, "__len__")) == 0
    # Arrow's arrays have a type, but no shape.
    shape = getattr(given, "shape", [None] if hasattr(given, "type") else [])
    return hasattr(given, "__array__") and len(shape) == 1


def require_exact_ids(ids: NDArray[Any], name: str) -> None:
    """Raise if `ids` are floats too large to represent consecutive integers."""
    if ids.dtype.kind == "f" and ids.size:
        limit = 2 ** (np.finfo(ids.dtype).nmant + 1)
        if max(np.fmax.reduce(ids), -np.fmin.reduce(ids)) >= limit:
            raise ValueError(
                f"{name} holds ids of {limit:,} or more as {ids.dtype}, which loses their last "
                "digits, so that different nodes may have become one. Load the ids from their "
                "origin as integers or text; in pandas, 'Int64' keeps them exact beside NA."
            )


def decode_label(label: bytes) -> str:
    """Decode bytes as UTF-8, or else as hexadecimal. Distinct bytes give distinct text."""
    text = label.decode(errors="surrogateescape")
    is_normalized = text == text.strip() and unicodedata.is_normalized("NFC", text)
    is_text = text and is_normalized and text.isprintable() and not text.startswith("0x")
    return text if is_text else f"0x{label.hex()}"


def encode_label(text: str) -> bytes:
    """Invert `decode_label`."""
    return bytes.fromhex(text[2:]) if text.startswith("0x") else text.encode()


def format_labels(labels: pd.Index) -> pd.Index:
    """Convert labels to the text that reading them from a file gives."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if "float" in labels.inferred_type:  # one NaN in a column of ids makes pandas store 7 as 7.0
        return labels.astype(str).str.removesuffix(".0")
    if labels.inferred_type in ("bytes", "mixed", "mixed-integer"):
        return pd.Index([decode_label(x) if isinstance(x, bytes) else str(x) for x in labels])
    return labels.astype(str)


def as_index(labels: Iterable[Any], name: str) -> pd.Index:
    """Return the labels as a flat index, without coercing any to another type."""
    if isinstance(labels, pd.MultiIndex):
        return labels.to_flat_index()
    is_pandas = isinstance(labels, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    values: Any = as_array(labels) if hasattr(labels, "__array__") and not is_pandas else labels
    if isinstance(labels, str | bytes) or not getattr(values, "__iter__", None):
        raise ValueError(f"{name} must be a sequence of node labels; got {labels!r}.")
    if is_pandas or isinstance(values, np.ndarray):
        if values.ndim != 1:
            raise ValueError(f"{name} must be one-dimensional; its shape is {values.shape}.")
        if values.dtype == np.float16:  # an index has no such type
            require_exact_ids(np.asarray(values), name)
            values = values.astype(np.float32)
        index = pd.Index(values.astype(object) if values.dtype.kind == "S" else values).rename(None)
        if not _has_tensors(index):
            return index
    index = pd.Index(list(values), dtype=object, tupleize_cols=False)
    if _has_tensors(index):  # each hashes by its identity, and so would be a label of its own
        return as_index([as_array(x)[()] if hasattr(x, "__array__") else x for x in index], name)
    # A mix of integers and floats stays as it is: as floats, large ids would collide.
    return index if index.inferred_type == "mixed-integer-float" else index.infer_objects()


def _has_tensors(labels: pd.Index) -> bool:
    first = labels[0] if len(labels) else None
    return getattr(first, "ndim", None) == 0 and not isinstance(first, np.generic)


def require_unique(labels: pd.Index, name: str) -> None:
    """Raise if a label is repeated."""
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise ValueError(f"{name} repeats {format_values(repeated)}. Give each node its own label.")


def encode_endpoints(
    source: pd.Index, target: pd.Index, nodes: pd.Index | None
) -> tuple[IndexArray, IndexArray, pd.Index]:
    """Return the indices of the arcs' ends, and the labels: `nodes`, or by first appearance."""
    if source.hasnans or target.hasnans:
        row = int(np.argmax(source.isna() | target.isna()))
        raise ValueError(f"Arc {row} has a missing end (None or NaN). Drop it, or name the node.")
    for name, end in (("source", source), ("target", target)):
        ids = end.categories if isinstance(end, pd.CategoricalIndex) else end
        if "float" in ids.inferred_type:
            floats = ids if ids.dtype != object else [x for x in ids if not isinstance(x, Integral)]
            require_exact_ids(np.asarray(floats), name)
    source, target = unify_id_types(source, target)
    if source.dtype == target.dtype and isinstance(source.array, pd.arrays.ArrowStringArray):
        texts = pa.chunked_array(pa.array(source.append(target).array))
        codes, found = factorize_labels(texts)
        labels = pd.Index(pd.array(found.take(renumber_codes(codes, len(found))), source.dtype))
    elif source.dtype == target.dtype != object:
        codes, labels = pd.factorize(source.append(target))
    else:  # pandas would look for a common type, and round large integers on the way
        objects = np.concatenate([source.astype(object), target.astype(object)])
        codes, distinct = pd.factorize(objects)
        labels = as_index(distinct.tolist(), "source")
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    if nodes is not None:
        require_unique(nodes, "nodes")
        indices = locate_labels(nodes, labels)
        if (indices < 0).any():
            raise ValueError(
                f"Arcs name {format_values(labels[indices < 0])}, which nodes does not list. "
                "Add them to nodes, or leave nodes out."
            )
        codes, labels = indices[codes], nodes
    return codes[: len(source)], codes[len(source) :], labels


def unify_id_types(source: pd.Index, target: pd.Index) -> tuple[pd.Index, pd.Index]:
    """If only one end is text, give both one type, so that 7 and "7" are the same node."""
    is_text = [
        getattr(end, "categories", end).inferred_type == "string" for end in (source, target)
    ]
    text, other = (source, target) if is_text[0] else (target, source)
    other_type = getattr(other, "categories", other).inferred_type
    if is_text[0] == is_text[1] or other_type not in ("integer", "floating", "bytes"):
        return source, target
    with suppress(ValueError):
        numbers = pd.Index(pd.to_numeric(text.astype(object)))
        if other_type != "bytes" and (numbers.dtype.kind in "iu" or abs(numbers).max() < 2**53):
            return (numbers, other) if is_text[0] else (other, numbers)
    return format_labels(source), format_labels(target)


def locate_labels(labels: pd.Index, keys: pd.Index) -> IndexArray:
    """Return the index in `labels` of each of `keys`, or -1.

    Labels read from a file are text, so a key without an exact match is compared as text with the
    labels that are still unmatched: 7 finds '7'.
    """
    indices: IndexArray = labels.get_indexer(keys)
    is_unmatched = indices < 0
    exact_types = ("string", "integer")
    if not is_unmatched.any() or labels.inferred_type == keys.inferred_type in exact_types:
        return indices
    unused = np.delete(np.arange(len(labels)), indices[~is_unmatched])
    if (texts := format_labels(labels[unused])).is_unique:
        matches = texts.get_indexer(format_labels(keys[is_unmatched]))
        indices[is_unmatched] = np.append(unused, -1)[matches]
    return indices


def locate_pairs(
    nodes: pd.Index, pairs: Any, *, allow_unknown: bool = False
) -> tuple[IndexArray, IndexArray]:
    """Return the indices of the first and of the second node of each pair of labels.

    `pairs` has one pair per row, or is an array in two rows like an `edge_index`. A label that is
    not in `nodes` is an error, or gets the index -1 if `allow_unknown` is true.
    """
    rows = pairs.astype(object).to_numpy() if isinstance(pairs, pd.DataFrame) else pairs
    if hasattr(pairs, "__array__") and not hasattr(type(pairs), "columns"):
        rows = as_array(pairs)
        rows = rows.T if rows.ndim == 2 and rows.shape[1] != 2 else rows
    elif hasattr(rows, "__array__"):
        rows = as_array(rows)
    if isinstance(rows, np.ndarray) and rows.shape[1:] == (2,):
        labels = as_index(rows.ravel(), "pairs")
    else:
        rows = list(rows) if isinstance(rows, Iterable) else [None]
        if not all(_is_pair(row) for row in rows):
            raise ValueError("pairs must hold two nodes per row, such as [(i, j), (k, l)].")
        labels = as_index([node for row in rows for node in row], "pairs")
    indices = locate_labels(nodes, labels)
    if not allow_unknown and (indices < 0).any():
        raise ValueError(
            f"The fitted network has no node {format_values(labels[indices < 0].unique())}. "
            "A model knows only the nodes that it was fitted on, by the network's own labels. "
            "Leave out those pairs, or fit a network that holds these nodes' ties."
        )
    return indices[0::2], indices[1::2]


def _is_pair(row: Any) -> bool:
    return len(row) == 2 if isinstance(row, tuple | list) else getattr(row, "shape", ()) == (2,)


def is_default_index(axis: pd.Index) -> bool:
    """Return whether `axis` is pandas' default index 0, 1, 2, …."""
    return isinstance(axis, pd.RangeIndex) and axis.start == 0 and axis.step == 1
