"""One mode of an output that is the least of several, and what the modes predict together (theory/modes)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from .process import Kriging


@dataclass(frozen=True)
class Mode(Stored):
    """A smooth part of an output.

    Attributes
    ----------
    kriging
        It holds the values of the mode's own runs, and bounds at other runs.
    border
        If the mode exists only behind a border, the kriging of that. It is negative where the mode exists.
    caution
        A factor on the standard deviations of its U function.
    is_new_failure
        Whether a run has failed on it, and it has too few runs to know its slopes.
    """

    kriging: Kriging
    border: Kriging | None = None
    caution: float = 1.0
    is_new_failure: bool = False

    def predict(self, points: Array) -> Array:
        """Return its column of a ``ModeTable``, as (4, m)."""
        if self.border is None:
            return without_border(*self.kriging.predict(points))
        return np.array([*self.kriging.predict(points), *self.border.predict_for_classification(points, 1.0)])


class ModeTable(NamedTuple):
    """The predictions of several modes at m points. Each array is (m, modes), under the mode's own warp."""

    means: Array
    stds: Array
    border_means: Array  # -inf for a mode with no border
    border_stds: Array

    @classmethod
    def at(cls, modes: Sequence[Mode], points: Array) -> "ModeTable":
        return cls(*np.stack([mode.predict(points) for mode in modes], axis=-1))

    @property
    def border_u(self) -> Array:
        """The signed U function of each border."""
        return self.border_means / self.border_stds

    @property
    def chances_to_exist(self) -> Array:
        return special.ndtr(-self.border_u)

    def scores(self, modes: Sequence[Mode], values: Array) -> Array:
        """Return by how many standard deviations the (m,) values lie above each mode's prediction."""
        warped = np.column_stack([mode.kriging.warp.within_domain(values) for mode in modes])
        return (warped - self.means) / self.stds


def without_border(mean: Array, std: Array) -> Array:
    """Return the (4, m) column of a ``ModeTable``, for a mode that exists everywhere."""
    return np.array([mean, std, np.full(len(mean), -np.inf), np.ones(len(mean))])
