"""The two distributions that a standard space can have: spherical normal and spherical Student."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..storage.pickling import Stored

_TINY = 1e-300  # the floor on a probability, which keeps its normal score finite


@dataclass(frozen=True)
class SphericalDistribution(Stored):
    """A standard normal vector, or a standard Student vector with ``nu`` degrees of freedom."""

    dimension: int
    nu: float | None = None

    def tail(self, value: Array) -> Array:
        """Return P(one coordinate > value), which is the probability of a half-space at that distance."""
        return special.ndtr(-value) if self.nu is None else special.stdtr(self.nu, -value)

    def coordinate(self, tail: Array) -> Array:
        """Return the value that one coordinate exceeds with probability ``tail``: the inverse of ``tail``."""
        return -special.ndtri(tail) if self.nu is None else -special.stdtrit(self.nu, tail)

    def radius_score(self, radius: Array) -> Array:
        """Return the standard normal value that has the same rank as the radius, accurate in both tails."""
        half_dimension = self.dimension / 2
        square = np.square(radius)
        if self.nu is None:
            below = special.gammainc(half_dimension, square / 2)
            above = special.gammaincc(half_dimension, square / 2)
        else:
            below = special.betainc(half_dimension, self.nu / 2, square / (square + self.nu))
            above = special.betainc(self.nu / 2, half_dimension, self.nu / (square + self.nu))
        tail = np.maximum(np.minimum(below, above), _TINY)
        return np.sign(above - below) * special.ndtri(tail)

    def radius(self, score: Array) -> Array:
        """Return the radius that has the same rank as a normal score: the inverse of ``radius_score``."""
        half_dimension = self.dimension / 2
        tail = special.ndtr(-np.abs(score))
        is_lower = np.asarray(score) < 0
        if self.nu is None:
            lower = special.gammaincinv(half_dimension, tail)
            upper = special.gammainccinv(half_dimension, tail)
            return np.sqrt(2 * np.where(is_lower, lower, upper))
        lower = special.betaincinv(half_dimension, self.nu / 2, tail)
        upper = special.betaincinv(self.nu / 2, half_dimension, tail)
        square_over_nu = np.where(is_lower, lower / (1 - lower), (1 - upper) / np.maximum(upper, _TINY))
        return np.sqrt(self.nu * square_over_nu)

    def transform_radii(self, points: Array, other: "SphericalDistribution") -> Array:
        """Transform (n, d) points of this distribution into points of ``other``, by changing their radii."""
        if other == self:
            return points
        radius = np.maximum(np.linalg.norm(points, axis=1), 1e-12)
        return points * (other.radius(self.radius_score(radius)) / radius)[:, None]
