"""Several networks in one fit: changes, the pooled value, and their allowances."""

import numpy as np
import pandas as pd
import pytest

from skrecip import ReciprocityEstimator, analyze, as_network, compare
from skrecip.datasets import make_p1
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

WEAK, STRONG = (
    as_network(make_p1(240, rho=2.0, mean_degree=14, groups=3, theta=theta, random_state=seed))
    for seed, theta in enumerate((1.5, 3.5))
)
SEARCH = {"find_communities": True, "random_state": 0}


def test_stronger_communities_are_no_change_in_rho():
    adjusted = compare(WEAK, STRONG, **SEARCH)
    assert compare(WEAK, STRONG).pvalue < 0.01 < 0.05 < adjusted.pvalue
    assert "adjusted for communities" in " ".join(adjusted.summary().split())


@pytest.mark.slow
def test_faint_communities_that_the_union_hides_are_allowed_for_in_either_order():
    before, after = (
        make_p1(800, rho=2.0, mean_degree=12, groups=4, theta=theta, random_state=seed)
        for seed, theta in enumerate((0.0, 1.3))
    )
    rise, fall = compare(before, after, **SEARCH), compare(after, before, **SEARCH)
    low, high = rise.confidence_interval()
    assert low < 0 < rise.difference - 2 * rise.stderr
    assert (-high, -low) == pytest.approx(fall.confidence_interval())


@pytest.mark.parametrize("changes", [True, False])
def test_networks_are_pooled_adjusted_for_their_communities(changes):
    other = STRONG if changes else STRONG.adjacency.toarray()[::-1, ::-1]
    unadjusted, adjusted = (
        analyze([WEAK, other], pool=True, changes=changes, no_check=no_check).answer.pooled
        for no_check in (True, False)
    )
    assert adjusted["low"] < 2 < adjusted["high"] < unadjusted["low"]
    assert adjusted["net_of"] == ["communities"]
    assert unadjusted["heterogeneity_pvalue"] < 0.05 < adjusted["heterogeneity_pvalue"]


def test_the_changes_are_the_same_with_and_without_the_pooled_value():
    waves = [
        np.where(np.arange(40) % 3 == k % 3, make_random_matrix(40, seed=k), make_random_matrix(40))
        for k in range(9)
    ]
    banded, full = (
        pd.DataFrame(analyze(waves, changes=True, pool=pool, no_check=True).answer.changes)
        for pool in (False, True)
    )
    pd.testing.assert_frame_equal(banded, full)
    expected = compare(waves[4], waves[5])
    assert banded.loc[4, ["stderr", "pvalue"]].tolist() == pytest.approx(
        [expected.stderr, expected.pvalue]
    )


def test_each_group_is_adjusted_as_that_group_alone_would_be():
    community, halves = np.arange(240) // 80, np.arange(240) % 2
    answer = analyze(STRONG, groups=halves, adjust_for=community, no_check=True).answer
    assert answer.pooled["net_of"] == ["groups"]
    for half, row in enumerate(answer.groups):
        alone = STRONG.subnetwork(np.flatnonzero(halves == half))
        expected = ReciprocityEstimator().fit(alone, adjust_for=community[halves == half])
        assert [row["rho"], row["low"]] == pytest.approx(
            [expected.rho_, expected.confidence_interval().low]
        )


def test_one_array_of_labels_is_refused_for_networks_in_different_orders():
    frame = pd.DataFrame(make_random_matrix(20))
    networks = {"a": as_network(frame), "b": as_network(frame.iloc[::-1, ::-1])}
    with pytest.raises(ValueError, match="Series"):
        analyze(networks, adjust_for=np.arange(20) // 7, no_check=True)


@pytest.mark.slow
def test_small_groups_are_compared_without_the_community_adjustment_and_named_so(data):
    lawyers = data / "lazega"
    result = analyze(lawyers / "ELfriend.dat", nodes=lawyers / "lawyers.csv", groups="office")
    assert result.to_dict()["group_adjusted"]["pooled"]["n_compared"] == 2
    assert "(group_adjusted)" in result.summary().splitlines()[0]
    assert "none can be compared" not in result.summary()
