"""One run of a model, in a form that any executor can carry to a worker."""

import pickle
from functools import lru_cache
from typing import Any

import dill
import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..bridge.saved_forms import mended
from ..running import patience
from ..running.caller import Caller, Unfolded
from ..running.failed_runs import cause_of
from ..support.errors import Halt, RunFailure
from .leash import Leash
from .run_record import GRADIENT, Key, Outcome, pack, unpack


class Task:
    """A model's own error is an outcome like any other. Only trouble outside the model is raised.

    Ctrl-C and ``sys.exit`` are returned, for the main process to raise: they would kill a Dask worker.
    """

    def __init__(self, function: ot.Function) -> None:
        self._function = function
        self._pickled: bytes | None = None
        self._caller = lru_cache(maxsize=8)(self._new_caller)

    def __call__(self, key: Key, leash: Leash) -> Outcome | BaseException:
        """On a worker."""
        leash.put_on()
        with patience.limited_by(leash.check):
            return self.run(key)

    def run(self, key: Key) -> Outcome | BaseException:
        """A program that was killed from outside gets a second try."""
        outcome = self._run_once(key)
        return (
            self._run_once(key)
            if isinstance(outcome, Outcome) and cause_of(outcome.message) == "lost"
            else outcome
        )

    def _run_once(self, key: Key) -> Outcome | BaseException:
        point, parameters = np.split(unpack(key[1]), [self._function.getInputDimension()])
        try:
            if key[0] == GRADIENT:
                return Outcome(pack(self._gradient(point, parameters)), "")
            return Outcome(pack(self._caller(tuple(parameters)).evaluate(point[None])), "")
        except RunFailure as failure:
            return Outcome(b"", str(failure).encode(errors="replace").decode())
        except (KeyboardInterrupt, SystemExit, Halt) as stop:
            return stop

    def _new_caller(self, parameters: tuple[float, ...] | None) -> Caller:
        """With None, for the function of inputs and parameters alike."""
        if parameters is None:
            return Caller([Unfolded(self._function).function])
        function = ot.Function(self._function)
        if parameters:
            function.setParameter(list(parameters))
        return Caller([function])

    def _gradient(self, point: Array, parameters: Array) -> Array:
        """In the inputs, and then in the parameters."""
        unfolded = Unfolded(self._function)
        if unfolded.parameters:
            whole = unfolded.fill(point)
            whole[unfolded.parameters] = parameters
            return self._caller(None).gradient(0, whole)[[*unfolded.inputs, *unfolded.parameters]]
        caller = self._caller(tuple(parameters))
        slopes = caller.gradient(0, point)
        return np.vstack([slopes, caller.parameter_gradient(0, point)]) if len(parameters) else slopes

    def __reduce__(self) -> tuple[Any, ...]:
        """OpenTURNS pickles through files, so do it once; and take along the globals that the model uses."""
        if self._pickled is None:
            before, dill.settings["recurse"] = dill.settings["recurse"], True
            try:
                self._pickled = pickle.dumps(self._function)
            finally:
                dill.settings["recurse"] = before
        return _unpickle, (self._pickled,)


@lru_cache(maxsize=4)
def _unpickle(pickled: bytes) -> Task:
    task = Task(mended(pickle.loads(pickled)))
    task._pickled = pickled
    return task
