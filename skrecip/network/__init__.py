"""Conversion of matrices and graphs to a `Network`, and alignment of values to its nodes.

Other packages compute on `Arcs`, the arcs by node index, which `get_arcs` returns.
"""

from skrecip.network._adjustment import (
    NO_LABEL,
    Groups,
    build_adjustment_groups,
    cross_groups,
    encode_groups,
)
from skrecip.network._arcs import (
    UNUSED_WEIGHTS,
    Arcs,
    FloatArray,
    IndexArray,
    apply_min_weight,
    as_numeric,
    build_arcs,
    build_arcs_from_entries,
    check_node_count,
    describe_repeated_arcs,
    encode_pairs,
    is_below_threshold,
    list_float_representations,
    suppress_weight_warning,
    warn_unused_weights,
)
from skrecip.network._convert import (
    NetworkLike,
    convert_endpoints,
    convert_matrix_or_graph,
    extract_endpoints,
    split_collection,
)
from skrecip.network._factorize import factorize_labels, renumber_codes
from skrecip.network._graphs import convert_edge_index, has_edge_index
from skrecip.network._labels import (
    as_index,
    decode_label,
    encode_label,
    format_labels,
    locate_labels,
    locate_pairs,
    require_exact_ids,
    require_unique,
)
from skrecip.network._network import (
    Network,
    align_networks,
    describe_losses,
    describe_size,
    get_arcs,
    get_unused_time_column,
    replace_arcs,
    require_common_order,
    require_labels,
    set_unused_time_column,
)
from skrecip.network._node_values import align_node_values, index_by_node
from skrecip.network._pair_values import MissingPairError, PairValues
from skrecip.network._terms import Term, parse_terms
