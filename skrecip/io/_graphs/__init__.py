"""Parsers of the formats that store a graph or a matrix instead of a table."""

from typing import Any

from skrecip.io._formats import LAYOUTS
from skrecip.io._graphs._collections import (
    find_collection,
    load_collection,
    read_ogb,
    read_tu,
    split_graphs,
)
from skrecip.io._parsing import ParsedNetworks, ParseError
from skrecip.io._read_options import ReadOptions
lazy from skrecip.io._graphs._arrays import read_mtx, read_npy, read_npz
lazy from skrecip.io._graphs._attributed import read_gexf, read_gml, read_graphml, read_json
lazy from skrecip.io._graphs._pajek import read_pajek
lazy from skrecip.io._graphs._ucinet import read_dl
lazy from skrecip.io._tables import check_edge_order


def parse_graphs(kind: str, content: Any, options: ReadOptions) -> ParsedNetworks:
    """Parse `content` in the format `kind`. A single graph has the key ``()``."""
    reason = f"the {kind} format has no columns to choose"
    options.reject_options(reason, "source", "target", "reverse_weight", "reverse_where", "outcome")
    reason += " its rows by; `layer=` chooses a relation"
    options.reject_options(reason, "where", "by", "time")
    if options.within_pairs:
        raise ParseError(f"the {kind} format has no column of times. Save the log as a table.")
    if kind not in ("gml", "graphml", "gexf", "json", "npz"):
        options.reject_options(f"the {kind} format has no weight column to choose", "weight")
    if "0" in options.missing:
        raise ParseError(f"in the {kind} format, 0 is no tie. Give `missing=` another code.")
    parsers: dict[str, Any] = {"mtx": read_mtx, "npy": read_npy, "npz": read_npz, "dl": read_dl}
    parsers |= {"gml": read_gml, "graphml": read_graphml, "gexf": read_gexf, "json": read_json}
    parsers |= {"pajek": read_pajek, "TU": read_tu, "OGB": read_ogb}
    edges = parsers[kind](content, options)
    if kind in ("npy", "npz", "TU", "OGB") and options.format not in LAYOUTS:
        check_edge_order(edges)  # these formats do not declare whether they are directed
    return split_graphs(edges, options)
