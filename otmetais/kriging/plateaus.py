"""How much a new run can tell where the output may be on a plateau."""

import numpy as np

from ..bridge.arrays import Array
from .truncated_normal import truncated_moments

_CERTAIN = 8.0  # beyond this many standard deviations from its edge, a point is surely on or off a plateau


def expected_variance_reduction(edges: tuple[float, float], mean: Array, std: Array) -> Array:
    """Return the share of each point's variance that a run there is expected to remove, from 0 to 1.

    The output is constant where the process is under the first edge, or over the second; an infinite edge
    means no plateau. A run off the plateaus removes all the variance. A run on one gives only a bound.
    """
    shares = np.ones(len(mean))
    for sign, edge in zip((1, -1), edges):
        if not np.isfinite(edge):
            continue
        # Standardised, and mirrored for the upper plateau, so that the plateau lies under its edge.
        standard_edge = (sign * (edge - mean) / std).clip(-_CERTAIN, _CERTAIN)
        on_plateau = truncated_moments(np.full(len(mean), -2 * _CERTAIN), standard_edge)
        shares -= np.exp(on_plateau.log_probability) * on_plateau.variance
    return shares.clip(0, 1)
