"""The reasons for an optimisation to go on once its optimum has settled (theory/design, "Design")."""

from dataclasses import dataclass, replace

import numpy as np

from ...bridge.arrays import Array
from ...enrichment.rules import MissedRegions
from ...enrichment.step import GoOn, Step
from ...exploration.missed_regions import MissedRegionSearch
from ...surrogate.learner import Learner
from .search import Search
from .tracker import Tracker


@dataclass
class MissedAtOptimum:
    """Before stopping, search the optimum's own inputs for a missed region of any event."""

    learner: Learner
    tracker: Tracker
    # The search starts again once the optimum has moved by this part of its bounds: calls, against a region
    # that only the new design has.
    largest_move: float = 0.15
    _searched: tuple[Array, MissedRegions] | None = None

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        tracker, place = self.tracker, self.tracker.place
        if not may_stop:
            return None
        if self._searched is None or np.abs(place - self._searched[0]).max() > self.largest_move:
            strictest = min(one.probability for one in tracker.constraints)
            search = MissedRegionSearch(self.learner, tracker.rng, strictest)
            self._searched = place, MissedRegions(self.learner, search)
        union = replace(self.learner.surrogate, embedding=tracker.inputs.view(place))
        if not len(union.design):
            return GoOn()
        whole = replace(step, assessment=replace(step.assessment, surrogate=union))
        return self._searched[1].review(whole, may_stop)


@dataclass
class BetterElsewhere:
    """Before stopping, run where a cheaper design would be reliable if the kriging were a little kinder."""

    learner: Learner
    tracker: Tracker
    # The kriging's deviations that are granted, and the part of the cost that must be at stake: calls,
    # against a better design that is never found.
    optimism: float = 2.0
    least_gain: float = 0.01
    regrowth: float = 1.3  # of the runs, before a search that has found nothing is made again
    _cleared_at: int = 0

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        size, tracker = self.learner.surrogate.size, self.tracker
        if not may_stop or step.is_waiting or size < self.regrowth * self._cleared_at:
            return None
        search = tracker.search(self.learner.surrogate)
        own, hopeful = search.descend(tracker.place), replace(search, optimism=self.optimism)
        found = min(hopeful.explore(tracker.rng), hopeful.descend(np.array(own.place)))
        if tracker.move_to(search.descend(np.array(found.place)), own):
            return GoOn(_most_telling(search, tracker.place, step.batch_size))
        if not found.shortfall and tracker.is_clearly_better(found, own, self.least_gain):
            return GoOn(_most_telling(search, np.array(found.place), step.batch_size))
        self._cleared_at = size
        return None


def _most_telling(search: Search, place: Array, size: int) -> Array:
    """For the event most in the way: likely points at its quantile, where the kriging is unsure."""
    view = search.inputs.view(place)
    one = min(search.requirements, key=lambda one: one.reserve(view))
    posterior = replace(one.surrogate, embedding=view).posterior(one.points)
    gaps = (posterior.mean - one.quantile(posterior.mean)) / (
        posterior.deviation + 0.2 * posterior.mean.std()
    )
    scores = one.weights * posterior.reducible * np.exp(-0.5 * gaps**2)
    return view.snap(one.points[np.argsort(-scores)[:size]])
