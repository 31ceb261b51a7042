import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from skrecip import GroupedReciprocity, ReciprocityEstimator, compare, read_networks
from tests.cli.conftest import A, parse_json, write_edges, write_waves
from tests.networks import make_random_matrix

WAVES = [A, A, make_random_matrix(40, 0.2, seed=1, returned=0.8)]

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


@pytest.fixture
def waves(run, tmp_path):
    write_waves(tmp_path / "waves.csv", WAVES)
    pd.Series(np.arange(40) % 2, [f"p{k}" for k in range(40)], name="team").rename_axis(
        "id"
    ).to_csv("teams.csv")
    return read_networks("waves.csv", by="wave", nodes="teams.csv")


def test_a_table_is_split_by_value_or_by_time(run, waves):
    expected = [ReciprocityEstimator().fit(wave).rho_ for wave in WAVES]
    by_wave = parse_json(run("fit", "waves.csv", "--by", "wave", "--json", "--no-check"))
    by_month = parse_json(
        run("fit", "waves.csv", "--time", "date", "--every", "month", "--json", "--no-check")
    )
    assert [(row["part"], row["answer"]["rho"]) for row in by_wave] == list(
        zip("123", expected, strict=True)
    )
    assert [(row["part"][-2:], row["answer"]["rho"]) for row in by_month] == list(
        zip(("01", "02", "03"), expected, strict=True)
    )
    assert (
        parse_json(run("fit", "waves.csv", "--where", "wave=3", "--json", "--no-check"))["answer"][
            "rho"
        ]
        == expected[2]
    )


@pytest.mark.parametrize("adjust_for", [None, "team"])
def test_changes_are_paired_comparisons_with_holms_correction(run, waves, adjust_for):
    flags = [
        "--by",
        "wave",
        "--changes",
        "--no-check",
        "--nodes",
        "teams.csv",
        *(["--adjust-for", "team"] if adjust_for else []),
    ]
    same, moved = parse_json(run("fit", "waves.csv", *flags, "--json"))["answer"]["changes"]
    expected = compare(waves["2"], waves["3"], adjust_for)
    assert (same["difference"], same["pvalue"]) == (0, 1)
    assert [
        moved[key] for key in ("difference", "stderr", "pvalue", "pvalue_holm")
    ] == pytest.approx([expected.difference, expected.stderr, expected.pvalue, 2 * expected.pvalue])
    assert "ρ rises at '3'" in " ".join(run("fit", "waves.csv", *flags).stdout.split())
    rows = list(csv.DictReader(io.StringIO(run("fit", "waves.csv", *flags, "--csv").stdout)))
    assert [row["answer_change_to"] for row in rows] == ["", "2", "3"]


@pytest.mark.parametrize("adjust", [[], ["--adjust-for", "teams.csv"]])
def test_pooling_copies_of_one_network_does_not_shrink_its_error(run, waves, tmp_path, adjust):
    write_waves(tmp_path / "copies.csv", [A] * 4)
    write_edges(tmp_path / "again.csv", A)
    one = parse_json(run("fit", "ties.csv", "--json", "--no-check", *adjust))["answer"]
    for files in (["copies.csv", "--by", "wave"], ["ties.csv", "again.csv"]):
        pooled = parse_json(run("fit", *files, "--pool", "--json", "--no-check", *adjust))[
            "answer"
        ]["pooled"]
        assert (pooled["rho"], pooled["stderr"]) == pytest.approx((one["rho"], one["stderr"]))
    assert GroupedReciprocity().fit([A] * 4).stderr_ == pytest.approx(
        ReciprocityEstimator().fit(A).stderr_
    )


def test_nodes_gives_a_row_for_each_node_of_each_part(run, waves):
    scores = pd.read_csv(io.StringIO(run("nodes", "waves.csv", "--by", "wave").stdout))
    assert scores.groupby("part")["node"].nunique().to_dict() == {1: 40, 2: 40, 3: 40}


def test_the_months_of_the_college_messages(run, data):
    flags = [
        "--time",
        "time",
        "--every",
        "month",
        "--json",
        "--no-check",
        "--variance-method",
        "finite",
    ]
    document = parse_json(run("fit", data / "CollegeMsg.txt.gz", *flags))
    expected = json.loads((data / "reference-adjusted.json").read_text())["windows"]
    for row, (name, values) in zip(document, expected.items(), strict=True):
        assert name.endswith(row["part"])
        assert {key: (row | row["answer"])[key] for key in values} == pytest.approx(
            values, rel=1e-9
        )


@pytest.mark.slow
def test_every_table_as_people_save_it_is_read_with_its_flags(run, data):
    for name, case in json.loads((data / "tables" / "expected.json").read_text()).items():
        if case["flags"] or not case["says"]:
            document = parse_json(
                run("fit", data / "tables" / name, "--json", "--no-check", *case["flags"])
            )
            assert all(
                document[key] == case[key] for key in ("n_arcs", "n_mutual", "q_a", "q_b")
            ), name


def test_conditional_pooling_is_reached_and_refuses_shared_dyads(run, waves):
    flags = ("--by", "wave", "--pool", "--pool-method", "conditional", "--json")
    assert "takes them as independent" in run("fit", "waves.csv", *flags, status=2).stderr
    write_waves("classes.csv", [make_random_matrix(12, 0.25, seed) for seed in range(4)])
    expected = GroupedReciprocity(method="conditional").fit(read_networks("classes.csv", by="wave"))
    assert parse_json(run("fit", "classes.csv", *flags))["answer"]["pooled"]["rho"] == expected.rho_
