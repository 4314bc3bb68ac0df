"""Ctrl-C around OpenTURNS.

Each call into OpenTURNS installs a SIGINT handler that throws a C++ exception, and leaves it installed if
the call raises. Thrown through Python code, that exception crashes the interpreter. So Python's handler
is put back inside each call of a model, and after it.
"""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

import numpy as np
import openturns as ot

from ..support.errors import Halt, Status
from .arrays import Array
from .printed_forms import is_openturns_interruption

# Unlike signal.signal, these work in any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)


class _State:
    address = _get_handler(signal.SIGINT)  # of the C function that calls Python's handlers
    is_watching = False
    is_pressed = False


def restore_handler() -> None:
    """Give SIGINT back to Python."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None:
        _set_handler(signal.SIGINT, int(handler) if isinstance(handler, int) else _State.address)


@contextmanager
def watching() -> Iterator[None]:
    """Remember a Ctrl-C until the block ends, for ``check``. A user's own handler keeps its say."""
    previous = signal.getsignal(signal.SIGINT)
    if callable(previous) and _State.address in (None, int(signal.SIG_IGN)):  # as it was at the import
        _State.address = _get_handler(signal.SIGINT)
    if _State.is_watching or not _in_main_thread() or not callable(previous):
        yield
        return

    def handler(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except KeyboardInterrupt:
            _State.is_pressed = True
            raise

    try:
        signal.signal(signal.SIGINT, handler)
        _State.address, _State.is_watching = _get_handler(signal.SIGINT), True
        yield
    finally:
        _State.is_watching = _State.is_pressed = False
        signal.signal(signal.SIGINT, previous)


def check() -> None:
    """Raise a Ctrl-C that a model has swallowed: whatever that run gave cannot be trusted."""
    if _State.is_pressed:
        raise KeyboardInterrupt


def is_pressed() -> bool:
    """For other threads, which Ctrl-C does not reach."""
    return _State.is_pressed


def as_halt(error: BaseException) -> Halt | None:
    """The orderly end that an exception calls for, if any. From here on, only a new Ctrl-C counts."""
    was_pressed, _State.is_pressed = _State.is_pressed, False
    restore_handler()
    if isinstance(error, SystemExit):
        return Halt(Status.INTERRUPTION, "sys.exit was called during the run", error)
    if is_interruption(error) or was_pressed:  # OpenTURNS may have turned it into any other error
        return Halt(Status.INTERRUPTION, "the run was interrupted from the keyboard")
    return error if isinstance(error, Halt) else None


def is_interruption(error: BaseException) -> bool:
    """Whether an exception is a Ctrl-C, as Python or as OpenTURNS' handler raises it."""
    if is_openturns_interruption(error):
        if hasattr(signal, "pthread_sigmask"):  # a handler that throws leaves its signal blocked
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        return True
    return isinstance(error, KeyboardInterrupt)


def shield(dimension: int) -> ot.Function:
    """A function that restores the handler. Aggregated in front of a model, it does so inside its call."""
    return ot.Function(_Shield(dimension, 1))


class _Shield(ot.OpenTURNSPythonFunction):
    def _exec(self, point: Array) -> list[float]:
        restore_handler()
        return [0.0]

    def _exec_sample(self, points: Array) -> Array:
        restore_handler()
        return np.zeros((len(points), 1))

    def _gradient(self, point: Array) -> Array:
        restore_handler()
        return np.zeros((len(point), 1))


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
