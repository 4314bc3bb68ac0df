"""The limit state in standard space: g(u) <= 0 fails."""

import numpy as np

from .._arrays import Array
from .budget import Budget
from .event import Problem, combine, deciding
from .runner import Runner, has_analytic_gradient
from .space import StandardSpace

_DIFFERENCE_STEP = 1e-3  # in standard space: large enough for a solver that prints six digits


class LimitState:
    """A problem, its standard space and a runner.

    Where there are several conditions, each margin is divided by its spread over the first batch, so
    that their units do not decide which one a search follows.
    """

    def __init__(
        self, problem: Problem, space: StandardSpace, budget: Budget, tolerate_failures: bool = False
    ) -> None:
        self.problem, self.space, self.budget = problem, space, budget
        self.runner = Runner(problem.functions, space.names, budget, tolerate_failures)
        self.has_gradient = all(has_analytic_gradient(function) for function in problem.functions)
        self._scales: Array | None = None if len(problem.conditions) > 1 else np.ones(1)

    def margins(self, points: Array) -> Array:
        """(n, conditions) margins at standard points; NaN for a tolerated failed run."""
        return self.problem.margins(self.runner.evaluate(self.space.to_physical(points)))

    def __call__(self, points: Array) -> Array:
        return self.combine(self.margins(points))

    def combine(self, margins: Array) -> Array:
        """g from the margins of the conditions; -inf for a failed run."""
        crashed = np.isnan(margins).any(axis=1)
        if self._scales is None and (~crashed).sum() > 1:
            spread = margins[~crashed].std(axis=0)
            self._scales = np.where(spread > 0, spread, 1.0)
        return np.where(crashed, -np.inf, combine(self.problem.rule, margins / self._scale()))

    def _scale(self) -> Array:
        return np.ones(len(self.problem.conditions)) if self._scales is None else self._scales

    def gradient(self, point: Array, margins: Array) -> Array:
        """The gradient of g at a standard point whose ``margins`` are known; NaN next to a failed run."""
        active = int(deciding(self.problem.rule, margins[None] / self._scale())[0])
        if self.has_gradient:
            condition = self.problem.conditions[active]
            physical = self.space.to_physical(point[None])[0]
            slope = self.runner.gradient(physical)[:, condition.column]
            gradient = condition.sign * self.space.pull_back(point, slope)
        else:
            shifted = self.margins(point + _DIFFERENCE_STEP * np.eye(len(point)))
            gradient = (shifted[:, active] - margins[active]) / _DIFFERENCE_STEP
        return gradient / self._scale()[active]
