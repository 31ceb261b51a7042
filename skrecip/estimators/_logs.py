"""Reciprocity in a log of events: within pairs, how soon ties are returned, and alerts."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import metadata_routing

from skrecip._methods.logs import WithinPairsResult, estimate_return_times, estimate_within_pairs
from skrecip._methods.monitor import MonitorResult, monitor_windows
from skrecip._reporting import ReportOptions, format_summary
from skrecip.estimators._base import IntervalMixin, ResultEstimator
from skrecip.io import Events, as_events
from skrecip.network import suppress_weight_warning


class LogEstimator(ResultEstimator):
    """An estimator whose input is a log of events, cut into windows of the length `every`."""

    every: Any

    # Otherwise scikit-learn takes an argument that is not called X for metadata to be routed.
    __metadata_request__fit = {"log": metadata_routing.UNUSED}  # noqa: RUF012

    def fit(
        self,
        log: Any,
        y: object = None,
        *,
        time: str | int | None = None,
        source: str | int | None = None,
        target: str | int | None = None,
        time_format: str | None = None,
    ) -> Self:
        """Cut the log into windows, and fit to them.

        Parameters
        ----------
        log : table in memory, path, list of paths, or list or dict of networks
            A row for each event, with its sender, its receiver and its time. A weight of 0 is no
            event, and any other is one. Networks are successive windows, matched by node label.
        y : None
            Ignored.
        time, source, target : str or int, optional
            The columns, by name or by number from 1. By default they are found as
            :func:`read_network` finds them, and `time` is the one column that holds times.
        time_format : str, optional
            A ``strptime`` format for the times, such as ``"%d/%m/%Y"``.

        Returns
        -------
        self
        """
        if isinstance(y, str | int):
            raise TypeError(f"The second argument of fit is y, which is unused. Use time={y!r}.")
        columns = {"time": time, "source": source, "target": target}
        every = self._get_window()
        with suppress_weight_warning():  # its advice names options that these classes lack
            events = as_events(log, every=every, time_format=time_format, **columns)
        self._store_result(self._estimate(events))
        return self

    def _get_window(self) -> Any:
        return self.every

    def _estimate(self, events: Events) -> Any:
        raise NotImplementedError


class WithinPairReciprocity(IntervalMixin, LogEstimator):
    """ρ from a log of events, adjusted for everything that lasts about each pair.

    Friends write to each other at any time, but answers come together. So the log is cut into
    windows, and a pair's two arcs in one window are set against one arc in each of two. Whatever
    keeps the pair close cancels, be it known or not, and so does each node's activity and
    popularity in each window. ρ is about ties within one window, so it depends on `every`.

    It is for events, such as messages or payments. Ties that last, such as friendships in the
    waves of a survey, bias it.

    Parameters
    ----------
    every : str, number or timedelta, default="auto"
        The windows, as for :func:`read_networks`: a period such as "week", a length such as "6h",
        or a bare number in the times' own units. "auto" takes the longest of year, month, week,
        day and hour that gives at least 20 windows, or a round width that does. If that has too
        few pairs for an interval and another such window has enough, it takes that one.

    Attributes
    ----------
    rho_ : float
        ρ within pairs. NaN, with a warning, if no pair's arcs came together, or none's apart.
        The low end of its `confidence_interval` allows for any drift that the lags show.
    stderr_ : float
        Its standard error, which allows for pairs that share a node.
    pvalue_ : float
        Of the two-sided test of ρ = 0.
    status_ : {"ok", "few dyads", "boundary", "no information"}
        "few dyads" is under 10 pairs together or apart, which give no error, test or interval.
        The last two lack one kind, or both.
    every_ : str or number
        The windows that were used.
    by_lag_ : pandas.DataFrame
        ρ from windows 1, 2 to 3, 4 to 7 and 8 to 14 apart, with ``stderr``, the 95% interval
        ``low`` to ``high``, ``n_together``, ``n_apart`` and ``status``. `rho_` is from 2 to 7.

    See Also
    --------
    return_times : How soon ties are returned.

    Examples
    --------
    >>> from skrecip import WithinPairReciprocity, datasets
    >>> log = datasets.make_log(300, rho=2.0, liking=1.5, random_state=0)
    >>> fitted = WithinPairReciprocity().fit(log)
    >>> round(fitted.rho_), fitted.every_, fitted.status_
    (2, 1, 'ok')
    """

    def __init__(self, every: Any = "auto") -> None:
        self.every = every

    def _get_window(self) -> Any:
        return None if self.every == "auto" else self.every

    def _estimate(self, events: Events) -> WithinPairsResult:
        return estimate_within_pairs(events, self._get_window())

    def _build_attributes(self, result: WithinPairsResult) -> dict[str, Any]:
        row = result.inference.get_row()
        return {
            "rho_": row["estimate"],
            "stderr_": row["stderr"],
            "pvalue_": row["pvalue"],
            "status_": row["status"],
            "every_": result.every,
            "by_lag_": result.tabulate_lags(),
        }


def return_times(
    log: Any,
    time: str | int | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    *,
    time_format: str | None = None,
) -> pd.DataFrame:
    """Return the share of first arcs that had been returned, by the delay since each.

    Each pair waits from its first arc for the first arc back, or until the log ends. The share is
    the estimate of Kaplan and Meier (1958), which allows for pairs that had little time left. It
    is descriptive and unadjusted; for an estimate of ρ, use :class:`WithinPairReciprocity`.

    Parameters
    ----------
    log : table in memory, path or list of paths
        A row for each event, with its sender, its receiver and its time.
    time, source, target : str or int, optional
        The columns, by name or by number from 1. By default they are found as
        :func:`read_network` finds them, and `time` is the one column that holds times.
    time_format : str, optional
        A ``strptime`` format for the times, such as ``"%d/%m/%Y"``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``delay`` at which an arc was returned: a timedelta for dates, Unix times
        and clocks, and otherwise a number. Arcs at the same time have a delay of 0. ``returned``
        is the share by then, ``low`` and ``high`` its 95% interval, which takes the pairs to be
        independent, and ``waiting`` the pairs that had waited so long.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrecip import return_times
    >>> steps = [0, 1, 2, 5, 6, 9]
    >>> log = pd.DataFrame({"from": list("abacda"), "to": list("bacaeb"), "step": steps})
    >>> return_times(log)[["delay", "returned", "waiting"]].round(2)
       delay  returned  waiting
    0    1.0      0.33        3
    1    3.0      0.67        2
    """
    with suppress_weight_warning():  # the advice on unused weights is about ρ
        events = as_events(log, time=time, source=source, target=target, time_format=time_format)
    curve = estimate_return_times(events)
    table = curve.to_frame()
    if curve.is_in_seconds:
        table["delay"] = np.rint(1e6 * table["delay"].to_numpy()).astype(np.int64).astype("m8[us]")
    return table


class ReciprocityMonitor(LogEstimator):
    """Flag the windows of a log whose ρ is unusual, given the windows before them.

    A window's baseline is the mean ρ of the last `baseline_size` complete windows that have enough
    dyads, and its band allows for how much those varied. Earlier alerts stay in the baseline, so a
    lasting change becomes the new normal. ρ is not adjusted for groups or communities.

    Parameters
    ----------
    every : str, number or timedelta, default="week"
        The windows, as for :func:`read_networks`: a period such as "day", a length such as "6h",
        or a number in the units of the times. It is ignored for a list of networks.
    baseline_size : int, default=8
        The number of windows in a baseline; at least 2.
    confidence_level : float, default=0.95
        The share of ordinary windows that the band should hold.
    engine : {"auto", "sparse", "dense"}, default="auto"
        The counting engine; see :func:`~skrecip.counts.count`.
    n_jobs : int, optional
        The number of workers, as in scikit-learn.

    Attributes
    ----------
    results_ : pandas.DataFrame
        A row for each window that has an event: ``n_arcs``, ``n_mutual``, ``rho``, ``stderr``,
        ``baseline``, the expected band ``low`` to ``high``, ``statistic``, ``pvalue``, ``is_alert``
        and ``status``. A first or last window that the log covers only in part has the status
        "partial"; it is not tested, and enters no baseline.
    is_alert_ : bool
        Whether the last complete window raised an alert.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrecip import ReciprocityMonitor, datasets
    >>> usual = datasets.make_log(300, n_windows=12, rho=2.0, random_state=0)
    >>> last = datasets.make_log(300, n_windows=1, rho=0.0, random_state=0)
    >>> log = pd.concat([usual, last.assign(time=last["time"] + 12)])
    >>> ReciprocityMonitor(every=1).fit(log).is_alert_
    True
    """

    def __init__(
        self,
        every: Any = "week",
        baseline_size: int = 8,
        confidence_level: float = 0.95,
        *,
        engine: str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.every = every
        self.baseline_size = baseline_size
        self.confidence_level = confidence_level
        self.engine = engine
        self.n_jobs = n_jobs

    def summary(self) -> str:
        """Return the verdict on the last complete window, and the recent windows, as text.

        Returns
        -------
        str
        """
        return format_summary(self._get_result(), ReportOptions())

    def _estimate(self, events: Events) -> MonitorResult:
        return monitor_windows(events, **self.get_params(deep=False))

    def _build_attributes(self, result: MonitorResult) -> dict[str, Any]:
        frame = result.to_frame()
        return {"results_": frame, "is_alert_": bool(frame["is_alert"].iloc[result.latest_index])}
