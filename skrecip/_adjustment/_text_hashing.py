"""A 64-bit number for each text: its value if it is an int64, and otherwise a hash of its bytes.

It is apart from `_hashing` so that integer labels do not load Numba.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from skrecip._runtime import bare_kernel, inlined

type Array = NDArray[Any]

MINUS, ZERO, NINE = b"-09"
MAX_DIGITS = 19  # of an int64; that many cannot overflow a uint64


def encode_texts(texts: pa.Array) -> NDArray[np.uint64]:
    """Return the number of each text in an array of large_binary without nulls."""
    _, offset_buffer, data_buffer = texts.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    data, numbers = np.frombuffer(data_buffer or b"", np.uint8), np.empty(len(texts), np.uint64)
    offsets.flags.writeable = data.flags.writeable = False  # so that one specialization suffices
    _encode_rows(data, offsets, numbers)
    return numbers


@bare_kernel
def _encode_rows(data: Array, offsets: Array, numbers: Array) -> None:
    for row in range(len(numbers)):
        is_integer, value = _parse_integer(data, offsets[row], offsets[row + 1])
        numbers[row] = value if is_integer else _hash_bytes(data, offsets[row], offsets[row + 1])


@inlined
def _parse_integer(data: Array, start: int, end: int) -> tuple[bool | np.bool_, np.uint64]:
    """Return whether the text is exactly how an int64 prints, and that integer's bits."""
    is_negative = start < end and data[start] == MINUS
    first, magnitude = start + is_negative, np.uint64(0)
    if not 0 < end - first <= MAX_DIGITS or (data[first] == ZERO and end - start > 1):
        return False, magnitude
    for index in range(first, end):
        if not ZERO <= data[index] <= NINE:
            return False, magnitude
        magnitude = magnitude * np.uint64(10) + np.uint64(data[index] - ZERO)
    if is_negative:
        return magnitude <= np.uint64(2**63), np.uint64(0) - magnitude
    return magnitude < np.uint64(2**63), magnitude


@inlined
def _hash_bytes(data: Array, start: int, end: int) -> np.uint64:
    """Mix in eight bytes at a time. The length goes first, so that padding cannot collide."""
    state = _mix_bits(np.uint64(end - start + 1))
    for first in range(start, end, 8):
        word = np.uint64(0)
        for index in range(first, min(first + 8, end)):
            word = word << np.uint64(8) | np.uint64(data[index])
        state = _mix_bits(state ^ word)
    return state


@inlined
def _mix_bits(state: np.uint64) -> np.uint64:
    """Apply MurmurHash3's finalizer (Appleby, 2011)."""
    state = (state ^ state >> np.uint64(33)) * np.uint64(0xFF51AFD7ED558CCD)
    state = (state ^ state >> np.uint64(33)) * np.uint64(0xC4CEB9FE1A85EC53)
    return state ^ state >> np.uint64(33)
