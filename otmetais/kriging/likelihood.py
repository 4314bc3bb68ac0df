"""Penalised restricted likelihood of a Matern kriging, with its gradient."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .kernels import matern, matern_slope, squared_distances, stretch
from .posterior import SMALLEST_NUGGET, SMALLEST_VARIANCE, Factors
from .warping import Warp

_FEW_POINTS = 25
WARP_PENALTY = 4.0  # in log-likelihood: a warp must clearly beat the identity


@dataclass
class WarpChoice:
    """The margins under each candidate warp. One factorisation scores them all."""

    warps: list[Warp]
    margins: Array

    def __post_init__(self) -> None:
        self.values = np.column_stack([warp(self.margins) for warp in self.warps])
        self.log_slopes = np.array([warp.log_slope(self.margins).mean() for warp in self.warps])
        self.log_slopes -= self.log_slopes[0]

    def best(self, factors: Factors) -> tuple[int, float, Array]:
        """The likeliest warp, its negative log-likelihood, and its residuals scaled to unit variance."""
        residuals = factors.residuals(self.values)
        variances = np.einsum("ij,ij->j", residuals, residuals) / factors.freedom + SMALLEST_VARIANCE
        costs = factors.freedom * (0.5 * np.log(variances) - self.log_slopes)
        costs[1:] += WARP_PENALTY
        best = int(costs.argmin())
        return (
            best,
            costs[best] + 0.5 * factors.log_determinant,
            residuals[:, best] / np.sqrt(variances[best]),
        )


def negative_log_likelihood(
    parameters: Array, design: Array, regressors: Array, choice: WarpChoice, nu: float
) -> tuple[float, Array]:
    """Value and gradient at (log scales, log nugget); amplitude, trend and warp are profiled out."""
    scaled = design * (stretch(nu) * np.exp(-parameters[:-1]))
    squared = squared_distances(scaled, scaled)
    correlation = matern(squared.copy(), nu)
    factors = Factors.of(correlation, regressors, float(np.exp(parameters[-1])))
    _, value, residuals = choice.best(factors)
    # The derivative is trace((P - a a') dK)/2, with P the projected precision and a = P y / amplitude.
    contrasts, pull = factors.contrasts(), factors.whiten.T @ residuals
    weights = contrasts.T @ contrasts - np.outer(pull, pull)
    nugget_slope = 0.5 * factors.nugget * weights.trace()
    weights *= matern_slope(squared, correlation, nu)
    np.fill_diagonal(weights, 0)
    slopes = weights.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, weights @ scaled)
    return value, np.append(slopes, nugget_slope)


def negative_log_prior(parameters: Array, size: int) -> tuple[float, Array]:
    """Shrinks the log scales towards a shared value, the harder the fewer points there are per input.

    Its tails are heavy, so that an input which clearly matters more, or not at all, can break away.
    """
    scales, dimension = parameters[:-1], len(parameters) - 1
    shared = (scales.mean() - np.log(3 * np.sqrt(dimension))) / 1.5
    gaps = scales - scales.mean()
    width = 4 * min(0.5, size / (8 * dimension) * min(1.0, 10 / dimension) + 0.02)
    pulls = 5 * gaps / (width + gaps**2)
    value = 0.5 * shared**2 + 2.5 * np.log1p(gaps**2 / width).sum()
    # A dozen points can make a slanted kink look like a function of one input, and be sure of it.
    stiffness = (_FEW_POINTS / size) ** 3
    value, pulls = value + 0.5 * stiffness * gaps @ gaps, pulls + stiffness * gaps
    value += 0.3 * (parameters[-1] - np.log(SMALLEST_NUGGET))
    return value, np.append(shared / (1.5 * dimension) + pulls - pulls.mean(), 0.3)
