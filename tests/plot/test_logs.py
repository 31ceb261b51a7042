"""The plots of a log show the result's numbers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from skrecip import WithinPairReciprocity
from skrecip._reporting import ReportOptions, build_section
from skrecip.datasets import make_log


@pytest.mark.filterwarnings("ignore:With only 8 windows")
def test_the_curve_and_the_lags_are_drawn_from_the_result():
    log = make_log(60, n_windows=8, random_state=0)
    log["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(log["time"], "D").dt.floor("h")
    result = WithinPairReciprocity("day").fit(log)._result
    lags, returns = (figure.build() for figure in build_section(result, ReportOptions()).figures)
    left, right = Figure().subplots(1, 2)

    curve = returns.plot(left).ax_.lines[0]
    assert left.get_xscale() == "log"
    assert "1 d" in [tick.get_text() for tick in left.get_xticklabels()]
    assert result.returns.n_simultaneous
    assert min(curve.get_xdata()) > 0
    np.testing.assert_allclose(curve.get_ydata()[1:-1], 100 * result.returns.steps["returned"])

    lags.plot(right)
    np.testing.assert_allclose(right.lines[1].get_ydata(), result.tabulate_lags()["rho"])
    assert [text.get_text() for text in right.texts] == ["no information"]
