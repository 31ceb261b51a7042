"""Tables that a plain reading would get wrong, in many spellings; and look-alikes that are fine."""

import json
from collections import Counter
from itertools import combinations
from random import Random

import networkx as nx
import numpy as np
import pytest

from skrecip.io import read_networks
from tests.io.known import (
    ARCS,
    LATER,
    PEOPLE,
    format_table,
    get_error_message,
    list_nominations,
    make_known_arcs,
    open_stream,
    parse_suggested_commands,
    read_arcs_without_warning,
    read_with_warnings,
)
from tests.io.writers import write_xlsx
from tests.networks import list_arcs

NUMBERS = [str(k) for k in range(1, 17)]
NUMBERED = make_known_arcs(names=NUMBERS)
FULL_NAMES = [f"{name} Núñez" for name in PEOPLE]


def list_targets(arcs, name):
    return [b for a, b in arcs if a == name]


def get_weights(network):
    entries, nodes = network.weights.tocoo(), network.nodes
    return {
        (nodes[i], nodes[j]): x
        for i, j, x in zip(entries.row, entries.col, entries.data, strict=True)
        if x
    }


LISTS = {
    "Python": repr,
    "tuple": lambda names: repr(tuple(names)),
    "NumPy": lambda names: str(np.array(names)),
    "JSON": json.dumps,
    "R": lambda names: f"c({json.dumps(names)[1:-1]})" if names else "character(0)",
    "PostgreSQL": lambda names: "{" + ",".join(names) + "}",
    "unquoted": lambda names: "[" + ", ".join(names) + "]",
    "prose": lambda names: " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])),
}


@pytest.mark.parametrize("spelling", LISTS)
@pytest.mark.parametrize("names", [PEOPLE, NUMBERS, FULL_NAMES])
def test_a_list_may_be_written_as_any_program_prints_it(spelling, names):
    arcs = [arc for arc in make_known_arcs(names=names) if arc[0] != names[3]]
    rows = [(name, LISTS[spelling](list_targets(arcs, name))) for name in names]
    assert read_arcs_without_warning(format_table(("autor", "revisores"), *rows)) == set(arcs)


@pytest.mark.parametrize("spell", [repr, " ".join])
def test_a_log_may_have_a_list_in_each_of_many_rows(spell):
    rows = [
        (f"post {k}{name}", name, "hello", spell(list_targets(ARCS, name)[k::3]))
        for k in range(3)
        for name in PEOPLE
    ]
    assert list_arcs(
        read_with_warnings(format_table(("post", "user", "text", "mentions"), *rows))[0]
    ) == set(ARCS)


def test_a_name_with_brackets_spaces_or_an_apostrophe_stays_whole():
    arcs = [*ARCS, ("Ann", "[deleted]"), ("Bob", "Mary Ann"), ("Cy", "Trinidad and Tobago")]
    assert read_arcs_without_warning(format_table(("from", "to"), *arcs)) == set(arcs)
    text = format_table(("from", "to"), ("a", repr(["O'Neil", "Lee, Ann"])), ("O'Neil", "['a']"))
    assert list_arcs(read_with_warnings(text)[0]) == {
        ("a", "O'Neil"),
        ("a", "Lee, Ann"),
        ("O'Neil", "a"),
    }


def test_one_sender_with_a_space_does_not_hide_lists_separated_by_spaces():
    rows = [(name, " ".join(list_targets(ARCS, name))) for name in PEOPLE]
    text = format_table(("from", "to"), *rows, ("Mary Lee", "Ann Bob"))
    assert read_arcs_without_warning(text) == {*ARCS, ("Mary Lee", "Ann"), ("Mary Lee", "Bob")}


def test_a_column_that_is_named_as_a_weight_is_no_end():
    rows = [(GIFTS[arc] % 16 + 1, *arc) for arc in NUMBERED]
    network, _ = read_with_warnings(format_table(("p", "q", "r"), *rows), weight="p")
    assert get_weights(network) == {row[1:]: row[0] for row in rows}


def test_a_cell_that_may_be_one_name_or_two_is_warned_of():
    assert (
        "'Ann Bob' was read as one"
        in read_with_warnings(format_table(("from", "to"), *ARCS, ("Cy", "Ann Bob")))[1]
    )


@pytest.mark.parametrize("join", [lambda names: ";".join(names) + ";", ", ".join, repr])
@pytest.mark.parametrize(
    "header", [("Id", "Start", "Your name", "Whom?"), ("№", "Час", "Хто", "Кого")]
)
@pytest.mark.parametrize("save", [format_table, lambda *rows: write_xlsx(answers=rows)])
def test_the_row_numbers_of_a_form_are_not_its_respondents(join, header, save):
    rows = [(k + 1, "2024-05-01", x, join(list_targets(ARCS, x))) for k, x in enumerate(PEOPLE)]
    assert read_arcs_without_warning(save(header, *rows)) == set(ARCS)


@pytest.mark.parametrize(
    "above",
    [
        [("Land", "Hessen"), ("Kreis", "Alle"), ("", ""), ("Stand", "Juni 2024"), ("Thema:", "x")],
        [("Région", "Ann"), ("Année", 2024), ("Sexe", "Tous"), ("Âge", "Tous")],
        [("Commuters",), ("Exported", "2024-05-01", ""), ()],
    ],
)
def test_lines_of_keys_and_values_above_the_header_are_skipped(above):
    rows = [(*arc, 100 + k % 7) for k, arc in enumerate(ARCS)]
    network, messages = read_with_warnings(
        format_table(*above, ("Wohnort", "Arbeitsort", "Zahl"), *rows, delimiter=";")
    )
    assert (list_arcs(network), network.n_nodes, messages) == (set(ARCS), len(PEOPLE), "")


@pytest.mark.parametrize("above", [[("Land:", "Hessen")], [("Land", "Hessen"), ("Jahr", 2024), ()]])
def test_keys_and_values_are_told_from_a_table_of_two_columns(above):
    assert list_arcs(read_with_warnings(format_table(*above, ("wer", "wen"), *ARCS))[0]) == set(
        ARCS
    )


def test_the_index_of_a_data_frame_does_not_nominate_its_two_nodes():
    arcs = [arc for k, arc in enumerate(NUMBERED) if k % 5 == 0]
    text = format_table(("", "node1", "node2"), *((k, *arc) for k, arc in enumerate(arcs)))
    assert {"source": "node1", "target": ["node2"]} in parse_suggested_commands(
        get_error_message(text)
    )


def test_a_minimum_weight_applies_to_a_row_that_lists_several():
    text = "who,whom,weight\n1,2;3,1\n2,1;3,5\n3,1,4\n"
    assert list_arcs(read_with_warnings(text, min_weight=2)[0]) == {
        ("2", "1"),
        ("2", "3"),
        ("3", "1"),
    }


def build_survey(header):
    """Three choices, and a last column of other ties."""
    arcs = {(x, y) for x in PEOPLE for y in list_targets(ARCS, x)[:3]}
    rows = [(x, *list_nominations(ARCS, x)[:3], list_nominations(LATER, x)[0]) for x in PEOPLE]
    return arcs, format_table(("Name", *header), *rows)


@pytest.mark.parametrize(
    "header",
    [
        ("Erstwahl", "Zweitwahl", "Drittwahl", "Ablehnung"),
        ("Первый выбор", "Второй выбор", "Третий выбор", "Отказ"),
        ("第一志望", "第二志望", "第三志望", "苦手"),
        ("friend1", "friend2", "friend3", "not_friend"),
        ("Amigo A", "Amigo B", "Amigo C", "Enemigo"),
        ("Q1", "Q2", "Q3", "boss"),
    ],
)
def test_another_question_is_not_one_more_choice(header):
    arcs, text = build_survey(header)
    is_rejection = header[-1] in ("Ablehnung", "not_friend", "Enemigo")
    message = read_with_warnings(text)[1] if is_rejection else get_error_message(text)
    assert f"'{header[-1]}' holds node labels too" in message
    assert (
        list_arcs(read_with_warnings(text, **[{}, *parse_suggested_commands(message)][-1])[0])
        == arcs
    )
    assert read_arcs_without_warning(text, source="Name", target=header[:3]) == arcs


def test_columns_whose_names_share_nothing_may_be_several_questions():
    assert "one question or several" in get_error_message(
        build_survey(("play", "work", "sit", "ask"))[1]
    )


@pytest.mark.parametrize("stem", ["Friend ", "Freund", "choice_"])
@pytest.mark.parametrize("names", [PEOPLE, NUMBERS])
def test_no_command_is_suggested_for_choices_without_a_respondent(stem, names):
    rows = [(*list_nominations(make_known_arcs(names=names), x)[:3], 11) for x in names]
    message = get_error_message(format_table([*(f"{stem}{k}" for k in (1, 2, 3)), "Age"], *rows))
    assert "who made the choices" in message
    assert parse_suggested_commands(message) == []


@pytest.mark.parametrize(
    "code", [lambda x, k: PEOPLE.index(x), lambda x, k: 7 * PEOPLE.index(x), lambda x, k: 500 + k]
)
def test_an_id_is_no_weight(code):
    rows = [(a, b, code(b, k), 1 + k % 3) for k, (a, b) in enumerate(ARCS)]
    for options in ({}, {"source": 1, "target": 2}):
        network, _ = read_with_warnings(format_table(*rows), **options)
        assert get_weights(network) == {row[:2]: row[3] for row in rows}
    assert "weight column 3" in read_with_warnings(format_table(*rows), weight=3)[0].origin


@pytest.mark.parametrize("ids", [PEOPLE, [str(7_000_000_000 + 97**3 * k) for k in range(16)]])
def test_a_copy_of_an_end_is_not_the_other_end(ids):
    arcs = make_known_arcs(names=ids)
    rows = [(a, 10**15 + 3 * k, b, b * (k % 2)) for k, (a, b) in enumerate(arcs)]
    text = format_table(("user_id", "status_id", "to_user_id", "retweet_user_id"), *rows)
    assert read_arcs_without_warning(
        text, **parse_suggested_commands(get_error_message(text))[0]
    ) == set(arcs)


def test_the_authors_of_replies_are_offered_before_the_posts():
    arcs = ARCS * 3
    rows = [(9000 + 2 * k, 9000 + 2 * max(k - 2, 0), *arc) for k, arc in enumerate(arcs)]
    text = format_table(("post", "parent", "autor", "an"), *rows)
    assert read_arcs_without_warning(
        text, **parse_suggested_commands(get_error_message(text))[0]
    ) == set(ARCS)


GIFTS = {arc: 1 + k * k % 23 for k, arc in enumerate(NUMBERED)}


def build_two_way_table(header, gap=0, every_pair=True):
    rows = [
        (a, b, GIFTS.get((a, b), gap), GIFTS.get((b, a), gap)) for a, b in combinations(NUMBERS, 2)
    ]
    return format_table(
        header.split(), *(row for row in rows if every_pair or row[2:] != (gap, gap))
    )


@pytest.mark.parametrize(
    ("header", "every_pair"),
    [
        ("hidA hidB giftsAB giftsBA", True),
        ("IDA IDB GIFTSAB GIFTSBA", True),
        ("i j fij fji", False),
        ("from to a_to_b b_to_a", False),
        ("ego alter dado recibido", True),
        ("source target weight back", True),
    ],
)
@pytest.mark.parametrize("gap", [0, ""])
def test_a_row_with_both_directions_is_refused_with_the_flags_that_read_it(header, every_pair, gap):
    text = build_two_way_table(header, gap, every_pair)
    assert (
        get_weights(
            read_with_warnings(text, **parse_suggested_commands(get_error_message(text))[0])[0]
        )
        == GIFTS
    )


def test_two_like_columns_in_a_sparse_list_of_pairs_are_refused():
    messages = get_error_message(build_two_way_table("ego alter sent got", every_pair=False))
    assert "--weight sent --reverse-weight got" in messages


def test_the_reverse_weight_obeys_the_rules_of_weights():
    text = "p,q,w,v\na,b,1,4\nb,a,2,0\na,c,3,99\nc,c,5,5\nc,d,0,2\n"
    options = {"source": "p", "target": "q", "reverse_weight": "v", "missing": 99}
    network, _ = read_with_warnings(text, **options)
    assert get_weights(network) == {("a", "b"): 1, ("b", "a"): 6, ("d", "c"): 2}
    assert network.n_unobserved == 1
    assert list_arcs(read_with_warnings(text, min_weight=3, **options)[0]) == {("b", "a")}


def build_focal_table(name, forth, back, arcs=ARCS, from_both_ends=False):
    rows = [(a, b, forth) for k, (a, b) in enumerate(arcs) if k % 3 or from_both_ends]
    rows += [(b, a, back) for k, (a, b) in enumerate(arcs) if not k % 3 or from_both_ends]
    return format_table(("ego", "alter", name), *rows)


@pytest.mark.parametrize(
    ("name", "forth", "back", "from_both_ends"),
    [
        ("act", "Gives", "Receives", False),
        ("mode", "send", "receive", False),
        ("dir", "S", "R", False),
        ("call", "outgoing", "incoming", False),
        ("sentido", "da", "recibe", False),
        ("向き", "あげる", "もらう", True),
        ("k", "1", "2", True),
    ],
)
def test_a_column_that_says_which_way_a_row_runs_is_refused_until_it_is_named(
    name, forth, back, from_both_ends
):
    text = build_focal_table(name, forth, back, from_both_ends=from_both_ends)
    reverse, _, unchanged = parse_suggested_commands(get_error_message(text))
    assert reverse == {"reverse_where": {name: back}}
    assert "--reverse-where" in get_error_message(text, source="ego", target="alter")
    assert read_with_warnings(text, **unchanged)[0].n_nodes == len(PEOPLE)
    network, _ = read_with_warnings(text, reverse_where={name: back})
    assert list_arcs(network) == set(ARCS)
    assert f"reversed the rows where '{name}' is '{back}'" in network.origin


def test_reversed_rows_keep_their_weights_lists_and_parts():
    text = (
        "from,to,way,wave,weight\na,b;c,in,1,2\nb,a,out,1,3\nc,a,out,1,1\nc,a,in,2,4\nc,b,out,2,5\n"
    )
    found = read_networks(open_stream(text), by="wave", reverse_where={"way": "IN"}, min_weight=1)
    assert [list_arcs(part) for part in found.values()] == [
        {("b", "a"), ("c", "a")},
        {("a", "c"), ("c", "b")},
    ]
    network, _ = read_with_warnings(text, where={"wave": 1}, reverse_where={"way": "in"})
    assert get_weights(network) == {("b", "a"): 5, ("c", "a"): 3}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("from,to,v\na,b,1\n", {"reverse_weight": "v"}, "Name that with `weight=`"),
        ("from,to,v\na,b,1\n", {"reverse_weight": "v", "weight": "v"}, "another column"),
        ("from,to,v\na,b,1\n", {"reverse_weight": "x"}, "no column 'x'.*`reverse_weight=`"),
        ("from,to,w,v\na,b,1,lots\n", {"reverse_weight": "v"}, "line 2: 'lots' is not"),
        ("from,to,v\na,b,in\n", {"reverse_where": {"v": "x"}}, "never 'x'.*`reverse_where=`"),
        (",a,b\na,0,1\nb,0,0\n", {"reverse_where": {"a": 1}}, "Leave out `reverse_where=`"),
    ],
)
def test_a_reverse_option_that_does_not_fit_is_named(text, options, message):
    with pytest.raises(ValueError, match=message):
        read_with_warnings(text, **options)


@pytest.mark.parametrize(("total", "column"), [("Alle Orte", "Zahl"), ("99", "weight")])
@pytest.mark.parametrize("step", [1, -1])
def test_a_node_that_holds_the_sums_is_refused_as_a_total(total, step, column):
    names = NUMBERS if total.isdigit() else PEOPLE
    arcs, sums = make_known_arcs(names=names), Counter()
    rows = [(*arc, 100 + 37 * k) for k, arc in enumerate(arcs)]
    for *arc, value in rows:
        sums[arc[::step][0]] += value
    rows += [(*(name, total)[::step], round(value, -1)) for name, value in sums.items()]
    text = format_table(("von", "nach", column), *rows)
    assert f"'{total}' holds the sums" in get_error_message(text)
    network, messages = read_with_warnings(text, missing=total)
    assert list_arcs(network) == set(arcs)
    assert "holds the sums" not in messages


def test_a_matrix_of_signs_has_a_tie_for_each_plus():
    rows = ([a, *("+" if (a, b) in ARCS else "-0"[len(a + b) % 2] for b in PEOPLE)] for a in PEOPLE)
    assert read_arcs_without_warning(format_table(["", *PEOPLE], *rows)) == set(ARCS)


UNDIRECTED = nx.relabel_nodes(
    nx.gnm_random_graph(16, 50, seed=0), dict(enumerate(Random(0).sample(PEOPLE, 16)))
)


@pytest.mark.parametrize(
    "text",
    [
        format_table(*{tuple(sorted(arc, key=int)) for arc in NUMBERED}),
        format_table(("source", "target"), *{tuple(sorted(arc, reverse=True)) for arc in ARCS}),
        format_table(("from", "to"), *UNDIRECTED.edges),
        format_table(*np.tril(nx.to_numpy_array(UNDIRECTED, dtype=int))),
    ],
    ids=["by number", "by name", "from networkx", "half a matrix"],
)
def test_each_pair_listed_once_may_be_an_undirected_network(text):
    assert "undirected" in read_with_warnings(text)[1]


def test_ties_that_are_declared_directed_may_follow_one_order():
    arcs = {tuple(sorted(arc, key=int)) for arc in NUMBERED}
    assert read_arcs_without_warning(format_table(*arcs), format="edgelist") == arcs
    assert (
        read_arcs_without_warning(
            "# Directed graph: citations\n" + format_table(*arcs, delimiter="\t")
        )
        == arcs
    )


@pytest.mark.parametrize(
    ("header", "n_things"), [("user_id item_id", 16), ("userId movieId", 16), ("wer was", 4)]
)
def test_two_kinds_of_thing_that_share_their_numbers_are_refused(header, n_things):
    rows = [(a, 1 + int(b) % n_things) for a, b in NUMBERED]
    assert "two-mode" in get_error_message(format_table(header.split(), *rows))
    assert read_arcs_without_warning(format_table(header.split(), *rows), source=1, target=2)


@pytest.mark.parametrize(
    "arcs",
    [
        [("0", str(k)) for k in range(1, 40)],
        [(str(k), "0") for k in range(1, 40)],
        [(str(k // 2), str(k)) for k in range(2, 60)],
        [(str(k), str(k + 1)) for k in range(40)],
        [("1", "2"), ("1", "3"), ("2", "3"), ("2", "4"), ("3", "4")],
        [arc for arc in NUMBERED if arc[::-1] not in NUMBERED],
        [(PEOPLE[7 * i % 16], PEOPLE[7 * j % 16]) for i in range(16) for j in range(0, i, 2)],
    ],
    ids=["star", "inward star", "tree", "chain", "tiny", "no mutual dyad", "citations"],
)
def test_a_network_without_a_mutual_dyad_gets_no_warning(arcs):
    rows = [(*arc, 1 + k % 5) for k, arc in enumerate(arcs)]
    assert read_arcs_without_warning(format_table(("source", "target", "minutes"), *rows)) == set(
        arcs
    )
