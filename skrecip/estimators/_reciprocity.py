"""The estimator of ρ."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_memory

from skrecip._adjustment import Adjustment, build_adjustment, is_sharded, prepare_input
from skrecip._inference import check_variance_method
from skrecip._methods.estimate import EstimateResult, estimate_reciprocity, estimate_sharded
from skrecip._reporting import ReportOptions, describe_fit_input, format_summary
from skrecip._runtime import RandomStateLike, check_choice
from skrecip.counts import ENGINES, Counts
from skrecip.estimators._base import IntervalMixin, NetworkEstimator
from skrecip.network import NetworkLike


class ReciprocityEstimator(IntervalMixin, NetworkEstimator):
    """Estimate the reciprocity ρ of the p1 model as log(Qa / Qb), a ratio of two cycle counts.

    A tie multiplies the odds of the reverse tie by e^ρ. Density and the nodes' own effects cancel
    in the ratio (Feng, Jin, Tian and Yan, arXiv:2601.01325), so nothing is fitted for them.

    Groups and communities inflate the unadjusted estimate. Adjust for them with ``adjust_for`` in
    `fit` if they are known, and with `find_communities` if they are not.

    Parameters
    ----------
    variance_method : str or None, default="robust"
        "robust" is a jackknife over the nodes with a t distribution, and holds if nodes differ in
        how much they reciprocate. "finite" assumes that they do not. "plugin" gives the paper's
        real-data errors; "sparse_limit" and "simplified" are its printed formulas. None skips the
        variance.
    engine : {"auto", "sparse", "dense"}, default="auto"
        How to count; the result is the same. See :func:`skrecip.counts.count`.
    n_jobs : int, optional
        Workers for the sparse engine; -1 is all cores.
    memory : str or joblib.Memory, optional
        Where to cache counts, so that a search over parameters counts only once.
    find_communities : bool, default=False
        Adjust for communities. Louvain finds them at several resolutions, and the estimates within
        them are blended. They are cross-fitted, so that no tie helps to choose its own group. Where
        there are none, the estimate is unchanged. Either way the interval allows for residual
        homophily and for a hierarchy.
    random_state : int, RandomState or Generator, optional
        Seeds the folds and Louvain, through a hash of each node's label; so the order of the nodes
        does not matter.
    verbose : bool, default=False
        Show the progress of finding communities, or of counting shards, on standard error.
    n_shards : int, optional
        Count in so many shards, rounded up to p(p + 1)/2, so that no process need hold the whole
        network. The estimate differs from the whole count's by less than its error. By default a
        Dask DataFrame gets a number chosen by its size, and anything in memory is counted whole.

    Attributes
    ----------
    rho_ : float
        The estimate, clipped to ±2 log n. NaN if both counts are 0.
    variance_, stderr_, snr_ : float
        The variance of `rho_`, its root, and one over that. NaN if a count is 0.
    status_ : str
        How far the Wald interval can be trusted: "ok", "few dyads", "boundary", "no information"
        or "too small".
    closeness_left_ : float
        With `find_communities`, else NaN: how far residual homophily could have raised `rho_`. The
        interval's low end and the p-values allow for it. It is calibrated by simulation.
    hierarchy_allowance_ : float
        Likewise, how far a hierarchy could have lowered `rho_`. It raises the high end.
    counts_ : skrecip.counts.Counts or None
        The exact counts of the whole network, also in an adjusted fit; None in shards.
    n_shards_ : int
        In shards only: their number.
    strata_ : pandas.DataFrame
        With ``adjust_for``, in memory: a row for each pair of groups, ``first`` and ``second``,
        with ``n_arcs``, ``n_mutual``, ``q_a``, ``q_b``, ``rho``, ``stderr`` and ``status``. The
        rows are not adjusted for communities. Above 100 groups, pairs without an arc have no row.
    communities_ : ndarray of shape (n_nodes,)
        With `find_communities`: one clustering of all the ties, 0 for the largest and -1 for a
        singleton; all 0 if there are none. It is for plots: do not adjust for it. None in shards.
    ladder_ : pandas.DataFrame
        With `find_communities`: the resolution path. It has a row for each ``resolution``, where 0
        adjusts for no community, with ``rho``, its robust ``stderr``, the ``share`` of the tied
        dyads that it rests on, its ``weight`` in `rho_` and its ``closeness_left``. ``chosen``
        marks the largest weight.
    still_falling_ : bool
        With `find_communities`: whether `closeness_left_` is over 1. If so, quote the interval.
    n_features_in_ : int
        The number of nodes.

    Examples
    --------
    >>> from skrecip import ReciprocityEstimator, datasets
    >>> A = datasets.make_p1(1000, rho=2.0, mean_degree=20, random_state=0)
    >>> estimator = ReciprocityEstimator().fit(A)
    >>> round(estimator.rho_), round(estimator.stderr_, 2)
    (2, 0.04)

    Three groups inflate the estimate, until they are adjusted for:

    >>> A = datasets.make_p1(600, rho=1.0, mean_degree=20, groups=3, theta=3.0, random_state=0)
    >>> round(ReciprocityEstimator().fit(A).rho_)
    2
    >>> round(ReciprocityEstimator().fit(A, adjust_for=[k // 200 for k in range(600)]).rho_)
    1
    >>> round(ReciprocityEstimator(find_communities=True, random_state=0).fit(A).rho_)
    1
    """

    def __init__(
        self,
        variance_method: str | None = "robust",
        engine: str = "auto",
        n_jobs: int | None = None,
        memory: Any = None,
        *,
        find_communities: bool = False,
        random_state: RandomStateLike = None,
        verbose: bool = False,
        n_shards: int | None = None,
    ) -> None:
        self.variance_method = variance_method
        self.engine = engine
        self.n_jobs = n_jobs
        self.memory = memory
        self.find_communities = find_communities
        self.random_state = random_state
        self.verbose = verbose
        self.n_shards = n_shards

    def fit(self, A: NetworkLike, y: None = None, *, adjust_for: Any = None) -> Self:
        """Count the cycles and estimate ρ.

        Parameters
        ----------
        A : network or Counts
            Anything that :func:`~skrecip.as_network` takes, counts already taken, or a Dask
            DataFrame of edges. With `n_shards`, also the path of a file or a directory of them.
        y : None
            Ignored.
        adjust_for : labels, str, list of str or DataFrame, optional
            Groups to adjust for: a label per node, a dict or Series by node, or the name of a node
            attribute. With several names, or a DataFrame, the groups are their combinations.
            Nodes without a label form one group.

        Returns
        -------
        self
        """
        self._store_result(self._estimate(prepare_input(A, self.n_shards), adjust_for))
        return self

    def _format_summary(self, result: EstimateResult, confidence_level: float) -> str:
        options = ReportOptions(confidence_level, result.null_values, result.alternative)
        return format_summary(result, options, describe_fit_input(result))

    def _estimate(self, network: Any, adjust_for: Any) -> EstimateResult:
        in_shards = is_sharded(network, self.n_shards)
        is_adjusted = adjust_for is not None or bool(self.find_communities) or in_shards
        check_variance_method(self.variance_method, is_adjusted=is_adjusted)
        check_choice("engine", self.engine, ENGINES)
        counting: dict[str, Any] = {"engine": self.engine, "n_jobs": self.n_jobs}
        if isinstance(network, Counts):
            if is_adjusted:
                raise ValueError("Counts cannot be adjusted or sharded. Pass the network itself.")
            return estimate_reciprocity(network, Adjustment(), self.variance_method)
        search = {
            name: getattr(self, name) for name in ("find_communities", "random_state", "verbose")
        }
        if in_shards:
            options = counting | search | {"n_shards": self.n_shards}
            return estimate_sharded(network, adjust_for, self.variance_method, **options)
        counting["memory"] = None if self.memory is None else check_memory(self.memory)
        adjustment = build_adjustment(network, adjust_for, **search, **counting)
        return estimate_reciprocity(network, adjustment, self.variance_method, **counting)

    def _build_attributes(self, result: EstimateResult) -> dict[str, Any]:
        inference, adjustment = result.inference, result.inference.adjustment
        stderr = float(inference.stderrs[0])
        attributes: dict[str, Any] = {
            "rho_": float(inference.estimates[0]),
            "variance_": float(inference.variances[0]),
            "stderr_": stderr,
            "snr_": 1 / stderr,
            "status_": inference.statuses[0],
            "closeness_left_": float(inference.allowances.lower[0]),
            "hierarchy_allowance_": float(inference.allowances.upper[0]),
            "counts_": result.counts,
            "n_features_in_": result.n_features,
        }
        if adjustment.n_shards:
            attributes["n_shards_"] = adjustment.n_shards
        if result.strata:
            attributes["strata_"] = result.strata.table.copy()
        if path := adjustment.communities:
            labels = path.labels
            if labels is None and not adjustment.n_shards:
                labels = np.zeros(result.n_features, np.int32)
            attributes["communities_"], attributes["ladder_"] = labels, path.table.copy()
            attributes["still_falling_"] = path.homophily_allowance > 1
        return attributes
