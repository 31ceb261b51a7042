"""Communities and mixed memberships as scikit-learn clusterers."""

from typing import Any, Self

from sklearn.base import ClusterMixin

from skrecip._methods.score import Clustering, find_labels, find_memberships
from skrecip._runtime import RandomStateLike, check_integer, derive_root_seed, make_generator
from skrecip.estimators._base import NetworkEstimator
from skrecip.io import convert_network
from skrecip.network import NetworkLike, get_arcs


class SCORE(ClusterMixin, NetworkEstimator):
    """Find communities by k-means on the ratios of the leading eigenvectors (Jin, 2015).

    It runs on the sparse, symmetrized network, and the ratios make it insensitive to degrees. Each
    component of at least a tenth of the largest gets a cluster, largest first; further clusters
    go to the components in proportion to their size.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of communities.
    n_init : int, default=10
        The number of k-means initializations.
    random_state : int, RandomState or Generator, optional
        Seeds the eigensolver and k-means.

    Attributes
    ----------
    labels_ : ndarray of shape (n_nodes,)
        0 for the largest community, and so on; -1 for isolated nodes and for components that got
        no cluster.
    n_features_in_ : int
        The number of nodes.

    Examples
    --------
    >>> from skrecip import SCORE, datasets
    >>> A = datasets.make_p1(200, gamma=-4.0, alpha=0, beta=0, theta=3.0, random_state=0)
    >>> labels = SCORE(2, random_state=0).fit_predict(A)
    >>> len(set(labels[:100])), len(set(labels[100:])), len(set(labels))
    (1, 1, 2)
    """

    def __init__(
        self, n_clusters: int = 2, *, n_init: int = 10, random_state: RandomStateLike = None
    ) -> None:
        self.n_clusters = n_clusters
        self.n_init = n_init
        self.random_state = random_state

    def fit(self, A: NetworkLike, y: None = None) -> Self:
        """Find the communities.

        Parameters
        ----------
        A : network
            Anything that :func:`~skrecip.as_network` takes. An unobserved dyad counts as no tie.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        check_integer("n_clusters", self.n_clusters)
        check_integer("n_init", self.n_init)
        arcs = get_arcs(convert_network(A))
        rng = make_generator(derive_root_seed(self.random_state))
        self._store_result(self._find_clusters(arcs, self.n_clusters, self.n_init, rng))
        return self

    def _find_clusters(self, *arguments: Any) -> Clustering:
        return Clustering(find_labels(*arguments))

    def _build_attributes(self, result: Clustering) -> dict[str, Any]:
        attributes = {"labels_": result.labels, "n_features_in_": len(result.labels)}
        if result.memberships is not None:
            attributes["memberships_"] = result.memberships
        return attributes


class MixedSCORE(SCORE):
    """Find how far each node belongs to each community, by Mixed-SCORE (Jin, Ke and Luo).

    The ratios that :class:`SCORE` clusters lie in a simplex, with a vertex for each community.
    k-means summarizes them by three centers per community, and the vertices are the centers whose
    hull comes closest to the others. Components are treated as in :class:`SCORE`.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of communities.
    n_init : int, default=10
        The number of k-means initializations.
    random_state : int, RandomState or Generator, optional
        Seeds the eigensolver and k-means.

    Attributes
    ----------
    memberships_ : ndarray of shape (n_nodes, n_clusters)
        Each row is not negative and sums to 1. It is NaN for a node whose label is -1.
    labels_ : ndarray of shape (n_nodes,)
        The largest membership: 0 for the community with most such nodes, and so on; -1 for
        isolated nodes and for components that got no cluster.
    n_features_in_ : int
        The number of nodes.

    Examples
    --------
    >>> from skrecip import MixedSCORE, datasets
    >>> A = datasets.make_p1(200, gamma=-4.0, alpha=0, beta=0, theta=3.0, random_state=0)
    >>> fitted = MixedSCORE(2, random_state=0).fit(A)
    >>> fitted.memberships_.shape, len(set(fitted.labels_[:100])), len(set(fitted.labels_))
    ((200, 2), 1, 2)
    """

    def _find_clusters(self, *arguments: Any) -> Clustering:
        return find_memberships(*arguments)
