"""ρ within groups or within several networks, and the comparison of two networks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from skrecip._adjustment import Adjustment, build_adjustment
from skrecip._inference import ConfidenceInterval, check_variance_method
from skrecip._methods.changes import ChangesResult, compute_changes
from skrecip._methods.pooling import (
    POOL_METHODS,
    PoolingOptions,
    PoolingResult,
    fit_networks,
    pool_groups,
    pool_members,
)
from skrecip._reporting import ReportOptions, format_summary, warn_diagnostics
from skrecip._runtime import (
    RandomStateLike,
    Storable,
    check_choice,
    check_probability,
    derive_root_seed,
)
from skrecip.counts import ENGINES, Counts
from skrecip.estimators._base import IntervalMixin, NetworkEstimator
from skrecip.io import convert_network
from skrecip.network import (
    NetworkLike,
    align_networks,
    as_index,
    build_adjustment_groups,
    get_arcs,
    require_unique,
    split_collection,
)
lazy from skrecip._methods.score import symmetrize


class GroupedReciprocity(NetworkEstimator):
    """Estimate ρ within each group or network, pool the estimates, and compare them.

    Arcs between groups are not used. For one ρ that is adjusted for groups and uses them too, give
    :class:`ReciprocityEstimator` ``adjust_for``. To adjust each group for communities as well, use
    :func:`analyze` with ``groups``.

    Parameters
    ----------
    variance_method, engine
        As in :class:`ReciprocityEstimator`.
    n_jobs : int, optional
        Workers, each of which takes whole groups.
    confidence_level : float, default=0.95
        The level of the intervals in `results_`.
    method : {"counts", "conditional"}, default="counts"
        "conditional" pools by the likelihood given every node's degrees, which a Markov chain
        finds. It suits many small groups, where its test that they share one ρ has more power;
        but that test assumes that the nodes of a group reciprocate alike. It takes groups of up to
        20,000 arcs, with every dyad among the respondents observed.
    random_state : int, RandomState or Generator, default=0
        Seeds that chain.

    Attributes
    ----------
    results_ : pandas.DataFrame
        By group: ``n_nodes``, ``n_arcs``, ``n_mutual``, ``q_a``, ``q_b``, ``rho``, ``stderr``,
        the Wald interval ``low`` to ``high``, and ``status``, which is "ok", "few dyads",
        "boundary", "no information" or "too small" (under four nodes). All come from the counts.
        "conditional" adds ``shrunk``, the group's ρ drawn toward the pooled one.
    rho_, variance_, stderr_ : float
        The pooled estimate, to which groups on the boundary contribute too.
    heterogeneity_statistic_, heterogeneity_pvalue_ : float
        The test that the groups share one ρ; NaN unless two are in it. It is robust by default,
        and Cochran's Q for independent groups under ``variance_method="finite"``.
    n_compared_ : int
        The groups in that test: those with a standard error, or for "conditional" those whose
        degrees let the number of mutual dyads vary.
    n_unlabelled_ : int
        The nodes left out because they have no label.
    status_ : str
        That of the pooled estimate, with the values of `results_`.
    labels_ : pandas.Series or None
        Each node's group; None for a list of networks.

    Examples
    --------
    >>> from skrecip import GroupedReciprocity, datasets
    >>> A = datasets.make_p1(400, rho=1.0, gamma=-4.0, theta=2.0, random_state=0)
    >>> grouped = GroupedReciprocity().fit(A, groups=["a"] * 200 + ["b"] * 200)
    >>> grouped.results_["rho"].round().to_dict()
    {'a': 1.0, 'b': 1.0}
    >>> classes = [datasets.make_p1(13, rho=2.0, mean_degree=3, random_state=k) for k in range(40)]
    >>> round(GroupedReciprocity(method="conditional").fit(classes).rho_)
    2
    """

    def __init__(
        self,
        variance_method: str = "robust",
        engine: str = "auto",
        n_jobs: int | None = None,
        confidence_level: float = 0.95,
        *,
        method: str = "counts",
        random_state: RandomStateLike = 0,
    ) -> None:
        self.variance_method = variance_method
        self.engine = engine
        self.n_jobs = n_jobs
        self.confidence_level = confidence_level
        self.method = method
        self.random_state = random_state

    def fit(self, A: Any, y: None = None, groups: Any = None) -> Self:
        """Count within each group.

        Parameters
        ----------
        A : network, or a list or dict of networks
            Each is anything that :func:`~skrecip.as_network` takes.
        y : None
            Ignored.
        groups : labels, str or clusterer
            For one network: a label per node, with None or NaN for none; a dict or Series by
            node; the name of a node attribute; or a clusterer such as :class:`SCORE`, which is
            given the symmetrised matrix and whose -1 is no label. For a list: their names.
            Groups that a clusterer fits to the same ties bias ρ downward, so they are only
            described: the pooled estimate and the tests are NaN.

        Returns
        -------
        self
        """
        check_choice("method", self.method, POOL_METHODS)
        check_variance_method(self.variance_method)
        check_probability("confidence_level", self.confidence_level)
        options, collection = PoolingOptions(**self.get_params()), split_collection(A)
        if collection is None:
            self._store_result(_pool_one_network(A, groups, options))
        else:
            self._store_result(_pool_collection(collection, groups, options))
        return self

    def confidence_interval(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """The Wald interval of the pooled estimate.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the estimator's own.

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``.
        """
        result = self._get_result()
        if result.pooled is None:
            return ConfidenceInterval(np.nan, np.nan)
        level = result.confidence_level if confidence_level is None else confidence_level
        return result.pooled.confidence_interval(level).get_scalars()

    def pairwise(self) -> pd.DataFrame:
        """Test the difference of each two groups that have a standard error.

        Returns
        -------
        pandas.DataFrame
            ``first``, ``second``, their ``difference`` (first less second), its ``stderr``, the t
            ``statistic``, its two-sided ``pvalue``, and ``pvalue_holm``, corrected for all pairs.
        """
        return self._get_result().compare_pairs()

    def summary(self) -> str:
        """The pooled estimate, the comparisons and the table of groups.

        Returns
        -------
        str
            Text that shows as itself at a prompt and in a notebook.
        """
        result = self._get_result()
        return format_summary(result, ReportOptions(result.confidence_level))

    def _build_attributes(self, result: PoolingResult) -> dict[str, Any]:
        pooled = result.pooled
        variance = float(pooled.variances[0]) if pooled else np.nan
        return {
            "results_": result.to_frame(result.confidence_level),
            "labels_": result.labels,
            "rho_": float(pooled.estimates[0]) if pooled else np.nan,
            "variance_": variance,
            "stderr_": variance**0.5,
            "status_": pooled.statuses[0] if pooled else "descriptive",
            "heterogeneity_statistic_": result.equality.statistic,
            "heterogeneity_pvalue_": result.equality.pvalue,
            "n_compared_": result.n_compared,
            "n_unlabelled_": result.n_unlabelled,
        }


def _pool_one_network(A: Any, groups: Any, options: PoolingOptions) -> PoolingResult:
    if groups is None:
        raise ValueError("groups=None, but one network needs groups. Pass fit(A, groups=labels).")
    network, is_clusterer = convert_network(A), hasattr(groups, "fit_predict")
    if is_clusterer:
        labels = clone(groups, safe=False).fit_predict(symmetrize(get_arcs(network)))
        groups = pd.Series(labels, network.nodes, object).mask(labels < 0)
    return pool_groups(network, groups, Adjustment(), options, is_descriptive=is_clusterer)


def _pool_collection(collection: Any, names: Any, options: PoolingOptions) -> PoolingResult:
    if names is None:
        is_named = isinstance(collection, Mapping | pd.Series)
        names = collection.keys() if is_named else range(len(collection))
    index = as_index(names, "groups").rename("group")
    require_unique(index, "groups")
    items = list(collection.values() if isinstance(collection, Mapping) else collection)
    if len(index) != len(items) or not items:
        raise ValueError(
            f"A has {len(items)} networks, and groups has {len(index)} names. Give at least one "
            "network, and one name for each."
        )
    networks = [item if isinstance(item, Counts) else convert_network(item) for item in items]
    members = options.build_members(index, networks)
    fit = fit_networks(members, [Adjustment()] * len(networks), options)
    return pool_members(fit, networks, options)


@dataclass(frozen=True, eq=False)
class Comparison(IntervalMixin, Storable):
    """What :func:`~skrecip.compare` returns.

    Attributes
    ----------
    difference : float
        The second network's ρ less the first's. NaN if either lies on the boundary.
        `confidence_interval` is for this difference.
    stderr : float
        Its standard error, which allows for the ties that the networks share. A robust one is NaN
        if a network's estimate rests on one node.
    pvalue : float
        Of the two-sided test that the networks have one ρ.
    rho_a, rho_b : float
        The two estimates.

    Examples
    --------
    >>> from skrecip import compare, datasets
    >>> A = datasets.make_p1(300, rho=2.0, mean_degree=15, random_state=0)
    >>> same = compare(A, A)
    >>> same.difference, same.pvalue
    (0.0, 1.0)
    """

    difference: float
    stderr: float
    pvalue: float
    rho_a: float
    rho_b: float
    _result: ChangesResult = field(repr=False)

    @classmethod
    def _from_result(cls, result: ChangesResult) -> Self:
        row, (rho_a, rho_b) = result.inference.get_row(), result.members.estimates.tolist()
        return cls(row["estimate"], row["stderr"], row["pvalue"], rho_a, rho_b, result)

    def _get_result(self) -> ChangesResult:
        return self._result


def compare(
    A: NetworkLike,
    B: NetworkLike,
    adjust_for: Any = None,
    *,
    engine: str = "auto",
    n_jobs: int | None = None,
    variance_method: str = "robust",
    find_communities: bool = False,
    random_state: RandomStateLike = None,
) -> Comparison:
    """Test whether ρ differs between two waves, or two relations, on the same nodes.

    Persistent ties make the two estimates correlated, and the paired error allows for that. Nodes
    are matched by label, and one that a network lacks has no ties there.

    Parameters
    ----------
    A, B : network
        Anything that :func:`~skrecip.as_network` takes. A plain matrix's labels are its indices.
    adjust_for : labels, str, list of str or DataFrame, optional
        Groups to adjust both for, as in :meth:`ReciprocityEstimator.fit`. An attribute is read from
        `A`, and from `B` for a node that `A` has no value for.
    engine, n_jobs
        As in :class:`ReciprocityEstimator`.
    variance_method : {"robust", "finite"}, default="robust"
        As in :class:`ReciprocityEstimator`.
    find_communities : bool, default=False
        Adjust for communities, which are sought in the ties of both networks together. The interval
        and the test allow for homophily or a hierarchy that biases one network more than the other.
    random_state : int, RandomState or Generator, optional
        Seeds that search.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from skrecip import compare, datasets
    >>> A, B = (datasets.make_p1(500, rho=r, mean_degree=20, random_state=r) for r in (1, 2))
    >>> result = compare(A, B)
    >>> round(result.difference), result.pvalue < 0.001
    (1, True)
    """
    check_choice("engine", engine, ENGINES)
    check_choice("variance_method", variance_method, ("robust", "finite"))
    networks = [convert_network(A), convert_network(B)]
    union, _, indices = align_networks(networks)
    groups = build_adjustment_groups(union, adjust_for)
    seed = derive_root_seed(random_state) if find_communities else None
    adjustments = [
        build_adjustment(
            network,
            groups and groups._replace(codes=groups.codes[index]),
            find_communities=find_communities,
            random_state=seed,
            engine=engine,
            n_jobs=n_jobs,
        )
        for network, index in zip(networks, indices, strict=True)
    ]
    options = PoolingOptions(variance_method, engine, n_jobs, random_state=seed)
    members = options.build_members(pd.Index(["A", "B"], name="network"), networks)
    fit = fit_networks(members, adjustments, options, have_same_nodes=True, with_pooled=False)
    result = compute_changes(fit)
    warn_diagnostics(result.diagnostics)
    return Comparison._from_result(result)  # noqa: SLF001
