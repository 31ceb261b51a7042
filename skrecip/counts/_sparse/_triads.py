"""The triad census in O(m · arboricity) time.

Only triangles are enumerated. The triads with two tied dyads follow from the degrees, less the
corners of triangles; those with one follow from the number of dyads; and the rest are empty.
"""

from collections import Counter
from itertools import product
from math import comb

import numpy as np

from skrecip._runtime import bare_kernel
from skrecip.counts._dyads import BACKWARD, FORWARD, MUTUAL, Array
from skrecip.counts._sparse._combine import DEGREE_IN, DEGREE_MUTUAL, DEGREE_OUT, compute_node_terms
from skrecip.counts._sparse._ranking import RankedGraph, rank_arcs
from skrecip.network import Arcs

# The names are Holland and Leinhardt's: mutual, one-way and null dyads, then the orientation.
TRIADS = [
    *("003", "012", "102", "021D", "021U", "021C", "111D", "111U"),
    *("030T", "030C", "201", "120D", "120U", "120C", "210", "300"),
]

_REVERSED = {FORWARD: BACKWARD, BACKWARD: FORWARD, MUTUAL: MUTUAL}
_OPEN = {
    (FORWARD, FORWARD): "021D",
    (BACKWARD, BACKWARD): "021U",
    (FORWARD, BACKWARD): "021C",
    (BACKWARD, MUTUAL): "111D",
    (FORWARD, MUTUAL): "111U",
    (MUTUAL, MUTUAL): "201",
}

# The paths i → j → k in a triad: those without the arc i → k, and those with it.
_OPEN_PATHS = {"021C": 1, "111D": 1, "111U": 1, "030C": 3, "201": 2, "120C": 2, "210": 1}
_CLOSED_PATHS = {"030T": 1, "120D": 2, "120U": 2, "120C": 1, "210": 3, "300": 6}


def compute_triad_census(arcs: Arcs) -> dict[str, int]:
    """Return the number of node triples of each of the sixteen types."""
    graph, _ = rank_arcs(arcs)
    nodes = compute_node_terms(graph, None)["lanes"].astype(np.int64)
    degrees = {
        FORWARD: nodes[:, DEGREE_OUT],
        BACKWARD: nodes[:, DEGREE_IN],
        MUTUAL: nodes[:, DEGREE_MUTUAL],
    }
    n_mutual, n_one_way = int(degrees[MUTUAL].sum()) // 2, int(degrees[FORWARD].sum())
    census = Counter(dict.fromkeys(TRIADS, 0))
    for (first, second), name in _OPEN.items():
        is_same = first == second
        census[name] = int(degrees[first] @ (degrees[second] - is_same)) // (1 + is_same)
    triangles = np.zeros((4, 4, 4), np.int64)
    _count_triangles(graph, np.zeros(graph.n_nodes, np.uint8), triangles)
    for c_v, v_a, c_a in product(_REVERSED, repeat=3):
        sides = [(c_v, c_a), (_REVERSED[c_v], v_a), (_REVERSED[c_a], _REVERSED[v_a])]
        corners = [_OPEN[min(pair), max(pair)] for pair in sides]
        census[_classify_triangle(corners)] += (number := int(triangles[c_v, v_a, c_a]))
        for corner in corners:
            census[corner] -= number
    for name, digit, n_dyads in (("102", 0, n_mutual), ("012", 1, n_one_way)):
        census[name] = n_dyads * (arcs.n_nodes - 2) - sum(
            int(other[digit]) * n for other, n in census.items()
        )
    census["003"] = comb(arcs.n_nodes, 3) - census.total()
    return dict(census)


def count_two_paths(census: dict[str, int]) -> int:
    """Return the number of paths i → j → k on three distinct nodes."""
    return sum(n * census[name] for name, n in (*_OPEN_PATHS.items(), *_CLOSED_PATHS.items()))


def compute_transitivity(census: dict[str, int]) -> float:
    """Return the fraction of the paths i → j → k that have the arc i → k, or 0 if there is none."""
    n_closed = sum(n * census[name] for name, n in _CLOSED_PATHS.items())
    return n_closed / max(count_two_paths(census), 1)


def _classify_triangle(corners: list[str]) -> str:
    """Return a triangle's type, given the open triad at each of its corners."""
    n_mutual = sum(int(corner[0]) for corner in corners) // 2
    if n_mutual == 0:
        return "030T" if "021D" in corners else "030C"
    return "120" + min(corners)[-1] if n_mutual == 1 else "210" if n_mutual == 2 else "300"


@bare_kernel
def _count_triangles(graph: RankedGraph, kind_to: Array, counts: Array) -> None:
    """Count the triangles c < v < a, by the kinds of (c, v), (v, a) and (c, a)."""
    starts, links = graph.starts, graph.links
    for c in range(len(kind_to)):
        row = range(starts[c], starts[c + 1])
        for dyad in row:
            kind_to[links[dyad] >> 3] = links[dyad] & 7
        for dyad in row:
            v = links[dyad] >> 3
            for far in range(starts[v], starts[v + 1]):
                counts[links[dyad] & 7, links[far] & 7, kind_to[links[far] >> 3]] += 1
        for dyad in row:
            kind_to[links[dyad] >> 3] = 0
