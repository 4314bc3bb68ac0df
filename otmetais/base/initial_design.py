"""The first runs of a kriging method: how many they are, where they lie, and the first fit on them."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array
from ..kriging.fit import MAXIMUM_DESIGN_SIZE
from ..running.earlier_runs import earlier_runs
from ..running.purposes import LARGER_INITIAL_DESIGN, LOW_FIDELITY_DESIGN
from ..running.tasks import Request
from ..support.errors import Halt, Status
from ..surrogate.first_design import default_design_size, distinct_rows, space_filling_design
from ..surrogate.gradients import Gradients
from ..surrogate.learner import Learner
from ..surrogate.low_fidelity_source import LowFidelitySource
from .study import Study

MAXIMUM_DIMENSION = 300
_MAXIMUM_DIMENSION_WITH_GRADIENT = 2000
# Earlier runs take the place of new ones if their standard deviation is at least this in every direction.
_LEAST_SPREAD = 0.5


@dataclass(frozen=True)
class InitialDesign:
    """Plans and runs the first design.

    ``inputs`` are the user's own points, in physical space, and ``outputs`` their values; each may be None.
    ``trend_size`` is the number of functions in the user's basis. ``advice`` ends the message for a model
    with too many inputs.
    """

    study: Study
    learner: Learner
    inputs: Array | None
    outputs: Array | None
    trend_size: int
    gradients: Gradients | None
    low_fidelity: LowFidelitySource | None
    advice: str

    def plan(self, calls_afterwards: int) -> Array:
        """Return the standard points to run besides the user's. Refuses a study that cannot start.

        The budget must leave the method at least ``calls_afterwards``. No run is made here.
        """
        self._check_dimension()
        points = self.study.head_start
        given_count = 0 if self.inputs is None else len(self.inputs)
        if self.inputs is None:
            spread_points = space_filling_design(self._size(), self._dimension)
            points = self.study.limit_state.space.snap(np.vstack([spread_points, points]))
            points = points[distinct_rows(points)]
        if given_count + len(points) <= self.trend_size:
            raise ValueError(
                f"a basis of {self.trend_size} functions needs a larger initial design than {given_count} "
                "points"
            )
        calls = len(points)
        if self.outputs is None:
            calls += given_count
        if calls or calls_afterwards > 1:  # given runs alone make an estimate, unless it must be corrected
            calls += calls_afterwards
        self.study.budget.require_at_least(calls)
        return points

    def evaluate(self, planned: Array, may_thicken: bool, uses_earlier_runs: bool) -> None:
        """Run the ``planned`` points and those of the user, and fit the first surrogate.

        If the method ``may_thicken`` the event, a thin intersection is widened first. If it
        ``uses_earlier_runs``, a study without given points starts from the runs of its record.
        """
        if self.low_fidelity is not None:
            self._run_low_fidelity_design(self.low_fidelity)
        if self.inputs is None and uses_earlier_runs:
            points, outputs = self._first_runs_with_earlier_ones(planned)
        else:
            points, outputs = self._first_runs(planned)
        points, outputs = self._with_two_usable_runs(points, outputs)
        if may_thicken:
            self.study.limit_state.thicken(points, outputs)
        if self.gradients is not None:
            points, outputs = self._with_gradients(self.gradients, points, outputs, len(planned))
        self.learner.absorb(points, outputs)
        if self.learner.auxiliary_sources and self.inputs is None and not self.learner.uses_auxiliary_data:
            self._grow_to_usual_size()

    @property
    def _dimension(self) -> int:
        return self.study.limit_state.space.dimension

    def _check_dimension(self) -> None:
        maximum = MAXIMUM_DIMENSION if self.gradients is None else _MAXIMUM_DIMENSION_WITH_GRADIENT
        if self._dimension > maximum:
            raise ValueError(
                f"kriging takes at most {MAXIMUM_DIMENSION} inputs, or {_MAXIMUM_DIMENSION_WITH_GRADIENT} "
                f"with setUseGradient(True); got {self._dimension}: {self.advice}"
            )

    def _least_size(self) -> int:
        """Return the number of runs that a first fit needs. Gradients or a low-fidelity model lower it."""
        usual = max(default_design_size(1), self._dimension + 2)
        least = min(
            (source.initial_size(self._dimension) for source in self.learner.auxiliary_sources), default=usual
        )
        return max(least, self.trend_size + 3)

    def _size(self) -> int:
        """Return the number of space-filling points. They take at most half of the budget, if possible."""
        least = self._least_size()
        usual = least if self.learner.auxiliary_sources else max(default_design_size(self._dimension), least)
        size = self.study.limit_state.scheduler.initial_design_size(usual, least, len(self.study.head_start))
        return max(least, min(size, self.study.budget.remaining // 2, MAXIMUM_DESIGN_SIZE // 2))

    def _run_low_fidelity_design(self, low_fidelity: LowFidelitySource) -> None:
        points = space_filling_design(low_fidelity.own_initial_size(self._dimension), self._dimension)
        low_fidelity.run(self.study.limit_state.scheduler.commit(LOW_FIDELITY_DESIGN, points))

    def _first_runs(self, planned: Array) -> tuple[Array, Array]:
        """Return the standard points and the outputs of the user's runs, and of those that finish first."""
        limit_state = self.study.limit_state
        given = planned[:0] if self.inputs is None else limit_state.space.to_standard(self.inputs)
        if self.inputs is None or self.outputs is None:
            return limit_state.scheduler.run_initial_design(planned, given, self.inputs, self._least_size())
        limit_state.runner.watch.note_successes(self.inputs[~np.isnan(self.outputs).all(axis=1)])
        points, outputs = limit_state.scheduler.run_initial_design(planned, given, None, min_count=0)
        return np.vstack([given, points]), np.vstack([self.outputs, outputs])

    def _first_runs_with_earlier_ones(self, planned: Array) -> tuple[Array, Array]:
        """Return the same as ``_first_runs``, after the runs of earlier studies. Those cost no call.

        The earlier runs that failed are replayed as calls, so that the failed-run policy applies to them.
        """
        limit_state = self.study.limit_state
        earlier = earlier_runs(limit_state, self.study.rng)
        if not len(earlier.points):
            return self._first_runs(planned)
        self.study.earlier_run_count = len(earlier.points)
        limit_state.runner.watch.note_successes(limit_state.space.to_physical(earlier.points))
        variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(earlier.points.T, bias=True)))
        if variances.min() >= _LEAST_SPREAD**2:
            kept = max(len(planned) - len(earlier.points), len(self.study.head_start))
            planned = planned[len(planned) - kept :]
        failed = earlier.unrecalled[: max(self.study.budget.remaining - len(planned), 0) // 4]
        given = limit_state.space.to_standard(failed) if len(failed) else planned[:0]
        least = max(self._least_size() - len(earlier.points), 0)
        points, outputs = limit_state.scheduler.run_initial_design(
            planned, given, failed if len(failed) else None, least, earlier.points
        )
        return np.vstack([earlier.points, points]), np.vstack([earlier.outputs, outputs])

    def _with_two_usable_runs(self, points: Array, outputs: Array) -> tuple[Array, Array]:
        """Add random runs until at least two are not ignored for having failed."""
        limit_state = self.study.limit_state
        problem = limit_state.problem
        while (~problem.is_failed_run_with_policy("ignore", problem.g_values(outputs))).sum() < 2:
            draws = self.study.rng.standard_normal((default_design_size(1), self._dimension))
            more = limit_state.space.snap(draws)
            points = np.vstack([points, more])
            outputs = np.vstack([outputs, limit_state.outputs(more)])
        return points, outputs

    def _with_gradients(
        self, gradients: Gradients, points: Array, outputs: Array, planned_count: int
    ) -> tuple[Array, Array]:
        """Evaluate the gradients of the runs nearest the limit state, and add a run that tests them."""
        limit_state = self.study.limit_state
        points = limit_state.space.snap(points)
        distances = np.abs(limit_state.combine(limit_state.problem.g_values(outputs)))
        ranks = distances.argsort().argsort()
        gradients.observe(
            points, outputs, ranks < max(gradients.initial_size(self._dimension), planned_count)
        )
        test_points, test_outputs = gradients.test(points, outputs)
        return np.vstack([points, test_points]), np.vstack([outputs, test_outputs])

    def _grow_to_usual_size(self) -> None:
        """Add the runs that were saved for gradients or a low-fidelity model, since neither has helped."""
        if self._dimension > MAXIMUM_DIMENSION:
            raise Halt(
                Status.FAILURE,
                f"without a usable gradient, {self._dimension} inputs are too many: {self.advice}",
            )
        scheduler = self.study.limit_state.scheduler
        missing = default_design_size(self._dimension) - len(self.learner.points) - scheduler.pending_count
        size = min(missing, self.study.budget.remaining // 2)
        if size > 0:
            points = space_filling_design(size, self._dimension)
            scheduler.add_to_design(Request(LARGER_INITIAL_DESIGN, points), min_count=0)
