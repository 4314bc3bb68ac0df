"""A process that makes one run at a time, so that its death can be blamed on that run and on no other."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from ..running.patience import POLL_SECONDS
from ..support.errors import LostRun
from .parent_watch import exit_with_parent
from .run_record import Key, Outcome
from .stop_file import StopFile
from .task import PickledTask, run_on_worker

TRIES = 2  # a run is lost once its process has died so many times
LOST = Outcome(b"", f"{LostRun.__name__}: the worker died each time that it made this run")
_SECONDS_TO_EXIT = 5


class ProcessDied(Exception):
    """The process died in the middle of a run."""


class ModelProcess:
    """A child process that calls ``initializer(*initargs)``, loads the model, and then waits for runs.

    ``context`` is the ``multiprocessing`` context that starts it. One thread at a time may use it.
    """

    def __init__(
        self,
        task: PickledTask,
        stop_file: StopFile,
        context: Any,
        initializer: Callable[..., object] | None = None,
        initargs: tuple[Any, ...] = (),
    ) -> None:
        self.run_count = 0
        self._is_ready = False
        self._connection, child_connection = context.Pipe()
        arguments = (child_connection, self._connection, os.getpid(), task, stop_file, initializer, initargs)
        # Python ends a daemon process when its parent exits, and would wait for any other.
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        with child_connection:
            self._process.start()

    def is_alive(self) -> bool:
        """Return whether the process can take a run."""
        return not self._connection.closed and self._process.is_alive()

    def run(self, key: Key) -> Outcome | BaseException:
        """Make a run, and return what ``Task.run`` returns.

        Raises ``ProcessDied`` if the process dies during the run, and ``RuntimeError`` for any trouble
        that is not the run's. The process is closed after either.
        """
        try:
            if not self._is_ready:
                self._wait_until_ready()
            self.run_count += 1
            with suppress(OSError):  # a process that has died is noticed in the next line
                self._connection.send(key)
            return self._receive()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Ask the process to exit, and kill it if it does not."""
        with suppress(OSError):
            self._connection.send(None)
        self._process.join(_SECONDS_TO_EXIT)
        self._process.kill()
        self._connection.close()

    def _wait_until_ready(self) -> None:
        try:
            self._receive()
        except ProcessDied:
            self.close()
            raise RuntimeError(
                f"a worker process ended with the exit code {self._process.exitcode} before its first run,"
                " while it started, called its initializer or loaded the model. See what it printed. A script"
                ' that starts processes must keep its study under `if __name__ == "__main__":`'
            ) from None
        self._is_ready = True

    def _receive(self) -> Any:
        """Wait for the next answer. Another child may have inherited the pipe, which then outlives ours."""
        while self._process.is_alive() and not self._connection.poll(POLL_SECONDS):
            pass
        try:
            if not self._connection.poll():
                raise ProcessDied
            answer, trouble = self._connection.recv()
        except (EOFError, OSError):
            raise ProcessDied from None
        if trouble:
            raise RuntimeError(trouble)
        return answer


def _serve(
    connection: Connection,
    parent_connection: Connection,
    parent_id: int,
    task: PickledTask,
    stop_file: StopFile,
    initializer: Callable[..., object] | None,
    initargs: tuple[Any, ...],
) -> None:
    """The child's main function. It answers once when it is ready, and once for each key.

    An answer is a pair: what the run returned, and the text of any trouble outside the model.
    """
    parent_connection.close()  # so that the child exits if the parent drops its own end
    multiprocessing.current_process().daemon = False  # lets the model start processes of its own
    exit_with_parent(parent_id)
    try:
        if initializer is not None:
            _initialize(initializer, initargs)
        task.load()
        connection.send((None, ""))
        while (key := connection.recv()) is not None:
            outcome = run_on_worker(task, key, stop_file, parent_id)
            _flush_output()
            connection.send((outcome, ""))
    except KeyboardInterrupt:
        pass  # the study has had the same Ctrl-C, and reports it
    except Exception as error:
        with suppress(OSError):
            connection.send((None, str(error) or type(error).__name__))


def _initialize(initializer: Callable[..., object], initargs: tuple[Any, ...]) -> None:
    try:
        initializer(*initargs)
    except (Exception, SystemExit) as error:
        raise RuntimeError(
            f"the initializer of the workers failed ({type(error).__name__}: {error})."
            " Mend it, and start the study again"
        ) from error


def _flush_output() -> None:
    """Write out what the model has printed, since the process may be killed while it is idle."""
    if sys.stdout is not None:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
