"""Lets a study end a wait for its solver, from outside the model that waits."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..bridge import interrupts
from ..support.errors import Halt

POLL_SECONDS = 0.1  # a wait may not wake up on Ctrl-C by itself


class _Limit(threading.local):
    function: Callable[[], None] | None = None


_LIMIT = _Limit()


@contextmanager
def limited_by(function: Callable[[], None]) -> Iterator[None]:
    """``function`` raises ``Halt`` once the runs of this thread are no longer wanted."""
    before, _LIMIT.function = _LIMIT.function, function
    try:
        yield
    finally:
        _LIMIT.function = before


def check() -> None:
    """For a model to call while it waits."""
    interrupts.check()
    try:
        if _LIMIT.function is not None:
            _LIMIT.function()
    except Halt as halt:
        raise halt.carried() from None
