"""Trends: the basis functions of a kriging's mean."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..storage.pickling import Stored
from .kernels import ActiveSubspaceKernel, MaternKernel


@dataclass(frozen=True, eq=False)
class NonSmoothInput(Stored):
    """An input that is not a smooth function of its standard coordinate, such as one with a histogram.

    ``coordinate`` is its index. The table gives its scaled ``values`` at the standard normal ``scores``.
    """

    coordinate: int
    scores: Array
    values: Array

    @classmethod
    def of(cls, coordinate: int, scores: Array, values: Array) -> "NonSmoothInput":
        """Return the table, with the values centred and scaled to about the range of the scores."""
        low, middle, high = np.interp([-2, 0, 2], scores, values)
        return cls(coordinate, scores, 4 * (values - middle) / (high - low))


class Trend(Stored, ABC):
    """The basis functions of a kriging's mean. The kriging estimates their coefficients."""

    is_thread_safe = False  # whether several threads may evaluate it at once

    if TYPE_CHECKING:  # a field in some subclasses, and a property in others

        @property
        def degree(self) -> int: ...

    @abstractmethod
    def __call__(self, points: Array) -> Array:
        """Return the (m, p) values of the basis functions at (m, d) points."""

    @abstractmethod
    def to_openturns(self, dimension: int) -> ot.Basis:
        """Return the same functions as an OpenTURNS basis."""

    @property
    def supplies_axes(self) -> bool:
        """Whether the axes of the kernel come from the same source as the trend, and not from the values."""
        return False

    @property
    def borrowed_kernel(self) -> MaternKernel | ActiveSubspaceKernel | None:
        """The kernel that a kriging with this trend must use, up to a factor on its scales; or None."""
        return None

    def uses_low_fidelity(self) -> bool:
        """Return whether one of the functions is the kriging of a low-fidelity model."""
        return False

    def with_low_fidelity(self, latest: "LowFidelityTrend | None") -> "Trend":
        """Return this trend, with the low-fidelity kriging of ``latest`` in the place of its own, if any."""
        return self

    def variance(self, points: Array, coefficients: Array) -> Array | float:
        """Return the variance at (m, d) points that is due to uncertain basis functions."""
        return 0.0

    def covariance(self, points: Array, coefficients: Array) -> Array | float:
        """Return the (m, m) covariance that is due to uncertain basis functions."""
        return 0.0


@dataclass(frozen=True)
class PolynomialTrend(Trend):
    """The constant 1, then each input to the powers 1 to ``degree``, with no cross terms. The degree is <= 2.

    An ``non_smooth_inputs`` input is used in the place of its standard coordinate, since the model is smooth
    in it.
    """

    degree: int
    non_smooth_inputs: tuple[NonSmoothInput, ...] = ()
    is_thread_safe = True

    def __call__(self, points: Array) -> Array:
        if self.non_smooth_inputs:
            points = points.copy()
        for table in self.non_smooth_inputs:
            points[:, table.coordinate] = np.interp(points[:, table.coordinate], table.scores, table.values)
        columns = [np.ones((len(points), 1))]
        if self.degree >= 1:
            columns.append(points)
        if self.degree >= 2:
            columns.append(points * points)
        return np.hstack(columns)

    def to_openturns(self, dimension: int) -> ot.Basis:
        names = [f"u{i}" for i in range(dimension)]
        inputs = [ot.SymbolicFunction(names, [name]) for name in names]
        for one in self.non_smooth_inputs:
            table = ot.Function(ot.PiecewiseLinearEvaluation(one.scores.tolist(), one.values.tolist()))
            inputs[one.coordinate] = ot.ComposedFunction(table, inputs[one.coordinate])
        powers = [ot.SymbolicFunction(["x"], [f"x^{power}"]) for power in range(1, self.degree + 1)]
        terms = [ot.ComposedFunction(power, one) for power in powers for one in inputs]
        return ot.Basis([ot.SymbolicFunction(names, ["1"]), *terms])


@dataclass(frozen=True)
class BasisTrend(Trend):
    """A user's ``ot.Basis``, possibly empty."""

    functions: tuple[ot.Function, ...]
    degree = 0  # it is compared with no other trend, and so needs no penalty

    def __call__(self, points: Array) -> Array:
        sample = to_sample(points)
        return np.hstack([np.empty((len(points), 0)), *(np.asarray(f(sample)) for f in self.functions)])

    def to_openturns(self, dimension: int) -> ot.Basis:
        return ot.Basis(list(self.functions))


@dataclass(frozen=True, eq=False)
class SeparableTrend(Trend):
    """Two functions: the constant 1, and a sum of one polynomial for each input, fitted to gradients.

    ``coefficients`` is (degree, d). Entry (k, i) multiplies u_i^k in the derivative along input i.
    """

    coefficients: Array

    @classmethod
    def through(cls, points: Array, gradients: Array, degree: int) -> "SeparableTrend":
        """Return the least-squares fit to (k, d) gradients, one input at a time."""
        powers = points.T[:, :, None] ** np.arange(degree)  # (input, point, power)
        transposed = powers.transpose(0, 2, 1)
        normal_matrices = transposed @ powers + 1e-9 * np.eye(degree)
        solutions = np.linalg.solve(normal_matrices, transposed @ gradients.T[:, :, None])
        return cls(solutions[:, :, 0].T)

    @property
    def degree(self) -> int:
        return len(self.coefficients)

    @property
    def supplies_axes(self) -> bool:
        return True

    def __call__(self, points: Array) -> Array:
        sums = points @ self.coefficients[0]
        powers = points
        for exponent, row in enumerate(self.coefficients[1:], start=2):
            powers = powers * points
            sums += powers @ row / exponent
        return np.column_stack([np.ones(len(points)), sums])

    def slopes(self, points: Array) -> Array:
        """Return the (m, d) gradients of the second function."""
        return np.asarray(sum(row * points**k for k, row in enumerate(self.coefficients)))

    def to_openturns(self, dimension: int) -> ot.Basis:
        return _as_basis(self, dimension)


@dataclass(frozen=True)
class LowFidelityTrend(Trend):
    """The polynomial ``base``, and then the mean of the ``low_fidelity``: the kriging of a low-fidelity
    model.

    ``inflation`` multiplies that kriging's standard deviation. With ``shares_kernel``, the error of the
    low-fidelity model is taken to vary along the same directions as that model. Two such trends compare equal
    whatever those krigings have learnt, so that a fit can start from the previous one.
    """

    base: PolynomialTrend
    low_fidelity: Any = field(compare=False)
    inflation: float = field(compare=False)
    shares_kernel: bool = False

    @property
    def degree(self) -> int:
        return self.base.degree

    def __call__(self, points: Array) -> Array:
        return np.column_stack([self.base(points), self.low_fidelity.mean(points)])

    @property
    def supplies_axes(self) -> bool:
        return self.shares_kernel

    @property
    def borrowed_kernel(self) -> MaternKernel | ActiveSubspaceKernel | None:
        return self.low_fidelity.kernel if self.shares_kernel else None

    def uses_low_fidelity(self) -> bool:
        return True

    def with_low_fidelity(self, latest: "LowFidelityTrend | None") -> Trend:
        if latest is None:
            return self
        return replace(self, low_fidelity=latest.low_fidelity, inflation=latest.inflation)

    def variance(self, points: Array, coefficients: Array) -> Array:
        """Return the variance that more runs of the low-fidelity model would remove."""
        _, std = self.low_fidelity.predict(points)
        return self._variance_factor(coefficients) * np.maximum(std**2 - self.low_fidelity.noise**2, 0)

    def covariance(self, points: Array, coefficients: Array) -> Array:
        return self._variance_factor(coefficients) * self.low_fidelity.covariance(points)

    def _variance_factor(self, coefficients: Array) -> float:
        return float(coefficients[-1] * self.inflation) ** 2

    def to_openturns(self, dimension: int) -> ot.Basis:
        return _as_basis(self, dimension)


@dataclass(frozen=True)
class _Regressor(Stored):
    """One basis function of a trend. It is a class, so that OpenTURNS can pickle it."""

    trend: Trend
    column: int

    def __call__(self, points: ot.Sample) -> Array:
        return self.trend(np.array(points))[:, [self.column]]


def _as_basis(trend: Trend, dimension: int) -> ot.Basis:
    """Return an OpenTURNS basis that calls the trend."""
    columns = range(trend(np.zeros((1, dimension))).shape[1])
    return ot.Basis([ot.PythonFunction(dimension, 1, func_sample=_Regressor(trend, one)) for one in columns])


def affordable_trends(
    size: int, dimension: int, non_smooth_inputs: tuple[NonSmoothInput, ...] = ()
) -> list[Trend]:
    """Return the polynomial trends, simplest first, that leave enough runs to estimate the kernel."""
    spare_runs = max(5, dimension // 3)  # for each degree
    runs_per_degree = dimension + spare_runs
    degrees = [degree for degree in range(3) if degree == 0 or size >= 1 + degree * runs_per_degree]
    return [PolynomialTrend(degree, non_smooth_inputs) for degree in degrees]
