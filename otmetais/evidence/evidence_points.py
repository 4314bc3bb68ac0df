"""The choice of runs that improve the kriging of the least certain observation (theory/evidence)."""

import numpy as np

from ..bridge.arrays import Array, Generator
from ..criteria.selection import SHORTLIST, Candidates, choose_greedily
from ..sampling.population import subsample
from .conditional_assessment import ConditionalAssessment


def points_for_evidence(
    assessment: ConditionalAssessment, size: int, pending: Array, rng: Generator
) -> Array:
    """Return up to ``size`` points of the population to run, besides the ``pending`` ones."""
    index = int(assessment.observation_stds.argmax())
    surrogate = assessment.evidence.surrogates[index]
    prediction = assessment.predictions[index]
    importance = np.abs(assessment.influences * assessment.evidence.log_changes(index, prediction))
    rows, chances = subsample(importance, max(SHORTLIST, 3 * size), rng)
    is_new = surrogate.is_new(prediction.points[rows], pending)
    shortlist = prediction[rows[is_new]]
    weights = (importance[rows] / chances)[is_new]
    if not is_new.any():
        return shortlist.points
    return shortlist.points[choose_greedily(_removed_variance, surrogate, shortlist, weights, size, pending)]


def _removed_variance(candidates: Candidates) -> Array:
    """Return the share of each point's variance that a run removes, summed with the points' weights."""
    variances = candidates.standardDeviation**2
    squared_correlations = np.square(candidates.covariance) / np.outer(variances, variances)
    return candidates.telling * (squared_correlations @ (candidates.weights * (1 - candidates.explained)))
