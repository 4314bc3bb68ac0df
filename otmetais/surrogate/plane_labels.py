"""Fits the least of several planes to some runs, to propose which mode gave each (theory/modes).

The fit alternates between two steps: each plane is fitted to its own runs, and each run goes to the lowest
plane. It is made from many random starts at once. Each plane has a warp of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array, Generator, unit
from ..kriging.bent_plane import OutputRuns
from ..kriging.observation_models import STUDENT_DEGREES_OF_FREEDOM, student_costs
from ..kriging.warping import WARP_PENALTY

_STARTS = 12
_ITERATIONS = 8
_WARP_STRIDE = 5  # one warp in so many is tried; it is odd, since the two signs of a pole alternate
_RIDGE = 1e-3  # keeps a plane with too few runs determined
# A plane with no spare run has this variance, for values of unit variance. It weighs as so many runs.
_PRIOR_VARIANCE = 0.1
_PRIOR_RUNS = 0.02


class _Planes(NamedTuple):
    """What the planes of all the starts say of all the runs. Each array is (starts, planes, runs)."""

    heights: Array  # the predictions, under one common warp
    scores: Array  # the errors, in standard deviations
    costs: Array  # the negative log density that a left-out run would have


def labels_of_planes(runs: OutputRuns, rows: Array, count: int, rng: Generator) -> Array:
    """Return, for each of the rows, which of ``count`` planes it lies on."""
    warps = np.array([runs.usual_index, *range(0, len(runs.warps.warps), _WARP_STRIDE)])
    points = runs.points[rows]
    regression = _Regression(
        np.column_stack([np.ones(len(rows)), points]),
        runs.warps.values[np.ix_(rows, warps)],
        runs.log_slopes[np.ix_(rows, warps)],
    )
    directions = unit(points - points.mean(axis=0))
    labels = (directions[rng.integers(len(rows), size=(_STARTS, count))] @ directions.T).argmax(axis=1)
    weights = np.ones(labels.shape)
    for _ in range(_ITERATIONS):
        planes = regression.fit(labels[:, None] == np.arange(count)[:, None], weights)
        labels = planes.heights.argmin(axis=1)
        own_scores = np.take_along_axis(planes.scores, labels[:, None], axis=1)[:, 0]
        weights = (STUDENT_DEGREES_OF_FREEDOM + 1) / (STUDENT_DEGREES_OF_FREEDOM + own_scores**2)
    costs = np.take_along_axis(planes.costs, labels[:, None], axis=1).sum(axis=(1, 2))
    return labels[costs.argmin()]


@dataclass(frozen=True)
class _Regression:
    """The (n, p) regressors, and the (n, warps) values and log slopes. The first warp is the common one."""

    regressors: Array
    values: Array
    log_slopes: Array

    def fit(self, is_member: Array, run_weights: Array) -> _Planes:
        """Fit planes to their (starts, planes, runs) members, which have (starts, runs) weights."""
        size, terms = self.regressors.shape
        members = is_member.reshape(-1, size)
        weights = (is_member * run_weights[:, None]).reshape(-1, size)
        weighted = weights[:, None] * self.regressors.T  # (plane, term, run)
        right_sides = weighted @ self.values
        coefficients = np.linalg.solve(weighted @ self.regressors + _RIDGE * np.eye(terms), right_sides)
        squares = np.maximum(weights @ self.values**2 - (coefficients * right_sides).sum(axis=1), 0)

        sizes = members.sum(axis=1, keepdims=True)
        spare_runs = np.maximum(sizes - terms, 0)
        variances = (squares + _PRIOR_RUNS * _PRIOR_VARIANCE) / (spare_runs + _PRIOR_RUNS)
        mean_log_slopes = members @ self.log_slopes / np.maximum(sizes, 1)
        warp_costs = spare_runs * (0.5 * np.log(variances) - mean_log_slopes)
        warp_costs[:, 1:] += WARP_PENALTY
        warps = warp_costs.argmin(axis=1)

        planes = np.arange(len(warps))
        predictions = coefficients[planes, :, warps] @ self.regressors.T
        stds = np.sqrt(variances[planes, warps])[:, None]
        scores = (self.values.T[warps] - predictions) / stds
        left_out_stds = stds * np.sqrt(1 + terms / (spare_runs + 0.5))
        costs = np.log(left_out_stds) + student_costs(scores) - self.log_slopes.T[warps]
        heights = np.where(sizes > 0, self._under_common_warp(predictions, warps), np.inf)
        return _Planes(*(array.reshape(is_member.shape) for array in (heights, scores, costs)))

    def _under_common_warp(self, predictions: Array, warps: Array) -> Array:
        """Interpolate between the runs' values, and go on with a slope of 1 beyond them."""
        table = self.values[np.argsort(self.values[:, 0])]
        heights = predictions.copy()
        for warp in np.unique(warps[warps > 0]):
            own = predictions[warps == warp]
            beyond = own - own.clip(table[0, warp], table[-1, warp])
            heights[warps == warp] = np.interp(own, table[:, warp], table[:, 0]) + beyond
        return heights
