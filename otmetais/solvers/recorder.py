"""The evaluation behind a recorded function: replay what is known, run the rest, save each as it ends."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..bridge.arrays import Array
from ..bridge.printed_forms import python_models
from ..running import patience
from ..running.budget import Budget
from ..running.failed_runs import cause_of
from ..running.journal import Journal
from ..running.records import Mode, Records, RunSelection
from ..storage.pickling import Stored
from ..support.errors import RECORDED_FAILURE, UNFINISHED_RUN
from .interference import InterferenceCheck
from .journal_table import JournalTable
from .near_points import NearPoints
from .run_maker import RunMaker, as_trouble
from .run_record import FAILED_AGAIN, GRADIENT, OUTPUTS, Key, Outcome, RunRecord, pack, unpack
from .versions import VersionFinder, VersionReport
from .workers import count_workers


class Recorder(Stored, ot.OpenTURNSPythonFunction):
    """Wraps a model: it returns the runs that the record has, and makes and stores the others.

    Its arguments are the model's inputs and then its parameters, since OpenTURNS passes no parameter to
    Python. ``mode`` says what it does with a point: see ``running.records.Mode``. ``is_deferred`` is True
    for the subclass whose runs are made by hand, and which has no model to run or to check.

    Its public methods are for ``running.records``. A study calls ``prepare``, then ``join``, and at its end
    ``leave``. A call from outside a study, such as one of OpenTURNS' own algorithms, is a direct call.
    """

    mode = Mode.USUAL
    is_deferred = False
    _record: RunRecord | None
    _budget: Budget | None  # that of the study; None outside one
    _interference: InterferenceCheck | None
    _to_retry: set[Key]  # failed runs that are made again when they are asked for

    def __init__(self, function: ot.Function, path: Path | None, tag: str) -> None:
        self._set_state({"function": function, "path": path, "tag": tag, "recheck": True, "outcomes": {}})
        self._record = RunRecord(path, self.identity)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recorder":
        return self  # OpenTURNS copies a function at every turn, and all the copies must share one record

    @property
    def record(self) -> RunRecord:
        """The record. It is opened on first use, so that a pickled result still loads without the file."""
        if self._record is None:
            self._record = RunRecord(self.path, self.identity, create=False)
        return self._record

    @property
    def recorded_models(self) -> list[ot.OpenTURNSPythonFunction]:
        """The Python models inside the wrapped function. Other code knows a recorder by this property."""
        return python_models([self.function.getEvaluation()])

    @property
    def executor(self) -> futures.Executor | None:
        return self.maker.executor

    def journal_table(self) -> JournalTable:
        return JournalTable(self.record)

    def count_workers(self) -> int:
        return count_workers(self.executor)

    def own_runs(self) -> dict[Key, Outcome]:
        """Return the runs of this model. The model is run, to check it, only if its fingerprint is new."""
        self.record.refresh()
        if (
            not self.is_deferred
            and self._budget is None
            and not self._versions.find_without_runs(self.record)
        ):
            self._versions.find(self.record, RunSelection())
        self._listed_versions.add(self.record.version)
        return self.record.copy()

    def outdated_points(self) -> Array:
        """Return the inputs of runs that ``own_runs`` gave out, and that turned out to be another model's."""
        listed = {key for version in self._listed_versions for key in self.record.copy(version)}
        return self.inputs_of([key for key in listed - self.record.copy().keys() if key[0] == OUTPUTS])

    def loose_points(self) -> Array:
        """Return the inputs of the runs that no study's journal accounts for."""
        return self.inputs_of([(OUTPUTS, point) for point in self.record.loose_points()] if self.path else [])

    def causes_of_runs(self) -> dict[Key, str]:
        """Return the stored runs, each with the cause of its failure; that is empty if it gave values.

        The runs of ``loose_points`` are left out, since a study replays those as its own.
        """
        loose = set(self.record.loose_points() if self.path else ())
        runs = {
            key: one for key, one in self.record.copy().items() if key[0] == OUTPUTS and key[1] not in loose
        }
        return {key: cause_of(one.failure) if one.has_failed else "" for key, one in runs.items()}

    def describe(self) -> list[tuple[str, str]]:
        """Return the rows of a report that identify the model and its record."""
        record = self.record
        rows = [("record", "kept in memory" if self.path is None else self.path.name)]
        if self.tag:
            rows.append(("tag", self.tag))
        rows.append(
            ("model", f"{', '.join(self.identity['inputs'])} -> {', '.join(self.identity['outputs'])}")
        )
        parts = next(
            (parts for version, parts in record.fingerprints[::-1] if version == record.version), None
        )
        if parts is not None:
            digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
            rows.append(("fingerprint", f"{digest} (version {record.version} in this record)"))
        return [*rows, ("runs of this model", f"{sum(key[0] == OUTPUTS for key in record.copy()):,}")]

    def arguments_of(self, keys: Collection[Key]) -> Array:
        """Return the points of some runs: the inputs, and then the parameters."""
        return unpack(b"".join(point for _, point in keys)).reshape(-1, self.getInputDimension())

    def inputs_of(self, keys: Collection[Key]) -> Array:
        """Return the points of some runs, without the parameters."""
        return self.arguments_of(keys)[:, : self.function.getInputDimension()]

    def forget_failed_runs(self, is_void: Callable[[str], bool]) -> None:
        """Delete the failed runs whose messages ``is_void`` accepts."""
        self.record.refresh()
        outcomes = self.record.copy().items()
        if keys := [key for key, outcome in outcomes if outcome.has_failed and is_void(outcome.failure)]:
            self.record.forget(keys)

    def close(self) -> None:
        """Release the file of the record."""
        if self._record is not None:
            self._record.close()

    def prepare(
        self, budget: Budget, stopping_causes: Collection[str], selection: RunSelection
    ) -> VersionReport:
        """Check the model against the record before a study, on the runs that ``selection`` picks.

        Stored runs that failed for one of the ``stopping_causes`` are marked to be made again.
        """
        self._budget = budget
        self._fetched.clear()
        self._made.clear()
        if self.is_deferred:
            with as_trouble():
                self.record.refresh()
            return VersionReport()
        report = self._find_version(selection)
        failures = {key: one.failure for key, one in self.record.copy().items() if one.has_failed}
        self._to_retry = {key for key, message in failures.items() if cause_of(message) in stopping_causes}
        return report

    def join(self, journal: Journal, limit: int | None) -> None:
        """Begin a study, which keeps at most ``limit`` runs going."""
        self._journal = journal
        self.maker.limit = limit
        if self.path is not None:
            self.record.refresh()
            self._near = NearPoints(self._stored_keys())

    def leave(self, is_over: bool) -> None:
        """End a study. ``is_over`` is False if it ends in an error."""
        self._reset_study()
        self._studies_at_check = Records.studies_begun
        if self._interference is not None:
            self._interference.leave_study()
        if not self.is_deferred:
            with suppress(Exception):  # a template that was edited: the next call says so
                self._versions.note_changed_values(self.record)
        with suppress(OSError):  # a run that could not be written: the study has said so
            self.close()

    def count_replayed(self) -> int:
        """Return the number of runs that the last study took from the record, and did not make."""
        return sum(key[0] == OUTPUTS for key in self._fetched - self._made)

    def count_interference_checks(self) -> int:
        return 0 if self._interference is None else self._interference.count

    def take_named(self) -> list[Key]:
        """Return the keys that the last dry runs have noted, and forget them."""
        named = list(dict.fromkeys(self._named))
        self._named.clear()
        return named

    def start(self, keys: list[Key]) -> None:
        """Hand the workers those runs that no process has recorded yet."""
        if self.executor is None:
            return
        missing = self._missing([key for key in dict.fromkeys(keys) if not self.maker.holds(key)])
        if self._interference is not None:
            self._interference.note_started(missing)
        self.maker.start(missing, self._save)

    def awaits(self, key: Key) -> bool:
        """Return whether this run has been started, and has not finished."""
        return self.maker.awaits(key)

    def wait(self) -> None:
        """Wait until some run ends, or for a moment."""
        self.maker.wait()

    def withdraw(self, key: Key) -> bool:
        """Take a run back from the workers. Return False if it has begun already."""
        return self.maker.withdraw(key)

    def stop(self, is_trusted: bool) -> None:
        """Give up the runs under way.

        If they are trusted, which they are not after Ctrl-C, keep successes.
        """
        self.maker.stop(is_trusted)

    def _exec(self, point: Any) -> Array:
        return self._exec_sample([point])[0]

    def _exec_sample(self, points: Any) -> Array:
        return self._fetch(OUTPUTS, np.array(points))

    def _fetch(self, kind: int, points: Array) -> Array:
        """Return the outputs or the gradients at some points, in the way that ``mode`` says.

        In a dry run it only notes which runs OpenTURNS asks for, and raises to end the evaluation there.
        """
        keys = [(kind, pack(point + 0.0)) for point in points]  # adding 0.0 turns -0.0 into 0.0
        if self.mode is not Mode.EXACT:
            keys = list(map(self._near.find, keys))
        is_dry_run = self.mode is Mode.NAME or (self.mode, kind) == (Mode.NAME_GRADIENT, GRADIENT)
        try:
            with interrupts.watching(), self._direct_call(keys):
                if is_dry_run:
                    self._named += keys
                    raise RuntimeError("only the names of these runs were asked for")
                known = self._outcomes(keys)
        except RuntimeError as error:
            self._discard_unfinished(str(error))
            raise
        finally:
            interrupts.restore_handler()
        for key in keys:
            if known[key].message:
                raise RuntimeError(f"{RECORDED_FAILURE} at {self.maker.describe(key)}: {known[key].failure}")
        return np.array([unpack(known[key].value) for key in keys])

    @contextmanager
    def _direct_call(self, keys: list[Key]) -> Iterator[None]:
        """Outside a study, retry runs that raised, and check the model if it looks different.

        It is also checked once more if another study has begun, which may call it from a Python model.
        """
        if self._budget is not None or self.is_deferred:
            yield
            return
        with as_trouble():
            is_up_to_date = self._versions.is_up_to_date()
        if not is_up_to_date or self._studies_at_check != Records.studies_begun:
            self._find_version(RunSelection())
        known = self.record.outcomes
        self._to_retry = {key for key in keys if key in known and known[key].message}
        self._made.clear()
        try:
            yield
        finally:
            if self._made:
                with as_trouble():
                    self._versions.note_own_changes(self.record)
                    self._versions.note_changed_values(self.record)

    def _discard_unfinished(self, trouble: str) -> None:
        """Discard the run that a program's message names as unfinished, if it names one."""
        if UNFINISHED_RUN in trouble:
            keys = self.record.copy()
            self.record.discard(
                key for key in keys if f"{UNFINISHED_RUN} {self.maker.describe(key)}" in trouble
            )

    def _find_version(self, selection: RunSelection) -> VersionReport:
        with as_trouble():
            report = self._versions.find(self.record, selection)
        self._studies_at_check = Records.studies_begun
        self._interference = None
        if self.executor is not None and self._versions.has_python_code:
            self._interference = InterferenceCheck(self.maker, self.record, self._budget)
        return report

    def _outcomes(self, keys: list[Key]) -> dict[Key, Outcome]:
        if self.mode is Mode.AGAIN:
            return {key: self._again(key) for key in keys}
        if self.mode in (Mode.USUAL, Mode.EXACT):
            self._complete(keys)
            if self._budget is not None:
                self._fetched.update(keys)
        return self.record.outcomes

    def _again(self, key: Key) -> Outcome:
        """Make a run again, unless the record has seen it fail twice. A success replaces a failure."""
        known = self.record.outcomes
        second_failure = FAILED_AGAIN, key[1]
        if second_failure in known:
            return known[second_failure]
        outcome = self.maker.run(key)
        if key not in known or known[key].has_failed:
            self._save(second_failure if outcome.has_failed else key, outcome)
        return outcome

    def _complete(self, keys: list[Key]) -> None:
        """Make and store those of these runs that the record lacks."""
        with as_trouble():
            self.record.flush()
        if self.is_deferred:
            self.start(keys)
            if any(map(self.awaits, keys)):
                self.wait()
        elif self.executor is None:
            for key in keys:
                if self._missing([key]):
                    self._save(key, self.maker.run(key))
                    self._note_own_changes()
        else:
            self.start(keys)
            self.maker.wait_for(keys)
            self._note_own_changes()
            if self._interference is not None:
                self._interference.review(keys)

    def _note_own_changes(self) -> None:
        if self._made:
            with as_trouble():
                self._versions.note_own_changes(self.record)

    def _missing(self, keys: list[Key]) -> list[Key]:
        """Return the runs that have to be made. If there are any, make sure that they can be kept."""
        interrupts.check()
        with as_trouble():
            record = self.record
            if any(key not in record.outcomes for key in keys):
                record.refresh()
            missing = [key for key in keys if key not in record.outcomes or key in self._to_retry]
            if missing:
                record.require_writable()
                self._journal.flush()
            if missing and self._budget is not None and not self.is_deferred:
                self._versions.require_same_files()
        if missing:
            patience.check()
        return missing

    @cached_property
    def _versions(self) -> VersionFinder:
        return VersionFinder(self.function, self.maker.run, self.recheck)

    def _stored_keys(self) -> list[Key]:
        return list(self.record.copy())

    def _save(self, key: Key, outcome: Outcome) -> None:
        self._to_retry.discard(key)
        self._made.add(key)
        with as_trouble():
            self.record.add(key, outcome)

    def _reset_study(self) -> None:
        self._budget = None
        self._journal = Journal()
        self.maker.limit = None
        self._near = NearPoints([])
        self._to_retry = set()

    def _get_state(self) -> dict[str, Any]:
        state = {
            "function": self.function,
            "path": None if self.path is None else str(self.path),
            "tag": self.tag,
            "recheck": self.recheck,
            "outcomes": {},
            "identity": self.identity,
        }
        if self.path is None:
            record = self.record
            state["outcomes"] = {key: tuple(outcome) for key, outcome in record.copy().items()}
            state["fingerprints"] = [
                parts for version, parts in record.fingerprints if version == record.version
            ]
        return state

    def _set_state(self, state: dict[str, Any]) -> None:
        self.function = state["function"]
        self.tag = state["tag"]
        self.recheck = state["recheck"]
        self.path = None if state["path"] is None else Path(state["path"])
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
        self.maker = RunMaker(self.function, arguments)
        self._record = None
        self._interference = None
        self._studies_at_check = Records.studies_begun
        self._listed_versions: set[int] = set()
        self._named: list[Key] = []
        self._fetched: set[Key] = set()
        self._made: set[Key] = set()
        self._reset_study()
        for key, outcome in state["outcomes"].items():
            self.record.add(key, Outcome(*outcome))
        for parts in state.get("fingerprints", ()):
            self.record.add_fingerprint(parts)


class GradientRecorder(Recorder):
    """For a function with an analytic gradient, which OpenTURNS detects by the presence of this method."""

    def _gradient(self, point: Any) -> Array:
        return self._fetch(GRADIENT, np.array([point])).reshape(len(point), -1)
