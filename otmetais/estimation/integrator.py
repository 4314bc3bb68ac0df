"""Integrating a surrogate's probability of failure over a population."""

from collections.abc import Callable

import numpy as np

from ..bridge.arrays import Generator
from ..sampling.pool import Pool
from ..sampling.proposals import Proposal
from ..surrogate.surrogate import Surrogate
from .assessment import Assessment
from .goal import HEAVY_WORK, SamplingGoal, draws_for, work_per_draw

FINAL_DRAWS = 40_000  # the least to end on, whatever the target: time, against the noise of derivatives
MOST_DRAWS = 20_000_000  # the rarest probability that Monte Carlo reaches, against its time
_MOST_ENTRIES = 2e7  # coordinates held at once: 160 MB
# Points under the sample paths: the noise of the kriging variance, against a cost that grows as their cube.
_WORKING_PATH_POINTS, _FINAL_PATH_POINTS = 120, 300
# They grow with a design beyond this size, whose margin has more parts.
_PATH_DESIGN, _MOST_PATH_FACTOR = 60, 4
# A growth overshoots its goal a little and is bounded, since the goal moves as the estimate sharpens.
_OVERSHOOT, _MOST_GROWTH, _MOST_NEW_DRAWS = 1.1, 3, 2e6
_SURELY = 2  # standard errors by which one variance must exceed the other

Test = Callable[[Assessment], bool]


class Integrator:
    """Keeps a small population to steer the enrichment, and draws a large one to end on."""

    def __init__(self, goal: SamplingGoal, rng: Generator, check_clock: Callable[[], None]) -> None:
        self.goal, self.rng, self._check_clock = goal, rng, check_clock

    def assess(self, surrogate: Surrogate) -> Assessment:
        """On the working population."""
        raise NotImplementedError

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        """On a population that is large enough for the goal, or to see that it will fail the ``test``."""
        raise NotImplementedError

    def confirm(self, assessment: Assessment, test: Test) -> Assessment:
        """The final assessment in the place of a working one that has passed the test."""
        return self.assess_finally(assessment.surrogate, test=test)

    def assess_within(self, surrogate: Surrogate, seconds: float = 1.0) -> Assessment:
        """Like ``assess_finally``, for an enrichment that was cut short, in about that much work."""
        affordable = int(seconds * HEAVY_WORK / work_per_draw(surrogate.size))
        return self.assess_finally(surrogate, max(FINAL_DRAWS, affordable))

    def require_reach(self, assessment: Assessment) -> None:
        """Raise ``Halt`` if this kind of population cannot measure so small a probability."""


class PoolIntegrator(Integrator):
    """An integrator whose population is a pool of independent draws, which can grow."""

    _pool: Pool

    @property
    def proposal(self) -> Proposal:
        return self._pool.proposal

    def balance(self, assessment: Assessment) -> Assessment:
        """Grow while the sampling variance is surely the larger, and above its goal (theory/vb_agp)."""

        def wanted(now: Assessment) -> float:
            sampling_error, kriging_error = now.variance_errors()
            if (
                now.sampling_variance - _SURELY * sampling_error
                <= now.kriging_variance + _SURELY * kriging_error
            ):
                return 0
            return draws_for(now, max(now.kriging_variance, self.goal.variance(now)))

        return self._grow(assessment, wanted) if assessment.sees_failure else assessment

    def _on_pool(self, surrogate: Surrogate, path_points: int = _WORKING_PATH_POINTS) -> Assessment:
        path_points = int(path_points * np.clip(surrogate.size / _PATH_DESIGN, 1, _MOST_PATH_FACTOR))
        return Assessment(surrogate, *self._pool.view(surrogate), int(self.rng.integers(2**62)), path_points)

    def _grow_to_goal(
        self, assessment: Assessment, least_draws: float, most_draws: int, test: Test | None
    ) -> Assessment:
        def wanted(now: Assessment) -> float:
            is_heavy = now.population.draws * work_per_draw(now.surrogate.size) > HEAVY_WORK
            if test is not None and is_heavy and not test(now):
                return 0
            return max(least_draws, draws_for(now, self.goal.variance(now)) if now.sees_failure else 0)

        return self._grow(assessment, wanted, most_draws)

    def _grow(
        self, assessment: Assessment, wanted: Callable[[Assessment], float], most_draws: int = MOST_DRAWS
    ) -> Assessment:
        """Add draws until there are as many as ``wanted`` asks for, or no more fit in memory."""
        while True:
            draws, held = self._pool.draws, max(assessment.population.points.size, 1)
            room = 0.9 * min(most_draws, draws * _MOST_ENTRIES / held)  # so that the overshoot still fits
            goal = min(wanted(assessment), room)
            if draws >= goal:
                return assessment
            self._check_clock()
            added = min(_OVERSHOOT * goal - draws, _MOST_GROWTH * draws, _MOST_NEW_DRAWS)
            self._pool.grow(int(added) + 1, assessment.surrogate)
            assessment = self._on_pool(assessment.surrogate, _FINAL_PATH_POINTS)
