"""A kriging of where the model crashes, from pass or fail alone."""

import numpy as np

from ..bridge.arrays import Array
from ..kriging.kernels import MaternKernel, squared_distances
from ..kriging.process import Kriging
from ..kriging.trends import PolynomialTrend
from ..kriging.warping import Warp

# The scale, over the root of the dimension, and the floor of the variance. A longer scale or a lower floor
# takes fewer calls, and is too sure of where the border lies.
_SCALE, _LEAST_VARIANCE = 1.2, 1.6


def classify(points: Array, is_negative: Array) -> Kriging:
    """Krige the signed distance to the nearest run of the other kind, which is smoother than a step.

    Those distances can look regular while the border lies anywhere in the gaps. So nothing is fitted
    but the amplitude, and that has a floor which keeps the deviation as large as the gaps.
    """
    size, dimension = points.shape
    gaps = np.where(is_negative[:, None] == is_negative, np.inf, squared_distances(points, points)).min(
        axis=1
    )
    distances = np.where(is_negative, -1.0, 1.0) * np.where(np.isfinite(gaps), np.sqrt(gaps), 1.0)
    spanning = size > dimension + 5 and np.linalg.matrix_rank(points - points[0]) == dimension
    kernel = MaternKernel(np.full(dimension, _SCALE * np.sqrt(dimension)), nu=1.5)
    return Kriging(
        points,
        distances,
        kernel,
        PolynomialTrend(int(spanning)),
        Warp(),
        1e-8,
        least_variance=_LEAST_VARIANCE,
    )
