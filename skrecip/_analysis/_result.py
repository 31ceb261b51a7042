"""What `analyze` returns."""

import os
from dataclasses import FrozenInstanceError
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import pandas as pd

from skrecip._analysis._options import AnalysisOptions
from skrecip._reporting import (
    AnalysisResults,
    build_analysis_record,
    build_frame,
    format_analysis,
    list_diagnostics,
    list_input_warnings,
    to_strict_json,
)
from skrecip._runtime import (
    Storable,
    Summary,
    issue_warning,
    translate_error_options,
    translate_options,
)
lazy from skrecip._analysis._report import write_report


class Answer(Storable, SimpleNamespace):
    """The keys of the JSON's `answer`, as attributes that cannot be changed."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete field {name!r}")


class Analysis(Storable):
    """What :func:`~skrecip.analyze` returns. At a prompt and in a notebook it shows its summary.

    Attributes
    ----------
    answer : frozen object
        The number to quote, with the keys of :doc:`the JSON's answer </reference/json>` as
        attributes: `rho`, `stderr`, `low`, `high`, `pvalue`, `status`, `net_of`, `closeness_left`,
        `hierarchy_allowance` and more. As there, a value that is missing or infinite is None. Of
        several networks it holds only what was requested across them, such as `changes`.
    networks : list of Analysis
        One for each network.
    warnings : list of str
        The warnings of the readers, and the diagnostics of the results.

    Examples
    --------
    >>> from skrecip import analyze, datasets
    >>> waves = {r: datasets.make_p1(200, rho=r, mean_degree=20, random_state=0) for r in (1, 2)}
    >>> result = analyze(waves, changes=True)
    >>> [round(network.answer.rho) for network in result.networks]
    [1, 2]
    >>> round(result.answer.changes[0]["difference"])
    1
    """

    def __init__(
        self, _results: AnalysisResults, _options: AnalysisOptions, _files: list[str]
    ) -> None:
        self._results, self._options, self._files = _results, _options, _files

    @property
    def answer(self) -> Answer:
        """The number to quote."""
        if self._results.is_collection and not self._results.supplements:
            raise AttributeError(
                "Several networks have an answer each: use .networks[k].answer, or .to_frame(). "
                "With pool=True or changes=True there is one across them."
            )
        return Answer(**self.to_dict().get("answer", {}))

    @cached_property
    def networks(self) -> list[Analysis]:
        """One result for each network."""
        results = self._results
        if not results.is_collection:
            return [self]
        return [
            Analysis(
                AnalysisResults((network,), results.options, results.seed),
                self._options,
                self._files,
            )
            for network in results.networks
        ]

    @property
    def warnings(self) -> list[str]:
        """The warnings of the readers, and the diagnostics of the results."""
        texts = [*list_input_warnings(self._results), *list_diagnostics(self._results)]
        return [translate_options("analyze", text) for text in texts]

    def summary(self) -> str:
        """The results in a few lines, as ``skrecip fit`` prints them.

        Returns
        -------
        str
            Text that shows as itself at a prompt and in a notebook.
        """
        return Summary(translate_options("analyze", format_analysis(self._results)))

    def to_dict(self) -> Any:
        """All results, as ``skrecip fit --json`` prints them.

        Returns
        -------
        dict or list of dict
            A list for several networks, unless they were pooled or compared.
        """
        return to_strict_json(build_analysis_record(self._results, "analyze"))

    def to_frame(self) -> pd.DataFrame:
        """The single values, as ``skrecip fit --csv`` prints them.

        Returns
        -------
        DataFrame
            A row for each network, for each group, and for the pooled value.
        """
        return build_frame(build_analysis_record(self._results, "analyze")).infer_objects()

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the page of ``skrecip report``, with the further checks that it makes.

        Parameters
        ----------
        path : path
            The file to write. It may not be one that was read.
        """
        with translate_error_options("analyze"):
            results = write_report(path, self._files, self._options, lambda: self._results)
        known = list_diagnostics(self._results)
        for text in list_diagnostics(results, only_warnings=True):
            if text not in known:
                issue_warning(translate_options("analyze", text))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return Summary(self.summary())._repr_html_()
