"""The probability of a region that is known only from some points inside it and some outside."""

import numpy as np

from ..bridge.arrays import Array, chunks
from ..kriging.kernels import squared_distances
from .proposals import Isotropic, draw

_DRAWS, _REACH = 10_000, 1e-3  # and the probability that they aim at
_MOST_POINTS = 5000


def probability_near(points: Array, is_inside: Array) -> float:
    """That of the normal standard space lying nearer to a point inside than to any other."""
    points, is_inside = points[:_MOST_POINTS], is_inside[:_MOST_POINTS]
    sample, ratios = draw(Isotropic.reaching(points.shape[1], _REACH), _DRAWS, np.random.default_rng(0))
    nearest = [squared_distances(sample[rows], points).argmin(axis=1) for rows in chunks(_DRAWS, 500)]
    return float(np.average(is_inside[np.concatenate(nearest)], weights=ratios))
