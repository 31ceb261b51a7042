"""Mark options in messages, and translate the marks for each interface.

A message marks an option as a keyword of the library between backticks: `min_weight=` alone, or
`method="exact"` with a value. A caller of the library reads that unchanged. `translate_options`
turns the marks into the command's flags or the keywords of `analyze`; for a page it drops the
sentences that contain them, so advice belongs in a sentence of its own. If the keyword is another
function's, a note such as "(in read_networks)" follows the mark, shown only in the library.
"""

import ast
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

from skrecip._runtime._text import escape_text, format_paragraphs

type Interface = Literal["shell", "analyze", "page"]

_MARK = re.compile(r"`([a-z_0]+)=([^`\n]*)`(?: \(in [\w, ]+\))?")
_SENTENCE_END = re.compile(r"(?<=[.?!])\s+(?=[A-Zρ`'\d])")
# Keywords of the library that have another name in the command and in `analyze`.
_RENAMED = {
    "covariates": "covariate",
    "n_clusters": "communities",
    "n_shards": "shards",
    "random_state": "seed",
}
_POOL_METHODS = ("counts", "conditional")
_UNPARSABLE = object()


def format_option(name: str, value: Any = ...) -> str:
    """Return the mark of an option, with `value` if one is given."""
    text = "" if value is ... else escape_text(repr(value)).replace("`", r"\x60")
    return f"`{name}={text}`"


def format_flags(**arguments: Any) -> str:
    """Return keywords of `analyze` as flags, quoted for a shell."""
    words = []
    for name, argument in arguments.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(argument, dict):
            argument = [
                f"{column}={x}" for column, values in argument.items() for x in _as_list(values)
            ]
        for value in _as_list(argument):
            if value is False:
                words += [flag, "none"] if name == "weight" else [f"--no-{flag[2:]}"]
            else:
                words += [flag] if value is True or value is ... else [flag, escape_text(value)]
    return shlex.join(words)


def translate_options(interface: Interface, text: str) -> str:
    """Return `text` with its options in the syntax of `interface`."""
    if interface == "page":
        # A first sentence is the cause, which a page must keep.
        cause, *rest = re.split(f"({_SENTENCE_END.pattern})", text, maxsplit=1)
        cause = _MARK.sub(
            lambda mark: f"the setting “{_parse_mark(mark)[0].replace('_', ' ')}”", cause
        )
        cause = cause[:1].upper() + cause[1:] if _MARK.match(text) else cause
        if not _MARK.search(text := "".join(rest)):
            return cause + text
        return remove_advice(cause + text, lambda name, value: True)

    def translate_mark(mark: re.Match[str]) -> str:
        name, value = _parse_mark(mark)
        if interface == "shell" and value is not _UNPARSABLE:
            return format_flags(**{name: value})
        return f"`{name}={mark[2]}`"

    return _MARK.sub(translate_mark, text)


@contextmanager
def translate_error_options(interface: Interface) -> Iterator[None]:
    """Translate the options in the message of a ValueError raised in the block."""
    try:
        yield
    except ValueError as error:
        error.args = tuple(
            translate_options(interface, x) if isinstance(x, str) else x for x in error.args
        )
        raise


def remove_advice(text: str, should_remove: Callable[[str, Any], bool]) -> str:
    """Remove each sentence with an option for which ``should_remove(name, value)`` is true."""

    def filter_paragraph(block: str) -> str:
        sentences = _SENTENCE_END.split(block)
        kept = [
            s
            for s in sentences
            if not any(should_remove(*_parse_mark(m)) for m in _MARK.finditer(s))
        ]
        if len(kept) == len(sentences):
            return block
        line = " ".join(" ".join(kept).split())
        return format_paragraphs([line]) if "\n" in block else line

    return "\n\n".join(filter(None, map(filter_paragraph, text.split("\n\n"))))


def _parse_mark(mark: re.Match[str]) -> tuple[str, Any]:
    """Return the option's name in `analyze`, and its value, or ... if it has none."""
    try:
        value = ast.literal_eval(mark[2]) if mark[2] else ...
    except ValueError, SyntaxError:
        value = _UNPARSABLE
    is_pool_method = mark[1] == "method" and value in _POOL_METHODS
    return "pool_method" if is_pool_method else _RENAMED.get(mark[1], mark[1]), value


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
