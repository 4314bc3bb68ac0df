"""What is read from the printed form (``repr``) of OpenTURNS objects, because no accessor gives it.

These texts are rounded, and may change with any release. So no value is taken from one, except the bounds
that OpenTURNS itself has written into a formula. Each function has a test that fails if its text changes.
"""

import re
import sys
import threading
from collections.abc import Sequence
from types import FrameType
from typing import Any

import openturns as ot

_PRECISION_LOCK = threading.RLock()  # OpenTURNS has one setting for the whole process
_TRACEBACK = "Traceback (most recent call last):"
_NUMBER = r"\(([-+.\deE]+)\)"
_INTERVAL_FORMULA = re.compile(rf"min\(x-{_NUMBER}, {_NUMBER} - x\)")


def kind_of(interface: Any) -> str:
    """Return the class name of an object's implementation, or "" if OpenTURNS does not expose it to Python.

    That is the case for a model, a distribution or a process that is written in Python.
    """
    return getattr(interface.getImplementation(), "getClassName", str)()


def python_models(holders: Sequence[Any]) -> list[ot.OpenTURNSPythonFunction]:
    """Return the Python models inside some functions or evaluations, however deeply they are nested.

    OpenTURNS has no accessor for them, but asks each for its dimensions when it prints itself. A profile
    function catches those calls. It runs in a thread of its own, so that it displaces no user's profiler.
    """
    found: dict[int, ot.OpenTURNSPythonFunction] = {}

    def collect_model(frame: FrameType, event: str, _: Any) -> None:
        if event == "call":
            owner = frame.f_locals.get("self")
            if isinstance(owner, ot.OpenTURNSPythonFunction):
                found[id(owner)] = owner

    def print_holders() -> None:
        sys.setprofile(collect_model)
        for holder in holders:
            repr(holder)
        sys.setprofile(None)

    thread = threading.Thread(target=print_holders)
    thread.start()
    thread.join()
    return list(found.values())


def full_text(thing: Any) -> str:
    """Return the printed form of an OpenTURNS object with 17 digits, so that it shows any change of value."""
    with _PRECISION_LOCK:
        digits = ot.PlatformInfo.GetNumericalPrecision()
        ot.PlatformInfo.SetNumericalPrecision(17)
        try:
            return repr(thing)
        finally:
            ot.PlatformInfo.SetNumericalPrecision(digits)


def max_python_calls(evaluations: Sequence[Any]) -> int:
    """Return an upper bound on the calls of Python models, field models included, that one point takes."""
    return sum(repr(one).count("class=Python") for one in evaluations)


def has_analytic_gradient(function: ot.Function) -> bool:
    """Return False wherever OpenTURNS would use finite differences, whose calls would not be counted."""
    if kind_of(function.getEvaluation()) == "ParametricEvaluation":
        return has_analytic_gradient(function.getEvaluation().getImplementation().getFunction())
    gradient = function.getGradient()
    if takes_differences(gradient) or "NoGradient" in repr(gradient):
        return False
    return "No analytical gradient" not in str(gradient)


def hidden_interval(function: ot.Function) -> tuple[ot.Function, list[float]] | None:
    """Return the model and the two bounds of a ``ThresholdEvent(output, interval)``, from its function.

    OpenTURNS composes the model with a formula that holds the bounds. Return None for any other function.
    """
    if kind_of(function.getEvaluation()) != "ComposedEvaluation":
        return None
    evaluation = function.getEvaluation().getImplementation()
    outer = evaluation.getLeftEvaluation()
    if kind_of(outer) != "SymbolicEvaluation" or list(outer.getInputDescription()) != ["x"]:
        return None
    formulas = outer.getImplementation().getFormulas()
    match = _INTERVAL_FORMULA.fullmatch(formulas[0]) if formulas else None
    if match is None:
        return None
    inner = evaluation.getRightEvaluation()
    # A Python model's implementation is a bare pointer, on which the constructor of a function crashes.
    model = inner.getImplementation() if kind_of(inner) else ot.FunctionImplementation(inner)
    return ot.Function(model), [float(match[1]), float(match[2])]


def holds_posterior(distribution: ot.Distribution) -> bool:
    """Return whether a distribution is an ``ot.PosteriorDistribution``, or is built on one.

    OpenTURNS interpolates a posterior's CDF coarsely, and it may never reach 1. So its tails are wrong.
    """
    return "class=PosteriorDistribution" in repr(distribution)


def takes_differences(derivative: Any) -> bool:
    """Return whether a gradient or a Hessian, or any part of it, comes from finite differences."""
    return "FiniteDifference" in repr(derivative)


def may_hold_program(holder: Any) -> bool:
    """Return False if an object has no ``SymbolicFunction`` in program form ("var t := ...; g := ...;")."""
    return ":=" in repr(holder)


def is_importance_sampling(experiment: ot.WeightedExperiment) -> bool:
    return repr(experiment).startswith("class=ImportanceSamplingExperiment")


def is_openturns_interruption(error: BaseException) -> bool:
    """Return whether OpenTURNS' own SIGINT handler raised the exception."""
    return isinstance(error, RuntimeError) and str(error).startswith("Interruption in ")


def python_error(error: Exception) -> str:
    """Return "<type>: <message>" for what a model raised. OpenTURNS 1.27 wraps it in a printed traceback."""
    text = str(error)
    if text.startswith("InternalException") and _TRACEBACK in text:
        return re.sub(r"\A(\n|  .*\n)*", "", text.rpartition(_TRACEBACK)[2]).rstrip()
    return f"{type(error).__name__}: {text}".removesuffix(": ")
