"""The fingerprint of a model: a digest of each part of it that can be seen without running it."""

from dataclasses import dataclass
from typing import Any

import openturns as ot

from ..bridge.printed_forms import full_text, max_python_calls, python_models
from ..running.caller import FullFunction
from .file_parts import COMMENTS, OUTSIDE, file_parts, runs_script
from .python_parts import PythonParts

Parts = dict[str, str]  # the digest of each part, by a name such as "the file plate.inp"

PATTERNS = "the patterns"  # the part that says how a program's output is read
ANY_DIGEST = ""  # stands for the digest of a part that the model itself changes, such as a log or a counter


@dataclass(frozen=True)
class Fingerprint:
    """What a model is made of.

    It ``is_complete`` unless the model ``has_python_code`` or runs a script, since those may read any file.
    It ``is_formula`` if the model has neither Python code nor a program, so that its runs cost next to
    nothing.
    """

    parts: Parts
    is_complete: bool
    has_python_code: bool
    is_formula: bool

    def changes_since(self, stored: Parts) -> list[str]:
        """Return the names of the stored parts that are different now.

        A new part does not count by itself: it is a log that did not exist yet, or else the part that
        refers to it has changed too.
        """
        return [name for name, digest in stored.items() if digest not in (ANY_DIGEST, self.parts.get(name))]


def is_value(part: str) -> bool:
    """Return whether a part is a value that Python code can read."""
    return part.startswith("the value ")


def may_be_changed_by_a_run(part: str) -> bool:
    """Return whether a part can be the model's own state, such as a counter or a log."""
    return is_value(part) or part.endswith(OUTSIDE)


def are_only_comments(changes: list[str]) -> bool:
    """Return whether all these changes are in lines that look like comments."""
    return all(name.startswith(COMMENTS) for name in changes)


def describe_changes(changes: list[str]) -> str:
    """Return a text such as "the file plate.inp, and 2 more"."""
    names = [name for name in changes if not name.startswith(COMMENTS)] or changes
    text = names[0].partition("[")[0]
    if len(names) > 1:
        text += f", and {len(names) - 1} more"
    return text


class Fingerprinter:
    """Takes the fingerprint of one function, as often as asked."""

    def __init__(self, function: ot.Function) -> None:
        unfolded = FullFunction(function)  # the values of the parameters belong to each run, not to the model
        evaluation = unfolded.function.getEvaluation()
        self._formula = f"{full_text(evaluation)} {unfolded.parameters}"
        self._models = python_models([evaluation])
        self._is_formula = max_python_calls([evaluation]) == 0

    def take(self) -> Fingerprint:
        """Return the fingerprint of the function as it is now."""
        collector = _Collector()
        collector.python.note("the formula", self._formula)
        for model in self._models:
            collector.add_model("model", model)
        collector.add_programs()
        is_program = bool(self._models) and all(map(_is_program, self._models))
        has_python_code = not self._is_formula and not is_program
        is_complete = not has_python_code and not collector.has_script
        return Fingerprint(collector.python.parts, is_complete, has_python_code, self._is_formula)


class _Collector:
    """Goes through OpenTURNS functions, programs and Python objects, which can each hold the others."""

    def __init__(self) -> None:
        self.python = PythonParts(self._add_function)
        self.has_script = False
        self._programs: dict[int, Any] = {}

    def add_model(self, name: str, model: Any) -> None:
        if _is_program(model):
            self._programs[id(model)] = model
        elif hasattr(model, "recorded_models"):
            self.python.add(name, model.function)
        else:
            self.python.add(name, model)

    def add_programs(self) -> None:
        """Add the parts of the programs that were found. Their errors must not pass for a user's object's."""
        for program in list(self._programs.values()):
            settings, files = program.visible_parts()
            self.python.note("the command", ascii(settings["command"]))
            self.python.note(PATTERNS, ascii(settings["patterns"]))
            self.python.note("the list of files", ascii(sorted(files)))
            self.python.add("read", settings["read"])
            self.has_script |= settings["read"] is not None or runs_script(settings["command"])
            for part, digest in file_parts(settings["command"], files).items():
                self.python.note(part, digest)

    def _add_function(self, name: str, function: ot.Function) -> None:
        evaluation = function.getEvaluation()
        self.python.note(f"the value {name}", full_text(evaluation))
        for model in python_models([evaluation]):
            self.add_model(name, model)


def _is_program(model: Any) -> bool:
    return hasattr(model, "visible_parts")
