"""Whom the cells name: lists, addresses, codes, and names that need a second look."""

import csv
import io

import numpy as np
import pytest

from tests.io.known import (
    ARCS,
    PEOPLE,
    format_table,
    get_error_message,
    list_nominations,
    make_known_arcs,
    read_arcs_without_warning,
    read_with_warnings,
)
from tests.networks import list_arcs


def make_address(name):
    return f"{name.lower()}@example.org"


@pytest.mark.parametrize("mark", ["; ", ", ", ",", "\n"])
@pytest.mark.parametrize(
    "shown",
    [
        make_address,
        lambda name: f"{name}@Example.ORG",
        lambda name: f"{name} Lee <{make_address(name)}>",
        lambda name: f'"Lee, {name}" <{name}@example.org>',
        lambda name: f"Lee, {name} <{make_address(name)}>",
        lambda name: f"'old.{make_address(name)}' <{make_address(name)}>",
    ],
)
def test_a_mail_log_gives_an_arc_to_each_recipient(shown, mark):
    rows = []
    for name in PEOPLE:
        named = [shown(other) for other in list_nominations(ARCS, name, 0)]
        rows.append((shown(name), mark.join(named[:2]), "", mark.join(named[2:3]), "Hi, all"))
        rows.append((make_address(name), mark.join(named[:1]), mark.join(named[3:]), "", "Hi, all"))
    network, messages = read_with_warnings(
        format_table(("From", "To", "Cc", "Bcc", "Subject"), *rows)
    )
    assert list_arcs(network) == {(make_address(a), make_address(b)) for a, b in ARCS}
    assert (network.n_nodes, messages) == (len(PEOPLE), "")


@pytest.mark.parametrize(
    ("names", "mark"),
    [
        (PEOPLE, ", "),
        (PEOPLE, "|"),
        ([f"Lee, {name}" for name in PEOPLE], "; "),
        ([str(k) for k in range(1, 17)], ";"),
        ([str(k) for k in range(1, 17)], " "),
    ],
)
@pytest.mark.parametrize("header", [("Your name", "Who are your friends?"), ("from", "to")])
def test_ticked_boxes_give_an_arc_to_each(names, mark, header):
    arcs = make_known_arcs(names=names)
    rows = [(name, mark.join(list_nominations(arcs, name, 0))) for name in names]
    assert read_arcs_without_warning(format_table(header, *rows, delimiter="\t")) == set(arcs)


def test_addresses_keep_their_capitals_unless_they_must_merge_and_a_node_table_follows():
    text = "from,to\nAnn@x.org,bo@x.org\nbo@x.org,Ann@x.org\n"
    for log, ann in ((text, "Ann@x.org"), (text + "ANN@x.org,bo@x.org\n", "ann@x.org")):
        network, _ = read_with_warnings(
            log, nodes=io.StringIO("mail,age\nAnn@x.org,7\nBo@x.org,8\n")
        )
        assert network.node_attributes["age"].to_dict() == {ann: 7, "bo@x.org": 8}


def test_an_id_that_r_wrote_as_a_power_is_the_same_node():
    assert read_arcs_without_warning("from,to\n1e+05,7\n7,100000\n") == {
        ("100000", "7"),
        ("7", "100000"),
    }
    assert "scientific notation" in get_error_message("from,to\n1.23E+04,7\n7,12300\n")


def test_a_name_with_a_comma_is_not_a_list():
    arcs = [*ARCS, ("Ann", "Korea, Rep."), ("Bob", "Smith, Jo Ann")]
    assert read_arcs_without_warning(format_table(("from", "to"), *arcs)) == set(arcs)


@pytest.mark.parametrize(
    ("row", "word"),
    [
        (("", "Bob"), "1 row with no sender, the first on line 2"),
        (("Ann", "Bob; Q; R"), "If it lists several"),
    ],
)
def test_an_irregular_row_is_read_with_a_warning_that_names_it(row, word):
    network, messages = read_with_warnings(format_table(("from", "to"), row, *ARCS))
    assert list_arcs(network) >= set(ARCS)
    assert word in messages


@pytest.mark.parametrize(("n_nodes", "convert"), [(30, str.title), (8_000, str.upper)])
def test_labels_in_two_letter_cases_are_refused_at_any_size(n_nodes, convert):
    pairs = np.random.default_rng(0).integers(0, n_nodes, (4 * n_nodes, 2))
    rows = [(f"u{a}", convert(f"u{b}") if k % 2 else f"u{b}") for k, (a, b) in enumerate(pairs)]
    assert "differ only in case" in get_error_message(format_table(("from", "to"), *rows))


def test_many_rows_without_a_sender_are_refused():
    rows = [("" if k and ARCS[k - 1][0] == a else a, b) for k, (a, b) in enumerate(ARCS)]
    assert "line 3: the sender is empty" in get_error_message(format_table(("from", "to"), *rows))


@pytest.mark.parametrize("codes", [(9, 10), (99,), (-9,), (8, 9)])
@pytest.mark.parametrize("top", [1, 4])
def test_codes_in_a_matrix_are_refused_until_they_are_declared(codes, top):
    A = np.array([[((a, b) in ARCS) * (1 + k % top) for k, b in enumerate(PEOPLE)] for a in PEOPLE])
    A[3], A[7] = codes[0], codes[-1]
    text = format_table(["", *PEOPLE], *([name, *row] for name, row in zip(PEOPLE, A, strict=True)))
    assert " ".join(f"--missing {code}" for code in codes) in get_error_message(text)
    assert read_with_warnings(text, missing="NA")[0].n_unobserved == 0
    seen = {arc for arc in ARCS if not {PEOPLE[3], PEOPLE[7]} & set(arc)}
    for missing in (codes, [f"{code}.0" for code in codes], np.array(codes, float)):
        network, messages = read_with_warnings(text, missing=missing)
        assert (list_arcs(network), network.n_unobserved) == (seen, 15 + 14)
        assert "--missing" not in messages


def test_counts_that_thin_out_are_no_codes():
    weights = [1] * 30 + [2] * 9 + [3] * 4 + [4, 9]
    text = format_table(
        ("from", "to", "count"), *((*arc, w) for arc, w in zip(ARCS, weights, strict=False))
    )
    assert "--missing" not in read_with_warnings(text)[1]


def test_a_code_may_be_a_word_a_weight_or_a_name():
    assert (
        read_with_warnings(",a,b,c,d\na,0,1,DK,0\nb,1,0,0,0\nc,0,1,0,0\nd,1,1,0,0\n", missing="DK")[
            0
        ].n_unobserved
        == 1
    )
    assert read_with_warnings("from,to,tie\na,b,1\nb,a,1\na,c,9\n", missing=9)[0].n_unobserved == 1
    assert (
        read_with_warnings("*Vertices 3\n*Arcs\n1 2 1\n2 3 9\n", missing="9")[0].n_unobserved == 1
    )
    assert read_arcs_without_warning("id,f1,f2\n1,2,99\n2,3,1\n3,1,99.0\n", missing=99) == {
        ("1", "2"),
        ("2", "3"),
        ("2", "1"),
        ("3", "1"),
    }
    network, _ = read_with_warnings(
        format_table(("from", "to"), ("Ann", "World"), ("World", "Cy"), *ARCS), missing="World"
    )
    assert (list_arcs(network), network.n_nodes) == (set(ARCS), len(PEOPLE))


@pytest.mark.parametrize(
    "note", ["see\n# 12, in the list", "a\n% b\n#c,d\n", "x" * 200_000, "a; b\n" * 500]
)
@pytest.mark.parametrize("ending", ["", "# the end\n"])
def test_a_quoted_field_is_text_whatever_it_holds(note, ending):
    limit = csv.field_size_limit()
    rows = [(a, note if k % 20 == 0 else "ok", b) for k, (a, b) in enumerate(ARCS)]
    assert read_arcs_without_warning(format_table(("from", "body", "to"), *rows) + ending) == set(
        ARCS
    )
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize(
    ("form", "delimiter", "pad"),
    [
        ("user{}", ",", ""),
        ("{}", " ", ""),
        ("{}", " ", "  "),
        ("Zoë {}", "\t", " "),
        ("Zoë {:020}", " ", ""),
        ("https://example.org/people/{:09}", ",", ""),
    ],
)
def test_a_large_file_has_the_nodes_in_the_order_met_and_all_arcs(form, delimiter, pad):
    labels = np.array([form.format(k).replace(delimiter, "_") for k in range(30_000)], object)
    arcs = labels[np.random.default_rng(0).integers(0, len(labels), (33_000, 2))].tolist()
    text = "".join(f"{pad}{a}{delimiter}{pad}{b}\n" for a, b in [("from", "to"), *arcs])
    network, messages = read_with_warnings(text)
    assert network.nodes.tolist() == list(dict.fromkeys(name for arc in arcs for name in arc))
    assert (list_arcs(network), messages) == ({(a, b) for a, b in arcs if a != b}, "")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("u1,u2", "line 6002: expected 3 fields, found 2"),
        ("u1,u2,high", "line 6002: 'high' is not a finite number"),
        ("u1,u2,inf", "line 6002: 'inf' is not a finite number"),
        ('u1,u2,"1', "line 6002: a quote opens"),
    ],
)
def test_an_error_deep_in_a_large_file_names_its_line(row, message):
    rows = "".join(f"u{k % 999},u{k % 1013},1\n" for k in range(6_000))
    assert message in get_error_message(f"from,to,weight\n{rows}{row}\n{rows}")


@pytest.mark.parametrize("padding", ["", "  "])
def test_a_name_with_a_semicolon_stays_whole_in_a_padded_adjacency_list(padding):
    rows = [["Al", "Bo", "Cy", "a;b"], ["Bo", "Al", "Cy"], ["Cy", "Al"], ["a;b", "Bo"]]
    text = "".join(",".join(cell + padding for cell in row) + "\n" for row in rows)
    assert read_arcs_without_warning(text) == {(row[0], name) for row in rows for name in row[1:]}
