"""Whatever has labels is matched by label, also inside scikit-learn's tools."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skrecip import (
    Network,
    ReciprocityEstimator,
    ReciprocityTest,
    ReciprocityWarning,
    WholeNetwork,
    as_network,
    compare,
)
from skrecip.datasets import make_p1
from skrecip.network import align_networks, build_adjustment_groups, parse_terms

N = 120
TEAMS = np.arange(N) // 60
A = make_p1(N, rho=2.0, mean_degree=25, groups=TEAMS, theta=2.0, random_state=0).toarray()
ORDER = np.random.default_rng(0).permutation(N)
OTHER = make_p1(N, rho=1.0, mean_degree=25, random_state=1).toarray()


def shuffle_nodes(matrix, label=int):
    """The same network under the same ids, with its nodes in another order."""
    source, target = ([label(end) for end in ends] for ends in np.nonzero(matrix))
    return Network.from_edges(source, target, [label(node) for node in ORDER])


def make_team_network(label=str):
    network = shuffle_nodes(A, label)
    network.node_attributes["team"] = TEAMS[ORDER]
    return network


def evaluate_term(network, given):
    (term,) = parse_terms(network, {"x": given}, name="covariates", symmetric=False)
    return term.values(np.arange(N)[:, None], np.arange(N))


TERMS = {
    "network of a matrix": lambda: as_network(OTHER),
    "network in order": lambda: Network.from_edges(*np.nonzero(OTHER), range(N)),
    "network with text ids": lambda: shuffle_nodes(OTHER, str),
    "frame": lambda: pd.DataFrame(OTHER),
    "frame with its rows shuffled": lambda: pd.DataFrame(OTHER).iloc[ORDER],
    "frame with its columns shuffled": lambda: pd.DataFrame(OTHER).iloc[:, ORDER],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", TERMS)
@pytest.mark.parametrize("label", [int, str, float])
def test_a_term_labelled_from_zero_is_matched_by_label(form, label):
    expected = OTHER[np.ix_(ORDER, ORDER)]
    np.testing.assert_array_equal(evaluate_term(shuffle_nodes(A, label), TERMS[form]()), expected)
    np.testing.assert_array_equal(evaluate_term(as_network(A), TERMS[form]()), OTHER)


@pytest.mark.parametrize("term", [as_network(OTHER), pd.DataFrame(OTHER)])
def test_a_term_whose_row_numbers_name_only_some_nodes_is_refused(term):
    with pytest.raises(ValueError, match="the term 'x' is indexed by row numbers, 0 to 119"):
        evaluate_term(shuffle_nodes(A, lambda node: int(node) + 1), term)


def test_a_term_out_of_order_on_a_plain_matrix_is_warned_of():
    names = [f"n{node}" for node in ORDER]
    with pytest.warns(ReciprocityWarning, match="out of order"):
        evaluate_term(as_network(A), pd.DataFrame(OTHER, names, names))


def cross_validate_folds(network, adjust_for):
    cv, params = KFold(3, shuffle=True, random_state=0), {"adjust_for": adjust_for}
    found = cross_validate(
        ReciprocityTest(), network, cv=cv, params=params, return_estimator=True, error_score="raise"
    )
    return [fitted.rho_ for fitted in found["estimator"]]


@pytest.mark.parametrize("form", [pd.Series, pd.DataFrame])
def test_cross_validation_warns_of_labels_that_it_slices_out_of_order(form):
    with warnings.catch_warnings(action="error"):
        assert cross_validate_folds(A, form(TEAMS)) == cross_validate_folds(A, TEAMS)
    with pytest.warns(ReciprocityWarning, match="by position.*out of order"):
        cross_validate_folds(A, form(TEAMS).iloc[ORDER])
    with pytest.warns(ReciprocityWarning, match="but none for.*slices by position"):
        cross_validate_folds(make_team_network(), form(TEAMS, index=list(map(str, range(N)))))


def test_folds_of_a_network_are_those_of_its_matrix():
    network = make_team_network()
    expected = cross_validate_folds(network.adjacency, TEAMS[ORDER])
    assert cross_validate_folds(network, "team") == expected
    assert cross_validate_folds(network, network.node_attributes["team"]) == expected


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("adjust_for", ["team", pd.Series(TEAMS), pd.Series(TEAMS[ORDER], ORDER)])
def test_a_search_takes_a_network_and_its_groups(adjust_for, routing):
    expected = ReciprocityEstimator().fit(A, adjust_for=TEAMS)
    with sklearn.config_context(enable_metadata_routing=routing):
        test = ReciprocityTest().set_fit_request(adjust_for=True) if routing else ReciprocityTest()
        search = GridSearchCV(test, {"rho0": [0, 2, 4]}, cv=WholeNetwork(), error_score="raise")
        search.fit(make_team_network(), adjust_for=adjust_for)
    assert search.best_params_ == {"rho0": 2}
    assert search.best_score_ == pytest.approx(-(((expected.rho_ - 2) / expected.stderr_) ** 2))


def test_a_name_that_scikit_learn_cut_into_letters_is_still_a_name():
    network = make_team_network()[:4]
    assert build_adjustment_groups(network, list("team")).attributes == ("team",)


def test_a_search_on_a_square_frame_names_the_way_round():
    with pytest.warns(ReciprocityWarning, match=r"as_network\(frame\)"):
        list(WholeNetwork().split(pd.DataFrame(A)))


def test_a_pipeline_searches_a_table_of_edges_without_a_warning():
    table = pd.DataFrame(np.argwhere(A), columns=["a", "b"])
    pipeline = make_pipeline(FunctionTransformer(as_network), ReciprocityTest())
    with warnings.catch_warnings(action="error"):
        search = GridSearchCV(pipeline, {"reciprocitytest__rho0": [1]}, cv=WholeNetwork()).fit(
            table
        )
    assert search.best_score_ == pytest.approx(ReciprocityTest(1).fit(A).score())


def test_a_network_is_indexed_by_position_as_its_matrix_is():
    network = Network.from_edges(*np.nonzero(A), ORDER, weights=1 + np.arange(A.sum()))
    matrix, some = network.weights.toarray(), [9, 3, 40, 7]
    assert network.shape == (N, N)
    for part in (network[some], network[np.ix_(some, some)]):
        assert part.nodes.tolist() == ORDER[some].tolist()
        np.testing.assert_array_equal(part.weights.toarray(), matrix[np.ix_(some, some)])
    assert network[:9].n_arcs == network[:9, :9].n_arcs == np.count_nonzero(matrix[:9, :9])
    assert network[TEAMS == 1].n_nodes == 60
    np.testing.assert_array_equal(network[:9, 9:].toarray(), matrix[:9, 9:] != 0)
    for key in (3, (1, 2), ["3", "4"], [N], ([1, 2], [1, 2])):
        with pytest.raises(IndexError, match="subnetwork"):
            network[key]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keys", [int, str, float])
@pytest.mark.parametrize("form", [dict, pd.Series])
def test_ids_as_numbers_and_as_text_are_the_same_nodes_in_a_comparison(keys, form):
    larger = np.pad(OTHER, (0, 1))
    larger[N, 0] = 1
    teams = np.append(TEAMS, 1)
    expected = compare(A, larger, teams)
    as_text = Network.from_edges(*(ends.astype(str) for ends in np.nonzero(larger)))
    found = compare(
        shuffle_nodes(A), as_text, form({keys(k): team for k, team in enumerate(teams)})
    )
    assert (found.rho_a, found.rho_b) == pytest.approx((expected.rho_a, expected.rho_b))
    assert found.rho_a != pytest.approx(compare(A, larger).rho_a, abs=0.1)


def test_a_number_and_its_text_stay_two_nodes_where_a_network_has_both():
    both, number = Network.from_edges([7, "7"], ["7", 7]), Network.from_edges([7], [8])
    for networks in ([both, number], [number, both]):
        assert set(align_networks(networks)[0].nodes) == {7, "7", 8}


@pytest.mark.parametrize("n_arcs", [0, 5, 40_000])
def test_names_that_arrow_holds_are_numbered_as_plain_ones_are(n_arcs):
    ends = np.random.default_rng(0).integers(0, 9_000, (2, n_arcs)).astype(str).astype(object)
    plain = Network.from_edges(*map(list, ends), nodes=None if n_arcs else ["a"])
    held = (pd.Series(end, dtype="string[pyarrow]") for end in ends)
    network = Network.from_edges(*held, nodes=None if n_arcs else ["a"])
    assert network.nodes.tolist() == plain.nodes.tolist()
    assert (network.adjacency != plain.adjacency).nnz == 0
