"""The effect of a randomized treatment on ρ."""

from typing import Any, Self

from skrecip._methods.experiment import ExperimentResult, estimate_effect
from skrecip.estimators._base import IntervalMixin, NetworkEstimator
from skrecip.io import convert_network
from skrecip.network import NetworkLike


class ReciprocityExperiment(IntervalMixin, NetworkEstimator):
    """Estimate how much a treatment that was assigned at random changed ρ.

    The effect is ρ with every node treated, minus ρ with no node treated. Unlike an arm's
    follow-back rate, it does not move if the treatment only makes nodes more or less active.
    The test relies on the randomization, so no groups or communities are adjusted for.

    Parameters
    ----------
    control : label, optional
        The control arm. By default it is 0, False or "control".
    engine : {"auto", "sparse", "dense"}, default="auto"
        The counting engine; see :func:`~skrecip.counts.count`.
    n_jobs : int, optional
        The number of workers, as in scikit-learn.

    Attributes
    ----------
    effect_ : float
        The effect on ρ. With several treated arms, this and the next two are of the first in
        sorted order. So is `confidence_interval`, which is not corrected for the number of arms.
    pvalue_ : float
        The two-sided p-value for no effect, with Holm's correction for the number of treated arms.
    status_ : {"ok", "unbounded", "no root", "no information"}
        With "unbounded", the 95% interval has an infinite end. With "no root", `effect_` is NaN.
        The p-value is valid in both cases.
    results_ : pandas.DataFrame
        A row for each arm, the control first: ``n_nodes``, ``n_units``, ``activity`` (arcs sent per
        node), ``follow_back_rate`` (the share of incoming arcs returned), ``effect``, ``stderr``,
        the 95% interval ``low`` to ``high``, ``statistic``, ``pvalue``, ``pvalue_uncorrected`` and
        ``status``.

    Examples
    --------
    >>> from skrecip import ReciprocityExperiment, datasets
    >>> A = datasets.make_p1(400, rho=2.0, random_state=0)
    >>> placebo = ReciprocityExperiment().fit(A, treatment=["control", "new"] * 200)
    >>> low, high = placebo.confidence_interval()
    >>> low < 0 < high, placebo.status_
    (True, 'ok')
    """

    def __init__(
        self, control: Any = None, *, engine: str = "auto", n_jobs: int | None = None
    ) -> None:
        self.control = control
        self.engine = engine
        self.n_jobs = n_jobs

    def fit(self, A: NetworkLike, y: None = None, *, treatment: Any, unit: Any = None) -> Self:
        """Compare each arm with the control.

        Parameters
        ----------
        A : network
            The arcs formed under the treatment, in any form that :func:`as_network` takes.
        y : None
            Ignored.
        treatment : str, mapping, Series or array
            Each node's arm, or the name of a node attribute. A node without one stays in the
            network, and is in no comparison.
        unit : str, mapping, Series or array, optional
            Each node's cluster, if whole clusters were randomized.

        Returns
        -------
        self
        """
        result = estimate_effect(
            convert_network(A), treatment, unit=unit, **self.get_params(deep=False)
        )
        self._store_result(result)
        return self

    def _build_attributes(self, result: ExperimentResult) -> dict[str, Any]:
        frame = result.to_frame()
        effect, pvalue, status = frame.iloc[1][["effect", "pvalue", "status"]]
        return {
            "effect_": float(effect),
            "pvalue_": float(pvalue),
            "status_": status,
            "results_": frame,
        }
