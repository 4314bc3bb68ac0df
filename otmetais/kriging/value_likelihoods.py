"""The likelihoods of runs that give values: exact, noisy or quantised (theory/outputs).

Their methods are described in ``likelihood.Likelihood``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from .expectation_propagation import Propagated, Sites, propagate
from .factors import Factors, squared_column_norms
from .likelihood import Conditioning, Evaluation, correlation_weights
from .observation_models import ExactValues, QuantisedValues
from .priors import NUGGET_PENALTY, VARIANCE_REWARD
from .process import SMALLEST_NUGGET, SMALLEST_VARIANCE, Kriging
from .warping import WARP_PENALTY, CandidateWarps, Warp

_SMOOTH_NUGGET_BOUNDS = (SMALLEST_NUGGET, 1e-3)
_NOISY_NUGGET_BOUNDS = (1e-8, 1e4)
_VARIANCE_BOUNDS = (1e-7, 1e4)
# Where searches start with no earlier fit. The cost hardly depends on a very small nugget, so a search that
# started from one would stay there.
_FIRST_NOISY_NUGGET = 1e-2
_FIRST_QUANTISED_NUGGET = 1e-5
_FIRST_VARIANCE = 0.1


class _BestWarp(NamedTuple):
    warp: Warp
    cost: float
    scaled_residuals: Array  # divided by the standard deviation of the process
    variance: float  # of the process


@dataclass(frozen=True)
class ValuesLikelihood:
    """For exact or noisy values. The only parameter is the log nugget.

    The trend, the process variance and the warp, one of the ``candidates``, are profiled out. If the standard
    deviation of the ``noise`` is known, it fixes the process variance for each nugget.
    """

    candidates: CandidateWarps
    is_noisy: bool = False
    noise: float = 0.0
    has_prior: bool = True
    curvature_weight = 0.0

    @property
    def values(self) -> Array:
        return self.candidates.values[:, 0]

    @property
    def is_exact(self) -> bool:
        return not self.is_noisy

    @property
    def bounds(self) -> Array:
        if not self.has_prior:  # the published fit has no nugget either
            return np.log([(SMALLEST_NUGGET, SMALLEST_NUGGET)])
        return np.log([_NOISY_NUGGET_BOUNDS if self.is_noisy else _SMOOTH_NUGGET_BOUNDS])

    def start(self, nugget: float, previous: Kriging | None = None) -> Array:
        if self.is_noisy and (previous is None or not previous.is_noisy):
            nugget = max(nugget, _FIRST_NOISY_NUGGET)
        return np.log([nugget]).clip(*self.bounds.T)

    def evaluate(self, correlation: Array, regressors: Array, parameters: Array) -> Evaluation:
        log_nugget = parameters[0]
        factors = Factors.of(correlation, regressors, float(np.exp(log_nugget)))
        best = self._best_warp(factors)
        weights = correlation_weights(factors, best.scaled_residuals)
        penalty_rate = 0.0 if self.is_noisy else NUGGET_PENALTY
        in_log_nugget = 0.5 * factors.nugget * weights.trace() + penalty_rate
        if self.noise:  # the process variance then falls as the nugget rises
            in_log_nugget -= 0.5 * (
                factors.residual_degrees_of_freedom - best.scaled_residuals @ best.scaled_residuals
            )
        penalty = penalty_rate * (log_nugget - np.log(SMALLEST_NUGGET))
        return Evaluation(best.cost + penalty, weights, np.array([in_log_nugget]))

    def condition(self, correlation: Array, regressors: Array, parameters: Array) -> Conditioning:
        factors = Factors.of(correlation, regressors, float(np.exp(parameters[0])))
        best = self._best_warp(factors)
        return Conditioning(
            best.cost,
            factors,
            self.candidates.g,
            best.warp,
            ExactValues(),
            is_noisy=self.is_noisy,
            fitted_variance=best.variance if self.noise else None,
        )

    def _best_warp(self, factors: Factors) -> _BestWarp:
        """Return the likeliest of the candidate warps. All but the first pay a penalty."""
        residuals = factors.residuals(self.candidates.values)
        sums_of_squares = squared_column_norms(residuals)
        residual_degrees_of_freedom = factors.residual_degrees_of_freedom
        if self.noise:
            units = np.array([warp.unit for warp in self.candidates.warps])
            variances = np.square(self.noise / units) / factors.nugget
            costs = 0.5 * (
                residual_degrees_of_freedom * np.log(variances)
                + sums_of_squares / variances
                - residual_degrees_of_freedom
            )
        else:
            variances = sums_of_squares / residual_degrees_of_freedom + SMALLEST_VARIANCE
            costs = 0.5 * residual_degrees_of_freedom * np.log(variances)
        costs -= residual_degrees_of_freedom * self.candidates.log_slopes  # the Jacobian of the warp
        costs[1:] += WARP_PENALTY
        best = int(costs.argmin())
        return _BestWarp(
            warp=self.candidates.warps[best],
            cost=costs[best] + 0.5 * factors.log_determinant,
            scaled_residuals=residuals[:, best] / np.sqrt(variances[best]),
            variance=float(variances[best]),
        )


class QuantisedLikelihood:
    """For quantised values, under a fixed warp. The parameters are the log nugget and log process variance.

    If the standard deviation of the ``noise`` is known, it fixes the nugget for each variance.
    """

    bounds = np.log([(SMALLEST_NUGGET, _NOISY_NUGGET_BOUNDS[1]), _VARIANCE_BOUNDS])
    has_prior = True
    is_exact = False
    curvature_weight = 0.0

    def __init__(self, g: Array, rounding: Rounding, warp: Warp, is_noisy: bool, noise: float) -> None:
        self.values = warp(g)
        self.is_noisy = is_noisy
        self._g = g
        self._warp = warp
        self._observation_model = QuantisedValues(rounding)
        self._intervals = self._observation_model.intervals(warp, g)
        self._noise_variance = (noise / warp.unit) ** 2
        self._start = Sites.uniform(*self._intervals)  # each propagation starts where the last one ended

    def start(self, nugget: float, previous: Kriging | None = None) -> Array:
        if previous is None or previous.rounding is None:
            nugget = max(nugget, _FIRST_QUANTISED_NUGGET)
            variance = _FIRST_VARIANCE
        else:
            variance = previous.variance
        return np.log([nugget, variance]).clip(*self.bounds.T)

    def evaluate(self, correlation: Array, regressors: Array, parameters: Array) -> Evaluation:
        """Once the sites have converged, the derivatives are those of their normal likelihood."""
        cost, factors, sites, _ = self._propagate(correlation, regressors, parameters)
        process_std = np.sqrt(float(np.exp(parameters[1])))
        weights = correlation_weights(factors, factors.residuals(sites.values) / process_std)
        through_nugget = 0.5 * factors.nugget * weights.trace()
        through_correlation = 0.5 * np.vdot(weights, correlation)
        if self._noise_variance:
            gradient = np.array([0.0, through_correlation])
        else:
            gradient = np.array([through_nugget, through_correlation + through_nugget])
        penalty_rates = np.array([NUGGET_PENALTY, -VARIANCE_REWARD])
        penalty = penalty_rates @ (parameters - self.bounds[:, 0])
        return Evaluation(cost + penalty, weights, gradient + penalty_rates)

    def condition(self, correlation: Array, regressors: Array, parameters: Array) -> Conditioning:
        cost, factors, sites, _ = self._propagate(correlation, regressors, parameters)
        variance = float(np.exp(parameters[1]))
        return Conditioning(
            cost,
            factors,
            self._g,
            self._warp,
            self._observation_model,
            is_noisy=self.is_noisy,
            sites=sites.values,
            noise_variance=sites.variances / variance,
            fitted_variance=variance,
        )

    def _propagate(self, correlation: Array, regressors: Array, parameters: Array) -> Propagated:
        log_nugget, log_variance = parameters
        if self._noise_variance:
            nugget = self._noise_variance / float(np.exp(log_variance))
        else:
            nugget = float(np.exp(log_nugget))
        result = propagate(correlation, regressors, nugget, log_variance, self._intervals, self._start)
        self._start = result.next_start or Sites.uniform(*self._intervals)
        return result
