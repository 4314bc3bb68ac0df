"""A periodic callback from inside long computations, with which a study checks whether it must stop.

The study sets the callback with ``calling``. Long loops call ``call_if_due``, which calls it when it is due.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# The seconds between two calls. With fewer, a stop takes effect sooner, but the user's callbacks run more.
_INTERVAL = 0.5


class _Listener(threading.local):
    """The callback of the current thread, and the time after which it is to be called again."""

    function: Callable[[], None] | None = None
    due = 0.0


_LISTENER = _Listener()


@contextmanager
def calling(function: Callable[[], None] | None) -> Iterator[None]:
    """Set the callback of this thread inside the block. None switches it off.

    The interval starts again on entering and on leaving, so that a short computation is never interrupted.
    """
    previous = _LISTENER.function
    _LISTENER.function = function
    _restart_interval()
    try:
        yield
    finally:
        _LISTENER.function = previous
        _restart_interval()


def _restart_interval() -> None:
    _LISTENER.due = time.perf_counter() + _INTERVAL


def call_if_due() -> None:
    """Call the callback if it is due. The callback may raise. This is cheap enough for any loop."""
    if _LISTENER.function is not None and time.perf_counter() > _LISTENER.due:
        _restart_interval()
        _LISTENER.function()
