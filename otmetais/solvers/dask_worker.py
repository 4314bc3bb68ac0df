"""What a Dask worker does for a run: it hands the run to a child process, and waits.

A model that crashes then ends only that child, and not the worker with its other runs. A model that holds
the GIL does not silence the worker, which the scheduler would kill after ``worker-ttl``.
"""

import ctypes
import multiprocessing
import os
import secrets
import signal
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import openturns as ot

from .model_process import LOST, TRIES, ModelProcess, ProcessDied
from .run_record import Key, Outcome
from .stop_file import StopFile
from .task import PickledTask, run_on_worker

_SET_DEATH_SIGNAL = 1  # an option of Linux's prctl
_IDLE: dict[str, list[ModelProcess]] = {}  # by the name of the launcher that they serve
_LOCK = threading.Lock()


@dataclass(frozen=True)
class DaskRun:
    """One run, as a launcher sends it to a worker."""

    task: PickledTask
    key: Key
    stop_file: StopFile
    study_id: int  # of the study's process
    launcher: str  # its name, which is also the topic on which it hears that a run has begun
    open_launchers: frozenset[str]  # the processes of any other launcher are no longer needed


def make_run(run: DaskRun) -> Outcome | BaseException:
    """Make the run, and return what ``Task.run`` returns, or ``LOST`` if it kills its process each time."""
    from distributed import get_worker

    get_worker().log_event(run.launcher, run.key)
    if os.getpid() == run.study_id:  # the user has asked for threads, with ``processes=False``
        return run_on_worker(run.task, run.key, run.stop_file, run.study_id)
    _close_processes_except(run.open_launchers)
    for _ in range(TRIES):
        process = _take_process(run)
        with suppress(ProcessDied):
            outcome = process.run(run.key)
            with _LOCK:
                _IDLE.setdefault(run.launcher, []).append(process)
            return outcome
    return LOST


def _close_processes_except(launchers: frozenset[str]) -> None:
    """Close the idle processes of earlier studies, which may hold memory or a licence."""
    unneeded: list[ModelProcess] = []
    with _LOCK:
        for launcher in set(_IDLE) - launchers:
            unneeded += _IDLE.pop(launcher)
    for process in unneeded:
        process.close()


def _take_process(run: DaskRun) -> ModelProcess:
    """Return an idle process of the run's launcher, or a new one."""
    with _LOCK:
        idle = _IDLE.get(run.launcher, [])
        while idle:
            process = idle.pop()
            if process.is_alive():
                return process
        multiprocessing.current_process().daemon = False  # Dask's workers may have no children otherwise
        if sys.platform == "linux":
            # A fork keeps what the user has set up on the worker, as with a preload script or ``Client.run``.
            return ModelProcess(run.task, run.stop_file, multiprocessing.get_context("fork"), _prepare_fork)
        return ModelProcess(run.task, run.stop_file, multiprocessing.get_context("spawn"))


def _prepare_fork() -> None:
    """Make a forked child independent of its worker, except that it ends with it."""
    # The kernel ends the child even while the model holds the GIL, which a watching thread would need.
    ctypes.CDLL(None).prctl(_SET_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL), 0, 0, 0)
    # The worker's own handlers would pass the child's signals on to the worker.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # All children of a worker would draw the same numbers, for a model with scatter of its own.
    np.random.seed()
    ot.RandomGenerator.SetSeed(secrets.randbits(31))
