"""The failure probability that a surrogate gives on a weighted population, and the variance of that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bridge.arrays import Array
from ..sampling.population import Population, subsample
from ..sampling.splitting import SMALLEST_PROBABILITY
from ..sampling.terms import Paths
from ..support.confidence import Z_95
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .noise_errors import NoiseErrors

# The paths' standard deviation over the misclassified probability. Only paths rarer than 1 in 25 give more,
# and those do not bear on a 95% interval. A hidden mode has such paths, on which nearly everything fails.
_LARGEST_SPREAD = 5
# The comparison with alternative models.
_COMPARISON_POINTS = 1500  # more take longer, and give less noise
_COMPARISON_INFLATION = 4  # they are selected as if the standard deviation were this many times larger


@dataclass(frozen=True)
class Assessment:
    """A surrogate's prediction on a weighted population, and the estimates that follow from it.

    The kriging variance comes from sample paths at about ``path_points`` points, drawn with this ``seed``.
    """

    surrogate: Surrogate
    population: Population
    posterior: Posterior
    seed: int
    path_points: int = 200

    @cached_property
    def probabilities(self) -> Array:
        """The probability that each point fails.

        The safety factor on the standard deviation is left out: it would bias a rare event upwards.
        """
        return self.posterior.probability(1 / self.surrogate.caution)

    @cached_property
    def probability(self) -> float:
        """The estimate of the failure probability."""
        return min(float(self.population.mean(self.probabilities)), 1.0)

    @property
    def frequency(self) -> float:
        """The share of plain Monte Carlo draws that fail. It exceeds ``probability`` for a widened event."""
        return self.probability / self.surrogate.weight

    @cached_property
    def sampling_variance(self) -> float:
        """The variance of the true model's estimate on this population, if the kriging gives its signs."""
        of_signs = self.population.weights**2 @ (self.probabilities * (1 - self.probabilities))
        return float(self.population.variance(self.probabilities) + of_signs)

    @cached_property
    def paths(self) -> Paths:
        """Sample paths of the kriging, at points that may be misclassified."""
        rng = np.random.default_rng(self.seed)
        return Paths.draw(self.surrogate, self.population, self.posterior, self.path_points, rng)

    @property
    def least_prior_probability(self) -> float:
        """The least probability, before any evidence, of a region that has the estimate's after it."""
        return self.probability

    @property
    def kriging_variance(self) -> float:
        """The variance that is due to all the krigings."""
        return self.limit_state_variance

    @cached_property
    def limit_state_variance(self) -> float:
        """The variance from the sample paths, from an error common to all the points, and from the noise."""
        common = self.surrogate.error_model.common_variance(self.surrogate, self._change_for_common_error())
        of_paths = float(self.paths.variance(np.ones(len(self.paths.points))))
        if self.surrogate.has_failure_modes:
            misclassified = float(self.population.mean(self.posterior.misclassification()))
            of_paths = min(of_paths, (_LARGEST_SPREAD * misclassified) ** 2)
        return of_paths + common + self.probability**2 * self.noise_errors.variance

    def _change_for_common_error(self) -> float:
        """Return the first-order change in the probability if the mean moves by one standard deviation.

        It moves at all the points together. Only the part of the standard deviation that runs can remove
        counts.
        """
        rates = self._densities() * self.posterior.reducible_std / self.posterior.standard_deviation
        return float(self.population.mean(rates))

    def _densities(self) -> Array:
        """Return the standard normal density of the U function at each point."""
        return np.exp(-0.5 * self.posterior.signed_u**2) / np.sqrt(2 * np.pi)

    @cached_property
    def noise_errors(self) -> NoiseErrors:
        """What is unknown about the noise of the output that the probability is most sensitive to."""
        posterior = self.posterior
        if not posterior.noise.any() or not self.probability > 0:
            return NoiseErrors()
        rates = self._densities() * posterior.signed_u * (posterior.noise / posterior.standard_deviation) ** 2
        elasticity = abs(float(self.population.mean(rates))) / self.probability
        most_sensitive_point = np.argmax(self.population.weights * rates)
        return NoiseErrors.of(self.surrogate.kriging(int(posterior.member[most_sensitive_point])), elasticity)

    @property
    def margin(self) -> tuple[float, float]:
        """The probabilities if the limit state lies at either edge of the 95% margin of uncertainty."""
        shift = Z_95 * self.posterior.reducible_std
        exact = self.posterior.noise_only
        low, high = (replace(exact, mean=exact.mean + side * shift).probability() for side in (1, -1))
        return float(self.population.mean(low)), float(self.population.mean(high))

    def by_predicted_signs(self) -> "Assessment":
        """Return a copy that takes the kriging's mean as exact."""
        return replace(self, posterior=self.posterior.noise_only)

    @property
    def variance(self) -> float:
        """The total variance of ``probability``."""
        return self.sampling_variance + self.kriging_variance

    @property
    def predicts_failure(self) -> bool:
        """Whether the kriging's mean fails at some point, and the probability is not negligible."""
        return bool((self.posterior.mean <= 0).any()) and self.probability > SMALLEST_PROBABILITY

    def differs_from(self, earlier: "Assessment") -> bool:
        """Return whether the two estimates are further apart than their errors explain."""
        return (self.probability - earlier.probability) ** 2 > self.variance + earlier.variance

    def all_safe(self) -> "Assessment":
        """Return a copy in which every point is so far from failing that its probability rounds to 0."""
        mean = np.maximum(self.posterior.mean, 40 * self.posterior.standard_deviation)
        return replace(self, posterior=replace(self.posterior, mean=mean))

    def disagreement(self, alternatives: list[tuple[float, Surrogate]]) -> float:
        """Return the variance that comes from the choice between this surrogate and alternative ones.

        Each comes with the probability that it is the better one. That weights the squared difference
        between its failure probability and this surrogate's.
        """
        if not alternatives:
            return 0.0
        importance = self.population.weights * self.posterior.misclassification(_COMPARISON_INFLATION)
        rows, chances = subsample(importance, _COMPARISON_POINTS, np.random.default_rng(self.seed))
        points = self.population.points[rows]
        weights = self.population.weights[rows] / chances
        own = self.surrogate.posterior(points).probability(1 / self.surrogate.caution)
        variance = 0.0
        for plausibility, alternative in alternatives:
            theirs = alternative.posterior(points).probability(1 / alternative.caution)
            differences = weights * (theirs - own)
            subsampling_variance = differences**2 @ (1 - chances)
            variance += plausibility * max(differences.sum() ** 2 - subsampling_variance, 0)
        return variance

    def variance_errors(self) -> tuple[float, float]:
        """Return the standard errors of ``sampling_variance`` and of ``kriging_variance``."""
        squares = np.square(self.population.terms(self.probabilities))
        sampling_error = np.sqrt(max(squares @ squares - squares.sum() ** 2 / self.population.draws, 0))
        squared_errors = self.paths.squared_errors(np.ones(len(self.paths.points)))
        of_paths = squared_errors.var() / len(squared_errors)
        of_subsampling = 4 * self.kriging_variance**2 * (1 - self.paths.chances).sum() / self.path_points**2
        return float(sampling_error), float(np.sqrt(of_paths + of_subsampling))
