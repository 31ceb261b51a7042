"""The adjusted results on public networks, against an independent implementation's."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from skrecip import (
    ReciprocityEstimator,
    ReciprocityRegression,
    compare,
    node_reciprocity,
    read_network,
)
from skrecip._inference import compute_influence, sum_by_node
from skrecip.counts import list_dyads
from skrecip.network import build_adjustment_groups, get_arcs
from tests.data import DATA

REFERENCE = json.loads((DATA / "reference-adjusted.json").read_text()) if DATA.is_dir() else {}
NODE_TABLES = {
    "ukfaculty.csv": "ukfaculty-nodes.csv",
    "lazega/ELadv.dat": "lazega/lawyers.csv",
    "lazega/ELfriend.dat": "lazega/lawyers.csv",
}

pytestmark = [
    pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning"),
    pytest.mark.usefixtures("data"),
]
on_both_engines = pytest.mark.parametrize("engine", ["sparse", "dense"])


@cache
def load_network(name):
    if name.startswith("email"):
        labels = DATA / "email-Eu-core-department-labels.txt"
        table = pd.read_csv(labels, sep=" ", names=["department"], index_col=0, dtype=str)
        return read_network(DATA / name, nodes=table)
    return read_network(
        DATA / name, nodes=DATA / NODE_TABLES[name] if name in NODE_TABLES else None
    )


def parametrize_cases(section):
    return pytest.mark.parametrize(
        ("case", "expected"),
        REFERENCE.get(section, {}).items(),
        ids=lambda x: x if isinstance(x, str) else "",
    )


def parse_groups(case):
    return case.partition(", for ")[2].split(" and ") if ", for " in case else None


def compute_sandwich_stderr(A, adjust_for, fitted, engine):
    """The reference's node-clustered error: the jackknife's node sums, without the leverages."""
    (dyads,), groups = list_dyads(get_arcs(A)), build_adjustment_groups(A, adjust_for)
    influence, odds = (
        compute_influence(dyads, groups and groups.codes, engine, 1),
        np.exp(fitted.rho_),
    )
    cycles = (
        sum_by_node(dyads, influence.evaluate(odds)[0] + odds * influence.b) / influence.a.sum()
    )
    return max(fitted.variance_, cycles @ cycles - fitted.variance_) ** 0.5


@pytest.mark.slow
@on_both_engines
@parametrize_cases("adjusted")
def test_adjusted_estimates_and_both_errors(case, expected, engine):
    A = load_network(case.split(",")[0])
    for adjust_for, values in ((parse_groups(case), expected), (None, expected["unadjusted"])):
        fitted = ReciprocityEstimator("finite", engine).fit(A, adjust_for=adjust_for)
        found = fitted.rho_, fitted.stderr_, compute_sandwich_stderr(A, adjust_for, fitted, engine)
        assert found == pytest.approx((values["rho"], values["stderr"], values["robust"]), abs=1e-6)


@on_both_engines
@parametrize_cases("regression")
def test_regressions(case, expected, engine):
    fitted = ReciprocityRegression(engine=engine, variance_method="finite").fit(
        load_network(case.split(",")[0]), vary_with=re.findall(r"\w+\(\w+\)", case)
    )
    for column, values in expected.items():
        assert fitted.results_[column].tolist() == pytest.approx(values, abs=1e-6)


@on_both_engines
@parametrize_cases("node scores")
def test_node_scores(case, expected, engine):
    scores = node_reciprocity(load_network(case.split(",")[0]), parse_groups(case), engine=engine)
    assert scores["score"].tolist() == pytest.approx(expected, abs=1e-6)


@on_both_engines
@parametrize_cases("change")
def test_changes(case, expected, engine):
    pair = map(load_network, case.split(",")[0].split(" to "))
    result = compare(*pair, parse_groups(case), engine=engine, variance_method="finite")
    assert {key: getattr(result, key) for key in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "with_labels", "expected"),
    [("polblogs.gml", 2.61, 2.38), ("email-Eu-core.txt", 3.74, 3.26)],
)
def test_found_communities_adjust_for_more_than_the_labels(name, with_labels, expected):
    """`expected` is the mean over seeds of an independent implementation."""
    for seed in (0, 1):
        fitted = ReciprocityEstimator("robust", find_communities=True, random_state=seed)
        assert fitted.fit(load_network(name)).rho_ < with_labels
        assert fitted.rho_ == pytest.approx(expected, abs=fitted.stderr_)
