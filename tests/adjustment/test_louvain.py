import networkx as nx
import numpy as np
import pytest

from skrecip._adjustment.communities._graph import GraphBatch, build_graph, find_two_sides
from skrecip._adjustment.communities._louvain import run_louvain

RESOLUTIONS = [0.5, 1.0, 2.0, 4.0, 8.0]
GRAPHS = {
    "blocks": lambda: nx.planted_partition_graph(6, 50, 0.2, 0.02, seed=0),
    "plane": lambda: nx.random_geometric_graph(400, 0.09, seed=0),
    "hubs": lambda: nx.powerlaw_cluster_graph(400, 4, 0.6, seed=0),
    "no structure": lambda: nx.gnm_random_graph(300, 1500, seed=0),
}


def build_shuffled(G):
    """Return a batch of one graph with its nodes in random order, and each node's index in it."""
    indices = np.random.default_rng(0).permutation(len(G))
    ends = indices[np.array(G.edges, int).reshape(-1, 2).T]
    graph = build_graph(np.bincount(ends.ravel(), minlength=len(G)), [ends])
    return GraphBatch.from_graph(graph), indices


def cluster_graph(G, resolutions):
    graphs, indices = build_shuffled(G)
    return run_louvain(graphs, resolutions, np.arange(len(G))[None])[:, 0, indices]


def list_clusters(labels):
    return sorted(np.flatnonzero(labels == label).tolist() for label in np.unique(labels))


@pytest.mark.parametrize("name", GRAPHS)
def test_modularity_is_about_that_of_networkx_at_every_resolution(name):
    G = GRAPHS[name]()
    for resolution, labels in zip(RESOLUTIONS, cluster_graph(G, RESOLUTIONS), strict=True):
        reference = nx.community.louvain_communities(G, resolution=resolution, seed=0)
        actual, expected = (
            nx.community.modularity(G, clusters, resolution=resolution)
            for clusters in (list_clusters(labels), reference)
        )
        # The last merges, down to one or two clusters, are not undone, and can cost a little more.
        assert actual > expected - (0.02 if resolution >= 1 else 0.03)


def test_a_ring_of_cliques_is_cut_between_them_and_an_isolated_node_stays_alone():
    G = nx.ring_of_cliques(8, 6)
    G.add_node(48)
    coarse, cliques, fine = cluster_graph(G, [0.001, 1.0, 1000.0])
    assert list_clusters(coarse) == [list(range(48)), [48]]
    assert list_clusters(cliques) == [list(range(49))[k : k + 6] for k in range(0, 49, 6)]
    assert sorted(fine) == list(range(49))


def test_a_graph_without_ties_has_a_cluster_for_each_node():
    assert list_clusters(cluster_graph(nx.empty_graph(3), [1.0])[0]) == [[0], [1], [2]]


def test_a_graph_gets_the_same_clusters_in_a_batch_and_with_fewer_results():
    first, second = (build_shuffled(GRAPHS[name]())[0] for name in ("plane", "hubs"))
    starts, ends = (np.vstack([first[k], second[k] + len(first.neighbors)]) for k in range(2))
    batch = GraphBatch(starts, ends, np.append(first.neighbors, second.neighbors))
    orders = np.tile(np.arange(400), (2, 1))
    expected = run_louvain(second, RESOLUTIONS, orders[:1])[:2, 0]
    assert np.array_equal(run_louvain(batch, RESOLUTIONS, orders, 2)[:, 1], expected)


def test_two_sides_are_found_beside_a_dangling_chain():
    G = nx.stochastic_block_model([150, 50], [[0.01, 0.15], [0.15, 0.01]], seed=0)
    nx.add_path(G, [0, *range(200, 215)])
    graphs, indices = build_shuffled(G)
    sides = find_two_sides(graphs, np.random.default_rng(0).uniform(-1, 1, (1, len(G))))
    agreement = np.mean(sides[0, indices[:200]] == (np.arange(200) < 150))
    assert max(agreement, 1 - agreement) > 0.97
