"""Text encodings, and the codes, numbers and times of typed formats."""

import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from pyarrow import parquet
from rdata.conversion import convert_python_to_r_data
from rdata.conversion.to_r import build_r_list
from rdata.unparser import unparse_data

from skrecip import ReadError, read_network, read_networks
from skrecip.io._open import open_source
from skrecip.io._read_options import ReadOptions
from skrecip.io._sources import Body
from tests.io import old_excel
from tests.io.known import (
    ARCS,
    PEOPLE,
    get_error_message,
    list_nominations,
    open_stream,
    read_arcs_without_warning,
    read_with_warnings,
)
from tests.io.writers import capture_bytes, write_files, write_ods, write_via_path
from tests.networks import list_arcs

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

ASCENDING_CODES = dict(enumerate(PEOPLE, 1))
DESCENDING_CODES = dict(enumerate(PEOPLE[::-1], 1))
WRITE = {"SPSS": pyreadstat.write_sav, "Stata": pyreadstat.write_dta}


def write_coded(directory, rows, labels, program="SPSS", **options):
    """Write a file in which each column is encoded by its own value labels."""
    frame = pd.DataFrame(rows, columns=list(labels))
    for name, names in labels.items():
        codes = {label: code for code, label in (names or {}).items()}
        if names is not None:
            frame[name] = [float(codes.get(x, x or "nan")) for x in frame[name]]
    labels = {name: names for name, names in labels.items() if names}
    return write_via_path(WRITE[program], frame, directory, variable_value_labels=labels, **options)


@pytest.mark.parametrize("program", WRITE)
def test_columns_with_separate_codes_match_despite_an_unlabelled_code_or_an_empty_column(
    program, tmp_path
):
    rows = [[name, *list_nominations(ARCS, name, 9, -9), None] for name in PEOPLE]
    labels = (
        {"id": ASCENDING_CODES}
        | {f"friend{k}": [ASCENDING_CODES, DESCENDING_CODES][k % 2] for k in range(1, 10)}
        | {"friend10": {}}
    )
    assert read_arcs_without_warning(write_coded(tmp_path, rows, labels, program)) == set(ARCS)


def test_a_column_of_names_matches_a_column_of_labelled_codes(tmp_path):
    assert read_arcs_without_warning(
        write_coded(tmp_path, ARCS, {"ego": None, "alter": DESCENDING_CODES})
    ) == set(ARCS)


def test_shared_codes_stay_the_ids_where_labels_would_lose_a_node(tmp_path):
    number = {name: code for code, name in ASCENDING_CODES.items()}
    rows, duplicates = [(number[a], number[b]) for a, b in ARCS], ASCENDING_CODES | {2: "Ann"}
    for labels in ({"ego": {}, "alter": ASCENDING_CODES}, {"ego": duplicates, "alter": duplicates}):
        assert read_arcs_without_warning(write_coded(tmp_path, rows, labels)) == {
            (str(a), str(b)) for a, b in rows
        }
    assert "share a label" in get_error_message(
        write_coded(tmp_path, rows, {"ego": duplicates, "alter": DESCENDING_CODES})
    )


@pytest.mark.parametrize("missing", [99, "refused"])
def test_a_missing_code_is_no_node_even_if_it_has_a_label(missing, tmp_path):
    content = write_coded(
        tmp_path,
        [*ARCS, ("Bob", 99)],
        {"ego": ASCENDING_CODES, "alter": DESCENDING_CODES | {99: "refused"}},
    )
    assert list_arcs(read_with_warnings(content, missing=missing)[0]) == set(ARCS)
    content = write_coded(
        tmp_path, [(1, 2), (2, 1), (2, 99)], {"ego": {}, "alter": {99: "refused"}}
    )
    assert read_with_warnings(content, missing=missing)[0].nodes.tolist() == ["1", "2"]


def test_a_labelled_node_table_joins_names_and_codes_alike(tmp_path):
    rows = [(name, 1 + k % 2) for k, name in enumerate(PEOPLE)]
    nodes = write_coded(tmp_path, rows, {"id": DESCENDING_CODES, "sex": {1: "girl", 2: "boy"}})
    network, messages = read_with_warnings(
        write_coded(tmp_path, ARCS, {"ego": ASCENDING_CODES, "alter": ASCENDING_CODES}),
        nodes=open_stream(nodes),
    )
    assert (network.node_attributes["sex"][PEOPLE].tolist(), messages) == (["girl", "boy"] * 8, "")
    assert read_with_warnings("from,to\n1,2\n2,1\n", nodes=open_stream(nodes))[0].n_nodes == 16


@pytest.mark.slow
def test_times_in_stata_and_spss_count_from_their_own_epochs(tmp_path):
    def count_units_since(epoch, unit):
        return int(
            (np.datetime64("2024-05-30T12") - np.datetime64(epoch)) // np.timedelta64(1, unit)
        )

    days, seconds = count_units_since("1960", "D"), count_units_since("1582-10-14", "s")
    for program, columns in {
        "Stata": {
            "%tcCCYY-NN-DD_HH:MM": (count_units_since("1960", "ms"), "day", "2024-05-30"),
            "%-tdDD/NN/CCYY": (days, "day", "2024-05-30"),
            "%dD_m_Y": (days, "day", "2024-05-30"),
            "%tw": (64 * 52 + 21, "day", "2024-05-27"),
            "%tq": (64 * 4 + 1, "quarter", "2024-Q2"),
        },
        "SPSS": {"DATETIME22.1": (seconds, "6h", "2024-05-30T12:00")},
    }.items():
        for form, (number, every, label) in columns.items():
            labels = {"ego": None, "alter": None, "sent": {}}
            rows = [(*arc, number) for arc in ARCS]
            content = write_coded(tmp_path, rows, labels, program, variable_format={"sent": form})
            assert list(read_networks(open_stream(content), time="sent", every=every)) == [label]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["as_edgelist.rds", "idateNA.rds", "listcol.rds", "scalecol.rds", "table.rds", "withfun.RData"],
)
def test_each_r_file_gives_the_same_network_as_the_spss_file(name, data):
    expected = list_arcs(read_network(data / "saved-by-r/lab.sav"))
    assert (list_arcs(read_network(data / "saved-by-r" / name)), len(expected)) == (expected, 49)


@pytest.mark.slow
def test_r_keeps_repeated_names_long_integers_and_dates(data):
    directory = data / "saved-by-r"
    assert read_network(directory / "dupnames.rds").n_arcs == 36
    network = read_network(directory / "fread64.rds")
    assert (network.n_arcs, network.n_nodes, "3000000001" in network.nodes) == (49, 12, True)
    assert read_network(directory / "w64.rds", min_weight=2).n_arcs == 36
    assert read_network(directory / "w64NA.rds").n_unobserved == 3
    assert (
        next(iter(read_networks(directory / "idateNA.rds", time="date", every="day")))
        == "2024-05-21"
    )
    joined = read_network(directory / "lab.sav", nodes=directory / "nodeslab.sav")
    assert joined.node_attributes.loc[["Ann", "Bo"], "sex"].tolist() == ["m", "f"]
    errors = read_network(directory / "error-cells.xls")
    assert (errors.n_arcs, errors.n_unobserved) == (4, 3)


def set_r_attributes(node, attributes):
    """Set the attributes of an R object, which rdata's converter does not support."""
    converter = rdata.conversion.ConverterFromPythonToR()
    node.attributes = build_r_list(
        [
            (converter.convert_to_r_sym(key), converter.convert_to_r_object(value))
            for key, value in attributes.items()
        ]
    )
    node.info.attributes = True


@pytest.mark.slow
def test_an_r_table_that_omits_a_non_sender_is_a_matrix(monkeypatch):
    arcs = [arc for arc in ARCS if arc[0] != "Bob"]
    counts = pd.crosstab(*map(list, np.array(arcs, object).T[:, None]))
    parsed = convert_python_to_r_data(counts.to_numpy(np.int32).ravel("F"))
    dimnames = [np.array(axis.tolist()) for axis in counts.axes]
    shape = np.array(counts.shape, np.int32)
    set_r_attributes(parsed.object, {"dim": shape, "dimnames": dimnames, "class": "table"})
    content = unparse_data(parsed)
    monkeypatch.setattr(sys, "path", [*sys.path, Path("elsewhere")])
    assert read_arcs_without_warning(content) == set(arcs)


def test_an_error_cell_is_unobserved_in_xls_and_ods():
    rows = [["", *"abc"], ["a", *"011"], ["b", *"101"], ["c", *"10"]]
    error = (
        '<table:table-cell office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#N/A</text:p></table:table-cell>'
    )
    plain = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    for content in (
        old_excel.write_xls([*rows[:3], ["c", "1", old_excel.NOT_AVAILABLE, "0"]]),
        write_ods(rows[:3], plain.format("c") + plain.format(1) + error + plain.format(0)),
    ):
        network, _ = read_with_warnings(content)
        assert (network.n_arcs, network.n_unobserved) == (4, 1)


@pytest.mark.parametrize(
    "kind", [pa.large_string(), pa.dictionary(pa.int8(), pa.string()), pa.decimal128(15, 2)]
)
def test_a_null_weight_of_any_type_is_unobserved(kind):
    weights = pa.array(["1", "1", None, "0"]).cast(kind)
    stored = pa.table({"from": [*"abbc"], "to": [*"baca"], "weight": weights})
    network, _ = read_with_warnings(capture_bytes(lambda out: parquet.write_table(stored, out)))
    assert (network.n_arcs, network.n_unobserved) == (2, 1)


@pytest.mark.parametrize("frequency", ["D", "M", "Q", "h"])
@pytest.mark.parametrize("is_registered", [True, False])
def test_a_period_is_the_time_at_which_it_starts(frequency, is_registered):
    periods = pd.PeriodIndex(["2024-05-30", None, "2024-05-30"], freq=frequency)
    frame = pd.DataFrame({"from": [*"abb"], "to": [*"bca"], "sent": periods})
    content, kind = frame.to_parquet(), pa.array(periods).type
    if not is_registered:  # as in a process in which pandas has written no Parquet
        pa.unregister_extension_type("pandas.period")
    try:
        for source in (open_stream(content), frame):
            assert list(read_networks(source, time="sent", every="quarter")) == ["2024-Q2"]
    finally:
        if not is_registered:
            pa.register_extension_type(kind)


CYRILLIC = "from,to\nAnn,Bob\nЯна,Лев\nЛев,Яна\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("text", "encoding", "line"),
    [
        (CYRILLIC, "cp1251", 3),
        (CYRILLIC, "utf-16", 1),
        (CYRILLIC, "utf-16-le", 1),
        ("from,to\nZoë,Bob\nBob,Zoë\n", "cp1252", 2),
    ],
)
def test_text_that_is_not_utf8_needs_its_encoding(text, encoding, line, line_end):
    content = text.replace("\n", line_end).encode(encoding)
    message = get_error_message(content)
    assert f"line {line}:" in message
    assert "--encoding cp1252 or --encoding utf-16" in message
    assert read_arcs_without_warning(content, encoding=encoding) == read_arcs_without_warning(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_byte_order_mark_is_not_a_part_of_the_header(encoding):
    content = "\ufeffto,from\na,b\nb,a\nb,c\n".encode(encoding)
    assert read_arcs_without_warning(content, encoding=encoding) == {
        ("b", "a"),
        ("a", "b"),
        ("c", "b"),
    }


def test_a_wrong_encoding_is_reported_with_its_line():
    content = CYRILLIC.encode("cp1251")
    assert "line 3: the text is not valid ascii" in get_error_message(content, encoding="ascii")


def read_time_column(source):
    """Return the third column as the table passes it to the time parser."""
    source = open_stream(source) if isinstance(source, bytes) else source
    (decoded,) = open_source(source, ReadOptions()).tables
    return decoded.columns(Body(2, None, 3, 3), [2])[2]


def build_log(times):
    return pd.DataFrame({"from": [*"abb"], "to": [*"bac"], "time": times})


def test_an_int96_timestamp_keeps_the_year_9999():
    times = [datetime(2024, 5, 30, 12, 0, 0, 5), datetime(9999, 12, 31), None]
    log = pa.table(build_log(pd.array(times, "M8[us]")))
    content = capture_bytes(
        lambda x: parquet.write_table(log, x, flavor="spark", store_schema=False)
    )
    assert parquet.ParquetFile(open_stream(content)).schema.column(2).physical_type == "INT96"
    assert read_time_column(content).to_pylist() == times


def test_a_duckdb_interval_is_a_duration_unless_it_has_months():
    query = (
        "FROM (VALUES ('a', 'b', {}), ('b', 'a', to_days(3)), ('b', 'c', NULL)) t(src, dst, time)"
    )
    relation = duckdb.sql(query.format("to_seconds(90000.5)"))
    expected = [timedelta(seconds=90000.5), timedelta(3), None]
    assert read_time_column(relation).to_pylist() == expected
    assert read_time_column(pa.table(relation)[1:]).to_pylist() == expected[1:]
    assert len(read_networks(relation, time="time", every="24h")) == 2
    with pytest.raises(ReadError, match="months=1"):
        read_networks(duckdb.sql(query.format("to_months(1)")), time="time", every="24h")


TOKYO_TIMES = pd.date_range("2024-05-01", periods=3, freq="h", tz="Asia/Tokyo")


@pytest.mark.parametrize(
    "convert",
    [
        lambda log: log,
        lambda log: log.astype({"time": object}),
        lambda log: log.astype({"time": "category"}),
        pl.from_pandas,
        lambda log: open_stream(log.to_parquet()),
    ],
    ids=["pandas", "objects", "categorical", "polars", "Parquet"],
)
def test_a_timestamp_keeps_its_zone(convert):
    log = convert(build_log(TOKYO_TIMES))
    assert list(read_networks(log, time="time", every="month")) == ["2024-05"]


@pytest.mark.parametrize(
    "times",
    [
        [date(2024, 5, 1), datetime(2024, 5, 1, 13), datetime(2024, 5, 2, 14)],
        [datetime(2024, 5, 1, tzinfo=UTC), datetime(2024, 5, 1, 13), datetime(2024, 5, 2)],
        [datetime(2024, 5, 1), 0, datetime(2024, 5, 2)],
    ],
    ids=["date first", "naive after aware", "integer"],
)
def test_objects_of_mixed_time_types_lose_nothing(times):
    log = build_log(pd.Series(times, dtype=object))
    assert read_time_column(log).to_pylist() == list(map(str, times))


PERIODS = ["baseline", "treatment", "follow-up"]
PERIOD_LOG = pd.DataFrame(
    [(*arc, period) for period in sorted(PERIODS) for arc in ARCS], columns=["from", "to", "period"]
).astype({"period": pd.CategoricalDtype(["pilot", *PERIODS], ordered=True)})


@pytest.mark.parametrize("kind", ["pandas", "polars", "Parquet", "directory"])
def test_an_ordered_categorical_keeps_its_order(kind, tmp_path):
    source = PERIOD_LOG
    if kind == "polars":
        source = pl.from_pandas(source).cast({"period": pl.Enum(PERIODS)})
    elif kind == "Parquet":
        source = open_stream(source.to_parquet(row_group_size=50))
    elif kind == "directory":
        files = {"a": source[:50].to_parquet(index=False), "b": source[50:].to_parquet(index=False)}
        source = write_files(tmp_path, files)
    assert list(read_networks(source, by="period")) == PERIODS


@pytest.mark.slow
def test_an_r_data_frame_keeps_its_ordered_factor_and_its_zone():
    parsed = convert_python_to_r_data(
        pd.DataFrame(
            {
                "from": pd.Series([*"ababab"], dtype=object),
                "to": pd.Series([*"bababa"], dtype=object),
                "period": np.array([3, 3, 2, 2, 1, 1], np.int32),
                "time": TOKYO_TIMES[0].timestamp() + np.arange(6) / 3,
            }
        )
    )
    period, time = parsed.object.value[2:]
    classes = np.array(["ordered", "factor"])
    set_r_attributes(period, {"levels": np.array(PERIODS), "class": classes})
    set_r_attributes(time, {"class": np.array(["POSIXct", "POSIXt"]), "tzone": "Asia/Tokyo"})
    networks = read_networks(
        open_stream(unparse_data(parsed)), by="period", time="time", every="month"
    )
    assert list(networks) == [(period, "2024-05") for period in PERIODS]
