"""Monitors the kriging's error at some places of the box, and tells the enrichment where it is worst."""

from dataclasses import dataclass, replace

import numpy as np

from ...algorithms.meta_is.correction import Correction
from ...algorithms.meta_is.correction_density import widening
from ...base.study import Study
from ...bridge.arrays import Array
from ...estimation.assessment import Assessment
from ...estimation.goal import SamplingGoal
from ...estimation.importance import ImportanceIntegrator
from ...estimation.integrator import MOST_DRAWS, Integrator, Test
from ...sampling.population import Population
from ...surrogate.posterior import Posterior
from ...surrogate.surrogate import Surrogate
from ..common_space import CommonSpaceMap, InputFamily
from .response import Precision, ProbabilityFunction

# The numbers of places for each parameter, besides the corners. More take more time, and are less likely to
# miss a part of the box where the kriging is worse than at any of them.
_MONITORED_PLACES = 5  # that are followed throughout the enrichment
_FRESH_PLACES = 12  # that are drawn afresh to confirm those
_KRIGING_SHARE = 0.35  # of the target variance; the correction and the sampling have the rest
_FULL_UPDATE_GROWTH = 1.3  # the factor by which the runs grow between two updates of every place
_POOLED_ENTRIES = 8e6  # the most coordinates in the correction's population


@dataclass
class MonitoredPlace:
    """One monitored place, and its latest ``assessment``.

    ``whole`` is the surrogate on the common space that was last assessed here. ``variance_ratio`` is its
    kriging variance at this place, over the target variance.
    """

    place: Array
    view: CommonSpaceMap
    integrator: ImportanceIntegrator
    variance_ratio: float = np.inf
    whole: Surrogate | None = None

    def update(self, whole: Surrogate, precision: Precision) -> None:
        """Assess the surrogate at this place, unless that has been done already."""
        if whole is self.whole:
            return
        assessment = self.integrator.assess(replace(whole, embedding=self.view))
        self.variance_ratio = assessment.kriging_variance / precision.error(assessment.probability) ** 2
        self.assessment = assessment
        self.whole = whole

    @property
    def probability(self) -> float:
        return self.assessment.probability


class ErrorMonitor(Integrator):
    """An integrator that assesses several places, and returns the assessment of the worst.

    The worst place is the one with the greatest ``variance_ratio``. ``nodes`` are the monitored places, and
    ``fresh`` those of the last confirmation. ``extremes`` are the places of the least and the greatest
    probability, if they have been found for the present surrogate, ``whole``.
    """

    def __init__(self, study: Study, inputs: InputFamily, precision: Precision) -> None:
        super().__init__(SamplingGoal(study.target, is_corrected=True), study.rng, study.budget.check_clock)
        self.inputs = inputs
        self.precision = precision
        box = inputs.designs
        places = [*box.corners, *box.spread(_MONITORED_PLACES * box.dimension)]
        self.nodes = [self._new_node(place) for place in places]
        self.fresh: list[MonitoredPlace] = []
        self.extremes: Array | None = None
        self.variance_ratio = np.inf  # that of the worst place
        self._size_at_full_update = 0

    @property
    def is_ready(self) -> bool:
        """Whether the kriging is precise enough at the worst place for the enrichment to stop."""
        return self.precision.has_target and self.variance_ratio <= _KRIGING_SHARE

    def assess(self, surrogate: Surrogate) -> Assessment:
        """Update the monitored places, and return the assessment of the worst.

        Errors mostly fall as runs are added. So between full updates, a place is skipped if its last error is
        under the worst found so far, unless all those found would let the enrichment stop.
        """
        self.whole = surrogate
        self.extremes = None
        is_full_update = surrogate.size >= _FULL_UPDATE_GROWTH * self._size_at_full_update
        if is_full_update:
            self._size_at_full_update = surrogate.size
        worst = 0.0
        for node in sorted(self.nodes, key=lambda node: -node.variance_ratio):
            if is_full_update or node.variance_ratio > worst or worst <= _KRIGING_SHARE:
                self._check_clock()
                node.update(surrogate, self.precision)
                worst = max(worst, node.variance_ratio)
        return self._select_worst([node for node in self.nodes if node.whole is surrogate])

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        """Assess the corners, fresh places and the two extremes, and return the assessment of the worst.

        If that place is not precise enough, it is monitored from now on.
        """
        box = self.inputs.designs
        seed = int(self.rng.integers(2**31))
        places = np.vstack([box.corners, box.spread(_FRESH_PLACES * box.dimension, seed)])
        self.whole = surrogate
        fresh = [self._assessed_node(place) for place in places]
        probabilities = np.array([node.probability for node in fresh])
        response = ProbabilityFunction(self.inputs, surrogate, self.precision, seed)
        self.extremes = np.array([response.extreme(sign, places, probabilities) for sign in (-1, 1)])
        self.fresh = fresh + [self._assessed_node(place) for place in self.extremes]
        assessment = self._select_worst(self.fresh)
        if not self.is_ready:
            self.nodes.append(max(self.fresh, key=lambda node: node.variance_ratio))
        return assessment

    def confirm(self, assessment: Assessment, test: Test) -> Assessment:
        return self.assess_finally(self.whole)

    def correction(self) -> Correction:
        """Return one Meta-IS correction for the whole box, on the pooled populations of the fresh places.

        Each population is weighted in units of its own target error. Places under the minimum probability are
        left out, unless all are.
        """
        nodes = [node for node in self.fresh if node.probability >= self.precision.minimum] or self.fresh
        most_points = int(_POOLED_ENTRIES / len(nodes) / self.whole.dimension)
        weights = []
        posteriors = []
        widenings = []
        draws = 0
        for node in nodes:
            population = node.assessment.population
            error = self.precision.error(node.probability)
            kept = self.rng.permutation(len(population))[:most_points]
            factor = len(population) / len(kept) / len(nodes)
            weights.append(population.weights[kept] * factor / error)
            posterior = node.assessment.posterior[kept]
            posteriors.append(replace(posterior, points=node.view.snap(posterior.points)))
            widenings.append(widening(node.assessment)[kept] * error)
            draws += population.draws
        pooled = Posterior.join(posteriors)
        mixture = Assessment(self.whole, Population(pooled.points, np.concatenate(weights), draws), pooled, 0)
        return Correction(mixture, True, 1.0, np.concatenate(widenings))

    def _new_node(self, place: Array) -> MonitoredPlace:
        return MonitoredPlace(place, self.inputs.view(place), self.precision.integrator(self.rng))

    def _assessed_node(self, place: Array) -> MonitoredPlace:
        """Return a new node, assessed on ``whole``."""
        self._check_clock()
        node = self._new_node(place)
        node.update(self.whole, self.precision)
        return node

    def _select_worst(self, nodes: list[MonitoredPlace]) -> Assessment:
        """Set ``variance_ratio`` to that of the worst of the ``nodes``, and return its assessment."""
        worst = max(nodes, key=lambda node: node.variance_ratio)
        self.variance_ratio = worst.variance_ratio
        return worst.assessment
