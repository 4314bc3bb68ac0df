"""Trend bases."""

from dataclasses import dataclass

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..storage.pickling import Stored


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


@dataclass(frozen=True)
class PolynomialTrend(Stored):
    """1, then each input to the powers 1 to ``degree``, with no cross term.

    The model is smooth in an ``uneven`` input itself, which so takes the place of its coordinate.
    """

    degree: int
    uneven: tuple[Uneven, ...] = ()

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
class BasisTrend(Stored):
    """A user's ``ot.Basis``, possibly empty."""

    functions: tuple[ot.Function, ...]

    def __call__(self, points: Array) -> Array:
        sample = to_sample(points)
        return np.hstack([np.empty((len(points), 0)), *(np.asarray(f(sample)) for f in self.functions)])

    def to_openturns(self, dimension: int) -> ot.Basis:
        return ot.Basis(list(self.functions))


Trend = PolynomialTrend | BasisTrend


def affordable_trends(size: int, dimension: int, uneven: tuple[Uneven, ...] = ()) -> list[Trend]:
    """The polynomial trends that leave enough points over to estimate the rest."""
    spare = max(5, dimension // 3)
    return [PolynomialTrend(k, uneven) for k in range(3) if k == 0 or size >= 1 + k * (dimension + spare)]
