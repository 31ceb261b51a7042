"""The page is sent to people who never saw the command."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skrecip import analyze
from tests.cli.conftest import CAMPS, A, extract_page_text, split_words, write_edges, write_waves
from tests.networks import make_random_matrix

pytestmark = [
    pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning"),
    pytest.mark.usefixtures("without_pixels"),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "camps.csv --nodes people.csv --vary-with factor(camp) --mle --scale log --bootstrap 5",
        "camps.csv --nodes people.csv --groups camp --no-check --bootstrap 5",
        "few.csv --no-check --bootstrap 5",
        "waves.csv --by wave --n-resamples 39",
        "camps.csv --shards 2",
    ],
)
def test_it_has_no_flag_no_python_no_table_twice_and_no_word_unexplained(run, camps, arguments):
    write_edges("few.csv", make_random_matrix(16, 0.2))
    write_waves("waves.csv", [CAMPS, CAMPS[::-1, ::-1]])
    run("report", *arguments.split())
    page, text = Path("report.html").read_text("utf-8"), split_words(extract_page_text())
    assert not re.findall(r"--[a-z]+|`|\w+_\w+|True|skrecip [a-z]+ -", text)
    assert "<code>" not in page
    assert "Homophily is whatever" in text
    assert not re.findall("closeness|rung|ladder|net of", text)
    assert page.count('>mutual</th><th scope="col">ρ') <= 1


def test_it_says_what_was_not_observed_and_what_was_done(tmp_path):
    B = A.astype(float)
    B[:2], B[5, 6] = np.nan, np.nan
    analyze(B, no_check=True, bootstrap=5).to_html(tmp_path / "page.html")
    text = split_words(extract_page_text(tmp_path / "page.html"))
    assert f"Unobserved: {39 + 38 + 1} dyads, among them all those of 2 nodes" in text
    assert "never taken for an absent tie" in text


def test_it_draws_each_level_of_a_factor(tmp_path):
    nodes = pd.DataFrame({"camp": np.arange(40) // 20})
    analysis = analyze(A, nodes=nodes, vary_with="factor(camp)", no_check=True, bootstrap=5)
    analysis.to_html(tmp_path / "page.html")
    assert "ρ by 'camp'" in extract_page_text(tmp_path / "page.html")
