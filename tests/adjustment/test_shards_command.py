"""The command counts in shards when asked, or when a table would not fit in memory."""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from skrecip._analysis import _inputs
from skrecip.cli import main
from tests.adjustment.networks import SAME_TEAM, draw_network
from tests.adjustment.test_shards import EDGES, A, fit_sharded

TEAMS = pd.Series(np.arange(120) % 2, name="team").rename_axis("id")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in a directory that holds edges/ and teams.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges").mkdir()
    loops = pd.DataFrame({"source": [1, 2], "target": [1, 2]})
    for k, part in enumerate([EDGES, EDGES[:5], loops]):
        part.to_parquet(f"edges/{k}.parquet", index=False)
    TEAMS.to_csv("teams.csv")

    def invoke(line, status=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return invoke


def test_the_record_has_the_size_of_the_network_and_no_counts_of_cycles(run):
    record = json.loads(run("fit edges --shards 5 --json").stdout)
    unadjusted, expected = record["unadjusted"], fit_sharded(A, 6)
    assert record["answer"]["hierarchy_allowance"] >= 0
    assert [unadjusted["rho"], unadjusted["stderr"]] == pytest.approx(
        [expected.rho_, expected.stderr_]
    )
    sizes = {"n_nodes": len(A), "n_arcs": A.sum(), "n_mutual": (A * A.T).sum() // 2}
    sizes |= {"n_self_loops": 2, "n_repeated_arcs": 5, "n_shards": 6, "q_a": None, "q_b": None}
    assert {key: record[key] for key in sizes} == sizes


@pytest.mark.parametrize("flags", ["--nodes teams.csv --adjust-for team", "--adjust-for teams.csv"])
def test_known_groups_come_from_a_node_table_or_a_file_of_labels(run, flags):
    answer = json.loads(run(f"fit edges --shards 3 --json {flags}").stdout)["answer"]
    expected = fit_sharded(A, 3, TEAMS.to_dict())
    assert [answer["rho"], answer["stderr"]] == pytest.approx([expected.rho_, expected.stderr_])
    assert answer["net_of"] == ["groups"]


def test_each_value_of_where_is_found_in_its_own_type_or_named(run):
    kinds = [Decimal("19.99"), Decimal(5), Decimal(7)]
    EDGES.assign(kind=np.resize(kinds, len(EDGES))).to_parquet("kinds")
    record = json.loads(run("fit kinds --shards 3 --json --where kind=19.99 --where kind=5").stdout)
    assert record["n_arcs"] == np.sum(EDGES.index % 3 < 2)
    assert "is never '55'" in run("fit kinds --shards 3 --where kind=5 --where kind=55", 2).stderr


def test_a_table_that_would_not_fit_is_counted_in_shards_and_the_output_says_so(run, monkeypatch):
    monkeypatch.setattr(_inputs, "exceeds_memory", lambda n_rows: n_rows > len(EDGES))
    output = " ".join(run("fit edges").output.split())
    assert "would not fit in memory, so they are sharded" in output
    assert "would not fit" in run("fit edges --method exact", status=2).stderr


def test_the_default_answer_in_shards_is_the_one_in_memory(run):
    np.savetxt("teams.txt", np.argwhere(draw_network(2.5 * SAME_TEAM)), "%d")
    lines = "fit teams.txt --json --shards 3", "fit teams.txt --json"
    answer, expected = (json.loads(run(line).stdout)["answer"] for line in lines)
    assert answer["net_of"] == ["communities"]
    assert [answer[key] for key in ("rho", "low", "high")] == [
        expected[key] for key in ("rho", "low", "high")
    ]


@pytest.mark.parametrize("flag", ["--method exact", "--method lrt", "--variance-method simplified"])
def test_what_needs_the_whole_network_is_refused_with_the_reason(run, flag):
    assert f"{flag} needs the whole network" in run(f"fit edges --shards 3 {flag}", status=2).stderr


@pytest.mark.slow
def test_the_report_of_a_table_in_shards_has_its_estimate(run, tmp_path):
    run("report edges --shards 3 -o page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"{fit_sharded(A, 3).rho_:.2f}" in page or f"{fit_sharded(A, 3).rho_:.3f}" in page
    assert "3 shards" in page
