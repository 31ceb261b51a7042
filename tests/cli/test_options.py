"""Each option changes what it should, or a warning says that it had no effect there."""

import numpy as np
import pandas as pd
import pytest

from skrecip.cli import main
from tests.cli.conftest import A, parse_json, write_edges, write_waves
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

ONE = "ties.csv --nodes teams.csv"
WAVES = "waves.csv --nodes teams.csv --by wave"
WEIGHTED = "rated.csv --nodes teams.csv --weighted"
EXACT = f"{ONE} --method exact --n-resamples 39"

# A command, an option to add, and the key of the JSON that must change.
EFFECTIVE_OPTIONS = [
    (ONE, "--rho0 2", "answer.pvalue"),
    (ONE, "--alternative less", "answer.pvalue"),
    (ONE, "--method lrt", "answer.low"),
    (ONE, "--variance-method plugin", "answer.stderr"),
    (ONE, "--confidence-level 0.8", "answer.low"),
    (ONE, "--adjust-for team", "answer.rho"),
    (ONE, "--groups team", "answer.rho"),
    (ONE, "--communities 2", "answer.groups"),
    (f"{WAVES} --no-check", "--find-communities", "0.communities_found"),
    ("waves.csv", "--within-pairs", "answer.measure"),
    (ONE, "--mle", "mle"),
    (ONE, "--gof", "gof"),
    (ONE, "--bootstrap 5", "bootstrap"),
    (ONE, "--vary-with same(team)", "answer.regression"),
    ("few.csv --n-resamples 39", "--no-check", "answer.method"),
    (EXACT, "--seed 1", "answer.low"),
    (EXACT, "--n-steps 500", "answer.low"),
    (f"{ONE} --method exact --n-resamples 59", "--n-resamples 39", "answer.pvalue"),
    (f"{ONE} --mle", "--no-bias-correction", "mle.rho"),
    (f"{ONE} --mle", "--covariate same(team)", "mle.rho"),
    (f"{ONE} --bootstrap 5", "--confidence-level 0.5", "bootstrap.low"),
    (f"{ONE} --adjust-for team", "--variance-method finite", "answer.stderr"),
    (f"{ONE} --groups team", "--pool-method conditional", "answer.pooled.rho"),
    (f"{ONE} --groups team", "--variance-method finite", "answer.pooled.stderr"),
    (f"{ONE} --vary-with sum(team)", "--adjust-for team", "answer.regression"),
    (f"{ONE} --vary-with same(team)", "--pairs pairs.csv --vary-with km", "answer.regression"),
    (WAVES, "--changes", "answer.changes"),
    (WAVES, "--pool", "answer.pooled"),
    (f"{WAVES} --changes", "--variance-method finite", "answer.changes"),
    (f"{WAVES} --changes", "--variance-method plugin", "answer.changes"),
    (f"{WAVES} --changes", "--confidence-level 0.8", "answer.changes"),
    (f"{WAVES} --changes", "--groups team", "answer.changes"),
    (f"{WAVES} --pool", "--variance-method finite", "answer.pooled.stderr"),
    (f"{WAVES} --pool", "--adjust-for team", "answer.pooled.rho"),
    ("waves.csv --by wave --where wave=1 --where wave=2", "--shards 3", "0.answer.rho"),
    (ONE, "--treatment team", "answer.effect"),
    (f"{ONE} --treatment team", "--control 1", "answer.effect"),
    (f"{ONE} --treatment team", "--unit cluster", "answer.pvalue"),
    ("waves.csv --time date --every month", "--baseline 2", "answer.windows"),
    (WAVES, "--cross-reciprocity", "answer.cross_reciprocity"),
    ("rated.csv", "--weighted", "weighted"),
    (WEIGHTED, "--scale log", "weighted.correlation"),
    (WEIGHTED, "--zeros value", "weighted.correlation"),
    (WEIGHTED, "--covariate same(team)", "weighted.correlation"),
    (WEIGHTED, "--adjust-for team", "weighted.correlation"),
]
IGNORED_OPTIONS = [
    (ONE, "--n-resamples 99"),
    (ONE, "--n-steps 9"),
    (ONE, "--scale log"),
    (ONE, "--pairs pairs.csv"),
    (ONE, "--zeros value"),
    (f"{ONE} --vary-with same(team)", "--variance-method simplified"),
    (f"{ONE} --bootstrap 5", "--variance-method plugin"),
    (f"{ONE} --method lrt", "--groups team"),
    (f"{WAVES} --changes", "--method lrt"),
]


def make_uneven(n):
    """Half the nodes return all ties among them and the others none: the robust error is larger."""
    B, is_eager = np.triu(make_random_matrix(n, 0.3, seed=1, returned=0)), np.arange(n) % 2 == 0
    is_turned = np.add.outer(np.arange(n), np.arange(n)) % 3 == 0
    B = B * ~is_turned | (B * is_turned).T
    return B | B.T * np.outer(is_eager, is_eager)


@pytest.fixture(autouse=True)
def input_files(run):
    B = make_uneven(40)
    write_edges("ties.csv", B)
    write_edges("few.csv", make_random_matrix(16, 0.2))
    write_waves("waves.csv", [A, B])
    pd.DataFrame(
        {
            "id": [f"p{k}" for k in range(40)],
            "team": np.arange(40) // 20,
            "cluster": np.arange(40) // 2,
        }
    ).to_csv("teams.csv", index=False)
    pairs = [(f"p{i}", f"p{j}", i * j % 5) for i in range(40) for j in range(i)]
    pd.DataFrame(pairs, columns=["a", "b", "km"]).to_csv("pairs.csv", index=False)
    ties = pd.read_csv("ties.csv")
    ties.assign(weight=1 + np.arange(len(ties)) ** 2 % 7).to_csv("rated.csv", index=False)


def get_value(document, path):
    for key in path.split("."):
        document = (
            document[int(key)]
            if key.isdigit()
            else document.get(key)
            if isinstance(document, dict)
            else None
        )
    return document


@pytest.mark.parametrize(("command", "option", "path"), EFFECTIVE_OPTIONS)
def test_an_option_changes_its_result(run, command, option, path):
    without, given = (
        parse_json(run("fit", "--json", *text.split())) for text in (command, f"{command} {option}")
    )
    assert get_value(without, path) != get_value(given, path) is not None


@pytest.mark.parametrize(("command", "option"), IGNORED_OPTIONS)
def test_an_option_that_a_result_ignores_is_named(run, command, option):
    assert "had no effect" not in run("fit", *command.split()).output
    assert f"{option.split()[0]} had no effect" in run("fit", *f"{command} {option}".split()).output


def test_every_option_of_an_analysis_is_in_the_cases_above():
    def get_flags(name):
        return {flag for option in main.commands[name].params for flag in option.opts}

    covered = {
        option.split()[0].replace("--no-bias", "--bias") for _, option, _ in EFFECTIVE_OPTIONS
    }
    assert get_flags("fit") - get_flags("nodes") - covered == {"files", "--json", "--csv"}
