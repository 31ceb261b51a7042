"""ρ as a linear function of terms."""

from typing import Any, Self

from sklearn.utils import metadata_routing

from skrecip._adjustment import build_adjustment
from skrecip._methods.regression import RegressionResult, fit_regression, tabulate_coefficients
from skrecip._runtime import RandomStateLike
from skrecip.estimators._base import NetworkEstimator, SummaryMixin
from skrecip.io import convert_network
from skrecip.network import FloatArray, NetworkLike, locate_pairs


class ReciprocityRegression(SummaryMixin, NetworkEstimator):
    """Let the reciprocity of a dyad depend on its terms: ρ_ij = intercept + Σ coef · term_ij.

    It costs a few counts, whatever the number of nodes, since a term is needed on tied dyads only.
    A term that also makes ties likelier would bias its coefficient, so ``same(x)`` and
    ``factor(x)`` adjust for x, and the intervals allow for a numeric x on which ties depend. For a
    matrix, use :class:`P1Model` on a small network.

    Parameters
    ----------
    engine, n_jobs
        As in :class:`ReciprocityEstimator`.
    variance_method : {"robust", "finite"}, default="robust"
        "robust" is a jackknife over the nodes, which may differ in how much they reciprocate.
        "finite" holds only under the model itself: on real networks it finds false effects.
    find_communities : bool, default=False
        Adjust for communities, as :class:`ReciprocityEstimator` does. The intervals and tests
        then include the bias allowances for homophily and for a hierarchy.
    random_state : int, RandomState or Generator, optional
        Seeds the search for communities.

    Attributes
    ----------
    intercept_ : float
        ρ where every term is 0. NaN, like all else, if the network lies on the boundary.
    coef_ : ndarray of shape (n_terms,)
        How much ρ rises with each term.
    results_ : pandas.DataFrame
        ``coef``, ``stderr``, the two-sided ``pvalue`` and the 95% interval ``low`` to ``high``, for
        ``intercept`` and each term. A term that rests on one node has no robust error.
    status_ : str
        "ok", "few dyads", "boundary", "no information" or "too small".
    n_features_in_ : int
        The number of nodes.

    Examples
    --------
    >>> from skrecip import ReciprocityRegression, as_network, datasets
    >>> A = datasets.make_p1(400, rho=2.0, mean_degree=30, groups=2, theta=1.0, random_state=0)
    >>> network = as_network(A)
    >>> network.node_attributes["team"] = ["red"] * 200 + ["blue"] * 200
    >>> regression = ReciprocityRegression().fit(network, vary_with=["same(team)"])
    >>> regression.results_.index.tolist(), regression.predict([(0, 1), (0, 399)]).round().tolist()
    (['intercept', 'same(team)'], [2.0, 2.0])
    """

    __metadata_request__predict = {"pairs": metadata_routing.UNUSED}  # noqa: RUF012

    def __init__(
        self,
        *,
        engine: str = "auto",
        n_jobs: int | None = None,
        variance_method: str = "robust",
        find_communities: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.engine = engine
        self.n_jobs = n_jobs
        self.variance_method = variance_method
        self.find_communities = find_communities
        self.random_state = random_state

    def fit(
        self, A: NetworkLike, y: None = None, *, vary_with: Any = None, adjust_for: Any = None
    ) -> Self:
        """Estimate the coefficients.

        Parameters
        ----------
        A : network
            Anything that :func:`~skrecip.as_network` takes.
        y : None
            Ignored.
        vary_with : str, dict or a list of them, optional
            The terms: ``"same(x)"``, ``"absdiff(x)"``, ``"sum(x)"`` or ``"factor(x)"`` of a node
            attribute, or ``{name: matrix}`` with a symmetric matrix that is dense, sparse or a
            labelled frame. For a factor, `summary` gives each level's ρ and tests that they agree.
        adjust_for : labels, str, list of str or DataFrame, optional
            Groups to adjust for, as in :meth:`ReciprocityEstimator.fit`.

        Returns
        -------
        self
        """
        network = convert_network(A)
        options: dict[str, Any] = {"engine": self.engine, "n_jobs": self.n_jobs}
        adjustment = build_adjustment(
            network,
            adjust_for,
            find_communities=self.find_communities,
            random_state=self.random_state,
            **options,
        )
        result = fit_regression(
            network,
            vary_with=vary_with,
            adjustment=adjustment,
            variance_method=self.variance_method,
            **options,
        )
        self._store_result(result)
        return self

    def predict(self, pairs: Any) -> FloatArray:
        """Return the ρ of each pair of nodes, tied or not.

        Parameters
        ----------
        pairs : array-like of shape (n_pairs, 2)
            Node labels; for a plain matrix, those are the indices.

        Returns
        -------
        ndarray of shape (n_pairs,)
        """
        result: RegressionResult = self._get_result()
        return result.predict(*locate_pairs(result.nodes, pairs))

    def _build_attributes(self, result: RegressionResult) -> dict[str, Any]:
        return {
            "intercept_": float(result.inference.estimates[0]),
            "coef_": result.inference.estimates[1:].copy(),
            "results_": tabulate_coefficients(result.inference, 0.95),
            "status_": result.status,
            "n_features_in_": len(result.nodes),
        }
