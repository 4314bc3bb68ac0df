"""Trend bases."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..storage.pickling import Stored
from .kernels import MappedKernel, MaternKernel


@dataclass(frozen=True, eq=False)
class Uneven(Stored):
    """An input that jumps or has kinks along its ``coordinate``, as a histogram does: a table of it."""

    coordinate: int
    scores: Array
    values: Array

    @classmethod
    def of(cls, coordinate: int, scores: Array, values: Array) -> "Uneven":
        """With a range like that of a score."""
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
    def borrowed_kernel(self) -> MaternKernel | MappedKernel | None:
        """The kernel that a kriging with this trend must use, up to a factor on its scales; or None."""
        return None

    def uses_low_fidelity(self) -> bool:
        """Return whether one of the functions is the kriging of a low-fidelity model."""
        return False

    def with_low_fidelity(self, latest: "GuidedTrend | None") -> "Trend":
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
    """1, then each input to the powers 1 to ``degree``, with no cross term.

    The model is smooth in an ``uneven`` input itself, which so takes the place of its coordinate.
    """

    degree: int
    uneven: tuple[Uneven, ...] = ()
    is_thread_safe = True

    def __call__(self, points: Array) -> Array:
        points = points.copy() if self.uneven else points
        for one in self.uneven:
            points[:, one.coordinate] = np.interp(points[:, one.coordinate], one.scores, one.values)
        return np.hstack([np.ones((len(points), 1)), *[points, points * points][: self.degree]])

    def to_openturns(self, dimension: int) -> ot.Basis:
        names = [f"u{i}" for i in range(dimension)]
        inputs = [ot.SymbolicFunction(names, [name]) for name in names]
        for one in self.uneven:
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
    """1, and a sum of one polynomial an input. Row k of ``coefficients`` is that of u^k in its slopes."""

    coefficients: Array

    @classmethod
    def through(cls, points: Array, gradients: Array, degree: int) -> "SeparableTrend":
        """By least squares on the slopes, input by input."""
        powers = points.T[:, :, None] ** np.arange(degree)
        normal = powers.transpose(0, 2, 1) @ powers + 1e-9 * np.eye(degree)
        return cls(np.linalg.solve(normal, powers.transpose(0, 2, 1) @ gradients.T[:, :, None])[:, :, 0].T)

    @property
    def degree(self) -> int:
        return len(self.coefficients)

    @property
    def supplies_axes(self) -> bool:
        return True

    def __call__(self, points: Array) -> Array:
        sums, powers = points @ self.coefficients[0], points
        for k, row in enumerate(self.coefficients[1:], start=2):
            sums += (powers := powers * points) @ row / k
        return np.column_stack([np.ones(len(points)), sums])

    def slopes(self, points: Array) -> Array:
        return np.asarray(sum(row * points**k for k, row in enumerate(self.coefficients)))

    def to_openturns(self, dimension: int) -> ot.Basis:
        return _as_basis(self, dimension)


@dataclass(frozen=True)
class GuidedTrend(Trend):
    """A polynomial, and then the mean of a ``guide``: the kriging of a coarse model, with its ``inflation``.

    Two are the same kind of trend whatever their guides have learnt. If it ``lends_kernel``, what the guide
    gets wrong is taken to vary along the guide's own directions.
    """

    base: PolynomialTrend
    guide: Any = field(compare=False)
    inflation: float = field(compare=False)
    lends_kernel: bool = False

    @property
    def degree(self) -> int:
        return self.base.degree

    def __call__(self, points: Array) -> Array:
        return np.column_stack([self.base(points), self.guide.mean(points)])

    @property
    def supplies_axes(self) -> bool:
        return self.lends_kernel

    @property
    def borrowed_kernel(self) -> MaternKernel | MappedKernel | None:
        return self.guide.kernel if self.lends_kernel else None

    def uses_low_fidelity(self) -> bool:
        return True

    def with_low_fidelity(self, latest: "GuidedTrend | None") -> Trend:
        if latest is None:
            return self
        return replace(self, guide=latest.guide, inflation=latest.inflation)

    def variance(self, points: Array, coefficients: Array) -> Array:
        """Return the variance that more runs of the low-fidelity model would remove."""
        _, std = self.guide.predict(points)
        return self._variance_factor(coefficients) * np.maximum(std**2 - self.guide.noise**2, 0)

    def covariance(self, points: Array, coefficients: Array) -> Array:
        return self._variance_factor(coefficients) * self.guide.covariance(points)

    def _variance_factor(self, coefficients: Array) -> float:
        return float(coefficients[-1] * self.inflation) ** 2

    def to_openturns(self, dimension: int) -> ot.Basis:
        return _as_basis(self, dimension)


@dataclass(frozen=True)
class _Regressor(Stored):
    trend: Trend
    column: int

    def __call__(self, points: ot.Sample) -> Array:
        return self.trend(np.array(points))[:, [self.column]]


def _as_basis(trend: Trend, dimension: int) -> ot.Basis:
    columns = range(trend(np.zeros((1, dimension))).shape[1])
    return ot.Basis([ot.PythonFunction(dimension, 1, func_sample=_Regressor(trend, one)) for one in columns])


def affordable_trends(size: int, dimension: int, uneven: tuple[Uneven, ...] = ()) -> list[Trend]:
    """The polynomial trends that leave enough points over to estimate the rest."""
    spare = max(5, dimension // 3)
    return [PolynomialTrend(k, uneven) for k in range(3) if k == 0 or size >= 1 + k * (dimension + spare)]
