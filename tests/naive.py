"""Brute-force references, written from the definitions. They import nothing from the package."""

from collections import Counter
from itertools import combinations, permutations

import numpy as np

PATTERN_A = ("11", "00", "01", "00")
PATTERN_B = ("10", "10", "00", "10")


def encode_dyads(A):
    """The code of every ordered pair; None where the dyad is unobserved."""
    A = np.asarray(A, float)
    return {
        (i, j): None if np.isnan(A[i, j] + A[j, i]) else f"{A[i, j] != 0:d}{A[j, i] != 0:d}"
        for i, j in permutations(range(len(A)), 2)
    }


def list_steps(nodes):
    return list(zip(nodes, (*nodes[1:], nodes[0]), strict=True))


def count_pattern(A, pattern):
    code = encode_dyads(A)
    return sum(
        tuple(code[step] for step in list_steps(nodes)) == tuple(pattern)
        for nodes in permutations(range(len(A)), len(pattern))
    )


def compute_variances(A, x, a=PATTERN_A, b=PATTERN_B):
    """Σu² and Σu(u − w): u is what a dyad adds to G(a) − x·G(b), w what it would add if null."""
    code = encode_dyads(A)
    u, w = (dict.fromkeys(combinations(range(len(A)), 2), 0.0) for _ in range(2))
    for nodes in permutations(range(len(A)), 4):
        sides = list_steps(nodes)
        for pattern, weight in ((a, 1), (b, -x)):
            mismatches = [k for k in range(4) if code[sides[k]] != pattern[k]]
            if not mismatches:
                for side in sides:
                    u[tuple(sorted(side))] += weight
            elif len(mismatches) == 1 and pattern[mismatches[0]] == "00":
                w[tuple(sorted(sides[mismatches[0]]))] += weight
    tied = [dyad for dyad in u if code[dyad] not in ("00", None)]
    plugin, finite = sum(u[d] ** 2 for d in tied), sum(u[d] * (u[d] - w[d]) for d in tied)
    return {"plugin": plugin, "finite": finite if finite > 1e-9 else plugin}


def compute_printed_variances(A, x):
    """The paper's two estimates, from its formulas."""
    A = (np.asarray(A) != 0) & ~np.eye(len(A), dtype=bool)
    M, D = (A & A.T).astype(float), (A & ~A.T).astype(float)
    m, o, g = M.sum(1), D.sum(1), D.sum(0)
    r = D.sum() - np.add.outer(o + g, o + g)
    s = M.sum() - 2 * np.add.outer(m, m)
    t = np.outer(g, o) + np.add.outer(D.T @ g, D @ o) - 3 * D.T @ D.T
    simplified = (2 * r**2 * M).sum()
    return {"simplified": simplified, "sparse_limit": simplified + ((s - x * t) ** 2 * D).sum()}


def compute_dyad_probabilities(rho, gamma, alpha, beta, i, j):
    forward, backward = gamma + alpha[i] + beta[j], gamma + alpha[j] + beta[i]
    weights = np.exp([0, forward, backward, forward + backward + rho])
    return dict(zip(("00", "10", "01", "11"), weights / weights.sum(), strict=True))


def compute_expected_count(pattern, rho, gamma, alpha, beta):
    probabilities = {
        pair: compute_dyad_probabilities(rho, gamma, alpha, beta, *pair)
        for pair in permutations(range(len(alpha)), 2)
    }
    return sum(
        np.prod(
            [
                probabilities[step][code]
                for step, code in zip(list_steps(nodes), pattern, strict=True)
            ]
        )
        for nodes in permutations(range(len(alpha)), len(pattern))
    )


def compute_log_likelihood(A, rho, gamma, alpha, beta):
    return sum(
        np.log(compute_dyad_probabilities(rho, gamma, alpha, beta, i, j)[code])
        for (i, j), code in encode_dyads(A).items()
        if i < j and code is not None
    )


def enumerate_networks_with_degrees(A):
    """Every network with the same in- and out-degrees."""
    n, out = len(A), A.sum(1)

    def extend(rows, remaining):
        i = len(rows)
        if i == n:
            yield np.array(rows)
            return
        for heads in combinations([j for j in range(n) if j != i and remaining[j]], out[i]):
            row = np.isin(np.arange(n), heads).astype(int)
            yield from extend([*rows, row], remaining - row)

    return list(extend([], A.sum(0)))


def compute_dyad_effects(A, groups=None, weight_of=lambda i, j: 1.0):
    """By dyad, what the cycles within strata add to Qa and Qb, each over its stratum's arcs.

    `a` and `b` credit a cycle to its mutual dyad or middle arc, which also gives it its weight;
    `ua` and `ub` to each of its ties; `wa` and `wb` to a tie that would complete it if null.
    `cycles` lists each counted cycle as its kind, its nodes and its weight.
    """
    code, n = encode_dyads(A), len(A)
    groups = [0] * n if groups is None else list(groups)

    def stratum(pair):
        return frozenset(groups[node] for node in pair)

    n_arcs = Counter(stratum(pair) for pair, state in code.items() if state in ("10", "11"))
    found = {key: np.zeros((n, n)) for key in ("a", "b", "ua", "ub", "wa", "wb")} | {"cycles": []}
    for nodes in permutations(range(n), 4):
        sides = [tuple(sorted(side)) for side in list_steps(nodes)]
        if len({stratum(side) for side in sides}) > 1:
            continue
        states = [code[side] for side in list_steps(nodes)]
        for kind, pattern in (("a", PATTERN_A), ("b", PATTERN_B)):
            mismatches = [k for k in range(4) if states[k] != pattern[k]]
            if None in states or len(mismatches) > 1 or any(pattern[k] != "00" for k in mismatches):
                continue
            weight = weight_of(*sides[0]) / n_arcs[stratum(sides[0])]
            if mismatches:
                found[f"w{kind}"][sides[mismatches[0]]] += weight
                continue
            found[kind][sides[0]] += weight
            found["cycles"].append((kind, nodes, weight))
            for side, state in zip(sides, states, strict=True):
                found[f"{'w' if state == '00' else 'u'}{kind}"][side] += weight
    return found


def compute_finite_variance(u, w):
    finite = np.sum(u * (u - w))
    return finite if finite > 1e-9 * np.sum(u * u) else np.sum(u * u)


def estimate_adjusted(A, groups=None):
    """Return the adjusted ρ̂, its three variances, and u and w over Qa by dyad; or None."""
    found = compute_dyad_effects(A, groups)
    q_a, q_b = found["a"].sum(), found["b"].sum()
    if not (q_a and q_b):
        return None
    x = np.clip(q_a / q_b, len(A) ** -2.0, len(A) ** 2)
    u, w = ((found[f"{key}a"] - x * found[f"{key}b"]) / q_a for key in "uw")
    by_node = np.zeros(len(A))
    for kind, nodes, weight in found["cycles"]:
        by_node[list(nodes)] += weight / q_a * (1 if kind == "a" else -x)
    finite = compute_finite_variance(u, w)
    robust = max(finite, np.sum(by_node**2) - finite)
    return {
        "rho": np.log(x),
        "finite": finite,
        "plugin": np.sum(u * u),
        "robust": robust,
        "u": u,
        "w": w,
        "by_node": by_node,
    }


def compute_node_scores(A, groups=None):
    found, n_mutual = (
        compute_dyad_effects(A, groups),
        list(encode_dyads(A).values()).count("11") / 2,
    )
    a, b = ((found[key] + found[key].T).sum(axis=1) * n_mutual / found[key].sum() for key in "ab")
    return np.log((a + 2) / (b + 2))


def fit_regression(A, terms, groups=None):
    """The coefficients and their errors, for symmetric matrices of terms."""
    z, found = np.array([np.ones_like(terms[0]), *terms], float), compute_dyad_effects(A, groups)
    theta = np.append(np.log(found["a"].sum() / found["b"].sum()), np.zeros(len(terms)))
    for _ in range(200):
        odds = np.exp(np.tensordot(theta, z, 1))
        H = np.einsum("kij,lij,ij", z, z, odds * found["b"])
        theta += np.linalg.solve(H, np.einsum("kij,ij", z, found["a"] - odds * found["b"])) / 2
    u, w = [], []
    for term in z:
        on_a, on_b = (
            compute_dyad_effects(A, groups, lambda i, j, m=m: m[i, j]) for m in (term, term * odds)
        )
        u.append(on_a["ua"] - on_b["ub"])
        w.append(on_a["wa"] - on_b["wb"])
    V = np.einsum("kij,lij", u, np.subtract(u, w))
    return theta, np.sqrt(np.diag(np.linalg.inv(H) @ (V + V.T) @ np.linalg.inv(H) / 2))
