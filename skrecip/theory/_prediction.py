"""The expected counts, the predicted standard error, and the power of the Wald test.

A node may represent several `copies`, so that a larger network costs no more.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skrecip._inference import ALTERNATIVES, compute_normal_pvalue, compute_normal_quantile
from skrecip._runtime import Storable, check_choice, check_finite, check_probability, require_memory
from skrecip.model import Parameters, count_four_cycles_by_node
from skrecip.network import FloatArray
lazy from skrecip.model import calibrate_mean_degree, compute_mean_degree

METHODS = ("finite", "asymptotic")
BYTES_PER_CELL = 14 * 8  # a measured peak of twelve n × n matrices of floats, with a margin

MAX_SIZE = 10**9  # nodes; no study is larger, so the search stops here


@dataclass(frozen=True)
class ExpectedCounts(Storable):
    """The expectations of the fields of :class:`~skrecip.counts.Counts`.

    Examples
    --------
    >>> from skrecip.theory import expected_counts
    >>> expected_counts(rho=0, gamma=0, alpha=[0] * 4, beta=[0] * 4)
    ExpectedCounts(n_arcs=6.0, n_mutual=1.5, q_a=0.09375, q_b=0.09375)
    """

    n_arcs: float
    n_mutual: float
    q_a: float
    q_b: float


def expected_counts(
    *, rho: float, gamma: float, alpha: ArrayLike, beta: ArrayLike, method: str = "finite"
) -> ExpectedCounts:
    """Compute the expected numbers of arcs, mutual dyads and cycles.

    Parameters
    ----------
    rho, gamma : float
        Reciprocity and density.
    alpha, beta : array of shape (n_nodes,)
        How much each node sends and receives.
    method : {"finite", "asymptotic"}, default="finite"
        "finite" is the exact expectation.

    Returns
    -------
    ExpectedCounts

    Examples
    --------
    >>> from math import log
    >>> from skrecip.theory import expected_counts
    >>> counts = expected_counts(rho=log(3), gamma=-2, alpha=[-1, 0, 1] * 5, beta=[0] * 15)
    >>> round(counts.q_a / counts.q_b, 9)
    3.0
    """
    check_choice("method", method, METHODS)
    parameters = Parameters.from_effects(rho, gamma, alpha, beta)
    if method == "asymptotic":
        mu, nu, eta, _, _ = compute_norms(parameters)
        mutual_arcs, q_b = math.exp(rho) * eta**2, eta**2 * mu * nu
        return ExpectedCounts(mu * nu + mutual_arcs, mutual_arcs / 2, math.exp(rho) * q_b, q_b)
    M, D, N = _build_probability_matrices(parameters)
    q_a, q_b = (
        count_four_cycles_by_node(M, N, D.T, N).sum(),
        count_four_cycles_by_node(D, D, N, D).sum(),
    )
    return ExpectedCounts(float(M.sum() + D.sum()), float(M.sum() / 2), float(q_a), float(q_b))


def standard_error(
    *, rho: float, gamma: float, alpha: ArrayLike, beta: ArrayLike, method: str = "finite"
) -> float:
    """Predict the standard deviation of ρ̂.

    Parameters
    ----------
    rho, gamma, alpha, beta, method
        As in :func:`expected_counts`.

    Returns
    -------
    float

    Examples
    --------
    >>> from skrecip.theory import standard_error
    >>> round(standard_error(rho=1, gamma=-3, alpha=[0] * 200, beta=[0] * 200), 2)
    0.1
    """
    return _predict_stderr(Parameters.from_effects(rho, gamma, alpha, beta), method)


def snr(
    *, rho: float, gamma: float, alpha: ArrayLike, beta: ArrayLike, method: str = "finite"
) -> float:
    """Predict the signal-to-noise ratio: one over :func:`standard_error`.

    Parameters
    ----------
    rho, gamma, alpha, beta, method
        As in :func:`expected_counts`.

    Returns
    -------
    float

    Examples
    --------
    >>> from skrecip.theory import snr
    >>> round(snr(rho=1, gamma=-3, alpha=[0] * 200, beta=[0] * 200))
    10
    """
    return 1 / standard_error(rho=rho, gamma=gamma, alpha=alpha, beta=beta, method=method)


def compute_norms(parameters: Parameters, copies: float = 1.0) -> list[float]:
    """Return ‖μ‖₁, ‖ν‖₁, ‖η‖₁, (μ,η) and (ν,η)."""
    mu, nu = np.exp(parameters.log_mu), np.exp(parameters.log_nu)
    return [copies * float(part.sum()) for part in (mu, nu, mu * nu, mu * mu * nu, mu * nu * nu)]


def _build_probability_matrices(parameters: Parameters, copies: float = 1.0) -> list[FloatArray]:
    """Return M, D and N as probabilities. The diagonal is for two distinct copies of a node."""
    nodes = np.arange(len(parameters.log_mu))
    job = f'method="finite" on {len(nodes):,} nodes'
    require_memory(BYTES_PER_CELL * len(nodes) ** 2, job, 'Use method="asymptotic".')
    M, D, _, N, _ = parameters.compute_probabilities(nodes[:, None], nodes)
    for matrix in (M, D, N):
        matrix[nodes, nodes] *= 1 - 1 / copies
    return [M, D, N]


def _predict_stderr(parameters: Parameters, method: str, copies: float = 1.0) -> float:
    """Return the standard deviation of ρ̂."""
    check_choice("method", method, METHODS)
    if len(parameters.log_mu) < 4:
        raise ValueError(
            f"The estimate needs four nodes; alpha and beta have {len(parameters.log_mu)} values."
        )
    x = math.exp(parameters.rho)
    if method == "asymptotic":
        # The paper's Theorem 1, divided through by the square of E Qa.
        mu, nu, eta, mu_eta, nu_eta = compute_norms(parameters, copies)
        one_way = (
            mu_eta * nu_eta / eta**4 + 3 * (mu_eta / mu + nu_eta / nu) / eta**2 - 3 / (mu * nu)
        )
        return math.sqrt(2 / (x * eta**2) + one_way)
    M, D, N = _build_probability_matrices(parameters, copies)
    NM, NE, DD = N @ M, N @ (D + D.T), D @ D
    u_one_way = NM @ N - x * (D @ (N @ D + D @ N) + N @ DD).T
    half_w = M @ NE - x * DD @ D
    variance = np.sum(M * (NE @ N) ** 2) / 2 + np.sum(D * u_one_way**2)
    variance += np.sum(N * (half_w + half_w.T) ** 2) / 2
    return math.sqrt(variance) / float(np.sum(NM.T * (N @ D))) / copies


def power(
    *,
    rho: float,
    gamma: float,
    alpha: ArrayLike,
    beta: ArrayLike,
    rho0: float = 0.0,
    level: float = 0.05,
    alternative: str = "two-sided",
    method: str = "finite",
) -> float:
    """Predict the probability that the Wald test rejects ρ = `rho0`.

    Parameters
    ----------
    rho, gamma, alpha, beta, method
        The true model, as in :func:`expected_counts`.
    rho0 : float, default=0.0
        The null value.
    level : float, default=0.05
        The level of the test.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        Where ρ lies under the alternative.

    Returns
    -------
    float

    Examples
    --------
    >>> from skrecip.theory import power
    >>> round(power(rho=0, gamma=-3, alpha=[0] * 50, beta=[0] * 50), 6)
    0.05
    """
    check_finite("rho0", rho0)
    stderr = standard_error(rho=rho, gamma=gamma, alpha=alpha, beta=beta, method=method)
    return _compute_power((rho - rho0) / stderr, level, alternative)


def required_size(
    *,
    rho: float,
    gamma: float,
    alpha: ArrayLike,
    beta: ArrayLike,
    power: float = 0.8,
    rho0: float = 0.0,
    level: float = 0.05,
    alternative: str = "two-sided",
    hold: str = "mean_degree",
    method: str = "finite",
) -> int:
    """Find the number of nodes that gives the Wald test a target power.

    The given nodes are repeated, so the cost depends on their number and not on the answer.

    Parameters
    ----------
    rho, gamma, alpha, beta, rho0, level, alternative, method
        As in :func:`power`.
    power : float, default=0.8
        The target power.
    hold : {"mean_degree", "density"}, default="mean_degree"
        What stays as it is while the network grows.

    Returns
    -------
    int
        At least the number of given nodes.

    Raises
    ------
    ValueError
        If no size reaches `power`. At a fixed mean degree and ρ, the expected number of mutual
        dyads levels off as the network grows, and so does the power.

    Examples
    --------
    >>> from skrecip.theory import required_size
    >>> required_size(rho=0.5, gamma=-2, alpha=[0] * 20, beta=[0] * 20, hold="density")
    64
    """
    check_probability("power", power)
    check_finite("rho0", rho0)
    check_choice("hold", hold, ("mean_degree", "density"))
    given = Parameters.from_effects(rho, gamma, alpha, beta)
    n_given, degree = len(given.log_mu), compute_mean_degree(given)

    def predict_power(size: int) -> float:
        copies = size / n_given
        parameters = given if hold == "density" else calibrate_mean_degree(given, degree, copies)
        stderr = _predict_stderr(parameters, method, copies)
        return _compute_power((rho - rho0) / stderr, level, alternative)

    lower, upper = n_given - 1, n_given
    while (reached := predict_power(upper)) < power:
        if upper > MAX_SIZE:
            raise ValueError(
                f"No size reaches a power of {power}: it levels off at {reached:.2f}. Raise the "
                'mean degree, move rho0 further from rho, or use hold="density".'
            )
        lower, upper = upper, 4 * upper
    return bisect_left(range(upper), power, lower + 1, key=predict_power)


def _compute_power(shift: float, level: float, alternative: str) -> float:
    check_probability("level", level)
    check_choice("alternative", alternative, ALTERNATIVES)
    if alternative == "two-sided":
        return sum(_compute_power(shift, level / 2, side) for side in ("greater", "less"))
    z = compute_normal_quantile(abs(1 - 2 * level) or 1e-300) * math.copysign(1, 0.5 - level)
    return compute_normal_pvalue(z - (shift if alternative == "greater" else -shift), "greater")
