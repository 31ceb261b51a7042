"""Checks of a parsed network that need all of its rows or labels."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skrecip._runtime import format_option, format_values
from skrecip.io._cells import (
    describe_spelling_variants,
    is_missing,
    make_natural_sort_key,
    split_list,
)
from skrecip.io._parsing import ParsedEdges, ParseError
from skrecip.io._read_options import Ambiguity
from skrecip.io._tables._column_names import NameCategory
from skrecip.io._tables._columns import Rows, match_labels
from skrecip.io._tables._schema import ENDPOINT_OPTIONS, MAX_CATEGORIES, ColumnProfile, ColumnRoles
from skrecip.network import FloatArray, IndexArray, build_arcs

MIN_ORDERED_ARCS = 20  # by chance, so many arcs follow one order once in half a million times
_MAX_CHECKED_NODES = 10_000  # in larger networks any word may be an id, and ids differ by case
_MIN_TWO_MODE_ARCS = 8  # with fewer, sources and targets may be disjoint by chance
_QUICK_CHECK_ARCS = 10_000  # a prefix that rules out most problems cheaply
_MAX_CHECKED_ARCS = 200_000
_SPREADSHEET_ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!")


def _is_two_mode(edges: ParsedEdges) -> bool:
    """Return whether no node both sends and receives, in a network that is more than a star."""
    if np.isin(edges.heads[:_QUICK_CHECK_ARCS], edges.tails[:_QUICK_CHECK_ARCS]).any():
        return False
    sends, receives = np.zeros((2, len(edges.nodes)), bool)
    sends[edges.tails] = receives[edges.heads] = True
    is_large = len(edges.tails) >= _MIN_TWO_MODE_ARCS and min(sends.sum(), receives.sum()) > 1
    return is_large and not (sends & receives).any()


def check_network_type(edges: ParsedEdges, roles: ColumnRoles) -> None:
    """Warn of an undirected or two-mode list; raise for the latter if the roles were inferred."""
    named = roles.named
    if not _is_two_mode(edges):
        if not (named.layout or named.reverse_where or roles.direction or roles.outcome):
            check_edge_order(edges)
        return
    source, target = (column.title for column in roles.endpoints)
    error = ParseError.two_mode(f"no name in {source} occurs in {target}")
    # A short window may be two-mode by chance.
    is_part = named.by or (named.time and not named.options.within_pairs)
    if not (roles.is_stated or is_part):
        remedy = f"If other columns hold the ties, name them with {ENDPOINT_OPTIONS}."
        raise roles.sample.build_error(f"{error} {remedy}")
    if not (roles.is_stated and is_part):
        edges.warnings.append(str(error))


def check_edge_order(edges: ParsedEdges) -> None:
    """Add a warning if each pair is listed once, as in an undirected edge list."""
    if _follows_node_order(edges) and not _has_mutual_dyad(edges):
        edges.warnings.append(
            "every pair is listed in one order only, so no tie is returned. If the network is "
            "undirected, it has no reciprocity to estimate. If another column holds the reverse "
            "direction, name it with `reverse_weight=`. If the ties do run one way, pass "
            "`format='edgelist'`."
        )


def _follows_node_order(edges: ParsedEdges) -> bool:
    """Return whether a sample of the arcs follows one order of the nodes."""
    step = 1 + len(edges.tails) // 1000
    ends = edges.tails[::step].tolist(), edges.heads[::step].tolist()
    pairs = {(a, b) for a, b in zip(*ends, strict=True) if a != b}
    if len(pairs) < MIN_ORDERED_ARCS or len(edges.tails) <= len(edges.nodes):  # as in any tree
        return False
    for key in (make_natural_sort_key, str):
        keys = ([key(str(edges.nodes[node])) for node in pair] for pair in pairs)
        is_ascending = (a < b for a, b in keys)  # type: ignore[operator]
        if (not next(is_ascending)) not in is_ascending:  # stops at the first that differs
            return True
    # A graph library lists node by node, each with the neighbours that it has not yet visited.
    for size in (_QUICK_CHECK_ARCS, _MAX_CHECKED_ARCS):
        tails, heads = edges.tails[:size], edges.heads[:size]
        last_rows = np.full(len(edges.nodes), size)
        last_rows[tails] = np.arange(len(tails))
        if (last_rows[tails] > last_rows[heads]).any():
            return False
    return bool(np.count_nonzero(last_rows[heads] < size) >= MIN_ORDERED_ARCS)


def _has_mutual_dyad(edges: ParsedEdges) -> bool:
    with suppress(pa.ArrowInvalid):  # ordered integer ids rule it out without a sort
        ids = pa.array(edges.nodes).cast(pa.int64()).to_numpy()
        tails, heads = ids[edges.tails], ids[edges.heads]
        if (tails <= heads).all() or (tails >= heads).all():
            return False
    return bool(build_arcs(len(edges.nodes), edges.tails, edges.heads).count_mutual())


def detect_label_ambiguities(labels: pa.Array, roles: ColumnRoles) -> Iterator[Ambiguity]:
    """Yield an ambiguity for labels that look like gaps, rounded ids, groups or one another."""
    is_ragged = roles.is_survey and not roles.sample.header
    confirmation = {"format": "nominations"} if is_ragged else roles.arguments

    def build_ambiguity(problem: str, missing: list[str] | None = None) -> Ambiguity:
        remedy = " If it is no node, declare it with `missing=`." * bool(missing)
        options = "`format='nominations'`" if is_ragged else ENDPOINT_OPTIONS
        message = f"{problem}{remedy} To read every label as written, give {options}."
        candidates = [{"missing": missing[:8]}] if missing else []
        return Ambiguity(message, candidates, confirmation, is_listed=bool(missing))

    words = labels.filter(pc.invert(pc.ascii_is_decimal(labels)))
    short = match_labels(words.filter(pc.less(pc.binary_length(words), 8)), r"^\D+$|^#").values()
    gaps = [label for label in short if is_missing(label) or label in _SPREADSHEET_ERRORS]
    if gaps and not roles.is_survey:
        yield build_ambiguity(f"{format_values(gaps)} looks like a missing value.", gaps)
    if rounded := match_labels(words, r"^-?\d([.,]\d+)?[eE]\+?\d\d$", skip_alnum=True).values():
        yield build_ambiguity(
            f"ids in scientific notation, such as {format_values(list(rounded)[:1])}, may have "
            "lost digits, which merges nodes. Export the ids as text."
        )
    elif len(gaps) < len(words) < len(labels) / 5:
        strays = [x for x in words.to_pylist() if x not in gaps]
        if not all(label.removeprefix("-").isdecimal() for label in strays) or len(strays) < 3:
            yield build_ambiguity(f"{format_values(strays)} is unlike the integer ids.", strays)
    if multiline := match_labels(words, r"\n", skip_alnum=True).values():
        examples = format_values(multiline, 2)
        yield build_ambiguity(f"{examples} spans several lines. Check its quotes.")
    if len(labels) > _MAX_CHECKED_NODES:
        # Only a systematic difference in case is evidence here, so count it without Python.
        folded = pc.utf8_lower(words)
        counts = pc.value_counts(folded)
        repeated = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
        if 8 * len(repeated) > len(labels):
            variants = words.filter(pc.is_in(folded, repeated[:2])).to_pylist()
            yield from map(build_ambiguity, describe_spelling_variants(variants, "nodes"))
    elif len(words):
        names, known = labels.to_pylist(), set(labels.to_pylist())
        yield from map(build_ambiguity, describe_spelling_variants(names, "nodes"))
        if groups := list(filter(NameCategory.AGGREGATE.matches, names)):
            yield build_ambiguity(f"{format_values(groups)} may stand for many nodes.", groups)
        # 'Congo, Dem. Rep.' and 'Mary Ann' are common names, so these are only reported.
        phrases = [name for name in names if not name.isalnum()]
        targets = [name for name in phrases if name not in roles.source.values]
        lists = [name for name in targets if known & {*split_list(name)} - {name}]
        lists += [x for x in phrases if "," not in x and len(known.intersection(x.split())) > 1]
        if lists:
            remedy = "If it lists several, give each a row."
            yield Ambiguity(f"{format_values(lists, 2)} was read as one name. {remedy}", [], {})


def splits_network(
    column: ColumnProfile,
    edges: ParsedEdges,
    sources: IndexArray,
    codes: IndexArray,
    arc_rows: Rows,
) -> bool:
    """Return whether the `codes` of a column split the rows into networks.

    They do if no arc joins their nodes, if they explain why arcs repeat, or if the column is
    named like a wave and is no attribute of one endpoint.
    """
    max_parts = len(codes) // 2 if column.topic == "part" else min(MAX_CATEGORIES, len(codes) // 8)
    if not 1 < np.count_nonzero(np.bincount(codes)) <= max_parts:
        return False
    arc_codes, node_codes = codes[arc_rows], np.full(len(edges.nodes), -1)
    step = 1 + len(arc_codes) // _MAX_CHECKED_ARCS
    node_codes[edges.heads] = arc_codes
    describes_targets = (node_codes[edges.heads] == arc_codes).all()
    node_codes[sources] = codes
    describes_sources = (node_codes[sources] == codes).all()
    if describes_sources and (node_codes[edges.heads] == arc_codes).all():
        is_one_mode = np.isin(edges.heads[:_MAX_CHECKED_ARCS], sources).any()
        return len(set(arc_codes[::step])) > 1 and bool(is_one_mode)
    if describes_sources or describes_targets or column.topic == "part":
        return not (describes_sources or describes_targets)
    mask = edges.tails % step == 0
    arcs = pd.DataFrame(np.column_stack([x[mask] for x in (edges.tails, edges.heads, arc_codes)]))
    n_repeats = arcs.duplicated([0, 1]).sum()
    return bool(n_repeats >= max(4, len(arcs) / 20, 50 * arcs.duplicated().sum()))


def describe_split(column: ColumnProfile, values: list[str]) -> str:
    """Return the warning that the union of several networks was read."""
    name, values = column.reference, sorted(values, key=make_natural_sort_key)
    return (
        f"{column.title} splits the rows into {format_values(values, 5)}, which were read as one "
        f"network. Keep one with {format_option('where', {name: next(filter(None, values))})}, "
        f"or read each with {format_option('by', name)} (in read_networks)."
    )


def describe_signs(weight: ColumnProfile, values: FloatArray) -> str:
    """Return the warning that positive and negative weights are both ties."""
    positive, name = np.unique(values[values > 0]), weight.reference
    minimum = int(positive[0]) if positive[0].is_integer() else float(positive[0])
    remedy = format_option("min_weight", minimum)
    if len(positive) == 1:
        keep = format_option("where", {name: minimum})
        remedy = f"{keep}, or read each sign with {format_option('by', name)} (in read_networks)"
    return f"{weight.title} has both signs, and both are ties. Keep the positive with {remedy}."
