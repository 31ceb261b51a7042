"""The bootstrap of ρ̂."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from skrecip._inference import (
    VARIANCE_METHODS,
    ConfidenceInterval,
    Diagnostic,
    RatioEstimate,
    check_variance_method,
    compute_influence,
    estimate_from_counts,
    estimate_from_influence,
)
from skrecip._runtime import (
    RandomStateLike,
    Storable,
    check_choice,
    check_integer,
    check_probability,
    derive_root_seed,
    make_generator,
)
from skrecip.counts import ENGINES, count_arcs, list_dyads
from skrecip.io import convert_network
from skrecip.network import (
    Arcs,
    FloatArray,
    Groups,
    IndexArray,
    Network,
    NetworkLike,
    build_adjustment_groups,
    build_arcs,
    get_arcs,
)
from skrecip.resampling._layout import BlockLayout, drop_absent_nodes
from skrecip.resampling._replicates import run_replicates
lazy from skrecip._reporting import ReportOptions, format_summary, warn_diagnostics
lazy from skrecip.model import Likelihood, Sampler, SufficientStatistics
lazy from skrecip.resampling._chains import choose_step_count, run_metropolis_chain

type Resample = tuple[Arcs, IndexArray | None]  # with a group code per node
type Resampler = Callable[[np.random.Generator], Resample]

MAX_RESAMPLED_NODES = 3_000  # each resample copies two n × n matrices, of 9 MB at this size
# After c changes, a count of variance v has a correlation of about e^(-c / 2v) with its start.
# Twelve changes for each unit of v leave under 1 %.
CHANGES_PER_VARIANCE = 12
# A resample may take twenty times the exact test's longest run, or any run of a few milliseconds.
MAX_SWEEPS = 3_000
MIN_STEP_LIMIT = 200_000


@dataclass(frozen=True, eq=False)
class BootstrapResult(Storable):
    """The result of :func:`~skrecip.bootstrap`. Its first three attributes are named as in SciPy.

    Attributes
    ----------
    confidence_interval : ConfidenceInterval
        A named tuple ``(low, high)``; NaN if the network itself lies on the boundary.
    standard_error : float
        The standard deviation of the resampled estimates; NaN in the same case.
    bootstrap_distribution : ndarray of shape (n_resamples,)
        Those estimates. One on the boundary is at the limit ±2 log n, or NaN if both counts were 0.
    n_boundary : int
        How many resamples lay on the boundary.
    rho : float
        The estimate from the network itself.
    method, interval, confidence_level
        The arguments of the call.
    n_groups : int
        The number of groups adjusted for; 0 without `adjust_for`.

    Examples
    --------
    >>> from skrecip import bootstrap, datasets
    >>> A = datasets.make_p1(100, rho=1.0, mean_degree=15, random_state=0)
    >>> print(bootstrap(A, n_resamples=99, random_state=0).summary())
    Parametric bootstrap (unadjusted, 99 resamples): standard error 0.1...
    """

    topic: ClassVar[str] = "bootstrap"

    confidence_interval: ConfidenceInterval
    standard_error: float
    bootstrap_distribution: FloatArray = field(repr=False)
    n_boundary: int
    rho: float
    method: str
    interval: str
    confidence_level: float
    n_groups: int = field(default=0, kw_only=True)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The resamples, or the network itself, that lie on the boundary."""
        options = {"method": "exact"}
        if math.isnan(self.standard_error):
            return (Diagnostic("bootstrap.no_stderr", {}, options),)
        counts = {
            "n_boundary": self.n_boundary,
            "n_resamples": len(self.bootstrap_distribution),
            "n_undefined": int(np.isnan(self.bootstrap_distribution).sum()),
        }
        name = "studentised_boundary" if self.interval == "studentised" else "boundary"
        return (Diagnostic(f"bootstrap.{name}", counts, options),) if self.n_boundary else ()

    def summary(self) -> str:
        """Describe the result.

        Returns
        -------
        str
            Text that displays without quotes at a prompt and in a notebook.
        """
        return format_summary(self, ReportOptions())


def bootstrap(
    A: NetworkLike,
    *,
    adjust_for: Any = None,
    n_resamples: int = 999,
    method: str = "parametric",
    interval: str = "percentile",
    confidence_level: float = 0.95,
    variance_method: str = "finite",
    engine: str = "auto",
    n_jobs: int | None = None,
    random_state: RandomStateLike = None,
    verbose: bool = False,
) -> BootstrapResult:
    """Estimate the standard error of ρ̂, and an interval, by resampling.

    Parameters
    ----------
    A : network
        Anything that :func:`~skrecip.as_network` takes. Unobserved dyads stay unobserved.
    adjust_for : labels, str, list of str or DataFrame, optional
        Known groups to adjust for, as in :meth:`ReciprocityEstimator.fit`. "parametric" then draws
        at the adjusted ρ̂ by the exact test's chain, and refuses unobserved dyads among the
        respondents and a network on which that chain is too slow.
    n_resamples : int, default=999
        The number of networks drawn.
    method : {"parametric", "nodes"}, default="parametric"
        "parametric" draws from the p1 model, fitted with ρ held at ρ̂. "nodes" resamples nodes
        (Snijders and Borgatti, 1999): it is dense, takes at most 3,000 nodes, and under the p1
        model its intervals are too wide.
    interval : {"percentile", "basic", "studentised"}, default="percentile"
        The default kept closest to its level in simulations. "studentised" needs each resample's
        variance, so it is slower, and it covers too little on very small networks.
    confidence_level : float, default=0.95
        The level of the interval.
    variance_method, engine
        As in :class:`ReciprocityEstimator`. Only the studentised interval uses a variance, so
        with "parametric", whose draws share one ρ, "robust" needs that interval.
    n_jobs : int, optional
        Workers, by joblib. The result is the same for any number and backend.
    random_state : int, RandomState or Generator, optional
        Seeds the resamples.
    verbose : bool, default=False
        Show progress on standard error.

    Returns
    -------
    BootstrapResult

    Examples
    --------
    >>> from skrecip import bootstrap, datasets
    >>> A = datasets.make_p1(200, rho=1.0, mean_degree=20, random_state=0)
    >>> low, high = bootstrap(A, n_resamples=199, random_state=0).confidence_interval
    >>> 0.5 < low < high < 1.5
    True
    """
    network = convert_network(A)
    result = run_bootstrap(
        network,
        groups=build_adjustment_groups(network, adjust_for),
        n_resamples=n_resamples,
        method=method,
        interval="studentised" if interval == "studentized" else interval,
        confidence_level=confidence_level,
        variance_method=variance_method,
        engine=engine,
        n_jobs=n_jobs,
        random_state=random_state,
        verbose=verbose,
    )
    warn_diagnostics(result.diagnostics)
    return result


def run_bootstrap(
    network: Network,
    *,
    groups: Groups | None,
    n_resamples: int,
    confidence_level: float,
    engine: str,
    n_jobs: int | None,
    random_state: RandomStateLike,
    verbose: bool,
    method: str = "parametric",
    interval: str = "percentile",
    variance_method: str = "finite",
) -> BootstrapResult:
    """Run `bootstrap` without issuing its warnings."""
    check_integer("n_resamples", n_resamples, minimum=2)
    check_choice("engine", engine, ENGINES)
    check_probability("confidence_level", confidence_level)
    seed = derive_root_seed(random_state)
    arcs, codes, n_groups = drop_absent_nodes(get_arcs(network), groups)
    _check_methods(arcs, codes is not None, method, interval, variance_method)
    variance = variance_method if interval == "studentised" else None
    observed = _estimate_rho(arcs, codes, variance, engine, n_jobs)
    if math.isnan(observed.rho):  # there is no model to draw from
        draws = np.tile([math.nan, math.nan, 1.0], (n_resamples, 1))
    else:
        resampler = _build_resampler(method, arcs, codes, observed, seed)
        draw = partial(_draw_estimate, resampler, variance, engine)
        draws = run_replicates(draw, n_resamples, seed, n_jobs, "Bootstrap", verbose)
    estimates, variances, is_boundary = draws.T.copy()
    ends, stderr = ConfidenceInterval(math.nan, math.nan), math.nan
    if observed.q_a and observed.q_b and np.count_nonzero(~np.isnan(estimates)) > 1:
        deviations = estimates - observed.rho
        if interval == "studentised":
            deviations *= np.sqrt(observed.get_variance(variance) / variances)
        low, high = _compute_quantiles(deviations, confidence_level)
        low, high = (low, high) if interval == "percentile" else (-high, -low)
        ends = ConfidenceInterval(observed.rho + low, observed.rho + high)
        stderr = float(np.nanstd(estimates, ddof=1))
    arguments = method, interval, confidence_level
    return BootstrapResult(
        ends, stderr, estimates, int(is_boundary.sum()), observed.rho, *arguments, n_groups=n_groups
    )


def _check_methods(
    arcs: Arcs, has_groups: bool, method: str, interval: str, variance_method: str
) -> None:
    check_choice("method", method, ("parametric", "nodes"))
    check_choice("interval", interval, ("percentile", "basic", "studentised"))
    check_choice("variance_method", variance_method, VARIANCE_METHODS)
    check_variance_method(variance_method, is_adjusted=has_groups)
    if variance_method == "robust" and method == "parametric" and interval != "studentised":
        raise ValueError(
            f"The parametric bootstrap gives all nodes one rho, so its {interval} interval cannot "
            'be robust. Use interval="studentised", method="nodes" or variance_method="finite".'
        )
    if method == "nodes" and arcs.n_nodes > MAX_RESAMPLED_NODES:
        raise ValueError(
            f"The node bootstrap is dense, and takes at most {MAX_RESAMPLED_NODES:,} nodes; got "
            f'{arcs.n_nodes:,}. Use method="parametric".'
        )
    if method == "parametric" and has_groups and len(arcs.unobserved):
        raise ValueError(
            "Within groups, the parametric bootstrap needs every dyad among the respondents to "
            "be observed. Use the adjusted estimate's own interval. Or use the node bootstrap, "
            '`method="nodes"`.'
        )


def _estimate_rho(
    arcs: Arcs, groups: IndexArray | None, variance: str | None, engine: str, n_jobs: int | None
) -> RatioEstimate:
    if groups is None and variance != "robust":
        return estimate_from_counts([count_arcs(arcs, engine, n_jobs, bool(variance))], variance)
    (dyads,) = list_dyads(arcs)
    influence = compute_influence(dyads, groups, engine, n_jobs)
    return estimate_from_influence(dyads, influence, len(arcs.present()))


def _draw_estimate(
    resampler: Resampler, variance_method: str | None, engine: str, rng: np.random.Generator
) -> tuple[float, float, bool]:
    estimate = _estimate_rho(*resampler(rng), variance_method, engine, 1)
    return estimate.rho, estimate.get_variance(variance_method), not (estimate.q_a and estimate.q_b)


def _compute_quantiles(values: FloatArray, confidence_level: float) -> list[float]:
    """Return the (B + 1)·p-th smallest values, which make the level exact for a pivot."""
    tail, values = (1 - confidence_level) / 2, values[~np.isnan(values)]
    if not len(values):
        return [math.nan, math.nan]
    return list(map(float, np.quantile(values, [tail, 1 - tail], method="weibull")))


def _build_resampler(
    method: str, arcs: Arcs, groups: IndexArray | None, estimate: RatioEstimate, seed: int
) -> Resampler:
    if method == "nodes":
        return partial(_resample_nodes, arcs.matrix().toarray(), ~arcs.observed(), groups)
    if groups is None:
        likelihood = Likelihood(SufficientStatistics.from_arcs(arcs))
        if not (fit := likelihood.maximize(estimate.rho)).converged:
            raise ValueError(
                f"The p1 model did not converge at rho={estimate.rho:g}, so the parametric "
                'bootstrap has no model to draw from. Use the exact test, `method="exact"`.'
            )
        return partial(_resample_model, Sampler(likelihood.get_parameters(fit)), arcs.unobserved)
    # The adjusted model has two parameters for each node and group, too many to fit; given the
    # degrees, none is left. A short chain would make the standard error too small, so a pilot run
    # sets the length. The variance of the number of mutual dyads is about one over that of ρ̂.
    layout, variance = BlockLayout.from_arcs(arcs, groups), estimate.get_variance("finite")
    n_steps, rng = choose_step_count(layout, estimate.rho), make_generator(seed, 0)
    if not math.isnan(variance):
        pilot = run_metropolis_chain(layout, layout.arcs.heads, estimate.rho, n_steps, rng)
        factor = CHANGES_PER_VARIANCE / variance / (pilot.n_changes + 1)
        n_steps = math.ceil(n_steps * max(factor, 1))
    if n_steps > max(MAX_SWEEPS * len(arcs.heads), MIN_STEP_LIMIT):
        raise ValueError(
            "This network's mutual dyads change too rarely for the bootstrap within groups: each "
            f"resample would take {n_steps:,} steps. Use the adjusted estimate's own interval."
        )
    return partial(_resample_given_degrees, layout, groups, estimate.rho, n_steps)


def _resample_nodes(
    adjacency: IndexArray,
    unobserved: IndexArray,
    groups: IndexArray | None,
    rng: np.random.Generator,
) -> Resample:
    """Draw nodes with replacement. A dyad between two copies of a node is unobserved."""
    nodes = rng.integers(len(adjacency), size=len(adjacency))
    arcs = build_arcs(len(nodes), *np.nonzero(adjacency[np.ix_(nodes, nodes)]))
    pairs = np.argwhere(np.triu(unobserved[np.ix_(nodes, nodes)], 1))
    return arcs.mark_unobserved(pairs), None if groups is None else groups[nodes]


def _resample_model(sampler: Sampler, unobserved: IndexArray, rng: np.random.Generator) -> Resample:
    return sampler.draw_arcs(rng).mark_unobserved(unobserved), None


def _resample_given_degrees(
    layout: BlockLayout, groups: IndexArray, rho: float, n_steps: int, rng: np.random.Generator
) -> Resample:
    heads = run_metropolis_chain(layout, layout.arcs.heads, rho, n_steps, rng).heads
    return layout.decode_state(heads, len(groups)), groups
