"""Runs on a Dask cluster, whose workers may end at any time."""

import math
import os
import uuid
import weakref
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from .dask_worker import DaskRun, make_run
from .launcher import Launcher
from .run_record import Key, Outcome
from .stop_file import StopFile
from .task import Task

_MOST_WORKERS_LOST = 4  # as many as Dask itself allows a task by default
_OPEN_LAUNCHERS: "weakref.WeakValueDictionary[str, DaskLauncher]" = weakref.WeakValueDictionary()
_WORKERS_END = (
    "A worker ends when its job reaches its wall time or its memory limit, at its --lifetime, or when its "
    "node fails. Dask's logs say which it was. Give the jobs more time or memory than one run needs, and "
    "start the study again"
)


@dataclass
class _History:
    """What has happened to a run that has not finished."""

    finished_before: int  # how many other runs had finished when ``workers_lost`` was last 0
    workers_lost: int = 0  # that the run was assigned to, whether it had begun or not
    starts: int = 0
    future: futures.Future[Any] | None = None


class DaskLauncher(Launcher):
    """Starts a run again when its worker ends, until it is clear that the run will never finish.

    The model has a process of its own (see ``dask_worker``). So the end of a worker is always trouble with
    the cluster, and never a failed run.
    """

    def __init__(self, executor: futures.Executor, client: Any, task: Task, stop_file: StopFile) -> None:
        super().__init__(executor, task, stop_file)
        self._client = client
        self._name = f"otmetais-{uuid.uuid4().hex}"
        self._histories: dict[Key, _History] = {}
        self._finished_count = 0
        self._is_subscribed = False
        _OPEN_LAUNCHERS[self._name] = self
        if getattr(client.cluster, "processes", None) is False:
            # These workers are threads of the scheduler's own process, so they cannot die without it. It
            # would only dismiss them, for good, after a run that has held the GIL.
            client.cluster.scheduler.worker_ttl = math.inf

    def submit(self, key: Key) -> futures.Future[Any]:
        if not self._is_subscribed:
            self._client.subscribe_topic(self._name, partial(_count_start, self._histories))
            self._is_subscribed = True
        open_launchers = frozenset(_OPEN_LAUNCHERS)
        run = DaskRun(self._task.pickled(), key, self._stop_file, os.getpid(), self._name, open_launchers)
        history = self._histories.setdefault(key, _History(self._finished_count))
        future = self._executor.submit(make_run, run)
        history.future = future
        future.add_done_callback(partial(self._count_finish, key))
        return future

    def resolve(self, key: Key, error: BaseException) -> Outcome | BaseException | None:
        from distributed import KilledWorker

        history = self._histories.pop(key, None)
        if history is None:
            return error
        if history.starts > _MOST_WORKERS_LOST:
            return RuntimeError(f"{_MOST_WORKERS_LOST} Dask workers ended during this run. {_WORKERS_END}")
        if not isinstance(error, KilledWorker):
            return error
        # Dask raises this for every task of a dead worker, even one that was only queued there.
        if history.finished_before < self._finished_count:
            history.finished_before = self._finished_count
            history.workers_lost = 0
        history.workers_lost += error.allowed_failures + 1
        if history.workers_lost > _MOST_WORKERS_LOST:
            return RuntimeError(
                f"{history.workers_lost} Dask workers ended before they finished a run. {_WORKERS_END}"
            )
        self._histories[key] = history
        return None

    def end_hopeless_runs(self) -> None:
        """Dask does not count a worker that retires, so it would start a run that is too long for ever."""
        for history in list(self._histories.values()):
            if history.starts > _MOST_WORKERS_LOST and history.future is not None:
                history.future.cancel()

    def close(self) -> None:
        _OPEN_LAUNCHERS.pop(self._name, None)
        if self._is_subscribed:
            with suppress(Exception):  # the client may have been closed
                self._client.unsubscribe_topic(self._name)

    def _count_finish(self, key: Key, future: futures.Future[Any]) -> None:
        """Forget a run that has finished. While its future lives, Dask makes it again if its worker ends."""
        if not future.cancelled() and future.exception() is None:
            self._finished_count += 1
            self._histories.pop(key, None)


def _count_start(histories: dict[Key, _History], event: tuple[float, Any]) -> None:
    """Count a worker's message that a run has begun. As a method, it would keep the launcher alive."""
    _, (kind, arguments) = event
    history = histories.get((kind, arguments))
    if history is not None:
        history.starts += 1
