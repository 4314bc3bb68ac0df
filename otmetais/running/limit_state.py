"""The limit-state function g of a study, in the standard space. The event occurs where g(u) <= 0."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..bridge.printed_forms import has_analytic_gradient
from ..events.logic import combine, deciding_condition
from ..events.output_noise import OutputNoise
from ..events.problem import Problem
from ..events.rounding import find_rounding
from ..events.thickening import find_thickening
from ..inputs.space import StandardSpace
from .budget import Budget
from .failed_runs import describe_point
from .runner import Runner
from .scheduler import Scheduler

FIRST_RUNS = 20  # the spread of g over so many runs stands for the length of its gradient

# Steps of finite differences, in standard space.
_LEAST_STEP = 1e-3  # large enough for a solver that prints six digits
_LONGEST_FORWARD_STEP = 0.05  # if noise calls for a longer one, the difference is central
_LONGEST_CENTRAL_STEP = 2.0
_DISCRETE_STEP = 0.8  # the central step in a discrete input: reaching another value, against a blunt slope
_USELESS_STEP = 7 * _LONGEST_CENTRAL_STEP  # if noise calls for more, it is as large as the gradient
_STEP_FACTORS = 1.001, 0.999  # move a run that failed, and hardly change the difference

_CONDITIONS_WITHOUT_ROUNDING = 30  # after so many that show no rounding, the others are taken to have none


class LimitState:
    """An event with its standard space, and the scheduler that runs its model.

    With several conditions, the value of each is divided by its standard deviation over the first runs, so
    that their units do not decide which one a search follows.
    """

    def __init__(
        self,
        problem: Problem,
        space: StandardSpace,
        budget: Budget,
        after_block: Callable[[], None] = lambda: None,
        output_noise: OutputNoise | None = None,
    ) -> None:
        self.problem = problem
        self.space = space
        self.budget = budget
        self.runner = Runner(
            problem.functions, space.names, budget, problem.policies, after_block, space.is_movable
        )
        self.scheduler = Scheduler(self.runner, space)
        self.output_noise = output_noise or OutputNoise()
        self._has_analytic_gradient = all(map(has_analytic_gradient, problem.functions))
        self._known_scales: Array | None = None if len(problem.conditions) > 1 else np.ones(1)

    def __call__(self, points: Array) -> Array:
        """Run the model at standard points, and return g."""
        return self.combine(self.g_values(points))

    def outputs(self, points: Array) -> Array:
        """Run the model at standard points, and return its (n, outputs) values: NaN for a failed run."""
        return self.scheduler.evaluate(points)

    def g_values(self, points: Array) -> Array:
        """Run the model at standard points, and return the (n, conditions) limit-state values."""
        return self.problem.g_values(self.outputs(points))

    def describe(self, point: Array) -> str:
        """Return a standard point as a text, with the inputs' names and physical values."""
        return describe_point(self.space.to_physical(point[None])[0], self.space.names)

    def combine(self, g_values: Array) -> Array:
        """Return g of the whole event from the values of its conditions. It is infinite for a failed run."""
        has_failed = np.isnan(g_values).any(axis=1)
        if self._known_scales is None and (~has_failed).sum() > 1:
            spread = g_values[~has_failed].std(axis=0)
            self._known_scales = np.where(spread > 0, spread, 1.0)
        values = combine(self.problem.rule, g_values / self._scales)
        if not has_failed.any():
            return values
        infinities = np.where(self.problem.failed(g_values), -np.inf, np.inf)
        return np.where(has_failed, infinities, values)

    def find_rounding(self, outputs: Array, indices: Iterable[int]) -> None:
        """Look for rounding in the outputs of finished runs, for the conditions with these indices."""
        if self.problem.thickening is not None:
            return
        outputs = outputs[~np.isnan(outputs[:, self.problem.used_columns]).any(axis=1)]
        for count, index in enumerate(indices):
            if count >= _CONDITIONS_WITHOUT_ROUNDING and not self.output_noise.roundings:
                return
            condition = self.problem.conditions[index]
            self.output_noise.set_rounding(index, find_rounding(condition, condition.compared(outputs)))

    def thicken(self, points: Array, outputs: Array) -> bool:
        """Widen the event if its first runs show a thin intersection. Return whether it was widened.

        Rounded outputs cannot resolve such an intersection, so they are left as they are.
        """
        thickening = find_thickening(self.problem.rule, points, self.problem.g_values(outputs))
        if thickening is None:
            return False
        self.find_rounding(outputs, (thickening.first, thickening.second))
        if self.output_noise.roundings:
            return False
        self.problem = replace(self.problem, thickening=thickening)
        self._has_analytic_gradient = False
        self._known_scales = None
        return True

    def check_repeatability(self, points: Array, outputs: Array) -> None:
        """Make known runs again, and take note if their outputs differ."""
        self.note_repetition(outputs, self.outputs(points))

    def note_repetition(self, outputs: Array, new_outputs: Array) -> None:
        """Take note if the model has given other outputs at the same points."""
        columns = self.problem.used_columns
        differences = np.abs(new_outputs - outputs)[:, columns]
        if (differences > 1e-9 * np.abs(outputs[:, columns])).any():
            self.output_noise.is_repeatable = False

    @property
    def gradient_cost(self) -> int:
        """The most runs that one call of ``gradient`` takes."""
        if not self.output_noise.is_smooth or self.space.is_discrete.any():
            return 2 * self.space.dimension
        return 0 if self._has_analytic_gradient else self.space.dimension

    def error_std(self, outputs: Array) -> tuple[float, float]:
        """Return the noise in g, and that in the length of its gradient, near a run. They are 0 if smooth."""
        index = self._deciding_condition(outputs)
        noise = self.output_noise.error_std(index) / self._scales[index]
        span = min(self._step_for_noise(index), 2 * _LONGEST_CENTRAL_STEP)
        return noise, noise * np.sqrt(2 * self.space.dimension) / max(span, _LEAST_STEP)

    def gradient(self, point: Array, outputs: Array) -> Array:
        """Return the gradient of g at a standard point with known ``outputs``: NaN next to a failed run."""
        index = self._deciding_condition(outputs)
        return self._condition_gradient(point, outputs, index) / self._scales[index]

    def slopes(self, points: Array, outputs: Array) -> Array:
        """Return the (n, conditions, d) gradients of g at finished runs, from the model's own."""
        conditions = self.problem.conditions
        gradients = np.full((len(points), len(conditions), self.space.dimension), np.nan)
        if not len(points):
            return gradients
        for row, jacobian in enumerate(self.scheduler.jacobians(points)):
            if np.isfinite(jacobian[:, self.problem.used_columns]).all():
                physical = [jacobian[:, one.columns] @ one.slope(outputs[row]) for one in conditions]
                gradients[row] = self.space.pull_back(points[row], np.array(physical), _DISCRETE_STEP)
        return gradients

    def distrust_gradient(self) -> None:
        """Take finite differences from now on, in place of the model's own gradient."""
        self._has_analytic_gradient = False

    @property
    def _scales(self) -> Array:
        if self._known_scales is None:
            return np.ones(len(self.problem.conditions))
        return self._known_scales

    def _deciding_condition(self, outputs: Array) -> int:
        """Return the index of the condition that gives g its value at one run."""
        scaled = self.problem.g_values(outputs[None]) / self._scales
        return int(deciding_condition(self.problem.rule, scaled)[0])

    def _condition_gradient(self, point: Array, outputs: Array, index: int) -> Array:
        """Return the gradient of one condition, in the cheapest way that its noise and the inputs allow."""
        step = self._step_for_noise(index)
        if self.space.is_discrete.any():
            step = np.clip(step / 2, _LEAST_STEP, _LONGEST_CENTRAL_STEP)
            steps = np.where(self.space.is_discrete, _DISCRETE_STEP, step)
            return self._central_differences(point, steps, index)
        if self._has_analytic_gradient and not step:
            condition = self.problem.conditions[index]
            physical = self.space.to_physical(point[None])[0]
            slope = self.runner.gradient(physical, condition.columns) @ condition.slope(outputs)
            return self.space.pull_back(point, slope)
        if step <= _LONGEST_FORWARD_STEP:
            step = max(step, _LEAST_STEP)
            value = self.problem.g_values(outputs[None])[0, index]
            return (self._values_around(point, step * np.eye(len(point)))[:, index] - value) / step
        if step / 2 <= _USELESS_STEP:
            steps = np.full(len(point), min(step / 2, _LONGEST_CENTRAL_STEP))
            return self._central_differences(point, steps, index)
        return np.zeros(len(point))

    def _central_differences(self, point: Array, steps: Array, index: int) -> Array:
        moves = np.vstack([np.diag(steps), -np.diag(steps)])
        above, below = np.split(self._values_around(point, moves)[:, index], 2)
        return (above - below) / (2 * steps)

    def _values_around(self, point: Array, moves: Array) -> Array:
        """Return the conditions' values after each move.

        If a few runs are ignored, try them a little apart.
        """
        values = self.g_values(point + moves)
        for factor in _STEP_FACTORS:
            is_ignored = self.problem.is_failed_run_with_policy("ignore", values)
            if 0 < is_ignored.sum() <= len(moves) / 2:
                values[is_ignored] = self.g_values(point + factor * moves[is_ignored])
        return values

    def _step_for_noise(self, index: int) -> float:
        """Return the forward step at which rounding and noise leave a gradient usable; 0 if smooth."""
        rise = self.output_noise.min_difference(index)
        if not rise:
            return 0.0
        first_values = self.problem.conditions[index].g_value(self.runner.runs()[1][:FIRST_RUNS])
        low, high = np.nanquantile(first_values, [0.16, 0.84])
        return rise * np.sqrt(self.space.dimension) / max((high - low) / 2, 1e-300)
