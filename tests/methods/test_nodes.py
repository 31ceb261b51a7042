import numpy as np
import pandas as pd
import pytest

from skrecip import ReciprocityWarning, node_reciprocity
from skrecip._methods.nodes import NodeScores
from skrecip.datasets import make_p1
from tests import naive
from tests.networks import make_random_matrix


@pytest.mark.parametrize("engine", ["sparse", "dense"])
@pytest.mark.parametrize("groups", [None, np.arange(14) % 2])
def test_scores_equal_the_brute_force(engine, groups):
    A = make_random_matrix(14, 0.3)
    scores = node_reciprocity(A, groups, engine=engine)
    np.testing.assert_allclose(scores["score"], naive.compute_node_scores(A, groups), atol=1e-12)
    np.testing.assert_array_equal(
        scores[["mutual", "one_way"]].T, [(A & A.T).sum(1), (A ^ A.T).sum(1)]
    )


def test_scores_do_not_follow_activity_as_the_raw_share_does():
    A = make_p1(2000, rho=3.0, mean_degree=20, random_state=0)
    scores = node_reciprocity(A).assign(sent=A.sum(axis=1), received=A.sum(axis=0))
    returned = scores["mutual"] / scores["received"]
    assert abs(scores["score"].corr(scores["sent"])) < 0.1 < 0.5 < returned.corr(scores["sent"])


def test_rows_carry_the_labels_and_a_non_respondent_has_no_score():
    A, names = make_random_matrix(20).astype(float), list("abcdefghijklmnopqrst")
    A[0], A[:, 0], A[1] = 0, 0, np.nan
    scores = node_reciprocity(pd.DataFrame(A, names, names))["score"]
    assert (scores["a"], scores.index[scores.isna()].tolist()) == (0, ["b"])


def test_on_the_boundary_no_node_has_a_score():
    with pytest.warns(ReciprocityWarning, match="no node has a score"):
        assert node_reciprocity(np.triu(make_random_matrix(20)))["score"].isna().all()


@pytest.mark.parametrize(("n_one_way", "ranked"), [(9000, "d"), (900, "bcd"), (90, "cd"), (0, "")])
def test_the_rarer_a_kind_of_dyad_the_more_ties_a_node_needs_to_be_ranked(n_one_way, ranked):
    columns = {"mutual": [9, 10, 40, 141, 100], "one_way": [0, 0, 0, n_one_way, 0]}
    scores = pd.DataFrame(columns | {"score": [1, 1, 1, 1, np.nan]}, list("abcde"))
    assert "".join(NodeScores(scores).rank_nodes().index) == ranked
