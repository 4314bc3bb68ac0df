"""Importance sampling of a surrogate, from a proposal that is adapted to its failure domain."""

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

# The size of the working population. A larger one makes a step slower, and its choice of points less noisy.
_WORKING_DRAWS = 4000
_WORKING_DESIGN = 100  # beyond this size of the design it grows in proportion, as the batches do
_MOST_WORKING_FACTOR = 3  # up to this factor

# The proposal is adapted again after a change by one of these factors. Larger ones save adaptations, but let
# a population in the wrong place guide the enrichment for longer.
_STALE_PROBABILITY = 2  # in the probability, up or down
_STALE_ERROR = 1.5  # in its sampling coefficient of variation
_STALE_DESIGN = 1.3  # in the size of the design

# A pool that has grown is dropped at the next step. Above this size of the design, growing one at each step
# takes too long, so only the final population grows.
_LARGEST_BALANCED_DESIGN = 100


class ImportanceIntegrator(PoolIntegrator):
    """Samples from the proposal that ``adapt`` returns, and adapts it again when it is out of date.

    The final population is a new one, so that no choice of a run has depended on it.
    """

    def __init__(
        self,
        goal: SamplingGoal,
        rng: Generator,
        check_clock: Callable[[], None] = lambda: None,
        adapt: Callable[[Surrogate, Generator], Proposal] = adapt_mixture,
    ) -> None:
        super().__init__(goal, rng, check_clock)
        self._adapt = adapt
        self._when_drawn: Assessment | None = None  # the first assessment on the working population

    def assess(self, surrogate: Surrogate) -> Assessment:
        if self._when_drawn is not None and self._pool.draws <= working_draws(surrogate):
            assessment = self._assess_on_pool(surrogate)
            if not is_stale(assessment, self._when_drawn):
                return assessment
        self._when_drawn = self._assess_on_new_pool(surrogate)
        return self._when_drawn

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        self._when_drawn = None
        least_draws = FINAL_DRAWS // max(1, surrogate.dimension // 10)
        return self._grow_to_goal(self._assess_on_new_pool(surrogate), least_draws, most_draws, test)

    def balance(self, assessment: Assessment) -> Assessment:
        if assessment.surrogate.size > _LARGEST_BALANCED_DESIGN:
            return assessment
        return super().balance(assessment)

    def _assess_on_new_pool(self, surrogate: Surrogate) -> Assessment:
        """Adapt a proposal to the surrogate, draw a working population from it, and assess on that."""
        draws = working_draws(surrogate)
        self._pool = Pool(self._adapt(surrogate, self.rng), self.rng, exact_size=draws)
        self._pool.grow(draws, surrogate)
        return self._assess_on_pool(surrogate)


def working_draws(surrogate: Surrogate) -> int:
    """Return the size of a working population."""
    return int(_WORKING_DRAWS * np.clip(surrogate.size / _WORKING_DESIGN, 1, _MOST_WORKING_FACTOR))


def is_stale(now: Assessment, when_drawn: Assessment) -> bool:
    """Return whether so much has changed since the population was drawn that it needs a new proposal."""
    if not (now.predicts_failure and when_drawn.predicts_failure):
        return True
    change = now.probability / when_drawn.probability
    return (
        max(change, 1 / change) >= _STALE_PROBABILITY
        or _sampling_variation(now) > _STALE_ERROR * _sampling_variation(when_drawn)
        or now.surrogate.size > _STALE_DESIGN * when_drawn.surrogate.size + 2
    )


def _sampling_variation(assessment: Assessment) -> float:
    """Return the coefficient of variation that comes from sampling."""
    return np.sqrt(assessment.sampling_variance) / assessment.probability
