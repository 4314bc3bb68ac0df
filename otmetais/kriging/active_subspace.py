"""A kriging with an active subspace, whose variance includes the uncertainty of its axes.

Changing the axes by a matrix D moves the mean at u by about u' D s(u), where s holds the slopes of the mean
along the axes. With a normal prior on D, that change is one more Gaussian process. Its covariance is
(u . u') (s(u) . s(u')), once s is scaled by the prior's standard deviation. This covariance is added to the
kernel for all variances and for the leave-one-out errors. The mean does not change
(theory/kriging, "Learned directions").
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from .factors import Factors
from .kernels import ActiveSubspaceKernel, matern_and_slope, squared_distances
from .process import Correlations, Kriging, Uncertainty

# The share of the degrees of freedom that is left for the process variance, however many the axes take.
_LEAST_SHARE_LEFT = 0.25
# In log density: a subspace must clearly predict better. A larger penalty is safer on a small design, and
# slower to accept a real gain.
_SUBSPACE_PENALTY = 3.0
_SHORTEST_COUNTED_AXIS = 0.05  # as a share of the longest axis


class _Terms(NamedTuple):
    """What the mean and the variance need at m points."""

    correlation: Array  # (n, m), with the design
    slopes: Array  # (m, axes): the scaled slopes s


@dataclass(frozen=True)
class ActiveSubspaceKriging(Kriging):
    """A kriging whose kernel has axes that were fitted to its own values."""

    kernel: ActiveSubspaceKernel

    def has_active_subspace(self) -> bool:
        return True

    def complexity_penalty(self, may_be_noise: bool = False) -> float:
        """Fitted to noise, each free parameter of the axes lowers the left-out cost by about 1 (Akaike)."""
        subspace_penalty = _SUBSPACE_PENALTY
        if self.is_noisy or may_be_noise:
            subspace_penalty += self._count_free_parameters()
        return super().complexity_penalty() + subspace_penalty

    def _count_free_parameters(self) -> float:
        """Return the number of free parameters in the orthogonal axes, leaving out the very short ones."""
        lengths = self.kernel.lengths
        rank = int((lengths > _SHORTEST_COUNTED_AXIS * lengths.max()).sum())
        return rank * (self.design.shape[1] - (rank - 1) / 2)

    @cached_property
    def _cached_uncertainty(self) -> Uncertainty:
        """The factors of the wider kernel, and a variance that allows for the freedom that the axes take."""
        correlation, slopes = self._cached_design_terms
        of_axes = _covariance_of_axes(self.design, slopes, self.design, slopes)
        factors = Factors.of(
            correlation + of_axes, self.trend(self.design), self.factors.nugget, self.noise_variance
        )
        if not self.observation_model.is_amplitude_estimated(self):
            return Uncertainty(factors, self.variance)
        contrasts = factors.contrasts()
        degrees_of_freedom = max(
            factors.residual_degrees_of_freedom + self.effective_size - len(self.design), 1
        )
        taken_by_axes = np.einsum("ij,ij->", contrasts @ of_axes, contrasts)
        share_left = max(1 - taken_by_axes / degrees_of_freedom, _LEAST_SHARE_LEFT)
        return Uncertainty(factors, self.variance / share_left)

    def _correlations(self, points: Array) -> Correlations:
        correlation, slopes = self._terms(points)
        for_variance = _covariance_of_axes(self.design, self._cached_design_terms.slopes, points, slopes)
        for_variance += correlation
        with_self = 1 + np.einsum("ij,ij->i", points, points) * np.einsum("ij,ij->i", slopes, slopes)
        return Correlations(correlation, for_variance, with_self)

    def _correlations_between(self, points: Array) -> Array:
        slopes = self._terms(points).slopes
        return self.kernel(points, points) + _covariance_of_axes(points, slopes, points, slopes)

    @cached_property
    def _cached_coordinates(self) -> Array:
        return self.kernel.coordinates(self.design)

    @cached_property
    def _cached_design_terms(self) -> _Terms:
        return self._terms(self.design)

    def _terms(self, points: Array) -> _Terms:
        of_design = self._cached_coordinates
        of_points = self.kernel.coordinates(points)
        correlation, decay = matern_and_slope(squared_distances(of_design, of_points), self.kernel.nu)
        # A slope is the sum over the runs of weight * decay * (run - point). One product gives both terms.
        rank = self.kernel.axes.shape[1]
        weights = self._cached_solution.weights[:, None]
        sums = decay.T @ np.hstack([weights, weights * of_design[:, :rank]])
        slopes = sums[:, 1:] - sums[:, :1] * of_points[:, :rank]
        # The prior: an axis of known length and unknown direction shares that length evenly among the inputs.
        dimension = points.shape[1]
        return _Terms(correlation, slopes * self.kernel.lengths / np.sqrt(dimension * self.variance))


def _covariance_of_axes(first: Array, first_slopes: Array, second: Array, second_slopes: Array) -> Array:
    """Return the covariance between two sets of points that is due to the uncertain axes."""
    covariance = first @ second.T
    covariance *= first_slopes @ second_slopes.T
    return covariance
