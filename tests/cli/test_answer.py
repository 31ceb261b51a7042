"""The text, the JSON's answer and the report lead with one number."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

from skrecip import ReciprocityEstimator, ReciprocityTest, compare, read_network, read_networks
from skrecip.datasets import make_p1
from tests.cli.conftest import CAMPS, parse_json, split_words, write_edges, write_waves
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

ESTIMATE_KEYS = ("rho", "stderr", "low", "high")


def get_numbers(fitted):
    return [fitted.rho_, fitted.stderr_, *fitted.confidence_interval()]


@pytest.mark.parametrize(
    ("flags", "adjust_for", "find_communities", "net_of"),
    [
        ("", None, True, ["communities"]),
        ("--find-communities", None, True, ["communities"]),
        ("--communities 2", None, True, ["communities"]),
        ("--adjust-for odd", "odd", True, ["groups", "communities"]),
        ("--groups odd", "odd", True, ["groups", "communities"]),
        ("--adjust-for camp --no-check", "camp", False, ["groups"]),
    ],
)
def test_the_answer_is_adjusted_for_all_that_is_known_or_found(
    run, camps, flags, adjust_for, find_communities, net_of
):
    arguments = ("fit", "camps.csv", "--nodes", "people.csv", *flags.split())
    answer, text = (
        parse_json(run(*arguments, "--json"))["answer"],
        split_words(run(*arguments).stdout),
    )
    expected = ReciprocityTest(
        variance_method="robust", find_communities=find_communities, random_state=0
    )
    expected.fit(camps, adjust_for=adjust_for)
    assert [answer[key] for key in (*ESTIMATE_KEYS, "pvalue")] == [
        *get_numbers(expected),
        expected.pvalue_,
    ]
    assert (answer["net_of"], answer["measure"], answer["method"]) == (net_of, "rho", "wald")
    assert f"ρ = {expected.rho_:.3f} ± {expected.stderr_:.3f}" in text
    assert text.count(f"Unadjusted, ρ = {ReciprocityEstimator().fit(camps).rho_:.3f}") == 1


@pytest.mark.parametrize(
    "arguments", ["few.csv", "camps.csv --no-check", "camps.csv --shards 2 --no-check"]
)
def test_every_output_says_where_communities_were_not_sought(run, camps, arguments):
    write_edges("few.csv", make_random_matrix(16, 0.2))
    arguments = ("fit", *arguments.split(), "--method", "wald")
    document = parse_json(run(*arguments, "--json"))
    assert (document["ladder"], document["answer"]["closeness_left"]) == (None, None)
    (warning,) = (text for text in document["warnings"] if "were not sought" in text)
    assert split_words(run(*arguments).stdout).count(warning) == 1
    assert warning in split_words(run(*arguments, "few.csv").stdout)


def test_on_the_boundary_the_bound_leads_and_not_the_clip(run):
    B = make_random_matrix(20, 0.4, returned=0)
    write_edges("none.csv", B & ~B.T)
    text = run("fit", "none.csv", "--n-resamples", 99).stdout
    assert "ρ is at most" in text
    assert f"{-2 * np.log(20):.3f}" not in text


def test_nothing_is_said_twice(run, camps):
    write_edges("few.csv", make_random_matrix(16, 0.2))
    for arguments in (["camps.csv", "--mle"], ["few.csv", "--no-check"]):
        result = run("fit", *arguments)
        sentences = re.split(r"(?<=\.) (?=[A-Z])", split_words(result.stdout))
        assert (result.stderr, len(set(sentences))) == ("", len(sentences))


def test_the_json_has_the_resolution_path_and_the_csv_joins_the_adjustments(run, camps):
    fitted = ReciprocityEstimator(find_communities=True, random_state=0).fit(
        read_network("camps.csv")
    )
    assert parse_json(run("fit", "camps.csv", "--json"))["ladder"] == fitted.ladder_.to_dict(
        "records"
    )
    flags = ("--csv", "--nodes", "people.csv", "--adjust-for", "odd")
    (row,) = csv.DictReader(io.StringIO(run("fit", "camps.csv", *flags).stdout))
    assert row["answer_net_of"] == "groups+communities"


@pytest.mark.parametrize(
    "flags",
    [
        "--method lrt",
        "--variance-method simplified",
        "--method exact --n-resamples 39 --n-steps 999",
    ],
)
def test_a_method_that_cannot_adjust_for_communities_gives_their_estimate_in_a_note(
    run, camps, flags
):
    adjusted = parse_json(run("fit", "camps.csv", "--json"))["answer"]["rho"]
    document = parse_json(run("fit", "camps.csv", "--json", *flags.split()))
    assert (document["answer"]["net_of"], document["answer"]["closeness_left"]) == ([], None)
    assert document["answer"] == document["unadjusted"]
    assert any(f"{adjusted:.3f}" in text for text in document["warnings"])


def test_with_no_communities_the_answer_is_the_unadjusted_estimate(run):
    write_edges("flat.csv", make_p1(200, rho=2, mean_degree=12, random_state=0).toarray())
    document = parse_json(run("fit", "flat.csv", "--json"))
    assert all(document["answer"][key] == document["unadjusted"][key] for key in ("rho", "stderr"))
    assert (document["answer"]["net_of"], document["warnings"], document["communities_found"]) == (
        [],
        [],
        False,
    )
    assert run("fit", "flat.csv").stdout.splitlines()[0].endswith(", unadjusted")


def test_with_few_dyads_the_exact_interval_leads_unless_it_is_ruled_out(run):
    write_edges("few.csv", make_random_matrix(16, 0.2))
    flags = ("fit", "few.csv", "--n-resamples", 99)
    exact = ReciprocityTest(method="exact", n_resamples=99, random_state=0).fit(
        read_network("few.csv")
    )
    answer = parse_json(run(*flags, "--json"))["answer"]
    assert ([answer[key] for key in ESTIMATE_KEYS], answer["method"]) == (
        get_numbers(exact),
        "exact",
    )
    result = run(*flags)
    assert "exact interval" in result.stdout
    assert "--method exact" not in split_words(result.stdout + result.stderr)
    for ruled_out in (["--no-check"], ["--method", "wald"], ["--confidence-level", 0.999]):
        assert parse_json(run(*flags, "--json", *ruled_out))["answer"]["method"] == "wald"
        assert "--method exact" in split_words(run(*flags, *ruled_out).stdout)


def test_a_symmetric_matrix_gets_no_bound(run):
    B = make_random_matrix(30, 0.1)
    np.save("symmetric.npy", B | B.T)
    assert run("fit", "symmetric.npy").stdout.startswith("ρ cannot be estimated")


@pytest.mark.parametrize("flag", ["--adjust-for", "--groups"])
def test_rows_changes_and_the_pooled_value_are_adjusted_alike(run, camps, flag):
    later = make_p1(150, rho=2.5, mean_degree=14, groups=3, theta=2.5, random_state=1).toarray()
    write_waves("waves.csv", [CAMPS, later])
    arguments = (
        f"fit waves.csv --by wave --nodes people.csv {flag} odd --changes --pool --no-check".split()
    )
    document, text = parse_json(run(*arguments, "--json")), run(*arguments).stdout
    waves = read_networks("waves.csv", by="wave", nodes="people.csv").values()
    rows = [ReciprocityEstimator().fit(wave, adjust_for="odd") for wave in waves]
    for network, expected in zip(document["networks"], rows, strict=True):
        assert [network["answer"][key] for key in ESTIMATE_KEYS] == pytest.approx(
            get_numbers(expected)
        )
    (change,), pooled = document["answer"]["changes"], document["answer"]["pooled"]
    assert change["stderr"] == pytest.approx(compare(*waves, "odd").stderr)
    assert rows[0].rho_ < pooled["rho"] < rows[1].rho_
    assert all(f"{x:.3f}" in text for x in (change["difference"], change["stderr"], pooled["rho"]))


@pytest.mark.slow
def test_a_range_gives_what_is_known_first_and_is_never_called_exact(run, data):
    arguments = ("fit", data / "logs" / "s50-waves.csv", "--where", "wave=3")
    document, lines = parse_json(run(*arguments, "--json")), run(*arguments).stdout.splitlines()
    known, answer = document["unadjusted"], document["answer"]
    assert (known["low"], known["high"], known["pvalue"]) == pytest.approx(
        (4.8, 8.1, 0.002), rel=0.05
    )
    assert (known["method"], answer["method"], answer["at_most"]) == ("exact", "conditional", True)
    assert "far more often than the degrees explain" in lines[0]
    assert f"exact interval {known['low']:.3f}" in lines[1]
    assert "cannot tell how much of that is tight groups" in lines[3]
    assert f"between {answer['low']:.3f} and {answer['high']:.3f}" in lines[4]
    assert not re.search("exact|at most", " ".join(lines[3:]), re.IGNORECASE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["polblogs.gml", "sampson.csv", "ranked/hyena-dominance.csv", "clustered/wiki-vote.csv.gz"],
)
def test_a_public_network_has_one_number_in_at_most_twelve_lines(run, data, name):
    rho = pd.read_csv(io.StringIO(run("fit", data / name, "--csv").stdout))["answer_rho"][0]
    text = run("fit", data / name).stdout
    assert f"{rho:.3f}" in text
    assert len(text.splitlines()) <= 12


@pytest.mark.slow
def test_many_networks_take_one_table_and_one_line_on_how_they_were_read(run, data):
    flags = ("--time", "time", "--every", "month", "--changes")
    text = run("fit", data / "CollegeMsg.txt.gz", *flags).stdout
    assert (text.count(" stderr  "), text.count("edge list")) == (1, 1)
