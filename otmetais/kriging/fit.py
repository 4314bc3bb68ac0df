"""Choosing scales, nugget, trend and warp."""

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot
from scipy import optimize

from .._arrays import Array, to_sample
from .kernels import Kernel, MaternKernel, OpenTURNSKernel, fast_kernel
from .likelihood import WARP_PENALTY, best_warp, negative_log_likelihood, negative_log_prior, typical_scale
from .posterior import SMALLEST_NUGGET, Factors, Kriging
from .trends import PolynomialTrend, Trend, affordable_trends
from .warping import CandidateWarps

MAXIMUM_DESIGN_SIZE = 2000  # fits grow with the cube of the size
_LARGEST_NUGGET = 1e-3
_SHORTEST_SCALE, _LONGEST_SCALE = 0.05, 200  # the second times the root of the dimension
_TWO_STARTS = 80  # under this design size a fit also starts from scratch: time, against a poor local optimum
_DEGREE_PENALTY = 2.0  # in log density: a higher trend must clearly predict better


@dataclass(frozen=True)
class KrigingSettings:
    """What the user has fixed. None leaves the choice to the fit."""

    covariance_model: ot.CovarianceModel | None = None
    trend: Trend | None = None
    warping: bool = True

    def start(self, dimension: int) -> ot.CovarianceModel:
        if self.covariance_model is not None:
            return self.covariance_model
        return _starting_kernel(self, dimension).to_openturns()


def fit(design: Array, margins: Array, settings: KrigingSettings, previous: Kriging | None = None) -> Kriging:
    """Fit each affordable trend, from two starts if the design is small, and keep the best predictor."""
    size, dimension = design.shape
    choice = CandidateWarps.of(margins, settings.warping)
    trends = affordable_trends(size, dimension) if settings.trend is None else [settings.trend]
    start = _starting_kernel(settings, dimension)
    if np.ptp(choice.values[:, 0]) < 1e-9 or size < 3:
        return Kriging(design, margins, start, settings.trend or PolynomialTrend(0), choice.warps[0])
    fits = []
    for trend in trends:
        starts = [(start, SMALLEST_NUGGET)]
        if previous is not None and previous.trend == trend:
            starts = [*starts[: size < _TWO_STARTS], (previous.kernel, max(previous.nugget, 1e-7))]
        try:
            fits.append(min((_optimise(design, choice, trend, *s) for s in starts), key=lambda f: f[0])[1])
        except np.linalg.LinAlgError:  # a design that lies in a subspace cannot carry this trend
            if trend == trends[0]:
                raise
    return min(
        fits, key=lambda kriging: _left_out_cost(kriging) + _DEGREE_PENALTY * trends.index(kriging.trend)
    )


def refit(design: Array, margins: Array, settings: KrigingSettings, previous: Kriging, tune: bool) -> Kriging:
    """Keep the previous trend; warm-start the scales if ``tune``, or else keep them too."""
    if np.ptp(previous.margins) == 0 or len(previous.margins) < 3:
        return fit(design, margins, settings)
    choice = CandidateWarps.of(margins, settings.warping)
    if tune:
        return _optimise(design, choice, previous.trend, previous.kernel, previous.nugget)[1]
    return _assemble(design, choice, previous.trend, previous.kernel, previous.nugget)[1]


def _starting_kernel(settings: KrigingSettings, dimension: int) -> Kernel:
    if settings.covariance_model is None:
        return MaternKernel(np.full(dimension, typical_scale(dimension)))
    return fast_kernel(settings.covariance_model) or _unit_kernel(settings.covariance_model)


def _unit_kernel(model: ot.CovarianceModel) -> OpenTURNSKernel:
    unit = ot.CovarianceModel(model)
    unit.setAmplitude([1.0])
    unit.setNuggetFactor(0.0)
    return OpenTURNSKernel(unit)


def _assemble(
    design: Array, choice: CandidateWarps, trend: Trend, kernel: Kernel, nugget: float
) -> tuple[float, Kriging]:
    factors = Factors.of(kernel(design, design), trend(design), nugget)
    best, cost, _ = best_warp(choice, factors)
    kriging = Kriging(design, choice.margins, kernel, trend, choice.warps[best], factors.nugget)
    vars(kriging)["_cached_factors"] = factors
    return cost, kriging


def _optimise(
    design: Array, choice: CandidateWarps, trend: Trend, start: Kernel, nugget: float
) -> tuple[float, Kriging]:
    if isinstance(start, OpenTURNSKernel):
        return _assemble(design, choice, trend, _fit_with_openturns(design, choice, trend, start), nugget)
    regressors, (size, dimension) = trend(design), design.shape

    def objective(parameters: Array) -> tuple[float, Array]:
        value, slope = negative_log_likelihood(parameters, design, regressors, choice, start.nu)
        penalty, pull = negative_log_prior(parameters, size)
        return (value + penalty) / size, (slope + pull) / size

    bounds = np.log(
        [(_SHORTEST_SCALE, _LONGEST_SCALE * np.sqrt(dimension))] * dimension
        + [(SMALLEST_NUGGET, _LARGEST_NUGGET)]
    )
    first = np.log(np.append(start.scales, nugget)).clip(*bounds.T)
    options = {"maxfun": 60, "maxls": 6, "ftol": 1e-3 / size, "gtol": 0.03 / size}
    found = optimize.minimize(objective, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    kernel = replace(start, scales=np.exp(found.x[:-1]))
    return found.fun, _assemble(design, choice, trend, kernel, float(np.exp(found.x[-1])))[1]


def _fit_with_openturns(
    design: Array, choice: CandidateWarps, trend: Trend, start: OpenTURNSKernel
) -> Kernel:
    model = start.to_openturns()
    model.setNuggetFactor(1e-8)
    basis = trend.to_openturns(design.shape[1])
    fitter = ot.GaussianProcessFitter(to_sample(design), to_sample(choice.values[:, :1]), model, basis)
    try:
        fitter.run()
    except (RuntimeError, TypeError):  # its optimiser gave up: the runs made so far still serve
        return start
    return _unit_kernel(fitter.getResult().getCovarianceModel())


def _left_out_cost(kriging: Kriging) -> float:
    """Negative log density of each margin given the others; unlike the likelihood, it compares trends."""
    mean, deviation = kriging.leave_one_out()
    errors = (kriging.warp(kriging.margins) - mean) / deviation
    # A Student law with 5 degrees of freedom, so that one wild point does not decide.
    costs = np.log(deviation) + 3 * np.log1p(errors**2 / 5) - kriging.warp.log_slope(kriging.margins)
    return float(costs.sum()) + WARP_PENALTY * (kriging.warp.kind != "identity")
