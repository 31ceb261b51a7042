"""Tables with a row for each node: nomination lists, and node tables that name no other node."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise

from skrecip.io._cells import is_missing, parse_names, split_list
from skrecip.io._parsing import choose_layer
from skrecip.io._tables._column_names import NameCategory, group_series, is_same_question
from skrecip.io._tables._schema import (
    MAX_CANDIDATE_COLUMNS,
    ColumnProfile,
    ColumnRoles,
    NamedColumns,
    Sample,
)

type Questions = dict[tuple[str, str], list[ColumnProfile]]  # by question and wave


def list_nomination_schemas(sample: Sample, named: NamedColumns) -> list[ColumnRoles]:
    """List the schema as a nomination list, if any, after the edge lists that fit as well."""
    others = [c for c in sample.columns if c not in (named.source, *named.parts)]
    series = group_series({column.index: column.name for column in others if column.name})
    questions = {key: [sample.columns[k] for k in indices] for key, indices in series.items()}
    questions = {key: columns for key, columns in questions.items() if columns[1:] or key[1]}
    respondent = named.source or _find_respondent_column(sample, named, questions)
    later = [column for column in others if column.index > respondent.index]
    survey = ColumnRoles(named, respondent, named.targets or later, True, bool(named.targets))
    if named.targets:
        return [survey]
    has_key = bool(later) and named.is_key(respondent)
    if not (has_key or questions or named.layout):  # as in most edge lists
        return []
    answers = [
        column
        for column in sample.nonempty_columns
        if column not in (respondent, *named.parts)
        and column.content_type not in ("dates", "row numbers")
        and not (column.is_numeric and column.topic)
        and _compute_respondent_share(respondent, column) >= 0.5
    ]

    def is_question(stem: str, columns: list[ColumnProfile]) -> bool:
        # Beside the unnamed index of a data frame, node1 and node2 are the endpoints of arcs.
        is_endpoint = NameCategory.NODE.matches(stem) and not respondent.name
        if respondent in columns or not stem or is_endpoint:
            return False
        if NameCategory.NOMINEE.matches(stem):
            return any(_compute_respondent_share(respondent, column) for column in columns)
        is_named_id = NameCategory.NODE.matches(respondent.name) and len(columns) > 2
        is_id = is_named_id or named.is_key(respondent)
        return is_id and any(c in answers for c in columns) and not _is_index(respondent, columns)

    questions = {key: columns for key, columns in questions.items() if is_question(key[0], columns)}
    if any(columns[1:] for columns in questions.values()) or len(questions) > 1:
        return [_select_question(survey, questions, answers)]
    if named.layout == "nominations" and later:
        answers = (respondent.is_numeric and _filter_nominees(answers)) or answers
        has_answers = has_key and answers and sample.header
        return [replace(survey, targets=answers) if has_answers else survey]
    if not has_key:
        return []
    return _list_by_names(survey, answers) if sample.header else _list_by_values(survey, answers)


def _list_by_names(survey: ColumnRoles, answers: list[ColumnProfile]) -> list[ColumnRoles]:
    """List schemas from columns outside any series, where a grade could pass for a respondent."""
    answers = [c for c in answers if not NameCategory.REJECTED.matches(c.name)] or answers
    similar = [column for column in answers if is_same_question(answers[0].name, column.name)]
    answers = similar if len(similar) > 1 else answers
    respondent, nominees = survey.source, _filter_nominees(answers)
    is_certain = not respondent.is_numeric or len(nominees) > 1 or len(answers) < 2
    if respondent.is_numeric and is_certain:
        answers = [column for column in answers if column in nominees or not column.is_numeric]
    has_placeholders = any({"0", "NA"} & set(c.cells) - set(respondent.cells) for c in nominees)
    if has_placeholders and answers == nominees:
        return [replace(survey, targets=answers)]
    return _add_edge_schemas(survey, answers, is_certain)


def _list_by_values(survey: ColumnRoles, answers: list[ColumnProfile]) -> list[ColumnRoles]:
    """List schemas without a header, from ragged rows or from columns that name respondents."""
    sample, is_numeric, later = survey.sample, survey.source.is_numeric, survey.targets
    filled = [column for column in later if column.known_cells]
    similar = [c for c in filled if c.content_type != "amounts" and c.is_numeric == is_numeric]
    is_uniform = similar == filled
    # In an incomplete sample, most nominees have no row yet.
    answers = [column for column in answers if column in similar] if sample.is_complete else similar
    # The last row may be short only because the file is truncated.
    lengths = [sum(bool(x) and not is_missing(x) for x in row.cells) for row in sample.rows[:-1]]
    is_ragged = len(set(lengths)) > 1 and (max(lengths) > 2 or lengths.count(1) > 1)
    if is_uniform and is_ragged and (is_numeric or later[0] in answers):
        return [survey]
    # A weight may repeat a number within its row, but a nomination does not.
    rows = ([cell for cell in row.cells if cell.isdigit() and cell != "0"] for row in sample.rows)
    has_repeats = any(len(set(numbers)) < len(numbers) for numbers in rows)
    if is_numeric and (has_repeats or not (is_uniform or sample.is_complete)):
        return []
    return _add_edge_schemas(survey, answers, not is_numeric or (is_uniform and len(later) > 2))


def _add_edge_schemas(
    survey: ColumnRoles, answers: list[ColumnProfile], is_certain: bool
) -> list[ColumnRoles]:
    """Return the possible edge lists and the survey; nothing if no row names several nodes."""
    has_several = len(answers) > 1 or any(has_node_lists(survey.source, c) for c in answers)
    if not has_several or _is_index(survey.source, answers):
        return []
    pairs = [] if is_certain else pairwise([survey.source, *answers[:2]])
    edge_lists = [ColumnRoles(survey.named, source, [target]) for source, target in pairs]
    return [*edge_lists, replace(survey, targets=answers)]


def _filter_nominees(columns: list[ColumnProfile]) -> list[ColumnProfile]:
    return [column for column in columns if NameCategory.NOMINEE.matches(column.name)]


def has_node_lists(respondent: ColumnProfile, column: ColumnProfile) -> bool:
    """Return whether some cell of `column` names several respondents."""
    return any(len(names) > 1 for names in _parse_answers(respondent, column).values())


def _find_respondent_column(
    sample: Sample, named: NamedColumns, questions: Questions
) -> ColumnProfile:
    """Return the column that explains most of the answers, and is best covered by them."""
    answers = named.targets or [column for columns in questions.values() for column in columns]
    nominees = _filter_nominees(sample.nonempty_columns)
    repeating = {column for column in answers + nominees if not named.is_key(column)}
    candidates = [
        c
        for k, c in enumerate(sample.nonempty_columns)
        if c not in (*named.parts, *named.targets) and c.topic != "measure"
        if NameCategory.NODE.matches(c.name) or (k < MAX_CANDIDATE_COLUMNS and c not in repeating)
    ]
    if not sample.header or not candidates:
        return (candidates if named.parts and candidates else sample.nonempty_columns)[0]
    others = [c for c in sample.nonempty_columns if not (answers and c.is_numeric)]
    columns = {*answers, *nominees, *others}
    counts = Counter(chain.from_iterable(column.known_cells for column in columns))
    lists = (cell for column in columns if column.content_type == "text" for cell in column.values)
    counts.update(name for cell in lists for name in split_list(cell) if name != cell)

    def score_column(column: ColumnProfile) -> tuple[float, bool]:
        own_counts = Counter(column.known_cells if column in columns else ())
        n_named = sum(counts[value] > own_counts[value] for value in column.values)
        coverage = n_named**2 / max(len(column.values), 1)
        return coverage * (1 + NameCategory.NODE.matches(column.name)), named.is_key(column)

    return max(candidates, key=score_column)


def _select_question(
    survey: ColumnRoles, questions: Questions, answers: list[ColumnProfile]
) -> ColumnRoles:
    """Return the schema of one question or wave, each of which is a layer."""
    stems, waves = (set(part) for part in zip(*questions, strict=True))
    names = [
        stem if len(waves) < 2 or not wave else wave if len(stems) < 2 else f"{stem}_{wave}"
        for stem, wave in questions
    ]
    index, name = choose_layer(names, survey.named.options.layer, "questions or waves")
    columns = set(list(questions.values())[index])
    if len(names) == 1:  # 'best_friend' belongs with friend2 and friend3
        nominees = (column for column in _filter_nominees(answers) if not column.is_numeric)
        columns.update(c for c in nominees if not NameCategory.REJECTED.matches(c.name))
    return replace(survey, targets=sorted(columns, key=lambda c: c.index), layer=name)


def _parse_answers(respondent: ColumnProfile, column: ColumnProfile) -> dict[str, list[str]]:
    known = set(respondent.cells)
    return parse_names((set(column.cells) - known) | {""}, known, is_survey=True)


def _compute_respondent_share(respondent: ColumnProfile, column: ColumnProfile) -> float:
    parsed, known = _parse_answers(respondent, column), set(respondent.cells)
    names = [name for cell in column.cells for name in parsed.get(cell, (cell,))]
    return sum(name in known for name in names) / max(len(names), 1)


def _is_index(respondent: ColumnProfile, columns: Sequence[ColumnProfile]) -> bool:
    """Return whether few 'respondents' are ever named, as with row numbers beside an edge list."""
    values = {cell for column in columns for cell in column.values}
    has_lists = any(has_node_lists(respondent, c) for c in columns if not c.is_numeric)
    return respondent.is_numeric and not has_lists and 2 * len(values) <= len(respondent.values)
