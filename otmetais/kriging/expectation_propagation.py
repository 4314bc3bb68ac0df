"""Expectation propagation, for a process that is known to lie in an interval at each observation.

This is section 3.6 of Rasmussen and Williams (2006), with an interval in the place of the probit. Each
interval is replaced by a *site*: a noisy normal observation. The *cavity* of an observation is the
distribution of the process there, given all the other sites. A site is right when it moves its cavity to the
same mean and variance as the interval would.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from .factors import Factors
from .leave_one_out import precisions
from .truncated_normal import truncated_moments

# The sweeps end when no mean would move by this many standard deviations, or after so many. Ending sooner
# saves time, and makes the likelihood noisier.
_TOLERANCE = 0.03
_MOST_SWEEPS = 50
# The tolerance is divided by this for the sites that a kriging keeps. Where there are many half-lines, their
# sites move outwards only by small steps.
_FINAL_TIGHTENING = 4
# All the sites move at once, by a share of the full step. The share is halved when the means turn back, that
# is, when two moves have a cosine under _REVERSAL_COSINE. Otherwise it grows again.
_LARGEST_STEP = 0.8
_SMALLEST_STEP = 0.15
_REVERSAL_COSINE = -0.5
_STEP_GROWTH = 1.3
_OPEN_END = 10.0  # standard deviations at which an interval with no upper end is cut
# The least variance that an interval leaves, over its squared width. A sharper site can start a divergence.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True)
class Sites:
    """Noisy normal observations that say as much about a process as its intervals do."""

    values: Array
    variances: Array

    @classmethod
    def uniform(cls, low: Array, high: Array) -> "Sites":
        """Return sites with the moments of uniform distributions on the intervals."""
        return cls((low + high) / 2, (high - low) ** 2 / 12)

    def __getitem__(self, rows: Array) -> "Sites":
        return Sites(self.values[rows], self.variances[rows])

    def towards(self, target: "Sites", step: float, rows: Array) -> "Sites":
        """Return these sites, with some ``rows`` moved a share of the way, in the natural parameters."""
        values = self.values.copy()
        variances = self.variances.copy()
        old_precision = (1 - step) / variances[rows]
        new_precision = step / target.variances
        precision = old_precision + new_precision
        values[rows] = (old_precision * values[rows] + new_precision * target.values) / precision
        variances[rows] = 1 / precision
        return Sites(values, variances)


class Propagated(NamedTuple):
    """The outcome of ``propagate``."""

    cost: float  # the negative log restricted likelihood
    factors: Factors  # of the correlation matrix, with the noise of the sites
    sites: Sites
    next_start: Sites | None  # for a similar matrix; None if the sweeps were far from converging


class _Cavities(NamedTuple):
    """The predictions at some observations, each from all the other sites."""

    means: Array
    variances: Array
    errors: Array  # each site's value less the cavity's mean
    error_variances: Array  # the cavity's variance plus the site's


def propagate(
    correlation: Array,
    regressors: Array,
    nugget: float,
    log_variance: float,
    intervals: tuple[Array, Array],
    start: Sites,
    is_final: bool = False,
) -> Propagated:
    """Update the sites from ``start`` until they converge; more closely if the result ``is_final``.

    An observation whose interval has equal ends is an exact value, and keeps its site.
    """
    variance = float(np.exp(log_variance))
    tolerance = _TOLERANCE / _FINAL_TIGHTENING if is_final else _TOLERANCE
    rows = np.flatnonzero(intervals[0] < intervals[1])
    low = intervals[0][rows]
    high = intervals[1][rows]

    step = _LARGEST_STEP
    last_moves = np.zeros(len(rows))
    next_sites = start
    for sweep in range(_MOST_SWEEPS):
        sites = next_sites
        factors = Factors.of(correlation, regressors, nugget, sites.variances / variance)
        residuals = factors.residuals(sites.values)
        cavities = _cavities(factors, residuals, sites, rows, variance)
        matched, log_probabilities = _match_moments(low, high, cavities)
        moves = _moves_of_means(cavities, matched)
        largest_move = np.abs(moves).max(initial=0)
        if sweep > 0 and largest_move < tolerance:
            break
        step = _next_step(step, moves, last_moves)
        last_moves = moves
        next_sites = sites.towards(matched, step, rows)

    # Equation 3.65 of Rasmussen and Williams, with the restricted likelihood for its normal part.
    cost = 0.5 * (
        factors.log_determinant
        + factors.residual_degrees_of_freedom * log_variance
        + residuals @ residuals / variance
    )
    cost -= (
        log_probabilities
        + 0.5 * np.log(cavities.error_variances)
        + 0.5 * cavities.errors**2 / cavities.error_variances
    ).sum()
    return Propagated(cost, factors, sites, next_sites if largest_move < 1 else None)


def _cavities(factors: Factors, residuals: Array, sites: Sites, rows: Array, variance: float) -> _Cavities:
    """Return the cavities of some ``rows``, by the leave-one-out formulas."""
    contrasts = factors.contrasts(rows)
    precision = precisions(contrasts)
    errors = residuals @ contrasts / precision
    error_variances = variance / precision
    own = sites[rows]
    least_variances = variance * factors.nugget + 1e-12 * error_variances
    variances = np.maximum(error_variances - own.variances, least_variances)
    return _Cavities(own.values - errors, variances, errors, error_variances)


def _match_moments(low: Array, high: Array, cavities: _Cavities) -> tuple[Sites, Array]:
    """Return the sites that are right for these cavities, and the log probability of each interval."""
    mean = cavities.means
    std = np.sqrt(cavities.variances)
    high = np.where(np.isinf(high), np.maximum(mean, low) + _OPEN_END * std, high)
    log_probabilities, shift, share_left = truncated_moments((low - mean) / std, (high - mean) / std)
    least_share = np.minimum(_LEAST_VARIANCE * (high - low) ** 2 / cavities.variances, 0.5)
    share_left = np.maximum(share_left, least_share)
    values = mean + std * shift / (1 - share_left)
    variances = cavities.variances * share_left / (1 - share_left)
    return Sites(values, variances), log_probabilities


def _moves_of_means(cavities: _Cavities, matched: Sites) -> Array:
    """Return how far each posterior mean would move with its matched site, in standard deviations."""
    new_weights = (matched.values - cavities.means) / (cavities.variances + matched.variances)
    old_weights = cavities.errors / cavities.error_variances
    return (new_weights - old_weights) * np.sqrt(cavities.variances)


def _next_step(step: float, moves: Array, last_moves: Array) -> float:
    """Return the share of the full step to take next."""
    has_reversed = moves @ last_moves < _REVERSAL_COSINE * np.linalg.norm(moves) * np.linalg.norm(last_moves)
    if has_reversed:
        return max(step / 2, _SMALLEST_STEP)
    return min(step * _STEP_GROWTH, _LARGEST_STEP)
