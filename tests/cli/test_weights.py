import pandas as pd
import pytest

from skrecip import WeightedReciprocity, read_network, reciprocity_curve
from skrecip.datasets import make_weighted
from tests.cli.conftest import extract_page_text, parse_json

pytestmark = [
    pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning"),
    pytest.mark.usefixtures("without_pixels"),
]


def build_edge_table(weights):
    arcs = weights.tocoo()
    return pd.DataFrame({"from": arcs.row, "to": arcs.col, "weight": arcs.data})


@pytest.fixture
def flows(run):
    """Two years in which every pair is tied, and one network in which few are."""
    years = [
        build_edge_table(make_weighted(15, random_state=year)).assign(year=year) for year in (1, 2)
    ]
    pd.concat(years).to_csv("flows.csv", index=False)
    full = build_edge_table(make_weighted(45, random_state=0))
    full.sample(frac=0.5, random_state=0).to_csv("some.csv", index=False)


def test_where_every_pair_is_tied_r_leads_unasked(run, flows):
    flags = ("flows.csv", "--where", "year=1")
    fitted = WeightedReciprocity().fit(read_network("flows.csv", where={"year": 1}))
    answer, result = parse_json(run("fit", *flags, "--json"))["answer"], run("fit", *flags)
    assert (answer["measure"], answer["rho"], answer["correlation"]) == (
        "correlation",
        None,
        fitted.correlation_,
    )
    assert (answer["low"], answer["high"]) == fitted.confidence_interval()
    headline = result.stdout.splitlines()[0]
    assert headline.startswith(f"r = {fitted.correlation_:.3f}")
    assert (result.stderr, "exact" in result.stdout) == ("", False)
    run("report", *flags)
    assert headline in extract_page_text()
    assert "not a log odds ratio" in extract_page_text()


def test_each_part_gets_its_own_r(run, flows):
    document = parse_json(run("fit", "flows.csv", "--by", "year", "--json"))
    low, high = sorted(row["answer"]["correlation"] for row in document)
    assert f"r runs from {low:.3f} to" in run("fit", "flows.csv", "--by", "year").stdout
    run("report", "flows.csv", "--by", "year")
    assert f"to {high:.3f}," in extract_page_text()


def test_weighted_adds_r_and_the_curve_and_one_line_names_it_otherwise(run, flows):
    network, result = read_network("some.csv"), run("fit", "some.csv")
    assert (result.stdout + result.stderr).count("--weighted") == 1
    document = parse_json(result := run("fit", "some.csv", "--weighted", "--json"))
    assert (document["answer"]["measure"], "--weighted" in result.stderr) == ("rho", False)
    assert document["weighted"]["correlation"] == WeightedReciprocity().fit(network).correlation_
    expected = reciprocity_curve(network, find_communities=True, random_state=0)
    pd.testing.assert_frame_equal(pd.DataFrame(document["weighted"]["curve"]), expected)


def test_korean_migration_leads_with_r(run, data):
    text = run("fit", data / "weighted" / "korea-migration.csv", "--where", "time=2020").stdout
    assert text.startswith("r = 0.9")
