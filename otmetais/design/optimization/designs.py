"""The designs that a user allows, as points of a unit cube."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from ...bridge.arrays import Array
from ...storage.pickling import Stored
from ...tables.name_matching import require_same_order
from ..box import Box, is_bounded


@dataclass(frozen=True)
class Designs(Stored, Box):
    problem: ot.OptimizationProblem
    word = "design"

    @classmethod
    def of(cls, problem: Any) -> "Designs":
        """Checks the problem."""
        if not isinstance(problem, ot.OptimizationProblem):
            raise TypeError(f"problem must be an ot.OptimizationProblem, got {type(problem).__name__}")
        if problem.hasMultipleObjective() or not problem.isContinuous():
            raise ValueError("the problem must have one cost, and continuous design variables")
        if not problem.hasBounds() or not is_bounded(problem.getBounds()):
            raise ValueError(
                "every design variable needs finite bounds, the lower under the upper: use setBounds()"
            )
        constraints = []
        if problem.hasInequalityConstraint():
            constraints.append(problem.getInequalityConstraint())
        if problem.hasEqualityConstraint():
            constraints.append(problem.getEqualityConstraint())
        variables = problem.getObjective().getInputDescription()
        for constraint in constraints:
            names = constraint.getInputDescription()
            require_same_order("the cost's inputs", variables, "a constraint's inputs", names)
        return cls(ot.OptimizationProblem(problem))

    @property
    def bounds(self) -> ot.Interval:
        return self.problem.getBounds()

    @property
    def names(self) -> list[str]:
        return list(self.problem.getObjective().getInputDescription())

    def cost(self, place: Array) -> float:
        return self.problem.getObjective()(self.values(place).tolist())[0]

    def loss(self, place: Array) -> float:
        """The cost as something to minimise, in units of its spread."""
        return (1 if self.problem.isMinimization() else -1) * self.cost(place) / self._cached_scales[0][0]

    def inequalities(self, place: Array) -> Array:
        """The cheap constraints that must not be negative, in units of their spreads."""
        return self._raw(place)[1] / self._cached_scales[1]

    def equalities(self, place: Array) -> Array:
        return self._raw(place)[2] / self._cached_scales[2]

    def violation(self, place: Array) -> float:
        return float(np.concatenate([-self.inequalities(place), np.abs(self.equalities(place)), [0.0]]).max())

    def _raw(self, place: Array, with_cost: bool = False) -> list[Array]:
        problem, point = self.problem, self.values(place).tolist()
        return [
            np.array([self.cost(place)] if with_cost else []),
            np.array(problem.getInequalityConstraint()(point) if problem.hasInequalityConstraint() else []),
            np.array(problem.getEqualityConstraint()(point) if problem.hasEqualityConstraint() else []),
        ]

    @cached_property
    def _cached_scales(self) -> list[Array]:
        tables = [
            np.array(rows) for rows in zip(*(self._raw(place, with_cost=True) for place in self.spread()))
        ]
        if not all(np.isfinite(table).all() for table in tables):
            raise ValueError("the cost and the constraints must be finite everywhere within the bounds")
        return [np.where(table.std(axis=0) > 0, table.std(axis=0), 1.0) for table in tables]
