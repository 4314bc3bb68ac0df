"""Thin intersections, such as an outcrossing (theory/systems, "Thin intersections").

Two conditions with nearly opposite margins enclose a slab that no sample would meet. Its probability is
proportional to its thickness, so it is widened by a known factor, which the estimate is divided by.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from .logic import Rule

# The thickness aimed at, in standard space: the share of a sample that meets the slab, against the bias
# from the density's curvature across it. A slab is left alone unless it is this many times thinner.
_THICKNESS, _LEAST_FACTOR = 0.15, 3
_MOST_FACTOR = 1e10  # beyond it, the gap between the margins is their rounding error
_LEAST_RUNS, _MOST_CONDITIONS = 5, 30


@dataclass(frozen=True)
class Thickening(Stored):
    """The margin of condition ``first`` is about minus ``ratio`` times that of ``second``."""

    first: int
    second: int
    ratio: float
    factor: float

    def __call__(self, margins: Array) -> Array:
        one, other = margins[:, self.first], self.ratio * margins[:, self.second]
        centre, half = (one - other) / 2, self.factor * (one + other) / 2
        margins = margins.copy()
        margins[:, self.first], margins[:, self.second] = half + centre, half - centre
        return margins

    def bias(self, margins: Array, weights: Array) -> float:
        """The relative excess of the widened probability, from how the failing points lean to one face."""
        one, other = margins[:, 0], margins[:, 1]
        squares = float(weights @ np.square(one + other)) / 4
        rate = 3 * float(weights @ (one - other)) / 2 / squares  # of the log density across the slab
        return rate**2 * squares / 6


def find_thickening(rule: Rule, points: Array, margins: Array) -> Thickening | None:
    """From runs that are spread over the inputs."""
    ran = ~np.isnan(margins).any(axis=1)
    if (
        isinstance(rule, int)
        or rule[0] != "all"
        or len(rule[1]) > _MOST_CONDITIONS
        or ran.sum() < _LEAST_RUNS
    ):
        return None
    found = []
    for first, second in combinations([part for part in rule[1] if isinstance(part, int)], 2):
        one, other = margins[ran, first], margins[ran, second]
        if one @ other < 0:
            ratio = -float(one @ other / (other @ other))
            gap, slope = np.sqrt(np.mean(np.square(one + ratio * other))), one.std() / points[ran].std()
            if _LEAST_FACTOR * gap < _THICKNESS * slope < _MOST_FACTOR * gap:
                found.append(Thickening(first, second, ratio, float(_THICKNESS * slope / gap)))
    return max(found, key=lambda one: one.factor, default=None)
