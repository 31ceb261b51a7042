"""The test of ρ = ρ0, and the splitter for a search over ρ0."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import metadata_routing

from skrecip._adjustment import is_sharded, prepare_input
from skrecip._methods.estimate import EstimateResult
from skrecip._methods.hypothesis import HypothesisOptions, apply_test
from skrecip._runtime import RandomStateLike, Storable, issue_warning
from skrecip.estimators._reciprocity import ReciprocityEstimator
from skrecip.network import IndexArray, NetworkLike


class ReciprocityTest(ReciprocityEstimator):
    """Test whether the reciprocity ρ equals `rho0`.

    It has all that :class:`ReciprocityEstimator` has. `rho_` is the estimate that belongs to the
    test: the cycle count for "wald", the conditional estimate for "exact", and the
    maximum-likelihood estimate for "lrt". For several values of `rho0`, use `pvalues`.

    Parameters
    ----------
    rho0 : float, default=0.0
        The null value. 0 means no reciprocity beyond what the degrees explain.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        Where ρ lies under the alternative.
    method : {"auto", "wald", "exact", "lrt"}, default="auto"
        "wald" is the paper's test, and needs many mutual and one-way dyads. "exact" conditions
        on all degrees, and is valid at any size. "lrt" is the likelihood-ratio test. "auto" is
        "exact" where a small network has too few dyads for "wald", as in :func:`analyze`; its seed
        is then 0 unless `random_state` is given.
    variance_method, engine, memory
        As in :class:`ReciprocityEstimator`.
    n_jobs : int, optional
        Workers for counting and for the exact test's draws.
    n_resamples : int, default=999
        Draws of the exact test.
    n_steps : int, optional
        Metropolis steps per draw of the exact test. The default grows with the arcs, the density
        and `rho0`. Too few cost power, never validity.
    random_state : int, RandomState or Generator, optional
        Seeds the exact test, and the finding of communities.
    verbose : bool, default=False
        Show the progress of either on standard error.
    find_communities, n_shards
        As in :class:`ReciprocityEstimator`; not with "exact" or "lrt".

    Attributes
    ----------
    statistic_ : float
        t for "wald", χ² for "lrt", and the number of mutual dyads for "exact".
    pvalue_ : float
        NaN where "wald" or "lrt" has no finite estimate to stand on.
    method_ : str
        The test that was run: "wald", "exact" or "lrt".
    null_distribution_ : ndarray of shape (n_resamples,)
        With "exact" only: the mutual dyads of each draw.

    Examples
    --------
    >>> from skrecip import ReciprocityTest, datasets
    >>> A = datasets.make_p1(300, rho=1.0, gamma=-2.0, random_state=0)
    >>> test = ReciprocityTest(rho0=0.0).fit(A)
    >>> test.pvalue_ < 0.001
    True
    >>> int(test.pvalues([0.0, 1.0, 2.0]).argmax())
    1
    """

    # Pipeline.score always routes sample_weight, if only as None, and fails if no step knows it.
    # Left unrequested, real weights are still refused.
    __metadata_request__score = {"A": metadata_routing.UNUSED, "sample_weight": None}  # noqa: RUF012

    def __init__(
        self,
        rho0: float = 0.0,
        alternative: str = "two-sided",
        method: str = "auto",
        *,
        variance_method: str | None = "robust",
        engine: str = "auto",
        n_jobs: int | None = None,
        memory: Any = None,
        n_resamples: int = 999,
        n_steps: int | None = None,
        random_state: RandomStateLike = None,
        verbose: bool = False,
        find_communities: bool = False,
        n_shards: int | None = None,
    ) -> None:
        super().__init__(
            variance_method,
            engine,
            n_jobs,
            memory,
            find_communities=find_communities,
            random_state=random_state,
            verbose=verbose,
            n_shards=n_shards,
        )
        self.rho0 = rho0
        self.alternative = alternative
        self.method = method
        self.n_resamples = n_resamples
        self.n_steps = n_steps

    def fit(self, A: NetworkLike, y: None = None, *, adjust_for: Any = None) -> Self:
        """Estimate ρ and run the test.

        Parameters
        ----------
        A : network or Counts
            As in :meth:`ReciprocityEstimator.fit`; counts serve only "wald".
        y : None
            Ignored.
        adjust_for : labels, str, list of str or DataFrame, optional
            Groups to adjust for, as in :meth:`ReciprocityEstimator.fit`; not with "lrt".

        Returns
        -------
        self
        """
        options = HypothesisOptions(
            (self.rho0,),
            self.alternative,
            self.method,
            self.n_resamples,
            self.n_steps,
            self.random_state,
            self.n_jobs,
            self.verbose,
        )
        network = prepare_input(A, self.n_shards)
        options.validate(
            self.variance_method,
            has_groups=adjust_for is not None,
            find_communities=self.find_communities,
            in_shards=is_sharded(network, self.n_shards),
        )
        self._store_result(apply_test(self._estimate(network, adjust_for), network, options))
        return self

    def pvalues(self, grid: ArrayLike) -> NDArray[np.float64]:
        """The p-value at each of several null values.

        "wald" does not count again; "lrt" fits once per value, and "exact" draws anew.

        Parameters
        ----------
        grid : array-like of float
            The values of `rho0`.

        Returns
        -------
        ndarray
            Of the shape of `grid`.
        """
        result, values = self._get_result(), np.asarray(grid, np.float64)
        if not np.isfinite(values).all():
            raise ValueError(f"grid must hold finite values of rho0; got {grid!r}.")
        tests = (
            result.inference.test_hypothesis(value, result.alternative) for value in values.flat
        )
        return np.reshape([test.pvalue[0] for test in tests], values.shape)

    def score(self, A: NetworkLike = None, y: None = None) -> float:
        """How near `rho0` is to the estimate from the *fitted* network; higher is nearer.

        The score is transductive: cross-validation passes the block ``A[test, train]``, which is
        not a network, so the values in `A` are ignored.

        Parameters
        ----------
        A : any
            Ignored, except that a block of a matrix must be square or have the fitted columns.
        y : None
            Ignored.

        Returns
        -------
        float
            ``-((rho_ - rho0) / stderr_) ** 2``. The exact test on the boundary has no standard
            error, and uses 1.
        """
        result = self._get_result()
        shape: tuple[int, ...] = () if hasattr(A, "columns") else getattr(A, "shape", ())
        if len(shape) == 2 and 2 not in shape and shape[1] not in (shape[0], result.n_features):
            raise ValueError(
                f"X has {shape[1]} features, but ReciprocityTest is expecting "
                f"{result.n_features} features as input. Call score() with no argument."
            )
        inference, stderr = result.inference, result.inference.stderrs[0]
        if np.isnan(stderr) and inference.distribution.name == "exact":
            stderr = 1.0
        return -float(((inference.estimates[0] - result.null_values[0]) / stderr) ** 2)

    def _build_attributes(self, result: EstimateResult) -> dict[str, Any]:
        inference, (rho0,) = result.inference, result.null_values
        test = inference.test_hypothesis(rho0, result.alternative)
        distribution = inference.distribution
        attributes = super()._build_attributes(result) | {
            "statistic_": float(test.statistic[0]),
            "pvalue_": float(test.pvalue[0]),
            "method_": distribution.name,
        }
        if hasattr(distribution, "sample_null"):
            attributes["null_distribution_"] = distribution.sample_null(rho0)
        return attributes


class WholeNetwork(Storable):
    """A cross-validation splitter with one split: all nodes, for training and testing alike.

    Folds of a small network often lie on the boundary, where every score is NaN. A search over
    `rho0` needs no held-out data, so it can use the whole network.

    A search takes an array, a sparse matrix or a :class:`Network`, whose node attributes can be
    named in `adjust_for`. scikit-learn cannot slice anything else as a square matrix, not even a
    square DataFrame, so put it through :func:`as_network` first. For a table of edges, you can also
    search ``make_pipeline(FunctionTransformer(as_network), ReciprocityTest())``.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skrecip import ReciprocityTest, WholeNetwork, datasets
    >>> A = datasets.make_p1(300, rho=1.0, gamma=-2.0, random_state=0)
    >>> GridSearchCV(ReciprocityTest(), {"rho0": [0, 1, 2]}, cv=WholeNetwork()).fit(A).best_params_
    {'rho0': 1}
    """

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[IndexArray, IndexArray]]:
        """Yield the indices of all rows of `X`, twice."""
        # The search would end in a bare KeyError. A table of edges has more rows than columns.
        if isinstance(X, pd.DataFrame) and X.shape[0] == X.shape[1]:
            issue_warning(
                "scikit-learn cannot slice a square DataFrame as a matrix. Unless a pipeline "
                "converts it, give the search as_network(frame), which keeps its labels."
            )
        nodes = np.arange(X.shape[0] if hasattr(X, "shape") else len(X))
        yield nodes, nodes.copy()

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of splits, which is 1."""
        return 1

    def __repr__(self) -> str:
        return "WholeNetwork()"
