"""The chance of a wrong sign, where runs tell less than their values (theory/outputs, "Signs are sure").

Expectation propagation ends on a normal law. Of a run on a flat, that has the right mean and variance, and
yet gives it up to one chance in six of lying on the other side. Here each run gets back its cut-off law, and
what that does to a point's tail is multiplied over the runs.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from .cells import truncate

if TYPE_CHECKING:
    from .process import Kriging

_CERTAIN_U = 8.0  # beyond this many standard deviations, a sign is certain
_MOST_CORRELATED = 0.9999
# A standard normal law that is cut off at each depth under its centre: its deviation, and how many of those
# its mean lies from the cut. The first is all but exponential, and no such law has its mean nearer.
_DEPTHS = np.linspace(-6, 8, 281)
_, _SHIFTS, _VARIANCES = truncate(-_DEPTHS, np.full(len(_DEPTHS), 20.0))
_SAFETIES = (_DEPTHS + _SHIFTS) / np.sqrt(_VARIANCES)


def one_sided_standard_deviations(
    kriging: "Kriging", points: Array, mean: Array, std: Array, inflation: float
) -> Array:
    """Return ``std``, lowered in place to allow for the known signs of the runs.

    Once multiplied by ``inflation``, the result gives each point's misclassification probability.
    """
    u_of_runs, run_factors = kriging.run_signs
    runs = np.flatnonzero(u_of_runs < _CERTAIN_U * inflation)
    if not len(runs):
        return std
    u = np.abs(mean) / std / inflation
    uncertain = np.flatnonzero((u > 0) & (u < _CERTAIN_U))
    for block in kriging.blocks(len(uncertain)):
        rows = uncertain[block]
        covariance = kriging.covariance_with_runs(runs, points[rows])
        correlations = run_factors[runs, None] * covariance * (np.sign(mean[rows]) / std[rows])
        std[rows] *= u[rows] / surer(u[rows], u_of_runs[runs] / inflation, correlations)
    return std


def surer(safeties: Array, of_runs: Array, correlations: Array) -> Array:
    """The (m,) ``safeties`` of points, raised to those at which a normal law would have their true tails.

    All are deviations from 0, on a point's or a run's own side; ``correlations`` (runs, m) are of those.
    """
    of_runs = np.maximum(of_runs, _SAFETIES[0])[:, None]
    depths = np.interp(of_runs, _SAFETIES, _DEPTHS)
    spreads = 1 / np.sqrt(np.interp(depths, _DEPTHS, _VARIANCES))
    slopes = correlations.clip(-_MOST_CORRELATED, _MOST_CORRELATED)
    variances, centres = 1 + slopes**2 * (spreads**2 - 1), slopes * (depths * spreads - of_runs)
    pulls, steepness = slopes * spreads / variances, np.sqrt(variances / (1 - slopes**2))

    def log_ratio(tails: Array | float) -> Array:
        """Of the true density to the normal one but for a constant, at the mean of a tail."""
        place = -np.exp(-0.5 * np.square(tails) - special.log_ndtr(-tails)) / np.sqrt(2 * np.pi)
        gaps = place - centres
        logs = special.log_ndtr((depths + pulls * gaps) * steepness) + (place**2 - gaps**2 / variances) / 2
        return np.asarray(logs.sum(axis=0))

    # The constant leaves even odds at a mean of 0, and no tail gets heavier.
    change = np.minimum(log_ratio(safeties) - log_ratio(0.0), 0)
    return np.maximum(-special.ndtri_exp(special.log_ndtr(-safeties) + change), safeties)
