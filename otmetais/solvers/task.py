"""One run of a model, in a form that any executor can carry to a worker."""

import pickle
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import dill
import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..bridge.saved_forms import with_repaired_formulas
from ..running import patience
from ..running.caller import Caller, FullFunction
from ..running.failed_runs import cause_of
from ..storage.bytecode import disable_foreign_models
from ..support.errors import Halt, RunFailure
from .parent_watch import exit_with_parent
from .run_record import GRADIENT, Key, Outcome, pack, unpack
from .stop_file import StopFile


class Task:
    """Makes the runs of one function."""

    def __init__(self, function: ot.Function) -> None:
        self._function = function
        self._pickled: PickledTask | None = None
        self._caller = lru_cache(maxsize=8)(self._new_caller)

    def run(self, key: Key) -> Outcome | BaseException:
        """Make the run that ``key`` names. A program that was killed from outside gets a second try.

        An error of the model is returned as a failed ``Outcome``. Only trouble outside the model is raised.
        Ctrl-C and ``sys.exit`` are returned, for the study's process to raise: they would kill a worker.
        """
        outcome = self._run_once(key)
        if isinstance(outcome, Outcome) and cause_of(outcome.message) == "lost":
            return self._run_once(key)
        return outcome

    def pickled(self) -> "PickledTask":
        """Return the task as another process gets it, with the global variables that the model uses.

        The model is pickled only once, since OpenTURNS does that through files.
        """
        if self._pickled is None:
            previous_setting = dill.settings["recurse"]
            dill.settings["recurse"] = True
            try:
                self._pickled = PickledTask(pickle.dumps(self._function))
            finally:
                dill.settings["recurse"] = previous_setting
        return self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return PickledTask, (self.pickled().model,)

    def _run_once(self, key: Key) -> Outcome | BaseException:
        kind, arguments = key
        point, parameters = np.split(unpack(arguments), [self._function.getInputDimension()])
        try:
            if kind == GRADIENT:
                values = self._gradient(point, parameters)
            else:
                values = self._caller(tuple(parameters)).evaluate(point[None])
        except RunFailure as failure:
            valid_text = str(failure).encode(errors="replace").decode()
            return Outcome(b"", valid_text)
        except (KeyboardInterrupt, SystemExit, Halt) as stop:
            return stop
        return Outcome(pack(values), "")

    def _new_caller(self, parameters: tuple[float, ...] | None) -> Caller:
        """Return a caller of the function at these parameters. With None, they become further inputs."""
        if parameters is None:
            return Caller([FullFunction(self._function).function])
        function = ot.Function(self._function)
        if parameters:
            function.setParameter(list(parameters))
        return Caller([function])

    def _gradient(self, point: Array, parameters: Array) -> Array:
        """Return the derivatives, with a row for each input and then one for each parameter."""
        unfolded = FullFunction(self._function)
        if unfolded.parameters:
            arguments = unfolded.fill(point)
            arguments[unfolded.parameters] = parameters
            rows = [*unfolded.inputs, *unfolded.parameters]
            return self._caller(None).gradient(0, arguments)[rows]
        caller = self._caller(tuple(parameters))
        gradient = caller.gradient(0, point)
        if len(parameters) == 0:
            return gradient
        return np.vstack([gradient, caller.parameter_gradient(0, point)])


@dataclass(frozen=True)
class PickledTask:
    """A ``Task`` in another process. It unpickles the model only when it is needed.

    An executor unpickles what it carries outside the run, where an error would end the worker and look
    like a crash of the model. Dask's scheduler unpickles it too, and need not be able to import the model.
    """

    model: bytes

    def load(self) -> Task:
        """Return the task, or raise an error that says why this process cannot have it."""
        try:
            return _load(self.model)
        except (Exception, SystemExit) as error:
            raise RuntimeError(
                f"a worker on {socket.gethostname()} cannot load the model ({type(error).__name__}: {error})."
                " Give the workers the same Python, packages and modules as the study has"
            ) from error

    def run(self, key: Key) -> Outcome | BaseException:
        """See ``Task.run``."""
        return self.load().run(key)


@lru_cache(maxsize=4)
def _load(model: bytes) -> Task:
    with _dill_errors_raised():
        function = pickle.loads(model)
    disable_foreign_models()  # the study may run under another version of Python than this worker
    return Task(with_repaired_formulas(function))


@contextmanager
def _dill_errors_raised() -> Iterator[None]:
    """Raise the error that ``dill.loads`` meets in the block, such as a missing module.

    OpenTURNS unpickles a Python model with dill, drops that error, and says "No object with label".
    """
    loads = dill.loads
    errors: list[BaseException] = []

    def watched_loads(*arguments: Any, **keywords: Any) -> Any:
        try:
            return loads(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            errors.append(error)
            raise

    dill.loads = watched_loads
    try:
        yield
    except Exception:
        if errors:
            raise errors[0] from None
        raise
    finally:
        dill.loads = loads


def run_on_worker(
    task: Task | PickledTask, key: Key, stop_file: StopFile, parent_id: int
) -> Outcome | BaseException:
    """Make a run that ends early if the study stops, or if the process ``parent_id`` is killed."""
    exit_with_parent(parent_id)
    with patience.limited_by(stop_file.check):
        return task.run(key)
