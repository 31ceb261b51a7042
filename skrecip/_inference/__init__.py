"""The statistics that all methods share.

`DyadInfluence` is each dyad's contribution to the cycle counts. A method reduces it to estimates
and a `Covariance`, and returns them as an `InferenceResult`, which every output reads. Nothing here
builds a sentence: a `Diagnostic` is data.
"""

from skrecip._inference._covariance import (
    ADJUSTED_VARIANCE_METHODS,
    PAPER_VARIANCE_METHODS,
    VARIANCE_METHODS,
    Covariance,
    check_variance_method,
    multiply_rows,
    select_positive_variance,
)
from skrecip._inference._diagnostics import (
    ESTIMATED_STATUSES,
    MIN_CYCLE_NODES,
    Diagnostic,
    Status,
    classify_status,
)
from skrecip._inference._distributions import (
    ALTERNATIVES,
    ConfidenceInterval,
    EqualityTest,
    HypothesisTest,
    ReferenceDistribution,
    StudentT,
    apply_holm_correction,
    compute_normal_pvalue,
    compute_normal_quantile,
    make_difference_matrix,
)
from skrecip._inference._influence import (
    DyadInfluence,
    compute_dot_product,
    compute_influence,
    count_used_dyads,
    is_one_way,
    sum_by_node,
    weight_dyad_table,
)
from skrecip._inference._jackknife import (
    PartEstimates,
    compute_coefficient_deltas,
    estimate_parts,
)
from skrecip._inference._ratio import (
    RatioEstimate,
    VarianceTerms,
    compute_log_ratio,
    compute_variance_terms,
    estimate_each,
    estimate_from_counts,
    estimate_from_influence,
    get_rho_limit,
)
from skrecip._inference._result import (
    AdjustmentInfo,
    BiasAllowances,
    InferenceResult,
    ResolutionPath,
    remove_noise,
    select_fullest,
)
