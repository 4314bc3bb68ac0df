"""Makes the runs of a recorded function: in this thread, or on the workers of an executor."""

from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager

import openturns as ot

from ..bridge import interrupts
from ..running.failed_runs import describe_point
from ..support.errors import HALTED, MODEL_TROUBLE, RECORDER_TROUBLE, Halt, ModelEvaluationError
from .run_record import Key, Outcome, unpack
from .task import Task
from .workers import Workers


@contextmanager
def as_trouble(where: str = "") -> Iterator[None]:
    """Mark an error of the file or of the executor, so that nothing takes it for a failed run."""
    try:
        yield
    except ModelEvaluationError as error:
        raise ModelEvaluationError(f"{MODEL_TROUBLE}: {error}") from None
    except (Exception, futures.CancelledError) as error:
        if HALTED in str(error):
            raise
        raise RuntimeError(f"{RECORDER_TROUBLE}{where}: {type(error).__name__}: {error}") from error


class RunMaker:
    """Runs a function whose inputs and parameters have these ``names``. It knows nothing of the record.

    At most ``limit`` runs are with the ``executor`` at a time.
    """

    def __init__(self, function: ot.Function, names: list[str]) -> None:
        self.executor: futures.Executor | None = None
        self.limit: int | None = None
        self._task = Task(function)
        self._names = names
        self._workers: Workers | None = None
        self._started: list[Key] = []

    def run(self, key: Key) -> Outcome:
        """Make one run, and wait for it."""
        if self.executor is None:
            interrupts.check()
            return self._outcome(key, self._task.run(key))
        outcomes: dict[Key, Outcome] = {}
        self.start([key], outcomes.__setitem__)
        self.wait_for([key])
        return outcomes[key]

    def start(self, keys: list[Key], keep: Callable[[Key, Outcome], None]) -> None:
        """Hand runs to the workers. ``keep`` gets each outcome, perhaps in another thread."""
        self._started = self.under_way() + keys
        self._current_workers().start(keys, lambda key, ending: keep(key, self._outcome(key, ending)))

    def under_way(self) -> list[Key]:
        """Return the runs that are with the workers."""
        return [key for key in self._started if self.holds(key)]

    def holds(self, key: Key) -> bool:
        return self._workers is not None and self._workers.holds(key)

    def awaits(self, key: Key) -> bool:
        return self._workers is not None and self._workers.awaits(key)

    def wait(self) -> None:
        """Wait until some run ends, or for a moment."""
        self._current_workers().wait()

    def wait_for(self, keys: list[Key]) -> None:
        """Wait until these runs have ended, and raise any trouble that one of them met."""
        try:
            for key in keys:
                while self.awaits(key):
                    self.wait()
        except BaseException as error:
            self.stop(is_trusted=not interrupts.is_interruption(error))
            raise
        if self._workers is not None:
            self._workers.raise_trouble(keys)

    def withdraw(self, key: Key) -> bool:
        """Take a run back from the workers. Return True if it has not begun, and now never will."""
        return self._workers is not None and self._workers.withdraw(key)

    def stop(self, is_trusted: bool) -> None:
        """Give up the runs under way. If they are trusted, those that still succeed are kept."""
        workers = self._workers
        self._workers = None
        if workers is not None:
            workers.stop(is_trusted)

    def describe(self, key: Key) -> str:
        """Return the point of a run, for a message."""
        return describe_point(unpack(key[1]), self._names)

    def _current_workers(self) -> Workers:
        assert self.executor is not None
        self._workers = self._workers or Workers(self.executor, self._task)
        self._workers.limit = self.limit
        return self._workers

    def _outcome(self, key: Key, ending: Outcome | BaseException) -> Outcome:
        """Return the outcome of a run, or raise what ended the run from outside the model."""
        if isinstance(ending, Outcome):
            return ending
        if isinstance(ending, Halt):
            raise ending.as_runtime_error()
        with as_trouble(f" at {self.describe(key)}"):
            raise ending
