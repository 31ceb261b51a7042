"""Select the one schema of a table that the evidence supports, and record its ambiguities."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from skrecip._runtime import format_option, format_values
from skrecip.io._cells import is_number
from skrecip.io._formats import LAYOUTS
from skrecip.io._parsing import ParseError
from skrecip.io._read_options import Ambiguity, ReadOptions
from skrecip.io._tables._column_names import (
    NameCategory,
    find_weight_column,
    fold_name,
    is_same_question,
    is_serial,
    strip_number,
)
from skrecip.io._tables._contests import assign_outcome, detect_contest, find_draw_flag
from skrecip.io._tables._endpoints import (
    check_relation_column,
    find_copy_columns,
    find_pairs_by_names,
    list_edge_schemas,
)
from skrecip.io._tables._header import (
    check_preamble,
    drop_extra_rows,
    split_inferred_header,
    split_named_header,
)
from skrecip.io._tables._matrix import MatrixLocation, find_matrix
from skrecip.io._tables._nominations import has_node_lists, list_nomination_schemas
from skrecip.io._tables._schema import (
    ENDPOINT_OPTIONS,
    MAX_CATEGORIES,
    MAX_LISTED_CANDIDATES,
    ColumnProfile,
    ColumnRoles,
    NamedColumns,
    Sample,
)
from skrecip.io._tables._weights import assign_weight

_MAX_LABEL_LENGTH = 80
_MAX_DIRECTION_VALUES = 6  # such as incoming, outgoing, missed, rejected


def infer_roles(sample: Sample, options: ReadOptions) -> MatrixLocation | ColumnRoles:
    """Return the only schema that the options, the column names and the values allow."""
    is_declared = check_preamble(sample.table.comments) or options.format in ("snap", "konect")
    layout = options.format if options.format in LAYOUTS else None
    layout = layout or ("matrix" if sample.table.is_matrix else "edgelist" if is_declared else None)
    is_matrix = layout == "matrix"
    body = None if is_matrix else split_named_header(sample, options)
    column_options = "source", "target", "weight", "reverse_weight", "outcome"
    is_list = layout or body or any(map(options.is_set, column_options))
    if (is_matrix or not is_list) and (grid := find_matrix(sample, options, is_matrix)):
        return grid
    sample = body or split_inferred_header(sample, options)
    if not sample.rows:
        line = sample.header and sample.header.line
        raise ParseError("the table has a header but no row of data. Export it again.", line)
    sample = drop_extra_rows(sample)
    if len(sample.nonempty_columns) < 2:
        raise ParseError(
            "only one column has values, and a network needs sources and targets. If the file is "
            "in another format, give `format=`."
        )
    named = NamedColumns(sample, options, layout)
    if not layout:
        check_relation_column(sample, named)
    schemas = _list_schemas(sample, named)
    is_oriented = options.outcome or options.reverse_where or options.reverse_weight
    for roles in () if is_oriented else schemas[:MAX_LISTED_CANDIDATES]:
        if contest := detect_contest(roles):
            ends = roles.arguments if schemas[1:] else {}
            contest._replace(candidates=[ends | x for x in contest.candidates]).resolve(options)
            return _assign_other_roles(roles, [contest])
    if len(schemas) != 1:
        raise _build_endpoint_error(sample, schemas)
    return _assign_other_roles(schemas[0], [])


def _list_schemas(sample: Sample, named: NamedColumns) -> list[ColumnRoles]:
    options = named.options
    pairs, has_weight = find_pairs_by_names(sample, named), bool(named.values)
    if options.weight is None and options.min_weight is not None:
        has_weight |= find_weight_column(dict(enumerate(sample.names))) is not None
    has_copies = bool(find_copy_columns(sample))
    if named.layout:
        may_be_survey = named.layout == "nominations"
    elif len(named.targets) == 1 or has_weight:
        may_be_survey = False
    elif pairs:  # It is a survey if 'alter2' follows 'alter', or each source's row lists several.
        source, target = pairs[0]
        stems = map(strip_number, sample.names)
        has_lists = named.is_key(source) and bool(named.targets or has_node_lists(source, target))
        may_be_survey = fold_name(target.name) in stems or has_lists
        may_be_survey &= not (has_copies or options.reverse_where)
    else:
        may_be_survey = not (named.targets and has_copies)
    surveys = list_nomination_schemas(sample, named) if may_be_survey else []
    return surveys or list_edge_schemas(sample, named, pairs)


def _build_endpoint_error(sample: Sample, schemas: list[ColumnRoles]) -> ParseError:
    hint = ""
    if any(roles.is_survey for roles in schemas):
        hint = ", or the layout with `format='edgelist'` or `format='nominations'`"
    elif not schemas and sum(map(NameCategory.NOMINEE.matches, sample.names)) > 2:
        hint = ". If no column says who made the choices, add one"
    return sample.build_error(
        "it is not clear which columns hold the senders and the receivers. Name them with "
        f"{ENDPOINT_OPTIONS}{hint}.",
        [roles.arguments for roles in schemas[:MAX_LISTED_CANDIDATES]],
    )


def _assign_other_roles(roles: ColumnRoles, ambiguities: list[Ambiguity]) -> ColumnRoles:
    """Complete a schema with the roles of the columns that are no endpoints."""
    sample, named = roles.sample, roles.named
    others = [c for c in sample.nonempty_columns if c not in (roles.source, *roles.targets)]
    short = [column for column in others if max(map(len, column.cells)) <= _MAX_LABEL_LENGTH]
    if named.outcome:
        roles = assign_outcome(roles, named.outcome)
    if roles.is_survey:
        attributes = [column for column in (others if sample.is_complete else short) if column.name]
        roles = replace(roles, attributes=attributes)
    else:
        direction = next(filter(_is_edge_type, sample.nonempty_columns), None)
        roles = assign_weight(replace(roles, direction=direction, draw_flag=find_draw_flag(roles)))
    if named.reverse_weight and roles.weight in (None, named.reverse_weight):
        raise ParseError(
            "`reverse_weight=` needs an edge list with another column for the weight from source "
            "to target. Name that with `weight=`."
        )
    splitters = []
    for column in roles.unused:
        if column not in short or column.content_type in ("amounts", "row numbers"):
            continue
        is_categorical = column.topic != "amount" and len(column.values) <= MAX_CATEGORIES
        is_oriented = named.reverse_where or named.outcome or ambiguities
        if not is_oriented and (ambiguity := _detect_direction(roles, column)):
            ambiguities.append(ambiguity)
        elif is_categorical or column.topic == "part":
            splitters.append(column)
    if not named.targets:
        ambiguities += _detect_other_endpoints(roles)
    if not roles.is_survey:
        ambiguities += _detect_totals(roles, others, named.options.missing)
    return replace(roles, splitters=splitters, ambiguities=[*ambiguities, *roles.ambiguities])


def _is_edge_type(column: ColumnProfile) -> bool:
    """Return whether this is Gephi's column that says which edges are directed."""
    edge_types = {"directed", "undirected", "mutual"}
    return fold_name(column.name) == "type" and set(map(str.casefold, column.values)) <= edge_types


def _detect_other_endpoints(roles: ColumnRoles) -> Iterator[Ambiguity]:
    """Yield the ambiguities of inferred endpoint columns."""
    (source, target), arguments = roles.endpoints, roles.arguments
    nodes = source.labels | target.labels
    for column in () if roles.layer else roles.unused:
        # Small numbers, such as ages, match ids by chance.
        n_nodes = sum(len(x) > 4 or not is_number(x) for x in column.labels & nodes)
        if n_nodes > max(2, len(column.labels) / 2) and not roles.is_attribute(column):
            is_settled = roles.is_stated or NameCategory.REJECTED.matches(column.name)
            yield Ambiguity(
                f"{column.title} holds node labels too, and may hold the ties. Name the endpoints "
                f"with {ENDPOINT_OPTIONS}.",
                [arguments | {"target": [column.reference]}],
                {} if is_settled or roles.outcome else arguments,
            )
            break
    names = [column.name for column in roles.targets]
    if roles.is_survey and not all(is_same_question(names[0], x) for x in names):
        yield Ambiguity(
            f"{format_values(names)} may answer one question or several. Name the columns of one "
            "question with `target=`.",
            [arguments | {"target": [x]} for x in arguments["target"][:MAX_LISTED_CANDIDATES]],
            arguments,
        )
    if not roles.is_survey and source.is_numeric and target.is_numeric:
        few, many = sorted((source.values, target.values), key=len)
        is_uneven = roles.sample.is_complete and 2 < len(few) < len(many) / 3
        is_uneven = is_uneven and all(is_serial(sorted(sorted(x), key=len)) for x in (few, many))
        if is_uneven or len({NameCategory.ITEM.matches(end.name) for end in roles.endpoints}) > 1:
            error = ParseError.two_mode(f"{source.title} and {target.title} number different sets")
            message = f"{error} If they are one set, name them with {ENDPOINT_OPTIONS}."
            yield Ambiguity(message, [], {} if roles.is_stated else arguments, is_listed=False)


def _detect_totals(
    roles: ColumnRoles, columns: list[ColumnProfile], missing: frozenset[str]
) -> list[Ambiguity]:
    """Detect a node whose weight is, for most other nodes, the sum of their remaining weights."""
    columns = [column for column in columns if column.content_type != "dates"]
    steps = [step for step in (1, -1) if columns and _has_hub(*roles.endpoints[::step])]
    amounts = [c for c in columns if steps and len(set(c.numbers)) > 2][:MAX_LISTED_CANDIDATES]
    for column, step in product(amounts, steps):
        weights = defaultdict[str, dict[str, float]](lambda: defaultdict(float))
        for pair, value in zip(roles.pairs, column.numbers, strict=True):
            weights[pair[::step][0]][pair[::step][1]] += value
        # With one other tie, two equal weights would pass. Published sums are often rounded.
        rows = [(row, sum(row.values())) for row in weights.values() if len(row) > 2]
        halves = Counter(x for row, n in rows for x in row if abs(2 * row[x] - n) < n / 100)
        for label, count in halves.most_common(1):
            is_handled = label in {"", *missing} or NameCategory.AGGREGATE.matches(label)
            if count > max(3, 0.6 * len(rows)) and not is_handled:
                message = (
                    f"{format_values([label])} holds the sums of {column.title}, so it may be a "
                    f"total and no node. Leave it out with {format_option('missing', label)}."
                )
                return [Ambiguity(message, [{"missing": [label]}], roles.arguments)]
    return []


def _has_hub(tails: ColumnProfile, heads: ColumnProfile) -> bool:
    """Return whether most nodes with several arcs share a target; a cheap necessary condition."""
    arcs = set(zip(tails.cells, heads.cells, strict=True))
    degrees = Counter(tail for tail, _ in arcs)
    counts = Counter(head for tail, head in arcs if degrees[tail] > 2)
    return max(counts.values(), default=0) > 0.6 * sum(n > 2 for n in degrees.values())


def _detect_direction(roles: ColumnRoles, column: ColumnProfile) -> Ambiguity | None:
    """Detect a column that gives the direction of each row, as 'send' and 'receive' do."""
    values = sorted(column.values)
    if not 2 <= len(values) <= _MAX_DIRECTION_VALUES or roles.is_attribute(column):
        return None
    backward = [value for value in values if NameCategory.BACKWARD.matches(value)]
    if {value.casefold() for value in values} in ({"s", "r"}, {"i", "o"}, {"to", "from"}):
        backward = [value for value in values if value.casefold() in ("r", "i", "from")]
    if not backward and len(values) == 2 and not (column.is_numeric and column.topic):
        # In any language, a tie that both nodes report is two opposite rows with opposite values.
        rows = {(*pair, x) for pair, x in zip(roles.pairs, column.cells, strict=True)}
        is_same = Counter(
            x == y for a, b, x in rows for y in values if a != b and (b, a, y) in rows
        )
        if is_same[False] > max(15, 0.6 * len(rows), 1.5 * is_same[True]):
            backward = values[1:]
    if not 0 < len(backward) < len(values):
        return None
    name = column.reference
    message = (
        f"{column.title} may give the direction of each row. Reverse some rows with "
        f"{format_option('reverse_where', {name: backward[0]})}. To keep one kind, or all rows as "
        "they stand, list the values with `where=`."
    )
    reverse, unchanged = {"reverse_where": {name: backward}}, {"where": {name: values}}
    return Ambiguity(message, [reverse, {"by": [name]}, unchanged], None)
