"""The shared samples of tables as people save them, and the public message log."""

import json
import warnings
from functools import cache

import pytest

from skrecip import ReadError, ReciprocityEstimator, read_network
from skrecip._runtime import translate_options
from skrecip.io import read_networks
from tests.data import DATA
from tests.io.known import parse_flags, parse_suggested_commands

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

CASES = {
    f"{expected.parent.name}/{name}": case
    for expected in sorted([*DATA.glob("*tables/expected.json"), *DATA.glob("*-tables/cases.json")])
    for name, case in json.loads(expected.read_text()).items()
} or {"": {"flags": ["absent"]}}  # Without the data, one case is there to be skipped.
COUNTED = ("n_arcs", "n_mutual", "q_a", "q_b")


def has_counts(network, expected):
    counts = ReciprocityEstimator().fit(network).counts_
    return all(getattr(counts, key) == expected[key] for key in COUNTED)


@cache
def read_without_flags(path):
    """Return the network or None, and the messages without the file name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            network, messages = read_network(path), " ".join(str(w.message) for w in caught)
        except ReadError as error:
            network, messages = None, str(error)
    return network, translate_options(
        "shell", messages.replace(str(path), "FILE").replace(path.name, "FILE")
    )


@pytest.mark.parametrize("name", CASES)
def test_without_a_flag_a_sample_is_read_rightly_or_the_cause_is_named(name, data):
    case, (network, messages) = CASES[name], read_without_flags(data / name)
    if network is None or not has_counts(network, case):
        assert network is None or case["warning_will_do"]
        assert case["says"]
        assert case["says"] in messages
    assert case.get("never_says", "\0") not in messages
    assert network is None or network.n_nodes == case.get("n_nodes", network.n_nodes)


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name]["flags"]])
def test_with_its_flags_a_sample_is_read_rightly(name, data):
    assert has_counts(read_network(data / name, **parse_flags(CASES[name]["flags"])), CASES[name])


@pytest.mark.parametrize("name", [x for x in CASES if {"heaviest", "out_degree"} & set(CASES[x])])
def test_a_sample_has_its_own_weights_and_senders(name, data):
    case, network = CASES[name], read_network(data / name)
    if "heaviest" in case:
        assert network.weights.max() == case["heaviest"]
    for node, degree in case.get("out_degree", {}).items():
        assert network.adjacency.sum(axis=1)[network.nodes.get_loc(node)] == degree


@pytest.mark.parametrize("name", CASES)
def test_the_command_that_a_refusal_suggests_gives_the_right_counts(name, data):
    case, commands = CASES[name], parse_suggested_commands(read_without_flags(data / name)[1])
    assert commands or not case.get("advised")
    # The counts of these triples are those of all relations together, which is listed last.
    for options in commands[-1:] if "head-relation" in name else commands[:1]:
        read = read_networks if "by" in options else lambda *a, **k: {0: read_network(*a, **k)}
        # A table that holds no directed network has no counts, so any command fails it.
        assert any(has_counts(network, case) for network in read(data / name, **options).values())


def test_messages_by_month_give_the_reference_windows(data):
    windows = json.loads((data / "reference-adjusted.json").read_text())["windows"]
    months = read_networks(data / "CollegeMsg.txt.gz", time="time", every="month")
    assert [f"CollegeMsg.txt.gz, {month}" for month in months] == list(windows)
    assert all(map(has_counts, months.values(), windows.values(), strict=True))
