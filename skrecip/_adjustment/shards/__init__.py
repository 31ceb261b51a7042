"""ρ for a network that exceeds memory.

A hash of its id gives each node one of p colors. They do not depend on the ties, so they are valid
groups to adjust for, and each counted cycle lies within one pair of colors. Each pair is a *shard*:
it is counted alone, and a few sums from each give ρ̂. For a search for communities, the shards also
stream their dyads to the driver. Dask is imported only when a table is counted.
"""

from skrecip._adjustment.shards._estimate import (
    ShardedEstimates,
    estimate_in_shards,
    is_sharded,
    prepare_input,
)
from skrecip._adjustment.shards._partitioning import exceeds_memory
from skrecip._adjustment.shards._shuffle import require_dask
