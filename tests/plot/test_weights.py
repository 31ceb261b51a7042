import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from skrecip import ReciprocityEstimator, WeightedReciprocity
from skrecip.datasets import make_weighted
from skrecip.plot import CurveDisplay, ResidualsDisplay


def test_the_curve_draws_estimates_and_names_the_rows_that_have_none():
    curve = pd.DataFrame(
        {
            "threshold": [0.5, 20, 3e6],
            "n_arcs": [9000, 400, 30],
            "rho": [2.0, 3.0, 9.0],
            "stderr": [0.1, 0.5, np.nan],
            "status": ["ok", "few dyads", "boundary"],
        }
    )
    ax = CurveDisplay(curve, 0.9).plot(Figure().subplots()).ax_
    assert ax.collections[0].get_segments()[1][:, 1] == pytest.approx([2.178, 3.822], abs=1e-3)
    assert ax.get_ylim()[1] < 9
    assert [text.get_text() for text in ax.texts] == ["boundary"]
    assert ax.get_xticklabels()[2].get_text() == "3,000,000\n(30)"


def test_few_residuals_are_points_whose_correlation_is_r():
    fitted = WeightedReciprocity().fit(make_weighted(40, random_state=0))
    ax = ResidualsDisplay.from_estimator(fitted, ax=Figure().subplots()).ax_
    points = ax.collections[0].get_offsets()
    assert len(points) == 40 * 39
    assert np.corrcoef(points.T)[0, 1] == pytest.approx(fitted.correlation_, abs=0.002)


def test_many_residuals_are_shaded_and_those_outside_are_counted():
    residuals = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    residuals[:3] = 1000
    ax = ResidualsDisplay(residuals, 0.0).plot(Figure().subplots()).ax_
    assert ax.images[0].get_array().sum() == 2 * (20_000 - 3)
    assert ax.get_legend().get_texts()[0].get_text().endswith("3 pairs outside")


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_a_fit_without_residuals_is_refused_with_the_cause():
    with pytest.raises(ValueError, match="no weights"):
        ResidualsDisplay.from_estimator(WeightedReciprocity().fit(np.ones((5, 5))))
    with pytest.raises(ValueError, match="must be a fitted WeightedReciprocity"):
        ResidualsDisplay.from_estimator(ReciprocityEstimator().fit(np.eye(5, k=1)))
