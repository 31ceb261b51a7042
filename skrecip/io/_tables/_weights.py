"""Infer which column of an edge list holds the weight of a tie, or marks that there is one."""

import math
from dataclasses import replace
from itertools import combinations, compress, filterfalse, pairwise, permutations
from typing import Any

from skrecip._runtime import format_option, format_values
from skrecip.io._cells import is_number, make_natural_sort_key, normalize_value, parse_tie_value
from skrecip.io._parsing import ParseError
from skrecip.io._tables._column_names import (
    NameCategory,
    are_anagrams,
    find_weight_column,
    split_words,
)
from skrecip.io._tables._contests import has_similar_totals, is_named_after
from skrecip.io._tables._schema import (
    MAX_CANDIDATE_COLUMNS,
    MAX_LISTED_CANDIDATES,
    ColumnProfile,
    ColumnRoles,
)

_MIN_PAIRS = 12  # fewer may be all mutual, or none, by chance
_MAX_SCALE_VALUES = 16  # among so few values, a missing code may first occur after the sample


def assign_weight(roles: ColumnRoles) -> ColumnRoles:
    """Assign the column that the option `weight` names, or else infer it."""
    named = roles.named
    is_inferred = named.options.weight is None
    roles = _infer_weight(roles) if is_inferred else replace(roles, weight=named.weight)
    return _separate_weight_codes(roles, named.options.missing)


def _infer_weight(roles: ColumnRoles) -> ColumnRoles:
    sample, named, unused = roles.sample, roles.named, roles.unused
    if not sample.header:
        last = roles.targets[-1].index
        unused = [c for c in unused if c.index > last and not c.has_numeric_times]
    indicators = [column for column in unused if _may_indicate_ties(column, roles)]
    pairs = set(roles.pairs)
    mutual = [(a, b) for a, b in pairs if (b, a) in pairs]
    is_contest = bool(roles.outcome) or NameCategory.WINNER.matches(roles.source.name)
    if not (named.reverse_weight or is_contest) and all(a == b for a, b in mutual):
        _check_two_weights(roles, unused, indicators)
    if not sample.header:
        return roles if is_contest else _infer_weight_by_position(roles, unused)
    columns = [column for column in unused if _has_tie_values(column) and not _is_counter(column)]
    index = find_weight_column({column.index: column.name for column in columns})
    weight = None if index is None else sample.columns[index]
    # Beside a winner or a period, 'n' counts events.
    if not weight and (is_contest or any(c.topic in ("part", "measure") for c in unused)):
        weight = next((column for column in columns if column.name in ("n", "N")), None)
    # If every pair is listed, not all rows can be ties, and some column says which are.
    n_sources, n_targets = (len(end.values) for end in roles.endpoints)
    is_full = n_sources > 2 and n_targets > 4 and len(pairs) >= 0.9 * n_sources * (n_targets - 1)
    is_symmetric = len(pairs) >= _MIN_PAIRS and len(mutual) >= 0.95 * len(pairs)
    if weight and NameCategory.DRAW.matches(weight.name) and not (is_full or is_symmetric):
        roles = _add_draw_ambiguity(roles, weight)
    is_filtered = any(_is_binary(part) and part.topic != "part" for part in named.parts)
    is_decided = is_contest and (roles.outcome or indicators[1:])
    if weight or named.reverse_weight or is_decided or is_filtered:
        return replace(roles, weight=weight)
    is_dyad = [a != b for a, b in roles.pairs]
    with_zeros = [c for c in indicators if 0 in map(parse_tie_value, compress(c.cells, is_dyad))]
    is_marked = any(map(_is_binary, indicators)) and len(pairs) > 0.6 * len(sample.rows)
    if not ((with_zeros and (is_full or is_symmetric)) or (is_marked and is_full)):
        return _add_zero_ambiguity(roles, [column for column in with_zeros if column.name])
    if len(indicators) == 1 and with_zeros and "" not in indicators[0].cells:
        return replace(roles, weight=indicators[0])
    raise _build_indicator_error(roles, indicators)


def _build_indicator_error(roles: ColumnRoles, columns: list[ColumnProfile]) -> ParseError:
    candidates: list[dict[str, Any]] = []
    for column in columns[:MAX_LISTED_CANDIDATES]:
        name, values = column.reference, set(column.cells)
        if len(values) == 2 and column.content_type != "yes or no":
            candidates += [{"where": {name: [value]}} for value in sorted(values - {""})]
        else:
            candidates.append({"weight": name})
    ends = {} if roles.is_stated else roles.arguments
    return roles.sample.build_error(
        "every pair seems to be listed, and it is not clear which rows are ties. Name the "
        "column that says so with `weight=` or `where=`.",
        [ends | arguments for arguments in (*candidates, {"weight": False})],
    )


def _add_draw_ambiguity(roles: ColumnRoles, flag: ColumnProfile) -> ColumnRoles:
    """In a list of some pairs only, a 'tie' that is mostly false may be a draw."""
    is_mostly_false = flag.content_type == "yes or no" and 2 * sum(flag.numbers) <= len(flag.cells)
    if not is_mostly_false or len(flag.cells) <= _MIN_PAIRS:
        return roles
    decided = {flag.reference: [value for value in flag.values if parse_tie_value(value) == 0]}
    message = (
        f"{flag.title} may mark the draws among contests, or the pairs that have a tie. Drop draws "
        "with `where=`, or keep only the marked rows with `weight=`."
    )
    return roles.add_ambiguity(message, [{"where": decided}], {"weight": flag.reference})


def _add_zero_ambiguity(roles: ColumnRoles, columns: list[ColumnProfile]) -> ColumnRoles:
    """Record that unused columns have zeros, which may mean no tie."""
    if not (columns := [c for c in columns if c.content_type != "amounts" or min(c.numbers) >= 0]):
        return roles
    message = (
        f"{', '.join(column.title for column in columns[:4])} has zeros but is not named as a "
        "weight. If 0 means no tie, name it with `weight=`. If every row is a tie, pass "
        "`weight=False`."
    )
    candidates = [{"weight": c.reference} for c in columns[:MAX_LISTED_CANDIDATES]]
    # In a log or a list of contests, each row is an event whatever its other columns hold.
    has_times = any(c.content_type == "dates" or c.has_numeric_times for c in roles.sample.columns)
    is_log = has_times and len(set(roles.pairs)) < len(roles.pairs)
    is_settled = is_log or NameCategory.WINNER.matches(roles.source.name)
    confirmation = {} if is_settled else roles.arguments
    return roles.add_ambiguity(message, [*candidates, {"weight": False}], confirmation)


def _infer_weight_by_position(roles: ColumnRoles, columns: list[ColumnProfile]) -> ColumnRoles:
    """Without a header, take the first numeric column that is no id and no running number."""
    follows_alias = False
    for column in (c for c in columns if c.is_numeric or c.cells[0].startswith("{")):
        is_alias = any(_is_alias(column, end) for end in roles.endpoints)
        is_running = all(b == a + 1 for a, b in pairwise(column.numbers))
        if len(column.values) > 3 and (is_alias or is_running):
            follows_alias |= is_alias
            continue
        # Far from the endpoints, zeros more often count something else, such as a flight's stops.
        values = [] if column is columns[0] else list(map(parse_tie_value, column.known_cells))
        if values.count(0) > (0 if follows_alias else 0.9 * len(values)):
            return _add_zero_ambiguity(roles, [column])
        return replace(roles, weight=column)
    return roles


def _is_alias(column: ColumnProfile, end: ColumnProfile) -> bool:
    """Return whether `column` is another id for `end`, apart from gaps and a few errors."""
    rows = [row for row in zip(column.cells, end.cells, strict=True) if row[0] in column.values]
    pairs = set(rows)
    n_ids = min(len(column.values), len({node for _, node in pairs}))
    return len(pairs) - n_ids <= 0.05 * min(len(pairs), len(rows) - len(pairs)) > 0


def _separate_weight_codes(roles: ColumnRoles, missing: frozenset[str]) -> ColumnRoles:
    """Distinguish a missing code of the weights from a node that has the same number."""
    weights = [column for column in (roles.weight, roles.named.reverse_weight) if column]
    if not (weights and (codes := set(filter(is_number, missing)))):
        return roles
    values = {normalize_value(value) for column in weights for value in column.values}
    codes &= values if roles.sample.is_complete or len(values) > _MAX_SCALE_VALUES else codes
    ids = [int(label) for label in roles.nodes - missing if label.isdecimal() and len(label) < 20]
    # A node id lies within the range of the other ids, and a code outside it.
    low, high = max(min(ids, default=0) - 1, 1), max(ids, default=-1) + 1
    node_ids = frozenset(code for code in codes if low <= float(code) <= high)
    if dropped := sorted((codes & roles.nodes) - node_ids):
        message = (
            f"{format_values(dropped)} is a missing code, and so is no node as a source or a "
            "target. If it is a node, write NA for it among the weights instead."
        )
        roles = roles.add_ambiguity(message, [], {})
    return replace(roles, weight_codes=node_ids)


def _check_two_weights(
    roles: ColumnRoles, unused: list[ColumnProfile], indicators: list[ColumnProfile]
) -> None:
    """Raise if two similar columns may hold one direction each; no pair has a row for both."""
    numeric = list(filter(_has_tie_values, unused))[:MAX_CANDIDATE_COLUMNS]
    varying = [column for column in numeric if column in indicators]
    pairs = [(a, b) for a, b in combinations(numeric, 2) if are_anagrams(a.name, b.name)]
    pairs += [pair for pair in permutations(varying, 2) if is_named_after(pair, roles.endpoints)]
    n_dyads = len(set(roles.pairs))
    if not pairs and varying[1:] and n_dyads >= _MIN_PAIRS and roles.sample.is_complete:
        keys = ([*map(make_natural_sort_key, pair)] for pair in roles.pairs)
        is_ordered = len({a < b for a, b in keys if a != b}) == 1
        is_dyad_list = is_ordered or n_dyads > 0.9 * math.comb(len(roles.nodes), 2)
        pairs = [
            (a, b)
            for a, b in filter(has_similar_totals, pairwise(varying))
            if is_dyad_list or 0 in b.numbers or {*split_words(a.name)} & {*split_words(b.name)}
        ]
    names = [(a.reference, b.reference) for a, b in pairs if a.cells != b.cells]
    if candidates := [{"weight": a, "reverse_weight": b} for a, b in names]:
        options = " ".join(format_option(*item) for item in candidates[0].items())
        raise roles.sample.build_error(
            "no pair has a row for each direction, so two columns may hold one each. If so, give "
            f"{options}; if not, `weight=` alone.",
            [*candidates[:MAX_LISTED_CANDIDATES], {"weight": False}],
        )


def _has_tie_values(column: ColumnProfile) -> bool:
    """Check the cells, since a column named 'tie' or 'value' may hold words such as 'friend'."""
    others = filterfalse(str.isdecimal, column.known_cells)
    return 2 * list(map(parse_tie_value, others)).count(None) < len(column.known_cells)


def _is_counter(column: ColumnProfile) -> bool:
    return column.content_type == "row numbers" and len(column.cells) > _MAX_SCALE_VALUES


def _is_binary(column: ColumnProfile) -> bool:
    return len(set(column.cells)) == 2 < len(column.known_cells)


def _may_indicate_ties(column: ColumnProfile, roles: ColumnRoles) -> bool:
    """Return whether a column varies by pair, and is no time, wave, id or node attribute."""
    return (
        column.topic not in ("measure", "part")
        and column.content_type != "row numbers"
        and not (NameCategory.NODE.matches(column.name) or NameCategory.BOUND.matches(column.name))
        and (_has_tie_values(column) or _is_binary(column))
        and not roles.is_attribute(column)
    )
