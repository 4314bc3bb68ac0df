"""Fitting a gradient-enhanced kriging (theory/aids, "Gradients").

``gradient_analysis`` gives the trend, the axes and the variance of the gradients along each. That leaves four
hyperparameters to the likelihood, which together are called the *shape*:

0. the logarithm of the scale along the first axis;
1. the power that turns the relative variance along an axis into its squared relative length;
2. the logarithm of the nugget of the slopes;
3. the logarithm of a factor on the kernel's diagonal.

``gradients`` is (n, d), with NaN for the runs that have none.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..bridge.arrays import Array
from .gradient_analysis import GradientAnalysis, analyse_gradients
from .gradient_enhanced import GradientEnhancedKriging
from .kernels import ActiveSubspaceKernel
from .priors import NUGGET_PENALTY
from .warping import CandidateWarps, Warp

_LEAST_GRADIENTS = 3
_VALUE_NUGGET = 1e-9
_REGULARITIES = (1.5, 2.5)  # of the Matern kernels that are tried

# The prior of the shape is a Student distribution with 4 degrees of freedom, with these centres and widths.
_PRIOR_CENTRES = np.array([np.log(4), 0.8, np.log(1e-4), 0.0])
_PRIOR_WIDTHS = np.array([1.2, 0.25, np.inf, 0.7])
_SHAPE_BOUNDS = [(np.log(0.2), np.log(100)), (0.2, 1.2), (np.log(1e-8), np.log(30)), (-3.0, 6.0)]
_SIMPLEX_STEPS = np.array([0.7, -0.2, 3.0, 0.7])  # of a search from scratch; a warm start takes half
_COLD_EVALUATIONS = 30  # of the likelihood, in a search from scratch
_WARM_EVALUATIONS = 12  # in a search from an earlier shape


def fit_gradient_enhanced(
    design: Array,
    g: Array,
    gradients: Array,
    may_warp: bool,
    warp_of_values: Warp,
    previous: Sequence[GradientEnhancedKriging],
) -> list[GradientEnhancedKriging]:
    """Return a kriging for each of up to three warps; or none, if the gradients are too few or all 0.

    The warps are the identity, the one that makes the gradients most alike, and the one that a kriging of the
    values alone has chosen.
    """
    rows = _rows_with_gradient(gradients)
    if len(rows) < _LEAST_GRADIENTS or not gradients[rows].any():
        return []
    candidates = CandidateWarps.of(g, may_warp).warps
    most_even = min(candidates, key=lambda warp: _scatter_of_gradients(warp, g[rows], gradients[rows]))
    warps = [candidates[0], most_even]
    warps += [warp for warp in candidates if warp == warp_of_values]

    fits = []
    for warp in dict.fromkeys(warps):
        search = _ShapeSearch.of(design, g, gradients, warp)
        warm_start = _earlier_shape(warp, previous)
        with contextlib.suppress(np.linalg.LinAlgError):
            optima = [search.run(nu, warm_start) for nu in _REGULARITIES]
            fits.append(min(optima, key=lambda optimum: optimum.cost).kriging)
    return fits


def refit_gradient_enhanced(
    design: Array, g: Array, gradients: Array, previous: GradientEnhancedKriging, tune: bool
) -> GradientEnhancedKriging:
    """Return the ``previous`` kriging on new runs, with its shape optimised again if ``tune``.

    Its warp is kept while it can map all the values. Raises ``LinAlgError`` if the factorisation fails.
    """
    warp = previous.warp
    if not warp.in_domain(g).all():
        warp = CandidateWarps.of(g, allowed=False).warps[0]
        tune = True
    search = _ShapeSearch.of(design, g, gradients, warp)
    if tune:
        kriging = search.run(previous.kernel.nu, previous.shape).kriging
    else:
        kriging = search.kriging(previous.kernel.nu, np.array(previous.shape))
    _ = kriging.factors  # factorise now, while the caller can still fit from scratch
    return kriging


def _rows_with_gradient(gradients: Array) -> Array:
    return np.flatnonzero(np.isfinite(gradients).all(axis=1))


def _earlier_shape(warp: Warp, previous: Sequence[GradientEnhancedKriging]) -> tuple[float, ...] | None:
    """Return the shape of the first earlier fit that is warped if this one is, and not if it is not."""
    for kriging in previous:
        if (kriging.warp.kind == "identity") == (warp.kind == "identity"):
            return kriging.shape
    return None


def _scatter_of_gradients(warp: Warp, g: Array, gradients: Array) -> float:
    """Return the total variance of the warped gradients, as independent draws, in the unwarped units."""
    log_slopes = warp.log_slope(g)
    relative_slopes = np.exp(log_slopes - log_slopes.mean())
    return float((gradients * relative_slopes[:, None]).var(axis=0).sum())


class _Optimum(NamedTuple):
    cost: float
    kriging: GradientEnhancedKriging


@dataclass(frozen=True)
class _ShapeSearch:
    """The search for a shape, under one warp. The ``warped_gradients`` are those of the runs in ``rows``."""

    design: Array
    g: Array
    warp: Warp
    rows: Array
    warped_gradients: Array
    analysis: GradientAnalysis

    @classmethod
    def of(cls, design: Array, g: Array, gradients: Array, warp: Warp) -> "_ShapeSearch":
        rows = _rows_with_gradient(gradients)
        warped = gradients[rows] * np.exp(warp.log_slope(g[rows]))[:, None]
        return cls(design, g, warp, rows, warped, analyse_gradients(design[rows], warped))

    def kriging(self, nu: float, shape: Array) -> GradientEnhancedKriging:
        """Return the kriging with this shape, and a Matern kernel of regularity ``nu``."""
        analysis = self.analysis
        scale, slope_nugget, diagonal_factor = np.exp(shape[[0, 2, 3]])
        # Squared inverse scales, relative to that along the first axis. The diagonal acts along the axes too.
        along_axes = (analysis.variances / analysis.variances[0]) ** shape[1]
        of_diagonal = min(diagonal_factor**2 * analysis.remainder / analysis.variances[0], 1.0)
        of_axes = np.maximum(along_axes - of_diagonal, 1e-3 * of_diagonal)
        kernel = ActiveSubspaceKernel(
            analysis.axes * np.sqrt(of_axes) / scale,
            np.full(len(analysis.axes), np.sqrt(of_diagonal) / scale),
            nu,
        )
        return GradientEnhancedKriging(
            self.design,
            self.g,
            kernel,
            analysis.trend,
            self.warp,
            _VALUE_NUGGET,
            rows=self.rows,
            gradients=self.warped_gradients,
            slope_nugget=slope_nugget,
            shape=tuple(shape),
        )

    def cost(self, nu: float, shape: Array) -> float:
        """Return the negative log restricted likelihood of a shape, plus the penalties of its priors."""
        kriging = self.kriging(nu, shape)
        factors = kriging.factors
        of_observations = (
            factors.residual_degrees_of_freedom * np.log(kriging.variance) + factors.log_determinant
        ) / 2
        # The slopes are observed in the kernel's own units, which depend on the shape.
        log_jacobian = len(self.rows) * np.log(kriging.inverse_scales).sum()
        scores = (shape - _PRIOR_CENTRES) / _PRIOR_WIDTHS
        penalty = 2.5 * np.log1p(np.square(scores) / 4).sum() + NUGGET_PENALTY * shape[2]
        return float(of_observations + log_jacobian + penalty)

    def run(self, nu: float, warm_start: tuple[float, ...] | None) -> _Optimum:
        """Return the result of a short Nelder-Mead search, from an earlier shape or the prior's centre."""
        start = _PRIOR_CENTRES if warm_start is None else np.array(warm_start)
        low, high = np.transpose(_SHAPE_BOUNDS)
        is_inside = (low < start + _SIMPLEX_STEPS) & (start + _SIMPLEX_STEPS < high)
        steps = np.where(is_inside, _SIMPLEX_STEPS, -_SIMPLEX_STEPS)
        evaluations = _COLD_EVALUATIONS
        if warm_start is not None:
            steps = steps / 2
            evaluations = _WARM_EVALUATIONS
        found = optimize.minimize(
            lambda shape: self.cost(nu, shape),
            start,
            method="Nelder-Mead",
            bounds=_SHAPE_BOUNDS,
            options={
                "initial_simplex": np.vstack([start, start + np.diag(steps)]),
                "maxfev": evaluations,
                "fatol": 0.3,
                "xatol": np.inf,
            },
        )
        return _Optimum(found.fun, self.kriging(nu, found.x))
