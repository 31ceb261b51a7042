"""The dyad table from its definition, by enumerating every quadruple of nodes."""

from collections import defaultdict
from itertools import permutations

import numpy as np

NULL, FORWARD, BACKWARD, MUTUAL, UNOBSERVED = range(5)
COLUMNS = ("ua", "ub", "wa", "wb", "b")
# Each pattern begins with the side whose weight the cycle takes.
PATTERNS = {"a": (MUTUAL, NULL, BACKWARD, NULL), "b": (FORWARD, FORWARD, NULL, FORWARD)}


def compute_table(dyads, sides=None, weights=None):
    """Return the columns by name."""
    n_dyads = len(dyads.kind)
    sides = np.zeros((2, n_dyads), int) if sides is None else sides
    weights = np.ones(n_dyads, int) if weights is None else weights
    columns = {name: np.zeros(n_dyads, weights.dtype) for name in COLUMNS}
    labels, rows = defaultdict(dict), defaultdict(dict)
    for row, (i, j, g, h) in enumerate(zip(dyads.first, dyads.second, *sides, strict=True)):
        stratum = min(g, h), max(g, h)
        labels[stratum] |= {i: g, j: h}
        rows[stratum] |= {(i, j): row, (j, i): row}
    for stratum, label in labels.items():
        row_of = rows[stratum]
        kinds = {}
        for i, j in permutations(label, 2):
            if tuple(sorted((label[i], label[j]))) == stratum:
                kind = dyads.kind[row_of[i, j]] if (i, j) in row_of else NULL
                kinds[i, j] = 3 - kind if i > j and kind in (FORWARD, BACKWARD) else kind
        for nodes in permutations(label, 4):
            steps = list(zip(nodes, (*nodes[1:], nodes[0]), strict=True))
            states = [kinds.get(step, UNOBSERVED) for step in steps]
            for name, pattern in PATTERNS.items():
                if states[0] == pattern[0]:
                    _credit_cycle(
                        columns, name, states, [row_of.get(step) for step in steps], weights
                    )
    return columns


def _credit_cycle(columns, name, states, rows, weights):
    pattern, weight = PATTERNS[name], weights[rows[0]]
    mismatches = {k for k in range(4) if states[k] != pattern[k]}
    for k, row in enumerate(rows):
        if pattern[k] != NULL and not mismatches:
            columns["u" + name][row] += weight
        elif (
            pattern[k] == NULL and mismatches <= {k} and row is not None and states[k] != UNOBSERVED
        ):
            columns["w" + name][row] += weight
    if name == "b" and not mismatches:
        columns["b"][rows[0]] += weight


def compute_node_sums(A):
    """Return the cycles of Qa and Qb through each node, and those of Qb with it in the middle."""
    kinds = np.nan_to_num(FORWARD * A + BACKWARD * A.T, nan=UNOBSERVED)
    sums = np.zeros((3, len(A)))
    for nodes in map(list, permutations(range(len(A)), 4)):
        states = tuple(kinds[nodes, nodes[1:] + nodes[:1]])
        sums[0, nodes] += states == PATTERNS["a"]
        sums[1, nodes] += states == PATTERNS["b"]
        sums[2, nodes[:2]] += states == PATTERNS["b"]
    return sums
