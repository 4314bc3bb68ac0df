"""Lets a study end a wait for its solver, from outside the model that waits."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..bridge import interrupts
from ..support.errors import Halt

POLL_SECONDS = 0.1  # the longest wait between two checks, since Ctrl-C does not end every kind of wait


class _Limit(threading.local):
    function: Callable[[], None] | None = None


_LIMIT = _Limit()


@contextmanager
def limited_by(function: Callable[[], None]) -> Iterator[None]:
    """Within the block, let ``check`` call ``function``. That raises ``Halt`` once the wait should end."""
    outer_function = _LIMIT.function
    _LIMIT.function = function
    try:
        yield
    finally:
        _LIMIT.function = outer_function


def check() -> None:
    """Raise if the runs of this thread are no longer wanted. A model calls this while it waits."""
    interrupts.check()
    try:
        if _LIMIT.function is not None:
            _LIMIT.function()
    except Halt as halt:
        raise halt.as_runtime_error() from None
