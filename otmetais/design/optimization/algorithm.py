"""The public class."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from ...base.kriging_algorithm import KrigingReliabilityAlgorithm
from ...base.run import Run, Solver
from ...base.run_result import Record
from ...bridge.arrays import Array
from ...events.problem import Problem
from ...events.reader import read_event, read_events
from ...inputs.space import StandardSpace
from ...storage.pickling import Callback
from ...support.errors import Status
from .common_space import Inputs
from .designs import Designs
from .result import ReliabilityBasedOptimizationResult
from .search import Search
from .solver import OptimizationSolver
from .tracker import Tracker

_DEFAULT_INDEX, _INDICES = 3.0, (0.5, 7.0)
_DEFAULT_VARIATION = 0.05  # about 0.02 in a reliability index


class ReliabilityBasedOptimization(KrigingReliabilityAlgorithm):
    """The cheapest design whose failure events are all rare enough.

    One kriging serves every design and every event. It is optimised by SciPy's SLSQP from several starts,
    and learns where that can move the optimum. The probabilities at the optimum are then corrected on the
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

    def __init__(self, problem: Any, events: Sequence[Any], distribution: Callable[[ot.Point], Any]) -> None:
        designs = Designs.of(problem)
        events = list(events) if isinstance(events, (list, tuple)) else [events]
        if not events:
            raise ValueError("events must hold at least one event")
        if not callable(distribution):
            raise TypeError(
                f"distribution must be a function of the design, got {type(distribution).__name__}"
            )
        super().__init__(events[0])
        self._events = [read_event(event).event for event in events]
        self._inputs = Inputs.of(
            designs, Callback(distribution, with_globals=True), read_events(events)[0].input_names
        )
        if Search(self._inputs, []).explore(np.random.default_rng(0)).shortfall:
            raise ValueError("no design within the bounds meets the problem's own constraints")
        self._indices = np.full(len(events), _DEFAULT_INDEX)
        self.setMaximumCoefficientOfVariation(_DEFAULT_VARIATION)

    def setMinimumReliabilityIndices(self, indices: Sequence[float]) -> None:
        """Set the generalised reliability index that each event must reach: 0.5 to 7, by default 3."""
        try:
            values = np.array(indices, float).ravel()
        except (TypeError, ValueError):
            values = np.empty(0)
        if len(values) != len(self._events) or not ((values >= _INDICES[0]) & (values <= _INDICES[1])).all():
            raise ValueError(
                f"indices must be {len(self._events)} numbers, one an event, from {_INDICES[0]:g} to "
                f"{_INDICES[1]:g}; got {indices!r}"
            )
        self._indices = values

    def getMinimumReliabilityIndices(self) -> ot.Point:
        """The index that each event must reach."""
        return ot.Point(self._indices.tolist())

    def getProblem(self) -> ot.OptimizationProblem:
        """The cost, bounds and cheap constraints."""
        return ot.OptimizationProblem(self._inputs.designs.problem)

    def getEvents(self) -> list[ot.RandomVector]:
        """The failure events, as they were given."""
        return list(self._events)

    def setEvent(self, event: Any) -> None:
        """Refused: the events are given to the constructor."""
        raise ValueError(
            "for other events, build a new optimisation and give its setInitialDesign() these runs"
        )

    def setAnalyticalResult(self, result: Any) -> None:
        """Refused: design points belong to one design."""
        raise ValueError(
            "design points belong to one design: pass the runs behind them to setInitialDesign()"
        )

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the reliability indices at the moving optimum, against the number of calls."""
        return self.getResult().drawReliabilityIndexHistory()

    def _landmarks(self) -> Array:
        designs = self._inputs.designs
        places = np.outer([0.1, 0.6], np.linspace(1, 1.5, designs.dimension))
        return np.array([[designs.cost(one), designs.violation(one), *designs.values(one)] for one in places])

    def _read(self) -> Problem:
        problem = read_events(self._events, self._policies())[0]
        return replace(problem, inputs=ot.RandomVector(self._inputs.distribution))

    def _standard_space(self) -> tuple[Problem, StandardSpace]:
        return self._read(), self._inputs.common

    def _prepare(self) -> Run:
        """The user's functions may read something that has changed since the last look at them."""
        inputs = self._inputs
        self._inputs = Inputs.of(Designs(inputs.designs.problem), inputs.maker, inputs.common.names)
        return super()._prepare()

    def _solver(self, run: Run) -> OptimizationSolver:
        tracker = Tracker(run, self._inputs, read_events(self._events)[1], special.ndtr(-self._indices))
        return OptimizationSolver(run, self._setup(), tracker)

    def _conclude(
        self, run: Run, solver: Solver, status: Status, message: str, quickly: bool = False
    ) -> None:
        run.budget.stop_watching_clock()
        message = "the optimum meets its targets on the true model" if status == Status.SUCCESS else message
        record = Record.of(self.getClassName(), run, status, message)
        given = (self._inputs, self._events, self._indices)
        self._result = ReliabilityBasedOptimizationResult(*given, record, {})  # the runs are safe
        if run.limit_state.runner.has_only_failed:
            return
        estimate = solver.conclude(quickly or status in (Status.TIMEOUT, Status.INTERRUPTION))
        self._result = ReliabilityBasedOptimizationResult(*given, record, estimate.details)
        self._store_history(run)
