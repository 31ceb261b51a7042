"""Infrastructure for all other packages; it does not depend on networks.

Workers, seeds, progress, compilation, memory limits, atomic output, checks of parameters, the
package's error and warning, and text formatting. Importing it loads only the standard library, so
that `skrecip --help` starts quickly.
"""

from skrecip._runtime._errors import (
    ReadError,
    ReciprocityWarning,
    check_choice,
    check_finite,
    check_integer,
    check_probability,
    collect_warnings,
    import_extra,
    issue_warning,
)
from skrecip._runtime._memory import describe_memory_error, require_memory
from skrecip._runtime._options import (
    Interface,
    format_flags,
    format_option,
    remove_advice,
    translate_error_options,
    translate_options,
)
from skrecip._runtime._output import atomic_output
from skrecip._runtime._parallel import (
    get_cpu_count,
    get_worker_count,
    has_shared_memory,
    limit_blas_threads,
    map_tasks,
    run_concurrently,
    split_into_batches,
)
from skrecip._runtime._progress import show_spinner, track_progress
from skrecip._runtime._storage import Storable, get_tag, import_class, reduce_object, restore_object
from skrecip._runtime._text import (
    Summary,
    escape_text,
    format_count,
    format_decimal,
    format_paragraphs,
    format_pvalue,
    format_pvalue_cell,
    format_table,
    format_to_stderr,
    format_values,
    truncate_text,
)
from skrecip._runtime._version import VERSION
lazy from skrecip._runtime._dask import translate_cluster_errors, use_dask_cluster
lazy from skrecip._runtime._jit import bare_kernel, inlined, kernel, summing_kernel
lazy from skrecip._runtime._random import RandomStateLike, derive_root_seed, make_generator
