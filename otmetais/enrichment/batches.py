"""The size of the next batch, and its points."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..criteria.criterion import Criterion
from ..estimation.assessment import Assessment
from ..surrogate.first_design import distinct_rows
from ..surrogate.learner import Learner
from .batch_policies import BatchPolicy, DefaultBatches

# One point at a time takes the fewest calls, and batches the fewest refits. A design grows by batches of
# a twelfth of what it has over the sequential size; above this dimension, of all that it has.
SEQUENTIAL_SIZE = 30
_BATCH_DIVISOR, _SEQUENTIAL_DIMENSION = 12, 15
_CHECK_DIVISOR = 36  # a batch that only confirms a passed test is smaller
_WARINESS = 2  # the factor on the standard deviation, for the cautious part of a batch


@dataclass(frozen=True)
class Batches:
    learner: Learner
    criterion: Criterion
    rng: Generator
    sequential_size: int = SEQUENTIAL_SIZE
    policy: BatchPolicy = DefaultBatches()

    def size(self, reserve: int = 0, is_check: bool = False) -> int:
        (size, dimension), budget = self.learner.points.shape, self.learner.limit_state.budget
        sequential = 0 if dimension > _SEQUENTIAL_DIMENSION else self.sequential_size
        growth = (size - sequential) // (_CHECK_DIVISOR if is_check else _BATCH_DIVISOR)
        wanted = self.policy.size(self.criterion._batch_size(dimension), growth)
        if budget.is_asynchronous:
            free = self.learner.limit_state.late.free
            wanted = min(free, wanted) if is_check else free
        else:
            wanted = budget.whole_blocks(wanted)
        return max(1, min(wanted, budget.remaining - reserve))

    def choose(self, assessment: Assessment, reserve: int = 0, is_check: bool = False) -> Array:
        """By the criterion, leaving ``reserve`` calls."""
        weights, size = assessment.population.weights, self.size(reserve, is_check)
        surrogate, posterior = assessment.surrogate, assessment.posterior
        if len(self.learner.ignored.points):  # one more would teach nothing
            works = ~self.learner.ignored.predicts(surrogate.embed(posterior.points))
            posterior, weights = (posterior[works], weights[works]) if works.any() else (posterior, weights)
        wary = self.policy.cautious_size(size, surrogate.size)
        thinning = self.policy.thinning
        expected = surrogate.recover(self.learner.limit_state.late.expected)
        points = self.criterion._select(
            surrogate, posterior, weights, size - wary, self.rng, expected, thinning
        )
        if not wary:
            return points
        posterior = posterior.inflated(_WARINESS)
        points = np.vstack(
            [
                points,
                self.criterion._select(surrogate, posterior, weights, wary, self.rng, expected, thinning),
            ]
        )
        return points[distinct_rows(points)]
