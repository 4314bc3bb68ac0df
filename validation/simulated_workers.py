"""Workers on a simulated clock, so that an asynchronous study is repeatable and takes no time to wait."""

import heapq
import itertools
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

from otmetais.solvers.workers import Workers

_SPREAD = 10  # the longest run over the shortest


class SimulatedWorkers(Executor):
    """An executor whose clock advances only while the study waits for a run. Use it within ``running()``.

    A run takes from 1 to 10 units of time, by a digest of its point. ``spans`` has the start, the end and the
    key of each run that has begun.
    """

    def __init__(self, count: int) -> None:
        self.now = 0.0
        self.spans: list[tuple[float, float, Any]] = []
        self._max_workers = count
        self._queue: deque[tuple[Any, Future[Any], Callable[[], Any]]] = deque()
        self._running: list[tuple[float, int, Future[Any], Callable[[], Any]]] = []  # a heap, by end
        self._order = itertools.count()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let every wait of a study finish the next run, in place of sleeping."""
        with mock.patch.object(Workers, "wait", lambda _: self._finish_next_run()):
            yield

    def submit(self, function: Any, task: Any, key: Any, /, *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._queue.append((key, future, partial(function, task, key, *arguments)))
        self._start_runs()
        return future

    def _start_runs(self) -> None:
        while self._queue and len(self._running) < self._max_workers:
            key, future, call = self._queue.popleft()
            if future.set_running_or_notify_cancel():
                end = self.now + _SPREAD ** (zlib.crc32(key[1]) / 2**32)
                heapq.heappush(self._running, (end, next(self._order), future, call))
                self.spans.append((self.now, end, key))

    def _finish_next_run(self) -> None:
        self.now, _, future, call = heapq.heappop(self._running)
        future.set_result(call())
        self._start_runs()
