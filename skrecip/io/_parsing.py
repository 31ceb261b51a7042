"""The result type and the error type of every parser, and the checks that they share."""

import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skrecip._runtime import format_values, require_memory, truncate_text
from skrecip.io._timeline import Timeline
from skrecip.network import IndexArray

MAX_DECLARED_NODES = 100_000_000
_BYTES_PER_NODE = 100
# zlib, expat, Arrow, Rust and the loader report a failed allocation under other exception types.
OUT_OF_MEMORY = re.compile(
    r"out of memory|MemoryError|bad_alloc|allocate memory|alloc of size|allocation (?:error|failed)"
    r"|memory allocation|failed to map|Error -4 |can't start new thread|temporarily unavailable",
    re.IGNORECASE,
)

Column = str | int
CandidateArguments = Sequence[dict[str, Any]]
Conditions = tuple[tuple[Column, tuple[str, ...]], ...]  # (column, accepted values) pairs


class ParseError(Exception):
    """An error in the input, with its line number. `read_network` adds the file name.

    Each item of `candidate_arguments` is a set of keyword arguments that resolves an ambiguity.
    """

    def __init__(
        self, message: str, line: int | None = None, candidate_arguments: CandidateArguments = ()
    ) -> None:
        super().__init__(message)
        self.line, self.candidate_arguments = line, candidate_arguments

    @classmethod
    def damaged(cls, format_name: str, reason: object) -> Self:
        """Build the error for a file that its library cannot parse."""
        problem = f"not a valid {format_name} file ({truncate_text(reason, 160).rstrip('.')})"
        return cls(f"{problem}. It may be truncated or damaged; save or download it again.")

    @classmethod
    def undirected(cls, evidence: str, line: int | None = None) -> Self:
        """Build the error for an undirected network."""
        problem = f"the network is undirected ({evidence}), and reciprocity needs direction"
        return cls(f"{problem}. Export it again as a directed network.", line)

    @classmethod
    def two_mode(cls, evidence: str, line: int | None = None) -> Self:
        """Build the error for a bipartite network."""
        problem = f"the network is two-mode ({evidence}), so no tie can be reciprocated"
        return cls(f"{problem}. Reciprocity needs ties among one set of nodes.", line)

    @classmethod
    def undeclared(cls, vertex: object, line: int | None) -> Self:
        """Build the error for an arc with an unknown endpoint."""
        problem = f"an arc refers to the vertex '{truncate_text(vertex)}', which was not declared"
        return cls(f"{problem}. Declare it, or remove the arc.", line)


@dataclass
class ParsedEdges:
    """A file's entries before weight rules are applied. A NaN value is an unobserved dyad."""

    description: str
    nodes: pd.Index
    tails: IndexArray
    heads: IndexArray
    values: NDArray[Any] | None = None
    attributes: pd.DataFrame | None = None
    layer: str | None = None
    notes: list[str] = field(default_factory=list)  # appended to `Network.origin`
    warnings: list[str] = field(default_factory=list)
    id_type: str | None = None  # the stored type of the ids, unless it is text
    times: Timeline | None = None  # one per entry, in an event log
    unused_times: str | None = None  # the name of a time column that was not selected
    graph_ids: IndexArray | None = None  # one per node, in a collection of graphs

    def add_reverse_arcs(self, mask: NDArray[np.bool_] | bool, values: NDArray[Any] | None) -> None:
        """Append the reverse of each arc in `mask`, with its weight from `values`."""
        mask, tails, heads = mask & (self.tails != self.heads), self.tails, self.heads
        self.tails, self.heads = np.append(tails, heads[mask]), np.append(heads, tails[mask])
        if self.values is not None and values is not None:
            self.values = np.append(self.values, values[mask])
        if self.times:
            self.times = self.times.take(np.append(np.arange(len(tails)), np.flatnonzero(mask)))

    def make_mutual(self, is_undirected: NDArray[np.bool_]) -> None:
        """Convert undirected entries to mutual dyads. Raise if no entry is directed."""
        if is_undirected.any():
            if is_undirected.all():
                raise ParseError.undirected("it has edges but no arc")
            self.notes.append(f"undirected edges ({is_undirected.sum():,}) are mutual dyads")
            self.add_reverse_arcs(is_undirected, self.values)


ParsedNetworks = dict[tuple[str, ...], ParsedEdges]  # an input that is not split has the key ()


class EdgeAccumulator:
    """A growable buffer of arcs and undirected edges."""

    def __init__(self) -> None:
        self._entries, self._values, self._has_weights = array("i"), array("d"), False

    def add(self, tail: int, head: int, value: float | None = None, directed: bool = True) -> None:
        """Append an arc, or an undirected edge if `directed` is False."""
        self._entries.extend((tail, head, directed))
        self._values.append(1.0 if value is None else value)
        self._has_weights |= value is not None

    def to_edges(self, description: str, nodes: pd.Index, layer: str | None = None) -> ParsedEdges:
        """Return the entries, with each undirected edge as a mutual dyad."""
        tails, heads, is_directed = np.reshape(self._entries, (-1, 3)).T.copy()
        values = np.array(self._values) if self._has_weights else None
        edges = ParsedEdges(description, nodes, tails, heads, values, layer=layer)
        edges.make_mutual(is_directed == 0)
        return edges


def check_declared_node_count(n_nodes: int, line: int | None = None) -> None:
    """Validate the node count in a header before any memory is allocated for it."""
    if n_nodes > MAX_DECLARED_NODES:
        problem = f"the header declares {n_nodes:,} nodes; the limit is {MAX_DECLARED_NODES:,}"
        raise ParseError(f"{problem}. Correct it, or save the arcs as an edge list.", line)
    require_memory(_BYTES_PER_NODE * n_nodes, f"holding {n_nodes:,} nodes", "Check the header.")


def choose_layer(names: Sequence[str], layer: Column | None, noun: str) -> tuple[int, str | None]:
    """Return the index of `layer` (a name or a 1-based number), and its name if it was given."""
    if layer is None and len(names) == 1:
        return 0, None
    if layer is not None and (index := find_index(names, layer)) is not None:
        return index, names[index]
    problem = (
        "the file has several" if layer is None else f"'{truncate_text(layer)}' is none of the"
    )
    choices = (name if name.isprintable() and name else k for k, name in enumerate(names[:8], 1))
    message = f"{problem} {noun}: {format_values(names, 40)}. Choose one with `layer=`."
    raise ParseError(message, candidate_arguments=[{"layer": choice} for choice in choices])


def find_index(names: Sequence[str], key: Column) -> int | None:
    """Return the index of `key`, a case-insensitive name or a 1-based number, or None."""
    text, folded_names = str(key).strip(), [name.casefold() for name in names]
    if isinstance(key, str) and text.casefold() in folded_names:
        return names.index(text) if text in names else folded_names.index(text.casefold())
    number = parse_digits(text)
    return number - 1 if number and number <= len(names) else None


def parse_digits(text: str) -> int | None:
    """Parse an unsigned decimal integer, or return None."""
    return int(text) if text.isascii() and text.isdigit() and len(text) < 40 else None


@contextmanager
def translate_library_errors(format_name: str) -> Iterator[None]:
    """Convert whatever a library raises on a damaged file to a `ParseError`."""
    try:
        yield
    except ParseError, ImportError, MemoryError, Warning:  # Warning: under an "error" filter
        raise
    except Exception as error:
        if OUT_OF_MEMORY.search(str(error)):
            raise MemoryError from error
        raise ParseError.damaged(format_name, error) from error


@contextmanager
def locate_errors(member_name: str) -> Iterator[None]:
    """Prefix each `ParseError` with the name of the member, file or sheet that it is in."""
    try:
        yield
    except ParseError as error:
        message = f"in {format_values([member_name])}, {error}"
        raise ParseError(message, error.line, error.candidate_arguments) from None
