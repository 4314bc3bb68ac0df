"""Splitting a sample of gradients into a trend, a few principal axes, and a remainder."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from .trends import SeparableTrend

# Limits on the number of axes, and on the axes times the gradients. Larger limits use more of each gradient,
# and make predictions slower.
_MOST_AXES = 12
_MOST_SLOPES = 500
_FOLDS = 5  # of the cross-validation that measures the remainder
_NEGLIGIBLE = 1e-8  # relative to the mean square of the gradients: a smaller variance is rounding error
_DEGREES = (1, 2, 3, 4)  # of the trends that are tried
_GRADIENTS_PER_DEGREE = 3  # needed for a trend that is not linear
_DEGREE_GAIN = 0.7  # each degree must multiply the geometric mean of the variances by less than this


@dataclass(frozen=True)
class GradientAnalysis:
    """A trend, and the variance of what it leaves of the gradients.

    ``variances`` are along the orthonormal (d, r) ``axes``, largest first. ``remainder`` is the variance
    along each of the other directions.
    """

    trend: SeparableTrend
    axes: Array
    variances: Array
    remainder: float

    @property
    def cost(self) -> float:
        """The mean log variance over all d directions, plus a penalty on the degree of the trend."""
        dimension, rank = self.axes.shape
        along_axes = np.log(np.maximum(self.variances, self.remainder)).sum()
        elsewhere = (dimension - rank) * np.log(self.remainder)
        return float((along_axes + elsewhere) / dimension - self.trend.degree * np.log(_DEGREE_GAIN))


class _Components(NamedTuple):
    """A trend, and the principal components of what it leaves."""

    trend: SeparableTrend
    axes: Array
    variances: Array


def analyse_gradients(points: Array, gradients: Array) -> GradientAnalysis:
    """Return the analysis of (k, d) gradients at (k, d) points, with the best degree for the trend."""
    degrees = [degree for degree in _DEGREES if degree == 1 or len(points) >= _GRADIENTS_PER_DEGREE * degree]
    analyses = (_analyse(points, gradients, degree) for degree in degrees)
    return min(analyses, key=lambda analysis: analysis.cost)


def _analyse(points: Array, gradients: Array, degree: int) -> GradientAnalysis:
    """Return the analysis with a trend of this degree."""
    count, dimension = gradients.shape
    least_variance = _NEGLIGIBLE * np.square(gradients).mean()
    most_axes = min(max(_MOST_SLOPES // count, 2), _MOST_AXES)

    def components(is_used: Array) -> _Components:
        trend = SeparableTrend.through(points[is_used], gradients[is_used], degree)
        residuals = gradients[is_used] - trend.slopes(points[is_used])
        _, singular_values, directions = np.linalg.svd(residuals, full_matrices=False)
        variances = singular_values[:most_axes] ** 2 / max(is_used.sum() - degree, 1)
        rank = max(1, int((variances > least_variance).sum()))
        return _Components(trend, directions[:rank].T, np.maximum(variances[:rank], least_variance))

    trend, axes, variances = components(np.ones(count, bool))
    # The gradients of opposite failure modes can cancel, and a trend of 0 could not be factorised.
    if np.square(trend.coefficients).mean() < _NEGLIGIBLE * least_variance:
        trend = SeparableTrend(axes[:, :1].T)
    if len(variances) >= dimension:  # the axes leave no other direction
        return GradientAnalysis(trend, axes, variances, least_variance)

    # The remainder is measured on gradients that were used for neither the trend nor the axes.
    remainders: list[float] = []
    for fold in range(min(_FOLDS, count)):
        is_held_out = np.arange(count) % _FOLDS == fold
        remainders.extend(_remainders(components(~is_held_out), points[is_held_out], gradients[is_held_out]))
    return GradientAnalysis(trend, axes, variances, max(float(np.mean(remainders)), least_variance))


def _remainders(components: _Components, points: Array, gradients: Array) -> Array:
    """Return, for each gradient, the mean square of its residual over the directions outside the axes."""
    dimension, rank = components.axes.shape
    residuals = gradients - components.trend.slopes(points)
    outside = residuals - residuals @ components.axes @ components.axes.T
    return np.square(outside).sum(axis=1) / max(dimension - rank, 1)
