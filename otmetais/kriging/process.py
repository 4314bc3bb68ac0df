"""The universal kriging posterior, in BLAS calls."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack

from ..bridge.arrays import Array, chunks, differences
from ..events.rounding import Rounding
from ..storage.pickling import Stored
from ..support import cores, pulse
from .cells import truncate
from .kernels import Kernel
from .learnt_warp import LearntWarp
from .observation_models import ExactValues, ObservationModel, OrderOnly, model_of_values
from .trends import Trend
from .warping import WARP_PENALTY, Warp

SMALLEST_NUGGET = 1e-10
SMALLEST_VARIANCE = 1e-14  # of values with unit spread; met when the trend fits them exactly
_SURE = 8.0  # deviations
_CHUNK_ENTRIES = 50_000  # keeps each block of correlations in the processor's cache
_SHARED_ENTRIES = 1e6  # correlations from which a prediction gains more from threads than they cost
# In log density, for each degree of the trend: the richer model must clearly predict better. A larger penalty
# is safer on a small design, and slower to take a gain.
_DEGREE_PENALTY = 2.0

_K = TypeVar("_K", bound="Kriging")


def _invert_lower(lower: Array) -> Array:
    """By halves. SciPy gets only small blocks: its BLAS threads would fight NumPy's for the cores."""
    if (size := len(lower)) <= 48:
        return lapack.dtrtri(lower, lower=True)[0]
    half, inverse = size // 2, np.zeros((size, size))
    top = inverse[:half, :half] = _invert_lower(lower[:half, :half])
    bottom = inverse[half:, half:] = _invert_lower(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


@dataclass(frozen=True)
class Factors:
    """With K + nugget I = L L' and L^-1 F = Q R: ``whiten`` is L^-1, ``basis`` Q, ``untangle`` R^-1."""

    whiten: Array
    basis: Array
    untangle: Array
    nugget: float
    log_determinant: float  # of K and of F' K^-1 F, as the restricted likelihood has them

    @classmethod
    def of(cls, correlation: Array, regressors: Array, nugget: float, blur: Array | float = 0.0) -> "Factors":
        """Factorise, raising the nugget for as long as clustered points make the matrix singular.

        ``blur`` is each observation's own variance, or their covariance, over that of the process.
        """
        size = len(correlation)
        pulse.beat()
        while True:
            matrix = correlation + blur if np.ndim(blur) == 2 else correlation.copy()
            matrix.flat[:: size + 1] += nugget + (0.0 if np.ndim(blur) == 2 else blur)
            with contextlib.suppress(np.linalg.LinAlgError):
                lower = np.linalg.cholesky(matrix)
                break
            if not nugget <= correlation.diagonal().max():
                raise np.linalg.LinAlgError(
                    "the covariance model is not positive definite: choose another one"
                )
            nugget *= 10
        log_determinant = 2 * np.log(lower.diagonal()).sum()
        whiten = _invert_lower(lower)
        basis, upper = np.linalg.qr(whiten @ regressors)
        pivots = np.abs(upper.diagonal())
        if len(pivots) < regressors.shape[1] or (pivots <= 1e-13 * pivots.max(initial=0)).any():
            raise np.linalg.LinAlgError("the design cannot determine the trend: use a smaller basis")
        return cls(whiten, basis, np.linalg.inv(upper), nugget, log_determinant + 2 * np.log(pivots).sum())

    @property
    def freedom(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    def residuals(self, values: Array) -> Array:
        """Whitened values (n,) or (n, k), less their generalised least-squares trend."""
        white = self.whiten @ values
        return white - self.basis @ (self.basis.T @ white)

    def contrasts(self, columns: Array | slice = slice(None)) -> Array:
        """C such that C' C = K^-1 - K^-1 F (F' K^-1 F)^-1 F' K^-1."""
        whiten = self.whiten[:, columns]
        return whiten - self.basis @ (self.basis.T @ whiten)


@dataclass(frozen=True)
class Kriging(Stored):
    """A Gaussian process for ``warp(margins)`` on a design (n, d), its amplitude by restricted likelihood.

    Everything it returns is in warped units, where 0 is still the limit state. If it ``is_rough``, the nugget
    is the model's own noise, which no run takes away. Where the ``observation_model`` gives intervals,
    ``sites`` are observed in their place, with the ``blur`` of ``Factors``. An ``amplitude`` is a
    process variance that has been found beforehand.
    """

    design: Array
    margins: Array
    kernel: Kernel
    trend: Trend
    warp: Warp
    nugget: float = SMALLEST_NUGGET
    least_variance: float = SMALLEST_VARIANCE
    is_rough: bool = False
    observation_model: ObservationModel = ExactValues()
    sites: Array | None = None
    blur: Array | float = 0.0
    amplitude: float | None = None

    @classmethod
    def _upgrade(cls, version: int, state: dict[str, Any]) -> None:
        """Up to format 3, the observation model was implied by the warp and by a field ``rounding``."""
        rounding = state.pop("rounding", None)
        if isinstance(state["warp"], LearntWarp):
            state["observation_model"] = OrderOnly(state["warp"])
        else:
            state["observation_model"] = model_of_values(rounding)

    @classmethod
    def among(cls: type[_K], krigings: Iterable[Any]) -> list[_K]:
        """Return the krigings of exactly this class. A search only starts from fits of its own kind."""
        return [kriging for kriging in krigings if type(kriging) is cls]

    @cached_property
    def _cached_factors(self) -> Factors:
        return Factors.of(
            self.kernel(self.design, self.design), self.trend(self.design), self.nugget, self.blur
        )

    @cached_property
    def _cached_solution(self) -> tuple[Array, Array, float]:
        """Trend coefficients, kernel coefficients and the process variance."""
        factors, values = self.factors, self.observations
        residuals = factors.residuals(values)
        variance = self.amplitude or residuals @ residuals / max(factors.freedom, 1)
        if np.ptp(values) < 1e-9:  # equal values say nothing about the amplitude: keep the sign in doubt
            variance = 0.25
        coefficients = factors.untangle @ (factors.basis.T @ (factors.whiten @ values))
        return coefficients, factors.whiten.T @ residuals, max(float(variance), self.least_variance)

    @property
    def factors(self) -> Factors:
        return self._cached_factors

    @property
    def variance(self) -> float:
        return self._cached_solution[2]

    @property
    def values(self) -> Array:
        """What the process is conditioned on."""
        return self.warp(self.margins) if self.sites is None else self.sites

    @property
    def observations(self) -> Array:
        """The values, and whatever else a subclass has seen."""
        return self.values

    @property
    def noise(self) -> float:
        """The part of every deviation that is the model's own."""
        return float(np.sqrt(self._cached_spread[1] * self.factors.nugget)) if self.is_rough else 0.0

    @property
    def rounding(self) -> Rounding | None:
        """The grid of the limit-state values, if they are quantised."""
        return self.observation_model.rounding

    def models_hidden_output(self) -> bool:
        """Return whether it predicts only signs and ranks, and not the values of the model's output."""
        return self.observation_model.models_hidden_output()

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
        """Return by how much, in log density, it must predict better than the simplest kriging."""
        warp_penalty = 0.0 if self.warp.kind == "identity" else WARP_PENALTY
        return warp_penalty + _DEGREE_PENALTY * self.trend.degree

    @property
    def is_blunt(self) -> bool:
        """Whether a run near the limit state may say little of how near it is."""
        return self.warp.is_steep_at_zero

    @cached_property
    def _cached_told(self) -> float:
        return self.observation_model.effective_size(self)

    @property
    def told(self) -> float:
        """How many exact runs its own are worth. One whose place was never in doubt tells nothing."""
        return self._cached_told

    def cells(self, margins: Array) -> tuple[Array, Array]:
        """Where each margin puts the process: the cell of a rounded one, or between its neighbours."""
        return self.observation_model.intervals(self.warp, margins)

    @property
    def flats(self) -> tuple[float, float]:
        """The values of the process under and over which the output is level; infinite where it is not."""
        return self.warp.flats

    def telling(self, mean: Array, deviation: Array) -> Array:
        """The share of its own variance that a run is likely to remove: less where the output is level."""
        shares = np.ones(len(mean))
        for way, end in zip((1, -1), self.flats):
            if np.isfinite(end):
                scores = (way * (end - mean) / deviation).clip(-_SURE, _SURE)
                logs, _, left = truncate(np.full(len(mean), -2 * _SURE), scores)
                shares -= np.exp(logs) * left
        return shares.clip(0, 1)

    def errors(self, margins: Array, mean: Array, deviation: Array) -> Array:
        """How far runs are from predictions, in deviations; for a cell, as a root mean square over it.

        NaN for a run whose place in the order was never in doubt, and so is no test of the deviation.
        """
        return self.observation_model.standardised_errors(self.warp, margins, mean, deviation)

    def mean(self, points: Array) -> Array:
        coefficients, weights, _ = self._cached_solution
        parts = [self.kernel(points[rows], self.design) @ weights for rows in self.blocks(len(points))]
        return self.trend(points) @ coefficients + np.concatenate([np.empty(0), *parts])

    def slopes(self, points: Array) -> Array:
        """(m, d) gradients of the mean."""
        return differences(self.mean, points)

    def accurate_slopes(self, points: Array) -> Array:
        """Return the (m, d) gradients of the mean, by central differences."""
        return differences(self.mean, points, central=True)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Mean and standard deviation at (m, d) points. The nugget counts as variance too fine to model."""
        (coefficients, weights, _), (factors, variance) = self._cached_solution, self._cached_spread
        mean, share = np.empty(len(points)), np.empty(len(points))

        def fill(rows: slice) -> None:
            correlation, widened, own = self._with_design(points[rows])
            regressors = self.trend(points[rows])
            mean[rows] = regressors @ coefficients + weights @ correlation
            white, slack = self._project(widened, regressors)
            share[rows] = own + np.einsum("ij,ij->j", slack, slack) - np.einsum("ij,ij->j", white, white)

        is_ours = self.trend.is_thread_safe and self.kernel.is_thread_safe
        cores.each(
            fill, self.blocks(len(points)), is_ours and len(points) * len(self.design) > _SHARED_ENTRIES
        )
        return mean, np.sqrt(variance * (np.maximum(share, 0) + factors.nugget) + self.guide_variance(points))

    def predict_signs(self, points: Array, inflation: float) -> tuple[Array, Array]:
        """Like ``predict``, with the deviations that give, once inflated, the chance of a wrong sign."""
        mean, deviation = self.predict(points)
        return mean, self.observation_model.stds_for_signs(self, points, mean, deviation, inflation)

    @property
    def run_signs(self) -> tuple[Array, Array]:
        """For each run, its U function, and a factor that turns its covariances into correlations."""
        return self._cached_run_signs

    @cached_property
    def _cached_run_signs(self) -> tuple[Array, Array]:
        mean, std = self.predict(self.design)
        signs = np.where(self.margins > 0, 1, -1)
        return signs * mean / std, signs * self._cached_spread[1] / std

    def covariance_with_runs(self, runs: Array, points: Array) -> Array:
        """Return the (runs, m) posterior covariances of some runs with points, over the process variance."""
        runs_white, runs_slack = self._cached_run_projections
        prior = self._with_design(points)[1]
        white, slack = self._project(prior, self.trend(points))
        return prior[runs] - runs_white[:, runs].T @ white + runs_slack[:, runs].T @ slack

    @cached_property
    def _cached_run_projections(self) -> tuple[Array, Array]:
        return self._project(self._with_design(self.design)[1], self.trend(self.design))

    def guide_variance(self, points: Array) -> Array | float:
        """The part of the variance that runs of a coarse model would take away."""
        return self.trend.variance(points, self._cached_solution[0])

    def covariance(self, points: Array) -> Array:
        """The (m, m) posterior covariance, without the model's own noise."""
        (factors, variance), correlation = self._cached_spread, self._between(points)
        nugget = SMALLEST_NUGGET if self.is_rough else factors.nugget
        correlation.flat[:: len(points) + 1] += nugget
        white, slack = self._project(self._with_design(points)[1], self.trend(points))
        correlation += slack.T @ slack - white.T @ white
        np.fill_diagonal(correlation, np.maximum(correlation.diagonal(), nugget))
        return variance * correlation + self.trend.covariance(points, self._cached_solution[0])

    def leave_one_out(self) -> tuple[Array, Array]:
        """Mean and standard deviation at each design point, from the others, in closed form."""
        factors, variance = self._cached_spread
        contrasts = factors.contrasts()
        precision = np.maximum(np.einsum("ij,ij->j", contrasts, contrasts), 1e-12)
        if np.ndim(self.blur) == 2:
            return self._leave_out_of_order(contrasts, precision)
        mean = self.values - self._cached_solution[1] / precision
        return mean, np.sqrt(variance * np.maximum(1 / precision - self.blur, factors.nugget))

    def left_out_errors(self) -> Array:
        """Of the observations themselves, in their deviations."""
        mean, deviation = self.leave_one_out()
        blur = np.diagonal(self.blur) if np.ndim(self.blur) == 2 else self.blur
        return (self.values - mean) / np.sqrt(deviation**2 + self.variance * blur)

    def _leave_out_of_order(self, contrasts: Array, precision: Array) -> tuple[Array, Array]:
        """With correlated errors, the others say something of a left-out observation's error too."""
        (factors, variance), weights = self._cached_spread, self._cached_solution[1]
        blurred = contrasts @ self.blur
        kept = 1 - np.einsum("ij,ij->j", contrasts, blurred)
        mean = self.values - self.blur @ weights - kept * weights / precision
        share = kept**2 / precision + np.diagonal(self.blur) - np.einsum("ij,ij->j", blurred, blurred)
        return mean, np.sqrt(variance * np.maximum(share, factors.nugget))

    @cached_property
    def _cached_spread(self) -> tuple[Factors, float]:
        """The factors and the process variance behind every deviation. A subclass may widen them."""
        return self.factors, self.variance

    def _with_design(self, points: Array) -> tuple[Array, Array, Array]:
        """(n, m) correlations with the design, for the mean and for the deviation; and each point's own."""
        correlation = self.kernel(self.design, points)
        return correlation, correlation, self.kernel.diagonal(points)

    def _between(self, points: Array) -> Array:
        return self.kernel(points, points)

    def _project(self, correlation: Array, regressors: Array) -> tuple[Array, Array]:
        """A column a point: what the design explains of it, and what not knowing the trend gives back."""
        factors, white = self._cached_spread[0], np.empty(correlation.shape)
        for rows in chunks(len(white), max(40, len(white) // 8)):  # skips most zeros of the triangle
            np.matmul(factors.whiten[rows, : rows.stop], correlation[: rows.stop], out=white[rows])
        return white, factors.untangle.T @ regressors.T - factors.basis.T @ white

    def blocks(self, size: int) -> list[slice]:
        """Return the blocks in which so many points are predicted."""
        return list(chunks(size, max(256, _CHUNK_ENTRIES // len(self.design))))
