"""The posterior of a universal kriging with given hyperparameters. ``kriging.fit`` chooses them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..bridge.arrays import Array, chunks, differences
from ..events.rounding import Rounding
from ..storage.pickling import Stored
from ..support import cores
from .factors import Factors, Projection, squared_column_norms
from .kernels import Kernel
from .leave_one_out import with_correlated_noise, with_independent_noise
from .observation_models import ExactValues, ObservationModel
from .plateaus import expected_variance_reduction
from .trends import Trend
from .warping import WARP_PENALTY, Warp

SMALLEST_NUGGET = 1e-10
SMALLEST_VARIANCE = 1e-14  # for values of unit variance; it is reached when the trend fits them exactly
# Equal values say nothing about the process variance. This one keeps their sign uncertain elsewhere.
_VARIANCE_OF_EQUAL_VALUES = 0.25
_BLOCK_ENTRIES = 50_000  # keeps each block of correlations in the processor's cache
_THREADED_ENTRIES = 1e6  # with more correlations than this, threads save more time than they cost
# In log density, for each degree of the trend: the richer model must clearly predict better. A larger penalty
# is safer on a small design, and slower to accept a real gain.
_DEGREE_PENALTY = 2.0

_K = TypeVar("_K", bound="Kriging")


class Solution(NamedTuple):
    """The mean at x is trend(x) @ trend_coefficients + kernel(x, design) @ weights."""

    trend_coefficients: Array
    weights: Array
    variance: float  # of the process


class Uncertainty(NamedTuple):
    """The factors and the process variance behind the standard deviations.

    They are those of the mean, unless a subclass uses a wider kernel for its variances.
    """

    factors: Factors
    variance: float


class Correlations(NamedTuple):
    """The prior correlations of m points. A subclass may use a wider kernel for variances than for means."""

    for_mean: Array  # (observations, m)
    for_variance: Array  # (observations, m)
    with_self: Array  # (m,)


class RunSigns(NamedTuple):
    """What the posterior says of the sign of each run."""

    u: Array  # how many standard deviations the mean lies on the run's own side of the limit state
    scale: Array  # the run's sign times the process variance, over its standard deviation


@dataclass(frozen=True)
class Kriging(Stored):
    """A Gaussian process for the warped limit-state values, conditioned on the runs of a design.

    All predictions are in warped units, in which the limit state is still at 0.

    Attributes
    ----------
    design : (n, d)
        The points of the runs.
    g_values : (n,)
        Their limit-state values, before the warp.
    kernel, trend, warp
        The correlation function, the basis of the mean, and the map from limit-state values to the process.
    nugget
        What is added to the diagonal of the correlation matrix.
    least_variance
        A lower bound on the process variance.
    is_noisy
        Whether the nugget is the noise of the model itself, which no run can remove.
    observation_model
        What a run says about the process: its value, or an interval.
    sites : (n,) or None
        Noisy observations that stand in for such intervals. Expectation propagation finds them.
    noise_variance : float, (n,) or (n, n)
        The variance or covariance of the observation noise, divided by the process variance.
    fitted_variance
        The process variance, if the fit has found it. Otherwise it is estimated by restricted likelihood.
    """

    design: Array
    g_values: Array
    kernel: Kernel
    trend: Trend
    warp: Warp
    nugget: float = SMALLEST_NUGGET
    least_variance: float = SMALLEST_VARIANCE
    is_noisy: bool = False
    observation_model: ObservationModel = ExactValues()
    sites: Array | None = None
    noise_variance: Array | float = 0.0
    fitted_variance: float | None = None

    @classmethod
    def among(cls: type[_K], krigings: Iterable[Any]) -> list[_K]:
        """Return the krigings of exactly this class. A search only starts from fits of its own kind."""
        return [kriging for kriging in krigings if type(kriging) is cls]

    # Conditioning on the runs

    @property
    def values(self) -> Array:
        """The (n,) observations of the process at the runs."""
        return self.warp(self.g_values) if self.sites is None else self.sites

    @property
    def observations(self) -> Array:
        """All that the process is conditioned on: the values, and any slopes after them."""
        return self.values

    @property
    def factors(self) -> Factors:
        """The factorised correlation matrix of the observations."""
        return self._cached_factors

    @property
    def variance(self) -> float:
        """The prior variance of the process."""
        return self._cached_solution.variance

    @property
    def noise(self) -> float:
        """The standard deviation of the model's own noise, which every prediction includes; or 0."""
        if not self.is_noisy:
            return 0.0
        return float(np.sqrt(self._cached_uncertainty.variance * self.factors.nugget))

    @cached_property
    def _cached_factors(self) -> Factors:
        correlation = self.kernel(self.design, self.design)
        return Factors.of(correlation, self.trend(self.design), self.nugget, self.noise_variance)

    @cached_property
    def _cached_solution(self) -> Solution:
        factors = self.factors
        observations = self.observations
        residuals = factors.residuals(observations)
        if np.ptp(observations) < 1e-9:
            variance = _VARIANCE_OF_EQUAL_VALUES
        else:
            variance = self.fitted_variance or residuals @ residuals / max(
                factors.residual_degrees_of_freedom, 1
            )
        return Solution(
            trend_coefficients=factors.trend_coefficients(observations),
            weights=factors.inverse_lower.T @ residuals,
            variance=max(float(variance), self.least_variance),
        )

    @cached_property
    def _cached_uncertainty(self) -> Uncertainty:
        return Uncertainty(self.factors, self.variance)

    # Predictions

    def mean(self, points: Array) -> Array:
        """Return the (m,) posterior means at (m, d) points."""
        solution = self._cached_solution
        kernel_part = np.empty(len(points))
        for rows in self.blocks(len(points)):
            kernel_part[rows] = self._weighted_correlations(points[rows], solution.weights)
        return self.trend(points) @ solution.trend_coefficients + kernel_part

    def slopes(self, points: Array) -> Array:
        """Return the (m, d) gradients of the mean, by forward differences."""
        return differences(self.mean, points)

    def accurate_slopes(self, points: Array) -> Array:
        """Return the (m, d) gradients of the mean, by central differences."""
        return differences(self.mean, points, central=True)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the (m,) means and standard deviations at (m, d) points.

        The nugget is included, as variation on a scale too fine to model.
        """
        solution = self._cached_solution
        factors, process_variance = self._cached_uncertainty
        mean = np.empty(len(points))
        relative_variance = np.empty(len(points))

        def predict_block(rows: slice) -> None:
            correlations = self._correlations(points[rows])
            regressors = self.trend(points[rows])
            mean[rows] = regressors @ solution.trend_coefficients + solution.weights @ correlations.for_mean
            explained, trend_error = factors.project(correlations.for_variance, regressors)
            relative_variance[rows] = (
                correlations.with_self + squared_column_norms(trend_error) - squared_column_norms(explained)
            )

        is_large = len(points) * len(self.design) > _THREADED_ENTRIES
        use_threads = is_large and self.trend.is_thread_safe and self.kernel.is_thread_safe
        cores.each(predict_block, self.blocks(len(points)), use_threads)
        variance = process_variance * (np.maximum(relative_variance, 0) + factors.nugget)
        return mean, np.sqrt(variance + self.low_fidelity_variance(points))

    def predict_for_classification(self, points: Array, inflation: float) -> tuple[Array, Array]:
        """Return the means, and the standard deviations to use for misclassification probabilities.

        They differ from those of ``predict`` only for a hidden output, where they depend on ``inflation``.
        They do not include that factor: the caller multiplies them by it.
        """
        mean, std = self.predict(points)
        return mean, self.observation_model.stds_for_signs(self, points, mean, std, inflation)

    def low_fidelity_variance(self, points: Array) -> Array | float:
        """Return the part of the variance that more runs of the low-fidelity model would remove."""
        return self.trend.variance(points, self._cached_solution.trend_coefficients)

    def covariance(self, points: Array) -> Array:
        """Return the (m, m) posterior covariance, without the model's own noise."""
        factors, process_variance = self._cached_uncertainty
        nugget = SMALLEST_NUGGET if self.is_noisy else factors.nugget
        relative = self._correlations_between(points)
        relative.flat[:: len(points) + 1] += nugget
        explained, trend_error = factors.project(self._correlations(points).for_variance, self.trend(points))
        relative += trend_error.T @ trend_error - explained.T @ explained
        np.fill_diagonal(relative, np.maximum(relative.diagonal(), nugget))
        of_trend = self.trend.covariance(points, self._cached_solution.trend_coefficients)
        return process_variance * relative + of_trend

    def blocks(self, size: int) -> list[slice]:
        """Return the blocks in which so many points are predicted."""
        return list(chunks(size, max(256, _BLOCK_ENTRIES // len(self.design))))

    def _weighted_correlations(self, points: Array, weights: Array) -> Array:
        """Return the kernel's part of the mean."""
        return self.kernel(points, self.design) @ weights

    def _correlations(self, points: Array) -> Correlations:
        correlation = self.kernel(self.design, points)
        return Correlations(correlation, correlation, self.kernel.diagonal(points))

    def _correlations_between(self, points: Array) -> Array:
        """Return the (m, m) prior correlations that variances use, in a new array."""
        return self.kernel(points, points)

    # Predictions at its own runs

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the (n,) mean and standard deviation at each run, as predicted from the other runs."""
        factors, process_variance = self._cached_uncertainty
        mean, relative_variance = self._leave_one_out(self._cached_solution.weights, factors.contrasts())
        return mean, np.sqrt(process_variance * np.maximum(relative_variance, factors.nugget))

    def left_out_errors(self) -> Array:
        """Return the signed leave-one-out error of each of the ``values``, in standard deviations."""
        mean, std = self.leave_one_out()
        noise_variance = (
            np.diagonal(self.noise_variance) if np.ndim(self.noise_variance) == 2 else self.noise_variance
        )
        return (self.values - mean) / np.sqrt(std**2 + self.variance * noise_variance)

    @property
    def run_signs(self) -> RunSigns:
        """How certain the posterior is of the sign of each run."""
        return self._cached_run_signs

    def covariance_with_runs(self, runs: Array, points: Array) -> Array:
        """Return the (runs, m) posterior covariances of some runs with points, over the process variance."""
        of_runs = self._cached_run_projection
        prior = self._correlations(points).for_variance
        explained, trend_error = self._cached_uncertainty.factors.project(prior, self.trend(points))
        return (
            prior[runs]
            - of_runs.explained[:, runs].T @ explained
            + of_runs.trend_error[:, runs].T @ trend_error
        )

    def _leave_one_out(self, weights: Array, contrasts: Array) -> tuple[Array, Array]:
        """Return the leave-one-out means, and the variances over the process variance."""
        if np.ndim(self.noise_variance) == 2:
            return with_correlated_noise(self.values, weights, contrasts, np.asarray(self.noise_variance))
        return with_independent_noise(self.values, weights, contrasts, self.noise_variance)

    @cached_property
    def _cached_run_signs(self) -> RunSigns:
        mean, std = self.predict(self.design)
        signs = np.where(self.g_values > 0, 1, -1)
        return RunSigns(u=signs * mean / std, scale=signs * self._cached_uncertainty.variance / std)

    @cached_property
    def _cached_run_projection(self) -> Projection:
        prior = self._correlations(self.design).for_variance
        return self._cached_uncertainty.factors.project(prior, self.trend(self.design))

    # What a run says, under the observation model and the warp

    @property
    def rounding(self) -> Rounding | None:
        """The grid of the limit-state values, if they are quantised."""
        return self.observation_model.rounding

    def models_hidden_output(self) -> bool:
        """Return whether it predicts only signs and ranks, and not the values of the model's output."""
        return self.observation_model.models_hidden_output()

    def cells(self, g: Array) -> tuple[Array, Array]:
        """Return the lower and upper bounds that each limit-state value puts on the process."""
        return self.observation_model.intervals(self.warp, g)

    def errors(self, g: Array, mean: Array, std: Array) -> Array:
        """Return how far each run is from its prediction, in standard deviations; NaN if it tests nothing."""
        return self.observation_model.standardised_errors(self.warp, g, mean, std)

    def errors_at(self, points: Array, g: Array) -> Array:
        """Return the ``errors`` of new runs, given their points."""
        return self.errors(g, *self.predict(points))

    @property
    def effective_size(self) -> float:
        """The number of exact runs that its observations are worth."""
        return self._cached_effective_size

    @cached_property
    def _cached_effective_size(self) -> float:
        return self.observation_model.effective_size(self)

    @property
    def is_steep_at_limit_state(self) -> bool:
        """Whether the value of a run near the limit state may say little of how near it is."""
        return self.warp.is_steep_at_zero

    @property
    def plateau_edges(self) -> tuple[float, float]:
        """The values of the process under and over which the output has a plateau; infinite if none."""
        return self.warp.plateau_edges

    def variance_reduction(self, mean: Array, std: Array) -> Array:
        """Return the share of each prediction's variance that a run would remove: under 1 near a plateau."""
        return expected_variance_reduction(self.plateau_edges, mean, std)

    # What the multimodal, gradient-enhanced and active-subspace krigings change

    def failure_modes(self) -> tuple["Kriging", ...]:
        """Return a kriging for each failure mode that it tells apart. An ordinary one has one mode."""
        return (self,)

    def has_jumps(self) -> bool:
        """Return whether some mode exists only behind a border."""
        return False

    def as_single_process(self) -> "Kriging":
        """Return a kriging of the same runs that is one Gaussian process, as OpenTURNS' results are."""
        return self

    def uses_gradients(self) -> bool:
        """Return whether it is conditioned on gradients as well as on values."""
        return False

    def has_active_subspace(self) -> bool:
        """Return whether its kernel has axes that were fitted to its own values."""
        return False

    @property
    def directions(self) -> Array | None:
        """The (d, k) directions along which gradients show the output to vary; None without gradients."""
        return None

    def nearest_tangent(self, points: Array) -> Array:
        """Return what the tangent plane of the nearest gradient predicts; without gradients, the mean."""
        return self.mean(points)

    def complexity_penalty(self, may_be_noise: bool = False) -> float:
        """Return by how much, in log density, it must predict better than the simplest kriging.

        ``may_be_noise`` says that the output is suspected of being noisy. Only subclasses use it.
        """
        warp_penalty = 0.0 if self.warp.kind == "identity" else WARP_PENALTY
        return warp_penalty + _DEGREE_PENALTY * self.trend.degree
