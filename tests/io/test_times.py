"""Formats of times, their windows and splits, and logs of events."""

import json
from datetime import time, timedelta

import numpy as np
import pandas as pd
import pytest

from skrecip import ReadError, ReciprocityWarning, read_network, read_networks
from skrecip.io import as_events, read_logs, read_parts
from skrecip.network import get_unused_time_column
from tests.io.known import ARCS, LATER, format_table, open_stream
from tests.io.writers import write_xlsx
from tests.networks import list_arcs

CHAIN = [("a", "b"), ("b", "c"), ("c", "a"), ("a", "c")]


def make_timed_log(times, name="sent"):
    if isinstance(times, list):
        return pd.DataFrame(CHAIN, columns=["from", "to"]).assign(**{name: times})
    rows = (f"{a};{b};{t}\n" for (a, b), t in zip(CHAIN, times.split("|"), strict=True))
    return open_stream(f"from;to;{name}\n{''.join(rows)}")


def count_arcs_by_part(parts):
    return {label: part.n_arcs for label, part in parts.items()}


@pytest.mark.parametrize(
    ("times", "every", "expected"),
    [
        ("0|99|100|350", 100, {"0": 2, "100": 1, "300": 1}),
        ("-1|0|1|2", "2", {"-2": 1, "0": 2, "2": 1}),
        ("0.1|0.29|0.3|0.7", 0.1, {"0.1": 1, "0.2": 1, "0.3": 1, "0.7": 1}),
        ("0,5|2,4|2,5|5", "2,5", {"0": 2, "2.5": 1, "5": 1}),
        ("1999|2000|2001|2010", 10, {"1990": 1, "2000": 2, "2010": 1}),
        ("20240131|20240199|20240201|20240202", 100, {"20240100": 2, "20240200": 2}),
        (
            [1_700_000_000_000 + k for k in (0, 1, 999, 1000)],
            1000,
            {f"170000000{k}000": n for k, n in ((0, 3), (1, 1))},
        ),
        ("9:00|09:59:59,5|10:00:00|25:00", 3600, {"32400": 2, "36000": 1, "90000": 1}),
        ("12:10 AM|11:59 am|12:00 PM|1:00 p.m.", "12h", {"00:00:00": 2, "12:00:00": 2}),
        ([time(9), time(9, 30), time(10), time(10, 1)], "hour", {"09:00:00": 2, "10:00:00": 2}),
        (
            list(pd.to_timedelta(["-1s", "59.999999999s", "60s", "61s"])),
            60,
            {"-60": 1, "0": 1, "60": 2},
        ),
        (
            "0 days 23:59:59|1 day, 0:00:00|1 days 01:00:00|48:00",
            86400,
            {"0": 1, "86400": 2, "172800": 1},
        ),
        (
            pd.to_datetime(
                ["2024-01-01 23:59:59.999999999"] * 3 + ["2024-01-02 00:00:00.0"]
            ).tolist(),
            timedelta(days=1),
            {"2024-01-01": 3, "2024-01-02": 1},
        ),
    ],
)
def test_windows_of_numbers_and_clocks(times, every, expected):
    assert (
        count_arcs_by_part(read_networks(make_timed_log(times), time="sent", every=every))
        == expected
    )


@pytest.mark.parametrize(
    ("times", "every", "message"),
    [
        ("2024-01-01|2024-01-02|2024-01-03|2024-01-04", 7, "needs a unit"),
        ("9:00|9:10|9:20|9:30", "day", "a clock with no date"),
        ("9:00|9:10|9:70|9:30", 60, "line 4: '9:70' is not a time"),
        ("1|2|inf|4", 1, "line 4: 'inf' is not a time"),
        ("1|2|3|4", 0, "a positive number"),
    ],
)
def test_a_window_that_does_not_fit_the_times_is_refused(times, every, message):
    with pytest.raises(ValueError, match=message):
        read_networks(make_timed_log(times), time="sent", every=every)


def test_a_clock_that_passes_midnight_is_refused_unless_its_format_is_named():
    text = format_table(
        ("from", "to", "at"), *((*CHAIN[k % 4], f"{(12 + k) % 24}:00") for k in range(20))
    )
    with pytest.raises(ReadError, match="it starts again"):
        read_networks(open_stream(text), time="at", every="6h")
    assert len(read_networks(open_stream(text), time="at", every="6h", time_format="%H:%M")) == 4


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("x", ["2024-01-01", "2024-01-02"]),
        ("x", [20240101, 20240102]),
        ("day", [1, 2]),
        ("Weekday", ["Mo", "Di"]),
        ("x", ["Mon", "Tuesday"]),
    ],
)
def test_a_clock_beside_several_days_is_refused(name, days):
    frame = make_timed_log(["9:00", "8:00", "7:00", "9:30"]).assign(**{name: days * 2})
    with pytest.raises(ReadError, match=f"'{name}' holds several days"):
        read_networks(frame, time="sent", every="1h")
    assert len(read_networks(frame, by=name, time="sent", every="1h")) == 4


SHUFFLED_CLOCK = pd.DataFrame(ARCS, columns=["from", "to"]).assign(
    at=[f"{7 * k % 11 + 8}:00" for k in range(len(ARCS))]
)


@pytest.mark.parametrize("name", ["x", "session", None])
@pytest.mark.parametrize("days", [[1, 2], [3, 10, 17]])
@pytest.mark.filterwarnings("ignore:The network has weights", "ignore:.*splits the rows")
def test_a_shuffled_clock_beside_unexplained_integers_needs_confirmation(name, days):
    frame = SHUFFLED_CLOCK.assign(**{name or "x": np.resize(days, len(ARCS))})
    text, options = frame.to_csv(index=False, header=bool(name)), {"time": 3, "every": "6h"}
    with pytest.raises(ReadError, match="may number the days"):
        read_networks(open_stream(text), **options)
    assert len(read_networks(open_stream(text), time_format="%H:%M", **options)) == 3
    assert len(read_networks(open_stream(text), by=4, **options)) == 3 * len(days)


@pytest.mark.parametrize(
    "other",
    [
        {"weight": np.resize([1, 2, 3], len(ARCS))},
        {"duration": np.resize([1, 2, 3], len(ARCS))},
        {"x": SHUFFLED_CLOCK["from"].map(len)},
        {"x": 7 * np.arange(len(ARCS)) + 1},
        {"x": 1},
    ],
    ids=["weight", "measure", "attribute", "id", "constant"],
)
@pytest.mark.filterwarnings("ignore:The network has weights")
def test_a_clock_beside_explained_integers_is_of_one_day(other):
    assert len(read_networks(SHUFFLED_CLOCK.assign(**other), time="at", every="6h")) == 3


@pytest.mark.parametrize("days", [[1, 2], ["2024-05-01", "2024-05-02"]])
def test_a_second_day_is_found_after_the_sampled_rows(days):
    frame = pd.concat([SHUFFLED_CLOCK] * 100)[:5_100].assign(x=np.repeat(days, [5_050, 50]))
    with pytest.raises(ReadError, match=r"'x' (may number the|holds several) days"):
        read_networks(frame, time="at", every="6h")


def test_the_samples_have_their_windows(data):
    cases = json.loads((data / "log-tables" / "cases.json").read_text())
    cut = {name: case for name, case in cases.items() if "cut" in case}
    assert len(cut) == 4
    for name, case in cut.items():
        networks = read_networks(
            data / "log-tables" / name, time=case["cut"][1], every=case["cut"][3]
        )
        assert list(count_arcs_by_part(networks).values()) == case["window_arcs"]


@pytest.mark.parametrize(
    ("times", "cut"),
    [
        ("2023-01-05|2024-01-01|2024-01-02|2025-01-01", "2024-01-01"),
        ("2023-01-05|2024-01-01|2024-01-02|2025-01-01", 2024),
        ("1704067199|1704067200|1704067201|1804067200", "2024-01-01"),
        ("1704067199|1704067200|1704067201|1804067200", 1704067200),
        ("1704067199|1704067200|1704067201|1804067200", "2024-01-01T01:00:00+01:00"),
        ("2023|2024|2024|2025", 2024),
        ("0.5|1.5|2|3", 1.5),
        ("9:59|10:00|11:00|12:00", "10:00"),
    ],
)
def test_a_row_at_the_split_is_after_it(times, cut):
    networks = read_parts(make_timed_log(times), time="sent", split_at=cut)
    assert count_arcs_by_part(networks) == {(f"before {cut}",): 1, (f"from {cut}",): 3}


def test_several_splits_are_put_in_order_and_none_may_be_empty():
    networks = read_parts(make_timed_log("1|2|10|11"), time="sent", split_at=[10, 2])
    assert list(count_arcs_by_part(networks).items()) == [
        (("before 2",), 1),
        (("2 to 10",), 1),
        (("from 10",), 2),
    ]
    with pytest.raises(ReadError, match="'from 12'; the times run from 1 to 11"):
        read_parts(make_timed_log("1|2|10|11"), time="sent", split_at=12)
    with pytest.raises(ReadError, match="not a time like those in the table, such as 1"):
        read_parts(make_timed_log("1|2|10|11"), time="sent", split_at="10:00")


def test_several_layers_are_several_networks_in_the_order_given():
    book = write_xlsx(early=[("from", "to"), *ARCS], late=[("from", "to"), *LATER])
    networks = read_networks(open_stream(book), layer=["late", 1])
    assert [(label, list_arcs(part)) for label, part in networks.items()] == [
        ("late", set(LATER)),
        ("early", set(ARCS)),
    ]
    with pytest.raises(ReadError, match="named twice"):
        read_networks(open_stream(book), layer=["early", 1])


def list_timed_arcs(events):
    ends = events.nodes[events.tails], events.nodes[events.heads]
    return sorted(zip(*ends, events.times.values.tolist(), strict=True))


def test_each_receiver_of_a_row_is_an_event_and_a_row_without_a_time_is_none():
    text = 'from,to,step\na,"b; c",1\nb,a,2\nc,c,3\nc,b,\na,b,4\n'
    with pytest.warns(ReciprocityWarning, match="left 1 row with no 'step' out"):
        events, network = read_logs(open_stream(text))[()]
    assert list_timed_arcs(events) == [("a", "b", 1), ("a", "b", 4), ("a", "c", 1), ("b", "a", 2)]
    assert list_arcs(network) == {("a", "b"), ("a", "c"), ("b", "a"), ("c", "b")}


def test_a_zero_is_no_event_and_an_unobserved_pair_has_none():
    text = "from,to,there,back,t\na,b,1,0,1\nb,c,1,1,2\na,c,1,1,3\nc,a,NA,0,4\n"
    events, _ = read_logs(open_stream(text), weight="there", reverse_weight="back")[()]
    assert list_timed_arcs(events) == [("a", "b", 1), ("b", "c", 2), ("c", "b", 2)]


@pytest.mark.parametrize(
    ("times", "name", "expected"),
    [
        ("2024-01-01|2024-01-02|2024-01-03|2024-01-04", "x", "x"),
        ("1704067199|1704067200|1704067201|1804067200", "x", "x"),
        ("1|5|7|9", "Time (s)", "Time (s)"),
        ("1704067199|1704067200|1704067201|1804067200", "message_id", None),
        ("1|5|7|9", "travel time", None),
        ("2024-01-01|2024-01-01|2024-01-01|2024-01-01", "exported", None),
    ],
)
def test_a_network_knows_of_an_unused_column_of_times(times, name, expected):
    assert get_unused_time_column(read_network(make_timed_log(times, name))) == expected


def test_the_times_must_be_named_unless_just_one_column_holds_them():
    frame, unnamed = (
        make_timed_log(["2024-01-01", "2024-01-02"] * 2),
        dict.fromkeys(("time", "source", "target")),
    )
    with pytest.raises(ReadError, match="'sent', 'read' may each hold the times"):
        as_events(frame.assign(read=frame["sent"]), **unnamed)
    with pytest.raises(ReadError, match="'to' holds nodes"):
        as_events(frame, time="to", source="from", target="to")
    with pytest.raises(ReadError, match="no column seems to hold times"):
        as_events(frame[["from", "to"]], **unnamed)


def read_seconds(times, **options):
    """Return the times of a log of one row per cell, in seconds since 1970."""
    rows = [(*CHAIN[k % 4], cell) for k, cell in enumerate(times)]
    content = open_stream(format_table(("from", "to", "sent"), *rows))
    events, _ = read_logs(content, source="from", target="to", time="sent", **options)[()]
    return events.times.values.tolist()


MOMENTS = pd.to_datetime(["2024-05-01 13:00", "2024-05-31 01:00", "2024-12-02 12:00"])
SECONDS = [moment.timestamp() for moment in MOMENTS]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y, %H:%M:%S",
        "%m/%d/%Y %I:%M\u202f%p",
        "%m/%d/%y %I %p",
        "%B %d, %Y at %I:%M %p",
        "%A, %d %B %Y %Hh%M",
        "%d-%b-%y %H:%M",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M %d/%m/%Y",
        "%Y-%m-%dT%H",
        "%Y%m%d%H%M",
    ],
)
def test_each_date_format_gives_the_same_times(spelling):
    assert read_seconds(MOMENTS.strftime(spelling)) == SECONDS


ZONE_HOURS = {"GMT+0200 (CEST)": 2, "GMT+2": 2, "UTC-03:30": -3.5, "+0200": 2, "EST": -5}


@pytest.mark.parametrize("clock", ["%H:%M", "%I:%M %p", "%I:%M\u202f%p", "%I %p", "%H"])
def test_an_offset_keeps_its_sign_after_any_clock(clock):
    texts = pd.Index(
        [x for zone in ZONE_HOURS for x in MOMENTS.strftime(f"%b %d, %Y {clock} {zone}")]
    )
    expected = [seconds - 3_600 * hours for hours in ZONE_HOURS.values() for seconds in SECONDS]
    assert read_seconds(texts) == expected
    assert read_seconds(texts.str.replace("PM", "p.m.").str.replace("AM", "a.m.")) == expected
    # A format has no directive for the comment after the first zone.
    assert read_seconds(texts[3:], time_format=f"%b %d, %Y {clock} %z") == expected[3:]


@pytest.mark.parametrize("spelling", ["%a %b %d %H:%M:%S +0100 %Y", "%d/%b/%Y:%H:%M:%S +0100"])
def test_the_times_of_server_logs_are_read(spelling):
    assert read_seconds(MOMENTS.strftime(spelling)) == [seconds - 3_600 for seconds in SECONDS]


@pytest.mark.parametrize("date_format", ["%y-%m-%d", "%d/%m/%y"])
def test_a_two_digit_year_that_may_be_a_day_needs_a_format(date_format):
    texts = MOMENTS.strftime(f"{date_format} %H:%M")
    with pytest.raises(ReadError, match=f"(?s)is ambiguous.*--time-format {date_format}"):
        read_seconds(texts)
    for time_format in (date_format, f"{date_format} %H:%M"):
        assert read_seconds(texts, time_format=time_format) == SECONDS


@pytest.mark.parametrize(
    ("time_format", "message"),
    [("%d/%m/%Y", "line 2: '2024-05-01 13:00' is not"), ("%Q", "strptime"), ("mixed", "strptime")],
)
def test_a_format_that_does_not_fit_is_refused(time_format, message):
    with pytest.raises(ReadError, match=message):
        read_seconds(MOMENTS.strftime("%Y-%m-%d %H:%M"), time_format=time_format)


DAYS = pd.date_range("2024-05-01", periods=20)
UNIX = [int(day.timestamp()) for day in DAYS]
ISO = list(DAYS.strftime("%Y-%m-%d %H:%M"))


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1000 * x for x in UNIX] + UNIX[:1], {}, "line 22: '1714521600' is not a time"),
        ([1000 * x for x in UNIX] + UNIX, {"every": 3600}, "is not a time like the others"),
        ([f"{x}+02:00" for x in ISO] + ISO[:1], {}, "line 22: .*with and without a zone"),
        ([f"{x} IST" for x in ISO], {}, "is not a time like the others"),
        (["31/05/2024", "01-06-2024"], {}, "is not a time like the others"),
        ([*ISO, "2204-05-03 00:00"], {}, "line 22: .* 180 years away"),
        (range(19_844, 19_864), {"every": "week"}, "from which date"),
        (["999", "1,234", "998"], {}, "decimals or thousands"),
        (["999", "1.234", "998"], {}, "decimals or thousands"),
    ],
)
def test_a_column_without_one_unit_and_one_format_is_refused(times, options, message):
    with pytest.raises(ReadError, match=message):
        read_seconds(times, **options)


@pytest.mark.parametrize(
    ("times", "placeholder", "options"),
    [
        (UNIX, 0, {}),
        (UNIX, 0, {"every": 86_400}),
        ([1000 * x for x in UNIX], -1, {}),
        (UNIX * 2, 1, {}),
        (ISO, "9999-12-31", {}),
        (ISO, "0001-01-01 00:00:00", {}),
        (ISO, "1900-01-01", {}),
        (range(20), 9999, {}),
    ],
)
@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.filterwarnings("ignore:.*out of all that needs a time")
def test_a_placeholder_is_no_time(times, placeholder, options, count):
    with pytest.warns(ReciprocityWarning, match=f"placeholder '{placeholder}'.* in {count} row"):
        result = read_seconds([*times, *[placeholder] * count], **options)
    assert result == read_seconds(times, **options)


@pytest.mark.filterwarnings("ignore:.*out of all that needs a time")
def test_a_declared_code_is_missing_unless_it_is_a_valid_time():
    assert read_seconds([*ISO, "1980-01-01 00:00"], missing="1980-01-01") == UNIX
    assert read_seconds([0, 1, -1, 9, 20], missing=[-1, 0, 9]) == [0, 1, 9, 20]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.filterwarnings("ignore:.*out of all that needs a time")
def test_a_declared_date_is_missing_among_stored_timestamps(zone):
    moments = pd.to_datetime(["1980-01-01 01:00", *ISO[:3]]).tz_localize(zone)
    events, _ = read_logs(make_timed_log(list(moments)), missing="1980-01-01")[()]
    assert events.times.values.tolist() == [moment.timestamp() for moment in moments[1:]]


def test_waves_decades_apart_are_no_outliers():
    assert len(read_seconds(["1970-01-01", "2000-01-01", "2010-01-01"])) == 3
    assert len(read_seconds([*ISO, *(x.replace("2024", "1994") for x in ISO)])) == 40


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin", "America/Los_Angeles"])
@pytest.mark.parametrize("as_text", [False, True])
def test_a_column_with_a_zone_is_cut_in_that_zone(zone, as_text):
    local = ["2024-01-01 00:10", "2024-01-31 23:50", "2024-07-01 00:10", "2024-07-31 23:50"]
    moments = pd.to_datetime(local).tz_localize(zone)
    frame = make_timed_log(list(moments.astype(str) if as_text else moments))
    assert count_arcs_by_part(read_networks(frame, time="sent", every="month")) == {
        "2024-01": 2,
        "2024-07": 2,
    }
    assert next(iter(read_networks(frame, time="sent", every="6h"))) == "2024-01-01T00:00"
    for cut in ("2024-07-01", moments[2].tz_convert("UTC").isoformat()):
        assert list(count_arcs_by_part(read_parts(frame, time="sent", split_at=cut)).values()) == [
            2,
            2,
        ]
    events = as_events(frame, time="sent", source="from", target="to")
    assert events.times.values.tolist() == [moment.timestamp() for moment in moments]


def test_times_from_several_zones_are_cut_in_utc():
    times = "2024-05-01T01:00+09:00|2024-04-30T20:00-07:00|2024-05-02T01:00Z|2024-05-03T01:00Z"
    assert count_arcs_by_part(read_networks(make_timed_log(times), time="sent", every="month")) == {
        "2024-04": 1,
        "2024-05": 3,
    }


def test_a_split_whose_separator_is_ambiguous_is_refused():
    with pytest.raises(ReadError, match="decimals or thousands"):
        read_parts(make_timed_log("1|2|1000|2000"), time="sent", split_at="1,234")


@pytest.mark.parametrize(
    "other",
    [
        {"duration": ["0:05:10", "0:01:00", "0:00:07", "0:12:00"]},
        {"duration": pd.to_timedelta([5, 1, 7, 2], "min")},
        {"message": 1_700_000_000 + np.array([7, 2, 9, 4])},
    ],
)
def test_a_column_named_time_is_chosen_over_durations_and_ids(other):
    events, _ = read_logs(make_timed_log([0.5, 2.0, 2.5, 7.0], "time").assign(**other))[()]
    assert events.times.values.tolist() == [0.5, 2.0, 2.5, 7.0]


@pytest.mark.parametrize(
    "text",
    [
        "Thu May 30 2024 14:00:00 GMT+0200 (Central European Summer Time)",
        "2024-05-30 14:00 UTC+2",
        "30/05/2024 08:30:00 GMT-03:30",
        "May 30, 2024 7:00 AM EST",
        "May 30, 2024 12:00 PM",
        "Thu, 30 May 2024 05:00:00 PDT",
        "Thu, 30 May 2024 05:00:00 -0700 (Pacific Daylight Time)",
        "Thu, 30 May 2024 09:00:00 -0300 (GMT-03:00)",
        "Thu, 30 May 2024 12:00:00 UT",
        "Thu May 30 14:00:00 CEST 2024",
        "Thu May 30 12:00:00 +0000 2024",
        "2024053012",
        "202405301200",
        "20240530120059",
        "1717070400",
    ],
)
def test_each_spelling_of_noon_in_utc_is_read(text):
    assert read_seconds([text] * 3)[0] // 60 == pd.Timestamp("2024-05-30 12:00").timestamp() // 60


def test_digits_that_spell_no_date_are_a_unix_time():
    assert read_seconds(["202499999999"] * 3)[0] == 202_499_999.999


@pytest.mark.parametrize(
    ("every", "start", "end"),
    [("month", "2024-07-01", "2024-08-01"), ("6h", "2024-07-31 18:00", "2024-08-01")],
)
def test_window_bounds_are_in_the_zone_of_the_column(every, start, end):
    local = ["2024-01-01 00:10", "2024-01-31 23:50", "2024-06-01 00:10", "2024-07-31 23:50"]
    frame = make_timed_log(list(pd.to_datetime(local).tz_localize("Europe/Berlin")))
    times = as_events(frame, time="sent", source="from", target="to").times
    starts, ends = times.compute_window_bounds(every, times.assign_windows(every)[1])
    expected = [pd.Timestamp(x, tz="Europe/Berlin").timestamp() for x in (start, end)]
    assert [starts[-1], ends[-1]] == expected


def test_a_date_before_datetimes_keeps_their_times_of_day():
    cells = [MOMENTS[0].date(), *MOMENTS.to_pydatetime()]
    events, _ = read_logs(make_timed_log(cells))[()]
    assert events.times.values.tolist() == [SECONDS[0] - 13 * 3_600, *SECONDS]
