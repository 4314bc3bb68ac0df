"""The base classes of integrators, which estimate a surrogate's failure probability on a population."""

from collections.abc import Callable

import numpy as np

from ..bridge.arrays import Generator
from ..sampling.pool import Pool
from ..sampling.proposals import Proposal
from ..surrogate.surrogate import Surrogate
from .assessment import Assessment
from .goal import HEAVY_WORK, SamplingGoal, draws_for, is_heavy, work_per_draw

# The least size of a final population, for any target. More take longer, and make derivatives less noisy.
FINAL_DRAWS = 40_000
MOST_DRAWS = 20_000_000  # more would let Monte Carlo reach rarer events, and take longer
MOST_ENTRIES = 2e7  # coordinates in memory at once: 160 MB

# The points of the sample paths. More make the kriging variance less noisy; the cost grows as their cube.
_WORKING_PATH_POINTS = 120
_FINAL_PATH_POINTS = 300
# Beyond this size of the design they grow in proportion, since the margin of uncertainty has more parts.
_PATH_DESIGN = 60
_MOST_PATH_FACTOR = 4  # up to this factor

# One growth of a pool. It is bounded, because the number of draws wanted changes as the estimate improves.
_OVERSHOOT = 1.1  # the factor on the number wanted
_MOST_GROWTH = 3  # new draws, over the present ones
_MOST_NEW_DRAWS = 2e6

_STANDARD_ERRORS = 2  # by which one variance must exceed another to be surely the larger

Test = Callable[[Assessment], bool]  # a stopping test


class Integrator:
    """Estimates the failure probability of each new surrogate of a study.

    A small working population guides the enrichment, and a large final one gives the result.
    ``check_clock`` is called during long work, and raises if the study must stop.
    """

    def __init__(self, goal: SamplingGoal, rng: Generator, check_clock: Callable[[], None]) -> None:
        self.goal = goal
        self.rng = rng
        self._check_clock = check_clock

    def assess(self, surrogate: Surrogate) -> Assessment:
        """Return the assessment on the working population."""
        raise NotImplementedError

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        """Return the assessment on a population that is large enough for the goal, up to ``most_draws``.

        The population may stay smaller if it already shows that the assessment fails the ``test``.
        """
        raise NotImplementedError

    def confirm(self, assessment: Assessment, test: Test) -> Assessment:
        """Return the final assessment that replaces a working one, once that has passed the test."""
        return self.assess_finally(assessment.surrogate, test=test)

    def assess_within(
        self, surrogate: Surrogate, seconds: float = 1.0, least_draws: int = FINAL_DRAWS
    ) -> Assessment:
        """Return a final assessment that takes about this long, unless the ``least_draws`` take longer."""
        work = work_per_draw(surrogate.size) * len(surrogate.members)
        return self.assess_finally(surrogate, max(least_draws, int(seconds * HEAVY_WORK / work)))

    def require_reach(self, assessment: Assessment) -> None:
        """Raise ``Halt`` if this kind of population cannot measure so small a probability."""


class PoolIntegrator(Integrator):
    """An integrator whose population is a pool of independent draws, which can grow."""

    _pool: Pool

    @property
    def proposal(self) -> Proposal:
        """The distribution that the present pool is drawn from."""
        return self._pool.proposal

    def balance(self, assessment: Assessment) -> Assessment:
        """Grow the pool while the sampling variance is surely above the kriging variance, and above its goal.

        Return the assessment on the grown pool. See theory/vb_agp.
        """

        def wanted_draws(now: Assessment) -> float:
            sampling_error, kriging_error = now.variance_errors()
            lowest_sampling = now.sampling_variance - _STANDARD_ERRORS * sampling_error
            highest_kriging = now.kriging_variance + _STANDARD_ERRORS * kriging_error
            if lowest_sampling <= highest_kriging:
                return 0
            return draws_for(now, max(now.kriging_variance, self.goal.variance(now)))

        if not assessment.predicts_failure:
            return assessment
        return self._grow(assessment, wanted_draws)

    def _assess_on_pool(self, surrogate: Surrogate, path_points: int = _WORKING_PATH_POINTS) -> Assessment:
        path_points = int(path_points * np.clip(surrogate.size / _PATH_DESIGN, 1, _MOST_PATH_FACTOR))
        population, posterior = self._pool.view(surrogate)
        seed = int(self.rng.integers(2**62))
        return Assessment(surrogate, population, posterior, seed, path_points)

    def _grow_to_goal(
        self, assessment: Assessment, least_draws: float, most_draws: int, test: Test | None
    ) -> Assessment:
        """Grow the pool until the sampling variance meets the goal, and return the assessment on it.

        Stop early if the work has become heavy and the assessment fails the ``test``.
        """

        def wanted_draws(now: Assessment) -> float:
            if test is not None and is_heavy(now) and not test(now):
                return 0
            if not now.predicts_failure:
                return least_draws
            return max(least_draws, draws_for(now, self.goal.variance(now)))

        return self._grow(assessment, wanted_draws, most_draws)

    def _grow(
        self,
        assessment: Assessment,
        wanted_draws: Callable[[Assessment], float],
        most_draws: int = MOST_DRAWS,
    ) -> Assessment:
        """Add draws until there are as many as wanted or as fit in memory. Return the last assessment."""
        while True:
            draws = self._pool.draws
            entries = max(assessment.population.points.size, 1)
            limit = 0.9 * min(most_draws, draws * MOST_ENTRIES / entries)  # so that the overshoot still fits
            wanted = min(wanted_draws(assessment), limit)
            if draws >= wanted:
                return assessment
            self._check_clock()
            new_draws = min(_OVERSHOOT * wanted - draws, _MOST_GROWTH * draws, _MOST_NEW_DRAWS)
            self._pool.grow(int(new_draws) + 1, assessment.surrogate)
            assessment = self._assess_on_pool(assessment.surrogate, _FINAL_PATH_POINTS)
