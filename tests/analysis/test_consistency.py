"""One question has one answer, through every entry point and in every output."""

import csv
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV

from skrecip import (
    SCORE,
    GroupedReciprocity,
    ReciprocityTest,
    ReciprocityWarning,
    WholeNetwork,
    analyze,
    compare,
    read_network,
)
from skrecip._adjustment import can_search_communities
from skrecip.datasets import make_p1
from tests.cli.conftest import CAMPS, parse_json, write_edges
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

KEYS = ("rho", "stderr", "low", "high", "pvalue")


def to_floats(values):
    return [np.nan if value is None or np.isinf(value) else value for value in values]


def draw_network(n_nodes, rho, theta, seed):
    options = {"mean_degree": min(n_nodes / 4, 12), "groups": 3, "theta": theta}
    return make_p1(n_nodes, rho=rho, random_state=seed, **options).toarray()


@pytest.mark.slow
@settings(max_examples=16, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
@given(
    n_nodes=st.sampled_from([14, 30, 90]),
    rho=st.sampled_from([0.0, 2.0, 3.5]),
    theta=st.sampled_from([0.0, 3.0]),
    seed=st.integers(0, 1000),
    rho0=st.sampled_from([0.0, 1.5, 2.5]),
    level=st.sampled_from([0.95, 0.8]),
    variance_method=st.sampled_from(["robust", "finite"]),
    has_groups=st.booleans(),
)
def test_every_entry_point_gives_one_consistent_result(
    run, n_nodes, rho, theta, seed, rho0, level, variance_method, has_groups
):
    write_edges("first.csv", draw_network(n_nodes, rho, theta, seed))
    write_edges("second.csv", draw_network(n_nodes, 2.0, theta, seed + 1))
    teams = pd.Series(np.arange(n_nodes) % 2, [f"p{k}" for k in range(n_nodes)], name="team")
    teams.rename_axis("id").to_csv("teams.csv")
    shared = {"rho0": rho0, "variance_method": variance_method, "n_resamples": 79}
    options = shared | {"seed": seed, "confidence_level": level, "nodes": "teams.csv"}
    options |= {"adjust_for": "team"} if has_groups else {}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]

    network = read_network("first.csv", nodes="teams.csv")
    test = ReciprocityTest(
        **shared, random_state=seed, find_communities=can_search_communities(network)
    )
    test.fit(network, adjust_for=options.get("adjust_for"))
    low, high = test.confidence_interval(level)
    expected = to_floats([test.rho_, test.stderr_, low, high, test.pvalue_])
    (row,) = csv.DictReader(run("fit", "first.csv", "--csv", *flags).stdout.splitlines())
    outputs = (
        vars(analyze("first.csv", **options).answer),
        parse_json(run("fit", "first.csv", "--json", *flags))["answer"],
        {key: float(row.get(f"answer_{key}") or "nan") for key in KEYS},
    )
    for output in outputs:
        np.testing.assert_array_equal(to_floats(output[key] for key in KEYS), expected)
    if not np.isnan(low):
        assert low <= test.rho_ <= high or np.isnan(test.rho_)
        assert (test.pvalue_ > 1 - level + 1e-12) == (low <= rho0 <= high)

    both = analyze({"first": "first.csv", "second": "second.csv"}, changes=True, **options)
    (change,), (first, second) = both.answer.changes, (x.answer for x in both.networks)
    if change["difference"] is not None:
        assert change["difference"] == pytest.approx(second.rho - first.rho)
    if change["pvalue"] is not None:
        assert (change["pvalue"] > 1 - level) == (change["low"] <= 0 <= change["high"])


def test_the_top_level_has_no_estimate_and_the_estimands_have_the_same_keys():
    record = analyze(CAMPS, adjust_for=np.arange(150) % 2).to_dict()
    removed = {*KEYS, "statistic", "status", "curve", "net_of_communities", "regression", "pooled"}
    assert not removed & record.keys()
    estimands = [record[name] for name in ("answer", "group_adjusted", "unadjusted")]
    assert [x["net_of"] for x in estimands] == [["groups", "communities"], ["groups"], []]
    assert estimands[0].keys() == estimands[1].keys() == estimands[2].keys()
    for estimand, adjust_for in zip(estimands[1:], (np.arange(150) % 2, None), strict=True):
        test = ReciprocityTest().fit(CAMPS, adjust_for=adjust_for)
        assert [estimand[key] for key in KEYS] == [
            test.rho_,
            test.stderr_,
            *test.confidence_interval(),
            test.pvalue_,
        ]
    assert "group_adjusted" not in analyze(CAMPS).to_dict()
    assert analyze(CAMPS).to_frame().columns[0].startswith("answer_")


def test_each_of_many_networks_gets_the_result_that_it_gets_alone():
    networks = [CAMPS, *(make_random_matrix(9, 0.25, seed) for seed in range(11))]
    together = analyze(networks, n_resamples=39).networks
    for index in (0, 1, 11):
        assert together[index].answer == analyze(networks[index], n_resamples=39, n_jobs=1).answer
    assert {together[0].answer.method, together[11].answer.method} == {"wald", "exact"}


@pytest.mark.slow
def test_communities_in_one_network_only_are_no_change_by_default():
    before, after = (
        make_p1(240, rho=2.0, mean_degree=14, groups=3, theta=theta, random_state=seed)
        for seed, theta in enumerate((0.0, 3.0))
    )
    (change,) = analyze({"before": before, "after": after}, changes=True).answer.changes
    expected = compare(before, after, find_communities=True, random_state=0)
    assert (change["difference"], change["pvalue"]) == (expected.difference, expected.pvalue)
    assert compare(before, after).pvalue < 0.001 < 0.05 < change["pvalue"]


def test_a_grid_of_null_values_is_tested_from_one_fit(run):
    answer = parse_json(run("fit", "ties.csv", "--json", "--rho0", 1, "--rho0", 2))["answer"]
    assert vars(analyze("ties.csv", rho0=np.array([1, 2])).answer) == answer
    alone = [analyze("ties.csv", rho0=value).answer for value in (1, 2)]
    assert answer["tests"] == [
        {"rho0": value, "statistic": one.statistic, "pvalue": one.pvalue}
        for value, one in zip((1, 2), alone, strict=True)
    ]
    assert answer["pvalue"] == alone[0].pvalue
    assert run("fit", "ties.csv", "--rho0", 1, "--rho0", 2).stdout.count("test of ρ") == 2


def test_a_grid_search_prefers_the_nearer_value_although_an_allowance_covers_both():
    test = ReciprocityTest(find_communities=True, random_state=0)
    B = make_p1(300, rho=1, mean_degree=6, groups=60, theta=4.5, random_state=0)
    rho, allowance = test.fit(B).rho_, test.closeness_left_
    assert allowance > 0.4
    search = GridSearchCV(test, {"rho0": [rho - 0.37, rho + 0.13]}, cv=WholeNetwork()).fit(B)
    assert search.best_params_ == {"rho0": rho + 0.13}


@pytest.mark.parametrize("method", ["exact", "lrt"])
def test_the_estimate_of_a_test_lies_in_its_own_interval(method):
    B = make_p1(40, rho=4, mean_degree=2, random_state=60)
    test = ReciprocityTest(method=method, n_resamples=199, random_state=0).fit(B)
    low, high = test.confidence_interval()
    assert low < test.rho_ < high
    assert test.rho_ != ReciprocityTest(method="wald").fit(B).rho_


def test_communities_that_were_fitted_to_the_same_ties_are_only_described():
    B = make_p1(300, rho=2, mean_degree=12, random_state=3)
    result = analyze(B, communities=6)
    assert [group["descriptive"] for group in result.answer.groups] == [True] * 6
    assert not hasattr(result.answer, "pooled")
    assert "descriptive" in result.summary()
    grouped = GroupedReciprocity().fit(B, groups=SCORE(6, random_state=0))
    assert np.isnan(
        [grouped.rho_, grouped.heterogeneity_pvalue_, *grouped.confidence_interval()]
    ).all()
    assert grouped.pairwise().empty


def test_concurrent_analyses_keep_their_own_warnings_and_the_callers():
    networks = [make_random_matrix(30, 0.2, seed) * (1 + seed % 2) for seed in range(12)]
    expected = [analyze(B, no_check=True).warnings for B in networks]
    assert expected[0] != expected[1]
    with warnings.catch_warnings(record=True, action="always") as caught:
        with ThreadPoolExecutor(4) as executor:
            results = list(executor.map(lambda B: analyze(B, no_check=True), networks))
        warnings.warn("the caller's own", ReciprocityWarning, stacklevel=1)
    assert [result.warnings for result in results] == expected
    assert str(caught[-1].message) == "the caller's own"
