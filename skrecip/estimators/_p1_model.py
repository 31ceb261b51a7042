"""The p1 model by maximum likelihood."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import metadata_routing

from skrecip._methods.likelihood import LikelihoodResult, fit_likelihood
from skrecip._reporting import ReportOptions, format_diagnostic, format_summary
from skrecip._runtime import (
    RandomStateLike,
    derive_root_seed,
    format_values,
    issue_warning,
    make_generator,
)
from skrecip.estimators._base import NetworkEstimator
from skrecip.io import convert_network
from skrecip.model import INFINITE_EFFECT
from skrecip.network import FloatArray, IndexArray, NetworkLike, locate_pairs
lazy from skrecip.model import draw_network


class P1Model(NetworkEstimator):
    """Fit the p1 model of Holland and Leinhardt (1981) by maximum likelihood.

    Without terms, nodes with equal degrees share their estimates, so a step costs
    (degree classes)², not n². With terms, the network may have up to 5,000 nodes.

    Parameters
    ----------
    rho : float, optional
        Fix the reciprocity at this value instead of estimating it.
    max_iter : int, default=200
        The maximum number of Newton steps.
    tol : float, default=1e-10
        Stop when a step's predicted gain in log-likelihood is below about this.
    bias_correction : "auto" or bool, default="auto"
        Subtract the first-order bias, which is away from 0, from ρ and the terms' coefficients (Cox
        and Snell, 1968), and refit the node effects. The standard errors and `log_likelihood_` stay
        those of the maximum. Past 5,000 degree classes, "auto" warns and does not correct, and
        True raises an error.

    Attributes
    ----------
    rho_, stderr_ : float
        The reciprocity and its standard error. `rho_` is infinite if it diverges and NaN if the
        degrees leave it open; then, and when it is fixed, `stderr_` is NaN. With `vary_with`, it is
        the ρ of a dyad on which those terms are 0.
    status_ : str
        As in :class:`ReciprocityEstimator`: how far `rho_` and `stderr_` can be trusted.
    results_ : DataFrame
        ``coef``, ``stderr`` and the two-sided ``pvalue``, in the rows ``rho``, ``rho:TERM`` for
        each term on ρ, and the terms on arcs. A term that separates has an infinite coefficient,
        and one that is absorbed has NaN; a warning names either.
    gamma_ : float
        The density parameter.
    alpha_, beta_ : ndarray of shape (n_nodes,)
        How much each node sends and receives, centered over the finite entries. They are -inf for
        a degree of 0, +inf for a full one, and NaN for a node with no observed dyad.
    log_likelihood_ : float
        Its maximum, or the supremum that the extended estimate reaches.
    exists_ : bool
        Whether the strict estimate exists, with every parameter finite. If not, the attributes
        hold the extended estimate, in which ρ is usually still finite.
    converged_ : bool
        Whether the fit met `tol`.
    n_iter_ : int
        The Newton steps taken.
    n_features_in_ : int
        The number of nodes.

    Examples
    --------
    >>> from skrecip import P1Model, datasets
    >>> model = P1Model().fit(datasets.make_p1(300, rho=1.0, gamma=-2.0, random_state=0))
    >>> round(model.rho_), round(model.gamma_)
    (1, -2)
    >>> bool(model.predict_proba([(0, 1)], reverse=True) > model.predict_proba([(0, 1)]))
    True

    Adjusted for a tendency to choose within one's own half:

    >>> from skrecip import as_network
    >>> network = as_network(datasets.make_p1(200, rho=1.0, gamma=-4.0, theta=2.0, random_state=0))
    >>> network.node_attributes["half"] = network.nodes // 100
    >>> P1Model().fit(network, covariates="same(half)").results_.coef.round()
    term
    rho           1.0
    same(half)    2.0
    Name: coef, dtype: float64
    """

    __metadata_request__predict_proba = {"pairs": metadata_routing.UNUSED}  # noqa: RUF012

    def __init__(
        self,
        rho: float | None = None,
        *,
        max_iter: int = 200,
        tol: float = 1e-10,
        bias_correction: bool | str = "auto",
    ) -> None:
        self.rho = rho
        self.max_iter = max_iter
        self.tol = tol
        self.bias_correction = bias_correction

    def fit(
        self, A: NetworkLike, y: None = None, *, covariates: Any = None, vary_with: Any = None
    ) -> Self:
        """Maximize the likelihood.

        Parameters
        ----------
        A : network
            Anything that :func:`~skrecip.as_network` takes.
        y : None
            Ignored.
        covariates : str, dict or list of these, optional
            Terms that add to the log-odds of an arc: ``"same(x)"`` or ``"absdiff(x)"`` of a node
            attribute, or ``{name: matrix}``. A matrix is dense, sparse, a DataFrame labelled by
            node or a :class:`Network`, and its entry (i, j) belongs to i → j.
        vary_with : str, dict or list of these, optional
            Terms that add to ρ: those above if symmetric, or ``"sum(x)"``. Each is put on the
            arcs as well.

        Returns
        -------
        self
        """
        terms = {"covariates": covariates, "vary_with": vary_with}
        result = fit_likelihood(convert_network(A), **terms, **self.get_params())
        self._store_result(result)
        for diagnostic in result.diagnostics:
            if diagnostic.code == "likelihood.not_converged":
                issue_warning(format_diagnostic(diagnostic), ConvergenceWarning)
        return self

    def _build_attributes(self, result: LikelihoodResult) -> dict[str, Any]:
        alpha, mean_log_mu = _center_effects(result.parameters.log_mu, result.statistics.present)
        beta, mean_log_nu = _center_effects(result.parameters.log_nu, result.statistics.present)
        return {
            "rho_": float(result.inference.estimates[0]),
            "stderr_": float(result.inference.stderrs[0]),
            "status_": result.inference.statuses[0],
            "results_": result.table,
            "gamma_": mean_log_mu + mean_log_nu,
            "alpha_": alpha,
            "beta_": beta,
            "log_likelihood_": result.log_likelihood,
            "exists_": result.exists,
            "converged_": result.converged,
            "n_iter_": result.n_iter,
            "n_features_in_": len(result.nodes),
        }

    def predict_proba(self, pairs: Any, reverse: ArrayLike | None = None) -> FloatArray:
        """Predict the probability of the arc i → j for each pair (i, j).

        ρ and the terms' coefficients are the fitted ones. The node effects are not `alpha_` and
        `beta_`, which may be infinite: the first call refits them under a weak prior, worth half an
        arc per node. A node that is new, or has no observed dyad, gets the effects that give it the
        mean degrees, and a term with no value gets its mean.

        Parameters
        ----------
        pairs : iterable of pairs, array or tensor
            Node labels; for a plain matrix, those are the indices. An array has one pair per row,
            or has two rows like an ``edge_index``.
        reverse : bool or array of bool, optional
            Whether the reverse arc j → i is known to exist. With True, the result is the
            probability that j's arc to i is reciprocated.

        Returns
        -------
        ndarray of shape (n_pairs,)
            0 where i and j are the same fitted node.
        """
        result = self._get_result()
        i, j = locate_pairs(result.nodes, pairs, allow_unknown=True)
        states = None if reverse is None else np.asarray(reverse)
        if states is not None and not (
            states.shape in ((), i.shape) and np.isin(states, (0, 1)).all()
        ):
            raise ValueError(f"reverse must be one boolean, or {len(i):,}: one for each pair.")
        if len(i) and max(i.max(), j.max()) < 0:
            issue_warning(
                "No label in pairs is a fitted node, so every prediction is that of two new nodes. "
                f"The fitted labels are {format_values(result.nodes, 3)}."
            )
        return np.where((i == j) & (i >= 0), 0.0, result.predictor.predict_arcs(i, j, states))

    def sample(self, random_state: RandomStateLike = None) -> sparse.csr_array:
        """Draw one network from the fitted model.

        Parameters
        ----------
        random_state : int, RandomState or Generator, optional
            Seeds the draw.

        Returns
        -------
        scipy.sparse.csr_array of shape (n_nodes, n_nodes)
            With the nodes in the fitted order. A dyad on which a term has no value gets no tie.
        """
        rng = make_generator(derive_root_seed(random_state))
        return draw_network(self._get_result().parameters, rng).matrix(np.int64)

    def summary(self) -> str:
        """Describe the estimates, and say whether they are the strict or the extended ones.

        Returns
        -------
        str
            Text that displays without quotes at a prompt and in a notebook.
        """
        return format_summary(self._get_result(), ReportOptions())


def _center_effects(effects: FloatArray, present: IndexArray) -> tuple[FloatArray, float]:
    """Return the effects minus the mean of the finite ones, NaN unless `present`; and that mean."""
    is_finite = np.abs(effects) != INFINITE_EFFECT
    mean = float(effects[is_finite].mean()) if is_finite.any() else 0.0
    centered = np.full(len(effects), np.nan)
    centered[present] = np.where(is_finite, effects - mean, np.copysign(np.inf, effects))[present]
    return centered, mean
