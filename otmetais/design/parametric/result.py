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
from ...results.run_result import Record, RunResult
from ...storage.pickling import Stored
from ...support import checks
from ...support.confidence import BAND
from ...support.errors import Status
from ...tables.name_matching import values_by_name
from ..common_space import Inputs
from ..family import member_result
from . import curves
from .range_details import RangeDetails
from .response import Response

_EDGE = 1e-9  # of the range, by which rounding may put a point outside
_NO_FAILURE = 0.25  # the variance of a probability about which no run has told anything


class ParametricReliabilityResult(Stored, RunResult):
    """The result of :class:`ParametricReliability`. None of its methods runs the model."""

    _subject = "Probability of failure over a range"

    def __init__(self, inputs: Inputs, event: Any, record: Record, details: RangeDetails | None) -> None:
        self._inputs, self._event, self._record, self._details = inputs, event, record, details

    def getReliabilityResult(self, parameters: Any) -> ReliabilityResult:
        """The result at one point of the range, on the inputs there. It lists all the runs of the study.

        Labelled ``parameters`` are taken by the names that :meth:`getBoundPoints` has.
        """
        box, response = self._inputs.designs, self._response
        values = values_by_name(parameters, self._parameter_names(), "parameters")
        if len(values) != box.dimension:
            raise ValueError(f"parameters must be {box.dimension} number(s), got {parameters!r}")
        if not (np.abs((place := box.places(values)) - 0.5) <= 0.5 + _EDGE).all():
            low, high = box.values(np.array([[0.0], [1.0]])).tolist()
            raise ValueError(f"{values.tolist()} lies outside the range that was studied, {low} to {high}")
        estimate, record = response.estimate(place := place.clip(0, 1)), self._record
        if not self._found.has_failure:
            estimate = replace(estimate, variance=_NO_FAILURE)
        if self.hasConverged() and not response.precision.is_met(estimate):
            message = "the error here is over the target: ask for a smaller one, or study this point alone"
            record = replace(record, status=int(Status.FAILURE), message=message)
        law = ot.Distribution(response.inputs.law(place))
        law.setDescription(self._names()[0])
        return member_result(self._event, law, record, estimate)

    def getProbabilityBounds(self) -> ot.Interval:
        """The least and the greatest probability over the range.

        They are estimates: :meth:`getReliabilityResult` at :meth:`getBoundPoints` has their error bars.
        """
        return ot.Interval(*np.sort(self._found.bounds[:, 0]))

    def getBoundPoints(self) -> ot.Sample:
        """The parameters at which the probability is least, and those at which it is greatest."""
        order = np.argsort(self._found.bounds[:, 0], kind="stable")
        return to_sample(self._inputs.designs.values(self._found.places[order]), self._parameter_names())

    def getCorrectionCallsNumber(self) -> int:
        """The number of runs in the correction sample. None of them trained the kriging."""
        return 0 if self._details is None else self._details.correction_size

    def draw(self, scale: str = "probability", level: float = 0.95) -> ot.Graph:
        """Draw the curve and its band; for two parameters, a map; for more, a cut along each.

        Parameters
        ----------
        scale : {"probability", "log", "index"}
            The probability, its logarithm, or the generalised reliability index. A map or cuts take the
            logarithm for the first too.
        level : float
            That of the band, which holds point by point.
        """
        scale, level = checks.choice(scale, "scale", curves.SCALES), checks.fraction(level, "level")
        points = np.array(self.getBoundPoints())
        return curves.draw(self._response, self._table, self._parameter_names(), points, scale, level)

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the half-width of the interval, where it is relatively widest, against the number of calls."""
        calls, estimates, variances = self._record.history.T
        return curves.draw_convergence(calls, estimates, variances, self._found.response.precision, level)

    @property
    def _response(self) -> Response:
        """The user's function is called again, and must still be the one that was studied."""
        response = self._found.response
        for place, view in zip(self._found.places, self._found.views):
            probes = np.outer([-1.0, 2.0], np.linspace(0.5, 1, view.dimension))
            if not np.allclose(response.inputs.view(place).snap(probes), view.snap(probes), atol=1e-6):
                raise RuntimeError(
                    "distribution(parameters) no longer gives the laws that it gave in the run"
                )
        return response

    @property
    def _table(self) -> Array:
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
        return (
            f"Over the range of {', '.join(self._parameter_names())}, the probability of failure runs from "
            f"{f'under {minimum:g}' if least < minimum else odds(least)}, to "
            f"{odds(greatest)}. The table gives both with their 95% intervals, and where they lie."
        )

    def _sections(self) -> list[Section]:
        if not self._details or not self._details.has_failure:
            return []
        names, ends = self._parameter_names(), self._inputs.designs.values(np.array([[0.0], [1.0]])).T
        rows = [("parameter", "from", "to"), *((n, f"{a:.6g}", f"{b:.6g}") for n, (a, b) in zip(names, ends))]
        scales = ["probability", "log"] if len(names) == 1 else ["log"]
        text = "The probability at each value of the parameters. The band holds at each point taken alone."
        if len(names) == 2:
            text = "The probability at each pair of parameters: -3 is 1 in 1,000. The squares are its bounds."
        parts: list[Any] = [Table(rows, True), *(partial(self.draw, one) for one in scales)]
        if len(names) == 1:
            figures = zip(np.linspace(ends[0, 0], ends[0, 1], len(self._table))[::3], self._table[::3])
            values = [(f"{x:.6g}", f"{p:.2e}", f"{BAND * np.sqrt(v):.1e}") for x, (p, v) in figures]
            parts.append(Table([(names[0], "probability", "+/-, at 95%"), *values], True))
        side = int(self.getProbabilityBounds().getUpperBound()[0] < 0.5)  # over that, the origin fails
        worst = self.getReliabilityResult(self.getBoundPoints()[side])
        where = f"where the probability is {('least', 'greatest')[side]}"
        return [
            Section("The curve", text, parts),
            worst._inputs_section(f", {where}"),
            event_section(worst._problem),
            Section(
                "Convergence",
                "The kriging's error where in the range it is worst. It should fall and stay low.",
                [self.drawProbabilityConvergence],
            ),
            *worst._region_sections(f"How it fails {where}"),
            *worst._mode_sections(),
        ]

    def _limits(self) -> list[str]:
        return ["A peak of the probability so narrow that it lies between the points that were looked at."]

    def _report(self) -> tuple[str, Rows]:
        rows = []
        if self._details:
            minimum = self._found.response.precision.minimum
            figures: Array = self._found.bounds[np.argsort(self._found.bounds[:, 0], kind="stable")]
            for word, (probability, variance), point in zip(
                ("least", "greatest"), figures, self.getBoundPoints()
            ):
                low, high = np.clip(probability + BAND * np.sqrt(variance) * np.array([-1, 1]), 0, 1)
                found = (
                    f"under {minimum:g}" if high < minimum else f"{probability:.4e} [{low:.4e}, {high:.4e}]"
                )
                where = ", ".join(
                    f"{name} = {value:.6g}" for name, value in zip(self._parameter_names(), point)
                )
                rows.append(
                    (
                        f"{word} probability",
                        f"{found if self._found.has_failure else 'unknown'}, at {where}",
                    )
                )
        rows += [("correction", f"{self.getCorrectionCallsNumber()} runs")] * bool(
            self.getCorrectionCallsNumber()
        )
        return self._title(), [*rows, *self._run_rows()]
