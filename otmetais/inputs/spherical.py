"""The two standard spaces: spherical normal and spherical Student."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..storage.pickling import Stored

_TINY = 1e-300


@dataclass(frozen=True)
class SphericalLaw(Stored):
    """A standard normal vector, or a standard Student vector with ``nu`` degrees of freedom."""

    dimension: int
    nu: float | None = None

    def tail(self, value: Array) -> Array:
        """P(one coordinate > value), which is also the probability of a half-space at that distance."""
        return special.ndtr(-value) if self.nu is None else special.stdtr(self.nu, -value)

    def coordinate(self, tail: Array) -> Array:
        """The inverse of ``tail``."""
        return -special.ndtri(tail) if self.nu is None else -special.stdtrit(self.nu, tail)

    def radius_score(self, radius: Array) -> Array:
        """The standard normal value that has the same rank as the radius, accurate in both tails."""
        half, square = self.dimension / 2, np.square(radius)
        if self.nu is None:
            lower, upper = special.gammainc(half, square / 2), special.gammaincc(half, square / 2)
        else:
            lower = special.betainc(half, self.nu / 2, square / (square + self.nu))
            upper = special.betainc(self.nu / 2, half, self.nu / (square + self.nu))
        return np.sign(upper - lower) * special.ndtri(np.maximum(np.minimum(lower, upper), _TINY))

    def radius(self, score: Array) -> Array:
        """The inverse of ``radius_score``."""
        half, tail, low = self.dimension / 2, special.ndtr(-np.abs(score)), np.asarray(score) < 0
        if self.nu is None:
            inner, outer = special.gammaincinv(half, tail), special.gammainccinv(half, tail)
            return np.sqrt(2 * np.where(low, inner, outer))
        inner = special.betaincinv(half, self.nu / 2, tail)
        outer = special.betaincinv(self.nu / 2, half, tail)
        return np.sqrt(self.nu * np.where(low, inner / (1 - inner), (1 - outer) / np.maximum(outer, _TINY)))

    def carry(self, points: Array, other: "SphericalLaw") -> Array:
        """Slide points (n, d) along their rays, so that this law becomes ``other``."""
        if other == self:
            return points
        radius = np.maximum(np.linalg.norm(points, axis=1), 1e-12)
        return points * (other.radius(self.radius_score(radius)) / radius)[:, None]
