"""The enrichment loop that all kriging algorithms run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Generator
from ..criteria.criterion import Criterion
from ..estimation.assessment import Assessment
from ..estimation.integrator import Integrator
from ..kriging.design import distinct_rows
from ..kriging.learner import Learner
from .step import GoOn, Step, StoppingRule

# One point at a time takes the fewest calls, and batches the fewest refits. A design grows by batches of
# a twelfth of what it has over the sequential size; above this dimension, of all that it has.
SEQUENTIAL_SIZE = 30
_BATCH_DIVISOR, _SEQUENTIAL_DIMENSION = 12, 15
_CHECK_DIVISOR = 36  # a batch that only confirms a passed test is smaller
# From this design size on, half a batch is chosen as if the deviation were this much larger. Those runs
# sharpen the estimate less, and find the places where the kriging is wrongly sure.
_WARY_SIZE, _WARINESS = 60, 2
_CUT_SHORT_SECONDS = 8  # of sampling, when a correction follows an enrichment that ran out of budget


@dataclass(frozen=True)
class Enrichment:
    """Adds runs until a method's own ``test`` passes, and none of the ``rules`` has a reason to go on."""

    learner: Learner
    integrator: Integrator
    criterion: Criterion
    test: Callable[[Assessment], bool]
    rules: Sequence[StoppingRule]
    rng: Generator
    report: Callable[[Assessment], None]
    sequential_size: int = SEQUENTIAL_SIZE

    def run(self, reserve: int = 0) -> Assessment:
        """The last assessment. With a ``reserve``, the loop also ends when only so many calls are left."""
        passes = 0
        while not reserve or self.learner.limit_state.budget.remaining > reserve:
            assessment = self._estimate()
            passes = passes + 1 if self.test(assessment) else 0
            step = Step(assessment, passes, self.batch_size(reserve), reserve)
            reason = self._reason_to_go_on(step)
            if reason is None:
                return step.assessment
            points = (
                self.choose(step.assessment, reserve, step.passes > 0)
                if reason.points is None
                else reason.points
            )
            self.learner.learn(points)  # runs the model, and refits
        return self.integrator.assess_within(self.learner.surrogate, _CUT_SHORT_SECONDS)

    def choose(self, assessment: Assessment, reserve: int = 0, is_check: bool = False) -> Array:
        """The next batch, by the criterion."""
        weights, size = assessment.population.weights, self.batch_size(reserve, is_check)
        surrogate, posterior = assessment.surrogate, assessment.posterior
        wary = size // 2 if surrogate.size > _WARY_SIZE else 0
        points = self.criterion._select(surrogate, posterior, weights, size - wary, self.rng)
        if not wary:
            return points
        posterior = replace(posterior, deviation=_WARINESS * posterior.deviation)
        points = np.vstack([points, self.criterion._select(surrogate, posterior, weights, wary, self.rng)])
        return points[distinct_rows(points)]

    def batch_size(self, reserve: int = 0, is_check: bool = False) -> int:
        (size, dimension), budget = self.learner.points.shape, self.learner.limit_state.budget
        sequential = 0 if dimension > _SEQUENTIAL_DIMENSION else self.sequential_size
        growth = (size - sequential) // (_CHECK_DIVISOR if is_check else _BATCH_DIVISOR)
        wanted = max(self.criterion._batch_size(dimension), growth)
        return max(1, min(budget.whole_blocks(wanted), budget.remaining - reserve))

    def _estimate(self) -> Assessment:
        self.learner.limit_state.budget.check_clock()
        assessment = self.integrator.assess(self.learner.surrogate)
        self.report(assessment)
        return assessment

    def _reason_to_go_on(self, step: Step) -> GoOn | None:
        """The rules are asked in order, until one names the points to run."""
        reason = None if step.passes else GoOn()
        for rule in self.rules:
            reason = rule.review(step, may_stop=reason is None) or reason
            if reason is not None and reason.points is not None:
                break
        return reason
