"""Closed forms for the prediction of the process at each run, from all the other runs.

Each function returns the (n,) means, and the (n,) variances divided by the process variance. ``weights`` are
the kriging's kernel weights, and ``contrasts`` come from ``Factors.contrasts``.
"""

import numpy as np

from ..bridge.arrays import Array
from .factors import squared_column_norms


def precisions(contrasts: Array) -> Array:
    """Return the inverse variance of each observation given the others, times the process variance."""
    return np.maximum(squared_column_norms(contrasts), 1e-12)


def with_independent_noise(
    values: Array, weights: Array, contrasts: Array, noise_variance: Array | float
) -> tuple[Array, Array]:
    """Return the predictions when each observation has its own noise, or none."""
    precision = precisions(contrasts)
    return values - weights / precision, 1 / precision - noise_variance


def with_correlated_noise(
    values: Array, weights: Array, contrasts: Array, noise_covariance: Array
) -> tuple[Array, Array]:
    """Return the predictions when the other runs also tell something of the left-out run's noise."""
    precision = precisions(contrasts)
    noise_contrasts = contrasts @ noise_covariance
    # The weight of each observation in the prediction at its own point, when it is not left out.
    own_weight = 1 - np.einsum("ij,ij->j", contrasts, noise_contrasts)
    mean = values - noise_covariance @ weights - own_weight * weights / precision
    variance = (
        own_weight**2 / precision + np.diagonal(noise_covariance) - squared_column_norms(noise_contrasts)
    )
    return mean, variance


def with_gradients(values: Array, weights: Array, contrasts: Array, rows: Array) -> tuple[Array, Array]:
    """Return the predictions when the runs in ``rows`` have slopes, which are left out with their values.

    The observations are the n values, and then the slopes of those runs, one axis after the other.
    """
    size = len(values)
    variances = 1 / np.maximum(np.square(contrasts[:, :size]).sum(axis=0), 1e-12)
    errors = weights[:size] * variances

    # For each run with slopes: the indices of its observations, with the value first.
    slope_indices = np.arange(size, len(weights)).reshape(-1, len(rows)).T
    indices = np.column_stack([rows, slope_indices])
    # Its block of the precision is inverted with a unit diagonal, since values and slopes differ in scale.
    blocks = contrasts.T[indices]
    norms = np.linalg.norm(blocks, axis=2) + 1e-150
    blocks = blocks / norms[:, :, None]
    block_precisions = blocks @ blocks.transpose(0, 2, 1) + 1e-12 * np.eye(indices.shape[1])
    covariances_with_value = np.linalg.inv(block_precisions)[:, 0]
    covariances_with_value /= norms * norms[:, :1]
    errors[rows] = (covariances_with_value * weights[indices]).sum(axis=1)
    variances[rows] = covariances_with_value[:, 0]
    return values - errors, variances
