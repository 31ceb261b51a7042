"""Patterns of dyads: the counts of their cycles, and the pairs in whose ratio only ρ remains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from skrecip._runtime import Storable, check_integer, require_memory
from skrecip.io import convert_network
from skrecip.model import count_four_cycles_by_node
from skrecip.network import FloatArray, Network, NetworkLike, get_arcs

DYAD_CODES = ("11", "10", "01", "00")
BYTES_PER_CELL = 13 * 8  # a measured peak of nine n × n matrices of floats, with a margin
MAX_PATHS = 3e7  # each path is a call in Python, so more would take minutes
MAX_LENGTH = 16  # the pairs of a length are picked from 2^length candidates


@dataclass(frozen=True)
class Pair(Storable):
    """Two patterns whose expected counts have the ratio e^(c0·ρ), whatever γ, α and β are.

    Examples
    --------
    >>> from skrecip.cycles import cancelling_pairs
    >>> cancelling_pairs(4)[1]
    Pair(a=('11', '00', '11', '00'), b=('01', '01', '01', '01'), c0=2)
    """

    a: tuple[str, ...]
    b: tuple[str, ...]
    c0: int


def cancelling_pairs(length: int) -> list[Pair]:
    """List all pairs of a length, one of each up to rotation and reflection.

    Parameters
    ----------
    length : int
        From 3 to 16. An odd length has no pair. Length 4 gives the paper's three, in its order.

    Returns
    -------
    list of Pair

    Examples
    --------
    >>> from skrecip.cycles import cancelling_pairs
    >>> [pair.c0 for pair in cancelling_pairs(4)]
    [1, 2, 1]
    """
    check_integer("length", length, minimum=3)
    if length > MAX_LENGTH:
        raise ValueError(
            f"The pairs grow as 2^length; length must be at most {MAX_LENGTH}; got {length}."
        )
    if length % 2:
        return []
    bits = sorted(product((1, 0), repeat=length // 2), key=sum)
    pairs: dict[object, Pair] = {}
    for y, x in product(bits, bits):
        if sum(x) > sum(y):
            a = tuple(code for p, q in zip(x, y, strict=True) for code in (f"1{p}", f"{q}0"))
            b = tuple(code for p, q in zip(x, y, strict=True) for code in (f"0{p}", f"{q}1"))
            pairs.setdefault(
                (_canonicalize_pattern(a), _canonicalize_pattern(b)), Pair(a, b, sum(x) - sum(y))
            )
    return list(pairs.values())


def _canonicalize_pattern(pattern: Sequence[str]) -> tuple[str, ...]:
    """Return the smallest rotation or reflection of a pattern."""
    return min(list_rotations(pattern) + list_rotations([code[::-1] for code in reversed(pattern)]))


def count_pattern(A: NetworkLike, pattern: Sequence[str]) -> int:
    """Count the tuples of distinct nodes whose successive dyads follow a pattern.

    Parameters
    ----------
    A : network
        Anything that :func:`~skrecip.as_network` takes.
    pattern : sequence of {"11", "10", "01", "00"}
        Three to sixteen codes. Beyond four the cycles are enumerated, which is refused past 30
        million partial paths.

    Returns
    -------
    int

    Examples
    --------
    >>> from skrecip import Network, cycles
    >>> square = Network.from_edges([1, 2, 3, 4], [2, 3, 4, 1])
    >>> cycles.count_pattern(square, ["10"] * 4)
    4
    """
    return count_cycles(build_dyad_matrices(convert_network(A)), pattern)


def build_dyad_matrices(network: Network) -> dict[str, FloatArray]:
    """Return the 0/1 matrix of each kind of dyad."""
    advice = "Take a subnetwork, or use ReciprocityEstimator, which is sparse."
    job = f"Counting general cycles on {network.n_nodes:,} nodes"
    require_memory(BYTES_PER_CELL * network.n_nodes**2, job, advice)
    A, observed = get_arcs(network).matrix().toarray(), get_arcs(network).observed()
    masks = (A & A.T, A & ~A.T, ~A & A.T, ~A & ~A.T & observed)
    return {code: mask.astype(np.float64) for code, mask in zip(DYAD_CODES, masks, strict=True)}


def list_rotations(pattern: Sequence[str]) -> list[tuple[str, ...]]:
    """Return the pattern started at each of its dyads."""
    return [(*pattern[start:], *pattern[:start]) for start in range(len(pattern))]


def count_triangles_by_node(first: FloatArray, second: FloatArray, third: FloatArray) -> FloatArray:
    """Count the triangles that start at each node."""
    return np.asarray(np.einsum("ij,ji->i", first @ second, third))


def count_cycles(dyads: dict[str, FloatArray], pattern: Sequence[str]) -> int:
    """Count the tuples of distinct nodes that follow a pattern."""
    if not 3 <= len(pattern) <= MAX_LENGTH or any(code not in DYAD_CODES for code in pattern):
        raise ValueError(
            f"A pattern is 3 to {MAX_LENGTH} of the codes {DYAD_CODES}; got {pattern!r}."
        )
    if len(pattern) > 4:
        return _enumerate_cycles(dyads, pattern)
    count_by_node = count_triangles_by_node if len(pattern) == 3 else count_four_cycles_by_node
    return sum(map(int, count_by_node(*(dyads[code] for code in pattern))))


def _enumerate_cycles(dyads: dict[str, FloatArray], pattern: Sequence[str]) -> int:
    """Extend paths node by node, with sets of nodes as the bits of integers."""
    n_nodes = len(dyads["11"])

    def count_paths(rotation: Sequence[str]) -> float:
        steps = [dyads[code] for code in rotation[:-2]]
        walks = [
            reduce(np.matmul, steps[:k], np.ones(n_nodes)).sum() for k in range(len(steps) + 1)
        ]
        return float(sum(min(w, math.perm(n_nodes, k + 1)) for k, w in enumerate(walks)))

    pattern = min(list_rotations(pattern), key=count_paths)
    if count_paths(pattern) > MAX_PATHS:
        raise ValueError(
            f"This pattern needs up to {count_paths(pattern):.1e} paths, over the limit of "
            f"{MAX_PATHS:.0e}. Use a smaller network, or a pattern of length 4."
        )
    neighbors = {
        code: [
            int.from_bytes(row.tobytes(), "little") for row in np.packbits(matrix > 0, 1, "little")
        ]
        for code, matrix in dyads.items()
    }

    def extend_path(node: int, depth: int, used: int, closing: int) -> int:
        candidates = neighbors[pattern[depth]][node] & ~used
        if depth == len(pattern) - 2:
            return (candidates & closing).bit_count()
        total = 0
        while candidates:
            bit = candidates & -candidates
            candidates ^= bit
            total += extend_path(bit.bit_length() - 1, depth + 1, used | bit, closing)
        return total

    return sum(
        extend_path(node, 0, 1 << node, neighbors[pattern[-1][::-1]][node])
        for node in range(n_nodes)
    )
