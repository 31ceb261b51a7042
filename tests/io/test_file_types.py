"""Spreadsheets, Parquet, the files of statistics programs, JSON and arrays."""

import io
import json
import subprocess
import sys
import zipfile
from random import Random

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from pyarrow import parquet

from skrecip import Network, ReadError, read_network
from skrecip.io import read_networks
from tests.io import old_excel
from tests.io.known import (
    ARCS,
    LATER,
    PEOPLE,
    get_error_message,
    list_nominations,
    open_stream,
    read_arcs_without_warning,
    read_with_warnings,
)
from tests.io.writers import (
    capture_bytes,
    corrupt_bytes,
    write_ods,
    write_via_path,
    write_xlsx,
    write_zip,
)
from tests.networks import list_arcs

FRAME = pd.DataFrame(ARCS, columns=["from", "to"], dtype=object)
ROWS = [("from", "to"), *ARCS]
MATRIX = np.array([[float((a, b) in ARCS) for b in PEOPLE] for a in PEOPLE])


def replace_in_zip(archive, old, new):
    with zipfile.ZipFile(io.BytesIO(archive)) as file:
        return write_zip({name: file.read(name).replace(old, new) for name in file.namelist()})


def to_node_link(graph):
    links = [{"source": a, "target": b, **rest} for a, b, rest in graph.edges(data=True)]
    nodes = [{"id": node, **rest} for node, rest in graph.nodes(data=True)]
    return {"directed": graph.is_directed(), "nodes": nodes, "links": links}


WRITERS = {
    "xls": lambda _: old_excel.write_xls(ROWS),
    "ods": lambda _: write_ods(ROWS),
    "Stata": lambda _: capture_bytes(
        lambda out: FRAME.set_axis(["ego", "alter"], axis=1).to_stata(out, write_index=False)
    ),
    "SPSS": lambda directory: write_via_path(
        pyreadstat.write_sav, FRAME.set_axis(["ego", "alter"], axis=1), directory
    ),
    "R": lambda directory: write_via_path(rdata.write_rds, FRAME, directory, compression=None),
    "Parquet": lambda _: FRAME.to_parquet(),
    "node-link JSON": lambda _: json.dumps(to_node_link(nx.DiGraph(ARCS))).encode(),
    "NumPy": lambda _: capture_bytes(lambda out: np.save(out, np.array(MATRIX.nonzero()))),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_round_trips_and_is_named_in_the_origin(kind, tmp_path, monkeypatch):
    # The subprocess of a reader inherits this filter, but not pytest's.
    monkeypatch.setenv("PYTHONWARNINGS", "error::DeprecationWarning,error::FutureWarning")
    network, messages = read_with_warnings(WRITERS[kind](tmp_path))
    names = {str(k): name for k, name in enumerate(PEOPLE)}
    assert {(names.get(a, a), names.get(b, b)) for a, b in list_arcs(network)} == set(ARCS)
    assert (kind in network.origin, messages) == (True, "")


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRITERS)
def test_a_damaged_file_of_each_type_gives_a_network_or_a_read_error(kind, tmp_path):
    content = WRITERS[kind](tmp_path)
    for seed in range({"R": 2, "Stata": 2, "SPSS": 2, "xls": 5, "ods": 5}.get(kind, 50)):
        try:
            assert isinstance(read_with_warnings(corrupt_bytes(content, Random(seed)))[0], Network)
        except ReadError as error:
            assert str(error).startswith("stream")  # noqa: PT017


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the memory would be granted")
def test_a_small_file_that_allocates_all_memory_is_refused(monkeypatch):
    monkeypatch.setattr("skrecip.io._sources._extras._BASE_MEMORY_LIMIT", 2**28)
    assert read_arcs_without_warning(write_ods(ROWS)) == set(ARCS)
    cell = '<table:table-cell table:number-columns-repeated="90" office:value-type="float" '
    content = replace_in_zip(
        write_ods(ROWS, cell + 'office:value="1"/>'),
        b"<table:table-row><table:table-cell table:n",
        b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell table:n',
    )
    assert "ran out of memory" in get_error_message(content)


def test_value_labels_name_the_nodes_and_the_parts(tmp_path):
    rows = [(*arc, kind) for kind, arcs in (("likes", ARCS), ("avoids", LATER)) for arc in arcs]
    frame = pd.DataFrame(rows, columns=["ego", "alter", "relation"]).astype("category")
    frame["alter"] = frame["alter"].cat.reorder_categories(PEOPLE[::-1])  # codes differ from ego's
    content = capture_bytes(lambda out: frame.to_stata(out, write_index=False))
    parts = read_networks(open_stream(content), by="relation")
    assert {kind: list_arcs(part) for kind, part in parts.items()} == {
        "likes": set(ARCS),
        "avoids": set(LATER),
    }
    assert read_arcs_without_warning(content, where={"relation": 1}) == set(ARCS)


def test_a_survey_in_spss_has_numbers_gaps_and_labelled_attributes(tmp_path):
    rows = [
        [k, 1 + k % 2, *(PEOPLE.index(x) if x else None for x in list_nominations(ARCS, name, 9))]
        for k, name in enumerate(PEOPLE)
    ]
    frame = pd.DataFrame(
        rows, columns=["id", "sex", *(f"friend{k}" for k in range(1, 10))], dtype=float
    )
    labels = {"sex": {1: "girl", 2: "boy"}, "friend1": {99: "refused"}}
    network, messages = read_with_warnings(
        write_via_path(pyreadstat.write_sav, frame, tmp_path, variable_value_labels=labels)
    )
    assert {(PEOPLE[int(a)], PEOPLE[int(b)]) for a, b in list_arcs(network)} == set(ARCS)
    assert (network.node_attributes["sex"].tolist()[:2], messages) == (["girl", "boy"], "")


@pytest.mark.slow
def test_the_objects_of_an_r_workspace_are_layers(tmp_path):
    gaps = np.where(np.arange(16)[:, None] == 3, np.nan, MATRIX)
    content = write_via_path(
        rdata.write_rda, {"n": 3, "edges": FRAME, "waves": [MATRIX, gaps]}, tmp_path
    )
    assert "objects: 'edges', 'waves$1', 'waves$2'" in get_error_message(content)
    network, _ = read_with_warnings(content, layer="waves$2")
    assert list_arcs(network) == {
        (str(i + 1), str(j + 1)) for i, j in np.argwhere(MATRIX) if 3 not in (i, j)
    }
    assert network.n_unobserved == 15


def test_the_slices_of_an_r_array_are_layers(tmp_path):
    trade = np.zeros((16, 16, 2, 3))
    trade[:, :, 1, 2] = MATRIX
    content = write_via_path(rdata.write_rda, {"trade": trade}, tmp_path)
    network, _ = read_with_warnings(content, layer="trade$3$2")
    assert list_arcs(network) == {(str(i + 1), str(j + 1)) for i, j in np.argwhere(MATRIX)}


@pytest.mark.parametrize("style", ["networkx", "positions", "cytoscape", "graphology", "records"])
def test_node_link_json_is_read_in_each_dialect(style):
    links = [{"source": a, "target": b} for a, b in ARCS]
    content = {
        "networkx": {
            "directed": True,
            "graph": {},
            "nodes": [{"id": x} for x in PEOPLE],
            "edges": links,
        },
        "positions": {
            "nodes": [{"name": x} for x in PEOPLE],
            "links": [{key: PEOPLE.index(x) for key, x in link.items()} for link in links],
        },
        "cytoscape": {
            "elements": {
                "nodes": [{"data": {"id": x}} for x in PEOPLE],
                "edges": [{"data": link} for link in links],
            }
        },
        "graphology": {
            "options": {"type": "directed"},
            "nodes": [{"key": x} for x in PEOPLE],
            "edges": links,
        },
        "records": [{"from": a, "to": b} for a, b in ARCS],
    }[style]
    assert read_arcs_without_warning(json.dumps(content)) == set(ARCS)


def test_links_without_a_node_list_ignore_padding():
    links = [{"source": "a", "target": "b"}, {"source": " b", "target": "a "}]
    assert read_arcs_without_warning(json.dumps({"links": links})) == {("a", "b"), ("b", "a")}


def test_node_link_json_keeps_attributes_weights_and_isolated_nodes():
    graph = nx.DiGraph([(1, 2, {"weight": 0}), (2, 1, {"weight": 1})])
    graph.add_node(7, age=9)
    network, _ = read_with_warnings(json.dumps(to_node_link(graph)))
    assert (list_arcs(network), network.node_attributes["age"].dropna().to_dict()) == (
        {("2", "1")},
        {"7": 9},
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(to_node_link(nx.Graph(ARCS))), "undirected"),
        ('{"name": "x"}', "not in node-link form"),
        ('{"links": [\n{"source": 1,', "line 2: the JSON is invalid"),
        ('// ties\n{"from": "a", "to": "b"}\n{"from": "b", "to": "a"}', "line 1: the JSON is"),
        ('{"links": [{"source": "a", "target": null}]}', "lacks an endpoint"),
        ("[" * 100_000, "nesting limit"),
        ('// ties\ndigraph "G" {\n a -> b;\n b -> a;\n}', "Graphviz DOT"),
        ("strict digraph { a -> b }", "Graphviz DOT"),
        ("nodedef>name VARCHAR\na\nedgedef>node1,node2\n", "GDF"),
        (b"MATLAB 5.0 MAT-file" + bytes(200), "MATLAB"),
        (b"\x80\x04\x95\x05\0\0\0", "pickle"),
        (write_zip({"archive/data.pkl": "x", "archive/version": "3"}), "PyTorch"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12\n", "Git LFS"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_an_unsupported_format_is_refused_by_name(content, message):
    assert message in get_error_message(content)


def test_a_missing_library_gives_the_extra_that_installs_it(monkeypatch, tmp_path):
    content = WRITERS["SPSS"](tmp_path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match=r"pyreadstat.*stats"):
        read_with_warnings(content)


@pytest.mark.parametrize("ids", [(-1, 255, 7), (-128, 128, 0), (-(2**63), 2**63 - 1, -1)])
def test_parquet_ids_of_any_sign_and_type_stay_distinct(ids):
    arcs = [ids[:2], ids[1::-1], ids[1:]]
    frame = pd.DataFrame(arcs, columns=["from", "to"])
    expected = {(str(a), str(b)) for a, b in arcs}
    for kinds in ({}, {"to": "category"}, {"from": str}):
        assert read_arcs_without_warning(frame.astype(kinds).to_parquet()) == expected


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(3), pd.RangeIndex(30, 0, -10), pd.Index([5, 3, 9])]
)
def test_a_sender_stored_as_the_index_of_a_parquet_file_is_read(index):
    frame = pd.DataFrame({"to": np.roll(index, 1), "n": [7, 7, 8]}, index.rename("from"))
    assert read_arcs_without_warning(frame.to_parquet()) == {
        (str(a), str(b)) for a, b in frame["to"].items()
    }


def test_parquet_lists_nulls_and_floats_name_the_right_nodes():
    lists = pd.DataFrame({"from": ["a", "a", "b"], "to": [["b", "c"], ["d"], ["a"]]})
    assert read_arcs_without_warning(lists.to_parquet()) == {
        ("a", "b"),
        ("a", "c"),
        ("a", "d"),
        ("b", "a"),
    }
    network, messages = read_with_warnings(
        pd.DataFrame({"from": [1, 2, 3], "to": [2, 1, None]}).to_parquet()
    )
    assert (network.nodes.tolist(), "1 row with no receiver" in messages) == (["1", "2", "3"], True)


@pytest.mark.slow
def test_an_unused_parquet_column_is_not_decompressed():
    n_rows = 20_000
    body = pa.DictionaryArray.from_arrays(np.zeros(n_rows, np.int32), ["x" * 20_000])
    ends = np.random.default_rng(0).integers(0, 999, (2, n_rows))
    stored = pa.table({"from": ends[0], "body": body, "to": ends[1]})
    content = capture_bytes(lambda out: parquet.write_table(stored, out, store_schema=False))
    script = (
        "import sys, pyarrow, skrecip; skrecip.read_network(sys.stdin.buffer); "
        "print(pyarrow.default_memory_pool().max_memory())"
    )
    peak = subprocess.check_output([sys.executable, "-c", script], input=content)
    assert int(peak) < n_rows * 20_000 / 10


@pytest.mark.parametrize(
    "error",
    [MemoryError(), pa.ArrowMemoryError("malloc of size 9 failed"), OSError("Out of memory")],
)
def test_running_out_of_memory_is_not_reported_as_a_damaged_file(error, monkeypatch):
    def fail(*_, **__):
        raise error

    book, columns = write_xlsx(ties=ROWS), FRAME.to_parquet()
    monkeypatch.setattr(parquet.ParquetFile, "read_row_groups", fail)
    monkeypatch.setattr(openpyxl, "load_workbook", fail)
    monkeypatch.setattr(np, "load", fail)
    for content in (book, columns, WRITERS["NumPy"](None)):
        assert "ran out of memory" in get_error_message(content)


def write_formulas(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return capture_bytes(book.save)


@pytest.mark.parametrize(
    "rows",
    [
        [("from", "to"), *ARCS[:2], ("Ann", "=A2"), *ARCS[2:]],
        [("from", "to", "weight"), *((*arc, 1 if k < 2 else "=1+1") for k, arc in enumerate(ARCS))],
        [
            ("", *"abcd"),
            ("a", 0, 1, 0, 1),
            ("b", 1, 0, 0, 1),
            ("c", "=B3", 0, 0, 1),
            ("d", 1, 0, 0, 0),
        ],
    ],
)
@pytest.mark.parametrize("filler", [b"<v />", b"<v>0</v>"])
def test_a_formula_saved_without_its_value_is_refused_where_it_is_used(rows, filler):
    content = replace_in_zip(
        replace_in_zip(write_formulas(rows), b"<v></v>", filler), b"<v />", filler
    )
    assert "line 4: a formula was saved without its value" in get_error_message(content)


def test_a_formula_is_read_as_its_value_and_an_unused_one_is_only_mentioned():
    content = write_formulas([("from", "to", "weight"), ("a", "b", "=1-0"), ("b", "a", 0)])
    assert read_arcs_without_warning(
        replace_in_zip(replace_in_zip(content, b"<v></v>", b"<v />"), b"<v />", b"<v>1</v>")
    ) == {("a", "b")}
    network, messages = read_with_warnings(
        write_formulas([("from", "to", "check"), *((*arc, "=1") for arc in ARCS)])
    )
    assert (list_arcs(network), "line 2 is not used in full" in messages) == (set(ARCS), True)
    assert (
        "formulas saved without"
        in read_with_warnings(write_ods(ROWS, '<table:table-cell table:formula="of:=1"/>'))[1]
    )


def test_an_empty_formatted_cell_far_away_adds_nothing():
    book = openpyxl.load_workbook(open_stream(write_xlsx(ties=ROWS)))
    book.active["XFD1048576"].number_format = "0.00"
    assert read_arcs_without_warning(capture_bytes(book.save)) == set(ARCS)


def test_gml_weights_may_be_numpy_reprs():
    edges = "edge [ source 0 target 1 weight NP.FLOAT64(2.5) ] edge [ source 1 target 0 weight 0 ]"
    network, _ = read_with_warnings(f"graph [ directed 1 node [ id 0 ] node [ id 1 ] {edges} ]")
    assert network.weights.toarray().tolist() == [[0, 2.5], [0, 0]]


def test_matrix_market_allows_a_plus_sign():
    text = "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 +1.0\n+2 1 +.1e+1\n3 1 +0\n"
    assert read_arcs_without_warning(text) == {("1", "2"), ("2", "1")}


def test_numpy_integers_select_columns_and_layers():
    one, two, three = np.arange(1, 4)
    text = "a,b,1,c\nb,a,0,c\n"
    assert read_arcs_without_warning(
        text, source=two, target=one, weight=np.False_, header=np.False_
    ) == {
        ("b", "a"),
        ("a", "b"),
    }
    assert read_arcs_without_warning(text, source=one, target=np.array([2]), weight=three) == {
        ("a", "b")
    }
    assert read_arcs_without_warning(write_xlsx(first=ROWS[:3], second=ROWS), layer=two) == set(
        ARCS
    )


def test_a_small_csv_loads_no_library_that_it_does_not_need(tmp_path):
    FRAME.to_csv(tmp_path / "ties.csv", index=False)
    script = "import sys, skrecip; skrecip.read_network(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "ties.csv"], text=True
    )
    heavy = {
        "openpyxl",
        "python_calamine",
        "sqlite3",
        "pyarrow.dataset",
        "pyreadstat",
        "rdata",
        "pyarrow.parquet",
        "scipy.io",
        "numba",
        "sklearn",
    }
    assert not heavy & set(loaded.split())
    assert read_network(tmp_path / "ties.csv").n_arcs == len(ARCS)


def test_gml_may_have_comments_and_line_breaks_between_a_key_and_its_value():
    nodes = 'node [ id # first\n 1 label "a #1\n]" ] node\n[id 2 label"b"]'
    text = f"graph [ directed 1 {nodes}\nedge [ SOURCE 1 target 2 weight np.int64(3) ] ] # end"
    network, _ = read_with_warnings(text)
    assert (list_arcs(network), network.weights.sum()) == ({("a #1\n]", "b")}, 3)
    assert "line 5: unexpected token ']'" in get_error_message(text.replace("np.int64(3)", ""))


@pytest.mark.parametrize(
    "write", [lambda x: json.dumps(to_node_link(x)), lambda x: "".join(nx.generate_graphml(x))]
)
def test_graph_ids_with_decomposed_accents_match_a_node_table_unless_two_would_merge(write):
    graph = nx.DiGraph([("Zoe\u0308", "Bob"), ("Bob", "Zoe\u0308")])
    nodes = open_stream("id,age\nZoe\u0308,7\nBob,8\n")
    network, messages = read_with_warnings(write(graph), nodes=nodes)
    assert (network.node_attributes["age"].to_dict(), messages) == ({"Zo\xeb": 7, "Bob": 8}, "")
    graph.add_edge("Zo\xeb", "Bob")
    assert read_with_warnings(write(graph))[0].nodes.tolist() == list(graph)
