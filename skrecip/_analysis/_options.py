"""The keywords of `analyze`, which are the command's options, in one form and validated."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from skrecip._adjustment import can_search_communities
from skrecip._inference import PAPER_VARIANCE_METHODS, VARIANCE_METHODS, Diagnostic
from skrecip._methods.hypothesis import DEFAULT_RESAMPLE_COUNT, HypothesisOptions
from skrecip._runtime import (
    check_choice,
    check_integer,
    check_probability,
    format_option,
    format_values,
)
from skrecip.counts import ENGINES
from skrecip.network import Network, get_arcs

NETWORK_READ_OPTIONS = (
    *("source", "target", "weight", "min_weight", "nodes", "where", "missing"),
    *("reverse_weight", "reverse_where", "outcome"),
)
TABLE_READ_OPTIONS = (
    *("format", "header", "encoding", "layer", "by"),
    *("time", "time_format", "every", "split_at"),
)
LABEL_OPTIONS = ("adjust_for", "groups", "treatment", "unit")
REPEATABLE_OPTIONS = ("layer", "split_at", "vary_with", "covariate", "rho0")
IN_MEMORY_OPTIONS = (
    *("groups", "bootstrap", "vary_with", "communities", "mle", "gof", "weighted", "pool"),
    *("changes", "pairs", "treatment", "baseline", "cross_reciprocity", "within_pairs"),
)
CHOICES = {
    "variance_method": VARIANCE_METHODS,
    "pool_method": ("counts", "conditional"),
    "scale": ("auto", "log", "linear"),
    "zeros": ("absent", "value"),
    "engine": ENGINES,
}
MINIMUMS = {
    "n_resamples": 1,
    "n_steps": 1,
    "bootstrap": 2,
    "communities": 1,
    "shards": 1,
    "seed": 0,
    "baseline": 2,
}


@dataclass(frozen=True, eq=False)
class AnalysisOptions:
    """`analyze` documents these."""

    source: Any = None
    target: Any = None
    weight: Any = None
    min_weight: float | None = None
    outcome: Any = None
    format: str | None = None
    nodes: Any = None
    header: bool | None = None
    encoding: str | None = None
    where: Any = None
    missing: Any = None
    reverse_weight: Any = None
    reverse_where: Any = None

    layer: tuple[Any, ...] = ()
    by: Any = None
    time: Any = None
    time_format: str | None = None
    every: Any = None
    split_at: tuple[Any, ...] = ()
    within_pairs: bool = False
    baseline: int | None = None
    changes: bool = False
    pool: bool = False
    pool_method: str | None = None
    cross_reciprocity: bool = False

    adjust_for: Any = None
    groups: Any = None
    communities: int | None = None
    find_communities: bool = False
    no_check: bool = False
    treatment: Any = None
    control: Any = None
    unit: Any = None

    rho0: tuple[float, ...] = (0.0,)
    alternative: str = "two-sided"
    method: str = "auto"
    variance_method: str = "robust"
    confidence_level: float = 0.95
    n_resamples: int | None = None
    n_steps: int | None = None
    bootstrap: int | None = None
    gof: bool = False

    vary_with: tuple[Any, ...] = ()
    covariate: tuple[Any, ...] = ()
    pairs: Any = None
    mle: bool = False
    bias_correction: bool | None = None
    weighted: bool = False
    scale: str | None = None
    zeros: str | None = None

    shards: int | None = None
    scheduler: str | None = None
    engine: str = "auto"
    n_jobs: int | None = -1
    seed: int = 0
    verbose: bool = False  # the command sets it on a terminal

    def is_set(self, name: str) -> bool:
        """Return whether an option differs from its default."""
        value, default = getattr(self, name), getattr(AnalysisOptions, name)
        return value is not None if default is None else bool(value != default)

    def select(self, *names: str) -> dict[str, Any]:
        """Return those of these options that are set, as keyword arguments."""
        return {name: getattr(self, name) for name in names if self.is_set(name)}

    def list_label_files(self) -> list[Any]:
        """Return the option values that may name a file of nodes, labels or pairs."""
        values = (as_tuple(getattr(self, name)) for name in ("nodes", "pairs", *LABEL_OPTIONS))
        return list(dict.fromkeys(item for items in values for item in items if is_path(item)))

    @property
    def is_search_enabled(self) -> bool:
        """Whether the options allow a search for communities, whatever the network's size."""
        return self.find_communities or not self.no_check

    def should_search(self, networks: Iterable[Network]) -> bool:
        """Return whether to search for communities in one network, or in the union of several."""
        is_allowed = not (self.no_check or self.is_unadjusted_design)
        return self.find_communities or (is_allowed and any(map(can_search_communities, networks)))

    @property
    def is_log(self) -> bool:
        """Whether a table is read as one log of events, and not cut into networks."""
        has_windows = self.every is not None or bool(self.split_at)
        return (
            self.within_pairs or bool(self.baseline) or (self.time is not None and not has_windows)
        )

    @property
    def is_split(self) -> bool:
        """Whether one table is cut into several networks."""
        has_windows = self.time is not None and not self.is_log
        return self.by is not None or has_windows or len(self.layer) > 1

    @property
    def is_joint(self) -> bool:
        """Whether several networks get one joint fit."""
        return self.changes or self.pool

    @property
    def is_multiplex(self) -> bool:
        """Whether each network's ρ is its row of the fit across the relations."""
        return self.cross_reciprocity and not self.is_joint

    @property
    def is_unadjusted_design(self) -> bool:
        """Whether this is an experiment or a monitor, which are of the unadjusted ρ."""
        return self.treatment is not None or bool(self.baseline)

    @property
    def can_adjust_for_groups(self) -> bool:
        """Whether the test and the variance are defined within strata."""
        return (
            self.hypotheses.method != "lrt" and self.variance_method not in PAPER_VARIANCE_METHODS
        )

    @property
    def can_adjust_for_communities(self) -> bool:
        """Whether they are defined without a single fixed partition too."""
        is_conditional = self.pool and self.pool_method == "conditional"
        return (
            self.can_adjust_for_groups and self.hypotheses.method != "exact" and not is_conditional
        )

    @property
    def counting(self) -> dict[str, Any]:
        """The keyword arguments of every count."""
        return {"engine": self.engine, "n_jobs": self.n_jobs}

    @property
    def sampling(self) -> dict[str, Any]:
        """The keyword arguments of every random step."""
        return {"n_jobs": self.n_jobs, "random_state": self.seed, "verbose": self.verbose}

    @property
    def hypotheses(self) -> HypothesisOptions:
        """The options of each network's test."""
        can_reject = (1 - self.confidence_level) * (
            (self.n_resamples or DEFAULT_RESAMPLE_COUNT) + 1
        ) >= 2 - 1e-9
        skips_exact = self.no_check or self.is_unadjusted_design or not can_reject
        is_wald = self.is_joint or self.is_multiplex or (self.method == "auto" and skips_exact)
        method, n_resamples = (
            "wald" if is_wald else self.method,
            self.n_resamples or DEFAULT_RESAMPLE_COUNT,
        )
        return HypothesisOptions(
            self.rho0, self.alternative, method, n_resamples, self.n_steps, **self.sampling
        )


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Return the values of an option that may be repeated."""
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def is_path(value: Any) -> bool:
    """Return whether a value could name a file."""
    return isinstance(value, str | os.PathLike)


def build_options(keywords: Mapping[str, Any]) -> AnalysisOptions:
    """Return validated options. None, or an empty list, leaves an option at its default."""
    given = {
        name: value
        for name, value in keywords.items()
        if value is not None and not (isinstance(value, list | tuple) and not value)
    }
    if given.pop("no_header", False):
        given["header"] = False
    if isinstance(given.get("weight"), str) and given["weight"].lower() == "none":
        given["weight"] = False
    if "rho0" in given:
        given["rho0"] = np.ravel(given["rho0"]).tolist() or [0.0]
    for name in given.keys() & {"where", "reverse_where"}:
        given[name] = _parse_conditions(name, given[name])
    for name in given.keys() & set(REPEATABLE_OPTIONS):
        given[name] = as_tuple(given[name])
    options = AnalysisOptions(**given)
    for name, value in given.items():
        if name in CHOICES:
            check_choice(name, value, CHOICES[name])
        elif name in MINIMUMS:
            check_integer(name, value, MINIMUMS[name])
        elif getattr(AnalysisOptions, name) is False and value not in (True, False):
            raise ValueError(f"{name} must be True or False; got {value!r}.")
    check_probability("confidence_level", options.confidence_level)
    _check_combinations(options)
    return options


def _parse_conditions(name: str, given: Any) -> Any:
    """Return a mapping, from one or from texts such as "wave=1". A column may be named twice."""
    if isinstance(given, Mapping):
        return given
    conditions: dict[str, list[str]] = {}
    for text in as_tuple(given):
        column, separator, value = str(text).partition("=")
        if not (separator and column.strip()):
            raise ValueError(
                f"`{name}=` takes COLUMN=VALUE, such as wave=1; got {format_values([text])}."
            )
        conditions.setdefault(column.strip(), []).append(value.strip())
    return conditions


def _check_combinations(options: AnalysisOptions) -> None:
    replace(options.hypotheses, method=options.method).validate(
        options.variance_method,
        has_groups=options.adjust_for is not None,
        find_communities=options.find_communities,
        in_shards=False,
    )
    if options.shards:
        check_shard_options(options, format_option("shards"))
    has_groups = options.groups is not None or options.communities
    is_adjusted = options.adjust_for is not None or options.find_communities
    conflicts = {
        "`groups=` and `communities=` both set the groups. Use one.": (
            options.groups is not None and options.communities
        ),
        "`bias_correction=` is for the likelihood. Add `mle=True`.": options.bias_correction
        and not options.mle,
        "`covariate=` is for the likelihood, or the weights. Add `mle=True` or `weighted=True`.": (
            options.covariate and not (options.mle or options.weighted)
        ),
        "`pool_method=` says how to pool. Add `pool=True` or `groups=`.": (
            options.pool_method and not (options.pool or has_groups)
        ),
        '`pool_method="conditional"` cannot adjust for groups or communities. Leave it out.': (
            options.pool and options.pool_method == "conditional" and is_adjusted
        ),
        "`variance_method=` names a formula of the paper, which cannot adjust. Leave it out.": (
            options.variance_method in PAPER_VARIANCE_METHODS and is_adjusted
        ),
        "`every=` and `split_at=` cut a column of times. Name it with `time=`.": (
            (options.every is not None or options.split_at)
            and options.time is None
            and not options.is_log
        ),
        "`every=` and `split_at=` both cut the times. Use one.": options.every is not None
        and options.split_at,
        "`baseline=` monitors windows. Give `every=`, and leave out `within_pairs=True`.": (
            options.baseline and (options.every is None or options.within_pairs)
        ),
        "A log has one answer. Choose its rows with `where=`; or, to compare networks over time, "
        "give `time=` with `every=` and without `within_pairs=True` or `baseline=`.": (
            options.is_log and (options.is_split or options.split_at or options.is_joint)
        ),
        "`control=` and `unit=` describe an experiment. Add `treatment=`.": (
            options.treatment is None and options.select("control", "unit")
        ),
        "`treatment=` compares the arms within one network. Leave out `time=`, `changes=True`, "
        "`pool=True` and `cross_reciprocity=True`.": (
            options.treatment is not None
            and (options.is_log or options.is_joint or options.cross_reciprocity)
        ),
        "An experiment or a monitor is of the unadjusted ρ. Leave out `adjust_for=`, `groups=` and "
        "`find_communities=True`.": options.is_unadjusted_design and (is_adjusted or has_groups),
    }
    for message, applies in conflicts.items():
        if applies:
            raise ValueError(message)


def check_shard_options(options: AnalysisOptions, cause: str) -> None:
    """Raise ValueError for an option that needs the network in memory, which `cause` prevents."""
    conflicts = {
        format_option("method", options.method): options.method in ("exact", "lrt"),
        format_option(
            "variance_method", options.variance_method
        ): not options.can_adjust_for_groups,
        "ρ within pairs": options.is_log,
    } | {format_option(name): options.is_set(name) for name in IN_MEMORY_OPTIONS}
    for subject, applies in conflicts.items():
        if applies:
            raise ValueError(
                f"{subject} needs the whole network in memory, so it cannot be combined with "
                f"{cause}. Leave it out."
            )


def remove_invalid_advice(
    diagnostic: Diagnostic, options: AnalysisOptions, network: Network | None = None
) -> Diagnostic:
    """Return the diagnostic without the options that are already set, or would be refused."""
    has_unobserved = network is not None and len(get_arcs(network).unobserved) > 0

    def is_valid(name: str, value: Any) -> bool:
        if name == "adjust_for":
            value = ("attribute",)
        if value is ... or name not in {field.name for field in fields(options)}:
            return True
        if isinstance(value, str | bool) and getattr(options, name) == value:
            return False
        if name == "find_communities" and network and options.should_search([network]):
            return False
        if name == "method" and (options.is_joint or (value == "exact" and has_unobserved)):
            return False
        try:
            _check_combinations(replace(options, **{name: value}))
        except ValueError:
            return False
        return True

    return replace(
        diagnostic, options={k: v for k, v in diagnostic.options.items() if is_valid(k, v)}
    )


def diagnose_unused_options(
    options: AnalysisOptions, used: Collection[str]
) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each option that is set, and that some result ignores.

    `used` holds the topics of the results, and the name of the answer's test.
    """
    has_variance, has_method = options.is_set("variance_method"), options.method in ("exact", "lrt")
    cases = [
        (("scale", "zeros"), "weights" not in used, " without `weighted=True`"),
        (("rho0", "alternative"), "correlation" in used, " on the test of r = 0"),
        (("rho0", "alternative"), options.is_unadjusted_design, " on an experiment or a monitor"),
        (("n_resamples", "n_steps"), "exact" not in used, ", since no exact test was run"),
        (("variance_method",), options.bootstrap, " on the bootstrap"),
        (("variance_method",), options.pool_method == "conditional", " on conditional pooling"),
        (
            ("variance_method",),
            options.vary_with and not options.can_adjust_for_groups and has_variance,
            " on the regression",
        ),
        (("method",), has_method and options.is_joint, " on a joint fit of several networks"),
        (
            ("method", "variance_method"),
            options.is_log and (has_method or has_variance),
            " on the log",
        ),
        (
            ("groups",),
            not options.can_adjust_for_groups,
            " on the answer, whose method cannot adjust",
        ),
    ]
    for names, applies, where in cases:
        for name in options.select(*names) if applies else ():
            yield Diagnostic("analysis.no_effect", {"option": format_option(name), "where": where})
