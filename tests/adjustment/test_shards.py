"""Shards give the estimate within pairs of colors, however the table is stored or cut."""

import pickle
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skrecip import Network, ReciprocityEstimator, ReciprocityWarning, as_network, read_network
from skrecip._adjustment import exceeds_memory
from skrecip._adjustment._hashing import hash_labels
from skrecip._adjustment.shards import _partitioning
from skrecip._adjustment.shards._partitioning import get_shards
from skrecip.io import EdgeScan
from tests.adjustment import naive
from tests.adjustment.networks import HIERARCHY, SAME_TEAM, SIDES, draw_network, fit_adjusted
from tests.networks import draw_matrices, make_random_matrix

A = make_random_matrix(150, 0.08)
EDGES = pd.DataFrame(np.argwhere(A), columns=["source", "target"])
VARIANCES = ("finite", "plugin", "robust")


def get_colors(n_nodes, n_colors):
    return np.array(
        [naive.hash_integer(node) % 2**16 * n_colors // 2**16 for node in range(n_nodes)]
    )


def fit_sharded(edges, n_shards=6, groups=None, n_parts=3, variance="robust", **options):
    if isinstance(edges, pd.DataFrame):
        edges = dd.from_pandas(edges, n_parts, sort=False)
    estimator = ReciprocityEstimator(variance, n_shards=n_shards, **options)
    return estimator.fit(edges, adjust_for=groups)


def assert_same(fitted, expected):
    assert fitted.rho_ == pytest.approx(expected.rho_, rel=1e-9)
    assert fitted.variance_ == pytest.approx(expected.variance_, rel=1e-9)
    assert fitted.confidence_interval() == pytest.approx(expected.confidence_interval(), rel=1e-9)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@settings(max_examples=25)
@given(draw_matrices(min_nodes=8, max_nodes=9, gaps=True), st.booleans())
def test_shards_give_the_brute_force_estimate_within_pairs_of_colors(A, has_groups):
    known = np.arange(len(A)) // 7 * has_groups
    expected = naive.estimate_in_shards(A, get_colors(len(A), 2) + 2 * known)
    for variance in VARIANCES:
        fitted = fit_sharded(A, 3, known if has_groups else None, variance=variance)
        if expected is None:
            assert np.isnan(fitted.variance_)
        else:
            assert fitted.rho_ == pytest.approx(expected["rho"], abs=1e-9)
            assert fitted.variance_ == pytest.approx(expected[variance], abs=1e-9, nan_ok=True)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@pytest.mark.parametrize("density", [0.15, 0.3])
def test_shards_subtract_no_more_variance_than_consecutive_arcs_share(density):
    B = make_random_matrix(16, density)
    expected = naive.estimate_in_shards(B, get_colors(len(B), 2))
    assert 0 < expected["bound"] <= expected["shared"] * (1 + 1e-9)
    for variance in VARIANCES:
        assert fit_sharded(B, 3, variance=variance).variance_ == pytest.approx(expected[variance])


@pytest.mark.parametrize(
    ("n_shards", "n_colors", "variance"), [(1, 1, "finite"), (1, 1, "robust"), (10, 4, "plugin")]
)
def test_a_table_in_shards_is_adjusted_for_the_colors(n_shards, n_colors, variance):
    assert len({naive.hash_integer(node) % 2**16 for node in range(len(A))}) == len(
        A
    )  # a bucket for each
    fitted = pickle.loads(pickle.dumps(fit_sharded(EDGES, n_shards, variance=variance)))
    assert_same(
        fitted, ReciprocityEstimator(variance).fit(A, adjust_for=get_colors(len(A), n_colors))
    )
    assert (fitted.n_shards_, fitted.counts_) == (n_shards, None)
    assert f"{A.sum():,} arcs" in fitted.summary()
    assert "unadjusted" in fitted.summary()


TABLES = {
    "rows shuffled and repeated": lambda: fit_sharded(
        pd.concat([EDGES, EDGES[::3]]).sample(frac=1, random_state=0, ignore_index=True)
    ),
    "more partitions than shards, on two threads": lambda: fit_sharded(EDGES, n_parts=7, n_jobs=2),
    "ends of two widths": lambda: fit_sharded(EDGES.astype({"source": "int32", "target": "uint8"})),
    "one end as text": lambda: fit_sharded(EDGES.astype({"source": str}), n_parts=1),
    "categories": lambda: fit_sharded(EDGES.astype(str).astype("category"), n_parts=1),
    "empty partitions": lambda: fit_sharded(
        dd.from_pandas(EDGES.reindex(range(-1000, 3000), fill_value=-1), 4).query("source >= 0")
    ),
    "a network with text ids": lambda: fit_sharded(
        Network.from_edges(*EDGES.astype(str).to_numpy().T)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLES)
def test_the_result_does_not_depend_on_how_the_table_is_stored(name):
    assert_same(TABLES[name](), fit_sharded(A))


def test_parquet_parts_and_a_text_file_give_what_the_network_gives(tmp_path):
    (tmp_path / "parts").mkdir()
    for k in range(3):
        EDGES[k::3].to_parquet(tmp_path / "parts" / f"{k}.parquet", index=False)
    EDGES.to_csv(tmp_path / "edges.csv", index=False)
    for name in ("parts", "edges.csv"):
        assert fit_sharded(tmp_path / name).summary() == fit_sharded(A).summary()


@pytest.mark.slow
def test_many_small_parts_are_all_read_though_tasks_take_several():
    parts = [EDGES[k::201].copy for k in range(201)]
    assert_same(fit_sharded(EdgeScan("", len(EDGES), parts, None), 3), fit_sharded(A, 3))


@pytest.mark.slow
def test_partitions_that_dask_fuses_or_broadcasts_to_are_all_read(tmp_path):
    wide = EDGES.assign(**{f"x{k}": EDGES.index / 7 for k in range(8)})
    dd.from_pandas(wide, npartitions=8).to_parquet(tmp_path, write_index=False)
    people = dd.from_pandas(pd.DataFrame({"source": range(len(A)), "age": 1.5}), npartitions=2)
    merged = dd.from_pandas(EDGES, npartitions=8).merge(people, broadcast=True)
    for frame in (dd.read_parquet(tmp_path)[["source", "target"]], merged):
        assert_same(ReciprocityEstimator("robust", n_shards=6).fit(frame), fit_sharded(A))


def test_groups_find_ids_that_are_bytes():
    edges = EDGES.map(lambda k: int(k).to_bytes(16)).astype(pd.ArrowDtype(pa.binary()))
    groups = {k.to_bytes(16): k % 2 for k in range(len(A))}
    assert_same(fit_sharded(edges, groups=groups), fit_sharded(as_network(edges), groups=groups))


def test_names_in_a_table_give_what_they_give_in_a_network():
    names = EDGES.map(lambda node: f"ü{'x' * (node % 20)}{node}")
    assert_same(fit_sharded(names), fit_sharded(Network.from_edges(names.source, names.target)))


def test_groups_find_mail_addresses_that_have_capitals():
    groups, address = pd.Series(np.arange(len(A)) % 2), "User{}@x.org".format
    edges, groups = EDGES.map(address), groups.rename(address)
    lowered = Network.from_edges(edges.source.str.lower(), edges.target.str.lower())
    assert_same(fit_sharded(edges, 3, groups), fit_sharded(lowered, 3, groups.rename(str.lower)))


def test_zeros_gaps_and_loops_mean_in_a_table_what_they_mean_in_a_matrix():
    values = np.where(np.random.default_rng(0).random(A.shape) < 0.02, np.nan, A)
    values[np.diag_indices(len(A))] = np.arange(len(A)) < 4
    source, target = np.indices(A.shape).reshape(2, -1)
    fitted = fit_sharded(
        pd.DataFrame({"source": source, "target": target, "weight": values.ravel()})
    )
    assert_same(fitted, fit_sharded(values))
    assert fitted.summary() == fit_sharded(values).summary()


def test_weights_count_as_ties_with_a_warning():
    with pytest.warns(ReciprocityWarning, match="weights"):
        assert_same(fit_sharded(EDGES.assign(weight=EDGES.index % 3 + 0.5)), fit_sharded(A))


def test_known_groups_are_crossed_with_the_colors_and_missing_ids_are_one_more_group():
    groups = pd.Series(np.arange(100) % 2, index=np.arange(100).astype(str))[::-1]
    labels = np.where(np.arange(len(A)) < 100, np.arange(len(A)) % 2, 2)
    expected = ReciprocityEstimator("plugin").fit(A, adjust_for=2 * labels + get_colors(len(A), 2))
    for edges in (EDGES, A):
        fitted = fit_sharded(edges, 3, groups, variance="plugin")
        assert_same(fitted, expected)
        assert fitted._result.inference.adjustment.groups.n_unlabelled == 50


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@pytest.mark.parametrize("groups", [None, pd.Series(SIDES)])
def test_communities_in_shards_give_the_answer_of_a_search_in_memory(groups):
    values = draw_network(2.5 * SAME_TEAM + 1.5 * HIERARCHY).astype(float)
    values[np.random.default_rng(0).random(values.shape) < 0.002] = np.nan
    source, target = np.nonzero(values)
    edges = pd.DataFrame({"source": source, "target": target, "weight": values[source, target]})
    edges = pd.concat([edges, edges[::3]]).sample(frac=1, random_state=0, ignore_index=True)
    expected = fit_adjusted(values, groups)
    assert expected.hierarchy_allowance_ > 0
    for table in (edges, values):
        fitted = fit_sharded(table, 6, groups, find_communities=True, random_state=0, n_jobs=2)
        assert_same(fitted, expected)
        pd.testing.assert_frame_equal(fitted.ladder_[1:], expected.ladder_[1:], check_exact=True)
        assert fitted.ladder_.rho[0] == pytest.approx(fit_sharded(values, 6, groups).rho_)


def test_a_search_that_finds_nothing_keeps_the_estimate_from_the_shards():
    fitted = fit_sharded(EDGES, find_communities=True, random_state=0)
    assert (len(fitted.ladder_), fitted.rho_) == (1, pytest.approx(fit_sharded(A).rho_))
    assert fitted.closeness_left_ == fit_adjusted(A).closeness_left_


def test_a_search_that_exceeds_memory_is_refused_with_its_size(monkeypatch):
    message = r"communities .* needs about [\d,.]+ GiB .* `no_check=True`"
    with pytest.raises(ValueError, match=message):
        fit_sharded(EdgeScan("", 10**13, [], None), 3, find_communities=True)
    monkeypatch.setattr(_partitioning, "SEARCH_BYTES_PER_NODE", 2**45)
    with pytest.raises(ValueError, match=message):
        fit_sharded(EDGES, 3, find_communities=True)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_empty_shards_add_nothing():
    few = EDGES[EDGES.max(axis=1) < 12]
    assert len(few) < 21
    options = {"n_shards": 21, "find_communities": True, "random_state": 0}
    expected = fit_sharded(Network.from_edges(*few.to_numpy().T), **options)
    assert fit_sharded(few, **options).summary() == expected.summary()


@pytest.mark.parametrize(("B", "cause"), [(A | A.T, "Every arc"), (np.triu(A), "No arc")])
def test_an_undirected_network_in_shards_is_named_as_the_cause(B, cause):
    with pytest.warns(ReciprocityWarning) as caught:
        fit_sharded(B)
    assert any(cause in str(one.message) and "undirected" in str(one.message) for one in caught)


def test_the_number_of_shards_is_rounded_up_to_a_triangular_number():
    assert [fit_sharded(A, n).n_shards_ for n in (1, 2, 3, 4, 10, 11)] == [1, 3, 3, 6, 10, 15]


def test_the_number_of_shards_follows_the_rows_if_none_is_given():
    assert fit_sharded(EDGES, None).n_shards_ == 1
    assert fit_sharded(EdgeScan("", 4_000_000, [EDGES.copy], None), None).n_shards_ == 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((A, 0), "whole number"),
        ((A, 2.0), "whole number"),
        ((A, 10**9), "above the limit"),
        ((EDGES, 1, {"a": 0, "b": 1}), "none of its ids is a node"),
        ((EDGES, 3, {7: 0, "7": 1}), "more than one group"),
        ((EDGES, 3, [0] * len(A)), "by node id"),
        ((EdgeScan("", 0, [EDGES[:0].copy], None),), "no row"),
        ((pd.DataFrame({"source": 1, "target": range(2, 5), "weight": [2, np.inf, 1]}),), "inf"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_sharded(*arguments)


def test_only_a_table_beyond_the_free_memory_exceeds_it():
    assert (exceeds_memory(1000), exceeds_memory(10**13)) == (False, True)


@pytest.mark.slow
def test_slashdot_in_36_shards_is_close_to_the_whole_and_its_hubs_leave_them_even(data):
    network = read_network(data / "soc-Slashdot0902.txt.gz")
    fitted = fit_sharded(network, 36)
    assert fitted.rho_ == pytest.approx(9.65, abs=0.06)
    assert fitted.stderr_ == pytest.approx(ReciprocityEstimator().fit(network).stderr_, rel=0.15)
    colors = (hash_labels(network.nodes) % 2**16 * 8 // 2**16).astype(int)
    sizes = np.bincount(get_shards(*colors[np.array(network.adjacency.nonzero())]))
    assert max(sizes) < 3 * np.median(sizes)


@pytest.mark.slow
def test_without_dask_a_network_is_counted_and_the_command_names_the_extra_before_reading():
    code = """
import sys
sys.modules["dask"] = sys.modules["distributed"] = None
from skrecip import ReciprocityEstimator, cli, as_network
print(ReciprocityEstimator(n_shards=3).fit([[0, 1], [1, 0]]).n_shards_)
cli.main(["fit", "no-such-file.csv", "--shards", "3"])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "3\n"
    assert "'dask' extra" in run.stderr
    assert "Traceback" not in run.stderr
