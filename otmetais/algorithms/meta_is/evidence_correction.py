"""A correction with evidence: its runs also measure the error of the likelihood (theory/evidence)."""

import numpy as np

from ...bridge.arrays import Array
from ...evidence.conditional_assessment import ConditionalAssessment
from .correction_density import Density

_INFLATION = 1.5  # of the standard deviations that shape the density, against large weights
_SHARE_RANGE = 0.15, 0.7  # of the runs that go where the likelihood is uncertain
# A point is left out if its likelihood's standard deviation is over this multiple of its mean. In a rare
# event, the many points that are nearly sure to be excluded would otherwise take all the runs.
_LARGEST_VARIATION = 300


def with_evidence_part(density: Density, assessment: ConditionalAssessment) -> Density:
    """Return the density mixed with one that draws the points where the likelihood's error matters."""
    shape = _spreads(assessment, _INFLATION)
    total = shape.sum()
    if not total > 0:
        return density
    share = float(np.clip(total / (total + np.sqrt(density.predicted_variance)), *_SHARE_RANGE))
    chances = (1 - share) * density.chances + share * shape / total
    rows = shape > 1e-12 * total
    of_evidence = np.square(_spreads(assessment, 1.0)[rows]) @ (1 / chances[rows])
    return Density(
        chances,
        max(density.largest_term / (1 - share), 2 * total / share),
        density.predicted_variance / (1 - share) + float(of_evidence),
    )


def conditional_differences(
    assessment: ConditionalAssessment,
    points: Array,
    failed: Array,
    probabilities: Array,
    log_likelihoods: Array,
) -> Array:
    """Return what each run adds to the ratio, per unit of its weight: the true term, less the predicted one.

    A run that gave no value has NaN for its true log likelihood, and keeps the predicted one.
    """
    evidence = assessment.evidence
    log_ratios = log_likelihoods - evidence.log_mean(evidence.predict(points))
    ratios = np.exp(np.where(np.isnan(log_ratios), 0, log_ratios).clip(None, 300))
    return (failed - assessment.probability) * ratios - (probabilities - assessment.probability)


def _spreads(assessment: ConditionalAssessment, inflation: float) -> Array:
    """Return the standard deviation that the likelihood's error at each point gives to the estimate."""
    first, second = (
        assessment.evidence.log_mean(assessment.predictions, inflation, power) for power in (1, 2)
    )
    log_excess = np.maximum(second - 2 * first, 0)  # log(1 + the squared coefficient of variation)
    stds = np.exp((assessment.log_factors + second / 2).clip(None, 300)) * np.sqrt(-np.expm1(-log_excess))
    is_kept = log_excess < 2 * np.log(_LARGEST_VARIATION)
    return is_kept * stds * np.abs(assessment.probabilities - assessment.probability)
