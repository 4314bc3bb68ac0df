"""Conditions that borrow the kernel and the factors of another's kriging (theory/systems)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from ..kriging.observation_models import model_of_values
from ..kriging.process import SMALLEST_VARIANCE, Kriging
from ..kriging.warping import spreads
from ..storage.pickling import Stored


@dataclass(frozen=True)
class Followers(Stored):
    """Each column of ``margins`` (n, k) has its own unit, mean and amplitude; the rest is shared."""

    template: Kriging
    conditions: Array
    margins: Array
    roundings: tuple[Rounding | None, ...] = ()

    @cached_property
    def _cached_values(self) -> tuple[Array, Array]:
        """The warped margins with unit spread, and their units."""
        values = replace(self.template.warp, unit=1.0)(self.margins)
        units = spreads(values.T)
        return values / units, units

    @cached_property
    def _cached_solution(self) -> tuple[Array, Array]:
        """The coefficients of the trend over those of the kernel, and the amplitudes over the template's."""
        factors, values = self.template.factors, self._cached_values[0]
        residuals = factors.residuals(values)
        variances = np.einsum("ij,ij->j", residuals, residuals) / max(factors.freedom, 1)
        coefficients = factors.untangle @ (factors.basis.T @ (factors.whiten @ values))
        ratios = np.sqrt(np.maximum(variances, SMALLEST_VARIANCE) / self.template.variance)
        return np.vstack([coefficients, factors.whiten.T @ residuals]), ratios

    @property
    def ratios(self) -> Array:
        """Each one's deviation over the template's."""
        return self._cached_solution[1]

    @property
    def noises(self) -> Array:
        """In the outputs' own units."""
        return self.template.noise * self.ratios * self._cached_values[1]

    def means(self, points: Array, out: Array) -> None:
        template = self.template
        features = np.hstack([template.trend(points), template.kernel(points, template.design)])
        np.matmul(features, self._cached_solution[0], out=out)

    def predicted_margins(self, points: Array) -> Array:
        self.means(points, means := np.empty((len(points), len(self.conditions))))
        return replace(self.template.warp, unit=1.0).inverse(means * self._cached_values[1])

    def left_out_errors(self, columns: Array | slice = slice(None)) -> Array:
        """(n, k), in deviations but for a factor that all share."""
        return self._cached_solution[0][-len(self.margins) :, columns] / np.outer(
            self._cached_roots, self.ratios[columns]
        )

    def left_out_costs(self) -> Array:
        """The negative log density of each one's margins, as ``selection`` has it for one kriging."""
        amplitude, size = np.sqrt(self.template.variance), len(self.margins)
        tails = 3 * np.log1p(np.square(self.left_out_errors() / amplitude) / 5).sum(axis=0)
        scales = (
            size * np.log(amplitude * self.ratios * self._cached_values[1]) - np.log(self._cached_roots).sum()
        )
        slopes = replace(self.template.warp, unit=1.0).log_slope(self.margins.ravel())
        return tails + scales - slopes.reshape(self.margins.shape).sum(axis=0)

    @cached_property
    def _cached_roots(self) -> Array:
        return np.maximum(np.linalg.norm(self.template.factors.contrasts(), axis=0), 1e-6)

    def kriging(self, column: int) -> Kriging:
        warp = replace(self.template.warp, unit=float(self._cached_values[1][column]))
        rounding = self.roundings[column] if self.roundings else None
        kriging = replace(
            self.template,
            margins=self.margins[:, column],
            warp=warp,
            observation_model=model_of_values(rounding),
        )
        vars(kriging)["_cached_factors"] = self.template.factors
        return kriging
