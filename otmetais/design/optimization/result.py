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
from ...results.run_result import Record, RunResult
from ...storage.migrations import completed_optimum
from ...storage.pickling import Stored
from ...support.confidence import BAND
from ..common_space import Inputs
from ..family import member_result
from . import plots
from .optimum_details import OptimumDetails

_BINDING = 0.5  # in the reliability index: an event so near its target shapes the design


class ReliabilityBasedOptimizationResult(Stored, RunResult):
    """The result of :class:`ReliabilityBasedOptimization`.

    If it has not converged, the design is the best so far, or the nearest to being reliable enough.
    """

    _subject = "Design for a target reliability"

    def __init__(
        self,
        inputs: Inputs,
        events: list[ot.RandomVector],
        indices: Array,
        record: Record,
        details: OptimumDetails | None,
    ) -> None:
        self._inputs, self._events, self._indices = inputs, events, indices
        self._record, self._details = record, details

    def getOptimalPoint(self) -> ot.Point:
        """The design."""
        designs = self._inputs.designs
        return named_point(designs.values(self._found.place), designs.names)

    def getOptimalValue(self) -> ot.Point:
        """Its cost."""
        return ot.Point([self._found.history[-1, 1]])

    def getReliabilityIndices(self) -> ot.Point:
        """Each event's generalised reliability index at the design."""
        return ot.Point([-float(special.ndtri(one.probability)) for one in self._found.estimates])

    def getReliabilityResults(self) -> list[ReliabilityResult]:
        """Each event's result at the design, on that design's inputs. All of them list the runs of the study.

        An event that is far from its target is measured only well enough to show that.
        """
        if "_cached_results" not in vars(self):
            optimum = completed_optimum(self._found, self._inputs)
            law = ot.Distribution(optimum.distribution)
            law.setDescription(self._names()[0])
            whole = read_events(self._events)[0]
            self._cached_results = [
                member_result(event, law, self._record_of(read_event(event), whole), estimate)
                for event, estimate in zip(self._events, optimum.estimates)
            ]
        return list(self._cached_results)

    def getHistory(self) -> ot.Sample:
        """For each step: the calls, the cost, the design, and each event's index (NaN while it is idle)."""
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
        """For two design variables: draw the designs that the kriging holds to be reliable enough.

        The kriging has had most of its runs near the optimum. Far from it the borders are a guide only.
        """
        if self._inputs.designs.dimension != 2:
            raise ValueError(f"the region needs 2 design variables, got {self._inputs.designs.dimension}")
        path = self._found.history[:, 2:4]
        grid = self._found.grid or plots.survey(self._inputs)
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

    def _record_of(self, own: Problem, whole: Problem) -> Record:
        """With the outputs of one event's models only."""
        edges = np.cumsum([0, *(function.getOutputDimension() for function in whole.functions)])
        known = [function.getEvaluation().getId() for function in whole.functions]
        places = [known.index(function.getEvaluation().getId()) for function in own.functions]
        columns = np.concatenate([np.arange(edges[place], edges[place + 1]) for place in places])
        return replace(self._record, outputs=self._record.outputs[:, columns], texture=None)

    def _answer(self) -> str:
        if not self._details:
            return "The run ended before it had a design to give."
        what = (
            "The cheapest design found that meets every target" if self.hasConverged() else "The last design"
        )
        return (
            f"{what} costs {self.getOptimalValue()[0]:.6g}. The table gives each event's reliability index "
            "there, with its 95% interval. A higher index is safer: 3 stands for 1 failure in 740."
        )

    def _sections(self) -> list[Section]:
        if not self._details:
            return []
        designs, results, names = self._inputs.designs, self.getReliabilityResults(), self._event_names()
        spare = np.array(self.getReliabilityIndices()) - self._indices
        table = np.array([self.getOptimalPoint(), *designs.values(np.array([[0.0], [1.0]]))]).T
        rows = [(name, *(f"{x:.6g}" for x in values)) for name, values in zip(designs.names, table)]
        parts: list[Any] = [Table([("variable", "value", "least", "greatest"), *rows], True)]
        parts += [self.drawFeasibleRegion] * (designs.dimension == 2)
        text = "A variable that stands at one of its bounds might give a cheaper design beyond it."
        events = [
            f"{name}, which {'shapes' if room < _BINDING else 'does not limit'} the design."
            for name, room in zip(names, spare)
        ]
        sections = [
            Section("The design", text, parts),
            results[int(spare.argmin())]._inputs_section(" for this design"),
            Section("The events", "Each way to fail has a target of its own.", [events]),
            Section(
                "Convergence",
                "The best design moved as the model's runs came in. Its cost should level off, and the "
                "indices settle at or over their targets.",
                [self.drawOptimalValueHistory, self.drawReliabilityIndexHistory],
            ),
        ]
        for index in np.flatnonzero(spare < _BINDING):
            sections += results[index]._region_sections(f"Where it fails, for {names[index]}")
        return sections

    def _limits(self) -> list[str]:
        return ["A cheaper design in a part of the bounds that the search has not reached."]

    def _report(self) -> tuple[str, Rows]:
        rows = []
        if self._details:
            design = zip(self._inputs.designs.names, self.getOptimalPoint())
            rows += [("design", ", ".join(f"{name} = {value:.6g}" for name, value in design))]
            rows += [("cost", f"{self.getOptimalValue()[0]:.6g}")]
            for name, one, target in zip(self._event_names(), self._found.estimates, self._indices):
                ends = one.probability + BAND * np.sqrt(one.variance) * np.array([1, 0, -1])
                low, middle, high = -special.ndtri(ends.clip(0, 1))
                found = f"{middle:.3f} [{low:.3f}, {high:.3f}]" if np.isfinite(high) else f"over {low:.3f}"
                rows.append((name, f"index {found}, for a target of {target:.4g}"))
        return self._title(), [*rows, *self._run_rows()]
