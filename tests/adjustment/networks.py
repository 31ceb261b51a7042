"""Networks with ρ = 2 and planted structure, drawn without the package, and searches of them."""

from functools import cache

import numpy as np

from skrecip import ReciprocityEstimator, as_network
from skrecip._adjustment import build_adjustment

TEAMS, SIDES = np.arange(300) // 100, np.arange(300) % 2
SAME_TEAM, SAME_SIDE = (labels[:, None] == labels for labels in (TEAMS, SIDES))
HIERARCHY = np.sign(np.arange(300) - np.arange(300)[:, None])  # 1 from a node to any later one


def draw_network(gain, degree=12, seed=0):
    """Draw a matrix in which `gain` is added to the log-weight of each arc."""
    rng, n = np.random.default_rng(seed), len(gain)
    weights = np.exp(gain + rng.normal(0, 0.6, (n, 1)) + rng.normal(0, 0.6, n))
    weights *= 0.7 * degree * n / weights.sum()
    states = np.cumsum([weights, weights * weights.T * np.exp(2), weights.T, np.ones((n, n))], 0)
    state = (rng.random((n, n)) * states[-1] > states).sum(axis=0)
    return np.triu(state <= 1, 1) | np.triu((state == 1) | (state == 2), 1).T


def search_path(A, groups=None, seed=0, **options):
    options |= {"find_communities": True, "random_state": seed}
    return build_adjustment(as_network(A), groups, **options).communities


def fit_adjusted(A, groups=None, **options):
    estimator = ReciprocityEstimator(find_communities=True, random_state=0, **options)
    return estimator.fit(A, adjust_for=groups)


@cache
def get_team_path():
    return search_path(draw_network(2.5 * SAME_TEAM))


def get_stderr(path):
    return path.estimate.get_variance() ** 0.5
