"""Ends a worker process when its parent has gone.

Without this, the workers of a process pool would wait for ever after their study has been killed.
"""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..running.patience import POLL_SECONDS

_FORKING_THREADS: dict[int, int] = {}  # the id of each thread that may be starting workers, and its process
_WATCHING_PROCESSES: set[int] = set()  # ids, since a forked process inherits this set but not the watch


def exit_with_parent(parent_id: int) -> None:
    """Make this process exit when the process ``parent_id`` has gone, if that is the one that started it."""
    parent = multiprocessing.parent_process()
    if parent is None or parent.pid != parent_id:
        return
    system_parent_id = os.getppid()  # another one than ``parent_id`` if there is a fork server
    _start_watch(lambda: parent.is_alive() and os.getppid() == system_parent_id)


@contextmanager
def forks_exit_with_parent() -> Iterator[None]:
    """Make each process that this thread forks in the block exit when the present process has gone.

    Such a worker cannot wait for its first run to call ``exit_with_parent``, since it may never get one.
    """
    _FORKING_THREADS[threading.get_ident()] = os.getpid()
    try:
        yield
    finally:
        del _FORKING_THREADS[threading.get_ident()]


def _after_fork() -> None:
    parent_id = _FORKING_THREADS.get(threading.get_ident())
    _FORKING_THREADS.clear()
    if parent_id is not None:
        _start_watch(lambda: os.getppid() == parent_id)


def _start_watch(has_parent: Callable[[], bool]) -> None:
    """Start a thread that ends this process once ``has_parent`` returns False, unless there is one."""

    def watch() -> None:
        while has_parent():
            time.sleep(POLL_SECONDS)
        os._exit(1)

    if os.getpid() not in _WATCHING_PROCESSES:
        _WATCHING_PROCESSES.add(os.getpid())
        threading.Thread(target=watch, daemon=True).start()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
