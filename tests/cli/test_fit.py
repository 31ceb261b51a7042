import csv
import gzip
import io

import numpy as np
import pytest
from click.testing import CliRunner

import skrecip
from skrecip import GroupedReciprocity, P1Model, ReciprocityTest, read_network
from skrecip.cli import main
from tests.cli.conftest import A, parse_json, split_words, write_edges
from tests.networks import make_random_matrix


def test_the_output_ends_with_how_the_file_was_read(run):
    result, test = run("fit", "ties.csv"), ReciprocityTest().fit(A)
    assert (
        result.stdout.splitlines()[-1]
        == f"ties.csv: edge list, comma-separated, 'Source' → 'Target'; 40 nodes, {A.sum()} arcs"
    )
    assert f"ρ = {test.rho_:.3f} ± {test.stderr_:.3f}" in result.stdout
    assert result.stderr == ""


@pytest.mark.slow
def test_slashdot_prints_its_estimate(run, data):
    assert "ρ = 9.650 ± 0.2" in run("fit", data / "soc-Slashdot0902.txt.gz").stdout


def test_json_holds_what_the_estimator_gives_for_the_same_parameters(run):
    flags = "--rho0 2 --alternative less --variance-method plugin --confidence-level 0.8"
    document = parse_json(run("fit", "ties.csv", "--json", *flags.split()))
    test = ReciprocityTest(2, "less", variance_method="plugin").fit(A)
    expected = {
        name: getattr(test.counts_, name)
        for name in ("n_nodes", "n_arcs", "n_mutual", "q_a", "q_b")
    }
    assert expected.items() <= document.items()
    expected = {
        name: getattr(test, f"{name}_") for name in ("rho", "stderr", "statistic", "pvalue")
    }
    expected |= test.confidence_interval(0.8)._asdict()
    assert (expected.items() <= document["unadjusted"].items(), document["warnings"]) == (True, [])


def test_the_boundary_is_null_in_json_and_names_the_exact_test(run):
    result = run("fit", "-", "--json", "--no-check", input=gzip.compress(b"a b\nb c\nc d\n"))
    document = parse_json(result)
    assert (document["answer"]["stderr"], document["answer"]["pvalue"]) == (None, None)
    assert "--method exact" in document["warnings"][0]
    assert result.stderr == "".join(f"warning: {text}\n" for text in document["warnings"])


def test_further_analyses_equal_their_functions_and_follow_the_seed(run):
    command = "fit ties.csv --mle --bootstrap 50 --gof --method exact --n-resamples 39 --seed 3"
    document, network = parse_json(run(*command.split(), "--json")), read_network("ties.csv")
    assert document["mle"]["rho"] == P1Model().fit(network).rho_
    resampled = skrecip.bootstrap(network, n_resamples=50, random_state=3)
    assert document["bootstrap"]["stderr"] == resampled.standard_error
    assert (
        document["gof"]["statistic"] == skrecip.goodness_of_fit(network, random_state=3).statistic
    )
    exact = ReciprocityTest(method="exact", n_resamples=39, random_state=3).fit(network)
    assert document["answer"]["low"] == exact.confidence_interval().low
    text = run(*command.split()).stdout
    assert all(part in text for part in ("Exact test", "ikelihood", "ootstrap", "transitivity"))


def test_output_survives_an_ascii_terminal(run):
    result = CliRunner(charset="ascii").invoke(main, ["fit", "ties.csv"], catch_exceptions=False)
    assert (result.exit_code, result.stderr) == (0, "")
    assert b"rho = " in result.stdout_bytes


def test_reading_options_reach_the_reader(run):
    table = "x,p,q,r\n0,a,b,c\n2,b,c,a\n5,c,b,a\n"

    def count_arcs(*options):
        return parse_json(
            run(
                "fit",
                "-",
                "--json",
                "--no-check",
                "--source",
                "p",
                "--target",
                "q",
                *options,
                input=table,
            )
        )["n_arcs"]

    assert [
        count_arcs(),
        count_arcs("--weight", "x"),
        count_arcs("--weight", 1, "--min-weight", 3),
        count_arcs("--target", "r"),
    ] == [3, 2, 1, 6]


def test_several_files_give_a_row_each_and_can_be_pooled(run, tmp_path):
    B = make_random_matrix(50, 0.1, seed=1)
    write_edges(tmp_path / "=more.csv", B)
    files, pooled = ("fit", "ties.csv", "=more.csv"), GroupedReciprocity().fit([A, B])
    assert [row["answer"]["rho"] for row in parse_json(run(*files, "--json"))] == list(
        pooled.results_["rho"]
    )
    assert parse_json(run(*files, "--json", "--pool"))["answer"]["pooled"]["rho"] == pooled.rho_
    rows = list(csv.DictReader(io.StringIO(run(*files, "--csv", "--pool").stdout)))
    assert [row["file"] for row in rows] == ["ties.csv", "'=more.csv", "(pooled)"]
    assert float(rows[2]["answer_rho"]) == pooled.rho_
    assert (
        f"Pooled within 2 networks: ρ = {pooled.rho_:.3f}" in run(*files, "--pool", "--mle").stdout
    )


def test_a_p_value_too_small_for_a_float_is_not_shown_as_zero(run):
    run("simulate", "-n", 400, "--rho", 4, "--gamma", -3, "--seed", 0, "-o", "strong.csv")
    assert (
        "< 1e-300" in run("fit", "strong.csv", "--variance-method", "finite", "--no-check").stdout
    )


def test_groups_come_from_a_file_an_attribute_or_score(run, tmp_path):
    labels = ["@red\x1b[31m", "[bold]blue"] * 20
    (tmp_path / "teams.csv").write_text(
        "id,team\n" + "".join(f"p{k},{label}\n" for k, label in enumerate(labels))
    )
    expected = GroupedReciprocity().fit(A, groups=labels).results_["rho"].to_dict()
    for options in (("--groups", "teams.csv"), ("--nodes", "teams.csv", "--groups", "team")):
        groups = parse_json(run("fit", "ties.csv", "--json", "--no-check", *options))["answer"][
            "groups"
        ]
        assert {group["group"]: group["rho"] for group in groups} == expected
    text, table = (
        run("fit", "ties.csv", "--groups", "teams.csv", *style).stdout for style in ((), ("--csv",))
    )
    assert "\x1b" not in text + table
    assert "[bold]blue" in text
    assert ",'@red" in table
    assert (
        len(parse_json(run("fit", "ties.csv", "--json", "--communities", 3))["answer"]["groups"])
        == 3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "gone\x1b[2J.csv"), "no such file"),
        (("fit", "ties.csv", "--source", "x"), "Correct --source."),
        (("fit", "ties.csv", "--rho0", "nan"), "finite"),
        (("fit", "ties.csv", "--n-jobs", 0), "--n-jobs"),
        (("fit", "ties.csv", "--groups", "team"), "neither a file nor"),
        (("fit", "ties.csv", "--communities", 99), "--communities 99"),
        (("fit", "ties.csv", "--pool"), "two or more"),
        (("fit", "ties.csv", "--method", "exact", "--n-resamples", 9), "--n-resamples 39"),
        (("report", "ties.csv", "-o", "./ties.csv"), "would be lost"),
        (("report", "ties.csv", "-o", "nowhere/r.html"), "nowhere/r.html"),
        (("simulate", "-n", 5, "--mean-degree", 9), "--mean-degree"),
        (("simulate", "--like", "ties.csv", "--theta", 1), "--theta"),
        (("simulate", "--like", "ties.csv", "-o", "ties.csv"), "would be lost"),
    ],
)
def test_bad_input_gives_one_line_and_status_two(run, arguments, message):
    result = run(*arguments, status=2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert message in result.stderr
    assert "\x1b" not in result.stderr


@pytest.mark.parametrize("name", ["-", "net.csv", "net.csv.gz", "net.npz"])
def test_simulate_writes_the_network_of_make_p1(run, name):
    result = run("simulate", "-n", 60, "--rho", 1, "--mean-degree", 20, "--seed", 4, "-o", name)
    network = read_network(io.StringIO(result.stdout) if name == "-" else name)
    expected = skrecip.datasets.make_p1(60, rho=1, mean_degree=20, random_state=4)
    order = np.argsort(network.nodes.astype(int))
    assert (network.adjacency[order][:, order] != expected).nnz == 0


@pytest.mark.slow
def test_a_likelihood_at_odds_with_the_cycle_count_is_explained(run, data):
    run("simulate", "-n", 300, "--rho", 4, "--mean-degree", 10, "--seed", 0, "-o", "p1.csv")
    for file, is_at_odds in ((data / "CollegeMsg.txt.gz", True), ("p1.csv", False)):
        text = split_words(run("fit", file, "--mle", "--no-check").stdout)
        assert ("lower between high-degree nodes" in text) == is_at_odds


def test_simulate_like_keeps_the_labels_the_degrees_and_the_mutual_dyads(run):
    run("simulate", "--like", "ties.csv", "--seed", 0, "-o", "copy.csv")
    labels = [f"p{k}" for k in range(40)]
    copy = read_network("copy.csv")
    order = copy.nodes.get_indexer(labels)
    B = copy.adjacency.toarray()[np.ix_(order, order)].astype(int)
    for axis in (0, 1):
        np.testing.assert_array_equal(B.sum(axis), A.sum(axis))
    assert (B * B.T).sum() == (A * A.T).sum()
    assert (B * A).sum() < 0.6 * A.sum()
