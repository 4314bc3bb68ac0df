"""The queue of runs for an executor. Each run is kept as soon as it ends."""

import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent import futures
from functools import partial
from typing import Any

from ..bridge import interrupts
from ..running import patience
from .executor_kinds import count_workers, launcher_for, shares_memory
from .parent_watch import forks_exit_with_parent
from .run_record import Key, Outcome
from .stop_file import StopFile
from .task import Task

__all__ = ["Workers", "count_workers", "shares_memory"]

Keeper = Callable[[Key, Outcome | BaseException], None]  # stores an outcome; raises if it is given an error


class Workers:
    """Makes the runs of a task on an executor, no more than ``limit`` at a time.

    A run that succeeds is kept, and the next one started, from the executor's own thread, since the study
    may be busy. Any other ending waits for the study's thread, since a Ctrl-C may have been its cause.
    """

    def __init__(self, executor: futures.Executor, task: Task) -> None:
        self.limit: int | None = None
        self._stop_file = StopFile()
        self._launcher = launcher_for(executor, task, self._stop_file)
        self._keepers: dict[Key, Keeper] = {}  # of each run, from ``start`` until it is kept
        self._queue: deque[Key] = deque()
        self._running: dict[Key, futures.Future[Any] | None] = {}  # None while it is being submitted
        self._ended: deque[tuple[Key, futures.Future[Any]]] = deque()  # these wait for the study's thread
        self._troubles: dict[Key, BaseException] = {}
        self._dispatching_threads: set[int] = set()
        self._lock = threading.RLock()
        self._run_has_ended = threading.Event()
        self._is_trusted = True

    def start(self, keys: list[Key], keep: Keeper) -> None:
        """Queue these runs. ``keep`` is called once for each, with its outcome or with an error."""
        self._keepers.update(dict.fromkeys(keys, keep))
        self._queue.extend(keys)
        self._dispatch()

    def holds(self, key: Key) -> bool:
        """Return whether the run is queued, is under way, or has an error that is yet to be raised."""
        return key in self._keepers or key in self._troubles

    def awaits(self, key: Key) -> bool:
        """Deal with the runs that have ended, and return whether this one is still to come."""
        self._settle()
        return key in self._keepers

    def wait(self) -> None:
        """Wait until a run ends, but only for a moment. Raises if the study is to stop."""
        self._run_has_ended.wait(patience.POLL_SECONDS)
        self._run_has_ended.clear()
        patience.check()

    def raise_trouble(self, keys: list[Key]) -> None:
        """Raise the first error that prevented one of these runs from being kept, and forget the others."""
        troubles = [self._troubles.pop(key) for key in keys if key in self._troubles]
        if troubles:
            raise troubles[0]

    def withdraw(self, key: Key) -> bool:
        """Take a run out of the queue. Returns False if it is not there, as when it has begun."""
        with self._lock:
            if key not in self._queue:
                return False
            self._queue.remove(key)
            del self._keepers[key]
            return True

    def stop(self, is_trusted: bool) -> None:
        """Give up all runs, for good. With ``is_trusted``, those that still succeed are kept.

        A program that is running on this machine ends. A model in Python cannot be made to.
        """
        self._is_trusted = is_trusted
        with self._lock:
            self._queue.clear()
            running = list(self._running.values())
        if running:
            self._stop_file.create()
        for future in running:
            if future is not None:
                future.cancel()
        self._launcher.close()

    def _dispatch(self) -> None:
        """Submit queued runs, up to the limit.

        No lock is held over a call of the executor, which may call back at once, or under its own lock.
        """
        thread = threading.get_ident()
        if thread in self._dispatching_threads:
            return
        self._dispatching_threads.add(thread)
        try:
            while (key := self._take_next()) is not None:
                future = self._submit(key)
                self._running[key] = future
                future.add_done_callback(partial(self._end, key))
        finally:
            self._dispatching_threads.discard(thread)

    def _take_next(self) -> Key | None:
        """Move the next run from the queue to the running ones. Returns None if none may start now."""
        most = min(self.limit or math.inf, self._launcher.capacity)
        with self._lock:
            if not self._queue or len(self._running) >= most or interrupts.is_pressed():
                return None
            key = self._queue.popleft()
            self._running[key] = None
        return key

    def _submit(self, key: Key) -> futures.Future[Any]:
        """Return the run's future. If the executor refuses the run, the future holds its error."""
        try:
            with forks_exit_with_parent():
                return self._launcher.submit(key)
        except Exception as error:
            refusal: futures.Future[Any] = futures.Future()
            refusal.set_exception(error)
            return refusal

    def _end(self, key: Key, future: futures.Future[Any]) -> None:
        """Take a future that is done. The executor calls this, in any thread."""
        outcome = None
        if _error_of(future) is None and self._is_trusted and not interrupts.is_pressed():
            outcome = future.result()
        with self._lock:
            del self._running[key]
        if isinstance(outcome, Outcome) and not outcome.has_failed:
            self._keep(key, outcome)
        else:
            self._ended.append((key, future))
        if isinstance(outcome, Outcome):
            self._dispatch()
        self._run_has_ended.set()

    def _keep(self, key: Key, outcome: Outcome | BaseException) -> None:
        """Call the run's keeper. What that raises is held back, so that the other runs can finish."""
        try:
            self._keepers[key](key, outcome)
        except (Exception, SystemExit) as trouble:
            self._troubles[key] = trouble
        del self._keepers[key]

    def _settle(self) -> None:
        """Keep, or queue again, each run that has ended without success. Only the study's thread does."""
        interrupts.check()
        self._launcher.end_hopeless_runs()
        while self._ended:
            key, future = self._ended.popleft()
            error = _error_of(future)
            if error is None:
                self._keep(key, future.result())
                continue
            resolution = self._launcher.resolve(key, error)
            if resolution is None:
                self._queue.appendleft(key)
                continue
            self._keep(key, resolution)
            if isinstance(resolution, BaseException):
                self._give_up_queue(resolution)
        self._dispatch()

    def _give_up_queue(self, trouble: BaseException) -> None:
        """End the queued runs with the executor's trouble, which each would only meet again."""
        with self._lock:
            keys = list(self._queue)
            self._queue.clear()
        for key in keys:
            self._keep(key, trouble)


def _error_of(future: futures.Future[Any]) -> BaseException | None:
    """Return the error of a future that is done, or None if it has a result."""
    if future.cancelled():
        return futures.CancelledError()
    return future.exception()
