"""The probability of a region that is known only from some points inside it and some outside."""

import numpy as np

from ..bridge.arrays import Array, chunks
from ..kriging.kernels import squared_distances
from .proposals import Isotropic, draw

_DRAWS = 10_000
_SMALLEST_REGION = 1e-3  # the draws are spread widely enough to meet a region of this probability
_MOST_POINTS = 5000  # the later ones are ignored


def probability_near(points: Array, is_inside: Array) -> float:
    """Return the probability that the nearest of the ``points`` (n, d) to a random input is one inside.

    The points are in the normal standard space. ``is_inside`` has one flag for each.
    """
    points = points[:_MOST_POINTS]
    is_inside = is_inside[:_MOST_POINTS]
    proposal = Isotropic.reaching(points.shape[1], _SMALLEST_REGION)
    sample, ratios = draw(proposal, _DRAWS, np.random.default_rng(0))
    nearest = [squared_distances(sample[rows], points).argmin(axis=1) for rows in chunks(_DRAWS, 500)]
    return float(np.average(is_inside[np.concatenate(nearest)], weights=ratios))
