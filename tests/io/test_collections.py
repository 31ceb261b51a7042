"""Graph benchmarks: TU and OGB datasets, and npz archives with several arrays."""

import gzip
import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import sparse

from skrecip import ReadError, ReciprocityEstimator, analyze, read_network, read_networks
from skrecip.cli import main
from skrecip.io import estimate_row_count
from tests.io.known import (
    get_error_message,
    list_typed_arcs,
    make_known_arcs,
    open_stream,
    read_with_warnings,
)
from tests.io.writers import capture_bytes, write_files, write_zip

N_NODES = 14  # per graph; the last node is isolated
GRAPHS = [np.array(make_known_arcs(seed, range(N_NODES - 1))) for seed in range(3)]
GLOBAL_GRAPHS = [graph + k * N_NODES for k, graph in enumerate(GRAPHS)]
GRAPH_IDS = np.repeat(np.arange(3), N_NODES)
NODE_LABELS = np.arange(3 * N_NODES) % 4
ENDPOINTS = GRAPHS[0]
MATRIX = sparse.csr_array((np.ones(len(ENDPOINTS)), ENDPOINTS.T), (N_NODES, N_NODES))


def to_arcs(endpoints):
    return set(map(tuple, endpoints.tolist()))


def format_csv(array, delimiter=","):
    return capture_bytes(lambda out: np.savetxt(out, array, "%d", delimiter))


def write_npz(**arrays):
    return capture_bytes(lambda out: np.savez(out, **arrays))


TU_FILES = {
    "CLUBS/raw/CLUBS_A.txt": format_csv(np.vstack(GLOBAL_GRAPHS)[::-1] + 1, ", "),
    "CLUBS/raw/CLUBS_graph_indicator.txt": format_csv(GRAPH_IDS + 1),
    "CLUBS/raw/CLUBS_graph_labels.txt": format_csv([0, 1, 0]),
    "CLUBS/raw/CLUBS_node_labels.txt": format_csv(NODE_LABELS),
    "CLUBS/README.txt": "Three clubs.",
}
OGB_FILES = {
    "clubs/raw/edge.csv.gz": gzip.compress(format_csv(np.vstack(GRAPHS))),
    "clubs/raw/num-node-list.csv.gz": gzip.compress(format_csv([N_NODES] * 3)),
    "clubs/raw/num-edge-list.csv.gz": gzip.compress(format_csv(list(map(len, GRAPHS)))),
    "clubs/raw/node-label.csv.gz": gzip.compress(format_csv(NODE_LABELS)),
    "clubs/split/random/train.csv.gz": gzip.compress(format_csv([0, 1])),
}


def check_graphs(networks, first_id=0):
    assert list(networks) == ["1", "2", "3"]
    for k, network in enumerate(networks.values()):
        assert list_typed_arcs(network) == to_arcs(GLOBAL_GRAPHS[k] + first_id)
        assert network.n_nodes == N_NODES
        assert network.node_attributes["label"].tolist() == NODE_LABELS[k == GRAPH_IDS].tolist()


@pytest.mark.parametrize(("files", "first_id"), [(TU_FILES, 1), (OGB_FILES, 0)], ids=["TU", "OGB"])
def test_a_collection_gives_one_network_per_graph(files, first_id, tmp_path):
    edge_file = write_files(tmp_path, files) / next(iter(files))
    for source in (tmp_path, edge_file.parent, edge_file, open_stream(write_zip(files))):
        check_graphs(read_networks(source), first_id)
    assert estimate_row_count(edge_file) is None  # so it is never read in chunks, as one network
    with pytest.raises(ReadError, match="3 graphs"):
        read_network(tmp_path)
    assert list_typed_arcs(read_network(tmp_path, layer=2)) == to_arcs(GLOBAL_GRAPHS[1] + first_id)
    assert list(read_networks(tmp_path, layer=[3, 1])) == ["3", "1"]


@pytest.mark.parametrize(
    "arrays",
    [
        {"edge_index": np.vstack(GLOBAL_GRAPHS).T, "batch": GRAPH_IDS},
        {"edges": np.vstack(GLOBAL_GRAPHS), "graph_indicator": GRAPH_IDS + 1},
        {
            "edge_index": np.vstack(GRAPHS).T,
            "num_nodes_list": [N_NODES] * 3,
            "num_edges_list": list(map(len, GRAPHS)),
        },
    ],
    ids=["batch", "indicator", "OGB"],
)
def test_an_npz_with_a_graph_indicator_gives_one_network_per_graph(arrays):
    content = write_npz(**arrays, label=NODE_LABELS)
    check_graphs(read_networks(open_stream(content)))
    assert list_typed_arcs(read_with_warnings(content, layer=3)[0]) == to_arcs(GLOBAL_GRAPHS[2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_analyze_and_the_command_fit_each_graph(tmp_path):
    write_files(tmp_path, TU_FILES)
    output = CliRunner().invoke(main, ["fit", str(tmp_path), "--json", "--no-check"]).stdout
    for text in (output, json.dumps(analyze(tmp_path, no_check=True).to_dict())):
        estimates = dict.fromkeys(round(float(x), 9) for x in re.findall(r'"rho": ([^,]+)', text))
        assert list(estimates) == pytest.approx(
            [ReciprocityEstimator().fit(x).rho_ for x in GRAPHS]
        )


@pytest.mark.parametrize(
    ("files", "name", "content", "message"),
    [
        (TU_FILES, "CLUBS/raw/CLUBS_A.txt", "1, 2\n2, 20\n", "2 → 20 joins two graphs"),
        (TU_FILES, "CLUBS/raw/CLUBS_A.txt", "1, 2\n0, 1\n", "line 2: .*'0', which was not"),
        (TU_FILES, "CLUBS/raw/CLUBS_A.txt", "1, 2\n2, 1.5\n", "in 'CLUBS_A.txt', not a valid TU"),
        (TU_FILES, "CLUBS/raw/CLUBS_node_labels.txt", "1\n", "1 node labels for 42 nodes"),
        (OGB_FILES, "clubs/raw/num-edge-list.csv.gz", "1\n2\n3\n", "counts do not match"),
        (OGB_FILES, "clubs/raw/num-node-list.csv.gz", "14\n5\n14\n", "not declared"),
        (OGB_FILES, "clubs/raw/num-node-list.csv.gz", "14\n14\n9000000000\n", "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_inconsistent_collection_is_refused(files, name, content, message):
    with pytest.raises(ReadError, match=message):
        read_networks(open_stream(write_zip(files | {name: content})))


def test_two_collections_in_one_directory_are_refused(tmp_path):
    with pytest.raises(ReadError, match="several TU or OGB edge files"):
        read_networks(write_files(tmp_path, TU_FILES | OGB_FILES))


def list_csr_arrays(prefix, matrix):
    return {prefix + name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}


FEATURES = np.ones((N_NODES, N_NODES))  # square, like an adjacency matrix


@pytest.mark.parametrize(
    "arrays",
    [
        list_csr_arrays("adj_", MATRIX) | list_csr_arrays("attr_", sparse.csr_array(FEATURES)),
        list_csr_arrays("adj_matrix.", MATRIX) | {"idx_to_node": np.array({0: "a"})},
        list_csr_arrays("", MATRIX),
        {"indptr": MATRIX.indptr, "indices": MATRIX.indices},
        {"row": ENDPOINTS[:, 0], "col": ENDPOINTS[:, 1], "shape": MATRIX.shape},
        {"src": ENDPOINTS[:, 0], "dst": ENDPOINTS[:, 1]},
        {"edges": ENDPOINTS, "node_features": FEATURES, "train_masks": np.ones((2, N_NODES), int)},
        {"x": np.ones((N_NODES, 2), int), "edge_index": ENDPOINTS.T, "edge_attr": ENDPOINTS},
        {"adj": MATRIX.toarray(), "features": FEATURES},
    ],
    ids=lambda arrays: next(iter(arrays)),
)
def test_the_network_of_an_npz_is_found_among_its_features(arrays):
    network, messages = read_with_warnings(write_npz(**arrays, labels=NODE_LABELS[:N_NODES]))
    assert (list_typed_arcs(network), messages) == (to_arcs(ENDPOINTS), "")
    assert network.node_attributes["labels"].to_dict() == dict(enumerate(NODE_LABELS[:N_NODES]))


def test_node_arrays_are_not_joined_to_ids_that_count_from_one():
    network, _ = read_with_warnings(write_npz(edges=ENDPOINTS + 1, labels=NODE_LABELS[:N_NODES]))
    assert list_typed_arcs(network) == to_arcs(ENDPOINTS + 1)
    assert "labels" not in network.node_attributes


def test_an_npz_with_two_networks_needs_a_layer():
    content = write_npz(pos_edges=GRAPHS[0], neg_edges=GRAPHS[1], features=FEATURES)
    assert "several arrays: 'pos_edges', 'neg_edges'." in get_error_message(content)
    assert list_typed_arcs(read_with_warnings(content, layer="neg_edges")[0]) == to_arcs(GRAPHS[1])


def test_a_weight_of_zero_beside_an_edge_array_is_no_tie():
    weights = np.arange(len(ENDPOINTS)) % 2
    content = write_npz(edge_index=ENDPOINTS.T, edge_weight=weights, trust=1 - weights)
    for weight, rows in ((None, np.s_[1::2]), ("trust", np.s_[::2]), (False, np.s_[:])):
        assert list_typed_arcs(read_with_warnings(content, weight=weight)[0]) == to_arcs(
            ENDPOINTS[rows]
        )
    assert "'edge_weight', 'trust'" in get_error_message(content, weight="rating")


@pytest.mark.parametrize(
    "write",
    [
        lambda pairs: write_npz(edges=pairs),
        lambda pairs: write_npz(edges=pairs[:, ::-1], features=FEATURES),
        lambda pairs: capture_bytes(lambda out: np.save(out, pairs.T)),
        lambda pairs: write_zip(
            {"G_A.txt": format_csv(pairs + 1), "G_graph_indicator.txt": "1\n" * N_NODES}
        ),
    ],
    ids=["npz", "descending", "npy", "TU"],
)
def test_an_array_with_each_pair_once_gets_the_message_of_such_a_csv(write):
    pairs = np.unique(np.sort(ENDPOINTS), axis=0)
    _, expected = read_with_warnings(format_csv(pairs))
    assert "undirected" in expected
    assert read_with_warnings(write(pairs))[1] == expected
    assert read_with_warnings(write(pairs), format="edgelist")[1] == ""


@pytest.mark.parametrize(
    "name", ["tu-two-graphs.zip", "tu-one-graph", "csr-arrays.npz", "edges-beside-features.npz"]
)
def test_each_benchmark_sample_has_its_reference_counts(name, data):
    expected = json.loads((data / "contest-tables/cases.json").read_text())[name]
    options = {"layer": 1} if name.startswith("tu") else {}
    network = read_network(data / "contest-tables" / name, **options)
    counts = ReciprocityEstimator().fit(network).counts_
    keys = ("n_arcs", "n_mutual", "q_a", "q_b")
    assert [getattr(counts, key) for key in keys] == [expected[key] for key in keys]
    assert network.n_nodes == 24
