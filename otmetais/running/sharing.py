"""Running a solver only once at each point, although an event holds several copies of it.

``getMarginal`` copies a Python model, and OpenTURNS runs each copy, and each use in a composition,
separately. So while an event's functions are evaluated, the calls of the models are intercepted and answered
from one cache. Of each group of copies, only the first that was seen is run. It is called the representative.
"""

import contextlib
import copy
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from .model_comparison import are_copies, code_of, copy_changed_state

_ENTRY_POINTS = ("_exec", "_exec_sample")  # the methods through which OpenTURNS calls a Python model
# Models of fields cannot be found inside a function. OpenTURNS calls each through its class, so their calls
# are intercepted there. These are the original methods.
_FIELD_CALLS = {
    kind: kind.__call__
    for kind in (
        ot.OpenTURNSPythonPointToFieldFunction,
        ot.OpenTURNSPythonFieldFunction,
        ot.OpenTURNSPythonFieldToPointFunction,
    )
}
_INTERCEPTION_LOCK = threading.RLock()  # the classes are patched for the whole process: one thread at a time


class SharedRuns:
    """Groups Python ``models`` into copies of each other, which share their runs. It serves one study."""

    def __init__(self, models: Sequence[Any]) -> None:
        self.models = models
        # All three are by id. The models are kept, so that their ids are not used again.
        self._known_models: dict[int, Any] = {}
        self._representatives: dict[int, Any] = {}  # of each known model
        self._codes: dict[int, Hashable] = {}  # of each representative
        for model in models:
            self.representative_of(model)

    def representative_of(self, model: Any) -> Any:
        """Return the representative of a model, which is the model itself if it is no copy of a known one."""
        if id(model) not in self._representatives:
            code = code_of(model)
            same_code = [self._known_models[key] for key, other in self._codes.items() if other == code]
            representative = next((other for other in same_code if are_copies(model, other)), model)
            self._known_models[id(model)] = model
            self._representatives[id(model)] = representative
            self._codes[id(representative)] = code
        return self._representatives[id(model)]

    def code(self, representative: Any) -> Hashable:
        """Return ``code_of`` a representative, without computing it again."""
        return self._codes[id(representative)]

    def evaluate(self, function: Callable[[], Array], runs: Counter[Hashable]) -> Array:
        """Return ``function()``, with the models sharing their runs. Add each solver's runs to ``runs``."""
        return _Interceptor(self, runs).call(function)

    def close(self) -> None:
        """Give each copy the state of its representative, at the end of the study.

        A solver may change as it runs, for example by numbering its folders. Without this, the next study
        would not recognise the copies.
        """
        for key, model in self._known_models.items():
            representative = self._representatives[key]
            if model is not representative:
                with contextlib.suppress(Exception):  # the next study then runs both
                    copy_changed_state(model, representative)


class _Interceptor:
    """Patches the models during one evaluation, and answers their calls from a cache.

    The patches are removed whenever the user's code runs, since that code may copy or pickle the models.
    Calls from other threads are passed on unchanged.
    """

    def __init__(self, shared: SharedRuns, runs: Counter[Hashable]) -> None:
        self._shared = shared
        self._runs = runs
        self._cache: dict[tuple[int, bytes], Any] = {}  # outputs, by the representative's id and the input
        self._first_code: Hashable = None  # that of the first model to be called
        self._thread = threading.get_ident()
        # The instance attributes of each model that the patches replace. None while nothing is patched.
        self._replaced: list[dict[str, Any]] | None = None

    def call(self, function: Callable[[], Array]) -> Array:
        """Return ``function()``, with the models patched."""
        try:
            self._patch()
            return function()
        finally:
            self._unpatch()

    def _patch(self) -> None:
        _INTERCEPTION_LOCK.acquire()
        models = self._shared.models
        self._replaced = [
            {name: vars(model)[name] for name in _ENTRY_POINTS if name in vars(model)} for model in models
        ]
        for model in models:
            for name in _ENTRY_POINTS:
                vars(model)[name] = partial(self._answer, model, name, getattr(model, name))
        for kind, original in _FIELD_CALLS.items():
            kind.__call__ = lambda model, argument, call=original: self._answer_field(model, call, argument)

    def _unpatch(self) -> None:
        if self._replaced is None:
            return
        for model, attributes in zip(self._shared.models, self._replaced):
            for name in _ENTRY_POINTS:
                vars(model).pop(name, None)
            vars(model).update(attributes)
        for kind, original in _FIELD_CALLS.items():
            kind.__call__ = original
        self._replaced = None
        _INTERCEPTION_LOCK.release()

    @contextlib.contextmanager
    def _running(self, representative: Any, size: int) -> Iterator[None]:
        """Count ``size`` runs of a model, and remove the patches inside the block, where it runs.

        The models with the code that is called first are one solver with several settings, so their runs
        add up. A model with any other code works on the solver's outputs, and is counted by itself.
        """
        code = self._shared.code(representative)
        if self._first_code is None:
            self._first_code = code
        solver = code if code == self._first_code else id(representative)
        self._runs[solver] += size
        self._unpatch()
        try:
            yield
        finally:
            self._patch()

    def _answer(self, model: Any, name: str, original: Callable[[Any], Any], argument: Any) -> Any:
        """Replace the method ``name`` of a model. The representative runs only the points that are new."""
        if threading.get_ident() != self._thread:
            return original(argument)
        representative = self._shared.representative_of(model)
        points = np.array(argument, float, ndmin=2)
        keys = [(id(representative), point.tobytes()) for point in points]
        new_rows = [row for row, key in enumerate(keys) if key not in self._cache]
        if new_rows:
            new_points = argument if len(new_rows) == len(keys) else to_sample(points[new_rows])
            with self._running(representative, len(new_rows)):
                values = getattr(representative, name)(new_points)
            outputs = np.array(values, float).reshape(len(new_rows), -1)
            for row, output in zip(new_rows, outputs):
                self._cache[keys[row]] = output
        if name == "_exec":
            return self._cache[keys[0]].tolist()
        return np.array([self._cache[key] for key in keys])

    def _answer_field(self, model: Any, original: Callable[[Any, Any], Any], argument: Any) -> Any:
        """Replace ``__call__`` of a model of fields. The representative runs only for a new argument."""
        if threading.get_ident() != self._thread:
            return original(model, argument)
        representative = self._shared.representative_of(model)
        values = argument.getValues() if isinstance(argument, ot.Field) else argument
        key = (id(representative), np.array(values, float).tobytes())
        if key not in self._cache:
            with self._running(representative, 1):
                # The output is copied, since the model may write into the same buffer again.
                self._cache[key] = copy.deepcopy(original(representative, argument))
        return self._cache[key]


def runs_point_by_point(model: Any) -> bool:
    """Return whether OpenTURNS evaluates a sample by a plain loop, so that single points are no slower."""
    return getattr(model._exec_sample, "__func__", None) is ot.OpenTURNSPythonFunction._exec_sample
