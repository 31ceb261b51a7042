"""Networks for tests."""

import numpy as np
from hypothesis import strategies as st


def make_random_matrix(n, density=0.3, seed=0, returned=0.4):
    """A 0/1 matrix with both mutual and one-way dyads, drawn without the package."""
    rng = np.random.default_rng(seed)
    A = rng.random((n, n)) < density
    A |= A.T & (rng.random((n, n)) < returned)
    np.fill_diagonal(A, False)
    return A.astype(int)


@st.composite
def draw_matrices(draw, min_nodes=1, max_nodes=8, gaps=False):
    """Small matrices of any density; with `gaps`, some entries are NaN."""
    n = draw(st.integers(min_nodes, max_nodes))
    seed, density = draw(st.integers(0, 2**32)), draw(st.sampled_from([0.2, 0.3, 0.1, 0.5, 0.8]))
    A = make_random_matrix(n, density, seed, returned=draw(st.sampled_from([0.3, 0.0, 0.7])))
    if gaps:
        A = np.where(np.random.default_rng(seed + 1).random((n, n)) < 0.07, np.nan, A)
    return A


def list_arcs(network):
    """The arcs as a set of pairs of labels, as text."""
    labels = [str(node) for node in network.nodes]
    return {(labels[i], labels[j]) for i, j in zip(*network.adjacency.nonzero(), strict=True)}
