"""Lets a run look at its clock from inside a long computation."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_INTERVAL = 0.5  # seconds: how soon a stop takes effect, against calling the user's callbacks all the time


class _Listener(threading.local):
    function: Callable[[], None] | None = None
    due = 0.0


_LISTENER = _Listener()


@contextmanager
def listening(function: Callable[[], None] | None) -> Iterator[None]:
    """The first call is a whole interval away, in the block and after it: short work is never cut."""
    before, _LISTENER.function = _LISTENER.function, function
    _rest()
    try:
        yield
    finally:
        _LISTENER.function = before
        _rest()


def _rest() -> None:
    _LISTENER.due = time.perf_counter() + _INTERVAL


def beat() -> None:
    """Call the listener, which may raise, if it is due. Cheap enough for any loop."""
    if _LISTENER.function is not None and time.perf_counter() > _LISTENER.due:
        _rest()
        _LISTENER.function()
