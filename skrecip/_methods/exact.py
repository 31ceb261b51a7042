"""The exact test of one network, given its degrees toward every known group."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skrecip._inference import MIN_CYCLE_NODES, Covariance, InferenceResult
from skrecip._runtime import RandomStateLike, check_integer, derive_root_seed
from skrecip.network import Network, get_arcs
lazy from skrecip._adjustment import get_hash_order
lazy from skrecip.resampling import fit_exact_distribution


def apply_exact_test(
    result: InferenceResult,
    network: Network,
    *,
    null_values: Sequence[float],
    n_resamples: int = 999,
    n_steps: int | None = None,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> InferenceResult:
    """Return `result` with the conditional estimate, the exact test and their diagnostics.

    The interval is computed on request. It agrees with the p-values of `null_values` exactly, and
    with those of other values to within Monte Carlo error.
    """
    check_integer("n_resamples", n_resamples)
    if n_steps is not None:
        check_integer("n_steps", n_steps)
    arcs, groups = get_arcs(network), result.adjustment.groups
    if len(arcs.unobserved):
        raise ValueError(
            "The exact test needs every dyad among the respondents to be observed; "
            f'{len(arcs.unobserved):,} of them are not. Use `method="wald"`.'
        )
    # In hash order the draws depend neither on the order of the rows nor on isolated nodes.
    if len(nodes := get_hash_order(network)) < MIN_CYCLE_NODES:
        nodes = arcs.present()
    lower, upper = (float(np.fmax(allowance[0], 0)) for allowance in result.allowances[:2])
    distribution, rho, variance, diagnostics = fit_exact_distribution(
        arcs.take(nodes),
        None if groups is None else pd.factorize(groups.codes[nodes])[0],
        float(result.estimates[0]),
        [value + shift for value in null_values for shift in (lower, -upper)],
        n_resamples=n_resamples,
        n_steps=n_steps,
        seed=derive_root_seed(random_state),
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return replace(
        result,
        estimates=np.array([rho]),
        covariance=Covariance.from_variances(result.covariance.method or "finite", variance),
        diagnostics=tuple(diagnostics),
        distribution=distribution,
    )
