"""What a surrogate says of the failure probability, and how sure that is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array
from ..kriging.surrogate import Posterior, Surrogate
from ..sampling.population import Population
from ..sampling.splitting import SMALLEST_PROBABILITY
from ..sampling.terms import Paths


@dataclass(frozen=True)
class Assessment:
    """A posterior on a weighted population. ``seed`` and ``path_points`` set up the sample paths."""

    surrogate: Surrogate
    population: Population
    posterior: Posterior
    seed: int
    path_points: int = 200

    @cached_property
    def probabilities(self) -> Array:
        return self.posterior.probability()

    @cached_property
    def probability(self) -> float:
        return min(float(self.population.mean(self.probabilities)), 1.0)

    @cached_property
    def sampling_variance(self) -> float:
        """That of the true model's estimate on this population, each sign being drawn from the posterior."""
        doubt = self.population.weights**2 @ (self.probabilities * (1 - self.probabilities))
        return float(self.population.variance(self.probabilities) + doubt)

    @cached_property
    def paths(self) -> Paths:
        rng = np.random.default_rng(self.seed)
        return Paths.draw(self.surrogate, self.population, self.posterior, self.path_points, rng)

    @cached_property
    def kriging_variance(self) -> float:
        return float(self.paths.variance(np.ones(len(self.paths.points))))

    @property
    def variance(self) -> float:
        return self.sampling_variance + self.kriging_variance

    @property
    def sees_failure(self) -> bool:
        return bool((self.posterior.mean <= 0).any()) and self.probability > SMALLEST_PROBABILITY

    def variance_errors(self) -> tuple[float, float]:
        """Standard errors of the sampling variance and of the kriging variance."""
        squares = np.square(self.population.terms(self.probabilities))
        sampling = np.sqrt(max(squares @ squares - squares.sum() ** 2 / self.population.draws, 0))
        errors = self.paths.squared_errors(np.ones(len(self.paths.points)))
        subsampling = 4 * self.kriging_variance**2 * (1 - self.paths.chances).sum() / self.path_points**2
        return float(sampling), float(np.sqrt(errors.var() / len(errors) + subsampling))
