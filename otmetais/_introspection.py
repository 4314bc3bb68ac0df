"""Looking inside OpenTURNS' interface classes."""

import sys
import threading
from collections.abc import Sequence
from types import FrameType
from typing import Any

import openturns as ot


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


def most_python_calls(evaluations: Sequence[Any]) -> int:
    """A bound on the calls of Python models, those of fields included, that one point takes."""
    return sum(repr(one).count("class=Python") for one in evaluations)
