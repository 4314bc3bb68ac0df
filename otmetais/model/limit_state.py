"""The limit state in standard space: g(u) <= 0 fails."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .budget import Budget
from .caller import has_analytic_gradient
from .event import Problem, combine, deciding
from .runner import Runner
from .space import StandardSpace

_DIFFERENCE_STEP = 1e-3  # in standard space: large enough for a solver that prints six digits


class LimitState:
    """A problem, its standard space and a runner.

    Where there are several conditions, each margin is divided by its spread over the first batch, so
    that their units do not decide which one a search follows.
    """

    def __init__(
        self,
        problem: Problem,
        space: StandardSpace,
        budget: Budget,
        tolerate_failures: bool = False,
        after_block: Callable[[], None] = lambda: None,
    ) -> None:
        self.problem, self.space, self.budget = problem, space, budget
        self.runner = Runner(problem.functions, space.names, budget, tolerate_failures, after_block)
        self.has_gradient = all(has_analytic_gradient(function) for function in problem.functions)
        self._scales: Array | None = None if len(problem.conditions) > 1 else np.ones(1)

    def outputs(self, points: Array) -> Array:
        """(n, outputs) values of the model at standard points; NaN for a tolerated failed run."""
        return self.runner.evaluate(self.space.to_physical(points))

    def margins(self, points: Array) -> Array:
        """The (n, conditions) margins there."""
        return self.problem.margins(self.outputs(points))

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

    def gradient(self, point: Array, outputs: Array) -> Array:
        """The gradient of g at a standard point whose ``outputs`` are known; NaN next to a failed run."""
        margins = self.problem.margins(outputs[None])[0]
        active = int(deciding(self.problem.rule, margins[None] / self._scale())[0])
        if self.has_gradient:
            condition = self.problem.conditions[active]
            physical = self.space.to_physical(point[None])[0]
            slope = self.runner.gradient(physical, condition.columns) @ condition.slope(outputs)
            gradient = self.space.pull_back(point, slope)
        else:
            shifted = self.margins(point + _DIFFERENCE_STEP * np.eye(len(point)))
            gradient = (shifted[:, active] - margins[active]) / _DIFFERENCE_STEP
        return gradient / self._scale()[active]
