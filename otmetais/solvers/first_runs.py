"""What a program's first runs show of its finished output, so that an unfinished one can be told from it.

One file alone can seldom show that it is cut, because many programs end without a line end.
"""

import json
import os
import statistics
import tempfile
import uuid
import weakref
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ..storage.pickling import Stored

_RUNS_KEPT = 9
_RUNS_FOR_A_HABIT = 4  # so many runs must agree before a weak sign counts, or an accepted run is doubted


@dataclass
class Layout:
    """How the output of one run looks. A fault is the text of a message, such as "out.dat is cut short".

    ``grades`` says how far the run is from each fault. It has that fault if its grade is lower than is usual.
    ``own_faults`` are the faults that the run shows by itself. They count as long as no other run is known.
    ``continued`` names the outputs whose value is followed by further lines, ``last`` the other outputs, and
    ``with_exponent`` those whose value has an exponent.
    """

    grades: dict[str, int] = field(default_factory=dict)
    own_faults: list[str] = field(default_factory=list)
    continued: list[str] = field(default_factory=list)
    last: list[str] = field(default_factory=list)
    with_exponent: list[str] = field(default_factory=list)


class FirstRuns(Stored):
    """The layouts of the first runs that were accepted.

    Workers on the same machine share them through a temporary file, which lasts as long as the object that
    made it. Any other copy knows the runs that were in its pickle, and its own.
    """

    def __init__(self) -> None:
        self._runs: dict[str, dict[str, Any]] = {}
        descriptor, self._path = tempfile.mkstemp(prefix="otmetais-first-runs-")
        os.close(descriptor)
        weakref.finalize(self, _remove, self._path, os.getpid())

    def __deepcopy__(self, memo: dict[int, Any]) -> "FirstRuns":
        return self

    def fault_of(self, layout: Layout) -> str | None:
        """Return what is wrong with a run that has this layout, or None."""
        runs = self._known_runs()
        for fault, grade in layout.grades.items():
            known = _grades(runs, fault)
            if known and grade < statistics.median_high(known):
                return f"{fault}, unlike in other runs"
            if not known and fault in layout.own_faults:
                return fault
        for output in layout.last:
            # A closing remark may be optional, so its absence alone is a weak sign.
            always_continued = bool(runs) and all(output in run["continued"] for run in runs)
            always_exponent = all(output in run["with_exponent"] for run in runs)
            has_lost_exponent = always_exponent and output not in layout.with_exponent
            if always_continued and (has_lost_exponent or len(runs) >= _RUNS_FOR_A_HABIT):
                return f"the output is cut short after {output}, where other runs have further lines"
        return None

    def add(self, point: str, layout: Layout) -> None:
        """Note a run that was accepted."""
        if len(self._runs) >= _RUNS_KEPT:
            return
        name = uuid.uuid4().hex
        self._runs[name] = {"name": name, "point": point, **vars(layout)}
        # The file is not made again once its owner has removed it.
        with suppress(OSError), open(os.open(self._path, os.O_WRONLY | os.O_APPEND), "ab") as stream:
            stream.write(json.dumps(self._runs[name]).encode() + b"\n")

    def wrongly_accepted(self) -> tuple[str, str] | None:
        """Return the point and the fault of a run that only the runs after it show to be unfinished."""
        runs = self._known_runs()
        for run in runs:
            for fault, grade in run["grades"].items():
                known = _grades(runs, fault)
                better = sum(other > grade for other in known)
                if better >= _RUNS_FOR_A_HABIT and 2 * better > len(known):
                    return run["point"], fault
        return None

    def _known_runs(self) -> list[dict[str, Any]]:
        """Return the runs of this process, and those that others have shared."""
        if len(self._runs) < _RUNS_KEPT:
            with suppress(OSError), open(self._path, "rb") as stream:
                for line in stream:
                    with suppress(ValueError):  # another process may be writing the last line
                        run = json.loads(line)
                        self._runs[run["name"]] = run
        return list(self._runs.values())

    def _get_state(self) -> dict[str, Any]:
        return {"runs": self._known_runs(), "path": self._path}

    def _set_state(self, state: dict[str, Any]) -> None:
        self._runs = {run["name"]: run for run in state["runs"]}
        self._path = state["path"]


def _grades(runs: list[dict[str, Any]], fault: str) -> list[int]:
    return [run["grades"][fault] for run in runs if fault in run["grades"]]


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a worker that was forked from it
        with suppress(OSError):
            os.remove(path)
