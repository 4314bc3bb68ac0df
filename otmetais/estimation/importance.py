"""A population drawn from a proposal that follows the surrogate's failure domain."""

from collections.abc import Callable

import numpy as np

from ..bridge.arrays import Generator
from ..sampling.adaptation import adapt_mixture
from ..sampling.pool import Pool
from ..sampling.proposals import Proposal
from ..surrogate.surrogate import Surrogate
from .assessment import Assessment
from .goal import SamplingGoal
from .integrator import FINAL_DRAWS, MOST_DRAWS, PoolIntegrator, Test

_WORKING_DRAWS = 4000  # the time of a step, against the noise in its choice of points
_WORKING_DESIGN, _MOST_WORKING_FACTOR = 100, 3  # they grow with a design beyond this size, as its batches do
# The proposal is adapted again once the probability, its sampling error or the size of the design has
# changed by these factors: the time of an adaptation, against steering by a population in the wrong place.
_STALE_PROBABILITY, _STALE_ERROR, _STALE_DESIGN = 2, 1.5, 1.3
# A grown pool is dropped at the next step. Above this design size, growing one at each step takes longer
# than it is worth, and the growth waits for the end.
_LARGEST_BALANCED_DESIGN = 100


class ImportanceIntegrator(PoolIntegrator):
    """Its final population is a fresh one, on which no choice of point has depended."""

    def __init__(
        self,
        goal: SamplingGoal,
        rng: Generator,
        check_clock: Callable[[], None] = lambda: None,
        adapt: Callable[[Surrogate, Generator], Proposal] = adapt_mixture,
    ) -> None:
        super().__init__(goal, rng, check_clock)
        self._adapt = adapt
        self._when_drawn: Assessment | None = None

    def assess(self, surrogate: Surrogate) -> Assessment:
        if self._when_drawn is not None and self._pool.draws <= _working_draws(surrogate):
            assessment = self._on_pool(surrogate)
            if not _is_stale(assessment, self._when_drawn):
                return assessment
        self._when_drawn = self._draw(surrogate)
        return self._when_drawn

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        self._when_drawn = None
        least_draws = FINAL_DRAWS // max(1, surrogate.dimension // 10)
        return self._grow_to_goal(self._draw(surrogate), least_draws, most_draws, test)

    def balance(self, assessment: Assessment) -> Assessment:
        return (
            assessment
            if assessment.surrogate.size > _LARGEST_BALANCED_DESIGN
            else super().balance(assessment)
        )

    def _draw(self, surrogate: Surrogate) -> Assessment:
        self._pool = Pool(self._adapt(surrogate, self.rng), self.rng, _working_draws(surrogate))
        self._pool.grow(_working_draws(surrogate), surrogate)
        return self._on_pool(surrogate)


def _working_draws(surrogate: Surrogate) -> int:
    return int(_WORKING_DRAWS * np.clip(surrogate.size / _WORKING_DESIGN, 1, _MOST_WORKING_FACTOR))


def _is_stale(now: Assessment, then: Assessment) -> bool:
    if not (now.sees_failure and then.sees_failure):
        return True
    change = now.probability / then.probability
    error, error_then = (np.sqrt(one.sampling_variance) / one.probability for one in (now, then))
    return (
        max(change, 1 / change) >= _STALE_PROBABILITY
        or error > _STALE_ERROR * error_then
        or now.surrogate.size > _STALE_DESIGN * then.surrogate.size + 2
    )
