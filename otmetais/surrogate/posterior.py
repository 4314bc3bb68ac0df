"""The prediction of a surrogate at a set of points."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..bridge.arrays import Array


@dataclass(frozen=True)
class Posterior:
    """The normal posterior distribution of the limit-state value g at each of m points.

    Attributes
    ----------
    points : (m, d)
        The points, in standard space.
    mean : (m,)
        The mean of g, in warped units. A point fails where g <= 0.
    standard_deviation : (m,)
        The standard deviation of g, noise included.
    member : (m,)
        The index of the condition that decides the event at each point.
    noise : (m,)
        The standard deviation of the model's own noise. No inflation applies to it.
    """

    points: Array
    mean: Array
    standard_deviation: Array
    member: Array
    noise: Array

    def _arrays(self) -> list[Array]:
        """Return the fields, in their order."""
        return [self.points, self.mean, self.standard_deviation, self.member, self.noise]

    def __getitem__(self, rows: Array | slice) -> "Posterior":
        return Posterior(*(array[rows] for array in self._arrays()))

    def overwrite(self, rows: Array, other: "Posterior") -> None:
        """Replace these rows, in place, by all the rows of another posterior."""
        for target, source in zip(self._arrays(), other._arrays()):
            target[rows] = source

    @staticmethod
    def join(parts: list["Posterior"]) -> "Posterior":
        """Return the posterior at the points of all the parts, in their order."""
        arrays_by_field = zip(*(part._arrays() for part in parts))
        return Posterior(*(np.concatenate(arrays) for arrays in arrays_by_field))

    def at(self, level: float) -> "Posterior":
        """Return the posterior of g - level."""
        return Posterior(self.points, self.mean - level, self.standard_deviation, self.member, self.noise)

    def inflated(self, inflation: float) -> "Posterior":
        """Return the posterior with its standard deviation multiplied by a factor, except for the noise."""
        if inflation == 1:
            return self
        if self.noise.any():
            std = np.hypot(inflation * self.reducible_std, self.noise)
        else:
            std = inflation * self.standard_deviation
        return Posterior(self.points, self.mean, std, self.member, self.noise)

    @property
    def noise_only(self) -> "Posterior":
        """The posterior with the same mean, and with no uncertainty other than the model's own noise."""
        return replace(self, standard_deviation=np.maximum(self.noise, 1e-9 * self.standard_deviation))

    @property
    def reducible_std(self) -> Array:
        """The standard deviation without the noise: the part that more runs can remove."""
        return np.sqrt(np.maximum(self.standard_deviation**2 - self.noise**2, 1e-12 * self.noise**2))

    @property
    def signed_u(self) -> Array:
        """The signed U function: the mean over the standard deviation. It is positive on the safe side."""
        return self.mean / self.standard_deviation

    def probability(self, inflation: float = 1.0) -> Array:
        """Return the probability that each point fails."""
        return special.ndtr(-self.inflated(inflation).signed_u)

    def misclassification(self, inflation: float = 1.0) -> Array:
        """Return the probability that the mean has the wrong sign at each point, from 0 to 1/2."""
        return special.ndtr(-np.abs(self.inflated(inflation).signed_u))
