"""The derivative of a smoothed probability, extrapolated to no smoothing (Chiron, chapter 6).

Smoothing the failure indicator over a width s gives the derivative V(s) = -E[phi(g/s)/s dg/dtheta]. V is an
even function of s, and V(0) is the derivative of the failure probability. The limit-state values g, and so
the widths, are in units of the spread of g in the failure domain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bridge.arrays import Array, Generator
from ..sampling.population import Population
from ..storage.pickling import Stored

_RELATIVE_WIDTHS = np.linspace(0.4, 1.0, 6)  # at which one fit evaluates V, as fractions of its largest width
_CANDIDATE_WIDTHS = 2.0 * 0.75 ** np.arange(14)  # the largest widths of the fits that may be tried
# A fit is rejected if the next degree differs from it by more than this many standard deviations. A lower
# value gives more noise, a higher one more bias.
_SIGNIFICANT_STDS = 2.5
_TOLERATED_BIAS = 0.25  # of the first fit that is tried, as a fraction of its standard deviation
_LEAST_POINTS_IN_WIDTH = 5  # with fewer, a fit seems to have no noise only because it has no signal


def normal_kernels(g: Array, widths: Array) -> Array:
    """Return the (n, widths) densities at ``g`` of centred normal distributions of these widths."""
    return np.exp(-0.5 * np.square(g[:, None] / widths)) / (np.sqrt(2 * np.pi) * widths)


def even_powers(widths: Array, degree: int) -> Array:
    """Return the design matrix of an even polynomial: a row (1, s^2, ..., s^degree) for each width s."""
    return widths[:, None] ** np.arange(0, degree + 1, 2)


@dataclass(frozen=True)
class Smoother:
    """The fit of an even polynomial to V, at several widths up to ``width``.

    Degree 0 takes V at that one width, which is known as the weak approach.
    """

    width: float
    degree: int

    @property
    def widths(self) -> Array:
        """The widths at which V is evaluated."""
        if self.degree == 0:
            return self.width * _RELATIVE_WIDTHS[-1:]
        return self.width * _RELATIVE_WIDTHS

    @cached_property
    def fit_matrix(self) -> Array:
        """The matrix that takes V at the ``widths`` to the coefficients of the even powers of s / ``width``.

        The least squares are weighted by the width, since the variance of V goes as 1 / s whatever the data.
        """
        root_weights = np.sqrt(self.widths)
        design = even_powers(self.widths / self.width, self.degree)
        return np.linalg.pinv(root_weights[:, None] * design) * root_weights

    @property
    def next_degree(self) -> "Smoother":
        return replace(self, degree=self.degree + 2)

    @property
    def typical_bias(self) -> float:
        """The relative bias if the density of g is exponential, as it nearly is in a tail."""
        return float(abs(self.fit_matrix[0] @ np.exp(0.4 * self.widths**2) - 1))

    def kernel(self, g: Array) -> Array:
        """Return the kernel K at ``g`` for which the fit's intercept is -E[K(g) dg/dtheta]."""
        return normal_kernels(g, self.widths) @ self.fit_matrix[0]


@dataclass(frozen=True)
class Regression(Stored):
    """One derivative with its variance and estimated bias, and the fit that gave it.

    ``smoothed`` is V at the ``widths``, and ``variances`` are its variances there. ``coefficients`` are those
    of the even powers of the width.
    """

    value: float
    variance: float
    bias: float
    widths: Array
    smoothed: Array
    variances: Array
    coefficients: Array

    @property
    def degree(self) -> int:
        return 2 * len(self.coefficients) - 2


def candidate_smoothers(population: Population, g: Array, weak: bool) -> list[Smoother]:
    """Return the fits to try, from the smoothest to the finest. With ``weak``, they have degree 0.

    The first has the least variance of those whose typical bias is well under the sample's noise.
    """
    degrees = (0,) if weak else (2, 4)
    smoothers = [Smoother(width, degree) for width in _CANDIDATE_WIDTHS for degree in degrees]
    variances = np.array([population.variance(smoother.kernel(g)) for smoother in smoothers])
    density_at_zero = max(float(population.mean(Smoother(0.7, 0).kernel(g))), 1e-300)
    biases = density_at_zero * np.array([smoother.typical_bias for smoother in smoothers])
    counts = np.array([np.sum(np.abs(g) < smoother.width) for smoother in smoothers])
    is_usable = (biases < _TOLERATED_BIAS * np.sqrt(variances)) & (counts >= _LEAST_POINTS_IN_WIDTH)
    first = smoothers[int(np.argmin(np.where(is_usable, variances, np.inf)))]
    finer = [
        smoother
        for smoother in smoothers
        if smoother.degree == degrees[-1] and smoother.width <= first.width and smoother != first
    ]
    return [first, *finer]


def regress(population: Population, g: Array, slopes: Array, smoothers: list[Smoother]) -> list[Regression]:
    """Return the derivative of the probability for each column of ``slopes``, the (n, parameters) dg/dtheta.

    Each takes the first of the ``smoothers`` that the next degree does not contradict, or else the last. The
    intercept is a plain mean of one term a point, so its variance is exact. Its difference from the next
    degree's is the bias estimate, and the part of that which noise cannot explain is added to the variance.
    """
    regressions: dict[int, Regression] = {}
    for smoother in smoothers:
        remaining = [column for column in range(slopes.shape[1]) if column not in regressions]
        if not remaining:
            break
        kernel = smoother.kernel(g)[:, None]
        next_kernel = smoother.next_degree.kernel(g)[:, None]
        terms = -kernel * slopes[:, remaining]
        bias_terms = (next_kernel - kernel) * slopes[:, remaining]
        kernels = normal_kernels(g, smoother.widths)
        width_powers = even_powers(np.array([smoother.width]), smoother.degree)[0]
        for column, value, variance, bias, bias_variance in zip(
            remaining,
            population.mean(terms),
            population.variance(terms),
            population.mean(bias_terms),
            population.variance(bias_terms),
        ):
            is_contradicted = bias**2 > _SIGNIFICANT_STDS**2 * bias_variance + 0.1 * variance
            if is_contradicted and smoother is not smoothers[-1]:
                continue
            terms_by_width = -kernels * slopes[:, column, None]
            smoothed = population.mean(terms_by_width)
            regressions[column] = Regression(
                value=value,
                variance=variance + max(bias**2 - 2 * bias_variance, 0),
                bias=bias,
                widths=smoother.widths,
                smoothed=smoothed,
                variances=population.variance(terms_by_width),
                coefficients=smoother.fit_matrix @ smoothed / width_powers,
            )
    return [regressions[column] for column in range(slopes.shape[1])]


def bootstrap(population: Population, g: Array, slopes: Array, rng: Generator) -> list[Regression]:
    """Return the published estimate of the derivative, for each column of ``slopes``.

    It fits degree 2 on four widths. Each V comes from its own resample, and they are taken as independent.
    """
    grid = np.linspace(0.01, 1.0, 34)
    grid_kernels = normal_kernels(g, grid)
    regressions = []
    for slope in slopes.T:
        widths = _bootstrap_widths(population, grid, -grid_kernels * slope[:, None])
        terms = -normal_kernels(g, widths) * slope[:, None]
        # The last category stands for the draws that the population has dropped.
        probabilities = np.append(np.full(len(g), 1 / population.draws), 0)
        counts = rng.multinomial(population.draws, probabilities, len(widths))[:, :-1]
        smoothed = population.mean(terms * counts.T)
        variances = population.variance(terms)
        coefficients, variance = _weighted_fit(widths, smoothed, variances, degree=2)
        next_coefficients, _ = _weighted_fit(widths, smoothed, variances, degree=4)
        bias = coefficients[0] - next_coefficients[0]
        regression = Regression(coefficients[0], variance, bias, widths, smoothed, variances, coefficients)
        regressions.append(regression)
    return regressions


def _bootstrap_widths(population: Population, grid: Array, terms: Array) -> Array:
    """Return four widths over the part of ``grid`` where V has nearly its least coefficient of variation.

    V at the widths of the grid is the mean of the (n, grid) ``terms``.
    """
    variations = np.sqrt(population.variance(terms)) / np.abs(population.mean(terms)).clip(1e-300)
    is_noisy = variations > variations.min() + 0.05
    usable = grid[~is_noisy]
    return np.linspace(min(usable[0], 0.7 * usable[-1]), usable[-1], 4)


def _weighted_fit(widths: Array, smoothed: Array, variances: Array, degree: int) -> tuple[Array, float]:
    """Fit an even polynomial to independent values. Return its coefficients and its intercept's variance."""
    scale = variances.max() or 1.0
    precisions = 1 / (variances / scale).clip(1e-12)
    design = even_powers(widths, degree)
    covariance = np.linalg.inv(design.T * precisions @ design)
    coefficients = covariance @ (design.T * precisions) @ smoothed
    return coefficients, covariance[0, 0] * variances.max()
