"""The priors on a kriging's hyperparameters. Each is a penalty that is added to the cost of a fit."""

import numpy as np

from ..bridge.arrays import Array

# The penalty for each unit of the log nugget. Variation is taken as signal, unless the runs clearly show that
# it is noise.
NUGGET_PENALTY = 0.3
# The reward for each unit of the log process variance, which makes the prior flat in the standard deviation.
# Quantised or noisy values cannot rule out a small wave on the trend, and the likeliest variance would often
# be 0. This prior raises the variance to the largest that they do not rule out.
VARIANCE_REWARD = 0.5

# Under about this many runs, the scales are held close to each other. A dozen runs can make an oblique kink
# look, with confidence, like a function of one input. The price is a slower start where the inputs do differ.
_FEW_RUNS = 25
_MEAN_LOG_SCALE_STD = 1.5  # of the normal prior on the mean log scale, which is centred on the typical scale
# The centre of ``curvature_prior``, relative to the typical scale, and the width over which it is rounded.
_CURVATURE_LOG_RATIO = np.log(0.5)
_CURVATURE_WIDTH = 0.3


def typical_scale(dimension: int) -> float:
    """Return the correlation length that is expected before any run, in standard space."""
    return 3 * np.sqrt(dimension)


def curvature_prior(log_ratio: float, weight: float) -> tuple[float, float]:
    """Return a penalty and its derivative, for scales that are exp(``log_ratio``) times the typical one.

    It keeps a gentle curvature possible where the runs give no values, and so say little about the scales.
    Far from its centre, it grows by ``weight`` each time that all the scales change by a factor e.
    """
    offset = log_ratio - _CURVATURE_LOG_RATIO
    rounded_distance = np.hypot(offset, _CURVATURE_WIDTH)
    return weight * rounded_distance, weight * offset / rounded_distance


def scales_prior(log_scales: Array, size: int) -> tuple[float, Array]:
    """Return a penalty and its gradient, which draw the log scales towards their mean.

    It is stronger when there are fewer runs for each input. Its tails are heavy, so that an input which
    clearly matters more than the others, or not at all, can have a very different scale.
    """
    dimension = len(log_scales)
    mean_score = (log_scales.mean() - np.log(typical_scale(dimension))) / _MEAN_LOG_SCALE_STD
    offsets = log_scales - log_scales.mean()

    # Each offset has a Student distribution with 4 degrees of freedom, which widens with the runs per input.
    squared_width = 4 * min(0.5, size / (8 * dimension) * min(1.0, 10 / dimension) + 0.02)
    penalty = 0.5 * mean_score**2 + 2.5 * np.log1p(offsets**2 / squared_width).sum()
    in_offsets = 5 * offsets / (squared_width + offsets**2)

    # On a small design, a normal prior on the offsets is added.
    precision = (_FEW_RUNS / size) ** 3
    penalty = penalty + 0.5 * precision * offsets @ offsets
    in_offsets = in_offsets + precision * offsets
    return penalty, mean_score / (_MEAN_LOG_SCALE_STD * dimension) + in_offsets - in_offsets.mean()
