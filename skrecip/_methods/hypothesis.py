"""The choice of a test of ρ = ρ0 in one network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skrecip._inference import ALTERNATIVES, InferenceResult
from skrecip._methods.estimate import EstimateResult
from skrecip._runtime import RandomStateLike, check_choice, check_finite, format_option
from skrecip.network import Network, get_arcs
lazy from skrecip._methods.exact import apply_exact_test
lazy from skrecip._methods.likelihood import apply_likelihood_ratio_test

TEST_METHODS = ("auto", "wald", "exact", "lrt")
DEFAULT_RESAMPLE_COUNT = 999
# These keep an exact test that was not requested to about half a minute on two cores. The length of
# its Markov chain grows with e^ρ.
MAX_AUTO_EXACT_ARCS = 3_000
MAX_AUTO_EXACT_ARCS_IF_NEGATIVE = 25_000
MIN_AUTO_RESAMPLES = 39  # with fewer, the test could reject nothing at the 5 % level


@dataclass(frozen=True)
class HypothesisOptions:
    """The parameters of `ReciprocityTest` that concern the test."""

    null_values: Sequence[float] = (0.0,)
    alternative: str = "two-sided"
    method: str = "auto"
    n_resamples: int = DEFAULT_RESAMPLE_COUNT
    n_steps: int | None = None
    random_state: RandomStateLike = None
    n_jobs: int | None = None
    verbose: bool = False

    def validate(
        self,
        variance_method: str | None,
        *,
        has_groups: bool,
        find_communities: bool,
        in_shards: bool,
    ) -> None:
        """Raise ValueError for a test that cannot be run, before anything is counted."""
        for value in self.null_values:
            check_finite("`rho0=`", value)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        check_choice("method", self.method, TEST_METHODS)
        if self.method in ("auto", "wald"):
            if variance_method is None:
                raise ValueError('The Wald test needs a variance. Use `variance_method="robust"`.')
            return
        conflicts = {
            "shards, which never hold the whole network": in_shards,
            "`find_communities=True`, which has no one partition to hold fixed": find_communities,
            "`adjust_for=`": has_groups and self.method == "lrt",
        }
        for other, applies in conflicts.items():
            if applies:
                method = format_option("method", self.method)
                raise ValueError(f'{method} cannot be combined with {other}. Use `method="wald"`.')


def apply_test(
    result: EstimateResult, network: object, options: HypothesisOptions
) -> EstimateResult:
    """Return the estimates of `network` with their tests.

    A requested exact or likelihood-ratio test replaces `result.inference`. The less adjusted
    estimands beside it get the test that "auto" selects for them.
    """
    result = replace(
        result, null_values=tuple(options.null_values), alternative=options.alternative
    )
    if options.method == "wald":
        return result
    if not isinstance(network, Network):
        if options.method == "auto":
            return result
        method = format_option("method", options.method)
        raise ValueError(f"{method} needs the network itself, but Counts were given.")

    def select_test(inference: InferenceResult, method: str) -> InferenceResult:
        hypotheses = {"null_values": options.null_values}
        if method == "lrt":
            return apply_likelihood_ratio_test(
                inference, network, **hypotheses, alternative=options.alternative
            )
        if method == "auto" and not _needs_exact_test(inference, result, network, options):
            return inference
        return apply_exact_test(
            inference,
            network,
            **hypotheses,
            n_resamples=options.n_resamples,
            n_steps=options.n_steps,
            random_state=0
            if method == "auto" and options.random_state is None
            else options.random_state,
            n_jobs=options.n_jobs,
            verbose=options.verbose,
        )

    inference = select_test(result.inference, options.method)

    def test_less_adjusted(other: InferenceResult) -> InferenceResult:
        adjustment = inference.adjustment
        is_same_test = adjustment.net_of == other.adjustment.net_of
        if is_same_test and not np.nansum(adjustment.allowances):  # reuse its draws
            return replace(inference, adjustment=other.adjustment, allowances=other.allowances)
        return select_test(other, "auto")

    return replace(
        result,
        inference=inference,
        unadjusted=test_less_adjusted(result.unadjusted),
        group_adjusted=result.group_adjusted and test_less_adjusted(result.group_adjusted),
    )


def _needs_exact_test(
    inference: InferenceResult, result: EstimateResult, network: Network, options: HypothesisOptions
) -> bool:
    """Return whether the Wald test is unreliable, and the exact test is possible and quick."""
    adjustment, size = inference.adjustment, result.size
    if inference.statuses[0] == "ok" and inference.stderrs[0] > 0:
        return False
    if adjustment.has_communities or adjustment.n_shards or len(get_arcs(network).unobserved):
        return False
    if not size.n_one_way:  # most likely undirected, where a bound would only mislead
        return False
    limit = MAX_AUTO_EXACT_ARCS_IF_NEGATIVE if inference.estimates[0] < 0 else MAX_AUTO_EXACT_ARCS
    return size.n_arcs <= limit and options.n_resamples >= MIN_AUTO_RESAMPLES
