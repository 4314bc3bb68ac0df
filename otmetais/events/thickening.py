"""Widening a thin intersection, such as an outcrossing (theory/systems, "Thin intersections").

Two conditions with nearly opposite limit-state values enclose a slab that is too thin for any sample to hit.
Its probability is proportional to its thickness. So the slab is widened by a known factor, and the estimate
is divided by that factor.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from .logic import Rule

# The thickness of the widened slab, in standard space. More of a sample hits a thicker slab, but the
# curvature of the density across it gives a larger bias.
_THICKNESS = 0.15
_MIN_FACTOR = 3  # a slab that would be widened less is left as it is
_MAX_FACTOR = 1e10  # beyond it, the thickness is only the rounding error of the limit-state values
_MIN_RUNS = 5  # the successful runs that are needed to recognise a slab
_MAX_CONDITIONS = 30  # a larger intersection is not searched, since every pair is tried


@dataclass(frozen=True)
class Thickening(Stored):
    """Widens the slab between the conditions ``first`` and ``second`` by ``factor``.

    The limit-state value of ``first`` is about ``-ratio`` times that of ``second``.
    """

    first: int
    second: int
    ratio: float
    factor: float

    def __call__(self, g: Array) -> Array:
        """Return the (n, conditions) limit-state values of the widened event, from those of the event."""
        g_first = g[:, self.first]
        g_second = self.ratio * g[:, self.second]
        offset = (g_first - g_second) / 2  # 0 on the middle surface of the slab
        half_gap = self.factor * (g_first + g_second) / 2  # minus half the widened thickness
        widened = g.copy()
        widened[:, self.first] = half_gap + offset
        widened[:, self.second] = half_gap - offset
        return widened

    def bias(self, g: Array, weights: Array) -> float:
        """Return the relative amount by which the widening overestimates the probability.

        ``g`` holds the (n, 2) widened limit-state values of failing points, whose ``weights`` add up to 1.
        The more the points gather near one face of the slab, the more the density varies across it.
        """
        g_first = g[:, 0]
        g_second = g[:, 1]
        mean_square_half_gap = float(weights @ np.square(g_first + g_second)) / 4
        mean_difference = float(weights @ (g_first - g_second))
        log_density_slope = 3 * mean_difference / 2 / mean_square_half_gap
        return log_density_slope**2 * mean_square_half_gap / 6


def find_thickening(rule: Rule, points: Array, g: Array) -> Thickening | None:
    """Return the widening of the thinnest slab between two conditions of an intersection, or None.

    ``points`` are standard points that are spread over the inputs, and ``g`` their limit-state values.
    """
    if isinstance(rule, int):
        return None
    kind, parts = rule
    succeeded = ~np.isnan(g).any(axis=1)
    if kind != "all" or len(parts) > _MAX_CONDITIONS or succeeded.sum() < _MIN_RUNS:
        return None
    conditions = [part for part in parts if isinstance(part, int)]
    found = []
    for first, second in combinations(conditions, 2):
        g_first = g[succeeded, first]
        g_second = g[succeeded, second]
        if g_first @ g_second < 0:
            ratio = -float(g_first @ g_second / (g_second @ g_second))
            gap = np.sqrt(np.mean(np.square(g_first + ratio * g_second)))
            slope = g_first.std() / points[succeeded].std()
            wanted_gap = _THICKNESS * slope
            if _MIN_FACTOR * gap < wanted_gap < _MAX_FACTOR * gap:
                found.append(Thickening(first, second, ratio, float(wanted_gap / gap)))
    return max(found, key=lambda thickening: thickening.factor, default=None)
