"""Optimising the hyperparameters of one kriging, whose trend and kind of kernel are given.

The hyperparameters are the kernel's (scales, or an active subspace) and the likelihood's. The latter are
called ``parameters`` here: the logarithm of the nugget, and for some likelihoods that of the variance.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import optimize

from ..bridge.arrays import Array, to_sample
from .active_subspace import ActiveSubspaceKriging
from .kernels import ActiveSubspaceKernel, Kernel, MaternKernel, OpenTURNSKernel
from .likelihood import Likelihood, cost_in_scales
from .priors import curvature_prior, scales_prior, typical_scale
from .process import Kriging
from .subspace_search import SubspaceSearch
from .trends import Trend

COLD_ROUNDS = 5  # of the search for an active subspace, from scratch
WARM_ROUNDS = 2  # of that search, from an earlier fit
_SHORTEST_SCALE = 0.05
_SHORTEST_NOISY_SCALE = 1.0  # a shorter scale would take the noise for signal
_LONGEST_SCALE = 200  # times the square root of the dimension
# Factors on the scales of a low-fidelity kriging, which are tried for the scales of that model's error.
_BORROWED_SCALE_FACTORS = np.geomspace(1 / 8, 2, 7)


class Fitted(NamedTuple):
    """A kriging, with a cost that compares it to others from the same kind of search. Lower is better."""

    cost: float
    kriging: Kriging


def cheapest(candidates: Iterable[Fitted]) -> Fitted:
    """Return the first candidate of least cost."""
    return min(candidates, key=lambda candidate: candidate.cost)


def assemble(
    design: Array, likelihood: Likelihood, trend: Trend, kernel: Kernel, parameters: Array
) -> Fitted:
    """Return the kriging with these hyperparameters, with no search."""
    conditioning = likelihood.condition(kernel(design, design), trend(design), parameters)
    # Axes that were fitted to these runs are uncertain. Those that come with the trend are taken as known.
    has_fitted_axes = isinstance(kernel, ActiveSubspaceKernel) and not trend.supplies_axes
    kriging_class: type[Kriging] = ActiveSubspaceKriging if has_fitted_axes else Kriging
    return Fitted(conditioning.cost, conditioning.kriging(design, kernel, trend, kriging_class))


def optimise(
    design: Array,
    likelihood: Likelihood,
    trend: Trend,
    kernel: Kernel,
    parameters: Array,
    rounds: int = WARM_ROUNDS,
) -> Fitted:
    """Return the best kriging that a local search finds from this kernel and these parameters."""
    borrowed = trend.borrowed_kernel
    if borrowed is not None:
        kernels = (borrowed.rescaled(factor) for factor in _BORROWED_SCALE_FACTORS)
        return cheapest(assemble(design, likelihood, trend, one, parameters) for one in kernels)
    if isinstance(kernel, OpenTURNSKernel):
        return _optimise_openturns_kernel(design, likelihood, trend, kernel, parameters)
    if isinstance(kernel, ActiveSubspaceKernel):
        search = SubspaceSearch(design, trend(design), likelihood)
        cost, kernel, parameters = search.run(kernel, parameters, rounds)
        return Fitted(cost, assemble(design, likelihood, trend, kernel, parameters).kriging)
    return _optimise_scales(design, likelihood, trend, kernel, parameters)


def _optimise_scales(
    design: Array, likelihood: Likelihood, trend: Trend, kernel: MaternKernel, parameters: Array
) -> Fitted:
    """Optimise one log scale for each input, together with the likelihood's parameters."""
    size, dimension = design.shape
    regressors = trend(design)

    def objective(variables: Array) -> tuple[float, Array]:
        cost, gradient = cost_in_scales(variables, design, regressors, likelihood, kernel.nu)
        if not likelihood.has_prior:
            return cost, gradient
        log_scales = variables[:dimension]
        prior_cost, prior_gradient = scales_prior(log_scales, size)
        log_ratio = log_scales.mean() - np.log(typical_scale(dimension))
        curvature_cost, curvature_slope = curvature_prior(log_ratio, likelihood.curvature_weight)
        gradient[:dimension] += prior_gradient + curvature_slope / dimension
        return cost + prior_cost + curvature_cost, gradient

    shortest = _SHORTEST_NOISY_SCALE if likelihood.is_noisy else _SHORTEST_SCALE
    longest = _LONGEST_SCALE * np.sqrt(dimension)
    bounds = np.vstack([np.log([(shortest, longest)] * dimension), likelihood.bounds])
    start = np.append(np.log(kernel.scales), parameters)
    optimum = _minimise_per_run(objective, start, bounds, size)
    log_scales, parameters = np.split(optimum.x, [dimension])
    best_kernel = replace(kernel, scales=np.exp(log_scales))
    return Fitted(optimum.fun, assemble(design, likelihood, trend, best_kernel, parameters).kriging)


def _optimise_openturns_kernel(
    design: Array, likelihood: Likelihood, trend: Trend, kernel: OpenTURNSKernel, parameters: Array
) -> Fitted:
    """Let OpenTURNS fit the kernel as if the values were exact. If they are not, fit the rest here."""
    kernel = _fit_with_openturns(design, likelihood.values, trend, kernel)
    if not likelihood.is_exact:
        correlation = kernel(design, design)
        regressors = trend(design)

        def objective(variables: Array) -> tuple[float, Array]:
            cost, _, gradient = likelihood.evaluate(correlation, regressors, variables)
            return cost, gradient

        parameters = _minimise_per_run(objective, parameters, likelihood.bounds, len(design)).x
    return assemble(design, likelihood, trend, kernel, parameters)


def _fit_with_openturns(
    design: Array, values: Array, trend: Trend, start: OpenTURNSKernel
) -> OpenTURNSKernel:
    """Return the kernel that ``ot.GaussianProcessFitter`` finds, or ``start`` if it fails."""
    model = start.to_openturns()
    model.setNuggetFactor(1e-8)
    basis = trend.to_openturns(design.shape[1])
    fitter = ot.GaussianProcessFitter(to_sample(design), to_sample(values[:, None]), model, basis)
    try:
        fitter.run()
    except (RuntimeError, TypeError):  # the study can go on with the old kernel, and keeps its runs
        return start
    return OpenTURNSKernel.normalised(fitter.getResult().getCovarianceModel())


def _minimise_per_run(
    objective: Callable[[Array], tuple[float, Array]], start: Array, bounds: Array, size: int
) -> optimize.OptimizeResult:
    """Minimise a cost divided by the number of runs, so that the first step suits a design of any size."""

    def objective_per_run(variables: Array) -> tuple[float, Array]:
        cost, gradient = objective(variables)
        return cost / size, gradient / size

    return optimize.minimize(
        objective_per_run,
        start.clip(*bounds.T),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": 60, "maxls": 6, "ftol": 1e-3 / size, "gtol": 0.03 / size},
    )
