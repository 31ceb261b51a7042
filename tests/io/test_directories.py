"""A table in several files, read whole or read_chunks in chunks."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from skrecip import ReadError, ReciprocityWarning, read_network, read_networks
from skrecip.io import _bytes, _open, _partitioned, estimate_row_count, scan_edges
from tests.io.known import ARCS, LATER, format_table
from tests.io.writers import write_files
from tests.networks import list_arcs

FRAME = pd.DataFrame(ARCS, columns=["src", "dst"])
THIRDS = [FRAME[k::3] for k in range(3)]
WRITERS = {
    "parquet": lambda part: part.to_parquet(index=False),
    "csv": lambda part: part.to_csv(index=False).encode(),
    "no header": lambda part: part.to_csv(index=False, header=False).encode(),
    "gz": lambda part: gzip.compress(part.to_csv(index=False, sep=";").encode()),
    "title": lambda part: b"Export of 30 May, all offices\n\n" + part.to_csv(index=False).encode(),
    "comment": lambda part: b"# " + part.to_csv(index=False, sep="\t").encode(),
}


def read_chunks(source, **options):
    parts = pickle.loads(pickle.dumps(scan_edges(source, **options).parts))
    return pd.concat([part() for part in parts], ignore_index=True)


def list_pairs(frame):
    return sorted(zip(frame.iloc[:, 0], frame.iloc[:, 1], strict=True))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_directory_a_pattern_and_a_list_hold_each_row_once(kind, tmp_path):
    parts = {f"part-{k}": WRITERS[kind](part) for k, part in enumerate([FRAME[:0], *THIRDS])}
    metadata_files = dict.fromkeys(
        ["_SUCCESS", ".part-1.crc", "part-1.sha256", "_logs/run"], b"\1\2"
    )
    write_files(tmp_path, parts | metadata_files)
    paths = [tmp_path / name for name in parts]
    for source in (tmp_path, str(tmp_path / "*"), [*paths, paths[1]]):
        network = read_network(source)
        assert (list_arcs(network), network.n_repeated_arcs) == (set(ARCS), 0)
        assert list_pairs(read_chunks(source)) == sorted(ARCS)
    assert "in 4 parts" in network.origin


@pytest.mark.parametrize("kind", ["parquet", "csv", "comment"])
def test_the_columns_of_parts_are_matched_by_name(kind, tmp_path):
    parts = [*THIRDS[:2], THIRDS[2][["dst", "src"]]]
    write_files(tmp_path, {str(k): WRITERS[kind](part) for k, part in enumerate(parts)})
    assert list_arcs(read_network(tmp_path)) == set(ARCS)


@pytest.mark.parametrize("kind", ["parquet", "csv", "no header"])
def test_hive_partitions_are_columns(kind, tmp_path):
    waves = {"wave=a%2Fb/day=2024-05-31/x": ARCS, "wave=c/day=2024-06-01/x": LATER}
    frames = {name: pd.DataFrame(arcs, columns=FRAME.columns) for name, arcs in waves.items()}
    write_files(tmp_path, {name: WRITERS[kind](frame) for name, frame in frames.items()})
    parts = read_networks(tmp_path, by="wave", time="day", every="month")
    assert {key: list_arcs(part) for key, part in parts.items()} == {
        ("a/b", "2024-05"): set(ARCS),
        ("c", "2024-06"): set(LATER),
    }
    assert list_arcs(read_network(str(tmp_path / "**/x"), where={"wave": "c"})) == set(LATER)
    assert list_pairs(read_chunks(tmp_path, where={"wave": "c"})) == sorted(LATER)


def test_a_table_that_is_partitioned_by_its_senders_is_read(tmp_path):
    FRAME.to_parquet(tmp_path, partition_cols=["src"])
    assert list_arcs(read_network(tmp_path)) == set(ARCS)


def test_a_directory_above_those_that_were_named_is_no_partition(tmp_path):
    names = ["weight=0/source=web/a", "weight=0/source=mail/a"]
    write_files(tmp_path, {name: WRITERS["csv"](FRAME[k::2]) for k, name in enumerate(names)})
    for source in (str(tmp_path / "weight=0/*/a"), [tmp_path / name for name in names]):
        assert list_arcs(read_network(source)) == set(ARCS)
        assert len(read_networks(source, by="source")) == 2


def test_a_directory_that_cannot_fit_in_memory_is_refused_before_it_is_read(tmp_path, monkeypatch):
    write_files(tmp_path, {str(k): WRITERS["parquet"](part) for k, part in enumerate(THIRDS)})
    monkeypatch.setattr(_open, "_MIN_BYTES_PER_ROW", 2**50)
    with pytest.raises(ReadError, match="Fit it in shards"):
        read_network(tmp_path)


def test_integers_of_other_widths_in_other_parts_are_the_same_ids(tmp_path):
    small = pd.DataFrame({"src": [1, 2], "dst": [2, 3]}, dtype="int8")
    large_frame = pd.DataFrame({"src": [2, 2**60 + 1], "dst": [1, 2**60]})
    write_files(tmp_path, {"a": small.to_parquet(), "b": large_frame.to_parquet()})
    expected = sorted([*list_pairs(small), *list_pairs(large_frame)])
    assert list_arcs(read_network(tmp_path)) == {(str(a), str(b)) for a, b in expected}
    assert list_pairs(read_chunks(tmp_path)) == expected


@pytest.mark.parametrize("read", [read_network, read_chunks])
@pytest.mark.parametrize(
    ("kind", "mismatched", "message"),
    [
        (
            "parquet",
            FRAME[:2].set_axis(["a", "b"], axis=1).to_parquet(index=False),
            "columns are 'a', 'b'",
        ),
        ("parquet", FRAME[:1].assign(dst=7).to_parquet(index=False), "'dst' is int64"),
        ("parquet", FRAME[:2].to_parquet()[:-9], "not a valid Parquet"),
        ("parquet", b"", "not a valid Parquet"),
        ("parquet", b"src,dst\nAnn,Bob\n", "not a valid Parquet"),
        ("csv", b"id,age\nAnn,7\n", "columns are 'id', 'age'"),
        ("csv", b"Ann,Bob\n", "columns are 'Ann', 'Bob'"),
        ("csv", b"src,dst\nAnn,Bob\nBob", "on line 3, expected 2 fields"),
        ("csv", gzip.compress(b"src,dst\nAnn,Bob\n")[:-6], "not a valid gzip"),
        ("no header", b"to,from\nAnn,Bob\n", "columns are 'to', 'from'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_part_that_disagrees_or_is_damaged_is_named(read, kind, mismatched, message, tmp_path):
    write_files(
        tmp_path, {"a": WRITERS[kind](FRAME), "mismatched": mismatched, "z": WRITERS[kind](FRAME)}
    )
    with pytest.raises(ReadError, match=f"in mismatched.*{message}"):
        read(tmp_path)


@pytest.mark.parametrize("footer", ["Total,,{}", "Alle,Alle,{}", "Exported by the office today,,"])
def test_the_totals_below_each_part_are_no_nodes(footer, tmp_path):
    part = FRAME.assign(weight=range(2, len(FRAME) + 2))
    plain = WRITERS["csv"](part)
    with_footer = plain + footer.format(part["weight"].sum()).encode()
    write_files(
        tmp_path, {"a": with_footer, "b": with_footer, "c": plain, "d": WRITERS["csv"](part[:0])}
    )
    network = read_network(tmp_path, weight=False)
    assert (list_arcs(network), set(network.nodes)) == (set(ARCS), set(np.ravel(ARCS)))
    assert "without their totals" in network.origin
    assert list_pairs(read_chunks(tmp_path)) == sorted(ARCS * 3)


def test_a_bad_weight_is_traced_to_its_part_and_line(tmp_path):
    good = WRITERS["csv"](FRAME.assign(weight=1))
    write_files(tmp_path, {"a.csv": good, "b.csv": b"src,dst,weight\nAnn,Bob,1\nBob,Cy,lots\n"})
    for read in (read_network, read_chunks):
        with pytest.raises(ReadError, match=r"line 3 of b\.csv: 'lots' is not"):
            read(tmp_path)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"_SUCCESS": b""}, "no data file"),
        ({"a": b"a,b\n", "_temporary/0/b": b"b,a\n"}, "has not finished"),
        ({"a": FRAME.to_parquet(), "_delta_log/0.json": b"{}"}, "Delta table"),
    ],
)
def test_a_directory_whose_files_are_not_its_rows_is_refused(files, message, tmp_path):
    with pytest.raises(ReadError, match=message):
        read_network(write_files(tmp_path, files))


@pytest.fixture
def large_frame(monkeypatch):
    """Return more rows than a sample has, and set the chunk size to 1,000 rows."""
    monkeypatch.setattr(_partitioned, "_CHUNK_ROWS", 1000)
    src, dst, weight = np.random.default_rng(0).integers(0, [[300], [300], [4]], (3, 6000))
    return pd.DataFrame({"src": src, "dst": dst, "weight": weight, "kind": ["a", "b"] * 3000})


@pytest.mark.parametrize("kind", ["parquet", "csv", "windows"])
def test_a_large_file_is_scanned_in_small_chunks_that_hold_each_row_once(
    kind, large_frame, tmp_path, monkeypatch
):
    path = tmp_path / "edges"
    if kind == "parquet":
        large_frame.to_parquet(path, row_group_size=300)
    else:
        large_frame.to_csv(path, index=False, lineterminator="\n" if kind == "csv" else "\r\n")
    monkeypatch.setattr(_bytes, "load_bytes", None)  # nothing may read the whole file
    scan = scan_edges(path)
    assert max(len(part()) for part in scan.parts) <= 1500
    assert scan.n_rows == estimate_row_count(path) == pytest.approx(6000, abs=2)
    assert (
        read_chunks(path).astype(int).to_numpy().tolist()
        == large_frame.iloc[:, :3].to_numpy().tolist()
    )


def test_every_chunk_of_a_file_follows_the_order_of_its_own_header(large_frame, tmp_path):
    large_frame.to_csv(tmp_path / "a", index=False)
    large_frame.iloc[:4000, ::-1].to_csv(tmp_path / "b", index=False)
    assert list_pairs(read_chunks(tmp_path).astype(int)) == sorted(
        list_pairs(large_frame) + list_pairs(large_frame[:4000])
    )


def test_a_scan_applies_the_options_as_a_full_read_does(large_frame, tmp_path):
    large_frame = large_frame.astype({"dst": "Int32"}).assign(
        back=large_frame["weight"].to_numpy()[::-1]
    )
    large_frame.loc[5500, "dst"] = None
    large_frame.to_parquet(tmp_path / "edges", row_group_size=1000)
    options = {"min_weight": 2, "missing": [3], "where": {"kind": "a"}, "reverse_weight": "back"}
    expected = [
        (a, b, -1 if weight == 3 else weight // 2)
        for row in large_frame.dropna().query("kind == 'a'").itertuples()
        for a, b, weight in [(row.src, row.dst, row.weight)]
        + [(row.dst, row.src, row.back)] * bool(row.src != row.dst)  # a self-loop has no reverse
    ]
    actual = read_chunks(tmp_path / "edges", **options).astype(float).fillna(-1)
    assert sorted(map(tuple, np.minimum(actual, [999, 999, 1]).to_numpy())) == sorted(expected)


def test_a_header_that_recurs_in_joined_files_is_no_arc_in_chunks(tmp_path):
    write_files(tmp_path, {"a": WRITERS["csv"](FRAME.assign(weight=1)) * 2})
    assert list_pairs(read_chunks(tmp_path / "a")) == sorted(ARCS * 2)


def test_a_chunk_whose_weights_are_all_empty_has_ties(large_frame, tmp_path):
    large_frame.assign(weight=["1"] * 3000 + [""] * 3000).to_csv(tmp_path / "a", index=False)
    assert read_chunks(tmp_path / "a", weight="weight")["value"].tolist() == [1] * 6000


def test_a_scan_reverses_rows_and_normalizes_labels(tmp_path):
    rows = [("from", "to", "way"), (" Ann@x.org", "Bo", "out"), ("Bo", "ann@x.org", "in")]
    write_files(tmp_path, {"a": format_table(*rows, ("Cy", "", "in")).encode()})
    with pytest.warns(ReciprocityWarning, match="no receiver"):
        assert (
            list_pairs(read_chunks(tmp_path, reverse_where={"way": "in"}))
            == [("ann@x.org", "Bo")] * 2
        )


@pytest.mark.slow
def test_a_dask_frame_is_cleaned_partition_by_partition(large_frame):
    import dask.dataframe as dd

    frame = dd.from_pandas(large_frame.reset_index(), npartitions=4)
    scan = scan_edges(frame.query("index >= 2000").drop(columns="index"), where={"kind": "b"})
    assert (scan.parts, "'src' → 'dst', weight 'weight'" in scan.origin) == ([], True)
    assert list_pairs(scan.clean(large_frame)) == list_pairs(large_frame[1::2])
    assert scan.clean(large_frame[:0]).dtypes.tolist() == [np.int64, np.int64, np.float64]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b",a,b,c\na,0,1,1\nb,1,0,0\nc,0,1,0\n", "a matrix cannot"),
        (b"name,friend1,friend2\na,b,c\nb,a,c\nc,a,\n", "one directed arc in each row"),
        (b"from,to\na,b;c\nb,a\nc,a\na,c\n", "one directed arc in each row"),
        (b'*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2\n', "the format is pajek"),
    ],
)
@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_a_scan_refuses_what_is_no_edge_list(content, message, tmp_path):
    with pytest.raises(ReadError, match=message):
        read_chunks(write_files(tmp_path, {"a": content}) / "a")


def test_a_directory_whose_cells_span_lines_is_read_whole(tmp_path):
    text = WRITERS["csv"](FRAME.assign(body="Dear all,\n" * 2000))
    assert list_arcs(read_network(write_files(tmp_path, {"a": text, "b": text}))) == set(ARCS)


def test_a_chunk_boundary_inside_a_quoted_cell_is_an_error(large_frame, tmp_path):
    large_frame.assign(kind="1,2,3,x\n" * 9).to_csv(tmp_path / "a", index=False)
    with pytest.raises(ReadError, match="split at line ends"):
        read_chunks(tmp_path / "a")


def test_a_scan_reports_the_ambiguities_of_its_sample(tmp_path):
    write_files(
        tmp_path, {"a": WRITERS["csv"](FRAME.assign(likes=[k % 2 for k in range(len(FRAME))]))}
    )
    with pytest.raises(ReadError, match="'likes' has zeros"):
        scan_edges(tmp_path)
    with pytest.warns(ReciprocityWarning, match="'src' has gaps"):
        assert len(read_chunks(write_files(tmp_path, {"a": b"src,dst\nA,B\n,C\nB,A\n"}))) == 2
    with pytest.warns(ReciprocityWarning, match="no receiver are left out"):
        assert len(read_chunks(write_files(tmp_path, {"a": b"src,dst\nA,B\nC,\nB,A\n"}))) == 2


def test_rows_are_estimated_from_the_start_of_a_file_and_only_for_tables(tmp_path):
    ends = np.random.default_rng(0).integers(10**6, 10**7, (2, 200_000))
    stored = pa.table({"src": ends[0], "dst": ends[1]})
    parquet.write_table(stored, tmp_path / "p")
    text = b"".join(b"%d,%d\n" % pair for pair in zip(*ends.tolist(), strict=True))
    write_files(
        tmp_path, {"csv": text, "gz": gzip.compress(text, 1), "gml": b"graph [ directed 1 ]"}
    )
    assert [estimate_row_count(tmp_path / name) for name in ("p", "csv")] == [200_000] * 2
    assert estimate_row_count(tmp_path / "gz") == pytest.approx(200_000, rel=0.25)
    assert {estimate_row_count(x) for x in (tmp_path / "gml", tmp_path / "absent", "-")} == {None}
