import subprocess
import sys

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skrecip import as_network
from skrecip.counts import (
    BACKWARD,
    FORWARD,
    MUTUAL,
    NULL,
    UNOBSERVED,
    Dyads,
    count,
    get_variance_sums,
    list_dyads,
    tabulate_dyads,
)
from skrecip.network import get_arcs
from tests.counts import naive
from tests.networks import draw_matrices, make_random_matrix

ENGINES = pytest.mark.parametrize("engine", ["sparse", "dense"])


def list_matrix_dyads(*adjacencies):
    return list_dyads(*(get_arcs(as_network(A)) for A in adjacencies))


def get_sides(dyads, groups):
    return None if groups is None else (groups[dyads.first], groups[dyads.second])


def compute_columns(dyads, groups, engine, n_jobs, weights=None):
    """Return the table's columns, with zeros for the dyads that it omits."""
    table = tabulate_dyads(dyads, groups, engine, n_jobs, weights)
    columns = np.zeros((len(table.columns), len(dyads.kind)), table.columns.dtype)
    columns[:, table.rows] = table.columns
    return columns


def make_random_dyads(n_nodes, probabilities, rng):
    first, second = np.triu_indices(n_nodes, 1)
    kind = rng.choice(6, len(first), p=np.divide(probabilities, sum(probabilities)))
    rows = kind < 5
    ends = (end[rows].astype(np.int32) for end in (first, second))
    return Dyads(n_nodes, *ends, kind[rows].astype(np.uint8))


@given(draw_matrices(4, 9, gaps=True), st.integers(0, 99))
def test_each_network_is_listed_over_the_pairs_of_all(A, seed):
    B = make_random_matrix(len(A), 0.2, seed).astype(float)
    B[seed % len(A)] = np.nan
    np.fill_diagonal(B, 0)
    lists = list_matrix_dyads(A, B)
    pairs = list(zip(lists[0].first, lists[0].second, strict=True))
    assert pairs == sorted(set(pairs))
    for X, dyads in zip((A, B), lists, strict=True):
        kinds = np.nan_to_num(FORWARD * X + BACKWARD * X.T, nan=UNOBSERVED)
        assert dyads.kind.tolist() == [kinds[pair] for pair in pairs]
        assert {*zip(*np.nonzero(np.triu(kinds % UNOBSERVED, 1)), strict=True)} <= {*pairs}
    assert NULL not in list_matrix_dyads(A)[0].kind


@ENGINES
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("n_nodes", "n_groups"), [(8, 0), (10, 2), (13, 3)])
@pytest.mark.parametrize(
    "probabilities", [(0, 2, 2, 2, 0, 5), (1, 2, 2, 2, 1, 3), (1, 4, 4, 1, 1, 2)]
)
def test_the_table_matches_a_count_over_all_quadruples(
    engine, weighted, n_nodes, n_groups, probabilities
):
    rng, n_nonzero = np.random.default_rng(0), 0
    for _ in range(4):
        dyads = make_random_dyads(n_nodes, probabilities, rng)
        groups = 7 * rng.integers(n_groups, size=n_nodes) if n_groups else None
        weights = rng.normal(size=len(dyads.kind)) if weighted else None
        actual = compute_columns(dyads, groups, engine, 1, weights)
        expected = np.array(
            list(naive.compute_table(dyads, get_sides(dyads, groups), weights).values())
        )
        assert actual.dtype == expected.dtype
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10)
        n_nonzero += np.count_nonzero(expected, axis=1)
    assert n_nonzero.all()


@ENGINES
@pytest.mark.parametrize("weighted", [False, True])
def test_skipping_strata_too_small_for_a_cycle_changes_nothing(engine, weighted):
    rng = np.random.default_rng(0)
    dyads = make_random_dyads(60, (1, 3, 3, 2, 1, 14), rng)
    groups = np.arange(60) // 4
    weights = rng.normal(size=len(dyads.kind)) if weighted else None
    expected = naive.compute_table(dyads, get_sides(dyads, groups), weights)
    assert len(tabulate_dyads(dyads, groups, engine, 1).rows) < len(dyads.kind)
    assert all(column.any() for column in expected.values())
    actual = compute_columns(dyads, groups, engine, 1, weights)
    np.testing.assert_allclose(actual, list(expected.values()), rtol=0, atol=1e-10)


@ENGINES
def test_one_stratum_adds_up_to_the_plain_count(engine):
    A = make_random_matrix(150, 0.1)
    (dyads,), counts = list_matrix_dyads(A), count(A)
    ua, ub, wa, wb, b = columns = compute_columns(dyads, None, engine, 1)
    assert (ua[dyads.kind == MUTUAL].sum(), b.sum()) == (counts.q_a, counts.q_b)
    assert (ua @ wa, ub @ wb) == (get_variance_sums(counts).ua_wa, get_variance_sums(counts).ub_wb)
    assert np.array_equal(compute_columns(dyads, None, engine, 1, np.ones(len(ua))), columns)


@ENGINES
@pytest.mark.parametrize("weights", [None, np.empty(0)])
def test_no_dyads_give_an_empty_table(engine, weights):
    (dyads,) = list_matrix_dyads(np.zeros((3, 3)))
    for groups in (None, np.arange(3)):
        assert tabulate_dyads(dyads, groups, engine, 1, weights).columns.shape == (5, 0)


def test_a_negative_group_code_is_refused():
    (dyads,) = list_matrix_dyads(make_random_matrix(6))
    with pytest.raises(ValueError, match="negative"):
        tabulate_dyads(dyads, np.arange(6) - 3, "auto", 1)


def test_only_the_weights_of_tied_dyads_are_read():
    dyads = make_random_dyads(12, (1, 1, 1, 1, 1, 1), np.random.default_rng(0))
    weights = np.where(np.isin(dyads.kind, [NULL, UNOBSERVED]), np.nan, 0.5)
    halves, wholes = (compute_columns(dyads, None, "auto", 1, w) for w in (weights, None))
    assert np.array_equal(2 * halves, wholes)
    with pytest.raises(ValueError, match="finite"):
        tabulate_dyads(dyads, None, "auto", 1, np.full(len(weights), np.inf))


def make_large_input(weighted):
    """Return enough wedges to start workers, with unobserved dyads and both types of strata."""
    rng = np.random.default_rng(0)
    dyads = make_random_dyads(700, (1, 5, 5, 3, 1, 15), rng)
    weights = rng.normal(size=len(dyads.kind)) if weighted else None
    return dyads, (np.arange(700) % 5 == 0).astype(int), weights


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_the_table_has_the_same_bits_whatever_the_engine_and_the_workers(backend, weighted):
    dyads, groups, weights = make_large_input(weighted)
    with joblib.parallel_config(backend=backend):
        parallel = compute_columns(dyads, groups, "sparse", 2, weights)
    assert np.array_equal(parallel, compute_columns(dyads, groups, "dense", 1, weights))


@ENGINES
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n_groups", [5, 30])
def test_splitting_the_strata_into_chunks_changes_nothing(monkeypatch, engine, weighted, n_groups):
    rng = np.random.default_rng(0)
    dyads = make_random_dyads(120, (1, 3, 3, 2, 1, 20), rng)
    groups = np.maximum(rng.integers(-n_groups // 2, n_groups, size=120), 0)
    weights = rng.normal(size=len(dyads.kind)) if weighted else None
    expected = compute_columns(dyads, groups, engine, 1, weights)
    monkeypatch.setattr("skrecip.counts._table._CHUNK_DYADS", 200)
    monkeypatch.setattr("skrecip.counts._table._MIN_SHARED_DYADS", 0)
    serial, parallel = (compute_columns(dyads, groups, engine, n, weights) for n in (1, 5))
    assert np.array_equal(serial, parallel)
    np.testing.assert_allclose(serial, expected, rtol=0, atol=1e-7)


@pytest.mark.slow
def test_threads_that_share_their_sums_lose_nothing(monkeypatch):
    monkeypatch.setattr("skrecip.counts._sparse._engine.get_cpu_count", lambda: 4)
    monkeypatch.setattr("skrecip.counts._sparse._engine._MAX_EXTRA_COPY_BYTES", 0)
    dyads, _, _ = make_large_input(False)
    shared, serial = (compute_columns(dyads, None, "sparse", n_jobs) for n_jobs in (4, 1))
    assert np.array_equal(shared, serial)


@pytest.mark.slow
def test_weighted_sums_of_hubs_do_not_overflow():
    k = 200_000  # k arcs into node 0, the arc 0 → 1, and k arcs out of node 1
    first = np.repeat([0, 0, 1], [1, k, k]).astype(np.int32)
    kind = np.repeat([FORWARD, BACKWARD, FORWARD], [1, k, k]).astype(np.uint8)
    dyads = Dyads(2 * k + 2, first, np.arange(1, 2 * k + 2, dtype=np.int32), kind)
    _, ub, *_ = compute_columns(dyads, None, "auto", 1, np.r_[-np.pi, np.full(2 * k, 3.0)])
    np.testing.assert_allclose(ub, -np.pi * np.r_[k * k, np.full(2 * k, k)], rtol=1e-11)


def test_many_groups_take_no_square_of_their_number():
    (dyads,) = list_matrix_dyads(sparse.eye(10**5, k=1))
    table = tabulate_dyads(dyads, 10**9 * (np.arange(10**5) // 4), "auto", 1)
    assert (len(table.dyad_counts), table.columns[-1].sum()) == (25_000, 25_000)


def test_a_small_table_loads_neither_numba_nor_joblib():
    code = """if True:
        import sys, numpy as np
        from skrecip.counts import Dyads, tabulate_dyads
        first, second = np.triu_indices(100, 1)
        dyads = Dyads(100, first, second, (first * second % 4).astype("uint8"))
        tabulate_dyads(dyads, np.arange(100) % 20, "auto", -1)
        print("numba" in sys.modules, "joblib" in sys.modules)"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["False", "False"]
