"""Which columns are the ends, which rows are data, and when the reader says it does not know."""

from itertools import permutations
from random import Random

import numpy as np
import pytest

from skrecip import ReadError
from tests.io.known import (
    ARCS,
    LATER,
    PEOPLE,
    format_table,
    get_error_message,
    list_nominations,
    make_known_arcs,
    parse_suggested_commands,
    read_arcs_without_warning,
    read_with_warnings,
)
from tests.io.writers import write_xlsx
from tests.networks import list_arcs

NUMBERS = [str(k) for k in range(1, 17)]
NUMBERED = make_known_arcs(names=NUMBERS)
FRIENDS = [f"friend{k}" for k in range(1, 13)]


def prepend_columns(arcs, *columns):
    """Rows with a function of the row's number in front of each arc."""
    return [(*(column(k) for column in columns), *arc) for k, arc in enumerate(arcs)]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        (
            "opened closed who whom",
            lambda k: f"2024-03-{k % 9 + 1:02}",
            lambda k: f"2024-03-{k % 7 + 3:02}",
        ),
        ("from to caller callee", lambda k: k % 9, lambda k: k % 9 + k % 4),
        ("start end a b", lambda k: k % 9, lambda k: k % 9 + k % 4),
        ("age duration p q", lambda k: k % 13, lambda k: k % 11),
        ("year flow orig dest", lambda k: 1990, lambda k: k % 17 + 1),
        ("x y i j", lambda k: k % 7 / 4 + 1, lambda k: k % 5 / 4 + 1),
        ("t1 t2 u v", lambda k: f"{k % 9}:30", lambda k: f"{k % 7}:30"),
    ],
)
@pytest.mark.parametrize("arcs", [ARCS, NUMBERED])
def test_dates_ages_and_durations_are_never_the_ends(header, first, second, arcs):
    assert read_arcs_without_warning(
        format_table(header.split(), *prepend_columns(arcs, first, second))
    ) == set(arcs)


@pytest.mark.parametrize("header", ["opened,closed", "age,income"])
def test_a_table_of_measures_alone_is_refused(header):
    rows = [
        (f"2024-03-0{k % 9 + 1}",) * 2 if "opened" in header else (k % 9, k % 7) for k in range(30)
    ]
    assert "not clear which columns" in get_error_message(format_table(header.split(","), *rows))


def test_two_readings_are_both_offered_and_each_works():
    rows = [
        (*first, *second)
        for first, second in zip(
            NUMBERED, make_known_arcs(5, [f"1{k}0" for k in NUMBERS]), strict=False
        )
    ]
    text = format_table(("p", "q", "r", "it's"), *rows)
    message = get_error_message(text)
    assert "1 'p': whole numbers, such as '1'" in message
    found = [
        read_arcs_without_warning(text, **options) for options in parse_suggested_commands(message)
    ]
    assert sorted(map(sorted, found)) == sorted(
        sorted({row[k : k + 2] for row in rows}) for k in (0, 2)
    )


def test_a_refusal_keeps_the_given_flags_and_cannot_steer_a_terminal():
    people = Random(0)
    rows = [(1, a, b, people.choice(PEOPLE)) for a, b in ARCS]
    message = get_error_message(
        format_table(("wave", "a\x1b[2J", "b", "c"), *rows), where={"wave": 1}
    )
    assert "\x1b" not in message
    assert "skrecip fit FILE --where wave=1 --source 2 --target b" in message


@pytest.mark.parametrize("names", ["to_city from_city", "iso_d iso_o", "Importer Exporter"])
def test_names_give_the_direction(names):
    assert read_arcs_without_warning(
        format_table(names.split(), *(arc[::-1] for arc in ARCS))
    ) == set(ARCS)


def test_attributes_of_the_ends_are_no_second_reading_and_are_named_as_unused():
    rows = [(a, b, f"floor {int(a) % 7}", f"floor {int(b) % 7}") for a, b in NUMBERED]
    network, messages = read_with_warnings(format_table(("p", "q", "desk", "room"), *rows))
    assert (list_arcs(network), messages) == (set(NUMBERED), "")
    assert "did not use 'desk', 'room'" in network.origin


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ([], [("(name)", "(name)", "(minutes)")]),
        ([], [("", "", "min")]),
        (
            [],
            [
                ("Who are you?", "Whom did you call?", "For how long?"),
                ('{"ImportId":"QID1"}', '{"ImportId":"QID2"}', '{"ImportId":"QID3"}'),
            ],
        ),
        ([("People", "", "Call")], []),
        ([("Calls in May",), ("People", "", "Call")], [("[id]", "[id]", "[s]")]),
    ],
)
@pytest.mark.parametrize(
    ("header", "save"),
    [
        (("source", "target", "length"), lambda *rows: write_xlsx(calls=rows)),
        (("Q1", "Q2", "length"), format_table),
    ],
)
def test_further_header_rows_are_skipped_and_reported(above, below, header, save):
    network, messages = read_with_warnings(
        save(*above, header, *below, *((*arc, 100 + k) for k, arc in enumerate(ARCS)))
    )
    assert (list_arcs(network), network.n_nodes, messages) == (set(ARCS), len(PEOPLE), "")
    assert "skipped" in network.origin


def test_an_isolated_pair_in_the_first_or_last_row_is_data():
    arcs = [("Zed", "Yan"), *ARCS, ("Mary Ann van der Berg", "Xu")]
    assert read_arcs_without_warning(format_table(("source", "target"), *arcs)) == set(arcs)


@pytest.mark.parametrize("label", ["Total", "Insgesamt", "N", "合計"])
@pytest.mark.parametrize("names", [PEOPLE, NUMBERS])
def test_a_row_of_totals_under_any_name_is_skipped(label, names):
    arcs = make_known_arcs(names=names)
    edges = format_table(
        ("from", "to", "count"), *((*arc, 1) for arc in arcs), (label, "", len(arcs))
    )
    rows = [(name, *list_nominations(arcs, name)) for name in names]
    counts = [sum(map(bool, column)) for column in list(zip(*rows, strict=True))[1:]]
    survey = format_table(
        ("id", *FRIENDS), *rows, (label, *counts), ("Source: our own survey, 2024",)
    )
    for text in (edges, survey):
        network, messages = read_with_warnings(text)
        assert (list_arcs(network), network.n_nodes, messages) == (set(arcs), len(names), "")


@pytest.mark.parametrize(
    ("right", "bottom"),
    [("Given", "Received"), ("All", "All"), ("Σ", None), (None, "In"), ("", "")],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_margins_of_a_matrix_under_any_name_are_skipped(right, bottom, weighted):
    A = np.array([[((a, b) in ARCS) * (1 + weighted * len(a + b)) for b in PEOPLE] for a in PEOPLE])
    rows = [["", *PEOPLE, right]] + [
        [name, *row, row.sum()] for name, row in zip(PEOPLE, A, strict=True)
    ]
    rows += [[bottom, *A.sum(axis=0), A.sum()]] * (bottom is not None)
    network, _ = read_with_warnings(
        format_table(*(row[: -1 if right is None else None] for row in rows))
    )
    assert (list_arcs(network), network.n_nodes) == (set(ARCS), len(PEOPLE))
    assert "beside the matrix" in network.origin


def test_totals_that_do_not_add_up_are_refused():
    A = np.random.default_rng(0).integers(1, 9, (7, 7))
    A[-1], A[:, -1] = 90, 90
    text = format_table(
        ["", *PEOPLE[:7]], *([name, *row] for name, row in zip(PEOPLE, A, strict=False))
    )
    assert "as totals do" in get_error_message(text)


def test_a_form_s_grid_of_check_boxes_is_a_matrix():
    header = ["Timestamp", "Your name", *(f"Who are your friends? [{name}]" for name in PEOPLE)]
    rows = [["2024-05-01 10:00", a, *("Yes" * ((a, b) in ARCS) for b in PEOPLE)] for a in PEOPLE]
    assert read_arcs_without_warning(format_table(header, *rows)) == set(ARCS)


@pytest.mark.parametrize("marks", [("0", "1"), ("no", "yes"), ("FALSE", "TRUE")])
@pytest.mark.parametrize("blocks", [1, 2])
def test_where_every_pair_is_listed_the_yes_or_no_column_is_the_tie(marks, blocks):
    pairs = [pair for k in range(blocks) for pair in permutations(PEOPLE[k::blocks], 2)]
    text = format_table(("i", "j", "knows"), *((*pair, marks[pair in ARCS]) for pair in pairs))
    assert read_arcs_without_warning(text) == set(ARCS) & set(pairs)


@pytest.mark.parametrize("marks", [("0", "1"), ("2", "1"), ("", "x"), ("nein", "ja")])
def test_where_every_pair_is_listed_and_the_tie_is_unclear_the_columns_are_offered(marks):
    rows = [(*pair, marks[pair in ARCS], int(pair in LATER)) for pair in permutations(PEOPLE, 2)]
    text = format_table(("ego", "alter", "likes", "asks"), *rows)
    found = [
        list_arcs(read_with_warnings(text, **options)[0])
        for options in parse_suggested_commands(get_error_message(text))
    ]
    assert set(ARCS) in found
    assert set(LATER) in found


@pytest.mark.parametrize(
    ("name", "layers", "names"),
    [
        ("friend{slot}_w{wave}", ["w1", "w2"], PEOPLE),
        ("w{wave}_friend{slot}", ["w1", "w2"], NUMBERS),
        ("T{wave}Friend{slot}", ["t1", "t2"], PEOPLE),
        ("friend_{slot}_201{wave}", ["2011", "2012"], NUMBERS),
        ("friend{wave}{slot}", ["w1", "w2"], PEOPLE),
        ("net{wave}{slot:02}", ["w1", "w2"], NUMBERS),
        ("net{wave}_{slot}", ["net1", "net2"], PEOPLE),
    ],
)
def test_waves_side_by_side_are_layers(name, layers, names):
    waves = make_known_arcs(0, names), make_known_arcs(1, names)
    header = [name.format(wave=wave, slot=slot) for wave in (1, 2) for slot in range(1, 13)]
    text = format_table(
        ("id", *header),
        *((x, *list_nominations(waves[0], x), *list_nominations(waves[1], x)) for x in names),
    )
    assert parse_suggested_commands(get_error_message(text)) == [
        {"layer": layer} for layer in layers
    ]
    assert [read_arcs_without_warning(text, layer=layer) for layer in layers] == list(
        map(set, waves)
    )


def test_a_wave_can_be_chosen_in_a_workbook():
    header = [f"friend{slot}_w{wave}" for wave in (1, 2) for slot in range(1, 13)]
    rows = [
        ("id", *header),
        *((x, *list_nominations(ARCS, x), *list_nominations(LATER, x)) for x in PEOPLE),
    ]
    for book in (write_xlsx(data=rows), write_xlsx(notes=[("Made in May",)], data=rows)):
        assert {"layer": "w2"} in parse_suggested_commands(get_error_message(book))
        assert read_arcs_without_warning(book, layer="w2") == set(LATER)


@pytest.mark.parametrize("stem", ["friend", "net"])
@pytest.mark.parametrize("row_numbers", [False, True])
def test_ids_that_restart_in_each_school_are_refused_with_the_flag_that_splits(stem, row_numbers):
    schools = {"North": NUMBERED, "South Side": make_known_arcs(1, NUMBERS)}
    rows = [
        (k % 2, school, x, *list_nominations(arcs, x))
        for school, arcs in schools.items()
        for k, x in enumerate(NUMBERS)
    ]
    rows = [("sex", "place", "id", *(f"{stem}{k}" for k in range(1, 13))), *rows]
    text = format_table(*((k or "n", *row)[1 - row_numbers :] for k, row in enumerate(rows)))
    assert parse_suggested_commands(get_error_message(text)) == [
        {"by": ["place"]},
        {"where": {"place": "North"}},
    ]
    assert read_arcs_without_warning(text, where={"place": "South Side"}) == set(
        schools["South Side"]
    )


def test_a_respondent_with_two_different_rows_is_refused_but_not_one_with_a_copy():
    rows = [("name", *FRIENDS), *((name, *list_nominations(ARCS, name)) for name in PEOPLE)]
    assert read_arcs_without_warning(format_table(*rows, rows[3])) == set(ARCS)
    text = format_table(*rows, ("Ann", *list_nominations(LATER, "Ann")))
    (merging,) = parse_suggested_commands(message := get_error_message(text))
    assert "several respondents have the id 'Ann'" in message
    assert read_arcs_without_warning(text, **merging) == {
        *ARCS,
        *(arc for arc in LATER if arc[0] == "Ann"),
    }


def test_an_adjacency_list_with_a_hub_is_read_to_the_end_of_its_row():
    lists = {0: range(1, 900)} | {k: [k - 1, k // 2][: 1 + k % 2] for k in range(1, 900)}
    text = "".join(" ".join(map(str, [k, *named])) + "\n" for k, named in lists.items())
    assert read_arcs_without_warning(text) == {
        (str(k), str(x)) for k, named in lists.items() for x in named
    }


EXTRA_COLUMNS = {
    "date": lambda r: f"2024-0{r.randint(1, 9)}-1{r.randint(0, 9)}",
    "when": lambda r: f"{r.randint(1, 28)}/{r.randint(1, 12)}/2023",
    "age": lambda r: r.randint(8, 19),
    "duration": lambda r: r.randint(0, 20),
    "stamp": lambda r: 1_700_000_000 + r.randint(0, 10**6),
    "x": lambda r: r.randint(1, 30),
    "z": lambda r: r.randint(1, 5),
    "km": lambda r: round(r.uniform(0, 30), 2),
    "note": lambda r: r.choice(["", "seen", "see\n# 12, below", "late; again"]),
    "sex": lambda r: r.choice("fm"),
    "year": lambda r: 2021,
}
END_NAMES = [
    ("source", "target"),
    ("From", "To"),
    ("ego_id", "alter_id"),
    ("wer", "wen"),
    ("node1", "node2"),
    ("a", "b"),
]


def generate_noisy_table(random):
    """A known network, and a table in which other columns, headers and margins surround it."""
    names = random.choice(
        [PEOPLE, NUMBERS, [f"u{k}" for k in range(30)], [str(k) for k in range(100, 125)]]
    )
    arcs = make_known_arcs(random.randrange(10**6), names, random.choice([0.1, 0.25]))
    layout = random.choice(["edges", "edges", "survey", "matrix"])
    if layout == "edges":
        rows = [list(random.choice(END_NAMES)), *map(list, random.sample(arcs, len(arcs)))]
    elif layout == "survey":
        stem, filler = random.choice(["friend", "Choice ", "Q5_"]), random.choice(["", "NA"])
        rows = [[random.choice(["id", "who"]), *(f"{stem}{k}" for k in range(1, 21))]]
        rows += [[name, *list_nominations(arcs, name, 20, filler)] for name in names]
    else:
        rows = [["name", *names], *([a, *(int((a, b) in arcs) for b in names)] for a in names)]
    if random.random() < 0.3:
        add = (
            (lambda cells: sum(cells))
            if layout == "matrix"
            else (lambda cells: len(list(filter(None, cells))))
        )
        totals = [
            random.choice(["Total", "Gesamt"]),
            *map(add, list(zip(*rows[1:], strict=True))[1:]),
        ]
    else:
        totals = None
    for name in random.sample(list(EXTRA_COLUMNS), random.randint(0, 4)):
        index = random.choice([0, len(rows[0]), 1 if layout == "edges" else 0])
        for row in rows:
            row.insert(index, name if row is rows[0] else EXTRA_COLUMNS[name](random))
        if totals:
            totals.insert(index, "")
    if random.random() < 0.2:
        rows = [[k - 1 if k else "", *row] for k, row in enumerate(rows)]
        totals = totals and ["", *totals]
    if random.random() < 0.3:
        rows.insert(1, [f"(what {k} means)" for k in range(len(rows[0]))])
    titles = [["Our survey, spring term"], []] * (random.random() < 0.3)
    return set(arcs), format_table(
        *titles, *rows, *filter(None, [totals]), delimiter=random.choice(",;\t")
    )


@pytest.mark.slow
def test_whatever_surrounds_a_network_the_reader_gives_it_or_says_why_not():
    n_tables, n_read = 150, 0
    for seed in range(n_tables):
        arcs, text = generate_noisy_table(Random(seed))
        try:
            network, _ = read_with_warnings(text)
        except ReadError:
            continue
        assert list_arcs(network) == arcs, f"seed {seed}: {network.origin}"
        n_read += 1
    assert n_read > 0.85 * n_tables  # or refusing everything would pass
