"""A kriging on learned directions, whose deviation holds the doubt about them (theory/kriging).

Turning the axes by D moves the mean by about u' D g(u), g being its slopes along the axes. With a normal
prior on D that is one more Gaussian process, of covariance (u . u') (g(u) . g(u')) once g is scaled. It is
added to the kernel for every variance and for the leave-one-out errors, and leaves the mean as it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bridge.arrays import Array
from .kernels import MappedKernel, matern_and_slope, squared_distances
from .process import Factors, Kriging

_LEAST_FREEDOM = 0.25  # part of the runs that is taken to be left for the amplitude, however many axes
# In log density: a subspace must clearly predict better. A larger penalty is safer on a small design, and
# slower to take a gain.
_SUBSPACE_PENALTY = 3.0
_SHORTEST_COUNTED_AXIS = 0.05  # as a share of the longest axis


@dataclass(frozen=True)
class MappedKriging(Kriging):
    kernel: MappedKernel

    def has_active_subspace(self) -> bool:
        return True

    def complexity_penalty(self, may_be_noise: bool = False) -> float:
        """Fitted to noise, each free parameter of the axes lowers the left-out cost by about 1 (Akaike)."""
        subspace_penalty = _SUBSPACE_PENALTY
        if self.is_rough or may_be_noise:
            subspace_penalty += self._count_free_parameters()
        return super().complexity_penalty() + subspace_penalty

    def _count_free_parameters(self) -> float:
        """Return the number of free parameters in the orthogonal axes, leaving out the very short ones."""
        lengths = self.kernel.lengths
        rank = int((lengths > _SHORTEST_COUNTED_AXIS * lengths.max()).sum())
        return rank * (self.design.shape[1] - (rank - 1) / 2)

    @cached_property
    def _cached_coordinates(self) -> Array:
        return self.kernel.coordinates(self.design)

    @cached_property
    def _cached_design_terms(self) -> tuple[Array, Array]:
        return self._correlation_and_slopes(self.design)

    @cached_property
    def _cached_spread(self) -> tuple[Factors, float]:
        correlation, slopes = self._cached_design_terms
        turning = _turning(self.design, slopes, self.design, slopes)
        factors = Factors.of(correlation + turning, self.trend(self.design), self.factors.nugget, self.blur)
        if not self.observation_model.is_amplitude_estimated(self):
            return factors, self.variance
        contrasts, freedom = factors.contrasts(), max(factors.freedom + self.told - len(self.design), 1)
        used = np.einsum("ij,ij->", contrasts @ turning, contrasts)  # degrees of freedom, by the axes
        return factors, self.variance / max(1 - used / freedom, _LEAST_FREEDOM)

    def _with_design(self, points: Array) -> tuple[Array, Array, Array]:
        correlation, slopes = self._correlation_and_slopes(points)
        widened = _turning(self.design, self._cached_design_terms[1], points, slopes)
        widened += correlation
        own = 1 + np.einsum("ij,ij->i", points, points) * np.einsum("ij,ij->i", slopes, slopes)
        return correlation, widened, own

    def _between(self, points: Array) -> Array:
        slopes = self._correlation_and_slopes(points)[1]
        return self.kernel(points, points) + _turning(points, slopes, points, slopes)

    def _correlation_and_slopes(self, points: Array) -> tuple[Array, Array]:
        """(n, m) correlations with the design, and (m, axes) slopes times the prior deviation of an entry."""
        known, new = self._cached_coordinates, self.kernel.coordinates(points)
        correlation, decay = matern_and_slope(squared_distances(known, new), self.kernel.nu)
        rank = self.kernel.axes.shape[1]
        weights = self._cached_solution[1][:, None]
        sums = decay.T @ np.hstack([weights, weights * known[:, :rank]])
        slopes = sums[:, 1:] - sums[:, :1] * new[:, :rank]
        # An axis of known length and unknown direction spreads that length evenly over the inputs.
        return correlation, slopes * self.kernel.lengths / np.sqrt(points.shape[1] * self.variance)


def _turning(first: Array, first_slopes: Array, second: Array, second_slopes: Array) -> Array:
    covariance = first @ second.T
    covariance *= first_slopes @ second_slopes.T
    return covariance
