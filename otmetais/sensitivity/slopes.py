"""How a model's outputs move with parameters, at a fixed standard point."""

from functools import cached_property, partial

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..bridge.printed_forms import has_analytic_gradient, kind_of
from ..events.problem import Problem
from ..inputs.space import StandardSpace
from ..inputs.transformations import support
from ..running.budget import Budget
from ..running.caller import Unfolded
from ..running.runner import Runner
from .grain import TRIES, Grain
from .parameters import labels, nudge

_RELATIVE_STEP = 1e-4
_CONSTANT_STEP = 0.1  # of its value: what stands for the deviation of a constant input
_MOST_PARAMETERS = 6000


class Slopes:
    """``cost`` is the number of model runs that one point takes, its own outputs being known.

    With a ``grain``, differences are long and central, and choosing their steps takes ``first_cost`` runs.
    """

    names: list[str]
    labels: list[str]
    values: Array
    cost: int
    first_cost = 0

    def __init__(self, problem: Problem, budget: Budget, grain: Grain | None) -> None:
        self.problem, self._budget, self.grain = problem, budget, grain
        self.is_analytic = grain is None and all(
            has_analytic_gradient(function) for function in problem.functions
        )

    def measure(self, points: Array, outputs: Array, conditions: Array) -> Array:
        """What the model has to say of the margin of ``conditions[i]`` at each physical point i."""
        raise NotImplementedError

    def in_parameters(self, points: Array, measured: Array) -> Array:
        """The (n, parameters) derivatives of those margins. Calls no model."""
        return measured

    @cached_property
    def runner(self) -> Runner:
        return Runner(self.problem.functions, self.problem.input_names, self._budget)

    def _analytic(self, runner: Runner, points: Array, outputs: Array, conditions: Array) -> Array:
        chosen = [self.problem.conditions[index] for index in conditions]
        return np.array(
            [runner.gradient(x, one.columns) @ one.slope(y) for x, y, one in zip(points, outputs, chosen)]
        )

    def rise(self, moved: Array, outputs: Array, conditions: Array) -> Array:
        rises = self.problem.margins(moved) - self.problem.margins(outputs)
        return rises[np.arange(len(rises)), conditions]


class ModelSlopes(Slopes):
    """For the parameters of the event's functions. Where two functions use one name, it is one parameter."""

    def __init__(self, problem: Problem, budget: Budget, grain: Grain | None) -> None:
        super().__init__(problem, budget, grain)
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
        self.cost = 0 if self.is_analytic else len(known) * (1 if grain is None else 2)
        self.first_cost = 0 if grain is None else TRIES * self.cost
        self._steps: list[float] = []

    def measure(self, points: Array, outputs: Array, conditions: Array) -> Array:
        if self.is_analytic:
            unfolded = Unfolded(self.problem.functions[0])
            wholes = np.array([unfolded.fill(point) for point in points])
            return self._analytic(self._unfolded_runner, wholes, outputs, conditions)[:, unfolded.parameters]
        if self.grain is not None:
            return self._central(self.grain, points, conditions)
        return np.column_stack(
            [self.rise(runner.evaluate(points), outputs, conditions) / step for runner, step in self._moved]
        )

    def _central(self, grain: Grain, points: Array, conditions: Array) -> Array:
        """A block of points shares its steps."""

        def rises(index: int, rows: slice, step: float) -> Array:
            high, low = (self._runner_at(index, way * step).evaluate(points[rows]) for way in (1, -1))
            return self.rise(high, low, conditions[rows])

        indices = range(len(self.names))
        self._steps = self._steps or [
            grain.relative_step(lambda step, i=i: rises(i, slice(1), step)[0], conditions[0])  # type: ignore[misc]
            for i in indices
        ]
        steps = np.array(self._steps) * grain.dithers(1)
        return np.column_stack([rises(i, slice(None), steps[i]) for i in indices]) / (2 * steps * self._sizes)

    @cached_property
    def _sizes(self) -> Array:
        return np.where(self.values != 0, np.abs(self.values), 1.0)

    def _runner_at(self, index: int, relative_step: float) -> Runner:
        value = self.values[index] + relative_step * self._sizes[index]
        functions = [
            _with_parameter(function, self.names[index], value) for function in self.problem.functions
        ]
        return Runner(functions, self.problem.input_names, self._budget)

    @cached_property
    def _unfolded_runner(self) -> Runner:
        whole = Unfolded(self.problem.functions[0]).function
        return Runner([whole], list(whole.getInputDescription()), self._budget)

    @cached_property
    def _moved(self) -> list[tuple[Runner, float]]:
        """For each parameter, the model with it a step higher."""
        return [
            (self._runner_at(i, _RELATIVE_STEP), _RELATIVE_STEP * size) for i, size in enumerate(self._sizes)
        ]


def _with_parameter(function: ot.Function, name: str, value: float) -> ot.Function:
    moved = ot.Function(function)
    pairs = list(zip(function.getParameterDescription(), function.getParameter()))
    if any(own == name for own, _ in pairs):
        moved.setParameter([value if own == name else old for own, old in pairs])
    return moved


class DistributionSlopes(Slopes):
    """A distribution's parameter moves the physical point that belongs to a standard one, bounds included."""

    def __init__(self, problem: Problem, budget: Budget, grain: Grain | None) -> None:
        super().__init__(problem, budget, grain)
        distribution = problem.distribution
        self.names = list(distribution.getParameterDescription())
        self.values = np.array(distribution.getParameter())
        if not 0 < len(self.names) <= _MOST_PARAMETERS:
            raise ValueError(
                f"the distribution must have 1 to {_MOST_PARAMETERS} parameters, got {len(self.names)}: use "
                "ScoreFunctionSensitivity, or a JointDistribution, which lists no correlations"
            )
        self.labels = labels(distribution, problem.input_names)
        self._space = StandardSpace(distribution, problem.input_names)
        if self._space.atoms:
            raise ValueError("a discrete input cannot be moved by a small step: use ScoreFunctionSensitivity")
        self.cost = 0 if self.is_analytic else len(problem.input_names) * (1 if grain is None else 2)

    def in_parameters(self, points: Array, measured: Array) -> Array:
        standard = self._space.to_standard(points)
        scales, slopes = self._space.typical_steps(), []
        for index in range(len(self.names)):
            change = nudge(
                self.problem.distribution,
                index,
                partial(self._place, standard[:: len(points) // 10 + 1], scales),
            )
            drift = np.nan if change is None else change.slope(partial(self._place, standard, 1.0))
            slopes.append((measured * drift).sum(axis=1))
        return np.column_stack(slopes)

    def _place(self, standard: Array, scales: Array | float, distribution: ot.Distribution) -> Array:
        return StandardSpace(distribution, self._space.names).to_physical(standard) / scales

    def measure(self, points: Array, outputs: Array, conditions: Array) -> Array:
        """The gradients in the inputs."""
        if self.is_analytic:
            return self._analytic(self.runner, points, outputs, conditions)
        median, sizes = self._centre
        if self.grain is not None:
            return self._central(
                points, conditions, np.outer(self.grain.moves(conditions, len(sizes)), sizes)
            )
        steps = 1e-3 * sizes * np.where(points > median, -1, 1)  # inwards, to stay inside the support
        rises = [
            self.rise(self.runner.evaluate(points + steps * axis), outputs, conditions)
            for axis in np.eye(points.shape[1])
        ]
        return np.column_stack(rises) / steps

    def _central(self, points: Array, conditions: Array, steps: Array) -> Array:
        """A step goes at most halfway to a bound. A constant input has none, and moves by a small part."""
        low, high = support(self.problem.distribution)
        steps = np.where(low == high, _CONSTANT_STEP * steps, steps)
        up, down = (
            np.where(low == high, steps, np.minimum(steps, room / 2))
            for room in (high - points, points - low)
        )
        rises = [
            self.rise(
                self.runner.evaluate(points + up * axis),
                self.runner.evaluate(points - down * axis),
                conditions,
            )
            for axis in np.eye(points.shape[1])
        ]
        return np.column_stack(rises) / (up + down)

    @cached_property
    def _centre(self) -> tuple[Array, Array]:
        return self._space.to_physical(np.zeros((1, self._space.dimension))), self._space.typical_steps()
