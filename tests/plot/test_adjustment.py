import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from skrecip import ReciprocityEstimator
from skrecip.plot import AllowancesDisplay, LadderDisplay
from tests.adjustment.networks import (
    HIERARCHY,
    SAME_TEAM,
    draw_network,
    fit_adjusted,
    get_team_path,
)


def get_segments(ax, index):
    return np.array(ax.collections[index].get_segments())


@pytest.mark.parametrize("still_falling", [False, True])
def test_the_path_has_every_interval_allowance_and_weight(still_falling):
    table, ax = get_team_path().table, Figure().subplots()
    LadderDisplay(table, 0.9, still_falling).plot(ax)
    bars = get_segments(ax, 0)[:, :, 1]
    np.testing.assert_allclose(bars[:, 1], table.rho + 1.64485 * table.stderr, rtol=1e-5)
    label = f"reported: {get_team_path().estimate.rho:.2f}{', likely inflated' * still_falling}"
    assert ax.get_legend().texts[0].get_text() == label
    np.testing.assert_allclose(get_segments(ax, 1)[:, 0, 1], bars[:, 0] - table.closeness_left)
    assert f"weight {table.weight.max():.0%}" in [text.get_text() for text in ax.texts]


def test_the_path_is_drawn_only_from_an_estimator_that_searched():
    A = draw_network(2.5 * SAME_TEAM)
    display = LadderDisplay.from_estimator(fit_adjusted(A), ax=Figure().subplots())
    pd.testing.assert_frame_equal(display.rungs, get_team_path().table)
    with pytest.raises(ValueError, match="find_communities=True"):
        LadderDisplay.from_estimator(ReciprocityEstimator().fit(A))


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_the_allowances_extend_the_sampling_interval_to_the_reported_one():
    clique = np.arange(300) % 60
    A = draw_network(2 * HIERARCHY + 3.5 * (clique[:, None] == clique), degree=20)
    fitted, ax = fit_adjusted(A), Figure().subplots()
    AllowancesDisplay.from_estimator(fitted, confidence_level=0.9, ax=ax)
    unadjusted, sampling = get_segments(ax, 0)[:, :, 0]
    (homophily,), (hierarchy,) = (get_segments(ax, index)[:, :, 0] for index in (2, 3))
    low, high = fitted.confidence_interval(0.9)
    assert unadjusted == pytest.approx(ReciprocityEstimator().fit(A).confidence_interval(0.9))
    assert sampling.mean() == pytest.approx(fitted.rho_)
    assert [*homophily, *hierarchy] == pytest.approx([low, *sampling, high])
    assert np.diff(hierarchy) == pytest.approx(fitted.hierarchy_allowance_)
