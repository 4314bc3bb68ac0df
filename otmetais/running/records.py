"""What a study asks of the recorded functions in its event, besides their outputs."""

import warnings
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, Generator
from ..events.causes import CAUSES
from ..storage.pickling import Stored
from ..support.errors import RunFailure
from . import patience
from .budget import Budget
from .caller import Caller, guarded
from .journal import Identity, Journal

Ticket = tuple[Any, Hashable]  # a recorder, and its key of one run
CriticalKeys = Callable[[Collection[Any]], list[Any]]  # picks the keys of the runs that matter most


@dataclass(frozen=True)
class RecordUse(Stored):
    """The runs that a study ``replayed``, its checking runs, and what those showed, in words."""

    replayed: int
    checks: int
    accounts: tuple[str, ...]


class Mode(Enum):
    """What a record does with a point."""

    USUAL = auto()  # replays it, or one that differs in the last digits; or else runs it
    EXACT = auto()  # replays that very point, or else runs it
    REPLAY = auto()  # never runs it
    AGAIN = auto()  # runs it, although it is known
    NAME = auto()  # only notes its key
    NAME_GRADIENT = auto()  # only notes the key of a gradient, and replays values


class Records:
    """The recorders behind the functions of a caller. The first that has a file keeps the ``journal``."""

    def __init__(self, caller: Caller, functions: Sequence[ot.Function]) -> None:
        self._caller, self._functions = caller, functions
        self._recorders = [model for model in caller.models if hasattr(model, "recorded_models")]
        self._callers: list[Caller] = []
        self._findings: list[Any] = []
        self.journal = Journal()

    @property
    def is_deferred(self) -> bool:
        return any(recorder.is_deferred for recorder in self._recorders)

    def check_workers(self, budget: Budget) -> None:
        """Before a study starts."""
        having = [recorder for recorder in self._recorders if recorder.executor is not None]
        if budget.is_asynchronous and not (having or self.is_deferred):
            raise ValueError(
                "setAsynchronous(True) needs workers: build the event on "
                "RecordedFunction(model, path, executor)"
            )
        if (workers := max((one.count_workers() for one in having), default=0)) > budget.block_size:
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
        critical_points: Callable[[Array], Array] = lambda points: points[:0],
    ) -> Iterator[None]:
        """Check each model against its record, and keep the journal of one study during the block.

        A record of format 2 knows the study by its ``former_identity``. Stored runs that failed for one of
        the ``stopping_causes`` are made again. ``critical_points`` picks the stored points to check on.
        """
        is_over = False
        try:
            self._check_models(budget, stopping_causes, critical_points)
            if stored := [recorder for recorder in self._recorders if recorder.path is not None]:
                former = Identity(*(former_identity or identity)())
                self.journal.open(stored[0].journal_table(), rng, Identity(*identity()), former)
            if not self.journal.is_resumed:  # otherwise the checks repeat runs that the budget counts anyway
                budget.checking_calls += max((finding.checks for finding in self._findings), default=0)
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
        if not self._findings:
            return None
        side_by_side = sum(recorder.count_interference_checks() for recorder in self._recorders)
        accounts = [finding.account for finding in self._findings if finding.account]
        if side_by_side:
            accounts.append(f"{side_by_side} made again, to check that runs do not disturb each other")
        return RecordUse(
            replayed=max(recorder.count_replayed() for recorder in self._recorders),
            checks=side_by_side + sum(finding.checks for finding in self._findings),
            accounts=tuple(accounts),
        )

    def outdated_points(self) -> list[Array]:
        """Return the points of the runs that a record has given out, and that were another model's."""
        return [point for recorder in self._recorders for point in recorder.outdated_points()]

    def _check_models(
        self, budget: Budget, stopping_causes: Collection[str], critical_points: Callable[[Array], Array]
    ) -> None:
        with patience.limited_by(budget.check_time):
            for recorder in self._recorders:
                critical_keys = partial(self._critical_keys, recorder, critical_points)
                finding = guarded(partial(recorder.prepare, budget, stopping_causes, critical_keys))
                self._findings.append(finding)

    def _critical_keys(
        self, recorder: Any, critical_points: Callable[[Array], Array], keys: Collection[Any]
    ) -> list[Any]:
        points = critical_points(recorder.inputs_of(keys))
        return [key for point in points for owner, key in self.tickets(point) if owner is recorder]

    def stop(self, is_trusted: bool) -> None:
        """Give up the runs under way. If they are trusted, those that still succeed are recorded."""
        for recorder in self._recorders:
            recorder.stop(is_trusted)

    @contextmanager
    def in_mode(self, mode: Mode) -> Iterator[None]:
        for recorder in self._recorders:
            recorder.mode = mode
        try:
            yield
        finally:
            for recorder in self._recorders:
                recorder.mode = Mode.USUAL

    def recall(self, point: Array) -> Array | None:
        """The outputs at a point if the records can give them without a run."""
        if not self._recorders or len(self._recorders) < len(self._caller.models):
            return None
        with self.in_mode(Mode.REPLAY), suppress(Exception):
            return self._caller.evaluate_bare(point[None])[0]
        return None

    def tickets(self, point: Array) -> list[Ticket]:
        """The runs that a point begins with. Each function is cut short at its first recorder."""
        if not self._callers:
            callers = (Caller([function]) for function in self._functions)
            self._callers = [one for one in callers if {*map(id, one.models)} & {*map(id, self._recorders)}]
        with self.in_mode(Mode.NAME):
            for caller in self._callers:
                with suppress(RunFailure):
                    caller.evaluate(point[None])
        return [(recorder, key) for recorder in self._recorders for key in recorder.take_named()]

    def gradient_tickets(self, gradients: Sequence[Callable[[], Array]]) -> list[Ticket]:
        """The runs that these calls would hand to workers. With a model that is not recorded, none."""
        has_workers = any(recorder.executor is not None for recorder in self._recorders)
        if has_workers and len(self._recorders) == len(self._caller.models):
            with self.in_mode(Mode.NAME_GRADIENT):
                for gradient in gradients:
                    with suppress(RunFailure):
                        gradient()
        return [(recorder, key) for recorder in self._recorders for key in recorder.take_named()]

    def start(self, tickets: list[Ticket]) -> None:
        for recorder in self._recorders:
            recorder.start([key for owner, key in tickets if owner is recorder])

    def unclaimed_points(self, dimension: int) -> Array:
        """Those of the runs that no study's journal accounts for, if they can be the event's inputs."""
        found = [recorder.loose_points() for recorder in self._recorders]
        return np.vstack([np.empty((0, dimension)), *(one for one in found if one.shape[1] == dimension)])

    def forget_failures(self, is_void: Callable[[str], bool]) -> None:
        """Take the failed runs with some messages out of the records."""
        for recorder in self._recorders:
            recorder.forget_failures(is_void)
