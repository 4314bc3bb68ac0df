"""The moments of a standard normal variable that is known to lie in an interval."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..bridge.arrays import Array

_NARROW = 1e-2  # on a narrower interval the closed forms lose their digits, and the variable is uniform
_FAR = 50.0  # further from 0 than this, they lose their digits too
# The least share of the variance that an interval removes. It keeps the sites of expectation propagation
# finite.
_LEAST_REDUCTION = 1e-4


class Moments(NamedTuple):
    """The log probability of each interval, and the mean and variance of the variable inside it."""

    log_probability: Array
    mean: Array
    variance: Array


def truncated_moments(low: Array, high: Array) -> Moments:
    """Return the moments for intervals with these finite ends.

    Far from 0 the distribution is exponential. An interval there is treated as a scaled copy of a nearer one.
    """
    # Mirror each interval whose centre is positive.
    sign = np.where(low + high > 0, -1.0, 1.0)
    top = np.minimum(high, -low)
    # Move a far interval to _FAR, and widen it in proportion. For the others the scale is 1.
    scale = _FAR / np.maximum(-top, _FAR)
    near_top = np.maximum(top, -_FAR)
    near = _moments_below_zero(near_top, width=np.maximum(high - low, 1e-12) / scale)
    log_density_ratio = (near_top - top) * (near_top + top) / 2
    return Moments(
        log_probability=near.log_probability + (np.log(scale) + log_density_ratio),
        mean=sign * (top + scale * (near.mean - near_top)),
        variance=scale**2 * near.variance,
    )


def _moments_below_zero(top: Array, width: Array) -> Moments:
    """Return the moments for intervals whose centres are at or under 0, where tails are accurate."""
    bottom = top - np.maximum(width, _NARROW)
    log_under_top = special.log_ndtr(top)
    log_probability = log_under_top + np.log(-np.expm1(special.log_ndtr(bottom) - log_under_top))
    density_at_top = np.exp(-0.5 * top**2 - log_probability) / np.sqrt(2 * np.pi)
    density_at_bottom = np.exp(-0.5 * bottom**2 - log_probability) / np.sqrt(2 * np.pi)
    mean = density_at_bottom - density_at_top
    variance = 1 + bottom * density_at_bottom - top * density_at_top - mean**2
    variance = np.clip(variance, 1e-7, 1 - _LEAST_REDUCTION)

    is_narrow = width < _NARROW
    centre = top - width / 2
    return Moments(
        np.where(is_narrow, np.log(width / np.sqrt(2 * np.pi)) - 0.5 * centre**2, log_probability),
        np.where(is_narrow, centre, mean),
        np.where(is_narrow, width**2 / 12, variance),
    )
