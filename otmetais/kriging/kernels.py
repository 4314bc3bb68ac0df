"""Correlation functions: BLAS versions of the Matern family, and a wrapper for any OpenTURNS model."""

from dataclasses import dataclass

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..storage.pickling import Stored

FAST_REGULARITIES = (1.5, 2.5, np.inf)  # inf is the squared exponential


def squared_distances(first: Array, second: Array) -> Array:
    """(n, m) squared Euclidean distances, from one matrix product.

    The norms are raised by the bound on its rounding error, so that no distance comes out negative.
    """
    dimension = first.shape[1]
    padding = 1 + (2 * dimension + 4) * np.finfo(float).eps
    left, right = np.ones((len(first), dimension + 2)), np.ones((dimension + 2, len(second)))
    left[:, :dimension], right[:dimension] = first, -2 * second.T
    left[:, -2] = padding * np.einsum("ij,ij->i", first, first)
    right[-1] = padding * np.einsum("ij,ij->i", second, second)
    return left @ right


def stretch(nu: float) -> float:
    """What distances are multiplied by, besides being divided by the scales."""
    return np.sqrt(0.5 if nu == np.inf else 2 * nu)


def matern(squared: Array, nu: float) -> Array:
    """The correlation at squared distances that are scaled and stretched. Overwrites its argument."""
    if nu == np.inf:
        return np.exp(np.negative(squared, out=squared), out=squared)
    root = np.sqrt(squared)
    squared *= 1 / 3 if nu == 2.5 else 0.0
    squared += root
    squared += 1
    squared *= np.exp(np.negative(root, out=root), out=root)
    return squared


def matern_and_slope(squared: Array, nu: float) -> tuple[Array, Array]:
    """The correlation, and -2 times its derivative in the squared distance. Overwrites its argument."""
    if nu == np.inf:
        return (correlation := matern(squared, nu)), 2 * correlation
    root = np.sqrt(squared)
    decay = np.negative(root)
    np.exp(decay, out=decay)
    root += 1
    root *= decay
    if nu == 1.5:
        return root, decay
    squared *= decay
    squared *= 1 / 3
    squared += root
    root *= 1 / 3
    return squared, root


@dataclass(frozen=True)
class MaternKernel(Stored):
    """A Matern correlation in the parametrisation of ``ot.MaternModel``."""

    scales: Array
    nu: float = 2.5
    is_thread_safe = True

    def __call__(self, first: Array, second: Array) -> Array:
        factors = stretch(self.nu) / self.scales
        return matern(squared_distances(first * factors, second * factors), self.nu)

    def diagonal(self, points: Array) -> Array:
        return np.ones(len(points))

    def stretched(self, factor: float) -> "MaternKernel":
        return MaternKernel(factor * self.scales, self.nu)

    def to_openturns(self) -> ot.CovarianceModel:
        scales = self.scales.tolist()
        model = ot.SquaredExponential(scales) if self.nu == np.inf else ot.MaternModel(scales, self.nu)
        return ot.CovarianceModel(model)


@dataclass(frozen=True)
class MappedKernel(Stored):
    """A Matern correlation at the distance |(u - u') A|, where A has a few columns and a diagonal.

    The columns of ``axes`` (d, r) are orthogonal. Their lengths, and ``diagonal_map``, are inverse scales.
    """

    axes: Array
    diagonal_map: Array
    nu: float = 2.5
    is_thread_safe = True

    @property
    def lengths(self) -> Array:
        """Those of the axes, stretched as ``coordinates`` are."""
        return stretch(self.nu) * np.linalg.norm(self.axes, axis=0)

    def coordinates(self, points: Array) -> Array:
        return stretch(self.nu) * np.hstack([points @ self.axes, points * self.diagonal_map])

    def __call__(self, first: Array, second: Array) -> Array:
        return matern(squared_distances(self.coordinates(first), self.coordinates(second)), self.nu)

    def diagonal(self, points: Array) -> Array:
        return np.ones(len(points))

    def stretched(self, factor: float) -> "MappedKernel":
        return MappedKernel(self.axes / factor, self.diagonal_map / factor, self.nu)

    def to_openturns(self) -> ot.CovarianceModel:
        matrix = self.coordinates(np.eye(len(self.axes)))
        dimension, count = matrix.shape
        names = [f"z{i}" for i in range(count)]
        norm = ot.SymbolicFunction(names, [f"sqrt({' + '.join(f'{name}^2' for name in names)})"])
        shapes = {1.5: "(1 + r) * exp(-r)", 2.5: "(1 + r + r^2 / 3) * exp(-r)", np.inf: "exp(-r^2)"}
        linear = ot.LinearFunction([0.0] * dimension, [0.0] * count, ot.Matrix(matrix.T.tolist()))
        correlation = ot.ComposedFunction(
            ot.SymbolicFunction(["r"], [shapes[self.nu]]), ot.ComposedFunction(norm, linear)
        )
        return ot.CovarianceModel(
            ot.StationaryFunctionalCovarianceModel([1.0] * dimension, [1.0], correlation)
        )


@dataclass(frozen=True)
class OpenTURNSKernel(Stored):
    """Any other covariance model, with unit amplitude and no nugget."""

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


Kernel = MaternKernel | MappedKernel | OpenTURNSKernel


def fast_kernel(model: ot.CovarianceModel) -> MaternKernel | None:
    """The BLAS twin of a user's model, if there is one and the scales are what is left to estimate."""
    implementation = model.getImplementation()
    kind = implementation.getClassName()
    nu = np.inf if kind == "SquaredExponential" else implementation.getNu() if kind == "MaternModel" else None
    active = set(model.getParameterDescription())
    scales = {f"scale_{i}" for i in range(model.getInputDimension())}
    if nu not in FAST_REGULARITIES or active - {"amplitude_0"} != scales:
        return None
    return MaternKernel(np.array(model.getScale()), float(nu))
