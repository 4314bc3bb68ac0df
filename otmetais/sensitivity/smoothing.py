"""The derivative of a smoothed probability, extrapolated to no smoothing (Chiron, chapter 6).

Margins are in units of their own spread in the failure domain. V(s) = -E[phi(g/s)/s dg/dtheta] is even in
the width s, and its value at 0 is the derivative.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bridge.arrays import Array, Generator
from ..sampling.population import Population
from ..storage.pickling import Stored

_WIDTHS = np.linspace(0.4, 1.0, 6)  # as parts of the largest
_LADDER = 2.0 * 0.75 ** np.arange(14)
_SIGNIFICANT = 2.5  # deviations between two degrees that call for a finer rung: noise, against bias
_TOLERATED_BIAS = 0.25  # of the noise, for the first rung


def bumps(margins: Array, widths: Array) -> Array:
    """(n, widths) normal densities."""
    return np.exp(-0.5 * np.square(margins[:, None] / widths)) / (np.sqrt(2 * np.pi) * widths)


@dataclass(frozen=True)
class Smoother:
    """An even polynomial fitted to V. Degree 0 is the plain weak approach, at one width."""

    width: float
    degree: int

    @property
    def widths(self) -> Array:
        return self.width * (_WIDTHS if self.degree else _WIDTHS[-1:])

    @cached_property
    def solver(self) -> Array:
        """From V at the widths to the coefficients. The variance of V goes as 1/width, whatever the data."""
        roots = np.sqrt(self.widths)
        return np.linalg.pinv(roots[:, None] * powers(self.widths / self.width, self.degree)) * roots

    @property
    def finer(self) -> "Smoother":
        return replace(self, degree=self.degree + 2)

    @property
    def typical_bias(self) -> float:
        """The relative bias where the density of g is exponential, as it nearly is in a tail."""
        return float(abs(self.solver[0] @ np.exp(0.4 * self.widths**2) - 1))

    def kernel(self, margins: Array) -> Array:
        return bumps(margins, self.widths) @ self.solver[0]


@dataclass(frozen=True)
class Regression(Stored):
    """One derivative, and the fit behind it. ``coefficients`` are those of even powers of the width."""

    value: float
    variance: float
    bias: float
    widths: Array
    smoothed: Array
    variances: Array
    coefficients: Array


def powers(widths: Array, degree: int) -> Array:
    return widths[:, None] ** np.arange(0, degree + 1, 2)


def ladder(population: Population, margins: Array, weak: bool) -> list[Smoother]:
    """From smooth to fine, starting where the typical bias is well under the sample's noise."""
    degrees = (0,) if weak else (2, 4)
    rungs = [Smoother(width, degree) for width in _LADDER for degree in degrees]
    variances = np.array([population.variance(rung.kernel(margins)) for rung in rungs])
    density = max(float(population.mean(Smoother(0.7, 0).kernel(margins))), 1e-300)
    biases = density * np.array([rung.typical_bias for rung in rungs])
    empty = np.array([np.sum(np.abs(margins) < rung.width) < 5 for rung in rungs])  # no noise, and no signal
    is_usable = (biases < _TOLERATED_BIAS * np.sqrt(variances)) & ~empty
    first = rungs[int(np.argmin(np.where(is_usable, variances, np.inf)))]
    finer = [
        rung for rung in rungs if rung.degree == degrees[-1] and rung.width <= first.width and rung != first
    ]
    return [first, *finer]


def regress(population: Population, margins: Array, slopes: Array, rungs: list[Smoother]) -> list[Regression]:
    """For each column of ``slopes``, the first rung that the next degree does not contradict.

    The intercept is a plain mean of one term a point, so its variance is exact. The difference to the next
    degree is the bias estimate; the part of it that noise cannot explain is added to the variance.
    """
    found: dict[int, Regression] = {}
    for rung in rungs:
        pending = [column for column in range(slopes.shape[1]) if column not in found]
        if not pending:
            break
        kernel, finer = rung.kernel(margins)[:, None], rung.finer.kernel(margins)[:, None]
        terms = -kernel * slopes[:, pending]
        gaps = (finer - kernel) * slopes[:, pending]
        heights = bumps(margins, rung.widths)
        summary = (
            population.mean(terms),
            population.variance(terms),
            population.mean(gaps),
            population.variance(gaps),
        )
        for column, value, variance, bias, noise in zip(pending, *summary):
            if bias**2 > _SIGNIFICANT**2 * noise + 0.1 * variance and rung is not rungs[-1]:
                continue
            curves = -heights * slopes[:, column, None]
            smoothed = population.mean(curves)
            coefficients = rung.solver @ smoothed / powers(np.array([rung.width]), rung.degree)[0]
            total = variance + max(bias**2 - 2 * noise, 0)
            found[column] = Regression(
                value, total, bias, rung.widths, smoothed, population.variance(curves), coefficients
            )
    return [found[column] for column in range(slopes.shape[1])]


def bootstrap(population: Population, margins: Array, slopes: Array, rng: Generator) -> list[Regression]:
    """As published: degree 2 on four widths, each V from its own resample and taken as independent."""
    grid, found = np.linspace(0.01, 1.0, 34), []
    heights = bumps(margins, grid)
    for slope in slopes.T:
        curves = -heights * slope[:, None]
        variations = np.sqrt(population.variance(curves)) / np.abs(population.mean(curves)).clip(1e-300)
        steady = grid[~(variations > variations.min() + 0.05)]
        widths = np.linspace(min(steady[0], 0.7 * steady[-1]), steady[-1], 4)
        curves = -bumps(margins, widths) * slope[:, None]
        chances = np.append(np.full(len(margins), 1 / population.draws), 0)
        smoothed = population.mean(curves * rng.multinomial(population.draws, chances, 4)[:, :-1].T)
        variances = population.variance(curves)
        scale = variances.max() or 1.0
        precisions = 1 / (variances / scale).clip(1e-12)
        fits = []
        for degree in (2, 4):
            design = powers(widths, degree)
            covariance = np.linalg.inv(design.T * precisions @ design)
            fits.append((covariance @ (design.T * precisions) @ smoothed, covariance[0, 0] * variances.max()))
        (coefficients, variance), (finer, _) = fits
        found.append(
            Regression(
                coefficients[0],
                variance,
                coefficients[0] - finer[0],
                widths,
                smoothed,
                variances,
                coefficients,
            )
        )
    return found
