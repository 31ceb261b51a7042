"""The goodness of fit of the p1 model, by the triad census."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skrecip._inference import Diagnostic
from skrecip._runtime import (
    RandomStateLike,
    Storable,
    check_integer,
    derive_root_seed,
    make_generator,
)
from skrecip.io import convert_network
from skrecip.network import FloatArray, IndexArray, NetworkLike, build_adjustment_groups, get_arcs
from skrecip.resampling._layout import BlockLayout, drop_absent_nodes
from skrecip.resampling._replicates import run_replicates
lazy from skrecip._reporting import ReportOptions, format_summary
lazy from skrecip.counts import compute_transitivity, compute_triad_census, count_two_paths
lazy from skrecip.resampling._chains import run_uniform_chain


@dataclass(frozen=True, eq=False)
class GoodnessOfFit(Storable):
    """The result of :func:`~skrecip.goodness_of_fit`.

    Attributes
    ----------
    pvalue : float
        The rank of `statistic` among those of the simulated networks.
    statistic : float
        The largest absolute ``z`` of the table.
    table : pandas.DataFrame
        For the 16 triad types and transitivity: ``observed``; the simulated networks' mean,
        ``expected``, and their central 95 %, ``low`` to ``high``; and the deviation ``z``.
    triad_census : dict of str to int
        The observed census, exactly.
    n_resamples : int
        The number of simulated networks.
    n_groups : int
        The number of groups adjusted for; 0 without `adjust_for`.

    Examples
    --------
    >>> from skrecip import datasets, goodness_of_fit
    >>> A = datasets.make_p1(60, rho=1.0, mean_degree=6, random_state=0)
    >>> goodness_of_fit(A, random_state=0).table.shape
    (17, 5)
    """

    topic: ClassVar[str] = "goodness"

    pvalue: float
    statistic: float
    table: pd.DataFrame = field(repr=False)
    triad_census: dict[str, int] = field(repr=False)
    n_resamples: int
    n_groups: int = field(default=0, kw_only=True)

    @property
    def rejects(self) -> bool:
        """Whether the model is rejected at the 5 % level."""
        return self.pvalue <= 0.05

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """What a rejection implies for the estimate of ρ."""
        if not self.rejects:
            return ()
        if self.n_groups:
            return (Diagnostic("goodness.adjusted_misfit"),)
        return (Diagnostic("goodness.misfit", {}, {"adjust_for": ..., "find_communities": True}),)

    def summary(self) -> str:
        """Describe the result, with the table.

        Returns
        -------
        str
            Text that displays without quotes at a prompt and in a notebook.
        """
        return format_summary(self, ReportOptions())


def goodness_of_fit(
    A: NetworkLike,
    *,
    adjust_for: Any = None,
    n_resamples: int = 199,
    n_jobs: int | None = None,
    random_state: RandomStateLike = None,
    verbose: bool = False,
) -> GoodnessOfFit:
    """Compare a network's triads and transitivity with those that the p1 model gives.

    The networks are drawn given the model's sufficient statistics: all degrees and the number of
    mutual dyads. That makes the p-value valid at any size. Unconditional draws have more variable
    degrees than the data, and would make a large sparse network fail even if the model were true.

    Parameters
    ----------
    A : network
        Anything that :func:`~skrecip.as_network` takes. An unobserved dyad counts as null, in the
        network and in every draw.
    adjust_for : labels, mapping, Series, DataFrame, or one or more attributes' names, optional
        Known groups, as in :meth:`ReciprocityEstimator.fit`. The draws then also keep each node's
        degrees toward every group, and the mutual dyads of each pair of groups: this checks the
        model behind the adjusted estimate. Groups found from the same ties would fit too well.
    n_resamples : int, default=199
        The number of networks drawn.
    n_jobs : int, optional
        Workers, by joblib. The result is the same for any number and backend.
    random_state : int, RandomState or Generator, optional
        Seeds the draws.
    verbose : bool, default=False
        Show progress on standard error.

    Returns
    -------
    GoodnessOfFit

    Examples
    --------
    >>> from skrecip import datasets, goodness_of_fit
    >>> two_camps = datasets.make_p1(100, rho=1.0, gamma=-4.0, theta=2.5, random_state=0)
    >>> goodness_of_fit(two_camps, random_state=0).pvalue
    0.005
    >>> goodness_of_fit(two_camps, adjust_for=[0] * 50 + [1] * 50, random_state=0).pvalue > 0.05
    True
    """
    check_integer("n_resamples", n_resamples, minimum=2)
    network, seed = convert_network(A), derive_root_seed(random_state)
    groups = build_adjustment_groups(network, adjust_for)
    arcs, codes, n_groups = drop_absent_nodes(get_arcs(network), groups)
    layout, census = BlockLayout.from_arcs(arcs, codes), compute_triad_census(arcs)
    # As in the exact test, the draws start from a hub, so the network is exchangeable with them.
    hub = run_uniform_chain(layout, layout.arcs.heads, make_generator(seed, 0))
    draw = partial(_draw_differences, layout, hub, arcs.n_nodes, census)
    differences = run_replicates(draw, n_resamples, seed, n_jobs, "Goodness of fit", verbose)
    units = np.append(np.ones(len(census)), 1 / max(count_two_paths(census), 1))
    z = _standardize_rows(np.vstack([np.zeros(len(units)), differences]), units)
    observed = np.array([*census.values(), compute_transitivity(census)], np.float64)
    low, high = observed + np.quantile(differences, [0.025, 0.975], axis=0)
    expected = observed + differences.mean(axis=0)
    columns = {"observed": observed, "expected": expected, "low": low, "high": high, "z": z[0]}
    table, maxima = pd.DataFrame(columns, [*census, "transitivity"]), np.abs(z).max(axis=1)
    pvalue = float(np.mean(maxima >= maxima[0] * (1 - 1e-9)))  # ties survive rounding
    return GoodnessOfFit(pvalue, float(maxima[0]), table, census, n_resamples, n_groups=n_groups)


def _draw_differences(
    layout: BlockLayout,
    hub: IndexArray,
    n_nodes: int,
    observed: dict[str, int],
    rng: np.random.Generator,
) -> list[float]:
    """Return a draw's statistics minus the observed ones, which may be too large for a float."""
    census = compute_triad_census(layout.decode_state(run_uniform_chain(layout, hub, rng), n_nodes))
    return [
        *(census[name] - observed[name] for name in observed),
        compute_transitivity(census) - compute_transitivity(observed),
    ]


def _standardize_rows(values: FloatArray, units: FloatArray) -> FloatArray:
    """Return each row's distance from the mean of the other rows, in their standard deviations.

    One squared unit is added to each variance, or a single rare triad would outweigh a real misfit.
    """
    n_others, centered = len(values) - 1, values - values.mean(axis=0)
    distances = centered * len(values) / n_others
    variances = ((centered**2).sum(axis=0) - centered * distances) / (n_others - 1)
    return np.asarray(distances / np.sqrt(np.maximum(variances, 0) + units**2))
