"""The result of a reliability-based optimisation."""

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from ...bridge.arrays import Array, named_point, to_sample
from ...events.problem import Problem
from ...events.reader import read_event, read_events
from ...reporting.document import Section, Table
from ...reporting.text import Rows
from ...results.result import ReliabilityResult
from ...results.study_result import StudyResult, StudySummary
from ...storage.migrations import completed_optimum
from ...storage.pickling import Stored
from ...support.confidence import Z_95
from ..common_space import InputFamily
from ..family import member_result
from . import plots
from .optimum_details import OptimumDetails

_BINDING_SURPLUS = 0.5  # an event limits the design if its reliability index exceeds the target by less


class ReliabilityBasedOptimizationResult(Stored, StudyResult):
    """The result of :class:`ReliabilityBasedOptimization`.

    If it has not converged, the design is the best so far, or the nearest to being reliable enough.
    """

    _report_title = "Design for a target reliability"

    def __init__(
        self,
        inputs: InputFamily,
        events: list[ot.RandomVector],
        indices: Array,
        summary: StudySummary,
        details: OptimumDetails | None,
    ) -> None:
        self._inputs = inputs
        self._events = events
        self._indices = indices  # the target reliability indices
        self._summary = summary
        self._details = details

    def getOptimalPoint(self) -> ot.Point:
        """Return the best design found."""
        designs = self._inputs.designs
        return named_point(designs.values(self._found.place), designs.names)

    def getOptimalValue(self) -> ot.Point:
        """Return the cost of that design."""
        return ot.Point([self._found.history[-1, 1]])

    def getReliabilityIndices(self) -> ot.Point:
        """Return each event's generalised reliability index at the design."""
        return ot.Point([-float(special.ndtri(estimate.probability)) for estimate in self._found.estimates])

    def getReliabilityResults(self) -> list[ReliabilityResult]:
        """Return each event's result at the design, on that design's inputs.

        Each lists all the runs of the study. An event that is far from its target is estimated only precisely
        enough to show that.
        """
        if "_cached_results" not in vars(self):
            optimum = completed_optimum(self._found, self._inputs)
            distribution = ot.Distribution(optimum.distribution)
            distribution.setDescription(self._names()[0])
            all_events = read_events(self._events)[0]
            self._cached_results = [
                member_result(event, distribution, self._record_of(read_event(event), all_events), estimate)
                for event, estimate in zip(self._events, optimum.estimates)
            ]
        return list(self._cached_results)

    def getHistory(self) -> ot.Sample:
        """Return a row for each step: the calls, the cost, the design, and each event's reliability index.

        An event's index is NaN while it is inactive, that is, safely past its target.
        """
        names = [
            "calls",
            "cost",
            *self._inputs.designs.names,
            *(f"index {i}" for i in range(len(self._events))),
        ]
        return to_sample(self._found.history, names)

    def drawOptimalValueHistory(self) -> ot.Graph:
        """Draw the cost at the moving optimum, against the number of calls."""
        return plots.draw_costs(self._found.history)

    def drawReliabilityIndexHistory(self) -> ot.Graph:
        """Draw each event's index at the moving optimum, and its target, against the number of calls."""
        return plots.draw_indices(self._found.history, self._indices, self._event_names())

    def drawFeasibleRegion(self) -> ot.Graph:
        """Draw the designs that are reliable enough according to the kriging, for two design variables.

        The kriging has had most of its runs near the optimum. Far from it, the boundaries are only rough.
        """
        if self._inputs.designs.dimension != 2:
            raise ValueError(f"the region needs 2 design variables, got {self._inputs.designs.dimension}")
        path = self._found.history[:, 2:4]
        grid = self._found.grid or plots.evaluate_on_grid(self._inputs)
        return plots.draw_region(
            self._inputs, grid, self._found.surrogates, self._indices, self._event_names(), path
        )

    @property
    def _found(self) -> OptimumDetails:
        """The details. Raises if the study ended before it had any."""
        if self._details is None:
            raise self._ended_early("a design")
        return self._details

    def _names(self) -> tuple[list[str], list[str]]:
        return self._inputs.common.names, read_events(self._events)[0].output_names

    def _event_names(self) -> list[str]:
        problem, rules = read_events(self._events)
        return [
            f"event {i}: {problem.describe(rule)}" if isinstance(rule, int) else f"event {i}"
            for i, rule in enumerate(rules)
        ]

    def _record_of(self, one_event: Problem, all_events: Problem) -> StudySummary:
        """Return the study's summary with only the output columns of one event's models."""
        starts = np.cumsum([0, *(function.getOutputDimension() for function in all_events.functions)])
        identifiers = [function.getEvaluation().getId() for function in all_events.functions]
        columns: list[int] = []
        for function in one_event.functions:
            position = identifiers.index(function.getEvaluation().getId())
            columns.extend(range(starts[position], starts[position + 1]))
        return replace(self._summary, outputs=self._summary.outputs[:, columns], output_noise=None)

    def _answer(self) -> str:
        if not self._details:
            return "The run ended before it had a design to give."
        subject = "The last design"
        if self.hasConverged():
            subject = "The cheapest design found that meets every target"
        return (
            f"{subject} costs {self.getOptimalValue()[0]:.6g}. The table gives each event's reliability "
            "index there, with its 95% interval. A higher index is safer: 3 stands for 1 failure in 740."
        )

    def _sections(self) -> list[Section]:
        if not self._details:
            return []
        results = self.getReliabilityResults()
        names = self._event_names()
        surpluses = np.array(self.getReliabilityIndices()) - self._indices
        is_binding = surpluses < _BINDING_SURPLUS
        event_lines = []
        for name, binds in zip(names, is_binding):
            verb = "shapes" if binds else "does not limit"
            event_lines.append(f"{name}, which {verb} the design.")
        sections = [
            self._design_section(),
            results[int(surpluses.argmin())]._inputs_section(" for this design"),
            Section("The events", "Each way to fail has a target of its own.", [event_lines]),
            Section(
                "Convergence",
                "The best design moved as the model's runs came in. Its cost should level off, and the "
                "indices settle at or over their targets.",
                [self.drawOptimalValueHistory, self.drawReliabilityIndexHistory],
            ),
        ]
        for index in np.flatnonzero(is_binding):
            sections += results[index]._region_sections(f"Where it fails, for {names[index]}")
        return sections

    def _design_section(self) -> Section:
        """Return the report's section with the design, its bounds and, for two variables, the region."""
        designs = self._inputs.designs
        lower, upper = designs.limits
        rows = [("variable", "value", "least", "greatest")]
        for name, value, least, greatest in zip(designs.names, self.getOptimalPoint(), lower, upper):
            rows.append((name, f"{value:.6g}", f"{least:.6g}", f"{greatest:.6g}"))
        parts: list[Any] = [Table(rows, True)]
        if designs.dimension == 2:
            parts.append(self.drawFeasibleRegion)
        text = "A variable that stands at one of its bounds might give a cheaper design beyond it."
        return Section("The design", text, parts)

    def _limits(self) -> list[str]:
        return ["A cheaper design in a part of the bounds that the search has not reached."]

    def _report(self) -> tuple[str, Rows]:
        rows = []
        if self._details:
            design = zip(self._inputs.designs.names, self.getOptimalPoint())
            rows.append(("design", ", ".join(f"{name} = {value:.6g}" for name, value in design)))
            rows.append(("cost", f"{self.getOptimalValue()[0]:.6g}"))
            for name, estimate, target in zip(self._event_names(), self._found.estimates, self._indices):
                index = _describe_index(estimate.probability, estimate.variance)
                rows.append((name, f"index {index}, for a target of {target:.4g}"))
        return self._title(), [*rows, *self._run_rows()]


def _describe_index(probability: float, variance: float) -> str:
    """Return the reliability index with its 95% interval, or only its lower end if it has no upper one."""
    probabilities = probability + Z_95 * np.sqrt(variance) * np.array([1, 0, -1])
    low, index, high = -special.ndtri(probabilities.clip(0, 1))
    if np.isfinite(high):
        return f"{index:.3f} [{low:.3f}, {high:.3f}]"
    return f"over {low:.3f}"
