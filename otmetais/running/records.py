"""What a study asks of the recorded functions in its event, besides their outputs."""

import warnings
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, Generator
from ..events.causes import CAUSES
from ..storage.pickling import Stored
from ..support.errors import RunFailure
from ..support.redaction import without_secrets
from . import patience
from .budget import Budget
from .caller import Caller, guarded
from .journal import Identity, Journal


class RunSelection:
    """Picks, by their keys, the stored runs that matter to a study. This base class knows of no study."""

    def reachable(self, keys: Collection[Any]) -> list[Any]:
        """Return the runs that the study could ask for, and not those of another load case."""
        return list(keys)

    def critical(self, keys: Collection[Any]) -> list[Any]:
        """Return the runs that matter most to the answer, in that order."""
        return []


@dataclass(frozen=True)
class RecordUse(Stored):
    """The runs that a study ``replayed``, its checking runs, and what those showed, in words."""

    replayed: int
    checks: int
    accounts: tuple[str, ...]
    identities: tuple[tuple[str, str], ...] = ()  # labels and texts that identify the models and the records


class RecordedRun(NamedTuple):
    """One run of a recorded function: its recorder, and the key under which that knows the run."""

    recorder: Any
    key: Hashable


class Mode(Enum):
    """What a recorder does when it is asked for a point."""

    USUAL = auto()  # it replays the point, or one that differs in the last digits; or else it runs it
    EXACT = auto()  # it replays that very point, or else runs it
    REPLAY = auto()  # it never runs the point
    AGAIN = auto()  # it runs the point, even if it is known
    NAME = auto()  # it only notes the run's key
    NAME_GRADIENT = auto()  # it only notes the key of a gradient, and replays values


class Records:
    """The recorders behind the functions of a caller. The first that has a file keeps the ``journal``.

    ``studies_begun`` counts for the whole process. It tells a recorder that is hidden inside a Python model,
    where no study can see it, that it is time to check its model again.
    """

    studies_begun = 0

    def __init__(self, caller: Caller, functions: Sequence[ot.Function]) -> None:
        self.journal = Journal()
        self._caller = caller
        self._functions = functions
        self._recorders = [model for model in caller.models if hasattr(model, "recorded_models")]
        self._version_reports: list[Any] = []

    @property
    def is_deferred(self) -> bool:
        """Whether any of the runs are made by someone else, after the study has returned."""
        return any(recorder.is_deferred for recorder in self._recorders)

    @property
    def reusable_recorder(self) -> Any:
        """The first recorder, if the records can give all the outputs of its stored runs; or else None."""
        return self._recorders[0] if self._recorders and self._are_all_recorded else None

    def check_workers(self, budget: Budget) -> None:
        """Refuse an asynchronous study that has no workers, and warn if the block size leaves some idle."""
        counts = [recorder.count_workers() for recorder in self._recorders if recorder.executor is not None]
        if budget.is_asynchronous and not counts and not self.is_deferred:
            raise ValueError(
                "setAsynchronous(True) needs workers: build the event on "
                "RecordedFunction(model, path, executor)"
            )
        workers = max(counts, default=0)
        if workers > budget.block_size:
            warnings.warn(
                f"the executor has {workers} workers, but the block size of {budget.block_size} leaves "
                f"{workers - budget.block_size} of them idle: call setBlockSize({workers})",
                stacklevel=3,
            )

    @contextmanager
    def joined(
        self,
        budget: Budget,
        rng: Generator,
        identity: Callable[[], tuple[str, Array]],
        former_identity: Callable[[], tuple[str, Array]] | None = None,
        stopping_causes: Collection[str] = CAUSES,
        selection_for: Callable[[Any], RunSelection] = lambda recorder: RunSelection(),
    ) -> Iterator[None]:
        """Check each model against its record, and keep the journal of one study during the block.

        A record of format 2 knows the study by its ``former_identity``. Stored runs that failed for one of
        the ``stopping_causes`` are made again. ``selection_for`` a recorder picks its runs to check.
        """
        Records.studies_begun += 1
        is_over = False
        try:
            self._check_models(budget, stopping_causes, selection_for)
            if stored := [recorder for recorder in self._recorders if recorder.path is not None]:
                former = Identity(*(former_identity or identity)())
                self.journal.open(stored[0].journal_table(), rng, Identity(*identity()), former)
            if not self.journal.is_resumed:  # otherwise the checks repeat runs that the budget counts anyway
                budget.checking_calls += max((report.checks for report in self._version_reports), default=0)
            for recorder in self._recorders:
                recorder.join(self.journal, budget.block_size if budget.is_asynchronous else None)
            yield
            is_over = True
        finally:
            try:
                self.journal.close()
            finally:
                for recorder in self._recorders:
                    recorder.leave(is_over)

    def use(self) -> RecordUse | None:
        """Return what the study has taken from its records so far, or None if it has none."""
        if not self._version_reports:
            return None
        side_by_side = sum(recorder.count_interference_checks() for recorder in self._recorders)
        accounts = [report.account for report in self._version_reports if report.account]
        if side_by_side:
            accounts.append(f"{side_by_side} made again, to check that runs do not disturb each other")
        return RecordUse(
            replayed=max(recorder.count_replayed() for recorder in self._recorders),
            checks=side_by_side + sum(report.checks for report in self._version_reports),
            accounts=tuple(accounts),
            identities=tuple(row for recorder in self._recorders for row in recorder.describe()),
        )

    def outdated_points(self) -> list[Array]:
        """Return the points of the runs that a record has given out, and that were another model's."""
        return [point for recorder in self._recorders for point in recorder.outdated_points()]

    def _check_models(
        self, budget: Budget, stopping_causes: Collection[str], selection_for: Callable[[Any], RunSelection]
    ) -> None:
        with patience.limited_by(budget.check_time):
            for recorder in self._recorders:
                report = guarded(partial(recorder.prepare, budget, stopping_causes, selection_for(recorder)))
                self._version_reports.append(report)

    def note_progress(self, **progress: Any) -> None:
        """Update what the command ``status`` shows of the study: see ``journal.Progress``."""
        self.journal.note_progress(**progress)

    def write_ending(self, ending: str) -> None:
        """Store how the study has ended, and release the files. The study's result does not need that."""
        with suppress(OSError, ValueError):  # the record is read-only, or its damage has been reported
            self.journal.write_ending(without_secrets(ending))
        for recorder in self._recorders:
            with suppress(OSError):
                recorder.close()

    def stop(self, is_trusted: bool) -> None:
        """Give up the runs under way. If they are trusted, those that still succeed are recorded."""
        for recorder in self._recorders:
            recorder.stop(is_trusted)

    @contextmanager
    def in_mode(self, mode: Mode) -> Iterator[None]:
        """Put all the recorders in a mode for the length of the block."""
        for recorder in self._recorders:
            recorder.mode = mode
        try:
            yield
        finally:
            for recorder in self._recorders:
                recorder.mode = Mode.USUAL

    def recall(self, point: Array) -> Array | None:
        """Return the outputs at a physical point if the records can give them without a run, or else None."""
        if not self._recorders or not self._are_all_recorded:
            return None
        with self.in_mode(Mode.REPLAY), suppress(Exception):
            return self._caller.evaluate_unguarded(point[None])[0]
        return None

    def runs_of(self, point: Array) -> list[RecordedRun]:
        """Return the runs that the evaluation of a physical point begins with, and make none of them.

        Each function is evaluated as far as its first recorder, which notes the key and raises.
        """
        with self.in_mode(Mode.NAME):
            for caller in self._recorded_callers:
                with suppress(RunFailure):
                    caller.evaluate(point[None])
        return self._take_named_runs()

    def gradient_runs_of(self, gradients: Sequence[Callable[[], Array]]) -> list[RecordedRun]:
        """Return the runs that these calls would hand to workers. There are none unless all are recorded."""
        has_workers = any(recorder.executor is not None for recorder in self._recorders)
        if has_workers and self._are_all_recorded:
            with self.in_mode(Mode.NAME_GRADIENT):
                for gradient in gradients:
                    with suppress(RunFailure):
                        gradient()
        return self._take_named_runs()

    def start(self, runs: list[RecordedRun]) -> None:
        """Hand each run to the workers of its recorder."""
        for recorder in self._recorders:
            recorder.start([run.key for run in runs if run.recorder is recorder])

    def unclaimed_points(self, dimension: int) -> Array:
        """Return the points of the runs that no journal accounts for, if they have this dimension."""
        by_recorder = [recorder.loose_points() for recorder in self._recorders]
        fitting = [points for points in by_recorder if points.shape[1] == dimension]
        return np.vstack([np.empty((0, dimension)), *fitting])

    def forget_failed_runs(self, is_void: Callable[[str], bool]) -> None:
        """Take the failed runs whose messages ``is_void`` accepts out of the records."""
        for recorder in self._recorders:
            recorder.forget_failed_runs(is_void)

    @property
    def _are_all_recorded(self) -> bool:
        """Whether the event has no Python model but its recorders."""
        return len(self._recorders) == len(self._caller.models)

    @cached_property
    def _recorded_callers(self) -> list[Caller]:
        """A caller for each of the functions that holds a recorder."""
        recorder_ids = {id(recorder) for recorder in self._recorders}
        callers = [Caller([function]) for function in self._functions]
        return [caller for caller in callers if any(id(model) in recorder_ids for model in caller.models)]

    def _take_named_runs(self) -> list[RecordedRun]:
        return [RecordedRun(recorder, key) for recorder in self._recorders for key in recorder.take_named()]
