"""The prediction of where runs will give no value, when the user's policy is to ignore such runs.

These runs say nothing of the output, so no kriging of the output sees them.
"""

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..kriging.comparison import rank_costs
from ..kriging.kernels import squared_distances
from .condition_fit import ConditionFit
from .observation_choices import BORDER, border_settings, signs

# The number of ignored runs from which a classifier is fitted, to find the border of their region.
_LEAST_RUNS_FOR_BORDER = 3
# By how much, in log probability, the classifier must predict them better than chance. Higher values of these
# two waste runs in such a region. Lower ones avoid places where runs only happened to fail at random.
_LEAST_GAIN = 2.0
# The squared distance under which two points are the same.
_SAME_POINT = 1e-10


class IgnoredRuns:
    """The ignored runs. They are taken as random, until a border explains them or two are neighbours.

    ``points`` are their standard points, to which the learner adds. ``has_border`` says whether a classifier
    predicts them clearly better than chance.
    """

    def __init__(self, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self.has_border = False
        self._design = np.empty((0, dimension))
        self._border = ConditionFit(BORDER)

    def update(self, design: Array, from_scratch: bool, tune: bool) -> None:
        """Refit the classifier. ``design`` holds the points of the runs that are not ignored."""
        self._design = design
        if len(self.points) < _LEAST_RUNS_FOR_BORDER:
            return
        points = np.vstack([self.points, design])
        is_ignored = np.arange(len(points)) < len(self.points)
        self._border.settings = border_settings(points)
        self._border.update(points, signs(is_ignored, -1), from_scratch, tune)

        # Both costs are minus the log probability of which runs are ignored.
        ignored_share = is_ignored.mean()
        cost_by_chance = len(points) * special.entr([ignored_share, 1 - ignored_share]).sum()
        cost_with_border = rank_costs(self._border.chosen).sum()
        self.has_border = cost_with_border < cost_by_chance - _LEAST_GAIN

    def is_likely_ignored(self, points: Array) -> Array:
        """Return whether a run at each point is likely to be ignored too."""
        if not len(self.points):
            return np.zeros(len(points), bool)
        to_ignored = np.sort(squared_distances(points, self.points), axis=1)
        is_repeat = to_ignored[:, 0] < _SAME_POINT
        if self.has_border:
            return is_repeat | (self._border.chosen.mean(points) <= 0)
        if len(self.points) == 1:
            return is_repeat
        two_nearest_are_ignored = to_ignored[:, 1] < self._squared_distance_to_design(points)
        return is_repeat | two_nearest_are_ignored

    def is_nearest_run_ignored(self, points: Array) -> Array:
        """Return whether the run nearest to each point is an ignored one."""
        to_ignored = squared_distances(points, self.points).min(axis=1)
        return to_ignored < self._squared_distance_to_design(points)

    def _squared_distance_to_design(self, points: Array) -> Array:
        return squared_distances(points, self._design).min(axis=1)
