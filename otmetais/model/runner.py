"""The one place that calls the user's model."""

import traceback
from collections.abc import Callable, Sequence

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .._introspection import kind_of
from .budget import Budget
from .errors import RECORDED_FAILURE, RECORDER_TROUBLE, ModelEvaluationError

_POINTWISE_LOOP = "self._exec(point) for point in X"  # how OpenTURNS runs a Python model of single points


def has_analytic_gradient(function: ot.Function) -> bool:
    """False wherever OpenTURNS would fall back on finite differences, whose calls nobody would count."""
    if kind_of(function.getEvaluation()) == "ParametricEvaluation":
        return has_analytic_gradient(function.getEvaluation().getImplementation().getFunction())
    gradient = function.getGradient()
    text = repr(gradient)
    if "FiniteDifferenceGradient" in text or "NoGradient" in text:
        return False
    return "No analytical gradient" not in str(gradient)


def reraise_interruption(error: Exception) -> None:
    """Ctrl-C inside a Python model comes out of OpenTURNS 1.27 as a RuntimeError: undo that."""
    if any(line.startswith("KeyboardInterrupt") for line in str(error).splitlines()):
        raise KeyboardInterrupt from None


def describe_point(point: Array, names: Sequence[str]) -> str:
    return "[" + ", ".join(f"{name}={value!r}" for name, value in zip(names, point.tolist())) + "]"


class Runner:
    """Evaluates models block by block within a budget, and keeps every finished run.

    One call is one input point, evaluated once by each model. A run that raises or is not finite has
    NaN outputs; it ends the study with an error unless ``tolerate_failures`` is set.
    """

    def __init__(
        self, functions: list[ot.Function], names: list[str], budget: Budget, tolerate_failures: bool = False
    ) -> None:
        self.functions, self.names, self.budget = functions, names, budget
        self.tolerate_failures = tolerate_failures
        self.width = sum(function.getOutputDimension() for function in functions)
        self.failed_runs = 0
        self.after_block: Callable[[], None] = lambda: None
        self._inputs = [np.empty((0, len(names)))]
        self._outputs = [np.empty((0, self.width))]
        self._one_by_one = self._runs_in_turn = False

    @property
    def size(self) -> int:
        return sum(map(len, self._outputs))

    def runs(self) -> tuple[Array, Array]:
        """Inputs and outputs of all the runs so far, in order."""
        self._inputs, self._outputs = [np.vstack(self._inputs)], [np.vstack(self._outputs)]
        return self._inputs[0], self._outputs[0]

    def evaluate(self, points: Array) -> Array:
        """(n, inputs) physical points to (n, outputs). Raises ``Halt`` when the budget says so."""
        outputs = np.empty((len(points), self.width))
        done = 0
        while done < len(points):
            self.budget.check_clock()
            self.budget.require_calls()
            size = min(1 if self._one_by_one else self.budget.block_size, self.budget.remaining)
            block = points[done : done + size]
            outputs[done : done + size] = self._run_block(block)
            done += size
            self.after_block()
        return outputs

    def gradient(self, point: Array, of_parameters: bool = False) -> Array:
        """Analytic derivatives (inputs or parameters, outputs) at one point; NaN if a tolerated failure."""
        self.budget.check_clock()
        self.budget.gradient_calls += 1
        methods = [f.parameterGradient if of_parameters else f.gradient for f in self.functions]
        try:
            return np.hstack([np.array(method(point.tolist())) for method in methods])
        except Exception as error:
            reraise_interruption(error)
            if self.tolerate_failures and not of_parameters:
                return np.full((len(point), self.width), np.nan)
            raise ModelEvaluationError(
                f"the model's gradient failed at {describe_point(point, self.names)}: {error}"
            ) from error

    def _run_block(self, points: Array) -> Array:
        self.budget.blocks += 1
        self.budget.calls += len(points)
        values, message = self._call(points)
        messages = [message] * len(points)
        if message and len(points) > 1:
            values, messages = self._locate_failures(points, message)
        failed: Array = np.asarray(~np.isfinite(values).all(axis=1))
        self._inputs.append(points[: len(values)].copy())
        self._outputs.append(np.where(failed[:, None], np.nan, values))
        self.failed_runs += int(failed.sum())
        if message and not failed.any() and len(values) < len(points) and not self.tolerate_failures:
            raise ModelEvaluationError(
                f"the model failed on one of {len(points)} points, and the budget leaves no call to find out "
                f"which: {points.tolist()}: {message}"
            )
        if failed.any() and not self.tolerate_failures:
            first = int(failed.argmax())
            raise ModelEvaluationError(
                f"the model failed at {describe_point(points[first], self.names)}: "
                f"{messages[first] or f'it returned {values[first].tolist()}'}\n"
                'Finished runs are kept in getResult(). setFailedRunPolicy("failure") counts such runs as '
                "failures of the system and goes on."
            )
        if len(values) < len(points):
            self.budget.require_calls()
        return self._outputs[-1]

    def _call(self, points: Array) -> tuple[Array, str]:
        """Outputs and "", or NaN and the model's message."""
        sample = to_sample(points)
        try:
            return np.hstack([np.array(function(sample)) for function in self.functions]), ""
        except Exception as error:
            reraise_interruption(error)
            if RECORDER_TROUBLE in str(error):
                raise
            self._runs_in_turn = _POINTWISE_LOOP in "".join(traceback.format_exception(error))
            return np.full((len(points), self.width), np.nan), str(error) or type(error).__name__

    def _locate_failures(self, points: Array, message: str) -> tuple[Array, list[str]]:
        """An exception takes the outputs of its whole block with it: fetch them again one by one.

        A recorded function replays them for free. Any other model pays, so it gets single points from
        now on; if it ran its points in turn, those after the culprit had not been started.
        """
        replayed = RECORDED_FAILURE in message
        in_turn = self._runs_in_turn
        self._one_by_one = not replayed
        values, messages = [np.empty((0, self.width))], []
        for i, point in enumerate(points):
            if not replayed:
                if self.budget.calls >= self.budget.maximum_calls:
                    break
                self.budget.calls += 1
            value, text = self._call(point[None])
            values.append(value)
            messages.append(text)
            if text and in_turn and not replayed:
                self.budget.calls -= len(points) - i - 1
                in_turn = False
        return np.vstack(values), messages
