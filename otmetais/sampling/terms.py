"""Sources of error that add to an estimate's variance and not to its value.

With ``Population`` they share ``points``, ``mean`` and ``variance``: the error of any quantity
E[1_F h] follows from the values of h at the points, which is how derivatives get their error bars.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Generator
from .._persistence import Stored
from ..kriging.surrogate import Belief, Surrogate
from .population import Population, subsample


@dataclass(frozen=True)
class Paths(Stored):
    """Which points fail (paths, m) on joint draws of the kriging, for a subsample of the doubtful points."""

    points: Array
    weights: Array
    probabilities: Array
    chances: Array
    failed: Array

    @classmethod
    def draw(
        cls, surrogate: Surrogate, population: Population, belief: Belief, size: int, rng: Generator
    ) -> "Paths":
        rows, chances = subsample(population.weights * belief.misclassification(), size, rng)
        doubtful = belief[rows]
        failed = surrogate.sample_paths(doubtful, 150 + size, rng) <= 0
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
        resolution = 0.1 * self.weights**2 * self.probabilities * (1 - self.probabilities)
        return np.maximum(self.squared_errors(values).mean(axis=0), resolution @ np.square(values))


@dataclass(frozen=True)
class Noise(Stored):
    """Independent errors, of the given variance at each point."""

    points: Array
    variances: Array

    def mean(self, values: Array) -> Array:
        return np.zeros(values.shape[1:])

    def variance(self, values: Array) -> Array:
        return self.variances @ np.square(values)


Term = Population | Paths | Noise
