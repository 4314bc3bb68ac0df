"""What runs say of the process: exact values, noisy ones, or cells (theory/outputs).

Each kind has parameters of its own, the logarithm of the nugget first, and gives the penalised negative log
restricted likelihood of a correlation matrix. The searches for scales and directions take any of them.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from .cells import Sites
from .observation_models import QuantisedValues
from .process import SMALLEST_NUGGET, SMALLEST_VARIANCE, Factors, Kriging
from .propagation import propagate
from .warping import WARP_PENALTY, CandidateWarps, Warp

_SMOOTH_NUGGETS, _ROUGH_NUGGETS = (SMALLEST_NUGGET, 1e-3), (1e-8, 1e4)
NUGGET_PULL = 0.3  # on its logarithm: signal rather than noise, unless the runs clearly refuse it
_FIRST_ROUGH_NUGGET, _LEAST_ROUGH_NUGGET = 1e-2, 1e-5  # a search cannot feel a nugget that is too small
# Cells, and noisy values, cannot rule out a small wave on the trend. A flat prior on its height pulls the
# variance up to what they do rule out; the likeliest variance would often be 0.
AMPLITUDE_PULL, _AMPLITUDES, _FIRST_AMPLITUDE = 0.5, (1e-7, 1e4), 0.1


class Observations(Protocol):
    @property
    def margins(self) -> Array: ...

    @property
    def is_rough(self) -> bool: ...

    @property
    def is_exact(self) -> bool:
        """Whether the runs are values with no noise."""

    @property
    def has_prior(self) -> bool: ...

    @property
    def scale_pull(self) -> float:
        """The price of moving all the scales e times further from those of a gentle bend."""

    @property
    def values(self) -> Array:
        """The margins with unit spread."""

    @property
    def bounds(self) -> Array:
        """(parameters, 2)."""

    def start(self, nugget: float, previous: Kriging | None = None) -> Array:
        """Parameters to search from."""

    def weigh(self, correlation: Array, regressors: Array, own: Array) -> tuple[float, Array, Array]:
        """The cost, W such that it changes by trace(W dK) / 2, and its slopes in the parameters."""

    def settle(
        self, correlation: Array, regressors: Array, own: Array
    ) -> tuple[float, Factors, dict[str, Any]]:
        """The cost without its penalty, the factors, and the fields of the kriging."""


def likelihood_weights(factors: Factors, residuals: Array) -> Array:
    """P - a a', with P the projected precision and a = P y / amplitude."""
    contrasts, pull = factors.contrasts(), factors.whiten.T @ residuals
    return contrasts.T @ contrasts - np.outer(pull, pull)


@dataclass(frozen=True)
class Values:
    """The amplitude, the trend and the warp are profiled out. A known ``noise`` sets the amplitude."""

    choice: CandidateWarps
    is_rough: bool = False
    noise: float = 0.0
    has_prior: bool = True
    scale_pull = 0.0

    @property
    def margins(self) -> Array:
        return self.choice.margins

    @property
    def is_exact(self) -> bool:
        return not self.is_rough

    @property
    def values(self) -> Array:
        return self.choice.values[:, 0]

    @property
    def bounds(self) -> Array:
        if not self.has_prior:
            return np.log([[SMALLEST_NUGGET] * 2])
        return np.log([_ROUGH_NUGGETS if self.is_rough else _SMOOTH_NUGGETS])

    def start(self, nugget: float, previous: Kriging | None = None) -> Array:
        if self.is_rough and (previous is None or not previous.is_rough):
            nugget = max(nugget, _FIRST_ROUGH_NUGGET)
        return np.log([nugget]).clip(*self.bounds.T)

    def weigh(self, correlation: Array, regressors: Array, own: Array) -> tuple[float, Array, Array]:
        factors = Factors.of(correlation, regressors, float(np.exp(own[0])))
        _, cost, residuals, _ = self._best_warp(factors)
        weights = likelihood_weights(factors, residuals)
        pull = 0.0 if self.is_rough else NUGGET_PULL
        slope = 0.5 * factors.nugget * weights.trace() + pull
        if self.noise:  # the amplitude falls as the nugget rises
            slope -= 0.5 * (factors.freedom - residuals @ residuals)
        return cost + pull * (own[0] - np.log(SMALLEST_NUGGET)), weights, np.array([slope])

    def settle(
        self, correlation: Array, regressors: Array, own: Array
    ) -> tuple[float, Factors, dict[str, Any]]:
        factors = Factors.of(correlation, regressors, float(np.exp(own[0])))
        best, cost, _, variance = self._best_warp(factors)
        fields = {"warp": self.choice.warps[best], "is_rough": self.is_rough}
        return cost, factors, {**fields, "amplitude": variance if self.noise else None}

    def _best_warp(self, factors: Factors) -> tuple[int, float, Array, float]:
        """The likeliest warp, its negative log-likelihood, its scaled residuals, and the variance."""
        residuals, freedom = factors.residuals(self.choice.values), factors.freedom
        squares = np.einsum("ij,ij->j", residuals, residuals)
        if self.noise:
            variances = (
                np.square(self.noise / np.array([warp.unit for warp in self.choice.warps])) / factors.nugget
            )
            costs = 0.5 * (freedom * np.log(variances) + squares / variances - freedom)
        else:
            variances = squares / freedom + SMALLEST_VARIANCE
            costs = 0.5 * freedom * np.log(variances)
        costs -= freedom * self.choice.log_slopes
        costs[1:] += WARP_PENALTY
        best = int(costs.argmin())
        scaled = residuals[:, best] / np.sqrt(variances[best])
        return best, costs[best] + 0.5 * factors.log_determinant, scaled, float(variances[best])


class Cells:
    """Rounded values, under one warp. The second parameter is the logarithm of the process variance."""

    bounds = np.log([(SMALLEST_NUGGET, _ROUGH_NUGGETS[1]), _AMPLITUDES])
    has_prior = True
    is_exact = False
    scale_pull = 0.0

    def __init__(self, margins: Array, rounding: Rounding, warp: Warp, is_rough: bool, noise: float) -> None:
        self.margins, self.values, self.is_rough = margins, warp(margins), is_rough
        self._fields = {"warp": warp, "observation_model": QuantisedValues(rounding), "is_rough": is_rough}
        self._ends = warp.of_cells(*rounding.cells(margins))
        self._noise = (noise / warp.unit) ** 2
        self._sites = Sites.uniform(*self._ends)  # each matrix starts from where the last one ended

    def start(self, nugget: float, previous: Kriging | None = None) -> Array:
        if previous is None or previous.rounding is None:
            return np.log([max(nugget, _LEAST_ROUGH_NUGGET), _FIRST_AMPLITUDE]).clip(*self.bounds.T)
        return np.log([nugget, previous.variance]).clip(*self.bounds.T)

    def weigh(self, correlation: Array, regressors: Array, own: Array) -> tuple[float, Array, Array]:
        """At a fixed point of the sites, the slopes are those of a normal likelihood of them."""
        cost, factors, fields = self.settle(correlation, regressors, own)
        weights = likelihood_weights(
            factors, factors.residuals(fields["sites"]) / np.sqrt(fields["amplitude"])
        )
        in_nugget, in_amplitude = 0.5 * factors.nugget * weights.trace(), 0.5 * np.vdot(weights, correlation)
        slopes = [0.0, in_amplitude] if self._noise else [in_nugget, in_amplitude + in_nugget]
        pulls = np.array([NUGGET_PULL, -AMPLITUDE_PULL])
        return cost + pulls @ (own - self.bounds[:, 0]), weights, slopes + pulls

    def settle(
        self, correlation: Array, regressors: Array, own: Array
    ) -> tuple[float, Factors, dict[str, Any]]:
        variance = float(np.exp(own[1]))
        nugget = self._noise / variance if self._noise else float(np.exp(own[0]))
        cost, factors, sites, ahead = propagate(
            correlation, regressors, nugget, own[1], self._ends, self._sites
        )
        self._sites = ahead or Sites.uniform(*self._ends)
        fields = {"sites": sites.values, "blur": sites.variances / variance, "amplitude": variance}
        return cost, factors, {**self._fields, **fields}
