"""Outputs that share the kernel and the matrix factors of one kriging (theory/systems, "Many outputs")."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from ..kriging.observation_models import model_of_values
from ..kriging.process import SMALLEST_VARIANCE, Kriging
from ..kriging.warping import Warp, row_scales
from ..storage.pickling import Stored


class _ScaledValues(NamedTuple):
    values: Array  # (n, k) warped values of g, each column divided by its unit
    units: Array  # (k,) spreads of the columns before that division


class _Solution(NamedTuple):
    coefficients: Array  # a column for each condition: those of the trend, then the n of the kernel
    std_ratios: Array  # (k,) process standard deviations, over that of the template


@dataclass(frozen=True)
class SharedKernelGroup(Stored):
    """The krigings of k conditions on the same n runs, which share one kernel.

    Each condition has its own unit, trend coefficients and amplitude. All their means are one matrix product.

    Attributes
    ----------
    template
        The kriging whose design, kernel, trend functions and warp they share.
    conditions : (k,)
        The indices of the conditions in the event.
    g_values : (n, k)
        Their limit-state values at the runs.
    roundings
        The grid of each condition, or None if it has none. Empty if the template is not quantised.
    """

    template: Kriging
    conditions: Array
    g_values: Array
    roundings: tuple[Rounding | None, ...] = ()

    @property
    def _unscaled_warp(self) -> Warp:
        return replace(self.template.warp, unit=1.0)

    @cached_property
    def _cached_scaled(self) -> _ScaledValues:
        values = self._unscaled_warp(self.g_values)
        units = row_scales(values.T)
        return _ScaledValues(values / units, units)

    @cached_property
    def _cached_solution(self) -> _Solution:
        factors = self.template.factors
        values = self._cached_scaled.values
        residuals = factors.residuals(values)
        trend_coefficients = factors.inverse_upper @ (factors.basis.T @ (factors.inverse_lower @ values))
        kernel_coefficients = factors.inverse_lower.T @ residuals
        variances = np.einsum("ij,ij->j", residuals, residuals) / max(factors.residual_degrees_of_freedom, 1)
        std_ratios = np.sqrt(np.maximum(variances, SMALLEST_VARIANCE) / self.template.variance)
        return _Solution(np.vstack([trend_coefficients, kernel_coefficients]), std_ratios)

    @cached_property
    def _cached_root_precisions(self) -> Array:
        """For each run, the process standard deviation over the leave-one-out one, for any condition."""
        return np.maximum(np.linalg.norm(self.template.factors.contrasts(), axis=0), 1e-6)

    @property
    def std_ratios(self) -> Array:
        """The (k,) standard deviations of the conditions over that of the template, the same at any point."""
        return self._cached_solution.std_ratios

    @property
    def noises(self) -> Array:
        """The (k,) standard deviations of the noise, in the units of the outputs."""
        return self.template.noise * self.std_ratios * self._cached_scaled.units

    def write_means(self, points: Array, out: Array) -> None:
        """Write the (m, k) kriging means at the points into ``out``, in warped and scaled units."""
        template = self.template
        features = np.hstack([template.trend(points), template.kernel(points, template.design)])
        np.matmul(features, self._cached_solution.coefficients, out=out)

    def predicted_g(self, points: Array) -> Array:
        """Return the (m, k) predicted limit-state values at the points, in the units of the outputs."""
        means = np.empty((len(points), len(self.conditions)))
        self.write_means(points, means)
        return self._unscaled_warp.inverse(means * self._cached_scaled.units)

    def left_out_errors(self, columns: Array | slice = slice(None)) -> Array:
        """Return the (n, columns) standardised leave-one-out errors, times the template's amplitude."""
        run_count = len(self.g_values)
        kernel_coefficients = self._cached_solution.coefficients[-run_count:, columns]
        return kernel_coefficients / np.outer(self._cached_root_precisions, self.std_ratios[columns])

    def relative_errors(self) -> Array:
        """Return for each condition the root mean square leave-one-out error, over its values' spread."""
        errors = self.left_out_errors() * self.std_ratios / self._cached_root_precisions[:, None]
        return np.sqrt(
            np.mean(errors**2, axis=0) / np.maximum(self._cached_scaled.values.var(axis=0), 1e-300)
        )

    def left_out_signed_u(self) -> Array:
        """Return the (n, k) means over the standard deviations, each as predicted from the other runs."""
        scaled_values = self._cached_scaled.values * np.outer(
            self._cached_root_precisions, 1 / self.std_ratios
        )
        return (scaled_values - self.left_out_errors()) / np.sqrt(self.template.variance)

    def left_out_costs(self) -> Array:
        """Return, for each condition, minus the log leave-one-out density of its values, up to a constant.

        As for a single kriging, the errors are given a Student distribution with 5 degrees of freedom.
        """
        template_std = np.sqrt(self.template.variance)
        errors = self.left_out_errors() / template_std
        error_costs = 3 * np.log1p(np.square(errors) / 5).sum(axis=0)

        process_stds = template_std * self.std_ratios * self._cached_scaled.units
        log_stds = len(self.g_values) * np.log(process_stds) - np.log(self._cached_root_precisions).sum()

        log_slopes = self._unscaled_warp.log_slope(self.g_values.ravel())
        log_jacobians = log_slopes.reshape(self.g_values.shape).sum(axis=0)
        return error_costs + log_stds - log_jacobians

    def kriging(self, column: int) -> Kriging:
        """Return the kriging of one of the k conditions. It reuses the factors of the template."""
        warp = replace(self.template.warp, unit=float(self._cached_scaled.units[column]))
        rounding = self.roundings[column] if self.roundings else None
        kriging = replace(
            self.template,
            g_values=self.g_values[:, column],
            warp=warp,
            observation_model=model_of_values(rounding),
        )
        vars(kriging)["_cached_factors"] = self.template.factors
        return kriging
