"""One run a point for a solver that an event holds several times.

``getMarginal`` copies a Python model, and OpenTURNS runs each copy, and each use in a composition, anew.
While an event's functions are evaluated, the models are therefore diverted to one table of runs.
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
from .likeness import are_copies, catch_up, code_of

_ENTRY_POINTS = ("_exec", "_exec_sample")
# Models of fields cannot be found in a function, but OpenTURNS calls each through its class.
_FIELD_CALLS = {
    kind: kind.__call__
    for kind in (
        ot.OpenTURNSPythonPointToFieldFunction,
        ot.OpenTURNSPythonFieldFunction,
        ot.OpenTURNSPythonFieldToPointFunction,
    )
}
_DIVERSION = threading.RLock()


class SharedRuns:
    """The Python models of some functions, each with the elder whose runs it shares. Made for one study."""

    def __init__(self, models: Sequence[Any]) -> None:
        self.models = models
        self._elders: dict[int, tuple[Any, Any]] = {}
        self._codes: dict[int, Hashable] = {}  # by elder
        for model in models:
            self.elder(model)

    def elder(self, model: Any) -> Any:
        if id(model) not in self._elders:
            code = code_of(model)
            alike = (one for _, one in map(self._elders.__getitem__, self._codes) if self.code(one) == code)
            elder = next((one for one in alike if are_copies(model, one)), model)
            self._elders[id(model)], self._codes[id(elder)] = (model, elder), code
        return self._elders[id(model)][1]

    def code(self, elder: Any) -> Hashable:
        return self._codes[id(elder)]

    def evaluate(self, function: Callable[[], Array], runs: Counter[Hashable]) -> Array:
        """Call ``function`` with the models diverted. ``runs`` counts the points that each solver ran."""
        return _Diversion(self, runs).around(function)

    def close(self) -> None:
        """A solver may count its runs or number its folders. Its copies follow, and so stay copies."""
        for model, elder in self._elders.values():
            if model is not elder:
                with contextlib.suppress(Exception):  # the next study then runs both
                    catch_up(model, elder)


class _Diversion:
    """The models are left as they were whenever user code runs, since that may copy or pickle them."""

    def __init__(self, shared: SharedRuns, runs: Counter[Hashable]) -> None:
        self._shared, self._runs = shared, runs
        self._known: dict[tuple[int, bytes], Any] = {}
        self._first_code: Hashable = None
        self._thread = threading.get_ident()
        self._own: list[dict[str, Any]] | None = None

    def around(self, function: Callable[[], Array]) -> Array:
        try:
            self._divert()
            return function()
        finally:
            self._undo()

    def _divert(self) -> None:
        _DIVERSION.acquire()
        models = self._shared.models
        self._own = [{n: vars(model)[n] for n in _ENTRY_POINTS if n in vars(model)} for model in models]
        for model in models:
            for name in _ENTRY_POINTS:
                vars(model)[name] = partial(self._fetch, model, name, getattr(model, name))
        for kind, original in _FIELD_CALLS.items():
            kind.__call__ = lambda model, argument, call=original: self._fetch_field(model, call, argument)

    def _undo(self) -> None:
        if (saved := self._own) is not None:
            for model, own in zip(self._shared.models, saved):
                for name in _ENTRY_POINTS:
                    vars(model).pop(name, None)
                vars(model).update(own)
            for kind, original in _FIELD_CALLS.items():
                kind.__call__ = original
            self._own = None
            _DIVERSION.release()

    @contextlib.contextmanager
    def _running(self, elder: Any, size: int) -> Iterator[None]:
        """Models of one code are one solver with several settings, and their runs add up.

        That goes for the code that is called first. What comes after it works on its outputs.
        """
        code = self._shared.code(elder)
        self._first_code = code if self._first_code is None else self._first_code
        self._runs[code if code == self._first_code else id(elder)] += size
        self._undo()
        try:
            yield
        finally:
            self._divert()

    def _fetch(self, model: Any, name: str, original: Callable[[Any], Any], argument: Any) -> Any:
        if threading.get_ident() != self._thread:
            return original(argument)
        elder, points = self._shared.elder(model), np.array(argument, float, ndmin=2)
        keys = [(id(elder), point.tobytes()) for point in points]
        if new := [row for row, key in enumerate(keys) if key not in self._known]:
            with self._running(elder, len(new)):
                values = getattr(elder, name)(argument if len(new) == len(keys) else to_sample(points[new]))
            self._known.update(zip((keys[row] for row in new), np.array(values, float).reshape(len(new), -1)))
        return (
            self._known[keys[0]].tolist() if name == "_exec" else np.array([self._known[key] for key in keys])
        )

    def _fetch_field(self, model: Any, original: Callable[[Any, Any], Any], argument: Any) -> Any:
        if threading.get_ident() != self._thread:
            return original(model, argument)
        elder = self._shared.elder(model)
        values = argument.getValues() if isinstance(argument, ot.Field) else argument
        if (key := (id(elder), np.array(values, float).tobytes())) not in self._known:
            with self._running(elder, 1):
                self._known[key] = copy.deepcopy(original(elder, argument))  # it may use its buffer again
        return self._known[key]


def runs_point_by_point(model: Any) -> bool:
    """Whether OpenTURNS would only loop over a block, so that single points lose nothing."""
    return getattr(model._exec_sample, "__func__", None) is ot.OpenTURNSPythonFunction._exec_sample
