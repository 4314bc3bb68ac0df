"""Calling OpenTURNS functions with safe Ctrl-C, classified errors, and one run of a solver a point."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of, max_python_calls, python_error, python_models
from ..storage.bytecode import FOREIGN_CODE
from ..support import cores, periodic_callback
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
    """Evaluates several functions of the same inputs, and joins their outputs.

    An error of a model itself is raised as ``RunFailure``. Ctrl-C, ``sys.exit`` and errors of the evaluation
    database are raised as what they are.

    Attributes
    ----------
    models : list
        The Python models inside the functions.
    max_runs_per_point : int
        An upper bound on the runs of any one solver that a point can take.
    is_pointwise : bool
        Whether there are Python models, and all of them take one point at a time.
    """

    def __init__(self, functions: Sequence[ot.Function]) -> None:
        self._functions = list(functions)
        evaluations = [function.getEvaluation() for function in functions]
        self.models = python_models(evaluations)
        python_calls = max_python_calls(evaluations)
        self.max_runs_per_point = max(1, python_calls)
        self.is_pointwise = python_calls > 0 and all(runs_point_by_point(model) for model in self.models)
        is_one_plain_model = len(functions) == 1 and not kind_of(evaluations[0]) and len(self.models) == 1
        self._shared = None if is_one_plain_model else SharedRuns(self.models)
        # The shield adds a first output, which is dropped from every result.
        handler_restorer = interrupts.handler_restorer(functions[0].getInputDimension())
        self._evaluation = ot.AggregatedEvaluation([handler_restorer, *functions])
        self._gradients: dict[int, ot.Gradient] = {}

    def evaluate(self, points: Array, runs: Counter[Hashable] | None = None) -> Array:
        """Return the (n, outputs) values at (n, inputs) physical points.

        If a solver could run more than once a point, the runs of each solver are added to ``runs``.
        """
        call = partial(self.evaluate_unguarded, points)
        if self._shared is None:
            return guarded(call)
        if runs is None:
            runs = Counter()
        return guarded(partial(self._shared.evaluate, call, runs))

    def evaluate_unguarded(self, points: Array) -> Array:
        """Return the values without ``guarded`` and without shared runs, for a call that runs no solver.

        It still works after Ctrl-C has been pressed.
        """
        return np.array(self._evaluation(to_sample(points)))[:, 1:]

    def close(self) -> None:
        """End the study: see ``SharedRuns.close``."""
        if self._shared is not None:
            self._shared.close()

    def gradient(self, index: int, point: Array) -> Array:
        """Return the analytic (inputs, outputs) derivatives of function ``index`` at a physical point.

        ``ot.Function.gradient`` is avoided. After any error, Ctrl-C included, it silently falls back on
        finite differences, whose calls would not be counted.
        """
        if index not in self._gradients:
            whole = FullFunction(self._functions[index]).function
            handler_restorer = interrupts.handler_restorer(whole.getInputDimension())
            self._gradients[index] = ot.AggregatedFunction([handler_restorer, whole]).getGradient()
        unfolded = FullFunction(self._functions[index])
        slopes = guarded(lambda: np.array(self._gradients[index].gradient(unfolded.fill(point).tolist())))
        return slopes[unfolded.inputs, 1:]

    def parameter_gradient(self, index: int, point: Array) -> Array:
        """Return the (parameters, outputs) derivatives of function ``index``, analytic or by differences."""
        return guarded(lambda: np.array(self._functions[index].parameterGradient(point.tolist())))


class FullFunction:
    """The full function behind an ``ot.ParametricFunction``, which takes the parameters as inputs too.

    ``inputs`` and ``parameters`` are their positions among the arguments of ``function``. Any other kind of
    function is kept as it is, with no parameters.
    """

    def __init__(self, function: ot.Function) -> None:
        self.function = function
        self.inputs = np.arange(function.getInputDimension())
        self.parameters: list[int] = []
        if kind_of(function.getEvaluation()) == "ParametricEvaluation":
            evaluation = function.getEvaluation().getImplementation()
            self.function = evaluation.getFunction()
            self.inputs = np.array(evaluation.getInputPositions())
            self.parameters = list(evaluation.getParametersPositions())
        self._values = list(function.getParameter()) if self.parameters else []

    def fill(self, point: Array) -> Array:
        """Return the argument of ``function`` for a point: its inputs, and the values of the parameters."""
        argument = np.empty(len(self.inputs) + len(self.parameters))
        argument[self.inputs] = point
        argument[self.parameters] = self._values
        return argument


def guarded(call: Callable[[], _Value]) -> _Value:
    """Return ``call()``, which runs the user's model. Raise any error as ``_classify`` translates it.

    During the call, BLAS has the user's own threads, the periodic callback is off, and Ctrl-C is remembered.
    """
    with interrupts.watching(), cores.one_blas_thread(False), periodic_callback.calling(None):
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
    """Return the exception that an error from inside OpenTURNS stands for, judged by its text."""
    text = python_error(error)
    if interrupts.is_interruption(error) or text.startswith("KeyboardInterrupt"):
        return KeyboardInterrupt()
    if system_exit := re.fullmatch(r"SystemExit(?:: (.*))?", text, re.DOTALL):
        code = system_exit[1]
        if code and re.fullmatch(r"-?\d+", code):
            return SystemExit(int(code))
        return SystemExit(code)
    if halt := re.search(rf"(?:RuntimeError: )?(.*) \({HALTED} ([A-Z]+)\)", text):
        message, status = halt.groups()
        return Halt(Status[status], message)
    if MODEL_TROUBLE in text:
        return UnreliableModel(text[text.index(MODEL_TROUBLE) :])
    if RECORDER_TROUBLE in text or FOREIGN_CODE in text:
        return RuntimeError(text.removeprefix("RuntimeError: "))
    if recorded := re.search(rf"{RECORDED_FAILURE} at \[.*?[\dfn]\]: (.*)", text, re.DOTALL):
        return RunFailure(recorded[1], is_recorded=True)
    return RunFailure(without_secrets(text))
