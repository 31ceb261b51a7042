"""Tiny networks, and all networks that share their degrees, by enumeration."""

from itertools import combinations, product

import numpy as np

from tests.naive import enumerate_networks_with_degrees


def parse_arcs(n_nodes, arcs):
    A = np.zeros((n_nodes, n_nodes), int)
    for tail, head in arcs.split():
        A[int(tail), int(head)] = 1
    return A


# Each with its groups. No exchange of two heads can reverse the triangle 0 → 1 → 2 → 0. Of the two
# triangles, one lies within a group and may be reversed, and one crosses groups and may not.
NETWORKS = {
    "triangle and sink": (parse_arcs(4, "01 12 20 03 13 23"), None),
    "triangle above a square": (
        parse_arcs(6, "01 12 20 03 04 05 13 14 15 23 24 25 34 45 53"),
        None,
    ),
    "one arc each": (parse_arcs(4, "01 10 23 32"), None),
    "five nodes": (parse_arcs(5, "01 10 02 23 34 43 41 12"), None),
    "six nodes": (parse_arcs(6, "01 10 02 23 34 45 54 50 12 31"), None),
    "two triangles": (parse_arcs(7, "01 12 20 03 36 60 14 41 25 52"), [0, 0, 0, 1, 1, 1, 2]),
    "interleaved": (parse_arcs(8, "01 10 23 45 34 52 02 46 64 20 13 57"), [0, 1] * 4),
    "all between": (parse_arcs(8, "04 40 15 26 37 51 63 72 05"), [0] * 4 + [1] * 4),
}


def count_mutual(A):
    return (A * A.T).sum() // 2


def enumerate_networks(A, groups=None):
    """Return every network in which each node has the degrees of A toward each group."""
    if groups is None:
        return enumerate_networks_with_degrees(A)
    groups, choices = np.asarray(groups), []
    for g, h in product(set(groups), repeat=2):
        block, options = A * np.outer(groups == g, groups == h), []
        rows = [
            combinations(np.flatnonzero((groups == h) & (np.arange(len(A)) != i)), degree)
            for i, degree in enumerate(block.sum(1))
        ]
        for heads in product(*rows):
            B = np.array([np.bincount(np.array(row, int), minlength=len(A)) for row in heads])
            options += [B] if (B.sum(0) == block.sum(0)).all() else []
        choices.append(options)
    return [sum(blocks) for blocks in product(*choices)]


def enumerate_excesses(A, groups=None):
    """Return the mutual dyads of each of those networks, minus those of A."""
    return np.array([count_mutual(B) for B in enumerate_networks(A, groups)]) - count_mutual(A)
