"""Checks on the arguments of public methods."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray


def integer(value: Any, name: str, minimum: int = 1) -> int:
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if not whole or isinstance(value, bool) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")
    return int(value)


def boolean(value: Any, name: str) -> bool:
    """True or False, or 1 or 0. Any other value is refused, since ``bool("False")`` is True."""
    if not isinstance(value, (numbers.Integral, np.bool_)) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def positive(value: Any, name: str, zero: bool = False) -> float:
    if not isinstance(value, numbers.Real) or not (0 < float(value) < math.inf or (zero and value == 0)):
        raise ValueError(f"{name} must be a {'non-negative' if zero else 'positive'} number, got {value!r}")
    return float(value)


def fraction(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    return float(value)


def floats(value: Any) -> NDArray[np.float64]:
    """As a flat array; an empty one if they are not numbers, which the caller refuses by its length."""
    try:
        return np.array(value, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def names(value: Any, name: str) -> list[str]:
    """Those of a function's inputs or outputs."""
    found = [] if isinstance(value, (str, bytes)) or not hasattr(value, "__len__") else list(value)
    if (
        not found
        or not all(isinstance(one, str) and one.strip() for one in found)
        or len({*found}) < len(found)
    ):
        raise ValueError(f"{name} must be a list of names, each given once; got {value!r}")
    return found


def function(value: Any, name: str) -> ot.Function:
    if not isinstance(value, (ot.Function, ot.FunctionImplementation, ot.OpenTURNSPythonFunction)):
        raise TypeError(f"{name} must be an ot.Function, like ot.PythonFunction; got {type(value).__name__}")
    return ot.Function(value)


def choice(value: Any, name: str, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")
    return value
