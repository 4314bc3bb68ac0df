"""Calibration of the kriging standard deviation on the observed errors (theory/kriging, "The error bar").

A standardised error is the error of a prediction divided by its standard deviation. The mean square of
such errors is 1 if the kriging variance is right. Otherwise it is the factor that the variance lacks.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..bridge.arrays import Array
from ..kriging.process import Kriging

if TYPE_CHECKING:
    from .surrogate import Surrogate

# Standardised errors are clipped here, so that one outlier does not widen the margin of uncertainty for long.
LARGEST_ERROR = 4.0
# The weight of an error falls by a factor e over this many later runs, or over a tenth of a large design.
# A shorter memory follows the kriging better as it improves, but gives a noisier factor.
_MEMORY = 10
# A squared error that is counted as one earlier observation, so that a few lucky runs prove nothing.
_PRIOR_SQUARED_ERROR = 1.5
# The error of the fitted hyperparameters adds variance on a small design. At most this many of them count.
_MOST_HYPERPARAMETERS = 10
# The lower bound on the likeliest factor on the variance. Errors that are smaller still are taken as luck.
_LEAST_VARIANCE_FACTOR = 0.5


def calibrate(surrogate: "Surrogate", errors: Array, size: int, dimension: int) -> tuple[float, float]:
    """Return a cautious factor on the standard deviation (at least 1), and its ratio to the likeliest one.

    ``errors`` are the standardised errors of the runs so far, oldest first. Each run was predicted before
    it joined the design. ``size`` and ``dimension`` are the shape of the design.
    """
    sequential = _recent_mean_square(errors, size)
    leave_one_out = max(_leave_one_out_mean_square(kriging) for kriging in surrogate.members)

    hyperparameters = min(dimension + 2, _MOST_HYPERPARAMETERS)
    small_design_factor = 1 + hyperparameters / surrogate.effective_size
    cautious = small_design_factor * max(1.0, sequential, leave_one_out)
    likeliest = max((sequential + leave_one_out) / 2, _LEAST_VARIANCE_FACTOR)
    return float(np.sqrt(cautious)), float(np.sqrt(cautious / likeliest))


def _recent_mean_square(errors: Array, size: int) -> float:
    """Return the weighted mean square of the errors, in which the latest ones count most."""
    ages = np.arange(len(errors))[::-1]
    weights = np.exp(-ages / max(_MEMORY, size / 10))
    squares = np.minimum(errors, LARGEST_ERROR) ** 2
    return (weights @ squares + _PRIOR_SQUARED_ERROR) / (weights.sum() + 1)


def _leave_one_out_mean_square(kriging: Kriging) -> float:
    """Return the mean square of the standardised errors, for the half of the runs nearest the limit state."""
    mean, std = kriging.leave_one_out()
    distances = kriging.observation_model.distances_to_limit_state(kriging.g_values, mean)
    errors = kriging.errors(kriging.g_values, mean, std)
    is_informative = ~np.isnan(errors)
    if not is_informative.any():
        return 1.0
    is_near = is_informative & (distances <= np.median(distances[is_informative]))
    return float(np.mean(np.minimum(errors[is_near], LARGEST_ERROR) ** 2))
