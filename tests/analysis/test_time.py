"""Logs, and tables that are cut by time or by layer, through the analysis."""

import pandas as pd
import pytest

from skrecip import ReciprocityWarning, WithinPairReciprocity, analyze, read_network
from skrecip.datasets import make_log
from tests.cli.conftest import A, extract_page_text, parse_json, split_words
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

LOG = make_log(60, rho=2, n_windows=24, random_state=0)


@pytest.fixture
def log(run):
    days = pd.to_timedelta(LOG["time"], "D") + pd.Timestamp("2024-01-01")
    LOG.assign(time=days).rename(columns={"time": "sent"}).to_csv("log.csv", index=False)
    return "log.csv"


@pytest.mark.slow
def test_rho_within_pairs_leads_and_the_log_as_one_network_follows(run, log):
    found = parse_json(run("fit", log, "--time", "sent", "--json"))
    answer, fitted = found["answer"], WithinPairReciprocity().fit(log)
    assert (answer["measure"], answer["rho"], answer["every"]) == (
        "within_pairs",
        fitted.rho_,
        "day",
    )
    assert (len(answer["by_lag"]), answer["closeness_left"]) == (4, 0)
    assert 1 < len(found["returned"]) <= 50
    whole = parse_json(run("fit", log, "--json"))
    assert (found["unadjusted"], found["as_one_network"]) == (whole["unadjusted"], whole["answer"])
    assert parse_json(run("fit", log, "--within-pairs", "--json"))["answer"] == answer
    assert vars(analyze(pd.read_csv(log), time="sent").answer) == answer
    text = split_words(run("fit", log, "--time", "sent").stdout)
    order = [f"{fitted.rho_:.3f}", "lag", "The log as one network"]
    indices = [text.index(part) for part in (*order, f"{whole['answer']['rho']:.3f}")]
    assert indices == sorted(indices)


def test_the_window_within_pairs_can_be_chosen(log):
    answer = analyze(log, within_pairs=True, every="2d", no_check=True).answer
    assert answer.rho == WithinPairReciprocity("2d").fit(log).rho_


def test_an_unused_column_of_times_gets_one_line(run, log):
    assert split_words(run("fit", log, "--no-check").stdout).count("--time sent") == 1
    assert "--time" not in run("fit", "ties.csv", "--no-check").stdout


@pytest.mark.slow
def test_the_page_of_a_log_has_the_curve_of_returns_and_the_lags(run, log):
    run("report", log, "--time", "sent", "--no-check", "--bootstrap", 5)
    text = extract_page_text()
    order = ["Within pairs", "by lag", "The log as one network", "Kaplan, E."]
    indices = [text.index(part) for part in order]
    assert indices == sorted(indices)


def test_a_row_at_the_time_of_a_split_comes_after_it(run, log):
    flags = ("--time", "sent", "--split-at", "2024-01-13", "--changes", "--pool", "--no-check")
    found, table = parse_json(run("fit", log, *flags, "--json")), pd.read_csv(log)
    halves = table[table["sent"] < "2024-01-13"], table[table["sent"] >= "2024-01-13"]
    assert [one["n_arcs"] for one in found["networks"]] == [read_network(x).n_arcs for x in halves]
    assert len(found["answer"]["changes"]) == 1


def test_repeated_layers_and_several_files_are_compared_and_pooled(run):
    waves = {"first": A, "second": make_random_matrix(40, 0.2, seed=1, returned=0.8)}
    with pd.ExcelWriter("book.xlsx") as book:
        for name, B in waves.items():
            table = pd.DataFrame(dict(zip(["source", "target"], B.nonzero(), strict=True)))
            table.to_excel(book, sheet_name=name, index=False)
            table.to_csv(f"{name}.csv", index=False)
    flags = ("--changes", "--pool", "--no-check")
    found = parse_json(run("fit", "book.xlsx", "--layer", "second", "--layer", 1, *flags, "--json"))
    assert [one["n_arcs"] for one in found["networks"]] == [waves["second"].sum(), A.sum()]
    (change,) = found["answer"]["changes"]
    run("report", "second.csv", "first.csv", *flags)
    assert f"second.csv → first.csv{change['difference']:.3f}" in extract_page_text()
    assert "Pooled within 2 networks" in extract_page_text()


def test_the_waves_of_a_survey_are_not_taken_for_a_log_unless_that_is_confirmed():
    waves = LOG.assign(time=LOG["time"] // 8)
    with pytest.raises(ValueError, match=r"only 3 distinct times.*`by='time'`.*within_pairs"):
        analyze(waves, time="time")
    with pytest.warns(ReciprocityWarning, match="waves of a survey"):
        analysis = analyze(waves, time="time", within_pairs=True, no_check=True)
    assert analysis.answer.measure == analyze(LOG, time="time", no_check=True).answer.measure
