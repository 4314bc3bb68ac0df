"""Misclassification probabilities, where runs give only bounds (theory/outputs, "Signs are sure").

Expectation propagation ends on a normal distribution. For a run on a plateau, that has the right mean and
variance, and yet puts up to a sixth of its mass on the wrong side of the limit state. Here each run gets back
a truncated normal distribution with those moments. The effects on a point's tail are multiplied over the
runs.

U is the distance of a mean from the limit state, in standard deviations.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from .truncated_normal import truncated_moments

if TYPE_CHECKING:
    from .process import Kriging

_CERTAIN_U = 8.0  # beyond this, a sign is certain
_LARGEST_CORRELATION = 0.9999

# A table of standard normal distributions that are truncated from below, each at a depth under its centre.
# It gives their moments, and the U of each with the limit state at the truncation. The first is nearly
# exponential, and no truncated normal distribution has a smaller U.
_DEPTHS = np.linspace(-6, 8, 281)
_TRUNCATED = truncated_moments(-_DEPTHS, np.full(len(_DEPTHS), 20.0))
_TRUNCATED_U = (_DEPTHS + _TRUNCATED.mean) / np.sqrt(_TRUNCATED.variance)


def one_sided_standard_deviations(
    kriging: "Kriging", points: Array, mean: Array, std: Array, inflation: float
) -> Array:
    """Return ``std``, lowered in place to allow for the known signs of the runs.

    Once multiplied by ``inflation``, the result gives each point's misclassification probability.
    """
    signs = kriging.run_signs
    runs = np.flatnonzero(signs.u < _CERTAIN_U * inflation)
    if not len(runs):
        return std
    u = np.abs(mean) / std / inflation
    uncertain = np.flatnonzero((u > 0) & (u < _CERTAIN_U))
    for block in kriging.blocks(len(uncertain)):
        rows = uncertain[block]
        covariance = kriging.covariance_with_runs(runs, points[rows])
        correlations = signs.scale[runs, None] * covariance * (np.sign(mean[rows]) / std[rows])
        std[rows] *= u[rows] / _equivalent_u(u[rows], signs.u[runs] / inflation, correlations)
    return std


def _equivalent_u(u: Array, u_of_runs: Array, correlations: Array) -> Array:
    """Return, for m points, the U at which a normal distribution has the point's true tail. It is >= ``u``.

    ``correlations`` is (runs, m). Each run and each point is counted positive on its own side.
    """
    # Each run, standardised, is a truncated normal variable. These are its parameters before truncation.
    u_of_runs = np.maximum(u_of_runs, _TRUNCATED_U[0])[:, None]
    depths = np.interp(u_of_runs, _TRUNCATED_U, _DEPTHS)
    run_stds = 1 / np.sqrt(np.interp(depths, _DEPTHS, _TRUNCATED.variance))
    run_means = depths * run_stds - u_of_runs

    # The distribution of each standardised point, before the truncation of each run.
    correlations = correlations.clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION)
    point_means = correlations * run_means
    point_variances = 1 + correlations**2 * (run_stds**2 - 1)
    # Given the point's value, the run's depth changes at this rate, and its precision by this factor squared.
    depth_rates = correlations * run_stds / point_variances
    sharpening = np.sqrt(point_variances / (1 - correlations**2))

    def log_density_ratio(distance: Array | float) -> Array:
        """Return log(true density / normal density), up to a constant, at the mean of the tail so far out."""
        tail_mean = -np.exp(-0.5 * np.square(distance) - special.log_ndtr(-distance)) / np.sqrt(2 * np.pi)
        offsets = tail_mean - point_means
        log_on_own_side = special.log_ndtr((depths + depth_rates * offsets) * sharpening)
        by_run = log_on_own_side + (tail_mean**2 - offsets**2 / point_variances) / 2
        return np.asarray(by_run.sum(axis=0))

    # The constant is set so that a mean of 0 keeps a probability of one half. No tail may get heavier.
    log_factor = np.minimum(log_density_ratio(u) - log_density_ratio(0.0), 0)
    return np.maximum(-special.ndtri_exp(special.log_ndtr(-u) + log_factor), u)
