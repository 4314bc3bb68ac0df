"""A normal law that is known to lie in a cell, and expectation propagation over many such cells.

Rasmussen and Williams (2006), section 3.6, with an interval in the place of the probit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array

_NARROW = 1e-2  # deviations, under which the closed forms cancel and the law is uniform
_LEAST_GAIN = 1e-4  # part of a variance that a cell is taken to remove, so that every site is finite
_FINEST = 1e-6  # of a cell's squared width: a site that is sharper than this can start a runaway


def truncate(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log probability, mean and variance of a standard normal variable between two finite ends."""
    way, width = np.where(low + high > 0, -1.0, 1.0), np.maximum(high - low, 1e-12)
    centre = np.maximum(way * (low + high) / 2, -width / 2 - 1e3)
    near, far = centre + np.maximum(width, _NARROW) / 2, centre - np.maximum(width, _NARROW) / 2
    top = special.log_ndtr(near)
    logs = top + np.log(-np.expm1(special.log_ndtr(far) - top))
    at_near, at_far = (np.exp(-0.5 * end**2 - logs) / np.sqrt(2 * np.pi) for end in (near, far))
    mean = at_far - at_near
    variance = np.clip(1 + far * at_far - near * at_near - mean**2, 1e-7, 1 - _LEAST_GAIN)
    is_narrow = width < _NARROW
    return (
        np.where(is_narrow, np.log(width / np.sqrt(2 * np.pi)) - 0.5 * centre**2, logs),
        way * np.where(is_narrow, centre, mean),
        np.where(is_narrow, width**2 / 12, variance),
    )


@dataclass(frozen=True)
class Sites:
    """Noisy normal observations that say as much of a process as its cells do."""

    values: Array
    variances: Array

    @classmethod
    def uniform(cls, low: Array, high: Array) -> "Sites":
        return cls((low + high) / 2, (high - low) ** 2 / 12)

    @classmethod
    def matching(cls, low: Array, high: Array, mean: Array, variance: Array) -> tuple["Sites", Array]:
        """From each run's law given the others: the sites, and the log probability of each cell."""
        deviation = np.sqrt(variance)
        logs, shift, left = truncate((low - mean) / deviation, (high - mean) / deviation)
        left = np.maximum(left, np.minimum(_FINEST * (high - low) ** 2 / variance, 0.5))
        return cls(mean + deviation * shift / (1 - left), variance * left / (1 - left)), logs

    def towards(self, other: "Sites", part: float) -> "Sites":
        """A damped step, in the natural parameters."""
        mine, theirs = (1 - part) / self.variances, part / other.variances
        return Sites((mine * self.values + theirs * other.values) / (mine + theirs), 1 / (mine + theirs))
