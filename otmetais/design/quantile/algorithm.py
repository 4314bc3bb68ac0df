"""The public class that computes a tail quantile of an output."""

from typing import Any

import openturns as ot

from ...algorithms.meta_is.result import MetaISResult
from ...base.kriging_algorithm import KrigingReliabilityAlgorithm
from ...base.study import Study
from ...results.study_result import StudySummary
from ...sampling.estimate import Estimate
from ...support import checks
from .analysis import QuantileAnalysis
from .result import TailQuantileResult

_SMALLEST_TAIL = 1e-12  # for a level nearer to 1, 1 - level has too few correct digits


class TailQuantile(KrigingReliabilityAlgorithm):
    """The value that an output passes with a given, small probability.

    It is :class:`MetaIS` with a threshold that follows the kriging, and ends on the same correction by true
    runs. The target coefficient of variation applies to the tail probability at the answer.

    Parameters
    ----------
    output : :class:`openturns.RandomVector`
        A scalar ``ot.CompositeRandomVector(model, ot.RandomVector(distribution))``.
    level : float
        As in ``computeQuantile``: ``1 - 1e-5`` for the value that is exceeded once in 100,000, and ``1e-5``
        for the one that is undercut as rarely.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    TailQuantileResult

    Examples
    --------
    >>> model = ot.SymbolicFunction(["a", "b"], ["3 * a + 4 * b"])
    >>> load = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    >>> algo = otmetais.TailQuantile(load, 1 - 1e-5)
    >>> algo.run()
    >>> round(algo.getResult().getQuantileEstimate())
    21
    """

    def __init__(self, output: Any, level: float) -> None:
        try:
            vector = ot.RandomVector(output)
        except (TypeError, NotImplementedError):
            vector = None
        if vector is None or vector.isEvent() or not vector.isComposite() or vector.getDimension() != 1:
            raise TypeError(
                "output must be a scalar ot.CompositeRandomVector(model, ot.RandomVector(distribution)): for "
                "one of several outputs, take its getMarginal(i)"
            )
        self._level = checks.fraction(level, "level")
        if min(level, 1 - level) < _SMALLEST_TAIL:
            raise ValueError(f"level must be at least {_SMALLEST_TAIL:g} away from 0 and 1, got {level!r}")
        operator = ot.Greater() if level >= 0.5 else ot.LessOrEqual()
        super().__init__(ot.ThresholdEvent(vector, operator, 0.0))  # the study moves this threshold

    def getLevel(self) -> float:
        """Return the level of the quantile."""
        return self._level

    def setEvent(self, event: Any) -> None:
        """Raise an error, since the event's threshold is what this class computes."""
        raise ValueError(
            "a quantile has no event to set: build TailQuantile(output, level) for another output"
        )

    def _new_analysis(self, study: Study) -> QuantileAnalysis:
        return QuantileAnalysis(study, self._setup(), min(self._level, 1 - self._level))

    def _make_result(self, study: Study, summary: StudySummary, *estimate: Estimate) -> TailQuantileResult:
        """Return the result, whose event has the last threshold of the study."""
        given = self.getEvent()
        output = ot.CompositeRandomVector(given.getFunction(), given.getAntecedent())
        threshold = study.limit_state.problem.conditions[0].threshold
        event = ot.ThresholdEvent(output, given.getOperator(), threshold)
        return TailQuantileResult(self._level, MetaISResult(ot.RandomVector(event), summary, *estimate))
