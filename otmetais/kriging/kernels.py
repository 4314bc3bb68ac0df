"""Correlation functions: BLAS versions of the Matern family, and a wrapper for any OpenTURNS model."""

from dataclasses import dataclass

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .._persistence import Stored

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


def matern_slope(squared: Array, correlation: Array, nu: float) -> Array:
    """-2 d(correlation)/d(squared distance), which times an input's part of it is the slope in log scale."""
    if nu == np.inf:
        return 2 * correlation
    root = np.sqrt(squared)
    if nu == 1.5:
        return correlation / (1 + root)
    return correlation * (1 + root) / (3 + 3 * root + squared)


@dataclass(frozen=True)
class MaternKernel(Stored):
    """A Matern correlation in the parametrisation of ``ot.MaternModel``."""

    scales: Array
    nu: float = 2.5

    def __call__(self, first: Array, second: Array) -> Array:
        factors = stretch(self.nu) / self.scales
        return matern(squared_distances(first * factors, second * factors), self.nu)

    def diagonal(self, points: Array) -> Array:
        return np.ones(len(points))

    def to_openturns(self) -> ot.CovarianceModel:
        scales = self.scales.tolist()
        model = ot.SquaredExponential(scales) if self.nu == np.inf else ot.MaternModel(scales, self.nu)
        return ot.CovarianceModel(model)


@dataclass(frozen=True)
class OpenTURNSKernel(Stored):
    """Any other covariance model, with unit amplitude and no nugget."""

    model: ot.CovarianceModel

    def __call__(self, first: Array, second: Array) -> Array:
        return np.array(self.model.computeCrossCovariance(to_sample(first), to_sample(second)))

    def diagonal(self, points: Array) -> Array:
        if self.model.isStationary():
            return np.full(len(points), self.model.computeAsScalar([0.0] * points.shape[1]))
        return np.array([self.model.computeAsScalar(point, point) for point in points.tolist()])

    def to_openturns(self) -> ot.CovarianceModel:
        return ot.CovarianceModel(self.model)


Kernel = MaternKernel | OpenTURNSKernel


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
