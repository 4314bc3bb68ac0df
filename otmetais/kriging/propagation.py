"""Expectation propagation: a process that is known to lie in a cell at each observation."""

import numpy as np

from ..bridge.arrays import Array
from .cells import Sites
from .process import Factors

# All sites move at once, by this part, until no mean would move by this many deviations: time, against noise
# in the likelihood.
_DAMPING, _SETTLED, _MOST_SWEEPS = 0.7, 0.03, 25
_LEAST_DAMPING = 0.15  # the part is halved whenever the sites begin to swing
_OPEN_END = 10.0  # deviations beyond which a cell with no upper end is closed


def propagate(
    correlation: Array,
    regressors: Array,
    nugget: float,
    log_variance: float,
    ends: tuple[Array, Array],
    start: Sites,
) -> tuple[float, Factors, Sites, Sites | None]:
    """The negative log restricted likelihood, the factors and their sites, and where to start next time."""
    variance, (low, high) = float(np.exp(log_variance)), ends
    damping, change, ahead = _DAMPING, np.inf, start
    for sweep in range(_MOST_SWEEPS):
        sites = ahead
        factors = Factors.of(correlation, regressors, nugget, sites.variances / variance)
        contrasts, residuals = factors.contrasts(), factors.residuals(sites.values)
        precisions = np.maximum(np.einsum("ij,ij->j", contrasts, contrasts), 1e-12)
        gaps, totals = factors.whiten.T @ residuals / precisions, variance / precisions
        cavities = np.maximum(totals - sites.variances, variance * factors.nugget + 1e-12 * totals)
        means = sites.values - gaps
        closed = np.where(np.isinf(high), np.maximum(means, low) + _OPEN_END * np.sqrt(cavities), high)
        matched, logs = Sites.matching(low, closed, means, cavities)
        now = gaps * cavities / totals
        then = (matched.values - sites.values + gaps) * cavities / (cavities + matched.variances)
        before, change = change, float(np.max(np.abs(then - now) / np.sqrt(cavities)))
        if sweep and change < _SETTLED:
            break
        damping = damping if change < before else max(damping / 2, _LEAST_DAMPING)
        ahead = sites.towards(matched, damping)
    # Equation 3.65 of Rasmussen and Williams, with the restricted likelihood for its normal part.
    cost = 0.5 * (factors.log_determinant + factors.freedom * log_variance + residuals @ residuals / variance)
    cost -= (logs + 0.5 * np.log(totals) + 0.5 * gaps**2 / totals).sum()
    return cost, factors, sites, ahead if change < 1 else None
