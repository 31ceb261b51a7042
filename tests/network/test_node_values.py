"""Values for nodes go by label, and by position only where the caller knows the node order."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from skrecip import Network, ReciprocityEstimator, ReciprocityRegression, as_network, read_network
from skrecip.datasets import make_p1
from skrecip.network import (
    align_networks,
    build_adjustment_groups,
    index_by_node,
    require_common_order,
)

IDS = np.arange(80)
TEAMS = IDS % 4
A = make_p1(80, rho=1.0, mean_degree=14, groups=TEAMS, theta=2.5, random_state=0)
EDGES = pd.DataFrame(np.argwhere(A.toarray()), columns=["source", "target"])
ORDER = np.random.default_rng(0).permutation(80)
RELABELLINGS = {"from 0": int, "from 1": (1).__add__, "from 50": (50).__add__, "text": "n{}".format}


def fit_rho(network, adjust_for):
    return pytest.approx(ReciprocityEstimator().fit(network, adjust_for=adjust_for).rho_)


@pytest.mark.parametrize("form", [np.array, list, tuple, pd.Categorical])
def test_a_bare_array_is_refused_for_a_table_and_for_a_path(form, tmp_path):
    EDGES.to_csv(path := tmp_path / "edges.csv", index=False)
    for source in (EDGES, path):
        with pytest.raises(ValueError, match=r"pd\.Series\(values, index=ids\)"):
            fit_rho(source, form(TEAMS))


@pytest.mark.parametrize("ids", ["from 1", "from 50", "text"])
@pytest.mark.parametrize("form", [pd.Series, pd.DataFrame])
@pytest.mark.parametrize("rows", [IDS, ORDER, np.arange(70)], ids=["sorted", "shuffled", "fewer"])
def test_row_numbers_are_refused_as_the_labels_of_a_table(ids, form, rows):
    with pytest.raises(ValueError, match=r"pd\.Series\(values, index=ids\)"):
        fit_rho(EDGES.map(RELABELLINGS[ids]), form(TEAMS).iloc[rows])


@pytest.mark.parametrize("ids", RELABELLINGS)
def test_labelled_values_give_a_table_the_estimate_of_its_matrix(ids):
    labels = list(map(RELABELLINGS[ids], ORDER.tolist()))
    students = pd.DataFrame({"team": TEAMS[ORDER], "student": labels})
    expected = ReciprocityEstimator().fit(A, adjust_for=TEAMS).rho_
    for teams in (pd.Series(TEAMS[ORDER], labels), students):
        assert fit_rho(EDGES.map(RELABELLINGS[ids]), teams) == expected


def test_values_go_by_position_where_the_node_order_is_known():
    expected = ReciprocityEstimator().fit(A, adjust_for=TEAMS).rho_
    for network in (as_network(EDGES), read_network(EDGES)):
        assert fit_rho(network, TEAMS[network.nodes]) == expected
    self_loops = pd.DataFrame({"source": IDS, "target": IDS})  # these put the nodes in order
    for source in (EDGES.to_numpy().T, nx.DiGraph(A), pd.concat([self_loops, EDGES])):
        assert fit_rho(source, TEAMS) == expected


def test_a_bare_array_is_refused_for_listed_names():
    with pytest.raises(ValueError, match="order of appearance"):
        fit_rho(EDGES.map("n{}".format).to_numpy(), TEAMS)


@pytest.mark.filterwarnings("ignore:Ties depend on")
def test_a_matrix_term_needs_labels_for_a_table():
    same = (TEAMS[:, None] == TEAMS).astype(float)
    with pytest.raises(ValueError, match=r"the term 'x' is not labelled.*pd\.DataFrame\(matrix"):
        ReciprocityRegression().fit(EDGES, vary_with={"x": same})
    expected = ReciprocityRegression().fit(A, vary_with={"x": same}).results_
    result = ReciprocityRegression().fit(EDGES, vary_with={"x": pd.DataFrame(same)}).results_
    pd.testing.assert_frame_equal(result, expected)


def test_one_array_is_refused_for_networks_whose_nodes_differ_in_order():
    first, second = (Network.from_edges(*EDGES.to_numpy().T, x) for x in (ORDER, ORDER[::-1]))
    for network in (require_common_order([first, second])[1], align_networks([first, second])[0]):
        with pytest.raises(ValueError, match="cannot be matched by position"):
            build_adjustment_groups(network, TEAMS)
    groups = build_adjustment_groups(align_networks([first, first])[0], TEAMS)
    np.testing.assert_array_equal(groups.codes, TEAMS)


@pytest.mark.parametrize("rows", [ORDER, np.append(ORDER, 3)], ids=["unique", "repeated"])
def test_a_node_table_is_refused_if_row_numbers_and_a_column_both_name_the_nodes(rows):
    students = pd.DataFrame({"student": rows, "team": TEAMS[rows]})
    with pytest.raises(ValueError, match=r"table\.set_index\('student'\)"):
        index_by_node(students, pd.Index(IDS))


def test_a_column_named_as_ids_wins_over_row_numbers_unless_the_index_is_named():
    students = pd.DataFrame({"student_id": ORDER, "team": TEAMS[ORDER]})
    assert index_by_node(students, pd.Index(IDS)).index.tolist() == ORDER.tolist()
    assert index_by_node(students.rename_axis("node"), pd.Index(IDS)).index.tolist() == list(IDS)


@pytest.mark.parametrize("spelling", ["{}", "{:03}", "{}.0"])
@pytest.mark.parametrize("convert", [as_network, lambda ends: Network.from_edges(*ends, IDS)])
def test_integer_sources_and_text_targets_are_the_same_nodes(spelling, convert):
    network = convert((EDGES["source"], EDGES["target"].map(spelling.format)))
    np.testing.assert_array_equal(network.adjacency.toarray(), A.toarray())


def test_integer_ids_match_their_text_among_other_names():
    assert Network.from_edges([1, 2], ["2", "x"]).nodes.tolist() == ["1", "2", "x"]
