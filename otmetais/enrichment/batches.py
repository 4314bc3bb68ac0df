"""The size of the next batch of enrichment points, and the choice of those points."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..criteria.criterion import Criterion
from ..estimation.assessment import Assessment
from ..evidence.conditional_assessment import ConditionalAssessment
from ..evidence.evidence_points import points_for_evidence
from ..surrogate.first_design import distinct_rows
from ..surrogate.learner import Learner
from ..surrogate.posterior import Posterior
from .batch_policies import BatchPolicy, DefaultBatches
from .hidden_modes import points_for_hidden_modes

# One point at a time takes the fewest calls, and large batches take the fewest fits. So a small design in
# few inputs grows point by point, and any other by a part of its size.
SEQUENTIAL_SIZE = 30  # the runs that do not count towards that size
_SEQUENTIAL_DIMENSION = 15  # with more inputs, all the runs count
_BATCH_DIVISOR = 12
_CHECK_DIVISOR = 36  # for a batch that only confirms a test that has passed
_CAUTIOUS_INFLATION = 2  # of the standard deviation, for the cautious part of a batch


@dataclass(frozen=True)
class Batches:
    """Chooses batches of points with a criterion."""

    learner: Learner
    criterion: Criterion
    rng: Generator
    sequential_size: int = SEQUENTIAL_SIZE
    policy: BatchPolicy = DefaultBatches()

    def size(self, reserve: int = 0, is_check: bool = False) -> int:
        """Return the size of the next batch, which leaves ``reserve`` calls. It is at least 1."""
        limit_state = self.learner.limit_state
        design_size, dimension = self.learner.points.shape
        if dimension <= _SEQUENTIAL_DIMENSION:
            design_size -= self.sequential_size
        growth = design_size // (_CHECK_DIVISOR if is_check else _BATCH_DIVISOR)
        wanted = self.policy.size(self.criterion._batch_size(dimension), growth)
        size = limit_state.scheduler.batch_size(wanted, is_enough=is_check)
        return max(1, min(size, limit_state.budget.remaining - reserve))

    def choose(self, assessment: Assessment, reserve: int = 0, is_check: bool = False) -> Array:
        """Return the standard points of the next batch."""
        limit_state = self.learner.limit_state
        size = self.size(reserve, is_check)
        pending = limit_state.scheduler.pending_design_points
        sizes = (min(size, limit_state.scheduler.batch_size(1)), size)
        points: Array | None
        if isinstance(assessment, ConditionalAssessment) and assessment.is_evidence_less_certain:
            points = assessment.surrogate.embed(points_for_evidence(assessment, size, pending, self.rng))
        else:
            points = points_for_hidden_modes(assessment, sizes, pending, limit_state.space, self.rng)
        if points is not None and len(self.learner.ignored.points):
            points = points[~self.learner.ignored.is_likely_ignored(points)]
        if points is None or not len(points):
            points = assessment.surrogate.embed(self._by_criterion(assessment, size))
        return points

    def _by_criterion(self, assessment: Assessment, size: int) -> Array:
        """Return the points of the assessment's population that the criterion chooses."""
        surrogate = assessment.surrogate
        cautious_size = self.policy.cautious_size(size, surrogate.size)
        posterior, weights = self._candidates(assessment)
        pending = surrogate.recover(self.learner.limit_state.scheduler.pending_design_points)

        def select(candidates: Posterior, count: int) -> Array:
            thinning = self.policy.thinning
            return self.criterion._select(surrogate, candidates, weights, count, self.rng, pending, thinning)

        points = select(posterior, size - cautious_size)
        if not cautious_size:
            return points
        points = np.vstack([points, select(posterior.inflated(_CAUTIOUS_INFLATION), cautious_size)])
        return points[distinct_rows(points)]

    def _candidates(self, assessment: Assessment) -> tuple[Posterior, Array]:
        """Return the population and its weights, without the points where a run would fail and be ignored."""
        posterior = assessment.posterior
        weights = assessment.population.weights
        if len(self.learner.ignored.points):
            would_work = ~self.learner.ignored.is_likely_ignored(assessment.surrogate.embed(posterior.points))
            if would_work.any():
                return posterior[would_work], weights[would_work]
        return posterior, weights
