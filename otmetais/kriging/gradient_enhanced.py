"""Gradient-enhanced kriging (theory/aids, "Gradients").

Only the slopes along the few axes of the kernel are observed, which keeps the matrices small. The
observations are the n values, then the slopes along the first axis, then those along the second, and so on.
Positions and slopes along an axis are measured in the kernel's own units.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from .factors import Factors
from .kernels import ActiveSubspaceKernel, distance_factor, squared_distances
from .leave_one_out import with_gradients
from .process import Correlations, Kriging
from .trends import SeparableTrend
from .warping import WARP_PENALTY

_WORTH_OF_A_SLOPE = 0.5  # in exact runs


class _KernelTerms(NamedTuple):
    """The kernel k(r) between the observations and m points, r being the distance in the kernel's units."""

    correlation: Array  # (observations, m): of the values and slopes with the values at the points
    first: Array  # (n, m): -k'(r) / r
    second: Array  # (n, m): the same operation, applied twice


@dataclass(frozen=True)
class GradientEnhancedKriging(Kriging):
    """A kriging of values and gradients.

    The kernel is Matern 3/2 or 5/2, and its diagonal is the same for all inputs.

    Attributes
    ----------
    rows : (k,)
        The runs that have a gradient.
    gradients : (k, d)
        Their gradients, of the warped limit-state value. Each has an independent error.
    slope_nugget
        The variance of that error, divided by the prior variance of a slope along the first axis.
    shape
        The hyperparameters of ``gradient_fit``, from which its next search starts.
    """

    kernel: ActiveSubspaceKernel
    trend: SeparableTrend
    rows: Array = field(default_factory=lambda: np.empty(0, int))
    gradients: Array = field(default_factory=lambda: np.empty((0, 0)))
    slope_nugget: float = 0.0
    shape: tuple[float, ...] = ()

    def uses_gradients(self) -> bool:
        return True

    def complexity_penalty(self, may_be_noise: bool = False) -> float:
        """Its trend comes from the gradients, and so takes no degrees of freedom from the values."""
        return 0.0 if self.warp.kind == "identity" else WARP_PENALTY / 2

    @property
    def directions(self) -> Array:
        """The axes and the trend's linear part. Along other directions, only the trend's curvature acts."""
        return np.column_stack([self._cached_unit_axes, self.trend.coefficients[0]])

    @property
    def inverse_scales(self) -> Array:
        """The kernel's units of distance for one unit of standard space, along each axis."""
        return self._cached_inverse_scales

    @property
    def effective_size(self) -> float:
        return len(self.design) + _WORTH_OF_A_SLOPE * len(self.rows) * self.kernel.axes.shape[1]

    @property
    def observations(self) -> Array:
        return np.append(self.values, self._slopes_along_axes(self.gradients))

    def slopes(self, points: Array) -> Array:
        """Return the (m, d) gradients of the mean, in closed form."""
        solution = self._cached_solution
        size = len(self.design)
        value_weights = solution.weights[:size]
        slope_weights = solution.weights[size:].reshape(len(self.inverse_scales), -1).T  # (k, axes)
        _, first, second = self._kernel_terms(points)

        # Each observation's term depends on the point through its distance to the run.
        weighted_offsets = (
            slope_weights @ self._positions(points).T
            - (slope_weights * self._cached_run_positions).sum(axis=1)[:, None]
        )
        attractions = value_weights[:, None] * first
        attractions[self.rows] += second[self.rows] * weighted_offsets
        towards_runs = attractions.T @ self.design - attractions.sum(axis=0)[:, None] * points
        axes = self.kernel.axes
        in_metric = towards_runs @ axes @ axes.T + towards_runs * self.kernel.diagonal_inverse_scales**2
        through_distances = distance_factor(self.kernel.nu) ** 2 * in_metric
        # A slope's term also depends on the point through its offset from the run along that axis.
        through_offsets = first[self.rows].T @ slope_weights * self.inverse_scales @ self._cached_unit_axes.T
        of_trend = solution.trend_coefficients[1] * self.trend.slopes(points)
        return through_distances + through_offsets + of_trend

    def accurate_slopes(self, points: Array) -> Array:
        return self.slopes(points)

    def nearest_tangent(self, points: Array) -> Array:
        """Return the trend, plus the tangent plane of what it leaves at the nearest run with a gradient."""
        runs = self.design[self.rows]
        coefficient = self._cached_solution.trend_coefficients[1]
        residual_values = self.values[self.rows] - coefficient * self.trend(runs)[:, 1]
        residual_gradients = self.gradients - coefficient * self.trend.slopes(runs)
        distances = squared_distances(self.kernel.coordinates(points), self._cached_coordinates[self.rows])
        nearest = distances.argmin(axis=1)
        changes = np.einsum("ij,ij->i", residual_gradients[nearest], points - runs[nearest])
        return residual_values[nearest] + changes + coefficient * self.trend(points)[:, 1]

    @cached_property
    def _cached_factors(self) -> Factors:
        size = len(self.design)
        terms = self._kernel_terms(self.design)
        values_with_values = terms.correlation[:size]
        slopes_with_values = terms.correlation[size:]
        correlation = np.block(
            [
                [values_with_values, slopes_with_values.T],
                [slopes_with_values, self._correlations_of_slopes(terms)],
            ]
        )
        # The trend's first basis function is the constant, whose slopes are 0.
        trend_slopes = self._slopes_along_axes(self.trend.slopes(self.design[self.rows]))
        regressors = np.vstack([self.trend(self.design), np.column_stack([0 * trend_slopes, trend_slopes])])
        noise_variances = np.append(np.zeros(size), self._slope_noise_variances(terms.first[0, 0]))
        return Factors.of(correlation, regressors, self.nugget, noise_variances)

    def _correlations_of_slopes(self, design_terms: _KernelTerms) -> Array:
        """Return the square block of the correlation matrix that links slopes with slopes."""
        first = design_terms.first[self.rows][:, self.rows]
        second = design_terms.second[self.rows][:, self.rows]
        positions = self._cached_run_positions
        offsets = (positions[:, None] - positions).transpose(2, 0, 1)  # (axis, run, run)
        block = -(second * offsets)[:, :, None, :] * offsets.transpose(1, 0, 2)  # (axis, run, axis, run)
        same_axis = range(positions.shape[1])
        block[same_axis, :, same_axis] += first
        return block.reshape(positions.size, -1)

    def _slope_noise_variances(self, prior_variance: float) -> Array:
        """Return (axes, k) variances. Half of each is fixed, and half grows with the gradient's size."""
        squared_norms = np.square(self.gradients).sum(axis=1)
        by_axis = np.square(self.inverse_scales[0] / self.inverse_scales)
        by_run = (1 + squared_norms / squared_norms.mean()) / 2
        return self.slope_nugget * prior_variance * np.outer(by_axis, by_run)

    def _weighted_correlations(self, points: Array, weights: Array) -> Array:
        return weights @ self._kernel_terms(points).correlation

    def _correlations(self, points: Array) -> Correlations:
        correlation = self._kernel_terms(points).correlation
        return Correlations(correlation, correlation, np.ones(len(points)))

    def _leave_one_out(self, weights: Array, contrasts: Array) -> tuple[Array, Array]:
        return with_gradients(self.values, weights, contrasts, self.rows)

    def _kernel_terms(self, points: Array) -> _KernelTerms:
        size = len(self.design)
        run_positions = self._cached_run_positions
        distances = np.sqrt(squared_distances(self._cached_coordinates, self.kernel.coordinates(points)))
        decay = np.exp(-distances)
        correlation = np.empty((size + run_positions.size, len(points)))
        if self.kernel.nu == 1.5:
            first = decay
            second = decay / np.maximum(distances, 1e-12)
            correlation[:size] = (1 + distances) * decay
        else:
            first = (1 + distances) * decay / 3
            second = decay / 3
            correlation[:size] = 3 * first + distances**2 * second
        # The rows of the slopes are filled in place, through an (axis, run, point) view.
        of_slopes = correlation[size:].reshape(*run_positions.T.shape, len(points))
        np.subtract(self._positions(points).T[:, None], run_positions.T[:, :, None], out=of_slopes)
        of_slopes *= first[self.rows]
        return _KernelTerms(correlation, first, second)

    def _positions(self, points: Array) -> Array:
        """Return the (m, axes) positions of points along the axes."""
        return points @ self._cached_unit_axes * self.inverse_scales

    def _slopes_along_axes(self, gradients: Array) -> Array:
        """Return the slopes of (k, d) gradients along the axes, flattened as the observations are."""
        return (gradients @ self._cached_unit_axes / self.inverse_scales).T.ravel()

    @cached_property
    def _cached_unit_axes(self) -> Array:
        return self.kernel.axes / np.linalg.norm(self.kernel.axes, axis=0)

    @cached_property
    def _cached_inverse_scales(self) -> Array:
        lengths = np.linalg.norm(self.kernel.axes, axis=0)
        return distance_factor(self.kernel.nu) * np.hypot(lengths, self.kernel.diagonal_inverse_scales[0])

    @cached_property
    def _cached_coordinates(self) -> Array:
        return self.kernel.coordinates(self.design)

    @cached_property
    def _cached_run_positions(self) -> Array:
        """The positions of the runs that have a gradient."""
        return self._positions(self.design[self.rows])
