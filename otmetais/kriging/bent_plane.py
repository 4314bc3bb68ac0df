"""The kriging of a mode as a plane that may be bent. Its priors let it be fitted to a single run."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..bridge.arrays import Array
from .factors import Factors, squared_column_norms
from .kernels import BentPlaneKernel, Kernel
from .priors import typical_scale
from .process import Kriging
from .trends import PolynomialTrend
from .warping import WARP_PENALTY, CandidateWarps, Warp

# The bends that are tried, and their log-normal prior. With the least, the mode is as good as a plane.
_BENDS = np.geomspace(0.003, 3, 7)
_TYPICAL_BEND = 0.2
_LOG_BEND_STD = 2.0
_PRIOR_RUNS = 4  # how many runs the prior on the size of the slopes is worth
# The largest bend is taken whose cost is within this of the least. A few runs can look flat by chance.
_PLAUSIBLE_COST = 1.0
_SPARE_RUNS_FOR_WARP = 5  # beyond the number of inputs, from which a mode may have a warp of its own
_NUGGET = 1e-8
# A run is deep if it lies so many times as far under 0 as this quantile of the positive values lies over it.
_DEPTH = 1.5
_HIGH_QUANTILE = 0.9


@dataclass(frozen=True)
class OutputRuns:
    """All the runs of an output. A mode takes the ``usual_warp``, unless its own runs call for another."""

    points: Array
    values: Array
    may_warp: bool
    usual_warp: Warp

    @cached_property
    def floor(self) -> float:
        """The value under which a run is *deep*: much further under 0 than the runs above 0 are over it."""
        positive = self.values[self.values > 0]
        return -_DEPTH * float(np.quantile(positive, _HIGH_QUANTILE)) if len(positive) else -np.inf

    @property
    def is_deep(self) -> Array:
        return self.values < self.floor

    def bounding_rows(self, own_rows: Array) -> Array:
        """Return the rows that bound a mode with these rows of its own: all the others that are not deep."""
        return np.setdiff1d(np.flatnonzero(~self.is_deep), own_rows)

    @cached_property
    def warps(self) -> CandidateWarps:
        return CandidateWarps.of(self.values, self.may_warp)

    @cached_property
    def log_slopes(self) -> Array:
        """The (n, warps) logarithms of the slopes of the candidate warps, at the runs."""
        return np.column_stack([warp.log_slope(self.values) for warp in self.warps.warps])

    @cached_property
    def usual_index(self) -> int:
        """The index of the candidate warp that is most like the usual one."""
        usual = self.usual_warp.within_domain(self.values)
        return int((self.warps.values.T @ (usual - usual.mean())).argmax())


def fit_bent_plane(runs: OutputRuns, rows: Array) -> Kriging:
    """Return the kriging of the values at some rows, with a bend, a warp and a variance that suit them."""
    points = runs.points[rows]
    size, dimension = points.shape
    has_own_warp = size >= dimension + _SPARE_RUNS_FOR_WARP
    warps = np.arange(len(runs.warps.warps)) if has_own_warp else np.array([runs.usual_index])
    values = runs.warps.values[:, warps]
    prior_variances = _steepest_slopes(runs.points, values, rows[runs.values[rows].argmin()]) ** 2
    log_jacobians = (size - 1) * runs.log_slopes[np.ix_(rows, warps)].mean(axis=0)
    warp_costs = WARP_PENALTY * (warps != runs.usual_index) - log_jacobians
    warp_costs -= 0.5 * _PRIOR_RUNS * np.log(prior_variances)

    trend = PolynomialTrend(0)
    of_plane = points @ points.T
    of_unit_bend = BentPlaneKernel(1.0, typical_scale(dimension))(points, points) - of_plane
    degrees_of_freedom = size - 1 + _PRIOR_RUNS
    bends = _BENDS if size > dimension // 2 + 1 else np.array([_TYPICAL_BEND])
    costs, variances = np.empty((2, len(bends), len(warps)))
    for index, bend in enumerate(bends):
        factors = Factors.of(of_plane + bend**2 * of_unit_bend, trend(points), _NUGGET)
        squares = squared_column_norms(factors.residuals(values[rows]))
        variances[index] = (squares + _PRIOR_RUNS * prior_variances) / degrees_of_freedom
        bend_cost = 0.5 * (np.log(bend / _TYPICAL_BEND) / _LOG_BEND_STD) ** 2
        costs[index] = 0.5 * (degrees_of_freedom * np.log(variances[index]) + factors.log_determinant)
        costs[index] += warp_costs + bend_cost

    best_warp = costs.min(axis=0).argmin()
    best_bend = np.flatnonzero(costs[:, best_warp] <= costs.min() + _PLAUSIBLE_COST)[-1]
    variance = float(variances[best_bend, best_warp])
    kernel = BentPlaneKernel(float(bends[best_bend]), typical_scale(dimension))
    return Kriging(
        points,
        runs.values[rows],
        cast(Kernel, kernel),  # it predicts like one, and is never optimised or converted
        trend,
        runs.warps.warps[warps[best_warp]],
        _NUGGET,
        least_variance=variance,
        fitted_variance=variance,
    )


def is_flat(kriging: Kriging) -> bool:
    """Return whether it is the kriging of a bent plane that has the least bend."""
    return isinstance(kriging.kernel, BentPlaneKernel) and kriging.kernel.bend == _BENDS[0]


def _steepest_slopes(points: Array, values: Array, row: int) -> Array:
    """Return, for each column of values, the steepest slope from one run to another.

    It is the prior's size for the slope along one input. Distances under 1 count as 1.
    """
    distances = np.maximum(np.linalg.norm(points - points[row], axis=1), 1)
    return (np.abs(values - values[row]) / distances[:, None]).max(axis=0)
