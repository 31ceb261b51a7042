"""The containers of PyTorch Geometric, through stand-ins with the same attributes."""

from collections import UserDict
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from skrecip import ReciprocityWarning, as_network
from skrecip.network import locate_pairs, split_collection
from tests.network.test_ends import Tensor
from tests.networks import make_random_matrix

MATRICES = [make_random_matrix(n_nodes, seed=n_nodes) for n_nodes in (6, 9, 7)]
OFFSETS = [0, 6, 15, 22]
EDGE_INDEX = np.array(MATRICES[0].nonzero())
UNION = np.hstack([np.array(A.nonzero()) + k for A, k in zip(MATRICES, OFFSETS, strict=False)])


class Data(SimpleNamespace):
    batch = edge_weight = None

    def __getitem__(self, key):
        return vars(self)[key]


def make_graph(A):
    return Data(edge_index=Tensor(A.nonzero()), num_nodes=len(A))


class Batch(Data):
    def to_data_list(self):
        return list(map(make_graph, MATRICES))


class InMemoryDataset:
    """Like the original, it exposes the attributes of the union of its graphs."""

    edge_index, num_nodes = Tensor(UNION), 22

    def __init__(self, matrices):
        self.matrices = matrices

    def len(self):
        return len(self.matrices)

    def get(self, index):
        return make_graph(self.matrices[index])

    __len__, __getitem__ = len, get


class EdgeStorage(UserDict):
    def __init__(self, key):
        super().__init__(edge_index=Tensor(EDGE_INDEX))
        self.key, self.edge_index = key, self["edge_index"]

    def size(self):
        return 8, 8

    def is_bipartite(self):
        return self.key[0] != self.key[-1]


class HeteroData:
    num_nodes = 100

    def __init__(self, *edge_types):
        self.edge_types = list(edge_types)

    def __getitem__(self, key):
        return EdgeStorage(key)

    def __iter__(self):
        raise NotImplementedError


COLLECTIONS = {
    "Batch": Batch(edge_index=Tensor(UNION), num_nodes=22),
    "batch vector": Data(edge_index=UNION, num_nodes=22, batch=np.repeat([0, 1, 2], [6, 9, 7])),
    "ptr": Data(edge_index=UNION, num_nodes=22, ptr=Tensor(OFFSETS)),
    "InMemoryDataset": InMemoryDataset(MATRICES),
}


@pytest.mark.parametrize("name", COLLECTIONS)
def test_a_batch_or_a_dataset_is_several_networks(name):
    graphs = split_collection(COLLECTIONS[name])
    for graph, expected in zip(graphs, MATRICES, strict=True):
        np.testing.assert_array_equal(as_network(graph).adjacency.toarray(), expected)
    with pytest.raises(ValueError, match="holds 3 graphs"):
        as_network(COLLECTIONS[name])


def test_a_dataset_of_one_graph_is_a_network():
    assert as_network(InMemoryDataset(MATRICES[1:2])).n_nodes == 9


def test_other_collections_are_returned_unchanged():
    for networks in (MATRICES, {"a": MATRICES[0]}, pd.Series(MATRICES), np.zeros((2, 3, 3))):
        assert split_collection(networks) is networks
    for network in (MATRICES[0], MATRICES[0].tolist(), make_graph(MATRICES[0]), "edges.csv"):
        assert split_collection(network) is None


def test_the_only_one_mode_edge_store_is_read():
    follows, likes, rates = ("u", "follows", "u"), ("u", "likes", "u"), ("u", "rates", "film")
    for graph in (HeteroData(rates, follows), HeteroData(follows, likes)[likes]):
        assert split_collection(graph) is None
        np.testing.assert_array_equal(
            as_network(graph).adjacency.toarray(), np.pad(MATRICES[0], (0, 2))
        )
    with pytest.raises(ValueError, match=r"data\[\('u', 'follows', 'u'\)\]"):
        as_network(HeteroData(follows, likes))
    with pytest.raises(ValueError, match="nodes of two types"):
        as_network(HeteroData(rates)[rates])


def test_the_weight_that_from_networkx_stores_is_read():
    weights = np.arange(EDGE_INDEX.shape[1])
    graph = Data(edge_index=EDGE_INDEX, num_nodes=6, weight=Tensor(weights))
    assert as_network(graph, min_weight=3).weights.data.tolist() == weights[3:].tolist()
    with pytest.warns(ReciprocityWarning, match="has weights"):
        assert as_network(graph).n_arcs == len(weights) - 1


@pytest.mark.filterwarnings("error")
def test_repeated_arcs_are_not_reported_as_weights():
    network = as_network(Data(edge_index=np.tile(EDGE_INDEX, 2), num_nodes=6))
    assert network.n_repeated_arcs == network.n_arcs == EDGE_INDEX.shape[1]


@pytest.mark.parametrize("pairs", [EDGE_INDEX, EDGE_INDEX.T], ids=["2 rows", "2 columns"])
def test_pairs_may_be_a_tensor(pairs):
    np.testing.assert_array_equal(locate_pairs(pd.RangeIndex(6), Tensor(pairs)), EDGE_INDEX)


def test_an_unknown_label_in_a_pair_is_an_error_unless_allowed():
    nodes, pairs = pd.Index(["a", "b"]), [("b", "z")]
    np.testing.assert_array_equal(locate_pairs(nodes, pairs, allow_unknown=True), [[1], [-1]])
    with pytest.raises(ValueError, match="no node 'z'"):
        locate_pairs(nodes, pairs)
