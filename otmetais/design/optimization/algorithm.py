"""The public class of reliability-based design optimisation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from ...base.study import Study
from ...bridge.arrays import Array
from ...events.processes import as_vector
from ...events.reader import read_events
from ...results.study_result import StudySummary
from ...tables.name_matching import require_same_order, values_by_name
from ..family import FamilyAlgorithm, FamilyAnalysis
from .analysis import OptimizationAnalysis
from .designs import Designs
from .optimum_details import OptimumDetails
from .result import ReliabilityBasedOptimizationResult
from .search import Search
from .tracker import OptimumTracker

# The target reliability index of an event.
_DEFAULT_INDEX = 3.0
_LEAST_INDEX = 0.5
_GREATEST_INDEX = 7.0


class ReliabilityBasedOptimization(FamilyAlgorithm):
    """The cheapest design whose failure events are all rare enough.

    One kriging serves every design and every event. SciPy's SLSQP optimises on it from several starts, and
    runs are added where they can move the optimum. The probabilities at the optimum are then corrected on the
    true model, as in :class:`MetaIS`, to the target coefficient of variation (0.05 by default).
    ``setExploration(False)`` skips the runs that rule out a missed failure region at the optimum, and a
    better design elsewhere.

    Parameters
    ----------
    problem : :class:`openturns.OptimizationProblem`
        The cost, finite bounds, and any constraints that are cheap to evaluate.
    events : sequence of :class:`openturns.RandomVector`
        The failure events. Only their models and thresholds count: they may be built on any design's inputs.
    distribution : callable
        Takes a design, as an :class:`openturns.Point`, and returns the distribution of the inputs. A fixed
        size is an ``ot.Dirac``.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    ReliabilityBasedOptimizationResult
    """

    _success = "the optimum meets its targets on the true model"

    def __init__(self, problem: Any, events: Sequence[Any], distribution: Callable[[ot.Point], Any]) -> None:
        designs = Designs.of(problem)
        events = list(events) if isinstance(events, (list, tuple)) else [events]
        if not events:
            raise ValueError("events must hold at least one event")
        super().__init__(designs, events, distribution)
        deterministic_optimum = Search(self._inputs, []).explore(np.random.default_rng(0))
        if deterministic_optimum.shortfall:
            raise ValueError("no design within the bounds meets the problem's own constraints")
        self._indices = np.full(len(events), _DEFAULT_INDEX)

    def setMinimumReliabilityIndices(self, indices: Sequence[float]) -> None:
        """Set the generalised reliability index that each event must reach: 0.5 to 7, by default 3.

        Labelled values are taken by the names of the events, as ``event.setName`` gives them.
        """
        values = values_by_name(indices, [event.getName() for event in self.getEvents()], "indices")
        is_in_range = (values >= _LEAST_INDEX) & (values <= _GREATEST_INDEX)
        if len(values) != len(self._events) or not is_in_range.all():
            raise ValueError(
                f"indices must be {len(self._events)} numbers, one an event, from {_LEAST_INDEX:g} to "
                f"{_GREATEST_INDEX:g}; got {indices!r}"
            )
        self._indices = values

    def getMinimumReliabilityIndices(self) -> ot.Point:
        """Return the index that each event must reach."""
        return ot.Point(self._indices.tolist())

    def getProblem(self) -> ot.OptimizationProblem:
        """Return the cost, bounds and deterministic constraints."""
        return ot.OptimizationProblem(self._inputs.designs.problem)

    def getEvents(self) -> list[ot.RandomVector]:
        """Return the failure events, as they were given."""
        return list(map(as_vector, self._events))

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the reliability indices at the moving optimum, against the number of calls."""
        return self.getResult().drawReliabilityIndexHistory()

    def _check_names(self) -> None:
        """Also refuse design variables that are named after one input, and move only another."""
        super()._check_names()
        variables = self._inputs.designs.names
        names = self._inputs.common.names

        def quantiles(place: Array) -> Array:
            member = self._inputs.distribution_at(place)
            return np.array([member.getMarginal(i).computeQuantile(0.9)[0] for i in range(len(names))])

        centre = np.full(len(variables), 0.5)
        before = quantiles(centre)
        moved_names = []  # for each variable, the one input that it moves, or ""
        for step in 0.25 * np.eye(len(variables)):
            moved = [names[i] for i in np.flatnonzero(quantiles(centre + step) != before)]
            moved_names.append(moved[0] if len(moved) == 1 else "")
        require_same_order(
            "the cost's inputs", variables, "the inputs that they move in distribution(design)", moved_names
        )

    def _identifying_numbers(self) -> Array:
        """Return the cost, the violation and the design at two fixed places, which identify the problem."""
        designs = self._inputs.designs
        places = np.outer([0.1, 0.6], np.linspace(1, 1.5, designs.dimension))
        rows = [[designs.cost(place), designs.violation(place), *designs.values(place)] for place in places]
        return np.array(rows)

    def _new_analysis(self, study: Study) -> FamilyAnalysis:
        _, rules = read_events(self._events)
        tracker = OptimumTracker(study, self._inputs, rules, special.ndtr(-self._indices))
        return OptimizationAnalysis(study, self._setup(), tracker)

    def _family_result(
        self, summary: StudySummary, details: OptimumDetails | None
    ) -> ReliabilityBasedOptimizationResult:
        return ReliabilityBasedOptimizationResult(self._inputs, self._events, self._indices, summary, details)
