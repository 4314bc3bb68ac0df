"""The published estimator of Bayesian subset simulation, from the particles themselves (Li, section 4.3)."""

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

# The share of the target variance for sampling. It is large because particles are expensive, so the model is
# run more often to make up for fewer of them.
_SAMPLING_SHARE = 0.6
_PILOT_PARTICLES = 4000  # in the first splitting run, which tells how many are needed
_MOVES = 6  # at each level; more take longer, and leave the particles less correlated
_MOST_ENTRIES = 4e6  # coordinates of all the particles
_DRAWS_PER_PARTICLE = 50  # what a particle costs over all its levels and moves
_SIZE_FACTOR = 1.3  # on the number that the pilot asks for, so that a third splitting run is seldom needed
_PATH_POINTS = 400


class SplittingIntegrator(ImportanceIntegrator):
    """Guides the enrichment by importance sampling, and takes the final estimate from one splitting run.

    ``ratio`` is that of each level's probability to the last. The sampling variance comes from the ancestry
    of the particles.
    """

    def __init__(self, target: Target, rng: Generator, check_clock: Callable[[], None], ratio: float) -> None:
        super().__init__(SamplingGoal(target, _SAMPLING_SHARE), rng, check_clock)
        self._ratio = ratio

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        most_particles = int(min(_MOST_ENTRIES / surrogate.dimension, most_draws / _DRAWS_PER_PARTICLE))
        particles = _PILOT_PARTICLES
        while True:
            assessment = self._assess_by_splitting(surrogate, particles)
            wanted = min(draws_for(assessment, self.goal.variance(assessment)), most_particles)
            if particles >= wanted or not assessment.predicts_failure:
                return assessment
            particles = int(np.clip(_SIZE_FACTOR * wanted, particles, most_particles))

    def _assess_by_splitting(self, surrogate: Surrogate, particles: int) -> Assessment:
        """Make a splitting run, and return the assessment on its last stage."""
        for stage in split(surrogate, particles, self.rng, self._ratio, _MOVES):
            self._check_clock()
            last_stage = stage
        population = last_stage.population.times(surrogate.weight)
        seed = int(self.rng.integers(2**62))
        return Assessment(surrogate, population, last_stage.posterior, seed, _PATH_POINTS)
