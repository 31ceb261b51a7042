"""All sentences, JSON, CSV and HTML. It shows results, and computes no estimate.

Each result of `_methods` has a `topic`. `_messages` has the sentences for its diagnostics, and the
module that `_topics` names for it has ``build_<topic>_section`` for readers. For the JSON, that
module may also have ``build_<topic>_record`` and ``build_<topic>_answer``.
"""

from skrecip._reporting._messages import MESSAGES
from skrecip._reporting._section import (
    ReportOptions,
    Section,
    build_table,
    format_estimate,
    format_section,
)
from skrecip._reporting._topics import (
    build_answer,
    build_record,
    build_section,
    format_diagnostic,
    format_summary,
    warn_diagnostics,
)
lazy from skrecip._reporting._analysis_text import (
    describe_input,
    format_analysis,
    list_diagnostics,
    list_input_warnings,
)
lazy from skrecip._reporting._estimate import describe_fit_input
lazy from skrecip._reporting._html import import_report_extras, render_page
lazy from skrecip._reporting._records import (
    AnalysisResults,
    NetworkAnalysis,
    Supplement,
    build_analysis_record,
    build_frame,
    format_csv_line,
    list_network_names,
    to_strict_json,
)
