import math
from dataclasses import replace

import pytest

from skrecip import as_network
from skrecip._adjustment import build_adjustment
from skrecip._inference import AdjustmentInfo, Diagnostic
from skrecip._reporting._estimate import (
    build_path_figures,
    describe_adjustment_details,
    describe_adjustment_methods,
)
from tests.adjustment.networks import get_team_path
from tests.networks import make_random_matrix


def describe_path(**changes):
    info = AdjustmentInfo(communities=replace(get_team_path(), **changes))
    return " ".join(
        describe_adjustment_details(info) + describe_adjustment_methods(info)
    ), build_path_figures(info, 0.95)


def test_groups_unlabeled_nodes_and_shards_are_described():
    groups = build_adjustment(as_network(make_random_matrix(6)), {0: "a", 1: "a", 2: "b"}).groups
    info = AdjustmentInfo(groups, n_shards=3)
    assert describe_adjustment_details(info)[0] == "Without a label: 3 nodes; they form one group."
    groups_sentence, shards_sentence = describe_adjustment_methods(info)
    assert groups_sentence.startswith("We adjusted for 3 groups by")
    assert "3 shards" in shards_sentence


def test_only_an_allowance_above_the_standard_error_is_explained():
    text, figures = describe_path(homophily_allowance=0.001, hierarchy_allowance=0.8)
    assert "could lower ρ by up to 0.8" in text
    assert "could account for" not in text
    assert "residual homophily (0.00) and for hierarchy (0.80)" in text
    assert len(figures) == 1


def test_an_allowance_that_was_not_measured_is_not_reported():
    text, _ = describe_path(homophily_allowance=0.5, hierarchy_allowance=math.nan)
    assert "up to 0.5 of ρ" in text
    assert "hierarchy" not in text


@pytest.mark.parametrize("has_clusters", [False, True])
def test_clusters_with_too_few_cycles_are_not_said_to_be_absent(has_clusters):
    diagnostics = (Diagnostic("adjustment.too_few_cycles"),) * has_clusters
    text, figures = describe_path(found=False, diagnostics=diagnostics)
    assert ("No communities were found" in text) != has_clusters
    assert ("had too few cycles" in text) == has_clusters
    assert not figures
