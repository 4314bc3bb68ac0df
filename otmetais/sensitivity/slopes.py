"""The derivatives of the limit-state values g with respect to parameters, at fixed standard points."""

from functools import cached_property, partial

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..bridge.printed_forms import has_analytic_gradient, kind_of
from ..events.problem import Problem
from ..inputs.space import StandardSpace
from ..inputs.transformations import support
from ..running.budget import Budget
from ..running.caller import FullFunction
from ..running.runner import Runner
from .moments import Moments
from .noisy_steps import MOST_TRIAL_STEPS, NoisySteps
from .parameters import parameter_labels, perturb

_PARAMETER_STEP = 1e-4  # of a forward difference, as a fraction of the parameter's value
_INPUT_STEP = 1e-3  # of a one-sided difference, as a fraction of the input's typical step
_CONSTANT_INPUT_SCALE = 0.1  # this fraction of a constant input's value stands for its standard deviation
_MOST_PARAMETERS = 6000  # of a distribution; each takes several transformations of the points


class Slopes:
    """Computes the derivatives of g with respect to some parameters, in two steps.

    ``measure`` runs the model, and ``in_parameters`` converts what it gives. For a noisy or quantised model,
    ``noisy_steps`` chooses long, central differences. It is None for a smooth model.
    """

    names: list[str]  # of the parameters, as OpenTURNS has them
    labels: list[str]  # of the parameters, for display
    values: Array  # of the parameters
    calls_per_point: int  # the model runs that one point takes, if its own outputs are known
    setup_calls = 0  # the most model runs that choosing the steps takes

    def __init__(self, problem: Problem, budget: Budget, noisy_steps: NoisySteps | None) -> None:
        self.problem = problem
        self._budget = budget
        self.noisy_steps = noisy_steps
        self.is_analytic = noisy_steps is None and all(
            has_analytic_gradient(function) for function in problem.functions
        )

    def measure(self, points: Array, outputs: Array, conditions: Array) -> Array:
        """Run the model, and return a row of derivatives of g for each of the physical ``points``.

        ``outputs`` are the model's at the points. At point i, g is that of the condition ``conditions[i]``.
        """
        raise NotImplementedError

    @cached_property
    def moments(self) -> Moments | None:
        """The inputs' means and standard deviations, if the parameters move them."""
        return None

    @property
    def column_count(self) -> int:
        """The number of derivatives at a point: those in the parameters, and then those in any moments."""
        return len(self.names) + (0 if self.moments is None else len(self.moments.names))

    def in_parameters(self, points: Array, measured: Array) -> Array:
        """Return the (n, columns) derivatives of g, given what ``measure`` returned. Calls no model."""
        return measured

    @cached_property
    def runner(self) -> Runner:
        """The runner of the unchanged model."""
        return Runner(self.problem.functions, self.problem.input_names, self._budget)

    def g_difference(self, outputs: Array, base_outputs: Array, conditions: Array) -> Array:
        """Return g of ``outputs`` minus g of ``base_outputs``: in row i, for condition ``conditions[i]``."""
        differences = self.problem.g_values(outputs) - self.problem.g_values(base_outputs)
        return differences[np.arange(len(differences)), conditions]

    def _analytic_gradients(self, runner: Runner, points: Array, outputs: Array, conditions: Array) -> Array:
        """Return the gradients of g with respect to the inputs of ``runner``, by the chain rule."""
        gradients = []
        for point, output, index in zip(points, outputs, conditions):
            condition = self.problem.conditions[index]
            gradients.append(runner.gradient(point, condition.columns) @ condition.slope(output))
        return np.array(gradients)

    def _calls_for(self, variables: int) -> int:
        """Return the model runs that the derivatives with respect to so many variables take at one point."""
        if self.is_analytic:
            return 0
        if self.noisy_steps is None:
            return variables
        return 2 * variables


class ModelSlopes(Slopes):
    """Derivatives with respect to the parameters of the event's functions.

    Where two functions have a parameter of the same name, it is one parameter.
    """

    def __init__(self, problem: Problem, budget: Budget, noisy_steps: NoisySteps | None) -> None:
        super().__init__(problem, budget, noisy_steps)
        parameters = _model_parameters(problem)
        self.names = list(parameters)
        self.labels = self.names
        self.values = np.array(list(parameters.values()))
        # Only a single ``ot.ParametricFunction`` can be unfolded into a function of its parameters too.
        kinds = [kind_of(function.getEvaluation()) for function in problem.functions]
        if kinds != ["ParametricEvaluation"]:
            self.is_analytic = False
        self.calls_per_point = self._calls_for(len(parameters))
        if noisy_steps is not None:
            self.setup_calls = MOST_TRIAL_STEPS * self.calls_per_point
        self._central_steps: list[float] = []  # relative half-steps, chosen at the first point

    def measure(self, points: Array, outputs: Array, conditions: Array) -> Array:
        """Return the (n, parameters) derivatives of g."""
        if self.is_analytic:
            unfolded = FullFunction(self.problem.functions[0])
            full_points = np.array([unfolded.fill(point) for point in points])
            gradients = self._analytic_gradients(self._unfolded_runner, full_points, outputs, conditions)
            return gradients[:, unfolded.parameters]
        if self.noisy_steps is not None:
            return self._central_differences(self.noisy_steps, points, conditions)
        columns = []
        for runner, scale in zip(self._forward_runners, self._scales):
            changes = self.g_difference(runner.evaluate(points), outputs, conditions)
            columns.append(changes / (_PARAMETER_STEP * scale))
        return np.column_stack(columns)

    def _central_differences(self, noisy_steps: NoisySteps, points: Array, conditions: Array) -> Array:
        """Return the (n, parameters) derivatives of a noisy or quantised g. All n points share the steps."""

        def change_at_first_point(index: int, step: float) -> float:
            return self._central_change(index, step, points[:1], conditions[:1])[0]

        if not self._central_steps:
            self._central_steps = [
                noisy_steps.relative_step(partial(change_at_first_point, index), conditions[0])
                for index in range(len(self.names))
            ]
        steps = np.array(self._central_steps) * noisy_steps.dithers(1)
        changes = [self._central_change(index, step, points, conditions) for index, step in enumerate(steps)]
        return np.column_stack(changes) / (2 * steps * self._scales)

    def _central_change(self, index: int, relative_step: float, points: Array, conditions: Array) -> Array:
        """Return the change of g as one parameter goes from a step under its value to a step over it."""
        high = self._shifted_runner(index, relative_step).evaluate(points)
        low = self._shifted_runner(index, -relative_step).evaluate(points)
        return self.g_difference(high, low, conditions)

    @cached_property
    def _scales(self) -> Array:
        """What a relative step is a fraction of: each parameter's absolute value, or 1 if that is 0."""
        return np.where(self.values != 0, np.abs(self.values), 1.0)

    def _shifted_runner(self, index: int, relative_step: float) -> Runner:
        """Return a runner of the model with one parameter shifted."""
        value = self.values[index] + relative_step * self._scales[index]
        functions = [
            _with_parameter(function, self.names[index], value) for function in self.problem.functions
        ]
        return Runner(functions, self.problem.input_names, self._budget)

    @cached_property
    def _unfolded_runner(self) -> Runner:
        """A runner of the function that takes both the inputs and the parameters."""
        function = FullFunction(self.problem.functions[0]).function
        return Runner([function], list(function.getInputDescription()), self._budget)

    @cached_property
    def _forward_runners(self) -> list[Runner]:
        """For each parameter, a runner of the model with that parameter one step higher."""
        return [self._shifted_runner(index, _PARAMETER_STEP) for index in range(len(self.names))]


def _model_parameters(problem: Problem) -> dict[str, float]:
    """Return the values of the parameters of the event's functions, by name. Raise if there are none."""
    parameters: dict[str, float] = {}
    for function in problem.functions:
        for name, value in zip(function.getParameterDescription(), function.getParameter()):
            if parameters.setdefault(name, value) != value:
                raise ValueError(f"the event's functions give two values to the parameter {name}")
    if not parameters:
        raise ValueError(
            'the model has no parameter: build it as an ot.ParametricFunction, or use wrt="distribution"'
        )
    return parameters


def _with_parameter(function: ot.Function, name: str, value: float) -> ot.Function:
    """Return a copy of ``function`` in which the parameter ``name``, if it has one, takes ``value``."""
    copy = ot.Function(function)
    names = list(function.getParameterDescription())
    if name in names:
        pairs = zip(names, function.getParameter())
        copy.setParameter([value if own_name == name else own_value for own_name, own_value in pairs])
    return copy


class DistributionSlopes(Slopes):
    """Derivatives with respect to the parameters of the input distribution, its bounds included.

    Such a parameter moves the physical point that belongs to a standard one. The derivative is the gradient
    of g times that motion.
    """

    def __init__(self, problem: Problem, budget: Budget, noisy_steps: NoisySteps | None) -> None:
        super().__init__(problem, budget, noisy_steps)
        distribution = problem.distribution
        self.names = list(distribution.getParameterDescription())
        self.values = np.array(distribution.getParameter())
        if not 0 < len(self.names) <= _MOST_PARAMETERS:
            raise ValueError(
                f"the distribution must have 1 to {_MOST_PARAMETERS} parameters, got {len(self.names)}: use "
                "ScoreFunctionSensitivity, or a JointDistribution, which lists no correlations"
            )
        self.labels = parameter_labels(distribution, problem.input_names)
        self._space = StandardSpace(distribution, problem.input_names)
        if self._space.atoms:
            raise ValueError("a discrete input cannot be moved by a small step: use ScoreFunctionSensitivity")
        self.calls_per_point = self._calls_for(len(problem.input_names))

    def measure(self, points: Array, outputs: Array, conditions: Array) -> Array:
        """Return the (n, inputs) gradients of g with respect to the physical inputs."""
        if self.is_analytic:
            return self._analytic_gradients(self.runner, points, outputs, conditions)
        if self.noisy_steps is not None:
            standard_steps = self.noisy_steps.input_steps(conditions, len(self._scales))
            return self._central_differences(points, conditions, np.outer(standard_steps, self._scales))
        # Each step goes towards the median, to stay inside the support.
        steps = _INPUT_STEP * self._scales * np.where(points > self._median, -1, 1)
        changes = [
            self.g_difference(self.runner.evaluate(points + steps * axis), outputs, conditions)
            for axis in np.eye(points.shape[1])
        ]
        return np.column_stack(changes) / steps

    def in_parameters(self, points: Array, measured: Array) -> Array:
        standard = self._space.to_standard(points)
        subsample = standard[:: len(points) // 10 + 1]  # enough to choose the step
        scaled_subsample = partial(self._physical_points, subsample, self._scales)
        all_points = partial(self._physical_points, standard, 1.0)
        columns = []
        for index in range(len(self.names)):
            perturbation = perturb(self.problem.distribution, index, scaled_subsample)
            motion = np.nan if perturbation is None else perturbation.derivative(all_points)
            columns.append((measured * motion).sum(axis=1))
        return np.column_stack([*columns, self.moments.derivatives(np.array(columns), len(points))])

    @cached_property
    def moments(self) -> Moments:
        return Moments.of(self.problem.distribution, self.problem.input_names)

    def _physical_points(self, standard: Array, units: Array | float, distribution: ot.Distribution) -> Array:
        """Return the physical points that ``distribution`` gives to ``standard`` ones, in these ``units``."""
        return StandardSpace(distribution, self._space.names).to_physical(standard) / units

    def _central_differences(self, points: Array, conditions: Array, steps: Array) -> Array:
        """Return the gradients of g, from the (n, inputs) half-steps that are asked for.

        A step goes at most halfway to a bound. A constant input has no bound to respect, and moves by a small
        fraction of its value.
        """
        low, high = support(self.problem.distribution)
        is_constant = low == high
        constant_steps = _CONSTANT_INPUT_SCALE * steps
        up = np.where(is_constant, constant_steps, np.minimum(steps, (high - points) / 2))
        down = np.where(is_constant, constant_steps, np.minimum(steps, (points - low) / 2))
        changes = []
        for axis in np.eye(points.shape[1]):
            above = self.runner.evaluate(points + up * axis)
            below = self.runner.evaluate(points - down * axis)
            changes.append(self.g_difference(above, below, conditions))
        return np.column_stack(changes) / (up + down)

    @cached_property
    def _median(self) -> Array:
        """The physical point (1, inputs) at the origin of the standard space."""
        return self._space.to_physical(np.zeros((1, self._space.dimension)))

    @cached_property
    def _scales(self) -> Array:
        """The typical step of each input, in its own unit."""
        return self._space.typical_steps()
