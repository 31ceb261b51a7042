"""The sentences for each diagnostic, by its code."""

from typing import NamedTuple

NO_SEARCH = "Communities inflate ρ, and were not sought"
BOUND_ADVICE = "For a bound, use {options}."
NO_INFORMATION = "The network holds no information on ρ (Qa = Qb = 0): "
FEW_DYADS = "With only {{count:count {} dyad}}, the Wald interval and test are rough."
NO_CYCLES = "The {0} are too small to hold both cycles, so ρ has no standard error. Use fewer {0}."
SMALL_STRATA = (
    "The {0} are so small that they cost much precision: {{share:.0%}} of the ties are used."
)
KNOWN_GROUPS_ADVICE = "If the groups are known, give them with {options}."
CONSTANT_PVALUE = "The network says nothing about ρ, and every p-value is 1."
EXACT_TEST_ADVICE = "Use the exact test, {options}."
ABSORBED_TERM = "The term {{terms:labels}} is absorbed: {}. The model is fitted without it."
SEPARATING_TERM = (
    "The term {{terms:labels}} separates the {} from the rest, so its coefficient diverges to "
    "{{value:+}}. Merge rare categories, or use fewer terms."
)
BIASED_MLE = "the maximum-likelihood estimate is biased by {shift:+.1f} standard errors."
ESTIMATES_DISAGREE = (
    "The corrected likelihood and the unadjusted cycle count differ by more than chance: ρ is "
    "probably {} between high-degree nodes. For a typical tie, prefer the likelihood."
)
ZEROS_ADVICE = "If an absent arc is a weight of 0, use {options}."
WINDOW_ADVICE = (
    "With {options} there are {better_together:count pair} together and {better_apart:,} apart."
)
BOOTSTRAP_ADVICE = "The exact test, {options}, has no boundary."
BOUNDARY_RESAMPLES = "{n_boundary:,} of the {n_resamples:,} resamples lay on the boundary."


class Message(NamedTuple):
    """The templates for one diagnostic code.

    Besides the usual format specifications, ``{names:labels}`` quotes and escapes a list of users'
    labels, and ``{n:count arc}`` gives "1 arc" or "2 arcs". `advice` is shown only if the
    diagnostic has options, which fill in ``{options}``. A message that is no warning is only shown.
    """

    cause: str
    advice: str = "Use {options}."
    is_warning: bool = True


MESSAGES = {
    "analysis.text": Message("{text}"),
    "analysis.too_small_to_search": Message(
        NO_SEARCH + ": under {minimum} nodes have two ties.",
        "To adjust for known groups, use `nodes=` and {options}.",
    ),
    "analysis.search_disabled": Message(NO_SEARCH + ", since the checks were turned off."),
    "analysis.method_cannot_adjust": Message(
        "This method cannot adjust for communities. With the default one, ρ = {rho:.3f} (interval "
        "{low:.3f} to {high:.3f})."
    ),
    "analysis.less_adjusted": Message(
        "Unlike the answer, {subject} is not adjusted for the {causes}."
    ),
    "analysis.no_effect": Message("{option} had no effect{where}."),
    "analysis.weights_lead": Message(
        "ρ cannot be estimated, since too few pairs are untied or tied one way. So the weights "
        "give the answer."
    ),
    "analysis.unused_times": Message(
        "The times in {names:labels} could separate reciprocity from lasting homophily.",
        "Use {options}.",
        is_warning=False,
    ),
    "analysis.step_skipped": Message(
        "{subject} was skipped: on a network of this size it would take minutes.",
        "To run it, use {options}.",
    ),
    "estimate.clipped": Message(
        "The estimate passed its limit of ±2 log n, and was clipped to it.", BOUND_ADVICE
    ),
    "estimate.upper_limit": Message(
        "The network has no path of three one-way arcs between untied nodes (Qb = 0), so ρ is at "
        "its upper limit and has no standard error.",
        BOUND_ADVICE,
    ),
    "estimate.lower_limit": Message(
        "The network has no mutual dyad apart from a one-way arc (Qa = 0), so ρ is at its lower "
        "limit and has no standard error.",
        BOUND_ADVICE,
    ),
    "estimate.no_arcs": Message(NO_INFORMATION + "it has no arc.", ""),
    "estimate.symmetric": Message(
        NO_INFORMATION + "it is symmetric, as an undirected one would be.", ""
    ),
    "estimate.no_cycles": Message(
        NO_INFORMATION + "it is too small, too sparse or too dense.", BOUND_ADVICE
    ),
    "estimate.no_cycles_in_groups": Message(
        NO_CYCLES.format("groups") + " If they are ranks, merge them into 16 tiers.", BOUND_ADVICE
    ),
    "estimate.no_cycles_in_shards": Message(NO_CYCLES.format("shards"), BOUND_ADVICE),
    "estimate.small_groups": Message(SMALL_STRATA.format("groups")),
    "estimate.small_shards": Message(SMALL_STRATA.format("shards")),
    "estimate.few_mutual_dyads": Message(FEW_DYADS.format("mutual"), is_warning=False),
    "estimate.few_one_way_dyads": Message(FEW_DYADS.format("one-way"), is_warning=False),
    "estimate.unit_leverage": Message(
        "The robust stderr is NaN: one node has leverage 1, so its leave-one-out estimate is "
        "undefined."
    ),
    "estimate.no_node_sums": Message(
        'The counts have no node sums, so the variance is the "finite" one. Count the network '
        "again for the robust one."
    ),
    "estimate.clipped_features": Message(
        "In {count:,} of the {total:,} networks rho is clipped to ±2 log n, which is a limit and "
        "not an estimate. Drop those rows, or set their rho to NaN and impute it."
    ),
    "estimate.missing_features": Message(
        "{count:,} of the {total:,} networks hold no information, so rho and stderr are NaN. "
        "Impute them, or use a model that accepts NaN."
    ),
    "adjustment.too_few_cycles": Message(
        "The ties cluster, which may inflate ρ, but the clusters contain too few cycles to adjust "
        "for them.",
        KNOWN_GROUPS_ADVICE,
    ),
    "adjustment.seed_dependence": Message(
        "After {repeat_count} repeats, another seed would still change ρ by about {spread:.2f}.",
        KNOWN_GROUPS_ADVICE,
    ),
    "adjustment.homophily": Message(
        "Homophily that the communities do not capture could account for up to {allowance:.2g} of "
        "ρ. Quote the interval, which includes that."
    ),
    "adjustment.hierarchy": Message(
        "Arcs tend to run down a ranking, which may lower ρ by {allowance:.2g}. Quote the range.",
        "If the ranks are known, give them in 16 to 32 tiers with {options}; fewer leave a bias.",
    ),
    "adjustment.one_dyad_type": Message(
        "{quantifier} arc is returned, so fewer shards would not help. If the network is "
        "undirected, it has no reciprocity to estimate."
    ),
    "adjustment.weights_ignored": Message(
        "The table has weights, which shards do not use: every non-zero value, a negative one too, "
        "counts as one tie.",
        "To keep only the stronger ties, set {options}.",
    ),
    "exact.fixed_by_degrees": Message(
        f"The degrees leave only one possible number of mutual dyads. {CONSTANT_PVALUE}"
    ),
    "exact.no_change_found": Message(
        "The degrees leave only one possible number of mutual dyads, as far as a search of "
        f"{{n_steps:,}} steps found. {CONSTANT_PVALUE}"
    ),
    "exact.slow_chain": Message(
        "The exact test's Markov chain has not mixed. The p-value is valid, but may be too large.",
        "Raise {options}.",
    ),
    "exact.upper_limit": Message(
        "The estimate is at its upper limit, as when the degrees allow no more mutual dyads. "
        "Report the lower end of the interval."
    ),
    "exact.lower_limit": Message(
        "The estimate is at its lower limit, as when the degrees allow no fewer mutual dyads. "
        "Report the upper end of the interval."
    ),
    "likelihood.not_converged": Message(
        "The likelihood has not converged after {n_iter:count iteration}. Use the cycle-count "
        "estimate, which does not iterate, or a P1Model with a higher max_iter.",
        is_warning=False,  # P1Model issues it as scikit-learn's ConvergenceWarning
    ),
    "likelihood.flat_rho": Message(
        "The degrees alone fix the number of mutual dyads, so the likelihood is flat in rho."
    ),
    "likelihood.divergent_rho": Message(
        "The maximum-likelihood ρ diverges to {value:+}: the number of mutual dyads is the most "
        "extreme that the degrees allow.",
        "Use the exact test, {options}, for a bound.",
    ),
    "likelihood.flat_term": Message(
        "The likelihood is flat in {terms:labels}, given the degrees and the other terms. Use "
        "fewer terms."
    ),
    "likelihood.absorbed_rho_term": Message(
        ABSORBED_TERM.format("on the dyads that can be mutual, it is collinear with earlier terms")
    ),
    "likelihood.absorbed_arc_term": Message(
        ABSORBED_TERM.format("it is collinear with the node effects or with earlier terms")
    ),
    "likelihood.divergent_rho_term": Message(SEPARATING_TERM.format("mutual dyads")),
    "likelihood.divergent_arc_term": Message(SEPARATING_TERM.format("arcs")),
    "likelihood.correction_failed": Message(
        "The estimates are not corrected for bias. That needs a converged fit with finite "
        "coefficients, and enough ties for the bias to be smaller than they are."
    ),
    "likelihood.too_large": Message(
        "The maximum-likelihood ρ is not corrected for its bias away from 0: the network has "
        "{n_classes:,} degree classes, over the limit of {limit:,}. Prefer the cycle count."
    ),
    "likelihood.uncorrected": Message(
        "Fitting every node's effects biases these estimates away from 0.",
        "Use {options} for intervals and tests.",
        is_warning=False,
    ),
    "likelihood.above_cycle_estimate": Message(ESTIMATES_DISAGREE.format("lower")),
    "likelihood.below_cycle_estimate": Message(ESTIMATES_DISAGREE.format("higher")),
    "likelihood.few_nodes": Message(
        "With only {n_nodes:count tied node}, the likelihood-ratio test rejects too often, and its "
        "interval covers too seldom.",
        EXACT_TEST_ADVICE,
    ),
    "likelihood.biased_test": Message(
        f"Near ρ = {{rho:.3g}} the likelihood-ratio test rejects too often: {BIASED_MLE}",
        EXACT_TEST_ADVICE,
    ),
    "likelihood.biased_interval": Message(
        f"The likelihood-ratio interval covers too seldom: {BIASED_MLE}", EXACT_TEST_ADVICE
    ),
    "regression.boundary": Message(
        "The network is on the boundary: it lacks one of the two cycles, so no coefficient can be "
        "estimated.",
        "The exact test, {options}, still bounds the ρ of the whole network.",
    ),
    "regression.boundary_in_strata": Message(
        "The network is on the boundary: it lacks one of the two cycles within its groups, so no "
        "coefficient can be estimated. Adjust for fewer groups."
    ),
    "regression.empty_level": Message(
        "There is no coefficient for {terms:labels}: that level lacks one of the two cycles, so "
        "its nodes were excluded. Merge it with another level."
    ),
    "regression.unit_leverage": Message(
        "There is no robust standard error for {terms:labels}: one node has leverage 1. Merge rare "
        "values, or clip extreme ones."
    ),
    "regression.thin_term": Message(
        "The coefficient of {terms:labels} rests on under ten mutual or one-way dyads, so its "
        "error is rough. Merge rare values, or clip extreme ones, which may be missing-value codes."
    ),
    "regression.homophily": Message(
        "Ties depend on the attribute of {terms:labels}, which biases the coefficients. Quote the "
        "intervals, which include that, or adjust for bins of the attribute."
    ),
    "regression.unmeasured_homophily": Message(
        "Ties depend on the attribute of {terms:labels}, which biases the coefficients, and too "
        "few cycles lie within its bins to measure by how much."
    ),
    "regression.matrix_homophily": Message(
        "Ties depend on {terms:labels}, which biases the coefficients. Quote the intervals, which "
        "include that. The likelihood fits a term on ties and on ρ at once."
    ),
    "regression.matrix_term": Message(
        "If {terms:labels} also makes ties likelier, its coefficient is biased. Give its value for "
        "every pair, also the untied ones, so that the intervals can allow for that."
    ),
    "regression.few_dyads": Message(
        "Only {n_mutual:,} mutual and {n_one_way:,} one-way dyads are in a counted cycle, so the "
        "intervals are approximate.",
        is_warning=False,
    ),
    "weights.no_weights": Message(
        "Every arc has the same weight, so there is nothing to correlate. Name the column or "
        "attribute that holds the weights."
    ),
    "weights.too_few_pairs": Message(
        "There are too few pairs for r: the node effects, groups and covariates fit all "
        "{n_pairs:count pair} exactly. It needs more pairs than nodes.",
        ZEROS_ADVICE,
    ),
    "weights.no_spread": Message(
        "The weights have no spread beyond a sender's and a receiver's effect, so r is undefined. "
        "Check that they were measured for each pair.",
        ZEROS_ADVICE,
    ),
    "weights.symmetric": Message(
        "The two directions of every pair are equal, apart from the node effects, so r is 1 and "
        "has no error. Check that each direction was measured."
    ),
    "weights.fixed_sum": Message(
        "The two directions of every pair have a fixed sum, as shares or wins and losses do, so r "
        "is -1 by design and has no error."
    ),
    "weights.absorbed": Message(
        "{terms:labels} had no effect on r: it is collinear with the node effects, the groups or "
        "the other covariates. Remove it."
    ),
    "weights.few_levels": Message(
        "The weights take only {n_levels} values. r is their correlation as recorded; that of the "
        "underlying continuous quantities is further from 0."
    ),
    "weights.count_noise": Message(
        "If the weights count separate events, chance is about {share:.0%} of their residual "
        "variance. The correlation of the underlying rates is then further from 0 than r."
    ),
    "weights.few_degrees": Message(
        "The node effects leave only {df:count degree} of freedom, so r is biased toward 0, and "
        "its interval assumes nearly normal errors.",
        is_warning=False,
    ),
    "weights.heavy_tails": Message(
        "A few pairs or nodes dominate r, so its standard error is {scale:.1f} times that for "
        "normal errors. The interval may still be somewhat too narrow.",
        "For counts or amounts, use {options}.",
        is_warning=False,
    ),
    "weights.unweighted": Message(
        "The network has no weights, so every arc has weight 1.",
        "Name them with {options} (in read_network).",
    ),
    "weights.clipped": Message(
        "One of the two cycle counts is 0 at the thresholds {thresholds}, so ρ is clipped at its "
        "limit there, and is no estimate."
    ),
    "pooling.descriptive": Message(
        "These groups were fitted to the same ties, which biases ρ downward. They are descriptive, "
        "so they are neither pooled nor tested.",
        "For one ρ adjusted for communities, use {options}.",
        is_warning=False,
    ),
    "pooling.no_stderr": Message(
        "The groups together lack one of the two cycles, or one node has leverage 1, so the pooled "
        "ρ has no standard error. Use larger groups."
    ),
    "pooling.fixed_by_degrees": Message(
        "In every group the degrees fix the number of mutual dyads, so they say nothing about ρ. "
        "Use larger groups."
    ),
    "pooling.conditional_limit": Message(
        "In every group the mutual dyads are at the limit that the degrees allow, so the pooled ρ "
        "has no standard error. Use more or larger groups."
    ),
    "pooling.conditional_assumption": Message(
        "The conditional test assumes that the nodes of a group reciprocate alike. If they do not, "
        "it finds differences too often.",
        is_warning=False,
    ),
    "changes.boundary": Message(
        "A network lies on the boundary, where its ρ is a limit and not an estimate, so it has no "
        "difference."
    ),
    "changes.unit_leverage": Message(
        "A difference has no robust stderr: in one network a node has leverage 1, so its "
        "leave-one-out estimate is undefined."
    ),
    "changes.few_dyads": Message(
        "A network has few mutual or one-way dyads, so the test of its change is approximate.",
        is_warning=False,
    ),
    "changes.no_shared_node": Message(
        "The networks share no node label, so they are compared as independent. If they have the "
        "same nodes, give them the same labels."
    ),
    "cross_reciprocity.no_information": Message(
        "{n} of the {total} terms cannot be estimated, because no cycle joins the two relations. "
        "Both must have one-way arcs among the same nodes."
    ),
    "cross_reciprocity.boundary": Message(
        "{n} of the {total} terms have a cycle count of 0. Such an estimate is a limit, and has no "
        "interval."
    ),
    "cross_reciprocity.unit_leverage": Message(
        "{n} of the {total} terms have no robust standard error, because one node holds all their "
        "information."
    ),
    "cross_reciprocity.few_dyads": Message(
        "{n} of the {total} terms rest on few dyads, so their intervals are approximate."
    ),
    "experiment.no_information": Message(
        "The effect of {arms:labels} cannot be estimated: too few cycles pass through that arm and "
        "the control."
    ),
    "experiment.no_root": Message(
        "The effect of {arms:labels} has no finite estimate, because no effect size fits the "
        "counts of both arms. The p-value is valid."
    ),
    "experiment.unbounded": Message(
        "The 95% interval for the effect of {arms:labels} is unbounded, because few units carry "
        "the information. The p-value is valid."
    ),
    "experiment.unassigned": Message(
        "Without an arm: {n:count node}. They stay in the network, and are in no comparison.",
        is_warning=False,
    ),
    "logs.never_returned": Message(
        "No pair has a tie in each direction at any time, so there is no ρ within pairs."
    ),
    "logs.one_window": Message(
        "All events fall in one window, so there is no ρ within pairs.", WINDOW_ADVICE
    ),
    "logs.no_estimate": Message(
        "There is no ρ within pairs: it needs pairs whose two ties fall in one window (together) "
        "and in different ones (apart). There are {n_together:,} together and {n_apart:,} apart.",
        WINDOW_ADVICE,
    ),
    "logs.few_pairs": Message(
        "The two ties fall in one window (together) in {n_together:count pair}, and in different "
        "ones (apart) in {n_apart:,}. That is too few for an interval or a test, and the estimate "
        "is unreliable.",
        WINDOW_ADVICE,
    ),
    "logs.waves": Message(
        "The log has only {n_times:count distinct time}, as the waves of a survey have. Ties that "
        "last from wave to wave bias ρ within pairs; for those, compare the ρ of each wave."
    ),
    "logs.few_windows": Message(
        "With only {n_windows} windows, adjacent ones were compared too. A reply in the next "
        "window then lowers ρ, and a drift, which raises it, cannot be detected."
    ),
    "logs.no_long_lag": Message(
        "With only {n_windows} windows there is no lag of {lag} or more, so a drift in the pairs' "
        "affinities, which would raise ρ, cannot be detected."
    ),
    "logs.drift": Message(
        "ρ rises from {short:.2f} at lags of 2 to 3 windows to {long:.2f} at 8 to 14, so the "
        "pairs' affinities drift, which inflates it. Quote the interval, which allows for that."
    ),
    "logs.unobserved": Message(
        "Pairs that were unobserved at any time are excluded at all times, with their "
        "{n_events:count event}."
    ),
    "monitor.no_baseline": Message(
        "No window was tested. A baseline needs {size} earlier complete windows with {n_dyads} "
        "mutual and {n_dyads} one-way dyads each; the log has {n_usable:,} among "
        "{n_windows:count window}.",
        "Use a smaller baseline, or another window length with {options}.",
    ),
    "monitor.unobserved": Message("Left out, because their pairs are unobserved: {n:count event}."),
    "nodes.boundary": Message(
        "The network is on the boundary: it lacks one of the two cycles, so no node has a score."
    ),
    "nodes.boundary_in_groups": Message(
        "The network is on the boundary: it lacks one of the two cycles within its groups, so no "
        "node has a score. Adjust for fewer groups."
    ),
    "attributes.lowering": Message(
        "Adjusting for {names:labels} lowers the unadjusted estimate.",
        "To adjust the answer too, add {options}.",
        is_warning=False,
    ),
    "bootstrap.no_stderr": Message(
        "A cycle count is zero, in the network or in nearly every resample, so the bootstrap has "
        "no standard error.",
        BOOTSTRAP_ADVICE,
    ),
    "bootstrap.boundary": Message(
        f"{BOUNDARY_RESAMPLES} They stay at the limit of ρ; {{n_undefined:,}} have no estimate.",
        BOOTSTRAP_ADVICE,
    ),
    "bootstrap.studentised_boundary": Message(
        f"{BOUNDARY_RESAMPLES} They have no variance, so the interval leaves them out.",
        BOOTSTRAP_ADVICE,
    ),
    "goodness.misfit": Message(
        "The unadjusted estimate of ρ assumes the p1 model, and communities inflate it.",
        is_warning=False,
    ),
    "goodness.adjusted_misfit": Message(
        "Shared partners or finer groups tend to inflate an estimate that is adjusted for these "
        "groups only. Read it as an association of ties with their reverse, not as an effect.",
        is_warning=False,
    ),
}
