"""A value is compared in its column's own type, and what is odd in one column stays there."""

import warnings
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from skrecip import Network, ReciprocityWarning, as_network, read_networks
from tests.io.known import (
    EDGES,
    format_table,
    get_error_message,
    list_numbered_arcs,
    list_rows,
    list_typed_arcs,
    open_stream,
    read_with_warnings,
)
from tests.io.writers import write_xlsx

pytestmark = pytest.mark.filterwarnings("ignore:The network has weights")

IS_EVEN = np.arange(len(EDGES)) % 2 == 0
EVEN = list_rows(EDGES[IS_EVEN])
DAY, NEXT = date(2024, 5, 31), date(2024, 6, 1)


def add_column(name, even, odd, kind):
    values = pa.array([even if is_even else odd for is_even in IS_EVEN])
    return pa.table(EDGES).append_column(name, values.cast(kind))


@pytest.mark.parametrize(
    "kind", [pa.float16(), pa.float32(), pa.decimal128(10, 2), pa.decimal128(38, 18)]
)
@pytest.mark.parametrize("threshold", ["0.7", "0.9", "1.15"])
def test_a_weight_at_the_threshold_is_kept(kind, threshold):
    number = Decimal if pa.types.is_decimal(kind) else float
    edges = add_column("weight", number(threshold), number("0.6"), kind)
    assert list_typed_arcs(as_network(edges, min_weight=float(threshold))) == EVEN
    assert as_network(edges, missing=float(threshold)).n_unobserved


def test_the_threshold_means_the_same_in_a_matrix_and_drops_what_is_below_it():
    weights = np.where(IS_EVEN, 0.7, 0.69999).astype(np.float32)
    matrix = sparse.csr_array((weights, EDGES.to_numpy().T))
    for A in (matrix, matrix.toarray(), Network.from_edges(*EDGES.to_numpy().T, weights=weights)):
        assert list_typed_arcs(as_network(A, min_weight=np.float64(0.7))) == EVEN
    assert not as_network(EDGES.assign(weight=2**24), min_weight=2**24 + 1).n_arcs


MIDNIGHTS = [DAY, "2024-05-31", "2024-05-31T00:00", pd.Timestamp(DAY), np.datetime64(DAY, "ns")]
IN_BERLIN = pd.Timestamp(DAY, tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("even", "odd", "kind", "values"),
    [
        (0.7, 0.70001, pa.float32(), [0.7, "0.7", "0.70", np.float32(0.7)]),
        (123456.7, 123456.8, pa.float32(), [123456.7]),
        (Decimal("19.99"), Decimal(5), pa.decimal128(10, 2), [19.99, "19.99", Decimal("19.990")]),
        (Decimal(50), Decimal("0.5"), pa.decimal128(38, 9), [50, 50.0, "50.00"]),
        (DAY, NEXT, pa.date32(), MIDNIGHTS),
        (DAY, NEXT, pa.timestamp("ns"), MIDNIGHTS),
        (DAY, NEXT, pa.string(), MIDNIGHTS),
        (
            IN_BERLIN,
            IN_BERLIN + pd.Timedelta("2h"),
            pa.timestamp("us", "Europe/Berlin"),
            [*MIDNIGHTS, IN_BERLIN.tz_convert("UTC")],
        ),
        (b"\xff ", b"\xff", pa.binary(), [b"\xff "]),
    ],
)
def test_where_finds_a_value_in_any_type(even, odd, kind, values):
    for value in values:
        assert (
            list_typed_arcs(as_network(add_column("kind", even, odd, kind), where={"kind": value}))
            == EVEN
        )


def test_a_few_repeats_among_weights_are_warned_of_and_a_log_is_not():
    scores = EDGES.assign(weight=2 + EDGES.index % 5)
    with pytest.warns(ReciprocityWarning, match=r"repeated arcs \(5\) had their weights added up"):
        as_network(pd.concat([scores, scores[:5]]))
    for quiet in (pd.concat([scores, scores]), pd.concat([EDGES, EDGES[:5]])):
        assert "added up" not in read_with_warnings(quiet.to_csv(index=False))[1]


def test_a_code_among_the_weights_leaves_the_node_of_that_number():
    edges = EDGES.assign(weight=np.where(EDGES.index % 20, 1, 10))
    text = edges.to_csv(index=False)
    assert "--missing 10" in get_error_message(text)
    network, messages = read_with_warnings(text, missing=10)
    hidden = list_rows(edges[edges["weight"] == 10])
    assert list_numbered_arcs(network) == list_rows(edges) - hidden - {arc[::-1] for arc in hidden}
    assert not messages
    network, messages = read_with_warnings(text + "3,99,99\n", missing=[10, 99])
    assert network.n_nodes == 40
    assert "'99' is a missing code, and so is no node" in messages


@pytest.mark.parametrize("period", [2, 3])
def test_rows_between_those_sampled_may_return_the_ties(period):
    pairs = [(a, b) for a in range(60) for b in range(a + 1, 60)][:950]
    rows = [row for a, b in pairs for row in [(a, b), (b, a), (b, a)][:period]]
    assert (
        "no tie is returned" not in read_with_warnings(format_table(*rows), source=1, target=2)[1]
    )
    assert "no tie is returned" in read_with_warnings(format_table(*pairs), source=1, target=2)[1]


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    "kind", [pa.timestamp("s", "Europe/Berlin"), pa.timestamp("s"), pa.duration("s")]
)
def test_an_unused_time_that_python_cannot_hold_does_no_harm(kind, nested):
    values = pa.array(np.where(IS_EVEN, 253402300799, 2**50)).cast(kind)
    column = pa.StructArray.from_arrays([values], ["until"]) if nested else values
    edges = pa.table(EDGES).append_column("valid", column)
    for source in (edges, edges if nested else edges.to_pandas()):
        with warnings.catch_warnings(action="ignore"):
            assert list_typed_arcs(as_network(source)) == list_rows(EDGES)


def build_weighted_tables(cells):
    """Return an edge list and a matrix whose arcs a → b, b → c and c → a have these weights."""
    x, y, z = cells
    edges = [("from", "to", "weight"), ("a", "b", x), ("b", "c", y), ("c", "a", z)]
    matrix = [("", "a", "b", "c"), ("a", 0, x, 0), ("b", 0, 0, y), ("c", z, 0, 0)]
    return [format_table(*rows, delimiter=";") for rows in (edges, matrix)]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("1,234", "999", "1,234,567"), [999, 1234, 1234567]),
        (("1,000", "999", "2,500.5"), [999, 1000, 2500.5]),
        (("1.234", "999", "2,5"), [2.5, 999, 1234]),
        (("1,234", "999", "0,5"), [0.5, 1.234, 999]),
        (("1\u202f234", "999", "1'500"), [999, 1234, 1500]),
        (("1.125", "2", "3"), [1.125, 2, 3]),
    ],
)
def test_weights_are_parsed_with_the_one_format_that_fits_every_cell(cells, expected):
    for text in build_weighted_tables(cells):
        assert sorted(read_with_warnings(text)[0].weights.data) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("1,234", "999", "12"), "decimals or thousands"),
        (("1.234", "999", "12"), "decimals or thousands"),
        (("1,000", "999", "2,000"), "decimals or thousands"),
        (("1.000", "999", "2.000"), "decimals or thousands"),
        (("1,5", "2.5", "3"), "mixes number formats"),
    ],
)
def test_weights_with_an_ambiguous_or_mixed_format_are_refused(cells, message):
    for text in build_weighted_tables(cells):
        assert message in get_error_message(text)


def test_numbers_that_a_workbook_stores_are_not_ambiguous():
    content = write_xlsx(ties=[("from", "to", "weight"), ("a", "b", 1.234), ("b", "a", 999)])
    assert sorted(read_with_warnings(content)[0].weights.data) == [1.234, 999]


@pytest.mark.parametrize("name", ["w", "value", "count"])
def test_a_column_that_splits_or_filters_the_rows_is_no_weight(name):
    text = EDGES.assign(**{name: EDGES.index % 2}).to_csv(index=False)
    assert list_numbered_arcs(read_networks(open_stream(text), by=name)["0"]) == EVEN
    assert list_numbered_arcs(read_with_warnings(text, where={name: 0})[0]) == EVEN


def test_a_running_number_is_no_weight():
    assert read_with_warnings(EDGES.assign(w=EDGES.index).to_csv(index=False))[0].n_arcs == len(
        EDGES
    )
