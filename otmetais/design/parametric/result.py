"""The result of a study over a range of parameters."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from ...bridge.arrays import Array, to_sample
from ...events.reader import read_event
from ...report_text.study_sections import event_section, odds
from ...reporting.document import Section, Table
from ...reporting.text import Rows
from ...results.result import ReliabilityResult
from ...results.study_result import StudyResult, StudySummary
from ...sampling.estimate import Estimate
from ...storage.pickling import Stored
from ...support import checks, cores
from ...support.confidence import Z_95
from ...support.errors import Status
from ...tables.name_matching import require_same_order, values_by_name
from ..common_space import InputFamily
from ..family import member_result
from . import curves
from .hazard import integrate
from .range_details import RangeDetails
from .response import ProbabilityFunction

_EDGE_TOLERANCE = 1e-9  # the fraction of the range by which rounding may put a point outside it
_UNKNOWN_VARIANCE = 0.25  # of the probability if no failure was found: the most that a probability can have


class ParametricReliabilityResult(Stored, StudyResult):
    """The result of :class:`ParametricReliability`. None of its methods runs the model."""

    _report_title = "Probability of failure over a range"

    def __init__(
        self, inputs: InputFamily, event: Any, summary: StudySummary, details: RangeDetails | None
    ) -> None:
        self._inputs = inputs
        self._event = event
        self._summary = summary
        self._details = details

    def getReliabilityResult(self, parameters: Any) -> ReliabilityResult:
        """Return the result at one point of the range, on the inputs there.

        It lists all the runs of the study. Labelled ``parameters`` are taken by the names that
        :meth:`getBoundPoints` has.

        ``parameters`` may also be their :class:`openturns.Distribution`, such as that of a yearly water
        level. The result is then the curve integrated over that hazard. Beyond the range, the curve is taken
        to go on falling or rising. If too much of the answer lies there, the result has not converged.
        """
        if isinstance(parameters, (ot.Distribution, ot.DistributionImplementation)):
            return self._over_hazard(ot.Distribution(parameters))
        response = self._response
        place = self._place_of(parameters)
        estimate = response.estimate(place)
        if not self._found.has_failure:
            estimate = replace(estimate, variance=_UNKNOWN_VARIANCE)
        summary = self._summary
        if self.hasConverged() and not response.precision.is_met(estimate):
            message = "the error here is over the target: ask for a smaller one, or study this point alone"
            summary = replace(summary, status=int(Status.FAILURE), message=message)
        return self._member(place, summary, estimate)

    def getProbabilityBounds(self) -> ot.Interval:
        """Return the least and the greatest probability over the range.

        They are estimates: :meth:`getReliabilityResult` at :meth:`getBoundPoints` has their error bars.
        """
        return ot.Interval(*np.sort(self._found.bounds[:, 0]))

    def getBoundPoints(self) -> ot.Sample:
        """Return the parameters at which the probability is least, and those at which it is greatest."""
        order = np.argsort(self._found.bounds[:, 0], kind="stable")
        return to_sample(self._inputs.designs.values(self._found.places[order]), self._parameter_names())

    def getCorrectionCallsNumber(self) -> int:
        """Return the number of runs in the correction sample. None of them trained the kriging."""
        return 0 if self._details is None else self._details.correction_size

    def draw(self, scale: str = "probability", level: float = 0.95) -> ot.Graph:
        """Draw the curve and its band; for two parameters, a map; for more, a cut along each.

        Parameters
        ----------
        scale : {"probability", "log", "index"}
            The probability, its logarithm, or the generalised reliability index. A map or cuts take the
            logarithm for the first too.
        level : float
            The confidence level of the band, which holds point by point.
        """
        scale = checks.choice(scale, "scale", curves.SCALES)
        level = checks.fraction(level, "level")
        points = np.array(self.getBoundPoints())
        return curves.draw(self._response, self._table, self._parameter_names(), points, scale, level)

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the half-width of the interval, where it is relatively widest, against the number of calls."""
        calls, estimates, variances = self._summary.history.T
        return curves.draw_convergence(calls, estimates, variances, self._found.response.precision, level)

    def _member(self, place: Array, summary: StudySummary, estimate: Estimate) -> ReliabilityResult:
        distribution = ot.Distribution(self._inputs.distribution_at(place))
        distribution.setDescription(self._names()[0])
        return member_result(self._event, distribution, summary, estimate)

    def _over_hazard(self, hazard: ot.Distribution) -> ReliabilityResult:
        """Return the result for random parameters. Its inputs are those where the hazard adds most."""
        names = self._parameter_names()
        if hazard.getDimension() != len(names):
            raise ValueError(
                f"the distribution must have dimension {len(names)}, got {hazard.getDimension()}"
            )
        require_same_order("the parameters", names, "the distribution's components", hazard.getDescription())
        response = self._response
        with cores.one_blas_thread():
            estimate, place, outside_variance = integrate(response, hazard)
        if not self._found.has_failure:
            estimate = replace(estimate, variance=_UNKNOWN_VARIANCE)
        where = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(names, self._inputs.designs.values(place))
        )
        remark = f"integrated over {' '.join(str(hazard).split())}; the inputs are shown for {where}"
        summary = replace(self._summary, remarks=(*self._summary.remarks, remark))
        if self.hasConverged() and not response.precision.is_met(estimate):
            message = (
                "the error of the integral is over the target: ask for a smaller one, or a lower minimum"
            )
            if outside_variance > estimate.variance / 2:
                message = "too much of the answer lies beyond the range that was studied: widen the range"
            summary = replace(summary, status=int(Status.FAILURE), message=message)
        return self._member(place, summary, estimate)

    def _place_of(self, parameters: Any) -> Array:
        """Return the point of the unit cube for the user's ``parameters``. Raise if they are out of range."""
        box = self._inputs.designs
        values = values_by_name(parameters, self._parameter_names(), "parameters")
        if len(values) != box.dimension:
            raise ValueError(f"parameters must be {box.dimension} number(s), got {parameters!r}")
        place = box.places(values)
        if not (np.abs(place - 0.5) <= 0.5 + _EDGE_TOLERANCE).all():
            low, high = box.limits.tolist()
            raise ValueError(f"{values.tolist()} lies outside the range that was studied, {low} to {high}")
        return place.clip(0, 1)

    @property
    def _response(self) -> ProbabilityFunction:
        """The probability as a function of the place.

        It calls the user's function again, so this raises if that function has changed since the study.
        """
        response = self._found.response
        for place, studied_view in zip(self._found.places, self._found.views):
            test_points = np.outer([-1.0, 2.0], np.linspace(0.5, 1, studied_view.dimension))
            present_view = response.inputs.view(place)
            if not np.allclose(present_view.snap(test_points), studied_view.snap(test_points), atol=1e-6):
                raise RuntimeError(
                    "distribution(parameters) no longer gives the distributions that it gave in the study"
                )
        return response

    @property
    def _table(self) -> Array:
        """The probabilities and variances that ``draw`` shows, computed at the first use."""
        if "_cached_table" not in vars(self):
            self._cached_table = curves.tabulate(self._response, self._found.places[1])
        return self._cached_table

    @property
    def _found(self) -> RangeDetails:
        """The details. Raises if the study ended before it had any."""
        if self._details is None:
            raise self._ended_early("a curve")
        return self._details

    def _names(self) -> tuple[list[str], list[str]]:
        return self._inputs.common.names, read_event(self._event).output_names

    def _parameter_names(self) -> list[str]:
        return self._found.parameter_names

    def _answer(self) -> str:
        if not self._details or not self._details.has_failure:
            return "The run ended before it had found a failure, and so has no curve to give."
        least, greatest = np.sort(self._found.bounds[:, 0])
        minimum = self._found.response.precision.minimum
        least_text = f"under {minimum:g}" if least < minimum else odds(least)
        return (
            f"Over the range of {', '.join(self._parameter_names())}, the probability of failure runs from "
            f"{least_text}, to {odds(greatest)}. The table gives both with their 95% intervals, and where "
            "they lie."
        )

    def _sections(self) -> list[Section]:
        if not self._details or not self._details.has_failure:
            return []
        curve_section = self._curve_section()
        least_point, greatest_point = self.getBoundPoints()
        # Over a probability of 0.5 the origin fails, so the other bound is the one to describe.
        if self.getProbabilityBounds().getUpperBound()[0] < 0.5:
            described = self.getReliabilityResult(greatest_point)
            where = "where the probability is greatest"
        else:
            described = self.getReliabilityResult(least_point)
            where = "where the probability is least"
        return [
            curve_section,
            described._inputs_section(f", {where}"),
            event_section(described._problem),
            Section(
                "Convergence",
                "The kriging's error where in the range it is worst. It should fall and stay low.",
                [self.drawProbabilityConvergence],
            ),
            *described._region_sections(f"How it fails {where}"),
            *described._mode_sections(),
        ]

    def _curve_section(self) -> Section:
        """Return the report's section with the range, the graphs and, for one parameter, some values."""
        names = self._parameter_names()
        lower, upper = self._inputs.designs.limits
        range_rows = [("parameter", "from", "to")]
        for name, low, high in zip(names, lower, upper):
            range_rows.append((name, f"{low:.6g}", f"{high:.6g}"))
        parts: list[Any] = [Table(range_rows, True)]
        if len(names) == 1:
            values = np.linspace(lower[0], upper[0], len(self._table))
            value_rows = [(names[0], "probability", "+/-, at 95%")]
            for value, (probability, variance) in zip(values[::3], self._table[::3]):
                value_rows.append((f"{value:.6g}", f"{probability:.2e}", f"{Z_95 * np.sqrt(variance):.1e}"))
            parts += [partial(self.draw, "probability"), partial(self.draw, "log"), Table(value_rows, True)]
        else:
            parts.append(partial(self.draw, "log"))
        text = "The probability at each value of the parameters. The band holds at each point taken alone."
        if len(names) == 2:
            text = "The probability at each pair of parameters: -3 is 1 in 1,000. The squares are its bounds."
        return Section("The curve", text, parts)

    def _limits(self) -> list[str]:
        return ["A peak of the probability so narrow that it lies between the points that were looked at."]

    def _report(self) -> tuple[str, Rows]:
        rows = []
        if self._details:
            bounds = self._found.bounds
            least, greatest = bounds[np.argsort(bounds[:, 0], kind="stable")]
            least_point, greatest_point = self.getBoundPoints()
            rows.append(("least probability", self._describe_bound(least, least_point)))
            rows.append(("greatest probability", self._describe_bound(greatest, greatest_point)))
        if self.getCorrectionCallsNumber():
            rows.append(("correction", f"{self.getCorrectionCallsNumber()} runs"))
        return self._title(), [*rows, *self._run_rows()]

    def _describe_bound(self, bound: Array, point: ot.Point) -> str:
        """Return the text for one ``bound``, a probability and its variance, that lies at ``point``."""
        probability, variance = bound
        minimum = self._found.response.precision.minimum
        low, high = np.clip(probability + Z_95 * np.sqrt(variance) * np.array([-1, 1]), 0, 1)
        if not self._found.has_failure:
            figure = "unknown"
        elif high < minimum:
            figure = f"under {minimum:g}"
        else:
            figure = f"{probability:.4e} [{low:.4e}, {high:.4e}]"
        where = ", ".join(f"{name} = {value:.6g}" for name, value in zip(self._parameter_names(), point))
        return f"{figure}, at {where}"
