"""The initial design of experiments."""

import numpy as np
import openturns as ot
from scipy import optimize, special, stats

from ..bridge.arrays import Array

# The largest standard coordinate of a point of the initial design, or of an exploration point.
WIDEST_COORDINATE = 5.0
# The reliability index that the design reaches on average. A wider design meets rare failures sooner, and a
# narrower one learns common failures with fewer runs.
_TYPICAL_RELIABILITY_INDEX = 4.0
# For a design with more coordinates in all, simulated annealing takes seconds and gains little.
_MOST_ANNEALED_COORDINATES = 1000


def default_design_size(dimension: int) -> int:
    """Return the number of points of the initial design, when neither the user nor auxiliary data set it."""
    return max(10, 2 * dimension)


def space_filling_design(size: int, dimension: int) -> Array:
    """Return a (size, dimension) Latin hypercube in standard space, wide enough to reach the tails.

    Its marginals are truncated normal distributions. On average, its points lie as far from the origin as
    the failures of an event with a reliability index of 4. So the marginals are nearly uniform on [-5, 5]
    in two dimensions, and nearly standard normal in a hundred.
    """
    experiment = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(0.0, 1.0)] * dimension), size)
    if size > 1 and size * dimension <= _MOST_ANNEALED_COORDINATES:
        experiment = ot.SimulatedAnnealingLHS(experiment, ot.SpaceFillingPhiP())
    uniform_points = np.array(experiment.generate())

    scale = _marginal_scale(dimension)
    tail = special.ndtr(-WIDEST_COORDINATE / scale)  # the probability that is cut off on each side
    return scale * special.ndtri(tail + (1 - 2 * tail) * uniform_points)


def _marginal_scale(dimension: int) -> float:
    """Return the standard deviation that the design's marginals have before they are truncated."""
    # No truncated normal distribution reaches the variance of the uniform one.
    largest_variance = 0.99 * WIDEST_COORDINATE**2 / 3
    variance = min(1 + _TYPICAL_RELIABILITY_INDEX**2 / dimension, largest_variance)

    def excess_variance(scale: float) -> float:
        bound = WIDEST_COORDINATE / scale
        return stats.truncnorm.var(-bound, bound, scale=scale) - variance

    return optimize.brentq(excess_variance, 0.5, 100, xtol=1e-3)


def distinct_rows(points: Array) -> Array:
    """Return the sorted indices of the points that do not repeat an earlier one to nine decimals."""
    rounded = points.round(9) + 0.0  # adding 0 turns -0 into 0
    _, first_rows = np.unique(rounded, axis=0, return_index=True)
    return np.sort(first_rows)
