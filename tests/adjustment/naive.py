"""The estimate in shards, from a list of all cycles."""

from itertools import permutations

import numpy as np

from tests import naive


def estimate_in_shards(A, labels):
    """Return ρ̂ and its variances, or None. `bound` is the lower bound on `shared`."""
    found = naive.compute_dyad_effects(A, labels)
    q_a, q_b = found["a"].sum(), found["b"].sum()
    if not (q_a and q_b):
        return None
    odds = np.clip(q_a / q_b, len(A) ** -2.0, len(A) ** 2)
    u, w = ((found[f"{key}a"] - odds * found[f"{key}b"]) / q_a for key in "uw")
    arcs = [arc for arc, state in naive.encode_dyads(A).items() if state == "10"]
    pairs = {
        (first, second): 0.0
        for first, second in permutations(arcs, 2)
        if first[1] == second[0] and labels[first[0]] == labels[second[1]]
    }
    by_node = np.zeros(len(A))
    for kind, nodes, weight in found["cycles"]:
        by_node[list(nodes)] += weight / q_a * (1 if kind == "a" else -odds)
        path = set(naive.list_steps(nodes)).intersection(arcs) if kind == "b" else set()
        for pair in set(permutations(path, 2)) & pairs.keys():
            pairs[pair] += weight * odds / q_a
    by_arc = ([size for pair, size in pairs.items() if arc in pair] for arc in arcs)
    bound = sum(sum(sizes) ** 2 / len(sizes) for sizes in by_arc if sizes) / 2
    uncorrected = naive.compute_finite_variance(u, w)
    finite, robust = max(uncorrected - bound, uncorrected / 3), np.nan
    leverages = (found["b"] + found["b"].T).sum(axis=1) / q_b
    if leverages.max() < 1 - 1e-9:
        robust = max(finite, np.sum((by_node / (1 - leverages)) ** 2) - uncorrected)
    variances = {"finite": finite, "plugin": np.sum(u * u), "robust": robust}
    shared = sum(size**2 for size in pairs.values())
    return variances | {"rho": np.log(odds), "bound": bound, "shared": shared}


def hash_integer(number):
    """Return SplitMix64's output, computed with Python's integers."""
    z = (number + 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31
