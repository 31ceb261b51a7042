"""Every code block of the README and the manual runs, and prints what it shows."""

import configparser
import doctest
import json
import re
import shlex
import shutil
from collections import Counter
from functools import cache
from pathlib import Path

import pytest
from click.testing import CliRunner

import skrecip
from skrecip.cli import main

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
GUIDE = sorted((DOCS / "guide").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
DOCTEST_FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def find_blocks(page, *languages):
    """Return the language and the text of each fenced block, or of those in these languages."""
    found = re.findall(r"^```(.*?)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [block for block in found if block[0] in languages or not languages]


def run_command_line(line):
    """Return what a terminal shows for a command, or for a pipe of them."""
    piped = None
    for command in line.split(" | "):
        program, *arguments = shlex.split(command)
        result = CliRunner().invoke(main, arguments, piped, catch_exceptions=False)
        assert (program, result.exit_code) == ("skrecip", 0), result.output
        piped = result.stdout
    return result.output


run_command_line_once = cache(run_command_line)


def run_shown_command(line):
    if line.startswith("skrecip report"):  # its figures are not shown, so few draws suffice
        return run_command_line(f"{line} --n-resamples 39")
    if line == "skrecip fit polblogs.gml":  # two pages show it
        return run_command_line_once(line)
    return run_command_line(line)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if find_blocks(page, "pycon", "console")],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DOCS / "guide" / "class.csv", tmp_path)
    if "polblogs.gml" in str(find_blocks(page)):
        shutil.copy(request.getfixturevalue("data") / "polblogs.gml", tmp_path)
    names = {}
    for language, text in find_blocks(page, "pycon", "console"):
        if language == "pycon":
            text = re.sub(r"\n\n+", "\n", text)  # a blank line ends no output
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            outcome = doctest.DocTestRunner(optionflags=DOCTEST_FLAGS).run(
                example, clear_globs=False
            )
            assert outcome.failed == 0 < outcome.attempted
            names = example.globs
        else:
            for session in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                line, _, expected = session.partition("\n")
                actual = run_shown_command(line)
                assert doctest.OutputChecker().check_output(
                    expected or "...", actual, DOCTEST_FLAGS
                ), actual


def test_no_block_is_in_a_form_that_is_not_tested():
    in_guide = {language for page in [PAGES[0], *GUIDE] for language, _ in find_blocks(page)}
    assert in_guide == {"pycon", "console", "sh"}
    assert [page.name for page in PAGES if find_blocks(page, "python")] == []


def test_the_lines_that_install_name_extras_and_targets_that_exist():
    """They need a package index, so a test cannot run them; CI runs the targets."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    for line in "".join(text for page in PAGES for _, text in find_blocks(page, "sh")).splitlines():
        match shlex.split(line, comments=True):
            case ["pip", "install", requirement]:
                assert (
                    re.fullmatch(r"\.\[(\w+)\]", requirement)[1] in setup["options.extras_require"]
                )
            case ["make", target]:
                assert f"\n{target}:" in (ROOT / "Makefile").read_text()
            case _:
                pytest.fail(f"Nothing checks {line!r}.")


def test_the_figures_beside_those_of_ergm_are_the_unadjusted_estimates(data):
    page = (DOCS / "guide" / "other-tools.md").read_text("utf-8")
    for name in ("lazega/ELfriend.dat", "ukfaculty.csv"):
        fitted = skrecip.ReciprocityEstimator("finite").fit(skrecip.read_network(data / name))
        assert f"| {fitted.rho_:.2f} ± {fitted.stderr_:.2f} |\n" in page


def test_the_guide_has_at_most_9000_words():
    assert sum(len(page.read_text("utf-8").split()) for page in GUIDE) <= 9_000


def test_every_flag_that_the_manual_names_exists():
    flags = {
        flag
        for command in main.commands.values()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }
    for page in [PAGES[0], *GUIDE]:
        named = re.findall(r"(?<![\w-])--[a-z][\w-]*", page.read_text("utf-8"))
        assert set(named) <= {*flags, "--help"}, page.name


def test_each_table_that_a_benchmark_writes_has_one_marker():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    markers = Counter(re.findall(r"^<!-- (.+) -->$", text, re.MULTILINE))
    del markers["end"]
    code = "".join(path.read_text("utf-8") for path in (ROOT / "benchmarks").rglob("*.py"))
    assert {name for name, count in markers.items() if count > 1} == set()
    assert set(re.findall(r'publish\(\s*"(.+?)"', code)) <= set(markers)
    assert re.findall(r"<!-- (.+) -->\s*<!-- end -->", text) == []  # no table is empty


def collect_keys(value):
    if isinstance(value, dict):
        return set(value).union(*map(collect_keys, value.values()))
    return set().union(*map(collect_keys, value)) if isinstance(value, list) else set()


@pytest.mark.slow
def test_every_key_of_the_json_is_in_the_reference(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flows = skrecip.datasets.make_weighted(60, density=0.5, random_state=0).tocoo()
    rows = zip(flows.row, flows.col, flows.data, strict=True)
    Path("ties.csv").write_text(
        "from,to,weight,wave\n"
        + "".join(f"{i},{j},{w},{int(w > 9)}\n" for i, j, w in rows if w > 2)
    )
    Path("people.csv").write_text("id,team\n" + "".join(f"{k},{k % 2}\n" for k in range(60)))
    options = [
        "--adjust-for team --groups team --vary-with same(team) --mle --bootstrap 9 --gof",
        "--weighted --find-communities",
        "--by wave --changes --pool",
        "--shards 3",
    ]
    command = "skrecip fit ties.csv --weight weight --nodes people.csv --json"
    actual = (run_command_line(f"{command} {more}") for more in options)
    keys = collect_keys([json.JSONDecoder().raw_decode(text)[0] for text in actual])
    named = re.findall(r"`(\w+)`", (DOCS / "reference" / "json.md").read_text("utf-8"))
    assert keys - set(named) == set()


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {skrecip.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {skrecip.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_every_public_name_has_an_example_and_is_in_the_reference():
    reference = (DOCS / "reference" / "api.rst").read_text()
    modules = [
        skrecip,
        skrecip.counts,
        skrecip.cycles,
        skrecip.datasets,
        skrecip.plot,
        skrecip.theory,
    ]
    for module in modules:
        for name in module.__all__:
            if callable(member := getattr(module, name)):
                assert ">>>" in member.__doc__, name
                assert (
                    re.search(rf"{module.__name__}\.{name}\b", reference)
                    or f"automodule:: {module.__name__}\n" in reference
                ), name
