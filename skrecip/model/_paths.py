"""Matrix algebra for paths and 4-cycles on distinct nodes, of 0/1 or of probability matrices."""

import numpy as np

from skrecip.network import FloatArray


def count_three_paths(first: FloatArray, second: FloatArray, third: FloatArray) -> FloatArray:
    """Count the paths i – k – l – j on four distinct nodes by (i, j). Diagonals must be zero."""
    walks: FloatArray = first @ second @ third
    walks -= first * np.einsum("jl,lj->j", second, third)  # k = j
    walks -= np.einsum("ik,ki->i", first, second)[:, None] * third  # l = i
    walks += first * second.T * third  # both, which was subtracted twice
    return walks


def count_four_cycles_by_node(
    first: FloatArray, second: FloatArray, third: FloatArray, fourth: FloatArray
) -> FloatArray:
    """Count the 4-cycles on distinct nodes that start at each node."""
    return np.asarray(np.einsum("ij,ji->i", count_three_paths(first, second, third), fourth))
