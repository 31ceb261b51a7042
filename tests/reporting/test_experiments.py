"""The sections, records and figures of experiments, monitoring and cross-reciprocity."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from skrecip import CrossReciprocity, ReciprocityExperiment, ReciprocityMonitor, datasets, plot
from skrecip._reporting import ReportOptions, build_answer, build_record, build_section

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def make_network(seed):
    return datasets.make_p1(120, rho=1.0, mean_degree=15, random_state=seed)


def test_an_experiments_answer_is_its_effect_and_no_rho():
    fitted = ReciprocityExperiment().fit(make_network(0), treatment=[0, 1, 2] * 40)
    record = build_answer(fitted._result, ReportOptions(0.9))
    assert (record["measure"], record["arm"], record["control"]) == ("effect", 1, 0)
    assert (record["effect"], record["pvalue"]) == (fitted.effect_, fitted.pvalue_)
    assert (record["low"], record["high"]) == fitted.confidence_interval(0.9)
    assert np.isnan(record["rho"])
    assert (record["net_of"], len(record["arms"])) == ([], 3)
    assert fitted.summary().startswith(f"Effect of '1' on ρ: {fitted.effect_:+.3f}")


def test_an_unbounded_interval_runs_to_the_edge_of_the_plot():
    units = np.arange(120) % 3
    labels = np.array(["control", "$a\x1b[2J$", "$a\x1b[2J$"])[units]
    fitted = ReciprocityExperiment().fit(make_network(0), treatment=labels, unit=units)
    assert "\x1b" not in fitted.summary()
    ax = plot.ExperimentDisplay.from_estimator(fitted, ax=Figure().subplots()).ax_
    ax.figure.draw_without_rendering()
    assert tuple(ax.collections[0].get_segments()[1][:, 0]) == ax.get_xlim()


def test_a_monitors_answer_and_plot_show_the_last_complete_window():
    log = datasets.make_log(120, n_windows=11, mean_degree=6, random_state=0)
    is_reply = (log["time"] // 1 == 9) & (log["source"] > log["target"])
    fitted = ReciprocityMonitor(1).fit(log[~is_reply & (log["time"] < 10.5)])
    record = build_answer(fitted._result, ReportOptions())
    assert (record["window"], record["is_alert"], len(record["windows"])) == ("9", True, 11)
    assert [record["low"], record["high"]] == fitted.results_.loc["9", ["low", "high"]].tolist()
    (figure,) = build_section(fitted._result, ReportOptions()).figures
    x, y = figure.build().plot(Figure().subplots()).ax_.collections[-1].get_offsets()[-1]
    assert (x, y < record["low"]) == (9, True)


def test_the_heat_map_and_the_record_have_each_term_of_each_pair():
    fitted = CrossReciprocity().fit({name: make_network(seed) for seed, name in enumerate("abc")})
    record = build_record(fitted._result, ReportOptions())
    assert record["cross_reciprocity"] == fitted.results_.to_dict("records")
    assert (record["measure"], record["exchange"]) == ("exchange", fitted.exchange_)
    display = plot.CrossReciprocityDisplay.from_estimator(fitted, ax=Figure().subplots())
    matrix = display.ax_.images[0].get_array()
    for row in record["cross_reciprocity"]:
        cell = "abc".index(row["first"]), "abc".index(row["second"])
        assert matrix[cell if row["term"] == "exchange" else cell[::-1]] == row["estimate"]
    assert matrix.diagonal().tolist() == fitted.relations_["rho"].tolist()
