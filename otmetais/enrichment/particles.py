"""The published estimator of Bayesian subset simulation: the particles themselves."""

from collections.abc import Callable

import numpy as np

from .._arrays import Generator
from ..kriging.surrogate import Surrogate
from ..model.target import Target
from ..sampling.splitting import split
from .assessment import Assessment
from .survey import Survey

_PILOT = 4000
_MOST_ENTRIES = 4e6


class ParticleSurvey(Survey):
    """Ends on one splitting run, sized from a pilot. Its variance comes from the particles' ancestry."""

    share = 0.6

    def __init__(self, target: Target, rng: Generator, ratio: float, check_clock: Callable[[], None]) -> None:
        super().__init__(target, rng, check_clock=check_clock)
        self._ratio = ratio

    def settle(self, surrogate: Surrogate) -> Assessment:
        size, most = _PILOT, int(min(_MOST_ENTRIES / surrogate.dimension, self._most_draws / 50))
        while True:
            for stage in split(surrogate, size, self.rng, self._ratio, moves=6):  # noqa: B007
                self._check_clock()
            seed = int(self.rng.integers(2**62))
            assessment = Assessment(surrogate, stage.population, stage.prediction.at(), seed, 400)
            wanted = min(self._draws_for(assessment, self._sampling_goal(assessment)), most)
            if size >= wanted or not assessment.sees_failure:
                return assessment
            size = int(np.clip(1.3 * wanted, size, most))
