"""Fitting a kriging to values and gradients (theory/aids, "Gradients").

The gradients give the trend, the axes and their relative lengths. The likelihood has four numbers left.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..bridge.arrays import Array
from .kernels import MappedKernel
from .observations import NUGGET_PULL
from .sloped import SlopedKriging
from .trends import SeparableTrend
from .warping import CandidateWarps, Warp

LEAST_GRADIENTS = 3
_MOST_SLOPES, _MOST_AXES = 500, 12  # the time of a prediction, against slopes left unused
_FOLDS = 5
_NEGLIGIBLE = 1e-8  # of the gradients' squared size: a variance that is only rounding
_DEGREE_GAIN = 0.7  # by which a richer trend must lower the variance that is left, in the geometric mean
# The shape: the logarithm of the first axis's scale; the power of a variance that gives a squared rate; and
# the logarithms of the slopes' nugget, and of the factor on the diagonal. With its prior's centre and widths.
_SHAPE, _WIDTHS = np.array([np.log(4), 0.8, np.log(1e-4), 0.0]), np.array([1.2, 0.25, np.inf, 0.7])
_BOUNDS = [(np.log(0.2), np.log(100)), (0.2, 1.2), (np.log(1e-8), np.log(30)), (-3.0, 6.0)]
_STEPS, _FRESH_TRIES, _WARM_TRIES = np.array([0.7, -0.2, 3.0, 0.7]), 30, 12
_NUGGET = 1e-9
_REGULARITIES = 1.5, 2.5


def fit_sloped(
    design: Array, margins: Array, slopes: Array, warping: bool, hint: Warp, previous: list[SlopedKriging]
) -> list[SlopedKriging]:
    """Without a warp, under the one that evens the gradients out, and under the values' own ``hint``."""
    rows = _rows(slopes)
    if len(rows) < LEAST_GRADIENTS or not slopes[rows].any():
        return []
    warps, fits = CandidateWarps.of(margins, warping).warps, []
    evenest = min(warps, key=lambda warp: _unevenness(warp, margins[rows], slopes[rows]))
    for warp in dict.fromkeys([warps[0], evenest, *(one for one in warps if one == hint)]):
        runs, is_plain = _Runs.of(design, margins, slopes, warp), warp.kind == "identity"
        alike = (one for one in previous if (one.warp.kind == "identity") == is_plain)
        warm = next((one.shape for one in alike), None)
        with contextlib.suppress(np.linalg.LinAlgError):
            fits.append(min((runs.search(nu, warm) for nu in _REGULARITIES), key=lambda pair: pair[0])[1])
    return fits


def refit_sloped(
    design: Array, margins: Array, slopes: Array, previous: SlopedKriging, tune: bool
) -> SlopedKriging:
    """Its warp is kept for as long as it reaches the margins."""
    warp, nu = previous.warp, previous.kernel.nu
    if not warp.reaches(margins).all():
        warp, tune = CandidateWarps.of(margins, allowed=False).warps[0], True
    runs = _Runs.of(design, margins, slopes, warp)
    kriging = runs.search(nu, previous.shape)[1] if tune else runs.kriging(nu, np.array(previous.shape))
    _ = kriging.factors  # if they fail, it is here that the caller can fit afresh
    return kriging


def _rows(slopes: Array) -> Array:
    return np.flatnonzero(np.isfinite(slopes).all(axis=1))


def _unevenness(warp: Warp, margins: Array, slopes: Array) -> float:
    """The scatter of the warped gradients, as independent draws, in the units of the plain ones."""
    logs = warp.log_slope(margins)
    return float((slopes * np.exp(logs - logs.mean())[:, None]).var(axis=0).sum())


@dataclass(frozen=True)
class _Spread:
    """What a trend leaves of the gradients: ``variances`` along ``axes``, and a ``rest`` an input."""

    trend: SeparableTrend
    axes: Array
    variances: Array
    rest: float

    @classmethod
    def of(cls, points: Array, gradients: Array, degree: int) -> "_Spread":
        """The rest is measured on gradients that neither the trend nor the axes have seen."""
        (count, dimension), floor = gradients.shape, _NEGLIGIBLE * np.square(gradients).mean()
        most = min(max(_MOST_SLOPES // count, 2), _MOST_AXES)

        def analyse(rows: Array) -> tuple[SeparableTrend, Array, Array]:
            trend = SeparableTrend.through(points[rows], gradients[rows], degree)
            _, sizes, axes = np.linalg.svd(gradients[rows] - trend.slopes(points[rows]), full_matrices=False)
            variances = sizes[:most] ** 2 / max(rows.sum() - degree, 1)
            rank = max(1, int((variances > floor).sum()))
            return trend, axes[:rank].T, np.maximum(variances[:rank], floor)

        trend, axes, variances = analyse(np.ones(count, bool))
        if np.square(trend.coefficients).mean() < _NEGLIGIBLE * floor:  # opposite modes have cancelled
            trend = SeparableTrend(axes[:, :1].T)
        rests = []
        for fold in range(min(_FOLDS, count) * (len(variances) < dimension)):
            is_out = np.arange(count) % _FOLDS == fold
            other, others, _ = analyse(~is_out)
            left = gradients[is_out] - other.slopes(points[is_out])
            rests += list(
                np.square(left - left @ others @ others.T).sum(axis=1) / max(dimension - others.shape[1], 1)
            )
        return cls(trend, axes, variances, max(float(np.mean(rests or [0.0])), floor))

    @property
    def cost(self) -> float:
        """The mean logarithm of the variance over all directions, with a price on the trend."""
        dimension, rank = self.axes.shape
        logs = np.log(np.maximum(self.variances, self.rest)).sum() + (dimension - rank) * np.log(self.rest)
        return float(logs / dimension - self.trend.degree * np.log(_DEGREE_GAIN))


@dataclass(frozen=True)
class _Runs:
    design: Array
    margins: Array
    warp: Warp
    rows: Array
    gradients: Array
    spread: _Spread

    @classmethod
    def of(cls, design: Array, margins: Array, slopes: Array, warp: Warp) -> "_Runs":
        rows = _rows(slopes)
        gradients = slopes[rows] * np.exp(warp.log_slope(margins[rows]))[:, None]
        degrees = [degree for degree in (1, 2, 3, 4) if degree == 1 or len(rows) >= 3 * degree]
        spread = min(
            (_Spread.of(design[rows], gradients, degree) for degree in degrees), key=lambda one: one.cost
        )
        return cls(design, margins, warp, rows, gradients, spread)

    def kriging(self, nu: float, shape: Array) -> SlopedKriging:
        spread, (scale, nugget, factor) = self.spread, np.exp(shape[[0, 2, 3]])
        squares = (spread.variances / spread.variances[0]) ** shape[1]
        rest = min(factor**2 * spread.rest / spread.variances[0], 1.0)
        kernel = MappedKernel(
            spread.axes * np.sqrt(np.maximum(squares - rest, 1e-3 * rest)) / scale,
            np.full(len(spread.axes), np.sqrt(rest) / scale),
            nu,
        )
        own = {"rows": self.rows, "gradients": self.gradients, "slope_nugget": nugget, "shape": tuple(shape)}
        return SlopedKriging(self.design, self.margins, kernel, spread.trend, self.warp, _NUGGET, **own)

    def search(self, nu: float, warm: tuple[float, ...] | None) -> tuple[float, SlopedKriging]:
        def cost(shape: Array) -> float:
            kriging = self.kriging(nu, shape)
            factors, rates = kriging.factors, kriging._cached_axes[1]
            value = (factors.freedom * np.log(kriging.variance) + factors.log_determinant) / 2
            prior = 2.5 * np.log1p(np.square((shape - _SHAPE) / _WIDTHS) / 4).sum() + NUGGET_PULL * shape[2]
            return float(value + len(self.rows) * np.log(rates).sum() + prior)

        first, (low, high) = _SHAPE if warm is None else np.array(warm), np.transpose(_BOUNDS)
        steps = np.where((low < first + _STEPS) & (first + _STEPS < high), _STEPS, -_STEPS)
        options = {
            "initial_simplex": np.vstack([first, first + np.diag(steps) / (1 if warm is None else 2)]),
            "maxfev": _FRESH_TRIES if warm is None else _WARM_TRIES,
            "fatol": 0.3,
            "xatol": np.inf,
        }
        found = optimize.minimize(cost, first, method="Nelder-Mead", bounds=_BOUNDS, options=options)
        return found.fun, self.kriging(nu, found.x)
