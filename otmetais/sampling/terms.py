"""What a kriging's error adds to an estimate, besides its weighted population.

With ``Population`` they share ``points``, ``mean`` and ``variance``: the error of any quantity
E[1_F h] follows from the values of h at the points, which is how derivatives get their error bars.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from ..storage.pickling import Stored
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .population import Population, subsample

_LEAST_PATHS = 150  # the noise of the kriging variance, against time
_RESOLUTION = 0.1  # part of the subsample's own noise under which its variance cannot be told from 0


@dataclass(frozen=True)
class Paths(Stored):
    """Which points fail (paths, m) on joint draws of the kriging, for a subsample of the doubtful points.

    Where the model is rough, ``failed`` is the chance that its noise makes the point fail.
    """

    points: Array
    weights: Array
    probabilities: Array
    chances: Array
    failed: Array

    @classmethod
    def draw(
        cls, surrogate: Surrogate, population: Population, posterior: Posterior, size: int, rng: Generator
    ) -> "Paths":
        rows, chances = subsample(population.weights * posterior.misclassification(), size, rng)
        doubtful = posterior[rows]
        paths = surrogate.sample_paths(doubtful, _LEAST_PATHS + size, rng)
        failed = special.ndtr(-paths / doubtful.settled.deviation) if doubtful.noise.any() else paths <= 0
        return cls(
            doubtful.points, population.weights[rows] / chances, doubtful.probability(), chances, failed
        )

    def mean(self, values: Array) -> Array:
        return np.zeros(values.shape[1:])

    def squared_errors(self, values: Array) -> Array:
        """For each path, over pairs of distinct points: a point with itself is sampling error."""
        errors = (self.failed - self.probabilities) * self.weights
        return np.square(errors @ values) - np.square(errors) @ np.square(values)

    def variance(self, values: Array) -> Array:
        spreads = (
            self.probabilities * (1 - self.probabilities)
            if self.failed.dtype == bool
            else self.failed.var(axis=0)
        )
        resolution = _RESOLUTION * self.weights**2 * spreads
        return np.maximum(self.squared_errors(values).mean(axis=0), resolution @ np.square(values))


@dataclass(frozen=True)
class Corrections(Stored):
    """True runs that estimate E[(1_F - pi) h], whose variance for h = 1 is ``total_variance``.

    A few dozen runs measure how far the limit state is off on average, but hardly how it is tilted. So
    the part that comes from the variation of h along the margin is shrunk towards 0, the kriging's
    answer, by the ratio of the two errors. A kriging that the runs contradict gets no such say.
    """

    runs: Population
    total_variance: float
    paths: Paths

    @property
    def points(self) -> Array:
        return np.vstack([self.runs.points, self.paths.points])

    def mean(self, values: Array) -> Array:
        return self._moments(values)[0]

    def variance(self, values: Array) -> Array:
        return self._moments(values)[1]

    def _moments(self, values: Array) -> tuple[Array, Array]:
        at_runs, on_margin = np.split(values, [len(self.runs)])
        doubt = self.paths.weights * self.paths.probabilities * (1 - self.paths.probabilities)
        typical, shares = (
            (on_margin, doubt / doubt.sum())
            if doubt.any()
            else (at_runs, np.full(len(at_runs), 1 / len(at_runs)))
        )
        level = shares @ typical
        tilt = self.runs.mean(at_runs - level)
        noise = np.maximum(
            self.runs.variance(at_runs - level), self.total_variance * shares @ np.square(typical - level)
        )
        prior = np.maximum(self.paths.variance(on_margin - level), tilt**2 - noise)
        trust = prior / np.maximum(prior + noise, 1e-300)
        return self.runs.weights.sum() * level + trust * tilt, self.total_variance * level**2 + trust * noise


Term = Population | Paths | Corrections
