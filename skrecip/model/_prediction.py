"""Predicted ties, from node effects that a weak prior keeps finite.

The maximum-likelihood effect of a node that has sent no arc is −∞, which predicts that it never
will. The conjugate prior (Diaconis and Ylvisaker, 1979) mixes each degree with the one that a
uniform density would give. In a sparse network with mean degree k, a degree d becomes

    (d + ½) / (1 + ½ / k),

as under a gamma prior on a Poisson rate. The effects are refitted to those degrees, with ρ and the
terms' coefficients fixed at their estimates. The expected number of arcs does not change. A new
node has only the prior, so it gets the effects that give it the mean degrees.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import root
from scipy.special import expit

from skrecip.model._estimation import DenseLikelihood
from skrecip.model._likelihood import MAX_RHO, Likelihood
from skrecip.model._parameters import (
    FittedTerms,
    Parameters,
    SufficientStatistics,
    normalize_weights,
    sum_terms,
)
from skrecip.network import FloatArray, IndexArray

PRIOR_ARCS = 0.5  # per node and direction, as in Jeffreys's prior


class Predictor(NamedTuple):
    """A fitted model in which the index -1 is a new node."""

    parameters: Parameters
    effects: FloatArray  # log μ and log ν, by node and then for a new one
    mean_rho_term: float  # these replace terms that have no value
    mean_arc_term: float

    def predict_arcs(self, i: IndexArray, j: IndexArray, reverse: IndexArray | None) -> FloatArray:
        """Return the probabilities of i → j, conditional on the state `reverse` of j → i."""
        rho = self.parameters.rho + _impute_terms(
            self.parameters.rho_terms, self.mean_rho_term, i, j
        )
        forward, backward = (
            self.effects[0, tail]
            + self.effects[1, head]
            + _impute_terms(self.parameters.arc_terms, self.mean_arc_term, tail, head)
            for tail, head in ((i, j), (j, i))
        )
        if reverse is not None:
            return np.asarray(expit(forward + reverse * rho))
        probabilities = normalize_weights(forward, backward, rho)
        return probabilities.forward + probabilities.mutual


def fit_predictor(parameters: Parameters, statistics: SufficientStatistics) -> Predictor:
    """Refit the node effects of `parameters` under the prior."""
    statistics, nodes, means = _apply_prior(statistics), statistics.present, np.zeros(2)
    if len(nodes) < 2:  # no dyad was observed
        return Predictor(parameters, np.zeros((2, statistics.n_nodes + 1)), 0.0, 0.0)
    if parameters.has_terms:
        observed, terms = statistics.build_observed_mask(), np.empty((2, len(nodes), len(nodes)))
        terms[0] = sum_terms(parameters.rho_terms, nodes[:, None], nodes)
        terms[1] = sum_terms(parameters.arc_terms, nodes[:, None], nodes)
        means = terms.mean(axis=(1, 2), where=observed)
        terms[0] += parameters.rho
        terms[1] -= means[1]
        terms[:, ~observed] = 0.0
        likelihood: Likelihood = DenseLikelihood(statistics, terms, 1)
        fit = likelihood.fit_effects(np.ones(2))
    else:
        likelihood = Likelihood(statistics)
        fit = likelihood.fit_effects(np.clip([parameters.rho], -MAX_RHO, MAX_RHO))
    refitted = likelihood.get_parameters(fit)
    fitted = np.stack([refitted.log_mu[nodes] - means[1], refitted.log_nu[nodes]])
    density = statistics.degrees[:, 0].sum() / statistics.count_partners().sum()
    typical = _solve_typical_effects(fitted, means[1], parameters.rho + means[0], density)
    effects = np.repeat(typical[:, None], statistics.n_nodes + 1, axis=1)
    effects[:, nodes] = fitted
    return Predictor(parameters, effects, *means.tolist())


def _apply_prior(statistics: SufficientStatistics) -> SufficientStatistics:
    """Return the statistics with degrees that are strictly between 0 and their maximum."""
    partners, degrees = statistics.count_partners(), statistics.degrees
    n_pairs = max(partners.sum(), 1)
    density = np.clip(degrees[:, 0].sum(), PRIOR_ARCS, n_pairs - PRIOR_ARCS) / n_pairs
    # In a dense network it is the absent arcs that carry the information.
    mean_degree = min(density, 1 - density) * n_pairs / max(len(partners), 1)
    weight = PRIOR_ARCS / (PRIOR_ARCS + mean_degree)
    return statistics._replace(degrees=degrees + weight * (density * partners[:, None] - degrees))


def _solve_typical_effects(
    effects: FloatArray, offset: float, rho: float, density: float
) -> FloatArray:
    """Return the log μ and log ν of a node whose arcs, in and out, have the overall `density`."""

    def compute_errors(own: FloatArray) -> list[float]:
        p = normalize_weights(own[0] + effects[1] + offset, own[1] + effects[0] + offset, rho)
        return [np.mean(p.mutual + one_way) / density - 1 for one_way in (p.forward, p.backward)]

    return np.asarray(root(compute_errors, effects.mean(axis=1)).x)


def _impute_terms(terms: FittedTerms, mean: float, i: IndexArray, j: IndexArray) -> FloatArray:
    values = sum_terms(terms, np.maximum(i, 0), np.maximum(j, 0))
    return np.where((i < 0) | (j < 0) | np.isnan(values), mean, values)
