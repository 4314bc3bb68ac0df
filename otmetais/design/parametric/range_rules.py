"""The stopping rules of a study over a range of parameters (theory/design)."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...enrichment.failure_search import FirstFailure
from ...enrichment.mode_search import search_cut_short
from ...enrichment.step import Answer, Step
from ...estimation.assessment import Assessment
from ...running.tasks import Task
from ...support.errors import Halt
from ...surrogate.learner import Learner
from ..slice_search import SliceSearch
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
    searches: float = 1.5  # the places share the runs of so many whole searches
    _searches: list[tuple[MonitoredPlace, SliceSearch]] = field(default_factory=list)

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        if not may_stop:
            return None
        if not self._searches:
            nodes = self._choose_nodes()
            self._searches = [(node, self._search_at(node, self.searches / len(nodes))) for node in nodes]
        for node, search in self._searches:
            node.update(self.learner.surrogate, self.monitor.precision)
            answer = yield from search.review(replace(step, assessment=node.assessment))
            if answer is not None:
                return answer
        return None

    def objection(self, assessment: Assessment) -> Halt | None:
        if self._searches and all(search.is_complete for _, search in self._searches):
            return None
        return search_cut_short()

    def _choose_nodes(self) -> list[MonitoredPlace]:
        """Return the safest node, and then those furthest from it. Where most points fail, none is needed."""
        chosen = [min(self.monitor.nodes, key=lambda node: node.probability)]
        others = [node for node in self.monitor.nodes if node.probability < 0.5 and node is not chosen[0]]
        for _ in range(min(len(others), 1 + self.monitor.inputs.designs.dimension)):
            distances = [min(np.linalg.norm(node.place - one.place) for one in chosen) for node in others]
            chosen.append(others.pop(int(np.argmax(distances))))
        return chosen

    def _search_at(self, node: MonitoredPlace, share: float) -> SliceSearch:
        probability = max(node.probability, self.monitor.precision.minimum)
        return SliceSearch(self.learner, self.monitor.rng, probability, min(share, 1))
