"""Step one of reading: convert bytes or an in-memory frame to tables of rows or columns."""

from skrecip.io._sources._arrow import (
    ArrowTable,
    FrameTable,
    ParquetTable,
    collect_frame,
    is_numeric,
    to_python_values,
)
from skrecip.io._sources._table import REST, Body, Row, Table, format_cell
from skrecip.io._sources._text import TextTable
lazy from skrecip.io._sources._extras import read_isolated_tables, read_xlsx_tables
lazy from skrecip.io._sources._records import read_json_tables, read_sqlite_tables
