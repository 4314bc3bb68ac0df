"""The public class that computes the failure probability over a range of parameters."""

from collections.abc import Callable
from typing import Any

import openturns as ot

from ...base.study import Study
from ...bridge.arrays import Array
from ...results.study_result import StudySummary
from ...support import checks
from ..box import Parameters, is_bounded
from ..family import FamilyAlgorithm, FamilyAnalysis
from .analysis import ParametricAnalysis
from .error_monitor import ErrorMonitor
from .range_details import RangeDetails
from .response import Precision
from .result import ParametricReliabilityResult

_MOST_PARAMETERS = 5  # every corner of their box is assessed, and each further one doubles the corners
# The probability under which no relative precision is sought.
_DEFAULT_MINIMUM = 1e-8
_LEAST_MINIMUM = 1e-14


class ParametricReliability(FamilyAlgorithm):
    """The failure probability over a range of the inputs' parameters: a fragility curve, or bounds.

    One kriging serves the whole range, and runs are added where its relative error is worst. Fresh runs of
    the true model then correct the curve, as in :class:`MetaIS`. The target coefficient of variation (0.05 by
    default) holds wherever the probability is over :meth:`getMinimumProbability`.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event. Only its model and thresholds count: it may be built on any distribution.
    distribution : callable
        Takes the parameters, as an :class:`openturns.Point`, and returns the distribution of the inputs. A
        level that the model takes as it is, such as a water level, is an ``ot.Dirac``.
    bounds : :class:`openturns.Interval`
        The range of one to five parameters.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    ParametricReliabilityResult

    Examples
    --------
    >>> def distribution(level):
    ...     return ot.JointDistribution([ot.Normal(5.0, 1.0), ot.Dirac(level[0])])
    >>> model = ot.SymbolicFunction(["capacity", "level"], ["capacity - level"])
    >>> g = ot.CompositeRandomVector(model, ot.RandomVector(distribution([2.0])))
    >>> event = ot.ThresholdEvent(g, ot.Less(), 0.0)
    >>> algo = otmetais.ParametricReliability(event, distribution, ot.Interval(1.0, 6.0))
    >>> algo.run()
    >>> round(algo.getResult().getReliabilityResult([2.0]).getGeneralisedReliabilityIndex(), 1)
    3.0
    """

    _success = "the target precision is met over the whole range"

    def __init__(self, event: Any, distribution: Callable[[ot.Point], Any], bounds: ot.Interval) -> None:
        if not isinstance(bounds, ot.Interval):
            raise TypeError(f"bounds must be an ot.Interval, got {type(bounds).__name__}")
        if not 1 <= bounds.getDimension() <= _MOST_PARAMETERS:
            raise ValueError(
                f"bounds must have 1 to {_MOST_PARAMETERS} parameters, got {bounds.getDimension()}"
            )
        if not is_bounded(bounds):
            raise ValueError("every parameter needs finite bounds, the lower under the upper")
        own_copy = ot.Interval(bounds.getLowerBound(), bounds.getUpperBound())
        super().__init__(Parameters(own_copy), [event], distribution)
        self._minimum = _DEFAULT_MINIMUM

    def setMinimumProbability(self, minimumProbability: float) -> None:
        """Set the probability under which the target error stops shrinking; by default 1e-8."""
        if checks.fraction(minimumProbability, "minimumProbability") < _LEAST_MINIMUM:
            raise ValueError(
                f"minimumProbability must be at least {_LEAST_MINIMUM:g}, got {minimumProbability!r}"
            )
        self._minimum = float(minimumProbability)

    def getMinimumProbability(self) -> float:
        """Return the probability under which no relative precision is sought."""
        return self._minimum

    def getBounds(self) -> ot.Interval:
        """Return the range of the parameters."""
        bounds = self._inputs.designs.bounds
        return ot.Interval(bounds.getLowerBound(), bounds.getUpperBound())

    def _identifying_numbers(self) -> Array:
        """Return the bounds, which identify the study."""
        return self._inputs.designs.limits

    def _new_analysis(self, study: Study) -> FamilyAnalysis:
        precision = Precision(study.target.variation, study.target.standard_deviation, self._minimum)
        return ParametricAnalysis(study, self._setup(), ErrorMonitor(study, self._inputs, precision))

    def _lacks_failure(self, details: RangeDetails | None) -> bool:
        return details is not None and not details.has_failure

    def _family_result(
        self, summary: StudySummary, details: RangeDetails | None
    ) -> ParametricReliabilityResult:
        return ParametricReliabilityResult(self._inputs, self._event, summary, details)
