"""Keeping a population where the surrogate's failure domain is."""

from collections.abc import Callable

import numpy as np

from .._arrays import Generator
from ..kriging.surrogate import Surrogate
from ..model.target import Target
from ..sampling.adaptation import adapt_mixture
from ..sampling.pool import Pool
from ..sampling.proposals import Proposal
from .assessment import Assessment

_WORKING_DRAWS = 4000
_FINAL_DRAWS = 40_000  # enough for derivatives, whatever the target
_MOST_ENTRIES = 2e7  # coordinates held at once: 160 MB
_HEAVY_WORK = 1.5e7  # kernel values, about a second's worth
MOST_DRAWS = 20_000_000


class Survey:
    """A small population to steer the enrichment, and a large fresh one to end on.

    Work on the surrogate costs no model call, so sampling gets only ``share`` of the target variance.
    """

    share = 1 / 9
    is_corrected = False  # whether true runs will take the kriging's error away

    def __init__(
        self,
        target: Target,
        rng: Generator,
        adapt: Callable[[Surrogate, Generator], Proposal] = adapt_mixture,
        check_clock: Callable[[], None] = lambda: None,
    ) -> None:
        self.target, self.rng, self._adapt, self._check_clock = target, rng, adapt, check_clock
        self._pool: Pool | None = None
        self._most_draws = MOST_DRAWS
        self._fresh: Assessment | None = None

    def assess(self, surrogate: Surrogate) -> Assessment:
        if self._fresh is not None and self._pool is not None and self._pool.draws > _WORKING_DRAWS:
            self._fresh = None  # it has grown, and a new one costs less than predicting it all again
        if self._fresh is not None and not self._is_stale(assessment := self._look(surrogate), self._fresh):
            return assessment
        return self._renew(surrogate)

    def wind_up(self, surrogate: Surrogate, effort: float = 1.0) -> Assessment:
        """Like ``settle``, for an enrichment that was cut short: about ``effort`` seconds of work."""
        self._most_draws = max(_FINAL_DRAWS, int(effort * _HEAVY_WORK / (surrogate.size + 30)))
        return self.settle(surrogate)

    def settle(self, surrogate: Surrogate) -> Assessment:
        """The assessment on a population that no choice of point has depended on, grown to its share."""
        assessment = self._renew(surrogate)
        self._fresh = None
        least = _FINAL_DRAWS // max(1, surrogate.dimension // 10)
        return self._grow_to_share(assessment, least)

    def balance(self, assessment: Assessment) -> Assessment:
        """Grow while the sampling variance is surely the larger part, and above its share of the target."""

        def wanted(now: Assessment) -> float:
            sampling_error, kriging_error = now.variance_errors()
            if now.sampling_variance - 2 * sampling_error <= now.kriging_variance + 2 * kriging_error:
                return 0
            return self._draws_for(now, max(now.kriging_variance, self._sampling_goal(now)))

        return self._grow(assessment, wanted) if assessment.sees_failure else assessment

    def require_reach(self, assessment: Assessment) -> None:
        """Raise ``Halt`` if this kind of population cannot measure so small a probability."""

    def _renew(self, surrogate: Surrogate) -> Assessment:
        self._pool = Pool(self._adapt(surrogate, self.rng), self.rng)
        self._pool.grow(_WORKING_DRAWS, surrogate)
        self._fresh = self._look(surrogate)
        return self._fresh

    def _look(self, surrogate: Surrogate, path_points: int = 120) -> Assessment:
        assert self._pool is not None
        return Assessment(surrogate, *self._pool.view(surrogate), int(self.rng.integers(2**62)), path_points)

    @staticmethod
    def _is_stale(now: Assessment, fresh: Assessment) -> bool:
        if not (now.sees_failure and fresh.sees_failure and 0.5 < now.probability / fresh.probability < 2):
            return True
        noise, before = (np.sqrt(one.sampling_variance) / one.probability for one in (now, fresh))
        return noise > 1.5 * before or now.surrogate.size > 1.3 * fresh.surrogate.size + 2

    def _sampling_goal(self, assessment: Assessment) -> float:
        """With no target, or one out of reach, there is no point in going far under the kriging's error."""
        wanted = (
            self.target.variance(assessment.probability) or (0.007 * assessment.probability) ** 2 / self.share
        )
        kriging = 0.0 if self.is_corrected else assessment.kriging_variance
        goal = max(self.share * wanted, 0.1 * kriging)
        if assessment.population.draws * (assessment.surrogate.size + 30) > _HEAVY_WORK:
            return max(goal, min(0.3 * wanted, wanted - 1.5 * kriging))
        return goal

    @staticmethod
    def _draws_for(assessment: Assessment, variance: float) -> float:
        return assessment.population.draws * assessment.sampling_variance / variance if variance > 0 else 0

    def _grow_to_share(self, assessment: Assessment, least: float) -> Assessment:
        def wanted(now: Assessment) -> float:
            return max(least, self._draws_for(now, self._sampling_goal(now)) if now.sees_failure else 0)

        return self._grow(assessment, wanted)

    def _grow(self, assessment: Assessment, wanted: Callable[[Assessment], float]) -> Assessment:
        """Add draws until there are as many as ``wanted`` asks for, or no more fit in memory."""
        assert self._pool is not None
        while True:
            draws, held = self._pool.draws, max(assessment.population.points.size, 1)
            most = min(self._most_draws, draws * _MOST_ENTRIES / held)
            if draws >= (goal := min(wanted(assessment), 0.9 * most)):
                return assessment
            self._check_clock()
            self._pool.grow(int(min(1.1 * goal - draws, 3 * draws, 2e6)) + 1, assessment.surrogate)
            assessment = self._look(assessment.surrogate, path_points=300)
