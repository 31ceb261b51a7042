"""What each command does. Importing this loads the numerical libraries."""

import gzip
import json
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from itertools import batched
from typing import Any

import click
import numpy as np
import pandas as pd
lazy from scipy import sparse

from skrecip._runtime import (
    atomic_output,
    collect_warnings,
    format_option,
    show_spinner,
    translate_options,
)
from skrecip.cli._terminal import print_message, print_warnings
from skrecip.io import protect_inputs
from skrecip.network import format_labels
lazy from skrecip import _analysis, _reporting, datasets
lazy from skrecip._methods.nodes import score_nodes
lazy from skrecip.io import read_network
lazy from skrecip.network import build_adjustment_groups

ROWS_PER_WRITE = 2**16
DEFAULT_NODE_COUNT = 1000


def _build_options(keywords: dict[str, Any]) -> Any:
    return _analysis.build_options(keywords | {"verbose": sys.stderr.isatty()})


def _list_warnings(results: Any) -> list[str]:
    return [*_reporting.list_input_warnings(results), *_reporting.list_diagnostics(results)]


def run_fit(files: tuple[str, ...], keywords: dict[str, Any], style: str) -> None:
    """Analyze the files, and print the results as "text", "json" or "csv"."""
    sources, options = [(file, file) for file in files], _build_options(keywords)
    results = _analysis.run_analysis(
        sources, options, is_collection=len(files) > 1, keep_networks=False
    )
    if style == "text":
        print_message(translate_options("shell", _reporting.format_analysis(results)))
        print_warnings(_reporting.list_input_warnings(results))
        return
    document = _reporting.build_analysis_record(results, "shell")
    if style == "json":
        print_message(json.dumps(_reporting.to_strict_json(document), allow_nan=False, indent=2))
    else:
        print_message(
            "\n".join(_format_csv_blocks(_reporting.build_frame(document))), verbatim=True
        )
    print_warnings(_list_warnings(results))


def run_report(files: tuple[str, ...], keywords: dict[str, Any], output: str) -> None:
    """Analyze the files, and write their page."""
    sources, options = [(file, file) for file in files], _build_options(keywords)
    analyze = partial(_analysis.run_analysis, sources, options, is_collection=len(files) > 1)
    with collect_warnings() as warnings:
        results = _analysis.write_report(
            output, [*files, *options.list_label_files()], options, analyze
        )
    print_message(f"{_reporting.describe_input(results)}\nWrote {click.format_filename(output)!r}.")
    print_warnings([*_list_warnings(results), *warnings])


def run_nodes(file: str, keywords: dict[str, Any], output: str) -> None:
    """Write a row for each node of each network. How the file was read goes to standard error."""
    options = _build_options(keywords)
    if output != "-":
        protect_inputs(output, [file, *options.list_label_files()])
    if options.is_log:
        raise ValueError("Scores are for a network. Cut the log into networks with `every=`.")
    inputs, tables = _analysis.read_inputs(file, file, options), {}
    with collect_warnings() as warnings, show_spinner("Counting", shown=options.verbose):
        for item in inputs:
            groups = build_adjustment_groups(item.network, item.attributes.get("adjust_for"))
            scores = score_nodes(item.network, groups=groups, **options.counting)
            _reporting.warn_diagnostics(scores.diagnostics)
            tables[item.part] = scores.table.set_axis(
                format_labels(scores.table.index).rename("node")
            )
    table = tables[None] if None in tables else pd.concat(tables, names=["part"])
    blocks = _format_csv_blocks(table.reset_index())
    if output == "-":
        for block in blocks:
            print_message(block, verbatim=True)
    else:
        with atomic_output(output) as stream:
            stream.writelines(f"{block}\n".encode() for block in blocks)
    print_message("\n".join(item.network.origin for item in inputs), to_stderr=True)
    print_warnings(dict.fromkeys([*(text for item in inputs for text in item.warnings), *warnings]))


def _format_csv_blocks(table: pd.DataFrame) -> Iterator[str]:
    yield _reporting.format_csv_line(table.columns)
    lines = map(_reporting.format_csv_line, table.itertuples(index=False))
    yield from map("\n".join, batched(lines, ROWS_PER_WRITE, strict=False))


def run_simulate(output: str, like: str | None, keywords: dict[str, Any]) -> None:
    """Draw a network, and write it as a CSV edge list, gzipped or not, or as npz."""
    model = {name: value for name, value in keywords.items() if value is not None}
    with collect_warnings() as warnings, show_spinner("Drawing", shown=sys.stderr.isatty()):
        if like is None:
            matrix, labels = datasets.make_p1(**{"n_nodes": DEFAULT_NODE_COUNT} | model), None
        else:
            for name in model.keys() - {"rho", "random_state"}:
                raise ValueError(
                    f"`like=` sets the nodes and degrees. Leave out {format_option(name)}."
                )
            if output != "-":
                protect_inputs(output, [like])
            network = datasets.make_rewired(read_network(like), **model)
            matrix, labels = network.adjacency, network.nodes
    print_warnings(warnings)
    target = nullcontext(sys.stdout.buffer) if output == "-" else atomic_output(output)
    with show_spinner("Writing", shown=sys.stderr.isatty() and output != "-"), target as stream:
        if output.lower().endswith(".npz"):
            sparse.save_npz(stream, matrix.astype(bool), compressed=False)
        elif output.lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", 1, stream, mtime=0) as compressed:
                _write_edges(matrix, labels, compressed)
        else:
            _write_edges(matrix, labels, stream)


def _write_edges(matrix: Any, labels: pd.Index | None, stream: Any) -> None:
    stream.write(b"source,target\n")
    arcs, row_format = np.column_stack(matrix.nonzero()), b"%d,%d\n"
    if labels is not None:
        cells = [_reporting.format_csv_line([label]).encode() for label in labels]
        arcs, row_format = np.array(cells, object)[arcs], b"%s,%s\n"
    for start in range(0, len(arcs), ROWS_PER_WRITE):
        block = arcs[start : start + ROWS_PER_WRITE]
        stream.write(row_format * len(block) % tuple(block.ravel().tolist()))
    stream.flush()
