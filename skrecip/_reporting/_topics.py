"""Any result's section, record and diagnostics, found by its topic."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from string import Formatter
from typing import Any, ClassVar, Protocol

from skrecip._inference import Diagnostic
from skrecip._reporting._messages import MESSAGES
from skrecip._reporting._section import Record, ReportOptions, Section, format_lines, format_section
from skrecip._runtime import Summary, format_count, format_option, format_values, issue_warning

# A topic's module is imported when it is first reported on.
MODULES_BY_TOPIC = {
    "estimate": "_estimate",
    **dict.fromkeys(["regression", "likelihood", "weights"], "_models"),
    **dict.fromkeys(["pooling", "changes", "cross_reciprocity", "experiment"], "_comparisons"),
    **dict.fromkeys(["logs", "monitor"], "_logs"),
    **dict.fromkeys(["goodness", "bootstrap", "attributes", "nodes"], "_checks"),
}


class MethodResult(Protocol):
    """What a function of `_methods` returns."""

    topic: ClassVar[str]

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The conditions that limit the result."""


def _get_builder(result: MethodResult, kind: str) -> Any:
    """Return the function ``build_<topic>_<kind>``, or None if the topic has no such output."""
    module = import_module(f"{__package__}.{MODULES_BY_TOPIC[result.topic]}")
    return getattr(module, f"build_{result.topic}_{kind}", None)


def build_section(result: MethodResult, options: ReportOptions) -> Section:
    """Return the result for readers."""
    section: Section = _get_builder(result, "section")(result, options)
    return section


def build_record(result: MethodResult, options: ReportOptions) -> Record:
    """Return the keys that the result adds to the JSON, apart from those of an answer."""
    build = _get_builder(result, "record")
    return build(result, options) if build else {}


def build_answer(result: MethodResult, options: ReportOptions) -> Record:
    """Return the JSON's `answer`, for a result that an analysis leads with."""
    record: Record = _get_builder(result, "answer")(result, options)
    return record


def format_summary(
    result: MethodResult, options: ReportOptions, footer: Sequence[str] = ()
) -> Summary:
    """Return the text of an estimator's `summary`: its section, its diagnostics and a footer."""
    notes = format_lines(dict.fromkeys([*map(format_diagnostic, result.diagnostics), *footer]))
    blocks = [format_section(build_section(result, options)), notes]
    return Summary("\n\n".join(filter(None, blocks)))


class _MessageFormatter(Formatter):
    def format_field(self, value: Any, format_spec: str) -> Any:
        if format_spec == "labels":
            return format_values(value)
        if format_spec.startswith("count "):
            return format_count(value, format_spec.removeprefix("count "))
        return super().format_field(value, format_spec)


def format_diagnostic(diagnostic: Diagnostic, *, with_advice: bool = True) -> str:
    """Return the cause, followed by the options that would help."""
    message = MESSAGES[diagnostic.code]
    template = message.cause
    if with_advice and diagnostic.options:
        template = f"{template} {message.advice}"
    options = " or ".join(format_option(*option) for option in diagnostic.options.items())
    return _MessageFormatter().format(template, options=options, **diagnostic.values)


def warn_diagnostics(diagnostics: Iterable[Diagnostic]) -> None:
    """Issue a ReciprocityWarning for each distinct diagnostic that is a warning."""
    warnings = (item for item in diagnostics if MESSAGES[item.code].is_warning)
    for text in dict.fromkeys(map(format_diagnostic, warnings)):
        issue_warning(text)
