"""The results of an analysis, and their JSON and CSV."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skrecip._inference import Diagnostic
from skrecip._methods.estimate import EstimateResult
from skrecip._reporting._section import Record, ReportOptions
from skrecip._reporting._topics import build_answer, build_record, format_diagnostic
from skrecip._runtime import Interface, escape_text, translate_options
from skrecip.network import Network

ESTIMANDS = ("answer", "group_adjusted", "unadjusted", "as_one_network")
ID_COLUMNS = ("file", "part", "group")
ROW_LISTS = ("groups", "arms", "windows", "cross_reciprocity")  # each item gets a row of its own
# Each item of these lists gets columns of its own, which are named by this key.
COLUMN_LISTS = {"regression": "term", "terms": "term", "tests": "rho0"}
_BEFORE_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")
_NEEDS_QUOTES = re.compile(r'[,;"]')


class Supplement(NamedTuple):
    """A result beside the answer. In the JSON it stands inside `estimand`, or at the top level."""

    result: Any
    estimand: str = ""  # "answer", "group_adjusted" or "unadjusted"
    is_shown: bool = True  # False if it is empty, and a less adjusted one stands in for it


@dataclass(frozen=True, eq=False)
class NetworkAnalysis:
    """All results for one network. The answer is `primary`, if there is one, or else `estimate`."""

    file: str | None
    part: str | None
    origin: str  # how it was read
    network: Network | None  # None in shards, or once it is no longer needed
    estimate: EstimateResult
    primary: Any = None  # of the weights, a log, an experiment or a monitor
    supplements: tuple[Supplement, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()  # of all of these
    input_warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class AnalysisResults:
    """The results for each network, and the `supplements` across them."""

    networks: tuple[NetworkAnalysis, ...]
    options: ReportOptions
    seed: int
    is_collection: bool = False
    supplements: tuple[Supplement, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()


def list_network_names(networks: Sequence[Any]) -> list[str]:
    """Return what distinguishes each network from the others: its file, its part, or both."""
    is_one_file = len({network.file for network in networks}) == 1
    return [
        network.part
        if is_one_file and network.part
        else ", ".join(filter(None, [network.file, network.part]))
        for network in networks
    ]


def build_analysis_record(results: AnalysisResults, interface: Interface) -> Any:
    """Return one network's record, a list of them, or an object with the results across them."""
    records = [build_network_record(x, results.options, interface) for x in results.networks]
    if results.supplements:
        return _add_supplements({}, results.supplements, results.options) | {"networks": records}
    return records if results.is_collection else records[0]


def build_network_record(
    network: NetworkAnalysis, options: ReportOptions, interface: Interface
) -> Record:
    """Return all results for one network."""
    estimate, primary = network.estimate, network.primary
    record: Record = {"file": network.file} | ({"part": network.part} if network.part else {})
    record |= {"answer": build_answer(estimate, options)} | build_record(estimate, options)
    record = _add_supplements(record, network.supplements, options)
    if primary:
        estimated, record["answer"] = record["answer"], build_answer(primary, options)
        if primary.topic == "logs":
            record["as_one_network"] = estimated
        else:  # keep what was requested inside the answer
            record["answer"] = estimated | record["answer"]
        record |= build_record(primary, options)
    warnings = [*network.input_warnings, *map(format_diagnostic, network.diagnostics)]
    return record | {
        "rho0": options.null_values[0],
        "alternative": options.alternative,
        "confidence_level": options.confidence_level,
        "read_as": network.origin,
        "warnings": [translate_options(interface, text) for text in dict.fromkeys(warnings)],
    }


def _add_supplements(
    record: Record, supplements: Iterable[Supplement], options: ReportOptions
) -> Record:
    for result, estimand, _ in supplements:
        parent = record.setdefault(estimand, {}) if estimand else record
        parent.update(build_record(result, options))
    return record


def to_strict_json(value: Any) -> Any:
    """Return a copy in JSON's types, in which NaN and infinity are None."""
    if isinstance(value, dict):
        return {key: to_strict_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_strict_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def build_frame(document: Any) -> pd.DataFrame:
    """Return the scalars of the JSON, as Python objects: a row for each network, group and pool."""
    across = document if isinstance(document, dict) and "networks" in document else {}
    records = across.get("networks") or (document if isinstance(document, list) else [document])
    rows = []
    for k, record in enumerate(records):
        row = _flatten(record)
        for estimand in ESTIMANDS:
            if k and (changes := across.get(estimand, {}).get("changes")):
                row |= _flatten(changes[k - 1], f"{estimand}_change_")
        rows += [row, *_list_item_rows(record)]
    rows += _list_item_rows(across)
    pooled = {
        name: across[name]["pooled"] for name in ESTIMANDS if "pooled" in across.get(name, {})
    }
    if pooled:
        rows.append({"file": "(pooled)"} | _flatten(pooled))
    names = dict.fromkeys(name for row in rows for name in row)
    columns = sorted(
        names, key=lambda name: (not name.startswith("answer_"), name not in ID_COLUMNS)
    )
    return pd.DataFrame(
        [[row.get(name) for name in columns] for row in rows], columns=columns, dtype=object
    )


def _list_item_rows(record: Record) -> Iterator[Record]:
    identity = {key: record[key] for key in ID_COLUMNS if record.get(key) is not None}
    for key in ROW_LISTS:
        lists = {name: record[name][key] for name in ESTIMANDS if key in record.get(name, {})}
        for items in zip(*lists.values(), strict=True):
            # The network's own row repeats one arm or window as its answer.
            names = [key] if key in ("arms", "windows") else lists
            row = _flatten(dict(zip(names, items, strict=True)))
            groups = [row.pop(f"{name}_group") for name in lists if f"{name}_group" in row]
            yield identity | ({"group": groups[0]} if groups else {}) | row


def _flatten(record: Record, prefix: str = "") -> Record:
    """Return the scalars of a record; "mle_rho" stands for its "rho" inside "mle"."""
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}_")
        elif key in ("warnings", "net_of"):
            flat[prefix + key] = ("+" if key == "net_of" else " ").join(value)
        elif key in COLUMN_LISTS and (len(value) > 1 or prefix == "weighted_"):
            start, name = prefix if key == "terms" else f"{prefix}{key}_", COLUMN_LISTS[key]
            for item in value:
                flat |= _flatten(item | {name: None}, f"{start}{item[name]}_")
        elif not isinstance(value, list) and value is not None:
            flat[prefix + key] = value
    return flat


def format_csv_line(values: Iterable[Any]) -> str:
    """Return one row, without its line ending. None and NaN are empty."""
    return ",".join(map(_format_cell, values))


def _format_cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None or value != value else str(value)
    # A spreadsheet that splits on semicolons ignores the quotes, but not an apostrophe.
    text = _BEFORE_FORMULA.sub(r"\1'", value if value.isprintable() else escape_text(value))
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
