"""Penalised restricted likelihood of a Matern kriging, with its gradient."""

import numpy as np

from .._arrays import Array
from .kernels import matern_and_slope, squared_distances, stretch
from .posterior import SMALLEST_NUGGET, SMALLEST_VARIANCE, Factors
from .warping import CandidateWarps

# Under this many points the scales are held together: a dozen points can make a slanted kink look like a
# function of one input, and be sure of it. The price is a slower start where inputs do differ.
_FEW_POINTS = 25
_SHARED_WIDTH = 1.5  # of the prior on the mean log scale, around that of ``typical_scale``
NUGGET_PULL = 0.3  # on its logarithm: interpolation, unless the runs clearly refuse it
WARP_PENALTY = 4.0  # in log-likelihood: a warp must clearly beat the identity


def best_warp(choice: CandidateWarps, factors: Factors) -> tuple[int, float, Array]:
    """The likeliest warp, its negative log-likelihood, and its residuals scaled to unit variance."""
    residuals = factors.residuals(choice.values)
    variances = np.einsum("ij,ij->j", residuals, residuals) / factors.freedom + SMALLEST_VARIANCE
    costs = factors.freedom * (0.5 * np.log(variances) - choice.log_slopes)
    costs[1:] += WARP_PENALTY
    best = int(costs.argmin())
    return best, costs[best] + 0.5 * factors.log_determinant, residuals[:, best] / np.sqrt(variances[best])


def negative_log_likelihood(
    parameters: Array, design: Array, regressors: Array, choice: CandidateWarps, nu: float
) -> tuple[float, Array]:
    """Value and gradient at (log scales, log nugget); amplitude, trend and warp are profiled out."""
    coordinates = design * (stretch(nu) * np.exp(-parameters[:-1]))
    value, pulls, nugget_slope = likelihood_and_pulls(coordinates, parameters[-1], regressors, choice, nu)
    return value, np.append(-np.einsum("ij,ij->j", coordinates, pulls), nugget_slope)


def likelihood_and_pulls(
    coordinates: Array, log_nugget: float, regressors: Array, choice: CandidateWarps, nu: float
) -> tuple[float, Array, float]:
    """The negative log-likelihood of a design at these coordinates, and its slopes in them and the nugget."""
    correlation, decay = matern_and_slope(squared_distances(coordinates, coordinates), nu)
    factors = Factors.of(correlation, regressors, float(np.exp(log_nugget)))
    _, value, residuals = best_warp(choice, factors)
    # The derivative is trace((P - a a') dK)/2, with P the projected precision and a = P y / amplitude.
    contrasts, pull = factors.contrasts(), factors.whiten.T @ residuals
    weights = contrasts.T @ contrasts - np.outer(pull, pull)
    nugget_slope = 0.5 * factors.nugget * weights.trace()
    weights *= decay
    np.fill_diagonal(weights, 0)
    return value, weights @ coordinates - weights.sum(axis=1)[:, None] * coordinates, nugget_slope


def typical_scale(dimension: int) -> float:
    return 3 * np.sqrt(dimension)


def negative_log_prior(parameters: Array, size: int) -> tuple[float, Array]:
    """Shrinks the log scales towards a shared value, the harder the fewer points there are per input.

    Its tails are heavy, so that an input which clearly matters more, or not at all, can break away.
    """
    scales, dimension = parameters[:-1], len(parameters) - 1
    shared = (scales.mean() - np.log(typical_scale(dimension))) / _SHARED_WIDTH
    gaps = scales - scales.mean()
    # A Student law with 4 degrees of freedom on each gap, whose variance grows with the points an input.
    width = 4 * min(0.5, size / (8 * dimension) * min(1.0, 10 / dimension) + 0.02)
    pulls = 5 * gaps / (width + gaps**2)
    value = 0.5 * shared**2 + 2.5 * np.log1p(gaps**2 / width).sum()
    stiffness = (_FEW_POINTS / size) ** 3
    value, pulls = value + 0.5 * stiffness * gaps @ gaps, pulls + stiffness * gaps
    value += NUGGET_PULL * (parameters[-1] - np.log(SMALLEST_NUGGET))
    return value, np.append(shared / (_SHARED_WIDTH * dimension) + pulls - pulls.mean(), NUGGET_PULL)
