"""Read networks and event logs from files, directories and in-memory tables.

A reader returns the network that the input contains, or raises a `ReadError` that names the cause.
The readers are imported lazily, so that `--help` can list `FORMATS` without loading them.
"""

from skrecip.io._formats import FORMATS, is_dask, is_file, is_frame
lazy from skrecip.io._events import Events, as_events, read_logs
lazy from skrecip.io._files import list_input_files, protect_inputs
lazy from skrecip.io._memory import as_network, convert_network
lazy from skrecip.io._node_table import read_node_file
lazy from skrecip.io._pairs import read_pairs
lazy from skrecip.io._read import read_network, read_networks, read_parts
lazy from skrecip.io._scan import EdgeScan, estimate_row_count, scan_edges
lazy from skrecip.io._timeline import Timeline
