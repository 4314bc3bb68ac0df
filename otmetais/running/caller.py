"""Calls into OpenTURNS functions that survive Ctrl-C and run each solver once a point."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of, most_python_calls, python_error, python_models
from ..storage.bytecode import FOREIGN_CODE
from ..support import cores, pulse
from ..support.errors import (
    HALTED,
    MODEL_TROUBLE,
    RECORDED_FAILURE,
    RECORDER_TROUBLE,
    Halt,
    RunFailure,
    Status,
    UnreliableModel,
)
from ..support.redaction import without_secrets
from .sharing import SharedRuns, runs_point_by_point

_Value = TypeVar("_Value")


class Caller:
    """Some functions of the same inputs, their outputs side by side.

    A model's own error is raised as ``RunFailure``. Ctrl-C, ``sys.exit`` and trouble with a record are not.
    ``most_runs`` bounds the runs of any one solver that a point can take.
    """

    def __init__(self, functions: Sequence[ot.Function]) -> None:
        self._functions = list(functions)
        evaluations = [function.getEvaluation() for function in functions]
        self.models = python_models(evaluations)
        self.most_runs = max(1, most_python_calls(evaluations))
        takes_samples = not all(map(runs_point_by_point, self.models))
        self.is_pointwise = not takes_samples and most_python_calls(evaluations) > 0
        is_bare = len(functions) == 1 and not kind_of(evaluations[0]) and len(self.models) == 1
        self._shared = None if is_bare else SharedRuns(self.models)
        shield = interrupts.shield(functions[0].getInputDimension())
        self._evaluation = ot.AggregatedEvaluation([shield, *functions])
        self._gradients: dict[int, ot.Gradient] = {}

    def evaluate(self, points: Array, runs: Counter[Hashable] | None = None) -> Array:
        """(n, outputs) values. ``runs`` is told how often each solver ran, if one can run twice a point."""
        call = partial(self.evaluate_bare, points)
        shared, counter = self._shared, Counter() if runs is None else runs
        return guarded(call if shared is None else lambda: shared.evaluate(call, counter))

    def evaluate_bare(self, points: Array) -> Array:
        """For a call that runs no solver. It still works once Ctrl-C has been pressed."""
        return np.array(self._evaluation(to_sample(points)))[:, 1:]

    def close(self) -> None:
        """At the end of a study."""
        if self._shared is not None:
            self._shared.close()

    def gradient(self, index: int, point: Array) -> Array:
        """The analytic (inputs, outputs) derivatives of one of the functions.

        ``ot.Function.gradient`` is avoided: it hides any error, Ctrl-C too, behind uncounted differences.
        """
        if index not in self._gradients:
            whole = Unfolded(self._functions[index]).function
            shield = interrupts.shield(whole.getInputDimension())
            self._gradients[index] = ot.AggregatedFunction([shield, whole]).getGradient()
        unfolded = Unfolded(self._functions[index])
        slopes = guarded(lambda: np.array(self._gradients[index].gradient(unfolded.fill(point).tolist())))
        return slopes[unfolded.inputs, 1:]

    def parameter_gradient(self, index: int, point: Array) -> Array:
        """The (parameters, outputs) derivatives, by whatever means the function has."""
        return guarded(lambda: np.array(self._functions[index].parameterGradient(point.tolist())))


class Unfolded:
    """An ``ot.ParametricFunction`` as a function of inputs and parameters alike; any other as it is."""

    def __init__(self, function: ot.Function) -> None:
        self.function, self.inputs, self.parameters = function, np.arange(function.getInputDimension()), []
        if kind_of(function.getEvaluation()) == "ParametricEvaluation":
            evaluation = function.getEvaluation().getImplementation()
            self.function, self.inputs = evaluation.getFunction(), np.array(evaluation.getInputPositions())
            self.parameters = list(evaluation.getParametersPositions())
        self._values = list(function.getParameter()) if self.parameters else []

    def fill(self, point: Array) -> Array:
        """The argument of ``function`` that a point stands for."""
        whole = np.empty(len(self.inputs) + len(self.parameters))
        whole[self.inputs], whole[self.parameters] = point, self._values
        return whole


def guarded(call: Callable[[], _Value]) -> _Value:
    """With the user's own threads and Ctrl-C, and any error as what it stands for."""
    with interrupts.watching(), cores.one_blas_thread(False), pulse.listening(None):
        try:
            values = call()
        except Exception as error:
            interrupts.check()
            raise _classify(error) from error
        finally:
            interrupts.restore_handler()
        interrupts.check()
    return values


def _classify(error: Exception) -> BaseException:
    """What an exception from inside OpenTURNS stands for."""
    text = python_error(error)
    if interrupts.is_interruption(error) or text.startswith("KeyboardInterrupt"):
        return KeyboardInterrupt()
    if leaving := re.fullmatch(r"SystemExit(?:: (.*))?", text, re.DOTALL):
        code = leaving[1]
        return SystemExit(int(code) if code and re.fullmatch(r"-?\d+", code) else code)
    if halted := re.search(rf"(?:RuntimeError: )?(.*) \({HALTED} ([A-Z]+)\)", text):
        return Halt(Status[halted[2]], halted[1])
    if MODEL_TROUBLE in text:
        return UnreliableModel(text[text.index(MODEL_TROUBLE) :])
    if RECORDER_TROUBLE in text or FOREIGN_CODE in text:
        return RuntimeError(text.removeprefix("RuntimeError: "))
    if recorded := re.search(rf"{RECORDED_FAILURE} at \[.*?[\dfn]\]: (.*)", text, re.DOTALL):
        return RunFailure(recorded[1], is_recorded=True)
    return RunFailure(without_secrets(text))
