"""How a model's outputs move with parameters, at a fixed standard point."""

from functools import partial

import numpy as np
import openturns as ot

from .._arrays import Array
from .._introspection import kind_of
from ..model.budget import Budget
from ..model.event import Problem
from ..model.runner import Runner, has_analytic_gradient
from ..model.space import StandardSpace
from .parameters import labels, nudge

_RELATIVE_STEP = 1e-4
_MOST_PARAMETERS = 6000


class Slopes:
    """``cost`` is the number of model runs that one point takes, its own outputs being known."""

    names: list[str]
    labels: list[str]
    values: Array
    cost: int

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.is_analytic = all(has_analytic_gradient(function) for function in problem.functions)

    def __call__(self, points: Array, outputs: Array, conditions: Array, budget: Budget) -> Array:
        """(n, parameters) derivatives of the margin of ``conditions[i]`` at each physical point i."""
        columns = np.array([condition.column for condition in self.problem.conditions])[conditions]
        signs = np.array([condition.sign for condition in self.problem.conditions])[conditions]
        return signs[:, None] * self._of_outputs(points, outputs, columns, budget)

    def _of_outputs(self, points: Array, outputs: Array, columns: Array, budget: Budget) -> Array:
        raise NotImplementedError

    def _runner(self, budget: Budget, functions: list[ot.Function] | None = None) -> Runner:
        return Runner(functions or self.problem.functions, self.problem.input_names, budget)


class ModelSlopes(Slopes):
    """For the parameters of the event's functions. Where two functions use one name, it is one parameter."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        known: dict[str, float] = {}
        for function in problem.functions:
            for name, value in zip(function.getParameterDescription(), function.getParameter()):
                if known.setdefault(name, value) != value:
                    raise ValueError(f"the event's functions give two values to the parameter {name}")
        if not known:
            raise ValueError(
                'the model has no parameter: build it as an ot.ParametricFunction, or use wrt="distribution"'
            )
        self.names = self.labels = list(known)
        self.values = np.array(list(known.values()))
        self.is_analytic &= [kind_of(f.getEvaluation()) for f in problem.functions] == [
            "ParametricEvaluation"
        ]
        self.cost = 0 if self.is_analytic else len(known)

    def _of_outputs(self, points: Array, outputs: Array, columns: Array, budget: Budget) -> Array:
        if self.is_analytic:
            runner = self._runner(budget)
            return np.array(
                [runner.gradient(x, of_parameters=True)[:, column] for x, column in zip(points, columns)]
            )
        slopes = []
        for name, value in zip(self.names, self.values):
            step = _RELATIVE_STEP * (abs(value) or 1.0)
            functions = [_with_parameter(function, name, value + step) for function in self.problem.functions]
            slopes.append(
                (self._runner(budget, functions).evaluate(points) - outputs)[np.arange(len(points)), columns]
                / step
            )
        return np.column_stack(slopes)


def _with_parameter(function: ot.Function, name: str, value: float) -> ot.Function:
    moved = ot.Function(function)
    pairs = list(zip(function.getParameterDescription(), function.getParameter()))
    if any(own == name for own, _ in pairs):
        moved.setParameter([value if own == name else old for own, old in pairs])
    return moved


class DistributionSlopes(Slopes):
    """A distribution's parameter moves the physical point that belongs to a standard one, bounds included."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        distribution = problem.distribution
        self.names, self.values = (
            list(distribution.getParameterDescription()),
            np.array(distribution.getParameter()),
        )
        if not 0 < len(self.names) <= _MOST_PARAMETERS:
            raise ValueError(
                f"the distribution must have 1 to {_MOST_PARAMETERS} parameters, got {len(self.names)}: use "
                "ScoreFunctionSensitivity, or a JointDistribution, which lists no correlations"
            )
        self.labels = labels(distribution, problem.input_names)
        self._space = StandardSpace(distribution, problem.input_names)
        self.cost = 0 if self.is_analytic else len(problem.input_names)

    def _of_outputs(self, points: Array, outputs: Array, columns: Array, budget: Budget) -> Array:
        gradients, standard = (
            self._gradients(points, outputs, columns, budget),
            self._space.to_standard(points),
        )
        scales, slopes = self._space.typical_steps(), []
        for index in range(len(self.names)):
            change = nudge(
                self.problem.distribution,
                index,
                partial(self._place, standard[:: len(points) // 10 + 1], scales),
            )
            drift = np.nan if change is None else change.slope(partial(self._place, standard, 1.0))
            slopes.append((gradients * drift).sum(axis=1))
        return np.column_stack(slopes)

    def _place(self, standard: Array, scales: Array | float, distribution: ot.Distribution) -> Array:
        return StandardSpace(distribution, self._space.names).to_physical(standard) / scales

    def _gradients(self, points: Array, outputs: Array, columns: Array, budget: Budget) -> Array:
        runner, rows = self._runner(budget), np.arange(len(points))
        if self.is_analytic:
            return np.array([runner.gradient(point)[:, column] for point, column in zip(points, columns)])
        median = self._space.to_physical(np.zeros((1, self._space.dimension)))
        steps = (
            1e-3 * self._space.typical_steps() * np.where(points > median, -1, 1)
        )  # stay inside the support
        differences = [
            (runner.evaluate(points + steps * axis) - outputs)[rows, columns]
            for axis in np.eye(points.shape[1])
        ]
        return np.column_stack(differences) / steps
