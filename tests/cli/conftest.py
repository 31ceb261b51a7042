import json
import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from skrecip import _analysis, read_network
from skrecip.cli import main
from skrecip.datasets import make_p1
from tests.io.writers import LAYOUTS, format_text_table
from tests.networks import make_random_matrix

A = make_random_matrix(40, 0.15)
N = 150
CAMPS = make_p1(N, rho=1.5, mean_degree=14, groups=3, theta=2.5, random_state=0).toarray()


def write_edges(path, B):
    Path(path).write_text(
        format_text_table(LAYOUTS["edges, named"](B, [f"p{k}" for k in range(len(B))]))
    )


def write_waves(path, waves):
    rows = [
        f"p{i},p{j},{number},2024-{number:02}-15\n"
        for number, wave in enumerate(waves, 1)
        for i, j in zip(*wave.nonzero(), strict=True)
    ]
    Path(path).write_text("".join(["from,to,wave,date\n", *rows]))


def split_words(text):
    """The text on one line, however it was wrapped."""
    return " ".join(text.split())


def extract_page_text(path="report.html"):
    page = Path(path).read_text("utf-8")
    return unescape(re.sub(r"<style>.*?</style>|<[^>]+>", "", page, flags=re.DOTALL))


def parse_json(result):
    return json.loads(result.stdout, parse_constant=pytest.fail)


def cache_analyses(run_analysis):
    """Analyze equal files with equal options once, whichever output is requested."""
    cache = {}

    def run_cached(sources, options, **keywords):
        if ("-", "-") in sources:
            return run_analysis(sources, options, **keywords)
        files = frozenset((x, x.read_bytes()) for x in Path().rglob("*") if x.is_file())
        key = files, repr((sources, options, keywords))
        if key not in cache:
            cache[key] = run_analysis(sources, options, **keywords)
        return cache[key]

    return run_cached


run_cached_analysis = cache_analyses(_analysis.run_analysis)


@pytest.fixture
def without_pixels(monkeypatch):
    """Draw a page's plots, but skip their layout and rasterization, which take most of its time."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in a directory that holds ties.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_analysis, "run_analysis", run_cached_analysis)
    write_edges(tmp_path / "ties.csv", A)

    def invoke(*arguments, status=0, input=None):
        result = CliRunner().invoke(main, list(map(str, arguments)), input, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return invoke


@pytest.fixture
def camps(run, tmp_path):
    """The network of camps.csv, with the attributes of people.csv."""
    write_edges(tmp_path / "camps.csv", CAMPS)
    people = pd.DataFrame(
        {"camp": np.arange(N) // 50, "odd": np.arange(N) % 2, "age": np.arange(N) * 7 % 31}
    )
    people.index = pd.Index([f"p{k}" for k in range(N)], name="id")
    people.to_csv("people.csv")
    people["camp"].to_csv("labels.csv")
    return read_network("camps.csv", nodes="people.csv")
