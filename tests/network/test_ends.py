"""What the scripts of machine learning hold: tensors, graphs of them, and lists of ends."""

from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import dataset

from skrecip import (
    Network,
    ReciprocityEstimator,
    ReciprocityFeatures,
    ReciprocityRegression,
    ReciprocityTest,
    ReciprocityWarning,
    as_network,
)
from skrecip.network import split_collection
from tests.io.known import EDGES, list_rows, list_typed_arcs

INDEX, TEAMS = EDGES.to_numpy().T, np.arange(40) % 2
MATRIX = Network.from_edges(*INDEX, range(40)).adjacency.toarray()


class Tensor:
    """As PyTorch's: its items are tensors, which hash by identity, and it may track a gradient."""

    def __init__(self, values, requires_grad=False):
        self._values, self._requires_grad = np.asarray(values), requires_grad
        self.shape, self.ndim = self._values.shape, self._values.ndim

    def __array__(self, dtype=None, copy=None):
        if self._requires_grad:
            raise RuntimeError("Use tensor.detach().numpy() instead.")
        return self._values

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return map(Tensor, self._values)

    def detach(self):
        return Tensor(self._values)

    def cpu(self):
        return self


FORMS = {
    "edge_index": Tensor(INDEX),
    "m by 2": INDEX.T,
    "m by 2 floats": Tensor(INDEX.T.astype(float), requires_grad=True),
    "pairs": list(map(tuple, INDEX.T.tolist())),
    "tuple of lists": tuple(INDEX.tolist()),
    "tuple of tensors": tuple(Tensor(INDEX)),
    "tuple of lists of tensors": tuple(map(list, Tensor(INDEX))),
    "tuple of series": (EDGES["source"], EDGES["target"]),
    "tuple of Arrow's": tuple(map(pa.array, INDEX)),
    "graph": SimpleNamespace(edge_index=Tensor(INDEX), num_nodes=40),
    "matrix": Tensor(MATRIX, requires_grad=True),
    "tuple that is a matrix": tuple(map(tuple, MATRIX)),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_nodes_in_the_order_of_their_ids(name):
    network = as_network(FORMS[name])
    assert network.nodes.tolist() == list(range(40))
    assert (network.adjacency.toarray() == MATRIX).all()
    assert split_collection(FORMS[name]) is None


def test_names_can_be_listed_too_and_two_by_two_numbers_stay_a_matrix():
    names = EDGES.map("n{}".format)
    for form in (names.to_numpy(), names.to_numpy(str), tuple(names.T.to_numpy().tolist())):
        assert list_typed_arcs(as_network(form)) == list_rows(names)
        assert split_collection(form) is None
    assert list_typed_arcs(as_network(([0, 1], [0, 0]))) == {(0, 1)}


def test_labels_and_terms_may_be_tensors():
    assert Network.from_edges(*Tensor(INDEX), Tensor(range(41))).n_nodes == 41
    expected = ReciprocityEstimator().fit(MATRIX, adjust_for=TEAMS).rho_
    by_node = dict(zip(Tensor(range(40)), Tensor(TEAMS), strict=True))
    for teams in (Tensor(TEAMS), list(Tensor(TEAMS)), by_node, pa.array(TEAMS)):
        assert ReciprocityEstimator().fit(MATRIX, adjust_for=teams).rho_ == expected
    same = TEAMS[:, None] == TEAMS
    fits = [
        ReciprocityRegression().fit(MATRIX, vary_with={"same": x})
        for x in (same, Tensor(same, True))
    ]
    assert fits[0].results_.equals(fits[1].results_)


def test_a_graph_keeps_its_isolated_nodes_and_its_weights():
    weights = Tensor(1.0 + INDEX[0] % 2, requires_grad=True)
    graph = SimpleNamespace(edge_index=Tensor(INDEX), num_nodes=45, edge_weight=weights)
    network = as_network(graph, min_weight=2)
    assert (network.n_nodes, list_typed_arcs(network)) == (45, list_rows(EDGES[INDEX[0] % 2 == 1]))
    assert as_network(graph, weight=False).weights is None
    with pytest.raises(ValueError, match="runs from 0 to 39, but num_nodes is 39"):
        as_network(SimpleNamespace(edge_index=INDEX, num_nodes=39))


def test_paths_and_datasets_are_taken_wherever_a_network_is(tmp_path):
    EDGES.to_parquet(path := tmp_path / "a.parquet")
    EDGES.to_json(records := tmp_path / "a.json", orient="records")
    stored, expected = dataset.dataset(path), ReciprocityTest().fit(MATRIX).score()
    forms = [path, str(path), stored, stored.scanner(), EDGES, INDEX, INDEX.T, tuple(INDEX)]
    assert [ReciprocityTest().fit(x).score(x) for x in forms] == pytest.approx([expected] * 8)
    assert len(np.unique(ReciprocityFeatures().fit_transform(forms)[:, 0])) == 1
    in_shards = ReciprocityEstimator(n_shards=3)
    assert in_shards.fit(records).rho_ == pytest.approx(in_shards.fit(EDGES).rho_)


def test_listed_arcs_with_each_pair_in_one_order_give_a_warning():
    with pytest.warns(ReciprocityWarning, match="one order only"):
        as_network(np.argwhere(np.triu(MATRIX)))
