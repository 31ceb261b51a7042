"""In-memory tables of each library, and edge arrays."""

import re
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skrecip import (
    ReadError,
    ReciprocityEstimator,
    ReciprocityWarning,
    as_network,
    read_network,
    read_networks,
)
from tests.io.known import ARCS, LATER, PEOPLE, list_nominations, list_typed_arcs, make_known_arcs
from tests.networks import list_arcs

FRAME = pd.DataFrame(ARCS, columns=["src", "dst"])
pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
NUMBERS = make_known_arcs(names=[2**60 + k for k in range(16)])
KINDS = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "Arrow": pa.table,
    "Arrow stream": lambda frame: pa.table(frame).to_reader(7),
    "DuckDB": lambda frame: duckdb.from_arrow(pa.table(frame)),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [None, "category"])
@pytest.mark.parametrize("arcs", [ARCS, NUMBERS], ids=["names", "numbers"])
def test_each_kind_of_table_gives_its_arcs_with_their_ids(kind, dtype, arcs):
    frame = pd.DataFrame([arc[::-1] for arc in arcs], columns=["to", "from"], dtype=dtype)
    assert list_typed_arcs(as_network(KINDS[kind](frame.assign(note="seen")))) == set(arcs)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_table_takes_the_options_of_a_file(kind):
    rows = [(*arc, 2, "2024-05-31") for arc in ARCS] + [(*arc, 1, "2024-06-01") for arc in LATER]
    frame = pd.DataFrame(rows, columns=["a", "b", "n", "ts"]).astype({"ts": "M8[ns]"})
    strong = as_network(KINDS[kind](frame), source="b", target="a", weight="n", min_weight=2)
    assert list_arcs(strong) == {arc[::-1] for arc in ARCS}
    parts = read_networks(KINDS[kind](frame), time="ts", every="month")
    assert list(map(list_arcs, parts.values())) == [set(ARCS), set(LATER)]


@pytest.mark.slow
def test_college_messages_give_the_same_rho_in_every_container(data, tmp_path):
    path = data / "CollegeMsg.txt.gz"
    expected = ReciprocityEstimator().fit(read_network(path)).rho_
    frame = pd.read_csv(path, sep=" ")
    frame.assign(day=frame["time"] // 10**6).to_parquet(tmp_path, partition_cols=["day"])
    tables = [make(frame) for make in KINDS.values()]
    for edges in (*tables, frame.to_numpy()[:, :2].T, read_network(tmp_path)):
        assert ReciprocityEstimator().fit(edges).rho_ == pytest.approx(expected, abs=1e-12)


def test_ids_of_different_types_match_and_stay_integers():
    frame = pd.DataFrame({"from": np.array([1, 2, 3, 3], "int8"), "to": [2, 1, None, 1]})
    before = frame.copy()
    with pytest.warns(ReciprocityWarning, match="1 row with no receiver"):
        network = as_network(frame, nodes=[9, 3, 2, 1])
    assert (network.nodes.tolist(), network.nodes.dtype) == ([1, 2, 3, 9], np.int64)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "make_id",
    [
        lambda k: uuid.UUID(int=k),
        lambda k: Decimal(10**30 + k),
        lambda k: (k, "x"),
        lambda k: k or "o",
    ],
    ids=["UUID", "decimal", "tuple", "mixed"],
)
def test_ids_of_other_types_stay_distinct_as_text(make_id):
    arcs = make_known_arcs(names=[make_id(k) for k in range(16)])
    network = as_network(pd.DataFrame(arcs, columns=["src", "dst"]), source="src", target="dst")
    assert list_typed_arcs(network) == {(str(a), str(b)) for a, b in arcs}


def test_an_index_is_a_column_unless_it_only_counts_the_rows():
    counts = FRAME.value_counts().to_frame()
    assert (
        list_arcs(as_network(counts)) == list_arcs(as_network(FRAME.set_index("src"))) == set(ARCS)
    )
    assert list_arcs(as_network(FRAME[::-1], source=1, target=2)) == set(ARCS)


def test_a_number_that_names_a_column_is_its_name():
    frame = pd.DataFrame([("x", *arc) for arc in ARCS])
    assert list_arcs(as_network(frame, source=1, target=2)) == set(ARCS)
    assert list_arcs(as_network(frame[[1, 0, 2]].set_axis([0, 1, 2], axis=1), source=0)) == set(
        ARCS
    )


@pytest.mark.parametrize("kind", ["pandas", "polars", "DuckDB"])
def test_a_column_of_lists_gives_an_arc_to_each_item(kind):
    frame = pd.DataFrame(
        {"from": PEOPLE, "to": [list_nominations(ARCS, name, 0) for name in PEOPLE]}
    )
    assert list_arcs(as_network(KINDS[kind](frame))) == set(ARCS)


def test_a_suggested_call_keeps_the_given_options_and_splits_the_waves():
    rows = [(k, w, name, *"ABCDABCD"[j + w : j + w + 2]) for k in "xy" for w in (1, 2)
            for j, name in enumerate("ABCD")]  # fmt: skip
    table = pd.DataFrame(rows, columns=["kind", "wave", "id", "friend1", "friend2"])
    with pytest.raises(ReadError, match="several respondents") as caught:
        as_network(table, where={"kind": "x"})
    by, where = re.findall(r"^  (read_network.*)$", str(caught.value), re.MULTILINE)
    first = table.query("kind == 'x' and wave == 1")
    expected = {(row.id, x) for row in first.itertuples() for x in (row.friend1, row.friend2)}
    assert ("'kind': ['x']" in by, "'kind': ['x']" in where) == (True, True)
    assert list_arcs(eval(by)["1"]) == list_arcs(eval(where)) == expected


def test_an_ambiguous_table_is_refused_with_calls_that_run():
    table = pd.DataFrame(["ABC", "BCA", "CAB", "ACB", "BAC"])[0].apply(lambda x: pd.Series([*x]))
    table.columns = ["by", "for", "with"]
    with pytest.raises(ReadError, match="not clear which columns") as caught:
        as_network(table, missing="-")
    first = re.findall(r"^  (read_network.*)$", str(caught.value), re.MULTILINE)[0]
    assert list_arcs(eval(first)) == set(zip(table["by"], table["for"], strict=True))


@pytest.mark.parametrize("kind", KINDS)
def test_a_square_table_is_a_matrix_unless_its_endpoints_are_named(kind):
    frame = pd.DataFrame({"src": [0, 1, 1], "dst": [1, 0, 0], "n": [1, 1, 0]})
    with pytest.warns(ReciprocityWarning, match="square.*source='src', target='dst'"):
        assert as_network(KINDS[kind](frame)).n_arcs == 5
    network = as_network(KINDS[kind](frame), source="src", weight=False)
    assert list_typed_arcs(network) == {(0, 1), (1, 0)}


def test_a_cross_table_that_lacks_a_row_is_refused():
    frame = FRAME[FRAME["src"] != "Bob"]
    with pytest.raises(ValueError, match="'Bob' must have both a row and a column"):
        as_network(pd.crosstab(frame["src"], frame["dst"]))


def test_the_nodes_of_an_edge_index_come_in_the_order_of_their_ids():
    edge_index = np.array([[2, 0, 3, 1], [0, 2, 1, 0]])
    network = as_network(edge_index)
    assert network.nodes.tolist() == [0, 1, 2, 3]
    assert list_typed_arcs(network) == set(map(tuple, edge_index.T))
    assert as_network(edge_index, nodes=range(6)).n_nodes == 6


@pytest.mark.parametrize("A", [np.full((2, 5), 2.5), np.eye(2, 5, dtype=int), np.eye(5, 2)])
def test_any_other_array_that_is_not_square_is_refused(A):
    with pytest.raises(ValueError, match="must be square"):
        as_network(A)


def test_a_table_that_arrow_cannot_convert_is_refused_with_advice():
    class Broken:
        columns = ()

        def __arrow_c_stream__(self, requested_schema=None):
            raise pa.ArrowInvalid("an unknown type")

    with pytest.raises(ValueError, match=r"an unknown type.*only the columns in use"):
        as_network(Broken())


def test_an_option_for_tables_is_refused_for_a_matrix():
    with pytest.raises(ValueError, match="`where=` is for a table of edges"):
        as_network(np.eye(3), where={"wave": 1})
