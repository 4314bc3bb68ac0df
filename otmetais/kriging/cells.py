"""A normal law that is known to lie in a cell, and expectation propagation over many such cells.

Rasmussen and Williams (2006), section 3.6, with an interval in the place of the probit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array

_NARROW = 1e-2  # deviations, under which the closed forms cancel and the law is uniform
_FAR = 50.0  # deviations, beyond which they cancel too
_LEAST_GAIN = 1e-4  # part of a variance that a cell is taken to remove, so that every site is finite
_FINEST = 1e-6  # of a cell's squared width: a site that is sharper than this can start a runaway


def truncate(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log probability, mean and variance of a standard normal variable between two finite ends.

    Far out the law is exponential, so a cell there is a shrunk copy of one that is nearer.
    """
    way, edge = np.where(low + high > 0, -1.0, 1.0), np.minimum(high, -low)
    shrink = _FAR / np.maximum(-edge, _FAR)
    width, top = np.maximum(high - low, 1e-12) / shrink, np.maximum(edge, -_FAR)
    logs, mean, variance = _below(top, width)
    logs += np.log(shrink) + (top - edge) * (top + edge) / 2
    return logs, way * (edge + shrink * (mean - top)), shrink**2 * variance


def _below(top: Array, width: Array) -> tuple[Array, Array, Array]:
    """The same, for a cell whose centre is at or under 0."""
    centre, bottom = top - width / 2, top - np.maximum(width, _NARROW)
    under = special.log_ndtr(top)
    logs = under + np.log(-np.expm1(special.log_ndtr(bottom) - under))
    at_top, at_bottom = (np.exp(-0.5 * end**2 - logs) / np.sqrt(2 * np.pi) for end in (top, bottom))
    mean = at_bottom - at_top
    variance = np.clip(1 + bottom * at_bottom - top * at_top - mean**2, 1e-7, 1 - _LEAST_GAIN)
    is_narrow = width < _NARROW
    return (
        np.where(is_narrow, np.log(width / np.sqrt(2 * np.pi)) - 0.5 * centre**2, logs),
        np.where(is_narrow, centre, mean),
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

    def __getitem__(self, rows: Array) -> "Sites":
        return Sites(self.values[rows], self.variances[rows])

    def towards(self, other: "Sites", part: float, rows: Array) -> "Sites":
        """A damped step of some ``rows``, in the natural parameters."""
        values, variances = self.values.copy(), self.variances.copy()
        mine, theirs = (1 - part) / variances[rows], part / other.variances
        values[rows] = (mine * values[rows] + theirs * other.values) / (mine + theirs)
        variances[rows] = 1 / (mine + theirs)
        return Sites(values, variances)
