"""The fitted model itself, which `predict_proba` smooths by its prior."""

import numpy as np


def compute_fitted_arcs(model):
    """Return the matrix of the fitted probabilities of i → j."""
    states = model._result.parameters.compute_probabilities(
        *np.indices((model.n_features_in_,) * 2)
    )
    return states.forward + states.mutual
