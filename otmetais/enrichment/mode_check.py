"""The stopping rule that tests each inferred mode where its kriging is sure of itself (theory/modes).

A mode's kriging rests on a part of the runs, which may all lie far from its failure region. It can then be
wrong by several standard deviations at likely points, and no criterion would choose a run there.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator, unit
from ..estimation.assessment import Assessment
from ..kriging.multimodal import MultimodalKriging
from ..running.purposes import MODE_CHECK
from ..running.tasks import Request, Task
from ..sampling.population import resample
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from ..surrogate.surrogate import Surrogate
from .step import ESTIMATE_AGAIN, Answer, Step

_INFLATION = 3  # the test looks for a kriging whose errors are so many times those that it states
_LEAST_U = 1  # points that are less sure than this are left to the criterion
_LEAST_SHARE = 0.005  # of the probability, that a mode would then misclassify; under it, it is not tested
_RUNS_PER_MODE = 2
_LARGEST_ERROR = 2.5  # in standard deviations; a run with a larger one starts the check again
_GROWTH = 1.2  # of the design, after which the modes are tested again
_MOST_ROUNDS = 6
# Beside the runs of a new mode, a test point lies at this part of their radius, plus a random step.
_SHRINK = 0.9
_STEP = 0.5
_LONE_RUNS = 2  # a mode with no more runs than this gets such points in every round


@dataclass
class ModeCheck:
    """Before stopping, runs likely points whose sign each mode is sure of, until they come out right.

    It first searches all the runs for modes. The fit does so only now and then, and the last runs may be the
    ones that show them.
    """

    learner: Learner
    rng: Generator
    _rounds: int = 0
    # The number of modes, or 0 if the last round did not go as predicted; and the design's size after it.
    _mode_count: int = 0
    _size: int = 0
    _size_at_last_look: int = 0
    _lacks_calls: bool = False  # whether the budget has left no run for a first test

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        surrogate = step.assessment.surrogate
        if not may_stop or step.is_waiting:
            return None
        if surrogate.size > self._size_at_last_look:
            self._size_at_last_look = surrogate.size
            if self.learner.look_for_modes():
                return ESTIMATE_AGAIN
        if not surrogate.has_failure_modes or self._rounds >= _MOST_ROUNDS:
            return None
        has_changed = surrogate.mode_count > self._mode_count or surrogate.size > _GROWTH * self._size
        points = self._beside_new_modes(surrogate, surrogate.dimension + 2 if has_changed else _LONE_RUNS)
        if has_changed:
            points += self._sure_points(step.assessment)
        spare_calls = self.learner.limit_state.budget.remaining - step.reserve
        self._lacks_calls = bool(points) and spare_calls <= 0 and not self._rounds
        points = points[: max(spare_calls, 0)]
        if not points:
            return None

        runs = yield Request(MODE_CHECK, np.array(points))
        g_values = self.learner.limit_state.problem.g_values(runs.outputs)
        errors = self.learner.check(runs.points, g_values, replace(surrogate, embedding=None))
        is_refuted = bool((errors > _LARGEST_ERROR * surrogate.inflation).any())
        self._rounds += 1
        self.learner.absorb(runs.points, runs.outputs, is_refuted=is_refuted)
        self._mode_count = 0 if is_refuted else surrogate.mode_count
        self._size = self.learner.surrogate.size
        return ESTIMATE_AGAIN

    def objection(self, assessment: Assessment) -> Halt | None:
        """Return the reason why the study has not converged, if the budget has left its modes untested."""
        if not self._lacks_calls:
            return None
        return Halt(
            Status.MAXIMUMCALLS,
            "the budget left no run to test the failure modes: raise setMaximumCallsNumber()",
        )

    def _sure_points(self, assessment: Assessment) -> list[Array]:
        """Return likely points of each mode, drawn where too sure a kriging would misclassify most."""
        surrogate = assessment.surrogate
        posterior = assessment.posterior
        masses = assessment.population.weights * posterior.misclassification(_INFLATION)
        masses *= np.abs(posterior.signed_u) > _LEAST_U
        points: list[Array] = []
        for condition, kriging in zip(surrogate.conditions, surrogate.members):
            rows = np.flatnonzero((posterior.member == condition) & (masses > 0))
            if not isinstance(kriging, MultimodalKriging) or not len(rows):
                continue
            candidates = surrogate.embed(posterior.points[rows])
            deciding = kriging.deciding_modes(candidates)
            for mode in np.unique(deciding):
                own_masses = masses[rows] * (deciding == mode)
                if own_masses.sum() > _LEAST_SHARE * assessment.probability:
                    points += list(candidates[np.unique(resample(own_masses, _RUNS_PER_MODE, self.rng))])
        return points

    def _beside_new_modes(self, surrogate: Surrogate, most_runs: int) -> list[Array]:
        """Return two points beside the lowest run of each mode that has no more than so many runs."""
        points = []
        for kriging in surrogate.members:
            if not isinstance(kriging, MultimodalKriging):
                continue
            for mode in np.flatnonzero(np.bincount(kriging.labels) <= most_runs):
                rows = np.flatnonzero(kriging.labels == mode)
                centre = _SHRINK * kriging.design[rows[kriging.g_values[rows].argmin()]]
                step = _STEP * unit(self.rng.standard_normal(len(centre)))
                points += [centre + step, centre - step]
        return points
