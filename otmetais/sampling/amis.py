"""Adaptive multiple importance sampling: each point is weighted against every density used so far."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from .directional import DirectionalLaw


@dataclass(frozen=True)
class DirectionalMixture:
    components: list[DirectionalLaw]
    shares: Array

    def sample(self, size: int, rng: Generator) -> tuple[Array, Array]:
        """Directions and scores in random order, so that a stage that is cut short is still a sample."""
        parts = [
            component.sample(n, rng)
            for component, n in zip(self.components, rng.multinomial(size, self.shares))
        ]
        order = rng.permutation(size)
        directions, scores = map(np.concatenate, zip(*parts))
        return directions[order], scores[order]

    def log_parts(self, directions: Array, scores: Array) -> Array:
        """(n, components): the log of each component's density over the input law's, without the shares."""
        return np.column_stack([component.log_ratio(directions, scores) for component in self.components])

    def log_ratio(self, directions: Array, scores: Array) -> Array:
        return special.logsumexp(self.log_parts(directions, scores), b=self.shares, axis=1)

    def responsibilities(self, directions: Array, scores: Array) -> Array:
        return special.softmax(self.log_parts(directions, scores) + np.log(self.shares), axis=1)


class AMISSample:
    """All the stages of an estimator. ``rows`` says where each point stands among the model's runs.

    ``weight`` is that of a thickened event.
    """

    weight = 1.0

    def __init__(self, dimension: int) -> None:
        self.directions = np.empty((0, dimension))
        self.scores, self.values, self.rows = np.empty(0), np.empty(0), np.empty(0, int)
        self._stages: list[tuple[DirectionalMixture, int]] = []
        self._log_counts = np.empty(0)  # of the sum over stages of size * density / input density

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def stages(self) -> int:
        return len(self._stages)

    def add(
        self, mixture: DirectionalMixture, directions: Array, scores: Array, values: Array, first_row: int
    ) -> None:
        size = len(scores)
        self._stages.append((mixture, size))
        old = (
            np.logaddexp(self._log_counts, np.log(size) + mixture.log_ratio(self.directions, self.scores))
            if len(self)
            else []
        )
        new = np.logaddexp.reduce(
            [np.log(n) + used.log_ratio(directions, scores) for used, n in self._stages]
        )
        self._log_counts = np.concatenate([old, new])
        self.directions = np.vstack([self.directions, directions])
        self.scores, self.values = np.append(self.scores, scores), np.append(self.values, values)
        self.rows = np.append(self.rows, first_row + np.arange(size))

    @property
    def weights(self) -> Array:
        """Such that their sum over any set of points estimates the set's probability."""
        return self.weight * np.exp(-self._log_counts)

    @property
    def masses(self) -> Array:
        return self.weights * (self.values <= 0)

    def estimate(self) -> tuple[float, float]:
        """The probability and its variance. That allows for one more point like the heaviest."""
        masses, size = self.masses, len(self)
        probability = float(masses.sum())
        spread = max(masses @ masses - probability**2 / size, 0.0) * size / max(size - 1, 1)
        return min(probability, 1.0), float(spread + masses.max() ** 2)
