"""Trend bases."""

from dataclasses import dataclass

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..storage.pickling import Stored


@dataclass(frozen=True)
class PolynomialTrend(Stored):
    """1, then each input to the powers 1 to ``degree``, with no cross term."""

    degree: int

    def __call__(self, points: Array) -> Array:
        return np.hstack([np.ones((len(points), 1)), *[points, points * points][: self.degree]])

    def to_openturns(self, dimension: int) -> ot.Basis:
        names = [f"u{i}" for i in range(dimension)]
        formulas = ["1"] + [f"{name}^{power}" for power in range(1, self.degree + 1) for name in names]
        return ot.Basis([ot.SymbolicFunction(names, [formula]) for formula in formulas])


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


def affordable_trends(size: int, dimension: int) -> list[Trend]:
    """The polynomial trends that leave enough points over to estimate the rest."""
    spare = max(5, dimension // 3)
    return [PolynomialTrend(k) for k in range(3) if k == 0 or size >= 1 + k * (dimension + spare)]
