"""Follows the kriging's error at some places of the box, and tells the enrichment where it is worst."""

from dataclasses import dataclass, replace

import numpy as np

from ...algorithms.meta_is.correction import Correction
from ...algorithms.meta_is.correction_density import widening
from ...base.run import Run
from ...bridge.arrays import Array
from ...estimation.assessment import Assessment
from ...estimation.goal import SamplingGoal
from ...estimation.importance import ImportanceIntegrator
from ...estimation.integrator import MOST_DRAWS, Integrator, Test
from ...sampling.population import Population
from ...surrogate.posterior import Posterior
from ...surrogate.surrogate import Surrogate
from ..common_space import Inputs, View
from .response import Precision, Response

# Places besides the corners, for each parameter: that are followed, and that are drawn afresh to confirm
# them. More take time, against a stretch of the box at which the kriging is worse than at any of them.
_FOLLOWED, _FRESH = 5, 12
_KRIGING_SHARE = 0.35  # of the variance aimed at; the correction and the sampling have the rest
_SWEEP_GROWTH = 1.3  # of the design, between two looks at every place
_POOLED_ENTRIES = 8e6  # of the correction's population


@dataclass
class Node:
    """``need`` is the kriging's variance over the one aimed at, as of the ``whole`` surrogate last seen."""

    place: Array
    view: View
    integrator: ImportanceIntegrator
    need: float = np.inf
    whole: Surrogate | None = None

    def update(self, whole: Surrogate, precision: Precision) -> None:
        if whole is not self.whole:
            assessment = self.integrator.assess(replace(whole, embedding=self.view))
            self.need = assessment.kriging_variance / precision.error(assessment.probability) ** 2
            self.assessment, self.whole = assessment, whole

    @property
    def probability(self) -> float:
        return self.assessment.probability


class Survey(Integrator):
    """Its assessment is that of the neediest place. ``fresh`` places are those of the last confirmation."""

    def __init__(self, run: Run, inputs: Inputs, precision: Precision) -> None:
        super().__init__(SamplingGoal(run.target, is_corrected=True), run.rng, run.budget.check_clock)
        self.inputs, self.precision, box = inputs, precision, inputs.designs
        self.nodes = list(map(self._node, [*box.corners, *box.spread(_FOLLOWED * box.dimension)]))
        self.fresh: list[Node] = []
        self.extremes: Array | None = None
        self.need, self._swept_at = np.inf, 0

    @property
    def is_ready(self) -> bool:
        return self.precision.has_target and self.need <= _KRIGING_SHARE

    def assess(self, surrogate: Surrogate) -> Assessment:
        """Needs mostly fall, so a place is looked at again only once it may be the neediest."""
        self.whole, is_due = surrogate, surrogate.size >= _SWEEP_GROWTH * self._swept_at
        self.extremes, self._swept_at = None, surrogate.size if is_due else self._swept_at
        worst = 0.0
        for node in sorted(self.nodes, key=lambda one: -one.need):
            if is_due or node.need > worst or worst <= _KRIGING_SHARE:
                self._check_clock()
                node.update(surrogate, self.precision)
                worst = max(worst, node.need)
        return self._neediest([node for node in self.nodes if node.whole is surrogate])

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        """At new places, the corners and the two bounds. The neediest is followed from now on."""
        box, seed = self.inputs.designs, int(self.rng.integers(2**31))
        places = np.vstack([box.corners, box.spread(_FRESH * box.dimension, seed)])
        self.whole, fresh = surrogate, [self._fresh_node(place) for place in places]
        probabilities = np.array([node.probability for node in fresh])
        response = Response(self.inputs, surrogate, self.precision, seed)
        self.extremes = np.array([response.extreme(way, places, probabilities) for way in (-1, 1)])
        self.fresh = [*fresh, *map(self._fresh_node, self.extremes)]
        assessment = self._neediest(self.fresh)
        if not self.is_ready:
            self.nodes.append(max(self.fresh, key=lambda one: one.need))
        return assessment

    def confirm(self, assessment: Assessment, test: Test) -> Assessment:
        return self.assess_finally(self.whole)

    def correction(self) -> Correction:
        """On the mixture of the fresh places' populations, each in units of its own error."""
        nodes = [node for node in self.fresh if node.probability >= self.precision.minimum] or self.fresh
        weights, posteriors, wides, draws = [], [], [], 0
        most = int(_POOLED_ENTRIES / len(nodes) / self.whole.dimension)
        for node in nodes:
            assessment, error = node.assessment, self.precision.error(node.probability)
            kept = self.rng.permutation(len(assessment.population))[:most]
            posterior, factor = (
                assessment.posterior[kept],
                len(assessment.population) / len(kept) / len(nodes),
            )
            weights.append(assessment.population.weights[kept] * factor / error)
            posteriors.append(replace(posterior, points=node.view.snap(posterior.points)))
            wides.append(widening(assessment)[kept] * error)
            draws += assessment.population.draws
        pooled = Posterior.join(posteriors)
        mixture = Assessment(self.whole, Population(pooled.points, np.concatenate(weights), draws), pooled, 0)
        return Correction(mixture, True, 1.0, np.concatenate(wides))

    def _node(self, place: Array) -> Node:
        return Node(place, self.inputs.view(place), self.precision.integrator(self.rng))

    def _fresh_node(self, place: Array) -> Node:
        self._check_clock()
        (node := self._node(place)).update(self.whole, self.precision)
        return node

    def _neediest(self, nodes: list[Node]) -> Assessment:
        node = max(nodes, key=lambda one: one.need)
        self.need = node.need
        return node.assessment
