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
from ..running.caller import Mode
from ..running.failed_runs import describe_point
from ..storage.pickling import Stored
from ..support.errors import RECORDED_FAILURE, RECORDER_TROUBLE
from .run_record import FAILED_AGAIN, GRADIENT, OUTPUTS, Key, Outcome, RunRecord, pack, unpack
from .task import Task

_POLL_SECONDS = 0.1  # a wait for workers may not wake up on Ctrl-C by itself


@contextmanager
def _as_trouble() -> Iterator[None]:
    """Marks an error of the file or of the executor, so that nothing takes it for a failed run."""
    try:
        yield
    except (Exception, futures.CancelledError) as error:
        raise RuntimeError(f"{RECORDER_TROUBLE}: {type(error).__name__}: {error}") from error


class Recorder(Stored, ot.OpenTURNSPythonFunction):
    """A function of the inputs and then the parameters, since OpenTURNS passes no parameter to Python."""

    _record: RunRecord | None
    mode = Mode.USUAL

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

    def forget_failures(self, is_void: Callable[[str], bool]) -> None:
        """By their messages."""
        self.record.refresh()
        outcomes = self.record.outcomes.items()
        if keys := [key for key, outcome in outcomes if outcome.has_failed and is_void(outcome.failure)]:
            self.record.forget(keys)

    def _exec(self, point: Any) -> Array:
        return self._exec_sample([point])[0]

    def _exec_sample(self, points: Any) -> Array:
        return self._fetch(OUTPUTS, np.array(points))

    def _fetch(self, kind: int, points: Array) -> Array:
        keys = [(kind, pack(point + 0.0)) for point in points]
        try:
            with interrupts.watching():
                if self.mode is Mode.AGAIN:
                    known = {key: self._again(key) for key in keys}
                else:
                    self._complete(list(dict.fromkeys(keys)))
                    known = self.record.outcomes
        finally:
            interrupts.restore_handler()
        for key in keys:
            if known[key].message:
                where = describe_point(unpack(key[1]), self.getInputDescription())
                raise RuntimeError(f"{RECORDED_FAILURE} at {where}: {known[key].message}")
        return np.array([unpack(known[key].value) for key in keys])

    def _again(self, key: Key) -> Outcome:
        """Past the record, unless that has seen the run fail twice. A success replaces a failure."""
        with _as_trouble():
            known = self.record.outcomes
            if (second := (FAILED_AGAIN, key[1])) in known:
                return known[second]
            outcome = (
                self._task(key) if self.executor is None else self.executor.submit(self._task, key).result()
            )
        if isinstance(outcome, BaseException):
            raise outcome
        if key not in known or known[key].has_failed:
            self._save(second if outcome.has_failed else key, outcome)
        return outcome

    def _complete(self, keys: list[Key]) -> None:
        """Run those that no process has recorded yet."""
        if self.mode is Mode.REPLAY:
            return
        with _as_trouble():
            self.record.flush()
        for batch in [[key] for key in keys] if self.executor is None else [keys]:
            if not (missing := self._missing(batch)):
                continue
            if self.executor is None:
                self._save(missing[0], self._task(missing[0]))
            else:
                self._spread(missing, self.executor)

    def _missing(self, keys: list[Key]) -> list[Key]:
        interrupts.check()
        with _as_trouble():
            record = self.record
            if any(key not in record.outcomes for key in keys):
                record.refresh()
            if missing := [key for key in keys if key not in record.outcomes]:
                record.require_writable()
        return missing

    def _spread(self, keys: list[Key], executor: futures.Executor) -> None:
        """Trouble with one run waits for the others. Ctrl-C does not, and keeps only those that are done."""
        pending: dict[futures.Future[Any], Key] = {}
        troubles: list[BaseException] = []
        try:
            with _as_trouble():
                for key in keys:
                    pending[executor.submit(self._task, key)] = key
            while pending:
                done = futures.wait(pending, _POLL_SECONDS, futures.FIRST_COMPLETED).done
                for future in done:
                    interrupts.check()
                    try:
                        with _as_trouble():
                            outcome = future.result()
                        self._save(pending[future], outcome)
                    except (RuntimeError, SystemExit) as trouble:
                        troubles.append(trouble)
                    del pending[future]
        finally:
            self._keep_finished(pending)
        if troubles:
            raise troubles[0]

    def _keep_finished(self, pending: dict[futures.Future[Any], Key]) -> None:
        """Not those that failed: the same Ctrl-C may have killed their solver."""
        finished = [future for future in pending if future.done() and not future.cancelled()]
        for future in pending:
            future.cancel()
        for future in finished:
            outcome = None if future.exception() else future.result()
            if isinstance(outcome, Outcome) and not outcome.has_failed:
                self._save(pending[future], outcome)

    def _save(self, key: Key, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, BaseException):
            raise outcome
        with _as_trouble():
            self.record.add(key, outcome)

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
