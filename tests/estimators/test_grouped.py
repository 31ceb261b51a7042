import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.cluster import SpectralClustering
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrecip import (
    SCORE,
    GroupedReciprocity,
    ReciprocityEstimator,
    ReciprocityFeatures,
    ReciprocityTest,
    ReciprocityWarning,
)
from skrecip.counts import count
from skrecip.datasets import make_p1
from tests import naive
from tests.networks import make_random_matrix

A = make_random_matrix(90, 0.15)
LABELS = np.tile(["b", "c", "a"], 30)


def take_nodes(B, keep):
    return B[np.ix_(keep, keep)]


def test_each_row_is_the_estimate_of_that_group_alone():
    B = A.astype(float)
    B[0, 3] = B[0, 1] = B[5] = np.nan
    results = GroupedReciprocity(n_jobs=2).fit(B, groups=LABELS).results_
    assert list(results.index) == ["a", "b", "c"]
    for name, row in results.iterrows():
        alone = ReciprocityEstimator().fit(take_nodes(B, name == LABELS))
        assert (row.n_nodes, row.rho, row.stderr) == pytest.approx(
            (alone.counts_.n_nodes, alone.rho_, alone.stderr_)
        )
        assert (row.low, row.high) == pytest.approx(alone.confidence_interval())


def test_groups_may_be_given_in_any_form():
    graph = nx.relabel_nodes(nx.DiGraph(A), lambda k: f"n{k}")
    by_node = dict(zip(graph, LABELS, strict=True))
    nx.set_node_attributes(graph, by_node, "team")
    expected = GroupedReciprocity().fit(A, groups=LABELS).results_
    for groups in (
        "team",
        by_node,
        pd.Series(by_node)[::-1],
        pd.Series(LABELS),
        list(LABELS),
        pd.Categorical(LABELS),
    ):
        pd.testing.assert_frame_equal(
            GroupedReciprocity().fit(graph, groups=groups).results_, expected
        )
    parts = {name: take_nodes(A, name == LABELS).tolist() for name in "abc"}
    pd.testing.assert_frame_equal(GroupedReciprocity().fit(parts).results_, expected)
    pd.testing.assert_frame_equal(
        GroupedReciprocity().fit(list(parts.values()), groups=list("abc")).results_, expected
    )


def test_the_pooled_estimate_follows_its_definition_and_keeps_the_boundary():
    parts = [make_random_matrix(9, 0.25, seed) for seed in range(3)] + [
        np.eye(6, k=1),
        np.zeros((4, 4)),
    ]
    weighted = [(B, 1 / B.sum()) for B in parts if B.any()]
    q_a, q_b = (
        sum(w * naive.count_pattern(B, p) for B, w in weighted)
        for p in (naive.PATTERN_A, naive.PATTERN_B)
    )
    variance = (
        sum(w**2 * naive.compute_variances(B, q_a / q_b)["plugin"] for B, w in weighted) / q_a**2
    )
    grouped = GroupedReciprocity("plugin").fit(parts)
    assert (grouped.rho_, grouped.variance_) == pytest.approx((np.log(q_a / q_b), variance))
    assert grouped.confidence_interval() == pytest.approx(
        stats.norm(grouped.rho_, grouped.stderr_).interval(0.95)
    )
    assert list(grouped.results_["status"][3:]) == ["boundary", "no information"]


def test_comparisons_follow_cochran_and_holm():
    grouped = GroupedReciprocity("finite").fit(
        [make_p1(150, rho=rho, gamma=-3, random_state=k) for k, rho in enumerate((1, 1.2, 1.5, 2))]
    )
    rho, stderr = grouped.results_["rho"], grouped.results_["stderr"]
    q = (((rho - np.average(rho, weights=stderr**-2)) / stderr) ** 2).sum()
    assert grouped.heterogeneity_pvalue_ == pytest.approx(stats.chi2(3).sf(q), rel=1e-9)
    pairs = grouped.pairwise().set_index(["first", "second"])
    z = (rho[0] - rho[2]) / np.hypot(stderr[0], stderr[2])
    assert pairs.loc[(0, 2), "pvalue"] == pytest.approx(2 * stats.norm.sf(abs(z)))
    running = 0
    for rank, (_, pair) in enumerate(pairs.sort_values("pvalue").iterrows()):
        running = max(running, min(1, (6 - rank) * pair.pvalue))
        assert pair.pvalue_holm == pytest.approx(running)


def test_tiny_groups_stay_and_unlabelled_nodes_are_counted():
    grouped = GroupedReciprocity().fit(
        A, groups=[1] * 80 + [2, 2, "odd"] + [None, np.nan] * 3 + [pd.NA]
    )
    assert grouped.results_["status"].to_dict() == {1: "ok", 2: "too small", "odd": "too small"}
    assert (grouped.n_unlabelled_, grouped.n_compared_, len(grouped.pairwise())) == (7, 1, 0)
    assert np.isnan(grouped.heterogeneity_pvalue_)
    assert "7 nodes without a label" in grouped.summary()


@pytest.mark.parametrize(
    ("source", "groups", "message"),
    [
        (A, None, "needs groups"),
        (A, "team", "no attribute"),
        (A, [1, 2], "2 values"),
        (A, [None] * 90, "missing"),
        (A, {"x": 1}, "own labels"),
        ([A, A], ["a"], "2 networks"),
        ([], None, "at least one"),
    ],
)
def test_bad_groups_are_refused(source, groups, message):
    with pytest.raises(ValueError, match=message):
        GroupedReciprocity().fit(source, groups=groups)


def make_blocks(sizes, seed=0):
    """Communities with very unequal degrees, and each node's community."""
    rng, labels = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    activity = rng.uniform(0.25, 1, len(labels))
    probabilities = np.where(labels[:, None] == labels, 0.6, 0.03) * np.outer(activity, activity)
    return (rng.random(probabilities.shape) < probabilities) & ~np.eye(
        len(labels), dtype=bool
    ), labels


@pytest.mark.parametrize("sizes", [(70, 50), (150, 120, 90)])
def test_score_finds_planted_communities_largest_first(sizes):
    B, labels = make_blocks(sizes)
    assert np.mean(clone(SCORE(len(sizes), random_state=0)).fit_predict(B) == labels) > 0.97


def test_score_copes_with_components_and_isolated_nodes():
    B, labels = make_blocks((100, 80))
    found = SCORE(3, random_state=0).fit_predict(
        sparse.block_diag([sparse.coo_array(B), A[:40, :40], np.ones((2, 2)), np.zeros((3, 3))])
    )
    assert list(found[-5:]) == [-1] * 5
    assert adjusted_rand_score([*labels, *[2] * 40], found[:-5]) > 0.95
    with pytest.raises(ValueError, match="Use fewer clusters"):
        SCORE(2).fit(np.zeros((5, 5)))


@pytest.mark.parametrize(
    "clusterer",
    [SCORE(2, random_state=0), SpectralClustering(2, affinity="precomputed", random_state=0)],
)
def test_a_clusterer_can_find_the_groups(clusterer):
    B, labels = make_blocks((100, 80))
    assert adjusted_rand_score(labels, GroupedReciprocity().fit(B, groups=clusterer).labels_) > 0.95
    assert not hasattr(clusterer, "labels_")


def test_features_are_named_and_equal_the_single_estimates():
    with pytest.warns(ReciprocityWarning, match="1 of the 3 networks rho is clipped to ±2 log n"):
        frame = (
            ReciprocityFeatures(n_jobs=2)
            .set_output(transform="pandas")
            .fit_transform([A, nx.DiGraph(A), np.eye(5, k=1)])
        )
    alone, counts = ReciprocityEstimator().fit(A), count(A)
    expected = {
        "rho": alone.rho_,
        "stderr": alone.stderr_,
        "n_nodes": 90,
        "n_arcs": A.sum(),
        "n_mutual": counts.n_mutual,
        "n_one_way": (A & ~A.T).sum(),
    }
    assert frame.iloc[0].to_dict() == frame.iloc[1].to_dict() == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"pass \[A\]"):
        ReciprocityFeatures().fit(A)


def test_features_tell_a_clipped_rho_from_a_missing_one():
    with pytest.warns(
        ReciprocityWarning, match="1 of the 2 networks hold no information"
    ) as caught:
        rho = ReciprocityFeatures().fit_transform([A, A | A.T])[:, 0]
    assert (len(caught), np.isnan(rho).tolist()) == (1, [False, True])


def test_a_level_that_is_set_after_the_fit_changes_no_result():
    fitted = GroupedReciprocity().fit(A, groups=LABELS)
    before = fitted.summary(), fitted.confidence_interval()
    fitted.set_params(confidence_level=0.5)
    assert (fitted.summary(), fitted.confidence_interval()) == before


def test_the_robust_pooled_error_is_that_of_one_network_with_the_groups_apart():
    apart = np.where(LABELS[:, None] == LABELS, A, np.nan)
    expected = ReciprocityEstimator("robust").fit(apart, adjust_for=LABELS)
    parts = [take_nodes(A, name == LABELS) for name in "abc"]
    for pooled in (
        GroupedReciprocity("robust").fit(A, groups=LABELS),
        GroupedReciprocity("robust").fit(parts),
    ):
        assert (pooled.rho_, pooled.stderr_) == pytest.approx((expected.rho_, expected.stderr_))


def test_features_tell_networks_apart_under_cross_validation():
    y = np.arange(30) % 2
    networks = [make_p1(60 + k, rho=2 * y[k], mean_degree=10, random_state=k) for k in range(30)]
    pipeline = make_pipeline(ReciprocityFeatures(), StandardScaler(), LogisticRegression())
    assert cross_val_score(pipeline, networks, y, cv=3).mean() > 0.9


def test_a_pipeline_scores_with_metadata_routing_and_refuses_weights():
    B = make_p1(100, rho=1, mean_degree=10, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(ReciprocityTest()).fit(B)
        assert pipeline.score(B) == ReciprocityTest().fit(B).score()
        with pytest.raises(ValueError, match="sample_weight"):
            pipeline.score(B, sample_weight=np.ones(100))
