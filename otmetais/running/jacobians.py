"""The gradients of all of an event's models, within the budget and on their workers."""

from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of, python_models
from ..support.errors import RunFailure
from . import patience
from .caller import FullFunction, guarded
from .runner import Runner
from .sharing import SharedRuns


class _Gradient(NamedTuple):
    """The gradient of one model. Its first output is that of a function that only restores Ctrl-C."""

    unfolded: FullFunction
    gradient: ot.Gradient

    def at(self, point: Array) -> Array:
        """Return the (inputs, outputs) derivatives at a physical point."""
        argument = self.unfolded.fill(point).tolist()
        derivatives = guarded(lambda: np.array(self.gradient.gradient(argument)))
        return derivatives[self.unfolded.inputs, 1:]


class Jacobians:
    """Evaluates the derivatives of all the outputs of an event, and charges them to the budget.

    The marginals of one model share one gradient. The gradient of a composition runs its inner model again,
    which counts as a call.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._budget = runner.budget
        self._gradients: dict[Hashable, _Gradient] = {}
        self._columns: list[tuple[Hashable, list[int]]] = []  # for each function: its gradient and outputs
        self._gradient_calls = 0  # what one point costs, in gradients and in runs
        self._model_calls = 0
        self._paid: set[bytes] = set()
        shared = SharedRuns([])
        for index, function in enumerate(runner.functions):
            self._add_function(index, function, shared)
        self._gradient_calls = max(self._gradient_calls, 1)

    def start(self, points: Array) -> None:
        """Pay for as many of these physical points as the budget allows, and hand them to any workers."""
        budget = self._budget
        records = self._runner.records
        for point in points:
            calls_left = budget.affordable * budget.runs_per_point
            if point.tobytes() in self._paid or calls_left < self._gradient_calls + self._model_calls:
                continue
            self._paid.add(point.tobytes())
            budget.gradient_calls += self._gradient_calls
            budget.calls += self._model_calls
            calls = [partial(gradient.at, point) for gradient in self._gradients.values()]
            records.start(records.gradient_runs_of(calls))

    def at(self, points: Array) -> Array:
        """Return (n, inputs, outputs) derivatives: NaN where a gradient fails, or the budget is spent."""
        self._budget.check_clock()
        self.start(points)
        jacobians = np.full((*points.shape, self._runner.width), np.nan)
        for point, jacobian in zip(points, jacobians):
            if point.tobytes() not in self._paid:
                continue
            self._paid.remove(point.tobytes())
            self._budget.check_time()
            with patience.limited_by(self._budget.check_time), suppress(RunFailure):
                by_model = {name: gradient.at(point) for name, gradient in self._gradients.items()}
                jacobian[:] = np.hstack([by_model[name][:, columns] for name, columns in self._columns])
        return jacobians

    def _add_function(self, index: int, function: ot.Function, shared: SharedRuns) -> None:
        unfolded = FullFunction(function)
        models = python_models([function.getEvaluation()])
        if _is_marginal_of_python_model(function) and hasattr(models[0], "_gradient"):
            whole = ot.Function(models[0])
            name = -id(
                shared.representative_of(models[0])
            )  # the same for all copies of the model, and no index
            columns = list(function.getEvaluation().getImplementation().getIndices())
        else:
            whole = unfolded.function
            name = index
            columns = list(range(function.getOutputDimension()))
        self._columns.append((name, columns))
        if name in self._gradients:
            return
        shielded = ot.AggregatedFunction([interrupts.handler_restorer(whole.getInputDimension()), whole])
        self._gradients[name] = _Gradient(unfolded, shielded.getGradient())
        if models:
            self._gradient_calls += 1
        inner_models = python_models([whole.getGradient()])
        if any(not hasattr(model, "recorded_models") for model in inner_models):
            self._model_calls += 1


def _is_marginal_of_python_model(function: ot.Function) -> bool:
    """Return whether a function is ``getMarginal`` of a Python model itself, with nothing in between."""
    evaluation = function.getEvaluation()
    if kind_of(evaluation) != "MarginalEvaluation" or kind_of(function.getGradient()) != "MarginalGradient":
        return False
    if len(python_models([evaluation])) != 1:
        return False
    return not kind_of(evaluation.getImplementation().getEvaluation())
