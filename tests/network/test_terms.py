import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skrecip import Network, P1Model, as_network
from skrecip.network import parse_terms
from tests.networks import make_random_matrix

NODES = list("abcde")
ROWS, COLUMNS = np.arange(5)[:, None], np.arange(5)
X = np.arange(25.0).reshape(5, 5) * (1 - np.eye(5))


def make_network(A=None, **attributes):
    made = as_network(pd.DataFrame(make_random_matrix(5) if A is None else A, NODES, NODES))
    for name, values in {
        "office": list("xxyyz"),
        "age": [30, 41, 25, 30, 60],
        **attributes,
    }.items():
        made.node_attributes[name] = values
    return made


def evaluate_matrix(term, of=None, symmetric=False):
    (parsed,) = parse_terms(of or make_network(), term, name="covariates", symmetric=symmetric)
    values = pickle.loads(pickle.dumps(parsed)).values(ROWS, COLUMNS)
    assert values.dtype == np.float64
    assert parsed.values(ROWS[:0, 0], COLUMNS[:0]).shape == (0,)
    return values


@pytest.mark.parametrize("age", [[30, 41, 25, 30, 60], ["30", " 41", "25.0", "3e1", "60"]])
def test_terms_of_attributes_have_their_defined_values(age):
    numbers, office = [30, 41, 25, 30, 60], "xxyyz"
    of = make_network(age=age)
    assert evaluate_matrix("same(office)", of).tolist() == [
        [a == b for b in office] for a in office
    ]
    assert evaluate_matrix(" absdiff( age )", of).tolist() == [
        [abs(a - b) for b in numbers] for a in numbers
    ]
    assert evaluate_matrix("sum('age')", of).tolist() == [[a + b for b in numbers] for a in numbers]


def test_terms_keep_their_order_and_get_one_spelling():
    given = ["same( office )", {"near": X, "far": X}, "sum(age)"]
    terms = parse_terms(make_network(), given, name="covariates", symmetric=False)
    assert [(term.name, term.kind, term.attribute) for term in terms] == [
        ("same(office)", "same", "office"),
        ("near", "matrix", None),
        ("far", "matrix", None),
        ("sum(age)", "sum", "age"),
    ]
    assert parse_terms(make_network(), None, name="covariates", symmetric=True) == []


@pytest.mark.parametrize(
    "form",
    [
        lambda: X.tolist(),
        lambda: np.where(np.eye(5), np.nan, X),
        lambda: sparse.csr_matrix(X),
        lambda: sparse.coo_array(X + np.eye(5)),
        lambda: pd.DataFrame(X),
        lambda: pd.DataFrame(X, NODES, NODES).loc[list("ecabd"), list("badce")],
        lambda: pd.DataFrame(X, NODES, NODES).reindex(index=[*"zabcde"], columns=[*"abcdey"]),
        lambda: pd.DataFrame(X[::-1, ::-1], columns=NODES[::-1]),
    ],
)
def test_every_form_of_a_matrix_is_aligned_to_the_nodes(form):
    assert np.array_equal(evaluate_matrix({"x": form()}), X)


def test_another_network_is_a_term_by_its_labels():
    before = Network.from_edges(["e", "b", "q"], ["a", "c", "a"], nodes=list("qedcba"))
    assert np.argwhere(evaluate_matrix({"before": before})).tolist() == [[1, 2], [4, 0]]


def test_a_term_neither_changes_nor_follows_its_matrix():
    given = X + np.eye(5)
    (term,) = parse_terms(make_network(), {"x": given}, name="covariates", symmetric=False)
    assert np.array_equal(given, X + np.eye(5))
    given[:] = 0
    assert term.values(0, 1) == 1


def test_a_sparse_term_on_a_million_nodes_stays_sparse():
    ring = sparse.eye_array(10**6, k=1)
    (term,) = parse_terms(as_network(ring), {"x": ring + ring.T}, name="z", symmetric=True)
    assert term.values([5, 5], [4, 9]).tolist() == [1, 0]


def test_values_may_be_missing_where_the_dyads_are():
    A = make_random_matrix(5).astype(float)
    A[4], A[0, 1] = np.nan, np.nan
    of = make_network(A, age=[1, 2, 3, 4, None])
    assert np.isnan(evaluate_matrix("same(age)", of)[0, 4])
    assert np.isnan(evaluate_matrix({"x": A}, of)[0, 1])
    assert np.isnan(evaluate_matrix({"x": make_network(A)}, of)[0, 1])
    with pytest.raises(ValueError, match="'x' has no value for 'e'"):
        evaluate_matrix({"x": make_network(A)})


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("same(ofice)", r"'same\(ofice\)' names no attribute.*Did you mean 'office'"),
        ("nodematch(office)", r"Did you mean same\(office\)"),
        ("office", "'office' is not of a known form"),
        ("same(office) + sum(age)", "several terms"),
        ("__import__('os')", "not of a known form"),
        ("absdiff(office)", r"'absdiff\(office\)' needs finite numbers.*'x'"),
        ("sum(day)", "needs finite numbers"),
        ("same(gaps)", "no value for 2 nodes: 'b', 'd'"),
        ("same(lists)", "one label per node"),
        (["same(age)", "same( age)"], "given twice"),
        ({"x": X[:4]}, r"'x' has shape \(4, 5\)"),
        ({"x": None}, "'x' has shape"),
        ({"x": sparse.eye_array(4)}, "'x' has shape"),
        ({"x": X.astype(str)}, "'x' must be a square matrix of real numbers"),
        ({"x": np.where(X == 7, np.nan, X + X.T)}, "'x' is missing .* such as 'b', 'c'"),
        ({"x": sparse.csr_array(np.where(X == 7, np.inf, 0))}, "'x' is missing or infinite"),
        ({"x": pd.DataFrame(X, [*"abcdz"], NODES)}, "'x' has no row for 'e'"),
        ({"x": pd.DataFrame(X, NODES, [*"abcdd"])}, "more than one column for 'd'"),
        ({"x": X}, "'x' must be symmetric"),
        ({"x": sparse.csr_array(X)}, "'x' must be symmetric"),
        ({"rho": X + X.T}, "cannot name a matrix"),
        (X, "takes terms"),
    ],
)
def test_a_bad_term_is_refused_by_name(terms, message):
    of = make_network(
        gaps=["u", None, "v", " ", "u"], lists=[[1]] * 5, day=pd.date_range("2020", periods=5)
    )
    with pytest.raises(ValueError, match=message) as error:
        parse_terms(of, terms, name="vary_with", symmetric=True)
    assert "vary_with" in str(error.value)


@pytest.mark.parametrize(
    "form",
    [
        lambda first, second: zip(first, second, strict=True),
        lambda first, second: (np.array(pair) for pair in zip(first, second, strict=True)),
        lambda first, second: pd.DataFrame({"from": first, "to": second}),
        lambda first, second: pd.MultiIndex.from_arrays([first, second]),
        lambda first, second: dict.fromkeys(zip(first, second, strict=True)).keys(),
    ],
)
def test_pairs_may_be_any_iterable(form):
    model = P1Model().fit(make_random_matrix(20))
    expected = model.predict_proba([(0, 3), (1, 4), (2, 5)])
    assert np.array_equal(model.predict_proba(form([0, 1, 2], [3, 4, 5])), expected)
