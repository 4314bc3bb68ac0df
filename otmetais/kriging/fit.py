"""Choosing scales, nugget, trend and warp."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot
from scipy import optimize

from ..bridge.arrays import Array, to_sample
from ..events.rounding import Rounding
from .comparison import total_cost
from .directions import MapSearch, first_map
from .kernels import Kernel, MappedKernel, MaternKernel, OpenTURNSKernel, fast_kernel
from .learnt_warp import Stretch
from .likelihood import bend_prior, negative_log_likelihood, negative_log_prior, typical_scale
from .mapped import MappedKriging
from .observations import Cells, Observations, Values
from .order import Order
from .process import SMALLEST_NUGGET, Kriging
from .slope_fit import fit_sloped, refit_sloped
from .sloped import SlopedKriging
from .trends import GuidedTrend, PolynomialTrend, SeparableTrend, Trend, Uneven, affordable_trends
from .warping import CandidateWarps, Warp

MAXIMUM_DESIGN_SIZE = 2000  # fits grow with the cube of the size
# Runs on which scales are searched for, from scratch and from the last fit: time, against scales that suit
# the other runs less.
_MOST_TUNED, _MOST_RETUNED = 550, 900
_SHORTEST_SCALE, _LONGEST_SCALE = 0.05, 200  # the second times the root of the dimension
_SHORTEST_ROUGH_SCALE = 1.0  # a shorter one would take the noise for signal
# Under this design size, and so many points an input for a map, a fit also starts from scratch: time,
# against staying in a poor local optimum.
_TWO_STARTS, _TWO_MAP_STARTS = 80, 15
# The least points for a map, in all and an input: a smaller design would only cost time to refuse it.
_LEAST_FOR_MAP, _MAP_POINTS = 12, 2.5
_ROUNDS, _WARM_ROUNDS = 5, 2  # of the search for a map, from scratch and from the last one
_MOST_SPREADS = 100  # at which a new run lies too far from the others for their warp to be kept
_LENT_STRETCHES = np.geomspace(1 / 8, 2, 7)  # of the scales of a coarse model, for those of its error
_NOISY_NUGGETS = np.geomspace(1e-6, 1, 5)
_FIRST_MAP_NUGGET, _WARM_NUGGET = 1e-5, 1e-7  # a search that starts higher finds a smoother way down


@dataclass(frozen=True)
class KrigingSettings:
    """What the user has fixed, None leaving the choice to the fit; and what is known of the output.

    ``noise`` is the level of a rough output, if it is known. A ``rounding`` makes each margin a cell.
    ``fold`` is the knee of the warp for an output with a pole. If it ``is_ordered``, the runs tell only their
    order, but for those whose margins lie within a ``stretch``. Unless it ``is_guarded``, the fit is the
    papers': restricted likelihood with no prior, a constant trend, and no warp, map or nugget.
    ``slopes`` has the gradient at each run, or NaN. A ``guide`` is the trend of a coarse model.
    """

    covariance_model: ot.CovarianceModel | None = None
    trend: Trend | None = None
    warping: bool = True
    is_rough: bool = False
    noise: float = 0.0
    rounding: Rounding | None = None
    fold: float = 0.0
    is_guarded: bool = True
    is_ordered: bool = False
    stretch: tuple[float, float] | None = None
    uneven: tuple[Uneven, ...] = ()
    slopes: Array | None = None
    guide: GuidedTrend | None = None

    @property
    def takes_slopes(self) -> bool:
        """They are those of exact values."""
        return self.slopes is not None and not (
            self.is_ordered or self.is_rough or self.rounding or self.fold
        )

    def guided_trends(self, size: int, dimension: int) -> list[Trend]:
        if self.guide is None:
            return []
        degrees = range(min(len(affordable_trends(size - 1, dimension)), 2))
        bases = [PolynomialTrend(degree, self.uneven) for degree in degrees]
        lent = [replace(self.guide, lends_kernel=True)] * (self.covariance_model is None)
        return [*(replace(self.guide, base=base) for base in bases), *lent]

    def trends(self, size: int, dimension: int) -> list[Trend]:
        """Those to choose from, the simplest first."""
        return affordable_trends(size, dimension, self.uneven) if self.trend is None else [self.trend]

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
    trends = settings.trends(size, dimension)
    trends, guided = trends if settings.is_guarded else trends[:1], settings.guided_trends(size, dimension)
    start, plainly = _starting_kernel(settings, dimension), CandidateWarps.of(margins, allowed=False)
    if np.ptp(plainly.values[:, 0]) < 1e-9 or size < 3:
        return [Kriging(design, margins, start, settings.trend or PolynomialTrend(0), plainly.warps[0])]
    rows = _tuning_rows(size, _MOST_RETUNED if previous else _MOST_TUNED)
    few, seen = design[rows], _observe(design[rows], margins[rows], settings)
    plain = [old for old in previous if not isinstance(old, (MappedKriging, SlopedKriging))]
    fits = _fit_trends(
        few, seen, trends + guided, (start, SMALLEST_NUGGET), plain, size < _TWO_STARTS or settings.is_rough
    )
    if settings.covariance_model is None and settings.is_guarded and _can_carry_map(size, dimension):
        fits += _fit_maps(few, seen, [one for one in fits if one.trend in trends[:2]], fits[0], previous)
    best, *others = sorted(fits, key=total_cost)
    best = best if len(few) == size else refit(design, margins, settings, best, tune=False)
    if not settings.takes_slopes or settings.slopes is None:
        return [best, *others]
    warm = [old for old in previous if isinstance(old, SlopedKriging)]
    may_warp = settings.warping and settings.is_guarded
    sloped = fit_sloped(design, margins, settings.slopes, may_warp, best.warp, warm)
    if sloped and size < dimension + 2:  # so few values predict nothing, unless by chance
        return sorted(sloped, key=total_cost)
    return [*sorted([best, *sloped], key=total_cost), *others]


def with_noise(kriging: Kriging, settings: KrigingSettings) -> list[Kriging]:
    """The same runs as a smooth output plus noise: a few such krigings, with no search."""
    design, (size, dimension) = kriging.design, kriging.design.shape
    seen = Values(CandidateWarps.of(kriging.margins, settings.warping), is_rough=True)
    plain = (
        _starting_kernel(settings, dimension),
        settings.trends(size, dimension)[:2][-1],
    )
    return [
        _assemble(design, seen, trend, kernel, np.log([nugget]))[1]
        for kernel, trend in (plain, (kriging.kernel, kriging.trend))
        for nugget in _NOISY_NUGGETS
    ]


def glance(design: Array, margins: Array, settings: KrigingSettings) -> Kriging:
    """A first idea of how well a reading would predict: a plain kriging, with no search."""
    trend = settings.trends(*design.shape)[:2][-1]
    seen, kernel = _observe(design, margins, settings), _starting_kernel(settings, design.shape[1])
    return _assemble(design, seen, trend, kernel, seen.start(_WARM_NUGGET))[1]


def fit_one(start: Kriging, settings: KrigingSettings, guide: Kriging) -> Kriging:
    """A second idea: one search, or one more for directions if the ``guide`` has found some."""
    design, seen = start.design, _observe(start.design, start.margins, settings)
    fits = [_optimise(design, seen, start.trend, start.kernel, seen.start(start.nugget, start))[1]]
    if isinstance(guide, MappedKriging) and not isinstance(start, MappedKriging):
        fits += [_optimise(design, seen, start.trend, first_map(guide), seen.start(_FIRST_MAP_NUGGET))[1]]
    return min(fits, key=total_cost)


def _tuning_rows(size: int, most: int) -> Array:
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def _observe(
    design: Array, margins: Array, settings: KrigingSettings, previous: Kriging | None = None
) -> Observations:
    """Cells keep the warp of a ``previous`` kriging for as long as it reaches them."""
    if not settings.is_guarded:
        return Values(CandidateWarps.of(margins, allowed=False), has_prior=False)
    if settings.is_ordered:
        return Order(margins, _stretch(design, margins, settings, previous))
    if settings.fold:
        return Values(CandidateWarps.folding(margins, settings.fold), settings.is_rough, settings.noise)
    if settings.rounding is None:
        return Values(CandidateWarps.of(margins, settings.warping), settings.is_rough, settings.noise)
    is_kept = previous is not None and previous.warp.reaches(margins).all()
    warp = previous.warp if previous is not None and is_kept else _warp_for_cells(design, margins, settings)
    return Cells(margins, settings.rounding, warp, settings.is_rough, settings.noise)


def _stretch(
    design: Array, margins: Array, settings: KrigingSettings, previous: Kriging | None
) -> Stretch | None:
    if settings.stretch is None:
        return None
    stretch, old = Stretch(*settings.stretch), getattr(getattr(previous, "warp", None), "stretch", None)
    inside = margins[rows := stretch.holds(margins)]
    if old is not None and old.warp.reaches(inside).all() and np.abs(old.warp(inside)).max() < _MOST_SPREADS:
        return replace(stretch, warp=old.warp)
    return replace(stretch, warp=_warp_for_cells(design[rows], inside, settings))


def _warp_for_cells(design: Array, margins: Array, settings: KrigingSettings) -> Warp:
    """Chosen on one run a level, taken as noisy: runs that crowd the edge would ask for a step there."""
    rows = np.unique(margins, return_index=True)[1]
    choice, dimension = CandidateWarps.of(margins[rows], settings.warping), design.shape[1]
    seen, start = Values(choice, is_rough=True), MaternKernel(np.full(dimension, typical_scale(dimension)))
    try:
        trend = affordable_trends(len(rows), dimension, settings.uneven)[:2][-1]
        return _optimise(design[rows], seen, trend, start, seen.start(SMALLEST_NUGGET))[1].warp
    except np.linalg.LinAlgError:
        return choice.warps[0]


def _can_carry_map(size: int, dimension: int) -> bool:
    return dimension > 1 and size >= max(_LEAST_FOR_MAP, _MAP_POINTS * dimension)


def _fit_maps(
    design: Array, seen: Observations, plain: list[Kriging], guide: Kriging, previous: Sequence[Kriging]
) -> list[Kriging]:
    """One for the trend of each ``plain`` kriging. A large design only goes on from its last best map."""
    mapped = [old for old in previous if isinstance(old, MappedKriging)]
    is_settled = bool(mapped) and len(design) >= _TWO_MAP_STARTS * design.shape[1]
    trends = [kriging.trend for kriging in plain if not is_settled or kriging.trend == mapped[0].trend]
    try:
        return _fit_trends(
            design, seen, trends, (first_map(guide), _FIRST_MAP_NUGGET), mapped, not is_settled
        )
    except np.linalg.LinAlgError:
        return []


def _fit_trends(
    design: Array,
    seen: Observations,
    trends: list[Trend],
    fresh: tuple[Kernel, float],
    previous: Sequence[Kriging],
    is_restarted: bool,
) -> list[Kriging]:
    """Each trend from its previous fit, from the ``fresh`` kernel and nugget, or from both. Best first."""
    fits = []
    for trend in trends:
        warm = [old for old in previous if old.trend == trend]
        tries = [(old.kernel, seen.start(max(old.nugget, _WARM_NUGGET), old), _WARM_ROUNDS) for old in warm]
        tries += [(fresh[0], seen.start(fresh[1]), _ROUNDS)] if is_restarted or not tries else []
        try:
            fits.append(
                min((_optimise(design, seen, trend, *one) for one in tries), key=lambda pair: pair[0])[1]
            )
        except np.linalg.LinAlgError:  # a design that lies in a subspace cannot carry this trend
            if trend == trends[0] and not isinstance(trend, GuidedTrend):
                raise
    return sorted(fits, key=total_cost)


def refit(design: Array, margins: Array, settings: KrigingSettings, previous: Kriging, tune: bool) -> Kriging:
    """Keep the previous trend; warm-start the scales if ``tune``, or else keep them too."""
    if np.ptp(previous.margins) == 0 or len(previous.margins) < 3:
        return fit(design, margins, settings)
    if isinstance(previous, SlopedKriging):
        if settings.takes_slopes and settings.slopes is not None:
            with contextlib.suppress(np.linalg.LinAlgError):
                return refit_sloped(design, margins, settings.slopes, previous, tune)
        return fit(design, margins, settings)
    trend = previous.trend
    if isinstance(trend, GuidedTrend) and settings.guide is not None:
        trend = replace(trend, guide=settings.guide.guide, inflation=settings.guide.inflation)
    if tune and len(design) > _MOST_RETUNED:
        rows = _tuning_rows(len(design), _MOST_RETUNED)
        previous, tune = refit(design[rows], margins[rows], settings, previous, tune), False
    seen = _observe(design, margins, settings, previous)
    search = _optimise if tune else _assemble
    return search(design, seen, trend, previous.kernel, seen.start(previous.nugget, previous))[1]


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
    design: Array, seen: Observations, trend: Trend, kernel: Kernel, own: Array
) -> tuple[float, Kriging]:
    cost, factors, fields = seen.settle(kernel(design, design), trend(design), own)
    is_learnt = isinstance(kernel, MappedKernel) and not getattr(trend, "lends_kernel", False)
    kind: Any = MappedKriging if is_learnt and not isinstance(trend, SeparableTrend) else Kriging
    kriging = kind(design, seen.margins, kernel, trend, nugget=factors.nugget, **fields)
    vars(kriging)["_cached_factors"] = factors
    return cost, kriging


def _optimise(
    design: Array, seen: Observations, trend: Trend, start: Kernel, own: Array, rounds: int = _WARM_ROUNDS
) -> tuple[float, Kriging]:
    if isinstance(trend, GuidedTrend) and trend.lends_kernel:
        kernels = map(trend.guide.kernel.stretched, _LENT_STRETCHES)
        return min((_assemble(design, seen, trend, one, own) for one in kernels), key=lambda pair: pair[0])
    regressors, (size, dimension) = trend(design), design.shape
    if isinstance(start, OpenTURNSKernel):
        kernel = _fit_with_openturns(design, seen, trend, start)
        if not isinstance(seen, Values) or seen.is_rough:
            correlation = kernel(design, design)
            own = _minimise(
                lambda own: seen.weigh(correlation, regressors, own)[::2], own, seen.bounds, size
            ).x
        return _assemble(design, seen, trend, kernel, own)
    if isinstance(start, MappedKernel):
        cost, learnt, own = MapSearch(design, regressors, seen).run(start, own, rounds)
        return cost, _assemble(design, seen, trend, learnt, own)[1]

    def objective(parameters: Array) -> tuple[float, Array]:
        value, slope = negative_log_likelihood(parameters, design, regressors, seen, start.nu)
        if not seen.has_prior:
            return value, slope
        penalty, pull = negative_log_prior(parameters[:dimension], size)
        bend, push = bend_prior(
            parameters[:dimension].mean() - np.log(typical_scale(dimension)), seen.scale_pull
        )
        slope[:dimension] += pull + push / dimension
        return value + penalty + bend, slope

    shortest = _SHORTEST_ROUGH_SCALE if seen.is_rough else _SHORTEST_SCALE
    bounds = np.log([(shortest, _LONGEST_SCALE * np.sqrt(dimension))] * dimension)
    found = _minimise(objective, np.append(np.log(start.scales), own), np.vstack([bounds, seen.bounds]), size)
    scales, own = np.split(found.x, [dimension])
    return found.fun, _assemble(design, seen, trend, replace(start, scales=np.exp(scales)), own)[1]


def _minimise(objective: Callable[[Array], Any], first: Array, bounds: Array, size: int) -> Any:
    """Of the cost a run, so that the first step suits a design of any size."""
    return optimize.minimize(
        lambda parameters: tuple(part / size for part in objective(parameters)),
        first.clip(*bounds.T),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": 60, "maxls": 6, "ftol": 1e-3 / size, "gtol": 0.03 / size},
    )


def _fit_with_openturns(design: Array, seen: Observations, trend: Trend, start: OpenTURNSKernel) -> Kernel:
    model = start.to_openturns()
    model.setNuggetFactor(1e-8)
    basis = trend.to_openturns(design.shape[1])
    fitter = ot.GaussianProcessFitter(to_sample(design), to_sample(seen.values[:, None]), model, basis)
    try:
        fitter.run()
    except (RuntimeError, TypeError):  # its optimiser gave up: the runs made so far still serve
        return start
    return _unit_kernel(fitter.getResult().getCovarianceModel())
