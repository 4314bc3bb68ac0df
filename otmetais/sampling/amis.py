"""Adaptive multiple importance sampling (AMIS): each point is weighted against every proposal used so far.

A point is given by its direction and the normal score of its radius, as ``directional`` explains.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from .directional import DirectionalProposal


@dataclass(frozen=True)
class DirectionalMixture:
    """A mixture of directional proposals. The ``shares`` add up to 1."""

    components: list[DirectionalProposal]
    shares: Array

    def sample(self, size: int, rng: Generator) -> tuple[Array, Array]:
        """Return directions (size, d) and scores (size,).

        They come in random order, so that a stage that is cut short is still a sample of the mixture.
        """
        counts = rng.multinomial(size, self.shares)
        parts = [component.sample(count, rng) for component, count in zip(self.components, counts)]
        order = rng.permutation(size)
        directions, scores = map(np.concatenate, zip(*parts))
        return directions[order], scores[order]

    def component_log_ratios(self, directions: Array, scores: Array) -> Array:
        """Return (n, components): the log of each component's density over the input density."""
        return np.column_stack([component.log_ratio(directions, scores) for component in self.components])

    def log_ratio(self, directions: Array, scores: Array) -> Array:
        """Return (n,): the log of the mixture's density over the input density."""
        return special.logsumexp(self.component_log_ratios(directions, scores), b=self.shares, axis=1)

    def responsibilities(self, directions: Array, scores: Array) -> Array:
        """Return (n, components): the probability that each point was drawn from each component."""
        return special.softmax(self.component_log_ratios(directions, scores) + np.log(self.shares), axis=1)


class AMISSample:
    """The points of all the stages of one estimator, with their importance weights.

    ``values`` holds g at each point, and ``rows`` its position among the model's runs. ``weight`` multiplies
    all the weights. It is 1 unless a thin failure domain was widened so that it can be sampled.
    """

    weight = 1.0

    def __init__(self, dimension: int) -> None:
        self.directions = np.empty((0, dimension))
        self.scores = np.empty(0)
        self.values = np.empty(0)
        self.rows = np.empty(0, int)
        self._stages: list[tuple[DirectionalMixture, int]] = []  # the proposal and the size of each
        # At each point, the log of the sum over the stages of: size * proposal density / input density.
        self._log_denominators = np.empty(0)

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def stages(self) -> int:
        """The number of stages."""
        return len(self._stages)

    def add(
        self, mixture: DirectionalMixture, directions: Array, scores: Array, values: Array, first_row: int
    ) -> None:
        """Add a stage that was drawn from ``mixture``, and update the weights of the earlier points."""
        size = len(scores)
        self._stages.append((mixture, size))
        at_old_points = self._log_denominators
        if len(self):
            new_term = np.log(size) + mixture.log_ratio(self.directions, self.scores)
            at_old_points = np.logaddexp(at_old_points, new_term)
        at_new_points = np.logaddexp.reduce(
            [np.log(count) + proposal.log_ratio(directions, scores) for proposal, count in self._stages]
        )
        self._log_denominators = np.concatenate([at_old_points, at_new_points])
        self.directions = np.vstack([self.directions, directions])
        self.scores = np.append(self.scores, scores)
        self.values = np.append(self.values, values)
        self.rows = np.append(self.rows, first_row + np.arange(size))

    @property
    def weights(self) -> Array:
        """The importance weights. Their sum over the points in any set estimates the set's probability."""
        return self.weight * np.exp(-self._log_denominators)

    @property
    def masses(self) -> Array:
        """What each point adds to the failure probability: its weight if it fails, and 0 if not."""
        return np.where(self.values <= 0, self.weights, 0.0)

    def estimate(self) -> tuple[float, float]:
        """Return the failure probability and its variance, which allows for one more heaviest point."""
        masses = self.masses
        size = len(self)
        probability = float(masses.sum())
        sample_variance = max(masses @ masses - probability**2 / size, 0.0) * size / max(size - 1, 1)
        return min(probability, 1.0), float(sample_variance + masses.max() ** 2)
