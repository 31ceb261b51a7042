"""An edge list that is too large to hold, as tasks that each read a piece of it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skrecip._runtime import escape_text, format_option, format_values, issue_warning
from skrecip.io._cells import mask_missing_codes, normalize_value
from skrecip.io._files import list_parts
from skrecip.io._formats import get_source_name, is_dask
from skrecip.io._parsing import ParseError
from skrecip.io._partitioned import PartitionedTable
from skrecip.io._read import NO_WEIGHTS, check_undeclared_codes
from skrecip.io._read_options import ReadOptions, translate_parse_errors, validate_options
from skrecip.io._sources import FrameTable
from skrecip.io._tables import (
    MAX_SAMPLE_ROWS,
    ColumnRoles,
    Sample,
    detect_label_ambiguities,
    infer_roles,
    read_lists,
)
from skrecip.network import apply_min_weight

_ADDRESS = r"^[^@\s]+@[^@\s]+\.\w+$"
_HEAD_ROWS = MAX_SAMPLE_ROWS + 1  # one more than a sample holds, so that it is incomplete


@dataclass(frozen=True)
class EdgeScan:
    """How to read an edge list a piece at a time; see `scan_edges`.

    For files, each of `parts` reads a piece. For a Dask `frame` there are none, and `clean` is to
    be mapped over its delayed `partitions`. Both give a frame with `source` and `target` (int64 or
    text) and, if there are weights, `value`: 0 is no tie and NaN an unobserved dyad. Its
    ``attrs["matches"]`` has a bit for each way in which it held a value of `where`; `check` takes
    those of all pieces, joined by "or".
    """

    origin: str
    n_rows: int | None  # for text an estimate, and for a Dask frame None
    parts: Sequence[Callable[[], pd.DataFrame]]
    clean: Callable[[pd.DataFrame], pd.DataFrame]
    check: Callable[[int], None] | None = None
    frame: Any = None
    partitions: Sequence[Any] = ()
    first_nodes: Sequence[str] = ()  # the nodes of the first rows, to match a node table by

    @staticmethod
    def normalize_ids(ids: pd.Index) -> pd.Index:
        """Lower-case the addresses among `ids`, since no piece knows how others spell them."""
        if ids.inferred_type != "string" or ids.hasnans:
            return ids
        texts = pa.array(ids.array)
        is_address = pc.match_substring_regex(texts, _ADDRESS)
        return pd.Index(pc.if_else(is_address, pc.utf8_lower(texts), texts).to_pandas())


def scan_edges(edges: Any, **arguments: Any) -> EdgeScan:
    """Infer the roles of the columns from the first rows, and read no more.

    `edges` is a Parquet or text file, a directory, pattern or list of them, or a Dask DataFrame.
    The arguments are those of `read_network`, less `nodes`.
    """
    name, frame = get_source_name(edges), edges if is_dask(edges) else None
    if arguments.pop("nodes", None) is not None:
        raise ValueError("A node table cannot be joined to a table in pieces. Leave out `nodes=`.")
    options, pieces, n_rows = validate_options(edges, **arguments), list[PartitionedTable](), None
    with translate_parse_errors(name, options):
        if frame is None:
            if not (files := list_parts(edges, options.label_files)):
                raise ParseError("only a file on disk can be read in pieces. Save it, and name it.")
            dataset = PartitionedTable(files, options)
            pieces, n_rows = dataset.split_into_chunks() or [dataset], dataset.count_rows()
        # Dask's optimizer may join or drop partitions, so they are fixed before any is counted.
        partitions = [] if frame is None else frame.to_delayed()
        table = pieces[0] if pieces else _read_head(partitions)
        if not isinstance(roles := infer_roles(Sample.from_table(table), options), ColumnRoles):
            raise ParseError("a matrix cannot be read in pieces. Read it whole.")
        if not roles.weight:
            options.reject_options(NO_WEIGHTS, "min_weight")
        nodes = sorted(roles.endpoints[0].values | roles.endpoints[1].values)
        warnings = [*roles.sample.warnings, *table.warnings, *_check_sample(roles, nodes, options)]
        # Skipped rows are at the top, or at the bottom of a table that was sampled whole.
        end_line = None if pieces[1:] else roles.sample.end_line
        top = roles.drop_cells(roles.sample.rows[0].line, end_line)
    read, rest = partial(_read_piece, name, options), roles.drop_cells(2, None)
    parts = [partial(read, top if piece is table else rest, piece) for piece in pieces]
    for end, role in zip(roles.endpoints, ("sender", "receiver"), strict=True):
        if len(end.known_cells) < len(end.cells):
            warnings.append(f"{end.title} has gaps. Rows with no {role} are left out.")
    for message in dict.fromkeys(warnings):
        issue_warning(f"{name}: {message}")
    origin = escape_text(f"{name}: {roles.describe(table.description if pieces else 'Dask')}")
    check = partial(_check_matches, name, options, rest)
    return EdgeScan(origin, n_rows, parts, partial(read, rest), check, frame, partitions, nodes)


def _check_sample(roles: ColumnRoles, nodes: list[str], options: ReadOptions) -> list[str]:
    """Resolve the ambiguities that the first rows show, and return the warnings."""
    # Addresses are compared in lower case, and lists are refused once they are read.
    labels = [x for x in nodes if "@" not in x and normalize_value(x) not in options.missing]
    label_ambiguities = detect_label_ambiguities(pa.array(labels, pa.string()), roles)
    ambiguities = [*roles.ambiguities, *label_ambiguities]
    weights = np.array(roles.weight.numbers if roles.weight else [])
    weights = mask_missing_codes(weights, options.missing)
    return [x.resolve(options) for x in ambiguities] + check_undeclared_codes(weights, options)


def estimate_row_count(path: Any) -> int | None:
    """Estimate the rows of a Parquet or text table from its start; return None for any other."""
    with suppress(ParseError, ValueError):
        if parts := list_parts(path):
            return PartitionedTable(parts, ReadOptions()).count_rows()
    return None


def _read_head(partitions: Sequence[Any]) -> FrameTable:
    heads: list[pd.DataFrame] = []
    while len(heads) < len(partitions) and sum(map(len, heads)) < _HEAD_ROWS:
        heads.append(partitions[len(heads)].head(_HEAD_ROWS).compute())
    return FrameTable(pd.concat(heads))


def _read_piece(name: str, options: ReadOptions, roles: ColumnRoles, piece: Any) -> pd.DataFrame:
    piece = piece if isinstance(piece, PartitionedTable) else FrameTable(piece)
    piece.is_whole = False
    with translate_parse_errors(name, options):
        networks, ambiguities = read_lists(piece, roles, options)
        for ambiguity in ambiguities:
            ambiguity.resolve(options)
    edges = networks[()]
    nodes, threshold = EdgeScan.normalize_ids(edges.nodes).array, options.min_weight
    arcs = {"source": nodes.take(edges.tails), "target": nodes.take(edges.heads)}
    if roles.weight:
        values = np.ones(len(edges.tails)) if edges.values is None else edges.values
        arcs["value"] = values if threshold is None else apply_min_weight(values, threshold)
    frame = pd.DataFrame(arcs, copy=False)
    cases = product(_list_conditions(options, roles), (True, False))
    bits = ((*condition, is_equal) in piece.matches for condition, is_equal in cases)
    frame.attrs["matches"] = sum(bit << k for k, bit in enumerate(bits))
    return frame


def _list_conditions(options: ReadOptions, roles: ColumnRoles) -> list[tuple[str, int, str]]:
    """List each value that selects rows, after its option and its column index."""
    return [
        (name, roles.sample.find_column(column, name).index, value)
        for name in ("where", "reverse_where")
        for column, values in getattr(options, name)
        for value in values
    ]


def _check_matches(name: str, options: ReadOptions, roles: ColumnRoles, matches: int) -> None:
    """Raise if no piece has a value of `where`, or if pieces spell it differently."""
    with translate_parse_errors(name, options):
        for k, (option, position, value) in enumerate(_list_conditions(options, roles)):
            is_equal, is_variant = matches >> 2 * k & 1, matches >> 2 * k + 1 & 1
            if is_equal == is_variant:
                problem = "has several spellings of" if is_equal else "is never"
                remedy = "Spell them alike" if is_equal else f"Correct {format_option(option)}"
                column = roles.sample.columns[position].title
                raise ParseError(f"{column} {problem} {format_values([value])}. {remedy}.")
