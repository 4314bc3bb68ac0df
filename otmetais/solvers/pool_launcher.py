"""Runs on a ``ProcessPoolExecutor``, which go on after the pool has broken."""

import math
import threading
import time
from collections import Counter
from concurrent import futures
from contextlib import suppress
from typing import Any

from .launcher import Launcher
from .model_process import LOST, TRIES, ModelProcess, ProcessDied
from .run_record import Key, Outcome
from .stop_file import StopFile
from .task import Task

_SECONDS_TO_BREAK = 2.0  # for a broken pool to give each of its futures an error


class PoolLauncher(Launcher):
    """Uses the user's pool until it breaks, and then as many processes of its own, with the same settings.

    One death breaks a whole pool, and so does an initializer that fails. The pool does not say which of
    the two it was, nor whose run. A ``ModelProcess`` tells both.
    """

    def __init__(self, pool: futures.ProcessPoolExecutor, task: Task, stop_file: StopFile) -> None:
        super().__init__(pool, task, stop_file)
        self._pool: Any = pool  # its settings have only private names
        self._in_pool: set[Key] = set()  # the runs that were last submitted to the user's pool
        self._pool_futures: set[futures.Future[Any]] = set()  # those that are not done
        self._broken_since = math.inf
        self._deaths: Counter[Key] = Counter()
        self._threads: futures.ThreadPoolExecutor | None = None  # each waits for a process of our own
        self._idle: list[ModelProcess] = []
        self._is_closed = False
        self._lock = threading.Lock()

    def submit(self, key: Key) -> futures.Future[Any]:
        if self._threads is None:
            self._in_pool.add(key)
            future = super().submit(key)
            self._pool_futures.add(future)
            future.add_done_callback(self._pool_futures.discard)
            return future
        self._in_pool.discard(key)
        return self._threads.submit(self._run, self._take_process(), key)

    def resolve(self, key: Key, error: BaseException) -> Outcome | BaseException | None:
        if key in self._in_pool and self._pool._broken:
            if self._threads is None:
                self.capacity = self._pool._max_workers
                self._threads = futures.ThreadPoolExecutor(self._pool._max_workers)
            return None
        if not isinstance(error, ProcessDied):
            return error
        self._deaths[key] += 1
        if self._deaths[key] < TRIES:
            return None
        del self._deaths[key]
        return LOST

    def end_hopeless_runs(self) -> None:
        """A pool may never answer for a run that it accepts while it breaks, as in Python 3.11."""
        if not self._pool._broken:
            return
        self._broken_since = min(self._broken_since, time.monotonic())
        if time.monotonic() - self._broken_since > _SECONDS_TO_BREAK:
            for future in list(self._pool_futures):
                with suppress(futures.InvalidStateError):
                    future.set_exception(futures.BrokenExecutor())

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            idle = self._idle
            self._idle = []
        for process in idle:
            process.close()
        if self._threads is not None:
            self._threads.shutdown(wait=False)

    def _take_process(self) -> ModelProcess:
        """Return an idle process, or a new one.

        This is not left to the threads: a fork copies the locks that the study's thread holds at that moment.
        """
        with self._lock:
            while self._idle:
                process = self._idle.pop()
                if process.is_alive():
                    return process
        pool = self._pool
        task = self._task.pickled()
        return ModelProcess(task, self._stop_file, pool._mp_context, pool._initializer, pool._initargs)

    def _run(self, process: ModelProcess, key: Key) -> Outcome | BaseException:
        outcome = process.run(key)
        max_runs_per_point = (
            getattr(self._pool, "_max_tasks_per_child", None) or math.inf
        )  # new in Python 3.11
        with self._lock:
            if process.run_count < max_runs_per_point and not self._is_closed:
                self._idle.append(process)
                return outcome
        process.close()
        return outcome
