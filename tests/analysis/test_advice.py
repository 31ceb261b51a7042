"""Advice is a promise: whatever a message tells the user to add is then accepted."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skrecip
from skrecip import analyze
from skrecip.cli import main
from skrecip.datasets import make_p1
from tests.networks import make_random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")

MARK = re.compile(r"`([a-z_0]+)=([^`\n]*)`")
FEW = make_random_matrix(24, 0.12)
UNOBSERVED = np.where(np.eye(24, k=23), np.nan, FEW)
CAMPS = make_p1(60, rho=1, mean_degree=10, groups=3, theta=3, random_state=0).toarray()
ONE = {
    "few": FEW,
    "unobserved": UNOBSERVED,
    "boundary": FEW & ~FEW.T,
    "unobserved, boundary": np.triu(UNOBSERVED),
}
SINGLE_OPTIONS = [
    {},
    {"no_check": True, "mle": True, "bias_correction": False, "bootstrap": 5},
    {"method": "lrt"},
    {"find_communities": True},
    {"variance_method": "robust", "groups": "half", "vary_with": "sum(half)", "no_check": True},
]
SEVERAL = {
    "camps": {"a": CAMPS, "b": CAMPS.T},
    "unobserved": {"a": UNOBSERVED, "b": np.triu(UNOBSERVED)},
}
SEVERAL_OPTIONS = [
    {"changes": True, "pool": True},
    {"changes": True, "method": "lrt"},
    {"changes": True, "find_communities": True},
]
CASES = [(name, options) for name in ONE for options in SINGLE_OPTIONS]
CASES += [(f"{name}, several", options) for name in SEVERAL for options in SEVERAL_OPTIONS]
CASES += [("camps", {"gof": True, "method": method}) for method in ("exact", "lrt")]
CASES += [("camps", {"pool": False, "no_check": True, "gof": True}), ("few", {"shards": 1})]
DATA = ONE | {"camps": CAMPS} | {f"{name}, several": data for name, data in SEVERAL.items()}
NODES = pd.DataFrame({"half": np.arange(60) % 2})


def parse_advice(text):
    """Each option that a sentence tells the user to add."""
    for sentence in re.split(r"(?<=\.)\s+", text):
        if not re.search("had no effect|Leave out", sentence):
            for name, value in MARK.findall(sentence):
                if value or name == "adjust_for":
                    yield name, ast.literal_eval(value) if value else "half"


@pytest.mark.slow
def test_all_advice_can_be_taken():
    taken = set()
    for name, given in CASES:
        options = {"nodes": NODES, "n_resamples": 39, "n_jobs": 1} | given
        result = analyze(DATA[name], **options)
        for option, value in set(parse_advice(" ".join([result.summary(), *result.warnings]))):
            assert options.get(option) != value, (name, given, option)
            analyze(DATA[name], **options | {option: value})
            taken.add(option)
    assert taken >= {"method", "adjust_for", "bias_correction"}


def test_the_library_advises_the_exact_test_only_where_it_can_be_run():
    for B, is_possible in ((FEW, True), (UNOBSERVED, False), (np.triu(UNOBSERVED), False)):
        assert ("exact" in skrecip.ReciprocityEstimator().fit(B).summary()) == is_possible


def test_every_option_that_a_message_of_the_analysis_names_is_a_flag():
    flags = {flag for option in main.commands["fit"].params for flag in option.opts}
    sources = (Path(skrecip.__file__).parent / "_analysis").glob("*.py")
    named = {name for path in sources for name, _ in MARK.findall(path.read_text("utf-8"))}
    assert len(named) > 15
    assert {f"--{name.replace('_', '-')}" for name in named} <= flags
