"""`analyze` gives what the command gives, for a path, a table in memory, and several networks."""

import copy
import io
import pickle
import warnings
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skrecip import ReciprocityWarning, analyze, as_network
from tests.cli.conftest import CAMPS, A, extract_page_text, parse_json, write_edges, write_waves
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def drop_origins(found):
    """A JSON without the words on where it came from."""
    if isinstance(found, list):
        return list(map(drop_origins, found))
    if not isinstance(found, dict):
        return found
    return {
        key: drop_origins(x)
        for key, x in found.items()
        if key not in ("file", "read_as", "warnings")
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--adjust-for odd --rho0 1 --seed 3", {"adjust_for": "odd", "rho0": 1, "seed": 3}),
        (
            "--groups camp --no-check --vary-with sum(odd) --mle --covariate same(odd)",
            {
                "groups": "camp",
                "no_check": True,
                "vary_with": "sum(odd)",
                "mle": True,
                "covariate": ["same(odd)"],
            },
        ),
    ],
)
def test_a_path_and_its_table_give_the_commands_values(run, camps, flags, options):
    command = ("fit", "camps.csv", "--nodes", "people.csv", *flags.split())
    expected = parse_json(run(*command, "--json"))
    of_path = analyze(Path("camps.csv"), nodes="people.csv", **options)
    people = pd.read_csv("people.csv", index_col="id")
    of_table = analyze(pd.read_csv("camps.csv"), nodes=people, **options)
    assert (
        drop_origins(of_path.to_dict())
        == drop_origins(of_table.to_dict())
        == drop_origins(expected)
    )
    assert vars(of_path.answer) == expected["answer"]
    assert of_path.networks == [of_path]
    assert of_path.summary().split("\n\n")[:-1] == run(*command).stdout.split("\n\n")[:-1]
    printed = pd.read_csv(io.StringIO(run(*command, "--csv").stdout))
    frame = of_path.to_frame()
    assert list(frame) == list(printed)
    numbers = printed.select_dtypes("number").dropna(axis=1, how="all")
    pd.testing.assert_frame_equal(frame[list(numbers)], numbers, check_dtype=False)


@pytest.mark.slow
def test_several_networks_give_the_commands_values(run):
    waves = [A, make_random_matrix(40, 0.2, seed=1, returned=0.8)]
    write_waves("waves.csv", waves)
    write_edges("later.csv", waves[1])
    across, quick = {"changes": True, "pool": True, "n_resamples": 39}, ("--n-resamples", 39)
    by_wave = analyze(pd.read_csv("waves.csv"), by="wave", **across)
    expected = parse_json(
        run("fit", "waves.csv", "--by", "wave", "--changes", "--pool", "--json", *quick)
    )
    assert drop_origins(by_wave.to_dict()) == drop_origins(expected)
    assert vars(by_wave.answer) == expected["answer"]
    assert [vars(one.answer) for one in by_wave.networks] == [
        found["answer"] for found in expected["networks"]
    ]
    files = ["ties.csv", "later.csv"]
    by_name = analyze(
        {"ties.csv": "ties.csv", "later.csv": pd.read_csv("later.csv")}, n_resamples=39
    )
    assert drop_origins(by_name.to_dict()) == drop_origins(
        parse_json(run("fit", *files, "--json", *quick))
    )
    with pytest.raises(AttributeError, match="networks"):
        by_name.answer  # noqa: B018


@pytest.mark.parametrize("wrap", [list, np.array, pd.Series, lambda x: dict(enumerate(x))])
def test_labels_in_memory_are_as_good_as_an_attribute_and_no_input_is_changed(wrap):
    labels = [f"camp {k // 50}" for k in range(len(CAMPS))]
    network = as_network(CAMPS)
    given = analyze(network, adjust_for=wrap(labels), no_check=True).answer
    table = pd.DataFrame({"camp": labels})
    assert given == analyze(network, nodes=table, adjust_for="camp", no_check=True).answer
    assert given.net_of == ["groups"]
    assert network.node_attributes.empty


def test_the_answer_is_frozen_and_the_result_shows_and_stores_itself(capsys):
    result = analyze(A)
    with pytest.raises(FrozenInstanceError):
        result.answer.rho = 0
    result.answer.net_of.append("more")
    assert result.answer.net_of == []
    assert repr(result) == result.summary()
    assert f"{result.answer.rho:.3f}" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert copy.deepcopy(result.answer) == result.answer
    assert capsys.readouterr() == ("", "")


def test_it_warns_at_the_callers_line_in_pythons_spelling():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analyze(np.triu(make_random_matrix(16, 0.2)), no_check=True)
    assert {(one.category, one.filename) for one in caught} == {(ReciprocityWarning, __file__)}
    text = " ".join(str(one.message) for one in caught)
    assert "`method='exact'`" in text
    assert "--" not in text


@pytest.mark.parametrize(
    ("options", "error", "remedy"),
    [
        ({"n_shards": 2}, TypeError, "Did you mean 'shards'"),
        ({"json": True}, TypeError, "json"),
        ({"bootstrap": True}, ValueError, "bootstrap must be a whole number"),
        ({"mle": "no"}, ValueError, "True or False"),
        ({"scale": "ln"}, ValueError, "'log'"),
        ({"by": "wave"}, ValueError, "as a dict"),
        ({"changes": True}, ValueError, "two or more"),
        ({"adjust_for": "team"}, ValueError, "nodes="),
        ({"adjust_for": [1, 2]}, ValueError, "2 values for 40 nodes"),
        ({"shards": 2, "mle": True}, ValueError, "`shards=`"),
    ],
)
def test_a_wrong_option_names_the_remedy(options, error, remedy):
    with pytest.raises(error, match=remedy):
        analyze(A, **options)


@pytest.mark.slow
def test_the_page_is_the_commands_and_spares_the_inputs_and_the_result(run, tmp_path, monkeypatch):
    result = analyze("ties.csv", bootstrap=20)
    before = result.to_dict()
    run("report", "ties.csv", "--bootstrap", 20)
    monkeypatch.chdir(tmp_path.parent)
    result.to_html(tmp_path / "page.html")
    assert extract_page_text(tmp_path / "page.html") == extract_page_text(tmp_path / "report.html")
    assert result.to_dict() == before
    with pytest.raises(ValueError, match="would be lost"):
        result.to_html(tmp_path / "ties.csv")


@pytest.mark.slow
def test_it_runs_on_the_public_files(data):
    blogs = analyze(data / "polblogs.gml").answer
    assert (blogs.net_of, blogs.low < 2.33 < blogs.high) == (["communities"], True)
    faculty = analyze(data / "ukfaculty.csv", nodes=data / "ukfaculty-nodes.csv", groups="school")
    assert faculty.answer.net_of[0] == "groups"
    assert len(faculty.answer.groups) == 4
    for wave in analyze(data / "logs" / "s50-waves.csv", by="wave", n_resamples=99).networks:
        assert wave.to_dict()["unadjusted"]["method"] == "exact"
        assert wave.answer.low < wave.answer.rho < (wave.answer.high or np.inf)


def test_a_list_of_networks_is_several_and_a_dict_of_columns_is_refused():
    assert len(analyze([CAMPS, CAMPS.T], no_check=True).networks) == 2
    with pytest.raises(ValueError, match="DataFrame"):
        analyze({"source": [1, 2, 3], "target": [2, 1, 1]})
