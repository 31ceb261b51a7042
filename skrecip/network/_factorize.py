"""Encode a column of labels as integer codes.

Texts of up to 32 bytes are split into 8-byte words and looked up in batches, in a hash table with
linear probing, so that the cache misses overlap. All words are compared, so the result is exact.
With Arrow's `dictionary_encode` alone, reading and fitting a large CSV takes about 30 % longer.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skrecip.network._arcs import IndexArray

Words = NDArray[np.uint64]  # a row for each text

_BATCH_SIZE = 2**16  # so that a batch's words stay in the cache
_MAX_TEXT_BYTES = 32
_MAX_PROBES = 200  # no ordinary ids collide so often
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def factorize_labels(column: pa.ChunkedArray) -> tuple[IndexArray, pa.Array]:
    """Return the code of each cell, and the distinct labels in unspecified order."""
    if not len(column):
        return np.empty(0, np.int32), pa.array([], column.type)
    is_text = column.type in (pa.string(), pa.large_string()) and not column.null_count
    if is_text and len(column) > _BATCH_SIZE and (encoded := _factorize_short_texts(column)):
        return encoded
    parts = column.dictionary_encode(null_encoding="encode").chunks
    return np.concatenate([part.indices.to_numpy() for part in parts]), parts[-1].dictionary


def renumber_codes(codes: IndexArray, n_labels: int) -> IndexArray:
    """Renumber `codes` in place by first appearance, and return the old code of each new one."""
    # Ranks count from 1, since an array of zeros costs nothing to make for each of many parts.
    ranks = np.zeros(n_labels, np.int32)
    old_codes, n_seen = [codes[:0]], 0
    for start in range(0, len(codes), _BATCH_SIZE):
        batch = codes[start : start + _BATCH_SIZE]
        found = ranks.take(batch)
        unseen = np.flatnonzero(found == 0)
        old_codes.append(pd.unique(batch[unseen]))
        ranks[old_codes[-1]] = np.arange(n_seen + 1, n_seen + len(old_codes[-1]) + 1)
        found[unseen], n_seen = ranks[batch[unseen]], n_seen + len(old_codes[-1])
        batch[:] = found - 1
    return np.concatenate(old_codes)


def _factorize_short_texts(column: pa.ChunkedArray) -> tuple[IndexArray, pa.Array] | None:
    records = pa.table([column], ["label"]).to_batches(_BATCH_SIZE)
    batches = [record.column(0) for record in records if len(record)]
    max_length = max(pc.max(pc.binary_length(batch)).as_py() for batch in batches)
    if not 0 < max_length <= _MAX_TEXT_BYTES:
        return None
    table, codes = _HashTable(-(-max_length // 8)), np.empty(len(column), np.int32)
    labels, start = [], 0
    for batch in batches:
        words = _split_into_words(batch, table.n_words)
        new = None if words is None else table.encode(words, codes[start : start + len(batch)])
        if new is None:
            return None
        labels.append(batch.take(new))
        start += len(batch)
    return codes, pa.concat_arrays(labels)


def _split_into_words(texts: pa.Array, n_words: int) -> Words | None:
    """Return the texts as zero-padded words, or None if a text contains a zero byte."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32 if texts.type == pa.string() else np.int64)
    bounds = bounds[texts.offset : texts.offset + len(texts) + 1]
    text_bytes, width = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]], 8 * n_words
    if not text_bytes.min(initial=1):
        return None
    padded = np.concatenate([text_bytes, np.zeros(width, np.uint8)])
    windows: NDArray[Any] = np.ndarray(len(text_bytes) + 1, f"V{width}", padded, strides=(1,))
    words = windows[bounds[:-1] - bounds[0]].view(np.uint64).reshape(-1, n_words)
    masks = (255 * np.tri(width + 1, width, -1, np.uint8)).view(np.uint64)
    words &= masks.take(np.diff(bounds), axis=0)
    return words


class _HashTable:
    """A hash table of texts, in which a slot holds the code of a text, or -1."""

    def __init__(self, n_words: int) -> None:
        self.n_words, self._size = n_words, 0
        self._slots, self._words = np.empty(0, np.int32), np.empty((0, n_words), np.uint64)

    def encode(self, words: Words, codes: IndexArray) -> IndexArray | None:
        """Write each text's code to `codes`, and return the indices of the inserted texts."""
        self._reserve(self._size + len(words))
        slots, new = self._compute_slots(words), [np.empty(0, np.intp)]
        codes[:] = self._slots.take(slots)
        pending = np.flatnonzero(self._find_mismatches(codes, words))
        slots = slots[pending]
        for _ in range(_MAX_PROBES):
            if not len(pending):
                return np.concatenate(new)
            free = np.flatnonzero(self._slots[slots] < 0)
            self._slots[slots[free]] = free  # of several texts that probe a slot, the last one wins
            inserted = free[self._slots[slots[free]] == free]
            start, self._size = self._size, self._size + len(inserted)
            self._slots[slots[inserted]] = np.arange(start, self._size)
            self._words[start : self._size] = words.take(pending[inserted], axis=0)
            new.append(pending[inserted])
            codes[pending] = found = self._slots[slots]
            misses = self._find_mismatches(found, words.take(pending, axis=0))
            pending, slots = pending[misses], (slots[misses] + 1) % len(self._slots)
        return None

    def _find_mismatches(self, codes: IndexArray, words: Words) -> NDArray[np.bool_]:
        stored, is_different = self._words.take(codes, axis=0), codes < 0
        for k in range(self.n_words):
            is_different |= stored[:, k] != words[:, k]
        return is_different

    def _compute_slots(self, words: Words) -> IndexArray:
        mixed = np.zeros(len(words), np.uint64)
        for k in range(self.n_words):
            mixed = (mixed ^ words[:, k]) * _HASH_MULTIPLIER
            mixed ^= mixed >> np.uint64(32)
        shift = np.uint64(65 - len(self._slots).bit_length())
        return (mixed * _HASH_MULTIPLIER >> shift).view(np.int64)

    def _reserve(self, size: int) -> None:
        """Grow the table so that `size` texts fill at most a quarter of its slots."""
        if size <= len(self._words):
            return
        capacity, known = 2 ** size.bit_length(), self._words[: self._size]
        self._words = np.empty((capacity, self.n_words), np.uint64)
        self._words[: self._size], self._slots = known, np.full(4 * capacity, -1, np.int32)
        pending, slots = np.arange(self._size), self._compute_slots(known)
        while len(pending):
            is_free = self._slots[slots] < 0
            self._slots[slots[is_free]] = pending[is_free]
            misses = self._slots[slots] != pending
            pending, slots = pending[misses], (slots[misses] + 1) % len(self._slots)
