"""What the benchmark commands share: options, seeded resumable cells and publishing."""

import argparse
import hashlib
import re
import shutil
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

import skrecip

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
CACHE = ROOT / "build" / "benchmarks"
_CHUNK = 50

Trial = Callable[..., Mapping[str, Any]]


@dataclass(frozen=True)
class Run:
    """One invocation of a benchmark. A quick run only prints; a full one rewrites the docs."""

    quick: bool
    n_jobs: int
    data: Path
    flags: argparse.Namespace

    def size(self, full: int, quick: int = 3) -> int:
        return quick if self.quick else full

    def simulate(self, trial: Trial, cells: Iterable[tuple[dict[str, Any], int]]) -> pd.DataFrame:
        """One row per repeat of each (settings, repeats) cell. Finished chunks are kept on disk."""
        # The cache knows a trial by its module's name, which in a worker is not __main__.
        trial = getattr(import_module(trial.__globals__["__spec__"].name), trial.__name__)
        chunk = joblib.Memory(None if self.quick else CACHE, verbose=0).cache(_run_chunk)
        tasks = [
            joblib.delayed(chunk)(trial, settings, start, min(start + _CHUNK, repeats))
            for settings, repeats in cells
            for start in range(0, repeats, _CHUNK)
        ]
        parallel = joblib.Parallel(self.n_jobs, return_as="generator")
        chunks = track(parallel(tasks), trial.__name__, len(tasks), console=Console(stderr=True))
        return pd.DataFrame([row for rows in chunks for row in rows])

    def publish(self, name: str, table: pd.DataFrame | str) -> None:
        """Print a table, and in a full run put it between its two markers, wherever in the docs."""
        text = table if isinstance(table, str) else _format_markdown(table)
        print(f"\n{name}\n\n{text}", flush=True)
        if self.quick:
            return
        path, block = _find_block(name)
        updated = f"{block.string[: block.start(1)]}\n{text}\n\n{block.string[block.end(1) :]}"
        temporary = path.with_suffix(".tmp")
        temporary.write_text(updated, "utf-8")
        temporary.replace(path)

    def read(self, name: str) -> skrecip.Network | None:
        """A public network from the data directory, or None with a notice if it is not there."""
        if not (self.data / name).exists():
            print(f"Skipped: {name} is not in {self.data}; see --data.")
            return None
        return skrecip.read_network(self.data / name)


def read_published(name: str) -> str:
    """What the docs now hold between a table's two markers."""
    return _find_block(name)[1][1]


def _find_block(name: str) -> tuple[Path, re.Match[str]]:
    marked = re.compile(rf"<!-- {name} -->\n(.*?)<!-- end -->", re.DOTALL)
    found = [
        (path, block)
        for path in (ROOT / "docs").rglob("*.md")
        for block in marked.finditer(path.read_text("utf-8"))
    ]
    if len(found) != 1:
        raise SystemExit(f"The docs need exactly one block marked <!-- {name} -->.")
    return found[0]


def start_run(description: str | None, **flags: str) -> Run:
    """Parse the command line. Further keywords are on/off flags with their help."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a tiny run that changes no file")
    parser.add_argument("--fresh", action="store_true", help="forget the work of earlier runs")
    parser.add_argument("--n-jobs", type=int, default=-1, help="processes for simulations")
    parser.add_argument("--data", type=Path, default=DATA, help="the directory of public networks")
    for flag, text in flags.items():
        parser.add_argument(f"--{flag}", action="store_true", help=text)
    options = parser.parse_args()
    if options.fresh:
        shutil.rmtree(CACHE, ignore_errors=True)
    warnings.simplefilter("ignore", skrecip.ReciprocityWarning)
    return Run(options.quick, 1 if options.quick else options.n_jobs, options.data, options)


def run_parts(description: str | None, parts: Sequence[Callable[[Run], None]]) -> None:
    """Run the parts that the command line names, or else all."""
    by_flag = {part.__name__.removeprefix("publish_"): part for part in parts}
    run = start_run(description, **dict.fromkeys(by_flag, "only this table"))
    for part in [part for flag, part in by_flag.items() if getattr(run.flags, flag)] or parts:
        part(run)


def make_cells(names: str, rows: Iterable[tuple], repeats: int) -> list[tuple[dict[str, Any], int]]:
    """Cells for `simulate`, from rows of the settings that `names` lists."""
    return [(dict(zip(names.split(), row, strict=True)), repeats) for row in rows]


def _run_chunk(
    trial: Trial, settings: dict[str, Any], first: int, end: int
) -> list[dict[str, Any]]:
    # The seed is a hash of what is simulated: nobody chooses it, and cells are independent.
    # Of a path only the file's name counts, so that every checkout has the same seeds.
    items = sorted((k, x.name if isinstance(x, Path) else x) for k, x in settings.items())
    key = int(hashlib.sha256(f"{trial.__name__}{items}".encode()).hexdigest(), 16)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skrecip.ReciprocityWarning)  # trials record the boundary
        return [
            {**settings, **trial(np.random.default_rng([key, repeat]), **settings)}
            for repeat in range(first, end)
        ]


def format_percent(flags: pd.Series) -> str:
    """The share that is true, of those that are not missing."""
    known = flags.dropna()
    return f"{100 * known.astype(float).mean():.1f}" if len(known) else "–"


def format_range(values: pd.Series, digits: int = 1) -> str:
    """Return "minimum–maximum" of the known values, or one number if they round to the same."""
    ends = values.astype(float).agg(["min", "max"]).dropna()
    return "–".join(dict.fromkeys(f"{x:.{digits}f}" for x in ends)) or "–"


def is_covered(interval: tuple[float, float], truth: float) -> float:
    """1 or 0, or NaN where there is no interval."""
    return np.nan if np.isnan(interval).any() else float(interval[0] <= truth <= interval[1])


def is_rejected(pvalue: float) -> float:
    """1 or 0 at level 5 %, or NaN where there is no p-value."""
    return np.nan if np.isnan(pvalue) else float(pvalue <= 0.05)


def _format_markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
