"""What ρ is adjusted for: known groups, communities, or both; in memory or in shards.

An `Adjustment` gives any method the dyads' influence within its strata, so no method depends on how
the strata were made. `estimate_in_shards` estimates ρ for a network that exceeds memory.
"""

from skrecip._adjustment._adjustment import (
    MIN_SEARCH_NODES,
    Adjustment,
    build_adjustment,
    can_search_communities,
    check_find_communities,
    get_hash_order,
)
lazy from skrecip._adjustment.communities import cluster_for_display, measure_hierarchy_allowance
lazy from skrecip._adjustment.shards import (
    ShardedEstimates,
    estimate_in_shards,
    exceeds_memory,
    is_sharded,
    prepare_input,
    require_dask,
)
