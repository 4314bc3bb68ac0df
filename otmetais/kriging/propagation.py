"""Expectation propagation: a process that is known to lie in a cell at each observation."""

import numpy as np

from ..bridge.arrays import Array
from .cells import Sites
from .process import Factors

# All sites move at once, by this part, until no mean would move by this many deviations: time, against noise
# in the likelihood.
_DAMPING, _SETTLED, _MOST_SWEEPS = 0.8, 0.03, 50
_KEPT = 4  # times less, for sites that a kriging keeps: many half-lines move outwards only by small steps
# The part is halved whenever the means turn back by this cosine, and else grows again by this factor.
_LEAST_DAMPING, _TURN, _RECOVERY = 0.15, -0.5, 1.3
_OPEN_END = 10.0  # deviations beyond which a cell with no upper end is closed


def propagate(
    correlation: Array,
    regressors: Array,
    nugget: float,
    log_variance: float,
    ends: tuple[Array, Array],
    start: Sites,
    is_kept: bool = False,
) -> tuple[float, Factors, Sites, Sites | None]:
    """The negative log restricted likelihood, the factors and their sites, and where to start next time.

    An observation whose two ``ends`` are equal is a value, and keeps its site.
    """
    variance, rows = float(np.exp(log_variance)), np.flatnonzero(ends[0] < ends[1])
    low, high = ends[0][rows], ends[1][rows]
    damping, moves, ahead = _DAMPING, np.zeros(len(rows)), start
    for sweep in range(_MOST_SWEEPS):
        sites, own = ahead, ahead[rows]
        factors = Factors.of(correlation, regressors, nugget, sites.variances / variance)
        contrasts, residuals = factors.contrasts(rows), factors.residuals(sites.values)
        precisions = np.maximum(np.einsum("ij,ij->j", contrasts, contrasts), 1e-12)
        gaps, totals = residuals @ contrasts / precisions, variance / precisions
        cavities = np.maximum(totals - own.variances, variance * factors.nugget + 1e-12 * totals)
        means = own.values - gaps
        closed = np.where(np.isinf(high), np.maximum(means, low) + _OPEN_END * np.sqrt(cavities), high)
        matched, logs = Sites.matching(low, closed, means, cavities)
        then = (matched.values - means) / (cavities + matched.variances)
        before, moves = moves, (then - gaps / totals) * np.sqrt(cavities)
        change = np.abs(moves).max(initial=0)
        if sweep and change < _SETTLED / (_KEPT if is_kept else 1):
            break
        has_turned = moves @ before < _TURN * np.linalg.norm(moves) * np.linalg.norm(before)
        damping = max(damping / 2, _LEAST_DAMPING) if has_turned else min(damping * _RECOVERY, _DAMPING)
        ahead = sites.towards(matched, damping, rows)
    # Equation 3.65 of Rasmussen and Williams, with the restricted likelihood for its normal part.
    cost = 0.5 * (factors.log_determinant + factors.freedom * log_variance + residuals @ residuals / variance)
    cost -= (logs + 0.5 * np.log(totals) + 0.5 * gaps**2 / totals).sum()
    return cost, factors, sites, ahead if change < 1 else None
