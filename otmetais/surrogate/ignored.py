"""Where runs fail and are ignored. They say nothing of the output, so no kriging of it sees them."""

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..kriging.comparison import place_costs
from ..kriging.kernels import squared_distances
from .condition_fit import ConditionFit
from .readings import BORDER, border_settings, signs

# A border is tried from so many ignored runs on, and must predict them better than chance by so much, in log
# probability: runs wasted in a region, against shunning the places where some happened to fail at random.
_LEAST_FOR_BORDER, _LEAST_GAIN = 3, 2.0
_SAME_POINT = 1e-10


class IgnoredRuns:
    """They are taken to come at random, until a border explains them or two are neighbours."""

    def __init__(self, dimension: int) -> None:
        self.points = self._others = np.empty((0, dimension))
        self.has_border = False
        self._border = ConditionFit(BORDER)

    def update(self, others: Array, afresh: bool, tune: bool) -> None:
        """``others`` are the runs that are not ignored."""
        self._others = others
        if len(self.points) >= _LEAST_FOR_BORDER:
            points = np.vstack([self.points, others])
            is_ignored = np.arange(len(points)) < len(self.points)
            self._border.settings = border_settings(points)
            self._border.update(points, signs(is_ignored, -1), afresh, tune)
            by_chance = len(points) * special.entr([is_ignored.mean(), 1 - is_ignored.mean()]).sum()
            self.has_border = place_costs(self._border.chosen).sum() < by_chance - _LEAST_GAIN

    def predicts(self, points: Array) -> Array:
        """Whether a run at each point is likely to be ignored too."""
        if not len(self.points):
            return np.zeros(len(points), bool)
        distances = np.sort(squared_distances(points, self.points), axis=1)
        is_known = distances[:, 0] < _SAME_POINT
        if self.has_border:
            return is_known | (self._border.chosen.mean(points) <= 0)
        return is_known | (distances[:, 1:2] < self._to_others(points)[:, None]).any(axis=1)

    def are_nearest(self, points: Array) -> Array:
        return squared_distances(points, self.points).min(axis=1) < self._to_others(points)

    def _to_others(self, points: Array) -> Array:
        return squared_distances(points, self._others).min(axis=1)
