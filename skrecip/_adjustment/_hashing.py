"""A fixed 64-bit key for each node, from which its folds, its color and its order follow.

An id is hashed as its text, however it is stored: 7, 7.0 and "7" are one node, and "07" is another.
Integers never share a key. Other ids collide by chance alone: one pair among six billion nodes.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from skrecip.network import decode_label
lazy from skrecip._adjustment._text_hashing import encode_texts

type KeyArray = NDArray[np.uint64]

INT64_LIMIT = 2**63
CHUNK_SIZE = 2**14  # keys, so that the steps of the hash stay in the CPU cache


def hash_labels(labels: pd.Series | pd.Index) -> KeyArray:
    """Return the key of each node label."""
    if not len(labels):
        return np.empty(0, np.uint64)
    if labels.dtype.kind in "iuf":
        numbers = labels.to_numpy()
        is_integral = labels.dtype.kind != "f" or (numbers == np.floor(numbers)).all()
        if (
            is_integral
            and -INT64_LIMIT <= numbers.min().item() <= numbers.max().item() < INT64_LIMIT
        ):
            return hash_splitmix64(numbers.astype(np.int64).view(np.uint64))
    return hash_splitmix64(encode_texts(_convert_to_binary(labels)))


def hash_splitmix64(numbers: KeyArray) -> KeyArray:
    """Apply SplitMix64's bijective output function (Steele, Lea and Flood, 2014) in place."""
    flat = numbers.reshape(-1, copy=False)
    for start in range(0, len(flat), CHUNK_SIZE):
        chunk = flat[start : start + CHUNK_SIZE]
        chunk += np.uint64(0x9E3779B97F4A7C15)
        chunk ^= chunk >> np.uint64(30)
        chunk *= np.uint64(0xBF58476D1CE4E5B9)
        chunk ^= chunk >> np.uint64(27)
        chunk *= np.uint64(0x94D049BB133111EB)
        chunk ^= chunk >> np.uint64(31)
    return numbers


def _convert_to_binary(labels: pd.Series | pd.Index) -> pa.Array:
    """Return the labels' texts as one array of large_binary."""
    texts = None
    if labels.dtype != object or pd.api.types.infer_dtype(labels) == "string":
        values = labels.array if labels.dtype != object else labels.to_numpy()
        texts = pa.array(values, from_pandas=True)
        if pa.types.is_dictionary(texts.type):
            texts = texts.cast(texts.type.value_type)
        if pa.types.is_integer(texts.type):
            texts = texts.cast(pa.large_string())
    if texts is None or "string" not in str(texts.type):
        texts = pa.array([_encode_label(label) for label in labels.tolist()], pa.large_binary())
    texts = texts.cast(pa.large_binary())
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


def _encode_label(label: Any) -> bytes:
    if isinstance(label, float | np.floating) and label.is_integer():
        label = int(label)
    text = decode_label(label) if isinstance(label, bytes) else str(label)
    return text.encode(errors="surrogatepass")
