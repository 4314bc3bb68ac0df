"""A plain Monte Carlo population, which grows and is never replaced."""

from collections.abc import Callable

import numpy as np

from .._arrays import Generator
from ..kriging.surrogate import Surrogate
from ..model.errors import Halt, Status
from ..model.target import Target
from ..sampling.adaptation import adapt_mixture
from ..sampling.pool import Pool
from ..sampling.proposals import Isotropic
from .assessment import Assessment
from .survey import MOST_DRAWS, Survey

_FIRST_DRAWS = 10_000
_LEAST_FAILURES = 20


class MonteCarloSurvey(Survey):
    """While the population holds next to no failure, an adapted one stands in for it.

    That one steers the runs, and tells whether Monte Carlo can reach the probability at all.
    """

    def __init__(self, target: Target, rng: Generator, share: float, check_clock: Callable[[], None]) -> None:
        super().__init__(target, rng, check_clock=check_clock)
        self.share = share
        self._scout = Survey(target, rng, adapt_mixture, check_clock)
        self._scanned_at = 0

    def assess(self, surrogate: Surrogate) -> Assessment:
        if self._pool is None:
            self._pool = Pool(Isotropic(surrogate.dimension), self.rng)
            self._pool.grow(_FIRST_DRAWS, surrogate)
        if surrogate.size > 1.2 * self._scanned_at and self._pool.draws < 10 * _FIRST_DRAWS:
            self._scan(surrogate)
        assessment = self._look(surrogate)
        if assessment.probability * self._pool.draws >= _LEAST_FAILURES and assessment.sees_failure:
            return assessment
        scouted = self._scout.assess(surrogate)
        if scouted.probability * 30 * _FIRST_DRAWS < _LEAST_FAILURES:
            return scouted
        self._scan(surrogate)
        grown = self._grow(self._look(surrogate), lambda _: 2 * _LEAST_FAILURES / scouted.probability)
        return grown if grown.sees_failure else scouted

    def settle(self, surrogate: Surrogate) -> Assessment:
        assessment = self.assess(surrogate)
        probability = assessment.probability
        if not assessment.sees_failure or self._is_out_of_reach(assessment):
            return self._scout.wind_up(surrogate)
        self._scan(surrogate)
        least = max(4 * _FIRST_DRAWS, 2 * _LEAST_FAILURES / probability)
        return self._grow_to_share(self._look(surrogate), least)

    def balance(self, assessment: Assessment) -> Assessment:
        assert self._pool is not None
        scouted = assessment.population.points is not self._pool.view(assessment.surrogate)[0].points
        return assessment if scouted else super().balance(assessment)

    def require_reach(self, assessment: Assessment) -> None:
        if self._is_out_of_reach(assessment):
            raise Halt(
                Status.FAILURE,
                f"a probability near {assessment.probability:.0e} is out of reach for a Monte Carlo "
                "population at this target: use BayesianSubsetSimulation",
            )

    def _is_out_of_reach(self, assessment: Assessment) -> bool:
        probability, dimension = assessment.probability, assessment.surrogate.dimension
        wanted = self.share * self.target.variance(probability) or np.square(0.1 * probability)
        draws = max(probability * (1 - probability) / wanted, 2 * _LEAST_FAILURES / probability)
        return bool(draws > 0.85 * MOST_DRAWS / max(1, dimension / 10))

    def _scan(self, surrogate: Surrogate) -> None:
        assert self._pool is not None
        self._pool.scan(surrogate)
        self._scanned_at = surrogate.size
