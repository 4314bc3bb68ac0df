"""Calls into OpenTURNS functions that survive Ctrl-C and run each solver once a point."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import openturns as ot

from .. import _cores, _pulse
from .._arrays import Array, to_sample
from .._bytecode import FOREIGN_CODE
from .._introspection import kind_of, python_models
from . import interrupts
from .errors import RECORDER_TROUBLE, RunFailure
from .sharing import SharedRuns, runs_point_by_point

_TRACEBACK = "Traceback (most recent call last):"  # OpenTURNS 1.27 turns an exception into this text


class Caller:
    """Some functions of the same inputs, their outputs side by side.

    A model's own error is raised as ``RunFailure``. Ctrl-C, ``sys.exit`` and trouble with a record are not.
    ``most_runs`` bounds the runs of any one solver that a point can take.
    """

    def __init__(self, functions: Sequence[ot.Function]) -> None:
        self._functions = list(functions)
        evaluations = [function.getEvaluation() for function in functions]
        self._models = python_models(evaluations)
        self.is_pointwise = bool(self._models) and all(map(runs_point_by_point, self._models))
        self.most_runs = max(1, sum(repr(one).count("class=PythonEvaluation") for one in evaluations))
        self._shared = SharedRuns(self._models) if self.most_runs > 1 else None
        shield = interrupts.shield(functions[0].getInputDimension())
        self._evaluation = ot.AggregatedEvaluation([shield, *functions])
        self._gradients: dict[int, ot.Gradient] = {}

    def evaluate(self, points: Array, runs: Counter[object] | None = None) -> Array:
        """(n, outputs) values. ``runs`` is told how often each solver ran, if one can run twice a point."""

        def call() -> Array:
            return np.array(self._evaluation(to_sample(points)))[:, 1:]

        shared, counter = self._shared, Counter() if runs is None else runs
        return _guarded(call if shared is None else lambda: shared.evaluate(call, counter))

    def recall(self, point: Array) -> Array | None:
        """The outputs at a point if records can give them without a run."""
        if not self._models or not all(hasattr(model, "replays_only") for model in self._models):
            return None
        for recorder in self._models:
            recorder.replays_only = True
        try:
            return np.array(self._evaluation(to_sample(point[None])))[0, 1:]
        except Exception:
            return None
        finally:
            for recorder in self._models:
                recorder.replays_only = False

    def gradient(self, index: int, point: Array) -> Array:
        """The analytic (inputs, outputs) derivatives of one of the functions.

        ``ot.Function.gradient`` is avoided: it hides any error, Ctrl-C too, behind uncounted differences.
        """
        if index not in self._gradients:
            whole = Unfolded(self._functions[index]).function
            shield = interrupts.shield(whole.getInputDimension())
            self._gradients[index] = ot.AggregatedFunction([shield, whole]).getGradient()
        unfolded = Unfolded(self._functions[index])
        slopes = _guarded(lambda: np.array(self._gradients[index].gradient(unfolded.fill(point).tolist())))
        return slopes[unfolded.inputs, 1:]

    def parameter_gradient(self, index: int, point: Array) -> Array:
        """The (parameters, outputs) derivatives, by whatever means the function has."""
        return _guarded(lambda: np.array(self._functions[index].parameterGradient(point.tolist())))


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


def has_analytic_gradient(function: ot.Function) -> bool:
    """False wherever OpenTURNS would fall back on finite differences, whose calls nobody would count."""
    if kind_of(function.getEvaluation()) == "ParametricEvaluation":
        return has_analytic_gradient(function.getEvaluation().getImplementation().getFunction())
    gradient = function.getGradient()
    text = repr(gradient)
    if "FiniteDifferenceGradient" in text or "NoGradient" in text:
        return False
    return "No analytical gradient" not in str(gradient)


def _guarded(call: Callable[[], Array]) -> Array:
    with interrupts.watching(), _cores.one_blas_thread(False), _pulse.listening(None):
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
    text = str(error)
    is_wrapped = text.startswith("InternalException") and _TRACEBACK in text
    last = text.rpartition(_TRACEBACK)[2] if is_wrapped else ""
    if interrupts.is_interruption(error) or re.search(r"^KeyboardInterrupt", last, re.MULTILINE):
        return KeyboardInterrupt()
    if leaving := re.search(r"^SystemExit(?:: (.*))?$", last, re.MULTILINE):
        code = leaving[1]
        return SystemExit(int(code) if code and re.fullmatch(r"-?\d+", code) else code)
    if RECORDER_TROUBLE in text or FOREIGN_CODE in text:
        return RuntimeError(text)
    return RunFailure(text if is_wrapped else f"{type(error).__name__}: {text}".removesuffix(": "))
