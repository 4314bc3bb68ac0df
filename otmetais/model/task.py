"""One run of a model, in a form that any executor can carry to a worker."""

import pickle
from functools import lru_cache
from typing import Any

import dill
import numpy as np
import openturns as ot

from .record import GRADIENT, Key, Outcome, pack, unpack
from .runner import reraise_interruption


class Task:
    """A model's own error is an outcome like any other. Only trouble outside the model is raised."""

    def __init__(self, function: ot.Function) -> None:
        self._function = function
        self._pickled: bytes | None = None

    def __call__(self, key: Key) -> Outcome:
        function, values = ot.Function(self._function), unpack(key[1]).tolist()
        point, parameters = values[: function.getInputDimension()], values[function.getInputDimension() :]
        try:
            if parameters:
                function.setParameter(parameters)
            if key[0] != GRADIENT:
                return Outcome(pack(function(point)), "")
            parts = [function.gradient(point)] + ([function.parameterGradient(point)] if parameters else [])
            return Outcome(pack(np.vstack([np.array(part) for part in parts])), "")
        except Exception as error:
            reraise_interruption(error)
            return Outcome(b"", (str(error) or type(error).__name__).encode(errors="replace").decode())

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
    task = Task(pickle.loads(pickled))
    task._pickled = pickled
    return task
