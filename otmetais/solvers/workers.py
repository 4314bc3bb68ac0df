"""Runs on an executor: each is kept as it ends, and made again if its worker dies."""

import atexit
import os
import tempfile
import threading
import uuid
from collections import deque
from collections.abc import Callable
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..bridge import interrupts
from ..running import patience
from ..support.errors import LostRun
from .leash import Leash, forking_workers
from .run_record import Key, Outcome
from .task import Task

Keeper = Callable[[Key, Outcome | BaseException], None]


class Workers:
    """No more than ``limit`` runs are with the executor at a time.

    A run that succeeds is kept, and the next one started, from the executor's own thread: the study may be
    busy. All else waits for ``settle`` in the study's thread, since a Ctrl-C may have been its cause.
    """

    def __init__(self, executor: futures.Executor, task: Task) -> None:
        self.limit: int | None = None
        self._executor, self._task = executor, task
        self._leash = Leash(os.getpid(), Path(tempfile.gettempdir(), f"otmetais-{uuid.uuid4().hex}.stop"))
        self._keepers: dict[Key, Keeper] = {}  # of all the runs that are not settled
        self._queue: deque[Key] = deque()
        self._running: dict[Key, futures.Future[Any] | None] = {}
        self._ended: deque[tuple[Key, futures.Executor, futures.Future[Any]]] = deque()
        self._troubles: dict[Key, BaseException] = {}
        self._bereft: set[Key] = set()  # the runs that have lost a worker already
        self._dispatching: set[int] = set()
        self._lock, self._news = threading.RLock(), threading.Event()
        self._is_trusted = True

    def start(self, keys: list[Key], keep: Keeper) -> None:
        self._keepers.update(dict.fromkeys(keys, keep))
        self._queue.extend(keys)
        self._dispatch()

    def holds(self, key: Key) -> bool:
        return key in self._keepers or key in self._troubles

    def awaits(self, key: Key) -> bool:
        self._settle()
        return key in self._keepers

    def wait(self) -> None:
        self._news.wait(patience.POLL_SECONDS)
        self._news.clear()
        patience.check()

    def raise_trouble(self, keys: list[Key]) -> None:
        if troubles := [self._troubles.pop(key) for key in keys if key in self._troubles]:
            raise troubles[0]

    def withdraw(self, key: Key) -> bool:
        with self._lock:
            if is_queued := key in self._queue:
                self._queue.remove(key)
                del self._keepers[key]
        return is_queued

    def stop(self, is_trusted: bool) -> None:
        """For good. A program that is running on this machine ends; a model in Python cannot be made to."""
        self._is_trusted = is_trusted
        with self._lock:
            self._queue.clear()
            running = list(self._running.values())
        if running:
            with suppress(OSError):
                self._leash.path.touch()
                atexit.register(self._leash.path.unlink, missing_ok=True)
        for future in filter(None, running):
            future.cancel()
        if isinstance(self._executor, _SoloPools):
            self._executor.shutdown(wait=False)

    def _dispatch(self) -> None:
        """No lock is held over a call of the executor, which may call back at once, or under its own lock."""
        if (thread := threading.get_ident()) in self._dispatching:
            return
        self._dispatching.add(thread)
        try:
            while (key := self._next()) is not None:
                executor = self._executor
                try:
                    with forking_workers():
                        future = executor.submit(self._task, key, self._leash)
                except Exception as error:
                    (future := futures.Future()).set_exception(_Refusal(error))
                self._running[key] = future
                future.add_done_callback(partial(self._end, key, executor))
        finally:
            self._dispatching.discard(thread)

    def _next(self) -> Key | None:
        most = min(self.limit or float("inf"), getattr(self._executor, "solo_count", float("inf")))
        with self._lock:
            if not self._queue or len(self._running) >= most or interrupts.is_pressed():
                return None
            self._running[key := self._queue.popleft()] = None
        return key

    def _end(self, key: Key, executor: futures.Executor, future: futures.Future[Any]) -> None:
        outcome = None if future.cancelled() or future.exception() else future.result()
        has_run = isinstance(outcome, Outcome) and self._is_trusted and not interrupts.is_pressed()
        with self._lock:
            del self._running[key]
        if has_run and outcome is not None and not outcome.has_failed:
            self._keep(key, outcome)
        else:
            self._ended.append((key, executor, future))
        if has_run:
            self._dispatch()
        self._news.set()

    def _keep(self, key: Key, outcome: Outcome | BaseException) -> None:
        """Trouble with one run waits for the others."""
        try:
            self._keepers[key](key, outcome)
        except (Exception, SystemExit) as trouble:
            self._troubles[key] = trouble
        del self._keepers[key]

    def _settle(self) -> None:
        interrupts.check()
        while self._ended:
            key, executor, future = self._ended.popleft()
            error = futures.CancelledError() if future.cancelled() else future.exception()
            if error is None:
                self._keep(key, future.result())
            elif self._may_try_again(key, executor, error):
                self._queue.appendleft(key)
            elif isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
                self._keep(
                    key, Outcome(b"", f"{LostRun.__name__}: the worker died each time that it made this run")
                )
            else:
                self._keep(key, error.args[0] if isinstance(error, _Refusal) else error)
        self._dispatch()

    def _may_try_again(self, key: Key, executor: futures.Executor, error: BaseException) -> bool:
        """One death breaks a whole process pool, which does not say whose it was. Dask retries itself."""
        cause = error.args[0] if isinstance(error, _Refusal) else error
        if isinstance(cause, BrokenProcessPool) and isinstance(executor, futures.ProcessPoolExecutor):
            self._executor = _SoloPools(executor) if self._executor is executor else self._executor
            return True
        is_first = isinstance(error, futures.BrokenExecutor) and key not in self._bereft
        self._bereft.add(key)
        return is_first


class _Refusal(Exception):
    """Holds the error with which an executor would not take a run."""


class _SoloPools(futures.Executor):
    """Stands in for a broken process pool, with a pool for each process: a death then costs its own run."""

    def __init__(self, broken: Any) -> None:
        self.solo_count = broken._max_workers
        self._settings = broken._mp_context, broken._initializer, broken._initargs
        self._idle: deque[futures.ProcessPoolExecutor] = deque()

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> futures.Future[Any]:
        while True:
            try:
                pool = self._idle.pop()
            except IndexError:
                pool = futures.ProcessPoolExecutor(1, *self._settings)
            with suppress(BrokenProcessPool):
                future = pool.submit(function, *arguments, **keywords)
                future.add_done_callback(lambda _, pool=pool: self._idle.append(pool))  # type: ignore[misc]
                return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        while self._idle:
            self._idle.pop().shutdown(wait)


def count_workers(executor: Any) -> int:
    """0 if the executor does not tell."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        with suppress(Exception):
            return int(sum(client.nthreads().values()))  # type: ignore[union-attr]
    return int(getattr(executor, "_max_workers", None) or 0)


def shares_memory(executor: Any) -> bool:
    """Return whether two runs can be under way in one process at the same time.

    That is so for a pool of several threads and for a Dask worker with several threads. It is assumed for
    an executor of unknown kind. Dask's answer holds for the workers that the cluster has at this moment.
    """
    if executor is None or isinstance(executor, futures.ProcessPoolExecutor):
        return False
    if isinstance(executor, futures.ThreadPoolExecutor):
        return count_workers(executor) > 1
    client = getattr(executor, "_client", None)
    if client is None or not hasattr(client, "nthreads"):
        return True
    try:
        threads = client.nthreads()
    except Exception:
        return True
    # Dask gives this protocol to workers that are threads of the client's own process.
    in_this_process = [address for address in threads if address.startswith("inproc://")]
    return not threads or max(threads.values()) > 1 or len(in_this_process) > 1
