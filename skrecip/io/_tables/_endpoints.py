"""The candidate endpoint columns of an edge list, by their names or else by their values."""

from collections import Counter
from itertools import chain, combinations, pairwise

from skrecip.io._cells import parse_tie_value
from skrecip.io._sources import Body, format_cell
from skrecip.io._tables._column_names import (
    NameCategory,
    are_anagrams,
    find_endpoint_columns,
    is_target_first,
    match_endpoint_words,
    split_words,
    strip_number,
)
from skrecip.io._tables._schema import (
    ENDPOINT_OPTIONS,
    MAX_CANDIDATE_COLUMNS,
    MAX_CATEGORIES,
    ColumnPair,
    ColumnProfile,
    ColumnRoles,
    NamedColumns,
    Sample,
)

_MAX_HEADERLESS_COLUMNS = 8  # a wider table without a header is a matrix or a nomination list
_MAX_NARROW_COLUMNS = 4  # so narrow a table is an edge list without further evidence
_MIN_ROWS_FOR_OVERLAP = 8  # with fewer, the endpoint columns may be disjoint by chance
_MAX_LAYERS = 50  # in the sample


def list_edge_schemas(
    sample: Sample, named: NamedColumns, pairs: list[ColumnPair]
) -> list[ColumnRoles]:
    """List the best schemas as an edge list; `pairs` are those that the header names."""
    known_end = named.source or next(iter(named.targets), None)
    is_stated = bool(pairs or known_end or named.layout)
    if named.source and named.targets:
        pairs = [(named.source, named.targets[0])]
    pairs = pairs or [
        (b, a) if is_target_first(a.name, b.name) else (a, b)
        for a, b in _find_pairs_by_values(sample, named, known_end)
    ]
    if known_end:
        pairs = [(a, b) if (a is known_end) == bool(named.source) else (b, a) for a, b in pairs]
    copies = find_copy_columns(sample)
    return [
        ColumnRoles(named, a, named.targets or [b, *copies], is_stated=is_stated) for a, b in pairs
    ]


def find_copy_columns(sample: Sample) -> list[ColumnProfile]:
    """Return the columns Cc and Bcc of a mail log."""
    return [c for c in sample.columns if c.topic == "copies" and c.content_type != "yes or no"]


def find_pairs_by_names(sample: Sample, named: NamedColumns) -> list[ColumnPair]:
    """Return the pairs named as endpoints, unless their values disagree or describe the first."""
    ends, columns = {named.source, *named.targets[:1]} - {None}, sample.columns
    pairs = [
        pair
        for source, target in find_endpoint_columns(sample.names)
        if ends <= set(pair := (columns[source], columns[target]))
        and not any(column.content_type == "dates" or column in named.values for column in pair)
        and not (NameCategory.BOUND.matches(pair[0].name) and _is_interval(named, pair))
    ]
    pairs = [pair for pair in pairs if pairs[1:] and _count_shared(pair)] or pairs[:1]
    others = [p for p in pairs[1:] if set(p).isdisjoint(pairs[0]) and not _describes(p, pairs[0])]
    return pairs[:1] + others


def _may_hold_nodes(sample: Sample, column: ColumnProfile) -> bool:
    """Return whether the type and the name of a column allow node labels."""
    is_leading = column in sample.nonempty_columns[:2]
    if column.content_type == "yes or no" and (sample.header or not is_leading):
        return False
    if len(column.values) < 2 and sample.is_complete and not is_leading:
        return False
    has_labels = column.content_type not in ("nothing", "dates", "amounts")
    return has_labels and column.topic in (None, "part")


def _list_possible_pairs(sample: Sample, named: NamedColumns) -> list[ColumnPair]:
    """List the pairs of columns that may be the endpoints, from the left."""
    used = {*named.parts, *named.values}
    columns = [c for c in sample.nonempty_columns if c not in used and _may_hold_nodes(sample, c)]
    # A data frame is saved with its index: row numbers, or a key without a name.
    unnamed = [c for c in columns if sample.header and not c.name and named.is_key(c)]
    rest = [c for c in columns if c.content_type != "row numbers" and c not in unnamed]
    if len(rest) > 2 or (len(rest) == 2 and _count_shared((rest[0], rest[1])) > 1):
        columns = rest
    # None of friend1, friend2, friend3 is a source, and giftsAB and giftsBA are two weights.
    stems = Counter(strip_number(c.name) for c in columns if NameCategory.NOMINEE.matches(c.name))
    nominees = {c for c in columns if (stem := strip_number(c.name)) and stems[stem] > 2}
    pairs = list(combinations(columns[:MAX_CANDIDATE_COLUMNS], 2))
    weights = {c for a, b in pairs if are_anagrams(a.name, b.name) for c in (a, b)}
    return [pair for pair in pairs if set(pair) - nominees and weights.isdisjoint(pair)]


def _find_pairs_by_values(
    sample: Sample, named: NamedColumns, known_end: ColumnProfile | None
) -> list[ColumnPair]:
    """Return the pairs of columns that share labels. Usually they are the first two."""
    filled = sample.nonempty_columns
    leading = filled[0], filled[1]
    if len(filled) == 2:
        is_measure = any(c.content_type == "dates" or c.topic not in (None, "part") for c in filled)
        return [] if is_measure or set(leading) & set(named.parts) else [leading]
    pairs = _list_possible_pairs(sample, named)
    if known_end:
        possible = set(chain.from_iterable(pairs)) - {known_end}
        pairs = [(known_end, column) for column in filled if column in possible]
    elif not sample.header and named.layout:
        return [leading]
    if not pairs or (len(filled) > _MAX_HEADERLESS_COLUMNS and not (sample.header or known_end)):
        return []
    first = pairs[0]
    # The sample of a large file may show no overlap: it may have one source, or no node twice.
    one, other = (max(map(len, column.values), default=0) for column in first)
    may_overlap = not sample.is_complete and (abs(one - other) < 3 or len(first[0].values) < 100)
    is_plain = not sample.header and all(column.is_numeric for column in first)
    if is_plain and (may_overlap or _count_shared(first)) and not _is_interval(named, first):
        return [first]
    scores = {p: _count_shared(p) for p in pairs if _has_overlap(p) and not p[0].describes(p[1])}
    if may_overlap and first[0].is_numeric == first[1].is_numeric:
        scores[first] = min(len(column.values) for column in first)
    if scores:
        return _select_best_pairs(scores, first)
    # Without any overlap the first pair is taken, and is checked again once all rows are read.
    is_tiny = first == leading and len(sample.rows) < _MIN_ROWS_FOR_OVERLAP
    return [first] if is_tiny or len(filled) <= _MAX_NARROW_COLUMNS else []


def _select_best_pairs(scores: dict[ColumnPair, int], first: ColumnPair) -> list[ColumnPair]:
    """Return the pair that shares most labels, and those that score nearly as well."""
    ranked = sorted(scores, key=lambda pair: -scores[pair])[:MAX_CANDIDATE_COLUMNS]
    ranked = [p for k, p in enumerate(ranked) if not any(_describes(p, q) for q in ranked[:k])]
    loop_shares = {pair: _compute_loop_share(pair) for pair in ranked}
    # Self-loops are rare, but a column agrees with its copy, and two weights often agree.
    similar = [p for p in ranked if _count_shared(p) >= 0.6 * len(p[0].labels | p[1].labels)]
    max_share = 0.1 if 0 in map(loop_shares.get, similar) else 0.9
    ranked = [p for p in ranked if loop_shares[p] <= (0.99 if p == first else max_share)] or ranked
    # Paired names, or text labels, are better evidence than small numbers that match by chance.
    for is_better in (_has_paired_names, lambda pair: not pair[0].is_numeric):
        better = list(filter(is_better, ranked))
        if better and 3 * scores[better[0]] >= scores[ranked[0]]:
            ranked = better
    best = ranked[0]
    # An export has a sparse column for each relation, among which values cannot decide.
    if any(2 * len(column.known_cells) < len(column.cells) for column in best):
        relations = [pair for pair, share in loop_shares.items() if share < 0.5 or pair == best]
        return sorted(relations, key=lambda pair: -len(pair[0].known_cells))
    # Posts and the posts that they answer share more values than their authors do.
    others = [pair for pair in ranked if set(pair).isdisjoint(best)]
    authors = [pair for pair in similar if pair in others and scores[pair] > MAX_CATEGORIES]
    keys = {c for pair in ranked for c in pair if len(c.values) == len(c.cells)}
    if authors and keys & set(best) and not keys & set(authors[0]):
        return [authors[0], best]
    min_ratios = {pair: 1 / 3 if pair in others else 0.8 for pair in ranked}
    if first[0].is_numeric:
        # Few sources share few labels with their targets, so only a close match beats the first.
        min_ratios[first] = 0.5 * (best in similar or bool(first[0].topic))
    return [pair for pair in ranked if scores[pair] >= min_ratios[pair] * scores[best]]


def _count_shared(pair: ColumnPair) -> int:
    return len(pair[0].labels & pair[1].labels)


def _compute_loop_share(pair: ColumnPair) -> float:
    rows = zip(pair[0].cells, pair[1].cells, strict=True)
    is_loop = [a == b for a, b in rows if a in pair[0].values and b in pair[1].values]
    return sum(is_loop) / max(len(is_loop), 1)


def _has_overlap(pair: ColumnPair) -> bool:
    return 5 * _count_shared(pair) > min(len(column.labels) for column in pair)


def _describes(pair: ColumnPair, other: ColumnPair) -> bool:
    """Return whether `pair` holds attributes, or aliases, of the nodes in `other`."""
    orders = (pair, pair[::-1]) if set(pair).isdisjoint(other) else ()
    return any(all(map(ColumnProfile.describes, order, other, strict=True)) for order in orders)


def _is_interval(named: NamedColumns, pair: ColumnPair) -> bool:
    """Return whether `pair` has ascending numbers, and two other columns could be endpoints."""
    if not all(column.is_numeric for column in pair):
        return False
    rows = zip(*(map(parse_tie_value, column.cells) for column in pair), strict=True)
    if any(a is not None and b is not None and a > b for a, b in rows):
        return False
    others = (p for p in _list_possible_pairs(named.sample, named) if set(p).isdisjoint(pair))
    return any(_has_overlap(other) and _count_shared(other) > 3 for other in others)


def _has_paired_names(pair: ColumnPair) -> bool:
    """Return whether two names form a pair: from_station and to_station, or user1 and user2."""
    one, other = (split_words(column.name) for column in pair)
    differ_in_one_word = len(one) == len(other) > 1 and len(set(one) - set(other)) == 1
    return differ_in_one_word or bool(match_endpoint_words(pair[0].name, pair[1].name))


def check_relation_column(sample: Sample, named: NamedColumns) -> None:
    """Raise if the rows are triples of two nodes and a relation, in any order."""
    columns, used = sample.nonempty_columns[:3], {*named.parts, *named.values}
    if len(columns) < 3 or named.source or named.targets or used.intersection(columns):
        return
    for relation in columns:
        source, target = (column for column in columns if column is not relation)
        if not _is_relation(sample, relation, (source, target)):
            continue
        words = {*split_words(source.name), *split_words(target.name)}
        if not words & {"head", "subject"} and find_pairs_by_names(sample, named):
            continue  # 'source', 'target' and 'relation' are a multiplex edge list
        ends, name = ColumnRoles(named, source, [target]).arguments, relation.reference
        layers = [ends | {"by": [name]}, ends | {"where": {name: relation.known_cells[:1]}}]
        is_constant = sample.is_complete and len(relation.values) == 1
        candidates = [ends] if is_constant else [*layers, ends]
        if relation.is_numeric and relation is not columns[2]:
            candidates.append(ColumnRoles(named, columns[0], [columns[1]]).arguments)
        raise sample.build_error(
            f"{relation.title} has few values, and {source.title} and {target.title} share "
            "theirs, so it may hold a layer or a relation. Read each with `by=`, or one with "
            f"`where=`; or merge them by naming the endpoints with {ENDPOINT_OPTIONS}.",
            candidates,
        )


def _is_relation(sample: Sample, relation: ColumnProfile, ends: ColumnPair) -> bool:
    n_layers, (source, target) = len(relation.values), ends
    if any(end.content_type not in ("text", "whole numbers") for end in ends):
        return False
    if sample.header or not relation.is_numeric:
        is_text = relation.content_type == "text"
        if not (NameCategory.RELATION.matches(relation.name) if sample.header else is_text):
            return False
        is_category = 1 < n_layers <= len(relation.known_cells) / 4 and _count_shared(ends) > 0
        is_node = not relation.is_numeric and any(_has_overlap((relation, end)) for end in ends)
        is_attribute = any(map(relation.describes, ends)) and not sample.header
        is_triple = len(sample.nonempty_columns) == 3 or relation.index < target.index
        return is_category and is_triple and not (is_node or is_attribute)
    # Numbers after the endpoints are weights. Before a numeric target, they look like nodes.
    are_small = all(x.isdecimal() and len(x) < 4 for x in relation.values)
    if not (are_small and n_layers <= _MAX_LAYERS and relation.index < target.index):
        return False
    if sample.is_complete:
        return _are_endpoints(n_layers, source.values, target.values)
    # The sample of a sorted edge list has few sources, but then has each pair once.
    pairs = set(zip(relation.cells, source.cells, strict=True))
    if all(a <= b for a, b in pairwise(relation.numbers)) and len(pairs) > 0.9 * len(sample.rows):
        return False
    if _are_endpoints(n_layers, source.values, target.values):
        return True
    if not n_layers <= MAX_CATEGORIES < len(target.values):
        return False
    body = Body(sample.rows[0].line, None, 0, len(sample.rows[0].cells))
    indices = [column.index for column in (relation, *ends)]
    stored = sample.table.columns(body, sorted(indices))
    layers, one, other = ({*map(format_cell, stored[k].unique().to_pylist())} for k in indices)
    return _are_endpoints(len(layers), one, other)


def _are_endpoints(n_layers: int, one: set[str], other: set[str]) -> bool:
    """Require most of each set to be in the other, since a few weights would be among the ids."""
    return len(one & other) > max(2 * n_layers, 4, 0.4 * max(len(one), len(other)))
