"""What a study asks of the recorded functions in its event, besides their outputs."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import Enum, auto
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, Generator
from ..support.errors import RunFailure
from .budget import Budget
from .caller import Caller
from .journal import Journal

Ticket = tuple[Any, Hashable]  # a recorder, and its key of one run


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
        self, budget: Budget, rng: Generator, identity: Callable[[], tuple[str, Array]]
    ) -> Iterator[None]:
        """For the length of one study, which a text and some numbers tell from others."""
        if stored := [recorder for recorder in self._recorders if recorder.path is not None]:
            self.journal.open(stored[0].notebook(), rng, *identity())
        is_over = False
        try:
            for recorder in self._recorders:
                recorder.join(self.journal, budget.block_size if budget.is_asynchronous else None)
            yield
            is_over = True
        finally:
            for recorder in self._recorders:
                recorder.leave(is_over)
            self.journal.close()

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
