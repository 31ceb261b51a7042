"""Ids keep their digits, their bytes and their type."""

import sqlite3
from contextlib import closing
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from skrecip import (
    Network,
    ReciprocityEstimator,
    analyze,
    as_network,
    node_reciprocity,
    read_network,
)
from tests.io.known import EDGES, get_error_message, list_numbered_arcs, list_rows, list_typed_arcs

BY_TEAM = ReciprocityEstimator().fit(EDGES, adjust_for={k: k % 2 for k in range(40)}).rho_


def add_gap(frame):
    return frame.assign(source=frame["source"].where(frame.index != 3))


@pytest.mark.parametrize(
    "frame",
    [
        (EDGES + 2**24).astype("float32"),
        (EDGES + 2**24).astype("Float32"),
        (EDGES + 2**11).astype("float16"),
        (-EDGES - 2**53).astype(float),
        (EDGES + 2**53).astype(float).astype("category"),
        add_gap(EDGES + 2**60),
    ],
)
def test_floats_that_lost_digits_are_refused(frame):
    whole = frame.dropna()
    ends = whole["source"], whole["target"]
    for take in (
        lambda: as_network(frame),
        lambda: Network.from_edges(*ends),
        lambda: as_network(ends),
    ):
        with pytest.raises(ValueError, match="loses their last digits"):
            take()


def test_floats_that_lost_digits_are_refused_in_one_part_of_several(tmp_path):
    (EDGES[:200] + 2**24).to_parquet(tmp_path / "a")
    (EDGES[200:] + 2**24).astype("float32").to_parquet(tmp_path / "b")
    with pytest.raises(ValueError, match="loses their last digits"):
        read_network(tmp_path)


def test_the_largest_ids_that_a_float_holds_are_taken():
    for kind, limit in (("float32", 2**24), ("float64", 2**53)):
        frame = EDGES + (limit - 40)
        assert list_numbered_arcs(as_network(frame.astype(kind))) == list_rows(frame)


@pytest.mark.parametrize("frame", [(EDGES + 2**53).astype(float), add_gap(EDGES + 2**60)])
def test_floats_that_lost_digits_are_refused_in_text_too(frame):
    for text in (frame.to_csv(index=False), frame.dropna().to_json(orient="records")):
        assert "may have lost digits" in get_error_message(text)


@pytest.mark.parametrize("scale", [0, 9])
def test_decimal_ids_keep_every_digit(scale, tmp_path):
    frame, kind = EDGES + 10**18, pa.decimal128(38, scale)
    table = pa.table({name: pa.array(map(Decimal, ids), kind) for name, ids in frame.items()})
    parquet.write_table(table, tmp_path / "a")
    assert (
        list_typed_arcs(as_network(table))
        == list_typed_arcs(as_network(tmp_path / "a"))
        == list_rows(frame)
    )


ODD = [
    b"a",
    b"a ",
    b" a",
    b"",
    b"1",
    b"1.0",
    b"A@x.org",
    b"a@x.org",
    b"[1]",
    b"a;1",
    b"0x61",
    b"NA",
]


@pytest.mark.parametrize(
    "ids", [[k.to_bytes(16) for k in range(40)], [*ODD, *(bytes([k + 128]) for k in range(28))]]
)
def test_bytes_are_never_cleaned_as_text(ids, tmp_path):
    frame, teams = EDGES.map(ids.__getitem__), {label: k % 2 for k, label in enumerate(ids)}
    frame.to_parquet(tmp_path / "a")
    with closing(sqlite3.connect(tmp_path / "b")) as connection:
        frame.to_sql("ties", connection, index=False)
    for source in (frame, tmp_path / "a", tmp_path / "b"):
        assert list_typed_arcs(as_network(source)) == list_rows(frame)
    as_text = read_network(tmp_path / "a", nodes=pd.DataFrame({"team": teams}))
    assert as_text.n_nodes == 40
    for source, groups in ((frame, teams), (as_text, teams), (as_text, "team")):
        assert ReciprocityEstimator().fit(source, adjust_for=groups).rho_ == pytest.approx(BY_TEAM)


def write_sqlite(frame, path):
    with closing(sqlite3.connect(path)) as connection:
        frame.to_sql("ties", connection, index=False)


SAVERS = {
    "parquet": pd.DataFrame.to_parquet,
    "directory": lambda frame, path: frame.assign(k=frame.index % 2 + 1).to_parquet(
        path, partition_cols=["k"]
    ),
    "json": lambda frame, path: frame.to_json(path, orient="records"),
    "sqlite": write_sqlite,
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
}


@pytest.mark.parametrize("kind", SAVERS)
def test_a_path_gives_the_ids_of_a_typed_file_in_their_type(kind, tmp_path):
    for name, frame in (("numbers", EDGES), ("texts", EDGES.astype(str))):
        SAVERS[kind](frame, tmp_path / name)
        assert list_typed_arcs(as_network(tmp_path / name)) == list_rows(frame)


@pytest.mark.filterwarnings("ignore:Communities")
def test_scores_from_a_path_join_the_users_table(tmp_path):
    EDGES.to_parquet(path := tmp_path / "a")
    people = pd.DataFrame({"team": np.arange(40) % 2})
    assert len(people.join(node_reciprocity(path), how="inner")) == 40
    assert read_network(path).nodes.inferred_type == "string"
    people.to_csv(tmp_path / "teams.csv")
    for teams in (people["team"], tmp_path / "teams.csv"):
        assert analyze(path, adjust_for=teams, no_check=True).answer.rho == pytest.approx(BY_TEAM)


@pytest.mark.filterwarnings("ignore:Communities", "ignore:It was counted")
@pytest.mark.parametrize("first", [0, 1])
def test_a_frame_of_nodes_is_matched_by_its_ids_and_not_by_its_row_numbers(first, tmp_path):
    ids, edges = np.random.default_rng(0).permutation(40), EDGES + first
    people = pd.DataFrame({"team": ids % 2, "id": ids + first})
    network = as_network(edges, nodes=people)
    results = [
        ReciprocityEstimator().fit(network, adjust_for="team").rho_,
        ReciprocityEstimator().fit(edges, adjust_for=people).rho_,
        analyze(edges.to_numpy(), nodes=people, adjust_for="team", no_check=True).answer.rho,
    ]
    assert results == pytest.approx([BY_TEAM] * 3)
    edges.to_parquet(tmp_path / "a")
    in_shards = analyze(tmp_path / "a", nodes=people, adjust_for="team", shards=1)
    assert in_shards.answer.rho == pytest.approx(BY_TEAM)
