"""What a surrogate says of some points."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..bridge.arrays import Array


@dataclass(frozen=True)
class Posterior:
    """The posterior of g at some points. ``member`` says which condition decides at each.

    ``noise`` is the part of the deviation that is the model's own roughness. No inflation applies to it.
    """

    points: Array
    mean: Array
    deviation: Array
    member: Array
    noise: Array

    def __getitem__(self, rows: Array | slice) -> "Posterior":
        return Posterior(*(column[rows] for column in vars(self).values()))

    def overwrite(self, rows: Array, other: "Posterior") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values()):
            mine[rows] = theirs

    @staticmethod
    def join(parts: list["Posterior"]) -> "Posterior":
        return Posterior(
            *(np.concatenate(columns) for columns in zip(*(vars(part).values() for part in parts)))
        )

    def at(self, level: float) -> "Posterior":
        """That of g - level."""
        return Posterior(self.points, self.mean - level, self.deviation, self.member, self.noise)

    def inflated(self, inflation: float) -> "Posterior":
        if inflation == 1:
            return self
        deviation = inflation * self.deviation
        if self.noise.any():
            deviation = np.hypot(inflation * self.reducible, self.noise)
        return Posterior(self.points, self.mean, deviation, self.member, self.noise)

    @property
    def settled(self) -> "Posterior":
        """What it would be if the runs had left no doubt but the model's own noise."""
        return replace(self, deviation=np.maximum(self.noise, 1e-9 * self.deviation))

    @property
    def reducible(self) -> Array:
        """The part of the deviation that runs can take away."""
        return np.sqrt(np.maximum(self.deviation**2 - self.noise**2, 1e-12 * self.noise**2))

    @property
    def safety(self) -> Array:
        """How many standard deviations the mean lies on the safe side."""
        return self.mean / self.deviation

    def probability(self, inflation: float = 1.0) -> Array:
        """The probability that each point fails."""
        return special.ndtr(-self.inflated(inflation).safety)

    def misclassification(self, inflation: float = 1.0) -> Array:
        """The probability that the mean has the wrong sign."""
        return special.ndtr(-np.abs(self.inflated(inflation).safety))
