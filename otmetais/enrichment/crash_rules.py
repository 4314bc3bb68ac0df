"""The stopping rules of the failed-run policy "ignore"."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Generator, unit
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, GoOn, Step

_CRASH_DRAWS = 5000
_NEXT_DOOR = 0.05  # in standard space


@dataclass
class OutOfReach:
    """Give up once the doubt that is left lies where runs fail, and are ignored."""

    learner: Learner
    # That share of the doubt, for so many steps in a row: calls wasted, against what may yet be settled.
    share: float = 0.9
    patience: int = 20
    _steps: int = 0

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        posterior = step.assessment.posterior
        doubt = step.assessment.population.weights * posterior.misclassification()
        is_stuck = (
            doubt @ self.learner.ignored.predicts(step.assessment.surrogate.embed(posterior.points))
            > self.share * doubt.sum()
        )
        self._steps = self._steps + 1 if is_stuck and not step.passes else 0
        if self._steps >= self.patience:
            raise Halt(
                Status.FAILURE,
                'the limit state lies where runs fail: bound it with the policies "safe" and "failure"',
            )
        return None


@dataclass
class CrashExtent:
    """Before stopping, try likely inputs at which runs seem to fail, to learn how likely that is.

    Unless a border shows, the first try is next to an ignored run. If that works, they fail at random.
    """

    learner: Learner
    rng: Generator
    # It ends once so many of these runs have failed, or after so many: calls, against too high a figure.
    failures: int = 3
    most: int = 10
    _runs: int = 0
    _failed: int = 0

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        learner, ignored = self.learner, self.learner.ignored
        if not may_stop or not len(ignored.points):
            return None
        if (
            self._failed >= self.failures
            or self._runs >= self.most
            or learner.limit_state.budget.remaining <= 2 * step.reserve + self.most
        ):
            return None
        points = self.rng.standard_normal((_CRASH_DRAWS, learner.points.shape[1]))
        is_first_look = not ignored.has_border and not self._runs
        if is_first_look:
            points = ignored.points[np.square(ignored.points).sum(axis=1).argmin()] + _NEXT_DOOR * unit(
                points[:1]
            )
        elif not len(points := points[ignored.are_nearest(points)][: step.batch_size]):
            return None
        before, points = len(ignored.points), learner.limit_state.planned("extent", points)
        learner.learn(points)
        self._failed += len(ignored.points) - before
        self._runs += len(points) if self._failed or not is_first_look else self.most
        return ESTIMATE_AGAIN
