"""The initial design."""

import numpy as np
import openturns as ot
from scipy import optimize, special, stats

from ..bridge.arrays import Array

# The furthest that a design or a scout takes an input, and the reliability index that
# the design reaches on average: a wider design meets rare failures sooner, and a narrower one
# learns common ones with fewer runs.
WIDEST_COORDINATE, _REACH = 5.0, 4.0


def default_design_size(dimension: int) -> int:
    return max(10, 2 * dimension)


def space_filling_design(size: int, dimension: int) -> Array:
    """A Latin hypercube in standard space, wide enough to reach the tails.

    Its marginals are truncated normals whose points lie, on average, as far out as failures at a
    reliability index of 4 do: uniform on [-5, 5] in two dimensions, close to standard in a hundred.
    """
    experiment = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(0.0, 1.0)] * dimension), size)
    if size > 1 and size * dimension <= 1000:  # beyond this, annealing takes seconds and gains little
        experiment = ot.SimulatedAnnealingLHS(experiment, ot.SpaceFillingPhiP())
    cube = np.array(experiment.generate())
    variance = min(1 + _REACH**2 / dimension, 0.99 * WIDEST_COORDINATE**2 / 3)

    def excess(scale: float) -> float:
        return (
            stats.truncnorm.var(-WIDEST_COORDINATE / scale, WIDEST_COORDINATE / scale, scale=scale) - variance
        )

    scale = optimize.brentq(excess, 0.5, 100, xtol=1e-3)
    tail = special.ndtr(-WIDEST_COORDINATE / scale)
    return scale * special.ndtri(tail + (1 - 2 * tail) * cube)


def distinct_rows(points: Array) -> Array:
    """Indices, in order, of the first of each group of points that coincide to nine decimals."""
    return np.sort(np.unique(points.round(9) + 0.0, axis=0, return_index=True)[1])
