"""The precision that a study aims at, and the verdict on a required reliability index (theory/evidence)."""

from dataclasses import dataclass

import numpy as np

MET = "met"
NOT_MET = "not met"
UNDECIDED = "undecided"

# The standard deviations between an estimate and the required probability, for a verdict. A study looks at
# its estimate after every run, so an early stop needs more than the verdict at its end.
_EARLY_DEVIATIONS = 3.0
FINAL_DEVIATIONS = 2.25
# The coefficients of variation at which a study may stop for a verdict. A larger one is itself too uncertain.
_EARLY_VARIATIONS = 0.01, 0.3


@dataclass(frozen=True)
class Target:
    """The largest coefficient of ``variation`` and ``standard_deviation`` of an estimate.

    As in OpenTURNS, meeting either limit is enough, and 0 switches a limit off. It is also enough to decide
    whether the probability is under the ``required`` one, unless that is 0.
    """

    variation: float
    standard_deviation: float = 0.0
    required: float = 0.0

    def variance(self, probability: float) -> float:
        """Return the largest variance that meets the target, for an estimate of this probability."""
        variation = max(self.variation, self._deciding_variation(probability))
        return max(variation * probability, self.standard_deviation) ** 2

    def met(self, probability: float, variance: float) -> bool:
        """Return whether an estimate meets the target. A study with no target never does."""
        wanted = self.variance(probability)
        return wanted > 0 and variance <= wanted

    def is_precise(self, probability: float, variance: float) -> bool:
        """Return whether an estimate meets the target without a verdict."""
        return Target(self.variation, self.standard_deviation).met(probability, variance)

    def is_exceeded(self, probability: float, variance: float) -> bool:
        """Return whether an estimate shows that the required probability is exceeded."""
        return self.required > 0 and verdict_on(probability, variance, self.required) == NOT_MET

    def _deciding_variation(self, probability: float) -> float:
        if not self.required or not probability > 0:
            return 0.0
        least, largest = _EARLY_VARIATIONS
        variation = _relative_distance(probability, self.required) / _EARLY_DEVIATIONS
        return min(variation, largest) if variation >= least else 0.0


def verdict_on(probability: float, variance: float, required: float) -> str:
    """Return the verdict that an estimate gives on the ``required`` probability."""
    if not probability > 0:
        return UNDECIDED
    if _relative_distance(probability, required) <= FINAL_DEVIATIONS * np.sqrt(variance) / probability:
        return UNDECIDED
    return MET if probability < required else NOT_MET


def _relative_distance(probability: float, required: float) -> float:
    """Return the relative error that would bring the estimate to the required probability.

    An estimate's error reaches further upwards than downwards, so upwards it is taken on a log scale.
    """
    if probability > required:
        return 1 - required / probability
    return float(np.log(required / probability))
