"""The stopping rules of the failed-run policy "ignore"."""

from dataclasses import dataclass

from ..bridge.arrays import Generator
from ..kriging.kernels import squared_distances
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, GoOn, Step

_CRASH_DRAWS = 5000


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
        is_stuck = doubt @ self.learner.predicts_crash(posterior.points) > self.share * doubt.sum()
        self._steps = self._steps + 1 if is_stuck and not step.passes else 0
        if self._steps >= self.patience:
            raise Halt(
                Status.FAILURE,
                'the limit state lies where runs fail: bound it with the policies "safe" and "failure"',
            )
        return None


@dataclass
class CrashExtent:
    """Before stopping, try likely inputs at which runs seem to fail, to learn how likely that is."""

    learner: Learner
    rng: Generator
    # It ends once so many of these runs have failed, or after so many: calls, against too high a figure.
    failures: int = 3
    most: int = 10
    _runs: int = 0
    _failed: int = 0

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        learner = self.learner
        if not may_stop:
            return None
        if (
            self._failed >= self.failures
            or self._runs >= self.most
            or learner.limit_state.budget.remaining <= 2 * step.reserve + self.most
        ):
            return None
        points = self.rng.standard_normal((_CRASH_DRAWS, learner.points.shape[1]))
        crashed = learner.crashed
        points = points[crashed[squared_distances(points, learner.points).argmin(axis=1)]][: step.batch_size]
        if not len(points):
            return None
        learner.learn(points)
        self._runs += len(points)
        self._failed += int(learner.crashed.sum() - crashed.sum())
        return ESTIMATE_AGAIN
