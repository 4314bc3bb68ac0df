"""Reads the settings of an algorithm through its public getters."""

import inspect
import platform
import re
import sys
from collections.abc import Iterable
from typing import Any

from ..criteria.criterion import Criterion

# The settings that a report leaves out: they do not change the answer, or have a section of their own.
_NOT_REPORTED = {
    "ConvergenceStrategy",
    "EstimateCallback",
    "Event",
    "Evidence",
    "KeepSample",
    "Name",
    "ProgressCallback",
    "ShowProgress",
    "StopCallback",
}
_REPORTED_PACKAGES = ("otmetais", "openturns", "numpy", "scipy")
NO_LIMIT = 2**31 - 1  # the value of a cap that is switched off


def setting_names(algorithm: Any) -> list[str]:
    """Return the names of the settings that the package, or a user's subclass, adds to those of OpenTURNS."""
    setters = inspect.getmembers(type(algorithm), inspect.isfunction)
    return [
        name.removeprefix("set")
        for name, setter in setters
        if re.match("set[A-Z]", name) and not setter.__module__.startswith("openturns")
    ]


def given_setting(algorithm: Any, name: str) -> Any:
    """Return the value of a setting. It is None if the getter would only give a default in its place."""
    if name == "CovarianceModel":
        return algorithm._covariance_model
    if name == "InitialDesign" and algorithm.getInitialDesign()[0] is None:
        return None
    getter = getattr(algorithm, "get" + name, None)
    return None if getter is None else getter()


def settings_of(algorithm: Any, inherited: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """Return the name and the text of each setting that has a value, and then the versions in use.

    ``inherited`` names the settings of OpenTURNS that are listed too.
    """
    rows = []
    for name in sorted({*setting_names(algorithm), *inherited} - _NOT_REPORTED):
        value = given_setting(algorithm, name)
        if value is not None:
            rows.append((name, _as_text(value)))
    versions = [(name, sys.modules[name].__version__) for name in _REPORTED_PACKAGES]
    return (*rows, *versions, ("Python", platform.python_version()))


def _as_text(value: Any) -> str:
    """Return the value of a setting as the report shows it. A function or a sample is only "given"."""
    if isinstance(value, (int, float)) and not 0 <= value < NO_LIMIT:
        return "none"
    if isinstance(value, (str, int, float, Criterion)):
        return str(value)
    if type(value).__name__ == "Point":
        return str(list(value))
    return "given"
