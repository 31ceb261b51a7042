"""Counting many networks gives what counting each of them gives."""

import numpy as np
import pytest
from scipy import sparse

from skrecip import as_network
from skrecip._runtime import collect_warnings
from skrecip.counts import count, count_many, get_node_sums
from tests.networks import make_random_matrix


def make_networks():
    """Return networks of every size and form that `count_many` treats differently."""
    plain = [make_random_matrix(n, 0.25, seed=n) for n in (4, 30, 7, 12, 300)]
    plain += [
        np.zeros((1, 1)),
        np.zeros((5, 5)),
        np.pad(plain[1], (3, 2)),
        np.triu(np.ones((6, 6))),
    ]
    with_loops, weighted, unobserved, absent = (
        make_random_matrix(9, 0.3).astype(float) for _ in range(4)
    )
    np.fill_diagonal(with_loops, 1)
    weighted *= 2.5
    unobserved[1, 2] = absent[3] = np.nan
    arrays = [*plain, with_loops, weighted, unobserved, absent, plain[1].T, plain[1] | plain[1].T]
    indptr = [0, 2, 3, 4, 4]
    return [
        *arrays,
        *map(sparse.csr_array, arrays),
        sparse.csr_array(([1, 1, 1, 1], [2, 1, 0, 3], indptr), (4, 4)),  # unsorted
        sparse.csr_array(([1, 1, 1, 1], [1, 1, 2, 3], indptr), (4, 4)),  # a repeated entry
        sparse.csr_array(([1, 0, 1, 1], [1, 2, 2, 3], indptr), (4, 4)),  # a stored zero
        sparse.coo_array(plain[1]),
        plain[2].tolist(),
        as_network(plain[3]),
        count(plain[3]),
    ]


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("engine", ["auto", "sparse", "dense"])
def test_each_network_gets_the_counts_and_warnings_that_it_gets_alone(engine, n_jobs):
    networks = make_networks()
    with collect_warnings() as expected_messages:
        expected = [count(A, "dense") for A in networks]
    with collect_warnings() as messages:
        actual = count_many(networks, engine, n_jobs, node_sums=True)
    assert (actual, messages) == (expected, expected_messages)
    for one, other in zip(actual, expected, strict=True):
        assert np.array_equal(get_node_sums(one), get_node_sums(other))
        for name in ("n_self_loops", "n_repeated_arcs", "n_unobserved"):
            assert getattr(one, name) == getattr(other, name)


def test_results_keep_their_order_across_batches():
    networks = [make_random_matrix(5 + seed % 7, 0.3, seed) for seed in range(600)]
    counts = count_many(iter(networks), "sparse", 2)
    assert [each.n_arcs for each in counts] == [np.count_nonzero(A) for A in networks]
    assert counts[::50] == [count(A, "dense") for A in networks[::50]]
    assert get_node_sums(counts[0]) is None


def test_no_networks_or_only_empty_ones_can_be_counted():
    assert count_many([], "auto", 1) == []
    assert count_many([np.zeros((3, 3))] * 2, "sparse", 1) == [count(np.zeros((3, 3)))] * 2


@pytest.mark.parametrize(("name", "index", "value"), [("indices", 0, 8), ("indptr", 1, 99)])
def test_a_malformed_matrix_among_many_is_refused(name, index, value):
    networks = [sparse.csr_array(make_random_matrix(8, 0.4, seed)) for seed in range(3)]
    getattr(networks[1], name)[index] = value
    with pytest.raises(ValueError, match="malformed"):
        count_many(networks, "sparse", 1)
