"""Tables that hold several networks: by value and by time."""

import io
from datetime import UTC, date, datetime, timedelta, timezone
from email.utils import format_datetime
from itertools import product

import numpy as np
import pandas as pd
import pytest

from skrecip import ReadError, ReciprocityWarning
from skrecip.io import read_networks, read_parts
from tests.io.known import (
    ARCS,
    LATER,
    PEOPLE,
    format_table,
    get_error_message,
    list_nominations,
    make_known_arcs,
    open_stream,
    read_arcs_without_warning,
    read_with_warnings,
)
from tests.io.writers import write_xlsx
from tests.networks import list_arcs


def stack_tables(name, first, second, later=LATER):
    return format_table(
        ("from", "to", name), *((*arc, first) for arc in ARCS), *((*arc, second) for arc in later)
    )


def read_part_arcs(content, **options):
    return {
        label: list_arcs(part)
        for label, part in read_networks(open_stream(content), **options).items()
    }


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [("wave", 1, 2), ("Relation", "likes", "avoids"), ("sign", 1, -1), ("k", "x", "y")],
)
def test_a_column_that_splits_the_rows_is_named_with_its_flags(name, first, second):
    text = stack_tables(name, first, second)
    network, message = read_with_warnings(text)
    assert list_arcs(network) == {*ARCS, *LATER}
    assert all(word in message for word in (f"'{name}'", "--where", "--by"))
    assert read_arcs_without_warning(text, where={name: first}) == set(ARCS)


def test_a_column_that_gives_the_direction_is_refused_unless_it_is_named():
    text = stack_tables("Trade Flow", "Export", "Import")
    assert "--by 'Trade Flow'" in get_error_message(text)
    assert read_arcs_without_warning(text, where={"Trade Flow": "Export"}) == set(ARCS)


def test_networks_that_no_tie_joins_are_named_under_any_column_name():
    apart = make_known_arcs(1, [name.upper() + "2" for name in PEOPLE])
    assert "--by place" in read_with_warnings(stack_tables("place", "x", "y", apart))[1]
    rows = [
        (place, x, *list_nominations(arcs, x))
        for place, arcs in (("x", ARCS), ("y", apart))
        for x in dict(arcs)
    ]
    assert (
        "--by place"
        in read_with_warnings(
            format_table(("place", "name", *(f"friend{k}" for k in range(1, 13))), *rows)
        )[1]
    )


def test_a_second_wave_is_seen_however_far_down_it_begins():
    rows = [f"u{k % 99},u{k % 101},{1 + (k > 9000)}\n" for k in range(10_000)]
    assert "--by wave" in read_with_warnings("from,to,wave\n" + "".join(rows))[1]


def test_a_column_that_is_constant_or_describes_the_sender_gets_no_warning():
    rows = [(a, b, 2020, len(a), "ab"[k % 2]) for k, (a, b) in enumerate(ARCS)]
    assert read_arcs_without_warning(
        format_table(("from", "to", "year", "class", "coder"), *rows)
    ) == set(ARCS)


@pytest.mark.parametrize(
    ("stored", "value", "column"),
    [
        *product(["1", "1.0", " 1 ", "01"], ["1", "1.0"], ["WAVE"]),
        *product(["1.0"], [1, 1.0, np.int64(1), [1], ("1",)], [np.int64(3)]),
    ],
)
def test_where_matches_a_number_however_it_is_spelled(stored, value, column):
    assert read_arcs_without_warning(
        stack_tables("wave", stored, "2.5"), where={column: value}
    ) == set(ARCS)


def test_where_takes_any_of_a_list_and_all_of_several_columns():
    text = "from,to,wave,kind\na,b,1,x\nb,c,2,x\nc,a,3,x\na,c,1,y\n"
    assert read_arcs_without_warning(text, where={"wave": [1, 2], "kind": "X"}) == {
        ("a", "b"),
        ("b", "c"),
    }


def test_a_where_that_matches_nothing_lists_the_values():
    assert "never '3'; its values are '2', '10'" in get_error_message(
        stack_tables("wave", 10, 2), where={"wave": 3}
    )


def test_each_of_many_parts_has_its_own_rows():
    n_parts = 130  # more than an 8-bit code can index
    text = format_table(("from", "to", "k"), *((f"u{k}", "v", k) for k in range(n_parts)))
    assert read_part_arcs(text, by="k") == {str(k): {(f"u{k}", "v")} for k in range(n_parts)}


def test_parts_come_in_natural_order_with_their_origin():
    networks = read_networks(open_stream(stack_tables("wave", "wave 10", "wave 2")), by="wave")
    assert [(label, list_arcs(part)) for label, part in networks.items()] == [
        ("wave 2", set(LATER)),
        ("wave 10", set(ARCS)),
    ]
    assert networks["wave 2"].origin.startswith("stream, part wave 2: edge list")


def test_several_columns_give_tuples_and_rows_without_a_value_are_counted():
    text = "from,to,wave,sent\na,b,10,202401\nb,c,9,202402\nc,a,9,202401\na,c,,202401\n"
    with pytest.warns(ReciprocityWarning, match="1 row with no 'wave'"):
        networks = read_part_arcs(text, by=["wave"], time="sent", every="month")
    assert list(networks.items()) == [
        (("9", "2024-01"), {("c", "a")}),
        (("9", "2024-02"), {("b", "c")}),
        (("10", "2024-01"), {("a", "b")}),
    ]


def test_a_survey_splits_and_each_part_has_its_own_attributes():
    rows = [
        (wave, x, 10 + wave, *list_nominations(arcs, x))
        for wave, arcs in ((1, ARCS), (2, LATER))
        for x in PEOPLE
    ]
    text = format_table(("wave", "name", "age", *(f"friend{k}" for k in range(1, 13))), *rows)
    networks = read_networks(open_stream(text), by="wave")
    assert list(map(list_arcs, networks.values())) == [set(ARCS), set(LATER)]
    assert [set(part.node_attributes["age"]) for part in networks.values()] == [{11}, {12}]


@pytest.mark.parametrize("nodes", [lambda: io.StringIO("id\na\nb\nc\nd\n"), lambda: iter("abcd")])
def test_a_node_table_applies_to_each_part(nodes):
    networks = read_networks(open_stream("from,to,wave\na,b,1\nb,c,2\n"), by="wave", nodes=nodes())
    assert [sorted(part.nodes) for part in networks.values()] == [list("abcd")] * 2


MOMENTS = [datetime(2023, 12, 20, 0, 30, tzinfo=UTC) + timedelta(hours=47.5 * k) for k in range(24)]
LABELS = {
    "day": "{:%Y-%m-%d}".format,
    "week": "{:%G-W%V}".format,
    "month": "{:%Y-%m}".format,
    "quarter": lambda t: f"{t.year}-Q{(t.month + 2) // 3}",
    "year": "{:%Y}".format,
    "14d": lambda t: str(t.date() - timedelta((t.date() - date(2023, 12, 20)).days % 14)),
    "12h": lambda t: f"{t:%Y-%m-%d}T{t.hour // 12 * 12:02}:00",
}
WEST = timezone(timedelta(hours=-7))
SPELLINGS = {
    "ISO": "{:%Y-%m-%d %H:%M:%S}".format,
    "ISO with a zone": lambda t: t.replace(tzinfo=WEST).isoformat(),
    "seconds": lambda t: int(t.timestamp()),
    "milliseconds": lambda t: int(1000 * t.timestamp()),
    "day first": "{:%d.%m.%Y %H:%M}".format,
    "month first": "{:%m/%d/%y %I:%M %p}".format,
    "mail": lambda t: format_datetime(t.replace(tzinfo=WEST)) + " (PDT)",
}


def list_expected_windows(every):
    expected = {}
    for arc, moment in zip(ARCS, MOMENTS, strict=False):
        expected.setdefault(LABELS[every](moment), set()).add(arc)
    return list(expected.items())


def make_log_rows(spell):
    return [
        ("from", "to", "sent"),
        *((*arc, spell(t)) for arc, t in zip(ARCS, MOMENTS, strict=False)),
    ]


@pytest.mark.parametrize("every", LABELS)
def test_windows_follow_the_calendar_in_time_order(every):
    header, *rows = make_log_rows(SPELLINGS["seconds"])
    assert list(
        read_part_arcs(format_table(header, *rows[::-1]), time="sent", every=every).items()
    ) == list_expected_windows(every)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_may_be_spelled_in_many_ways(spelling):
    assert list(
        read_part_arcs(
            format_table(*make_log_rows(SPELLINGS[spelling])), time=3, every="12h"
        ).items()
    ) == list_expected_windows("12h")


def test_times_may_be_typed_dates_digits_or_years():
    header, *rows = make_log_rows(lambda t: t.replace(tzinfo=WEST))
    book = write_xlsx(log=make_log_rows(lambda t: t.replace(tzinfo=None)))
    for content in (
        book,
        pd.DataFrame(rows, columns=header).to_parquet(),
        format_table(*make_log_rows("{:%Y%m%d}".format)),
    ):
        assert list(
            read_part_arcs(content, time="sent", every="day").items()
        ) == list_expected_windows("day")
    assert list(
        read_part_arcs(
            format_table(*make_log_rows(lambda t: t.year)), time="sent", every="year"
        ).items()
    ) == list_expected_windows("year")
    serials = format_table(
        *make_log_rows(lambda t: (t - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(1))
    )
    assert list(read_part_arcs(serials, time="sent", every="12h").items()) == list_expected_windows(
        "12h"
    )


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("01/02/2024 03/04/2024 05/04/2024", "is ambiguous"),
        ("13/02/2024 02/13/2024 05/04/2024", "line 3: '02/13/2024' is not a time"),
        ("2024-01-05 2024-01-06 soon", "line 4: 'soon' is not a time"),
        ("2024-01-05 2024-02-30 2024-01-06", "line 3: '2024-02-30' is not a time"),
        ("1700000000 1700000001 1700000000000", "line 4: '1700000000000' is not a time"),
        ("2020 2021 2022", "every='year'"),
        ("1 2 3", "a bare number"),
    ],
)
def test_times_that_cannot_be_read_in_one_way_are_refused(times, message):
    text = format_table(
        ("from", "to", "sent"), *((*arc, t) for arc, t in zip(ARCS, times.split(), strict=False))
    )
    with pytest.raises(ReadError, match=message):
        read_part_arcs(text, time="sent", every="month")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("from,to,w\na,b,1\n", {}, "use read_network"),
        ("from,to,w\na,b,1\n", {"time": "w"}, "go together"),
        ("from,to,w\na,b,1\n", {"time": "w", "every": "5m"}, "must be hour, day"),
        ("from,to,w\na,b,1\n", {"by": "wave"}, "no column 'wave'"),
        ("from,to,w\na,b,1\n", {"by": 1.5}, "by takes a name"),
        ("from,to,w\na,b,1\n", {"by": "w", "where": "w=1"}, "where must map"),
        (",a,b\na,0,1\nb,1,0\n", {"by": 1}, "a matrix has no column"),
        ("*Vertices 2\n*Arcs\n1 2\n", {"by": 1}, "no columns to choose its rows by"),
    ],
)
def test_a_split_that_does_not_fit_is_named(content, options, message):
    with pytest.raises(ValueError, match=message):
        read_part_arcs(content, **options)


@pytest.mark.parametrize("typo", ["friend", "Friend.", "Ｆriend"])
def test_a_part_spelled_in_two_ways_is_pointed_out(typo):
    text = f"from,to,kind\nA,B,Friend\nB,A,{typo}\nB,C,Friend\nC,A,Foe\nA,C,Foe\n"
    with pytest.warns(ReciprocityWarning, match="different values of 'kind'"):
        assert len(read_networks(open_stream(text), by="kind")) == 3
    network, message = read_with_warnings(text, where={"kind": "Friend"})
    assert network.n_arcs == 2
    assert f"'Friend', '{typo}' differ only" in message
    assert read_arcs_without_warning(text, where={"kind": "Foe"}) == {("C", "A"), ("A", "C")}
    assert len(read_arcs_without_warning(text, where={"kind": ["Friend", typo]})) == 3


def test_the_column_that_chooses_the_rows_is_never_an_end():
    assert "not clear which columns" in get_error_message(
        "who,wave\nA,1\nB,1\nA,2\n", where={"wave": 1}
    )


def read_period_order(periods, **options):
    """Return the labels of the parts of a table that lists `periods` from the last to the first."""
    rows = [(*arc, period) for period in periods[::-1] for arc in ARCS]
    content = open_stream(format_table(("from", "to", "period"), *rows))
    return [label for (label,) in read_parts(content, by="period", changes=True, **options)]


@pytest.mark.parametrize(
    "periods",
    [
        ["-1", "2.5", "10"],
        ["30/09/2023", "20/05/2024"],
        ["Dec 2023", "Feb 2024", "Apr 2024"],
        ["11/2023", "02/2024"],
        ["Jan", "Feb"],
        ["November", "December", "January"],
        ["jan", "apr", "jul"],
        ["T2", "T10"],
        ["Q4 2023", "Q1 2024"],
        ["2023/24", "2024/25"],
        ["pre", "post"],
        ["Before", "During", "After"],
    ],
)
def test_periods_are_in_time_order(periods):
    assert read_period_order(periods) == periods


@pytest.mark.parametrize(
    "periods", [["spring", "autumn"], ["Sep", "May"], ["02/01/2024", "01/03/2024"], ["b1", "a2"]]
)
def test_changes_need_a_stated_order_if_the_labels_do_not_show_it(periods):
    with pytest.raises(ReadError, match="do not show which period comes first"):
        read_period_order(periods)
    assert read_period_order(periods, where={"period": periods}) == periods


def test_a_time_format_orders_ambiguous_dates():
    periods = ["02/01/2024", "01/03/2024"]
    assert read_period_order(periods, time_format="%d/%m/%Y") == periods


def test_where_keeps_labels_apart_that_differ_in_trailing_zeros():
    assert read_arcs_without_warning(
        stack_tables("team", "1.1", "1.10"), where={"team": "1.1"}
    ) == set(ARCS)


def test_an_ordered_categorical_gives_the_order_of_the_periods():
    periods = ["spring", "autumn"]
    frame = pd.read_csv(open_stream(stack_tables("term", *periods[::-1])))
    frame["term"] = pd.Categorical(frame["term"], periods, ordered=True)
    for source in (frame, open_stream(frame.to_parquet())):
        assert list(read_parts(source, by="term", changes=True)) == [("spring",), ("autumn",)]
