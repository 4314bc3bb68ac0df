"""Hands runs to an executor, and decides what follows when the executor raises in place of an outcome."""

import math
import os
from concurrent import futures
from typing import Any

from .run_record import Key, Outcome
from .stop_file import StopFile
from .task import Task, run_on_worker


class Launcher:
    """The launcher for a thread pool or an executor of unknown kind, and the base of the other launchers.

    Such an executor does not say which run broke it, or whether a run did. So no run is blamed.
    """

    def __init__(self, executor: futures.Executor, task: Task, stop_file: StopFile) -> None:
        self.capacity = math.inf  # the most runs that may be submitted and not have ended
        self._executor = executor
        self._task = task
        self._stop_file = stop_file
        self._retried: set[Key] = set()

    def submit(self, key: Key) -> futures.Future[Any]:
        """Start a run. The future gives what ``Task.run`` returns."""
        return self._executor.submit(run_on_worker, self._task, key, self._stop_file, os.getpid())

    def resolve(self, key: Key, error: BaseException) -> Outcome | BaseException | None:
        """Decide on a run for which the executor raised ``error``.

        Returns None to submit the run again, a failed outcome if the run itself is to blame, or else the
        error to show to the user.
        """
        if isinstance(error, futures.BrokenExecutor) and key not in self._retried:
            self._retried.add(key)  # some executors replace a worker that has died
            return None
        return error

    def end_hopeless_runs(self) -> None:
        """End the futures that the executor would never finish. The study calls this while it waits."""

    def close(self) -> None:
        """Free what the launcher itself has set up. The executor is the user's, and stays open."""
