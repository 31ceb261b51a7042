"""Covariates of dyads: `same(x)`, `absdiff(x)`, `sum(x)`, `factor(x)` or a named matrix.

A term is parsed, never evaluated as code.
"""

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skrecip._runtime import format_count, format_option, format_values, truncate_text
from skrecip.network._adjustment import encode_groups
from skrecip.network._arcs import FloatArray
from skrecip.network._network import Network, get_arcs, require_labels
from skrecip.network._pair_values import align_matrix, get_entries

_DYAD_FUNCTIONS: dict[str, Any] = {
    "same": lambda first, second: 1.0 - np.abs(np.sign(first - second)),  # keeps a NaN
    "absdiff": lambda first, second: np.abs(first - second),
    "sum": np.add,
    "factor": np.add,
}
_ERGM_NAMES = {"nodematch": "same", "nodecov": "sum"}
_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)\s*", re.DOTALL)
_FORMS = "same(x), absdiff(x), sum(x) or factor(x) of a node attribute x, or a dict {name: matrix}"
_MAX_LEVELS = 30  # each is a coefficient, and the work grows as their square


@dataclass(frozen=True, eq=False)
class Term:
    """A number for each ordered pair of nodes: finite on observed dyads, perhaps NaN elsewhere."""

    name: str
    kind: str
    attribute: Any
    _data: Any = field(repr=False)  # a number per node, or a result of `align_matrix`
    level: int | None = None  # a factor's level, as an index into `levels`
    levels: pd.Series | None = field(default=None, repr=False)  # node count by level

    @property
    def by_node(self) -> FloatArray:
        """The value of each node, for a term of a node attribute."""
        return np.asarray(self._data)

    def values(self, first: Any, second: Any) -> FloatArray:
        """Evaluate the term at the pairs of broadcast node indices `first` and `second`."""
        if self.kind == "matrix":
            return get_entries(self._data, first, second)
        return np.asarray(_DYAD_FUNCTIONS[self.kind](self._data[first], self._data[second]))


def parse_terms(network: Network, terms: Any, *, name: str, symmetric: bool) -> list[Term]:
    """Parse the terms of the parameter `name`; `symmetric` requires symmetric matrices."""
    parsed: dict[str, Term] = {}
    for text, matrix in _iterate_terms(terms, name):
        title = f"'{truncate_text(text, 60)}'"
        try:
            if matrix is None:
                new_terms = _parse_attribute_term(network, text)
            else:
                aligned = align_matrix(network, matrix, title, symmetric)
                new_terms = [Term(text, "matrix", None, aligned)]
            if any(term.name in parsed for term in new_terms):
                raise ValueError("is given twice. Keep one, or give each matrix its own name.")
        except ValueError as error:
            problem = str(error).removeprefix(f"{title} ")
            raise ValueError(f"In `{name}=`, the term {title} {problem}") from None
        parsed |= {term.name: term for term in new_terms}
    return list(parsed.values())


def _iterate_terms(terms: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield (text, None) for a term of an attribute, and (name, matrix) for a matrix."""
    if terms is None:
        return
    for item in terms if isinstance(terms, list | tuple) else [terms]:
        if isinstance(item, str):
            yield item, None
        elif isinstance(item, Mapping):
            for key, matrix in item.items():
                if not isinstance(key, str) or re.fullmatch(r"intercept|rho(:.*)?|\s*", key):
                    raise ValueError(
                        f"In `{name}=`, '{truncate_text(key)}' cannot name a matrix. Use text "
                        "other than 'rho' and 'intercept', which name rows of the results."
                    )
                yield key, () if matrix is None else matrix
        else:
            raise ValueError(
                f"`{name}=` takes terms, or a list of them: {_FORMS}. It got an object of type "
                f"{type(item).__name__}."
            )


def _parse_attribute_term(network: Network, text: str) -> list[Term]:
    call = _CALL.fullmatch(text)
    if not call:
        raise ValueError(f"is not of a known form. Write {_FORMS}.")
    kind, argument = call.groups()
    kind = "factor" if kind == "nodefactor" else kind
    if kind not in _DYAD_FUNCTIONS:
        match = _ERGM_NAMES.get(kind) or _find_close_match(kind, list(_DYAD_FUNCTIONS))
        suggestion = f" Did you mean {match}({truncate_text(argument)})?" if match else ""
        raise ValueError(f"is not of a known form.{suggestion} Write {_FORMS}.")
    attribute = _find_attribute(network, argument)
    column = network.node_attributes[attribute]
    if column.dtype.kind not in "biuf":
        column = column.astype(object)
        column = column.mask([isinstance(value, str) and not value.strip() for value in column])
    is_missing = column.isna().to_numpy(copy=True)
    is_missing[get_arcs(network).absent] = False
    if is_missing.any():
        raise ValueError(
            f"has no value for {format_count(int(is_missing.sum()), 'node')}: "
            f"{format_values(network.nodes[is_missing], 5)}. Fill them in, or remove those nodes."
        )
    if kind == "factor":
        return _build_factor_terms(network, column, attribute)
    data = _encode_labels(column) if kind == "same" else _convert_to_numbers(column, attribute)
    return [Term(f"{kind}({attribute})", kind, attribute, data)]


def _build_factor_terms(network: Network, column: pd.Series, attribute: Any) -> list[Term]:
    """Return a term for each level but the commonest: the count of a pair's nodes in it."""
    labels = np.where(np.isnan(_encode_labels(column)), np.array(None), column.to_numpy(object))
    codes, names = encode_groups(require_labels(network, False), labels, str(attribute))
    if len(names) > _MAX_LEVELS:
        raise ValueError(
            f"has {len(names):,} levels, and a factor takes {_MAX_LEVELS}. Merge some. Or "
            f"estimate ρ within each level, as groups: {format_option('groups', attribute)}."
        )
    if len(names) < 2:
        raise ValueError(
            f"has only the level {format_values(names)}, so nothing varies. Leave it out."
        )
    levels = pd.Series(np.bincount(codes[codes >= 0]), names.rename("level"))
    texts = list(map(str, names)) if len(set(map(str, names))) == len(names) else map(repr, names)
    indicators = np.where(codes < 0, np.nan, codes == np.arange(len(names))[:, None])
    return [
        Term(f"factor({attribute}={text})", "factor", attribute, indicators[level], level, levels)
        for level, text in enumerate(texts)
        if level != levels.argmax()
    ]


def _find_attribute(network: Network, argument: str) -> Any:
    columns = network.node_attributes.columns
    known = {str(column): column for column in columns}
    for spelling in (argument, argument.strip(), argument.strip().strip("'\"")):
        if spelling not in known:
            continue
        if list(columns).count(known[spelling]) > 1:
            raise ValueError("names an attribute that the nodes have twice. Rename one of them.")
        return known[spelling]
    if re.search(r"\)\s*[+,*:]\s*\w+\s*\(", argument):
        raise ValueError('holds several terms. Give them one by one: ["same(x)", "sum(y)"].')
    if not known:
        raise ValueError(
            "needs a node attribute, and the nodes have none. Read them with the network, set "
            "network.node_attributes[name] on a Network, or give a dict {name: matrix}."
        )
    match = _find_close_match(argument.strip(), list(known))
    suggestion = f" Did you mean '{truncate_text(match)}'?" if match else ""
    raise ValueError(
        f"names no attribute of the nodes; they have {format_values(known, 20)}.{suggestion}"
    )


def _find_close_match(word: str, known: list[str]) -> str | None:
    folded = {name.casefold(): name for name in known}
    match = difflib.get_close_matches(word.casefold(), folded, n=1)
    return folded[match[0]] if match else None


def _encode_labels(column: pd.Series) -> FloatArray:
    try:
        codes, _ = pd.factorize(column)
    except TypeError:
        raise ValueError("needs one label per node, not a list. Give a matrix instead.") from None
    return np.where(codes < 0, np.nan, codes)


def _convert_to_numbers(column: pd.Series, attribute: Any) -> FloatArray:
    """Convert an attribute, which may be text, to finite numbers."""
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    is_invalid = ~np.isfinite(numbers) & column.notna().to_numpy()
    if is_invalid.any():
        title = truncate_text(attribute)
        raise ValueError(
            f"needs finite numbers, and the attribute has {format_values(column[is_invalid], 3)}. "
            f"Recode it, or use same({title}) or factor({title}) for categories."
        )
    return np.array(numbers)
