"""The rule that no study converges while one of its runs contradicts its surrogate (theory/kriging)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..exploration.exploration_points import clipped_reliability_index
from ..exploration.inward_search import follow_inwards
from ..exploration.local_search import CachedLimitState
from ..running.failed_runs import describe_point
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from ..surrogate.posterior import Posterior
from .step import ESTIMATE_AGAIN, Answer, Step

# A run contradicts the surrogate if the prediction is on the wrong side by so many standard deviations.
_DEVIATIONS = 3
_NOISE_DEVIATIONS = 4  # standard deviations of the model's own noise, which are allowed in addition
# A point counts as likely if it lies at most this far beyond the reliability index. The enrichment samples a
# region that comes so near without any help.
_LIKELY_MARGIN = 0.5


class _ContradictingRuns(NamedTuple):
    """Runs that contradict the surrogate, with one row for each."""

    points: Array
    outputs: Array
    fails: Array
    is_in_design: Array


class Contradictions:
    """Before stopping, compares every run of the study with the surrogate, whatever the run was made for.

    A safe run that was predicted to fail joins the design. A failing run that was predicted to be safe shows
    an unknown failure region. It is followed towards the origin within that region, and the path joins
    the design. The run alone would not do, since a kriging takes one far failure for a small island.
    """

    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self._limit_state = learner.limit_state
        self._g = CachedLimitState(learner.limit_state)
        self._likely_radius = 0.0
        self._added: set[bytes] = set()  # the design may have dropped some, as duplicates

    def review(self, step: Step, may_stop: bool) -> Answer:
        self._likely_radius = clipped_reliability_index(step.assessment.probability) + _LIKELY_MARGIN
        if not may_stop or step.is_waiting:
            return None
        points, outputs, fails, is_in_design = self._contradicting_runs()
        is_new = ~is_in_design
        if not is_new.any():
            return None
        self._g.remember(points, outputs)
        failures = points[is_new & fails]
        if not len(failures):
            self._add_to_design(points[is_new])
            return ESTIMATE_AGAIN

        start = failures[np.linalg.norm(failures, axis=1).argmin()]
        budget = self._limit_state.budget
        path = follow_inwards(self._g, start, self._is_near_enough, lambda: budget.remaining - step.reserve)
        if not path.is_complete:
            return None  # ``unexplained`` then names the run
        self._add_to_design(path.points)
        return ESTIMATE_AGAIN

    def unexplained(self) -> Halt | None:
        """Return the reason why the study has not converged, if a run still contradicts the surrogate."""
        points, _, fails, is_in_design = self._contradicting_runs()
        if not len(points):
            return None
        row = int(fails.argmax())
        space = self._limit_state.space
        point = describe_point(space.to_physical(points[[row]])[0], space.names)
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
        posterior = self._predict(points)
        error = np.where(fails, posterior.mean, -posterior.mean)
        is_in_design = self._is_in_design(points)
        # Far from the design the kriging's variance is very large. For a failure there, only the sign counts.
        is_far_failure = fails & ~is_in_design & ~self._is_likely(points)
        deviations = np.where(is_far_failure, 0, _DEVIATIONS)
        tolerance = deviations * posterior.reducible_std + _NOISE_DEVIATIONS * posterior.noise
        rows = (error > tolerance) & ~problem.is_failed_run_with_policy("ignore", g_values)
        return _ContradictingRuns(points[rows], outputs[rows], fails[rows], is_in_design[rows])

    def _add_to_design(self, points: Array) -> None:
        self._added.update(point.tobytes() for point in points)
        outputs = np.array([self._g.outputs(point) for point in points])
        self._learner.absorb(points, outputs, is_refuted=True)

    def _is_in_design(self, points: Array) -> Array:
        design = {point.tobytes() for point in self._learner.points} | self._added
        return np.array([point.tobytes() in design for point in points], bool)

    def _is_likely(self, points: Array) -> Array:
        return np.asarray(np.linalg.norm(points, axis=1) < self._likely_radius)

    def _is_near_enough(self, point: Array) -> bool:
        """Return whether the enrichment can take over at a failing point: it is likely, or known to fail."""
        if self._is_likely(point[None])[0]:
            return True
        return bool(self._predict(self._limit_state.space.snap(point[None])).signed_u[0] < -_DEVIATIONS)

    def _predict(self, points: Array) -> Posterior:
        return replace(self._learner.surrogate, embedding=None).posterior(points)
