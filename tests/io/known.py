"""Fixed test networks, and helpers that read them from memory."""

import csv
import io
import re
import shlex
import warnings

import numpy as np
import pandas as pd

from skrecip import ReadError, read_network
from skrecip._runtime import translate_options
from tests.io.writers import NAMES, as_bytes
from tests.networks import list_arcs, make_random_matrix

PEOPLE = NAMES["plain"]


def make_known_arcs(seed=0, names=PEOPLE, density=0.25):
    """Return random arcs, sorted by sender, among nodes that all send and receive."""
    n = len(names)
    A = make_random_matrix(n, density, seed)
    A[np.arange(n), (np.arange(n) + 1) % n] = A[0, 2] = A[2, 0] = 1
    return [(names[i], names[j]) for i, j in np.argwhere(A)]


ARCS, LATER = make_known_arcs(), make_known_arcs(1)
EDGES = pd.DataFrame(make_known_arcs(2, range(40), 0.15), columns=["source", "target"])


def list_typed_arcs(network):
    """Return the arcs, with labels in their stored type."""
    tails, heads = (network.nodes[end].tolist() for end in network.adjacency.nonzero())
    return set(zip(tails, heads, strict=True))


def list_numbered_arcs(network):
    """Return the arcs, with labels converted to integers."""
    return {(int(a), int(b)) for a, b in list_typed_arcs(network)}


def list_rows(frame):
    return set(map(tuple, frame.iloc[:, :2].to_numpy().tolist()))


def list_nominations(arcs, name, width=12, filler=""):
    named = [b for a, b in arcs if a == name]
    return named + [filler] * (width - len(named))


def format_table(*rows, delimiter=","):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return out.getvalue()


def open_stream(content):
    return io.BytesIO(as_bytes(content))


def read_with_warnings(content, **options):
    """Return the network and its warnings, formatted as the command prints them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        network = read_network(open_stream(content), **options)
    return network, translate_options("shell", " ".join(str(warning.message) for warning in caught))


def read_arcs_without_warning(content, **options):
    """Return the arcs of a file, and assert that it is read without a warning."""
    network, messages = read_with_warnings(content, **options)
    assert not messages
    return list_arcs(network)


def get_error_message(content, **options):
    try:
        network, _ = read_with_warnings(content, **options)
    except ReadError as error:
        return translate_options("shell", str(error))
    raise AssertionError(f"expected a ReadError, but read {network.origin}")


def parse_flags(flags):
    """Convert command-line flags to keyword arguments."""
    options, flags = {}, iter(flags)
    for flag in flags:
        name = flag.removeprefix("--").replace("-", "_")
        if name in ("header", "no_header"):
            options["header"] = name == "header"
        elif name in ("where", "reverse_where"):
            column, value = next(flags).split("=")
            conditions = options.setdefault(name, {})
            is_repeated = column in conditions
            conditions[column] = [*np.ravel(conditions[column]), value] if is_repeated else value
        elif name in ("target", "by", "missing", "outcome"):
            options.setdefault(name, []).append(next(flags))
        else:
            value = next(flags)
            options[name] = False if (name, value) == ("weight", "none") else value
    return options


def parse_suggested_commands(message):
    """Return the keyword arguments of each command that an error message suggests."""
    lines = re.findall(r"^  skrecip fit (.*)$", message, re.MULTILINE)
    return [parse_flags(shlex.split(line)[1:]) for line in lines]
