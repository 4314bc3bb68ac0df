"""Checks on the arguments of public methods.

Each takes the value and the argument's ``name``. It returns the value in its plain type, or raises an error
that names the argument.
"""

import inspect
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray


def integer(value: Any, name: str, minimum: int = 1) -> int:
    """Return a whole number of at least ``minimum``. A float such as 1e4 is accepted, and a bool is not."""
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if not whole or isinstance(value, bool) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")
    return int(value)


def boolean(value: Any, name: str) -> bool:
    """Return True or False, also for 1 or 0. Anything else is refused, since ``bool("False")`` is True."""
    if not isinstance(value, (numbers.Integral, np.bool_)) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def positive(value: Any, name: str, zero: bool = False) -> float:
    """Return a finite positive number. With ``zero``, 0 is accepted too."""
    if isinstance(value, numbers.Real) and (0 < float(value) < math.inf or (zero and value == 0)):
        return float(value)
    kind = "non-negative" if zero else "positive"
    raise ValueError(f"{name} must be a {kind} number, got {value!r}")


def fraction(value: Any, name: str) -> float:
    """Return a number strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    return float(value)


def floats(value: Any) -> NDArray[np.float64]:
    """Return numbers as a flat array. Anything else gives an empty array, which the caller must refuse."""
    try:
        return np.array(value, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def names(value: Any, name: str) -> list[str]:
    """Return the names of a function's inputs or outputs: at least one, all distinct, and none blank."""
    is_sequence = hasattr(value, "__len__") and not isinstance(value, (str, bytes))
    found = list(value) if is_sequence else []
    are_texts = all(isinstance(one, str) and one.strip() for one in found)
    if not found or not are_texts or len(set(found)) < len(found):
        raise ValueError(f"{name} must be a list of names, each given once; got {value!r}")
    return found


def function(value: Any, name: str) -> ot.Function:
    """Return any kind of OpenTURNS function as an ``ot.Function``."""
    if not isinstance(value, (ot.Function, ot.FunctionImplementation, ot.OpenTURNSPythonFunction)):
        raise TypeError(f"{name} must be an ot.Function, like ot.PythonFunction; got {type(value).__name__}")
    return ot.Function(value)


def takes_arguments(value: Callable[..., Any], name: str, arguments: tuple[str, ...]) -> None:
    """Refuse a function that cannot be called with these arguments, by position."""
    try:
        signature = inspect.signature(value)
    except ValueError:  # some built-in functions do not say what they take
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise TypeError(f"{name} must take ({', '.join(arguments)}), but it takes {signature}") from None


def choice(value: Any, name: str, allowed: Collection[str]) -> str:
    """Return one of the ``allowed`` strings."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")
    return value
