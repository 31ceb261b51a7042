"""Public logs and exports that have other data in the usual columns of endpoints or weights."""

import numpy as np
import pandas as pd
import pytest

from tests.io.known import (
    EDGES,
    format_table,
    get_error_message,
    list_numbered_arcs,
    list_rows,
    parse_suggested_commands,
    read_with_warnings,
)
from tests.io.test_lakes import format_headerless_csv, zipped
from tests.networks import list_arcs

N, RNG = len(EDGES), np.random.default_rng(0)
ALL, NAMED = list_rows(EDGES), EDGES.map("P{}".format)
SECONDS = 1_709_251_200 + RNG.integers(0, 10**7, N)
LARGE = pd.DataFrame(RNG.integers(0, 4000, (7_000, 2))).sort_values(0).drop_duplicates()
LARGE = LARGE[LARGE[0] != LARGE[1]]


@pytest.mark.parametrize("edges", [EDGES, LARGE], ids=["small", "large"])
@pytest.mark.parametrize("layers", [[1], [0, 1, 2]])
def test_a_layer_in_the_first_column_is_not_the_sender(edges, layers):
    text = "".join(f"{k} {a} {b} 1\n" for k in layers for a, b in edges.to_numpy().tolist())
    message = get_error_message(text)
    assert "may hold a layer" in message
    options = next(x for x in parse_suggested_commands(message) if "by" not in x)
    assert list_numbered_arcs(read_with_warnings(text, **options)[0]) == list_rows(edges)


def test_the_few_senders_at_the_top_of_a_sorted_list_are_no_layers():
    rows = [(a, b, 1 + (a * b + a) % 600) for a in range(12) for b in range(600) if a != b]
    assert read_with_warnings(format_table(*rows))[0].n_arcs == len(rows)


@pytest.mark.parametrize(
    ("values", "is_weight"),
    [
        (SECONDS, False),
        (SECONDS * 1000, False),
        (SECONDS + 0.25, False),
        (np.sort(RNG.integers(7 * 10**8, 2 * 10**9, N)), False),
        (20240101 + RNG.integers(0, 28, N), False),
        (RNG.integers(10**9, 2 * 10**9, N), True),
        (np.ceil(RNG.lognormal(21, 1.5, N)), True),
        (RNG.integers(1200, 1600, N) * 10**6, True),
    ],
)
def test_a_time_is_no_weight_but_a_large_amount_is(values, is_weight):
    assert (
        read_with_warnings(format_headerless_csv(EDGES.assign(x=values)))[0].weights is not None
    ) == is_weight
    assert (
        read_with_warnings(format_headerless_csv(EDGES.assign(x=values, w=2)))[0].weights.max() > 2
    ) == is_weight


@pytest.mark.parametrize("first", [np.arange(N), np.arange(N) * 2 + 7])
@pytest.mark.parametrize("names", [[""], ["", "Unnamed: 0"], ["index"]])
def test_row_numbers_are_no_endpoints(first, names):
    rows = np.column_stack([*[first] * len(names), EDGES, SECONDS, np.arange(N) + 1]).tolist()
    assert (
        list_numbered_arcs(
            read_with_warnings(format_table([*names, "u", "i", "ts", "idx"], *rows))[0]
        )
        == ALL
    )


@pytest.mark.parametrize("top", [f"40 {N}", f"{N} 40", f"40 40 {N}", "40", f"40\n{N}", f"45 {N}"])
@pytest.mark.parametrize("weight", ["", " 1"])
def test_the_sizes_on_a_first_line_are_no_arc(top, weight):
    network, message = read_with_warnings(
        top + "\n" + "".join(f"{a} {b}{weight}\n" for a, b in EDGES.to_numpy())
    )
    assert (list_numbered_arcs(network), message) == (ALL, "")


def test_sizes_are_known_in_a_large_file_and_show_a_short_one_to_be_truncated():
    assert list_numbered_arcs(
        read_with_warnings(f"4000,{len(LARGE)}\n{format_headerless_csv(LARGE)}")[0]
    ) == list_rows(LARGE)
    assert (
        "may be truncated" in read_with_warnings(f"40,{N}\n{format_headerless_csv(EDGES[:-5])}")[1]
    )
    assert read_with_warnings(format_table(*((k, k - 1) for k in range(30, 0, -1))))[0].n_arcs == 30


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_rows_that_are_quoted_whole_are_split(delimiter):
    lines = NAMED.assign(note="a, b").to_csv(index=False, sep=delimiter, quoting=2).splitlines()
    assert list_arcs(read_with_warnings("Visits\n\n" + format_table(*zip(lines)))[0]) == list_rows(
        NAMED
    )


def test_a_list_of_quoted_names_stays_whole(tmp_path):
    names = EDGES.map("Lee, P{}".format)
    (tmp_path / "a").write_text(format_table(*zip(map("Lee, P{}".format, range(41)))))
    assert read_with_warnings(names.to_csv(index=False), nodes=tmp_path / "a")[0].n_nodes == 41


@pytest.mark.parametrize("edges", [EDGES, NAMED], ids=["numbers", "names"])
def test_a_table_of_people_beside_the_ties_is_no_network_but_their_best_friends_are(edges):
    ids, ties = sorted(set(edges["source"])), edges.to_csv(index=False)
    people = pd.DataFrame({"who": ids, "desk": np.arange(40) % 6, "mark": np.arange(40) % 5})
    network, _ = read_with_warnings(zipped({"a": people.to_csv(index=False), "b": ties}))
    assert list_arcs(network) == list_rows(edges.astype(str))
    friends = pd.DataFrame({"who": ids, "best": RNG.choice(ids, 40)})
    assert "has several" in get_error_message(zipped({"a": friends.to_csv(index=False), "b": ties}))


@pytest.mark.parametrize(
    "header",
    [
        "receiver,donor",
        "RecipientID,GiverID",
        "Borrower ID,Lender ID",
        "borrowerid,lenderid",
        "debtor,creditor",
        "recipient_country,donor_country",
        "recipient,household",
        "mentee,mentor",
        "Empfänger,Absender",
    ],
)
def test_the_receivers_column_may_come_first(header):
    network, _ = read_with_warnings(
        f"{header}\n{format_headerless_csv(NAMED[['target', 'source']])}"
    )
    assert list_arcs(network) == list_rows(NAMED)


def test_an_export_with_several_kinds_of_tie_lists_them():
    def draw_users(share):
        return np.where(RNG.random(600) < share, RNG.integers(0, 80, 600) + 10**8, None)

    columns = {
        "user_id": draw_users(1),
        "status_id": np.arange(600) * 7 + 10**17,
        "text": "so it is",
    }
    columns |= {"reply_to_user_id": draw_users(0.2), "mentions_user_id": draw_users(0.7)}
    columns |= {"quoted_user_id": draw_users(0.1), "retweet_user_id": draw_users(0.45)}
    columns |= {f"other{k}": None for k in range(81)}
    posts = pd.DataFrame(columns).fillna(
        {"mentions_user_id": pd.Series(columns["retweet_user_id"])}
    )
    readings = parse_suggested_commands(get_error_message(posts.to_csv(index=False, na_rep="NA")))
    ends = {(x["source"], *x["target"]) for x in readings}
    assert ends >= {("user_id", f"{kind}_user_id") for kind in ("reply_to", "mentions", "retweet")}


def test_an_id_with_a_databases_gaps_is_no_weight_and_nor_is_what_follows():
    def format_id(node):
        return r"\N" if node % 7 == 0 else node + 100

    rows = [
        ("2B", 4, f"P{a}", format_id(a), f"P{b}", format_id(b), "", int(a == 9), "CR2")
        for a, b in ALL
    ]
    network, _ = read_with_warnings(format_table(*rows), source=3, target=5)
    assert (list_arcs(network), network.weights) == (list_rows(NAMED), None)
    assert read_with_warnings("from,to,weight\na,b,1\nb,c,\\N\n")[0].n_unobserved == 1


@pytest.mark.parametrize("edges", [EDGES, LARGE], ids=["small", "large"])
@pytest.mark.parametrize("header", ["country1,country2,flow1,flow2", "a_id,b_id,a_gave,b_gave"])
def test_two_flows_for_each_pair_are_refused(edges, header):
    pairs = pd.DataFrame(np.sort(edges, axis=1)).drop_duplicates()
    flows = pairs.assign(x=RNG.random(len(pairs)), y=RNG.random(len(pairs)) * 5)
    first = parse_suggested_commands(
        get_error_message(f"{header}\n{format_headerless_csv(flows)}")
    )[0]
    assert [first["weight"], first["reverse_weight"]] == header.split(",")[2:]


def test_two_flows_are_refused_without_a_header_too():
    pairs = pd.DataFrame(np.sort(EDGES, axis=1)).drop_duplicates()
    flows = pairs.assign(x=RNG.random(len(pairs)), y=RNG.random(len(pairs)))
    assert "--weight 3 --reverse-weight 4" in get_error_message(format_headerless_csv(flows))


def test_an_r_file_with_a_raw_vector_is_not_called_damaged():
    lines = ["A", "3", "262400", "197888", "5", "UTF-8", "24", "2", "00", "ff", ""]
    message = get_error_message("\n".join(lines))
    assert "holds a raw vector" in message
    assert "Save the table alone" in message
