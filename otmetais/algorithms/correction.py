"""The second term of Meta-IS: Pf = E[pi] + E[1_F - pi], from true runs."""

import numpy as np
from scipy import special

from .._arrays import Array, Generator
from ..enrichment.assessment import Assessment
from ..sampling.population import Population
from ..sampling.proposals import Isotropic
from ..sampling.terms import Noise, Term

_SHARES = np.array([0.7, 0.1, 0.2])  # the margin, the inside of the failure domain, and everywhere else
_PRIOR_RUNS = 20  # how many runs the kriging's own forecast of the variance is worth
_CONTRADICTION = 3.5  # kriging deviations


class Correction:
    """Runs drawn from the population of an assessment, each point with a known, positive chance.

    The sum is then unbiased for the true model's estimate on that population, whatever the kriging.
    With chances in proportion to pi f it is the published ratio estimator.
    """

    def __init__(self, assessment: Assessment, on_margin: bool, variation: float) -> None:
        self.assessment, self._on_margin = assessment, on_margin
        weights, probabilities = assessment.population.weights, assessment.probabilities
        if on_margin:
            self._chances, self._leap = _margin_chances(assessment, variation)
            self._forecast = float((weights**2 * probabilities * (1 - probabilities) / self._chances).sum())
        else:
            masses = weights * np.maximum(probabilities, 1e-16)
            self._chances, self._leap, self._forecast = masses / masses.sum(), float(masses.sum()), 0.0
        self.rows, self.failed = np.empty(0, int), np.empty(0, bool)
        self._squared_surprises = np.empty(0)

    @property
    def size(self) -> int:
        return len(self.rows)

    def draw(self, size: int, rng: Generator) -> Array:
        return rng.choice(len(self._chances), size, p=self._chances)

    def add(self, rows: Array, failed: Array, surprises: Array) -> None:
        self.rows, self.failed = np.append(self.rows, rows), np.append(self.failed, failed)
        squares = np.minimum(surprises / self.assessment.surrogate.inflation, 4) ** 2
        self._squared_surprises = np.append(self._squared_surprises, squares)

    @property
    def value(self) -> float:
        return float(self._terms().mean()) if self.size else 0.0

    @property
    def spread(self) -> float:
        """The variance of one run's term.

        A short sample often holds no misclassified point. So the kriging's forecast has its say, raised
        if the runs show the kriging to be too sure.
        """
        size = self.size
        observed = float(self._terms().var(ddof=1)) if size > 1 else 0.0
        forecast = self._forecast * np.sqrt(max(1.0, (self._squared_surprises.sum() + 1) / (size + 1)))
        return max(observed, (size * observed + _PRIOR_RUNS * forecast) / (size + _PRIOR_RUNS))

    @property
    def variance(self) -> float:
        """Never less than one more misclassified point would give."""
        return max(self.spread / self.size, (self._leap / self.size) ** 2)

    @property
    def sampling_variance(self) -> float:
        """The population's own, with what the runs show the kriging to have missed."""
        gaps = self.failed - self.assessment.probabilities[self.rows]
        missed = self._terms() @ (gaps * self.assessment.population.weights[self.rows]) / max(self.size, 1)
        return self.assessment.sampling_variance + float(missed)

    @property
    def is_contradicted(self) -> bool:
        safety = self.assessment.belief.safety[self.rows]
        return bool((np.where(self.failed, safety, -safety) > _CONTRADICTION).any())

    def runs_needed(self, variance: float) -> float:
        return max(self.spread / variance, self._leap / np.sqrt(variance)) if variance > 0 else np.inf

    def terms(self) -> tuple[Term, ...]:
        """The runs, and the part of the variance that they do not show, spread over the doubtful points."""
        runs = Population(self.assessment.population.points[self.rows], self._terms() / self.size, self.size)
        unseen = max(self.variance - float(runs.variance(np.ones(self.size))), 0.0)
        paths = self.assessment.paths
        doubt = paths.weights * paths.probabilities * (1 - paths.probabilities)
        if not doubt.any():
            return runs, Noise(runs.points, np.full(self.size, unseen / self.size))
        return runs, Noise(paths.points, unseen * doubt / doubt.sum())

    def _terms(self) -> Array:
        gaps = self.failed - self.assessment.probabilities[self.rows]
        return gaps * self.assessment.population.weights[self.rows] / self._chances[self.rows]


def _margin_chances(assessment: Assessment, variation: float) -> tuple[Array, float]:
    """Chances in proportion to sqrt(pi (1 - pi)) f, and the term of a misclassified point on the margin.

    The deviation is doubled, and widened further so that a kriging which is sure of itself is still
    tested on a band that holds as much probability as the target error.
    """
    belief, population = assessment.belief, assessment.population
    weights, distances = population.weights, np.abs(belief.mean)
    order = np.argsort(distances)
    inside = np.searchsorted(np.cumsum(weights[order]), 0.5 * variation * assessment.probability)
    band = distances[order[min(inside, len(order) - 1)]]
    doubt = special.ndtr(-distances / np.hypot(2 * belief.deviation, band))
    dimension = assessment.surrogate.dimension
    wide = Isotropic.reaching(dimension, max(0.1 * assessment.probability, 1e-11))
    widening = np.exp(np.minimum(wide.log_density(belief.points) - Isotropic(dimension).log_density(belief.points), 600))
    parts = weights * np.array([np.sqrt(doubt * (1 - doubt)), assessment.probabilities, widening])
    totals = parts.sum(axis=1)
    chances = (_SHARES / np.maximum(totals, 1e-300)) @ parts + 1e-300
    return chances / chances.sum(), float(2 * totals[0] / _SHARES[0])
