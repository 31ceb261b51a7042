"""Reciprocity as features: a row for each network, or a score for each node."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from skrecip._inference import Diagnostic, check_variance_method, estimate_each, get_rho_limit
from skrecip._methods.estimate import select_variance_method
from skrecip._methods.nodes import score_nodes
from skrecip._reporting import warn_diagnostics
from skrecip._runtime import Storable
from skrecip.counts import count_many
from skrecip.io import convert_network
from skrecip.network import NetworkLike, build_adjustment_groups, split_collection

FEATURE_NAMES = ("rho", "stderr", "n_nodes", "n_arcs", "n_mutual", "n_one_way")


class ReciprocityFeatures(Storable, TransformerMixin, BaseEstimator):
    """Turn each of a list of networks into one row of features.

    The columns are ``rho``, ``stderr``, ``n_nodes``, ``n_arcs``, ``n_mutual`` and ``n_one_way``.
    A network on the boundary has NaN for ``stderr``. Its ``rho`` is clipped to ±2 log n, or is NaN
    if it holds no information, so an imputer may have to follow. Nothing is learned in `fit`.

    Parameters
    ----------
    variance_method, engine
        As in :class:`ReciprocityEstimator`.
    n_jobs : int, optional
        Workers, each of which takes whole networks.

    Examples
    --------
    >>> from skrecip import ReciprocityFeatures, datasets
    >>> networks = [datasets.make_p1(200, rho=rho, gamma=-2.0, random_state=0) for rho in (1, 3)]
    >>> features = ReciprocityFeatures().set_output(transform="pandas").fit_transform(networks)
    >>> features["rho"].round().tolist()
    [1.0, 3.0]
    """

    def __init__(
        self,
        variance_method: str | None = "robust",
        engine: str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.variance_method = variance_method
        self.engine = engine
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check that `X` is a list of networks.

        Parameters
        ----------
        X : sequence of networks
            Each is anything that :func:`~skrecip.as_network` takes; their sizes may differ.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        if split_collection(X) is None:
            raise ValueError("ReciprocityFeatures takes a list of networks. For one, pass [A].")
        return self

    def transform(self, X: Any) -> NDArray[np.float64]:
        """Count each network and estimate its ρ.

        Parameters
        ----------
        X : sequence of networks
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_networks, 6)
        """
        self.fit(X)
        check_variance_method(self.variance_method)
        networks = split_collection(X)
        networks = networks.values() if isinstance(networks, Mapping) else networks
        node_sums = self.variance_method == "robust"
        counted = count_many(networks, self.engine, self.n_jobs, node_sums=node_sums)
        variance_method, diagnostics = select_variance_method(counted, self.variance_method)
        rho, covariance = estimate_each(counted, variance_method)
        sizes = [[getattr(counts, name) for counts in counted] for name in FEATURE_NAMES[2:]]
        masks = {"clipped": np.abs(rho) >= get_rho_limit(sizes[0]), "missing": np.isnan(rho)}
        diagnostics += tuple(
            Diagnostic(f"estimate.{name}_features", {"count": int(mask.sum()), "total": len(mask)})
            for name, mask in masks.items()
            if mask.any()
        )
        warn_diagnostics(diagnostics)
        return np.column_stack([rho, np.sqrt(covariance.variances), *sizes])

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The names of the columns.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of str
        """
        return np.array(FEATURE_NAMES, object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        return tags


def node_reciprocity(
    A: NetworkLike, adjust_for: Any = None, *, engine: str = "auto", n_jobs: int | None = None
) -> pd.DataFrame:
    """Score how much each node reciprocates, given how active and how popular it is.

    The score is log((observed + 2) / (expected + 2)) of the node's mutual dyads: how far its ρ lies
    above the network's, shrunk toward 0. It is descriptive, and has no standard error.

    Where both kinds of dyad are common, it follows the node's degree far less than the share of
    returned ties does. Where nearly all ties are returned, or nearly none, most nodes differ only
    in how many they have, and the score follows that. So rank only nodes with many ties.

    Parameters
    ----------
    A : network
        Anything that :func:`~skrecip.as_network` takes.
    adjust_for : labels, str, list of str or DataFrame, optional
        Groups to adjust for, as in :meth:`ReciprocityEstimator.fit`.
    engine, n_jobs
        As in :class:`ReciprocityEstimator`.

    Returns
    -------
    pandas.DataFrame
        By node: its ``mutual`` and ``one_way`` dyads, and its ``score``. That is 0 for a node
        without ties, and NaN for one with no observed dyad, or if the network is on the boundary.

    Examples
    --------
    >>> from skrecip import datasets, node_reciprocity
    >>> A = datasets.make_p1(300, rho=2.0, mean_degree=15, random_state=0)
    >>> scores = node_reciprocity(A)
    >>> list(scores.columns), len(scores), bool(abs(scores["score"].mean()) < 0.1)
    (['mutual', 'one_way', 'score'], 300, True)
    """
    network = convert_network(A)
    groups = build_adjustment_groups(network, adjust_for)
    scores = score_nodes(network, groups=groups, engine=engine, n_jobs=n_jobs)
    warn_diagnostics(scores.diagnostics)
    return scores.table
