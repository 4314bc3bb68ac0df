"""The evaluation behind a recorded function: replay what is known, run the rest, save each as it ends."""

import sqlite3
from concurrent import futures
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array
from .._persistence import Stored
from .errors import RECORDED_FAILURE, RECORDER_TROUBLE
from .record import GRADIENT, OUTPUTS, Key, Outcome, RunRecord, pack, unpack
from .runner import describe_point
from .task import Task


class Recorder(Stored, ot.OpenTURNSPythonFunction):
    """A function of the inputs and then the parameters, since OpenTURNS passes no parameter to Python."""

    _record: RunRecord | None

    def __init__(self, function: ot.Function, path: Path | None, tag: str) -> None:
        self._set_state({"function": function, "path": path, "tag": tag, "outcomes": {}})

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recorder":
        return self  # OpenTURNS copies a function at every turn, and all the copies must share one record

    @property
    def record(self) -> RunRecord:
        """Opened on first use, so that a pickled result still loads where the file is not."""
        if self._record is None:
            self._record = RunRecord(self.path, self.identity)
        return self._record

    def _exec(self, point: Any) -> Array:
        return self._exec_sample([point])[0]

    def _exec_sample(self, points: Any) -> Array:
        return self._fetch(OUTPUTS, np.array(points))

    def _fetch(self, kind: int, points: Array) -> Array:
        keys, known = [(kind, pack(point + 0.0)) for point in points], self.record.outcomes
        missing = [key for key in dict.fromkeys(keys) if key not in known]
        if self.executor is None:
            for key in missing:
                self._save(key, self._task(key))
        elif missing:
            self._spread(missing, self.executor)
        for key in keys:
            if known[key].message:
                where = describe_point(unpack(key[1]), self.getInputDescription())
                raise RuntimeError(f"{RECORDED_FAILURE} at {where}: {known[key].message}")
        return np.array([unpack(known[key].value) for key in keys])

    def _spread(self, keys: list[Key], executor: futures.Executor) -> None:
        """Whatever ends the wait, the runs that have finished are saved and the others cancelled."""
        pending: dict[futures.Future[Outcome], Key] = {}
        try:
            for key in keys:
                pending[executor.submit(self._task, key)] = key
            for future in futures.as_completed(pending):
                if future.exception() is None:
                    self._save(pending.pop(future), future.result())
            for future in pending:
                future.result()
        except (Exception, futures.CancelledError) as error:
            raise RuntimeError(f"{RECORDER_TROUBLE}: {type(error).__name__}: {error}") from error
        finally:
            for future, key in pending.items():
                if not future.cancel() and future.done() and future.exception() is None:
                    self._save(key, future.result())

    def _save(self, key: Key, outcome: Outcome) -> None:
        try:
            self.record.add(key, outcome)
        except sqlite3.Error as error:
            raise RuntimeError(f"{RECORDER_TROUBLE}: writing to {self.path} failed: {error}") from error

    def _get_state(self) -> dict[str, Any]:
        in_memory = (
            {key: tuple(outcome) for key, outcome in self.record.outcomes.items()}
            if self.path is None
            else {}
        )
        path = None if self.path is None else str(self.path)
        return {"function": self.function, "path": path, "tag": self.tag, "outcomes": in_memory}

    def _set_state(self, state: dict[str, Any]) -> None:
        self.function, self.tag = state["function"], state["tag"]
        self.path = None if state["path"] is None else Path(state["path"])
        self.executor: futures.Executor | None = None
        self.identity = {
            "inputs": list(self.function.getInputDescription()),
            "parameters": list(self.function.getParameterDescription()),
            "outputs": list(self.function.getOutputDescription()),
            "tag": self.tag,
        }
        arguments = self.identity["inputs"] + self.identity["parameters"]
        ot.OpenTURNSPythonFunction.__init__(self, len(arguments), self.function.getOutputDimension())
        self.setInputDescription(arguments)
        self.setOutputDescription(self.identity["outputs"])
        self._task = Task(self.function)
        self._record = None
        for key, outcome in state["outcomes"].items():
            self.record.add(key, Outcome(*outcome))


class GradientRecorder(Recorder):
    """For a function with an analytic gradient, which OpenTURNS detects by the presence of this method."""

    def _gradient(self, point: Any) -> Array:
        return self._fetch(GRADIENT, np.array([point])).reshape(len(point), -1)
