"""Tables of any file type, laid out as an edge list, a matrix or a nomination list.

1. `io._sources` turns bytes into a `Table`.
2. `_inference` assigns a role to each column, from the evidence in `_schema` and `_column_names`.
   `_header` locates the data, `_endpoints` and `_nominations` list the candidate schemas, and
   `_weights` and `_contests` assign the other columns.
3. `_lists` builds the arcs from whole `_columns`, with `_times`, `_parts` and `_checks`.

`_matrix` does steps 2 and 3 for a matrix, and `_reader` runs them for each sheet of a source.
"""

from skrecip.io._cells import extract_addresses
from skrecip.io._tables._checks import check_edge_order, detect_label_ambiguities
from skrecip.io._tables._column_names import NameCategory, find_endpoint_columns, is_serial
from skrecip.io._tables._columns import Columns, restore_id_type
from skrecip.io._tables._header import drop_extra_rows, split_inferred_header, split_named_header
from skrecip.io._tables._inference import infer_roles
from skrecip.io._tables._lists import read_lists
from skrecip.io._tables._reader import find_label_part, read_table
from skrecip.io._tables._schema import MAX_SAMPLE_ROWS, MAX_TITLE_ROWS, ColumnRoles, Sample
