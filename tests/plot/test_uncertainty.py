"""The p-value curve, the histograms of draws and the goodness-of-fit plot."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from skrecip import ReciprocityTest, bootstrap, goodness_of_fit, plot
from tests.networks import make_random_matrix

A = make_random_matrix(60, 0.12)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()  # text is parsed only when it is laid out


@pytest.mark.filterwarnings("ignore:.*likelihood-ratio")
@pytest.mark.parametrize(("method", "tolerance"), [("wald", 1e-3), ("lrt", 5e-3)])
def test_the_pvalue_curve_crosses_the_level_at_the_interval(ax, method, tolerance):
    test = ReciprocityTest(method=method).fit(A)
    display = plot.PValueDisplay.from_estimator(test, confidence_level=0.9, ax=ax)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    crossings = np.interp(test.confidence_interval(0.9), *ax.lines[0].get_data())
    assert crossings == pytest.approx(0.1, abs=tolerance)


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_on_the_boundary_only_the_exact_test_has_a_curve_and_its_end_reaches_the_edge(ax):
    test = ReciprocityTest(method="exact", n_resamples=39, random_state=0).fit(A & ~A.T)
    assert plot.PValueDisplay.from_estimator(test, ax=ax).interval.low == -np.inf
    assert np.isfinite(ax.get_xlim()).all()
    with pytest.raises(ValueError, match='method="exact"'):
        plot.PValueDisplay.from_estimator(ReciprocityTest(method="wald").fit(A & ~A.T))


def test_histograms_hold_every_draw(ax):
    plot.DistributionDisplay.from_bootstrap(bootstrap(A, n_resamples=50, random_state=0), ax=ax)
    test = ReciprocityTest(method="exact", n_resamples=70, random_state=0).fit(A)
    plot.DistributionDisplay.from_estimator(test, ax=ax)
    assert [sum(bar.get_height() for bar in bars) for bars in ax.containers] == [50, 70]
    with pytest.raises(ValueError, match="exact"):
        plot.DistributionDisplay.from_estimator(ReciprocityTest(method="wald").fit(A))


def test_the_fit_plot_has_a_point_per_statistic(ax):
    result = goodness_of_fit(A, n_resamples=20, random_state=0)
    plot.GoodnessOfFitDisplay.from_result(result, ax=ax)
    assert sorted(x for line in ax.lines for x in line.get_xdata()) == sorted(result.table["z"])
    assert "a one-way circle (030C)" in [text.get_text() for text in ax.get_yticklabels()]
