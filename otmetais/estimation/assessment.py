"""What a surrogate says of the failure probability, and how sure that is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bridge.arrays import Array
from ..sampling.population import Population, subsample
from ..sampling.splitting import SMALLEST_PROBABILITY
from ..sampling.terms import Paths
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate

# Rivals are compared on so many points, drawn as if the deviation were this much larger: time, against noise.
_RIVAL_POINTS, _RIVAL_REACH = 1500, 4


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
        """With the likeliest deviation: a cautious one would raise the mean of a rare event."""
        return self.posterior.probability(1 / self.surrogate.caution)

    @cached_property
    def probability(self) -> float:
        return min(float(self.population.mean(self.probabilities)), 1.0)

    @property
    def frequency(self) -> float:
        """The share of plain Monte Carlo draws that fail; more than a thickened event's probability."""
        return self.probability / self.surrogate.weight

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
        """That of the sample paths, of an error common to all the points, and of the noise's law."""
        common = self.surrogate.error_model.common_variance(self.surrogate, self.doubt)
        of_paths = float(self.paths.variance(np.ones(len(self.paths.points))))
        return of_paths + common + self._noise_variance()

    @cached_property
    def doubt(self) -> float:
        """The rate at which the probability changes when every mean moves by its reducible deviation."""
        return float(
            self.population.mean(self._densities() * self.posterior.reducible / self.posterior.deviation)
        )

    def _densities(self) -> Array:
        return np.exp(-0.5 * self.posterior.safety**2) / np.sqrt(2 * np.pi)

    def _noise_variance(self) -> float:
        """The noise's level is an estimate, and its law need not be normal (theory/outputs, "Roughness")."""
        posterior = self.posterior
        if not posterior.noise.any() or not self.probability > 0:
            return 0.0
        parts = self._densities() * posterior.safety * (posterior.noise / posterior.deviation) ** 2
        gain = abs(float(self.population.mean(parts))) / self.probability  # d log Pf / d log noise
        kriging = self.surrogate.kriging(int(posterior.member[np.argmax(self.population.weights * parts)]))
        errors = kriging.left_out_errors()
        skewness, kurtosis = np.mean(errors**3), np.mean(errors**4) - 3 * np.mean(errors**2) ** 2
        level = (
            0.0 if kriging.amplitude and kriging.rounding is None else gain**2 / (2 * kriging.factors.freedom)
        )
        return self.probability**2 * (level + gain**3 * (skewness / 6) ** 2 + gain**4 * (kurtosis / 24) ** 2)

    @property
    def variance(self) -> float:
        return self.sampling_variance + self.kriging_variance

    @property
    def sees_failure(self) -> bool:
        return bool((self.posterior.mean <= 0).any()) and self.probability > SMALLEST_PROBABILITY

    def all_safe(self) -> "Assessment":
        """With every point so many deviations from failing that its chance rounds to 0."""
        mean = np.maximum(self.posterior.mean, 40 * self.posterior.deviation)
        return replace(self, posterior=replace(self.posterior, mean=mean))

    def disagreement(self, rivals: list[tuple[float, Surrogate]]) -> float:
        """The squared gaps to other surrogates' probabilities, each times its chance of being the better."""
        if not rivals:
            return 0.0
        weights, rng = self.population.weights, np.random.default_rng(self.seed)
        rows, chances = subsample(
            weights * self.posterior.misclassification(_RIVAL_REACH), _RIVAL_POINTS, rng
        )
        points, weights, variance = self.population.points[rows], weights[rows] / chances, 0.0
        own = self.surrogate.posterior(points).probability(1 / self.surrogate.caution)
        for chance, rival in rivals:
            gaps = weights * (rival.posterior(points).probability(1 / rival.caution) - own)
            subsampling = gaps**2 @ (1 - chances)
            variance += chance * max(gaps.sum() ** 2 - subsampling, 0)
        return variance

    def variance_errors(self) -> tuple[float, float]:
        """Standard errors of the sampling variance and of the kriging variance."""
        squares = np.square(self.population.terms(self.probabilities))
        sampling = np.sqrt(max(squares @ squares - squares.sum() ** 2 / self.population.draws, 0))
        errors = self.paths.squared_errors(np.ones(len(self.paths.points)))
        subsampling = 4 * self.kriging_variance**2 * (1 - self.paths.chances).sum() / self.path_points**2
        return float(sampling), float(np.sqrt(errors.var() / len(errors) + subsampling))
