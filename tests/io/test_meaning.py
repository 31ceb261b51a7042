"""What particular files mean, and what the options do."""

import io
import warnings
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from skrecip import ReadError, ReciprocityWarning, read_network
from tests.io.writers import as_bytes, capture_bytes, write_xlsx
from tests.networks import list_arcs

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def read_content(content, **options):
    return read_network(io.BytesIO(as_bytes(content)), **options)


def read_arcs(content, **options):
    return " ".join(sorted(f"{a}>{b}" for a, b in list_arcs(read_content(content, **options))))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("007 7\n7 8\n", "007>7 7>8"),
        ("1,2\n+1,2\n2,3\n", "+1>2 1>2 2>3"),
        ("a,b,1,work;gym\nb,a,2,gym;pub\nb,c,1,work;pub\n", "a>b b>a b>c"),
        ("1,2.0\n2,1.0\n1,3.0\n", "1>2 1>3 2>1"),
        ("1.10,1.1\n1.1,1.0\n1.1,1\n", "1.10>1.1 1.1>1 1.1>1.0"),
        ("0 1\n1 2\n", "0>1 1>2"),
        ("1 2 1\n2 3 1\n3 1 1\n", "1>2 2>3 3>1"),
        ("1\t2\n2 3\n1 \t 3\n", "1>2 1>3 2>3"),
        ("# ties\na b # best friends\n\n% more\nb c\n", "a>b b>c"),
        ("# to,from\na,b\nb,c\n", "b>a c>b"),
        ("source,target\n#ai,#ml\n#ml,x\n", "#ai>#ml #ml>x"),
        ("#,source,target\n1,a,b\n2,b,c\n", "a>b b>c"),
        ("a b {}\nb a {'weight': 0, 'c': 1}\na c {'weight': 2.5}\n", "a>b a>c"),
        ("sep=;\nfrom;to;weight\na;b;0,0\nb;a;1.234,5\n", "b>a"),
        ("from,to\na,b\nfrom,to\nb,c\n", "a>b b>c"),
        ("from,to,weight\na,b,1\nb,c,1\nTotal,,2\n", "a>b b>c"),
        ("from,to\nto,of\nof,from\n", "from>to of>from to>of"),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', "a>b b>c"),
        (",x,y\n0,5,6\n1,6,5\n2,5,7\n3,7,6\n4,6,7\n", "5>6 5>7 6>5 6>7 7>6"),
        ("from,to,caller,callee\n2020-01-01,2020-02-01,a,b\n", "a>b"),
        (
            "when,giver,what,gets\nmon,a,tea,b\ntue,b,jam,c\nwed,c,tea,a\nthu,a,pie,c\n",
            "a>b a>c b>c c>a",
        ),
        ("source,target\nRe\u0301,b\nb\xa0,R\xe9\n", "R\xe9>b b>R\xe9"),
        ('name,friends\na,"b, c"\nb,a\nc,\n', "a>b a>c b>a"),
        ("id,f1,f2\n1,2.0,3.0\n2,1.0,\n3,0,NA\n", "1>2 1>3 2>1"),
        ("id,f1,f2\nNA,a,b\na,NA,\nb,n/a,a\n", "NA>a NA>b a>NA b>a"),
        ("a b c\nb a\nc\n", "a>b a>c b>a"),
        (",Ann.Lee,Bo,X3\nAnn Lee,,x,\nBo,,-,x\n3,x,,\n", "3>Ann Lee Ann Lee>Bo Bo>3"),
        ('"","V1","V2","V3"\n"1",0,1,0\n"2",0,0,1\n"3",0,0,0\n', "1>2 2>3"),
        (",a,b,c,Total\na,0,1,1,2\nb,1,0,0,1\nc,0,0,0,0\nTotal,1,1,1,4\n", "a>b a>c b>a"),
        (",1,1,\n,,,\n,1,,\n,,1,\n", "1>2 1>3 3>2 4>3"),
        ("*Vertices 3\n1 a\n2 b 0.1 0.2\n*Arcs\n1 2 0\n2 3\n*Edges\n1 3\n", "3>a a>3 b>3"),
        ("dl n=2 format=edgelist1 labels embedded\ndata:\nAnn bo\nBO ann\n", "Ann>bo bo>Ann"),
        ("DL N=2\nROW LABELS:\nn data\nCOL LABELS:\ndata n\nDATA:\n1 0\n0 0\n", "n>data"),
        ("dl n=3 format=nodelist1b data:\n2 2 3\n0\n1 1\n", "1>2 1>3 3>1"),
        (
            "Graph [ Directed 1 Node [ ID 1 graphics [ id 9 ] ] node [ id 2 ] "
            'edge [ source 2 target 1 label "[#]" ] ]',
            "2>1",
        ),
        (
            '<?xml version="1.0" encoding="KOI8-R"?><graphml><graph><node id="я"/>'
            '<node id="b"/><edge source="я" target="b"/></graph></graphml>'.encode("koi8-r"),
            "я>b",
        ),
        (capture_bytes(lambda out: np.save(out, [[5, 6], [6, 5], [5, 9]])), "5>6 5>9 6>5"),
    ],
)
def test_a_file_means_what_its_author_meant(content, expected):
    assert read_arcs(content) == expected


def test_integer_ids_read_alike_on_the_fast_and_the_general_path():
    ends = np.random.default_rng(0).integers(0, 3000, (7_000, 3))
    text = "".join(f"{a},{b},{w % 3}\n" for a, b, w in ends)
    fast, general = read_content(text), read_content(text + "# a comment ends the fast path\n")
    assert fast.origin == general.origin
    assert fast.nodes.equals(general.nodes)
    assert (
        list_arcs(fast)
        == list_arcs(general)
        == {(str(a), str(b)) for a, b, w in ends if w % 3 and a != b}
    )
    assert read_content(text + "007,7,1\n").n_nodes == fast.n_nodes + 1


@pytest.mark.parametrize("bits", [8, 16, 31, 32, 53, 63, 64])
@pytest.mark.parametrize("step", [-1, 0])
def test_integer_ids_of_any_width_stay_distinct(bits, step):
    top = 2**bits + step
    ends = [(0, 1), (1, top), (top - 1, 0)]
    assert list_arcs(read_content("".join(f"{a},{b}\n" for a, b in ends))) == {
        (str(a), str(b)) for a, b in ends
    }


def test_a_large_file_is_read_to_its_last_line(tmp_path):
    path = tmp_path / "ties.csv"
    path.write_text("from,to\n" + "1000000,2000000\n2000000,3000000\n" * 600_000 + "4,5")
    assert list_arcs(read_network(path)) == {
        ("1000000", "2000000"),
        ("2000000", "3000000"),
        ("4", "5"),
    }


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("", "0,1,2,3,5,6 1,0,2,3,, 2,0,1,3,4,6 3,1,4,6,, 4,0,2,5,6, 5,0,1,2,4,6 6,0,1,2,3,4"),
        (
            "id,Friend 1,Friend 2,Friend 3,Friend 4",
            "1,2,3,4,NA 2,3,4,5,NA 3,4,6,NA,NA 4,5,NA,NA,NA 5,1,2,4,6 6,1,2,3,4",
        ),
        ("", "a,b,c,d,f, b,a,c,d,f, c,d,g,,, d,a,c,e,f,g e,d,f,,, f,d,g,,, g,a,d,,,"),
        ("", "0,1,2,3,4,5 1,2,3,,, 2,3,,,, 3,4,5,6,, 4,0,1,5,, 5,6,,,, 6,0,,,,"),
        ("", "a,b,,, b,a,c,, c,a,d,e,f d,,,, e,,,, f,,,,"),
    ],
)
def test_a_row_of_nominations_is_not_the_header_of_a_matrix(header, rows):
    lists = [row.split(",") for row in rows.split()]
    expected = {(ego, alter) for ego, *alters in lists for alter in set(alters) - {"", "NA"}}
    assert list_arcs(read_content("\n".join([header, *rows.split()]))) == expected


def test_a_matrix_too_large_to_sample_whole_is_still_a_matrix():
    A = np.random.default_rng(0).random((560, 560)) < 0.02
    np.fill_diagonal(A, False)
    for labels in (False, True):
        text = pd.DataFrame(A.astype(int)).to_csv(index=labels, header=labels)
        np.testing.assert_array_equal(read_content(text).adjacency.toarray(), A)


@pytest.mark.parametrize(
    ("layout", "prefix", "n"),
    [
        *product(["name sex *", "sex name age *", "name * sex", "* name"], ["", "pupil "], [5, 12]),
        ("sex name age *", "", 560),  # more cells than the sample holds
        ("* name", "pupil ", 560),
    ],
)
def test_columns_beside_a_labelled_matrix_are_set_aside(layout, prefix, n):
    A = np.random.default_rng(n).random((n, n)) < (0.3 if n < 100 else 0.02)
    np.fill_diagonal(A, False)
    names = [f"{prefix}{k + 1}" for k in range(n)]
    table = pd.DataFrame(A.astype(int), columns=names)
    table = table.assign(name=names, sex=["fm"[k % 2] for k in range(n)], age=np.arange(n) % 3 + 11)
    order = [column for part in layout.split() for column in (names if part == "*" else [part])]
    network = read_content("Form 5\n\n" + table[order].to_csv(index=False))
    assert list_arcs(network) == {(names[i], names[j]) for i, j in np.argwhere(A)}
    assert ("'sex'" in network.origin) == ("sex" in layout)


def test_na_in_a_matrix_is_unobserved_and_the_origin_says_so():
    network = read_content(",a,b,c,d\na,NA,1,,NA\nb,1,,1,0\nc,NA,NA,NA,NA\nd,1,1,1,0\n")
    assert list_arcs(network) == {("a", "b"), ("b", "a"), ("d", "b")}
    assert network.n_unobserved == 4
    assert "empty cells are no tie and NA is unobserved" in network.origin


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("author,reviewer", "一 二 三"),
        ("author,reviewer", "אחד שניים שלושה"),
        ("author,reviewer", "एक दो तीन"),
        ("甲方,乙方", "one two three"),
    ],
)
def test_a_header_stands_out_from_names_in_another_script(header, names):
    a, b, c = names.split()
    assert list_arcs(read_content(f"{header}\n{a},{b}\n{b},{c}\n{c},{a}\n")) == {
        (a, b),
        (b, c),
        (c, a),
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to\na,b\nc,\n", "no receiver"),
        ("from,to\na,b\n#c,a\n", "line 3 was skipped as a comment"),
        ("id,f1,f2\na,b,z\nb,a,c\nc,a,b\n", "'z' were named but have no row"),
        ("% asym unweighted\n% 9 3 3\n1 2\n2 3\n", "may be truncated"),
        ("Xx,Yy\nAa,Bb\nBb,Aa\n", "If it is a header"),
    ],
)
def test_skipped_or_incomplete_data_get_a_warning(content, message):
    with pytest.warns(ReciprocityWarning, match=message):
        read_content(content)


ENDPOINTS = {"source": "from", "target": "to"}


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("from,to\na,NA\nNA,b\n", "'NA' looks like a missing value", ENDPOINTS),
        ("from,to\nAnn,bo\nbo,ann\n", "differ only in case", ENDPOINTS),
        ("from,to\nBob,bo\nbo,Bob.\n", "'Bob', 'Bob.' differ only", ENDPOINTS),
        ("from,to\nBob,bo\nbo,Ｂｏｂ\n", "'Ｂｏｂ' differ only", ENDPOINTS),
        ("from,to\nBob,bo\nbo,World\n", "'World' may stand for many", ENDPOINTS),
        ('from,to\nBob,bo\nbo,"Q,R\nR,S"\n', "several lines", ENDPOINTS),
        ("from,to\n1,2\n2,1.23457E+11\n", "scientific notation", ENDPOINTS),
        ("from,to\n1,2\n2,3\n3,4\n4,5\n5,ca. 1\n", "'ca. 1' is unlike the integer", ENDPOINTS),
        ("from,to\n1,2\n2,3\n3,4\n4,999\n999,1.000\n", "'1.000' is unlike the", ENDPOINTS),
        ("from,to,likes\na,b,0\nb,a,1\n", "'likes' has zeros", ENDPOINTS),
        ("from,to,weight\na,b,\nb,a,1\n", "empty weight", {"weight": "weight"}),
        ("from,to,tie\na,b,0\nb,a,1\na,c,99\n", "value 99 lies far", {"weight": "tie"}),
    ],
)
def test_an_ambiguity_is_an_error_unless_the_column_is_named(content, message, options):
    with pytest.raises(ReadError, match=message):
        read_content(content)
    with pytest.warns(ReciprocityWarning, match=message):
        read_content(content, **options)


def test_columns_are_chosen_by_name_or_by_number():
    text = "x,p,q,r\n0,a,b,c\n2,b,c,a\n"
    assert (
        read_arcs(text, source="Q", target="p")
        == read_arcs(text, source=3, target="2")
        == "b>a c>b"
    )
    assert read_arcs(text, source="p", target="q", weight="x") == "b>c"
    assert read_arcs(text, source="p", target=["q", "r"]) == "a>b a>c b>a b>c"
    assert read_arcs("Xx,Yy\nAa,Bb\nBb,Aa\n", header=True) == "Aa>Bb Bb>Aa"
    assert read_arcs("from,to\na,b\n", header=False) == "a>b from>to"
    assert read_arcs("a b 0\nb a 1\n", weight=False) == "a>b b>a"


def test_format_settles_an_ambiguous_table():
    text = "1 2 3\n2 3 4\n3 4 1\n4 1 2\n"
    assert read_content(text, format="edgelist").n_arcs == 4
    assert read_content(text, format="nominations").n_arcs == 8
    assert read_content("1 2 1\n2 3 1\n3 1 1\n", format="matrix").n_arcs == 6
    assert read_arcs("a,1 b\nb c,2\n", format="whitespace") == "a,1>b b>c,2"


def test_a_minimum_weight_keeps_strong_ties_and_gaps_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        network = read_content(
            "from,to,rating\na,b,4\nb,a,-5\na,c,3\nc,b,NA\nc,d,2\n", min_weight=3
        )
    assert list_arcs(network) == {("a", "b"), ("a", "c")}
    assert (network.n_nodes, network.n_unobserved) == (4, 1)
    assert "dropped 2 arcs of weight below 3" in network.origin


def test_an_encoding_can_be_named():
    assert read_arcs("from,to\nЯна,Лев\n".encode("cp1251"), encoding="cp1251") == "Яна>Лев"


TIES = [("from", "to"), ("a", "b"), ("b", "c")]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (write_xlsx(first=[*TIES, ("c", "a")], second=TIES), "a>b b>c"),
        ('*Vertices 2\n*Arcs :1 "first"\n1 2\n*Arcs :2 "second"\n2 1\n', "2>1"),
        ('*Vertices 2\n*Arcs :1 "first"\n*Arcs :2 "second"\n*Arcs\n1: 1 2\n2: 2 1\n', "2>1"),
        (
            "*Network first\n*Vertices 2\n*Arcs\n1 2\n*Network second\n*Vertices 3\n*Arcs\n3 1\n",
            "3>1",
        ),
        ("dl n=2 nm=2\nmatrix labels:\nfirst second\ndata:\n0 1 0 0\n0 0 1 0\n", "2>1"),
        ("dl n=2 nm=2 format=el1\nlevel labels: first,second\ndata:\n1 2\n!\n2 1\n", "2>1"),
        (capture_bytes(lambda out: np.savez(out, first=np.eye(2), second=np.eye(2, k=-1))), "1>0"),
    ],
)
def test_a_layer_is_chosen_by_name_or_by_number(content, expected):
    assert read_arcs(content, layer="SECOND") == read_arcs(content, layer=2) == expected
    with pytest.raises(ValueError, match=r"'first', 'second'.*`layer=`"):
        read_content(content)


def test_two_questions_of_a_survey_are_layers():
    text = "id,like1,like2,avoid1,avoid2\na,b,c,,\nb,a,,c,\nc,a,,b,a\n"
    assert read_arcs(text, layer="avoid") == "b>c c>a c>b"
    with pytest.raises(ValueError, match="'like', 'avoid'"):
        read_content(text)


def test_the_only_sheet_with_a_network_needs_no_choice():
    network = read_content(
        write_xlsx(notes=[("Made in May",)], people=[("id", "age"), ("a", 7)], ties=TIES)
    )
    assert list_arcs(network) == {("a", "b"), ("b", "c")}
    assert "no network in 'notes', 'people'" in network.origin


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_graph_formats_keep_attributes_and_weights(write):
    graph = nx.DiGraph(
        [("a", "b", {"weight": 0, "trust": 1}), ("b", "a", {"weight": 2, "trust": 0})]
    )
    nx.set_node_attributes(graph, {"a": {"age": 7, "team": "Ü&x"}, "b": {"age": 9}})
    content = capture_bytes(lambda out: write(graph, out))
    attributes = read_content(content).node_attributes
    assert attributes["age"].to_dict() == {"a": 7, "b": 9}
    assert attributes["team"].dropna().to_dict() == {"a": "Ü&x"}
    assert (read_arcs(content), read_arcs(content, weight="trust")) == ("b>a", "a>b")


def test_a_konect_header_adds_the_isolated_nodes():
    network = read_content("% asym unweighted\n% 2 5 5\n4 2\n2 1\n")
    assert network.nodes.tolist() == [1, 2, 3, 4, 5]
    assert list_arcs(network) == {("4", "2"), ("2", "1")}


def test_a_pajek_partition_is_an_attribute():
    text = "*Network n\n*Vertices 2\n*Arcs\n1 2\n*Partition class\n*Vertices 2\n5\n6\n"
    assert read_content(text).node_attributes["class"].tolist() == [5, 6]


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("id;form\n9;7\n1;7\n2;8\n3;8\n", "form"),
        ("Our pupils\n\nform,Pupil No\n7,9\n7,1\n8,2\n8,3\n", "form"),
        ("9 7\n1 7\n2 8\n3 8\n", "column2"),
        (write_xlsx(people=[("node", "form"), (9, 7), (1, 7), (2.0, 8), (3, 8)]), "form"),
    ],
)
def test_a_node_table_adds_isolated_nodes_and_attributes(table, column):
    network = read_content("1 2\n2 3\n", nodes=io.BytesIO(as_bytes(table)))
    assert network.node_attributes[column].to_dict() == {"1": 7, "2": 8, "3": 8, "9": 7}


def test_a_node_table_may_be_names_a_frame_or_incomplete():
    text = "from,to\nAnn Lee,Bo Wu\n"
    assert read_content(text, nodes=io.StringIO("name\nAnn Lee\nBo Wu\nCy Li\n")).n_nodes == 3
    assert read_content(text, nodes=["Bo Wu", "Ann Lee", "Cy"]).n_nodes == 3
    with pytest.warns(ReciprocityWarning, match="lacks 'Bo Wu'"):
        network = read_content(text, nodes=pd.DataFrame({"age": [7]}, ["Ann Lee"]))
    assert network.node_attributes["age"].tolist() == [7, pd.NA]
