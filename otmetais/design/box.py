"""The bounds of some parameters or design variables, mapped to the unit cube.

A *place* is a point of that cube: 0 stands for a lower bound, and 1 for an upper one.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import openturns as ot
from scipy.stats import qmc

from ..bridge.arrays import Array
from ..storage.pickling import Stored

_SPREAD_PLACES = 64  # the default size of a space-filling set of places


class Box:
    """Converts between places and the values of the parameters. A subclass gives the ``bounds``."""

    word = "parameters"  # what error messages call a point of the box

    @property
    def bounds(self) -> ot.Interval:
        raise NotImplementedError

    @cached_property
    def _cached_bounds(self) -> Array:
        """The (2, dimension) lower and upper bounds."""
        return np.array([self.bounds.getLowerBound(), self.bounds.getUpperBound()])

    @property
    def dimension(self) -> int:
        return self._cached_bounds.shape[1]

    @property
    def corners(self) -> Array:
        """The (2^dimension, dimension) places at the corners."""
        return np.array(list(product([0.0, 1.0], repeat=self.dimension)))

    @property
    def limits(self) -> Array:
        """The (2, dimension) values of the parameters at the places 0 and 1."""
        return self.values(np.array([[0.0], [1.0]]))

    def spread(self, count: int = _SPREAD_PLACES, seed: int = 0) -> Array:
        """Return ``count`` space-filling places, which are the same for the same seed."""
        return qmc.Halton(self.dimension, seed=seed).random(count)

    def values(self, places: Array) -> Array:
        """Return the values of the parameters at ``places``, kept within the bounds."""
        low, high = self._cached_bounds
        return np.clip(low + places * (high - low), low, high)

    def places(self, values: Array) -> Array:
        """Return the places of these values of the parameters."""
        low, high = self._cached_bounds
        return (values - low) / (high - low)

    def violation(self, place: Array) -> float:
        """Return by how much a place violates the deterministic constraints. A plain box has none."""
        return 0.0


@dataclass(frozen=True)
class Parameters(Stored, Box):
    """The range of the parameters in a parametric study."""

    interval: ot.Interval

    @property
    def bounds(self) -> ot.Interval:
        return self.interval


def is_bounded(bounds: ot.Interval) -> bool:
    """Return whether all the bounds are finite, and each lower bound is strictly under the upper one."""
    low = np.array(bounds.getLowerBound())
    high = np.array(bounds.getUpperBound())
    is_finite = all([*bounds.getFiniteLowerBound(), *bounds.getFiniteUpperBound(), *np.isfinite(high - low)])
    return is_finite and bool((low < high).all())
