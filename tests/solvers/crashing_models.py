"""Models and initializers that misbehave, in a module that workers can import."""

import ctypes
import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import openturns as ot

from otmetais.solvers import dask_worker

SCALE = 2.0


class Model(ot.OpenTURNSPythonFunction):
    """``SCALE`` times its input. It calls ``action`` first if that is negative, and logs each start."""

    def __init__(self, folder, action=None, seconds=0.0):
        super().__init__(1, 1)
        self.log = Path(folder, "starts")
        self.action = action
        self.seconds = seconds

    def _exec(self, x):
        with self.log.open("a") as log:
            print(x[0], os.getpid(), file=log)
        if x[0] < 0:
            self.action()
        time.sleep(self.seconds)
        return [SCALE * x[0]]

    def starts(self):
        """The input and the process id of each run that began."""
        lines = self.log.read_text().splitlines() if self.log.exists() else []
        return [(float(line.split()[0]), int(line.split()[1])) for line in lines]

    def started_inputs(self):
        return sorted(x for x, _ in self.starts())


class Unloadable(Model):
    """It calls ``action`` when another process unpickles it."""

    def __init__(self, folder, action):
        super().__init__(folder, action)
        self.home = os.getpid()

    def __setstate__(self, state):
        if state["home"] != os.getpid():
            state["action"]()
        self.__dict__.update(state)


def crash():
    os.kill(os.getpid(), signal.SIGKILL)


def import_missing_module():
    import solver_that_is_not_installed  # noqa: F401


def refuse_licence():
    raise OSError("no licence is free")


def hold_the_gil():
    ctypes.PyDLL(None).sleep(8)


def end_the_job():
    """As a batch system does at the wall time: the signal goes to the Dask worker and to its child."""
    os.kill(os.getppid(), signal.SIGTERM)
    os.kill(os.getpid(), signal.SIGTERM)


def pretend_to_be_macos():
    dask_worker.sys = SimpleNamespace(platform="darwin")


def set_scale(scale):
    global SCALE
    SCALE = scale
