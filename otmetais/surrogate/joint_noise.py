"""The noise of a system of several noisy conditions (theory/systems, "Many outputs").

The minimum of many nearly equal noisy outputs is lower on average than any one of them, unless they all have
the same noise. So the rule is applied under several draws of the joint noise.
"""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..events.logic import Rule, combine
from .posterior import Posterior

# The number of runs whose leave-one-out errors serve as draws of the noise, each with both signs.
# More draws take time, and have less sampling error.
_DRAWS = 16
# Beyond this value of the U function, noise does not change the sign of g.
_LARGEST_U = 7


def noise_draws(errors: Array, noise_stds: Array) -> Array:
    """Return draws of the joint noise, one a row, from the (n, conditions) leave-one-out errors.

    They are the errors of the latest runs, with each column scaled to its condition's noise level.
    """
    errors = errors[-_DRAWS:]
    root_mean_squares = np.sqrt(np.mean(errors**2, axis=0))
    return errors * noise_stds / np.maximum(root_mean_squares, 1e-300)


def with_joint_noise(
    posterior: Posterior, rule: Rule, u_table: Array, stds: Array, draws: Array
) -> Posterior:
    """Return the posterior with the noise of the whole system in place of that of the deciding condition.

    ``u_table`` and ``stds`` are the signed U functions and the standard deviations, with a row for each point
    and a column for each condition. ``draws`` come from ``noise_draws``.
    """
    rows = np.flatnonzero(np.abs(posterior.signed_u) < _LARGEST_U)
    near = posterior[rows]
    u_table = u_table[rows].astype(np.float32)
    inverse_stds = (1 / stds[rows]).astype(np.float32)

    noisy_u = np.empty((2, len(draws), len(rows)))
    for index, draw in enumerate(draws.astype(np.float32)):
        shifts = draw * inverse_stds
        noisy_u[0, index] = combine(rule, u_table + shifts)
        noisy_u[1, index] = combine(rule, u_table - shifts)
    changes_of_g = (noisy_u - combine(rule, u_table)) * near.standard_deviation

    mean = near.mean + changes_of_g.mean(axis=(0, 1))
    noise = changes_of_g.std(axis=(0, 1))
    std = np.hypot(near.reducible_std, noise)
    result = posterior[np.arange(len(posterior.mean))]  # a copy
    result.overwrite(rows, replace(near, mean=mean, standard_deviation=std, noise=noise))
    return result
