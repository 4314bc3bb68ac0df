"""The sections with which every report ends: failed runs, what is not covered, and the settings."""

import datetime
import inspect
import platform
import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..criteria.criterion import Criterion
from ..events.causes import by_cause
from ..reporting.document import Section, Table

if TYPE_CHECKING:
    from .run_result import Record

_UNTOLD = {"Name", "Event", "ShowProgress", "ConvergenceStrategy", "StopCallback", "KeepSample"}
_UNTOLD |= {"ProgressCallback"}
_PACKAGES = "otmetais", "openturns", "numpy", "scipy"
_NO_LIMIT = 2**31 - 1
_MOST_MESSAGES = 20
_POLICIES = {
    "error": "stops the study",
    "failure": "counts as a failure",
    "safe": "counts as safe",
    "ignore": "is left out, and its outcome inferred from the runs around it",
}
_CAUSES = {"nan": "gives no number", "error": "raises an error", "timeout": "times out", "lost": "is lost"}


def setting_names(algorithm: Any) -> list[str]:
    """Return the names of the settings that the package, or a user's subclass, adds to those of OpenTURNS."""
    setters = inspect.getmembers(type(algorithm), inspect.isfunction)
    return [
        name.removeprefix("set")
        for name, setter in setters
        if re.match("set[A-Z]", name) and not setter.__module__.startswith("openturns")
    ]


def given_setting(algorithm: Any, name: str) -> Any:
    """Return the value of a setting. It is None if the getter only stands in for what was not given."""
    if name == "CovarianceModel":
        return algorithm._covariance_model
    if name == "InitialDesign" and algorithm.getInitialDesign()[0] is None:
        return None
    return getattr(algorithm, "get" + name, lambda: None)()


def settings_of(algorithm: Any, inherited: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """Every setting that has a value, and then the versions that run."""
    rows = []
    for name in sorted({*setting_names(algorithm), *inherited} - _UNTOLD):
        value = given_setting(algorithm, name)
        if isinstance(value, (int, float)) and not 0 <= value < _NO_LIMIT:
            value = "none"
        if value is not None:
            rows.append(
                (name, str(value) if isinstance(value, (str, int, float, Criterion)) else _told(value))
            )
    versions = [(name, sys.modules[name].__version__) for name in _PACKAGES]
    return (*rows, *versions, ("Python", platform.python_version()))


def _told(value: Any) -> str:
    return str(list(value)) if type(value).__name__ == "Point" else "given"


def failed_runs(record: "Record") -> Section:
    if not record.failed_runs:
        return Section("Failed runs", "Every run of the model gave a value.")
    text = (
        f"{record.failed_runs} of the model's {record.calls} runs gave no value. What such a run means was "
        "the analyst's choice, and the answer rests on it:"
    )
    policies = by_cause(record.policy)
    points = [f"A run that {_CAUSES[cause]} {_POLICIES[policy]}." for cause, policy in policies.items()]
    if len(set(policies.values())) == 1:
        points = [f"Any such run {_POLICIES[policies['nan']]}."]
    rows = [("runs", "message"), *((str(count), text) for count, text in record.failures[:_MOST_MESSAGES])]
    return Section("Failed runs", text, [points, *[Table(rows, True)] * (len(rows) > 1)])


def limits(record: "Record", has_converged: bool, own: list[str]) -> Section:
    points = [
        "Errors of the model itself, such as its mesh or its physics.",
        "Errors in the laws of the inputs. A small probability rests on their tails, where data are scarce.",
        "A failure region that no run came near. The search for such regions can miss one that is small, "
        "or gives no sign of itself in the outputs around it.",
        *own,
    ]
    if record.failed_runs and "ignore" in by_cause(record.policy).values():
        points.append("What really happens where the runs that were left out failed.")
    if not has_converged:
        points.insert(
            0, "The run did not converge, so that the interval may be too narrow even on its terms."
        )
    text = (
        "The interval holds the error of sampling and, if there is one, that of the kriging. It leaves out:"
    )
    return Section("What the error bar does not cover", text, [points])


def settings(record: "Record") -> Section:
    text = "What is needed, besides the model and the random seed, to make this study again."
    if not record.settings:
        text = "The release that made this result did not keep its settings and versions."
    rows = [("method", record.method), *record.settings, ("duration", f"{record.seconds:,.1f} s")]
    written = f"{datetime.date.today()}, by otmetais {sys.modules['otmetais'].__version__}"
    return Section("Settings and versions", text, [Table([*rows, ("report written", written)])])
