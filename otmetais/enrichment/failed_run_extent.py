"""The stopping rule of the failed-run policy "ignore"."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Generator, unit
from ..running.purposes import FAILED_RUN_EXTENT
from ..running.tasks import Request, Task
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, Answer, Step

_CANDIDATES = 5000  # draws of the inputs, among which points are sought where runs seem to fail
_NEIGHBOUR_DISTANCE = 0.05  # in standard space


@dataclass
class FailedRunExtent:
    """Before stopping, runs likely points at which runs seem to fail, to learn how likely such inputs are.

    Unless the failed runs form a region, the first try is next to one of them. If it succeeds, runs fail at
    random, and no more are made.
    """

    learner: Learner
    rng: Generator
    # The rule is done once so many of its runs have failed, or after so many runs. They trade calls against
    # too high a figure for the probability of failed runs.
    most_failures: int = 3
    most_runs: int = 10
    _runs: int = 0
    _failures: int = 0
    _fails_at_random: bool = False

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        ignored = self.learner.ignored
        limit_state = self.learner.limit_state
        is_done = (
            self._fails_at_random or self._failures >= self.most_failures or self._runs >= self.most_runs
        )
        if not may_stop or not len(ignored.points) or is_done:
            return None
        if limit_state.budget.remaining <= 2 * step.reserve + self.most_runs:
            return None
        candidates = self.rng.standard_normal((_CANDIDATES, self.learner.points.shape[1]))
        tests_randomness = not ignored.has_border and not self._runs
        if tests_randomness:
            likeliest = ignored.points[np.square(ignored.points).sum(axis=1).argmin()]
            points = likeliest + _NEIGHBOUR_DISTANCE * unit(candidates[:1])
        else:
            points = candidates[ignored.is_nearest_run_ignored(candidates)][: step.batch_size]
        if not len(points):
            return None

        runs = yield Request(FAILED_RUN_EXTENT, points)
        self._runs += len(runs.points)
        self._failures += int(limit_state.problem.is_failed_run_with_policy("ignore", runs.outputs).sum())
        self._fails_at_random = tests_randomness and not self._failures
        return ESTIMATE_AGAIN
