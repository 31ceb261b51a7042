import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from skrecip import analyze, goodness_of_fit
from skrecip.datasets import make_log, make_p1, make_weighted
from tests.cli.conftest import A, extract_page_text, split_words, write_edges, write_waves
from tests.networks import make_random_matrix


@pytest.mark.slow
def test_the_page_is_self_contained_and_escapes_labels(run, tmp_path):
    labels = ["<script>alert(1)</script>", "$\\bad{$ & <img src=x>"] * 20
    (tmp_path / "teams.csv").write_text(
        "".join(f"p{k},{label}\n" for k, label in enumerate(labels))
    )
    run(
        "report",
        tmp_path / "ties.csv",
        "--groups",
        "teams.csv",
        "--bootstrap",
        5,
        "-o",
        "page.html",
    )
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<script" not in page
    assert str(tmp_path) not in page
    assert set(re.findall(r"<img src=(.{23})", page)) == {'"data:image/png;base64,'}
    text = extract_page_text(tmp_path / "page.html")
    assert all(
        part in text for part in (labels[0], "edge list, comma-separated", "arXiv:2601.01325")
    )


@pytest.mark.slow
@pytest.mark.usefixtures("without_pixels")
def test_a_network_on_the_boundary_gets_a_bound_from_the_exact_test(run, tmp_path):
    write_edges(tmp_path / "ties.csv", A & ~A.T)
    run("report", "ties.csv", "--n-resamples", 39)
    assert "ρ is at most" in extract_page_text(tmp_path / "report.html")


@pytest.mark.usefixtures("without_pixels")
def test_a_network_without_information_still_gets_a_page(run, tmp_path):
    run("report", "-", input="a b\nb a\n")
    assert "ρ cannot be estimated" in extract_page_text(tmp_path / "report.html")


@pytest.mark.slow
@pytest.mark.usefixtures("without_pixels")
def test_a_large_network_skips_the_slow_steps_and_says_so(run, tmp_path):
    run("simulate", "-n", 20_000, "--rho", 5, "--seed", 0, "-o", "large.npz")
    run("report", "large.npz")
    assert extract_page_text(tmp_path / "report.html").count("was skipped") == 2


def test_a_failure_leaves_the_old_page_and_no_scratch_file(run, tmp_path):
    (tmp_path / "report.html").write_text("old")
    run("report", "ties.csv", "--groups", "nothing", status=2)
    assert (tmp_path / "report.html").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["report.html", "ties.csv"]


@pytest.mark.parametrize("path", ["nowhere/page.html", "ties.csv/page.html"])
def test_a_path_that_cannot_be_written_is_named_as_it_was_given(run, path):
    assert f"error: {path}: " in run("report", "ties.csv", "-o", path, status=2).stderr


@pytest.mark.slow
@pytest.mark.usefixtures("without_pixels")
def test_groups_of_a_public_network_are_compared(run, data):
    flags = "--groups", data / "ukfaculty-nodes.csv", "--no-check", "--bootstrap", 5
    run("report", data / "ukfaculty.csv", *flags)
    assert all(part in extract_page_text() for part in ("within 4 groups", "too small"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "adjust_for"), [("", None), ("--adjust-for camp --no-check --bootstrap 5", "camp")]
)
@pytest.mark.usefixtures("without_pixels")
def test_the_page_leads_as_fit_does_and_describes_only_what_was_run(run, camps, flags, adjust_for):
    arguments = ("camps.csv", "--nodes", "people.csv", *flags.split())
    output, text, is_searched = (
        run("report", *arguments).output,
        extract_page_text(),
        adjust_for is None,
    )
    assert all(line in split_words(text) for line in run("fit", *arguments).stdout.splitlines()[:1])
    assert ("Louvain clusters" in text) == is_searched != ("percentile bootstrap" in text)
    assert ("within each pair of groups" in text) == ("between 0 and 1" in text) != is_searched
    assert ("--adjust-for camp" in output) == ("for 'camp' lowers" in text) == is_searched
    assert "Markov chain draws" not in text
    is_rejected = goodness_of_fit(camps, adjust_for=adjust_for, random_state=0).pvalue <= 0.05
    assert ("rejected the model" in text) == is_rejected
    if is_searched:
        assert re.search('alt="([^"]*)"', Path("report.html").read_text("utf-8"))[1].endswith(
            "interval wide."
        )


@pytest.mark.usefixtures("without_pixels")
def test_several_networks_are_compared_or_pooled_only_on_request(run):
    write_waves("waves.csv", [A, A, make_random_matrix(40, 0.2, seed=1, returned=0.8)])
    arguments = ("report", "waves.csv", "--time", "date", "--every", "month", "--no-check")
    run(*arguments)
    assert not re.search("Pooled|rises", extract_page_text())
    run(*arguments, "--changes", "--pool")
    assert "ρ rises at '2024-03'" in extract_page_text()
    assert "share dyads, and the errors allow for that" in extract_page_text()


COMPLETE = make_weighted(20, kind="ratings", random_state=0).toarray()
SPARSE = [COMPLETE * make_random_matrix(20, 0.35, seed) for seed in (0, 1)]


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@pytest.mark.parametrize(
    ("networks", "options", "key", "symbol"),
    [
        (SPARSE, {"weighted": True}, "rho", "ρ"),
        ([COMPLETE, SPARSE[0]], {}, "rho", "ρ"),
        ([COMPLETE, COMPLETE**2], {}, "correlation", "r"),
        ([A, A.T], {"treatment": np.arange(40) % 2}, "effect", "effect"),
    ],
)
def test_the_plot_of_several_networks_has_one_measure_and_names_it(
    networks, options, key, symbol, tmp_path, monkeypatch
):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    analysis = analyze(dict(enumerate(networks)), no_check=True, **options)
    analysis.to_html(tmp_path / "page.html")
    ((ax,),) = (figure.axes for figure in figures)
    (points,), answers = ax.lines, [network.answer for network in analysis.networks]
    expected = np.array([getattr(answer, key) for answer in answers], float)
    np.testing.assert_array_equal(points.get_ydata(), expected)
    has_bar = [len(segment) > 0 for segment in ax.collections[0].get_segments()]
    assert (has_bar, ax.get_ylabel()) == (np.isfinite(expected).tolist(), symbol)
    assert f"Over 2 networks, {symbol} runs from" in analysis.summary()


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_the_table_of_several_monitors_shows_each_alert_and_calls_no_band_an_interval():
    log = make_log(120, n_windows=6, mean_degree=6, random_state=0)
    log["time"] //= 1
    without_replies = log[(log["time"] < 5) | (log["source"] < log["target"])]
    analysis = analyze({"usual": log, "odd": without_replies}, time="time", every=1, baseline=5)
    rows = [x for x in analysis.summary().splitlines() if x.startswith(("usual", "odd"))]
    alerts = [network.answer.is_alert for network in analysis.networks]
    assert ["alert" in row for row in rows] == alerts == [False, True]
    assert "its expected band" in analysis.summary()


@pytest.mark.usefixtures("without_pixels")
@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_the_methods_of_several_networks_describe_all_of_them(tmp_path):
    options = {"rho": 2.0, "mean_degree": 14, "random_state": 0}
    networks = [make_p1(150, **options), make_p1(150, groups=3, theta=3.0, **options)]
    networks.append(make_p1(18, rho=2.0, mean_degree=4, random_state=0))
    analysis = analyze(networks, n_resamples=39)
    analysis.to_html(tmp_path / "page.html")
    text, answers = extract_page_text(tmp_path / "page.html"), [x.answer for x in analysis.networks]
    assert [answer.net_of for answer in answers] == [[], ["communities"], []]
    assert "We adjusted for communities in 1 of the networks" in text
    assert [answer.method for answer in answers] == ["wald", "wald", "exact"]
    assert "On 2 of 3 networks, we estimated ρ by the logarithmic" in text
    assert "On 1 of 3 networks, we estimated ρ by the likelihood" in text
    largest = max(answer.closeness_left for answer in answers[:2])
    assert re.search(rf"residual homophily \((\d.\d\d to )?{largest:.2f}\) and", text)


@pytest.mark.usefixtures("without_pixels")
def test_the_page_of_a_monitor_lists_each_window_once(tmp_path):
    log = make_log(100, n_windows=12, mean_degree=6, random_state=0)
    analyze(log, time="time", every=1, baseline=4).to_html(tmp_path / "page.html")
    rows = re.findall(r'<th scope="row">(.*?)</th>', (tmp_path / "page.html").read_text("utf-8"))
    assert sorted(map(int, rows)) == list(range(12))
