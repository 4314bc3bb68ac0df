"""A plain Monte Carlo population, which grows and is never replaced."""

from collections.abc import Callable

import numpy as np

from ..bridge.arrays import Generator
from ..sampling.pool import Pool
from ..sampling.proposals import Isotropic
from ..support.errors import Halt, Status
from ..surrogate.surrogate import Surrogate
from .assessment import Assessment
from .goal import SamplingGoal
from .importance import ImportanceIntegrator
from .integrator import FINAL_DRAWS, MOST_DRAWS, PoolIntegrator, Test

_FIRST_DRAWS = 10_000
_LEAST_FAILURES = 20  # in a population that steers: fewer would be faster, and miss regions
_MOST_WORKING_DRAWS = 300_000  # to get them; beyond this, importance sampling steers at less cost
# A small pool is scanned for points that have become doubtful whenever the design has grown by this factor:
# time, against steering by an outdated choice of points. A large pool only has its points predicted again.
_SCAN_GROWTH, _MOST_SCANNED_DRAWS = 1.2, 100_000
_VARIATION_TO_REACH = 0.1  # what a run with no target must be able to attain
_USABLE_DRAWS = 0.85 * MOST_DRAWS  # leaves room for the estimate to fall while the pool grows


class MonteCarloIntegrator(PoolIntegrator):
    """While the population holds next to no failure, importance sampling stands in for it.

    That steers the runs, and tells whether Monte Carlo can reach the probability at all.
    """

    def __init__(self, goal: SamplingGoal, rng: Generator, check_clock: Callable[[], None]) -> None:
        super().__init__(goal, rng, check_clock)
        self._stand_in = ImportanceIntegrator(SamplingGoal(goal.target), rng, check_clock)
        self._scanned_at = 0

    def assess(self, surrogate: Surrogate) -> Assessment:
        if not self._scanned_at:
            self._pool = Pool(Isotropic(surrogate.dimension), self.rng)
            self._pool.grow(_FIRST_DRAWS, surrogate)
        if surrogate.size > _SCAN_GROWTH * self._scanned_at:
            if self._pool.draws < _MOST_SCANNED_DRAWS:
                self._pool.scan(surrogate)
            else:
                self._pool.predict(surrogate)
            self._scanned_at = surrogate.size
        assessment = self._on_pool(surrogate)
        if assessment.frequency * self._pool.draws >= _LEAST_FAILURES and assessment.sees_failure:
            return assessment
        adapted = self._stand_in.assess(surrogate)
        if adapted.frequency * _MOST_WORKING_DRAWS < _LEAST_FAILURES:
            return adapted
        self._scan(surrogate)
        grown = self._grow(self._on_pool(surrogate), lambda _: 2 * _LEAST_FAILURES / adapted.frequency)
        return grown if grown.sees_failure else adapted

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        assessment = self.assess(surrogate)
        if not assessment.sees_failure or self._is_out_of_reach(assessment):
            return self._stand_in.assess_within(surrogate)
        self._scan(surrogate)
        least_draws = max(FINAL_DRAWS, 2 * _LEAST_FAILURES / assessment.frequency)
        return self._grow_to_goal(self._on_pool(surrogate), least_draws, most_draws, test)

    def balance(self, assessment: Assessment) -> Assessment:
        is_ours = assessment.population.points is self._pool.view(assessment.surrogate)[0].points
        return super().balance(assessment) if is_ours else assessment

    def require_reach(self, assessment: Assessment) -> None:
        if self._is_out_of_reach(assessment):
            raise Halt(
                Status.FAILURE,
                f"a probability near {assessment.probability:.0e} is out of reach for a Monte Carlo "
                "population at this target: use BayesianSubsetSimulation",
            )

    def _is_out_of_reach(self, assessment: Assessment) -> bool:
        probability, dimension = assessment.probability, assessment.surrogate.dimension
        wanted = self.goal.share * self.goal.target.variance(probability)
        wanted = wanted or np.square(_VARIATION_TO_REACH * probability)
        draws = max(
            probability * (assessment.surrogate.weight - probability) / wanted,
            2 * _LEAST_FAILURES / assessment.frequency,
        )
        return bool(draws > _USABLE_DRAWS / max(1, dimension / 10))

    def _scan(self, surrogate: Surrogate) -> None:
        self._pool.scan(surrogate)
        self._scanned_at = surrogate.size
