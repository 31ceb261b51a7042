"""A node table is joined by its ids, and its columns are parsed as those of an edge list are."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

from skrecip import ReadError, read_network, read_networks
from skrecip.io import read_node_file
from tests.io.known import (
    ARCS,
    EDGES,
    LATER,
    PEOPLE,
    format_table,
    get_error_message,
    parse_suggested_commands,
    read_with_warnings,
)
from tests.io.writers import write_xlsx

IDS = np.random.default_rng(0).permutation(40)


def read_teams(nodes, first_id=0):
    edges = StringIO((EDGES + first_id).to_csv(index=False))
    teams = read_network(edges, nodes=StringIO(nodes)).node_attributes["team"]
    return {int(label) - first_id: team for label, team in teams.items()}


@pytest.mark.parametrize("name", ["student", "id", "Pupil ID"])
@pytest.mark.parametrize("counter", ["", "Unnamed: 0", "row", "No."])
@pytest.mark.parametrize(("first_id", "first_row"), [(0, 0), (1, 1), (0, 1), (1, 0)])
def test_a_shuffled_table_is_joined_by_its_ids_not_its_row_numbers(
    name, counter, first_id, first_row
):
    rows = [(k, node + first_id, node % 4) for k, node in enumerate(IDS, first_row)]
    assert read_teams(format_table((counter, name, "team"), *rows), first_id) == {
        k: k % 4 for k in IDS
    }


@pytest.mark.parametrize("names", [("", "kid"), ("id", "student"), ("desk", "kid")])
def test_two_columns_that_may_each_be_the_ids_are_refused(names):
    rows = [(k, node, node % 4) for k, node in enumerate(IDS)]
    with pytest.raises(ReadError, match=f"'{names[1]}' each match the node ids"):
        read_teams(format_table((*names, "team"), *rows))


def test_the_row_numbers_of_a_saved_frame_are_no_attribute():
    text = pd.DataFrame({"student": IDS, "team": IDS % 4}).to_csv()
    assert list(read_node_file(StringIO(text), pd.RangeIndex(40))) == ["team"]


def read_attribute(cells, **options):
    text = format_table(("id", "x"), *zip("abc", cells, strict=True))
    return read_node_file(StringIO(text), pd.Index(list("abc")), **options)["x"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.1", "1.10", "1.2"], ["1.1", "1.10", "1.2"]),
        (["1,234", "999", "1,000"], ["1,234", "999", "1,000"]),
        (["1.234", "999", "12"], ["1.234", "999", "12"]),
        (["1,234", "999", "1,234,567"], [1234, 999, 1234567]),
        (["1,5", "2", "2,0"], [1.5, 2, 2]),
    ],
)
def test_an_attribute_is_numeric_only_if_that_is_unambiguous_and_merges_no_labels(cells, expected):
    assert read_attribute(cells).tolist() == expected


@pytest.mark.parametrize("code", [-99, "DK"])
def test_a_missing_code_is_a_missing_attribute(code):
    assert read_attribute([7, code, 8], missing=code).tolist() == [7, pd.NA, 8]
    frame = pd.DataFrame({"x": [7, code]}, ["a", "b"])
    for nodes in (frame, StringIO(frame.to_csv())):
        network, _ = read_with_warnings("from,to\na,b\nb,a\n", nodes=nodes, missing=code)
        assert network.node_attributes["x"].isna().tolist() == [False, True]


def test_each_class_gets_its_own_nodes_and_each_wave_those_of_its_class():
    text = "from,to,class,wave\na,b,x,1\nb,c,x,2\nd,e,y,1\ne,d,y,2\n"
    nodes = pd.DataFrame({"room": [1, 1, 1, 2, 2, 2]}, list("abcdef"))
    parts = read_networks(StringIO(text), by=["class", "wave"], nodes=nodes)
    assert ["".join(sorted(x.nodes)) for x in parts.values()] == ["abc", "abc", "def", "def"]


def test_a_table_of_actors_is_not_offered_beside_two_tables_of_events():
    actors = [("name", "sex"), *((name, "fm"[k % 2]) for k, name in enumerate(PEOPLE))]
    calls, visits = ([("from", "to"), *arcs] for arcs in (ARCS, LATER))
    message = get_error_message(write_xlsx(actors=actors, calls=calls, visits=visits))
    assert parse_suggested_commands(message) == [{"layer": "calls"}, {"layer": "visits"}]
    assert "actors" not in message
