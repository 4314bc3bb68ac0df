"""The limit state in standard space: g(u) <= 0 fails."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..bridge.arrays import Array
from ..bridge.printed_forms import has_analytic_gradient
from ..events.logic import combine, deciding
from ..events.problem import Problem
from ..events.rounding import find_rounding
from ..events.texture import Texture
from ..events.thickening import find_thickening
from ..inputs.space import StandardSpace
from .budget import Budget
from .jacobians import Jacobians
from .late_runs import Group, LateRuns
from .runner import Runner
from .spare_runs import spare_runs

_DIFFERENCE_STEP = 1e-3  # in standard space: large enough for a solver that prints six digits
# Past the first of these steps, which noise calls for, a difference is central; it is at most the second.
_LONGEST_FORWARD, _LONGEST_CENTRAL = 0.05, 2.0
_STRETCHES = 1.001, 0.999  # of a step, which hardly change a slope
_GRID_TRIES = 30  # conditions that show no grid, after which the others are taken to have none
_ACROSS_ATOMS = 0.8  # the half-step in a discrete input: reaching another value, against blurring the slope
FIRST_RUNS = 20  # whose spread stands for the size of a gradient
_HOPELESS = 7  # times the longest step: the noise would then be as large as the gradient, which is not taken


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
        after_block: Callable[[], None] = lambda: None,
        texture: Texture | None = None,
    ) -> None:
        self.problem, self.space, self.budget = problem, space, budget
        self.runner = Runner(
            problem.functions, space.names, budget, problem.policies, after_block, space.is_movable
        )
        self.late, self.journal = LateRuns(self.runner, space.dimension), self.runner.records.journal
        self.texture = texture or Texture()
        self._is_analytic = all(has_analytic_gradient(function) for function in problem.functions)
        self._scales: Array | None = None if len(problem.conditions) > 1 else np.ones(1)

    def outputs(self, points: Array) -> Array:
        """(n, outputs) values of the model at standard points; NaN for a tolerated failed run."""
        return self.runner.evaluate(self.space.to_physical(points))

    def start(self, points: Array, for_design: bool = True) -> Group:
        return self.late.start(points, self.space.to_physical(points), for_design)

    def planned(self, kind: str, points: Array, design: Array | None = None) -> Array:
        """The points that the study chose at this place when it first came by.

        Points that only add to a ``design`` give way to any runs that the record has to spare.
        """
        if not len(points):
            return points
        if design is not None and not self.journal.has(kind):
            spare = spare_runs(self.runner, self.space, points, design)
            points = np.vstack([spare, points[len(spare) :]])
        return self.journal.follow(kind, points)[0]

    def margins(self, points: Array) -> Array:
        """The (n, conditions) margins there."""
        return self.problem.margins(self.outputs(points))

    def __call__(self, points: Array) -> Array:
        return self.combine(self.margins(points))

    def combine(self, margins: Array) -> Array:
        """g from the margins of the conditions; infinite for a failed run."""
        crashed = np.isnan(margins).any(axis=1)
        if self._scales is None and (~crashed).sum() > 1:
            spread = margins[~crashed].std(axis=0)
            self._scales = np.where(spread > 0, spread, 1.0)
        values = combine(self.problem.rule, margins / self._scale())
        return (
            np.where(crashed, np.where(self.problem.failed(margins), -np.inf, np.inf), values)
            if crashed.any()
            else values
        )

    def _scale(self) -> Array:
        return np.ones(len(self.problem.conditions)) if self._scales is None else self._scales

    def find_rounding(self, outputs: Array, indices: Iterable[int]) -> None:
        """Note the grids that finished runs show for some conditions."""
        outputs = outputs[~np.isnan(outputs[:, self.problem.used_columns]).any(axis=1)]
        for count, index in enumerate(indices):
            if self.problem.thickening is not None or (count >= _GRID_TRIES and not self.texture.roundings):
                return
            condition = self.problem.conditions[index]
            self.texture.note(index, find_rounding(condition, condition.compared(outputs)))

    def thicken(self, points: Array, outputs: Array) -> bool:
        """Widen the event if its first runs show a thin intersection. Rounded outputs cannot resolve one."""
        thickening = find_thickening(self.problem.rule, points, self.problem.margins(outputs))
        if thickening is None:
            return False
        self.find_rounding(outputs, (thickening.first, thickening.second))
        if self.texture.roundings:
            return False
        self.problem = replace(self.problem, thickening=thickening)
        self._is_analytic = False
        self._scales = None
        return True

    def check_repeatability(self, points: Array, outputs: Array) -> None:
        """Make known runs again."""
        columns = self.problem.used_columns
        gaps = np.abs(self.outputs(points) - outputs)[:, columns]
        self.texture.is_repeatable &= not (gaps > 1e-9 * np.abs(outputs[:, columns])).any()

    @property
    def gradient_cost(self) -> int:
        """The most runs that a gradient takes."""
        if self.texture.is_smooth and not self.space.is_discrete.any():
            return 0 if self._is_analytic else self.space.dimension
        return 2 * self.space.dimension

    def grain(self, outputs: Array) -> tuple[float, float]:
        """Near a run: the noise in g, and that in the length of its gradient. 0 for a smooth model."""
        active = self._active(outputs)
        step, noise = self._step_for_grain(active), self.texture.grain(active) / self._scale()[active]
        span = step if step <= _LONGEST_FORWARD else min(step, 2 * _LONGEST_CENTRAL)
        return noise, noise * np.sqrt(2 * self.space.dimension) / max(span, _DIFFERENCE_STEP)

    def _active(self, outputs: Array) -> int:
        return int(deciding(self.problem.rule, self.problem.margins(outputs[None]) / self._scale())[0])

    def gradient(self, point: Array, outputs: Array) -> Array:
        """The gradient of g at a standard point whose ``outputs`` are known; NaN next to a failed run."""
        margins, active = self.problem.margins(outputs[None])[0], self._active(outputs)
        step, axes = self._step_for_grain(active), np.eye(len(point))
        if self.space.is_discrete.any():
            step = np.clip(step / 2, _DIFFERENCE_STEP, _LONGEST_CENTRAL)
            gradient = self._central(point, np.where(self.space.is_discrete, _ACROSS_ATOMS, step), active)
        elif self._is_analytic and not step:
            condition = self.problem.conditions[active]
            physical = self.space.to_physical(point[None])[0]
            slope = self.runner.gradient(physical, condition.columns) @ condition.slope(outputs)
            gradient = self.space.pull_back(point, slope)
        elif step <= _LONGEST_FORWARD:
            step = max(step, _DIFFERENCE_STEP)
            gradient = (self._around(point, step * axes)[:, active] - margins[active]) / step
        elif step / 2 <= _HOPELESS * _LONGEST_CENTRAL:
            gradient = self._central(point, np.full(len(point), min(step / 2, _LONGEST_CENTRAL)), active)
        else:
            gradient = np.zeros(len(point))
        return gradient / self._scale()[active]

    def slopes(self, points: Array, outputs: Array) -> Array:
        """(n, conditions, d) gradients of the margins at runs that are made, from the model's own."""
        found = np.full((len(points), len(self.problem.conditions), self.space.dimension), np.nan)
        jacobians = self.jacobians.at(self.space.to_physical(points)) if len(points) else points
        for row, jacobian in enumerate(jacobians):
            if np.isfinite(jacobian[:, self.problem.used_columns]).all():
                physical = [
                    jacobian[:, one.columns] @ one.slope(outputs[row]) for one in self.problem.conditions
                ]
                found[row] = self.space.pull_back(points[row], np.array(physical), _ACROSS_ATOMS)
        return found

    def distrust_gradient(self) -> None:
        self._is_analytic = False

    @cached_property
    def jacobians(self) -> Jacobians:
        return Jacobians(self.runner)

    def _central(self, point: Array, steps: Array, index: int) -> Array:
        above, below = np.split(
            self._around(point, np.vstack([np.diag(steps), -np.diag(steps)]))[:, index], 2
        )
        return (above - below) / (2 * steps)

    def _around(self, point: Array, moves: Array) -> Array:
        """The margins after each move. Ignored runs are made again next door, if most have worked."""
        margins = self.margins(point + moves)
        for stretch in _STRETCHES:
            rows = self.problem.falls_under("ignore", margins)
            if 0 < rows.sum() <= len(moves) / 2:
                margins[rows] = self.margins(point + stretch * moves[rows])
        return margins

    def _step_for_grain(self, index: int) -> float:
        """The forward step at which rounding and noise leave a gradient usable; 0 for a smooth output."""
        if not (rise := self.texture.least_rise(index)):
            return 0.0
        margins = self.problem.conditions[index].margin(self.runner.runs()[1][:FIRST_RUNS])
        low, high = np.nanquantile(margins, [0.16, 0.84])
        return rise * np.sqrt(self.space.dimension) / max((high - low) / 2, 1e-300)
