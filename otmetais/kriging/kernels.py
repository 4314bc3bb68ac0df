"""Correlation functions: BLAS versions of the Matern family, and a wrapper for any OpenTURNS model."""

from dataclasses import dataclass

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .._persistence import Stored

FAST_REGULARITIES = (1.5, 2.5, np.inf)  # inf is the squared exponential


def squared_distances(first: Array, second: Array) -> Array:
    """(n, m) squared Euclidean distances, from one matrix product."""
    left = np.column_stack([first, np.einsum("ij,ij->i", first, first), np.ones(len(first))])
    right = np.column_stack([-2 * second, np.ones(len(second)), np.einsum("ij,ij->i", second, second)])
    distances = left @ right.T
    return np.abs(distances, out=distances)


def matern(squared: Array, nu: float) -> Array:
    """The correlation at squared scaled distances. Overwrites its argument."""
    if nu == np.inf:
        squared *= -0.5
        return np.exp(squared, out=squared)
    squared *= 2 * nu
    root = np.sqrt(squared)
    squared *= 1 / 3 if nu == 2.5 else 0.0
    squared += root
    squared += 1
    root *= -1
    squared *= np.exp(root, out=root)
    return squared


def matern_slope(squared: Array, correlation: Array, nu: float) -> Array:
    """-2 d(correlation)/d(squared distance), which times (dx/scale)^2 is the derivative in log scale."""
    if nu == np.inf:
        return correlation
    root = np.sqrt(2 * nu * squared)
    if nu == 1.5:
        return 3 * correlation / (1 + root)
    return 5 / 3 * correlation * (1 + root) / (1 + root + root * root / 3)


@dataclass(frozen=True)
class MaternKernel(Stored):
    """A Matern correlation in the parametrisation of ``ot.MaternModel``."""

    scales: Array
    nu: float = 2.5

    def __call__(self, first: Array, second: Array) -> Array:
        return matern(squared_distances(first / self.scales, second / self.scales), self.nu)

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
