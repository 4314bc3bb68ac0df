"""The reasons for an optimisation to go on once its optimum has settled (theory/design, "Design")."""

from dataclasses import dataclass, replace

import numpy as np

from ...bridge.arrays import Array
from ...enrichment.step import Answer, Enrich, Step
from ...estimation.goal import SamplingGoal
from ...estimation.importance import ImportanceIntegrator
from ...running.target import Target
from ...running.tasks import Task
from ...surrogate.learner import Learner
from ..family import LOOSE_VARIATION
from ..slice_search import SliceSearch
from .search import Search
from .tracker import OptimumTracker


@dataclass
class MissedAtOptimum:
    """Before stopping, searches the inputs at the optimum for a missed region of any event."""

    learner: Learner
    tracker: OptimumTracker
    # The search starts again once the optimum has moved by this part of its bounds. It trades calls against
    # missing a region that only the new design has.
    largest_move: float = 0.15
    _search: SliceSearch | None = None
    _searched_place: Array | None = None

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        if not may_stop:
            return None
        place = self.tracker.place
        if self._search is None or np.abs(place - self._searched_place).max() > self.largest_move:
            strictest = min(constraint.probability for constraint in self.tracker.constraints)
            self._search = SliceSearch(self.learner, self.tracker.rng, strictest, share=1)
            self._searched_place = place
        union = replace(self.learner.surrogate, embedding=self.tracker.inputs.view(place))
        integrator = ImportanceIntegrator(SamplingGoal(Target(LOOSE_VARIATION, 0)), self.tracker.rng)
        return (yield from self._search.review(replace(step, assessment=integrator.assess(union))))


@dataclass
class BetterElsewhere:
    """Before stopping, runs where a cheaper design would be reliable if the kriging were a little too low."""

    learner: Learner
    tracker: OptimumTracker
    # By how many standard deviations the kriging is raised, and the part of the cost that must be at stake.
    # They trade calls against a better design that is never found.
    optimism: float = 2.0
    least_gain: float = 0.01
    growth: float = 1.3  # of the design, before a search that has found nothing is made again
    _size_at_last_search: int = 0

    def review(self, step: Step, may_stop: bool) -> Answer:
        tracker = self.tracker
        size = self.learner.surrogate.size
        if not may_stop or step.is_waiting or size < self.growth * self._size_at_last_search:
            return None
        search = tracker.search(self.learner.surrogate)
        present = search.descend(tracker.place)
        optimistic = replace(search, optimism=self.optimism)
        best = min(optimistic.explore(tracker.rng), optimistic.descend(np.array(present.place)))
        if tracker.move_to(search.descend(np.array(best.place)), present):
            return Enrich(_most_informative_points(search, tracker.place, step.batch_size))
        if not best.shortfall and tracker.is_clearly_better(best, present, self.least_gain):
            return Enrich(_most_informative_points(search, np.array(best.place), step.batch_size))
        self._size_at_last_search = size
        return None


def _most_informative_points(search: Search, place: Array, size: int) -> Array:
    """Return likely and uncertain points near the quantile of the event that limits this design most."""
    view = search.inputs.view(place)
    requirement = min(search.requirements, key=lambda requirement: requirement.index_surplus(view))
    posterior = replace(requirement.surrogate, embedding=view).posterior(requirement.points)
    widths = posterior.standard_deviation + 0.2 * posterior.mean.std()
    distances = (posterior.mean - requirement.quantile(posterior.mean)) / widths
    scores = requirement.weights * posterior.reducible_std * np.exp(-0.5 * distances**2)
    return view.snap(requirement.points[np.argsort(-scores)[:size]])
