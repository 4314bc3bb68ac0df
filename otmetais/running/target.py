"""The precision that a run aims at."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    """As in OpenTURNS, meeting either limit is enough, and 0 switches a limit off."""

    variation: float
    deviation: float = 0.0

    def variance(self, probability: float) -> float:
        return max(self.variation * probability, self.deviation) ** 2

    def met(self, probability: float, variance: float) -> bool:
        wanted = self.variance(probability)
        return wanted > 0 and variance <= wanted
