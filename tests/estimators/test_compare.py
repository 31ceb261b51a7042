import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrecip import (
    GroupedReciprocity,
    Network,
    ReciprocityEstimator,
    ReciprocityWarning,
    analyze,
    as_network,
    compare,
)
from skrecip.counts import count
from skrecip.datasets import make_p1
from tests import naive
from tests.networks import make_random_matrix


def make_waves(n, density=0.3):
    A, later = make_random_matrix(n, density), make_random_matrix(n, density, seed=1)
    return A, np.where(np.add.outer(np.arange(n), np.arange(n)) % 3, A, later)


def label_nodes(A, names):
    return as_network(pd.DataFrame(A, names, names))


def get_numbers(result):
    return result.difference, result.stderr, result.pvalue


@pytest.mark.parametrize("groups", [None, np.arange(14) % 2])
@pytest.mark.parametrize("has_unobserved", [False, True])
def test_the_difference_and_its_error_equal_the_brute_force(groups, has_unobserved):
    A, B = (matrix.astype(float) for matrix in make_waves(14))
    if has_unobserved:
        A[0, 3] = B[4, 6] = B[13] = np.nan
    first, second = naive.estimate_adjusted(A, groups), naive.estimate_adjusted(B, groups)
    variance = naive.compute_finite_variance(second["u"] - first["u"], second["w"] - first["w"])
    distribution = stats.norm(second["rho"] - first["rho"], variance**0.5)
    pvalue = 2 * min(distribution.cdf(0), distribution.sf(0))
    for engine in ("sparse", "dense"):
        result = compare(A, B, groups, engine=engine, variance_method="finite")
        assert get_numbers(result) == pytest.approx(
            (distribution.mean(), distribution.std(), pvalue)
        )
        assert result.confidence_interval(0.9) == pytest.approx(distribution.interval(0.9))


def test_lasting_ties_make_the_error_smaller_than_that_of_independent_networks():
    A, B = make_waves(100, 0.1)
    errors = [ReciprocityEstimator().fit(matrix).stderr_ for matrix in (A, B)]
    assert compare(A, B).stderr < 0.75 * np.hypot(*errors)


def test_nodes_are_matched_by_label_and_a_missing_one_has_no_ties():
    (A, B), names = make_waves(40), np.array([f"p{k}" for k in range(40)])
    A[:3] = A[:, :3] = B[-2:] = B[:, -2:] = 0
    first, second = label_nodes(A[3:, 3:], names[3:]), label_nodes(B[-3::-1, -3::-1], names[-3::-1])
    for network in (first, second):
        network.node_attributes["team"] = [int(name[1:]) % 2 for name in network.nodes]
    assert get_numbers(compare(first, second)) == pytest.approx(get_numbers(compare(A, B)))
    assert get_numbers(compare(first, second, "team")) == pytest.approx(
        get_numbers(compare(A, B, np.arange(40) % 2))
    )


def test_ids_read_as_text_match_the_same_numbers():
    A, B = make_waves(40)
    as_text = Network.from_edges(*np.argwhere(B)[::-1].T.astype(str))
    assert get_numbers(compare(A, as_text)) == pytest.approx(get_numbers(compare(A, B)))


def test_equal_networks_differ_by_zero():
    A, _ = make_waves(30)
    result = pickle.loads(pickle.dumps(compare(A, A)))
    assert get_numbers(result) == (0, 0, 1)
    assert "p = 1" in result.summary()


def test_the_boundary_gives_no_difference():
    A, _ = make_waves(30)
    with pytest.warns(ReciprocityWarning, match="boundary"):
        assert np.isnan(get_numbers(compare(A, np.triu(A)))).all()


def test_networks_without_a_shared_label_are_compared_as_independent():
    A, B = make_waves(30)
    with pytest.warns(ReciprocityWarning, match="share no node"):
        result = compare(label_nodes(A, range(100, 130)), B, variance_method="finite")
    errors = [ReciprocityEstimator("finite").fit(matrix).stderr_ for matrix in (A, B)]
    assert result.stderr == pytest.approx(np.hypot(*errors))


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@pytest.mark.parametrize(("n_classes", "class_size"), [(40, 13), (150, 13), (100, 6)])
def test_classes_that_only_share_node_indices_are_pooled_as_independent(n_classes, class_size):
    classes = [
        make_p1(class_size, rho=2.0, mean_degree=class_size / 4, random_state=k)
        for k in range(n_classes)
    ]
    pooled = GroupedReciprocity().fit(classes)
    assert pooled.stderr_ == GroupedReciprocity().fit([count(A) for A in classes]).stderr_
    once, repeated = (GroupedReciprocity("finite").fit(classes[:1] * copies) for copies in (1, 40))
    assert repeated.stderr_ == pytest.approx(once.stderr_, nan_ok=True)


@pytest.mark.filterwarnings("ignore:.*Communities inflate")
def test_waves_whose_ties_do_not_recur_are_paired_by_their_degrees():
    alpha = np.random.default_rng(0).normal(size=200)
    waves = [make_p1(200, rho=2.0, alpha=alpha, mean_degree=12, random_state=k) for k in range(2)]
    paired = analyze(dict(enumerate(waves)), changes=True, pool=True, no_check=True).answer.pooled
    assert GroupedReciprocity().fit(waves).stderr_ == pytest.approx(paired["stderr"])
    assert GroupedReciprocity().fit(list(map(count, waves))).stderr_ != pytest.approx(
        paired["stderr"]
    )
