"""How much a kriging's deviation must be raised, going by its errors (theory/kriging, "The error bar")."""

from typing import TYPE_CHECKING

import numpy as np

from ..bridge.arrays import Array
from ..kriging.process import Kriging

if TYPE_CHECKING:
    from .surrogate import Surrogate

LARGEST_ERROR = 4.0  # deviations that count: one wild run should not widen the whole margin for long
_MEMORY = 10  # runs, or a tenth of a large design: following the kriging as it improves, against noise
_PRIOR_SQUARE = 1.5  # counts as one earlier error, so that a few lucky runs prove nothing
_MOST_PARAMETERS = 10  # of the fitted ones, whose own error widens a small design's deviation
_LEAST_SQUARE = 0.5  # of the likeliest factor: errors that are smaller still are put down to luck


def calibrate(surrogate: "Surrogate", errors: Array, size: int, dimension: int) -> tuple[float, float]:
    """A cautious factor on the deviation, and its ratio to the likeliest one.

    ``errors`` are those of the runs so far, each predicted before it was learnt, in deviations.
    """
    weights = np.exp(-np.arange(len(errors))[::-1] / max(_MEMORY, size / 10))
    ahead = (weights @ np.minimum(errors, LARGEST_ERROR) ** 2 + _PRIOR_SQUARE) / (weights.sum() + 1)
    left_out = max(map(_left_out_excess, surrogate.members))
    cautious = (1 + min(dimension + 2, _MOST_PARAMETERS) / surrogate.told) * max(1.0, ahead, left_out)
    likeliest = max((ahead + left_out) / 2, _LEAST_SQUARE)
    return float(np.sqrt(cautious)), float(np.sqrt(cautious / likeliest))


def _left_out_excess(kriging: Kriging) -> float:
    """The mean squared leave-one-out error, in deviations, over the half nearest the limit state."""
    mean, deviation = kriging.leave_one_out()
    distances = kriging.observation_model.distances_to_limit_state(kriging.margins, mean)
    errors = kriging.errors(kriging.margins, mean, deviation)
    if not (is_test := ~np.isnan(errors)).any():
        return 1.0
    near = is_test & (distances <= np.median(distances[is_test]))
    return float(np.mean(np.minimum(errors[near], LARGEST_ERROR) ** 2))
