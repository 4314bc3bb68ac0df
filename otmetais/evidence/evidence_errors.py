"""The error that the krigings of the evidence give to a weighted sum, to first order (theory/evidence)."""

from collections.abc import Sequence

import numpy as np

from ..bridge.arrays import Array, Generator
from ..sampling.population import subsample
from ..surrogate.evidence_surrogate import EvidenceSurrogate
from ..surrogate.posterior import Posterior
from ..surrogate.posterior_correlation import correlation_of_points

_POINTS = 200  # at which the correlation is computed; the time grows as their square
_RESOLUTION = 0.1  # a variance under this part of the subsample's own noise cannot be told from 0


def observation_stds(
    evidence: EvidenceSurrogate, predictions: Sequence[Posterior], masses: Array, rng: Generator
) -> Array:
    """Return the standard deviation of the sum of ``masses`` that is due to each observation's kriging.

    Each mass is in proportion to the likelihood at its point, and may have either sign.
    """
    stds = []
    for index, (surrogate, prediction) in enumerate(zip(evidence.surrogates, predictions)):
        changes = masses * evidence.log_changes(index, prediction)
        rows, chances = subsample(np.abs(changes), _POINTS, rng)
        selected = changes[rows] / chances
        noise = selected**2 @ (1 - chances)
        variance = selected @ correlation_of_points(surrogate, prediction[rows]) @ selected - noise
        common = surrogate.error_model.common_variance(surrogate, float(np.abs(changes).sum()))
        stds.append(np.sqrt(max(variance, _RESOLUTION * noise) + common))
    return np.array(stds)
