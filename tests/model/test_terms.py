"""The likelihood with terms and its correction, against a multinomial logit written out in full."""

import json
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import sparse, stats
from scipy.special import softmax

from skrecip import P1Model, ReciprocityWarning, as_network
from tests.model.fitted import compute_fitted_arcs
from tests.networks import draw_matrices, make_random_matrix

N = 22
RNG = np.random.default_rng(0)
TEAM, AGE, PULL = RNG.integers(2, size=N), RNG.normal(40, 10, N), RNG.normal(size=(N, N))
SAME, GAP = TEAM[:, None] == TEAM, np.abs(AGE[:, None] - AGE)
A = make_random_matrix(N, 0.25, returned=0.35)
TERMS = {"covariates": [{"pull": PULL}, "absdiff(age)"], "vary_with": "same(team)"}
PAIRS = np.argwhere(~np.eye(N, dtype=bool))
STATES = [(0, 0), (1, 0), (0, 1), (1, 1)]


def add_attributes(B=A):
    network = as_network(B)
    network.node_attributes["team"], network.node_attributes["age"] = TEAM, AGE
    return network


def fit_multinomial_logit(B, on_rho=(), on_arcs=(), rho=None):
    """Return the coefficients, their errors, their corrected values and the log-likelihood."""
    n, node = len(B), np.eye(len(B))
    dyads = [(i, j) for i, j in combinations(range(n), 2) if not np.isnan(B[i, j] + B[j, i])]
    T = np.array(
        [
            [
                [
                    a * b,
                    *(a * b * z[i, j] for z in on_rho),
                    *(a * x[i, j] + b * x[j, i] for x in on_arcs),
                    *(a * node[i] + b * node[j]),
                    *(a * node[j] + b * node[i]),
                ]
                for a, b in STATES
            ]
            for i, j in dyads
        ]
    )
    observed = np.arange(len(dyads)), [STATES.index((B[i, j], B[j, i])) for i, j in dyads]
    # A degree of 0 rules out every state with such an arc.
    is_zero_degree = T[observed].sum(axis=0)[-2 * n :] == 0
    offset = np.where(T[..., -2 * n :] @ is_zero_degree > 0, -np.inf, (rho or 0) * T[..., 0])
    T = T if rho is None else T[..., 1:]
    theta = np.zeros(T.shape[-1])
    for _ in range(25):
        p = softmax(offset + T @ theta, axis=1)
        c = T - (p[..., None] * T).sum(axis=1, keepdims=True)
        inverse = np.linalg.pinv(np.tensordot(p[..., None] * c, c, ([0, 1], [0, 1])), 1e-11)
        theta += inverse @ c[observed].sum(axis=0)
    step = inverse @ np.einsum("ds,dsk,ds->k", p, c, ((c @ inverse) * c).sum(axis=-1)) / 2
    estimates = np.array([theta, np.sqrt(np.abs(np.diag(inverse))), theta + step])[:, : -2 * n]
    return *estimates, np.log(p[observed]).sum()


def make_incomplete():
    B = A.astype(float)
    B[np.random.default_rng(1).random(B.shape) < 0.04] = np.nan
    B[3] = np.nan
    return B


def make_zero_degrees():
    B = A.copy()
    B[0], B[:, 1], B[2], B[:, 2] = 0, 0, 0, 0
    return B


@pytest.mark.parametrize("B", [A, make_incomplete(), make_zero_degrees()])
@pytest.mark.parametrize("rho", [None, 0.7])
def test_estimates_errors_and_corrections_are_those_of_the_full_logit(B, rho):
    coef, stderr, corrected, log_likelihood = fit_multinomial_logit(
        B, [SAME], [PULL, GAP, SAME], rho
    )
    model = P1Model(rho, bias_correction=False).fit(add_attributes(B), **TERMS)
    assert list(model.results_.index) == [
        "rho",
        "rho:same(team)",
        "pull",
        "absdiff(age)",
        "same(team)",
    ]
    expected = np.column_stack([coef, stderr, 2 * stats.norm.sf(abs(coef / stderr))])
    np.testing.assert_allclose(model.results_.dropna(), expected, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(log_likelihood)
    assert rho is None or model.rho_ == rho
    model = P1Model(rho).fit(add_attributes(B), **TERMS)
    np.testing.assert_allclose(
        model.results_.dropna().iloc[:, :2].T, [corrected, stderr], atol=1e-5
    )


@pytest.mark.parametrize(
    "B", [A, make_incomplete(), make_zero_degrees(), make_random_matrix(40, 0.05)]
)
def test_the_correction_by_degree_classes_is_that_by_nodes(B):
    (rho,), (stderr,), (corrected,), _ = fit_multinomial_logit(B)
    model = P1Model().fit(B)
    assert (model.rho_, model.stderr_) == pytest.approx((corrected, stderr), abs=1e-5)
    assert model.results_.coef.tolist() == [model.rho_]
    np.testing.assert_allclose(model.alpha_, P1Model(model.rho_).fit(B).alpha_)
    assert f"corrected for bias: ρ = {corrected:.3f}" in model.summary()
    plain = P1Model(bias_correction=False).fit(B).summary()
    assert (f"ρ = {rho:.3f}" in plain, f"{corrected:.3f}" in plain) == (True, False)
    assert "bias_correction=True" in plain


def test_the_lawyers_give_the_reference_values(data):
    lawyers = pd.read_csv(data / "lazega" / "lawyers.csv")
    attributes = ["status", "gender", "office", "practice", "school"]
    calls = {
        "": {},
        "same(office) on arcs": {"covariates": "same(office)"},
        "same(office) on rho and on arcs": {"vary_with": ["same(office)"]},
        f"same({', '.join(attributes)}) on arcs": {
            "covariates": [f"same({name})" for name in attributes]
        },
    }
    references = json.loads((data / "reference-adjusted.json").read_text())["likelihood"]
    assert len(references) == 8
    for key, reference in references.items():
        name, _, terms = key.partition(", ")
        network = as_network(np.loadtxt(data / name))
        network.node_attributes[attributes] = lawyers[attributes]
        plain = P1Model(bias_correction=False).fit(network, **calls[terms])
        corrected = P1Model().fit(network, **calls[terms])
        estimates = plain.results_.coef, plain.results_.stderr, corrected.results_.coef
        expected = [reference[kind] for kind in ("coef", "stderr", "corrected")]
        np.testing.assert_allclose(estimates, expected, atol=1e-5)


@pytest.mark.parametrize("bias_correction", [False, True])
def test_fitted_probabilities_follow_from_the_attributes_and_keep_the_degrees(bias_correction):
    model = P1Model(bias_correction=bias_correction).fit(add_attributes(), **TERMS)
    model = pickle.loads(pickle.dumps(model))
    rho, on_rho, pull, gap, same = model.results_.coef
    arc = (
        model.gamma_
        + np.add.outer(model.alpha_, model.beta_)
        + pull * PULL
        + gap * GAP
        + same * SAME
    )
    weights = [0 * arc, arc, arc.T, arc + arc.T + rho + on_rho * SAME]
    _, forward, _, mutual = softmax(weights, axis=0)[:, *PAIRS.T]
    np.testing.assert_allclose(compute_fitted_arcs(model)[*PAIRS.T], forward + mutual)
    np.testing.assert_allclose(np.bincount(PAIRS[:, 0], forward + mutual), A.sum(axis=1), atol=1e-6)


def test_samples_keep_every_fitted_statistic_on_average():
    model, rng = (
        P1Model(bias_correction=False).fit(add_attributes(make_zero_degrees()), **TERMS),
        np.random.default_rng(0),
    )

    def compute_statistics(B):
        on_dyads = [B * B.T, B * B.T * SAME, B * PULL, B * GAP, B * SAME]
        return [*B.sum(axis=0), *B.sum(axis=1), *map(np.sum, on_dyads)]

    draws = np.array([compute_statistics(model.sample(rng).toarray()) for _ in range(500)])
    gaps = np.abs(draws.mean(axis=0) - compute_statistics(make_zero_degrees()))
    assert (gaps <= 4 * draws.std(axis=0) / np.sqrt(len(draws))).all()


def test_a_terms_unit_and_origin_change_only_its_coefficient_and_the_intercept():
    original = (
        P1Model(bias_correction=False).fit(A, covariates={"x": PULL}, vary_with={"z": GAP}).results_
    )
    rescaled = P1Model(bias_correction=False).fit(
        A, covariates={"x": PULL * 1e-9 + 1e-6}, vary_with={"z": GAP * 1e4 + 1e9}
    )
    np.testing.assert_allclose(rescaled.results_.pvalue[1:], original.pvalue[1:], rtol=1e-6)
    assert rescaled.rho_ == pytest.approx(original.coef["rho"] - 1e5 * original.coef["rho:z"])


def test_one_extreme_value_on_an_absent_arc_is_not_reported_as_separation():
    sign = np.sign(P1Model(bias_correction=False).fit(A, covariates={"x": PULL}).results_.coef["x"])
    i, j = np.argwhere((A + A.T + np.eye(N)) == 0)[0]
    fits = []
    for size in (1e4, 1e6):
        extreme = PULL.copy()
        extreme[i, j] = -sign * size
        fits.append(P1Model(bias_correction=False).fit(A, covariates={"x": extreme}).results_)
    assert np.isfinite(fits[1]).all(axis=None)
    np.testing.assert_allclose(*fits, atol=1e-4)


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ({"covariates": ["same(team)", "sum(age)"]}, "sum(age)"),
        ({"covariates": ["same(team)", {"apart": ~SAME}]}, "apart"),
        ({"covariates": ["same(team)", {"sender": AGE[:, None] + 0 * GAP}]}, "sender"),
        ({"covariates": ["same(team)", {"none": sparse.csr_array((N, N))}]}, "none"),
        ({"covariates": "same(team)", "vary_with": {"all": np.ones((N, N))}}, "rho:all"),
    ],
)
def test_an_absorbed_term_is_named_and_changes_nothing(terms, name):
    with pytest.warns(ReciprocityWarning, match="is absorbed") as caught:
        model = P1Model().fit(add_attributes(), **terms)
    assert [f"'{name}'" in str(warning.message) for warning in caught] == [True]
    assert f"'{name}' is absorbed" in model.summary()
    assert model.results_.loc[name].isna().all()
    without = P1Model().fit(add_attributes(), covariates="same(team)")
    np.testing.assert_allclose(model.results_.drop(name), without.results_, atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_sum_may_be_on_rho_though_the_nodes_absorb_it_on_the_arcs():
    results = P1Model(bias_correction=False).fit(add_attributes(), vary_with="sum(age)").results_
    assert list(results.index) == ["rho", "rho:sum(age)"]
    np.testing.assert_allclose(
        results.coef, fit_multinomial_logit(A, [np.add.outer(AGE, AGE)])[0], atol=1e-6
    )


def test_a_term_that_separates_is_named_and_the_rest_is_fitted_without_its_dyads():
    B = make_random_matrix(N, 0.4, returned=0.3) * SAME
    with pytest.warns(ReciprocityWarning, match=r"'same\(team\)' separates the arcs"):
        model = P1Model(bias_correction=False).fit(
            add_attributes(B), covariates=["same(team)", {"pull": PULL}]
        )
    assert (model.results_.coef["same(team)"], model.exists_) == (np.inf, False)
    within = P1Model(bias_correction=False).fit(
        np.where(SAME, B, np.nan), covariates={"pull": PULL}
    )
    np.testing.assert_allclose(model.results_.dropna(), within.results_, atol=1e-5)
    assert not (model.sample(0).toarray() * ~SAME).any()
    with pytest.warns(ReciprocityWarning) as caught:
        model = P1Model().fit(add_attributes(B), vary_with="same(team)")
    assert np.isnan(model.results_.coef[:2]).all()  # no tie between teams identifies their ρ
    assert "flat in 'rho:same(team)'" in " ".join(str(warning.message) for warning in caught)


def test_a_term_on_rho_can_separate_and_then_nothing_is_corrected():
    B = np.where(SAME, A | A.T, A)
    with pytest.warns(ReciprocityWarning) as caught:
        model = P1Model().fit(add_attributes(B), vary_with="same(team)")
    assert model.results_.coef.tolist()[1:] == [np.inf, -np.inf]
    messages = " ".join(str(warning.message) for warning in caught)
    assert "'rho:same(team)' separates the mutual dyads" in messages
    assert "not corrected" in messages


def test_a_number_that_separates_by_a_narrow_gap_is_named_too():
    with pytest.warns(ReciprocityWarning) as caught:
        model = P1Model(bias_correction=False).fit(GAP < 6, covariates={"gap": GAP}, vary_with=None)
    assert (model.converged_, model.results_.coef["gap"]) == (True, -np.inf)
    assert any("'gap' separates" in str(warning.message) for warning in caught)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@settings(max_examples=20)
@given(draw_matrices(max_nodes=12, gaps=True) | draw_matrices(max_nodes=12))
def test_any_network_converges_with_terms_and_an_empty_one_changes_nothing(B):
    n, fit = len(B), P1Model().fit
    model = fit(B, covariates={"pull": PULL[:n, :n]}, vary_with={"same": SAME[:n, :n]})
    probabilities = compute_fitted_arcs(model)
    assert np.isfinite(model.predict_proba(np.ndindex(n + 1, n + 1))).all()
    residuals = np.where(np.isnan(B + B.T) | np.eye(n, dtype=bool), 0, probabilities - B)
    assert model.converged_
    np.testing.assert_allclose([residuals.sum(0), residuals.sum(1)], 0, atol=1e-5)
    np.testing.assert_allclose(
        fit(B, covariates={"0": np.zeros((n, n))}).rho_, fit(B).rho_, atol=1e-3
    )


def test_too_many_nodes_are_refused_before_any_pair_is_evaluated():
    ring = sparse.eye_array(200_000, k=1)
    with pytest.raises(ValueError, match=r"at most 5,000 nodes.*adjust_for"):
        P1Model(bias_correction=False).fit(ring, covariates={"back": ring.T})


def test_past_the_size_limit_auto_warns_and_a_required_correction_is_refused(monkeypatch):
    monkeypatch.setattr("skrecip._methods.likelihood.MAX_CLASSES", 5)
    with pytest.raises(ValueError, match="Use ReciprocityEstimator"):
        P1Model(bias_correction=True).fit(A)
    with pytest.warns(ReciprocityWarning, match="not corrected.*over the limit of 5"):
        assert P1Model().fit(A).rho_ == P1Model(bias_correction=False).fit(A).rho_


def test_one_name_is_one_term():
    twice = P1Model(bias_correction=False).fit(
        A, covariates={"x": GAP}, vary_with={"x": sparse.csr_array(GAP)}
    )
    assert twice.results_.equals(
        P1Model(bias_correction=False).fit(A, vary_with={"x": GAP}).results_
    )
    with pytest.raises(ValueError, match="each have a term 'x'"):
        P1Model(bias_correction=False).fit(A, covariates={"x": PULL}, vary_with={"x": GAP})
    with pytest.raises(ValueError, match="bias_correction must be"):
        P1Model(bias_correction="no").fit(A)
