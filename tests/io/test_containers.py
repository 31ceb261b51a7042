"""JSON records, SQLite and archives; and one network in every table format."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from skrecip import ReadError, read_network, read_networks
from skrecip.io import read_node_file
from tests.io import old_excel
from tests.io.known import (
    ARCS,
    LATER,
    PEOPLE,
    format_table,
    get_error_message,
    open_stream,
    read_arcs_without_warning,
    read_with_warnings,
)
from tests.io.writers import (
    draw_labelled_matrix,
    list_named_arcs,
    write_ods,
    write_via_path,
    write_xlsx,
    write_zip,
)
from tests.networks import list_arcs

FRAME = pd.DataFrame(ARCS, columns=["src", "dst"])
NODES = pd.DataFrame({"name": [*PEOPLE, "Zed"], "age": range(17)})


def write_sqlite(**tables):
    with closing(sqlite3.connect(":memory:")) as connection:
        for name, frame in tables.items():
            frame.to_sql(name, connection, index=False)
        return connection.serialize()


def write_json_lines(records):
    return "\n".join(map(json.dumps, records)) + "\n"


@pytest.mark.parametrize(
    "dump", [json.dumps, write_json_lines, lambda rows: json.dumps({"n": 1, "rows": rows})]
)
@pytest.mark.parametrize(
    "record",
    [
        lambda a, b: {"destination": b, "origin": a, "text": "}\n{ \ud83d"},
        lambda a, b: {"sender": {"id": a, "bot": False}, "recipients": [{"id": b}]},
        lambda a, b: {"from": {"name": a}, "to": {"name": b}},
        lambda a, b: {"source": a, "data": {"source": "web", "target": b}},
    ],
    ids=["flat", "objects", "nested", "cytoscape"],
)
def test_json_records_are_a_table(dump, record):
    assert read_arcs_without_warning(dump([record(*arc) for arc in ARCS])) == set(ARCS)


def test_invalid_json_lines_report_the_line_number():
    assert "line 3: the JSON is invalid" in get_error_message('{"a": 1}\n{"a": 2}\n{"a":\n')


@pytest.mark.parametrize(
    "pack",
    [
        write_sqlite,
        lambda **frames: write_zip(
            {"README.txt": "Ann, Bob\nBob, Ann\n"}
            | {f"data/{name}.csv": frame.to_csv(index=False) for name, frame in frames.items()}
        ),
    ],
    ids=["SQLite", "zip"],
)
def test_the_edges_of_a_database_or_zip_are_found_and_its_nodes_joined(pack):
    metadata = pd.DataFrame({"key": ["made"], "value": ["May"]})
    network, messages = read_with_warnings(pack(metadata=metadata, nodes=NODES, node_links=FRAME))
    assert (list_arcs(network), network.node_attributes["age"]["Zed"], messages) == (
        set(ARCS),
        16,
        "",
    )
    both = pack(first=FRAME, later=pd.DataFrame(LATER, columns=FRAME.columns), vertices=NODES)
    if pack is write_sqlite:
        assert "has several" in get_error_message(both)
    else:  # a zip is read as a directory
        assert read_arcs_without_warning(both) == {*ARCS, *LATER}
    assert read_arcs_without_warning(both, layer=2, nodes=PEOPLE) == set(LATER)


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: open_stream(write_sqlite(nodes=frame)),
        lambda frame: open_stream(frame.to_parquet()),
        pa.table,
    ],
    ids=["SQLite", "Parquet", "Arrow"],
)
def test_a_node_table_of_many_batches_has_each_row_once(save):
    frame = pd.DataFrame({"id": [f"u{k}" for k in range(3333)], "age": np.arange(3333) % 90})
    table = read_node_file(save(frame), pd.Index(frame["id"]))
    assert table["age"].to_dict() == frame.set_index("id")["age"].to_dict()


def test_an_archive_of_several_files_must_hold_tables():
    assert "in 'a.gml', the format is gml" in get_error_message(
        write_zip({"a.gml": "graph [ ]", "b": "a,b"})
    )


def test_a_database_is_never_written_and_no_change_is_missed(tmp_path):
    path = tmp_path / "ties.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        FRAME.to_sql('odd "name"', connection)
        endless = "WITH r(a, b) AS (SELECT 1, 2 UNION ALL SELECT b, a FROM r) SELECT * FROM r"
        connection.execute(f"CREATE VIEW ties AS {endless}")
        with pytest.raises(ReadError, match="still in its -wal file"):
            read_network(path)
    before = path.read_bytes()
    assert list_arcs(read_network(path)) == set(ARCS)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)
    assert "not a valid SQLite file" in get_error_message(before[:5000])


def format_rows(frame):
    return [list(frame), *frame.astype(str).where(frame.notna(), "NA").to_numpy().tolist()]


def write_labelled_codes(frame, directory, write, **options):
    """Encode each endpoint column with separate codes, as Stata's `encode` does."""
    labels = {end: dict(enumerate(frame[end].unique(), 1)) for end in ("ego", "alter")}
    codes = {end: frame[end].map({x: k for k, x in labels[end].items()}) for end in labels}
    return write_via_path(
        write, frame.assign(**codes), directory, variable_value_labels=labels, **options
    )


def write_partitions(frame, directory):
    frame.assign(shard=np.arange(len(frame)) % 3).to_parquet(directory, partition_cols=["shard"])
    return directory


def write_r_frame(frame, directory):
    stored = frame.astype({"ego": "category", "alter": object})
    return write_via_path(
        rdata.write_rds, stored.assign(sent=frame["sent"].astype(str).astype(object)), directory
    )


IN_PROCESS = {
    "CSV": lambda frame, _: frame.to_csv(index=False, na_rep="NA", sep=";", decimal=","),
    "xlsx": lambda frame, _: write_xlsx(
        ties=[list(frame), *frame.astype(object).fillna("#N/A").to_numpy().tolist()]
    ),
    "Parquet": lambda frame, _: frame.astype({"ego": "category"}).to_parquet(),
    "periods": lambda frame, _: frame.assign(sent=frame["sent"].dt.to_period("D")).to_parquet(),
    "directory": write_partitions,
    "JSON": lambda frame, _: frame.to_json(orient="records", date_format="iso"),
    "JSON lines": lambda frame, _: frame.to_json(orient="records", date_format="iso", lines=True),
    "SQLite": lambda frame, _: write_sqlite(ties=frame),
    "zip": lambda frame, _: write_zip(
        {"ties": format_table(*format_rows(frame)), "README": "Ties."}
    ),
    "pandas": lambda frame, _: frame,
    "polars": lambda frame, _: pl.from_pandas(frame),
    "Arrow": lambda frame, _: pa.table(frame),
}
IN_A_SUBPROCESS = {
    "xls": lambda frame, _: old_excel.write_xls(format_rows(frame)),
    "ods": lambda frame, _: write_ods(format_rows(frame)),
    "Stata": lambda frame, directory: write_labelled_codes(
        frame, directory, pyreadstat.write_dta, variable_format={"sent": "%tcCCYY-NN-DD"}
    ),
    "SPSS": lambda frame, directory: write_labelled_codes(frame, directory, pyreadstat.write_sav),
    "R": write_r_frame,
}


def check_each_month_reads_back(save, network, seed, directory):
    A, names = network
    rng, ends = np.random.default_rng(seed), list_named_arcs(A, names) * 2
    frame = pd.DataFrame(ends, columns=["ego", "alter"])
    frame["weight"] = rng.choice([0, 0.5, 1, 1, 2, np.nan], len(frame))
    frame["sent"] = np.datetime64("2024-05-31T22", "ns") + rng.integers(4, size=len(frame)).astype(
        "m8[h]"
    )
    content = save(frame, directory)
    source = open_stream(content) if isinstance(content, str | bytes) else content
    networks = read_networks(source, time="sent", every="month")
    months = dict(list(frame.groupby(frame["sent"].dt.strftime("%Y-%m"))))
    assert networks.keys() == months.keys()
    for month, rows in months.items():
        network = networks[month]
        index = {name: k for k, name in enumerate(network.nodes)}
        assert index.keys() == {*rows["ego"], *rows["alter"]}
        sums = np.zeros((len(index),) * 2)
        np.add.at(sums, (rows["ego"].map(index), rows["alter"].map(index)), rows["weight"])
        is_unobserved = np.isnan(sums + sums.T)
        weights = network.adjacency if network.weights is None else network.weights
        np.testing.assert_array_equal(weights.toarray(), np.where(is_unobserved, 0, sums))
        assert network.n_unobserved == is_unobserved.sum() // 2


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@pytest.mark.parametrize(
    "kind", [*IN_PROCESS, *(pytest.param(x, marks=pytest.mark.slow) for x in IN_A_SUBPROCESS)]
)
def test_one_network_with_labels_nulls_and_times_is_the_same_in_every_table(kind, tmp_path_factory):
    @settings(max_examples=4 if kind in IN_PROCESS else 2)
    @given(network=draw_labelled_matrix(), seed=st.integers(0, 2**32))
    def check(network, seed):
        save = (IN_PROCESS | IN_A_SUBPROCESS)[kind]
        check_each_month_reads_back(save, network, seed, tmp_path_factory.mktemp("saved"))

    check()
