"""CrossReciprocity against a literal twin, and against reference values."""

import json
from collections import Counter
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

from skrecip import (
    CrossReciprocity,
    ReciprocityEstimator,
    ReciprocityWarning,
    datasets,
    read_networks,
)
from tests import naive
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def list_naive_cycles(A, B, groups):
    """Yield the cycles of the doubled network, and those that one null dyad would complete."""
    n, states, arc_counts = len(A), {}, Counter()
    for i, j in permutations(range(n), 2):
        if A[j, i] == B[i, j] == 0 and not np.isnan(A[i, j] + B[j, i]):
            states[i, n + j] = f"{A[i, j]:.0f}{B[j, i]:.0f}"
            states[n + j, i] = states[i, n + j][::-1]
            arc_counts[groups[i], groups[j]] += A[i, j] + B[j, i]
    partners = [[j for j in range(2 * n) if (i, j) in states] for i in range(2 * n)]
    for term, pattern in enumerate([naive.PATTERN_A, naive.PATTERN_B]):
        for i, j in [pair for pair, state in states.items() if state == pattern[0]]:
            for nodes in product([i], [j], partners[j], partners[i]):
                dyads = [tuple(sorted(step)) for step in naive.list_steps(nodes)]
                strata = {(groups[low], groups[high - n]) for low, high in dyads}
                if len(set(nodes)) < 4 or len(strata) > 1 or nodes[2:] not in states:
                    continue
                actual = [states[step] for step in naive.list_steps(nodes)]
                wrong = [k for k in range(4) if actual[k] != pattern[k]]
                if len(wrong) < 2 and all(pattern[k] == "00" for k in wrong):
                    tied = [dyads[k] for k in wrong or range(4) if actual[k] != "00"]
                    yield term, bool(wrong), np.array(nodes) % n, tied, 1 / arc_counts[strata.pop()]


def estimate_naive_exchange(A, B, groups):
    """Return exchange and its jackknife variance, in which a node and its copy are one unit."""
    n = len(A)
    by_dyad, by_node, middle = np.zeros((2, 2, n, 2 * n)), np.zeros((2, n)), np.zeros(n)
    for term, is_incomplete, nodes, dyads, weight in list_naive_cycles(A, B, groups):
        for dyad in dyads:
            by_dyad[term, int(is_incomplete), *dyad] += weight
        if not is_incomplete:
            by_node[term, nodes] += weight
            middle[nodes[:2]] += weight * term
    q_a, q_b = by_node.sum(axis=1) / 4
    odds = q_a / q_b
    finite = naive.compute_finite_variance(*(by_dyad[0] - odds * by_dyad[1]) / q_a)
    deltas = (by_node[0] - odds * by_node[1]) / (q_a - odds * middle)
    return np.log(odds), max(finite, np.sum(deltas**2) - finite)


@pytest.fixture(scope="module")
def relations():
    """Three relations that are independent within four communities, but not overall."""
    options = {"rho": 1.0, "mean_degree": 15, "theta": 2.5, "groups": np.arange(200) % 4}
    return {name: datasets.make_p1(200, random_state=k, **options) for k, name in enumerate("abc")}


@pytest.mark.parametrize(("n", "groups"), [(20, None), (24, [0] * 16 + [1] * 8)])
def test_both_terms_and_their_errors_equal_the_literal_ones(n, groups):
    A, B = (make_random_matrix(n, 0.2, seed, returned=0.1).astype(float) for seed in (0, 1))
    A[0, 1] = A[1, 0] = np.nan
    expected = [estimate_naive_exchange(A, other, groups or [0] * n) for other in (B, B.T)]
    assert np.isfinite(expected).all()
    for engine in "dense", "sparse":
        results = CrossReciprocity(engine=engine).fit([A, B], adjust_for=groups).results_
        actual = np.column_stack([results["estimate"], results["stderr"] ** 2])
        np.testing.assert_allclose(actual, expected, rtol=1e-9)


def test_the_estimates_equal_the_reference_values(data):
    reference = json.loads((data / "reference-exchange.json").read_text())
    assert len(reference) == 5
    for key, terms in reference.items():
        source, description = key.split(": ")
        first, second, *adjustment = description.split(", ")
        if source == "lazega":
            networks = [np.loadtxt(data / "lazega" / f"EL{x}.dat") for x in ("adv", "friend")]
        else:
            layers = read_networks(data / "multiplex" / f"{source}.csv", by="layer")
            networks = [layers[first], layers[second]]
        offices = pd.read_csv(data / "lazega" / "lawyers.csv")["office"].to_numpy()
        fitted = CrossReciprocity().fit(networks, adjust_for=offices if adjustment else None)
        for term, (expected, _) in terms.items():
            assert getattr(fitted, f"{term}_") == pytest.approx(expected, abs=1e-9), key


def test_each_pair_and_relation_gets_the_result_that_it_gets_alone(relations):
    fitted = CrossReciprocity().fit(relations)
    rows = fitted.results_.set_index(["first", "second", "term"])
    assert len(rows) == 6
    alone = CrossReciprocity().fit([relations["c"], relations["b"]])
    expected = [alone.exchange_, alone.stderr_, alone.pvalue_]
    actual = rows.loc[("b", "c", "exchange"), ["estimate", "stderr", "pvalue"]]
    assert actual.tolist() == pytest.approx(expected)
    own = ReciprocityEstimator().fit(relations["b"])
    actual = fitted.relations_.loc["b", ["rho", "stderr"]]
    assert actual.tolist() == pytest.approx([own.rho_, own.stderr_])


def test_nodes_are_matched_by_label(relations):
    edges = [np.column_stack(relations[name].nonzero()) for name in "ab"]
    tables = [
        pd.DataFrame(pairs, columns=["source", "target"]).map("n{}".format) for pairs in edges
    ]
    expected = CrossReciprocity().fit([relations["a"], relations["b"]]).exchange_
    assert CrossReciprocity().fit([tables[0], tables[1][::-1]]).exchange_ == pytest.approx(expected)


@pytest.mark.slow
def test_communities_are_not_mistaken_for_exchange(relations):
    pair = [relations["a"], relations["b"]]
    assert CrossReciprocity().fit(pair).confidence_interval().low > 0.5
    results = CrossReciprocity(find_communities=True, random_state=0).fit(pair).results_
    assert (results["estimate"].abs() < 0.4).all()
    assert (results["estimate"].abs() < 3 * results["stderr"]).all()


def test_an_undirected_relation_gives_no_information(relations):
    with pytest.warns(ReciprocityWarning, match="one-way arcs"):
        fitted = CrossReciprocity().fit([relations["a"], relations["b"] + relations["b"].T > 0])
    assert fitted.status_ == "no information"
    assert np.isnan([fitted.exchange_, fitted.cooccurrence_, fitted.pvalue_]).all()


@pytest.mark.parametrize(
    ("networks", "message"),
    [
        (np.eye(5), "A is one network"),
        ({"a": np.eye(5)}, "got 1 network"),
        ([np.eye(5)] * 31, "2 to 30 relations"),
        ([np.eye(5), pd.DataFrame({"source": ["x"], "target": ["y"]})], "shares no node"),
    ],
)
def test_input_that_is_not_several_relations_is_refused(networks, message):
    with pytest.raises(ValueError, match=message):
        CrossReciprocity().fit(networks)
