"""All that is read from OpenTURNS' printed forms, for want of an accessor.

These texts are rounded and may change with any release. No value is taken from one, but for the bounds that
OpenTURNS itself has written into a formula; and a test of each fails if its text changes.
"""

import re
import sys
import threading
from collections.abc import Sequence
from types import FrameType
from typing import Any

import openturns as ot

_PRECISION = threading.RLock()  # OpenTURNS has one setting for the whole process
_TRACEBACK = "Traceback (most recent call last):"
_NUMBER = r"\(([-+.\deE]+)\)"
_INTERVAL_FORMULA = re.compile(rf"min\(x-{_NUMBER}, {_NUMBER} - x\)")


def kind_of(interface: Any) -> str:
    """The class name of the implementation, or "" for one that OpenTURNS does not expose to Python."""
    return getattr(interface.getImplementation(), "getClassName", str)()


def python_models(holders: Sequence[Any]) -> list[ot.OpenTURNSPythonFunction]:
    """The Python objects behind some functions or evaluations, however deep they lie.

    OpenTURNS has no accessor for them, but asks each for its dimensions when it prints itself. Those
    calls are watched in a thread of their own, where no profiler of the user's is displaced.
    """
    found: dict[int, ot.OpenTURNSPythonFunction] = {}

    def note(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and isinstance(model := frame.f_locals.get("self"), ot.OpenTURNSPythonFunction):
            found[id(model)] = model

    def look() -> None:
        sys.setprofile(note)
        for holder in holders:
            repr(holder)
        sys.setprofile(None)

    thread = threading.Thread(target=look)
    thread.start()
    thread.join()
    return list(found.values())


def full_text(thing: Any) -> str:
    """A text that changes with the contents of an OpenTURNS object, to the last digit."""
    with _PRECISION:
        digits = ot.PlatformInfo.GetNumericalPrecision()
        ot.PlatformInfo.SetNumericalPrecision(17)
        try:
            return repr(thing)
        finally:
            ot.PlatformInfo.SetNumericalPrecision(digits)


def most_python_calls(evaluations: Sequence[Any]) -> int:
    """A bound on the calls of Python models, those of fields included, that one point takes."""
    return sum(repr(one).count("class=Python") for one in evaluations)


def has_analytic_gradient(function: ot.Function) -> bool:
    """False wherever OpenTURNS would fall back on finite differences, whose calls nobody would count."""
    if kind_of(function.getEvaluation()) == "ParametricEvaluation":
        return has_analytic_gradient(function.getEvaluation().getImplementation().getFunction())
    gradient = function.getGradient()
    if takes_differences(gradient) or "NoGradient" in repr(gradient):
        return False
    return "No analytical gradient" not in str(gradient)


def hidden_interval(function: ot.Function) -> tuple[ot.Function, list[float]] | None:
    """The model and bounds of ``ThresholdEvent(output, interval)``, which OpenTURNS folds into a formula."""
    if kind_of(function.getEvaluation()) != "ComposedEvaluation":
        return None
    evaluation = function.getEvaluation().getImplementation()
    left = evaluation.getLeftEvaluation()
    formulas = left.getImplementation().getFormulas() if kind_of(left) == "SymbolicEvaluation" else []
    match = (
        _INTERVAL_FORMULA.fullmatch(formulas[0])
        if list(left.getInputDescription()) == ["x"] and formulas
        else None
    )
    if match is None:
        return None
    inner = evaluation.getRightEvaluation()
    # A Python model's implementation is a bare pointer, on which the constructor of a function crashes.
    model = inner.getImplementation() if kind_of(inner) else ot.FunctionImplementation(inner)
    return ot.Function(model), [float(match[1]), float(match[2])]


def holds_posterior(law: ot.Distribution) -> bool:
    """A posterior's CDF is interpolated coarsely and may never reach 1, which spoils any law built on it."""
    return "class=PosteriorDistribution" in repr(law)


def takes_differences(derivative: Any) -> bool:
    """Whether a gradient or a Hessian, or any part of it, comes from finite differences."""
    return "FiniteDifference" in repr(derivative)


def may_hold_program(holder: Any) -> bool:
    """False if it has no ``SymbolicFunction`` in program form."""
    return ":=" in repr(holder)


def is_importance_sampling(experiment: ot.WeightedExperiment) -> bool:
    return repr(experiment).startswith("class=ImportanceSamplingExperiment")


def is_openturns_interruption(error: BaseException) -> bool:
    """Whether OpenTURNS' own SIGINT handler raised it."""
    return isinstance(error, RuntimeError) and str(error).startswith("Interruption in ")


def python_error(error: Exception) -> str:
    """The type and message of what a model raised. OpenTURNS 1.27 wraps them in a printed traceback."""
    text = str(error)
    if text.startswith("InternalException") and _TRACEBACK in text:
        return re.sub(r"\A(\n|  .*\n)*", "", text.rpartition(_TRACEBACK)[2]).rstrip()
    return f"{type(error).__name__}: {text}".removesuffix(": ")
