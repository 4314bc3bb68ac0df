"""How much a kriging's deviation must be raised, going by its errors (theory/kriging, "The fit")."""

import numpy as np

from .._arrays import Array
from .posterior import Kriging

LARGEST_ERROR = 4.0  # deviations that count: one wild run should not widen the whole margin for long
_MEMORY = 10  # runs, or a tenth of a large design: following the kriging as it improves, against noise
_PRIOR_SQUARE = 1.5  # counts as one earlier error, so that a few lucky runs prove nothing
# One large error among the recent ones shows an output that is rougher in places than the kriging assumes.
_ROUGH_ERRORS, _ROUGH_INFLATIONS, _ROUGH_MEMORY = [1.5, 3.0], [1.0, 1.5], 30
_MOST_PARAMETERS = 10  # of the fitted ones, whose own error widens a small design's deviation


def inflation(members: list[Kriging], errors: Array, size: int, dimension: int) -> float:
    """``errors`` are those of the runs so far, each predicted before it was learnt, in deviations."""
    ages = np.arange(len(errors))[::-1]
    weights = np.exp(-ages / max(_MEMORY, size / 10))
    ahead = (weights @ np.minimum(errors, LARGEST_ERROR) ** 2 + _PRIOR_SQUARE) / (weights.sum() + 1)
    rough = np.interp(errors[ages < _ROUGH_MEMORY].max(initial=0), _ROUGH_ERRORS, _ROUGH_INFLATIONS) ** 2
    unsure = 1 + min(dimension + 2, _MOST_PARAMETERS) / size
    return float(np.sqrt(unsure * max(rough, ahead, *map(_left_out_excess, members))))


def _left_out_excess(kriging: Kriging) -> float:
    """The mean squared leave-one-out error, in deviations, over the half nearest the limit state."""
    mean, deviation = kriging.leave_one_out()
    near = np.abs(kriging.margins) <= np.median(np.abs(kriging.margins))
    errors = np.abs(kriging.warp(kriging.margins) - mean)[near] / deviation[near]
    return float(np.mean(np.minimum(errors, LARGEST_ERROR) ** 2))
