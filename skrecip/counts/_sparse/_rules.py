"""Lookup tables of what a wedge adds to the counters, and the counters to a dyad's path sums.

A dyad (i, j) closes a 4-cycle with each path i –x– · –y– · –z– j, and sums over those paths:

    A_PATHS   SES if it is mutual, else S·Mw·S
    A_NULL    Mw·S·E + E·S·Mw
    B_NULL    D·Dw·D + C·Cw·C
    B_PATHS   S·C·Cw + Cw·C·S along its arc, and CSC too if there are no weights

S holds the tied and the unobserved dyads, and a loop at each node. A w marks the step whose weight
the path takes. In a wedge c – v – a, either dyad has the other as x, and its y and z are any other
wedge from c to a. So node a needs only to count its wedges by their kinds.
"""

from functools import cache
from itertools import product
from typing import Literal

import numpy as np

from skrecip.counts._dyads import BACKWARD, FORWARD, MUTUAL, NULL, REVERSED, UNOBSERVED, Array
from skrecip.counts._sparse._intrinsics import CACHE_LINE_BYTES, allocate_aligned, make_shuffle

type RuleSet = Literal["plain", "weighted", "csc"]

LOOP = UNOBSERVED  # like an unobserved dyad, a loop is in S and in none of M, D and N
N_PATH_SUMS = 4
A_PATHS, A_NULL, B_NULL, B_PATHS = range(N_PATH_SUMS)

# The kinds of dyad in each matrix. In the strings below, lower case denotes the weighted matrix.
_KINDS = {
    "M": {MUTUAL},
    "D": {FORWARD},
    "C": {BACKWARD},
    "E": {FORWARD, BACKWARD},
    "S": {FORWARD, BACKWARD, MUTUAL, UNOBSERVED},
    "*": {FORWARD, BACKWARD, MUTUAL, UNOBSERVED, NULL},
}

# A term is the kind of the dyad and a path x y z, and each column adds up to one sum.
_TERMS = [
    *("E SmS", "* ESm", "* DdD", "C dDS"),
    *("M SES", "* mSE", "* CcC", "D cCS"),
    *(None, None, None, "C SDd"),
    *(None, None, None, "D SCc"),
]

# The wedges that each counter counts. Without weights eight suffice, which fill one register:
# dD equals Dd, and merging SD with DS adds exactly CSC to B_PATHS.
_WEIGHTED = ["mS", "Sm", "dD", "DS", "ES", "SE", "cC", "CS", "Dd", "SD", "Cc", "SC"]
_PLAIN = ["MS", "SM", "DD", "DS SD", "ES", "SE", "CC", "CS SC"]
BOTH_FORWARD, BOTH_BACKWARD = _PLAIN.index("DD"), _PLAIN.index("CC")

# The dyad table needs CSC separately. The same kernel computes it, in the lanes of A_PATHS.
_CSC_TERMS = ["C DSD", None, None, None, "D CSC"]
_CSC_COUNTERS = ["SD", "DS", "", "", "SC", "CS", "", ""]
CSC = A_PATHS


def _get_counter_indices(counters: list[str], direction: int) -> list[int]:
    """Return the counter that each term reads; adding len(counters) multiplies it by x's weight."""
    indices = []
    for lane, term in enumerate(_TERMS):
        term = term or _TERMS[lane % 8] or ""  # an unused lane may read any counter
        x, wedge = term[2], term[3:][::direction]
        name = wedge if counters is _WEIGHTED else wedge.upper()
        counter = next(k for k, wedges in enumerate(counters) if name in wedges.split())
        indices.append(counter + len(counters) * x.islower())
    return indices


# Reversing every arc changes no sum. So the first (near) dyad of a wedge has the same terms as the
# second (far) one, but traverses the other wedges in the opposite direction.
select_near_terms, select_far_terms = (
    make_shuffle({len(names): _get_counter_indices(names, step) for names in (_PLAIN, _WEIGHTED)})
    for step in (-1, 1)
)


@cache
def build_rules(rule_set: RuleSet, dtype: type) -> Array:
    """Return the table indexed by the kinds of a wedge's two dyads. A mask lane is ~0 or 0."""
    counters = {"plain": _PLAIN, "weighted": _WEIGHTED, "csc": _CSC_COUNTERS}[rule_set]
    fields = {
        "near": len(_TERMS),  # mask of the terms that the wedge's first dyad has
        "far": len(_TERMS),  # likewise for its second dyad
        "increment": len(counters),  # what it adds to the counters, apart from weights
        "by_first": len(counters),  # mask of the counters that it adds its first weight to
        "by_second": len(counters),
        "is_credited": 1,  # whether any wedge with this first dyad has a term
    }
    formats = [(dtype, (width,)) for width in fields.values()]
    size = sum(fields.values()) * np.dtype(dtype).itemsize
    size += -size % CACHE_LINE_BYTES
    rule = np.dtype({"names": list(fields), "formats": formats, "itemsize": size})
    rules = allocate_aligned(64, rule).reshape(8, 8)
    ones, reverse = ~dtype(0), REVERSED.tolist()
    for first, second in product(_KINDS["*"], repeat=2):
        for lane, wedges in enumerate(counters):
            for y, z in map(tuple, wedges.split()):
                if first in _KINDS[y.upper()] and second in _KINDS[z.upper()]:
                    name = "by_first" if y.islower() else "by_second" if z.islower() else None
                    rules[name or "increment"][first, second, lane] += ones if name else 1
        for name, kind, x in (("near", first, reverse[second]), ("far", second, reverse[first])):
            for lane, term in enumerate(_CSC_TERMS if rule_set == "csc" else _TERMS):
                if term and kind in _KINDS[term[0]] and x in _KINDS[term[2].upper()]:
                    rules[name][first, second, lane] = rules["is_credited"][first] = ones
    return rules
