"""The evaluation behind a recorded function: replay what is known, run the rest, save each as it ends."""

from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..bridge.arrays import Array
from ..bridge.printed_forms import python_models
from ..running import patience
from ..running.failed_runs import describe_point
from ..running.journal import Journal
from ..running.records import Mode
from ..storage.pickling import Stored
from ..support.errors import RECORDED_FAILURE, RECORDER_TROUBLE, Halt
from .near_points import NearPoints
from .notebook import Notebook
from .run_record import FAILED_AGAIN, GRADIENT, OUTPUTS, Key, Outcome, RunRecord, pack, unpack
from .task import Task
from .workers import Workers, count_workers


@contextmanager
def as_trouble(where: str = "") -> Iterator[None]:
    """Marks an error of the file or of the executor, so that nothing takes it for a failed run."""
    try:
        yield
    except (Exception, futures.CancelledError) as error:
        raise RuntimeError(f"{RECORDER_TROUBLE}{where}: {type(error).__name__}: {error}") from error


class Recorder(Stored, ot.OpenTURNSPythonFunction):
    """A function of the inputs and then the parameters, since OpenTURNS passes no parameter to Python.

    Its public methods are for ``running.records``.
    """

    _record: RunRecord | None
    _workers: Workers | None
    _named: list[Key]
    mode = Mode.USUAL
    is_deferred = False

    def __init__(self, function: ot.Function, path: Path | None, tag: str) -> None:
        self._set_state({"function": function, "path": path, "tag": tag, "outcomes": {}})
        self._record = RunRecord(path, self.identity)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recorder":
        return self  # OpenTURNS copies a function at every turn, and all the copies must share one record

    @property
    def record(self) -> RunRecord:
        """Opened on first use, so that a pickled result still loads where the file is not."""
        if self._record is None:
            self._record = RunRecord(self.path, self.identity, create=False)
        return self._record

    @property
    def recorded_models(self) -> list[ot.OpenTURNSPythonFunction]:
        return python_models([self.function.getEvaluation()])

    def notebook(self) -> Notebook:
        with as_trouble():
            return Notebook(self.record)

    def count_workers(self) -> int:
        return count_workers(self.executor)

    def loose_points(self) -> Array:
        points = unpack(b"".join(self.record.loose_points() if self.path else []))
        return points.reshape(-1, self.getInputDimension())[:, : self.function.getInputDimension()]

    def forget_failures(self, is_void: Callable[[str], bool]) -> None:
        """By their messages."""
        self.record.refresh()
        outcomes = self.record.copy().items()
        if keys := [key for key, outcome in outcomes if outcome.has_failed and is_void(outcome.failure)]:
            self.record.forget(keys)

    def join(self, journal: Journal, limit: int | None) -> None:
        """A study begins, which keeps at most so many runs going."""
        self._journal, self._limit = journal, limit
        if self.path is not None:
            self.record.refresh()
            self._near = NearPoints(self._stored_keys())

    def leave(self, is_over: bool) -> None:
        """``is_over`` is False if the study ends in an error."""
        self._journal, self._limit, self._near = Journal(), None, NearPoints([])

    def take_named(self) -> list[Key]:
        named, self._named = list(dict.fromkeys(self._named)), []
        return named

    def start(self, keys: list[Key]) -> None:
        """Hand the workers those runs that no process has recorded yet."""
        if self.executor is not None:
            workers = self._hired()
            workers.start(
                self._missing([key for key in dict.fromkeys(keys) if not workers.holds(key)]), self._save
            )

    def awaits(self, key: Key) -> bool:
        return self._workers is not None and self._workers.awaits(key)

    def wait(self) -> None:
        self._hired().wait()

    def withdraw(self, key: Key) -> bool:
        """True if the run has not begun, and now never will."""
        return self._workers is not None and self._workers.withdraw(key)

    def stop(self, is_trusted: bool) -> None:
        workers, self._workers = self._workers, None
        if workers is not None:
            workers.stop(is_trusted)

    def _exec(self, point: Any) -> Array:
        return self._exec_sample([point])[0]

    def _exec_sample(self, points: Any) -> Array:
        return self._fetch(OUTPUTS, np.array(points))

    def _fetch(self, kind: int, points: Array) -> Array:
        keys = [(kind, pack(point + 0.0)) for point in points]
        keys = keys if self.mode is Mode.EXACT else list(map(self._near.find, keys))
        if self.mode is Mode.NAME or (self.mode, kind) == (Mode.NAME_GRADIENT, GRADIENT):
            self._named += keys
            raise RuntimeError("only the names of these runs were asked for")
        try:
            with interrupts.watching():
                if self.mode is Mode.AGAIN:
                    known = {key: self._again(key) for key in keys}
                else:
                    self._complete(keys)
                    known = self.record.outcomes
        finally:
            interrupts.restore_handler()
        for key in keys:
            if known[key].message:
                raise RuntimeError(f"{RECORDED_FAILURE} at {self._describe(key)}: {known[key].message}")
        return np.array([unpack(known[key].value) for key in keys])

    def _again(self, key: Key) -> Outcome:
        """Past the record, unless that has seen the run fail twice. A success replaces a failure."""
        with as_trouble():
            known, fresh = self.record.outcomes, {}
        if (second := (FAILED_AGAIN, key[1])) in known:
            return known[second]

        def keep(key: Key, outcome: Outcome | BaseException) -> None:
            fresh[key] = outcome = self._checked(key, outcome)
            if key not in known or known[key].has_failed:
                self._save(second if outcome.has_failed else key, outcome)

        if self.executor is None:
            keep(key, self._task.run(key))
        else:
            self._hired().start([key], keep)
            self._wait_for([key])
        return fresh[key]

    def _complete(self, keys: list[Key]) -> None:
        if self.mode in (Mode.REPLAY, Mode.NAME_GRADIENT):
            return
        with as_trouble():
            self.record.flush()
        if self.executor is not None or self.is_deferred:
            self.start(keys)
            self._wait_for(keys)
            return
        for key in keys:
            if self._missing([key]):
                self._save(key, self._task.run(key))

    def _wait_for(self, keys: list[Key]) -> None:
        try:
            for key in keys:
                while self.awaits(key):
                    self.wait()
        except BaseException as error:
            self.stop(is_trusted=not interrupts.is_interruption(error))
            raise
        if self._workers is not None:
            self._workers.raise_trouble(keys)

    def _missing(self, keys: list[Key]) -> list[Key]:
        """If there are any, all is made ready for them to be run."""
        interrupts.check()
        with as_trouble():
            record = self.record
            if any(key not in record.outcomes for key in keys):
                record.refresh()
            if missing := [key for key in keys if key not in record.outcomes]:
                record.require_writable()
                self._journal.flush()
        if missing:
            patience.check()
        return missing

    def _hired(self) -> Workers:
        assert self.executor is not None
        self._workers = self._workers or Workers(self.executor, self._task)
        self._workers.limit = self._limit
        return self._workers

    def _stored_keys(self) -> list[Key]:
        return list(self.record.copy())

    def _save(self, key: Key, outcome: Outcome | BaseException) -> None:
        outcome = self._checked(key, outcome)
        with as_trouble():
            self.record.add(key, outcome)

    def _checked(self, key: Key, outcome: Outcome | BaseException) -> Outcome:
        if isinstance(outcome, Outcome):
            return outcome
        if isinstance(outcome, Halt):
            raise outcome.carried()
        with as_trouble(f" at {self._describe(key)}"):
            raise outcome

    def _describe(self, key: Key) -> str:
        return describe_point(unpack(key[1]), self.getInputDescription())

    def _get_state(self) -> dict[str, Any]:
        in_memory = (
            {key: tuple(outcome) for key, outcome in self.record.copy().items()} if self.path is None else {}
        )
        path = None if self.path is None else str(self.path)
        return {
            "function": self.function,
            "path": path,
            "tag": self.tag,
            "outcomes": in_memory,
            "identity": self.identity,
        }

    def _set_state(self, state: dict[str, Any]) -> None:
        self.function, self.tag = state["function"], state["tag"]
        self.path = None if state["path"] is None else Path(state["path"])
        self.executor: futures.Executor | None = None
        self.identity = state.get("identity") or {  # a formula's new names do not come back from a pickle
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
        self._workers, self._named = None, []
        self._journal, self._limit, self._near = Journal(), None, NearPoints([])
        for key, outcome in state["outcomes"].items():
            self.record.add(key, Outcome(*outcome))


class GradientRecorder(Recorder):
    """For a function with an analytic gradient, which OpenTURNS detects by the presence of this method."""

    def _gradient(self, point: Any) -> Array:
        return self._fetch(GRADIENT, np.array([point])).reshape(len(point), -1)
