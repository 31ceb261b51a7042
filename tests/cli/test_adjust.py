import csv
import io

import numpy as np
import pandas as pd
import pytest

from skrecip import (
    P1Model,
    ReciprocityRegression,
    bootstrap,
    goodness_of_fit,
    node_reciprocity,
)
from tests.cli.conftest import parse_json

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


@pytest.mark.slow
def test_further_analyses_are_adjusted_too(run, camps):
    flags = "--json --no-check --nodes people.csv --adjust-for camp --gof --bootstrap 9 --mle"
    document = parse_json(run("fit", "camps.csv", *flags.split()))
    options = {"adjust_for": "camp", "random_state": 0}
    assert document["gof"]["statistic"] == goodness_of_fit(camps, **options).statistic
    assert (
        document["bootstrap"]["stderr"] == bootstrap(camps, n_resamples=9, **options).standard_error
    )
    assert any("the MLE is not adjusted for the groups" in text for text in document["warnings"])


def test_terms_reach_the_regression_and_the_likelihood(run, camps):
    flags = ["--nodes", "people.csv", "--no-check", "--vary-with", "same(camp)"]
    flags += ["--mle", "--covariate", "absdiff(age)", "--bias-correction"]
    document = parse_json(run("fit", "camps.csv", "--json", *flags))
    regression = ReciprocityRegression().fit(camps, vary_with="same(camp)")
    model = P1Model(bias_correction=True).fit(
        camps, vary_with="same(camp)", covariates="absdiff(age)"
    )
    assert document["answer"]["regression"] == regression.results_.reset_index().to_dict("records")
    assert document["mle"]["terms"] == model.results_.reset_index().to_dict("records")
    (row,) = csv.DictReader(io.StringIO(run("fit", "camps.csv", "--csv", *flags).stdout))
    assert float(row["answer_regression_same(camp)_coef"]) == regression.coef_[0]
    assert "same(camp)" in run("fit", "camps.csv", "camps.csv", *flags).stdout


def test_nodes_writes_the_scores(run, camps, tmp_path):
    arguments = ("nodes", "camps.csv", "--nodes", "people.csv", "--adjust-for", "camp")
    text = run(*arguments).stdout
    expected = node_reciprocity(camps, "camp")
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(text), index_col=0), expected, check_index_type=False
    )
    run(*arguments, "-o", "scores.csv")
    assert (tmp_path / "scores.csv").read_text() == text


@pytest.mark.parametrize("label", ["a;=2+2", 'a;"@x', "=1", "b; -3", "c\t=4", "d,+5"])
def test_no_cell_is_a_formula_whatever_a_spreadsheet_splits_on(run, label):
    ties = pd.read_csv("ties.csv").replace("p0", label)
    ties.to_csv("odd.csv", index=False, quoting=csv.QUOTE_ALL)
    pd.DataFrame({"id": ties["Source"].unique(), "team": label}).to_csv(
        "teams.csv", index=False, quoting=csv.QUOTE_ALL
    )
    text = (
        run("nodes", "odd.csv").stdout
        + run("fit", "odd.csv", "--csv", "--no-check", "--groups", "teams.csv").stdout
    )
    cells = [
        cell.strip(' "')
        for separator in ",;\t"
        for row in csv.reader(io.StringIO(text), delimiter=separator)
        for cell in row
    ]
    assert [
        c for c in cells if c.startswith(tuple("=+-@")) and np.isnan(pd.to_numeric(c, "coerce"))
    ] == []


@pytest.mark.parametrize("command", ["report", "nodes"])
@pytest.mark.parametrize("inputs", ["~/ties.csv", "camps.csv --adjust-for ~/ties.csv"])
def test_an_input_is_not_overwritten_however_it_is_spelled(
    run, tmp_path, monkeypatch, command, inputs
):
    monkeypatch.setenv("HOME", str(tmp_path))
    before = (tmp_path / "ties.csv").read_bytes()
    assert "would be lost" in run(command, *inputs.split(), "-o", "ties.csv", status=2).stderr
    assert (tmp_path / "ties.csv").read_bytes() == before


def test_a_label_that_looks_like_an_argument_is_not_reworded(run):
    assert "'n_jobs'" in run("fit", "ties.csv", "--adjust-for", "n_jobs", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--adjust-for team", "neither a file nor"),
        ("--find-communities --method exact", "--method wald"),
        ("--every week", "--time"),
        ("--time sent --shards 2", "ρ within pairs needs the whole"),
        ("--time sent --changes", "--every"),
        ("--time sent --every week --split-at 2020", "Use one"),
        ("--find-communities --variance-method simplified", "cannot adjust"),
        ("--covariate same(x)", "--mle"),
        ("--vary-with same(x)", "same(x)"),
        ("--pool-method conditional", "--pool or --groups"),
        ("--changes", "two or more"),
        ("--cross-reciprocity", "two or more"),
        ("--baseline 8", "--every"),
        ("--control a", "--treatment"),
        ("--treatment arm --adjust-for team", "unadjusted"),
        ("--where wave", "COLUMN=VALUE"),
    ],
)
def test_flags_that_do_not_combine_name_what_does(run, flags, remedy):
    assert remedy in run("fit", "ties.csv", *flags.split(), status=2).stderr
