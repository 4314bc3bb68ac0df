"""The second term of Meta-IS, Pf = E[pi] + E[1_F - pi], which is estimated from runs of the model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...bridge.arrays import Array
from ...estimation.assessment import Assessment
from ...evidence.conditional_assessment import ConditionalAssessment
from ...sampling.population import Population
from ...sampling.terms import Corrections
from ...surrogate.calibration import LARGEST_ERROR
from .correction_density import margin_density, published_density, widening
from .evidence_correction import conditional_differences, with_evidence_part

_PRIOR_RUNS = 20  # how many runs the kriging's own prediction of the variance is worth
_RUNS_TO_JUDGE = 10  # before a correction is given up for anything but a wrong sign
# It is given up if the runs that it still needs exceed the design's size by so many, plus so many times the
# runs that a noisy model needs in any case. That last figure scatters widely.
_MOST_EXTRA_RUNS = 60
_NOISE_ALLOWANCE = 2
_LARGEST_MEAN_ERROR = 2.7  # standard deviations, as a root mean square of errors that are each cut off at 4
# A wrong sign at this value of the U function contradicts the kriging. It trades fitting again after a false
# alarm against correcting a kriging that is wrong.
_CONTRADICTING_U = 3.5


class Draws(NamedTuple):
    """Points of a population with their weights in it, their chances, and the kriging's pi and U there."""

    points: Array
    weights: Array
    chances: Array
    probabilities: Array
    signed_u: Array

    def at(self, rows: Array | slice) -> "Draws":
        return Draws(*(column[rows] for column in self))

    def joined(self, other: "Draws") -> "Draws":
        return Draws(*map(np.concatenate, zip(self, other)))


class Correction:
    """Runs that are drawn from the population of an assessment, each point with a known, positive chance.

    Their mean term corrects the kriging's estimate. The sum is unbiased for the true model's estimate on
    that population, whatever the kriging. ``correction_loop`` makes the runs.

    The density is the default one if ``on_margin``, and else the published one. ``error`` is the standard
    deviation that it is shaped for. ``wide`` takes the place of the usual ``widening``.
    """

    def __init__(
        self, assessment: Assessment, on_margin: bool, error: float, wide: Array | None = None
    ) -> None:
        self.assessment = assessment
        self._error = error
        self._wide = wide
        if on_margin:
            self.density = margin_density(assessment, error, widening(assessment) if wide is None else wide)
        else:
            self.density = published_density(assessment)
        if isinstance(assessment, ConditionalAssessment):
            self.density = with_evidence_part(self.density, assessment)
        # For each counted run: its true term less the predicted one, divided by its weight.
        self._differences = np.empty(0)
        self.failed = np.empty(0, bool)  # whether the event occurred in each counted run
        self._counted = self.draws_at(np.empty(0, int))
        self._squared_errors = np.empty(0)

    @property
    def size(self) -> int:
        """The number of draws that have been counted."""
        return len(self.failed)

    @property
    def shares_runs(self) -> bool:
        """Whether a point that is drawn twice is run only once."""
        return self.assessment.surrogate.error_model.reuses_runs(self.assessment.posterior.noise)

    @property
    def repeats(self) -> int:
        """The number of counted draws that took no run of their own."""
        if not self.shares_runs:
            return 0
        return self.size - len(np.unique(self._counted.points, axis=0))

    def draws_at(self, rows: Array) -> Draws:
        """Return these rows of the population as draws."""
        population = self.assessment.population
        return Draws(
            population.points[rows],
            population.weights[rows],
            self.density.chances[rows],
            self.assessment.probabilities[rows],
            self.assessment.posterior[rows].signed_u,
        )

    def count(self, draws: Draws, failed: Array, errors: Array, log_likelihoods: Array) -> None:
        """Add runs: whether the event occurred in each, and the kriging's error in standard deviations.

        ``log_likelihoods`` are those of the evidence, if there is any.
        """
        differences = failed - draws.probabilities
        if isinstance(self.assessment, ConditionalAssessment) and len(failed):
            differences = conditional_differences(
                self.assessment, draws.points, failed, draws.probabilities, log_likelihoods
            )
        self._differences = np.append(self._differences, differences)
        self._counted = self._counted.joined(draws)
        self.failed = np.append(self.failed, failed)
        inflated_errors = np.minimum(errors / self.assessment.surrogate.inflation, LARGEST_ERROR)
        self._squared_errors = np.append(self._squared_errors, inflated_errors**2)

    def estimate(self) -> tuple[float, float]:
        """Return the corrected probability, and its whole variance."""
        return self.probability, self.sampling_variance + self.variance

    @property
    def probability(self) -> float:
        """The corrected probability. Before the first run, it is the kriging's own."""
        return float(np.clip(self.assessment.probability + self.value, 0, 1))

    @property
    def value(self) -> float:
        """The estimate of E[1_F - pi]."""
        return float(self._terms().mean()) if self.size else 0.0

    @property
    def term_variance(self) -> float:
        """The variance of one run's term.

        A short sample often holds no misclassified point. So the observed variance is mixed with the one that
        the kriging predicts, and that is raised if the runs show the kriging to be too sure.
        """
        size = self.size
        observed = float(self._terms().var(ddof=1)) if size > 1 else 0.0
        mean_squared_error = (self._squared_errors.sum() + 1) / (size + 1)
        predicted = self.density.predicted_variance * np.sqrt(max(1.0, mean_squared_error))
        return max(observed, (size * observed + _PRIOR_RUNS * predicted) / (size + _PRIOR_RUNS))

    @property
    def variance(self) -> float:
        """The variance of ``value``.

        By default it is at least what one more misclassified point would give.
        """
        error_model = self.assessment.surrogate.error_model
        least = error_model.least_correction_variance(self.density.largest_term, self.size)
        return max(self.term_variance / self.size, least)

    @property
    def sampling_variance(self) -> float:
        """The variance due to the finite population, with what the runs show the kriging to have missed."""
        missed = self._terms() @ (self._differences * self._counted.weights) / max(self.size, 1)
        return self.assessment.sampling_variance + float(missed)

    def runs_needed(self, variance: float) -> float:
        """Return about how many runs in all would bring ``self.variance`` down to this value."""
        if not variance > 0:
            return np.inf
        return max(self.term_variance / variance, self.density.largest_term / np.sqrt(variance))

    def runs_for_noise(self, variance: float) -> float:
        """Return the runs that a noisy model would need for this variance, even with a perfect kriging."""
        posterior = self.assessment.posterior
        if not posterior.noise.any():
            return 0.0
        noise_only = replace(self.assessment, posterior=posterior.noise_only)
        return Correction(noise_only, True, self._error, self._wide).runs_needed(variance)

    def is_failing(self, whole_variance: float, design_size: int) -> bool:
        """Return whether the runs would be better spent on the kriging than on reaching this variance."""
        if self._contradicts_kriging() and not self.assessment.posterior.noise.any():
            return True
        if self.size < _RUNS_TO_JUDGE:
            return False
        variance = whole_variance - self.sampling_variance
        missing = self.runs_needed(variance) - self.size
        allowed = _MOST_EXTRA_RUNS + design_size
        return missing > allowed and missing > allowed + _NOISE_ALLOWANCE * self.runs_for_noise(variance)

    def term(self) -> Corrections:
        """Return the correction as a term of an estimate."""
        runs = Population(self._counted.points, self._terms() / self.size, self.size)
        return Corrections(runs, self.variance, self.assessment.paths)

    def _contradicts_kriging(self) -> bool:
        """Return whether one sign, or most values, are far off.

        The density then misses the kriging's errors.
        """
        if self.size >= _RUNS_TO_JUDGE and self._squared_errors.mean() > _LARGEST_MEAN_ERROR**2:
            return True
        u_against_run = np.where(self.failed, self._counted.signed_u, -self._counted.signed_u)
        return bool((u_against_run > _CONTRADICTING_U).any())

    def _terms(self) -> Array:
        return self._differences * self._counted.weights / self._counted.chances
