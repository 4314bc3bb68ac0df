"""The precision that a study aims at."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    """The largest coefficient of ``variation`` and standard ``standard_deviation`` of an estimate.

    As in OpenTURNS, meeting either limit is enough, and 0 switches a limit off.
    """

    variation: float
    standard_deviation: float = 0.0

    def variance(self, probability: float) -> float:
        """Return the largest variance that meets the target, for an estimate of this probability."""
        return max(self.variation * probability, self.standard_deviation) ** 2

    def met(self, probability: float, variance: float) -> bool:
        """Return whether an estimate meets the target. A study with no target never does."""
        wanted = self.variance(probability)
        return wanted > 0 and variance <= wanted
