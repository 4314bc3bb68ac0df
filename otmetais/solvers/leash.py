"""Ties workers to their study: those of a process pool would wait for ever after it has been killed."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..running.patience import POLL_SECONDS
from ..support.errors import Halt, Status

_FORKING: dict[int, int] = {}  # the threads that may be starting workers, and their process
_WATCHED: set[int] = set()  # the processes that watch their parent


@dataclass(frozen=True)
class Leash:
    """A file at ``path`` says that the runs of the study in ``process`` are no longer wanted."""

    process: int
    path: Path

    def check(self) -> None:
        if os.path.exists(self.path):
            raise Halt(Status.INTERRUPTION, "the study has stopped")

    def put_on(self) -> None:
        """In a worker."""
        parent, first = multiprocessing.parent_process(), os.getppid()
        if parent is not None and parent.pid == self.process:
            _end_unless(lambda: parent.is_alive() and os.getppid() == first)


@contextmanager
def forking_workers() -> Iterator[None]:
    """A worker that is forked in this block is tied at once, since it may never get a run."""
    _FORKING[threading.get_ident()] = os.getpid()
    try:
        yield
    finally:
        del _FORKING[threading.get_ident()]


def _after_fork() -> None:
    if parent := _FORKING.get(threading.get_ident()):
        _end_unless(lambda: os.getppid() == parent)
    _FORKING.clear()


def _end_unless(has_parent: Callable[[], bool]) -> None:
    def watch() -> None:
        while has_parent():
            time.sleep(POLL_SECONDS)
        os._exit(1)

    if os.getpid() not in _WATCHED:
        _WATCHED.add(os.getpid())
        threading.Thread(target=watch, daemon=True).start()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
