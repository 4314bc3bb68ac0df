"""Choosing scales, nugget, trend and warp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot
from scipy import optimize

from .._arrays import Array, to_sample
from .directions import MapSearch, first_map
from .kernels import Kernel, MappedKernel, MaternKernel, OpenTURNSKernel, fast_kernel
from .likelihood import best_warp, negative_log_likelihood, negative_log_prior, typical_scale
from .mapped import MappedKriging
from .posterior import LARGEST_NUGGET, SMALLEST_NUGGET, Factors, Kriging
from .selection import total_cost
from .trends import PolynomialTrend, Trend, affordable_trends
from .warping import CandidateWarps

MAXIMUM_DESIGN_SIZE = 2000  # fits grow with the cube of the size
_SHORTEST_SCALE, _LONGEST_SCALE = 0.05, 200  # the second times the root of the dimension
# Under this design size, and so many points an input for a map, a fit also starts from scratch: time,
# against staying in a poor local optimum.
_TWO_STARTS, _TWO_MAP_STARTS = 80, 15
# The least points for a map, in all and an input: a smaller design would only cost time to refuse it.
_LEAST_FOR_MAP, _MAP_POINTS = 12, 2.5
_ROUNDS, _WARM_ROUNDS = 5, 2  # of the search for a map, from scratch and from the last one
_FIRST_MAP_NUGGET, _WARM_NUGGET = 1e-5, 1e-7  # a search that starts higher finds a smoother way down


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


def fit(design: Array, margins: Array, settings: KrigingSettings) -> Kriging:
    """The best predictor among ``fit_all``."""
    return fit_all(design, margins, settings)[0]


def fit_all(
    design: Array, margins: Array, settings: KrigingSettings, previous: Sequence[Kriging] = ()
) -> list[Kriging]:
    """A kriging for each affordable trend, with a scale an input and with learned directions. Best first."""
    size, dimension = design.shape
    choice = CandidateWarps.of(margins, settings.warping)
    trends = affordable_trends(size, dimension) if settings.trend is None else [settings.trend]
    start = _starting_kernel(settings, dimension)
    if np.ptp(choice.values[:, 0]) < 1e-9 or size < 3:
        return [Kriging(design, margins, start, settings.trend or PolynomialTrend(0), choice.warps[0])]
    plain = [old for old in previous if not isinstance(old, MappedKriging)]
    fits = _fit_trends(design, choice, trends, (start, SMALLEST_NUGGET), plain, size < _TWO_STARTS)
    if settings.covariance_model is None and _can_carry_map(size, dimension):
        fits += _fit_maps(design, choice, [one for one in fits if one.trend in trends[:2]], fits[0], previous)
    return sorted(fits, key=total_cost)


def _can_carry_map(size: int, dimension: int) -> bool:
    return dimension > 1 and size >= max(_LEAST_FOR_MAP, _MAP_POINTS * dimension)


def _fit_maps(
    design: Array, choice: CandidateWarps, plain: list[Kriging], guide: Kriging, previous: Sequence[Kriging]
) -> list[Kriging]:
    """One for the trend of each ``plain`` kriging. A large design only goes on from its last best map."""
    mapped = [old for old in previous if isinstance(old, MappedKriging)]
    is_settled = bool(mapped) and len(design) >= _TWO_MAP_STARTS * design.shape[1]
    trends = [kriging.trend for kriging in (mapped[:1] if is_settled else plain)]
    try:
        return _fit_trends(
            design, choice, trends, (first_map(guide), _FIRST_MAP_NUGGET), mapped, not is_settled
        )
    except np.linalg.LinAlgError:
        return []


def _fit_trends(
    design: Array,
    choice: CandidateWarps,
    trends: list[Trend],
    fresh: tuple[Kernel, float],
    previous: Sequence[Kriging],
    is_restarted: bool,
) -> list[Kriging]:
    """Each trend from its previous fit, from the ``fresh`` kernel and nugget, or from both. Best first."""
    fits = []
    for trend in trends:
        tries = [
            (old.kernel, max(old.nugget, _WARM_NUGGET), _WARM_ROUNDS)
            for old in previous
            if old.trend == trend
        ]
        tries += [(*fresh, _ROUNDS)] if is_restarted or not tries else []
        try:
            fits.append(
                min((_optimise(design, choice, trend, *one) for one in tries), key=lambda pair: pair[0])[1]
            )
        except np.linalg.LinAlgError:  # a design that lies in a subspace cannot carry this trend
            if trend == trends[0]:
                raise
    return sorted(fits, key=total_cost)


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
    kind: Any = MappedKriging if isinstance(kernel, MappedKernel) else Kriging
    kriging = kind(design, choice.margins, kernel, trend, choice.warps[best], factors.nugget)
    vars(kriging)["_cached_factors"] = factors
    return cost, kriging


def _optimise(
    design: Array,
    choice: CandidateWarps,
    trend: Trend,
    start: Kernel,
    nugget: float,
    rounds: int = _WARM_ROUNDS,
) -> tuple[float, Kriging]:
    if isinstance(start, OpenTURNSKernel):
        return _assemble(design, choice, trend, _fit_with_openturns(design, choice, trend, start), nugget)
    if isinstance(start, MappedKernel):
        cost, learnt, nugget = MapSearch(design, trend(design), choice).run(start, nugget, rounds)
        return cost, _assemble(design, choice, trend, learnt, nugget)[1]
    regressors, (size, dimension) = trend(design), design.shape

    def objective(parameters: Array) -> tuple[float, Array]:
        value, slope = negative_log_likelihood(parameters, design, regressors, choice, start.nu)
        penalty, pull = negative_log_prior(parameters, size)
        return (value + penalty) / size, (slope + pull) / size

    bounds = np.log(
        [(_SHORTEST_SCALE, _LONGEST_SCALE * np.sqrt(dimension))] * dimension
        + [(SMALLEST_NUGGET, LARGEST_NUGGET)]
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
