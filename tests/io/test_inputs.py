"""An output must not overwrite an input, or become a part of one."""

import io
import os

import pandas as pd
import pytest
from click.testing import CliRunner
from pyarrow import dataset

from skrecip.cli import main
from skrecip.io import protect_inputs


def would_change(output, inputs):
    try:
        protect_inputs(output, inputs)
    except ValueError:
        return True
    return False


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv", "far.csv", "edges/a.csv", "edges/wave=1/b.csv", "more/c.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("from,to\n1,2\n")
    os.symlink("a.csv", "soft.csv")
    os.link("a.csv", "hard.csv")
    os.symlink("edges", "alias")
    os.symlink("../far.csv", "edges/linked.csv")
    os.symlink("../more", "edges/wave=2")
    os.symlink("..", "edges/wave=1/loop")
    return tmp_path


def test_an_input_is_recognized_under_any_path_or_link(home):
    for spelling in ("~/a.csv", "edges/../a.csv", home / "a.csv", "soft.csv", "hard.csv"):
        assert would_change("a.csv", [None, "office", pd.DataFrame(), spelling])
        assert would_change(spelling, "a.csv")
    assert not any(would_change(name, ["a.csv", "new", ""]) for name in ("b.csv", "new"))


@pytest.mark.parametrize("directory", ["edges", "edges/", "~/edges", "alias", "ed*", "edges/**"])
def test_nothing_may_be_written_in_a_directory_that_is_one_table(directory):
    inside = ["edges/a.csv", "edges/new.html", "alias/new.csv", "edges/wave=1/new.csv"]
    assert all(would_change(name, directory) for name in [*inside, "far.csv", "more/new.csv"])
    assert not any(would_change(name, directory) for name in ("a.csv", "new.csv", os.devnull))


@pytest.mark.parametrize(
    ("pattern", "read", "unaffected"),
    [
        ("edges/*.csv", ["edges/a.csv", "alias/new.csv", "far.csv"], ["edges/a.html", "new.csv"]),
        ("?.csv", ["a.csv", "hard.csv", "z.csv"], ["new.csv", "edges/z.csv"]),
        ("edges/wave=*/*.csv", ["edges/wave=1/new.csv", "more/new.csv"], ["edges/new.csv"]),
        ("more/**/*.csv", ["more/c.csv", "more/new.csv"], ["more/new.json", "new.csv"]),
    ],
)
def test_no_file_may_be_written_that_a_pattern_would_match(pattern, read, unaffected):
    assert all(would_change(name, pattern) for name in read)
    assert not any(would_change(name, pattern) for name in unaffected)


def test_the_sidecar_files_of_a_database_belong_to_it():
    assert all(would_change(f"a.csv-{x}", "soft.csv") for x in ("wal", "shm", "journal"))


def test_lists_dicts_datasets_and_open_files_are_searched():
    with open("a.csv") as stream:
        for inputs in (
            [["b.csv", "a.csv"]],
            {1: "a.csv"},
            stream,
            dataset.dataset("a.csv", None, "csv"),
        ):
            assert would_change("a.csv", inputs)
            assert not would_change("far.csv", inputs)
    assert not would_change("a.csv", [stream, io.StringIO()])


def test_redirected_standard_input_is_an_input():
    saved_stdin = os.dup(0)
    with open("a.csv") as redirected:
        os.dup2(redirected.fileno(), 0)
    is_refused = would_change("a.csv", "-")
    os.dup2(saved_stdin, 0)
    os.close(saved_stdin)
    assert is_refused


@pytest.mark.parametrize("command", ["nodes", "report"])
@pytest.mark.parametrize(
    "inputs", ["edges", "edges/*.csv", "a.csv --nodes edges", "a.csv --adjust-for alias"]
)
def test_no_command_writes_over_a_part_or_beside_it(command, inputs, home):
    for output, cause in (("edges/a.csv", "would be lost"), ("edges/c.csv", "become a part")):
        result = CliRunner().invoke(main, [command, *inputs.split(), "-o", output])
        assert result.exit_code == 2
        assert cause in result.stderr
    assert (home / "edges/a.csv").read_text() == "from,to\n1,2\n"
    assert not (home / "edges/c.csv").exists()
