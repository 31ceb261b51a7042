from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse, stats

from skrecip.datasets import make_p1
from tests import naive

KINDS = 4  # of node; many copies of each give many draws of every kind of dyad


NODES = np.arange(600)
PLANTED = {
    "none": (0.0, None, NODES >= 300),
    "halves": (0.8, None, NODES >= 300),
    "equal": (1.5, 7, NODES * 7 // 600),
    "one dominant": (-1.0, *[np.digitize(NODES * 7 % 600, [450, 570, 599])] * 2),
}


@pytest.mark.parametrize("planted", PLANTED)
@pytest.mark.parametrize(("gamma", "rho"), [(-4, -2.5), (-4, 3), (-1, 0), (1.5, -2.5), (1.5, 3)])
def test_dyads_have_the_probabilities_of_the_model(gamma, rho, planted):
    theta, groups, labels = PLANTED[planted]
    n, alpha, beta = 600, np.array([-1.2, 0.1, 1.4, -0.3]), np.array([0.9, -1.1, 0.5, -0.3])
    kind = np.arange(n) % KINDS
    effects = {"alpha": alpha[kind], "beta": beta[kind], "theta": theta, "groups": groups}
    A = make_p1(n, rho=rho, gamma=gamma, **effects, random_state=0).toarray()
    assert not A.diagonal().any()
    i, j = np.triu_indices(n, 1)
    within = labels[i] == labels[j]
    shape = (KINDS, KINDS, 2, 2, 2)
    cells = np.ravel_multi_index([kind[i], kind[j], within, A[i, j], A[j, i]], shape)
    observed = Counter(dict(zip(np.ndindex(shape), np.bincount(cells).tolist(), strict=False)))
    pvalues = []
    for k, other, inside in {cell[:3] for cell in observed}:
        probabilities = naive.compute_dyad_probabilities(
            rho, gamma + theta * inside, alpha, beta, k, other
        )
        drawn = {
            code: observed[k, other, inside, int(code[0]), int(code[1])] for code in probabilities
        }
        x, binomial = np.array([*drawn.values()]), (sum(drawn.values()), [*probabilities.values()])
        pvalues += [*np.minimum(stats.binom.cdf(x, *binomial), stats.binom.sf(x - 1, *binomial))]
    assert 2 * min(pvalues) * len(pvalues) > 1e-4  # Bonferroni


@pytest.mark.slow
def test_each_dyad_of_a_tiny_network_has_its_own_probabilities():
    alpha, beta, rng = [2, -1, 0, 0.5], [-2, 1, 0.3, 0], np.random.default_rng(0)
    draws = np.array(
        [
            make_p1(4, rho=1, gamma=-0.5, alpha=alpha, beta=beta, random_state=rng).toarray()
            for _ in range(2000)
        ]
    )
    for i, j in combinations(range(4), 2):
        probabilities = naive.compute_dyad_probabilities(1, -0.5, alpha, beta, i, j)
        observed = Counter(f"{a}{b}" for a, b in zip(draws[:, i, j], draws[:, j, i], strict=True))
        assert (
            stats.chisquare(
                [observed[c] for c in probabilities], [2000 * p for p in probabilities.values()]
            ).pvalue
            > 1e-4
        )


@pytest.mark.parametrize(("n", "degree", "rho"), [(500, 250, -1), (3000, 40, 0), (100_000, 8, 9)])
def test_a_target_mean_degree_is_met(n, degree, rho):
    assert make_p1(n, rho=rho, mean_degree=degree, random_state=0).nnz / n == pytest.approx(
        degree, rel=0.015
    )


@pytest.mark.parametrize(
    ("n", "degree", "groups", "theta"),
    [
        (250, 120, 3, 2),
        (3000, 40, None, 2),
        (50_000, 8, 1000, 12),  # the whole network would be complete at the density within
        (50_000, 8, np.arange(50_000) < 100, -30),  # and here nearly so at that between
        (2000, 50, 1, -3),
        (2000, 50, 2000, 3),
    ],
)
def test_a_target_mean_degree_is_met_with_groups(n, degree, groups, theta):
    A = make_p1(n, rho=1, mean_degree=degree, groups=groups, theta=theta, random_state=0)
    assert A.nnz / n == pytest.approx(degree, rel=0.015)


def test_labels_of_any_type_plant_the_groups_that_they_name():
    labels = np.array(list("abcab" * 8))
    A = make_p1(40, gamma=-30, theta=60, groups=list(labels), random_state=0)
    assert (A.toarray() + np.eye(40) == (labels[:, None] == labels)).all()


def test_a_seed_fixes_the_draw():
    first, again, other = (make_p1(100, random_state=seed) for seed in (1, 1, 2))
    assert sparse.issparse(first)
    assert (first != again).nnz == 0 < (first != other).nnz


def test_infinite_effects_give_empty_and_full_rows():
    A = make_p1(5, gamma=0, alpha=[np.inf, -np.inf, 0, 0, 0], beta=0, random_state=0)
    assert A.sum(axis=1)[:2].tolist() == [4, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_nodes": 0}, "n_nodes"),
        ({"rho": np.nan}, "rho"),
        ({"alpha": [0, 1]}, "alpha"),
        ({"mean_degree": 9}, "between 0 and 9"),
        ({"mean_degree": 2, "gamma": -1}, "Leave out `gamma=`"),
        ({"mean_degree": 9, "theta": 1}, "between 0 and 9"),
        ({"groups": 11}, "at most n_nodes=10; got 11"),
        ({"groups": 2.5}, "whole number"),
        ({"groups": [0, 1]}, "2 values for 10 nodes"),
        ({"groups": [0] * 9 + [None]}, "no label for node 9"),
        ({"random_state": -1}, "random_state"),
        ({"n_nodes": 10**6, "gamma": 0}, "GiB"),
    ],
)
def test_invalid_parameters_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_p1(**{"n_nodes": 10} | arguments)
