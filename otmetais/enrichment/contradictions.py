"""The rule that no study converges while one of its runs contradicts its surrogate (theory/modes)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..estimation.assessment import Assessment
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, Answer, Step

# A run contradicts the surrogate if the prediction is on the wrong side by so many standard deviations.
_DEVIATIONS = 3
_NOISE_DEVIATIONS = 4  # standard deviations of the model's own noise, which are allowed in addition


class _ContradictingRuns(NamedTuple):
    """Runs that contradict the surrogate, with one row for each."""

    points: Array
    outputs: Array
    fails: Array
    is_in_design: Array


class Contradictions:
    """Before stopping, compares every run of the study with the surrogate, whatever the run was made for.

    A run that lies far on the wrong side of the predicted limit state joins the design.
    """

    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self._limit_state = learner.limit_state
        self._added: set[bytes] = set()  # the design may have dropped some, as duplicates

    def review(self, step: Step, may_stop: bool) -> Answer:
        if not may_stop or step.is_waiting:
            return None
        runs = self._contradicting_runs()
        is_new = ~runs.is_in_design
        if not is_new.any():
            return None
        self._added.update(point.tobytes() for point in runs.points[is_new])
        self._learner.absorb(runs.points[is_new], runs.outputs[is_new], is_refuted=True)
        return ESTIMATE_AGAIN

    def objection(self, assessment: Assessment) -> Halt | None:
        """Return the reason why the study has not converged, if a run still contradicts the surrogate."""
        points, _, fails, is_in_design = self._contradicting_runs()
        if not len(points):
            return None
        row = int(fails.argmax())
        point = self._limit_state.describe(points[row])
        found, predicted = ("fails", "to be safe") if fails[row] else ("is safe", "to fail")
        text = f"the run at {point} {found}, but the kriging predicts it {predicted}"
        if is_in_design[row]:
            return Halt(Status.FAILURE, f"{text}: use EllipticalCEAMIS")
        return Halt(Status.MAXIMUMCALLS, f"{text}: raise setMaximumCallsNumber()")

    def _contradicting_runs(self) -> _ContradictingRuns:
        problem = self._limit_state.problem
        points, outputs = self._limit_state.scheduler.finished_runs()
        points = self._limit_state.space.snap(points)
        g_values = problem.g_values(outputs)
        fails = problem.failed(g_values)
        posterior = replace(self._learner.surrogate, embedding=None).posterior(points)
        error = np.where(fails, posterior.mean, -posterior.mean)
        tolerance = _DEVIATIONS * posterior.reducible_std + _NOISE_DEVIATIONS * posterior.noise
        rows = (error > tolerance) & ~problem.is_failed_run_with_policy("ignore", g_values)
        return _ContradictingRuns(points[rows], outputs[rows], fails[rows], self._is_in_design(points[rows]))

    def _is_in_design(self, points: Array) -> Array:
        design = {point.tobytes() for point in self._learner.points} | self._added
        return np.array([point.tobytes() in design for point in points], bool)
