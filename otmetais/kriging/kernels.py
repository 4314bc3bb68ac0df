"""Correlation functions: fast NumPy versions of the Matern family, and a wrapper for any OpenTURNS model.

Calling a kernel on (n, d) and (m, d) points returns their (n, m) correlations. ``diagonal`` returns each
point's correlation with itself. ``nu`` is the Matern regularity.
"""

from dataclasses import dataclass

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..storage.pickling import Stored

_FAST_REGULARITIES = (1.5, 2.5, np.inf)  # inf is the squared exponential


def squared_distances(first: Array, second: Array) -> Array:
    """Return the (n, m) squared Euclidean distances between two sets of points, from one matrix product.

    The squared norms are raised by the bound on its rounding error, so that no distance is negative.
    """
    dimension = first.shape[1]
    padding = 1 + (2 * dimension + 4) * np.finfo(float).eps
    # A row [x, |x|^2, 1] times a column [-2 y, 1, |y|^2] is |x - y|^2.
    left = np.ones((len(first), dimension + 2))
    left[:, :dimension] = first
    left[:, -2] = padding * np.einsum("ij,ij->i", first, first)
    right = np.ones((dimension + 2, len(second)))
    right[:dimension] = -2 * second.T
    right[-1] = padding * np.einsum("ij,ij->i", second, second)
    return left @ right


def distance_factor(nu: float) -> float:
    """Return the factor on a scaled distance that gives the argument r of ``matern``."""
    return np.sqrt(0.5 if nu == np.inf else 2 * nu)


def matern(squared: Array, nu: float) -> Array:
    """Return the correlations at squared distances r^2. For speed, it works in place on its argument.

    They are (1 + r) exp(-r) for nu = 3/2, (1 + r + r^2 / 3) exp(-r) for 5/2, and exp(-r^2) for infinity.
    """
    if nu == np.inf:
        return np.exp(np.negative(squared, out=squared), out=squared)
    distance = np.sqrt(squared)
    correlation = squared
    correlation *= 1 / 3 if nu == 2.5 else 0.0
    correlation += distance
    correlation += 1
    correlation *= np.exp(np.negative(distance, out=distance), out=distance)
    return correlation


def matern_and_slope(squared: Array, nu: float) -> tuple[Array, Array]:
    """Return the correlations, and their *decay*: -2 times their derivative in r^2.

    For speed, it works in place on its argument.
    """
    if nu == np.inf:
        correlation = matern(squared, nu)
        return correlation, 2 * correlation
    distance = np.sqrt(squared)
    exponential = np.negative(distance)
    np.exp(exponential, out=exponential)
    first_order = distance  # becomes (1 + r) exp(-r)
    first_order += 1
    first_order *= exponential
    if nu == 1.5:
        return first_order, exponential
    correlation = squared
    correlation *= exponential
    correlation *= 1 / 3
    correlation += first_order
    decay = first_order
    decay *= 1 / 3
    return correlation, decay


@dataclass(frozen=True)
class MaternKernel(Stored):
    """A Matern correlation with one scale for each input, parametrised as ``ot.MaternModel`` is."""

    scales: Array
    nu: float = 2.5
    is_thread_safe = True

    def __call__(self, first: Array, second: Array) -> Array:
        factors = distance_factor(self.nu) / self.scales
        return matern(squared_distances(first * factors, second * factors), self.nu)

    def diagonal(self, points: Array) -> Array:
        return np.ones(len(points))

    def rescaled(self, factor: float) -> "MaternKernel":
        """Return the kernel with all its scales multiplied by a factor."""
        return MaternKernel(factor * self.scales, self.nu)

    def to_openturns(self) -> ot.CovarianceModel:
        scales = self.scales.tolist()
        model = ot.SquaredExponential(scales) if self.nu == np.inf else ot.MaternModel(scales, self.nu)
        return ot.CovarianceModel(model)


@dataclass(frozen=True)
class ActiveSubspaceKernel(Stored):
    """A Matern correlation with an active subspace.

    The squared distance is |(u - u') axes|^2 + |(u - u') * diagonal_map|^2. The few columns of the (d, r)
    ``axes`` are orthogonal. Their lengths, and the (d,) ``diagonal_inverse_scales``, are inverse scales.
    """

    axes: Array
    diagonal_inverse_scales: Array
    nu: float = 2.5
    is_thread_safe = True

    @property
    def lengths(self) -> Array:
        """The lengths of the axes, in the units of ``coordinates``."""
        return distance_factor(self.nu) * np.linalg.norm(self.axes, axis=0)

    def coordinates(self, points: Array) -> Array:
        """Return (m, r + d) coordinates, in which the Euclidean distance is the argument of ``matern``."""
        return distance_factor(self.nu) * np.hstack(
            [points @ self.axes, points * self.diagonal_inverse_scales]
        )

    def __call__(self, first: Array, second: Array) -> Array:
        return matern(squared_distances(self.coordinates(first), self.coordinates(second)), self.nu)

    def diagonal(self, points: Array) -> Array:
        return np.ones(len(points))

    def rescaled(self, factor: float) -> "ActiveSubspaceKernel":
        """Return the kernel with all its scales multiplied by a factor."""
        return ActiveSubspaceKernel(self.axes / factor, self.diagonal_inverse_scales / factor, self.nu)

    def to_openturns(self) -> ot.CovarianceModel:
        matrix = self.coordinates(np.eye(len(self.axes)))
        dimension, count = matrix.shape
        names = [f"z{i}" for i in range(count)]
        norm = ot.SymbolicFunction(names, [f"sqrt({' + '.join(f'{name}^2' for name in names)})"])
        formulas = {1.5: "(1 + r) * exp(-r)", 2.5: "(1 + r + r^2 / 3) * exp(-r)", np.inf: "exp(-r^2)"}
        linear = ot.LinearFunction([0.0] * dimension, [0.0] * count, ot.Matrix(matrix.T.tolist()))
        correlation = ot.ComposedFunction(
            ot.SymbolicFunction(["r"], [formulas[self.nu]]), ot.ComposedFunction(norm, linear)
        )
        return ot.CovarianceModel(
            ot.StationaryFunctionalCovarianceModel([1.0] * dimension, [1.0], correlation)
        )


@dataclass(frozen=True)
class BentPlaneKernel(Stored):
    """The covariance of a plane with independent slopes, plus a Matern process with one long ``scale``.

    The plane's slopes have unit variance. ``bend`` is the standard deviation of the slopes of the process.
    """

    bend: float
    scale: float
    nu = 2.5
    is_thread_safe = True

    @property
    def _variance(self) -> float:
        return 3 / 5 * (self.bend * self.scale) ** 2

    def __call__(self, first: Array, second: Array) -> Array:
        factor = distance_factor(self.nu) / self.scale
        covariance = matern(squared_distances(first * factor, second * factor), self.nu)
        covariance *= self._variance
        covariance += first @ second.T
        return covariance

    def diagonal(self, points: Array) -> Array:
        return self._variance + np.einsum("ij,ij->i", points, points)


@dataclass(frozen=True)
class OpenTURNSKernel(Stored):
    """Any other covariance model, which OpenTURNS evaluates. It has unit amplitude and no nugget."""

    model: ot.CovarianceModel
    is_thread_safe = False

    @classmethod
    def normalised(cls, model: ot.CovarianceModel) -> "OpenTURNSKernel":
        """Return the kernel of a copy of the model, with unit amplitude and no nugget."""
        copy = ot.CovarianceModel(model)
        copy.setAmplitude([1.0])
        copy.setNuggetFactor(0.0)
        return cls(copy)

    def __call__(self, first: Array, second: Array) -> Array:
        return np.array(self.model.computeCrossCovariance(to_sample(first), to_sample(second)))

    def diagonal(self, points: Array) -> Array:
        if self.model.isStationary():
            return np.full(len(points), self.model.computeAsScalar([0.0] * points.shape[1]))
        return np.array([self.model.computeAsScalar(point, point) for point in points.tolist()])

    def to_openturns(self) -> ot.CovarianceModel:
        return ot.CovarianceModel(self.model)


Kernel = MaternKernel | ActiveSubspaceKernel | OpenTURNSKernel


def fast_kernel(model: ot.CovarianceModel) -> MaternKernel | None:
    """Return the NumPy equivalent of a user's model, or None if there is none.

    The model's active parameters must be exactly its scales, with or without the amplitude.
    """
    implementation = model.getImplementation()
    if implementation.getClassName() == "SquaredExponential":
        nu = np.inf
    elif implementation.getClassName() == "MaternModel":
        nu = implementation.getNu()
    else:
        return None
    active = set(model.getParameterDescription())
    scales = {f"scale_{i}" for i in range(model.getInputDimension())}
    if nu not in _FAST_REGULARITIES or active - {"amplitude_0"} != scales:
        return None
    return MaternKernel(np.array(model.getScale()), float(nu))
