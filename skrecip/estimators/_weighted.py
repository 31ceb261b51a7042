"""The reciprocity of weights."""

from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from skrecip._adjustment import build_adjustment, check_find_communities
from skrecip._methods.weights import WeightsResult, correlate_weights, estimate_curve
from skrecip._reporting import warn_diagnostics
from skrecip._runtime import RandomStateLike
from skrecip.estimators._base import IntervalMixin, NetworkEstimator
from skrecip.io import convert_network
from skrecip.network import NetworkLike, build_adjustment_groups, suppress_weight_warning


class WeightedReciprocity(IntervalMixin, NetworkEstimator):
    """The correlation r of the weight of i → j with that of j → i, adjusted for node effects.

    This is the dyadic reciprocity of the social relations model, y_ij = α_i + β_j + ε_ij. It has an
    answer where ρ has none because every pair is tied, as in migration or round-robin ratings. On
    a complete matrix it equals the ANOVA estimate of Warner, Kenny and Stoto (1979), and it takes
    any other set of pairs too, at a cost linear in their number.

    Parameters
    ----------
    scale : {"auto", "log", "linear"}, default="auto"
        Counts and amounts multiply, so their logarithms are correlated. "auto" takes logarithms
        if no weight is negative and the largest is over ten times the smallest positive one.
    zeros : {"absent", "value"}, default="absent"
        With "absent", only the pairs that are tied both ways count. With "value", an absent arc is
        a 0, every observed pair counts, and the logarithm is that of 1 + weight.

    Attributes
    ----------
    correlation_ : float
        r, from −1 to 1. NaN, with a warning, if there are too few pairs or the weights do not vary.
        Its `confidence_interval` stays within those limits.
    stderr_ : float
        Its standard error, which allows for heavy tails and for nodes whose spreads differ.
    pvalue_ : float
        Of the two-sided test of r = 0.
    n_pairs_ : int
        The number of pairs with a value in both directions.
    scale_ : {"log", "linear"}
        The scale that was used.
    status_ : str
        "ok"; "boundary", where r is ±1; or "no weights", "too few pairs" or "no spread".
    n_features_in_ : int
        The number of nodes.

    Examples
    --------
    >>> from skrecip import WeightedReciprocity, datasets
    >>> flows = datasets.make_weighted(60, correlation=0.5, random_state=0)
    >>> fitted = WeightedReciprocity().fit(flows)
    >>> round(fitted.correlation_, 1), fitted.n_pairs_, fitted.scale_
    (0.5, 1770, 'log')
    """

    def __init__(self, *, scale: str = "auto", zeros: str = "absent") -> None:
        self.scale = scale
        self.zeros = zeros

    def fit(
        self, A: NetworkLike, y: None = None, *, adjust_for: Any = None, covariates: Any = None
    ) -> Self:
        """Estimate r.

        Parameters
        ----------
        A : network
            Anything that :func:`~skrecip.as_network` takes, with weights or repeated arcs.
        y : None
            Ignored.
        adjust_for : labels, str, list of str or DataFrame, optional
            Groups to adjust for, as in :meth:`ReciprocityEstimator.fit`.
        covariates : str, dict or a list of them, optional
            Symmetric terms to adjust for, such as ``{"distance": matrix}``, in the forms of
            `vary_with` in :meth:`ReciprocityRegression.fit`. `summary` gives their coefficients.

        Returns
        -------
        self
        """
        with suppress_weight_warning():
            network = convert_network(A)
        groups = build_adjustment_groups(network, adjust_for)
        result = correlate_weights(network, groups, covariates, scale=self.scale, zeros=self.zeros)
        self._store_result(result)
        return self

    def _build_attributes(self, result: WeightsResult) -> dict[str, Any]:
        row = result.inference.get_row()
        return {
            "correlation_": row["estimate"],
            "stderr_": row["stderr"],
            "pvalue_": row["pvalue"],
            "status_": result.status,
            "n_pairs_": result.n_pairs,
            "scale_": result.scale,
            "n_features_in_": result.n_nodes,
        }


def reciprocity_curve(
    A: NetworkLike,
    thresholds: ArrayLike | None = None,
    adjust_for: Any = None,
    *,
    variance_method: str = "robust",
    find_communities: bool = False,
    random_state: RandomStateLike = None,
    engine: str = "auto",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Estimate ρ among the arcs of at least each weight, to see whether strong ties are returned.

    A weaker arc counts as no tie. The rows share arcs, so their errors are not independent.

    Parameters
    ----------
    A : network
        Anything that :func:`~skrecip.as_network` takes. The weights of repeated arcs add up.
    thresholds : array-like of float, optional
        The minimum weights. By default, each weight if there are at most seven; else the smallest,
        and those that keep at most 75, 50, 25, 10 and 5 % of the arcs, while 20 arcs are left.
    adjust_for : labels, str, list of str or DataFrame, optional
        Groups to adjust for, as in :meth:`ReciprocityEstimator.fit`.
    variance_method, find_communities, random_state, engine, n_jobs
        As in :class:`ReciprocityEstimator`. Each row has its own communities and bias allowances.

    Returns
    -------
    pandas.DataFrame
        A row for each threshold, in the order given: ``threshold``, ``n_arcs``, ``n_mutual``,
        ``rho``, ``stderr``, ``status``, and the 95% interval ``low`` to ``high`` from a t
        distribution on ``df`` degrees of freedom. Where the status is "boundary", ``rho`` is only
        the limit at which the estimate is clipped, and ``stderr`` is NaN. With `find_communities`,
        the interval includes the further columns ``closeness_left`` and ``hierarchy_allowance``.

    Examples
    --------
    >>> from skrecip import datasets, reciprocity_curve
    >>> ratings = datasets.make_weighted(60, kind="ratings", random_state=0)
    >>> reciprocity_curve(ratings)["status"].tolist()
    ['no information', 'ok', 'ok', 'ok', 'ok']
    """
    with suppress_weight_warning():
        network = convert_network(A)
    check_find_communities(find_communities)
    curve = estimate_curve(
        network,
        thresholds,
        build_adjustment(network, adjust_for),
        variance_method=variance_method,
        find_communities=find_communities,
        random_state=random_state,
        engine=engine,
        n_jobs=n_jobs,
    )
    warn_diagnostics(curve.inference.diagnostics)
    return curve.to_frame()
