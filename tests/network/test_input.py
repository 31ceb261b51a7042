import copy
import pickle
import warnings

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skrecip import GroupedReciprocity, Network, ReciprocityWarning, as_network
from skrecip.counts import count
from tests.networks import list_arcs, make_random_matrix

A = make_random_matrix(9)
NAMES = list("abcdefghi")
SPARSE = [
    getattr(sparse, f"{layout}_{kind}")
    for layout in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
    for kind in ("array", "matrix")
]


def convert_to_dense(source):
    return as_network(source).adjacency.toarray()


@pytest.mark.filterwarnings("error::skrecip.ReciprocityWarning")
@pytest.mark.parametrize(
    "source",
    [A.astype(kind) for kind in (bool, "i1", "u8", "f2", "f4", ">f8", object)]
    + [A.tolist(), np.asfortranarray(A), pd.DataFrame(A), pd.DataFrame(A).astype("Int64")]
    + [make(A) for make in SPARSE]
    + [nx.DiGraph(A), nx.MultiDiGraph(A), igraph.Graph.Adjacency(A.tolist())],
)
def test_every_form_of_a_matrix_gives_the_same_network(source):
    np.testing.assert_array_equal(convert_to_dense(source), A)


def test_a_read_only_unsorted_matrix_with_stored_zeros_is_read_and_left_as_it_was():
    parts = (np.array([1.0, 0, 1, 1, 1]), np.array([2, 1, 0, 0, 2]), np.array([0, 2, 4, 5]))
    matrix = sparse.csr_array(parts, shape=(3, 3))
    before = copy.deepcopy(matrix)
    for name in ("data", "indices", "indptr"):
        getattr(matrix, name).flags.writeable = False
    network = as_network(matrix)
    assert list_arcs(network) == {("0", "2"), ("1", "0")}
    assert (network.n_self_loops, network.n_repeated_arcs) == (1, 1)
    for name in ("data", "indices", "indptr"):
        np.testing.assert_array_equal(getattr(matrix, name), getattr(before, name))


def test_changing_the_input_or_the_adjacency_does_not_change_the_counts():
    matrix = sparse.csr_array(A)
    network = as_network(matrix)
    matrix.indices[:] = network.adjacency.indices[:] = 0
    assert count(network) == count(A)


def test_repeated_sparse_entries_neither_wrap_nor_survive_cancelling():
    many = sparse.coo_array((np.ones(256, np.uint8), ([0] * 256, [1] * 256)), shape=(2, 2))
    assert as_network(many).n_arcs == 1
    with pytest.warns(ReciprocityWarning, match="weights"):
        assert as_network(sparse.coo_array(([1, -1], ([0, 0], [1, 1])), shape=(2, 2))).n_arcs == 0


@pytest.mark.parametrize("make", [np.array, sparse.csr_array, pd.DataFrame, nx.DiGraph])
def test_weights_of_either_sign_are_ties_with_one_warning(make):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        network = as_network(make(A * np.linspace(-2, 3, 9)))
    np.testing.assert_array_equal(convert_to_dense(network), A)
    assert [(w.category, w.filename) for w in caught] == [(ReciprocityWarning, __file__)]


def test_columns_are_aligned_to_rows_by_label():
    frame = pd.DataFrame(A, index=NAMES, columns=NAMES)
    np.testing.assert_array_equal(convert_to_dense(frame[NAMES[::-1]]), A)
    np.testing.assert_array_equal(convert_to_dense(pd.DataFrame(A)[[3, 1, 2, 0, 4, 5, 6, 8, 7]]), A)
    numbered = pd.DataFrame(A, index=range(1, 10), columns=list("123456789"))
    np.testing.assert_array_equal(convert_to_dense(numbered), A)
    for axis in ("index", "columns"):
        assert list(as_network(pd.DataFrame(A, **{axis: NAMES})).nodes) == NAMES


def test_graphs_keep_isolated_nodes_and_attributes():
    graph = nx.MultiDiGraph([((0, 1), "b"), ((0, 1), "b"), ("b", "b")])
    graph.add_node("alone", team="red")
    network = as_network(graph)
    assert list(network.nodes) == [(0, 1), "b", "alone"]
    assert network.node_attributes["team"].iloc[2] == "red"
    assert (network.n_arcs, network.n_self_loops, network.n_repeated_arcs) == (1, 1, 1)
    named = igraph.Graph(3, [(2, 0)], directed=True, vertex_attrs={"name": list("xyz")})
    assert list_arcs(as_network(named)) == {("z", "x")}


@pytest.mark.parametrize(
    "make",
    [np.array, sparse.csr_array, np.ma.masked_invalid, lambda B: pd.DataFrame(B).astype("Float64")],
)
def test_a_gap_in_either_direction_hides_the_whole_dyad(make):
    network = as_network(make(np.array([[np.nan, 1, 1], [np.nan, 0, 1], [0, 1, 0]])))
    assert list_arcs(network) == {("0", "2"), ("1", "2"), ("2", "1")}
    assert (network.n_unobserved, network.n_self_loops) == (1, 0)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ones((5, 2)), "Network.from_edges"),
        (np.ones((4, 6)), "must be square"),
        (sparse.csr_array((4, 6)), "must be square"),
        (np.ones(3), "must be square"),
        (None, "must be square"),
        ([[0, 1], [1]], "different lengths"),
        ([[0, np.inf], [0, 0]], "infinite"),
        (sparse.csr_array([[0, -np.inf], [0, 0]]), "infinite"),
        ([["0", "1"], ["1", "0"]], "not numeric"),
        ([[{}, 1], [1, 0]], "not numeric"),
        (np.ones((2, 2), complex), "Complex"),
        (np.empty((0, 0)), "empty"),
        (nx.DiGraph(), "empty"),
        (nx.path_graph(3), "needs direction"),
        (igraph.Graph(3), "needs direction"),
        (pd.DataFrame(np.eye(2), ["a", "b"], ["a", "c"]), "disagree"),
        (pd.DataFrame(np.eye(2), ["a", "a"], ["a", "a"]), "repeats"),
        (sparse.coo_array((2**31, 2**31)), "limit"),
        ("friends.csv", "no such file"),
    ],
)
def test_bad_input_is_refused_with_its_cause(source, message):
    with pytest.raises(ValueError, match=message):
        as_network(source)


def test_ids_are_labels_and_never_positions():
    assert Network.from_edges(["007", "NA", 7], ["7", "7", "7"]).n_nodes == 4
    assert Network.from_edges([10**15], [0]).adjacency.shape == (2, 2)
    assert Network.from_edges([2**60, 2**60 + 1], [0.5, 0.5]).n_nodes == 3
    assert Network.from_edges(np.array([2**63], "u8"), np.array([2**63 - 1])).n_arcs == 1
    ends = pd.Series(list("ab"), dtype="category"), pd.Series(list("bc"), dtype="category")
    assert list_arcs(Network.from_edges(*ends)) == {("a", "b"), ("b", "c")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1]), "one of each"),
        (([1, None], [2, 3]), "missing end"),
        (([1], [2], [1]), "does not list"),
        (([1], [2], [1, 2, 2]), "repeats"),
        (([], []), "empty"),
        (("ab", "cd"), "sequence"),
    ],
)
def test_bad_edges_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Network.from_edges(*arguments)


def test_a_subnetwork_keeps_order_and_gaps():
    B = A.astype(float)
    B[4, 2] = B[7] = np.nan
    keep = [4, 7, 0, 2, 1, 8]
    network = pickle.loads(pickle.dumps(as_network(pd.DataFrame(B, NAMES, NAMES))))
    part, expected = network.subnetwork([NAMES[k] for k in keep]), as_network(B[np.ix_(keep, keep)])
    np.testing.assert_array_equal(convert_to_dense(part), convert_to_dense(expected))
    assert part.n_unobserved == expected.n_unobserved == 6
    assert list(network.subnetwork(np.arange(9) < 2).nodes) == ["a", "b"]
    with pytest.raises(ValueError, match="no node 'z'"):
        network.subnetwork(["a", "z"])
    with pytest.raises(ValueError, match="2 values for 9 nodes"):
        network.subnetwork([True, False])


def corrupt_matrix(layout, part, change):
    matrix = sparse.csr_array(A).asformat(layout)
    setattr(matrix, part, change(getattr(matrix, part).copy()))
    return matrix


def make_setter(index, value):
    def change(array):
        array[index] = value
        return array

    return change


@pytest.mark.parametrize(
    "fault",
    [
        *(
            (layout, *fault)
            for layout in ("csr", "csc", "bsr")
            for fault in [
                ("indices", make_setter(-1, 9)),
                ("indices", make_setter(3, 10**9)),
                ("indices", make_setter(0, -1)),
                ("indices", lambda indices: indices[:-1]),
                ("indptr", make_setter(1, 10**9)),
                ("indptr", make_setter(-1, 10**9)),
                ("indptr", make_setter(0, -5)),
                ("indptr", lambda indptr: indptr[:-1]),
                ("data", lambda data: data[:-1]),
            ]
        ),
        ("coo", "row", make_setter(0, 9)),
        ("coo", "col", make_setter(0, -1)),
        ("coo", "data", lambda data: data[:-1]),
        ("lil", "rows", make_setter(0, list(range(99)))),
        ("dia", "offsets", lambda offsets: offsets[:-1]),
    ],
)
def test_a_malformed_sparse_matrix_is_refused(fault):
    with pytest.raises(ValueError, match="malformed"):
        as_network(corrupt_matrix(*fault))


def test_blocks_larger_than_one_entry_are_read():
    np.testing.assert_array_equal(convert_to_dense(sparse.bsr_array(A, blocksize=(3, 1))), A)


def make_labelled_network(nodes):
    return as_network(pd.DataFrame(A, nodes, nodes))


def list_group_labels(network, groups):
    return GroupedReciprocity().fit(network, groups=groups).labels_.tolist()


SHUFFLED = [3, 7, 2, 0, 8, 5, 6, 4, 1]


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@pytest.mark.parametrize(
    ("nodes", "index"),
    [
        (SHUFFLED, pd.RangeIndex(9)),
        (list(map(str, SHUFFLED)), pd.RangeIndex(9)),
        (pd.RangeIndex(9), SHUFFLED),
        (pd.RangeIndex(9), list(map(str, SHUFFLED))),
        (list(range(1, 10)), pd.RangeIndex(9, name="id")),
    ],
)
def test_a_series_that_names_the_nodes_is_matched_as_its_dict_is(nodes, index):
    network, groups = make_labelled_network(nodes), pd.Series(list("aaaabbbbb"), index)
    assert (
        list_group_labels(network, groups)
        == list_group_labels(network, groups.to_dict())
        != groups.tolist()
    )
    mask, chosen = groups == "a", {str(node) for node in groups.index[:4]} & set(map(str, nodes))
    for form in (mask, mask.to_dict()):
        assert set(map(str, network.subnetwork(form).nodes)) == chosen


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_a_series_that_does_not_name_the_nodes_is_matched_by_position():
    groups = pd.Series(list("aaaabbbbb"))
    assert list_group_labels(make_labelled_network(NAMES), groups) == groups.tolist()
    assert list_group_labels(A[2:, 2:], groups[2:]) == groups[2:].tolist()  # as in a search
    with pytest.raises(ValueError, match="indexed by row numbers, 0 to 8"):
        list_group_labels(make_labelled_network(list(range(1, 10))), groups)


def test_ids_that_run_from_zero_are_not_taken_for_no_labels():
    crossed = pd.DataFrame(A, pd.RangeIndex(9, name="sender"), list(range(1, 10)))
    with pytest.raises(ValueError, match="disagree"):
        as_network(crossed)
    with pytest.warns(ReciprocityWarning, match="columns were sorted"):
        as_network(pd.DataFrame(A, columns=list(map(str, SHUFFLED))))
