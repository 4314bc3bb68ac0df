"""The published estimator of Bayesian subset simulation: the particles themselves (Li, section 4.3)."""

from collections.abc import Callable

import numpy as np

from ..bridge.arrays import Generator
from ..running.target import Target
from ..sampling.splitting import split
from ..surrogate.surrogate import Surrogate
from .assessment import Assessment
from .goal import SamplingGoal, draws_for
from .importance import ImportanceIntegrator
from .integrator import MOST_DRAWS, Test

_SHARE = 0.6  # of the target variance: particles are dear, so more model runs make up for fewer of them
_PILOT = 4000  # particles that size the real run
_MOVES = 6  # a level: time, against the particles' correlation
_MOST_ENTRIES = 4e6
_DRAWS_A_PARTICLE = 50  # what a particle costs over all its levels and moves
_MARGIN = 1.3  # on the size that a pilot asks for, against needing a third run
_PATH_POINTS = 400


class SplittingIntegrator(ImportanceIntegrator):
    """Ends on one splitting run, sized from a pilot. Its variance comes from the particles' ancestry."""

    def __init__(self, target: Target, rng: Generator, check_clock: Callable[[], None], ratio: float) -> None:
        super().__init__(SamplingGoal(target, _SHARE), rng, check_clock)
        self._ratio = ratio

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        size, most = _PILOT, int(min(_MOST_ENTRIES / surrogate.dimension, most_draws / _DRAWS_A_PARTICLE))
        while True:
            for stage in split(surrogate, size, self.rng, self._ratio, _MOVES):  # noqa: B007
                self._check_clock()
            seed = int(self.rng.integers(2**62))
            assessment = Assessment(
                surrogate, stage.population.times(surrogate.weight), stage.posterior, seed, _PATH_POINTS
            )
            wanted = min(draws_for(assessment, self.goal.variance(assessment)), most)
            if size >= wanted or not assessment.sees_failure:
                return assessment
            size = int(np.clip(_MARGIN * wanted, size, most))
