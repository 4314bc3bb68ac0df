"""Penalised restricted likelihood of a Matern kriging, with its gradient."""

import numpy as np

from ..bridge.arrays import Array
from .kernels import matern_and_slope, squared_distances, stretch
from .observations import Observations

# Under this many points the scales are held together: a dozen points can make a slanted kink look like a
# function of one input, and be sure of it. The price is a slower start where inputs do differ.
_FEW_POINTS = 25
_SHARED_WIDTH = 1.5  # of the prior on the mean log scale, around that of ``typical_scale``
_BEND_SCALE, _BEND_WIDTH = np.log(0.5), 0.3  # over that scale: where runs with no values leave the scales


def negative_log_likelihood(
    parameters: Array, design: Array, regressors: Array, seen: Observations, nu: float
) -> tuple[float, Array]:
    """Value and gradient at the log scales, followed by the observations' own parameters."""
    scales, own = np.split(parameters, [design.shape[1]])
    coordinates = design * (stretch(nu) * np.exp(-scales))
    value, pulls, own_slopes = likelihood_and_pulls(coordinates, own, regressors, seen, nu)
    return value, np.append(-np.einsum("ij,ij->j", coordinates, pulls), own_slopes)


def likelihood_and_pulls(
    coordinates: Array, own: Array, regressors: Array, seen: Observations, nu: float
) -> tuple[float, Array, Array]:
    """The negative log-likelihood of a design at these coordinates, and its slopes in them and in ``own``."""
    correlation, decay = matern_and_slope(squared_distances(coordinates, coordinates), nu)
    value, weights, own_slopes = seen.weigh(correlation, regressors, own)
    weights *= decay
    np.fill_diagonal(weights, 0)
    return value, weights @ coordinates - weights.sum(axis=1)[:, None] * coordinates, own_slopes


def typical_scale(dimension: int) -> float:
    return 3 * np.sqrt(dimension)


def bend_prior(log_ratio: float, pull: float) -> tuple[float, float]:
    """A cost and its slope, for scales that are so much longer than the typical one."""
    length = np.hypot(log_ratio - _BEND_SCALE, _BEND_WIDTH)
    return pull * length, pull * (log_ratio - _BEND_SCALE) / length


def negative_log_prior(scales: Array, size: int) -> tuple[float, Array]:
    """Shrinks the log scales towards a shared value, the harder the fewer points there are per input.

    Its tails are heavy, so that an input which clearly matters more, or not at all, can break away.
    """
    dimension = len(scales)
    shared = (scales.mean() - np.log(typical_scale(dimension))) / _SHARED_WIDTH
    gaps = scales - scales.mean()
    # A Student law with 4 degrees of freedom on each gap, whose variance grows with the points an input.
    width = 4 * min(0.5, size / (8 * dimension) * min(1.0, 10 / dimension) + 0.02)
    pulls = 5 * gaps / (width + gaps**2)
    value = 0.5 * shared**2 + 2.5 * np.log1p(gaps**2 / width).sum()
    stiffness = (_FEW_POINTS / size) ** 3
    value, pulls = value + 0.5 * stiffness * gaps @ gaps, pulls + stiffness * gaps
    return value, shared / (_SHARED_WIDTH * dimension) + pulls - pulls.mean()
