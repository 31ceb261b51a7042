"""Weights arrive from every kind of input, and stay with their arcs."""

import pickle
import warnings

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

from skrecip import Network, ReciprocityWarning, as_network, read_network, read_networks
from skrecip.network import get_arcs

pytestmark = pytest.mark.filterwarnings("ignore:The network has weights", "ignore:.*has both signs")

W = np.array([[0, 2.5, 0, 7], [1, 0, -3, 0], [0, 4, 0, 0], [12, 0, 0.25, 0]])
NAMES = list("abcd")
ROWS = [(NAMES[i], NAMES[j], float(W[i, j])) for i, j in np.argwhere(W)]
EDGES = pd.DataFrame(ROWS, columns=["source", "target", "weight"])


def get_weights_by_label(network):
    entries = network.weights.tocoo()
    ends = zip(network.nodes[entries.row], network.nodes[entries.col], strict=True)
    return dict(zip(ends, entries.data, strict=True))


def make_graph(key="weight", kind=nx.DiGraph):
    made = kind()
    made.add_nodes_from(NAMES)
    made.add_weighted_edges_from(ROWS, weight=key)
    return made


IN_MEMORY = {
    "array": lambda: W,
    "csr": lambda: sparse.csr_array(W),
    "csr with a diagonal": lambda: sparse.csr_array(W + np.eye(4)),
    "csc": lambda: sparse.csc_matrix(W),
    "frame with its columns reversed": lambda: pd.DataFrame(W, NAMES, NAMES).iloc[:, ::-1],
    "edge table": lambda: EDGES.iloc[[0, 3, 1, 2, 4, 5, 6]],  # so that the nodes appear in order
    "networkx": make_graph,
    "igraph": lambda: igraph.Graph.Weighted_Adjacency(W.tolist()),
    "network": lambda: Network.from_edges(*np.nonzero(W), range(4), weights=W[W != 0]),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_weights_arrive_from_memory_and_a_minimum_keeps_the_stronger_ones(kind):
    A = IN_MEMORY[kind]()
    np.testing.assert_array_equal(as_network(A).weights.toarray(), W)
    with warnings.catch_warnings(action="error"):
        strong = as_network(A, min_weight=2.5)
        bare = as_network(A, weight=False)
    np.testing.assert_array_equal(strong.weights.toarray(), W * (W >= 2.5))
    np.testing.assert_array_equal(strong.adjacency.toarray(), W >= 2.5)
    assert bare.weights is None
    assert bare.n_arcs == len(ROWS)


def format_lines(pattern, rows):
    return "".join(pattern.format(*row) + "\n" for row in rows)


NUMBERED = [(i + 1, j + 1, W[i, j]) for i, j in np.argwhere(W)]
FILES = {
    "edges.csv": lambda path: EDGES.to_csv(path, index=False),
    "edges.parquet": EDGES.to_parquet,
    "edges.json": lambda path: EDGES.to_json(path, orient="records"),
    "edges.xlsx": lambda path: EDGES.to_excel(path, index=False),
    "edges.dta": lambda path: EDGES.to_stata(path, write_index=False),
    "matrix.csv": pd.DataFrame(W, NAMES, NAMES).iloc[:, ::-1].to_csv,
    "a.gml": lambda path: nx.write_gml(make_graph(), path),
    "a.graphml": lambda path: nx.write_graphml(make_graph(), path),
    "a.gexf": lambda path: nx.write_gexf(make_graph(), path),
    "a.json": lambda path: pd.Series(nx.node_link_data(make_graph())).to_json(path),
    "a.edgelist": lambda path: path.write_text(format_lines("{} {} {{'weight': {}}}", ROWS)),
    "a.net": lambda path: path.write_text(
        "*Vertices 4\n*Arcs\n" + format_lines("{} {} {}", NUMBERED)
    ),
    "a.dl": lambda path: path.write_text("dl n=4\ndata:\n" + format_lines("{} {} {} {}", W)),
    "a.npy": lambda path: np.save(path, W),
    "a.npz": lambda path: sparse.save_npz(path, sparse.csc_array(W)),
    "a.mtx": lambda path: io.mmwrite(path, sparse.coo_array(W)),
}


@pytest.mark.parametrize("name", FILES)
def test_weights_arrive_from_files_with_or_without_a_minimum(name, tmp_path):
    FILES[name](tmp_path / name)
    with pytest.warns(ReciprocityWarning, match="weights.*WeightedReciprocity"):
        network = read_network(tmp_path / name)
    with warnings.catch_warnings(action="error"):
        strong = read_network(tmp_path / name, min_weight=2.5)
    for found, expected in [(network, W), (strong, W * (W >= 2.5))]:
        in_order = found.subnetwork(found.nodes.sort_values())
        np.testing.assert_array_equal(in_order.weights.toarray(), expected)


def test_a_log_gives_counts_in_each_window(tmp_path):
    rows = [("a", "b", 1), ("a", "b", 1), ("b", "a", 1), ("a", "b", 2), *[("b", "c", 2)] * 300]
    (tmp_path / "log.csv").write_text("from,to,sent\n" + format_lines("{},{},2020-0{}-09", rows))
    windows = read_networks(tmp_path / "log.csv", time="sent", every="month")
    assert [get_weights_by_label(window) for window in windows.values()] == [
        {("a", "b"): 2, ("b", "a"): 1},
        {("a", "b"): 1, ("b", "c"): 300},
    ]


ENTRY = st.tuples(st.integers(0, 5), st.integers(0, 5), st.sampled_from([0, 1, -1, 2.5, np.nan]))


@given(st.lists(ENTRY, min_size=1, max_size=30), st.permutations(range(6)), st.integers(1, 6))
def test_weights_add_up_and_survive_subsets_and_pickling(rows, order, size):
    unobserved = [{i, j} for i, j, weight in rows if np.isnan(weight)]
    expected = {}
    for i, j, weight in rows:
        if weight and i != j and {i, j} not in unobserved:
            expected[i, j] = expected.get((i, j), 0) + weight
    source, target, weights = zip(*rows, strict=True)
    network = Network.from_edges(source, target, range(6), weights=weights)
    assert get_weights_by_label(network) == expected
    assert network.n_arcs == len(expected)
    part = pickle.loads(pickle.dumps(network.subnetwork(order[:size])))
    assert get_weights_by_label(part) == {
        arc: w for arc, w in expected.items() if {*arc} <= {*order[:size]}
    }
    groups = np.array(order) % 2
    for k, arcs in enumerate(get_arcs(network, weighted=True).split(groups)):
        within = network.weights.toarray()[np.ix_(groups == k, groups == k)]
        np.testing.assert_array_equal(arcs.weight_matrix().toarray(), within)


def test_without_weights_or_repeats_there_are_none():
    assert as_network(W != 0).weights is None
    assert as_network(sparse.csr_array(W != 0)).weights is None
    assert as_network(make_graph("other")).weights is None
    assert Network.from_edges([1, 2, 2, 2], [2, 1, 2, 2]).weights is None


def test_narrow_integers_do_not_overflow_as_they_add_up():
    network = Network.from_edges([0] * 3, [1] * 3, weights=np.full(3, 100, np.int8))
    assert get_weights_by_label(network) == {(0, 1): 300}


def test_later_changes_to_the_input_do_not_reach_the_weights():
    matrix, weights = sparse.csr_array(W), W[W != 0]
    networks = as_network(matrix), Network.from_edges(*np.nonzero(W), range(4), weights=weights)
    matrix.data[:] = weights[:] = 9
    for network in networks:
        np.testing.assert_array_equal(network.weights.toarray(), W)


def test_a_minimum_tests_each_edge_of_a_multigraph_by_the_attribute_named():
    multi = make_graph("calls", nx.MultiDiGraph)
    multi.add_weighted_edges_from([("a", "d", 5), ("a", "d", 1), ("a", "b", 3)], weight="calls")
    network = as_network(multi, weight="calls", min_weight=5)
    assert get_weights_by_label(network) == {("a", "d"): 12, ("d", "a"): 12}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Network.from_edges([0, 1], [1, 0], weights=[1]), "one per arc"),
        (lambda: Network.from_edges([0], [1], weights=["much"]), "real numbers"),
        (lambda: Network.from_edges([0], [1], weights=[np.inf]), "infinite"),
        (lambda: as_network(make_graph(), weight="calls"), "there are 'weight'"),
        (lambda: as_network(make_graph("calls"), min_weight=2), "no weights"),
        (lambda: as_network(W, weight="calls"), "Leave out `weight=`"),
        (lambda: as_network(W, weight=False, min_weight=2), "Give one"),
        (lambda: as_network(W, min_weight=np.nan), "finite"),
    ],
)
def test_weights_that_cannot_be_meant_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
