"""Fitting krigings to a design: which trends and kernels are tried, from where, and which one is kept.

``design`` is (n, d), in standard space, and ``g`` has the n limit-state values. ``hyperparameters`` optimises
each candidate, and ``comparison`` ranks them.
"""

import contextlib
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import cast

import numpy as np

from ..bridge.arrays import Array
from .active_subspace import ActiveSubspaceKriging
from .comparison import total_cost
from .gradient_enhanced import GradientEnhancedKriging
from .gradient_fit import fit_gradient_enhanced, refit_gradient_enhanced
from .hyperparameters import COLD_ROUNDS, WARM_ROUNDS, assemble, cheapest, optimise
from .kernels import Kernel
from .likelihood import Likelihood
from .process import SMALLEST_NUGGET, Kriging
from .settings import KrigingSettings
from .subspace_search import first_subspace_kernel
from .trends import PolynomialTrend, Trend
from .value_likelihoods import ValuesLikelihood
from .warping import CandidateWarps

MAXIMUM_DESIGN_SIZE = 2000  # the time of a fit grows with the cube of the size
# The most runs on which hyperparameters are optimised. With fewer, the search is faster, and its result suits
# the other runs less.
_MOST_RUNS_FOR_COLD_START = 550
_MOST_RUNS_FOR_WARM_START = 900
# On a smaller design, a search starts from scratch as well as from the last fit. That takes time, and avoids
# staying in a poor local optimum.
_RESTART_SIZE = 80
_SUBSPACE_RESTART_RUNS_PER_INPUT = 15  # the same limit, for active subspaces
# Nuggets from which searches start. A search that starts from a larger nugget descends a smoother likelihood.
_FIRST_SUBSPACE_NUGGET = 1e-5
_LEAST_WARM_NUGGET = 1e-7
_TRIAL_NOISE_NUGGETS = np.geomspace(1e-6, 1, 5)  # tried when the output may be noisy
_LEAST_RUNS = 3  # for any hyperparameter to be estimated


class Effort(IntEnum):
    """How much an update of a kriging searches."""

    KEEP = auto()  # it keeps the hyperparameters of the earlier fit
    TUNE = auto()  # it optimises them
    CHOOSE = auto()  # it also tries all the trends and kernels


def fit(design: Array, g: Array, settings: KrigingSettings) -> Kriging:
    """Return the kriging that predicts best, among those of ``fit_all``."""
    return fit_all(design, g, settings)[0]


def fit_all(
    design: Array, g: Array, settings: KrigingSettings, previous: Sequence[Kriging] = ()
) -> list[Kriging]:
    """Return the candidate krigings, best first. The searches start from the ``previous`` candidates.

    Each trend is tried with one scale for each input, and the simplest trends also with an active subspace.
    If there are gradients, gradient-enhanced krigings are tried too. On a large design, the runners-up may
    hold only a part of the runs.
    """
    size, dimension = design.shape
    unwarped = CandidateWarps.of(g, allowed=False)
    is_constant = np.ptp(unwarped.values[:, 0]) < 1e-9
    if is_constant or size < _LEAST_RUNS:
        trend = settings.trend or PolynomialTrend(0)
        return [Kriging(design, g, settings.starting_kernel(dimension), trend, unwarped.warps[0])]

    best, *others = _fit_to_values(design, g, settings, previous)
    gradients = settings.usable_gradients
    if gradients is None:
        return [best, *others]

    may_warp = settings.warping and settings.method.adapts_to_output()
    enhanced = fit_gradient_enhanced(
        design, g, gradients, may_warp, best.warp, GradientEnhancedKriging.among(previous)
    )
    if enhanced and size < dimension + 2:  # so few values alone predict well only by chance
        return sorted(enhanced, key=total_cost)
    return [*sorted([best, *enhanced], key=total_cost), *others]


def refit(design: Array, g: Array, settings: KrigingSettings, previous: Kriging, tune: bool) -> Kriging:
    """Return a kriging of the same kind and trend as ``previous``, on new runs.

    With ``tune``, its hyperparameters are optimised from the previous ones. Otherwise they are kept.
    """
    if np.ptp(previous.g_values) == 0 or len(previous.g_values) < _LEAST_RUNS:
        return fit(design, g, settings)
    if previous.uses_gradients():
        return _refit_with_gradients(design, g, settings, cast(GradientEnhancedKriging, previous), tune)

    trend = previous.trend.with_low_fidelity(settings.low_fidelity)
    if tune and len(design) > _MOST_RUNS_FOR_WARM_START:
        rows = _evenly_spaced_rows(len(design), _MOST_RUNS_FOR_WARM_START)
        previous = refit(design[rows], g[rows], settings, previous, tune=True)
        tune = False
    likelihood = settings.likelihood(design, g, previous)
    parameters = likelihood.start(previous.nugget, previous)
    if tune:
        return optimise(design, likelihood, trend, previous.kernel, parameters).kriging
    return assemble(design, likelihood, trend, previous.kernel, parameters).kriging


def noisy_alternatives(kriging: Kriging, settings: KrigingSettings) -> list[Kriging]:
    """Return a few krigings that take the same runs as a smooth output plus noise. There is no search."""
    design = kriging.design
    likelihood = ValuesLikelihood(CandidateWarps.of(kriging.g_values, settings.warping), is_noisy=True)
    kernels_and_trends = [
        (settings.starting_kernel(design.shape[1]), _linear_trend_if_affordable(design, settings)),
        (kriging.kernel, kriging.trend),
    ]
    return [
        assemble(design, likelihood, trend, kernel, np.log([nugget])).kriging
        for kernel, trend in kernels_and_trends
        for nugget in _TRIAL_NOISE_NUGGETS
    ]


def fit_without_search(design: Array, g: Array, settings: KrigingSettings) -> Kriging:
    """Return a kriging with default hyperparameters: a cheap first test of an observation model."""
    trend = _linear_trend_if_affordable(design, settings)
    likelihood = settings.likelihood(design, g)
    kernel = settings.starting_kernel(design.shape[1])
    return assemble(design, likelihood, trend, kernel, likelihood.start(_LEAST_WARM_NUGGET)).kriging


def fit_with_one_search(start: Kriging, settings: KrigingSettings, reference: Kriging) -> Kriging:
    """Return the result of one search from ``start``: a second test of an observation model.

    If only the ``reference`` kriging has an active subspace, a second search starts from its directions.
    """
    design = start.design
    likelihood = settings.likelihood(design, start.g_values)
    parameters = likelihood.start(start.nugget, start)
    fits = [optimise(design, likelihood, start.trend, start.kernel, parameters).kriging]
    if reference.has_active_subspace() and not start.has_active_subspace():
        parameters = likelihood.start(_FIRST_SUBSPACE_NUGGET)
        fits.append(
            optimise(design, likelihood, start.trend, first_subspace_kernel(reference), parameters).kriging
        )
    return min(fits, key=total_cost)


def _fit_to_values(
    design: Array, g: Array, settings: KrigingSettings, previous: Sequence[Kriging]
) -> list[Kriging]:
    """Return the candidates that use no gradients, best first. Only the best is sure to hold all the runs."""
    size, dimension = design.shape
    trends = settings.method.trends_to_try(settings.trends(size, dimension))
    rows = _evenly_spaced_rows(size, _MOST_RUNS_FOR_WARM_START if previous else _MOST_RUNS_FOR_COLD_START)
    subset = design[rows]
    likelihood = settings.likelihood(subset, g[rows])
    fits = _fit_each_trend(
        subset,
        likelihood,
        trends + settings.low_fidelity_trends(size, dimension),
        cold_kernel=settings.starting_kernel(dimension),
        cold_nugget=SMALLEST_NUGGET,
        previous=Kriging.among(previous),
        restart=size < _RESTART_SIZE or settings.is_noisy,
    )
    if settings.covariance_model is None and settings.method.tries_active_subspace(size, dimension):
        simplest_trends = [one.trend for one in fits if one.trend in trends[:2]]
        fits += _fit_subspaces(
            subset, likelihood, simplest_trends, fits[0], ActiveSubspaceKriging.among(previous)
        )
    best, *others = sorted(fits, key=total_cost)
    if len(subset) < size:
        best = refit(design, g, settings, best, tune=False)
    return [best, *others]


def _fit_subspaces(
    design: Array,
    likelihood: Likelihood,
    trends: list[Trend],
    reference: Kriging,
    previous: Sequence[ActiveSubspaceKriging],
) -> list[Kriging]:
    """Return an active-subspace kriging for each trend. A cold start uses the slopes of ``reference``.

    A large design only goes on from its best previous fit, with that fit's trend.
    """
    size, dimension = design.shape
    restart = not previous or size < _SUBSPACE_RESTART_RUNS_PER_INPUT * dimension
    if not restart:
        trends = [trend for trend in trends if trend == previous[0].trend]
    try:
        kernel = first_subspace_kernel(reference)
        return _fit_each_trend(design, likelihood, trends, kernel, _FIRST_SUBSPACE_NUGGET, previous, restart)
    except np.linalg.LinAlgError:
        return []


def _fit_each_trend(
    design: Array,
    likelihood: Likelihood,
    trends: list[Trend],
    cold_kernel: Kernel,
    cold_nugget: float,
    previous: Sequence[Kriging],
    restart: bool,
) -> list[Kriging]:
    """Return a kriging for each trend that the design can estimate, best first.

    The search starts from the ``previous`` fits of that trend. It starts from the cold kernel and nugget if
    there is no such fit, and with ``restart`` in any case.
    """
    fits = []
    for trend in trends:
        starts = [
            (old.kernel, likelihood.start(max(old.nugget, _LEAST_WARM_NUGGET), old), WARM_ROUNDS)
            for old in previous
            if old.trend == trend
        ]
        if restart or not starts:
            starts.append((cold_kernel, likelihood.start(cold_nugget), COLD_ROUNDS))
        try:
            best = cheapest(optimise(design, likelihood, trend, *start) for start in starts)
        except np.linalg.LinAlgError:  # the design lies in a subspace, and cannot determine this trend
            if trend == trends[0] and not trend.uses_low_fidelity():
                raise
        else:
            fits.append(best.kriging)
    return sorted(fits, key=total_cost)


def _refit_with_gradients(
    design: Array, g: Array, settings: KrigingSettings, previous: GradientEnhancedKriging, tune: bool
) -> Kriging:
    """Update a gradient-enhanced kriging. Fit from scratch if that fails, or if the gradients are gone."""
    gradients = settings.usable_gradients
    if gradients is not None:
        with contextlib.suppress(np.linalg.LinAlgError):
            return refit_gradient_enhanced(design, g, gradients, previous, tune)
    return fit(design, g, settings)


def _linear_trend_if_affordable(design: Array, settings: KrigingSettings) -> Trend:
    """Return the user's trend, or else a linear one, or else a constant one."""
    return settings.trends(*design.shape)[:2][-1]


def _evenly_spaced_rows(size: int, most: int) -> Array:
    """Return at most ``most`` row numbers, spread evenly over a design of this size."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
