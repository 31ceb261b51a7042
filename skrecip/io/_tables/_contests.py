"""Tables of contests, whose arcs run from winner to loser. A draw is no arc."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise, permutations
from operator import sub
from typing import Any

import numpy as np

from skrecip._runtime import format_values
from skrecip.io._cells import is_missing, is_number, normalize_value, parse_tie_value
from skrecip.io._parsing import ParseError
from skrecip.io._read_options import Ambiguity
from skrecip.io._tables._column_names import NameCategory, fold_name, strip_common_affixes
from skrecip.io._tables._schema import (
    ENDPOINT_OPTIONS,
    MAX_CANDIDATE_COLUMNS,
    MAX_LISTED_CANDIDATES,
    ColumnPair,
    ColumnProfile,
    ColumnRoles,
)

_SCORE_LINE = re.compile(r"(\d{1,4}|1/2|½) ?[-–:] ?(\d{1,4}|1/2|½)")
_RESULT_WORDS = {"w": 1, "win": 1, "won": 1, "l": -1, "loss": -1, "lose": -1, "lost": -1}
_RESULT_WORDS |= {"d": 0, "t": 0, "x": 0}
_MAX_OUTCOME_VALUES = 50
_MIN_ROWS = 8  # with fewer, a column may look like an outcome by chance


def is_draw(cell: str) -> bool:
    """Return whether a cell of a draw flag marks a draw."""
    is_true = (parse_tie_value(cell) or 0) > 0 or cell.casefold() in ("y", "t", "d")
    return is_true or NameCategory.DRAW.matches(cell)


def decode_outcome(roles: ColumnRoles, cell: str) -> int | None:
    """Return 1 if the source won, -1 if the target won, 0 if neither, and None if unknown."""
    is_code = normalize_value(cell) in roles.named.options.missing
    return 0 if is_code else _decode_cell(cell, roles.outcome_type, roles.endpoints)


def _decode_cell(cell: str, outcome_type: str | None, ends: ColumnPair) -> int | None:
    if not cell or is_missing(cell) or NameCategory.DRAW.matches(cell):
        return 0
    key = re.sub("(?<=.)(wins?|won)$", "", fold_name(cell))
    if outcome_type == "column" and key:  # named in full, by a word or by an initial
        for sign, end, side in zip((1, -1), ends, _get_sides(ends), strict=True):
            if key == fold_name(end.name) or side.startswith(key) or side == key[0]:
                return sign
    if outcome_type != "code":
        return 0 if _RESULT_WORDS.get(key) == 0 or cell == "0" else None
    if scores := _SCORE_LINE.fullmatch(cell):
        first, second = (int(x) if x.isdecimal() else 0.5 for x in scores.groups())
        return (first > second) - (first < second)
    return int(np.sign(parse_tie_value(cell) or 0)) if is_number(cell) else _RESULT_WORDS.get(key)


def _classify_outcome(roles: ColumnRoles, column: ColumnProfile) -> str | None:
    """Return whether the cells name the winner's "node" or "column", or are a result "code".

    Either opponent must win sometimes, unlike with a copy of an endpoint or a positive weight.
    """
    rows = zip(roles.pairs, column.cells, strict=True)
    winners = [x == a for (a, b), x in rows if a != b and x in (a, b) and x in column.values]
    common = dict(Counter(column.known_cells).most_common(_MAX_OUTCOME_VALUES))
    n_draws = sum(count for value, count in common.items() if NameCategory.DRAW.matches(value))
    n_decided = len(column.known_cells) - n_draws
    if len(winners) > 0.6 * n_decided and 0.1 < sum(winners) / len(winners) < 0.9:
        return "node"
    for outcome_type in ("column", "code"):
        signs = Counter(_decode_cell(value, outcome_type, roles.endpoints) for value in common)
        is_letter = outcome_type == "column" and len(common) > 5  # an initial may match by chance
        if signs[1] and signs[-1] and 2 * signs[None] < len(common) and not is_letter:
            return outcome_type
    return None


def _get_sides(pair: ColumnPair) -> tuple[str, str]:
    return strip_common_affixes(pair[0].name, pair[1].name)


def is_named_after(pair: ColumnPair, ends: ColumnPair) -> bool:
    """Return whether two names differ as those of `ends` do: flow1, flow2 for city1, city2."""
    sides = _get_sides(pair)
    return all(sides) and all(map(str.startswith, _get_sides(ends), sides, strict=True))


def has_similar_totals(pair: ColumnPair) -> bool:
    """Return whether two numeric columns could be the same quantity for each endpoint."""
    one, other = (sum(map(abs, column.numbers)) for column in pair)
    return one / 2 < other < 2 * one


def assign_outcome(roles: ColumnRoles, columns: Sequence[ColumnProfile]) -> ColumnRoles:
    """Give the columns of the option `outcome` their role."""
    titles = " and ".join(column.title for column in columns)
    if roles.targets[1:] or len({*roles.endpoints, *columns}) != len(columns) + 2 or columns[2:]:
        raise ParseError(
            "a contest needs one source, one target, and one or two other columns for its "
            f"outcome; got {titles}. Correct `outcome=`."
        )
    if columns[1:]:
        is_reversed = is_named_after((columns[1], columns[0]), roles.endpoints)
        return replace(roles, outcome=columns[::-1] if is_reversed else columns)
    outcome_type = _classify_outcome(roles, columns[0])
    if outcome_type is None and not columns[0].is_numeric and columns[0].values <= roles.nodes:
        outcome_type = "node"  # one side may win nearly always
    if outcome_type is None:
        raise ParseError(
            f"{titles} has values such as {format_values(sorted(columns[0].values), 3)}, which do "
            "not identify the winner. In place of `outcome=`, keep the wins with `where=`, and "
            "reverse those of the target with `reverse_where=`. For scores, name both columns.",
            None,
            [arguments | {"outcome": None} for arguments in _list_code_arguments(columns[0])],
        )
    return replace(roles, outcome=columns, outcome_type=outcome_type)


def find_draw_flag(roles: ColumnRoles) -> ColumnProfile | None:
    """Return the column that marks draws. A 'tie' is a draw only beside a winner."""
    has_winner = NameCategory.WINNER.matches(roles.source.name) or bool(roles.outcome)
    for column in (column for column in roles.unused if 0 < len(column.values) <= 3):
        if NameCategory.DRAW.matches(column.name):
            is_flag = all(len(x) == 1 or parse_tie_value(x) in (0, 1) for x in column.values)
            is_flag &= max(column.numbers) <= 1  # unlike a count of draws
            if is_flag and (has_winner or "tie" not in fold_name(column.name)):
                return column
        elif has_winner and any(map(NameCategory.DRAW.matches, column.values)):
            return column
    return None


def detect_contest(roles: ColumnRoles) -> Ambiguity | None:
    """Return an ambiguity if the endpoints are two opponents and the winner is in other columns."""
    if roles.is_survey or roles.targets[1:]:
        return None
    varying = (c for c in roles.unused if c.known_cells and not roles.is_attribute(c))
    columns = list(islice(varying, MAX_CANDIDATE_COLUMNS))
    has_opponent = any(NameCategory.OPPONENT.matches(end.name) for end in roles.endpoints)
    candidates = _list_score_arguments(roles, columns, has_opponent)
    if not NameCategory.WINNER.matches(roles.source.name):
        results, codes = _list_result_arguments(roles, columns, has_opponent)
        candidates = results + candidates + codes
    if not candidates and not (has_opponent and roles.unused):
        return None
    names = [y for x in candidates[:1] for y in x.get("outcome") or x.get("where") or x.values()]
    message = (
        f"{roles.source.title} and {roles.targets[0].title} may be opponents, with the outcome "
        f"in {format_values(names) or 'another column'}. For arcs from winner to loser, name the "
        "column of the winner, or both scores, with `outcome=`. If each row is an arc as it "
        f"stands, name the endpoints with {ENDPOINT_OPTIONS}."
    )
    return Ambiguity(message, candidates[:MAX_LISTED_CANDIDATES], roles.arguments)


def _list_result_arguments(
    roles: ColumnRoles, columns: list[ColumnProfile], has_opponent: bool
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """List the options for columns that identify the winner, and those for unknown codes."""
    results, codes = [], []
    is_inferable = not roles.is_stated and len(roles.pairs) >= _MIN_ROWS
    for column in sorted(columns, key=lambda c: not NameCategory.OUTCOME.matches(c.name)):
        is_named = NameCategory.OUTCOME.matches(column.name)
        is_named |= column.content_type == "yes or no" and "win" in fold_name(column.name)
        if not (is_named or has_opponent or is_inferable):
            continue
        is_expected = has_opponent or (is_named and not roles.is_stated)
        outcome_type = _classify_outcome(roles, column)
        # Where no contest is expected, most numbers are weights or waves, and 12:30 is a time.
        is_ternary = is_inferable and bool(column.name) and column.values == {"1", "0", "-1"}
        is_plausible = is_expected or is_ternary or column.content_type == "text"
        if outcome_type and (outcome_type == "node" or is_plausible):
            results.append({"outcome": [column.reference]})
        elif is_expected and (is_named or len(columns) == 1):
            codes += _list_code_arguments(column)
    return results, codes


def _list_code_arguments(column: ColumnProfile) -> list[dict[str, Any]]:
    """List the options for two or three result codes; the rarest is the likeliest draw."""
    name, counts = column.reference, Counter(column.known_cells)
    codes = sorted(counts, key=lambda x: (x.casefold() not in ("0.5", "0,5", "x"), counts[x]))
    draws = {2: [""], 3: codes}.get(len(codes), [])
    codes = sorted(codes, key=lambda x: (parse_tie_value(x) == 0, x))
    wins = [[code for code in codes if code != draw] for draw in draws]
    return [{"where": {name: x}, "reverse_where": {name: x[1:]}} for x in wins]


def _list_score_arguments(
    roles: ColumnRoles, columns: list[ColumnProfile], has_opponent: bool
) -> list[dict[str, Any]]:
    """List the options for a pair of columns that may hold the scores or wins of both sides."""
    numeric = [c for c in columns if c.is_numeric and c.topic not in ("measure", "part")]
    numeric = [column for column in numeric if len(column.values) < len(column.cells)]  # no index
    if len(numeric) < 2:
        return []
    scores = [column for column in numeric if NameCategory.SCORE.matches(column.name)]
    wins = [c for c in numeric if re.search("win(?!n)|won|victories", fold_name(c.name))]
    # Without repeats or returns, two similar columns are more likely one weight for each direction.
    has_rematches = len(set(map(frozenset, roles.pairs))) < 0.98 * len(roles.pairs)
    is_inferable = not roles.is_stated and has_rematches and len(roles.pairs) >= _MIN_ROWS
    groups = [scores, wins, numeric * (has_opponent or is_inferable)]
    pairs = [p for x in groups for p in permutations(x, 2) if is_named_after(p, roles.endpoints)]
    if NameCategory.WINNER.matches(roles.source.name):  # then scores matter only to show draws
        pairs = [(a, b) for a, b in pairs if min(map(sub, a.numbers, b.numbers, strict=True)) == 0]
        pairs = [(a, b) for a, b in pairs if a.known_cells == a.cells and b.known_cells == b.cells]
    elif has_opponent or not roles.is_stated:
        groups[2] = [column for column in groups[2] if has_opponent or "0" in column.values]
        step = 1 if roles.source.index < roles.targets[0].index else -1
        pairs += [p for group in groups for p in pairwise(group[::step]) if has_similar_totals(p)]
    if not pairs:
        return []
    first, names = pairs[0][0], [column.reference for column in pairs[0]]
    outcome, weights = {"outcome": names}, {"weight": names[0], "reverse_weight": names[1]}
    are_weights = first in wins or (first.topic == "amount" and first not in scores)
    return [weights, outcome] if are_weights else [outcome, weights]
