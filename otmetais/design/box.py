"""The range of some parameters, as a unit cube."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import openturns as ot
from scipy.stats import qmc

from ..bridge.arrays import Array
from ..storage.pickling import Stored

_SPREAD_PLACES = 64


class Box:
    """A *place* is a point of the unit cube. Errors call the parameters by the ``word``."""

    word = "parameters"

    @property
    def bounds(self) -> ot.Interval:
        raise NotImplementedError

    @cached_property
    def _cached_bounds(self) -> Array:
        return np.array([self.bounds.getLowerBound(), self.bounds.getUpperBound()])

    @property
    def dimension(self) -> int:
        return self._cached_bounds.shape[1]

    @property
    def corners(self) -> Array:
        return np.array(list(product([0.0, 1.0], repeat=self.dimension)))

    def spread(self, count: int = _SPREAD_PLACES, seed: int = 0) -> Array:
        """Evenly spread places, the same for the same seed."""
        return qmc.Halton(self.dimension, seed=seed).random(count)

    def values(self, places: Array) -> Array:
        low, high = self._cached_bounds
        return np.clip(low + places * (high - low), low, high)

    def places(self, values: Array) -> Array:
        low, high = self._cached_bounds
        return (values - low) / (high - low)

    def violation(self, place: Array) -> float:
        """By how much a place breaks any constraints of its own."""
        return 0.0


@dataclass(frozen=True)
class Parameters(Stored, Box):
    interval: ot.Interval

    @property
    def bounds(self) -> ot.Interval:
        return self.interval


def is_bounded(bounds: ot.Interval) -> bool:
    """With some room in every direction."""
    low, high = np.array(bounds.getLowerBound()), np.array(bounds.getUpperBound())
    is_finite = all([*bounds.getFiniteLowerBound(), *bounds.getFiniteUpperBound(), *np.isfinite(high - low)])
    return is_finite and bool((low < high).all())
