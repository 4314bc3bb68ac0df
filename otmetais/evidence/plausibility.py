"""How likely it is, under the model and the inputs' distribution, to see such evidence (theory/evidence)."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ..bridge.arrays import Array
from ..sampling.population import Population
from ..support.errors import Halt, Status
from ..surrogate.evidence_surrogate import Likelihood

IMPOSSIBLE = 1e-9  # a study ends if the plausibility stays under this
UNLIKELY = 1e-5  # under this, it warns
CHECK_EVIDENCE = "check the observed values, their units and errors, and the distribution of the inputs"


def plausibility(
    posterior: Population, likelihoods: Sequence[Likelihood], predictions: Array, log_evidence: float
) -> float:
    """Return the probability of evidence that agrees with the model as badly as this does, or worse.

    For events alone it is their probability. With measurements it is a chi-square test, which is exact for a
    linear model with normal inputs and errors. ``predictions`` is (observations, 2, points): the means and
    standard deviations of the observations' warped values of g, at the points of the ``posterior``.
    """
    if all(likelihood.error is None for likelihood in likelihoods):
        return float(np.exp(min(log_evidence, 0)))
    averages = predictions @ posterior.weights
    misfits = [likelihood.misfit(*average) for likelihood, average in zip(likelihoods, averages)]
    squared_distance = np.square([*posterior.mean(posterior.points), *misfits]).sum()
    return float(stats.chi2.sf(squared_distance, len(likelihoods)))


def impossible_evidence() -> Halt:
    """Return the reason why a study with impossible evidence has not converged."""
    return Halt(Status.FAILURE, f"the model makes the evidence all but impossible: {CHECK_EVIDENCE}")
