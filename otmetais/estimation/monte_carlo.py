"""Plain Monte Carlo sampling of a surrogate, on a population that grows and is never replaced."""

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
_LEAST_FAILURES = 20  # in the working population; fewer would be faster, and miss regions
_MOST_WORKING_DRAWS = 300_000  # if those failures take more draws, importance sampling guides at less cost
# The pool is brought up to date whenever the design has grown by this factor. A larger one saves time, but
# lets an outdated selection of points guide the enrichment for longer.
_UPDATE_GROWTH = 1.2
# A smaller pool is then drawn again, to find the points that may now fail. A larger one only has its kept
# points predicted again.
_MOST_SCANNED_DRAWS = 100_000
_VARIATION_TO_REACH = 0.1  # the coefficient of variation that must be attainable when a study has no target
_USABLE_DRAWS = 0.85 * MOST_DRAWS  # leaves room for the estimate to fall while the pool grows


class MonteCarloIntegrator(PoolIntegrator):
    """Samples from the input distribution.

    While the population holds almost no failure, importance sampling is used in its place. That guides the
    enrichment, and tells whether Monte Carlo can reach the probability at all.
    """

    def __init__(self, goal: SamplingGoal, rng: Generator, check_clock: Callable[[], None]) -> None:
        super().__init__(goal, rng, check_clock)
        self._importance = ImportanceIntegrator(SamplingGoal(goal.target), rng, check_clock)
        self._design_size_at_update = 0  # 0 until there is a pool

    def assess(self, surrogate: Surrogate) -> Assessment:
        self._update_pool(surrogate)
        assessment = self._assess_on_pool(surrogate)
        if assessment.frequency * self._pool.draws >= _LEAST_FAILURES and assessment.predicts_failure:
            return assessment

        # The pool holds too few failures. Importance sampling tells how many draws would hold enough.
        by_importance = self._importance.assess(surrogate)
        if by_importance.frequency * _MOST_WORKING_DRAWS < _LEAST_FAILURES:
            return by_importance
        self._scan(surrogate)
        wanted_draws = 2 * _LEAST_FAILURES / by_importance.frequency
        grown = self._grow(self._assess_on_pool(surrogate), lambda _: wanted_draws)
        return grown if grown.predicts_failure else by_importance

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        assessment = self.assess(surrogate)
        if not assessment.predicts_failure or self._is_out_of_reach(assessment):
            return self._importance.assess_within(surrogate)
        self._scan(surrogate)
        least_draws = max(FINAL_DRAWS, 2 * _LEAST_FAILURES / assessment.frequency)
        return self._grow_to_goal(self._assess_on_pool(surrogate), least_draws, most_draws, test)

    def balance(self, assessment: Assessment) -> Assessment:
        population, _ = self._pool.view(assessment.surrogate)
        if assessment.population.points is not population.points:  # it came from importance sampling
            return assessment
        return super().balance(assessment)

    def require_reach(self, assessment: Assessment) -> None:
        if self._is_out_of_reach(assessment):
            raise Halt(
                Status.FAILURE,
                f"a probability near {assessment.probability:.0e} is out of reach for a Monte Carlo "
                "population at this target: use BayesianSubsetSimulation",
            )

    def _is_out_of_reach(self, assessment: Assessment) -> bool:
        """Return whether the goal would take more Monte Carlo draws than are allowed."""
        probability = assessment.probability
        surrogate = assessment.surrogate
        wanted_variance = self.goal.share * self.goal.target.variance(probability)
        if not wanted_variance:
            wanted_variance = np.square(_VARIATION_TO_REACH * probability)
        draws_for_variance = probability * (surrogate.weight - probability) / wanted_variance
        draws_for_failures = 2 * _LEAST_FAILURES / assessment.frequency
        allowed_draws = _USABLE_DRAWS / max(1, surrogate.dimension / 10)
        return bool(max(draws_for_variance, draws_for_failures) > allowed_draws)

    def _update_pool(self, surrogate: Surrogate) -> None:
        """Draw the pool if there is none, and bring it up to date if the design has grown enough."""
        if not self._design_size_at_update:
            self._pool = Pool(Isotropic(surrogate.dimension), self.rng)
            self._pool.grow(_FIRST_DRAWS, surrogate)
        if surrogate.size > _UPDATE_GROWTH * self._design_size_at_update:
            if self._pool.draws < _MOST_SCANNED_DRAWS:
                self._pool.scan(surrogate)
            else:
                self._pool.predict(surrogate)
            self._design_size_at_update = surrogate.size

    def _scan(self, surrogate: Surrogate) -> None:
        self._pool.scan(surrogate)
        self._design_size_at_update = surrogate.size
