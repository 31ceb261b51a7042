"""The quantities in the paper's conditions."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from skrecip._runtime import Storable
from skrecip.model import Parameters
from skrecip.theory._prediction import compute_norms


@dataclass(frozen=True)
class Conditions(Storable):
    """The quantities in the paper's conditions. Those are limits, so they have no thresholds.

    With μ = e^(γ/2+α), ν = e^(γ/2+β), η = μ·ν, and (·,·) the inner product:

    Attributes
    ----------
    max_mu, max_nu, max_mutual : float
        max μ, max ν and e^(ρ/2)·max η. G1 requires them small.
    eta_norm, mutual_norm : float
        ‖η‖₁ and e^(ρ/2)·‖η‖₁. G2 requires them large.
    hub_share : float
        (max μ · max ν)² / ((μ,η)(ν,η)). SP1 requires it small.
    balance : float
        ‖μ‖₁ / ‖ν‖₁. In case L, SP2 requires it of order 1.
    rate, minimax_rate : float
        The order of the mean squared error, and the lower bound for any estimator.
    rho_tilde : float
        log(‖η‖₁² / ((μ,η)(ν,η))), the threshold between the cases.
    case : {"S", "L"}
        "S" if ρ is below `rho_tilde`: the mutual dyads limit the precision. Else the one-way do.

    Examples
    --------
    >>> from skrecip.theory import conditions
    >>> round(conditions(rho=1, gamma=-4, alpha=[0] * 500, beta=[0] * 500).rho_tilde, 6)
    4.0
    """

    max_mu: float
    max_nu: float
    max_mutual: float
    eta_norm: float
    mutual_norm: float
    hub_share: float
    balance: float
    rate: float
    minimax_rate: float
    rho_tilde: float
    case: str


def conditions(*, rho: float, gamma: float, alpha: ArrayLike, beta: ArrayLike) -> Conditions:
    """Compute the quantities in the paper's conditions, its two rates and its case, in O(n).

    Parameters
    ----------
    rho, gamma, alpha, beta
        As in :func:`expected_counts`.

    Returns
    -------
    Conditions

    Examples
    --------
    >>> from skrecip.theory import conditions
    >>> conditions(rho=1, gamma=-4, alpha=[0] * 500, beta=[0] * 500).case
    'S'
    """
    parameters = Parameters.from_effects(rho, gamma, alpha, beta)
    mu, nu, eta, mu_eta, nu_eta = compute_norms(parameters)
    max_mu, max_nu = math.exp(parameters.log_mu.max()), math.exp(parameters.log_nu.max())
    mutual_rate, rho_tilde = 1 / (math.exp(rho) * eta**2), math.log(eta**2 / (mu_eta * nu_eta))
    return Conditions(
        max_mu=max_mu,
        max_nu=max_nu,
        max_mutual=math.exp(rho / 2 + (parameters.log_mu + parameters.log_nu).max()),
        eta_norm=eta,
        mutual_norm=math.exp(rho / 2) * eta,
        hub_share=(max_mu * max_nu) ** 2 / (mu_eta * nu_eta),
        balance=mu / nu,
        rate=max(mutual_rate, mu_eta * nu_eta / eta**4),
        minimax_rate=max(mutual_rate, 1 / (mu * nu)),
        rho_tilde=rho_tilde,
        case="S" if rho < rho_tilde else "L",
    )
