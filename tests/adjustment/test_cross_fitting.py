"""The core, the splits and the swap pairs, against dense matrices."""

import math

import numpy as np
import pytest

from skrecip import as_network
from skrecip._adjustment import measure_hierarchy_allowance
from skrecip._adjustment.communities._core import extract_core
from skrecip._adjustment.communities._graph import GraphBatch, build_training_graphs
from skrecip._adjustment.communities._partitions import count_held_out_ties
from skrecip._adjustment.communities._splits import (
    FOLD_COUNT,
    assign_folds,
    collect_counted_dyads,
    hold_out_dyads,
)
from skrecip._adjustment.communities._swaps import estimate_homophily, pair_ties, shuffle_ties
from skrecip.counts import UNOBSERVED, list_dyads
from skrecip.network import get_arcs
from tests.counts import naive
from tests.networks import make_random_matrix


def build_core(node_count):
    """Return a core with unobserved dyads, its matrix, its first repeat and its dyads."""
    A = make_random_matrix(node_count).astype(float)
    A[np.random.default_rng(1).random(A.shape) < 0.03] = np.nan
    np.fill_diagonal(A, 0)
    (dyads,) = list_dyads(get_arcs(as_network(A)))
    blocks = [dyads.take(np.arange(k, len(dyads.kind), 3)[::-1]) for k in range(3)]
    core = extract_core(blocks, np.arange(node_count, dtype=np.uint64), 0)
    splits = assign_folds(core.keys, 0, FOLD_COUNT, is_within_fold=False)
    matrix = (A + 0 * A.T)[np.ix_(core.nodes, core.nodes)]
    return core, matrix, splits, collect_counted_dyads(blocks, core, splits)


def get_classes(splits):
    return (splits.folds[0][:, None] + splits.folds[0]) % FOLD_COUNT


def list_rows(graphs, index):
    spans = zip(graphs.starts[index], graphs.ends[index], strict=True)
    return [graphs.neighbors[start:end].tolist() for start, end in spans]


def test_a_training_graph_in_place_leaves_the_graph_its_ties():
    core, _, splits, _ = build_core(40)
    arguments, whole = (
        (core.graph, splits.folds[:1], splits.partners[:1]),
        GraphBatch.from_graph(core.graph),
    )
    ties, expected = list_rows(whole, 0), list_rows(build_training_graphs(*arguments), 0)
    for _ in range(2):
        assert list_rows(build_training_graphs(*arguments, in_place=True), 0) == expected
    assert list(map(sorted, list_rows(whole, 0))) == ties


def test_the_training_ties_are_all_but_the_held_out_ones_in_sorted_rows():
    core, A, splits, dyads = build_core(40)
    training = build_training_graphs(core.graph, splits.folds, splits.partners)
    within_fold = splits._replace(is_within_fold=True).is_counted(dyads)
    for k in range(FOLD_COUNT):
        expected = [np.flatnonzero(x).tolist() for x in (A + A.T > 0) & (get_classes(splits) != k)]
        assert list_rows(training, k) == expected
        is_held_out = get_classes(splits)[dyads[1:3]] == k
        assert np.array_equal(splits.is_counted(dyads)[k], is_held_out)
        is_same_fold = splits.folds[k, dyads.first] == splits.folds[k, dyads.second]
        assert np.array_equal(within_fold[k], is_held_out & is_same_fold)


def test_the_influence_in_the_splits_is_that_of_a_count_over_all_quadruples():
    _, _, splits, dyads = build_core(26)
    clusters = (np.random.default_rng(0).random((FOLD_COUNT, dyads.n_nodes)) < 0.1).astype(int)
    known, folds, ends = np.arange(dyads.n_nodes) // 22, splits.folds[0], dyads[1:3]
    split = get_classes(splits)[ends].astype(int)
    sides = [
        ((2 * split + clusters[split, e]) * 2 + known[e]) * FOLD_COUNT + folds[e] for e in ends
    ]
    stratum = np.unique(np.sort(sides, axis=0), axis=1, return_inverse=True)[1].ravel()
    arc_counts = np.bincount(stratum, np.array([0, 1, 1, 2, 0])[dyads.kind])[stratum]
    expected = np.array(list(naive.compute_table(dyads, sides).values())) / np.maximum(
        arc_counts, 1
    )
    held_out = hold_out_dyads(dyads, splits)
    indices, influence = held_out.compute_influence(held_out.encode_groups(clusters, known), "auto")
    actual = [getattr(influence, name) for name in naive.COLUMNS]
    np.testing.assert_allclose(actual, expected[:, held_out.rows[indices]])
    assert not np.delete(expected, held_out.rows[indices], axis=1).any()
    assert expected.any(axis=1).all()


@pytest.mark.parametrize("sample_size", [40, 10_000])
def test_each_tie_is_paired_with_the_next_in_its_cell(sample_size):
    core, A, splits, dyads = build_core(45)
    n, held_out = len(A), hold_out_dyads(dyads, splits)
    groups = held_out.encode_groups(np.tile(np.arange(n) // 35, (FOLD_COUNT, 1)), None)
    ties = shuffle_ties(core, held_out, sample_size)
    assert sorted(ties.indices) == np.flatnonzero(held_out.copies.kind != UNOBSERVED).tolist()
    ratios = (np.nansum(A, axis=1) + 0.5) / (np.nansum(A, axis=0) + 0.5)
    order, latest, expected = np.sign(ratios[:, None] - ratios), {}, {}
    for step, (index, tail, head) in enumerate(zip(*ties[:3], strict=True)):
        training = (A + A.T > 0) & (get_classes(splits) != tail // n)
        unit = training / np.sqrt(np.maximum(training.sum(axis=1, keepdims=True), 1))
        assert A[tail % n, head % n]
        is_mutual = A[head % n, tail % n]
        if is_mutual and groups[tail] < groups[head]:
            tail, head = head, tail
        k, m, cell = tail % n, head % n, (groups[tail], groups[head], is_mutual)
        previous_step, previous, i, j = latest.get(cell, (sample_size, 0, 0, 0))
        latest[cell] = step, index, k, m
        is_null = A[i, m] + A[m, i] + A[k, j] + A[j, k] == 0
        if previous_step < sample_size and len({i, j, k, m}) == 4 and is_null:
            c = unit @ unit.T
            concordance = (order[i, j] + order[k, m] - order[i, m] - order[k, j]) * (1 - is_mutual)
            expected[previous, index] = c[i, j] + c[k, m], c[i, m] + c[k, j], concordance
    actual = pair_ties(core, held_out, ties, groups, with_hierarchy=True)
    pairs = list(map(tuple, actual.indices.T))
    assert sorted(pairs) == sorted(expected)
    assert pairs
    assert actual.concordance.any() or sample_size < len(ties.indices)
    np.testing.assert_allclose(
        np.transpose([*actual.cosines, actual.concordance]), [expected[pair] for pair in pairs]
    )


def test_theta_is_finite_where_a_sum_is_zero():
    assert estimate_homophily(np.zeros((2, 2)), 0) == (0, 0)
    cosines = np.array([[0.4, 0.4], [0, 0]])
    assert estimate_homophily(cosines, 1) == pytest.approx((math.log(3), 2 / 3))


def test_the_hierarchy_allowance_follows_its_formula_for_pairs_that_share_dyads():
    rng = np.random.default_rng(0)
    tails = rng.integers(100, size=600)
    heads = np.maximum(tails - rng.integers(-3, 12, size=600), 0)
    pairs = np.array([np.arange(599), np.arange(1, 600)])
    (i, k), (j, m) = tails[pairs], heads[pairs]
    scores = np.sign(i - j) + np.sign(k - m) - np.sign(i - m) - np.sign(k - j)
    concordant, discordant = np.sum(scores > 0) + 0.5, np.sum(scores < 0) + 0.5
    shares = (scores > 0) / concordant - (scores < 0) / discordant
    by_dyad = np.append(shares, 0) + np.append(0, shares)
    variance = max(by_dyad @ by_dyad - shares @ shares, shares @ shares)
    stderr = math.sqrt(variance + 0.5 / concordant**2 + 0.5 / discordant**2) / 2
    expected = 16 * (math.log(concordant / discordant) ** 2 / 4 - 4 * stderr**2)
    actual = measure_hierarchy_allowance(np.arange(103.0), tails[pairs], heads[pairs], pairs)
    assert actual == pytest.approx(expected)
    assert actual > 1


def test_a_few_concordant_pairs_against_none_give_no_hierarchy_allowance():
    tails, heads = np.tile([[1], [3]], 5), np.tile([[0], [2]], 5)
    dyad_indices = np.arange(10).reshape(2, 5)
    assert measure_hierarchy_allowance(np.arange(4.0), tails, heads, dyad_indices) == 0


def test_the_expected_ties_within_groups_are_the_mean_over_all_pairings_of_arcs():
    (_, A, splits, dyads), groups = build_core(30), np.arange(30) % 4
    A, folds, expected = np.nan_to_num(A), splits.folds[0], np.zeros(3)
    for k in (2, 3):
        tails, heads = np.nonzero(A * (get_classes(splits) == k))
        share = 1 / (1 + A[heads, tails])  # of its tie
        can_swap = (folds[tails, None] == folds[tails]) * share
        chances = (can_swap * (groups[tails, None] == groups[heads])).sum(1) / can_swap.sum(1)
        expected += share @ (groups[tails] == groups[heads]), share @ chances, share.sum()
    held_out = hold_out_dyads(dyads, splits.select(2, 4))
    assert count_held_out_ties(held_out, [np.tile(groups, (2, 1))])[0] == pytest.approx(expected)
