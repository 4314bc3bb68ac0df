"""Handling Ctrl-C safely around calls into OpenTURNS.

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
    is_watching = False  # whether the main thread is inside ``watching``
    is_pressed = False  # whether Ctrl-C has been pressed there


def restore_handler() -> None:
    """Install Python's SIGINT handler again, in place of OpenTURNS'."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None:
        _set_handler(signal.SIGINT, int(handler) if isinstance(handler, int) else _State.address)


@contextmanager
def watching() -> Iterator[None]:
    """Remember a Ctrl-C until the block ends, so that ``check`` can raise it again.

    A handler of the user's is still called, and the Ctrl-C counts only if it raises KeyboardInterrupt.
    """
    previous = signal.getsignal(signal.SIGINT)
    # If SIGINT had no Python handler when this module was imported, the address is not known yet.
    if callable(previous) and _State.address in (None, int(signal.SIG_IGN)):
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
        _State.address = _get_handler(signal.SIGINT)
        _State.is_watching = True
        yield
    finally:
        _State.is_watching = False
        _State.is_pressed = False
        signal.signal(signal.SIGINT, previous)


def check() -> None:
    """Raise KeyboardInterrupt if Ctrl-C was pressed. If a model has caught it, its output is not reliable."""
    if _State.is_pressed:
        raise KeyboardInterrupt


def is_pressed() -> bool:
    """Return whether Ctrl-C was pressed. This is for other threads, which the signal does not reach."""
    return _State.is_pressed


def as_halt(error: BaseException) -> Halt | None:
    """Return the ``Halt`` that an exception stands for, or None if it is an ordinary error.

    A Ctrl-C that was remembered is then forgotten: only a new one counts.
    """
    was_pressed = _State.is_pressed
    _State.is_pressed = False
    restore_handler()
    if isinstance(error, SystemExit):
        return Halt(Status.INTERRUPTION, "sys.exit was called during the run", error)
    if is_interruption(error) or was_pressed:  # OpenTURNS may have turned it into any other error
        return Halt(Status.INTERRUPTION, "the run was interrupted from the keyboard")
    return error if isinstance(error, Halt) else None


def is_interruption(error: BaseException) -> bool:
    """Return whether an exception is a Ctrl-C, as Python or as OpenTURNS' handler raises it."""
    if is_openturns_interruption(error):
        if hasattr(signal, "pthread_sigmask"):  # a handler that throws leaves its signal blocked
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        return True
    return isinstance(error, KeyboardInterrupt)


def handler_restorer(dimension: int) -> ot.Function:
    """Return a function of ``dimension`` inputs that restores Python's handler, and has the one output 0.

    When it is aggregated in front of a model, it runs inside the same call into OpenTURNS, before the model.
    """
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
