"""The analysis of the command, from Python."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from skrecip import io
from skrecip._analysis._options import build_options
from skrecip._analysis._pipeline import run_analysis
from skrecip._analysis._result import Analysis
from skrecip._reporting import list_diagnostics, list_input_warnings
from skrecip._runtime import (
    issue_warning,
    translate_error_options,
    translate_options,
    use_dask_cluster,
)
from skrecip.network import split_collection

type Column = str | int
type Columns = Column | Sequence[Column]
type Conditions = Mapping[Column, Any] | str | Sequence[str]


def analyze(
    data: Any,
    *,
    adjust_for: Any = None,
    nodes: Any = None,
    source: Column | None = None,
    target: Columns | None = None,
    weight: Column | bool | None = None,
    min_weight: float | None = None,
    outcome: Columns | None = None,
    where: Conditions | None = None,
    reverse_weight: Column | None = None,
    reverse_where: Conditions | None = None,
    missing: Any = None,
    layer: Columns | None = None,
    format: str | None = None,
    header: bool | None = None,
    no_header: bool = False,
    encoding: str | None = None,
    by: Columns | None = None,
    time: Column | None = None,
    time_format: str | None = None,
    every: str | float | None = None,
    split_at: Any = None,
    within_pairs: bool = False,
    baseline: int | None = None,
    changes: bool = False,
    pool: bool = False,
    pool_method: Literal["counts", "conditional"] | None = None,
    cross_reciprocity: bool = False,
    groups: Any = None,
    communities: int | None = None,
    find_communities: bool = False,
    no_check: bool = False,
    treatment: Any = None,
    control: Any = None,
    unit: Any = None,
    rho0: float | Sequence[float] = 0.0,
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    method: Literal["auto", "wald", "exact", "lrt"] = "auto",
    variance_method: Literal["robust", "finite", "plugin", "sparse_limit", "simplified"] = "robust",
    confidence_level: float = 0.95,
    n_resamples: int | None = None,
    n_steps: int | None = None,
    bootstrap: int | None = None,
    gof: bool = False,
    vary_with: Any = None,
    covariate: Any = None,
    pairs: Any = None,
    mle: bool = False,
    bias_correction: bool | None = None,
    weighted: bool = False,
    scale: Literal["auto", "log", "linear"] | None = None,
    zeros: Literal["absent", "value"] | None = None,
    shards: int | None = None,
    scheduler: str | None = None,
    engine: Literal["auto", "sparse", "dense"] = "auto",
    n_jobs: int = -1,
    seed: int = 0,
) -> Analysis:
    """Give the reciprocity to quote, with all the choices that ``skrecip fit`` makes.

    It adjusts for the known groups and for any communities beyond them, allows for residual
    homophily and for a hierarchy, and uses the exact test where there are few dyads. It prints
    nothing, and issues each diagnostic as a warning. Its keywords are the
    :doc:`command's long options </reference/command>`; one that can be repeated takes a list.

    Parameters
    ----------
    data : network, table, path, or dict of these
        Anything that :func:`as_network` or :func:`read_network` takes. A dict, or a list of
        networks in memory, holds several.
    adjust_for : str, path, list of these, or labels by node, optional
        Known groups to adjust for: node attributes, files of labels, or the labels themselves.
    nodes : path, DataFrame or list, optional
        A table with a row for each node, which adds isolated nodes and attributes.
    source, target, weight, min_weight, outcome, reverse_weight, missing
        How to read the table, as in :func:`read_network`.
    where, reverse_where : dict, str or list of str, optional
        The rows to keep, or to reverse: ``{"wave": 1}`` or ``"wave=1"``.
    layer, format, header, encoding
        How to read the file, as in :func:`read_network`. Several layers give a network each.
    no_header : bool, default=False
        The same as ``header=False``.
    by : str, int or list, optional
        Columns that split the table into a network for each value.
    time, time_format : str, optional
        The column of times, and its ``strptime`` format. Without `every` or `split_at`, the answer
        is ρ within pairs.
    every : str or float, optional
        The window, such as "week": a network for each.
    split_at : time or list of times, optional
        A network before each of these times, and one from the last on.
    within_pairs : bool, default=False
        Give ρ within pairs, with `every` as its window.
    baseline : int, optional
        Monitor the windows, each against so many earlier ones; see :class:`ReciprocityMonitor`.
    changes : bool, default=False
        Compare each network with the one before.
    pool : bool, default=False
        Pool several networks into one estimate, and compare them.
    pool_method : {"counts", "conditional"}, optional
        As `method` of :class:`GroupedReciprocity`.
    cross_reciprocity : bool, default=False
        Take the networks as relations among the same nodes; see :class:`CrossReciprocity`.
    groups : str, path or labels by node, optional
        Add a ρ for each group, their pooled value and their comparison.
    communities : int, optional
        Add a descriptive ρ for each of so many communities, which :class:`SCORE` finds.
    find_communities : bool, default=False
        Search for communities even in a tiny network, or under `no_check`.
    no_check : bool, default=False
        Skip the search for communities, and the automatic exact test.
    treatment, control, unit
        A randomized experiment, as in :class:`ReciprocityExperiment`. `treatment` and `unit` are
        given as `groups` is.
    rho0 : float or list of float, default=0.0
        The values of ρ to test. With several, ``answer.tests`` has a row for each.
    alternative, method, variance_method, n_resamples, n_steps
        As in :class:`ReciprocityTest`.
    confidence_level : float, default=0.95
        The level of the intervals.
    bootstrap : int, optional
        Add a parametric bootstrap with so many resamples.
    gof : bool, default=False
        Add :func:`goodness_of_fit`.
    vary_with : term or list of terms, optional
        Let ρ vary with terms such as ``"same(team)"``; see :class:`ReciprocityRegression`.
    covariate : term or list of terms, optional
        Terms on the arcs, for `mle` or `weighted`.
    pairs : path or DataFrame, optional
        A table with a row for each pair of nodes, whose columns can be terms.
    mle : bool, default=False
        Add the maximum-likelihood estimate of :class:`P1Model`.
    bias_correction : bool, optional
        Whether to correct its bias. By default it is corrected up to a size limit.
    weighted : bool, default=False
        Add the correlation of the weights, and ρ among the strong ties.
    scale, zeros
        As in :class:`WeightedReciprocity`.
    shards : int, optional
        Count in so many shards. By default, only a table that would not fit in memory is sharded.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    engine : {"auto", "sparse", "dense"}, default="auto"
        How to count; the result is the same.
    n_jobs : int, default=-1
        Threads; -1 is all cores.
    seed : int, default=0
        Seeds every random step.

    Returns
    -------
    Analysis
        With `answer`, `networks`, `summary`, `to_dict`, `to_frame` and `to_html`.

    Examples
    --------
    >>> from skrecip import ReciprocityEstimator, analyze, datasets
    >>> A = datasets.make_p1(300, rho=1, mean_degree=12, groups=3, theta=3, random_state=0)
    >>> answer = analyze(A).answer
    >>> answer.net_of, answer.low < 1 < answer.high
    (['communities'], True)
    >>> ReciprocityEstimator().fit(A).rho_ > answer.high
    True
    """
    keywords = {name: value for name, value in locals().items() if name != "data"}
    with translate_error_options("analyze"):
        options, collection = build_options(keywords), _name_networks(data)
        sources = collection or [
            (os.fsdecode(data) if isinstance(data, str | os.PathLike) else None, data)
        ]
        readable = [x for _, x in sources if io.is_file(x) or not isinstance(x, list | tuple)]
        files = io.list_input_files([*readable, *options.list_label_files()])
        with use_dask_cluster(scheduler):
            results = run_analysis(sources, options, is_collection=bool(collection))
    for text in [*list_input_warnings(results), *list_diagnostics(results, only_warnings=True)]:
        issue_warning(translate_options("analyze", text))
    return Analysis(results, options, files)


def _name_networks(data: Any) -> list[tuple[str | None, Any]]:
    """Return the networks of a collection by name; none if `data` is one network."""
    networks = None if io.is_file(data) else split_collection(data)
    if networks is None:
        return []
    named = list(networks.items() if hasattr(networks, "items") else enumerate(networks))
    if not named or len({str(name) for name, _ in named}) < len(named):
        raise ValueError("A dict of networks needs one or more, each with its own name.")
    if not any(io.is_file(x) or isinstance(x, tuple) or split_collection([x]) for _, x in named):
        raise ValueError("A dict holds several networks. For columns, pass pandas.DataFrame(data).")
    return [(str(name), network) for name, network in named]
