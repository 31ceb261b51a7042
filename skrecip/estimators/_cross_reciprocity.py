"""Exchange and co-occurrence between relations on the same nodes."""

from collections.abc import Mapping
from typing import Any, Self

import pandas as pd
from sklearn.utils import Tags

from skrecip._methods.cross_reciprocity import CrossReciprocityResult, estimate_cross_reciprocity
from skrecip._runtime import RandomStateLike
from skrecip.estimators._base import IntervalMixin, NetworkEstimator
from skrecip.io import convert_network
from skrecip.network import split_collection


class CrossReciprocity(IntervalMixin, NetworkEstimator):
    """Estimate how far an arc in one relation is returned with an arc in another.

    In the multirelational p1 model, an arc i → j in one relation multiplies the odds of j → i in
    the other by e^exchange, and those of i → j in the other by e^cooccurrence. Each term is
    adjusted for the other, for each relation's own reciprocity, and for every node's activity and
    popularity in each relation.

    Parameters
    ----------
    find_communities : bool, default=False
        Whether to adjust for the communities of all relations together, which raise both terms.
    random_state : int, RandomState or Generator, optional
        The seed of the search for communities.
    variance_method : {"robust", "finite", "plugin"}, default="robust"
        As for :class:`ReciprocityEstimator`.
    engine : {"auto", "sparse", "dense"}, default="auto"
        The counting engine; see :func:`~skrecip.counts.count`.
    n_jobs : int, optional
        The number of workers, as in scikit-learn.
    verbose : bool, default=False
        Whether to show the progress of the search for communities.

    Attributes
    ----------
    exchange_, cooccurrence_ : float
        The two terms, for the first two relations. `confidence_interval` is for `exchange_`.
    stderr_, pvalue_ : float
        The standard error of `exchange_`, and its two-sided p-value for no exchange.
    status_ : str
        The status of `exchange_`, as for :class:`ReciprocityEstimator`.
    results_ : pandas.DataFrame
        A row for each pair of relations and each term: ``first``, ``second``, ``term``,
        ``estimate``, ``stderr``, the 95% interval ``low`` to ``high``, ``statistic``, ``pvalue``,
        ``pvalue_holm`` (corrected for the number of pairs) and ``status``.
    relations_ : pandas.DataFrame
        Each relation's own ``rho``, with the same adjustment.

    Examples
    --------
    >>> from skrecip import CrossReciprocity, datasets
    >>> A, B = (datasets.make_p1(200, mean_degree=25, random_state=seed) for seed in (0, 1))
    >>> independent = CrossReciprocity().fit({"advice": A, "friendship": B})
    >>> low, high = independent.confidence_interval()
    >>> low < 0 < high
    True
    >>> independent.results_["term"].tolist()
    ['exchange', 'cooccurrence']
    """

    def __init__(
        self,
        find_communities: bool = False,
        random_state: RandomStateLike = None,
        *,
        variance_method: str = "robust",
        engine: str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.find_communities = find_communities
        self.random_state = random_state
        self.variance_method = variance_method
        self.engine = engine
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, A: Any, y: None = None, *, adjust_for: Any = None) -> Self:
        """Estimate both terms for each pair of relations.

        Parameters
        ----------
        A : dict or list of networks
            Two to 30 relations, such as :func:`read_networks` returns. Their nodes are matched by
            label, and a node that a relation lacks has no arcs in it.
        y : None
            Ignored.
        adjust_for : str, list of str, mapping, Series, DataFrame or array, optional
            Known groups, as for :class:`ReciprocityEstimator`.

        Returns
        -------
        self
        """
        if (collection := split_collection(A)) is None:
            raise ValueError(
                "A is one network, but cross-reciprocity needs a dict of two or more. To split a "
                'table by a column, use read_networks(table, by="layer").'
            )
        has_names = isinstance(collection, Mapping | pd.Series)
        items = collection.items() if has_names else enumerate(collection)
        networks = {name: convert_network(network) for name, network in items}
        parameters = self.get_params(deep=False)
        self._store_result(
            estimate_cross_reciprocity(networks, adjust_for=adjust_for, **parameters)
        )
        return self

    def _build_attributes(self, result: CrossReciprocityResult) -> dict[str, Any]:
        exchange = result.inference.get_row()
        return {
            "exchange_": exchange["estimate"],
            "cooccurrence_": float(result.inference.estimates[1]),
            **{f"{name}_": exchange[name] for name in ("stderr", "pvalue", "status")},
            "results_": result.to_frame(),
            "relations_": result.build_relations(),
        }

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = False  # the input is several networks
        return tags
