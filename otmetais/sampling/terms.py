"""The terms that the error of a kriging adds to an estimate, besides its weighted population.

Like ``Population``, each has ``points``, ``mean`` and ``variance``. So the error of any quantity E[1_F h],
where F is the failure domain, follows from the values of h at the points. That is how derivatives of the
probability get their confidence intervals.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from ..storage.pickling import Stored
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .population import Population, subsample

_LEAST_PATHS = 150  # more make the kriging variance less noisy, and take longer
# A variance under this part of the subsample's own sampling variance cannot be told from 0.
_RESOLUTION = 0.1


@dataclass(frozen=True)
class Paths(Stored):
    """Sample paths of the kriging, at a subsample of m points that may be misclassified.

    ``probabilities`` (m,) are those of failure, and ``chances`` (m,) those with which the points were
    selected. The ``weights`` (m,) already allow for the selection. ``failed`` (paths, m) says which points
    fail on each path. For a noisy model, it holds the probability that the point fails with the noise.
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
        """Return sample paths at about ``size`` points of the population, whose prediction is given."""
        rows, chances = subsample(population.weights * posterior.misclassification(), size, rng)
        selected = posterior[rows]
        paths = surrogate.sample_paths(selected, _LEAST_PATHS + size, rng)
        failed = (
            special.ndtr(-paths / selected.noise_only.standard_deviation)
            if selected.noise.any()
            else paths <= 0
        )
        weights = population.weights[rows] / chances
        return cls(selected.points, weights, selected.probability(), chances, failed)

    def mean(self, values: Array) -> Array:
        """Return 0: the paths add to the variance of an estimate, and not to its value."""
        return np.zeros(values.shape[1:])

    def squared_errors(self, values: Array) -> Array:
        """Return the squared error of the estimate of E[1_F h] on each path, for these values of h.

        Only pairs of distinct points count. The product of a point with itself is sampling error.
        """
        errors = (self.failed - self.probabilities) * self.weights
        return np.square(errors @ values) - np.square(errors) @ np.square(values)

    def variance(self, values: Array) -> Array:
        """Return the variance that the kriging's error gives to the estimate of E[1_F h]."""
        if self.failed.dtype == bool:
            point_variances = self.probabilities * (1 - self.probabilities)
        else:
            point_variances = self.failed.var(axis=0)
        resolution = _RESOLUTION * self.weights**2 * point_variances
        return np.maximum(self.squared_errors(values).mean(axis=0), resolution @ np.square(values))


@dataclass(frozen=True)
class Corrections(Stored):
    """Runs of the true model that estimate E[(1_F - pi) h], where pi is the kriging's probability of failure.

    ``total_variance`` is the variance of that estimate for h = 1.

    A few dozen runs measure the average offset of the predicted limit state, but hardly its tilt. So h is
    split into its average over the margin of uncertainty, and the variation around that average. The part of
    the correction that comes from the variation is shrunk towards 0, which is the kriging's answer, by the
    ratio of the two errors. If the runs contradict the kriging, there is little shrinkage.
    """

    runs: Population
    total_variance: float
    paths: Paths

    @property
    def points(self) -> Array:
        """The points at which ``mean`` and ``variance`` need the values of h."""
        return np.vstack([self.runs.points, self.paths.points])

    def mean(self, values: Array) -> Array:
        """Return the correction to the estimate of E[1_F h]."""
        return self._mean_and_variance(values)[0]

    def variance(self, values: Array) -> Array:
        """Return the variance of ``mean``."""
        return self._mean_and_variance(values)[1]

    def _mean_and_variance(self, values: Array) -> tuple[Array, Array]:
        at_runs, at_path_points = np.split(values, [len(self.runs)])
        uncertainty = self.paths.weights * self.paths.probabilities * (1 - self.paths.probabilities)
        if uncertainty.any():
            in_margin = at_path_points
            shares = uncertainty / uncertainty.sum()
        else:
            in_margin = at_runs
            shares = np.full(len(at_runs), 1 / len(at_runs))
        average = shares @ in_margin

        tilt = self.runs.mean(at_runs - average)
        tilt_variance = np.maximum(
            self.runs.variance(at_runs - average),
            self.total_variance * shares @ np.square(in_margin - average),
        )
        prior_variance = np.maximum(self.paths.variance(at_path_points - average), tilt**2 - tilt_variance)
        shrinkage = prior_variance / np.maximum(prior_variance + tilt_variance, 1e-300)

        mean = self.runs.weights.sum() * average + shrinkage * tilt
        variance = self.total_variance * average**2 + shrinkage * tilt_variance
        return mean, variance


Term = Population | Paths | Corrections
