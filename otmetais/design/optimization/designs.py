"""The deterministic part of an optimisation: its cost, bounds and constraints, on the unit cube."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from ...bridge.arrays import Array
from ...storage.pickling import Stored
from ...tables.name_matching import require_same_order
from ..box import Box, is_bounded


class _Scales(NamedTuple):
    """The standard deviations, over the bounds, of the cost and of each deterministic constraint."""

    cost: float
    inequalities: Array
    equalities: Array


@dataclass(frozen=True)
class Designs(Stored, Box):
    """The user's optimisation problem, with the cost and the constraints as functions of a place."""

    problem: ot.OptimizationProblem
    word = "design"

    @classmethod
    def of(cls, problem: Any) -> "Designs":
        """Check the user's problem, and return the designs of a copy of it."""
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
        """The names of the design variables."""
        return list(self.problem.getObjective().getInputDescription())

    def cost(self, place: Array) -> float:
        """Return the value of the user's objective."""
        return self.problem.getObjective()(self.values(place).tolist())[0]

    def loss(self, place: Array) -> float:
        """Return the cost in units of its standard deviation, with the sign that is to be minimised."""
        sign = 1 if self.problem.isMinimization() else -1
        return sign * self.cost(place) / self._cached_scales.cost

    def inequalities(self, place: Array) -> Array:
        """Return the constraints that must not be negative, in units of their standard deviations."""
        return self._unscaled_inequalities(place) / self._cached_scales.inequalities

    def equalities(self, place: Array) -> Array:
        """Return the constraints that must be 0, in units of their standard deviations."""
        return self._unscaled_equalities(place) / self._cached_scales.equalities

    def violation(self, place: Array) -> float:
        """Return the largest violation of a deterministic constraint, or 0 if all are met."""
        return float(np.concatenate([-self.inequalities(place), np.abs(self.equalities(place)), [0.0]]).max())

    def _unscaled_inequalities(self, place: Array) -> Array:
        if not self.problem.hasInequalityConstraint():
            return np.empty(0)
        return np.array(self.problem.getInequalityConstraint()(self.values(place).tolist()))

    def _unscaled_equalities(self, place: Array) -> Array:
        if not self.problem.hasEqualityConstraint():
            return np.empty(0)
        return np.array(self.problem.getEqualityConstraint()(self.values(place).tolist()))

    @cached_property
    def _cached_scales(self) -> _Scales:
        places = self.spread()
        costs = np.array([[self.cost(place)] for place in places])
        inequalities = np.array([self._unscaled_inequalities(place) for place in places])
        equalities = np.array([self._unscaled_equalities(place) for place in places])
        if not all(np.isfinite(table).all() for table in (costs, inequalities, equalities)):
            raise ValueError("the cost and the constraints must be finite everywhere within the bounds")
        return _Scales(_column_scales(costs)[0], _column_scales(inequalities), _column_scales(equalities))


def _column_scales(table: Array) -> Array:
    """Return the standard deviation of each column, or 1 for a constant one."""
    stds = table.std(axis=0)
    return np.where(stds > 0, stds, 1.0)
