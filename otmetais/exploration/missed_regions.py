"""The last step before a kriging is trusted: the search for a failure region that it has missed."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..events.logic import branches
from ..running.purposes import (
    DEEP_FAILURE,
    DESIGN_GAPS,
    EXPLORATION,
    LOW_FIDELITY_REGIONS,
    UNCERTAIN_POINTS,
    Purpose,
)
from ..running.tasks import Job, Request, Task
from ..surrogate.learner import Learner
from ..surrogate.principal_directions import principal_directions
from .exploration_points import (
    FEW_INPUTS,
    clipped_reliability_index,
    covering_points,
    disputed_points,
    gap_filling_points,
    has_safe_plateau,
    least_u_points,
)
from .outliers import Outliers
from .pole_check import deep_failure_point

# Shares of the probability. A region with a smaller share lies further out, and takes more calls to rule out.
_NEGLIGIBLE_SHARE = 0.03  # smaller regions are not looked for
_EXPLORED_SHARE = 0.2  # exploration points lie at the distance of such a region

_MOST_EXPLORATION_POINTS = 16
_UNEXPLORED_DIRECTIONS = 0.04  # the share of directions that may be left without a run
_UNEXPLORED_WITH_SMALL_DESIGN = 0.01  # the same, if the other runs show next to nothing
_MOST_DEEP_RUNS = 3

# A kind of check ends after so many runs in a row that came out as predicted.
_GAP_RUNS_WITH_FEW_INPUTS = 8
_GAP_RUNS_WITH_MANY_INPUTS = 4
_CHECK_RUNS = 2  # for the other kinds
_UNCERTAIN_RUNS_DIVISOR = 12  # uncertain points get this part of the design's size besides
_AS_PREDICTED = 2  # standard deviations by which a run may lower the prediction

# With many inputs, gaps are sought in the directions that hold this share of the kriging's normals at so
# many of the latest runs. A lower share looks in more directions, with more calls.
_LEAST_DIRECTION_SHARE = 0.02
_RUNS_FOR_NORMALS = 200


class _Allowance(NamedTuple):
    """What one search may spend: the size of its batch, and the calls that are left for it in all."""

    batch_size: int
    calls: int


_Search = Callable[[Assessment, _Allowance], Task[None] | None]


class MissedRegionSearch:
    """Makes several searches in turn (theory/kriging). Each one stops when it has nothing more to show.

    The size of a region is measured against the estimate, or against ``probability`` if that is given.
    """

    def __init__(self, learner: Learner, rng: Generator, probability: float | None = None) -> None:
        self._learner = learner
        self._scheduler = learner.limit_state.scheduler
        self._rng = rng
        self._probability = probability
        self._outliers = Outliers(learner)
        self._explored: list[Array] = []
        self._deep_runs = 0
        self._runs_as_predicted = Counter[Purpose]()  # in a row
        self._jobs: dict[_Search, Job[None]] = {}  # of the searches that wait for their runs

    @property
    def is_waiting(self) -> bool:
        """Whether any search waits for its runs."""
        return bool(self._jobs)

    def has_changed_surrogate(self, assessment: Assessment, batch_size: int, spare_calls: int) -> bool:
        """Search, with at most ``spare_calls``, until the surrogate changes. Return whether it has."""
        budget = self._learner.limit_state.budget
        surrogate = self._learner.surrogate
        untouched_calls = budget.affordable - spare_calls
        self._resume_searches()
        searches: list[_Search] = [
            self._check_low_fidelity_regions,
            self._explore,
            self._draw_in_far_failure,
            self._follow_outliers,
            self._check_deep_failure,
            self._fill_gaps,
            self._check_uncertain_points,
        ]
        for search in searches:
            calls = budget.affordable - untouched_calls
            if calls <= 0 or self._learner.surrogate is not surrogate or search in self._jobs:
                continue
            task = search(assessment, _Allowance(min(batch_size, calls), calls))
            if task is not None:
                self._jobs[search] = self._scheduler.begin(task)
            self._resume_searches()
        return self._learner.surrogate is not surrogate

    def _resume_searches(self) -> None:
        for search, job in list(self._jobs.items()):
            job.resume()
            if job.is_done:
                del self._jobs[search]

    def _check_low_fidelity_regions(self, assessment: Assessment, allowance: _Allowance) -> Task[None]:
        """Run points that fail by the low-fidelity model alone, and that the surrogate holds to be safe."""
        surrogate = assessment.surrogate
        least_probability = _NEGLIGIBLE_SHARE * (self._probability or assessment.probability)
        for source in self._learner.auxiliary_sources:
            size = self._batch_size_for_check(LOW_FIDELITY_REGIONS, _CHECK_RUNS, allowance)
            if source.own_surrogate is not None and size:
                other = replace(source.own_surrogate, embedding=surrogate.embedding)
                points = disputed_points(surrogate, other, least_probability, size, self._rng)
                yield from self._check(LOW_FIDELITY_REGIONS, surrogate.embed(points))

    def _explore(self, assessment: Assessment, allowance: _Allowance) -> Task[None]:
        """Run far points in directions that no run has taken, and note those that contradict the kriging."""
        surrogate = assessment.surrogate

        def seem_safe(points: Array) -> Array:
            return surrogate.posterior(points).mean > 0

        visited = np.vstack([surrogate.design, *self._explored])
        if surrogate.dimension > FEW_INPUTS:
            visited = visited[seem_safe(visited)]
        # Gradients and a low-fidelity model keep the design small, so it has explored little.
        is_design_small = self._learner.uses_auxiliary_data
        unexplored = _UNEXPLORED_DIRECTIONS
        if is_design_small or has_safe_plateau(surrogate):
            unexplored = _UNEXPLORED_WITH_SMALL_DESIGN
        points = covering_points(
            visited,
            self._radius(assessment, _EXPLORED_SHARE),
            min(_MOST_EXPLORATION_POINTS - len(self._explored), allowance.calls),
            self._rng,
            unexplored,
            seem_safe,
            surrogate.models_hidden_output() or is_design_small,
        )
        if len(points):
            runs = yield Request(EXPLORATION, points, surrogate.embed)
            self._explored += list(runs.chosen)
            self._outliers.examine(surrogate, runs)

    def _draw_in_far_failure(self, assessment: Assessment, allowance: _Allowance) -> None:
        radius = self._radius(assessment, _NEGLIGIBLE_SHARE)
        self._outliers.draw_in_far_failure(assessment.surrogate, allowance.calls, radius)

    def _follow_outliers(self, assessment: Assessment, allowance: _Allowance) -> None:
        largest_radius = self._radius(assessment, _NEGLIGIBLE_SHARE)
        usual_radius = self._radius(assessment, _EXPLORED_SHARE)
        if self._outliers.follow_gradients(
            assessment.surrogate, allowance.calls, largest_radius, usual_radius
        ):
            self._runs_as_predicted[UNCERTAIN_POINTS] = 0

    def _check_deep_failure(self, assessment: Assessment, allowance: _Allowance) -> Task[None]:
        """Run a point deep in the predicted failure domain, if no run has been there."""
        if self._deep_runs >= _MOST_DEEP_RUNS:
            return
        points = deep_failure_point(assessment, _NEGLIGIBLE_SHARE, self._rng)
        if points is not None:
            self._deep_runs += 1
            yield Request(DEEP_FAILURE, assessment.surrogate.embed(points))

    def _fill_gaps(self, assessment: Assessment, allowance: _Allowance) -> Task[None]:
        """Run points in the gaps of the design, along the few directions in which the output varies."""
        surrogate = assessment.surrogate
        has_many_inputs = surrogate.dimension > FEW_INPUTS
        needed = _GAP_RUNS_WITH_MANY_INPUTS if has_many_inputs else _GAP_RUNS_WITH_FEW_INPUTS
        size = self._batch_size_for_check(DESIGN_GAPS, needed, allowance)
        if not size:
            return
        axes = np.eye(surrogate.dimension)
        if has_many_inputs:
            if len(branches(self._learner.limit_state.problem.rule)) > FEW_INPUTS:
                return  # a union of many modes varies in many directions
            directions, shares = principal_directions(surrogate, surrogate.design[-_RUNS_FOR_NORMALS:])
            axes = directions[shares > _LEAST_DIRECTION_SHARE][:FEW_INPUTS]
            size = min(size, needed)
        if len(axes):
            points = gap_filling_points(
                surrogate, axes, self._radius(assessment, _NEGLIGIBLE_SHARE), size, self._rng
            )
            yield from self._check(DESIGN_GAPS, surrogate.embed(points))

    def _check_uncertain_points(self, assessment: Assessment, allowance: _Allowance) -> Task[None]:
        """With many inputs, run the points that the kriging is least sure to be safe."""
        surrogate = assessment.surrogate
        needed = _CHECK_RUNS + surrogate.size // _UNCERTAIN_RUNS_DIVISOR
        size = self._batch_size_for_check(UNCERTAIN_POINTS, needed, allowance)
        if surrogate.dimension > FEW_INPUTS and size:
            points = least_u_points(assessment, self._radius(assessment, _NEGLIGIBLE_SHARE), size, self._rng)
            yield from self._check(UNCERTAIN_POINTS, surrogate.embed(points))

    def _check(self, purpose: Purpose, points: Array) -> Task[None]:
        """Add runs to the design, and count them unless one has lowered the prediction by much."""
        if not len(points):
            return
        old_surrogate = self._learner.surrogate
        runs = yield Request(purpose, points)
        before = old_surrogate.posterior(runs.points)
        after = self._learner.surrogate.posterior(runs.points)
        if ((before.mean - after.mean) / before.standard_deviation).max() > _AS_PREDICTED:
            self._runs_as_predicted[purpose] = 0
        else:
            self._runs_as_predicted[purpose] += len(runs.points)

    def _batch_size_for_check(self, purpose: Purpose, needed: int, allowance: _Allowance) -> int:
        """Return how many points a check runs now. It is 0 once the ``needed`` runs were as predicted."""
        missing = needed - self._runs_as_predicted[purpose]
        if missing <= 0:
            return 0
        return self._scheduler.batch_size_for_check(min(missing, allowance.calls), allowance.batch_size)

    def _radius(self, assessment: Assessment, share: float) -> float:
        """Return the distance from the origin of a half-space that holds this share of the probability."""
        return clipped_reliability_index(share * (self._probability or assessment.probability))
