"""Every supplementary result gets the answer's adjustment, or says that it could not."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import softmax

import skrecip
from skrecip import analyze, as_network
from skrecip.datasets import make_p1, make_weighted
from tests import naive
from tests.cli.conftest import extract_page_text, split_words, write_edges
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

NODES = np.arange(120)
TEAMS = as_network(make_p1(120, rho=1, mean_degree=10, groups=NODES % 4, theta=2.5, random_state=0))
TEAMS.node_attributes = pd.DataFrame({"team": NODES % 4, "sex": NODES // 4 % 2})


@pytest.mark.slow
def test_the_checks_are_within_the_groups_in_the_text_and_on_the_page(tmp_path):
    result = analyze(TEAMS, groups="team", gof=True, bootstrap=20, no_check=True)
    found, options = result.to_dict(), {"adjust_for": "team", "random_state": 0}
    drawn = skrecip.bootstrap(TEAMS, n_resamples=20, **options).confidence_interval
    assert (found["bootstrap"]["low"], found["bootstrap"]["high"]) == drawn
    assert found["gof"]["pvalue"] == skrecip.goodness_of_fit(TEAMS, **options).pvalue > 0.05
    result.to_html(tmp_path / "page.html")
    for text in (
        split_words(result.summary()),
        split_words(extract_page_text(tmp_path / "page.html")),
    ):
        assert f"{drawn.low:.3f} to {drawn.high:.3f}" in text
        assert "no departure from the p1 model adjusted for 4 groups" in text


def test_the_regression_is_adjusted_for_the_groups_and_the_likelihood_says_that_it_is_not():
    options = {"groups": "team", "vary_with": "same(sex)", "mle": True, "no_check": True}
    result = analyze(TEAMS, covariate="same(sex)", **options)
    adjusted, unadjusted = (
        skrecip.ReciprocityRegression().fit(TEAMS, vary_with="same(sex)", adjust_for=known)
        for known in ("team", None)
    )
    assert result.answer.regression == adjusted.results_.reset_index().to_dict("records")
    assert "regression" not in result.to_dict()
    assert f"{adjusted.intercept_:.3f}" in result.summary()
    assert f"{unadjusted.intercept_:.3f}" not in result.summary()
    diagnostic = "the MLE is not adjusted for the groups"
    assert diagnostic in " ".join(result.warnings)
    assert diagnostic not in " ".join(analyze(TEAMS, covariate="same(team)", **options).warnings)


def test_steps_are_adjusted_for_found_communities_or_say_that_they_are_not():
    result = analyze(TEAMS, vary_with="sum(sex)", bootstrap=20, find_communities=True)
    expected = skrecip.ReciprocityRegression(find_communities=True, random_state=0)
    assert result.answer.net_of == ["communities"]
    assert (
        result.answer.regression[0]["coef"] == expected.fit(TEAMS, vary_with="sum(sex)").intercept_
    )
    assert "the bootstrap is not adjusted for the communities" in " ".join(result.warnings)


def test_a_bootstrap_that_cannot_keep_the_groups_says_so():
    B = TEAMS.adjacency.toarray().astype(float)
    B[0, 1] = np.nan
    result = analyze(B, groups=NODES % 4, bootstrap=5, no_check=True)
    assert result.to_dict()["bootstrap"]["n_resamples"] == 5
    assert "the bootstrap is not adjusted for the groups" in " ".join(result.warnings)


@pytest.mark.slow
def test_checks_that_were_asked_for_are_on_the_page_where_the_weights_lead(tmp_path):
    scores = make_weighted(15, correlation=0.5, kind="scores", random_state=0)
    result = analyze(scores, gof=True, bootstrap=20)
    result.to_html(tmp_path / "page.html")
    assert result.answer.measure == "correlation"
    for text in (
        split_words(result.summary()),
        split_words(extract_page_text(tmp_path / "page.html")),
    ):
        assert "Parametric bootstrap" in text
        assert "could not be checked" in text


@pytest.mark.slow
def test_the_conditional_estimate_leads_with_the_exact_interval():
    few = make_p1(40, rho=4, mean_degree=2, random_state=60)
    result = analyze({"one": few, "other": make_random_matrix(16, 0.2)})
    answer, unadjusted = result.networks[0].answer, skrecip.ReciprocityEstimator().fit(few).rho_
    assert answer.low < answer.rho < answer.high < unadjusted
    for text in (result.summary(), result.networks[0].summary()):
        assert f"{answer.rho:.3f}" in text
        assert f"{unadjusted:.3f}" not in text
    assert "rough" not in split_words(result.networks[0].summary())


@pytest.mark.slow
def test_the_conditional_estimate_equals_that_of_all_networks_with_the_degrees():
    n_inside = 0
    for B in (make_random_matrix(6, 0.3, seed, returned=0.2) for seed in range(6)):
        others = naive.enumerate_networks_with_degrees(B)
        excess = np.array([(C * C.T).sum() - (B & B.T).sum() for C in others]) / 2
        answer = analyze(B, method="exact", n_resamples=199).answer
        if not excess.min() < 0 < excess.max():
            assert answer.stderr is None
            continue
        rho = brentq(lambda rho, x: x @ softmax(rho * x), -9, 9, (excess,))
        stderr = (excess**2 @ softmax(rho * excess)) ** -0.5
        assert answer.rho == pytest.approx(rho, abs=0.3 * stderr)
        assert answer.stderr == pytest.approx(stderr, rel=0.15)
        n_inside += 1
    assert n_inside


@pytest.mark.slow
def test_no_order_of_the_rows_and_no_isolate_moves_an_exact_answer():
    ends = np.argwhere(make_p1(30, rho=3, mean_degree=2, random_state=1).toarray())
    table = pd.DataFrame(ends, columns=["source", "target"])
    first = analyze(table, n_resamples=99).answer
    assert first.method in ("exact", "conditional")
    assert analyze(table[::-1].astype(str), n_resamples=99).answer == first
    assert analyze(table, nodes=list(range(99, -1, -1)), n_resamples=99).answer == first


def test_a_users_own_words_are_never_rewritten(run):
    write_edges("min_weight.csv", TEAMS.adjacency.toarray())
    pd.DataFrame({"id": [f"p{k}" for k in NODES], "n_steps": NODES % 7}).to_csv("n_jobs.csv")
    flags = ("--nodes", "n_jobs.csv", "--vary-with", "absdiff(n_steps)", "--no-check")
    text = run("fit", "min_weight.csv", *flags).stdout
    assert text.splitlines()[-1].startswith("min_weight.csv: ")
    assert "absdiff(n_steps)" in text
    assert not re.search("--(n-steps|min-weight)", text)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda B: skrecip.ReciprocityEstimator().fit(B),
        lambda B: skrecip.ReciprocityTest(n_resamples=39).fit(B),
        lambda B: skrecip.P1Model().fit(B),
        lambda B: skrecip.GroupedReciprocity().fit([B]),
        lambda B: skrecip.ReciprocityRegression().fit(B, vary_with=[]),
    ],
)
def test_every_estimator_of_rho_has_a_status(fitted):
    few = make_random_matrix(20, 0.2)
    networks = TEAMS, few, few & ~few.T, 0 * few, np.eye(3, k=1)
    assert [fitted(B).status_ for B in networks] == [
        "ok",
        "few dyads",
        "boundary",
        "no information",
        "too small",
    ]


def test_a_table_of_pairs_gives_terms_and_a_pair_that_it_lacks_is_named():
    km = np.abs(np.subtract.outer(NODES, NODES)) % 7
    first, second = np.triu_indices(120, 1)
    pairs = pd.DataFrame({"a": first, "b": second, "km": km[first, second]})
    options = {"no_check": True, "weighted": True, "zeros": "value"}
    given = analyze(TEAMS, pairs=pairs, vary_with="km", covariate="km", **options)
    expected = analyze(TEAMS, vary_with={"km": km}, covariate={"km": km}, **options)
    assert given.answer.regression == expected.answer.regression
    assert (
        given.to_frame()["weighted_km_coef"][0]
        == expected.to_dict()["weighted"]["terms"][0]["coef"]
    )
    with pytest.raises(ValueError, match=r"'0'.{1,5}'1'"):
        analyze(TEAMS, pairs=pairs[1:], covariate="km", **options)


def test_a_test_that_cannot_be_trusted_is_called_rough():
    assert "test are rough" in split_words(
        analyze(make_random_matrix(16, 0.2), no_check=True).summary()
    )


def test_clusters_that_cannot_be_adjusted_for_are_not_said_to_be_both_found_and_not():
    B = make_p1(60, rho=2, mean_degree=3, groups=12, theta=4, random_state=7)
    result = analyze(B, method="wald")
    assert not result.to_dict()["communities_found"]
    assert "too few cycles" in split_words(result.summary())
    assert "were found" not in result.summary()
