"""The stopping rules of a study over a range of parameters (theory/design)."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...enrichment.failure_search import FirstFailure
from ...enrichment.rules import MissedRegions
from ...enrichment.step import Answer, Enrich, Step
from ...exploration.missed_regions import MissedRegionSearch
from ...surrogate.learner import Learner
from .error_monitor import ErrorMonitor, MonitoredPlace


@dataclass
class FailureAnywhere:
    """Until a run has failed, searches for failure at the parameters where it is likeliest."""

    monitor: ErrorMonitor
    search: FirstFailure

    def review(self, step: Step, may_stop: bool) -> Answer:
        if self.search.learner.has_failure:
            return None
        node = max(self.monitor.nodes, key=lambda node: node.probability)
        node.update(self.monitor.whole, self.monitor.precision)
        return self.search.review(replace(step, assessment=node.assessment), may_stop)


@dataclass
class MissedInBox:
    """Before stopping, searches for a missed region at the safest parameters, and at some far from them."""

    learner: Learner
    monitor: ErrorMonitor
    _searches: list[tuple[MonitoredPlace, MissedRegions]] = field(default_factory=list)

    def review(self, step: Step, may_stop: bool) -> Answer:
        if not may_stop:
            return None
        if not self._searches:
            self._searches = [(node, self._search_at(node)) for node in self._choose_nodes()]
        for node, search in self._searches:
            node.update(self.learner.surrogate, self.monitor.precision)
            if not len(node.assessment.surrogate.design):
                draws = self.monitor.rng.standard_normal((step.batch_size, node.view.dimension))
                return Enrich(node.view.snap(draws))
            answer = search.review(replace(step, assessment=node.assessment), may_stop)
            if answer is not None:
                return answer
        return None

    def _choose_nodes(self) -> list[MonitoredPlace]:
        """Return the safest node, and then those furthest from it. Where most points fail, none is needed."""
        chosen = [min(self.monitor.nodes, key=lambda node: node.probability)]
        others = [node for node in self.monitor.nodes if node.probability < 0.5 and node is not chosen[0]]
        for _ in range(min(len(others), 1 + self.monitor.inputs.designs.dimension)):
            distances = [min(np.linalg.norm(node.place - one.place) for one in chosen) for node in others]
            chosen.append(others.pop(int(np.argmax(distances))))
        return chosen

    def _search_at(self, node: MonitoredPlace) -> MissedRegions:
        probability = max(node.probability, self.monitor.precision.minimum)
        return MissedRegions(self.learner, MissedRegionSearch(self.learner, self.monitor.rng, probability))
