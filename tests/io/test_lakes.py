"""Transaction logs, SQLite journals, archives of parts, and label files among parts."""

import io
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from pyarrow import dataset, fs

from skrecip import ReadError, ReciprocityEstimator, analyze, as_network, read_network
from tests.io.known import (
    EDGES,
    get_error_message,
    list_numbered_arcs,
    list_rows,
    read_with_warnings,
)
from tests.io.writers import write_files, write_zip

HALVES = EDGES[::2], EDGES[1::2]
zipped = write_zip  # test_public_logs imports this name


def format_headerless_csv(frame):
    return frame.to_csv(index=False, header=False)


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("_delta_log/0.json", "Delta"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("_spark_metadata/0", "Spark"),
        ("metadata/00001-9c1f.metadata.json", "Iceberg"),
    ],
)
def test_a_table_with_a_log_is_refused_however_it_is_named(log, name, tmp_path):
    files = {f"data/wave=1/{k}.parquet": half.to_parquet() for k, half in enumerate(HALVES)}
    write_files(
        table := tmp_path / "lake" / "table",
        files | {log: "{}", "../copy.csv": format_headerless_csv(EDGES)},
    )
    (tmp_path / "link").symlink_to(table / "data")
    inner = ["", "data", "data/wave=1", "data/*/*.parquet", "data/wave=1/0.parquet"]
    sources = [*(table / x for x in inner), tmp_path / "link", [table / x for x in files]]
    for source in (
        *sources,
        data := dataset.dataset(table / "data"),
        data.scanner(columns=["source", "target"]),
        data.filter(dataset.field("source") > 3),
        dataset.dataset([data, data]),
        dataset.dataset("data", filesystem=fs.SubTreeFileSystem(str(table), fs.LocalFileSystem())),
        io.BytesIO(write_zip(files | {log: "{}"})),
    ):
        with pytest.raises(ValueError, match=name):
            as_network(source)
    with pytest.raises(ValueError, match=name):
        ReciprocityEstimator(n_shards=3).fit(table / "data")
    assert list_numbered_arcs(read_network(tmp_path / "lake" / "copy.csv")) == list_rows(EDGES)


def test_a_scanner_without_a_log_keeps_its_filter_and_projection(tmp_path):
    write_files(tmp_path, {f"{k}.parquet": half.to_parquet() for k, half in enumerate(HALVES)})
    scanner = dataset.dataset(tmp_path).scanner(
        columns=["source", "target"], filter=dataset.field("source") > 3
    )
    assert list_numbered_arcs(as_network(scanner)) == list_rows(EDGES.query("source > 3"))


def test_a_database_is_refused_with_a_hot_journal_but_not_with_a_committed_one(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "a.db")) as connection:
        connection.execute("PRAGMA journal_mode = PERSIST")
        EDGES.assign(text="x" * 2000).to_sql("ties", connection, index=False)
        connection.execute("PRAGMA cache_size = 1")
        connection.execute("UPDATE ties SET target = 0")
        for ending in ("", "-journal"):
            shutil.copy(f"{path}{ending}", tmp_path / f"copy.db{ending}")
        connection.rollback()
    with pytest.raises(ReadError, match="-journal"):
        read_network(tmp_path / "copy.db")
    assert "-journal" in get_error_message(
        write_zip({x.name: x.read_bytes() for x in tmp_path.glob("copy*")})
    )
    assert (tmp_path / "a.db-journal").stat().st_size
    assert list_numbered_arcs(read_network(path)) == list_rows(EDGES)


@pytest.mark.parametrize(
    "save", [pd.DataFrame.to_parquet, lambda x: x.to_csv(index=False), format_headerless_csv]
)
def test_a_zip_of_parts_is_read_as_a_directory(save):
    files = {"t/wave=1/a": save(EDGES[:-2]), "t/wave=2/b": save(EDGES[-2:]), "t/_SUCCESS": ""}
    assert list_numbered_arcs(read_with_warnings(write_zip(files))[0]) == list_rows(EDGES)
    assert list_numbered_arcs(
        read_with_warnings(write_zip(files), where={"wave": 1})[0]
    ) == list_rows(EDGES[:-2])
    assert list_numbered_arcs(read_with_warnings(write_zip(files), layer=1)[0]) == list_rows(
        EDGES[:-2]
    )


def test_a_small_second_table_in_a_zip_is_not_skipped():
    assert "has several" in get_error_message(
        write_zip({"a": EDGES[:-2].to_csv(index=False), "b": format_headerless_csv(EDGES[-2:])})
    )


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@pytest.mark.parametrize("label", [lambda k: k % 2, lambda k: "AB"[k % 2] * 200])
def test_a_file_of_labels_among_the_parts_is_not_read_as_arcs(label, tmp_path):
    teams = {k: label(k) for k in range(40)}
    files = {"a.csv": format_headerless_csv(HALVES[0]), "b.csv": format_headerless_csv(HALVES[1])}
    write_files(tmp_path, files := files | {"teams.csv": pd.Series(teams).to_csv(header=False)})
    with pytest.raises(ReadError, match=r"teams\.csv gives each node one of a few values"):
        read_network(tmp_path)
    result = analyze(tmp_path, adjust_for=tmp_path / "teams.csv", no_check=True).to_dict()
    assert result["answer"]["rho"] == pytest.approx(
        ReciprocityEstimator().fit(EDGES, adjust_for=teams).rho_
    )
    assert list_numbered_arcs(read_network(tmp_path, nodes=tmp_path / "teams.csv")) == list_rows(
        EDGES
    )


@pytest.mark.parametrize("n_indexed", [10, 200])
@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, pd.DataFrame.to_csv])
def test_an_index_in_some_parts_is_no_column(save, n_indexed, tmp_path):
    rows = EDGES.sample(frac=1, random_state=0)
    write_files(tmp_path, {"a": save(rows[:n_indexed]), "b": save(rows[n_indexed:], index=False)})
    assert list_numbered_arcs(read_network(tmp_path)) == list_rows(EDGES)
