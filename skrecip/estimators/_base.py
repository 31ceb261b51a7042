"""What the estimators share."""

from collections.abc import Callable
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Tags, metadata_routing
from sklearn.utils.validation import check_is_fitted

from skrecip._inference import ConfidenceInterval, InferenceResult
from skrecip._reporting import ReportOptions, format_summary, warn_diagnostics
from skrecip._runtime import Storable


class ResultEstimator(Storable, BaseEstimator):
    """An estimator whose fitted state is `_result`, from which its public attributes derive."""

    def _build_attributes(self, result: Any) -> dict[str, Any]:
        """Return the public fitted attributes of a result, by name."""
        raise NotImplementedError

    def _store_result(self, result: Any) -> None:
        """Replace the fitted state, and issue the result's warnings."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self.__dict__.update(self._build_attributes(result), _result=result)
        warn_diagnostics(result.diagnostics)

    def _get_result(self) -> Any:
        check_is_fitted(self)
        return self._result


class SummaryMixin:
    """Gives `summary` to a class whose `_get_result` returns a result of `_methods`."""

    _get_result: Callable[..., Any]

    def summary(self, confidence_level: float = 0.95) -> str:
        """Return the results in a few lines, with their diagnostics.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the intervals shown.

        Returns
        -------
        str
            Text that displays without quotes at a prompt and in a notebook.
        """
        return self._format_summary(self._get_result(), confidence_level)

    def _format_summary(self, result: Any, confidence_level: float) -> str:
        return format_summary(result, ReportOptions(confidence_level))


class IntervalMixin(SummaryMixin):
    """Adds `confidence_interval`, for the first row of the result's inference."""

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """Return the values of the main estimate that the two-sided test does not reject.

        The interval includes any bias allowances. It is NaN if there is no test, and an end is
        infinite if the data set no bound on that side.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The share of such intervals that should cover the true value.

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``.
        """
        inference: InferenceResult = self._get_result().inference
        return inference.confidence_interval(confidence_level).get_scalars()


class NetworkEstimator(ResultEstimator):
    """An estimator whose input is a square matrix, named `A` and not `X`."""

    # Otherwise scikit-learn takes an argument that is not called X for metadata to be routed.
    __metadata_request__fit = {"A": metadata_routing.UNUSED}  # noqa: RUF012

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags
